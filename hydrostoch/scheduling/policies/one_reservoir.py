"""Find the policy of one reservoir, and set it against the study's rule and perfect foresight."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.progress import report, tracked
from hydrostoch.reservoir.analysis.simulating.marks import level_at
from hydrostoch.reservoir.description.policy import Aims, PolicyRule, Wetness
from hydrostoch.reservoir.description.series import Dated
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.scheduling.policies.dynamic import (
    DynamicProgramme,
    Solution,
    chances_of,
    wetness_of,
)
from hydrostoch.scheduling.policies.foresight import with_foresight
from hydrostoch.scheduling.policies.goal import SHORT, Goal, Trial, surely_met
from hydrostoch.scheduling.policies.informed import NEWS_REACH, Regression
from hydrostoch.scheduling.policies.result import ALONE, FORESIGHT, OWN, POLICY, RECORD, Found
from hydrostoch.scheduling.policies.transitions import Transitions, rule_of
from hydrostoch.summary import percent
from hydrostoch.units import GWH, MW

REACH = (2.0, 12.0)  # months: the least and the most over which a forecast is worth having
PENALTIES = (1e-4, 1e3)  # of a month that is short, against the worth of a usual month
SEARCHES = 9  # halvings of that range, by logarithms: they find the penalty within 3%
CONDITIONS = {"dry": 0.25, "normal": 0.5, "wet": 0.75}  # places among the classes
MOST_DATED = 1200  # months


@dataclass(frozen=True, eq=False)
class _ReleaseProblem:
    goal: Goal
    moves: Transitions
    programme: DynamicProgramme
    wetness: Wetness
    gain: FloatArray  # as in Transitions: J, or less the squared deficit
    expected: FloatArray  # of `gain`, as a DynamicProgramme's reward
    failures: FloatArray  # likewise

    def weights(self, time: Timeline) -> FloatArray:
        return self.goal.prices(time) if self.goal.objective == "revenue" else np.ones(len(time))

    @property
    def usual_month(self) -> float:
        if self.goal.objective == "supply":
            return 1.0
        return float(self.expected.mean() * np.abs(self.weights(self.moves.time)).mean()) or 1.0

    @property
    def ties(self) -> FloatArray:
        """By choice: among equals, a supply is met as far as may be, and a plant is asked least."""
        order = np.linspace(0, 1e-9, len(self.moves.choices))[:, None]
        return order if self.goal.objective == "supply" else -order

    def _rewards(self, time: Timeline, penalty: float) -> list[FloatArray]:
        tie, usual = self.ties, self.usual_month
        by_month = zip(
            months.months_of_year(time.first, len(time)), self.weights(time), strict=True
        )
        return [
            w * self.expected[m] + usual * (tie - penalty * self.failures[m]) for m, w in by_month
        ]

    def solve(self, penalty: float, start: Solution | None = None) -> tuple[Solution, PolicyRule]:
        """Dated prices are followed month by month, back from their end. Then a usual year goes on."""
        steady = self.programme.steady(np.array(self._rewards(self.moves.time, penalty)), start)
        table, goal = self.moves.choices[steady.choices], self.goal
        aims = Aims(table, self.moves.basis, goal.target, np.ones(1), self.wetness)
        if goal.objective == "revenue" and isinstance(price := goal.price, Dated):
            known = price.by_months("mean").dropna().index
            count = min(known[-1] - price.first + 1, MOST_DATED)
            time = Timeline(0, price.first, np.ones(count), np.ones(count), "coming")
            after = steady.values[(price.first + count) % 12]
            dated = self.programme.backwards(price.first % 12, self._rewards(time, penalty), after)
            table = np.concatenate([table, self.moves.choices[dated.choices]])
            on_traces = price.on_traces == "horizon"
            aims = replace(aims, table=table, start=price.first, dated_on_traces=on_traces)
        return replace(steady, penalty=penalty), rule_of(goal, aims)


def _reach(goal: Goal, trial: Trial) -> float:
    """The months of inflow that the storage holds."""
    a_month = max(trial.inflows().mean(), 1e-9) * trial.time.seconds.mean()
    return float(np.clip((goal.scheme.full - goal.scheme.dead) / a_month, *REACH))


def _problem(goal: Goal, training: Ensemble, sees_inflow: bool) -> _ReleaseProblem:
    trial = goal.trial(training)
    inflows, first, reach = trial.inflows(), trial.time.first, _reach(goal, trial)
    wetness = wetness_of(inflows, first, reach, sees_inflow)
    moves = Transitions.of(goal, trial)
    programme = DynamicProgramme(moves.place, chances_of(inflows, first, wetness, moves.inflows))
    gain = -(moves.deficit**2) if goal.objective == "supply" else moves.energy
    return _ReleaseProblem(
        goal=goal,
        moves=moves,
        programme=programme,
        wetness=wetness,
        gain=gain,
        expected=programme.expected(gain),
        failures=programme.expected((moves.deficit > 0).astype(float)),
    )


def _reliable(
    problem: _ReleaseProblem, choosing: Ensemble, free: tuple[Solution, PolicyRule]
) -> tuple[Solution, PolicyRule]:
    """The least penalty on a month that is short which gives the reliability, by bisection."""
    goal = problem.goal

    def met(rule: PolicyRule) -> float:
        return surely_met(goal.outcomes(goal.trial(choosing, rule))[SHORT])

    if goal.reliability is None or met(free[1]) >= goal.reliability:
        return free
    low, high = PENALTIES
    best = latest = problem.solve(high)
    if (most := met(best[1])) < goal.reliability:
        raise InfeasibleError(
            f"No policy surely meets the target in {percent(goal.reliability)} of months: the most is "
            f"{percent(most)}. Lower the reliability or the target."
        )
    for _ in tracked("Holding the target", range(SEARCHES), SEARCHES):
        middle = float(np.sqrt(low * high))
        latest = problem.solve(middle, latest[0])
        low, high, best = (
            (low, middle, latest) if met(latest[1]) >= goal.reliability else (middle, high, best)
        )
    return best


def _compared(
    problem: _ReleaseProblem, rule: PolicyRule, free: Solution, flows: Flows
) -> pd.DataFrame:
    """Mean outcomes. Water that is left counts towards energy or revenue, at its value."""
    goal, moves, trial = problem.goal, problem.moves, problem.goal.trial(flows, rule)
    last = free.values[(trial.time.first + len(trial.time)) % 12].mean(axis=0)
    last = last * (goal.objective != "supply")
    found = {
        OWN: goal.outcomes(goal.trial(flows)),
        POLICY: goal.outcomes(trial),
        **(
            {ALONE: goal.outcomes(goal.trial(flows, replace(rule, informed=None)))}
            if rule.informed
            else {}
        ),
        FORESIGHT: with_foresight(goal, trial, moves, problem.gain + problem.ties[..., None], last),
    }
    per_year = 12 / len(trial.time) / (GWH if goal.objective == "energy" else 1)
    for outcomes in found.values():
        ends = np.interp([*outcomes.pop("end"), goal.scheme.initial], moves.storages, last)
        outcomes[goal.measure] += (ends[:-1] - ends[-1]) * per_year
    # Its grid may cost foresight a little, and it could always do as the others did.
    sign = -1 if goal.objective == "supply" else 1
    for other in (found[OWN], found[POLICY]):
        better = sign * (other[goal.measure] - found[FORESIGHT][goal.measure]) > 0
        found[FORESIGHT] = found[FORESIGHT].mask(better, other)
    return pd.DataFrame({name: outcomes.mean() for name, outcomes in found.items()}).T


def _reading(problem: _ReleaseProblem, solution: Solution) -> pd.DataFrame:
    """By condition, month and storage: the level, the mean release, the aim and the water's value."""
    goal, moves, reservoir = problem.goal, problem.moves, nodes_of(problem.goal.scheme)[0].reservoir
    size, unit = reservoir.volume_size, reservoir.volume_unit
    chosen = solution.choices[:, :, None]
    per_m3 = np.gradient(solution.values, moves.storages, axis=2) / (1 + reservoir.bank_storage)
    worth, values = {
        "supply": (
            "squared deficits for 1% of live storage",
            per_m3 * np.ptp(moves.storages) / 100,
        ),
        "energy": (f"MWh for each {unit}", per_m3 * size / (GWH / 1e3)),
        "revenue": (f"{goal.currency} for each {unit}", per_m3 * size),
    }[goal.objective]
    releases = np.take_along_axis(problem.programme.expected(moves.release), chosen, 2)[:, :, 0]
    columns = {f"release [{unit}]": releases / size, f"value of water [{worth}]": values}
    if not goal.supply:
        basis = moves.time.target(moves.basis)[:, None, None]
        columns["aim [MW]"] = moves.choices[solution.choices] * basis / MW
    if reservoir.has_levels:
        levels = level_at(reservoir, moves.storages)
        columns = {
            f"level [{reservoir.level_unit}]": np.broadcast_to(levels, values.shape)
        } | columns
    classes = [round(place * (values.shape[1] - 1)) for place in CONDITIONS.values()]
    index = pd.MultiIndex.from_product(
        [list(CONDITIONS), months.month_index(0), moves.storages / size],
        names=["condition", "month", f"storage [{unit}]"],
    )
    return pd.DataFrame(
        {k: np.swapaxes(v[:, classes], 0, 1).ravel() for k, v in columns.items()}, index
    )


def _conditions(
    problem: _ReleaseProblem,
    training: Ensemble,
    news: FloatArray | float = 0.0,
    leads: range = range(-3, 0),
) -> pd.DataFrame:
    """In each condition, the median volume that flows in during the months so far from this one."""
    trial, wetness = problem.goal.trial(training), problem.wetness
    inflows, first = trial.inflows(), trial.time.first
    at = np.arange(max(-leads[0], 0), inflows.shape[1] - max(leads[-1], 0))
    classes = wetness.classes(wetness.terms(inflows, first), first, news)[:, at]
    volumes = inflows * trial.time.seconds / problem.goal.scheme.volume_size
    totals = sum(volumes[:, at + lead] for lead in leads)
    month = np.broadcast_to((first + at) % 12, classes.shape)
    medians = (
        pd.Series(np.ravel(totals)).groupby([month.ravel(), classes.ravel()]).median().unstack()
    )
    chosen = {round(place * wetness.edges.shape[1]): name for name, place in CONDITIONS.items()}
    frame = medians.reindex(index=range(12), columns=list(chosen)).rename(columns=chosen)
    return frame.set_axis(months.month_index(0)).add_suffix(f" [{problem.goal.scheme.volume_unit}]")


def _informed(
    problem: _ReleaseProblem, training: Ensemble, record: Flows, predictors: Predictors
) -> tuple[_ReleaseProblem, Regression, pd.DataFrame]:
    """The problem whose state is a forecast from the predictors too, and what its classes mean."""
    goal, trial, past = problem.goal, problem.goal.trial(training), problem.goal.trial(record)
    inflows, first, reach = trial.inflows(), trial.time.first, min(_reach(goal, trial), NEWS_REACH)
    by_flows = wetness_of(inflows, first, reach, problem.wetness.sees_inflow)
    fit = Regression.of(predictors, past.inflows()[0], past.time.first, by_flows, reach)
    news, wetness = fit.on_traces(inflows, first, by_flows, reach, training.seed or 0)
    chances = chances_of(inflows, first, wetness, problem.moves.inflows, news)
    programme = replace(problem.programme, chances=chances)
    informed = replace(
        problem,
        programme=programme,
        wetness=wetness,
        expected=programme.expected(problem.gain),
        failures=programme.expected((problem.moves.deficit > 0).astype(float)),
    )
    conditions = _conditions(informed, training, news, range(6))
    return informed, fit, conditions.assign(**{"told by predictors [%]": 100 * fit.gains})


def optimize_reservoir(
    goal: Goal,
    training: Ensemble,
    choosing: Ensemble,
    tests: dict[str, Flows],
    sees_inflow: bool,
    predictors: Predictors | None = None,
) -> Found:
    report("Solving the dynamic programme")
    problem = _problem(goal, training, sees_inflow)
    free = problem.solve(0.0)
    solution, rule = _reliable(problem, choosing, free)
    tables = {"policy": _reading(problem, solution), "conditions": _conditions(problem, training)}
    rules = dict.fromkeys(tests, rule)
    if predictors:
        report("Solving it with the predictors")
        informed, fit, conditions = _informed(problem, training, tests[RECORD], predictors)
        if fit.gains.any():
            solution, own = informed.solve(solution.penalty, solution)
            assert own.aims
            rule = rules[RECORD] = replace(rule, informed=fit.informing(own.aims))
            tables = {"policy": _reading(informed, solution), "conditions": conditions}
    report("Comparing with perfect foresight")
    scores = {name: _compared(problem, rules[name], free[0], tests[name]) for name in tests}
    return Found(rule, pd.concat(scores, names=["flows", "operation"]), tables)
