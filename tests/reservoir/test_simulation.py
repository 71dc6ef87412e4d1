"""Cases small enough to work by hand, and the R package `reservoir` 1.1.5."""

import numpy as np
import pytest
from helpers import MONTH, column, record, tank

import hydrostoch as hs

MW_PER_MM3 = 9810 * 0.9 * 100 / MONTH  # at 100 m and 90%, in a 30-day month


def dam(plant=(), **operation):
    return hs.Reservoir(
        full_storage="100 Mm3",
        plant=hs.Plant(efficiency=0.9, head="100 m", **dict(plant)),
        operation=hs.Operation(month_length="30 day", **operation),
    )


@pytest.mark.parametrize(
    ("capacity", "draft", "expected"),
    [
        (3000, 400, [0.66667, 0.91111, 0.93869, 0.375, 0.58912]),
        (9000, 480, [0.86667, 0.97222, 0.97708, 0.400, 0.83028]),
    ],
)
def test_reliability_matches_r(rihand, capacity, draft, expected):
    got = hs.simulate(tank(capacity), rihand.record, target=f"{draft} Mm3").performance()
    names = [f"{kind}_reliability" for kind in ("annual", "time", "volumetric")]
    assert list(got[[*names, "resilience", "vulnerability"]]) == pytest.approx(expected, abs=1e-5)


def test_without_failure_resilience_and_vulnerability_are_undefined():
    got = hs.simulate(tank(10), record([5] * 12), target="5 Mm3").performance()
    assert got.time_reliability == 1
    assert np.isnan(got.resilience)
    assert np.isnan(got.vulnerability)


@pytest.mark.parametrize(
    ("shortage", "releases"), [("partial", [6, 4, 3]), ("shutdown", [6, 0, 6])]
)
def test_shortage(shortage, releases):
    run = hs.simulate(tank(10, shortage=shortage), record([0, 0, 3]), target="6 Mm3")
    assert run["release"][0] == pytest.approx(releases)


def test_monthly_target_follows_the_calendar_from_the_start_month():
    target = hs.Monthly(unit="Mm3", monthly=range(1, 13))
    run = hs.simulate(tank(10, start_month="Nov"), record([20] * 8, start="2001-07"), target=target)
    assert str(run.index[0]) == "2001-11"
    assert run["release"][0] == pytest.approx([11, 12, 1, 2])


def test_rates_become_volumes_by_calendar_days():
    reservoir = hs.Reservoir(full_storage="1 Mm3")
    run = hs.simulate(reservoir, record([1, 1, 1], "m3/s", "2000-01"), target="1 m3/s")
    assert run["inflow"][0] == pytest.approx(np.array([31, 29, 31]) * 0.0864)


def test_firm_secondary_and_spill_energy():
    """100 Mm3 a month into a full pool: 40 serve the target, 30 more fit the plant, 30 spill."""
    reservoir = dam({"capacity": f"{70 * MW_PER_MM3} MW"}, secondary=True)
    got = hs.simulate(reservoir, record([100] * 12), 40 * MW_PER_MM3).performance()
    gwh = MW_PER_MM3 * 720 * 12 / 1000
    assert got.firm_energy == pytest.approx(40 * gwh)
    assert got.secondary_energy == pytest.approx(30 * gwh)
    assert got.spill_energy == pytest.approx(30 * gwh)
    assert got.mean_spill == pytest.approx(360)


def test_turbine_and_generator_limits_cap_firm_power():
    flows = record([500] * 12)
    assert hs.firm_power(dam({"capacity": "20 MW"}), flows) == 20
    limited = hs.firm_power(dam({"max_discharge": "10 m3/s"}), flows)
    assert limited == pytest.approx(9810 * 0.9 * 100 * 10 / 1e6, rel=1e-5)


def test_run_of_river_follows_the_flow():
    weir = dam({"max_discharge": f"{30e6 / MONTH} m3/s"}).replace(full_storage="0 Mm3")
    flows = record([10, 50, 20])
    assert hs.simulate(weir, flows)["power"][0] == pytest.approx(
        np.array([10, 30, 20]) * MW_PER_MM3
    )
    assert hs.firm_power(weir, flows) == pytest.approx(10 * MW_PER_MM3, rel=1e-5)


def test_evaporation_goes_on_below_dead_storage_and_under_the_table():
    """Under the table the area is S/10 km2, so 1 m on the mean area leaves 0.95/1.05 of S."""
    curve = hs.StorageCurve(storage=column("Mm3", [10, 20]), area=column("km2", [1, 2]))
    pond = tank(20).replace(curve=curve, initial_storage="8 Mm3", evaporation="1 m")
    run = hs.simulate(pond, record([0, -100]), target="1 Mm3")
    assert run["storage"][0] == pytest.approx([8 * 0.95 / 1.05, 0])
    assert run["release"].sum() == 0


def test_a_gap_is_refused_with_the_options():
    with pytest.raises(
        hs.HydrostochError, match=r"2001-02 to 2001-03.*longest.*2001-04 to 2001-05"
    ):
        hs.simulate(tank(10), record([1, np.nan, np.nan, 1, 1]), target="1 Mm3")


@pytest.mark.parametrize("target", [-1, np.nan, np.inf, "85"])
def test_bad_targets_are_refused(rihand, target):
    with pytest.raises(hs.HydrostochError, match="target_mw"):
        hs.simulate(rihand.reservoir, rihand.record, target)
