"""Plans for energy, revenue and supply: worked by hand, or against a search by other means."""

import itertools
import json

import numpy as np
import pytest
from helpers import box, dam, dated, megawatts, monthly, record, tank

import hydrostoch as hs

MWH_PER_MM3 = 9810 * 0.9 * 100 / 3600  # at 100 m


def flow(volume):
    return f"{volume / 2.592} m3/s"  # of Mm3 in 30 days


def releases(plan, node=None):
    return pytest.approx(plan.to_frame(node)["release"].tolist(), abs=1e-4)


def warned(plan):
    return " ".join(plan.summary().warnings)


def test_the_most_energy_makes_room_for_a_flood():
    """The turbines take 40 a month, so 50 of the flood of 90 must find room."""
    plan = hs.plan(dam(plant={"max_discharge": flow(40)}), record([10, 10, 90]), "energy")
    assert plan.to_frame()["spill"].sum() == pytest.approx(0, abs=1e-6)
    assert plan.objective == pytest.approx(110 * MWH_PER_MM3 / 1e3)


def test_the_most_energy_with_a_varying_head_equals_brute_force():
    """The head is 50 m, and 0.1 m more for each Mm3 of the month's mean storage."""
    inflow, reservoir = np.array([20, 5, 70, 40]), box(plant={"max_discharge": flow(50)})

    def energy(path):
        storage = np.array([60, *path, 60])
        outflow, head = inflow - np.diff(storage), 50 + 0.05 * (storage[1:] + storage[:-1])
        return 0.72 * megawatts(np.minimum(outflow, 50), head).sum() * (outflow.min() >= 0)

    best = max(map(energy, itertools.product(range(0, 101, 5), repeat=3)))
    plan = hs.plan(reservoir.replace(initial_storage="60 Mm3"), record(inflow), "energy")
    assert plan.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("price", [monthly("USD/MWh", 10, 50, 30), dated([10, 50, 30], "USD/MWh")])
def test_revenue_fills_the_dearest_months_first(price):
    reservoir = dam(plant={"max_discharge": flow(40)}, price=price)
    plan = hs.plan(reservoir, record([0, 0, 0]), end_storage="40 Mm3")
    assert releases(plan) == [0, 40, 20]
    assert plan.objective == pytest.approx((40 * 50 + 20 * 30) * MWH_PER_MM3)
    assert plan.facts["currency"] == "USD"


def test_at_a_negative_price_the_water_spills():
    plan = hs.plan(dam(0), record([10, 10]), prices=monthly("EUR/MWh", -5, 20))
    assert releases(plan) == [0, 10]


def test_turbines_get_their_least_discharge_or_nothing():
    """Of 45, the dearest month could take 40, but the other 5 would not turn the turbines."""
    reservoir = dam(plant={"max_discharge": flow(40), "min_discharge": flow(8)})
    prices = monthly("USD/MWh", 40, 50)
    plan = hs.plan(reservoir, record([0, 0]), prices=prices, end_storage="55 Mm3")
    assert releases(plan) == [8, 37]


def test_relative_deficits_are_in_proportion_to_the_targets():
    """By Lagrange, each deficit goes as its target squared: 25 short is parted as 1 to 4."""
    reservoir = tank(100, target=monthly("Mm3", 20, 40))
    plan = hs.plan(reservoir, record([0, 0]), end_storage="65 Mm3")
    assert releases(plan) == [15, 20]
    assert plan.objective == pytest.approx(0.25**2 + 0.5**2, rel=1e-6)
    assert (plan.facts["months_short"], warned(plan)) == (2, "")


@pytest.mark.parametrize(("lacking", "months"), [(0.00002, 0), (0.02, 1)])
def test_a_millionth_of_the_target_is_no_deficit_but_a_thousandth_is(lacking, months):
    plan = hs.plan(tank(20 - lacking, target="20 Mm3"), record([0]), end_storage="0 Mm3")
    assert plan.facts["months_short"] == months


def test_a_power_target_is_hedged_likewise():
    target = monthly("MW", megawatts(20, 100), megawatts(40, 100))
    plan = hs.plan(dam().operated(target=target), record([0, 0]), "supply", end_storage="65 Mm3")
    assert releases(plan) == [15, 20]


def test_supply_comes_on_top_of_the_minimum_flow():
    reservoir = tank(100, target="30 Mm3", minimum_flow="5 Mm3")
    assert releases(hs.plan(reservoir, record([0, 0]), end_storage="50 Mm3")) == [20, 20]


def test_a_system_supplies_from_the_dam_above():
    nodes = [
        hs.Node(name="a", reservoir=tank(30), inflow="flow", flows_to="b"),
        hs.Node(name="b", reservoir=tank(10)),
    ]
    system = hs.System(nodes=nodes, operation=hs.Operation(target="25 Mm3"))
    plan = hs.plan(system, record([0, 0]), end_storage={"a": "0 Mm3", "b": "0 Mm3"})
    assert plan.to_frame()["supplied"].tolist() == pytest.approx([20, 20], abs=1e-4)


def test_without_a_joint_target_each_reservoir_has_its_own():
    nodes = [
        hs.Node(name=name, reservoir=tank(100, target=target), inflow="flow")
        for name, target in (("a", "20 Mm3"), ("b", "5 Mm3"))
    ]
    plan = hs.plan(hs.System(nodes=nodes), record([10, 10]))
    assert (releases(plan, "a"), releases(plan, "b")) == ([10, 10], [5, 5])
    assert plan.objective == pytest.approx(2 * 0.5**2, rel=1e-6)


def test_water_is_sent_ahead_by_its_travel_time():
    """It takes a month to reach the only plant, whose second month pays best."""
    nodes = [
        hs.Node(name="a", reservoir=tank(30), inflow="flow", flows_to="b", travel_time="30 day"),
        hs.Node(name="b", reservoir=dam(0)),
    ]
    prices = monthly("USD/MWh", 90, 50, 10)
    plan = hs.plan(
        hs.System(nodes=nodes), record([0] * 3), prices=prices, end_storage={"a": "0 Mm3"}
    )
    assert releases(plan, "b") == [0, 30, 0]


def test_gates_keep_a_plan_to_the_upper_curve_as_far_as_they_can():
    """From 60, a flood of 80 leaves 90 with the gates wide open at 50."""
    reservoir = dam(upper_curve="60 Mm3", flood_release="50 Mm3").replace(initial_storage="60 Mm3")
    flows = record([80, 10, 10])
    for plan in (hs.plan(reservoir, flows, "energy"), hs.follow_load(reservoir, flows, "0 MW")):
        assert plan.to_frame()["storage"].tolist() == pytest.approx([90, 60, 60])
        assert "above its upper curve in 1 month" in warned(plan)
        assert "set aside" not in warned(plan)


def test_a_full_pool_overflows_beyond_the_greatest_release():
    reservoir = dam(20, max_release="30 Mm3")
    plan = hs.plan(reservoir, record([0, 100]), "energy")
    assert releases(plan) == [20, 30]
    assert plan.to_frame()["spill"].tolist() == pytest.approx([0, 50], abs=1e-4)


@pytest.mark.parametrize("in_system", [False, True])
def test_a_load_plan_generates_with_what_would_spill(in_system):
    reservoir = dam(plant={"max_discharge": flow(40)}, secondary=True)
    if in_system:
        reservoir = hs.System(nodes=[hs.Node(name="dam", reservoir=reservoir, inflow="flow")])
    plan = hs.follow_load(reservoir, record([30, 60]), f"{megawatts(10, 100)} MW")
    assert plan.to_frame()["secondary"].tolist() == pytest.approx(megawatts(np.r_[20, 30], 100))
    assert plan.objective == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("objective", ["load", "thermal", "energy", "supply"])
@pytest.mark.parametrize("dead", [0, 20])
def test_evaporation_may_take_a_pool_under_its_floor(objective, dead):
    """It loses 1 Mm3 a month, so from dead storage 11 Mm3 leave 9 to use; or 10, if it was empty."""
    pool = f"{dead} Mm3"
    reservoir = box(target="50 MW").replace(
        evaporation="100 mm", dead_storage=pool, initial_storage=pool
    )
    flows = record([0, 11])
    if objective == "load":
        plan = hs.follow_load(reservoir, flows)
    elif objective == "thermal":
        thermal = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 0], cost=[0, 0, 1])
        plan = hs.hydro_thermal(reservoir, flows, thermal)
    else:
        plan = hs.plan(reservoir, flows, objective)
    assert releases(plan) == [0, 9 if dead else 10]
    assert ("under dead storage in 1 month, first in 2001-01" in warned(plan)) == bool(dead)


def test_an_end_that_was_not_asked_for_gives_way():
    reservoir = box().replace(evaporation="100 mm")
    assert "ends with 98 Mm3" in warned(hs.plan(reservoir, record([0, 0]), "energy"))
    with pytest.raises(hs.InfeasibleError, match=r"end storage.*98 Mm3 against 100"):
        hs.plan(reservoir, record([0, 0]), "energy", end_storage="100 Mm3")


@pytest.mark.parametrize(
    ("reservoir", "objective", "options", "message"),
    [
        (dam(), "revenue", {}, "operation.price"),
        (dam(), "supply", {}, "needs a target"),
        (dam(), "profit", {}, "energy"),
        (dam(), "energy", {"prices": "5 USD/MWh"}, "revenue"),
        (tank(10), "energy", {}, "needs a plant"),
        (dam(minimum_flow="60 Mm3"), "energy", {}, "minimum flow.*2001-02"),
        (dam(upper_curve="50 Mm3"), "energy", {"end_storage": "60 Mm3"}, "above its upper curve"),
    ],
)
def test_what_cannot_be_planned_is_explained(reservoir, objective, options, message):
    with pytest.raises((hs.InputError, hs.InfeasibleError), match=message):
        hs.plan(reservoir, record([1, 1]), objective, **options)


@pytest.mark.parametrize("words", ["rihand --objective energy", "cascade --objective supply"])
def test_the_command_plans_and_saves(cli, tmp_path, words):
    code, out, _ = cli("schedule", *words.split(), "--json", "--out", "plan")
    assert (code, len(json.loads(out)["tables"]["schedule"])) == (0, 12)
    assert list((tmp_path / "plan").glob("*.png"))


def test_the_command_refuses_a_load_that_it_would_not_use(cli):
    code, _, error = cli("schedule", "rihand", "--objective", "energy", "--load", "50")
    assert code == 2
    assert "--load does not go with" in error
