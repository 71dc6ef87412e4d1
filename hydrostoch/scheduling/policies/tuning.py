"""Tune a system's rules on synthetic traces: the same ones for every trial, so that noise cancels.

Each reservoir's drawdown may begin later or take longer than the sharing rule has it. The joint aim
is cut while the system is low, and for energy or revenue raised while it is high:

    aim = target x (1 - cut x (share of the way from the lower trigger down to empty))
          + rise x (share of the way from the upper trigger up to full)

Each trigger follows a sine over the year. For revenue, the upper one also falls as the price rises.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.progress import report
from hydrostoch.reservoir.analysis.firm.search import firm_targets, firm_targets_under
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.policy import Aims, PolicyRule
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.scheduling.policies.goal import LOSS, SHORT, Goal, Trial, surely_met
from hydrostoch.scheduling.policies.rehearsal import Rehearsal
from hydrostoch.scheduling.policies.result import FORESIGHT, OWN, POLICY, Found
from hydrostoch.scheduling.policies.system_bounds import bound_of
from hydrostoch.scheduling.policies.transitions import rule_of
from hydrostoch.summary import percent
from hydrostoch.units import unit_label

KNOTS = 41  # storages at which the aim is tabulated
TRIALS_EACH, MOST_TRIALS = 12, 300  # for each parameter, and in all
BOUND = 4.0  # of every parameter
SHORTFALL_COST = 50.0  # in shares of the own rule's score, for all of the reliability
Rows = IntArray | slice
EVERY = slice(None)
BLOCK = 512  # traces
# Shares of a firm output: where it is scored, and where it only ranks the traces
FIRM_TOLERANCE, RANKING_TOLERANCE = 2e-4, 5e-3
FIRM_MARGIN = 1.03  # times the last trial's firm output: one run shows which traces carry that
SEARCH_EXCESS = 2e-3  # of a joint power while rules are tried. The comparison allows none.
SEARCH_WORKLOAD = 400_000_000  # of all the trials together
LEAST_SHARE = 0.3  # of the training traces, that each trial runs however much they cost


def _by_blocks(trial: Trial, work: Callable[[Trial], pd.DataFrame]) -> pd.DataFrame:
    parts = [trial.part(rows) for rows in even_blocks(len(trial.flows), BLOCK)]
    return pd.concat(in_threads(work, parts), ignore_index=True)


def stand_ins(ease: FloatArray, count: int) -> IntArray:
    """For each trace, the one that is run in its place, so that only `count` are run.

    The traces are ranked by `ease` and parted into groups, each with its middle one to run. Rules
    differ most in the hardest traces, so the groups begin with one trace each, and grow: the first
    k of them have  k + (all - count) x (k / count)^4  traces.
    """
    order, found = np.argsort(ease, kind="stable"), np.arange(len(ease))
    k = np.arange(1, count)
    for group in np.split(order, k + ((len(ease) - count) * (k / count) ** 4).astype(int)):
        found[group] = group[len(group) // 2]
    return found


@dataclass(frozen=True, eq=False)
class _Tuner:
    """Parameters are all zero at the start. The drawdown's come first."""

    goal: Goal
    own: Trial
    rehearsals: dict[tuple[Flows, float], Rehearsal] = field(default_factory=dict)
    # For thinned traces, the row that stands for each of the whole set
    standing: dict[Flows, IntArray] = field(default_factory=dict)
    firm_levels: list[float] = field(default_factory=list)  # the highest that each trial needed

    @cached_property
    def stores(self) -> IntArray:
        """The reservoirs whose drawdown is tuned."""
        live = np.flatnonzero(self.own.network.live > 0)
        return live[: len(live) * (len(live) > 1)]

    @property
    def size(self) -> int:
        return (
            2 * len(self.stores)
            + {"firm": 0, "supply": 4, "energy": 8, "revenue": 9}[self.goal.objective]
        )

    @cached_property
    def weights(self) -> FloatArray:
        """Each reservoir's share of the energy, or of the water, that the full system holds."""
        network = self.own.network
        worth = np.zeros(len(network.names) + 1)
        for i, below in reversed(list(enumerate(network.reaches["below"]))):
            worth[i] = 1.0 if self.goal.supply else network.best_water_values[i] + worth[below]
        held = worth[:-1] * network.live
        return ratio(held, held.sum())

    @cached_property
    def usual_year(self) -> Timeline:
        rule = self.goal.scheme.operation.replace(start_month=None)
        return Timeline.of(rule, "m3/s", months.serial(1, 1), 12, "usual")

    def _table(self, x: FloatArray) -> FloatArray:
        fullness, angle = np.linspace(0, 1, KNOTS), 2 * np.pi * np.arange(12)[:, None] / 12
        year = np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])
        lower = special.expit(np.tensordot(x[:3], year, 1) - 1.5)
        table = 1 - special.expit(x[3]) * np.maximum(1 - fullness / lower, 0)
        if len(x) > 4:
            prices = self.goal.prices(self.usual_year)[:, None]
            dearness = x[8:].sum() * ratio(prices - prices.mean(), prices.std())
            upper = special.expit(np.tensordot(x[4:7], year, 1) + 1.5 - dearness)
            table += np.exp(x[7] / 2) * np.maximum(fullness - upper, 0) / (1 - upper) / 2
        return np.asarray(table[:, None])

    def rule(self, x: FloatArray | None) -> PolicyRule:
        """With no parameters, it is the default rule."""
        drawdown, count = np.outer([0.0, 1.0], np.ones(len(self.weights))), len(self.stores)
        if x is None:
            return rule_of(self.goal, None, drawdown)
        drawdown[:, self.stores] = x[:count] / 3, np.exp(x[count : 2 * count] / 3)
        target, rest = self.goal.target, x[2 * count :]
        aims = Aims(self._table(rest), target, target, self.weights) if len(rest) else None
        return rule_of(self.goal, aims, drawdown)

    def firm(self, trial: Trial, shares: FloatArray, rows: Rows = EVERY) -> FloatArray:
        """Quantiles of the traces' firm output, in the target's unit in its peak month.

        They rest on the weakest traces alone. So only those are searched that fail a little above
        the last trial's answer, unless they are too few. A trace counts as often as it is in `rows`.
        """
        pattern = Pattern.of(self.goal.target).over(trial.time)
        network, firm = trial.network.asking(pattern.one), np.full(len(trial.flows), np.inf)
        last_needed = int(np.ceil(shares.max() * (len(firm[rows]) - 1)))
        level = FIRM_MARGIN * self.firm_levels[-1] if self.firm_levels else 0.0

        def under_level(part: Trial) -> pd.DataFrame:
            trials = Trials(network, part.flows)
            return pd.DataFrame(firm_targets_under(level, trials, FIRM_TOLERANCE))

        if level:
            firm = np.array(_by_blocks(trial, under_level)[0])
        if np.isinf(np.sort(firm[rows])[last_needed]):
            rest = np.isinf(firm)
            firm[rest] = self._every_firm(replace(trial, flows=trial.flows[rest]), FIRM_TOLERANCE)
        self.firm_levels.append(highest := np.sort(firm[rows])[last_needed])
        return np.asarray(pattern.peak * np.quantile(np.minimum(firm[rows], highest), shares))

    def _every_firm(self, trial: Trial, tolerance: float) -> FloatArray:
        network = trial.network.asking(Pattern.of(self.goal.target).over(trial.time).one)

        def whole(part: Trial) -> pd.DataFrame:
            return pd.DataFrame(firm_targets(network, part.flows, tolerance=tolerance))

        return np.array(_by_blocks(trial, whole)[0])

    def outcomes(self, flows: Flows, rule: PolicyRule | None, excess: float = 0.0) -> pd.DataFrame:
        """A row for each trace."""
        if not (rule and rule.aims):
            return Rehearsal(self.goal, flows, rule, excess).outcomes()
        if (flows, excess) not in self.rehearsals:
            model = self.rule(np.ones(self.size))
            self.rehearsals[flows, excess] = Rehearsal(self.goal, flows, model, excess)
        self.rehearsals[flows, excess].follow(rule)
        return self.rehearsals[flows, excess].outcomes()

    def score(self, flows: Flows, rule: PolicyRule | None) -> tuple[float, float]:
        """What is to be made greatest, and the reliability that is lacking."""
        goal, rows = self.goal, self.standing.get(flows, EVERY)
        if (
            goal.objective == "firm"
        ):  # a band of quantiles is smoother than one, and fits noise less
            band = np.linspace(0.4, 1.6, 13) * min(1 - goal.confidence, 0.6)
            return float(self.firm(goal.trial(flows, rule), band, rows).mean()), 0.0
        outcomes = self.outcomes(flows, rule, SEARCH_EXCESS).iloc[rows]
        lacking = (
            max((goal.reliability or 0) - surely_met(outcomes[SHORT]), 0) if goal.reliability else 0
        )
        return (-1 if goal.objective == "supply" else 1) * float(
            outcomes[goal.measure].mean()
        ), lacking

    @property
    def trials(self) -> int:
        return min(TRIALS_EACH * self.size, MOST_TRIALS)

    def thinned(self, training: Ensemble) -> Ensemble:
        """For a large system, fewer traces that stand for all of these."""
        affordable = SEARCH_WORKLOAD // (self.trials * self.own.network.workload)
        if (count := max(affordable, int(LEAST_SHARE * training.traces))) >= training.traces:
            return training
        first = self.rule(np.zeros(self.size))
        if self.goal.objective == "firm":
            ease = self._every_firm(self.goal.trial(training, first), RANKING_TOLERANCE)
        else:
            ease = -self.outcomes(training, first, SEARCH_EXCESS)[LOSS].to_numpy()
        run, rows = np.unique(stand_ins(ease, count), return_inverse=True)
        some = training.with_values(training.values[run])
        self.standing[some] = rows
        return some

    def search(self, training: Ensemble) -> list[FloatArray]:
        """Each set of parameters that was the best so far."""
        training = self.thinned(training)
        scale, best = abs(self.score(training, None)[0]) or 1.0, [np.inf]
        trials, steps, done = self.trials, [], iter(range(1, 10**9))

        def cost(x: FloatArray) -> float:
            score, lacking = self.score(training, self.rule(x))
            report("Tuning the rules", next(done), trials)
            if (value := SHORTFALL_COST * lacking + 0.01 * (lacking > 0) - score / scale) < best[0]:
                best[0] = value
                steps.append(x.copy())
            return value

        options = {"maxfev": trials, "initial_tr_radius": 1.0, "final_tr_radius": 0.02}
        bounds = [(-BOUND, BOUND)] * self.size
        optimize.minimize(
            cost, np.zeros(self.size), method="COBYQA", bounds=bounds, options=options
        )
        return steps

    def compared(self, flows: Flows, rule: PolicyRule) -> pd.DataFrame:
        goal, rows = self.goal, {}
        for name, each in ((OWN, None), (POLICY, rule)):
            rows[name] = self.outcomes(flows, each).mean()
            if goal.objective == "firm":
                trial = goal.trial(flows, each or self.rule(None))
                rows[name][goal.measure] = self.firm(trial, np.array([1 - goal.confidence]))[0]
        if isinstance(flows, FlowRecord):  # a linear programme for each trace would take hours
            report("Comparing with perfect foresight")
            rows[FORESIGHT] = bound_of(goal, flows, rows[OWN][goal.measure])
        return pd.DataFrame(rows).T[rows[OWN].index]

    def tables(self, rule: PolicyRule) -> dict[str, pd.DataFrame]:
        names = pd.Index([node.name for node in nodes_of(self.goal.scheme)], name="reservoir")
        columns = {
            "share of the store": self.weights,
            "delay": rule.delays,
            "stretch": rule.stretches,
        }
        tables = {"drawdown": pd.DataFrame(columns, names)[self.weights > 0]}
        if rule.aims:
            unit, time = Pattern.of(self.goal.target).unit, self.usual_year
            aims = (
                rule.aims.table[:, 0] * (time.target(rule.aims.basis) / time.rates(unit))[:, None]
            )
            levels = [["any"], months.month_index(0), np.linspace(0, 100, KNOTS)]
            index = pd.MultiIndex.from_product(
                levels, names=["condition", "month", "storage [% full]"]
            )
            tables["policy"] = pd.DataFrame({f"aim [{unit_label(unit)}]": aims.ravel()}, index)
        return tables


def optimize_system(
    goal: Goal, training: Ensemble, choosing: Ensemble, tests: dict[str, Flows]
) -> Found:
    """The optimiser's later steps may fit noise, so other traces choose among them and the default."""
    tuner = _Tuner(goal, goal.trial(training))
    steps = tuner.search(training) if tuner.size else []
    tried = dict.fromkeys(round(share * (len(steps) - 1)) for share in (0.5, 0.75, 1) if steps)
    rules = [tuner.rule(None), *(tuner.rule(steps[at]) for at in tried)]
    report("Checking on other traces")
    scores = [tuner.score(choosing, rule) for rule in rules]
    best = min(range(len(rules)), key=lambda at: (max(scores[at][1] - 0.005, 0), -scores[at][0]))
    if goal.reliability and scores[best][1] > 0.005:
        raise InfeasibleError(
            f"No rule was found that meets the target in {percent(goal.reliability)} of months: the "
            f"most is {percent(goal.reliability - scores[best][1])}. Lower that, or the target."
        )
    compared = {name: tuner.compared(flows, rules[best]) for name, flows in tests.items()}
    return Found(
        rules[best], pd.concat(compared, names=["flows", "operation"]), tuner.tables(rules[best])
    )
