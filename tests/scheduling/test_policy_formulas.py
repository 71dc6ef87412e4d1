"""The parts of a policy, each against a hand calculation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import MONTH, dated, megawatts, record, seasonal_river, tank
from pytest import approx
from scipy import special

import hydrostoch as hs
from hydrostoch.reservoir.description.policy import Wetness
from hydrostoch.scheduling.policies import dynamic, one_reservoir, optimizing, transitions, tuning
from hydrostoch.scheduling.policies.goal import ENERGY, LOSS, SHORT, WORST, Goal, surely_met
from hydrostoch.scheduling.policies.result import Found, Policy
from hydrostoch.scheduling.policies.system_bounds import bound_of

MW_PER_MM3 = megawatts(1, 100)
MWH_PER_MM3 = 720 * MW_PER_MM3
STEADY = hs.Ensemble(np.full((4, 48), 20.0), "Mm3")
PRICES = hs.Monthly(unit="USD/MWh", monthly=[20, 60] * 6)


def dam(capacity=100, head=100, most=40):
    plant = hs.Plant(efficiency=0.9, head=f"{head} m", max_discharge=f"{most / 2.592} m3/s")
    return tank(capacity).replace(plant=plant)


def goal_of(scheme, objective, target, price=None, reliability=None, confidence=0.95):
    return Goal(scheme, objective, target, True, price, reliability, confidence)


def cascade():
    nodes = [
        hs.Node(name="a", reservoir=dam(100), inflow="flow", flows_to="b"),
        hs.Node(name="b", reservoir=dam(300, head=25)),
    ]
    return hs.System(nodes=nodes, operation=hs.Operation(month_length="30 day"))


def tuner_of(objective, target="5 MW", flows=STEADY, **keys):
    goal = goal_of(cascade(), objective, target, **keys)
    return tuning._Tuner(goal, goal.trial(flows))


def test_outcomes_by_hand():
    """Of two years, one month lacks a half and one a quarter. Four ask for nothing."""
    goal = goal_of(dam(), "revenue", "8 MW", "50 USD/MWh")
    trial = goal.trial(record([20] * 24))
    demand = np.r_[np.zeros(4), np.full(20, 8e6)][None]
    power = demand - 1e6 * np.r_[np.zeros(22), 4, 2]
    expected = {
        LOSS: 0.3125 / 2,
        SHORT: 10,
        WORST: 50,
        ENERGY: 77 * 0.72,
        goal.revenue: 77 * 720 * 50,
    }
    assert goal.measured(trial.time, demand, power, power).iloc[0].to_dict() == approx(expected)
    assert trial.inflows() == approx(20e6 / MONTH)
    assert surely_met(pd.Series([2.0, 4, 6])) == approx(0.96 - 1.65 * 0.02 / np.sqrt(3))


def test_wetness_is_a_regression_of_the_discounted_flows_to_come():
    flows = np.array([seasonal_river(10, seed) for seed in range(8)])
    wetness = dynamic.wetness_of(flows, 0, 4.0, sees_inflow=True)
    assert (wetness.centre[3], wetness.spread[3]) == approx(
        (np.sqrt(flows[:, 3::12]).mean(), np.sqrt(flows[:, 3::12]).std())
    )
    aprils = np.arange(3, 120 - 12, 12)
    coming = np.sqrt([[trace[t:] @ 0.75 ** np.arange(120 - t) for t in aprils] for trace in flows])
    x = wetness.terms(flows, 0)[:, aprils].reshape(coming.size, -1)
    weights = np.linalg.lstsq(np.c_[x, np.ones(len(x))], coming.ravel())[0][:-1]
    assert wetness.weights[3] == approx(weights)
    assert wetness.edges[3, -1] == approx(np.quantile(x @ weights, special.ndtr(1.75)))
    dry = dynamic.wetness_of(np.tile([0.0, 16], (2, 24)), 0, 2.0, False)
    assert dry.spread == approx(0.02)


def test_an_inflow_is_split_between_its_two_nodes():
    """The class is that of the month before: wet above 4. From March, each April brings 5."""
    wetness = Wetness(
        np.full(12, 2.0), np.ones(12), np.tile(np.eye(5)[0], (12, 1)), np.zeros((12, 1))
    )
    flows = np.tile([1.0, 5, *[1] * 10], (1, 3))
    april = dynamic.chances_of(flows, 2, wetness, np.tile([0.0, 4, 8], (12, 1)))[3]
    assert april == approx(np.tile([[0, 0], [0, 0.75], [0, 0.25]], (2, 1, 1)))
    flows[0, 12:14] = 9, 0  # one wet March, and a dry April after it
    april = dynamic.chances_of(flows, 2, wetness, np.tile([0.0, 4, 8], (12, 1)))[3]
    assert april[1].sum(axis=1) == approx(np.array([1 + 1 / 6, 1.5 / 6, 0.5 / 6]) / 1.5)


def test_value_iteration_settles_on_the_worth_of_a_state():
    """The upper of two states earns 1 a month, and keeps 0.95 of itself: it is worth 20 more."""
    place = np.tile([0, 0.95], (12, 1, 1, 1))
    programme = dynamic.DynamicProgramme(place, np.ones((12, 1, 1, 1)))
    values = programme.steady(np.tile([0.0, 1], (12, 1, 1, 1))).values
    assert np.diff(values[0, 0]) == approx(20, rel=2e-4)


def test_transitions_by_hand():
    goal = goal_of(dam(), "energy", f"{30 * MW_PER_MM3} MW")
    moves = transitions.Transitions.of(goal, goal.trial(STEADY))
    half, empty = (
        (0, 20, 0, 0),
        (0, -1, 0, 0),
    )  # of the plant's 40, and all of it, from an empty pool
    assert moves.inflows * MONTH == approx(20e6, rel=1e-6)
    assert (moves.release[empty], moves.deficit[half]) == approx((20e6, 1 / 3), rel=1e-5)
    assert moves.energy[half] == approx(20 * MWH_PER_MM3 * 3.6e9, rel=1e-5)
    top = len(moves.storages) - 1
    assert moves.place[0, -1, 0, -1] == approx(0.8 * top, rel=1e-5)
    assert moves.time.elapsed == 24


@pytest.mark.parametrize(
    ("plant", "target", "reliability", "greatest"),
    [
        ({}, "1 MW", None, 80 * MW_PER_MM3),  # four times the mean flow
        ({"capacity": "3 MW"}, "1 MW", None, 3),
        ({"capacity": "3 MW"}, hs.Monthly(unit="MW", monthly=[2, 2.5] * 6), 0.9, 3),
        ({}, "100 m3/s", None, 100e-6),
    ],
)
def test_the_choices_reach_the_most_that_a_plant_can_use(plant, target, reliability, greatest):
    reservoir = tank(100).replace(plant=hs.Plant(efficiency=0.9, head="100 m", **plant))
    goal = goal_of(reservoir, "energy", target, reliability=reliability)
    trial = goal.trial(STEADY)
    basis, choices = transitions._choices(goal, trial.network, trial.time, trial.inflows())
    assert choices.max() * trial.time.target(basis).min() / 1e6 == approx(greatest)
    supply = transitions._choices(
        replace(goal, objective="supply"), trial.network, trial.time, STEADY
    )
    assert supply[1][[0, 30, 40]] == approx([0, 0.875, 1])


@pytest.fixture(scope="module")
def scarce():
    """A steady 20 Mm3 a month, for a plant that takes 40, at prices of 20 and 60 in turn."""
    goal = goal_of(dam(), "revenue", f"{10 * MW_PER_MM3} MW", PRICES)
    return one_reservoir._problem(goal, STEADY, False)


def test_a_months_reward_is_its_revenue_less_a_penalty_for_failing(scarce):
    usual = scarce.expected.mean() * 40 / 3.6e9
    assert scarce.usual_month == approx(usual)
    february = scarce._rewards(scarce.moves.time, 2.0)[1][4, :, -1]
    assert february[[0, 40]] == approx([-2 * usual, 40 * 60 * MWH_PER_MM3], rel=1e-5)


@pytest.mark.parametrize(
    ("objective", "name", "value"),
    [
        ("energy", "MWh for each Mm3", MWH_PER_MM3),
        ("revenue", "USD for each Mm3", 20 * MWH_PER_MM3),
    ],
)
def test_a_policy_is_read_in_the_users_units(scarce, objective, name, value):
    problem = replace(scarce, goal=replace(scarce.goal, objective=objective))
    per_m3 = value / 1e6 * (3.6e9 if objective == "energy" else 1)
    values = np.broadcast_to(per_m3 * problem.moves.storages, (12, 9, len(problem.moves.storages)))
    choices = np.broadcast_to(5 * np.arange(9)[:, None], values.shape)
    table = one_reservoir._reading(problem, dynamic.Solution(choices, values))
    full = table.xs(("Mar", 100), level=[1, 2])
    assert full[f"value of water [{name}]"].tolist() == approx([value] * 3)
    assert full["release [Mm3]"].tolist() == approx([10, 20, 30], rel=1e-5)
    assert full["aim [MW]"].tolist() == approx(MW_PER_MM3 * np.array([10, 20, 30]))


def test_water_in_the_banks_shares_the_value_of_the_pool(scarce):
    goal = replace(scarce.goal, scheme=dam().replace(bank_storage=0.25))
    values = np.broadcast_to(scarce.moves.storages, (12, 9, len(scarce.moves.storages)))
    solution = dynamic.Solution(np.zeros(values.shape, int), values)
    table = one_reservoir._reading(replace(scarce, goal=goal), solution)
    assert table.filter(like="value").to_numpy() == approx(0.8e6)


@pytest.mark.parametrize("objective", ["energy", "revenue"])
def test_water_that_is_left_counts_at_its_value(scarce, objective):
    """From 50, the study's rule releases 10 of 20 a month for two years, and ends full."""
    goal = replace(scarce.goal, objective=objective, scheme=dam().replace(initial_storage="50 Mm3"))
    problem = replace(scarce, goal=goal)
    free, rule = problem.solve(0.0)
    price = 40 if objective == "revenue" else 1e-3
    per_m3 = MWH_PER_MM3 / 1e6 * (price if objective == "revenue" else 3.6e9)
    values = np.broadcast_to(per_m3 * problem.moves.storages, free.values.shape)
    found = one_reservoir._compared(problem, rule, replace(free, values=values), record([20] * 24))
    own, policy, best = found[goal.measure]
    assert own == approx((120 + 25) * MWH_PER_MM3 * price)
    assert own < policy <= best
    if objective == "energy":
        assert best == approx(240 * MWH_PER_MM3 * price, rel=1e-3)


def test_the_conditions_are_the_three_months_before(scarce):
    traces = hs.Ensemble(np.tile(np.arange(1.0, 13), (4, 4)), "Mm3")
    edges = np.tile([-1.0] * 6 + [1, 1], (12, 1))  # all are wet, the seventh class of nine
    wetness = replace(scarce.wetness, weights=0 * scarce.wetness.weights, edges=edges)
    table = one_reservoir._conditions(replace(scarce, wetness=wetness), traces)
    assert table.loc[["Feb", "Jul"], "wet [Mm3]"].tolist() == approx([24, 15])


def test_the_forecast_reaches_as_far_as_the_storage_lasts(monkeypatch):
    def stop(inflows, first, reach, sees_inflow):
        raise StopIteration(reach)

    monkeypatch.setattr(one_reservoir, "wetness_of", stop)
    with pytest.raises(StopIteration) as asked:
        one_reservoir._problem(
            goal_of(dam().replace(dead_storage="20 Mm3"), "energy", "1 MW"), STEADY, False
        )
    assert asked.value.value == approx(4)


def test_the_least_penalty_is_found_by_halving_its_logarithm(scarce, monkeypatch):
    problem = replace(scarce, goal=replace(scarce.goal, reliability=0.9))
    monkeypatch.setattr(type(problem), "solve", lambda _, penalty, start=None: (penalty, penalty))
    monkeypatch.setattr(Goal, "trial", lambda _, flows, penalty: penalty)
    monkeypatch.setattr(
        Goal, "outcomes", lambda _, p: {SHORT: pd.Series([0.0 if p >= 3 else 50] * 2)}
    )
    assert 3 <= one_reservoir._reliable(problem, STEADY, (0, 0))[0] <= 3 * 1e7 ** (1 / 512)


def test_the_gap_that_is_closed():
    index = pd.MultiIndex.from_product(
        [["fresh traces"], ["study's rule", "policy", "perfect foresight"]]
    )
    scores = pd.DataFrame({LOSS: [5, 4, 1], SHORT: [2, 10, 0], WORST: [80, 30, 5]}, index)
    policy = Policy(None, scores, {}, {"measure": LOSS, "target": "5 MW"})
    assert policy.gap_closed() == 0.25
    assert "missed in 10% of months, against 2%" in policy._price()
    assert np.isnan(replace(policy, scores=scores * 1e-10).gap_closed())


def test_a_systems_fullness_is_weighed_by_the_energy_or_the_water_in_store():
    assert tuner_of("energy").weights == approx([12500 / 20000, 7500 / 20000])
    assert tuner_of("supply", "10 Mm3").weights == approx([0.25, 0.75])
    assert [tuner_of(aim).size for aim in ("firm", "supply", "energy")] == [4, 8, 12]


def test_the_tuned_aim_by_hand():
    """In March the year's angle is 60 degrees, and the price is one sd under its mean."""
    tuner = tuner_of("revenue", price=PRICES)
    x = np.array([0.3, -0.6, 0.9, 1.5, 0.5, 0.4, 0.2, -0.8, -0.7, 0.6, -0.2, 1.2, 0.3])
    rule = tuner.rule(x)
    assert (rule.delays, rule.stretches) == (approx([0.1, -0.2]), approx(np.exp([0.3, 0.5])))
    lower = special.expit(0.5 + 0.2 + 0.2 * np.sqrt(0.75) - 1.5)
    upper = special.expit(-0.7 + 0.3 - 0.2 * np.sqrt(0.75) + 1.5 + 0.3)
    cut = special.expit(-0.8) * (lower - 0.1) / lower
    rise = np.exp(0.6) / 2 * (0.9 - upper) / (1 - upper)
    assert rule.aims.table[2, 0, [4, 20, 36]] == approx([1 - cut, 1, 1 + rise])
    aims = tuner.tables(rule)["policy"].loc[("any", "Mar", 10)]
    assert aims.iloc[0] == approx(5 * (1 - cut))


def test_a_systems_scores_by_hand():
    """With no inflow, 400 Mm3 last a year at 33.3 a month; or 8 months at 50, and 4 fail wholly."""
    flows = hs.Ensemble(np.arange(21.0)[:, None].repeat(12, axis=1), "Mm3")
    target = hs.Monthly(unit="Mm3", monthly=[5, 15] * 6)
    firm = tuner_of("firm", target, flows, confidence=0.75)
    rule = firm.rule(None)
    assert firm.score(flows, rule)[0] == approx(1.5 * (400 / 12 + 5), rel=1e-3)
    assert firm.compared(flows, rule)[firm.goal.measure].tolist() == approx([57.5] * 2, rel=1e-3)
    dry = hs.Ensemble(np.zeros((2, 12)), "Mm3")
    assert tuner_of("supply", "50 Mm3", dry, reliability=0.9).score(dry, None) == approx(
        (-4, 0.9 - 2 / 3)
    )
    assert tuner_of("supply", "50 Mm3", dry, reliability=0.5).score(dry, None)[1] == 0


def test_a_search_pays_for_lacking_reliability(monkeypatch):
    """The score rises by a tenth for each unit of x, but above 2 reliability is lost."""

    def score(_, flows, x):
        return (
            (200, 0) if x is None else (200 + 20 * x[0] - 5 * x[1:] @ x[1:], max(x[0] - 2, 0) / 100)
        )

    monkeypatch.setattr(tuning._Tuner, "score", score)
    monkeypatch.setattr(tuning._Tuner, "rule", lambda _, x: x)
    assert tuner_of("firm").search(STEADY)[-1][0] == approx(2, abs=0.15)


@pytest.mark.parametrize("objective", ["supply", "firm"])
def test_a_systems_bound_by_hand(objective):
    """400 Mm3 for twelve months of 50: a third short in each, or a firm 33.3."""
    goal = goal_of(cascade(), objective, "50 Mm3")
    bound = bound_of(goal, record([0] * 12), 30.0)
    assert bound[goal.measure] == approx(12 / 9 if objective == "supply" else 100 / 3, rel=1e-4)


def test_a_year_of_the_programme_begins_in_its_own_month():
    """Only in April does the upper state stay so. Each month takes the better of two choices."""
    place = np.zeros((12, 2, 1, 2))
    place[3, :, :, 1] = 1
    programme = dynamic.DynamicProgramme(place, np.ones((12, 1, 1, 1)))
    rewards = [np.array([[[0.0, 1], [0, 2]]])] * 2
    assert programme.backwards(2, rewards, np.array([[0.0, 10]])).values[:, 0, 1] == approx([2, 12])


def test_dated_prices_are_followed_to_their_end_and_then_by_the_usual_year(scarce):
    prices = dated([20, 60] * 7, "USD/MWh", "2001-03", on_traces="horizon")
    problem = replace(scarce, goal=replace(scarce.goal, price=prices))
    table = problem.solve(0.0)[1].aims.table
    assert len(table) == 12 + 14
    assert table[12:, 4, -1] == approx(table[(2 + np.arange(14)) % 12, 4, -1])


def test_the_value_of_water_for_supply_is_for_a_hundredth_of_the_storage(scarce):
    problem = replace(scarce, goal=replace(scarce.goal, objective="supply"))
    values = np.broadcast_to(3e-8 * problem.moves.storages, (12, 9, len(problem.moves.storages)))
    table = one_reservoir._reading(problem, dynamic.Solution(np.zeros(values.shape, int), values))
    assert table.filter(like="value").to_numpy() == approx(0.03)


def test_what_a_promised_demand_gets_counts_as_the_release():
    town = tank(100, demand="town").replace(demands=[hs.Demand(name="town", flow="30 Mm3")])
    goal = goal_of(town, "supply", "30 Mm3")
    moves = transitions.Transitions.of(goal, goal.trial(STEADY))
    assert moves.release[0, [30, 40], 0, -1] == approx([0.875 * 30e6, 30e6])


def test_a_systems_bound_for_a_promised_demand():
    system = cascade().replace(demands=[hs.Demand(name="town", flow="50 Mm3", taken_from="b")])
    goal = goal_of(system.operated(demand="town"), "supply", "50 Mm3")
    assert bound_of(goal, record([0] * 12), 30.0)[LOSS] == approx(12 / 9, rel=1e-4)


def test_other_traces_choose_the_best_rule_that_keeps_the_reliability(monkeypatch):
    """The default and steps 4, 6 and 8 of nine are tried. The last scores best, but lacks too much."""
    scores = {None: (1, 0), 4: (2, 0), 6: (3, 0.004), 8: (4, 0.02)}
    monkeypatch.setattr(tuning._Tuner, "search", lambda *_: list(range(9)))
    monkeypatch.setattr(tuning._Tuner, "rule", lambda _, x: x)
    monkeypatch.setattr(tuning._Tuner, "score", lambda _, flows, x: scores[x])
    monkeypatch.setattr(tuning._Tuner, "compared", lambda *_: pd.DataFrame({"a": [1]}))
    monkeypatch.setattr(tuning._Tuner, "tables", lambda *_: {})
    goal = goal_of(cascade(), "energy", "5 MW", reliability=0.9)
    assert tuning.optimize_system(goal, STEADY, STEADY, {"any": STEADY}).rule == 6


@pytest.mark.parametrize(
    ("own", "short", "advice"), [(12, 26, "0.85"), (0, 2, "0.95"), (12, 24, None)]
)
def test_traces_are_kept_apart_and_a_policy_that_fails_often_gets_advice(
    monkeypatch, own, short, advice
):
    given = []

    def found(goal, training, choosing, tests):
        given.extend(each.values for each in (training, tests["fresh traces"], choosing))
        rows = pd.MultiIndex.from_product([["fresh traces"], ["study's rule", "policy"]])
        return Found(None, pd.DataFrame({SHORT: [own, short]}, rows), {})

    monkeypatch.setattr(optimizing, "optimize_system", found)
    model = hs.fit(record(seasonal_river(10)), "thomas-fiering-log")
    keys = {"target": "5 MW", "traces": 32, "years": 5, "parameter_uncertainty": False}
    said = " ".join(hs.optimize(model, cascade(), "energy", 1, **keys).warnings)
    assert [len(part) for part in given] == [32, 128, 256]
    assert len(np.unique(np.concatenate(given)[:, 0])) == 416
    assert (f"from {own}% to {short}%" in said and f"--reliability {advice}." in said) == bool(
        advice
    )
    assert ("--reliability" in said) == bool(advice)


def test_the_choices_of_a_seasonal_target_reach_its_peak_and_need_no_month_to_ask():
    seasonal = hs.Monthly(unit="m3/s", monthly=[0, 100] * 6)
    goal = goal_of(dam(), "energy", seasonal, reliability=0.9)
    trial = goal.trial(STEADY)
    basis, choices = transitions._choices(goal, trial.network, trial.time, trial.inflows())
    assert (basis, len(choices), choices[-1]) == ("100.0 m3/s", transitions.CHOICES, 1)
    goal = goal_of(dam(), "energy", "1 MW", reliability=0.9)
    trial = goal.trial(STEADY)
    choices = transitions._choices(goal, trial.network, trial.time, trial.inflows())[1]
    assert len(choices) == transitions.CHOICES


def test_inflows_that_tie_are_parted_by_next_to_nothing():
    goal = goal_of(dam(), "supply", "10 Mm3")
    inflows = transitions.Transitions.of(goal, goal.trial(STEADY)).inflows
    assert (np.diff(inflows) > 0).all()
    assert inflows == approx(inflows[0, 0], rel=1e-6)


def test_the_bound_on_a_seasonal_firm_output_is_that_of_its_peak_month():
    """400 Mm3 for six months of x and six of x / 2."""
    goal = goal_of(cascade(), "firm", hs.Monthly(unit="Mm3", monthly=[50, 25] * 6))
    assert bound_of(goal, record([0] * 12), 44.0)[goal.measure] == approx(400 / 9, rel=1e-4)


def test_the_tuner_prefers_any_rule_that_keeps_the_reliability_and_has_a_budget(monkeypatch):
    """The first lacks a little, the second scores a little less, and the third lacks a little again."""
    tuner, scores = tuner_of("energy"), iter([(1, 0), (1.005, 1e-9), (1, 0), (1.005, 1e-9)])

    def minimize(cost, start, options, **_):
        assert options["maxfev"] == min(tuning.TRIALS_EACH * len(start), tuning.MOST_TRIALS)
        for k in range(3):
            cost(start + k)

    monkeypatch.setattr(tuning._Tuner, "score", lambda *_: next(scores))
    monkeypatch.setattr(tuning.optimize, "minimize", minimize)
    assert [x[0] for x in tuner.search(STEADY)] == [0, 1]


def wet_and_dry_traces(count=70):
    return hs.Ensemble(np.random.default_rng(3).gamma(2.0, 20.0, (count, 36)), "Mm3")


def test_a_rehearsal_gives_what_a_new_simulator_would():
    flows = wet_and_dry_traces()
    tuner = tuner_of("supply", "50 Mm3", flows)
    for x in np.random.default_rng(4).normal(size=(3, tuner.size)):
        expected = tuner.goal.outcomes(tuner.goal.trial(flows, tuner.rule(x))).drop(columns="end")
        assert tuner.outcomes(flows, tuner.rule(x)).equals(expected)
    assert len(tuner.rehearsals) == 1


@pytest.mark.parametrize("last", [1.0, 0.9, 0.1, 3.0])
def test_a_low_quantile_of_firm_output_does_not_rest_on_the_last_trials(last):
    flows, shares = wet_and_dry_traces(), np.array([0.02, 0.1])
    tuner = tuner_of("firm", "50 Mm3", flows)
    every = hs.firm_yield(tuner.goal.scheme, flows)
    tuner.firm_levels.append(last * np.quantile(every, 0.1))
    assert tuner.firm(tuner.own, shares) == approx(np.quantile(every, shares), rel=3e-4)
