import numpy as np
import pytest
from helpers import record, seasonal_river, tank

import hydrostoch as hs


@pytest.fixture(scope="module")
def model(rihand):
    return hs.fit(rihand.record, "thomas-fiering")


def run(model, reservoir, **options):
    defaults = {"traces": 700, "years": 20, "seed": 4, "parameter_uncertainty": False}
    return hs.monte_carlo(model, reservoir, **defaults | options)


def test_statistics_equal_those_counted_from_the_whole_history(model, rihand):
    risk = run(model, rihand.reservoir, target_mw=95)
    traces = model.generate(700, 20, seed=4, start_month=10)
    power = hs.simulate(rihand.reservoir, traces, 95)["power"]
    failed = power < 95 - 1e-6
    events = (np.diff(failed.astype(int), prepend=0) == 1).sum()
    got = risk.performance()["value"]
    assert got.time_reliability == pytest.approx(1 - failed.mean())
    assert got.annual_reliability == pytest.approx(1 - failed.reshape(-1, 12).any(axis=1).mean())
    assert got.resilience == pytest.approx(events / failed.sum())
    by_month = risk.failure_by_month()["value"]
    assert by_month.index[0] == "Oct"
    np.testing.assert_allclose(by_month, failed.reshape(-1, 12).mean(axis=0))
    firm = hs.firm_power(rihand.reservoir, traces)
    assert (firm >= risk.firm_power(0.95)).sum() == 665


def test_block_size_and_threads_do_not_matter(model, rihand):
    a = run(model, rihand.reservoir, block_size=50, workers=3)
    b = run(model, rihand.reservoir, block_size=4096, workers=1)
    assert a.summary().to_dict() == b.summary().to_dict()


def test_intervals_cover_the_long_run_value(model, rihand):
    truth = run(model, rihand.reservoir, target_mw=100, traces=40_000, years=10, seed=999)
    hits = []
    for seed in range(40):
        small = run(model, rihand.reservoir, target_mw=100, traces=400, years=10, seed=seed)
        table, value = small.performance(), truth.performance()["value"]
        _, low, high = small.promise(0.9)
        hits.append([*value.between(table.low, table.high), low <= truth.firm_power(0.9) <= high])
    assert np.mean(hits, axis=0).min() >= 0.85


def test_power_at_time_reliability_is_met_in_that_share_of_months(model, rihand):
    risk = run(model, rihand.reservoir)
    power = risk.time_reliability_levels((0.95,))["value"].iloc[0]
    assert hs.simulate(rihand.reservoir, risk.sample, power).failed.mean() == pytest.approx(
        0.05, abs=0.002
    )
    assert power > risk.firm_power(0.95)


def test_no_failure_seen_is_not_certainty(model, rihand):
    row = run(model, rihand.reservoir, target_mw=10).performance().loc["time_reliability"]
    assert row.value == 1 > row.low


def test_critical_period_runs_from_the_last_refill_to_the_lowest_storage():
    flows = seasonal_river(10, spread=0.05) + 500
    flows[30:37] = 0
    risk = run(hs.fit(record(flows), "thomas-fiering"), tank(700), target="50 Mm3")
    assert risk.baseline.firm == pytest.approx(100, rel=1e-5)
    assert risk.baseline.critical_period == ("2003-07", "2004-01")
    assert "firm yield" in str(risk)


def test_a_percentage_is_not_a_reliability(model, rihand):
    with pytest.raises(hs.HydrostochError, match=r"0\.95"):
        run(model, rihand.reservoir).firm_power(95)
