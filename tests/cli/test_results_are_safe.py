"""No file of the user's is lost, and no mishap ends in a traceback."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import record

import hydrostoch as hs
from hydrostoch.files import locked
from hydrostoch.io.datasets import DATASETS
from hydrostoch.report.folders import names_of_verb
from hydrostoch.report.saving import lock_of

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
    foreseen = {*names_of_verb("reliability", Path("out")), "notes.csv", "checkpoint"}
    assert set(held("out")) == foreseen
    assert len(held("out/checkpoint")) == 2


def test_save_writes_nothing_beside_a_users_file(rihand, tmp_path):
    (tmp_path / "monthly.csv").write_text("mine")
    with pytest.raises(hs.InputError, match="did not write"):
        hs.save(rihand.record, tmp_path)
    assert held(tmp_path) == ["monthly.csv"]


def test_an_earlier_releases_unsigned_figures_are_ours(rihand, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("hydrostoch.report.saving.picture", lambda *_: b"an unsigned figure")
        hs.save(rihand.record, tmp_path)
    hs.save(rihand.record, tmp_path)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_second_run_with_the_same_out_is_refused(tmp_path):
    with locked(lock_of(tmp_path / "out"), "out"):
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
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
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
