"""The linear programmes of a river, and the sums of its run, against hand calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import box, column, dated, megawatts, monthly, record, tank
from matplotlib.figure import Figure
from pytest import approx
from small_rivers import kept, node, plant, river, taken

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm import foresight
from hydrostoch.reservoir.analysis.firm.baseline import baseline, with_foresight
from hydrostoch.reservoir.analysis.optimum.tangents import Tangents
from hydrostoch.reservoir.analysis.simulating import river_map
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.programme import river as variables
from hydrostoch.reservoir.programme.horizon import MONTH_BEFORE, ONE, Lags, travel, value_of
from hydrostoch.scheduling import linear, objectives
from hydrostoch.scheduling.horizon import Horizon

MW_PER_MM3_AND_M = 9810 / 2.592e6


def canal_scheme(**keys):
    """A canal of 20 feeds a plant of 100 m. All the water, less a farm's, then passes one of 10 m."""
    return river(
        node(
            "lake",
            30,
            "canal",
            "flow",
            operation={"max_release": "20 Mm3"},
            spills_to="river",
            **keys,
        ),
        node("canal", to="river", plant=plant(100, bypass="1 Mm3")),
        node("river", plant=plant(10)),
        demands=[
            kept("fish", 3, "lake"),
            taken("farm", 4, "lake", returns_to="river", returned=0.5),
        ],
    )


def test_a_plan_fills_the_canal_and_sends_the_rest_down_the_river():
    plan = hs.plan(canal_scheme(), record([50, 0, 10]), "energy", end_storage={"lake": "0 Mm3"})
    canal, below = (plan.to_frame(name)["release"] for name in ("canal", "river"))
    # After the first month, 30 + 10 - 14 are left for the canal, of which 2 pass its turbines by.
    assert (canal.iloc[0], canal[1:].sum(), below.sum()) == approx((19, 24, 84), abs=1e-4)
    assert plan.power.sum() == approx(MW_PER_MM3_AND_M * (4300 + 840))
    assert plan.deliveries()[["fish", "farm"]].to_numpy() == approx(np.tile([3, 4], (3, 1)))


def test_a_plan_for_a_small_target_still_sends_a_flood_through_the_canal():
    plan = hs.plan(canal_scheme().operated(target="0.1 MW"), record([50, 50]))
    assert plan.to_frame("canal")["release"].tolist() == approx([19, 19])


def test_each_round_of_a_programme_keeps_the_balance_of_every_node():
    scheme = canal_scheme(travel_time="10 day", initial_outflow="5 m3/s")
    horizon = Horizon.of(scheme, record([70, 5, 10]), {"lake": "0 Mm3"})
    problem = linear.PlanProblem(horizon, objectives.MostValue(np.array([1.0, 3, 2])))
    now, window = problem.idle, horizon.window
    farm = np.outer([-4e6, 0, 2e6], np.ones(3))
    for turn in range(3):
        canal, spillway = (
            np.array([now.outflow[0], now.diverted[0]]) @ (2 * np.eye(3) + np.eye(3, k=1)) / 3
        )
        inflow = window.outside + farm + np.array([0 * canal, canal, spillway + now.outflow[1]])
        assert inflow + now.passages["outflow"] == approx(now.leaving, abs=1)
        now = problem.improved(now, np.full((3, 3), 9e6), turn)
        assert now.outflow[0].max() == approx(20e6)
        assert now.diverted[0].min() >= 3e6 - 1
        assert (now.outflow - now.release)[1].min() == approx(1e6)


def as_matrix(lags, months=4):
    return np.transpose([Lags.of(lags).applied_to(each) for each in np.eye(months)])


@pytest.mark.parametrize(
    ("days", "shares"), [(0, {0: 1}), (10, {0: 2 / 3, 1: 1 / 3}), (75, {2: 0.5, 3: 0.5}), (200, {})]
)
def test_a_months_flow_arrives_in_the_months_that_it_overlaps(days, shares):
    lags = travel(days, 30.0 * np.arange(4), np.full(4, 30.0))
    expected = sum((share * np.eye(4, k=-lag) for lag, share in shares.items()), np.zeros((4, 4)))
    assert as_matrix(lags) == approx(expected)


def test_lags_add_and_multiply_as_their_matrices_do():
    a, b, c = np.random.default_rng(1).normal(size=(3, 4))
    first, second = Lags({0: a, 2: b}), c * MONTH_BEFORE + 2.0
    assert as_matrix(second) == approx(np.diag(c[1:], k=-1) + 2 * np.eye(4))
    assert as_matrix(first * second) == approx(as_matrix(first) @ as_matrix(second))
    assert as_matrix(second * a + b) == approx(as_matrix(second) @ np.diag(a) + np.diag(b))


def test_a_drought_takes_its_own_inflow_from_the_rules_history():
    """What the lake sends down, at once or later, and what the farm returns, is no local inflow."""
    horizon = Horizon.of(
        canal_scheme(travel_time="10 day", initial_outflow="0 m3/s"), record([70, 5, 10]), None
    )
    ruled = horizon.network.history(horizon.record.values[None], horizon.network.pattern)
    window = foresight._Drought.of(horizon.network, ruled, slice(0, 3)).ruled.window
    assert window.outside / 1e6 == approx(np.outer([1, 0, 0], [70, 5, 10]), abs=1e-6)


def test_the_programmes_power_follows_small_moves_of_both_pools():
    """The upper plant's tailwater is the lower pool, and the lower one's rises with its outflow."""
    high = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [150, 180]))
    rating = {"discharge": column("m3/s", [0, 100]), "level": column("m", [50, 60])}
    lower = box().replace(
        plant=hs.Plant(efficiency=0.9, tailwater=rating), initial_storage="50 Mm3"
    )
    nodes = [
        hs.Node(
            name="a",
            reservoir=box().replace(curve=high),
            inflow="flow",
            flows_to="b",
            backwater=True,
        ),
        hs.Node(name="b", reservoir=lower),
    ]
    horizon = Horizon.of(hs.System(nodes=nodes), record([90, 90]), None)
    idle = horizon.trajectory(horizon.idle)
    now = replace(
        idle,
        end=np.array([[90e6, 80e6], [60e6, 70e6]]),
        outflow=np.array([[100e6, 100e6], [90e6, 90e6]]),
        release=np.full((2, 2), 80e6),
    )
    for move in np.eye(12).reshape(12, 3, 2, 2) * 1e3:
        end, outflow, release = move + np.array([now.end, now.outflow, now.release])
        values = {ONE: np.ones(2)}
        for i in range(2):
            values[variables.storage(i)], values[variables.outflow(i)] = end[i], outflow[i]
            values[variables.release(i)] = release[i]
        true = replace(now, end=end, outflow=outflow, release=release).output
        for i in range(2):
            tangent = value_of(Tangents(now).hydraulic_power(i), values)
            assert tangent - now.output[i] == approx(true[i] - now.output[i], rel=1e-3, abs=1e-4)


def test_a_systems_sums_count_each_drop_once():
    """What the canal carries at the end, and at the start, is a third of a month's flow."""
    scheme = canal_scheme(travel_time="10 day", initial_outflow=f"{6 / 2.592} m3/s")
    month = hs.simulate(scheme, record([50]), 0).to_frame().iloc[0]
    assert month[["inflow", "withdrawal", "storage"]].tolist() == approx([50, 2, 30])
    assert month["outflow"] + month["in_transit"] == approx(48 + 2)
    to_sea = river(
        node("weir", 0, "canal", "flow", operation={"max_release": "20 Mm3"}, spills_to="sea"),
        node("canal", to="sea"),
        node("sea"),
    )
    assert hs.simulate(to_sea, record([50]), target="0 Mm3")["outflow"] == approx(50)


def test_each_node_is_measured_against_its_own_target_in_its_own_unit():
    small = hs.Reservoir(full_storage="1000 ML").operated(target="20 Mm3")
    nodes = [
        hs.Node(name="a", reservoir=tank(0, target="5 Mm3"), inflow="flow"),
        hs.Node(name="b", reservoir=small, inflow="flow"),
        hs.Node(name="c", reservoir=tank(0), inflow="flow"),
    ]
    run = hs.simulate(hs.System(nodes=nodes), record([10, 30] * 6))
    met = run.summary().tables["plants"].frame.loc["time_reliability"]
    assert met[["a", "b", "c"]].tolist() == approx([1, 0.5, np.nan], nan_ok=True)
    assert run.to_frame("b")["release"].iloc[0] == approx(11_000)
    assert hs.simulate(tank(0, target="20 Mm3"), record([12]))["deficit"] == approx(8)


def test_a_drought_runs_from_one_refill_to_the_next():
    """Above 20 of dead storage, it is full at the end of months 0, 1, 4, 5 and 8."""
    pool = hs.Node(name="a", reservoir=tank(40).replace(dead_storage="20 Mm3"), inflow="flow")
    flows = record([50, 50, 0, 25, 50, 50, 0, 0, 50, 0, 0, 0])
    network = baseline(hs.System(nodes=[pool]), flows, Pattern.of("1 Mm3")).network
    run, done = network.history(flows.values[None], 21 * network.pattern), np.zeros(12, bool)
    droughts = []
    while drought := foresight.failing_drought(network, run, run, done):
        done[drought] = True
        droughts.append((drought.start, drought.stop))
    assert droughts == [(2, 5), (6, 9), (9, 12)]


def test_foresight_serves_a_senior_and_cuts_by_the_stages_that_were_met():
    """The town takes 5 of a's 60, and the city half of x in dry months: 4 (5 + x / 2) = 120."""
    dry = hs.Stages(name="dry", flow_of="flow", below=["1 Mm3"])
    city = taken("city", hs.Staged(by=dry, values=["2 Mm3", "1 Mm3"]), ["a", "b"], 2)
    pools = (node(name, 60, inflow="flow") for name in "ab")
    system = river(*pools, demands=[taken("town", 5, "a"), city], demand="city")
    past = baseline(system, record([99] * 4 + [0] * 4 + [99] * 4), Pattern.of(city.flow))
    assert 2 * with_foresight(replace(past, firm=20.0)) == approx(50, rel=1e-5)


def test_a_replay_takes_the_local_inflow_from_what_was_seen_to_arrive():
    nodes = [
        hs.Node(name="a", reservoir=box(), inflow="flow", flows_to="b", spills_to="c"),
        hs.Node(name="b", reservoir=box(), flows_to="c"),
        hs.Node(name="c", reservoir=box().replace(initial_storage="0 Mm3")),
    ]
    observed = {
        "a": hs.Observed(release=dated([20]), spill=dated([7])),
        "b": hs.Observed(inflow=dated([25]), outflow=dated([30])),
        "c": hs.Observed(inflow=dated([40]), outflow=dated([0])),
    }
    run = hs.replay(hs.System(nodes=nodes), record([27]), observed).run
    assert [run.to_frame(name)["storage"].iloc[0] for name in "abc"] == approx([100, 95, 40])


def replayed_months(outflow, levels=None, **keys):
    storage = {"storage": dated(levels, start="2000-12")} if levels else {}
    observed = hs.Observed(outflow=dated(outflow), **storage, **keys)
    return hs.replay(box(), record([5] * 9), observed).run


def test_a_replay_is_of_the_longest_stretch_from_its_first_known_storage():
    gap = np.nan
    assert list(replayed_months([5, 5, gap, 5, 5, 5, 5, gap, 5]).index.month) == [4, 5, 6, 7]
    assert list(replayed_months([5] * 6, [gap, gap, 50, 50, 50, 50, 50]).index.month) == [
        3,
        4,
        5,
        6,
    ]
    later = replayed_months([5] * 6, [10, 20, 30, 40, 50, 60, 70], start="2001-03", end="2001-04")
    assert later["storage"][0] == approx([30, 30])
    assert "for the end of 2000-12" in replayed_months([5]).warnings[0]
    assert not replayed_months([5], [100, 100]).warnings


def test_inflow_is_worked_back_from_levels_at_the_ends_of_the_curve_and_above_full():
    levels = record([100, 200], start="2000-12").to_frame()["flow"]
    leaky = box().replace(evaporation="100 mm")
    assert hs.infer_inflow(leaky, levels, "m", record([7])).values == approx(1008)


def test_yearly_energy_gives_the_efficiency_of_whole_years():
    """From July of 2000, 10 of an outflow of 15 pass the turbines at 60 m."""
    reservoir = box(plant={"max_discharge": f"{10 / 2.592} m3/s"})
    energy = dated([megawatts(10, 60) * 8.64 * 0.7 / 0.9], "GWh", "2001", "Y")
    observed = hs.Observed(outflow=dated([15] * 24, start="2000-07"), energy=energy)
    replay = hs.replay(reservoir, record([15] * 24, start="2000-07"), observed)
    assert replay.summary().facts["implied_efficiency"] == approx(0.7)


def test_start_months_and_carry_over_take_whole_years():
    flows = record([30] * 6 + [10] * 6 + [30] * 6 + [10] * 6 + [30] * 12)
    starts = hs.by_start_month(tank(1e-6, target=monthly("Mm3", *[0] * 6, *[10] * 6)), flows)
    assert (starts.years, *starts.to_frame()["spill"][["Jan", "Mar"]]) == approx((2, 180, 180))
    spans = hs.carry_over(tank(60, start_month=7), flows, 9)
    assert spans.to_frame()["spans"].to_dict() == {1: 2, 2: 1}
    assert spans.spans["output"].tolist() == approx([20] * 3, rel=1e-4)
    assert not spans.to_curve


def test_drawing_down_loses_the_head_on_the_inflow_that_passes():
    """Evenly drawn, the mean drop is a half: 0.8 x 9,810 x (10 x 100 + 4 x 50) W for 1,000 hours."""
    table = hs.drawdown_policies(("20 m", "8 m"), ("100 m3/s", "50 m3/s"), "1000 h", 0.8).to_frame()
    assert table.loc["B", "lost"] == approx(0.8 * 9810 * 1200 / 1e6)
    with pytest.raises(hs.InputError, match="negative"):
        hs.drawdown_policies(("20 m", "-8 m"), ("100 m3/s", "50 m3/s"), "1000 h")


def test_months_are_set_against_their_days():
    """Flows of 0 and 20 in turn meet half of a demand of 10, and their mean meets it all."""
    index = pd.date_range("2001-01-01", "2001-12-31")
    days = hs.DailyRecord(pd.Series(20.0 * (index.day % 2), index), "m3/s")
    weir = hs.Reservoir(full_storage="0 m3").operated(target="10 m3/s")
    share = (index.day % 2).to_numpy().mean()
    assert f"{100 / share - 100:.1f}% more supply" in " ".join(
        hs.simulate(weir.replace(step="month"), days.by_month).warnings
    )
    assert hs.sequent_peak(days, "10 m3/s") == approx(0.864)
    sizing = hs.size_plant(weir.replace(plant=plant(10)), days, discharges="5 m3/s")
    assert len(sizing.flows) == 365


def test_a_reservoir_is_never_sized_under_its_dead_storage_or_its_power_pool():
    high = box(100, plant={"min_level": "103 m"}).replace(dead_storage="10 Mm3")
    assert hs.required_capacity(high, record([50] * 12), target="1 Mm3") == approx(30)
    assert (
        hs.required_capacity(tank(100).replace(dead_storage="10 Mm3"), record([5]), target="1 Mm3")
        == 10
    )


def test_a_curve_that_still_gains_at_its_top_should_be_extended():
    with pytest.raises(hs.InfeasibleError, match="Extend the curve"):
        hs.required_capacity(box(), record([0] * 12), target="100 Mm3")
    with pytest.raises(hs.InfeasibleError, match="limits it is the greatest release"):
        hs.required_capacity(box(max_release="50 Mm3"), record([0] * 12), target="60 Mm3")


def test_the_diagram_keeps_the_longest_river_straight():
    nodes = [
        node("a", to="b"),
        node("b", to="f"),
        node("c", to="e"),
        node("d", to="e"),
        node("e", to="f"),
        node("f"),
    ]
    columns = {each.name: at for each, at in river_map._rows(nodes)}
    assert columns == {"a": 1, "b": 1, "c": 0, "d": 1, "e": 0, "f": 0}
    pool = hs.Node(name="a", reservoir=tank(40).replace(dead_storage="10 Mm3"))
    assert river_map._heading(pool) == "a: 30 Mm3 live"


def test_a_rule_curve_is_drawn_moving_evenly_through_the_month():
    rule = {"target": "0 Mm3", "lower_curve": monthly("Mm3", 62, *[31] * 11)}
    run = hs.simulate(hs.Reservoir(full_storage="99 Mm3", operation=rule, step="day"), record([0]))
    lines = run.plot(Figure().subplots(), "storage").lines
    (curve,) = (line for line in lines if "ower" in line.get_label())
    assert curve.get_ydata() == approx(np.arange(32, 63))


def test_a_replay_of_two_reservoirs_keeps_to_the_dates_that_both_allow():
    pair = river(node("a", 50, "b", "flow"), node("b", 50))
    observed = {
        "a": hs.Observed(outflow=dated([5] * 9), start="2001-02", end="2001-07"),
        "b": hs.Observed(outflow=dated([5] * 9), start="2001-03", end="2001-06"),
    }
    assert list(hs.replay(pair, record([5] * 9), observed).run.index.month) == [3, 4, 5, 6]


def test_foresight_begins_its_trials_just_above_the_rule_and_raises_them_by_a_twentieth(
    monkeypatch,
):
    """If no trial were ever to fail, they would stop at twice the rule's figure."""
    past = baseline(
        river(node("a", 60, "b", "flow"), node("b", 60)), record([0] * 12), Pattern.of("1 Mm3")
    )
    asked = []
    monkeypatch.setattr(
        foresight, "failing_drought", lambda _, run, *__: asked.append(run) and None
    )
    given = past.network.scheme, past.record, past.network.timeline, Pattern.of("1 Mm3")
    assert foresight.foresight_bound(*given, 10.0) == approx(10.01 * 1.05**15)
    assert len(asked) == 16


@pytest.mark.parametrize("narrow", ["turbines", "outlet"])
def test_foresight_may_release_what_the_turbines_take_in_a_month(narrow):
    """Two pools of 60 give 10 a month through 100 m. The first's turbines get only 2 of them."""
    first = node("a", 60, None, "flow", plant(100), {"max_release": "2 Mm3"})
    if narrow == "turbines":
        first = node("a", 60, None, "flow", plant(100, max_discharge=f"{2 / 2.592} m3/s"))
    scheme = river(first, node("b", 60, None, "flow", plant(100)))
    past = baseline(scheme, record([0] * 12), Pattern.of("1 MW"))
    assert with_foresight(past) == approx((2 + 5) * 100 * MW_PER_MM3_AND_M, rel=1e-4)
