import numpy as np
import pytest
from helpers import record, tank

import hydrostoch as hs


def test_yield_storage_and_hurst_match_r(rihand):
    flows = rihand.record
    assert hs.firm_yield(tank(3000), flows, reliability=0.95) == pytest.approx(369.87, abs=0.02)
    needed = hs.required_capacity(tank(3000), flows, target="400 Mm3", reliability=0.95)
    assert needed == pytest.approx(4156.73, abs=0.02)
    assert hs.sequent_peak(flows, "400 Mm3", month_length="30 day") == pytest.approx(
        7137.37, abs=0.005
    )
    assert hs.required_capacity(tank(1), flows, target="400 Mm3") == pytest.approx(
        7137.37, abs=0.005
    )
    assert hs.sequent_peak(record([10, 10, 0, 0]), "5 Mm3") == pytest.approx(10)
    assert hs.hurst(flows) == pytest.approx(0.51078, abs=1e-5)


@pytest.mark.parametrize("measure", ["time", "annual", "volumetric"])
def test_power_and_capacity_just_meet_the_reliability(rihand, measure):
    options = {"reliability": 0.9, "measure": measure}
    power = hs.firm_power(rihand.reservoir, rihand.record, **options)
    name = "energy_reliability" if measure == "volumetric" else f"{measure}_reliability"
    at, above = (
        hs.simulate(rihand.reservoir, rihand.record, power * k).performance()[name]
        for k in (1, 1.001)
    )
    assert above < 0.9 <= at
    needed = hs.required_capacity(rihand.reservoir, rihand.record, power, **options)
    sized = (rihand.reservoir.replace(full_storage=f"{needed * k} MAF") for k in (1, 0.999))
    at, below = (hs.simulate(r, rihand.record, power).performance()[name] for r in sized)
    assert below < 0.9 <= at
    assert needed <= 8.598 * (1 + 1e-6)


def test_a_target_beyond_the_curve_is_infeasible(rihand):
    with pytest.raises(hs.InfeasibleError, match="top of the curve"):
        hs.required_capacity(rihand.reservoir, rihand.record, 120)


def test_capacity_for_an_ensemble_is_a_quantile_of_sequent_peaks(rihand):
    traces = hs.fit(rihand.record).generate(100, 20, seed=1)
    peaks = np.sort(hs.sequent_peak(traces, "300 Mm3", month_length="30 day"))
    assert hs.required_capacity(tank(1), traces, target="300 Mm3", confidence=0.9) == pytest.approx(
        peaks[89]
    )
    curves = hs.size(tank(peaks[49]), rihand.record, traces, target="300 Mm3").to_frame().loc[1.0]
    assert curves["50%"].loc[lambda c: np.isclose(c.index, peaks[49])].iloc[0] == pytest.approx(
        300, rel=0.01
    )
    assert (curves.diff().iloc[1:] > 0).all(axis=None)


def brute_force(reservoir, flows, also=lambda run: True):
    """The last of a ladder of targets, 0.25 MW apart, that works."""
    best = np.nan
    for power in np.arange(0, 300, 0.25):
        run = hs.simulate(reservoir, flows, power)
        if run.failed.any() or not also(run):
            break
        best = power
    return best


def test_start_months_against_brute_force(rihand):
    table = hs.by_start_month(rihand.reservoir, rihand.record).to_frame()
    august = rihand.reservoir.operated(start_month="August")
    flows = rihand.record.between("1945-08", "1959-07")
    assert 0 <= table.loc["Aug", "firm"] - brute_force(august, flows) < 0.25
    assert table.loc["Aug", "spill"] == pytest.approx(
        hs.simulate(august, flows)["spill"].sum() / 14
    )


def test_carry_over_against_brute_force(rihand):
    spans = hs.carry_over(rihand.reservoir, rihand.record, 3).spans["output"]
    for years, start in [(1, 1945), (1, 1953), (2, 1951), (3, 1954)]:
        flows = rihand.record.between(f"{start}-10", f"{start + years}-09")
        expected = brute_force(
            rihand.reservoir, flows, lambda run: run["storage"][0, -1] > 8.598 - 1e-9
        )
        assert spans[years, f"{start}-10"] == pytest.approx(
            expected + 0.125, abs=0.125, nan_ok=True
        )


def test_a_span_that_cannot_refill_is_reported():
    leaky = tank(100).replace(seepage_share=0.01)
    table = hs.carry_over(leaky, record([50] * 12 + [0] * 12), 1).to_frame()
    assert list(table.loc[1]) == pytest.approx([49, 2, 1], rel=1e-4)
