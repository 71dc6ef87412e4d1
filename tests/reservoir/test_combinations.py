"""A real dam's keys, taken through the other analyses: worked by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import box, column, dated, record, seasonal_river, tank

import hydrostoch as hs


def warnings_of(result):
    return " ".join(result.summary().warnings)


def coming(value):
    """Paths through 2001 that all bring `value` Mm3 a month."""
    paths = hs.forecast(record(seasonal_river(20), start="1981-01")).paths(20, 1)
    return paths.with_values(np.full_like(paths.values, value))


@pytest.mark.parametrize("unit", ["Mm3/month", "Mm3 per month"])
@pytest.mark.parametrize(("freq", "count"), [("D", 365), ("M", 12), ("Y", 1)])
def test_a_unit_that_names_the_month_is_not_summed_or_shared_out(freq, count, unit):
    series = dated([10.0] * count, unit, freq=freq)
    run = hs.simulate(tank(500, target=series), record([0] * 12))
    assert run["release"][0] == pytest.approx([10] * 12)
    score = hs.compare(run, hs.Observed(release=series)).scores().loc["release"]
    assert (score["observed mean"], score["simulated mean"]) == pytest.approx((10, 10))


def test_an_outlook_states_the_peak_of_its_own_months():
    """2001 asks for 6 x 5 + 6 x 10 = 90, so 180 in store carries twice that."""
    plan = tank(180, target=dated([5, 10] * 6 + [100] * 12))
    summary = hs.outlook(plan, coming(0)).summary()
    assert summary.facts["firm_share"] == pytest.approx(2, rel=1e-4)
    assert summary.tables["commitments"].frame.iloc[0, 0] == pytest.approx(20, rel=1e-4)


def test_monthly_means_stand_in_only_for_the_months_that_a_series_lacks():
    series = dated([2] * 12 + [8] * 6, start="2000-01", on_traces="monthly means")
    outlook = hs.outlook(tank(180, target=series), coming(0))
    assert outlook.paths["release"][0] == pytest.approx([8] * 6 + [2] * 6)
    assert "6 months that it lacks, from 2001-07" in warnings_of(outlook)


def test_an_outlook_says_that_it_judges_the_bands_afresh():
    bands = {"bands": [{"below": "50 Mm3", "factor": 0.5}], "bands_month": "April"}
    assert "Until April" in warnings_of(hs.outlook(tank(180, target="5 Mm3", **bands), coming(0)))


def test_a_promise_is_stated_at_the_peak_that_the_traces_meet():
    """The monthly means of 10 and 30 are 20."""
    plan = tank(500, target=dated([10] * 12 + [30] * 12, on_traces="monthly means"))
    model = hs.fit(record(seasonal_river(20)))
    row = hs.sweep(model, plan, [], ["500 Mm3"], traces=20, years=3, seed=1).to_frame().iloc[0]
    assert row["promise"] == pytest.approx(20 * row["firm_share"])


@pytest.mark.parametrize(
    ("meaning", "need", "peak"), [("horizon", 120, 10), ("monthly means", 240, 20)]
)
def test_beside_traces_the_record_is_sized_for_the_same_demand(meaning, need, peak):
    plan = tank(480, target=dated([10] * 12 + [30] * 12, start="2030-01", on_traces=meaning))
    traces = hs.fit(record(seasonal_river(20))).generate(3, 1, seed=1)
    sizing = hs.size(plan, record([0] * 12), traces, capacities=["480 Mm3"])
    assert sizing.facts["capacity"] == pytest.approx(need, rel=1e-5)
    assert sizing.facts["sequent_peak"] == pytest.approx(need)
    assert sizing.to_frame()["record"].loc[1.0].iloc[0] == pytest.approx(
        peak * 480 / need, rel=1e-4
    )


@pytest.mark.parametrize("keys", [{}, {"bank_storage": 0.1}])
def test_carry_over_refills_to_the_upper_curve(keys):
    """From 60 in store, half a dry year can be carried at 10 a month, and the banks add a tenth."""
    dam = tank(100, upper_curve="60 Mm3").replace(**keys)
    result = hs.carry_over(dam, record([0] * 6 + [50] * 6))
    assert result.to_frame()["mean"][1] == pytest.approx(11 if keys else 10, rel=1e-4)


def test_rule_curves_take_the_greatest_release_that_is_given():
    flows, dam = record(seasonal_river(30)), tank(5000, target="20 Mm3", max_release="400 Mm3")
    for greatest, outflow in ((None, 400), ("600 Mm3", 600)):
        curves = hs.derive_rule_curves(dam, flows, greatest=greatest)
        assert curves.frame["greatest outflow"].tolist() == pytest.approx([outflow] * 12)
    later = dam.replace(sediment="1%").operated(target={"value": "20 Mm3", "growth": "2%"})
    said = warnings_of(hs.derive_rule_curves(later, flows))
    assert "before any growth" in said
    assert "before any more sediment" in said


def test_every_analysis_warns_of_an_area_that_disagrees_with_the_curve():
    dam = box(500, "20 Mm3")
    dam = dam.replace(curve=dam.curve.replace(area=column("km2", [100, 100])))
    flows, (warning,) = record(seasonal_river(6)), dam.warnings()
    for result in (
        hs.carry_over(dam, flows, 1),
        hs.by_start_month(dam, flows),
        hs.derive_rule_curves(dam, flows, 2, greatest="900 Mm3"),
        hs.follow_load(dam, record([50, 50]), "1 MW"),
    ):
        assert warning in result.summary().warnings


def test_a_few_observations_beyond_the_curve_are_scored_and_warned_of():
    storages = [1000, 1000, 1010, 1000, 1000]
    seen = hs.Observed(storage=dated(storages, start="2000-12"), outflow=dated([5] * 4))
    replay = hs.replay(box(1000), record([5] * 4), seen)
    assert replay.scores().loc["storage", "bias"] == pytest.approx(-2.5)
    assert replay.summary().facts["unbalanced_rms"] == pytest.approx(0, abs=1e-9)
    assert "beyond the curve in 1 month, first in 2001-02" in warnings_of(replay)
    with pytest.raises(hs.InputError, match="Check the datum"):
        hs.replay(box(1000), record([5] * 4), seen.replace(storage=dated([2000] * 4)))


def test_a_replay_says_when_it_cannot_start_above_full():
    seen = hs.Observed(storage=dated([104, 99], start="2000-12"), outflow=dated([5]))
    assert "stood 4 Mm3 above full" in warnings_of(hs.replay(box(), record([0]), seen))


def test_an_observed_storage_is_water_and_holds_no_sediment():
    """A pool that keeps its 50 Mm3 has passed its inflow, however its bed has risen."""
    dam, held = box().replace(sediment="12 Mm3/year"), dated([50] * 4, start="2000-12")
    replay = hs.replay(dam, record([5] * 3), hs.Observed(storage=held, outflow=dated([5] * 3)))
    assert replay.scores().loc["storage", "rmse"] == pytest.approx(0, abs=1e-9)
    assert replay.summary().facts["unbalanced_rms"] == pytest.approx(0, abs=1e-9)
    inflow = hs.infer_inflow(dam, held.to_series(), "Mm3", record([5] * 3))
    assert inflow.values[:, 0] == pytest.approx([5] * 3)


def test_a_replay_needs_no_dates_of_the_rules_that_it_sets_aside():
    dam = box(upper_curve=dated([90], start="2030-01"), minimum_flow=dated([1], start="2030-01"))
    seen = hs.Observed(storage=dated([50, 48], start="2000-12"), outflow=dated([5]))
    assert hs.replay(dam, record([5]), seen).summary().facts["unbalanced_rms"] == pytest.approx(2)


def test_flows_by_step_are_warned_of_and_compared_in_whole_months():
    dam = box(1000, "2 m3/s", {"max_discharge": "2 m3/s"}, upper_curve="500 Mm3", month_length=None)
    system = hs.System(nodes=[hs.Node(name="dam", reservoir=dam, inflow="q")], step="day")
    flows = pd.DataFrame({"q": 2.0}, pd.date_range("2001-01-15", "2001-03-10"))
    run = hs.simulate_steps(system, flows, "m3/s")
    assert "above its upper curve" in warnings_of(run)
    score = hs.compare(run, hs.Observed(outflow=dated([2] * 3, "m3/s"))).scores().iloc[0]
    assert (score["values"], score["rmse"]) == pytest.approx((1, 0), abs=1e-9)


def test_observations_that_never_vary_have_no_nse():
    seen = hs.Observed(release=dated([0.7] * 9, freq="Y"))
    run = hs.simulate(tank(500, target="1 Mm3").operated(month_length=None), record([1] * 108))
    assert np.isnan(hs.compare(run, seen).scores().loc["release", "nse"])


def test_an_outlook_commits_a_share_of_the_reservoirs_own_targets():
    """With no inflow, 90 Mm3 last a year at 7.5 a month, and 30 at 2.5: half of the target of 5."""
    pools = {"a": tank(90, target="5 Mm3"), "b": tank(30, target="5 Mm3")}
    nodes = [hs.Node(name=name, reservoir=pool, inflow="flow") for name, pool in pools.items()]
    system = hs.System(nodes=nodes, operation=hs.Operation(month_length="30 day"))
    found = hs.outlook(system, coming(0))
    assert found.firm_share() == pytest.approx(0.5, rel=2e-5)
    assert "of the reservoirs' own targets" in found.summary().text[0]


def test_carry_over_sets_aside_a_rule_that_releases_whatever_the_target():
    """Six wet months of 50 refill 100 after any constant 100 / 6 in the six dry ones."""
    bands = [{"below": "99 Mm3", "target": "90 Mm3"}]
    dam = hs.Reservoir(full_storage="100 Mm3", operation={"target": "10 Mm3", "bands": bands})
    result = hs.carry_over(dam, record([0] * 6 + [50] * 6))
    assert result.to_frame()["mean"][1] == pytest.approx(100 / 6, rel=1e-4)
    assert "set aside: bands" in result.warnings[0]


def test_a_commitment_that_hedging_limits_says_so():
    hedging = hs.Hedging(trigger="70 Mm3", factor=0.5)
    dam = hs.Reservoir(full_storage="100 Mm3", operation={"target": "10 Mm3", "hedging": hedging})
    outlook = hs.outlook(dam, hs.Ensemble(np.zeros((4, 3)), "Mm3"), "60 Mm3")
    assert outlook.commitment() == 0
    assert any("counts as a failure" in warning for warning in outlook.warnings)
