"""The measures and the planner's tools, each against a hand calculation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import box, column, dam, dated, megawatts, record, tank
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats as distributions

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm import bracketing, droughts
from hydrostoch.reservoir.analysis.firm.baseline import baseline, beyond_inflow, with_foresight
from hydrostoch.reservoir.analysis.firm.outputs import Pattern
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.observations.agreement import scores
from hydrostoch.reservoir.analysis.observations.inference import observed_storages
from hydrostoch.reservoir.analysis.rules import rule_curves
from hydrostoch.reservoir.analysis.simulating import performance
from hydrostoch.reservoir.analysis.simulating.demand_tables import demand_frame, stage_frame
from hydrostoch.reservoir.analysis.sizing import bottlenecks, plant_sizing, storage_yield
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.units import parse_unit

MW_PER_MM3 = megawatts(1, 100)
ANSWERS = np.linspace(0.55, 1.9, 41)


ESTIMATES = {
    "exact": lambda rise: rise,
    "too small": lambda rise: 0.7 * rise,
    "too large": lambda rise: 1.3 * rise,
    "wrong on one side": lambda rise: np.where(rise < 0, 0.5, 1) * rise,
    "none": lambda rise: np.nan * rise,
    "creeping": lambda rise: 1e-3 * np.sign(rise),
    "backwards": lambda rise: -rise,
    "wild": lambda rise: 30 * rise,
}


@pytest.mark.parametrize("estimate", ESTIMATES.values(), ids=ESTIMATES)
@pytest.mark.parametrize("ceiling", [np.inf, 120.0])
def test_the_edge_is_found_to_the_tolerance_whatever_the_estimates(estimate, ceiling):
    edges = 100 * np.r_[ANSWERS, 0, 1e-4, 5.3, 4000]

    def probe(cases, values):
        return values <= edges[cases], estimate(edges[cases] / values - 1)

    found = bracketing.largest_feasible(probe, np.full(len(edges), 100.0), ceiling)
    expected = np.minimum(edges, ceiling)
    assert (found <= expected).all() and (found >= expected / (1 + 1e-5)).all()


def test_a_ratio_has_the_delta_methods_interval():
    top, bottom = np.array([1.0, 4, 2, 5]), np.array([4.0, 6, 3, 7])
    gradient = np.array([1, -0.6]) / 5
    error = 1.959964 * np.sqrt(gradient @ np.cov(top, bottom) @ gradient / 4)
    assert performance.ratio_estimate(top, bottom) == approx((0.6, 0.6 - error, 0.6 + error))
    assert performance.reliability_estimate(top, bottom) == approx((0.4, 0.4 - error, 0.4 + error))
    assert performance.interval_ranks(100, 0.2) == (11, 28)  # 20, less and plus 7.84
    assert performance.quantile_estimate(np.arange(100.0), 0.29)[0] == 29


def test_energy_is_parted_into_firm_secondary_and_spilled():
    """A target of 20 and turbines for 30, on flows of 10 and 50 in turn."""
    plant = dam(0, plant={"max_discharge": f"{30 / 2.592} m3/s"}, target=f"{20 * MW_PER_MM3} MW")
    found = hs.simulate(plant.operated(secondary=True), record([10, 50] * 12)).performance()
    energies = found[["firm_energy", "secondary_energy", "spill_energy"]] / (0.72 * MW_PER_MM3)
    assert [*energies, found["mean_spill"]] == approx([180, 60, 120, 120])


def test_demands_and_stages_are_counted_over_the_traces():
    """From full, with no inflow, 10 a month leave the pool under 55 at the start of the sixth."""
    stages = hs.Stages(name="drought", below=["55 Mm3"])
    town = hs.Demand(name="town", flow=hs.Staged(by=stages, values=["10 Mm3", "10 Mm3"]))
    flows = hs.Ensemble(np.array([[0.0] * 12 + [100] * 12, [10.0] * 24]), "Mm3")
    run = hs.simulate(tank(100).replace(demands=[town]), flows)
    assert stage_frame(run.network, run.totals).iloc[0].tolist() == approx([4, 1, 100 / 6, 50, 50])
    row = demand_frame(run.network, run.totals).loc["town"]
    assert row[["asked", "delivered", "no_failure"]].tolist() == approx([10, 10 - 20 / 48, 0.5])


def past_of(scheme, flows, target):
    return baseline(scheme, record(flows), Pattern.of(target))


def test_the_critical_period_runs_from_the_last_refill_to_the_lowest_storage():
    past = past_of(tank(60), [50, 50, 50, 0, 0, 0, 50, 50, 50, 50, 50, 50], "1 Mm3")
    assert (past.firm, past.critical_period) == (approx(20, rel=1e-4), ("2001-04", "2001-06"))
    assert past.storage[2:7] == approx([60, 40, 20, 0, 30], abs=0.01)
    assert not past.warnings
    dry = past_of(tank(0), [9, 8, 3, 4, *[9] * 8], "1 Mm3")
    assert dry.critical_period[1] == "2001-03"


@pytest.mark.parametrize(("last", "recovered"), [(45, False), (55, True)])
def test_a_drought_is_over_when_half_of_its_drawdown_is_made_good(last, recovered):
    past = past_of(tank(80).replace(dead_storage="20 Mm3"), [50] * 8 + [0, 0, 0, last], "1 Mm3")
    assert any("has not ended" in said for said in past.warnings) != recovered


def test_a_yield_that_lives_on_the_first_storage_is_set_against_the_net_inflow():
    past = past_of(tank(240).replace(bank_storage=0.5), [10] * 24, "1 Mm3")
    assert "takes 300.0 Mm3 a year, which exceeds the mean net inflow of 120.0" in past.warnings[-1]


def side_by_side(a, b, **keys):
    nodes = [hs.Node(name=name, reservoir=own, inflow=name) for name, own in (("a", a), ("b", b))]
    return hs.System(nodes=nodes, operation=hs.Operation(month_length="30 day"), **keys)


@pytest.mark.parametrize("target", ["1 Mm3", "1 MW"])
@pytest.mark.parametrize("swapped", [False, True])
def test_foresight_draws_on_the_pool_that_will_refill(target, swapped):
    """In two droughts of four months, only one pool refills between them: 60 + 60 + 60 over 8."""
    wet = np.array([[99] * 4 + [0] * 4 + [99] + [0] * 4 + [99] * 3, [99] * 4 + [0] * 9 + [99] * 3])
    flows = record(wet[:: 1 - 2 * swapped].T, sites=["a", "b"])
    past = baseline(side_by_side(dam(60), dam(60)), flows, Pattern.of(target))
    size = MW_PER_MM3 if "MW" in target else 1
    assert past.firm < 22.4 * size
    assert with_foresight(past) == approx(22.5 * size, rel=1e-5)


def test_foresight_keeps_to_the_plants_and_the_seasons_of_the_target():
    """b's turbines take 5 a month, and the target doubles in every second month: 6 x = 60 + 4 x 5."""
    narrow = dam(60, plant={"max_discharge": f"{5 / 2.592} m3/s"})
    flows = record(np.array([[99] * 4 + [0] * 4 + [99] * 4] * 2).T, sites=["a", "b"])
    target = hs.Monthly(unit="MW", monthly=[MW_PER_MM3, 2 * MW_PER_MM3] * 6)
    past = baseline(side_by_side(dam(60), narrow), flows, Pattern.of(target))
    assert with_foresight(past) == approx(80 / 6, rel=1e-4)


def test_scores_by_hand():
    found = scores(pd.Series([1.0, 3, 8]), pd.Series([2.0, 5, 8]))
    assert (found["bias"], found["rmse"], found["nse"]) == approx((1, np.sqrt(5 / 3), 1 - 5 / 26))
    assert np.isnan(scores(pd.Series([0.1 + 0.2, 0.3]), pd.Series([1.0, 2]))["nse"])


def test_what_does_not_balance_by_hand():
    """With 5 withdrawn, errors of 3, -1 and 0 remain of inflows of 30, 10 and 20."""
    observed = hs.Observed(
        storage=dated([60, 62, 58, 53], start="2000-12"), outflow=dated([20, 10, 20])
    )
    run = hs.simulate(box(withdrawal="5 Mm3"), record([30, 10, 20]))
    (agreement,) = hs.compare(run, observed).agreements.values()
    assert list(agreement.balance().values()) == approx([8, 2 / 60, np.sqrt(10 / 3), 1, 3])
    assert agreement.worst_month == "2001-01"


def test_all_that_passes_the_turbines_by_is_compared_as_spill():
    reservoir = box(0, plant={"bypass": "3 Mm3", "max_discharge": f"{5 / 2.592} m3/s"})
    observed = hs.Observed(spill=dated([1]), outflow=dated([1], "m3/s"))
    means = hs.compare(hs.simulate(reservoir, record([10])), observed).scores()["simulated mean"]
    assert means[["spill", "outflow"]].tolist() == approx([5, 10 / 2.592])


def test_a_yearly_flow_is_the_mean_over_its_days():
    observed = hs.Observed(outflow=dated([1], "m3/s", "2001", "Y"))
    run = hs.simulate(
        hs.Reservoir(full_storage="0 m3").operated(target="0 m3"), record([365] + [0] * 11, "m3/s")
    )
    assert hs.compare(run, observed).scores()["simulated mean"].tolist() == approx([31])


def test_the_implied_efficiency_allows_for_station_use_and_the_tailwater():
    """20 of an outflow of 40 pass the turbines. The tailwater rises 0.1 m for each Mm3 of it."""
    rating = {"discharge": column("m3/s", [0, 100 / 2.592]), "level": column("m", [50, 60])}
    reservoir = box().replace(plant=hs.Plant(efficiency=0.9, tailwater=rating, station_use=0.1))
    observed = hs.Observed(
        storage=dated([60, 40], start="2000-12"),
        outflow=dated([40]),
        spill=dated([20]),
        power=dated([0.9 * megawatts(20, 51) * 0.7 / 0.9], "MW"),
    )
    assert hs.replay(reservoir, record([20]), observed).summary().facts[
        "implied_efficiency"
    ] == approx(0.7)


def test_observed_water_stands_higher_as_the_pool_silts_up():
    """12 Mm3 of 100 silt up in a year, after which 44 Mm3 are 44 / 0.88 on the surveyed curve."""
    silting, water = box().replace(sediment="12 Mm3"), pd.Series([44.0] * 13)
    assert observed_storages(silting, water, parse_unit("Mm3", "volume"))[[0, 12]] == approx(
        [44e6, 50e6]
    )


def test_a_design_year_is_a_gamma_quantile_shared_out_as_the_years_most_like_it():
    volumes = np.array([[1.0, 9], [6, 14], [15, 15], [30, 10], [25, 25], [30, 30]])
    total = distributions.gamma.ppf(0.2, 3.5, scale=10)  # a mean of 35, and a variance of 350
    assert rule_curves._design_year(volumes, 0.2) == approx(total * np.array([7, 23]) / 30)


@pytest.mark.parametrize("banks", [0, 0.25])
def test_rule_curves_by_hand(banks):
    """Four months of 50 exceed 40 by 40 in all, and eight of 5 fall short of 10 by as much."""
    reservoir = tank(200, target="10 Mm3").replace(dead_storage="20 Mm3", bank_storage=banks)
    flows = record(np.tile([50.0] * 4 + [5] * 8, 6), start="2001-06")
    curves = hs.derive_rule_curves(reservoir, flows, greatest="40 Mm3").to_frame()
    assert curves["upper"][["May", "Jun", "Sep"]].tolist() == approx(
        200 - np.r_[40, 30, 0] / (1 + banks), abs=1e-3
    )
    assert curves["lower"][["Sep", "Oct", "May"]].tolist() == approx(
        20 + np.r_[40, 35, 0] / (1 + banks), abs=1e-3
    )


def test_rule_curves_turn_power_into_flow_at_mid_pool_and_take_the_return_period():
    reservoir = box(400, target=f"{megawatts(10, 75)} MW").replace(dead_storage="100 Mm3")
    annual = np.array([20.0, 22, 24, 26, 28])
    flows = record(np.r_[9, 9, np.repeat(annual, 12)], start="2000-11", year_start=1)
    curves = hs.derive_rule_curves(reservoir, flows, 5, greatest="60 Mm3").to_frame()
    dry, wet = distributions.gamma.ppf([0.2, 0.8], 57.6, scale=24 / 57.6)
    assert curves.loc["Mar", ["least outflow", "dry inflow", "wet inflow"]].tolist() == approx(
        [10, dry, wet]
    )


def test_a_plant_is_sized_by_hand():
    """Months bring 10 and 30 m3/s in turn. The generator takes 20, and the station uses a tenth."""
    per_flow = 9810 * 0.9 * 100 / 1e6
    plant = dam(
        0, plant={"capacity": f"{20 * per_flow} MW", "station_use": 0.1, "min_discharge": "8 m3/s"}
    )
    flows = record([10, 30] * 12 + [99] * 3, "m3/s")
    sizing = hs.size_plant(plant, flows, discharges=["40 m3/s"])
    assert sizing.own == approx(20)
    own, double = (row for _, row in sizing.to_frame().iterrows())
    assert own[["exceeded", "capacity", "capacity factor"]].tolist() == approx(
        [0.5, 18 * per_flow, 0.75]
    )
    # Twice the plant needs 16 m3/s to turn.
    assert double[["capacity", "energy"]].tolist() == approx(
        [36 * per_flow, 0.9 * 15 * per_flow * 8.64]
    )
    assert sizing.flow_duration()["flow"][[0.1, 0.9]].tolist() == [30, 10]


def test_design_discharges_are_round_numbers_in_the_records_unit():
    flows = record(np.tile(1000.0 * np.arange(1, 13), 2) + 17, "cfs")
    sizing = hs.size_plant(dam(0), flows)
    expected = [
        float(f"{q:.2g}") for q in np.quantile(flows.values, 1 - np.array(plant_sizing.EXCEEDED))
    ]
    assert list(sizing.to_frame().index) == approx(sorted(set(expected)))
    assert sizing.flows[[0, -1]] == approx([12017, 1017])
    assert hs.size_plant(dam(0), record([25.92] * 12)).flows == approx(10)


def test_sizing_by_hand():
    """Six months of 30 and six of none: a storage S carries S / 6, up to the mean of 15."""
    flows = record(np.tile([30.0] * 6 + [0] * 6, 3))
    sizing = hs.size(tank(60, target="12 Mm3"), flows)
    assert sizing.to_frame().loc[1.0, "record"].iloc[:6].to_dict() == approx(
        {15 * k: 2.5 * k for k in range(1, 7)}, rel=1e-4
    )
    found = [sizing.facts[key] for key in ("firm_share", "capacity", "sequent_peak")]
    assert found == approx([10 / 12, 72, 72], rel=1e-4)
    assert "two cycles" not in " ".join(sizing.text)
    ponds = hs.size(tank(0, target="12 Mm3"), flows).to_frame().loc[1.0].index
    assert ponds[-1] == approx(180)


@pytest.mark.parametrize(
    ("draft", "twice", "said"), [(12, 72, "runs into its first"), (16, 96, "grows")]
)
def test_two_cycles_join_the_last_drought_to_the_first(draft, twice, said):
    sizing = hs.size(
        tank(60, target=f"{draft} Mm3"), record([0.0] * 3 + [30] * 6 + [0] * 3), capacities="9 Mm3"
    )
    assert sizing.facts["sequent_peak_two_cycles"] == approx(twice)
    assert said in " ".join(sizing.text)


def test_a_seasonal_targets_curve_is_that_of_its_peak_month():
    target = hs.Monthly(unit="Mm3", monthly=[4] * 6 + [8] * 6)
    sizing = hs.size(tank(60, target=target), record([30.0] * 6 + [0] * 6), capacities="30 Mm3")
    assert sizing.to_frame()["record"].iloc[0] == approx(5, rel=1e-4)


def test_a_plateau_names_where_it_begins():
    reservoir = tank(60, target="5 Mm3", max_release="6 Mm3")
    capacities = ["12 Mm3", "35.9 Mm3", "35.99 Mm3", "90 Mm3"]
    sizing = hs.size(reservoir, record(np.tile([30.0] * 6 + [0] * 6, 2)), capacities=capacities)
    assert "does not rise from 35.99 to 90.00 Mm3. What limits it is the greatest" in " ".join(
        sizing.text
    )


def test_a_storage_that_only_feeds_the_target_from_its_first_filling_is_warned_of():
    said = hs.size(tank(10, target="30 Mm3"), record([10] * 24)).warnings[-1]
    assert "the target takes 360.0 Mm3 a year, which exceeds the mean net inflow of 120.0" in said


def test_years_under_a_line_are_a_share_of_all_the_years():
    stages = hs.Stages(name="drought", below=["55 Mm3"])
    town = hs.Demand(name="town", flow=hs.Staged(by=stages, values=["10 Mm3", "10 Mm3"]))
    run = hs.simulate(tank(100).replace(demands=[town]), record([10] * 12 + [0] * 36))
    assert stage_frame(run.network, run.totals)["of years [%]"].tolist() == approx([75])


def test_a_promised_demand_is_set_against_the_inflow_only_if_it_exceeds_it():
    town = tank(240, demand="town").replace(demands=[hs.Demand(name="town", flow="1 Mm3")])
    assert "net inflow of 120.0" in past_of(town, [10] * 24, "1 Mm3").warnings[-1]
    past = past_of(tank(0), [10] * 24, "1 Mm3")
    given = past.network, np.full((1, 24, 1), 10.0), Pattern.of("1 Mm3")
    assert beyond_inflow(*given, 10.0, "It") == []
    assert "takes 120.1" in beyond_inflow(*given, 10.01, "It")[0]


def test_a_drought_is_searched_from_the_cycle_in_which_it_began_to_just_after_its_end(monkeypatch):
    network = past_of(tank(50), [10] * 240, "1 Mm3").network
    confined, flows = [], np.full((3, 240, 1), 10.0)
    monkeypatch.setattr(
        Simulator, "confine", lambda _, *spans: confined.append(np.transpose(spans))
    )
    totals = np.rec.fromarrays([[104, 70, 236], [110, 100, 238]], names="drought_from,drought_to")
    stretches = droughts.Stretches(Trials(network, flows))
    list(stretches.critical(np.arange(3), totals))
    assert confined[0].tolist() == [[0, 96, 18], [2, 192, 48], [1, 48, 56]]
    for months, expected in ((180, False), (192, True)):
        network = past_of(tank(50), [10] * months, "1 Mm3").network
        assert droughts.has_stretches(network) == expected


def test_a_quantile_at_the_very_top_is_the_greatest_value():
    assert performance.quantile_estimate(np.array([3.0, 1, 2]), 1.0)[0] == 3


def test_each_node_of_a_system_has_its_own_measures():
    """The first spills 4 a month. The second spills 4, and then 3 in each of five wet months."""
    scheme = side_by_side(tank(1, target="5 Mm3"), tank(1, target="5 Mm3"))
    run = hs.simulate(scheme, record(np.tile([[9.0, 9], [9, 1]], (6, 1)), sites=["a", "b"]))
    table = performance.plant_tables(run.network, run.totals)["plants"].frame
    assert table.loc["mean_spill"].tolist()[:2] == approx([48, 19])


def test_a_design_year_is_shaped_by_a_third_of_the_years():
    """Nine years, of 10 to 90 in all. The median is near 47, so those of 40, 50 and 60 are taken."""
    totals = 10.0 * np.arange(1, 10)
    first = np.array([9, 9, 9, 10, 20, 60, 9, 9, 9])
    year = rule_curves._design_year(np.c_[first, totals - first], 0.55)
    assert year[0] / year.sum() == approx(90 / 150)


def test_a_limit_is_named_only_if_easing_it_gains_more_than_a_trifle(monkeypatch):
    varied = SimpleNamespace(reservoir=tank(10), holding=lambda own: own, scheme=None)
    eased = [
        ("less", 99.0),
        ("trifle", 100 + 50 * bottlenecks.GAIN),
        ("some", 110.0),
        ("most", 150.0),
    ]
    monkeypatch.setattr(bottlenecks, "_eased", lambda _: eased)
    said = bottlenecks.bottleneck(varied, 1e7, lambda own: own if isinstance(own, float) else 100.0)
    assert said == "most, and some"


def test_a_scheme_without_storage_is_tried_up_to_a_year_of_its_largest_site():
    varied = SimpleNamespace(reservoir=tank(0), scheme=tank(0), smallest=0, largest=np.inf)
    flows = record(np.tile([2.0, 10], (12, 1)), sites=["a", "b"])
    assert storage_yield._capacities(varied, flows, None)[-1] == approx(120e6)


def test_a_plant_is_sized_on_the_days_of_whole_years_and_its_own_discharge_once():
    days = pd.Series(
        np.r_[np.full(365, 10.0), np.full(31, 99.0)], pd.date_range("2001-01", "2002-01-31")
    )
    weir = hs.Reservoir(full_storage="0 Mm3", plant=dam(plant={"max_discharge": "20 m3/s"}).plant)
    sizing = hs.size_plant(weir, hs.DailyRecord(days, "m3/s"), discharges=["20.000000000001 m3/s"])
    assert sizing.to_frame()["exceeded"].tolist() == [0]


def test_carry_over_stops_at_the_years_that_were_asked_for():
    found = hs.carry_over(tank(20), record([10] * 48), most_years=2).to_frame()
    assert found.index.get_level_values(0).max() == 2


def test_a_systems_panels_are_in_megawatts_and_a_short_run_in_days():
    weir = hs.Reservoir(full_storage="0 Mm3", plant=dam().plant).operated(target="5 m3/s")
    scheme = hs.System(nodes=[hs.Node(name=name, reservoir=weir, inflow=name) for name in "ab"])
    days = pd.DataFrame(5.0, pd.date_range("2001-01", "2001-01-31"), ["a", "b"])
    run = hs.simulate(scheme, hs.DailyRecord(days, "m3/s"))
    assert run.plot().lines[0].get_xdata() == approx(np.arange(1, 32))
    figure = run.figures()["each_plant"](Figure().add_subplot()).figure
    drawn = [line for ax in figure.findobj(Axes) for line in ax.lines]
    assert drawn[0].get_ydata() == approx(9810 * 0.9 * 100 * 5 / 1e6)
