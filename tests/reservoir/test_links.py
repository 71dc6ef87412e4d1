"""Links, and returns and seepage that go to any node, on rivers small enough to work out by hand."""

import numpy as np
import pytest
from helpers import PER_MM3, column, record
from pytest import approx
from small_rivers import kept, node, plant, river, taken

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
MW = 0.00981 * PER_MM3  # for each Mm3 a month and m of head


def link(start, end, capacity=None, name="link", **keys):
    capacity = capacity and f"{capacity} Mm3"
    return hs.Link(name=name, taken_from=start, flows_to=end, capacity=capacity, **keys)


def linked(nodes, links, demands=(), **operation):
    operation = {"month_length": "30 day"} | operation
    return hs.System(nodes=nodes, links=links, demands=demands, operation=operation)


def pool(name, size, level, start="full", turbines=None, **keys):
    reservoir = hs.Reservoir(
        full_storage=f"{size} Mm3", level=f"{level} m", initial_storage=start, plant=turbines
    )
    return hs.Node(name=name, reservoir=reservoir, **keys)


def carried(run, name="link"):
    return approx(run.link_flows()[name].tolist(), abs=1e-6)


def off_river(**operation):
    nodes = (
        node("intake", to="river", inflow="flow"),
        node("store", 100),
        node("river", plant=plant(10)),
    )
    return linked(nodes, [link("intake", "store", 30)], [taken("town", 10, "store")], **operation)


@pytest.mark.parametrize("target", [None, "0.01 MW"])
def test_a_pump_stops_when_the_store_is_full(target):
    """It lifts only the town's 10 of the 50, though the rest is more than the plant needs."""
    run = hs.simulate(off_river(target=target), record([50] * 3))
    assert carried(run) == [10] * 3
    assert run.to_frame("river").power.tolist() == approx([40 * 10 * MW] * 3)


def test_a_link_refills_a_store_as_fast_as_it_can():
    run = hs.simulate(off_river(), record([0, 0, 0, 4, 50, 50, 50]))
    assert carried(run) == [0, 0, 0, 4, 30, 26, 10]
    assert run.to_frame("store").storage.tolist() == approx([90, 80, 70, 64, 84, 100, 100])
    assert "withdrawal" not in run.to_frame("intake")


def test_the_firm_yield_of_a_pumped_store():
    """Six dry months draw on the 100, and six at 30 less the yield cannot quite make that good."""
    flows = record(np.tile([0] * 6 + [99] * 6, 2))
    assert hs.firm_yield(off_river(), flows) == approx((100 + 6 * 30) / 18, rel=2e-5)


def test_a_loss_is_taken_on_the_way_and_the_whole_still_balances():
    nodes = node("dam", 100, inflow="flow"), node("town")
    system = linked(nodes, [link("dam", "town", 11, loss="20%")], [taken("town", 10, "town")])
    run = hs.simulate(system, record([0, 3]))
    assert carried(run) == [11, 11]
    whole = run.to_frame()[["inflow", "seepage", "withdrawal", "outflow", "storage"]]
    np.testing.assert_allclose(whole, [[0, 2.2, 8.8, 0, 89], [3, 2.2, 8.8, 0, 81]], atol=1e-9)


def test_flows_are_given_in_the_unit_of_the_capacity():
    tunnel = hs.Link(name="link", taken_from="dam", flows_to="town", capacity="5 m3/s")
    system = linked(
        [node("dam", 100, inflow="flow"), node("town")], [tunnel], [taken("t", 10, "town")]
    )
    assert carried(hs.simulate(system, record([0]))) == [10 * PER_MM3]


def test_water_is_sent_ahead_through_a_slow_link():
    town = taken("city", hs.Monthly(unit="Mm3", monthly=[0, 0, 0, 9] + [0] * 8), "town")
    nodes = node("dam", 50, inflow="flow"), node("town")
    system = linked(nodes, [link("dam", "town", 20, travel_time="60 day")], [town])
    run = hs.simulate(system, record([0] * 6))
    assert carried(run) == [0, 9, 0, 0, 0, 0]
    assert not run.failed.any()


@pytest.mark.parametrize(("priority", "duty", "farm"), [(1, 8, 2), (2, 4, 6), (3, 0, 10)])
def test_a_duty_has_its_place_among_the_demands(priority, duty, farm):
    transfer = link("A", "B", flow="8 Mm3", priority=priority)
    system = linked([node("A", inflow="flow"), node("B")], [transfer], [taken("farm", 12, "A", 2)])
    run = hs.simulate(system, record([10, 50]))
    assert run.deliveries().iloc[0].to_dict() == approx({"link": duty, "farm": farm})
    assert [duty, 8] == carried(run)


def test_a_duty_to_pump_ends_when_the_pool_is_full():
    nodes = pool("low", 100, 10, inflow="flow"), pool("high", 25, 110, "dead")
    pump = link("low", "high", flow="10 Mm3", pump=hs.Pump(efficiency=0.8))
    run = hs.simulate(linked(nodes, [pump]), record([0] * 4))
    assert carried(run) == [10, 10, 5, 0]
    assert run.to_frame("link").pumping.tolist() == approx(
        np.array([10, 10, 5, 0]) * 100 * MW / 0.8
    )


@pytest.mark.parametrize(
    "rules", [{"full_storage": "25 Mm3"}, {"operation": {"upper_curve": "25 Mm3"}}]
)
def test_a_duty_fails_for_lack_of_water_and_not_for_lack_of_room(rules):
    """It lifts 10, 4 of 10, 10, and the last 1. So four months ask, for 31 in all."""
    high = hs.Reservoir(**{"full_storage": "40 Mm3", "initial_storage": "dead"} | rules)
    nodes = node("low", inflow="flow"), hs.Node(name="high", reservoir=high)
    run = hs.simulate(
        linked(nodes, [link("low", "high", flow="10 Mm3")]), record([20, 4] + [20] * 4)
    )
    assert run.deliveries(asked=True).link.tolist() == approx([10, 10, 10, 1, 0, 0])
    duty = run.summary().tables["demands"].frame.loc["link"]
    assert [duty.time_reliability, duty.volumetric_reliability] == approx([3 / 4, 25 / 31])


@pytest.mark.parametrize(("dry_months", "failures"), [([], 0), ([1], 1)])
def test_a_slow_duty_that_is_held_back_for_what_is_on_the_way_has_not_failed(dry_months, failures):
    nodes = node("low", inflow="flow"), pool("high", 55, 110, "dead")
    pump = link("low", "high", flow="10 Mm3", travel_time="60 day")
    flows = [0 if month in dry_months else 20 for month in range(12)]
    run = hs.simulate(linked(nodes, [pump]), record(flows))
    lacking = (run.deliveries(asked=True) - run.deliveries()).link
    assert (lacking > 1e-9).sum() == failures
    assert run.link_flows()["link"].iloc[-1] == 0


@pytest.mark.parametrize(("start", "head"), [("60 Mm3", 160 - 20), ("dead", 0)])
def test_a_links_plant_counts_in_the_dependable_capacity_while_its_pool_has_water(start, head):
    """Nothing moves. The pools stand at 100 m and at 0 m, and a metre more for each Mm3."""

    def sloping(name, foot, start, **keys):
        curve = hs.StorageCurve(
            storage=column("Mm3", [0, 100]), level=column("m", [foot, foot + 100])
        )
        reservoir = hs.Reservoir(full_storage="100 Mm3", curve=curve, initial_storage=start)
        return hs.Node(name=name, reservoir=reservoir, **keys)

    nodes = sloping("high", 100, start), sloping("low", 0, "20 Mm3", inflow="flow")
    station = link("high", "low", plant=hs.Plant(efficiency=0.9, max_discharge="10 m3/s"))
    pump = link("low", "high", name="up", pump=hs.Pump(efficiency=0.8), flow="0 Mm3")
    scheme = linked(nodes, [station.replace(flow="0 Mm3"), pump], target="0 MW")
    risk = hs.monte_carlo(hs.Ensemble(np.zeros((3, 12)), "Mm3"), scheme)
    assert risk.dependable_capacity()["capacity [MW]"].tolist() == approx(
        [0.0981 * 0.9 * head] * 12
    )


def test_an_outlook_has_the_table_of_links():
    """The store stays full, so the link brings the town's 10 a month."""
    ahead = hs.outlook(off_river(), hs.Ensemble(np.full((4, 6), 50.0), "Mm3", sites=["flow"]))
    assert ahead.summary().tables["links"].frame["carried [Mm3/year]"]["link"] == approx(120)


def test_a_plant_on_a_link_that_runs_uphill_is_refused():
    uphill = link("low", "high", plant=hs.Plant(efficiency=0.9))
    with pytest.raises(hs.InputError, match='"high" is never under "low"'):
        linked([pool("low", 10, 10, inflow="flow"), pool("high", 10, 110)], [uphill])


def test_a_duty_that_a_draft_wakes_does_not_hold_the_promise_down():
    """Two dry months take the store's 20, though the pump then has room and no water."""
    nodes = node("intake", inflow="flow"), node("store", 20)
    town = taken("town", 1, "store", priority=2)
    system = linked(nodes, [link("intake", "store", flow="30 Mm3")], [town])
    assert hs.firm_yield(system, record([50, 0, 0] + [50] * 9)) == approx(10, rel=1e-4)


def test_the_whole_system_shows_its_pumping_beside_its_energy():
    """A Mm3 a month is lifted by 100 m at 0.8, and comes down at 0.9."""
    nodes = pool("low", 100, 10, inflow="flow"), pool("high", 25, 110, "10 Mm3")
    links = [
        link("low", "high", name="up", flow="1 Mm3", pump=hs.Pump(efficiency=0.8)),
        link("high", "low", name="down", flow="1 Mm3", plant=hs.Plant(efficiency=0.9)),
    ]
    run, ideal = hs.simulate(linked(nodes, links), record([0] * 12)), 100 * MW * 8.64
    found = run.performance()[["mean_energy", "pumping_energy", "net_energy"]].tolist()
    assert found == approx([0.9 * ideal, ideal / 0.8, (0.9 - 1 / 0.8) * ideal])
    assert run["pumping"][0] == approx([100 * MW / 0.8] * 12)
    assert list(run.summary().tables["plants"].frame) == ["high", "low", "unit"]


def test_a_duty_that_has_stopped_leaves_its_water_to_a_target():
    """Of the 10 over the lower curve, the pump has room for 3. The target gets the other 7."""
    low = node("low", 60, inflow="flow", operation={"target": "8 Mm3", "lower_curve": "50 Mm3"})
    nodes = low, pool("high", 25, 110, "22 Mm3")
    run = hs.simulate(linked(nodes, [link("low", "high", flow="20 Mm3")]), record([0]))
    assert carried(run) == [3]
    assert run["deficit"][0] == approx([1])


def test_a_links_plant_has_the_head_between_the_two_levels():
    """The pool falls from 200 m to 190 m, so the mean head over the lake is 145 m."""
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [100, 200]))
    high = hs.Node(
        name="high", reservoir=hs.Reservoir(full_storage="100 Mm3", curve=curve), inflow="flow"
    )
    tunnel = link("high", "lake", plant=hs.Plant(efficiency=1))
    system = linked([high, pool("lake", 0, 50)], [tunnel], target=f"{10 * 145 * MW} MW")
    run = hs.simulate(system, record([0]))
    assert carried(run) == [10]
    assert run.to_frame("link")["head"].tolist() == approx([145])


def two_stations(**operation):
    dam = node(
        "dam",
        100,
        "tail",
        "flow",
        plant(100, max_discharge=f"{10 * PER_MM3} m3/s"),
        {"secondary": True},
    )
    second = link("dam", "tail", plant=plant(90, max_discharge=f"{5 * PER_MM3} m3/s"))
    return linked([dam, node("tail")], [second], **operation)


def test_a_second_station_adds_to_the_power_that_can_be_promised():
    assert hs.firm_power(two_stations(), record([50] * 12)) == approx((1000 + 450) * MW, rel=2e-5)


@pytest.mark.parametrize("target", ["0 MW", "1 MW"])
def test_a_second_station_takes_what_would_spill(target):
    run = hs.simulate(two_stations(target=target), record([50]))
    assert run["power"][0] == approx([(1000 + 450) * MW])
    assert run.to_frame("dam").spill.tolist() == approx([35])


@pytest.mark.parametrize("inflow", [0, 1])
@pytest.mark.parametrize("size", [0, 100])
def test_a_loop_never_meets_a_flow_by_going_round(inflow, size):
    nodes = pool("A", size, 50, "dead", inflow="flow", flows_to="B"), node("B")
    run = hs.simulate(linked(nodes, [link("B", "A")], [kept("fish", 5, "A")]), record([inflow]))
    assert run.deliveries().fish.tolist() == approx([inflow])


@pytest.mark.parametrize("pumps", [1, 2, 3])
def test_nor_do_several_pumps_side_by_side(pumps):
    """The pool has 10, and so that is the most that can pass it in a month."""
    nodes = node("A", 10, "B", "flow"), node("B")
    links = [link("B", "A", name=f"pump {k}") for k in range(pumps)]
    run = hs.simulate(linked(nodes, links, [kept("fish", 25, "A")]), record([0]))
    assert run.deliveries().fish.tolist() == approx([10])


@pytest.mark.parametrize("lower_curve", [None, "40 Mm3"])
def test_a_loop_never_makes_energy(lower_curve):
    """With no inflow, a year's power is that of the storage alone."""
    nodes = node("A", 120, "B", "flow", plant(100), {"lower_curve": lower_curve}), node("B", 500)
    system = linked(nodes, [link("B", "A", pump=hs.Pump(efficiency=0.9, head="100 m"))])
    live = 80 if lower_curve else 120
    assert hs.firm_power(system, record([0] * 12)) == approx(live / 12 * 100 * MW, rel=2e-5)


def test_a_pump_in_a_loop_still_serves_a_town_above():
    nodes = node("A", 10, "B", "up", plant(100)), node("B", inflow="side")
    system = linked(nodes, [link("B", "A", 50)], [taken("town", 30, "A")], target="1 MW")
    run = hs.simulate(system, record([[0, 40]] * 3, sites=["up", "side"]))
    assert run.deliveries().town.tolist() == approx([30] * 3)


def test_pumped_storage_is_two_links():
    """It generates with 20 in every second month, and the pump puts that back in the others."""
    peaks = hs.Monthly(unit="MW", monthly=[20 * 100 * 0.9 * MW, 0] * 6)
    nodes = pool("low", 0, 10, inflow="flow"), pool("high", 30, 110)
    links = [
        link("high", "low", name="down", plant=hs.Plant(efficiency=0.9)),
        link("low", "high", 50, name="up", pump=hs.Pump(efficiency=0.8)),
    ]
    run = hs.simulate(linked(nodes, links, target=peaks), record([100] * 12))
    assert not run.failed.any()
    assert carried(run, "up") == [0, 20] * 6
    energies = run.summary().tables["links"].frame
    a_year = 120 * 100 * MW * 0.72  # GWh
    assert energies["generated [GWh/year]"]["down"] == approx(0.9 * a_year)
    assert energies["pumped [GWh/year]"]["up"] == approx(a_year / 0.8)


def test_a_store_beside_a_dam_is_refilled_while_the_dam_generates():
    """The dam's own turbines release out of the loop, so none of their water is lifted again."""
    nodes = pool("lake", 10, 100, turbines=plant(100), inflow="flow"), pool("top", 30, 300, "dead")
    links = [
        link("lake", "top", 20, name="up", pump=hs.Pump(efficiency=0.8)),
        link("top", "lake", name="down", plant=hs.Plant(efficiency=1)),
    ]
    run = hs.simulate(linked(nodes, links, target=f"{5 * 100 * MW} MW"), record([50] * 3))
    assert carried(run, "up") == [20, 10, 0]
    assert carried(run, "down") == [0, 0, 0]


@pytest.mark.parametrize(("target", "is_idle"), [(None, True), ("0.1 MW", False)])
def test_a_link_that_nothing_draws_on_is_named(target, is_idle):
    nodes = node("weir", inflow="flow"), node("station", plant=plant(10))
    run = hs.simulate(linked(nodes, [link("weir", "station", 30)], target=target), record([50]))
    assert (carried(run) == [0]) == is_idle
    assert any('"link" carries nothing' in warning for warning in run.warnings) == is_idle


def test_a_report_draws_what_each_link_carried():
    run = hs.simulate(off_river(), record([0, 4, 50]))
    (panel,) = [ax for ax in run.figures()["links"]().figure.axes if ax.lines]
    assert panel.lines[0].get_ydata() == approx([0, 4, 16 + 10])  # the room, and the town's


def test_a_return_may_join_another_river():
    town = taken("town", 10, "A", returns_to="B", returned=0.6)
    system = river(node("B"), node("A", inflow="flow"), demands=[town, taken("farm", 9, "B", 2)])
    assert hs.simulate(system, record([10, 5])).deliveries().farm.tolist() == approx([6, 3])


def test_a_return_above_its_intake_arrives_in_the_next_step():
    town = taken("town", 10, "B", returns_to="A", returned=0.5)
    run = hs.simulate(
        river(node("A", to="B", inflow="flow"), node("B"), demands=[town]), record([4, 4, 4])
    )
    assert run.deliveries().town.tolist() == approx([4, 6, 7])
    assert run["inflow"][0] == approx([4, 4, 4])


def leaking(**keys):
    reservoir = hs.Reservoir(full_storage="10 Mm3", seepage=f"{4 * PER_MM3} m3/s")
    dam = hs.Node(name="dam", reservoir=reservoir, inflow="flow", flows_to="gauge", **keys)
    return river(dam, node("gauge"), demands=[kept("river", 9, "gauge")])


def test_seepage_may_be_sent_to_the_gauge_below():
    """The 4 that seep count towards the 9, until the pool has run dry."""
    run = hs.simulate(leaking(seeps_to="gauge"), record([9, 9, 2, 2, 2]))
    assert run.deliveries().river.tolist() == approx([9, 9, 9, 5, 2])
    assert run["seepage"][0] == approx(0, abs=1e-9)
    assert hs.simulate(leaking(), record([9] * 4)).deliveries().river.tolist() == approx(
        [9, 9, 7, 5]
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"flows_to": "stor"}, r'links.link.flows_to: there is no "stor"'),
        ({"flows_to": "intake"}, "this is where it begins"),
        ({"name": "store"}, "a node or a demand has this name"),
        ({"priority": 2}, "this ranks a duty"),
        ({"loss": "100%"}, "leaves no water"),
        (
            {"pump": {"efficiency": 0.8}},
            r'links.link.pump.head: give this, or else give "intake" a level',
        ),
        ({"plant": {"efficiency": 0.8}}, r"links.link.plant.head"),
    ],
)
def test_a_fault_in_a_link_is_named(keys, words):
    with pytest.raises(hs.InputError, match=words):
        off_river().replace(links=[link("intake", "store", 30).replace(**keys)])


def test_the_energy_that_a_full_store_leaves_to_the_river():
    """40 Mm3 a month fall 10 m at 0.9. A canal that went on taking 30 would leave half as much."""
    nodes = [
        node("intake", to="river", inflow="flow"),
        node("store", 100),
        node("river", plant=hs.Plant(efficiency=0.9, head="10 m")),
    ]
    system = hs.System(
        nodes=nodes, links=[link("intake", "store", 30)], demands=[taken("town", 10, "store")]
    )
    run = hs.simulate(system, record([50] * 72))
    assert carried(run) == [10] * 72
    assert run.performance()["mean_energy"] == approx(11.77, abs=0.005)


@pytest.mark.parametrize(("seeps_to", "short"), [(None, 0.96), ("gauge", 0)])
def test_a_gauge_is_never_short_of_what_seeps_to_it(seeps_to, short):
    """Of the 10 Mm3 a month nearly 4 seep, so without them the 9 last only while the pool does."""
    dam = hs.Node(
        name="dam",
        reservoir=hs.Reservoir(full_storage="10 Mm3", seepage="1.5 m3/s"),
        inflow="flow",
        flows_to="gauge",
        seeps_to=seeps_to,
    )
    system = hs.System(nodes=[dam, node("gauge")], demands=[kept("river", 9, "gauge")])
    run = hs.simulate(system, record([10] * 72))
    assert 1 - run.performance()["time_reliability"] == approx(short, abs=0.005)


@pytest.mark.parametrize("name", ["back", "return"])
def test_the_river_and_not_a_name_says_which_pump_closes_a_loop(name):
    """A store is filled from below a dam that generates, and could be pumped back to that dam."""
    nodes = (
        pool("dam", 10, 200, turbines=plant(100), inflow="flow", flows_to="weir"),
        node("weir"),
        pool("store", 30, 150, "dead"),
    )
    pump = hs.Pump(efficiency=0.8, head="50 m")
    links = [
        link("weir", "store", 20, name="pump", pump=pump),
        link("store", "dam", 1, name=name, pump=pump),
    ]
    run = hs.simulate(linked(nodes, links, target=f"{5 * 100 * MW} MW"), record([50] * 3))
    assert carried(run, "pump") == [20, 10, 0]
    assert carried(run, name) == [0, 0, 0]
