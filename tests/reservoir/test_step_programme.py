"""The programme of a step: its solver, its shortcut, and what must not change its answer.

HYDROSTOCH_RIVERS=1000 tries as many rivers as docs/accuracy.md reports.
"""

import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from by_highs import CLOSE, deliveries_of, greatest_gain, programmes_of, solved, steps_of
from helpers import PER_MM3, record
from pytest import approx
from random_rivers import hard_river, linked_river
from slow_reservoir import described, random_case, random_rules
from small_rivers import kept, node, plant, river, taken

import hydrostoch as hs
from hydrostoch.reservoir.engine.assembly import serving

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
rivers = pytest.mark.parametrize("seed", range(int(os.environ.get("HYDROSTOCH_RIVERS", "12"))))


with_and_without_links = pytest.mark.parametrize("river_of", [hard_river, linked_river])


def state_of(run, system):
    storages = [run.to_frame(each.name).storage for each in system.nodes]
    return np.c_[run.deliveries().sort_index(axis=1), np.transpose(storages)]


@rivers
@with_and_without_links
def test_highs_cannot_better_any_step(seed, river_of):
    assert greatest_gain(programmes_of(*river_of(seed))) < CLOSE


def test_nor_in_a_large_basin_whose_floods_take_many_pivots():
    rng, names = np.random.default_rng(1), [f"n{i}" for i in range(20)]
    nodes = [
        node(name, 40, names[(i - 1) // 2] if i else None, name) for i, name in enumerate(names)
    ]
    demands = [kept(f"fish {name}", 2, name) for name in names]
    demands += [taken(f"town {i}", 9, [names[i], names[i - 1]], 2 + i) for i in range(20)]
    flows = record(np.tile([[0.5], [60]], (4, 1)) * rng.lognormal(0, 0.3, (8, 20)), sites=names)
    assert greatest_gain(programmes_of(river(*nodes, demands=demands), flows)) < CLOSE


@pytest.mark.parametrize("seed", [1, 2])
def test_highs_finds_the_same_answer_from_nothing(seed):
    for posed in programmes_of(*hard_river(seed, months=9))[::3]:
        np.testing.assert_allclose(posed.answer, solved(posed), atol=CLOSE)


@rivers
@with_and_without_links
def test_the_order_of_a_study_changes_nothing(seed, river_of):
    system, flows = river_of(seed)
    order = np.random.default_rng(seed).permutation
    demands = [each.replace(taken_from=each.taken_from[::-1]) for each in system.demands]
    other = system.replace(
        nodes=[system.nodes[i] for i in order(len(system.nodes))],
        demands=[demands[k] for k in order(len(demands))],
        links=system.links[::-1],
    )
    got, wanted = (state_of(hs.simulate(each, flows), system) for each in (other, system))
    np.testing.assert_allclose(got, wanted, atol=CLOSE)


@rivers
def test_a_junior_that_is_served_from_below_changes_nothing_above(seed):
    """It is at a new weir below the outlet, whose side inflow is 1.1 to 4 times its need."""
    system, flows = hard_river(seed)
    rng = np.random.default_rng(seed)
    last = system.nodes[-1].replace(flows_to="weir", travel_time=f"{rng.choice([0, 10, 45])} day")
    system = system.replace(nodes=[*system.nodes[:-1], last, hs.Node(name="weir", inflow="side")])
    side = 30 * rng.uniform(1.1, 4, len(flows))
    flows = record(np.c_[flows.values, side], sites=[*flows.sites, "side"])
    with_junior = system.replace(demands=[*system.demands, taken("zone", 30, "weir", priority=9)])
    got, wanted = (hs.simulate(each, flows).deliveries() for each in (with_junior, system))
    np.testing.assert_allclose(got.pop("zone"), 30)
    np.testing.assert_allclose(got, wanted, atol=CLOSE)


@rivers
def test_links_make_no_water_and_the_river_gives_what_was_allotted(seed):
    system, flows = linked_river(seed)
    allotted = steps_of(system, flows, deliveries_of)
    run = hs.simulate(system, flows)
    whole = run.to_frame()
    lost = whole[["evaporation", "seepage", "withdrawal", "outflow"]].sum(axis=1)
    gained = np.diff(whole.storage + whole.in_transit)
    np.testing.assert_allclose(whole.inflow, flows.values.sum(axis=1), atol=CLOSE)
    np.testing.assert_allclose((whole.inflow - lost)[1:], gained, atol=CLOSE)
    for name, flow in run.link_flows().items():
        assert flow.max() <= float(system.node(name).link.capacity.split()[0]) + CLOSE
    got = run.deliveries()
    for month, (amounts, *_) in enumerate(allotted):
        assert all(
            got[name].iloc[month] >= amount - CLOSE
            for name, amount in amounts.items()
            if name in got
        )


@pytest.mark.parametrize("seed", range(60))
def test_the_shortcut_for_one_pool_equals_the_programme(seed):
    case, target = random_case(seed), [None, "11 MW", "90 Mm3"][seed % 3]
    dam, flows = described(case, **random_rules(case, seed)), record(case.inflow)
    by_shortcut = hs.simulate(dam, flows, target=target).to_frame()
    with mock.patch.object(serving, "has_turns", lambda *_: False):
        by_programme = hs.simulate(dam, flows, target=target).to_frame()
    np.testing.assert_allclose(by_programme, by_shortcut, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_the_shortcut_for_a_pumped_pool_equals_the_programme(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    dam = described(case, **random_rules(case, seed))
    dam = dam.operated(target=[None, "90 Mm3"][seed % 2], month_length=None)
    nodes = [
        node("intake", inflow="river"),
        hs.Node(name="pool", reservoir=dam, inflow="local"),
    ]
    capacity = [None, "60 Mm3", "200 Mm3"][seed % 3]
    pump = hs.Link(
        name="pump", taken_from="intake", flows_to="pool", capacity=capacity, loss=seed % 5 / 20
    )
    system = river(*nodes, demands=[taken("town", 40, "pool", 5)]).replace(links=[pump])
    shares = random.uniform([-0.1, -0.2], [1.2, 0.5], (len(case.inflow), 2))
    flows = record(shares * np.c_[case.inflow], sites=["river", "local"])
    with mock.patch.object(serving, "Allocating", None):
        by_shortcut = hs.simulate(system, flows).saved_frame()
    with mock.patch.object(serving, "is_pumped_pool", lambda *_: False):
        by_programme = hs.simulate(system, flows).saved_frame()
    pd.testing.assert_frame_equal(by_programme, by_shortcut, rtol=1e-6, atol=1e-4)


def test_the_step_that_the_manual_works_by_hand():
    """docs/demands.md: the fish need 4 of the 40, and the 36 that are left meet 72% of 30 and of 20."""
    demands = [
        kept("fish", 6, "weir"),
        taken("town", 30, ["high", "low"], 2),
        taken("farm", 20, "weir", 2),
    ]
    nodes = (
        node("high", 25, "weir", "high"),
        node("low", 15, "weir", "low"),
        node("weir", inflow="side"),
    )
    run = hs.simulate(
        river(*nodes, demands=demands), record([[0, 0, 2]], sites=["high", "low", "side"])
    )
    assert run.deliveries().iloc[0].to_dict() == approx({"fish": 6, "town": 21.6, "farm": 14.4})


def test_priorities_are_strict_at_any_number_of_ranks():
    """Each of 300 demands asks for 1, so 150.5 leaves a half for the 151st."""
    demands = [taken(f"{k:03}", 1, ["A", "B"], priority=k + 1) for k in range(300)]
    system = river(node("A", inflow="flow"), node("B", inflow="flow"), demands=demands)
    got = hs.simulate(system, record([75.25])).deliveries().iloc[0].sort_index()
    assert got.tolist() == approx([1] * 150 + [0.5] + [0] * 149)


def test_a_demand_takes_its_water_where_none_must_travel():
    """The dam's own intake is a month nearer than the weir."""
    dam = node("dam", 100, "weir", "flow", travel_time="30 day", initial_outflow="0 m3/s")
    run = hs.simulate(
        river(dam, node("weir"), demands=[taken("town", 10, ["dam", "weir"])]), record([0] * 12)
    )
    assert run.deliveries().town.tolist() == approx([10] * 10 + [0] * 2)


def test_a_steady_side_inflow_is_counted_on_once_it_is_trusted():
    """After a year the dam sends only the 3 that the side inflow lacks."""
    nodes = node("dam", 500, "weir", "up", travel_time="60 day"), node("weir", inflow="side")
    flows = record(np.tile([0, 5], (24, 1)), sites=["up", "side"])
    run = hs.simulate(river(*nodes, demands=[taken("town", 8, "weir")]), flows)
    assert not run.failed.any()
    assert run.to_frame("dam").release.iloc[12:].tolist() == approx([3] * 12)


def test_no_water_is_sent_just_to_make_a_loss_good():
    """The reach loses 5. The town needs 10 in the second month, and nothing in the first."""
    town = taken("town", hs.Monthly(unit="Mm3", monthly=[0, 10] * 6), "town")
    nodes = node("dam", 100, "reach", "up"), node("reach", to="town", inflow="loss"), node("town")
    run = hs.simulate(river(*nodes, demands=[town]), record([[0, -5]] * 2, sites=["up", "loss"]))
    assert run.to_frame("dam").storage.tolist() == approx([100, 85])
    assert not run.failed.any()


def test_overflow_past_a_narrow_outlet_serves_the_demands_below():
    """Of 50, the full dam must pass all, though its outlet carries 10."""
    dam = node("dam", 20, "weir", "flow", operation={"max_release": "10 Mm3"})
    run = hs.simulate(
        river(dam, node("weir"), demands=[taken("town", 40, "weir")]), record([50, 0])
    )
    assert run.deliveries().town.tolist() == approx([40, 10])


def test_a_junior_may_draw_under_the_lower_curve_and_a_target_may_not():
    """Of the 10 over the curve the target has all, and the farm then takes its 8 from under it."""
    dam = node("dam", 50, "end", "flow", operation={"lower_curve": "40 Mm3", "target": "25 Mm3"})
    system = river(dam, node("end"), demands=[taken("farm", 8, "dam", 2)], priority=1)
    assert hs.simulate(system, record([0])).deliveries().iloc[0].tolist() == approx([10, 8])


def test_a_store_serves_the_plant_below_beside_another_owners():
    """The far plant keeps its own target, and the store gives what 10 MW need."""
    nodes = (
        node("store", 1000, "plant", "flow"),
        node("plant", plant=plant(100), operation={"target": "10 MW"}),
        node("far", 500, inflow="flow", plant=plant(50), operation={"target": "2 MW"}),
    )
    run = hs.simulate(river(*nodes), record([0] * 3))
    assert not run.failed.any()
    assert run.to_frame("store").release.tolist() == approx([10 / (0.981 * PER_MM3)] * 3)


def test_a_plant_that_would_get_a_trickle_gets_its_least_discharge():
    turbines = plant(100, min_discharge="10 m3/s")
    system = river(
        node("store", 1000, "plant", "flow"), node("plant", plant=turbines), target="1 MW"
    )
    run = hs.simulate(system, record([0]))
    assert not run.failed.any()
    assert run.to_frame("store").release.iloc[0] == approx(10 / PER_MM3)
