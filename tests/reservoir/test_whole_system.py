"""The whole system's reliability is that of all its demands, and its spill is that of its dams."""

import numpy as np
import pytest
from helpers import record

import hydrostoch as hs

GAUGE = hs.Reservoir()


def pool(full, initial="full", **keys):
    return hs.Reservoir(full_storage=f"{full} Mm3", initial_storage=initial, **keys)


def two_rivers(*demands, **keys):
    nodes = [
        hs.Node(name="Big", reservoir=pool(10, "dead"), inflow="A"),
        hs.Node(name="Tank", reservoir=pool(10, "dead"), inflow="B"),
    ]
    return hs.System(nodes=nodes, demands=demands, **keys)


def flows(a, b):
    return record(np.column_stack([a, b]), sites=["A", "B"])


CITY = hs.Demand(name="city", taken_from="Big", flow="100 Mm3")
GARDEN = hs.Demand(name="garden", taken_from="Tank", flow="1 Mm3", priority=2)


def test_the_whole_system_fails_while_its_city_is_short():
    run = hs.simulate(two_rivers(CITY, GARDEN), flows([50] * 24, [5] * 24))
    summary = run.summary()
    for measures in (
        run.performance(),
        summary.facts,
        summary.tables["performance"].frame["value"],
    ):
        assert measures["time_reliability"] == measures["annual_reliability"] == 0
        assert measures["volumetric_reliability"] == pytest.approx(51 / 101)
        assert measures["vulnerability"] == pytest.approx(50 / 101)
    assert not run.failed.any()  # the garden, which is promised
    assert not run.totals["failed_months"][:, 0].any()


def test_a_month_in_which_two_demands_fail_counts_once():
    # The city lacks 20 and 50 in months 2 and 3. The garden lacks all of its 1 in months 3, 4 and 9.
    a, b = np.full(24, 100.0), np.ones(24)
    a[[1, 2]], b[[2, 3, 8]] = (80, 50), 0
    measures = hs.simulate(two_rivers(CITY, GARDEN), flows(a, b)).performance()
    assert measures["time_reliability"] == pytest.approx(20 / 24)
    assert measures["annual_reliability"] == pytest.approx(1 / 2)
    assert measures["volumetric_reliability"] == pytest.approx(1 - 73 / (24 * 101))
    assert measures["resilience"] == pytest.approx(2 / 4)
    assert measures["vulnerability"] == pytest.approx((51 / 101 + 1 / 101) / 2)
    assert measures["longest_failure"] == 3


def test_only_months_in_which_something_is_asked_are_counted():
    city = CITY.replace(flow=hs.Monthly(unit="Mm3", monthly=[100] * 3 + [0] * 9))
    garden = GARDEN.replace(flow=hs.Monthly(unit="Mm3", monthly=[0] * 2 + [1] * 3 + [0] * 7))
    measures = hs.simulate(two_rivers(city, garden), flows([50] * 12, [5] * 12)).performance()
    assert measures["time_reliability"] == pytest.approx(2 / 5)


def test_months_in_which_stages_ask_for_nothing_are_not_counted():
    dry = hs.Stages(name="dry", flow_of="A", below=["10 Mm3"])
    city, garden = (
        each.replace(flow=hs.Staged(by=dry, values=[each.flow, "0 Mm3"])) for each in (CITY, GARDEN)
    )
    run = hs.simulate(two_rivers(city, garden), flows([100] * 5 + [50] + [0] * 6, [1] * 12))
    assert run.performance()["time_reliability"] == pytest.approx(5 / 6)


def test_water_and_power_are_not_added():
    # 9.81 MW takes 10 m3/s at 100 m. The plant has half of that in month 1; the city lacks 25 in 2.
    plant = hs.Reservoir(plant=hs.Plant(efficiency=1, head="100 m"))
    nodes = [
        hs.Node(name="Big", reservoir=pool(10, "dead"), inflow="A"),
        hs.Node(name="Mill", reservoir=plant, inflow="B"),
    ]
    rule = hs.Operation(target="9.81 MW", month_length="30 day")
    system = hs.System(nodes=nodes, demands=[CITY], operation=rule)
    run = hs.simulate(system, flows([100, 75] + [100] * 10, [12.96] + [25.92] * 11))
    measures = run.performance()
    assert measures["time_reliability"] == pytest.approx(10 / 12)
    assert measures["volumetric_reliability"] == pytest.approx(1 - 25 / 1200)
    assert measures["energy_reliability"] == pytest.approx(1 - 0.5 / 12)
    assert measures["vulnerability"] == pytest.approx(0.5)


def test_one_reservoir_is_judged_on_all_its_demands_too():
    demands = [each.replace(taken_from=()) for each in (CITY, GARDEN)]
    measures = hs.simulate(pool(10, "dead", demands=demands), record([50] * 12)).performance()
    assert measures["volumetric_reliability"] == pytest.approx(50 / 101)


def test_futures_are_judged_on_all_demands_and_the_promise_on_its_own():
    traces = hs.Ensemble(np.tile([50.0, 5.0], (4, 24, 1)), "Mm3", sites=["A", "B"])
    risk = hs.monte_carlo(traces, two_rivers(CITY, GARDEN))
    measures = risk.performance()["value"]
    assert measures["no_failure"] == measures["time_reliability"] == 0
    assert measures["volumetric_reliability"] == pytest.approx(51 / 101)
    assert risk.firm_yield() == pytest.approx(5, rel=1e-3)


def river(*reservoirs, **operation):
    """In a row, with all the inflow at the first."""
    names = [f"node {i}" for i in range(len(reservoirs))]
    nodes = [
        hs.Node(name=name, reservoir=each, flows_to=below)
        for name, each, below in zip(names, reservoirs, [*names[1:], None], strict=True)
    ]
    nodes[0] = nodes[0].replace(inflow={"flow": 1})
    return hs.System(nodes=nodes, operation=hs.Operation(**operation))


STEADY = record([100] * 24)
PLANT = hs.Plant(efficiency=0.9, head="100 m")


def test_what_passes_a_gauge_is_not_spill():
    system = river(pool(5000, "2000 Mm3", plant=PLANT), GAUGE, target="34 MW")
    run = hs.simulate(system, STEADY)
    assert run.performance()["mean_spill"] == 0
    assert not run.summary().tables["plants"].frame.loc["mean_spill"].iloc[:2].any()
    dam, gauge = run.to_frame("node 0"), run.to_frame("node 1")
    assert not gauge["spill"].any()
    assert (gauge["release"] + gauge["outlet"]).tolist() == pytest.approx(dam["release"].tolist())
    traces = hs.Ensemble(np.full((4, 12, 1), 100.0), "Mm3", sites=["flow"])
    assert not hs.outlook(system, traces).to_frame()["chance of spill"].any()
    assert hs.monte_carlo(traces, system).performance()["value"]["mean_spill"] == 0


@pytest.mark.parametrize("below", [[], [GAUGE], [GAUGE, pool(10), GAUGE]])
def test_a_dams_spill_counts_once_whatever_lies_below(below):
    system = river(pool(10), *below, target="30 Mm3")
    assert hs.simulate(system, STEADY).performance()["mean_spill"] == pytest.approx(12 * 70)
    traces = hs.Ensemble(np.full((4, 12, 1), 100.0), "Mm3", sites=["flow"])
    assert (hs.outlook(system, traces).to_frame()["chance of spill"] == 1).all()


def test_an_intake_alone_spills_nothing():
    run = hs.simulate(GAUGE, STEADY, target="30 Mm3")
    assert run.performance()["mean_spill"] == 0
    assert run.to_frame()[["release", "outlet", "spill"]].mean().tolist() == pytest.approx(
        [30, 70, 0]
    )


def test_a_plan_shows_no_spill_at_a_gauge():
    system = river(pool(5000, "2000 Mm3", plant=PLANT), GAUGE, target="34 MW")
    plan = hs.follow_load(system, record([100] * 12), "34 MW")
    assert not plan.to_frame("node 1")["spill"].any()
