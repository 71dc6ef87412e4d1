"""A checkpoint never changes an answer, and never costs one."""

import itertools
import shutil
import types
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


@pytest.mark.parametrize("number", [2, 3, 4])
def test_stored_checkpoints_still_resume(run, tmp_path, number):
    kept, seen = shutil.copytree(SAMPLES / f"checkpoint-{number}", tmp_path / "kept"), []
    for _ in range(2):
        risk = run(checkpoint=kept, traces=96, progress=lambda done, _: seen.append(done))
    assert seen == [96]  # 64 traces came from the sample, and then all of them
    np.testing.assert_allclose(risk.firm, run(traces=96).firm, rtol=2e-5)


def test_a_checkpoint_whose_answers_have_been_corrected_is_run_again(rihand, tmp_path):
    kept = shutil.copytree(SAMPLES / "checkpoint-3-minimum-flow", tmp_path / "kept")
    model, dam = (
        hs.fit(rihand.record, "thomas-fiering"),
        rihand.reservoir.operated(minimum_flow="100 m3/s"),
    )
    options = {"traces": 64, "years": 5, "parameter_uncertainty": False}
    with pytest.warns(hs.HydrostochWarning, match="again"):
        again = hs.monte_carlo(model, dam, checkpoint=kept, **options)
    np.testing.assert_array_equal(again.firm, hs.monte_carlo(model, dam, seed=3, **options).firm)


def test_a_run_of_hours_says_so_once_as_it_starts(run, monkeypatch):
    """The clock is read once before the blocks, and once after each: 8 more at 900 s are 2 hours."""
    clock = types.SimpleNamespace(monotonic=itertools.count(0, 900).__next__)
    monkeypatch.setattr("hydrostoch.risk.execution.time", clock)
    with pytest.warns(hs.HydrostochWarning, match="will take about 2.0 hours") as warned:
        run(traces=320)
    assert len(warned) == 1
