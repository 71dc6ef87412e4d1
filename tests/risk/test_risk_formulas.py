"""What is read from many traces, on ensembles whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import box, dam, megawatts, record, seasonal_river, tank
from pytest import approx

import hydrostoch as hs
from hydrostoch.reservoir.analysis.simulating.marks import level_at, named_marks, own_marks
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.risk import execution, follow_up
from hydrostoch.risk.capacity import capacities_of
from hydrostoch.summary import rounded_down

MW_PER_MM3 = megawatts(1, 100)


@pytest.fixture(scope="module")
def years():
    """Each year of each trace has a steady flow."""
    return np.random.default_rng(0).uniform(10, 30, (200, 30))


@pytest.fixture(scope="module")
def on_the_river(years):
    plant = dam(
        0, {"capacity": f"{40 * MW_PER_MM3} MW"}, target=f"{12 * MW_PER_MM3} MW", price="50 USD/MWh"
    )
    return hs.monte_carlo(hs.Ensemble(years.repeat(12, axis=1), "Mm3"), plant)


def test_without_storage_a_promise_is_a_quantile_of_the_least_flows(years, on_the_river):
    for span, (promise, *_) in on_the_river.more.details.promise.by_span.items():
        least = np.sort(years[:, : int(span)].min(axis=1))
        assert promise == approx(least[10] * MW_PER_MM3, rel=2e-4)
    assert list(on_the_river.more.details.promise.by_span) == [10, 25, 30]
    assert on_the_river.firm_share() == approx(least[10] / 12, rel=2e-4)
    assert on_the_river.more.details.promise.plain_promise[0] == approx(
        least[10] * MW_PER_MM3, rel=2e-4
    )
    assert on_the_river.failure_by_month()["value"].tolist() == approx([(years < 12).mean()] * 12)


def test_shorter_spans_are_searched_until_the_rest_cannot_matter(years):
    """The weakest traces are weak only late, so the first search finds none of the early droughts."""
    years = years.copy()
    years[:100, -1], years[:100, :-1] = 1, 40
    risk = hs.monte_carlo(hs.Ensemble(years.repeat(12, axis=1), "Mm3"), tank(0, target="5 Mm3"))
    assert risk.more.details.promise.by_span[10][0] == approx(
        np.sort(years[:, :10].min(axis=1))[10], rel=2e-4
    )


def test_the_curve_of_time_reliability_is_the_flow_duration_curve(years, on_the_river):
    curve = follow_up._time_reliability_curve(on_the_river.constant, on_the_river.sample)
    flows, met = curve.index.to_numpy() / MW_PER_MM3, curve["value"].to_numpy()
    assert met == approx([(years >= flow).mean() for flow in flows], abs=1e-3)
    assert flows[0] == approx(years.min(), rel=2e-4)
    strides = np.where((met > 0.89) & (met < 0.997), 1, 3)[:-1]
    assert np.diff(flows) == approx(strides * years.mean() / 80, rel=1e-3)
    assert curve["high"].iloc[-1] < 0.78 <= curve["high"].iloc[-2]


def test_annual_energy_and_revenue_are_quantiles_of_years_and_decades(years, on_the_river):
    table = on_the_river.more.operating.annual_energy((0.9,))
    energy = years * 12 * 0.72 * MW_PER_MM3
    year, decade = np.quantile(energy, 0.1), np.quantile(energy.reshape(-1, 10).mean(axis=1), 0.1)
    found = table.iloc[0]
    assert found.filter(like="energy").tolist() == approx([year, decade])
    assert found.filter(like="revenue").tolist() == approx([5e4 * year, 5e4 * decade])
    assert found.filter(like="capacity").iloc[0] == approx(np.quantile(years, 0.1) / 0.4, rel=1e-6)


def capacities(scheme, flows):
    months = hs.monte_carlo(hs.Ensemble(np.array([flows] * 2, float), "Mm3"), scheme).more.operating
    return capacities_of(months.network, months.ends, months.lowest, months.powers)[0] / 1e6


def test_capacity_is_at_the_months_lowest_head_and_an_empty_pool_gives_what_it_generated():
    reservoir = box(100, "60 Mm3", {"max_discharge": f"{80 / 2.592} m3/s"})
    found = capacities(reservoir, [0, 80, 0, 10] + [200] * 8)
    assert found[[0, 1, 3]] == approx(megawatts(np.r_[80, 80, 10], np.r_[54, 54, 50]))


def test_a_plant_draws_on_both_lakes_above_it_as_far_as_their_outlets_allow():
    nodes = [
        hs.Node(name=name, reservoir=tank(100, max_release=most), inflow="flow", flows_to="plant")
        for name, most in (("a", "10 Mm3"), ("b", "25 Mm3"))
    ]
    plant = hs.Node(name="plant", reservoir=dam(0, {"max_discharge": f"{80 / 2.592} m3/s"}))
    system = hs.System(
        nodes=[*nodes, plant], operation={"target": "1 MW", "month_length": "30 day"}
    )
    assert capacities(system, [5] * 12) == approx(35 * MW_PER_MM3)


def test_an_outlooks_paths_are_in_the_users_units():
    paths = hs.Ensemble(np.full((4, 2), 10.0), "Mm3")
    ahead = hs.outlook(dam(), paths, "50 Mm3", target=f"{30 * MW_PER_MM3} MW").paths
    assert ahead["storage"][0] == approx([30, 10])
    assert (ahead["power"][0], ahead["energy"][0]) == (
        approx(30 * MW_PER_MM3),
        approx(21.6 * MW_PER_MM3),
    )
    town = tank(100, demand="town").replace(demands=[hs.Demand(name="town", flow="40 Mm3")])
    assert hs.outlook(town, paths, "50 Mm3").paths["release"][0] == approx([40, 30])


def test_without_storage_a_promise_scales_with_the_mean():
    model = hs.fit(record(seasonal_river(20)), "thomas-fiering-log")
    risk = hs.monte_carlo(
        model, tank(0, target="5 Mm3"), traces=2100, years=1, seed=1, confidence=0.8
    )
    table = hs.stress_test(risk, [0.8, 1], [1]).to_frame()
    assert table.iloc[0].tolist() == approx(risk.firm_yield(0.8) * np.array([0.8, 1]), rel=3e-4)


def test_the_chances_of_a_level_by_months_years_and_futures():
    """One trace of two draws 60 Mm3 in the first half of its second year, and then refills."""
    flows = np.full((2, 24), 10.0)
    flows[0, 12:19] = 0, 0, 0, 0, 0, 0, 99
    risk = hs.monte_carlo(hs.Ensemble(flows, "Mm3"), box(100, "10 Mm3"))
    table = risk.more.operating.chances_below(named_marks(risk.reservoir, "106.5 m"))
    assert table.filter(like="%").iloc[0].tolist() == approx([100 * 3 / 48, 25, 50])
    assert table["level"].iloc[0] == approx(106.5)


def test_dependable_capacity_is_a_low_quantile_of_each_month(years, on_the_river):
    table = on_the_river.more.operating.dependable_capacity(0.9)
    assert table.to_numpy() == approx(np.quantile(years, 0.1) * MW_PER_MM3)


def test_an_outlook_says_how_often_the_target_breaks_the_end_limit():
    """From 50, a target of 10 leaves 30 to 48 after two months of 0 to 9: half are under 40."""
    paths = hs.Ensemble(np.repeat(np.arange(10.0), 2).reshape(10, 2), "Mm3")
    first, second = (
        hs.outlook(box(100, "10 Mm3"), paths, "105 m", end_storage="104 m").summary().text[:2]
    )
    assert "ending with at least 40.00 Mm3 (104 m)" in first
    assert "a 50% chance of ending under that limit" in second


def test_a_share_and_its_amount_agree_and_the_constant_yield_is_given_too():
    """The flow is 95.5. That is 11.94% of the target's peak of 800."""
    target = hs.Monthly(unit="Mm3", monthly=[400, 800] * 6)
    assert Pattern.of(target).say(0.1194, 2, rounded_down).startswith("11% of the target (88.0 Mm3")
    model = hs.fit(record(np.full(120, 95.5)), "thomas-fiering")
    risk = hs.monte_carlo(model, tank(0, target=target), traces=200, years=1, seed=1)
    assert "On the record alone it is 95.5 Mm3/month." in " ".join(risk.summary().text)


def test_a_plant_without_storage_that_can_promise_nothing_opens_with_its_energy():
    flows = np.full((20, 12), 10.0)
    flows[:4, 5] = 0
    risk = hs.monte_carlo(hs.Ensemble(flows, "Mm3"), dam(0, target="1 MW"))
    assert risk.summary().text[0].startswith("At the target, a year's energy")


def test_shares_and_promises_are_in_the_targets_own_terms():
    flows = hs.Ensemble(np.full((20, 12), 10.0), "Mm3")
    in_kw = hs.monte_carlo(flows, dam(0, target="900 kW"))
    assert in_kw.firm_power() == approx(10 * MW_PER_MM3, rel=2e-4)
    assert hs.outlook(tank(0, target="4 Mm3"), flows).firm_share() == approx(2.5, rel=1e-4)
    seasonal = hs.sweep(flows, tank(0), targets=[hs.Monthly(unit="Mm3", monthly=[2, 4] * 6)])
    assert seasonal.to_frame()[["promise", "firm_share"]].iloc[0].tolist() == approx(
        [10, 2.5], rel=2e-4
    )


def test_a_plant_that_limits_gives_its_capacity_in_every_share_of_the_months():
    flows = hs.Ensemble(np.full((20, 12), 10.0), "Mm3")
    risk = hs.monte_carlo(flows, dam(0, {"capacity": "2 MW"}, target="1 MW"))
    assert risk.summary().tables["power_by_time_reliability"].frame["value"].tolist() == approx(
        [2] * 4
    )


def test_a_pool_that_is_held_at_a_mark_has_come_down_to_it():
    """A power pool at 30 Mm3, which a target of 20 MW reaches in the first month and stays at."""
    reservoir = box(100, "20 MW", {"min_level": "103 m", "max_discharge": "99 m3/s"})
    flows = np.zeros((2, 12))
    flows[1] = 500
    months = hs.monte_carlo(hs.Ensemble(flows, "Mm3"), reservoir).more.operating
    chances = months.chances_below(own_marks(reservoir))["of months [%]"]
    assert chances.to_dict() == {"full": 50, "minimum power pool": 50, "dead storage": 0}
    found = capacities_of(months.network, months.ends, months.lowest, months.powers)[0]
    assert found == approx([1e6 * megawatts(70, 56.5), *[0] * 11], rel=1e-5, abs=1)
    feet = box().replace(
        curve=box().curve.replace(level=hs.Column(unit="ft", values=[100, 200])), plant=None
    )
    assert level_at(feet, 500e6) == approx(150)


def test_the_length_of_a_run_is_foretold_from_its_pace(monkeypatch):
    """100 traces in 10 s, after the first block: 72,000 more take two hours."""
    clock, said = iter([500.0, 510]), []
    monkeypatch.setattr(execution, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(execution, "warn_of_long_run", said.append)
    pace = execution._Pace(72_150, False, True)
    pace.note(50)
    pace.note(150)
    assert "about 2.0 hours" in said[0]
    totals = execution._Totals(3)
    for _ in range(2):
        totals.add(execution.Block(*np.ones((4, 2))))
    assert totals.done == 3


def test_each_generators_promise_is_its_own_low_quantile():
    model = hs.fit(record(seasonal_river(10)), "thomas-fiering-log")
    keys = {"traces": 40, "years": 1, "seed": 1, "parameter_uncertainty": False}
    table = hs.compare_generators(hs.monte_carlo(model, tank(0, target="5 Mm3"), **keys)).to_frame()
    least = hs.fit(model.record, "kirsch").generate(40, 1, 1).values.min(axis=(1, 2))
    assert table.loc["kirsch", ["promise", "traces"]].tolist() == approx(
        [np.sort(least)[2], 40], rel=2e-4
    )
