"""Travel times, and the water that a power target may not have, against hand calculations."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import dam, megawatts, months_short, record, tank
from pytest import approx

import hydrostoch as hs
from hydrostoch.reservoir.programme import horizon

MONTHS = {"month_length": "30 day"}
YEAR_AT_2 = hs.Reservoir(full_storage="63.072 Mm3")  # 2 m3/s for 365 days


def days(**sites):
    index = pd.date_range("2001-01-01", periods=730)
    return hs.DailyRecord(pd.DataFrame(sites, index), "m3/s")


DRY_YEAR_FIRST = np.repeat([1.0, 50.0], 365)


def dam_and_weir(demands, delay="1 day", side=None, **link):
    upper = {"reservoir": YEAR_AT_2, "inflow": "up", "flows_to": "weir", "travel_time": delay}
    nodes = [hs.Node(name="dam", **upper, **link), hs.Node(name="weir", inflow=side)]
    return hs.System(nodes=nodes, demands=demands, step="day")


TOWN = hs.Demand(name="town", taken_from="weir", flow="2 m3/s")


@pytest.mark.parametrize("delay", ["6 h", "1 day", "2.5 day"])
def test_the_river_starts_in_a_steady_state(delay):
    """The dry year's 1 m3/s and the dam's 2 reach the town from the first day."""
    scheme, flows = dam_and_weir([TOWN], delay), days(up=DRY_YEAR_FIRST)
    assert not hs.simulate(scheme, flows).failed.any()
    assert hs.firm_yield(scheme, flows) == approx(3, rel=2e-5)


def test_a_river_may_still_start_empty():
    scheme = dam_and_weir([TOWN], "2 day", initial_outflow="0 m3/s")
    assert np.flatnonzero(hs.simulate(scheme, days(up=DRY_YEAR_FIRST)).failed).tolist() == [0, 1]


def test_what_was_on_its_way_is_no_inflow_of_the_system():
    run = hs.simulate(dam_and_weir([TOWN], "2.5 day"), days(up=DRY_YEAR_FIRST))
    assert run["inflow"][0] == approx(DRY_YEAR_FIRST * 0.0864)


@pytest.mark.parametrize("delay", ["1 day", "3 day"])
@pytest.mark.parametrize("spread", [0, 30])
def test_a_junior_that_is_served_from_below_costs_a_senior_nothing(delay, spread):
    """The side inflow is always twice the farms' need or more, so the city has the whole dam."""
    demands = [
        hs.Demand(name="city", taken_from="dam", flow="2 m3/s"),
        hs.Demand(name="farms", taken_from="weir", flow="10 m3/s", priority=2),
    ]
    side = 20 + spread * np.random.default_rng(1).random(730)
    scheme, flows = dam_and_weir(demands, delay, "side"), days(up=DRY_YEAR_FIRST, side=side)
    assert not months_short(hs.simulate(scheme, flows)).any()
    assert hs.firm_yield(scheme, flows, demand="city") == approx(3, rel=2e-5)


def test_a_junior_still_gets_water_ahead_of_a_falling_side_inflow():
    demands = [
        hs.Demand(name="city", taken_from="dam", flow="0.1 m3/s"),
        hs.Demand(name="farms", taken_from="weir", flow="1 m3/s", priority=2),
    ]
    flows = days(up=DRY_YEAR_FIRST, side=20 * 0.8 ** np.arange(730))
    assert not months_short(hs.simulate(dam_and_weir(demands, "2 day", "side"), flows)).any()


WET_AND_DRY = np.tile(np.repeat([1.0, 0.0], 6), 6)


@pytest.mark.parametrize("delay", ["0 day", "60 day"])
def test_a_joint_target_leaves_a_minimum_flow_its_water(delay):
    """The large plant can give 95 MW by itself, so the small pool need never run dry for it."""
    small = dam(100, head=20, minimum_flow="10 Mm3")
    nodes = [
        hs.Node(name="small", reservoir=small, inflow="a", flows_to="big", travel_time=delay),
        hs.Node(name="big", reservoir=dam(3000, upper_curve="2500 Mm3"), inflow="b"),
    ]
    flows = record(np.outer(WET_AND_DRY, [50, 500]), sites=["a", "b"])
    alone = hs.System(
        nodes=[nodes[0], nodes[1].replace(reservoir=nodes[1].reservoir.operated(target="95 MW"))]
    )
    joint = hs.System(nodes=nodes, operation={"target": "95 MW"})
    for scheme in (alone, joint):
        run = hs.simulate(scheme, flows)
        assert not run.failed.any() and not months_short(run).any()
    assert hs.firm_power(joint, flows) >= 95


def test_a_store_with_no_target_serves_the_plant_below():
    """Six dry months at 10 MW need 176 Mm3 of the 1,000."""
    nodes = [
        hs.Node(name="store", reservoir=tank(1000), inflow="flow", flows_to="plant"),
        hs.Node(name="plant", reservoir=dam(0, target="10 MW")),
    ]
    run = hs.simulate(hs.System(nodes=nodes, operation=MONTHS), record(100 * WET_AND_DRY))
    assert not run.failed.any()
    assert run.to_frame("store").storage.min() == approx(1000 - 6 * 10 / megawatts(1, 100))


def test_a_solver_that_gives_up_is_not_told_as_a_limit_on_the_release(monkeypatch):
    gave_up = SimpleNamespace(success=False, status=4, message="numerical trouble")
    monkeypatch.setattr(horizon.optimize, "milp", lambda *_, **__: gave_up)
    nodes = [
        hs.Node(name="upper", reservoir=dam(100), inflow="flow", flows_to="lower"),
        hs.Node(name="lower", reservoir=dam(100)),
    ]
    with pytest.raises(hs.HydrostochError, match=r"solver .* gave up \(numerical trouble\)"):
        hs.plan(hs.System(nodes=nodes), record(100 * WET_AND_DRY[:12]))


def for_five_days(value, otherwise, unit="m3/s"):
    """From 10 to 14 January."""
    return hs.Yearly({"01-10": value, "01-15": otherwise}, unit)


def two_days_below_a_dam(demand, links=(), promised=None, **weir):
    """The deliveries and the dam's outflow on each day of a dry January, in MW or m3/s."""
    dam = hs.Node(
        name="dam",
        reservoir=hs.Reservoir(full_storage="500 Mm3"),
        inflow="river",
        flows_to="weir",
        travel_time="2 day",
    )
    nodes = [dam, hs.Node(name="weir", reservoir=hs.Reservoir(full_storage="0 Mm3", **weir))]
    scheme = hs.System(
        nodes=nodes + [hs.Node(name="works")] * len(links),
        links=links,
        demands=[demand],
        operation={"demand": promised},
    )
    days = pd.date_range("2001-01-01", "2001-01-31")
    run = hs.simulate(scheme, hs.DailyRecord(pd.DataFrame({"river": 0.0}, days), "m3/s"))
    drawn = -np.diff(run.to_frame("dam")["storage"], prepend=500) / 0.0864
    return run.deliveries()[demand.name].tolist(), drawn.tolist()


@pytest.mark.parametrize("promised", [None, "town"])
@pytest.mark.parametrize(
    "limit",
    [for_five_days(2, 10), hs.Formula("'2 m3/s' if 10 <= day < 15 else '10 m3/s'")],
    ids=["dates", "formula"],
)
def test_water_is_sent_ahead_for_the_limit_that_will_hold_when_it_arrives(limit, promised):
    town = hs.Demand(name="town", flow="6 m3/s", taken_from="weir", limit=limit)
    got, sent = two_days_below_a_dam(town, promised=promised)
    assert got == pytest.approx([6] * 9 + [2] * 5 + [6] * 17)
    assert sent == pytest.approx([6] * 7 + [2] * 5 + [6] * 19)


def test_no_water_is_sent_ahead_for_a_rise_beyond_the_limit():
    town = hs.Demand(name="town", flow=for_five_days(9, 2), taken_from="weir", limit="4 m3/s")
    got, sent = two_days_below_a_dam(town, promised="town")
    assert got == pytest.approx([2] * 9 + [4] * 5 + [2] * 17)
    assert sent == pytest.approx([2] * 7 + [4] * 5 + [2] * 19)


@pytest.mark.parametrize("way", ["link", "formula", "plant"])
def test_water_is_sent_ahead_for_what_opens_on_the_day_that_it_arrives(way):
    asked, opens = for_five_days(6, 0), for_five_days(10, 0)
    if way == "link":
        canal = hs.Link(name="canal", taken_from="weir", flows_to="works", capacity=opens)
        demand, keys = hs.Demand(name="use", flow=asked, taken_from="works"), {"links": [canal]}
    elif way == "formula":
        canal = hs.Link(name="canal", taken_from="weir", flows_to="works", capacity="10 m3/s")
        by_formula = hs.Formula("value('opens')", {"opens": opens})
        demand = hs.Demand(name="use", flow=asked, taken_from="works")
        keys = {"links": [canal.replace(capacity=by_formula)]}
    else:
        in_service = for_five_days(100, 0, "%")
        turbines = hs.Plant(efficiency=1, head="100 m", capacity="9 MW", availability=in_service)
        demand, keys = hs.Demand(name="use", power=for_five_days(6, 0, "MW")), {"plant": turbines}
    got, _ = two_days_below_a_dam(demand, **keys)
    assert got == pytest.approx([0] * 9 + [6] * 5 + [0] * 17, abs=1e-6)
