import numpy as np
import pandas as pd
import pytest
from helpers import MONTH, column, record, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from slow_reservoir import described, random_case, random_rules

import hydrostoch as hs

seeds = st.integers(0, 10**9)


@given(seeds, st.sampled_from([None, "11 MW", "90 Mm3"]))
@settings(max_examples=80)
def test_a_system_of_one_equals_the_single_simulator(seed, target):
    case = random_case(seed)
    reservoir, flows = described(case, **random_rules(case, seed)), record(case.inflow)
    system = hs.System(nodes=[hs.Node(name="only", reservoir=reservoir)])
    alone, within = (hs.simulate(scheme, flows, target=target) for scheme in (reservoir, system))
    table = within.to_frame("only")
    pd.testing.assert_frame_equal(table, alone.to_frame()[table.columns], atol=1e-6)
    np.testing.assert_array_equal(within.failed, alone.failed)
    assert hs.firm_power(system, flows) == pytest.approx(hs.firm_power(reservoir, flows), rel=2e-5)


@given(
    seeds,
    st.sampled_from(["month", "ten days", "day"]),
    st.sampled_from([None, "25 MW", "150 Mm3"]),
)
@settings(max_examples=60)
def test_a_system_conserves_water_that_in_transit_included(seed, step, target):
    rng, cases = np.random.default_rng(seed), [random_case(seed + k) for k in range(4)]
    nodes = [
        hs.Node(
            name=f"n{k}",
            reservoir=described(case, **random_rules(case, seed + k)).operated(
                month_length=None, shortage="partial"
            ),
            inflow=f"s{k}",
            flows_to=f"n{rng.integers(k + 1, 4)}" if k < 3 and rng.random() < 0.8 else None,
            travel_time=f"{rng.choice([0, 0.3, 4, 45])} day",
            initial_outflow="7 m3/s",
        )
        for k, case in enumerate(cases)
    ]
    system = hs.System(nodes=nodes[::-1], step=step)
    inflows = np.abs([case.inflow[:14] for case in cases]).T
    result = hs.simulate(system, record(inflows, sites=["s0", "s1", "s2", "s3"]), target=target)
    run = result.to_frame()
    before = system.initial / 1e6 + sum(
        7 * float(n.travel_time[:-4]) * 0.0864 for n in nodes if n.flows_to
    )
    lost = run[["evaporation", "seepage", "withdrawal", "outflow"]].sum(axis=1)
    change = np.diff(run.storage + run.in_transit, prepend=before)
    assert np.abs(run.inflow - lost - change).max() < 1e-9 * system.full / 1e6
    assert run.inflow.sum() == pytest.approx(inflows.sum(), rel=1e-9)
    assert run.in_transit.min() > -1e-9
    if target == "25 MW":
        assert (run.power[run.deficit == 0] > 25 - 1e-6).all()


def pair(flows_to, **more):
    first = hs.Node(name="a", reservoir=tank(100), inflow="a", flows_to=flows_to, **more)
    return hs.System(nodes=[first, hs.Node(name="b", reservoir=tank(100), inflow="b")])


def storages(run):
    return np.transpose([run.to_frame(name)["storage"] for name in "ab"])


def test_in_series_draw_downstream_first_and_fill_upstream_first():
    flows = record([[0, 0], [0, 0], [50, 60], [30, 60]], sites=["a", "b"])
    run = hs.simulate(pair("b"), flows, target="60 Mm3")
    np.testing.assert_allclose(storages(run), [[100, 40], [80, 0], [100, 30], [100, 60]], atol=1e-9)


def test_in_parallel_empty_space_is_in_proportion_to_the_inflow_so_far():
    flows = record([[300, 100], [0, 0], [0, 0], [0, 900]], sites=["a", "b"])
    run = hs.simulate(pair(None), flows, target="40 Mm3")
    np.testing.assert_allclose(storages(run)[1:3], [[70, 90], [40, 80]], atol=1e-5)


def dam(rise, tailwater="0 m"):
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [100 - rise, 100]))
    return tank(100).replace(curve=curve, plant=hs.Plant(efficiency=0.9, tailwater=tailwater))


def test_for_power_the_less_effective_storage_is_drawn_first():
    nodes = [
        hs.Node(name=n, reservoir=dam(rise), inflow="flow") for n, rise in (("a", 40), ("b", 5))
    ]
    run = hs.simulate(hs.System(nodes=nodes, sharing="effectiveness"), record([100, 0, 0]), 5)
    assert (storages(run)[:, 0] == 100).all()
    assert run["power"][0] == pytest.approx([5, 5, 5])


def test_the_pool_below_raises_the_tailwater_and_run_of_river_uses_the_release():
    weir = hs.Reservoir(
        full_storage="0 Mm3", level="30 m", plant=hs.Plant(efficiency=0.9, tailwater="10 m")
    )
    upper = hs.Node(name="a", reservoir=dam(0, "25 m"), inflow="flow", flows_to="b", backwater=True)
    system = hs.System(nodes=[upper, hs.Node(name="b", reservoir=weir)])
    run = hs.simulate(system, record([0]), 9)
    assert run.to_frame("a")["head"].iloc[0] == pytest.approx(70)
    assert run.to_frame("a")["release"].iloc[0] == pytest.approx(9 * MONTH / (9810 * 0.9 * 90))


def test_a_fraction_of_a_step_of_travel_splits_the_pulse():
    junction = hs.Reservoir(full_storage="0 m3")
    nodes = [
        hs.Node(
            name="a",
            reservoir=junction,
            inflow="q",
            flows_to="b",
            travel_time="30 h",
            initial_outflow="0 m3/s",
        )
    ]
    system = hs.System(nodes=[*nodes, hs.Node(name="b", reservoir=junction)], step="day")
    flows = pd.DataFrame({"q": [4.0, 0, 0, 0]}, pd.date_range("2001-01-30", periods=4))
    run = hs.simulate_steps(system, flows, "m3/s", target="0 m3/s")
    assert run["outflow"][0] / 86400 == pytest.approx([0, 3, 1, 0])


def test_distant_storage_sends_only_what_is_lacking():
    upper = hs.Node(
        name="a",
        reservoir=hs.Reservoir(full_storage="100 Mm3"),
        inflow="flow",
        flows_to="b",
        travel_time="2 day",
    )
    system = hs.System(
        nodes=[upper, hs.Node(name="b", reservoir=hs.Reservoir(full_storage="0 Mm3"))], step="day"
    )
    run = hs.simulate(system, record([0]), target="10 m3/s")
    assert run.to_frame("a")["release"].to_numpy() == pytest.approx(0.864)
    assert not run.failed.any()


def test_a_loop_is_named():
    nodes = [hs.Node(name=a, reservoir=tank(1), flows_to=b) for a, b in ("xy", "yz", "zx")]
    with pytest.raises(hs.HydrostochError, match="loop: x -> y -> z -> x"):
        hs.System(nodes=nodes)


def test_reliability_of_the_bundled_system_gives_the_whole_and_each_plant():
    study = hs.load_study("cascade")
    risk = hs.monte_carlo(hs.fit(study.record), study.reservoir, traces=40, years=10, seed=1)
    plants = risk.summary().tables["plants"].frame
    whole = risk.performance()["value"]["mean_energy"]
    assert plants.loc["mean_energy", ["Rihand", "Lower dam"]].sum() == pytest.approx(whole)
    assert risk.baseline.firm > 80.9
    assert not hs.simulate(study.reservoir, study.record, risk.baseline.firm).failed.any()


def test_a_gauge_that_holds_one_above_it_is_pointed_out_unless_that_is_subtracted():
    upper, side = np.random.default_rng(1).lognormal(0, 0.7, (2, 120)) * [[10], [2]]
    flows = record(np.c_[upper, upper + side], sites=["Upper", "Lower"])

    def said(inflow, flows_to="B"):
        a = hs.Node(name="A", inflow="Upper", flows_to=flows_to, reservoir=tank(20))
        scheme = hs.System(nodes=[a, hs.Node(name="B", inflow=inflow)]).operated(target="5 Mm3")
        risk = hs.monte_carlo(hs.fit(flows), scheme, traces=32, years=2, seed=1)
        runs = hs.simulate(scheme, flows), risk
        return [any("counted twice" in each for each in run.warnings) for run in runs]

    assert said("Lower") == [True, True]
    assert said({"Lower": 1, "Upper": -1}) == said("Lower", flows_to=None) == [False, False]
