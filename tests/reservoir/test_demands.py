"""Demands, stages and routes, on rivers small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import PER_MM3, box, column, dated, months_short, record, tank
from small_rivers import DROUGHT, kept, node, plant, river, staged_pair, taken

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
WET_THEN_DRY = record(np.tile([30] * 6 + [0] * 6, 6), "m3/s")


def got(scheme, flows):
    return {
        name: pytest.approx(v.tolist(), abs=1e-5)
        for name, v in hs.simulate(scheme, flows).deliveries().items()
    }


@pytest.mark.parametrize("key", ["minimum_flow", "withdrawal"])
@pytest.mark.parametrize("target", ["5 MW", "1 m3/s", None])
def test_a_dam_releases_for_a_need_below_it(key, target):
    """Six dry months need 155.5 Mm3, and the dam holds 500."""
    system = river(
        node("dam", 500, "weir", "flow", plant(100)),
        node("weir", to="end", operation={key: "10 m3/s"}),
        node("end"),
        target=target,
    )
    run = hs.simulate(system, WET_THEN_DRY)
    assert run.deliveries().iloc[:, 0].to_numpy() == pytest.approx(10)
    assert not run.failed.any()
    assert run.to_frame("dam").power.min() >= 9.81 * (1 - 1e-9)


def test_firm_power_leaves_the_water_for_a_minimum_flow_at_the_lower_plant():
    fish = hs.Monthly(unit="m3/s", monthly=[0, 0, 0, 100, 100] + [0] * 7)
    system = river(
        node("dam", 1000, "weir", "flow", plant(50)),
        node("weir", plant=plant(50), operation={"minimum_flow": fish}),
    )
    firm = hs.firm_power(system, record(np.zeros(12)))
    assert firm == pytest.approx((1000 - 518.4) / 10 * PER_MM3 * 0.981, rel=2e-5)
    assert round(firm, 2) == 18.23


def test_a_joint_supply_keeps_the_water_that_only_one_reservoir_can_give():
    flows = record(np.tile([[200, 60]] * 6 + [[0, 0]] * 6, (6, 1)), sites=["A", "B"])
    first = node("A", 100, inflow="A", operation={"minimum_flow": "10 Mm3"})
    system = river(first, node("B", 100, inflow="B"), target="20 Mm3")
    assert hs.firm_yield(system, flows) == pytest.approx((200 - 6 * 10) / 6, rel=2e-5)
    assert not months_short(hs.simulate(system, flows)).any()


def test_water_that_is_taken_out_is_not_counted_twice():
    flows, rule = record(np.full(72, 10)), {"target": "10 Mm3"}
    targets = river(node("A", 10, "B", "flow", operation=rule), node("B", 10, operation=rule))
    assert "counted twice" in " ".join(hs.simulate(targets, flows).warnings)
    canals = [taken("upper", 10, "A"), taken("lower", 10, "B")]
    run = hs.simulate(river(node("A", 10, "B", "flow"), node("B", 10), demands=canals), flows)
    assert run.deliveries().sum().sum() == pytest.approx(720 + 20)


def test_a_bypass_raises_the_tailwater_and_reaches_the_plant_below():
    rating = hs.TailwaterCurve(discharge=column("m3/s", [0, 100]), level=column("m", [100, 105]))
    upper = hs.Plant(efficiency=1, tailwater=rating, bypass="40 m3/s")
    weir = hs.Reservoir(full_storage="0 Mm3", level="120 m", plant=upper)
    system = river(
        node("upper", to="lower", inflow="flow").replace(reservoir=weir),
        node("lower", plant=plant(50)),
    )
    run = hs.simulate(system, record(np.full(12, 100), "m3/s"))
    energies = [run.to_frame(name).power.sum() * 0.72 for name in ("upper", "lower")]
    assert energies == pytest.approx([76.28, 423.8], rel=1e-4)


def test_a_release_for_the_plant_below_is_not_spill():
    system = river(
        node("lake", 500, "plant", "flow"), node("plant", plant=plant(100)),
        target="14.715 MW", start_month="July",
    )  # fmt: skip
    lake = hs.simulate(system, WET_THEN_DRY).to_frame("lake")
    assert lake.spill.to_numpy() == pytest.approx(0, abs=1e-6)
    assert lake.release.to_numpy() == pytest.approx(15 / PER_MM3)


def test_seniors_come_first_and_equals_share_in_proportion():
    uses = [
        taken("a", 10, priority=2),
        taken("b", 30, priority=2),
        taken("first", 5),
        taken("last", 1, priority=3),
    ]
    alone = tank(0).replace(demands=uses)
    assert got(alone, record([25, 4, 50])) == {
        "first": [5, 4, 5],
        "a": [5, 0, 10],
        "b": [15, 0, 30],
        "last": [0, 0, 1],
    }


def test_a_return_serves_the_demands_below_it():
    """Of 10, the farm may take x, where 10 - x + x / 2 leaves the fish their 8."""
    farm = taken("farm", 10, "A", 2, returns_to="B", returned=0.5)
    system = river(
        node("A", to="B", inflow="flow"), node("B"), demands=[farm, kept("fish", 8, "B")]
    )
    assert got(system, record([10, 20])) == {"fish": [8, 8], "farm": [4, 10]}


def test_a_demand_with_a_choice_leaves_the_water_that_another_depends_on():
    uses = [taken("city", 10, ["A", "B"]), taken("farm", 10, "A", 2)]
    system = river(node("A", inflow="A"), node("B", inflow="B"), demands=uses)
    assert got(system, record([[10, 10], [12, 3]], sites=["A", "B"])) == {
        "city": [10, 10],
        "farm": [10, 5],
    }


@pytest.mark.parametrize(("priority", "town", "turbines"), [(1, 2, 10), (2, 6, 6), (3, 10, 2)])
def test_a_power_target_has_its_place_in_the_order(priority, town, turbines):
    target = f"{10 * PER_MM3 * 0.981} MW"
    dam = tank(0).replace(plant=plant(100), demands=[taken("town", 10, priority=2)])
    frame = hs.simulate(dam.operated(target=target, priority=priority), record([12])).to_frame()
    assert (frame.withdrawal.iloc[0], frame.release.iloc[0]) == pytest.approx(
        (town, turbines), abs=1e-5
    )


def test_water_leaves_ahead_of_its_travel_time():
    fish = hs.Demand(
        name="fish", kept_at="B", flow=hs.Monthly(unit="Mm3", monthly=[0, 0, 0, 9] + [0] * 8)
    )
    system = river(node("A", 50, "B", "flow", travel_time="60 day"), node("B"), demands=[fish])
    run = hs.simulate(system, record(np.zeros(6)))
    assert run.deliveries().fish.tolist() == pytest.approx([0, 0, 0, 9, 0, 0])
    assert run.to_frame("A").storage.tolist() == pytest.approx([50, 41, 41, 41, 41, 41])


@pytest.mark.parametrize(("priority", "farm", "fish"), [(3, 2, 8), (1, 10, 0)])
def test_priority_holds_across_a_travel_time(priority, farm, fish):
    uses = [taken("farm", 10, "A", priority), kept("fish", 8, "B", 2)]
    system = river(node("A", 0, "B", "flow", travel_time="30 day"), node("B"), demands=uses)
    assert got(system, record([10] * 4)) == {"farm": [farm] * 4, "fish": [fish] * 4}


def test_a_flow_may_grow_or_be_dated():
    growing = hs.Monthly(unit="Mm3", monthly=[10] * 12, growth=0.1)
    dam = tank(0).replace(demands=[taken("town", growing), taken("mine", dated(range(13)))])
    assert got(dam, record([50] * 13)) == {"town": [10] * 12 + [11], "mine": list(range(13))}


def test_stages_go_by_the_combined_storage_as_each_month_begins():
    """It is 100, 80, 60, 40, 30 and 25. A pool that stands at a line is not under it."""
    run = hs.simulate(staged_pair(), record(np.zeros(6)))
    assert run.deliveries().city.tolist() == pytest.approx([20, 20, 20, 10, 5, 5])
    assert run.stages().drought.tolist() == [0, 0, 0, 1, 2, 2]
    assert not run.failed.any()
    counts = run.summary().tables["stages"].frame
    assert counts[["months", "operating years"]].to_numpy().tolist() == [[3, 1], [2, 1]]


def test_a_stage_may_be_chosen_once_a_year():
    run = hs.simulate(staged_pair(DROUGHT.replace(month="May")), record(np.zeros(7)))
    assert run.stages().drought.tolist() == [0, 0, 0, 0, 2, 2, 2]


def test_a_target_may_go_by_the_flow_against_monthly_lines():
    wetness = hs.Stages(
        name="wet", flow_of="flow", below=[hs.Monthly(unit="Mm3", monthly=[5, 15] * 6)]
    )
    dam = tank(100, target=hs.Staged(by=wetness, values=["8 Mm3", "0 Mm3"]))
    run = hs.simulate(dam, record([10, 10, 4, 20]))
    assert run["release"][0].tolist() == pytest.approx([8, 0, 0, 8])
    assert run.performance()["time_reliability"] == 1


def test_a_canal_carries_its_capacity_and_the_rest_takes_the_spills_route():
    system = river(
        node(
            "weir",
            to="canal",
            inflow="flow",
            spills_to="river",
            operation={"max_release": "20 Mm3", "minimum_flow": "3 Mm3"},
        ),
        node("canal", to="river", plant=plant(10)),
        node("river"),
    )
    run = hs.simulate(system, record([50, 10, 2]))
    assert run.to_frame("canal").inflow.tolist() == pytest.approx([20, 7, 0])
    assert run.to_frame("river").inflow.tolist() == pytest.approx([50, 10, 2])


def test_a_plant_stops_under_its_least_head():
    rating = hs.TailwaterCurve(discharge=column("m3/s", [0, 100]), level=column("m", [0, 10]))
    turbines = hs.Plant(efficiency=1, tailwater=rating, max_discharge="20 m3/s", min_head="10 m")
    weir = hs.Reservoir(full_storage="0 Mm3", level="15 m", plant=turbines)
    frame = hs.simulate(weir, record([20, 50, 51], "m3/s")).to_frame()
    assert frame.power.tolist() == pytest.approx([0.1962 * 13, 0.1962 * 10, 0])
    assert frame.release.iloc[2] == 0


def test_the_short_keys_are_demands():
    flows = record(np.random.default_rng(1).gamma(1, 14, 60))
    short = box(target="3 MW", minimum_flow="4 Mm3", withdrawal="6 Mm3")
    uses = [kept("fish", 4, "dam"), taken("town", 6, "dam", 2)]
    frames = [
        hs.simulate(dam, flows).to_frame()
        for dam in (short, box(target="3 MW").replace(demands=uses))
    ]
    pd.testing.assert_frame_equal(*frames)


def test_a_supply_beside_a_power_target_gets_what_passes_by_the_turbines():
    small = node(
        "dam",
        100,
        inflow="flow",
        plant=plant(100, max_discharge="2 m3/s"),
        operation={"target": "20 Mm3"},
    )
    run = hs.simulate(river(small, node("other", inflow="flow"), target="1 MW"), record([0]))
    assert run.deliveries()["target at dam"].tolist() == pytest.approx([20])
    assert run.to_frame("dam").outlet.tolist() == pytest.approx([20 - 2 / PER_MM3])
