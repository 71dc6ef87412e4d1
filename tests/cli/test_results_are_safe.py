"""No file of the user's is lost, and no mishap ends in a traceback."""

import json
import os
import shutil
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from helpers import record

import hydrostoch as hs
from hydrostoch.files import locked, put_in_place
from hydrostoch.io.datasets import DATASETS
from hydrostoch.report.folders import names_of_verb
from hydrostoch.report.manifest import MANIFEST
from hydrostoch.report.saving import SUFFIXES

SMALL = ("reliability", "rihand", "--traces", 64, "--years", 10, "--seed", 1, "--no-comparison")
COMMAND = (sys.executable, "-m", "hydrostoch")


def held(folder):
    return [path.name for path in Path(folder).iterdir()]


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(hs, "fit", lambda *_, **__: pytest.fail("the work began"))


@pytest.mark.parametrize(
    "name", ["report.html", "performance.csv", "summary.json", "storage_fan.png"]
)
def test_a_users_file_in_the_folder_is_refused_before_the_run(cli, no_work, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    code, out, err = cli(*SMALL, "--out", "out")
    assert (code, out, held("out"), Path("out", name).read_text()) == (2, "", [name], "mine")
    assert f"holds {name}, which hydrostoch did not write" in err


def test_only_our_own_files_are_replaced_or_removed(cli):
    Path("out/checkpoint").mkdir(parents=True)
    mine = ["notes.csv", "checkpoint/my-traces-1.npz", "checkpoint/traces-2020.npz"]
    for name in mine:
        Path("out", name).write_text("mine")
    assert [cli(*SMALL, "--out", "out")[0] for _ in range(2)] == [0, 0]
    assert [Path("out", name).read_text() for name in mine] == ["mine"] * 3
    foreseen = {*names_of_verb("reliability", Path("out")), "notes.csv", "checkpoint", MANIFEST}
    assert set(held("out")) == foreseen
    assert len(held("out/checkpoint")) == 2


def test_save_writes_nothing_beside_a_users_file(rihand, tmp_path):
    (tmp_path / "monthly.csv").write_text("mine")
    with pytest.raises(hs.InputError, match="did not write"):
        hs.save(rihand.record, tmp_path)
    assert held(tmp_path) == ["monthly.csv"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_is_replaced_only_if_it_is_ours_and_unchanged(rihand, tmp_path, suffix):
    result = hs.inspect_flows(rihand.record) if suffix == ".xlsx" else rihand.record
    path = tmp_path / f"mine{suffix}"
    path.write_text("mine")
    with pytest.raises(hs.InputError, match=r"did not write.*--overwrite"):
        hs.save(result, path)
    assert contents(tmp_path) == {path.name: b"mine"}
    hs.save(result, path, overwrite=True)
    hs.save(result, path)
    path.write_bytes(changed := path.read_bytes() + b"\n")
    with pytest.raises(hs.InputError, match="changed since"):
        hs.save(result, path)
    assert path.read_bytes() == changed


@pytest.mark.parametrize("option", ["--out", "--save-model"])
def test_the_command_overwrites_only_when_told_and_never_an_input(cli, option):
    Path("mine.json").write_text("mine")
    words = ("generate", "rihand", "--traces", 2, "--years", 2, option, "mine.json")
    code, out, err = cli(*words)
    assert (code, out, Path("mine.json").read_text()) == (2, "", "mine")
    assert "--overwrite" in err
    assert [cli(*words, "--overwrite")[0], cli(*words)[0]] == [0, 0]
    shutil.copy(DATASETS / "rihand" / "inflow.csv", "in.csv")
    assert "is an input" in cli("inspect", "in.csv", "--out", "in.csv", "--overwrite")[2]


def test_an_empty_file_has_nothing_to_lose_and_a_link_leads_to_its_file(rihand, tmp_path):
    (tmp_path / "empty.csv").touch()
    (link := tmp_path / "link.csv").symlink_to(tmp_path / "empty.csv")
    for _ in range(2):
        hs.save(rihand.record, link)
    assert link.is_symlink()
    assert len(hs.read_flows(tmp_path / "empty.csv")) == len(rihand.record)


def test_a_folder_holds_one_run_beside_what_is_not_a_reports(rihand, tmp_path):
    out, fresh = tmp_path / "out", tmp_path / "fresh"
    hs.save(hs.inspect_flows(rihand.record), out)
    hs.save(rihand.record, out / "flows.csv")
    (out / "notes.txt").write_text("mine")
    (out / "trend.png").write_text("drawn over")
    traces = hs.Ensemble(np.ones((2, 24)), "m3/s")
    with pytest.warns(hs.HydrostochWarning, match="keeps trend.png of an earlier run"):
        hs.save(traces, out)
    hs.save(traces, fresh)
    assert set(held(out)) == {*held(fresh), "flows.csv", "notes.txt", "trend.png"}

    hs.read_ensemble(out / "ensemble.csv")  # so the next report rests on it
    hs.save(rihand.record, out)
    assert (out / "ensemble.csv").exists()


@pytest.mark.parametrize("trouble", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["report.saving.workbook", "files.put_in_place"])
def test_a_failed_report_leaves_the_last_one_whole(rihand, tmp_path, monkeypatch, trouble, step):
    hs.save(hs.Ensemble(np.ones((2, 24)), "m3/s"), tmp_path)
    before = contents(tmp_path)

    def fail(first, *others, **keys):
        if getattr(first, "name", "tables.xlsx") == "tables.xlsx":
            raise trouble
        put_in_place(first, *others, **keys)

    monkeypatch.setattr(f"hydrostoch.{step}", fail)
    for folder in (tmp_path, tmp_path / "new") if step.endswith("workbook") else (tmp_path,):
        with pytest.raises((hs.HydrostochError, KeyboardInterrupt)):
            hs.save(rihand.record, folder)
    assert contents(tmp_path) == before


def test_a_manifest_vouches_for_nothing_outside_its_folder_or_if_damaged(rihand, tmp_path):
    (mine := tmp_path / "mine.csv").write_text("mine")
    (out := tmp_path / "out").mkdir()
    entry = {"name": "../mine.csv", "sha256": sha256(b"mine").hexdigest(), "of_report": True}
    (out / MANIFEST).write_text(json.dumps({"files": [entry]}))
    hs.save(rihand.record, out)
    assert mine.read_text() == "mine"
    (out / MANIFEST).write_text('{"files": [')
    with pytest.raises(hs.InputError, match="--overwrite"):
        hs.save(rihand.record, out)


def test_a_second_run_with_the_same_out_is_refused(tmp_path):
    with locked(tmp_path / "out"):
        words = [*COMMAND, *map(str, SMALL), "--out", "out"]
        second = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (second.returncode, held(tmp_path)) == (2, [])
    assert "out is in use by another run" in second.stderr


@pytest.mark.parametrize(
    ("module", "words", "install"),
    [
        ("netCDF4", ("--out", "r.nc"), "pip install xarray netCDF4 cftime"),
        ("cftime", ("--out", "r.nc"), "pip install xarray netCDF4 cftime"),
        ("hecdss", ("--out", "r.dss"), "pip install hecdss"),
        ("cloudpickle", ("--scheduler", "unused"), "pip install distributed cloudpickle"),
    ],
)
def test_a_missing_extra_is_found_before_the_work(
    cli, no_work, monkeypatch, module, words, install
):
    pytest.importorskip("distributed")  # or else hiding what it needs would leave it half imported
    monkeypatch.setitem(sys.modules, module, None)
    code, _, err = cli(*SMALL, *words)
    assert code == 2
    assert install in err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output_is_one_message():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "inspect", "rihand"], stdout=full, stderr=subprocess.PIPE)
    said = [line for line in done.stderr.splitlines() if not line.endswith(b"...")]  # of progress
    assert (done.returncode, len(said)) == (2, 1)
    assert b"No space left" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
@pytest.mark.parametrize("suffix", [".csv", ".nc", ".parquet", ".dss"])
def test_a_disk_that_fills_is_one_message_and_leaves_nothing(tmp_path, suffix):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    words = [*COMMAND, "generate", "rihand", "--traces", "100", "--out", f"e{suffix}"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, preexec_fn=limit)
    assert (done.returncode, held(tmp_path)) == (2, [])
    assert "could not be written" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
@pytest.mark.parametrize("suffix", ["", ".csv", ".nc", ".parquet", ".json"])
def test_file_names_need_not_be_utf_8(cli, suffix):
    name = os.fsdecode(b"d\xe9bit")
    shutil.copytree(DATASETS / "rihand", name)
    assert cli("simulate", f"{name}/study.toml", "--out", f"{name}/{name}{suffix}")[0] == 0
    if suffix in (".csv", ".nc", ".parquet"):
        assert len(hs.read_result(f"{name}/{name}{suffix}")) == 176  # October 1945 to May 1960


def test_too_many_sites_are_refused_at_once(cli, no_work):
    flows = record(np.ones((72, 301)), "m3/s", sites=[f"s{i}" for i in range(301)])
    with pytest.raises(hs.InputError, match=r"up to 300 sites.*Choose fewer sites"):
        hs.validate(flows, "copula")
    hs.save(flows.select(*flows.sites[:251]), "wide.csv")
    err = cli("generate", "wide.csv", "--parameter-uncertainty")[2]
    assert "up to 250 sites" in err
    assert "--no-parameter-uncertainty" in err
