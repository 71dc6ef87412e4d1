"""Low heads, and systems whose water is hard to bring to the target. Values are by derivation."""

import numpy as np
import pytest
from helpers import MONTH, column, record, tank

import hydrostoch as hs

MW_PER_MM3_M = 9810 * 0.9 / MONTH


def low_dam(**operation):
    """The head is 0.1 m for each Mm3 in store."""
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [0, 10]))
    plant = hs.Plant(efficiency=0.9, tailwater="0 m")
    return tank(100, head_at="end", **operation).replace(curve=curve, plant=plant)


def weir(capacity=0, mw_limit=None, **operation):
    plant = hs.Plant(efficiency=0.9, head="100 m", capacity=mw_limit)
    return tank(capacity, **operation).replace(plant=plant)


def mw(volume):
    """The power of a month's release at 100 m."""
    return 100 * volume * MW_PER_MM3_M


def test_a_month_that_starts_with_no_head_still_meets_its_target():
    """R (80 - R) / 10 = 120 at R = 20. Releasing all 80 would give nothing."""
    empty = low_dam().replace(initial_storage="0 Mm3")
    run = hs.simulate(empty, record([80]), 120 * MW_PER_MM3_M)
    assert run["release"][0] == pytest.approx([20])


def test_of_two_releases_that_meet_the_target_the_lesser_is_made():
    """R (90 - R) / 10 = 85. So does R = 85, at the 1 m of dead storage, robbing the withdrawal."""
    reservoir = low_dam(withdrawal="10 Mm3", priority=["target", "withdrawal"])
    reservoir = reservoir.replace(dead_storage="10 Mm3", initial_storage="dead")
    run = hs.simulate(reservoir, record([90]), 85 * MW_PER_MM3_M)
    assert run["release"][0] == pytest.approx([45 - np.sqrt(45**2 - 850)])


def test_a_flat_foot_of_the_curve_does_not_attract_a_large_release():
    """R (22 - 0.4 R) = 160 on the slope. R = 80 at the foot's 2 m gives the same."""
    curve = hs.StorageCurve(storage=column("Mm3", [0, 50, 100]), level=column("m", [2, 2, 22]))
    reservoir = low_dam().replace(curve=curve, initial_storage="10 Mm3")
    run = hs.simulate(reservoir, record([90]), 160 * MW_PER_MM3_M)
    assert run["release"][0] == pytest.approx([(22 - np.sqrt(22**2 - 256)) / 0.8])


def test_surplus_is_not_passed_at_the_cost_of_the_target():
    """R (100 - R) / 10 is greatest, 250, at R = 50. At the upper curve it is only 90."""
    run = hs.simulate(low_dam(upper_curve="10 Mm3"), record([0]), 160 * MW_PER_MM3_M)
    assert not run.failed.any()
    assert run["power"][0] == pytest.approx([250 * MW_PER_MM3_M])


def test_a_flood_does_not_choke_a_run_of_river_plant():
    """Q (30 - Q^2 / 1000) is greatest at Q = 100, where the head is 20 m."""
    plant = hs.Plant(efficiency=0.9, head="30 m", head_loss="0.1 m", head_loss_at="10 m3/s")
    run = hs.simulate(tank(0).replace(plant=plant), record([150, 400], "m3/s"))
    assert run["power"][0] == pytest.approx([9810 * 0.9 * 100 * 20 / 1e6] * 2)


def test_a_joint_target_is_met_short_of_the_peak():
    nodes = [hs.Node(name=name, reservoir=low_dam(), inflow="flow") for name in "ab"]
    run = hs.simulate(hs.System(nodes=nodes), record([0]), 2 * 160 * MW_PER_MM3_M)
    assert run.to_frame("a")["release"].tolist() == pytest.approx([20])


def fed(below, step="month", store=None, **link):
    """Storage without a plant, above a plant with a local inflow."""
    upper = hs.Node(name="a", reservoir=store or tank(100), inflow="a", flows_to="b", **link)
    return hs.System(nodes=[upper, hs.Node(name="b", reservoir=below, inflow="b")], step=step)


def local(*flows):
    return record([[0, flow] for flow in flows], sites=["a", "b"])


def test_storage_above_is_used_once_the_pool_below_is_empty():
    curve = hs.StorageCurve(storage=column("Mm3", [0, 500]), level=column("m", [99, 149]))
    below = tank(500, head_at="start").replace(
        curve=curve, initial_storage="10 Mm3", plant=hs.Plant(efficiency=0.9, tailwater="0 m")
    )
    assert not hs.simulate(fed(below), local(0), mw(30)).failed.any()
    run = hs.simulate(fed(below).replace(sharing="space"), local(0), mw(30))
    assert not run.failed.any()
    assert run.to_frame("a")["release"].tolist() == pytest.approx([20])


@pytest.mark.parametrize("target", [30, 50])
def test_no_more_is_sent_than_a_plant_at_its_limit_can_use(target):
    run = hs.simulate(fed(weir(mw_limit=f"{mw(30)} MW")), local(20, 25), mw(target))
    assert run.to_frame("a")["release"].tolist() == pytest.approx([10, 5])
    assert run.failed.all() == (target > 30)


def test_storage_above_covers_the_withdrawal_and_head_loss_below():
    below = weir(mw_limit=f"{mw(10)} MW", withdrawal="40 Mm3")
    below = below.replace(plant=below.plant.replace(head_loss="20 m"))
    run = hs.simulate(fed(below), local(0), mw(10))
    assert run.to_frame("a")["release"].tolist() == pytest.approx([40 + 10 / 0.8])


def test_distant_storage_serves_a_power_target():
    below, store = (r.operated(month_length=None) for r in (weir(), tank(100)))
    system = fed(below, "day", store, travel_time="2 day")
    run = hs.simulate(system, local(0), 9810 * 0.9 * 100 * 10 / 1e6)
    assert run.to_frame("a")["release"].to_numpy() == pytest.approx(0.864)
    assert not run.failed.any()


def test_near_storage_covers_for_water_that_is_on_its_way():
    store, link = hs.Reservoir(full_storage="100 Mm3"), {"inflow": "flow", "flows_to": "town"}
    nodes = [
        hs.Node(name="far", reservoir=store, travel_time="2 day", **link),
        hs.Node(name="near", reservoir=store, **link),
        hs.Node(name="town", reservoir=hs.Reservoir(full_storage="0 Mm3")),
    ]
    run = hs.simulate(hs.System(nodes=nodes, step="day"), record([0]), target="10 m3/s")
    assert run["outflow"][0] == pytest.approx(0.864)
    assert not run.failed.any()
