"""A checkpoint never changes an answer, and never costs one."""

import itertools
import json
import shutil
import types
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hydrostoch as hs

SAMPLES = Path(__file__).parents[1] / "io" / "samples"


@pytest.fixture
def run(rihand, monkeypatch):
    monkeypatch.setattr("hydrostoch.risk.execution.SAVE_SECONDS", -1)
    model = hs.fit(rihand.record, "thomas-fiering")
    usual = {"traces": 64, "years": 5, "seed": 3, "block_size": 32, "parameter_uncertainty": False}
    return lambda **options: hs.monte_carlo(model, rihand.reservoir, **usual | options)


def test_a_checkpoint_in_use_is_refused(run, tmp_path):
    def second_run(*_):
        with pytest.raises(hs.InputError, match="in use by another run"):
            run(checkpoint=tmp_path, seed=4)

    run(checkpoint=tmp_path, progress=second_run)
    run(checkpoint=tmp_path)


def test_a_part_of_another_run_is_not_counted(run, tmp_path):
    first = run(checkpoint=tmp_path / "a")
    run(checkpoint=tmp_path / "b", seed=4)
    shutil.copy(tmp_path / "b" / "traces-000000032.npz", tmp_path / "a")
    with pytest.warns(hs.HydrostochWarning, match="is of another run"):
        np.testing.assert_array_equal(run(checkpoint=tmp_path / "a").firm, first.firm)


def test_a_checkpoint_that_cannot_be_written_only_warns(run, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.warns(hs.HydrostochWarning, match="The run goes on") as warned:
        risk = run(checkpoint=tmp_path / "file")
    assert (len(warned), (tmp_path / "file").read_text()) == (1, "mine")
    np.testing.assert_array_equal(risk.firm, run().firm)


@pytest.mark.parametrize(
    "text", ["", "{", "[1]", "{}", '{"kind": "checkpoint", "hydrostoch_format": 2, "inputs": 5}']
)
def test_a_damaged_checkpoint_says_to_delete_it(run, tmp_path, text):
    (tmp_path / "checkpoint.json").write_text(text)
    with pytest.raises(hs.InputError, match=r"checkpoint\.json is damaged.*Delete it"):
        run(checkpoint=tmp_path)


def test_a_users_file_with_the_name_of_a_part_is_kept(run, tmp_path):
    np.savez(path := tmp_path / "traces-000000000.npz", mine=[1])
    with pytest.raises(hs.InputError, match="would be replaced"):
        run(checkpoint=tmp_path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("sample", "study", "method"),
    [
        *(
            (number, "rihand", "thomas-fiering")
            for number in ("1", "2", "3", "3-minimum-flow", "4")
        ),
        ("1-copula", "rihand", "copula"),
        ("1-system", "cascade", "copula"),
    ],
)
def test_a_checkpoint_of_an_earlier_format_runs_again_from_its_seed(
    sample, study, method, tmp_path, monkeypatch
):
    monkeypatch.setattr("hydrostoch.risk.execution.SAVE_SECONDS", -1)
    kept, seen = shutil.copytree(SAMPLES / f"checkpoint-{sample}", tmp_path / "kept"), []
    seed = json.loads((kept / "checkpoint.json").read_text())["inputs"]["seed"]
    study = hs.load_study(study)
    model = hs.fit(study.record, method)
    run = partial(hs.monte_carlo, model, study.reservoir, traces=64, years=5, block_size=32)
    with pytest.warns(hs.HydrostochWarning, match="earlier release.*run again"):
        again = run(checkpoint=kept, progress=lambda done, _: seen.append(done))
    resumed = run(checkpoint=kept, progress=lambda done, _: seen.append(done))
    assert seen == [32, 64]  # nothing came from the sample, and then everything from the new parts
    for risk in (again, resumed):
        np.testing.assert_array_equal(risk.firm, run(seed=seed).firm)


def test_a_run_of_hours_says_so_once_as_it_starts(run, monkeypatch):
    """The clock is read once before the blocks, and once after each: 8 more at 900 s are 2 hours."""
    clock = types.SimpleNamespace(monotonic=itertools.count(0, 900).__next__)
    monkeypatch.setattr("hydrostoch.risk.execution.time", clock)
    with pytest.warns(hs.HydrostochWarning, match="will take about 2.0 hours") as warned:
        run(traces=320)
    assert len(warned) == 1


def test_a_run_may_resume_at_another_confidence(run, tmp_path):
    """The first run searched only the weakest traces, which do not give the median."""
    long_run = partial(run, traces=2100, years=2, block_size=1024)
    long_run(checkpoint=tmp_path)
    resumed = long_run(checkpoint=tmp_path, confidence=0.5)
    assert resumed.firm_power(0.5) == np.sort(long_run().firm)[1050]


@pytest.mark.parametrize(("version", "progress"), [(5, [32, 64]), (6, [64])])
def test_a_checkpoint_of_this_format_resumes_and_an_earlier_runs_again(
    run, tmp_path, version, progress
):
    kept, seen = shutil.copytree(SAMPLES / f"checkpoint-{version}", tmp_path / "kept"), []
    with warnings.catch_warnings(action="ignore", category=hs.HydrostochWarning):
        resumed = run(checkpoint=kept, progress=lambda done, _: seen.append(done))
    assert seen == progress
    assert resumed.firm == pytest.approx(run().firm, rel=2e-5)
