"""What a formula may say, what a limit does, and how each verb takes them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import PER_MM3, box, record, seasonal_river, tank
from small_rivers import kept, node, plant, river, taken

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.criteria import STRICT
from hydrostoch.reservoir.analysis.firm.gaps import Gaps, gaps_of, grid_for
from hydrostoch.reservoir.analysis.firm.trials import Trials

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
F, DRY = hs.Formula, record(np.zeros(12))


def licence(volume, month="January", name="town"):
    return F(f"'{volume} Mm3' - so_far(delivered('{name}'), '{month}')")


def town(flow, limit=None, size=100, **keys):
    return tank(size).replace(demands=[taken("town", flow, limit=limit)], **keys)


def delivered(scheme, flows, name="town"):
    return pytest.approx(hs.simulate(scheme, flows).deliveries()[name].tolist(), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "this form is not allowed"),
        ("open('x')", 'there is no function "open"'),
        ("flow('a').real", "this form is not allowed"),
        ("[1, 2][0]", "this form is not allowed"),
        ("(lambda: 1)()", "this form is not allowed"),
        ("2 ** 3 * '1 m3/s'", 'at "2 ** 3"'),
        ("(x := 1)", "this form is not allowed"),
        ("month in (1, 2)", "this form is not allowed"),
        ("min(*flow('a'))", "write it as in min("),
        ("max('1 m3/s', default=0)", "write it as in max("),
        ("None", "give a number"),
        ("'1 m3/s' if storage() < '20%' else 0", "what it is a share of"),
        ("normal * 2", "value('normal')"),
        ("storge('A')", 'Did you mean "storage"'),
        ("min(5 m3/s, 3)", "cannot be read"),
        ("'5 m3/s' +", "cannot be read"),
        ("'5 m3/s' # a remark", "no comments"),
        ("'5 furlongs a week'", "not a known unit"),
        ("1e999 * '1 m3/s'", "too large"),
        ("flow('a') - 600", "Give the number its unit"),
        ("2 * (storage('A') - flow('a'))", "at \"storage('A') - flow('a')\""),
        ("'1 m3/s' if storage('A') else 0", "a test is needed"),
        ("'1 m3/s' if level('A') < '5 Mm3' else 0", "units must agree"),
        ("level('A')", "where a flow or a volume is needed"),
        ("0", "has no unit"),
        ("delivered('town')", "only for earlier steps"),
        ("last(flow('a'), outflow('A'))", "only for earlier steps"),
        ("so_far(flow('a'), 'Smarch')", "not a month"),
        ("over_last(flow('a'), '31 year')", "30 years at most"),
        ("over_last(flow('a'), '0 day')", "above zero"),
        ("value('nothing')", 'there is no value "nothing"'),
        ("'1 m3/s'" + " + '1 m3/s'" * 200, "the limit is 2,000"),
        ("-" * 60 + "'1 m3/s'", "over 50 deep"),
        ("(" * 900 + "1" + ")" * 900, "cannot be read"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_pointed_at(text, words):
    with pytest.raises(hs.InputError) as error:
        hs.Demand(name="town", flow={"formula": text})
    assert str(error.value).startswith("flow: ")
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("storage('Lkae')", 'there is no node "lkae". Did you mean "Lake"'),
        ("storage('weir')", "nothing is stored there"),
        ("storage()", "name a node"),
        ("level('Lake') * '1 km2'", "no levels"),
        ("last(delivered('twon'))", 'Did you mean "town"'),
        ("last(carried('pump'))", 'there is no link "pump"'),
        ("stage('dry') * '1 Mm3'", 'there is no set of stages "dry"'),
        ("so_far(delivered('town'), 'May') + '1 m3/s'", "Divide an amount by step"),
    ],
)
def test_names_are_checked_as_the_scheme_is_described(text, words):
    with pytest.raises(hs.InputError, match=r"^demands\.town\.limit: ") as error:
        river(
            node("Lake", 10, "weir", "flow"),
            hs.Node(name="weir"),
            demands=[taken("town", 1, "Lake", limit=F(text))],
        )
    assert words in str(error.value)


def test_circles_are_refused_unless_they_pass_through_the_past():
    with pytest.raises(hs.InputError, match=r"circle: value\('.'\) needs value\('.'\) needs"):
        F("value('a')", {"a": F("value('b')"), "b": F("2 * value('a')")})
    stages = [hs.Stages(name=a, when=f"stage('{b}')") for a, b in ("ab", "ba")]
    with pytest.raises(hs.InputError, match="circle"):
        river(node("Lake", 10), demands=[taken("town", 1)]).replace(stages=stages)
    growing = F("value('a')", {"a": F("last(value('a')) + '1 Mm3'")})
    assert delivered(town(growing), record(np.zeros(4))) == [1, 2, 3, 4]


def test_a_long_chain_of_values_is_worked_out_once_for_each():
    values = {f"v{k}": F(f"(value('v{k + 1}') + value('v{k + 1}')) / 2") for k in range(199)}
    formula = F("value('v0')", values | {"v199": "3 Mm3"})
    assert delivered(town(formula), record(np.zeros(2))) == [3, 3]


def test_a_name_has_one_meaning():
    first, second = (F("value('x')", {"x": size}) for size in ("1 Mm3", "2 Mm3"))
    with pytest.raises(hs.InputError, match="names two values"):
        hs.simulate(town(first, second), DRY)


def test_a_division_by_zero_is_a_fault_only_where_it_is_chosen():
    flows, share = record([2, 1, 0]), "'2 Mm3' * '1 Mm3/month' / flow('flow')"
    with pytest.raises(hs.InputError, match=r"demands\.town\.flow: in 2001-03 the formula divides"):
        hs.simulate(town(F(f"min('5 Mm3', {share})")), flows)
    assert delivered(town(F(f"{share} if flow('flow') > 0 else 0")), flows) == [1, 2, 0]


def test_a_flow_that_is_at_a_line_is_not_under_it():
    sizes = np.arange(1, 40) * 17.3
    for size in sizes[::6]:
        formula = F(f"'1 Mm3' * (flow('flow') < '{size} ML/day')")
        assert delivered(town(formula), record(sizes, "ML/day")) == (sizes < size).tolist()


def test_a_volume_is_that_of_the_step_and_a_warning_says_so():
    def by_days(text):
        dam = hs.Reservoir(full_storage="100 Mm3", demands=[taken("town", F(text))], step="day")
        return hs.simulate(dam, record([0]))

    assert by_days("'2 Mm3'").to_frame().storage.iloc[-1] == pytest.approx(100 - 62)
    assert "that of each step" in " ".join(by_days("'2 Mm3'").warnings)
    assert by_days("'2 Mm3/month'").to_frame().storage.iloc[-1] == pytest.approx(98)
    assert "reads hour" in " ".join(by_days("'2 m3/s' * (hour > 6)").warnings)


def test_hours_and_weekdays_are_those_of_the_calendar():
    flow = F("'1 m3/s' * (100 * weekday + hour)")
    dam = hs.Reservoir(full_storage="1e5 Mm3", demands=[taken("town", flow)], step="hour")
    asked = hs.simulate(dam, record([0, 0], start="1968-02")).deliveries(asked=True)["town"]
    assert asked.tolist() == pytest.approx(
        (100 * asked.index.day_of_week + asked.index.hour).tolist()
    )


def test_a_yearly_volume_that_is_dated_stays_whole():
    quota = hs.Dated(pd.Series([25, 12], pd.period_range("2001", periods=2, freq="Y")), "Mm3")
    limit = F("value('quota') - so_far(delivered('town'), 'January')", {"quota": quota})
    expected = [10, 10, 5, *[0] * 9, 10, 2, 0]
    assert delivered(town(10, limit), record(np.zeros(15))) == expected


@pytest.mark.parametrize(("water", "shares"), [(8, [4, 4]), (14, [6, 8])])
def test_equals_share_by_what_they_ask_and_not_by_their_limits(water, shares):
    demands = [taken("town", 10, limit="6 Mm3"), taken("farm", 10)]
    got = hs.simulate(tank(water).replace(demands=demands), record([0])).deliveries()
    assert got.iloc[0].tolist() == pytest.approx(shares)


def test_a_power_may_have_a_limit_on_its_energy():
    """10 MW make 7.2 GWh in a month."""
    limit = F("('18 GWh' - so_far(delivered('grid'), 'January')) / step")
    grid = hs.Demand(name="grid", power="10 MW", limit=limit)
    system = river(node("dam", 1000, None, "flow", plant(100)), demands=[grid])
    assert delivered(system, record(np.zeros(4)), "grid") == [10, 10, 5, 0]


def test_a_licence_bounds_the_firm_yield_and_needs_no_search_for_gaps():
    assert hs.firm_yield(town(1, licence(60)), DRY) == pytest.approx(5, rel=2e-5)
    assert hs.firm_yield(town(1, licence(600)), DRY) == pytest.approx(100 / 12, rel=2e-5)
    assert hs.firm_yield(town(1, "3 Mm3"), DRY) == pytest.approx(3, rel=2e-5)
    for limit, gaps in (
        (licence(60), Gaps.NOWHERE),
        (F("'9 Mm3' if storage() > '40 Mm3' else 0"), Gaps.NOWHERE),
        (F("'9 Mm3' if storage() < '40 Mm3' else 0"), Gaps.WHEREVER_FORMULAS_LEAD),
        (F("last(delivered('town')) + '1 m3/s'"), Gaps.WHEREVER_FORMULAS_LEAD),
    ):
        assert gaps_of(hs.simulate(town(1, limit), DRY).network, STRICT) == gaps


def pumped(capacity, draft="10 Mm3", **keys):
    pump = hs.Link(name="pump", taken_from="intake", flows_to="store", capacity=F(capacity))
    nodes = [hs.Node(name="intake", inflow="flow"), hs.Node(name="store", reservoir=tank(60))]
    town = hs.Demand(name="town", taken_from="store", flow=draft)
    return hs.System(nodes=nodes, links=[pump], demands=[town], **keys)


ANNUAL = "min('20 m3/s', ('130 Mm3' - so_far(carried('pump'), 'April')) / step)"
ROLLING = "min('50 Mm3', '70 Mm3' - over_last(carried('pump'), '150 day'))"


@pytest.mark.parametrize(
    ("capacity", "gaps"),
    [
        (ANNUAL, Gaps.NOWHERE),
        (ROLLING, Gaps.NOWHERE),
        ("'130 Mm3' - 3 * so_far(carried('pump'), 'April')", Gaps.WHEREVER_FORMULAS_LEAD),
        ("'130 Mm3' - so_far(delivered('town'), 'April')", Gaps.WHEREVER_FORMULAS_LEAD),
        ("'9 Mm3' if storage('store') < '40 Mm3' else 0", Gaps.WHEREVER_FORMULAS_LEAD),
    ],
)
def test_only_a_plain_licence_on_a_pump_spares_the_search_for_gaps(capacity, gaps):
    assert gaps_of(hs.simulate(pumped(capacity), DRY).network, STRICT) == gaps


@pytest.mark.parametrize("capacity", [ANNUAL, ROLLING])
@pytest.mark.parametrize("staged", [False, True])
def test_with_a_licensed_pump_a_draft_that_holds_with_late_cuts_vouches_for_less(capacity, staged):
    low = hs.Stages(name="low", storage_of=["store"], below=["50%"])
    scheme = pumped(capacity, hs.Staged(by=low, values=["10 Mm3", "7 Mm3"]) if staged else "10 Mm3")
    flows = np.random.default_rng(1).lognormal(2.3, 1.0, (40, 72, 1))
    trials = Trials(hs.simulate(scheme, hs.Ensemble(flows, "Mm3")).network, flows)
    rows, drafts = np.repeat(np.arange(40), 300), np.tile(np.linspace(0.3, 2, 300), 40)
    holds = trials.plain()(rows, drafts)[0].reshape(40, -1)
    vouches = trials.probe(late_cuts=staged)(rows, drafts)[0].reshape(40, -1)
    assert 0.2 < vouches.mean() < 0.8
    assert np.logical_and.accumulate(holds, axis=1)[vouches].all()


def test_the_firm_yield_is_at_the_first_failure_that_a_formula_hides():
    """Two dry months from 100, less 40 each for a senior. Over 25 a month, the senior is cut."""
    senior = taken("senior", F("'40 Mm3' if storage() >= '35 Mm3' else 0"))
    scheme = tank(100).replace(demands=[senior, taken("town", 20, priority=2)])
    flows = record([0, 0])
    assert not hs.simulate(scheme, flows, target="28 Mm3").failed.any()
    assert hs.firm_yield(scheme, flows) == pytest.approx(10, rel=2e-5)


def test_a_formula_is_not_promised_with_its_cut_to_nothing():
    flow = F("'10 Mm3' if storage() > '50 Mm3' else 0")
    risk = hs.monte_carlo(hs.Ensemble(np.zeros((4, 12)), "Mm3"), town(flow))
    assert risk.promised.promise(0.5)[0] == pytest.approx(100 / 120, rel=1e-4)


def test_the_search_ends_for_a_formula_that_never_asks():
    risk = hs.monte_carlo(hs.Ensemble(np.zeros((4, 12)), "Mm3"), town(F("min('1 m3/s', flow())")))
    assert risk.promised.promise(0.5)[0] == 1000


def test_a_formula_with_no_peak_is_committed_as_a_percentage():
    """Ten times a tenth of the storage can always be given."""
    seen = hs.outlook(town(F("0.1 * storage()")), paths(7), "100 Mm3")
    table = next(iter(seen.summary().tables.values()))
    assert "(% of the target)" in table.caption
    assert table.frame["any end storage"].tolist() == pytest.approx([1000] * 5, rel=1e-4)


def test_sizing_allows_for_a_reserve():
    """The last month must begin with 10 above the reserve, after eleven of 10."""
    scheme = town(10, F("storage() - '40 Mm3'"))
    assert hs.required_capacity(scheme, DRY) == pytest.approx(160, rel=1e-4)


def test_water_is_sent_ahead_for_a_formula_as_for_the_series_that_it_reads():
    season = hs.Monthly(unit="m3/s", monthly=[2, 9, 4] * 4)
    nodes = [node("dam", 300, "weir", "flow", travel_time="2 day"), node("weir")]
    for flow in (season, F("value('season') if storage('dam') > 0 else 0", {"season": season})):
        system = hs.System(nodes=nodes, demands=[taken("town", flow, "weir")], step="day")
        assert not hs.simulate(system, record(np.zeros(4))).failed.any()


def test_water_is_sent_ahead_for_the_days_of_the_week():
    nodes = [node("dam", 300, "weir", "flow", travel_time="1 day"), node("weir")]
    weekends = taken("town", F("'5 m3/s' if weekday >= 5 else 0"), "weir")
    run = hs.simulate(hs.System(nodes=nodes, demands=[weekends], step="day"), record(np.zeros(2)))
    assert not run.failed.any()


def test_storage_is_kept_for_a_formula_that_has_no_bound():
    """The town can draw only on A. It needs 60 of the 100 there, and the city 120 in all."""
    demands = [taken("town", F("flow('gauge')"), "A"), taken("city", 20, ["A", "B"], 2)]
    system = river(node("A", 100, inflow="dry"), node("B", 100, inflow="dry"), demands=demands)
    run = hs.simulate(system, record(np.tile([0, 10], (6, 1)), sites=["dry", "gauge"]))
    assert run.performance()["time_reliability"] == 1


def test_a_target_that_is_a_formula_can_be_sized(cli):
    dam = tank(100, target=F("'60 Mm3' if month < 7 else '30 Mm3'"))
    flows = record(np.tile([0] * 6 + [200] * 6, 4))
    assert hs.required_capacity(dam, flows) == pytest.approx(360, rel=1e-4)
    flows.to_frame().to_csv("flows.csv")
    Path("study.toml").write_text(
        'format = 1\ninflow = { file = "flows.csv", unit = "Mm3" }\n'
        'reservoir = { full_storage = "100 Mm3" }\n'
        f'operation = {{ target = {{ formula = "{dam.operation.target.formula}" }} }}'
    )
    code, out, errors = cli("size", "study.toml", "--traces", "0")
    assert code == 0, errors
    assert "360" in out


def paths(start, months=6):
    return hs.Ensemble(np.zeros((40, months)), "Mm3", start_month=start, start_year=2011)


def test_an_outlook_starts_from_the_licence_that_was_used():
    """From July, 60 - 42 are left for six months."""
    seen = hs.outlook(town(7, licence(60)), paths(7), "100 Mm3", used={"Town": "42 Mm3"})
    assert seen.commitment() == pytest.approx(3, rel=1e-4)
    assert seen.paths["release"][0].tolist() == pytest.approx([7, 7, 4, 0, 0, 0])
    fresh = hs.outlook(town(7, licence(60)), paths(7), "100 Mm3")
    assert "as if nothing had gone before" in " ".join(fresh.warnings)
    with pytest.raises(hs.InputError, match='Did you mean "town"'):
        hs.outlook(town(7, licence(60)), paths(7), "100 Mm3", used={"twon": "42 Mm3"})


@pytest.mark.parametrize(
    "limit", [licence(60), F("'30 Mm3' - over_last(delivered('town'), '7 month')")]
)
def test_an_outlook_goes_on_from_the_record_as_one_long_run_would(limit):
    flows, scheme = record(100 + seasonal_river(9)[:102]), town(7, limit)
    seen = hs.outlook(scheme, flows, "100 Mm3", traces=40, seed=1)
    whole = hs.simulate(scheme, record(np.full(114, 100))).deliveries()["town"]
    assert seen.paths["release"][0].tolist() == pytest.approx(whole[102:].tolist())
    assert "worked out by simulating" in " ".join(seen.warnings)


@pytest.mark.parametrize(
    "keys",
    [
        {"below": [F("'80 Mm3' if last(stage('ban')) else '10 Mm3'")]},
        {"below": ["10 Mm3"], "month": "March"},
    ],
)
def test_an_outlook_starts_from_todays_stage(keys):
    scheme = town(hs.Staged(by=hs.Stages(name="ban", **keys), values=["8 Mm3", "2 Mm3"]))
    for stage, taken_ in ((0, 8), (1, 2)):
        seen = hs.outlook(scheme, paths(7), "70 Mm3", stages={"ban": stage})
        assert seen.paths["release"][0].tolist() == pytest.approx([taken_] * 6)


def test_a_plan_follows_a_formula_along_its_own_storages():
    """The town takes a tenth of each month's first storage. For energy, all leaves in the last."""
    dam = box(100).replace(demands=[taken("town", F("0.1 * storage()"))])
    best = hs.plan(dam, record(np.zeros(4)), "energy", end_storage="0 Mm3")
    starts = np.r_[100, best.to_frame()["storage"][:-1]]
    assert best.deliveries()["town"].tolist() == pytest.approx(0.1 * starts, abs=1e-3)
    assert best.to_frame()["release"].sum() + 0.1 * starts.sum() == pytest.approx(100, abs=1e-3)


def test_a_plan_keeps_a_licence():
    best = hs.plan(town(10, licence(25)), record(np.zeros(4)), "supply", end_storage="0 Mm3")
    assert best.deliveries()["town"].sum() == pytest.approx(25, abs=1e-3)
    dam = box(100).replace(demands=[taken("town", 10, limit=licence(25))])
    best = hs.plan(dam, record(np.zeros(4)), "energy", end_storage="0 Mm3")
    assert best.deliveries()["town"].tolist() == pytest.approx([10, 10, 5, 0], abs=1e-3)


def test_a_plan_keeps_to_an_outlet_that_goes_by_the_storage():
    dam = box(100, max_release=F("0.3 * storage()"))
    best = hs.plan(dam, record(np.zeros(3)), "energy", end_storage="0 Mm3")
    assert best.to_frame()["release"].tolist() == pytest.approx([30, 21, 14.7], abs=1e-3)


def test_a_plan_keeps_a_pumps_hands_off_flow_and_its_licence():
    """Of 30 a month the pump may take 20, until it has had 50."""
    left = "('50 Mm3' - so_far(carried('pump'), 'January')) / step"
    capacity = F(f"min(flow('flow') - '10 Mm3/month', {left})")
    pump = hs.Link(name="pump", taken_from="weir", flows_to="dam", capacity=capacity)
    nodes = [node("weir", inflow="flow"), node("dam", 100, plant=plant(100))]
    system = hs.System(nodes=nodes, links=[pump], operation={"month_length": "30 day"})
    best = hs.plan(system, record(np.full(6, 30)), "energy")
    pumped = best.history["inflow"][best.horizon.network.names.index("pump")] / 1e6
    assert pumped.max() <= 20.001
    assert pumped.sum() == pytest.approx(50, abs=1e-3)


def test_a_plan_keeps_to_a_ramp():
    dam = box(100, max_release=F("last(outflow()) + '10 Mm3/month'"))
    best = hs.plan(dam, record(np.zeros(3)), "energy", end_storage="0 Mm3")
    assert best.to_frame()["release"].tolist() == pytest.approx([10, 20, 30], abs=1e-3)


def test_a_plan_follows_a_load_that_is_a_formula():
    load = F("'2 MW' if storage() > '90 Mm3' else '1 MW'")
    best = hs.follow_load(box(100), record(np.zeros(3)), load, end_storage="0 Mm3")
    assert best.to_frame()["power"].tolist() == pytest.approx([2, 2, 1], abs=1e-3)
    with pytest.raises(hs.InputError, match=r"A plan cannot follow delivered\('target'\)"):
        hs.follow_load(box(100), DRY, F("last(delivered('target')) + '1 MW'"))


def test_a_policy_is_trained_on_each_months_own_formula():
    flows, sizes = record(seasonal_river(30)), [40, 0, 0, 0, 0, 0, 60, 60, 60, 0, 0, 0]
    season = hs.Monthly(unit="Mm3", monthly=sizes)

    def table(flow):
        dam = tank(300).replace(demands=[taken("farm", flow), taken("town", 90, priority=2)])
        policy = hs.optimize(flows, dam, seed=1, traces=32, years=10)
        return hs.simulate(dam.operated(policy=policy), flows).deliveries().to_numpy()

    assert table(F("value('season')", {"season": season})) == pytest.approx(table(season))


def test_verbs_that_cannot_follow_a_formula_name_it():
    flows, dam = record(seasonal_river(12)), box(300, "2 MW", {"capacity": "9 MW"})
    dam = dam.replace(demands=[taken("town", 5, limit=licence(30))])
    for verb in (
        lambda: hs.derive_rule_curves(dam, flows, 10),
        lambda: hs.backtest(dam, flows, years=1),
    ):
        with pytest.raises(hs.InputError, match=r"formula of demands\.town\.limit"):
            verb()
    with pytest.raises(hs.InputError, match="cannot work for the formula"):
        hs.optimize(flows, town(F("0.1 * storage()")))
    with pytest.raises(hs.InputError, match=r"bands\.1\.below|below: this cannot be a formula"):
        tank(100, bands=[{"below": F("'5 Mm3'"), "factor": 0.5}])


def test_a_replay_gives_formulas_the_records_flows():
    system = river(node("dam", 100, None, "flow"), demands=[kept("fish", 1, "dam")])
    system = system.replace(demands=[system.demands[0].replace(flow=F("flow('flow') / 2"))])
    index = pd.period_range("2001-01", periods=3, freq="M")
    seen = {"dam": hs.Observed(outflow=hs.Dated(pd.Series([9.0, 9, 9], index), "Mm3"))}
    run = hs.replay(system, record([2, 4, 6]), seen).run
    assert run.deliveries()["fish"].tolist() == pytest.approx(PER_MM3 * np.array([1, 2, 3]))


def test_a_checkpoint_is_of_one_formula_and_its_values(tmp_path):
    def scheme(size):
        limit = F("value('quota') - so_far(delivered('town'), 'April')", {"quota": f"{size} Mm3"})
        return pickle.loads(pickle.dumps(town(8, limit)))  # as it goes to Dask's workers

    def stop(*_):
        raise KeyboardInterrupt

    model, options = hs.fit(record(seasonal_river(20) / 10)), {"traces": 64, "years": 3, "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        hs.monte_carlo(
            model, scheme(90), checkpoint=tmp_path, block_size=32, progress=stop, **options
        )
    with pytest.raises(hs.InputError, match="reservoir"):
        hs.monte_carlo(model, scheme(91), checkpoint=tmp_path, **options)
    resumed, fresh = (
        hs.monte_carlo(model, scheme(90), checkpoint=c, **options) for c in (tmp_path, None)
    )
    assert resumed.demands().equals(fresh.demands())


STUDY = """format = 1
inflow = { file = "flows.csv", unit = "Mm3" }
[values]
Quota = "900 Mm3"
normal = { unit = "Mm3/month", monthly = [70, 70, 70, 80, 80, 90, 90, 90, 80, 70, 70, 70] }
rating = [["0%", "50 m3/s"], ["100%", "90 m3/s"]]
[[reservoirs]]
name = "Lake"
inflow = "River"
full_storage = "400 Mm3"
operation = { max_release = { formula = "interpolate(storage('Lake') / '400 Mm3', 'rating')" } }
[[stages]]
name = "ban"
when = ["storage('Lake') < ('300 Mm3' if last(stage('ban')) else '200 Mm3')"]
[[demands]]
name = "fish"
kept_at = "Lake"
flow = { formula = "min('2 m3/s', flow('Brook'))" }
[[demands]]
name = "town"
taken_from = "Lake"
priority = 2
flow = { formula = "value('normal') * (0.8 if stage('ban') else 1)" }
limit = { formula = "value('quota') - so_far(delivered('town'), 'April')" }
"""


def write_study(text=STUDY):
    flows = np.c_[seasonal_river(20), seasonal_river(20, seed=1) / 20]
    record(flows, sites=["River", "Brook"]).to_frame().to_csv("flows.csv")
    Path("study.toml").write_text(text)


@pytest.mark.parametrize(
    "words",
    [
        "simulate",
        "reliability --traces 64 --years 5 --seed 1",
        "size --traces 0",
        "outlook --storage 250 --stage ban=1 --used town=700 --traces 64 --seed 1",
        "schedule --storage 250 --end-storage 100",
    ],
    ids=lambda words: words.split()[0],
)
def test_each_command_takes_a_study_with_formulas(cli, words):
    write_study()
    verb, *options = words.split()
    code, _, errors = cli(verb, "study.toml", *options, "--out", "out")
    assert code == 0, errors
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "so_far(delivered(&#39;town&#39;), &#39;April&#39;)" in page
    assert "Named values" in page
    assert all(json.loads(path.read_text("utf-8")) for path in Path("out").glob("*.json"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("value('quota')", "value('quote')", "demands.town.limit: at \"value('quote')\""),
        ('"900 Mm3"', '"900 m"', "demands.town.limit: the formula "),
        (
            '"900 Mm3"',
            "{ formula = \"value('quota')\" }",
            "values.quota: the formulas run in a circle",
        ),
        ('"900 Mm3"', "\"2 * value('x')\"", "values.quota: a formula is written"),
        ('"100%"', '"0%"', "values.rating.2: the first column must rise"),
        ("'Brook'", "'Brok'", "demands.fish.flow: at \"flow('Brok')\""),
        ("'rating'", "'quota'", "reservoirs.Lake.operation.max_release: at "),
        ("stage('ban')) else", "stage('bn')) else", "stages.ban.when.1: at "),
        ("when =", "formula =", "as in when = [...]"),
    ],
)
def test_a_study_names_the_key_of_a_fault_as_it_is_loaded(cli, old, new, words):
    write_study(STUDY.replace(old, new))
    with pytest.raises(hs.InputError) as error:
        hs.load_study("study.toml")
    assert words in str(error.value)


def test_what_the_calendar_decides_is_worked_out_before_the_run():
    """January asks for 6 and February for 2. But for its test, March would divide by zero."""
    by_month = "(3 * '2 Mm3' / month if month < 2 else '2 Mm3')"
    flow = F(f"min(storage(), {by_month} + (0 if month == 3 else '0 Mm3' / (month - 3)))")
    run = hs.simulate(town(flow), record([0] * 3))
    assert run.deliveries().town.tolist() == pytest.approx([6, 2, 2])
    assert flow.term.parts[1] in run.network.formulas.by_step
    with pytest.raises(hs.InputError, match="2001-03"):
        hs.simulate(town(F("min('1 Mm3', '1 Mm3' / (3 - month))")), record([0] * 3))


def test_a_limit_of_so_much_a_year_is_said_not_to_be_a_licence():
    said = "is a rate that holds in every step"
    assert said in " ".join(hs.simulate(town(5, "12 Mm3/year"), DRY).warnings)
    assert said not in " ".join(hs.simulate(town(5, "1 Mm3"), DRY).warnings)


def test_a_draft_whose_stages_go_by_a_formula_is_sized():
    """With no inflow, the stage never comes while 12 months of 5 are drawn."""
    never = hs.Stages(name="never", when=["month > 12"])
    scheme = tank(100).operated(target=hs.Staged(by=never, values=["5 Mm3", "1 Mm3"]))
    facts = hs.size(scheme, DRY, capacities=["100 Mm3"]).summary().facts
    assert facts["capacity"] == pytest.approx(60, rel=1e-3)


def test_size_names_a_licence_that_storage_cannot_make_up_for():
    sized = hs.size(town(5, licence(48)), record([9] * 12), capacities=["50 Mm3", "100 Mm3"])
    assert 'What limits it is the limit of "town".' in " ".join(sized.summary().text)


def traces_from_april(first_day, folder):
    days = pd.date_range(f"2021-04-{first_day:02}", "2021-09-30", name="date")
    pd.DataFrame({"a": 1.0, "b": 2.0, "c": 3.0}, days).to_csv(folder / "traces.csv")
    return hs.read_ensemble(folder / "traces.csv", unit="m3/s")


@pytest.mark.parametrize(("first_day", "in_may"), [(15, 1), (1, 7)])
def test_a_stage_that_was_chosen_this_month_holds(tmp_path, first_day, in_may):
    ban = hs.Stages(name="ban", below=["10 Mm3"], month="April")
    scheme = town(hs.Staged(by=ban, values=["7 Mm3", "1 Mm3"]))
    seen = hs.outlook(scheme, traces_from_april(first_day, tmp_path), "100 Mm3", stages={"ban": 1})
    assert seen.paths["release"][0, 1] == pytest.approx(in_may)
    assert ("chosen anew today" in " ".join(seen.warnings)) == (first_day == 1)


@pytest.mark.parametrize(("first_day", "allowed"), [(15, 12 - 9), (1, 12)])
def test_a_licence_that_began_this_month_keeps_what_it_has_used(tmp_path, first_day, allowed):
    """On the 1st it is renewed, and a warning says that what was given no longer counts."""
    coming = traces_from_april(first_day, tmp_path)
    seen = hs.outlook(town(7, licence(12, "April")), coming, "100 Mm3", used={"town": "9 Mm3"})
    assert seen.paths["release"][0].sum() == pytest.approx(allowed)
    assert ("begins anew today" in " ".join(seen.warnings)) == (first_day == 1)


def test_a_fault_in_the_promised_demand_is_told_under_its_own_key():
    with pytest.raises(hs.InputError, match=r'demands\.town\.flow: .* no site "nile"'):
        hs.simulate(town(F("flow('Nile')")), DRY)


def test_a_record_is_tried_at_fewer_drafts_where_a_step_takes_longer():
    """Of 20 million steps: 12 x 50 months at two nodes; and 50 times that with travel and power."""

    def drafts(travel_time, demand):
        asks = taken("town", F("storage('dam') / 9"), "weir")
        dam = node("dam", 100, "weir", "flow", plant(10), travel_time=travel_time)
        scheme = river(dam, node("weir"), demands=[asks, demand], demand="town")
        return grid_for(hs.simulate(scheme, record(np.ones(600))).network, STRICT, True).most

    assert drafts("0 h", taken("farm", 1, "weir")) == 20_000_000 // 1200
    assert drafts("2 day", hs.Demand(name="grid", power="1 MW")) == 20_000_000 // (1200 * 50)
