"""Precision, checkpoints and sweeps."""

import numpy as np
import pytest

import hydrostoch as hs
from hydrostoch.risk.checkpoint import Checkpoint


@pytest.fixture(scope="module")
def model(rihand):
    return hs.fit(rihand.record, "thomas-fiering")


def interrupt_at(count):
    def progress(done, _):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_a_run_stops_at_its_precision_whatever_the_blocks(model, rihand):
    a, b = (
        hs.monte_carlo(model, rihand.reservoir, years=10, seed=1, precision=0.7, block_size=size)
        for size in (100, 1000)
    )
    _, low, high = a.promise(0.95)
    assert (high - low) / 2 <= 0.7
    assert 1000 < a.traces < 50_000
    np.testing.assert_array_equal(a.firm, b.firm)
    short = hs.monte_carlo(model, rihand.reservoir, traces=100, years=10, seed=1, precision=0.01)
    assert "did not reach the precision" in " ".join(short.warnings)


def test_an_interrupted_run_resumes_to_the_same_result(model, rihand, tmp_path):
    options = {"traces": 900, "years": 8, "checkpoint": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        hs.monte_carlo(
            model, rihand.reservoir, block_size=100, progress=interrupt_at(300), **options
        )
    seen = []
    resumed = hs.monte_carlo(
        model,
        rihand.reservoir,
        block_size=250,
        progress=lambda done, _: seen.append(done),
        **options,
    )
    assert seen == [550, 800, 900]
    whole = hs.monte_carlo(model, rihand.reservoir, traces=900, years=8, seed=resumed.seed)
    assert resumed.summary().to_dict() == whole.summary().to_dict()


def test_parts_are_saved_on_the_way_and_a_torn_one_is_done_again(
    model, rihand, tmp_path, monkeypatch
):
    monkeypatch.setattr("hydrostoch.risk.execution.SAVE_SECONDS", 0)
    options = {"traces": 300, "years": 5, "seed": 1, "block_size": 100, "checkpoint": tmp_path}
    first = hs.monte_carlo(model, rihand.reservoir, **options)
    torn = tmp_path / "traces-000000100.npz"
    torn.write_bytes(torn.read_bytes()[:500])
    assert len(Checkpoint(tmp_path).load()) == 1
    np.testing.assert_array_equal(
        hs.monte_carlo(model, rihand.reservoir, **options).firm, first.firm
    )


@pytest.mark.parametrize("what", ["seed", "years", "target", "reservoir", "generator", "flows"])
def test_a_checkpoint_of_other_inputs_is_refused(model, rihand, tmp_path, what):
    base = {"model": model, "reservoir": rihand.reservoir, "traces": 200, "years": 5, "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        hs.monte_carlo(**base, checkpoint=tmp_path, block_size=50, progress=interrupt_at(50))
    change = {
        "seed": {"seed": 2},
        "years": {"years": 6},
        "target": {"target_mw": 80},
        "reservoir": {"reservoir": rihand.reservoir.replace(dead_storage="1.3 MAF")},
        "generator": {"model": model.stressed(0.9)},
        "flows": {"model": hs.fit(rihand.record.between(end="1959-05"), "thomas-fiering")},
    }[what]
    with pytest.raises(hs.HydrostochError, match=rf"other inputs \({what}\)"):
        hs.monte_carlo(**base | change, checkpoint=tmp_path)


def test_a_sweep_equals_its_separate_runs(model, rihand):
    options = {"traces": 150, "years": 10, "seed": 5}
    swept = hs.sweep(model, rihand.reservoir, ["80 MW", "95 MW"], ["6 MAF", "8 MAF"], **options)
    alone = hs.monte_carlo(model, rihand.reservoir.replace(full_storage="8 MAF"), 95, **options)
    assert swept.risks[3].summary().to_dict() == alone.summary().to_dict()
    assert swept.to_frame().loc[(8, "95 MW"), "promise"] == alone.firm_power()
