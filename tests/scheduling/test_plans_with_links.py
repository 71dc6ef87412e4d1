"""Plans, perfect foresight and the bounds of a policy on rivers with links, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PER_MM3, column, monthly, record
from pytest import approx
from scipy import optimize
from small_rivers import kept, node, plant, taken

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.baseline import baseline, with_foresight
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.scheduling.policies.goal import ENERGY, Goal
from hydrostoch.scheduling.policies.system_bounds import bound_of

MW = 0.00981 * PER_MM3  # for each Mm3 a month and m of head
HOURS = 720


def link(start, end, capacity=None, name="link", **keys):
    capacity = capacity and f"{capacity} Mm3"
    return hs.Link(name=name, taken_from=start, flows_to=end, capacity=capacity, **keys)


def linked(nodes, links, demands=(), **operation):
    operation = {"month_length": "30 day"} | operation
    return hs.System(nodes=nodes, links=links, demands=demands, operation=operation)


def pool(name, size, level=None, start="full", **keys):
    """With no `level`, that is 100 m when it is empty, and a metre more for each Mm3."""
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [100, 200]))
    height = {"curve": curve} if level is None else {"level": f"{level} m"}
    reservoir = hs.Reservoir(full_storage=f"{size} Mm3", initial_storage=start, **height)
    return hs.Node(name=name, reservoir=reservoir, **keys)


def carried(plan, name="link"):
    return approx(plan.link_flows()[name].tolist(), abs=1e-3)


def off_river(flow=10, **keys):
    nodes = node("intake", inflow="flow"), node("store", 40)
    return linked(nodes, [link("intake", "store", 30, **keys)], [taken("town", flow, "store")])


def test_a_plan_spreads_what_a_leaky_link_can_bring():
    """Of 12 and of 50 the link takes 12 and 30, and a fifth is lost. With 40 in store, that is 73.6."""
    plan = hs.plan(off_river(30, loss="20%"), record([0, 12, 50, 0]), end_storage={"store": "dead"})
    assert carried(plan) == [0, 12, 30, 0]
    assert plan.deliveries().town.tolist() == approx([73.6 / 4] * 4, rel=1e-4)


def test_a_plan_carries_no_more_than_it_needs():
    plan = hs.plan(off_river(), record([50] * 4), end_storage={"store": "25 Mm3"})
    assert plan.link_flows()["link"].sum() == approx(40 - 15)


def test_a_plan_sends_water_ahead_through_a_slow_link():
    """The town's 8 of the third month leave in the second, as 10."""
    town = taken("town", monthly("Mm3", 0, 0, 8, *[0] * 9), "town")
    slow = link("dam", "town", 50, loss="20%", travel_time="30 day")
    system = linked([node("dam", 100, inflow="flow"), node("town")], [slow], [town])
    plan = hs.plan(system, record([0] * 3), end_storage={"dam": "dead"})
    assert carried(plan) == [0, 10, 0]
    assert plan.deliveries().town.tolist() == approx([0, 0, 8])


def pumped_storage(**operation):
    nodes = pool("low", 100, 10, inflow="flow"), pool("high", 30, 110, "dead")
    links = [
        link("high", "low", name="down", plant=hs.Plant(efficiency=0.9)),
        link("low", "high", 20, name="up", pump=hs.Pump(efficiency=0.8)),
    ]
    return linked(nodes, links, **operation)


@pytest.mark.parametrize(("dear", "cycled"), [(50, 1), (16, 0)])
def test_pumped_storage_runs_where_the_prices_pay_for_its_losses(dear, cycled):
    """A Mm3 gives back 0.9 x 0.8 of its energy. It costs 12 or 13, so 16 is too little."""
    plan = hs.plan(
        pumped_storage(), record([0] * 3), prices=monthly("USD/MWh", 12, 13, *[dear] * 10)
    )
    up, down = plan.link_flows()["up"], plan.link_flows()["down"]
    assert [*up, *down] == approx(cycled * np.array([20, 10, 0, 0, 0, 30]), abs=1e-6)
    earned = 30 * 0.9 * dear - (20 * 12 + 10 * 13) / 0.8
    assert plan.objective == approx(cycled * earned * 100 * MW * HOURS, abs=1e-3)
    assert plan.to_frame().pumping.tolist() == approx((up * 100 * MW / 0.8).tolist())
    assert "net of pumping" in plan.text


def test_pumped_storage_follows_a_load_with_what_it_pumped_in_the_idle_months():
    load = monthly("MW", *[0, 25 * 90 * MW] * 6)
    plan = hs.follow_load(pumped_storage(), record([0] * 4), load)
    assert carried(plan, "up") == [20, 0, 20, 0]
    assert plan.to_frame().gap.tolist() == approx([0, 5 * 90 * MW] * 2, abs=1e-3)


def test_a_loop_makes_no_power_in_a_plan_or_with_foresight():
    """With no inflow, a year's power is that of the storage alone."""
    nodes = node("A", 120, "B", "flow", plant(100)), node("B", 500)
    system = linked(nodes, [link("B", "A", pump=hs.Pump(efficiency=0.9, head="100 m"))])
    dry, ends = record([0] * 12), {"A": "dead", "B": "dead"}
    plan = hs.follow_load(system, dry, "50 MW", end_storage=ends)
    assert plan.power.tolist() == approx([10 * 100 * MW] * 12, rel=1e-4)
    past = baseline(system, dry, Pattern.of("1 MW"))
    assert with_foresight(past) == approx(10 * 100 * MW, rel=1e-4)


def test_a_loop_meets_no_flow_with_dead_storage():
    """Each month's inflow passes once, and is pumped back to pass again in the next."""
    dam = node("A", 50, "B", "flow")
    dam = dam.replace(
        reservoir=dam.reservoir.replace(dead_storage="40 Mm3", initial_storage="dead")
    )
    system = linked([dam, node("B")], [link("B", "A")], [kept("fish", 5, "A")], demand="fish")
    assert hs.plan(system, record([1, 1])).deliveries().fish.tolist() == approx([1, 2], abs=1e-4)


def test_a_links_plant_has_the_head_of_the_pool_that_it_draws_on():
    """Only 40 can pass in a month, and the head is highest if they wait: 10 at 145 m, 40 at 120 m."""
    tunnel = link("high", "lake", 40, plant=hs.Plant(efficiency=1))
    system = linked([pool("high", 100, inflow="flow"), pool("lake", 0, 50)], [tunnel])
    plan = hs.plan(system, record([0, 0, 0]), "energy", end_storage={"high": "50 Mm3"})
    assert plan.power.sum() == approx((10 * 145 + 40 * 120) * MW)
    refilled = hs.plan(system, record([0, 30]), "energy", end_storage={"high": "80 Mm3"})
    assert carried(refilled) == [10, 40]


def test_a_pump_is_costed_at_the_lift_that_it_makes():
    """Filling a pool raises both the lift and the head. The best amount is a parabola's top."""
    nodes = pool("low", 500, 90, inflow="flow"), pool("high", 100, start="dead")
    links = [
        link("high", "low", name="down", plant=hs.Plant(efficiency=1, head="40 m")),
        link("low", "high", name="up", pump=hs.Pump(efficiency=1), capacity=100),
    ]
    links[0] = links[0].replace(capacity=monthly("Mm3", 0, *[100] * 11))
    links[1] = links[1].replace(capacity=monthly("Mm3", 100, *[0] * 11))
    best = optimize.minimize_scalar(lambda x: x * (10 + x / 2) - 1.5 * 40 * x).x
    plan = hs.plan(linked(nodes, links), record([0, 0]), prices=monthly("USD/MWh", 2, *[3] * 11))
    assert carried(plan, "up") == [best, 0]


def test_a_duty_is_met_or_named():
    def scheme(duty):
        nodes = node("dam", 100, None, "flow", plant(100)), pool("lake", 15, 10, "dead")
        return linked(nodes, [link("dam", "lake", flow=f"{duty} Mm3")])

    plan = hs.plan(scheme(10), record([0, 0]), "energy", end_storage={"dam": "dead"})
    assert carried(plan) == [10, 10]
    assert plan.power.sum() == approx(80 * 100 * MW)
    assert any("1 month in which lake spills" in warning for warning in plan.summary().warnings)
    with pytest.raises(hs.InfeasibleError, match='duty of "link" fails in 2001-02'):
        hs.plan(
            scheme(60).replace(nodes=[scheme(1).nodes[0], node("lake")]), record([0, 0]), "energy"
        )


def test_seepage_counts_where_it_arrives_until_the_pool_is_dry():
    """The 4 that seep count towards the 9, so 5 pass the turbines in the cheap months."""
    leaky = hs.Reservoir(full_storage="50 Mm3", seepage=f"{4 * PER_MM3} m3/s", plant=plant(100))
    dam = hs.Node(name="dam", reservoir=leaky, inflow="flow", flows_to="gauge", seeps_to="gauge")
    system = linked([dam, node("gauge")], [], [kept("river", 9, "gauge")])
    prices = monthly("USD/MWh", 1, 1, *[2] * 10)
    plan = hs.plan(system, record([0] * 3), prices=prices, end_storage={"dam": "dead"})
    assert plan.to_frame("dam").release.tolist() == approx([5, 5, 50 - 12 - 10])
    reach = dam.replace(reservoir=leaky.replace(full_storage="0 Mm3"))
    system = linked([reach, node("gauge")], [], [taken("farm", 9, "gauge")])
    assert hs.plan(system, record([6, 1])).deliveries().farm.tolist() == approx([6, 1])


def test_a_return_above_its_intake_is_planned_for_the_next_month():
    town = taken("town", 10, "B", returns_to="A", returned=0.5)
    system = linked([node("A", to="B", inflow="flow"), node("B")], [], [town])
    assert hs.plan(system, record([4, 4, 4])).deliveries().town.tolist() == approx([4, 6, 7])


@pytest.mark.parametrize(("loss", "expected"), [(0, (40 + 2 * 5) / 6), (0.2, (40 + 2 * 4) / 6)])
def test_foresight_has_what_a_link_can_bring_in_a_drought(loss, expected):
    flows = record([99] * 4 + [0, 0, 5, 5, 0, 0] + [99] * 4)
    past = baseline(off_river(loss=loss), flows, Pattern.of("1 Mm3"))
    assert with_foresight(replace(past, firm=0.9 * past.firm)) == approx(expected, rel=1e-5)


def test_foresight_counts_a_second_station_up_to_its_turbines():
    """In a month, 10 pass the first at 100 m, and 5 the second at 90 m."""
    dam = node("dam", 1000, "tail", "flow", plant(100, max_discharge=f"{10 * PER_MM3} m3/s"))
    second = link("dam", "tail", plant=plant(90, max_discharge=f"{5 * PER_MM3} m3/s"))
    past = baseline(linked([dam, node("tail")], [second]), record([0] * 12), Pattern.of("1 MW"))
    assert with_foresight(replace(past, firm=0.9 * past.firm)) == approx(1450 * MW, rel=1e-5)


def test_a_policy_and_its_bound_both_pay_for_pumping():
    """The duty lifts 5 a month through 20 m. The other 15 of the inflow fall 100 m."""
    nodes = node("dam", 12, None, "flow", plant(100), {"secondary": True}), node("farm")
    pump = link("dam", "farm", flow="5 Mm3", pump=hs.Pump(efficiency=0.5, head="20 m"))
    goal = Goal(linked(nodes, [pump]), "energy", "1 MW", True, None, None, 0.95)
    flows, a_year = record([20] * 12), 12 * MW * HOURS / 1e3
    assert goal.outcomes(goal.trial(flows))[ENERGY][0] == approx((1500 - 200) * a_year)
    assert bound_of(goal, flows, np.nan)[ENERGY] == approx((1600 - 200) * a_year)


def test_a_plan_that_cannot_refill_a_loop_is_not_given_as_a_policys_bound():
    nodes = pool("low", 10, 10, inflow="flow"), pool("high", 30, 110)
    links = [
        link("high", "low", name="down", plant=hs.Plant(efficiency=0.9)),
        link("low", "high", 50, name="up", pump=hs.Pump(efficiency=0.8)),
    ]
    goal = Goal(linked(nodes, links), "supply", "1 MW", True, None, None, 0.95)
    assert bound_of(goal, record([20] * 12), np.nan).empty


def full_loop(pump_keys=None, **operation):
    nodes = pool("low", 30, 10, "dead", inflow="flow"), pool("high", 30, 110)
    links = [
        link("high", "low", name="down", plant=hs.Plant(efficiency=1)),
        link("low", "high", name="up", pump=hs.Pump(efficiency=0.8), **pump_keys or {}),
    ]
    return linked(nodes, links, **operation)


def test_a_plan_under_a_steady_load_refills_a_loop_while_another_plant_carries_it():
    """The river's plant has water in every other month. The store's 10 serve each of the rest."""
    nodes = node("river", 0, "low", "flow", plant(100)), pool("low", 10, 10, "dead")
    system = full_loop().replace(nodes=[*nodes, pool("high", 10, 110)])
    plan = hs.follow_load(system, record([0, 50] * 3), f"{10 * 100 * MW} MW")
    assert plan.to_frame().gap.tolist() == approx([0] * 6, abs=1e-3)
    assert carried(plan, "up") == [0, 10] * 3
    assert carried(plan, "down") == [10, 0] * 3
    assert "not part of the load" in plan.summary().text[1]


def test_a_plan_under_a_steady_load_keeps_the_duty_of_its_pump():
    plan = hs.follow_load(full_loop({"flow": "5 Mm3"}), record([0] * 4), "50 MW")
    assert carried(plan, "up") == [5] * 4
    assert plan.power.sum() == approx(20 * 100 * MW, rel=1e-4)


@pytest.mark.parametrize(
    ("duty", "said"),
    [
        ("'5 m3/s' if hour < 6 else 0", "cannot follow hour in the formula of links.up.flow"),
        ("'5 m3/s' if weekday < 5 else 0", "cannot follow weekday in"),
        ("'5 ML'", 'links.up.flow gives a volume for each step of "hour"'),
    ],
)
def test_work_by_months_names_a_formula_that_needs_shorter_steps(duty, said):
    system = full_loop({"flow": hs.Formula(duty)}, month_length=None).replace(step="hour")
    with pytest.raises(hs.InputError, match=said):
        hs.plan(system, record([1] * 3), "energy")
    with pytest.raises(hs.InputError, match=said):
        hs.optimize(record(np.random.default_rng(1).uniform(1, 9, 240)), system, "energy")


def test_a_plan_keeps_the_studys_unit_beside_an_intake_and_has_the_table_of_links():
    store = hs.Node(name="store", reservoir=hs.Reservoir(full_storage="40000 ML"))
    system = off_river().replace(nodes=[hs.Node(name="intake", inflow="flow"), store])
    plan = hs.plan(system, record([50] * 12))
    assert plan.to_frame().storage.iloc[-1] == approx(40000)
    assert plan.summary().tables["links"].frame["carried [ML/year]"]["link"] == approx(120000)


def test_a_second_station_takes_what_a_plan_would_spill():
    """Of 50 a month at a full pool, the first takes its 10 at 100 m, and the second its 15 at 90 m."""
    turbines = plant(100, max_discharge=f"{10 * PER_MM3} m3/s")
    dam = node("dam", 100, "tail", "flow", turbines, {"secondary": True})
    second = link("dam", "tail", plant=plant(90, max_discharge=f"{15 * PER_MM3} m3/s"))
    plan = hs.follow_load(linked([dam, node("tail")], [second]), record([50] * 3), "1 MW")
    assert plan.power.tolist() == approx([(1000 + 1350) * MW] * 3)
    assert plan.to_frame().storage.tolist() == approx([100] * 3)
