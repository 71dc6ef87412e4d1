"""Seeded properties of the water balance."""

import numpy as np
import pytest
from helpers import column, megawatts, record, seasonal_river, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from slow_reservoir import described, random_case, slow_run

import hydrostoch as hs

seeds = st.integers(0, 10**9)


@given(seeds)
@settings(max_examples=80)
def test_kernel_agrees_with_a_slow_iteration(seed):
    case = random_case(seed)
    run = hs.simulate(described(case), record(case.inflow)).to_frame()
    np.testing.assert_allclose(
        run[["release", "spill", "storage", "power"]], slow_run(case), atol=1e-6
    )


@given(seeds, st.booleans())
@settings(max_examples=200)
def test_water_is_conserved_and_storage_stays_in_bounds(seed, secondary):
    case = random_case(seed)
    run = hs.simulate(described(case, secondary=secondary), record(case.inflow)).to_frame()
    change = np.diff(run.storage, prepend=case.initial)
    net = run.inflow - run.evaporation - run.release - run.spill
    assert np.abs(net - change).max() < 1e-9 * case.full
    assert run.storage.between(0, case.full * (1 + 1e-12)).all()
    assert (run.storage[run.release > 0] >= case.dead * (1 - 1e-12)).all()
    assert (run[["release", "spill", "power"]] >= 0).all(axis=None)
    assert run.power.max() <= 60
    wet = run.storage > 0
    np.testing.assert_allclose(run.inflow[wet], case.inflow[wet])


@given(seeds)
@settings(max_examples=200)
def test_firm_power_has_no_failure_and_a_little_more_has_one(seed):
    case = random_case(seed)
    case.initial = case.full
    reservoir, flows = described(case), record(case.inflow)
    firm = hs.firm_power(reservoir, flows)
    assert not hs.simulate(reservoir, flows, firm).failed.any()
    assert hs.simulate(reservoir, flows, max(firm * 1.001, 1e-6)).failed.any()


@given(seeds)
@settings(max_examples=40)
def test_units_do_not_matter(seed):
    case = random_case(seed)
    metric, flows = described(case), record(case.inflow)
    imperial = described(case, ("TAF", 1.23348183754752), ("ft", 0.3048), ("acre", 4.0468564224e-3))
    cusecs = record(case.inflow * 1e6 / (30 * 86400) / 0.3048**3, "cusec")
    a, b = hs.simulate(metric, flows), hs.simulate(imperial, cusecs)
    np.testing.assert_allclose(b["storage"] * 1.23348183754752, a["storage"], atol=1e-6)
    np.testing.assert_allclose(b["power"], a["power"], atol=1e-6)
    assert hs.firm_power(imperial, cusecs) == pytest.approx(hs.firm_power(metric, flows), rel=1e-5)


def test_a_trace_is_unaffected_by_its_neighbours_or_the_threads(rihand):
    traces = hs.fit(rihand.record, "thomas-fiering").generate(2100, 5, seed=3)
    firm = hs.firm_power(rihand.reservoir, traces, workers=1)
    np.testing.assert_array_equal(firm, hs.firm_power(rihand.reservoir, traces, workers=3))
    run = hs.simulate(rihand.reservoir, traces, 120)
    for k in (0, 33, 2099):
        assert hs.firm_power(rihand.reservoir, traces.trace(k)) == firm[k]
        alone = hs.simulate(rihand.reservoir, traces.trace(k), 120)
        np.testing.assert_array_equal(alone["storage"][0], run["storage"][k])


@pytest.mark.parametrize("seed", range(4))
def test_searching_only_the_critical_drought_finds_the_whole_traces_answer(seed):
    """Traces this long are searched in stretches. Each answer is checked by whole runs."""
    dam, years = described(random_case(seed)).operated(shortage="partial"), 52
    flows = np.array([seasonal_river(years, 10 * seed + k) for k in range(6)])
    for trace, firm in zip(flows, hs.firm_power(dam, hs.Ensemble(flows, "Mm3")), strict=True):
        alone = hs.Ensemble(trace[None], "Mm3")
        assert not hs.simulate(dam, alone, firm).failed.any()
        assert hs.simulate(dam, alone, firm * (1 + 2e-5) + 1e-9).failed.any()


@pytest.mark.parametrize("rows", [2, 5, 40])
def test_under_a_joint_target_a_plant_stops_at_its_peak_of_power(rows):
    """Emptying the pool would cost more head than it adds flow. The peak is found on a fine grid."""
    storages = np.linspace(0, 300, rows)
    levels = 30 * (storages / 300) ** 0.7
    curve = hs.StorageCurve(storage=column("Mm3", storages), level=column("m", levels))
    dam = tank(300, head_at="end").replace(
        curve=curve, plant=hs.Plant(efficiency=0.9, tailwater="-1 m")
    )
    nodes = [hs.Node(name="dam", reservoir=dam, inflow="flow", flows_to="end"), hs.Node(name="end")]
    releases = np.linspace(0, 300, 3_000_001)
    peak = megawatts(releases, np.interp(300 - releases, storages, levels) + 1).max()
    assert hs.simulate(hs.System(nodes=nodes), record([0]), 500)["power"][0, 0] == pytest.approx(
        peak
    )
