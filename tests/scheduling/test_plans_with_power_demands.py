"""Plans and perfect foresight beside demands for power, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PER_MM3, box, monthly, record
from pytest import approx
from small_rivers import node, plant, river, taken

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.baseline import baseline, with_foresight
from hydrostoch.reservoir.description.patterns import Pattern

ONE = 9810 * 100 * PER_MM3 / 1e6  # the MW that 1 Mm3 a month gives through 100 m
DRY = record(np.zeros(4))
EMPTY = {"store": "0 Mm3"}


def power(name, units, plants=(), priority=1):
    return hs.Demand(name=name, power=f"{units * ONE!r} MW", plants=plants, priority=priority)


def cascade(*demands, **operation):
    """A store of 100 Mm3 above two plants. Each Mm3 gives 1 unit at A, and 0.5 at B."""
    nodes = (
        node("store", 100, "A", "flow"),
        node("A", 0, "B", plant=plant(100)),
        node("B", 0, plant=plant(50)),
    )
    return river(*nodes, demands=demands, **operation)


def test_a_plan_for_revenue_meets_a_demand_in_the_cheap_months():
    """B's 5 units take 10 Mm3 a month. The other 70 go in the dearest."""
    prices = monthly("USD/MWh", 1, 9, -2, *[3] * 9)
    plan = hs.plan(cascade(power("mill", 5, "B")), DRY, prices=prices, end_storage=EMPTY)
    assert plan.to_frame("B")["release"].tolist() == approx([10, 70, 10, 10])
    assert plan.deliveries()["mill"].tolist() == approx([5 * ONE] * 4)


def test_a_load_has_what_two_demands_on_the_same_plants_leave():
    """Of 150 units, the demands have 4 x (10 + 7.5). The other 80 leave a gap of 10 in each month."""
    scheme = cascade(power("mill", 10, "B"), power("grid", 7.5, priority=2))
    plan = hs.follow_load(scheme, DRY, f"{30 * ONE} MW", end_storage=EMPTY)
    frame = plan.to_frame()[["power", "other demands", "gap"]] / ONE
    assert frame.to_numpy() == approx(np.tile([37.5, 17.5, 10], (4, 1)), rel=1e-4)
    uniform = hs.follow_load(scheme, DRY, f"{30 * ONE} MW", end_storage=EMPTY, uniform=True)
    assert uniform.facts["deficit_mw"] == approx(10 * ONE)


def test_a_promised_demand_spreads_its_deficit_after_the_others_are_met():
    """A gives 25 units a month, of which the mill has 5."""
    scheme = cascade(power("mill", 5, "A"), power("grid", 40, "A", 2))
    plan = hs.plan(scheme, DRY, end_storage=EMPTY)
    assert plan.deliveries().to_numpy() == approx(np.tile([5 * ONE, 20 * ONE], (4, 1)), rel=1e-4)
    assert plan.objective == approx(4 * 0.5**2, rel=1e-4)


def test_a_plan_for_water_meets_a_demand_for_power_first():
    scheme = cascade(power("mill", 5, "B"), taken("town", 20, "store", 2), demand="town")
    plan = hs.plan(scheme, DRY, end_storage=EMPTY)
    assert plan.deliveries().to_numpy() == approx(np.tile([15, 5 * ONE], (4, 1)), rel=1e-4)


def test_a_demand_is_met_under_a_falling_head():
    reservoir = box().replace(demands=[hs.Demand(name="mill", power="2 MW")])
    plan = hs.plan(reservoir, record([0, 0, 0, 30]), "energy", end_storage="20 Mm3")
    # Water gives more at a higher head, so all that the mill can spare waits for the last month.
    assert plan.power.tolist()[:3] == approx([2] * 3, rel=1e-5)
    assert plan.to_frame()["storage"].iloc[-1] == approx(20)


def test_a_demand_that_no_plan_can_meet_is_named():
    with pytest.raises(hs.InfeasibleError, match=r'demand "mill" fails in 2001-04: .* MW against'):
        hs.plan(cascade(power("mill", 15, "B")), DRY, "energy", end_storage=EMPTY)


def two_rivers(*demands, **operation):
    """In two droughts of four months, only A refills between them: 60 + 60 + 60 over 8."""
    wet = np.array([[99] * 4 + [0] * 4 + [99] + [0] * 4 + [99] * 3, [99] * 4 + [0] * 9 + [99] * 3])
    nodes = (node(name, 60, None, name, plant(100)) for name in "AB")
    return river(*nodes, demands=demands, **operation), record(wet.T, sites=["A", "B"])


@pytest.mark.parametrize(
    ("demands", "one", "expected"),
    [
        ([power("grid", 1)], f"{ONE} MW", 22.5),
        ([power("grid", 1, "A")], f"{ONE} MW", 15),
        # The mill has 2 of B's units in nine months.
        ([power("mill", 2, "B"), power("grid", 1, priority=2)], f"{ONE} MW", (180 - 18) / 8),
        ([power("mill", 2, "B"), taken("town", 1, ["A", "B"], 2)], "1 Mm3", (180 - 18) / 8),
    ],
)
def test_foresight_bounds_the_last_demand_and_keeps_the_others(demands, one, expected):
    past = baseline(*two_rivers(*demands), Pattern.of(one))
    size = ONE if "MW" in one else 1
    assert with_foresight(replace(past, firm=0.9 * past.firm)) == approx(expected * size, rel=1e-5)
