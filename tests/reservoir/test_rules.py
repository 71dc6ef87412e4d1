import numpy as np
import pandas as pd
import pytest
from helpers import MONTH, column, record, seasonal_river, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from slow_reservoir import described, random_case, random_rules

import hydrostoch as hs

MW_PER_MM3 = 9810 * 0.9 * 100 / MONTH


def dam(**operation):
    plant = hs.Plant(efficiency=0.9, head="100 m", max_discharge=f"{30e6 / MONTH} m3/s")
    return tank(100, **operation).replace(plant=plant)


def test_above_the_upper_curve_water_passes_the_turbines_before_it_spills():
    reservoir = dam(upper_curve="60 Mm3").replace(initial_storage="60 Mm3")
    run = hs.simulate(reservoir, record([25, 50, 80, 0, 0]), 10 * MW_PER_MM3)
    assert run["release"][0] == pytest.approx([25, 30, 30, 30, 10])
    assert run["storage"][0] == pytest.approx([60, 80, 100, 70, 60])
    assert run["spill"][0] == pytest.approx([0, 0, 30, 0, 0])


def test_the_lower_curve_stops_the_target_but_not_the_minimum_flow():
    reservoir = tank(100, lower_curve="70 Mm3", minimum_flow="5 Mm3")
    run = hs.simulate(reservoir, record([0, 0, 0]), target="15 Mm3")
    assert run["release"][0] == pytest.approx([15, 5, 0])
    assert run["storage"][0] == pytest.approx([80, 70, 65])


def test_a_minimum_flow_that_the_target_leaves_dry_is_warned_of():
    """20 a month empty 40 in two months of four. With a lower curve of 20, the river gets its 5."""
    flows, dam = record([0] * 4), tank(40, minimum_flow="5 Mm3")
    (warning,) = hs.simulate(dam, flows, target="15 Mm3").warnings
    assert "minimum flow is missed in 50% of the months" in warning
    assert not hs.simulate(dam.operated(lower_curve="20 Mm3"), flows, target="15 Mm3").warnings


def test_hedging_cuts_the_target_below_the_trigger_and_counts_as_failure():
    reservoir = tank(100, hedging=hs.Hedging(trigger="70 Mm3", factor=0.5))
    run = hs.simulate(reservoir, record([0] * 4), target="20 Mm3")
    assert run["release"][0] == pytest.approx([20, 20, 10, 10])
    assert run.performance().time_reliability == 0.5


@pytest.mark.parametrize(
    ("priority", "served"),
    [
        (("minimum_flow", "withdrawal", "target"), [4, 5, 1]),
        (("target", "minimum_flow", "withdrawal"), [4, 0, 6]),
        (("withdrawal", "target", "minimum_flow"), [0, 5, 5]),
    ],
)
def test_uses_are_served_in_order_each_with_its_reliability(priority, served):
    reservoir = tank(10, minimum_flow="4 Mm3", withdrawal="5 Mm3", priority=priority)
    run = hs.simulate(reservoir, record([0]), target="6 Mm3")
    assert list(run.to_frame().iloc[0][["outlet", "withdrawal", "release"]]) == pytest.approx(
        served
    )
    measures, each = run.performance(), run.summary().tables["demands"].frame["time_reliability"]
    got = [*measures[["minimum_flow_reliability", "withdrawal_reliability"]], each["target"]]
    assert got == [amount == full for amount, full in zip(served, (4, 5, 6), strict=True)]
    assert measures["time_reliability"] == 0  # 10 Mm3 cannot meet all three


@pytest.mark.parametrize(("capacity", "flows"), [(10, (10, 2)), (20, (12, 0))])
def test_the_minimum_flow_passes_the_turbines_as_far_as_they_can_take_it(capacity, flows):
    reservoir = dam(minimum_flow="12 Mm3")
    plant = reservoir.plant.replace(capacity=f"{capacity * MW_PER_MM3} MW")
    run = hs.simulate(reservoir.replace(plant=plant), record([0]), 10 * MW_PER_MM3)
    assert (run["release"][0, 0], run["outlet"][0, 0]) == pytest.approx(flows)


def test_seepage():
    leaky = tank(100).replace(seepage=f"{2e6 / MONTH} m3/s", seepage_share=0.1)
    run = hs.simulate(leaky, record([0]), target="0 Mm3")
    assert run["storage"][0, 0] == pytest.approx((100 * 0.95 - 2) / 1.05)


def test_seepage_and_evaporation_are_scaled_to_a_short_step():
    """Each of January's days loses 1/31 of the month's share, and of its depth over 10 km2."""
    curve = hs.StorageCurve(
        storage=column("Mm3", [1, 100]), area=column("km2", [10, 10]), level=column("m", [0, 9])
    )
    leaky = hs.Reservoir(
        full_storage="100 Mm3",
        curve=curve,
        seepage="1 m3/s",
        seepage_share=0.1,
        evaporation="310 mm",
    )
    system = hs.System(nodes=[hs.Node(name="a", reservoir=leaky)], step="day")
    storage, half = 100, 0.1 / 31 / 2
    for _ in range(31):
        storage = (storage * (1 - half) - 0.0864 - 0.1) / (1 + half)
    assert hs.simulate(system, record([0]), target="0 m3/s")["storage"][0, -1] == pytest.approx(
        storage
    )


def test_tailwater_follows_the_outlets_flow_too():
    """The river carries the minimum flow of 50 m3/s, whatever the turbines take: 5 m of tailwater."""
    rating = hs.TailwaterCurve(discharge=column("m3/s", [0, 100]), level=column("m", [0, 10]))
    plant = hs.Plant(efficiency=0.9, tailwater=rating, max_discharge="10 m3/s")
    reservoir = tank(1000, minimum_flow="50 m3/s").replace(level="100 m", plant=plant)
    run = hs.simulate(reservoir, record([0]), 9810 * 0.9 * 95 * 10 / 1e6)
    assert run["head"][0, 0] == pytest.approx(95)
    assert run["release"][0, 0] == pytest.approx(10 * MONTH / 1e6)


@given(st.integers(0, 10**9))
@settings(max_examples=80)
def test_rules_conserve_water_and_firm_power_stays_exact(seed):
    case = random_case(seed)
    case.initial = case.full
    reservoir = described(case, **random_rules(case, seed)).replace(seepage="0.4 m3/s")
    flows = record(case.inflow)
    run = hs.simulate(reservoir, flows).to_frame()
    out = run.filter(["evaporation", "seepage", "withdrawal", "release", "outlet", "spill"]).sum(
        axis=1
    )
    assert (
        np.abs(run.inflow - out - np.diff(run.storage, prepend=case.full)).max() < 1e-9 * case.full
    )
    firm = hs.firm_power(reservoir, flows)
    assert not hs.simulate(reservoir, flows, firm).failed.any()
    assert hs.simulate(reservoir, flows, max(firm * 1.001, 1e-6)).failed.any()


def test_inflow_is_worked_back_from_levels_and_releases(rihand):
    reservoir = rihand.reservoir.replace(seepage="2 m3/s")
    run = hs.simulate(reservoir, rihand.record).to_frame()
    inflow = hs.infer_inflow(
        reservoir, run["level"], "ft", hs.FlowRecord(run[["release", "spill"]], "MAF")
    )
    assert inflow.gaps() == ["1945-10"]
    np.testing.assert_allclose(inflow.to_frame("cusec")[1:], rihand.record.values[5:], rtol=1e-7)


def test_derived_curves_carry_their_design_years():
    reservoir = tank(800).replace(dead_storage="50 Mm3")
    curves = hs.derive_rule_curves(
        reservoir, record(seasonal_river()), 10, least="80 Mm3", greatest="190 Mm3"
    )
    table = curves.to_frame()
    totals = seasonal_river().reshape(-1, 12).sum(axis=1)
    assert table["dry inflow"].sum() == pytest.approx(np.quantile(totals, 0.1), rel=0.06)
    for curve, inflow, draft in (("lower", "dry inflow", 80), ("upper", "wet inflow", 190)):
        tightest = table[curve].argmax() if curve == "lower" else table[curve].argmin()
        start = reservoir.replace(initial_storage=f"{table[curve].iloc[tightest]} Mm3")
        run = hs.simulate(
            start, record(np.roll(table[inflow], -tightest - 1)), target=f"{draft} Mm3"
        )
        if curve == "lower":  # it just holds: no failure, and nothing to spare
            assert not run.failed.any()
            assert run["storage"].min() == pytest.approx(50)
        else:
            assert run["spill"].sum() == pytest.approx(0, abs=1e-6)
            assert run["storage"].max() == pytest.approx(800)
    assert curves.applied().pool("upper_curve") == pytest.approx(table["upper"] * 1e6)


def test_curves_that_cannot_exist_say_why(rihand):
    with pytest.raises(hs.InfeasibleError, match="dry year brings"):
        hs.derive_rule_curves(rihand.reservoir, rihand.record, 20)


def test_a_polynomial_fit_gives_a_usable_curve(rihand):
    table = rihand.reservoir.curve
    fit = hs.fit_curve(table.storage, table.level, 7)
    expected = np.polyval(
        np.polyfit(table.storage.values, table.level.values, 7), table.storage.values
    )
    np.testing.assert_allclose(fit(table.storage.values), expected, atol=1e-6)
    assert fit.to_frame()["rmse"].is_monotonic_decreasing
    storage, level = fit.columns()
    smooth = hs.StorageCurve(
        storage=storage, level=level, area=hs.fit_curve(table.storage, table.area).columns()[1]
    )
    assert hs.firm_power(rihand.reservoir.replace(curve=smooth), rihand.record) == pytest.approx(
        80.9, abs=0.1
    )


def test_a_fit_that_turns_back_warns_and_is_refused_as_a_curve():
    with pytest.warns(hs.HydrostochWarning, match="not monotonic"):
        fit = hs.fit_curve(column("Mm3", [0, 1, 2, 3, 4]), column("m", [0, 9, 10, 10.1, 10.2]), 2)
    with pytest.raises(hs.HydrostochError, match="level: the polynomial turns down"):
        hs.StorageCurve(**dict(zip(("storage", "level"), fit.columns(), strict=True)))


def test_a_hill_chart_is_fitted_and_drives_the_plant():
    def power(h, u):
        return 0.0088 * h * u - 2e-5 * u**2 - 0.5

    heads, flows = (grid.ravel() for grid in np.meshgrid([28, 32, 36], [100, 170, 240]))
    turbine = hs.Turbine.fit(heads, flows, power(heads, flows), units=2)
    weir = hs.Reservoir(full_storage="0 Mm3", plant=hs.Plant(turbine=turbine, head="30 m"))
    run = hs.simulate(weir, record([400, 900, 100], "m3/s"))
    assert run["power"][0] == pytest.approx(
        [2 * power(30, 200), 2 * power(30, 240), power(30, 100)]
    )
    with pytest.raises(hs.HydrostochError, match="efficiency of 1"):
        hs.Turbine.fit(heads, flows, 1.3 * power(heads, flows))


def test_drawdown_losses_match_numerical_integration():
    ranked = hs.drawdown_policies(("20 m", "8 m"), ("50 m3/s", "100 m3/s"), "100 day").to_frame()
    t = (np.arange(10_000) + 0.5) / 10_000
    drawn = {"uniform": t, "rising": t**2, "falling": 2 * t - t**2}
    drawn |= {"first half": np.minimum(2 * t, 1), "second half": np.maximum(2 * t - 1, 0)}
    share = pd.DataFrame(drawn).mean()
    lost = 9810 * 2400e-9 * (1000 * ranked["first"].map(share) + 800 * ranked["second"].map(share))
    assert list(ranked["lost"]) == pytest.approx(list(lost))
    assert "".join(ranked.index) == "CDEBFAG"
