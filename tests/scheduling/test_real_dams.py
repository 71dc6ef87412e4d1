"""Schedules for dams with rules, power pools, outages and sediment: worked by hand."""

import numpy as np
import pytest
from helpers import box, megawatts, record, seasonal_river, tank

import hydrostoch as hs


def test_a_plan_names_the_rules_that_it_sets_aside():
    dam = box(target="5 Mm3", upper_curve="60 Mm3", bands=[{"below": "30 Mm3", "factor": 0.5}])
    aside, supply, above = hs.follow_load(dam, record([10, 10]), "0 MW").summary().warnings
    assert all(words in aside for words in ("set aside", "upper_curve", "bands"))
    assert "does not hold to the target, 5 Mm3/month" in supply
    assert "above its upper curve in 2 months, by up to 40 Mm3" in above


@pytest.mark.parametrize("in_system", [False, True])
def test_a_plan_waits_for_the_pool_to_reach_its_least_level(in_system):
    """From 30 Mm3 it holds 40, then 70, of which 20 stand above the plant's least level."""
    dam = box(target=None, plant={"min_level": "105 m"}).replace(initial_storage="30 Mm3")
    if in_system:
        dam = hs.System(nodes=[hs.Node(name="dam", reservoir=dam, inflow="flow")])
    plan = hs.follow_load(dam, record([10, 30]), "50 MW")
    assert plan.power.tolist() == pytest.approx([0, megawatts(20, 54.5)], rel=1e-4, abs=1e-9)
    assert "stops in 1 month, first in 2001-01" in plan.summary().warnings[0]


def test_only_the_capacity_in_service_shaves_the_peak():
    """The load falls evenly from 100 to 0 MW, and 10 MW of hydro is in service.

    A mean of 5 MW takes 10 off every load over 55, and holds those from 45 to 55 at 45.
    """
    thermal = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 0], cost=[0, 0, 1])
    plant = hs.Plant(efficiency=0.9, head="100 m", capacity="20 MW", availability=0.5)
    plan = hs.hydro_thermal(
        tank(100).replace(plant=plant), record([5 / megawatts(1, 100)]), thermal
    )
    assert plan.objective == pytest.approx(720 * (90**3 / 3 + 10 * 45**2) / 100, rel=1e-4)


def test_a_backtest_shows_the_water_and_not_the_sediment():
    """With no load the pool stays full, and it loses 1 Mm3 a month."""
    dam = box(target="0 MW", upper_curve="60 Mm3").replace(sediment="12 Mm3/year")
    result = hs.backtest(dam, record(seasonal_river(15)), years=1, method="climatology")
    assert result.months["storage"]["fixed plan"].tolist() == pytest.approx(99 - np.arange(12))
    assert "set aside: upper_curve" in result.summary().warnings[0]
