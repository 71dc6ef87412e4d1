"""The firm output that a system would have if every flow were known in advance.

It bounds what any sharing rule can give. Each drought in which the rule fails is a linear programme:
choose every storage, outflow and turbine release, so as to maximise the output of the worst month.
It is repeated from the rule's own operation (optimum/rounds.py). With varying heads that finds a
local optimum.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import SolverError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.optimum.loops import limit_pumping_back
from hydrostoch.reservoir.analysis.optimum.outlets import limit_outlets
from hydrostoch.reservoir.analysis.optimum.rounds import Patience, best_from, within_reach
from hydrostoch.reservoir.analysis.optimum.tangents import Tangents, programme_about
from hydrostoch.reservoir.analysis.optimum.window import Trajectory, Window, uses_served
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.accounts.history import HISTORY, History
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import Variable
from hydrostoch.reservoir.programme.horizon import ONE, value_of

FIRST_REACH = 0.3  # of the live storage, where it moves a head
PATIENCE = Patience(rounds=12, free_rounds=0, precision=2e-5)  # the bound is told to four digits
FIRM = Variable("firm output", ())  # as a multiple of the pattern
REFILLED = 0.999  # of the live storage


def foresight_bound(
    system: Scheme, record: FlowRecord, time: Timeline, pattern: Pattern, firm: float
) -> float:
    """The bound in monthly steps, as a multiple of `pattern`. `firm` is the rule's own figure.

    It is NaN if the solver fails.
    """
    system = system.replace(step="month").operated(shortage="partial")
    network = resolve(system, time, record.sites, pattern.one)
    rates = network.pattern

    def operated(output: float) -> History:
        return network.history(record.values[None], output * rates)

    ruled = operated(firm)
    bound, done = network.ceiling(rates), np.zeros(len(time), dtype=bool)
    trial = min(max(1.001 * firm, 1e-9), bound)
    # In months the rule may carry more than in its own steps.
    while (
        trial < min(bound, 2 * firm)
        and failing_drought(network, operated(trial), ruled, done) is None
    ):
        trial = min(1.05 * trial, bound)
    # A drought that the rule comes through at the bound cannot lower it.
    while drought := failing_drought(network, operated(trial), ruled, done):
        done[drought] = True
        best = _Drought.of(network, ruled, drought).best_output()
        if np.isnan(best):
            return best
        trial = bound = min(bound, best)
    return float(max(trial, firm))


def _short(run: History) -> BoolArray:
    """(month, demand or target)."""
    return np.asarray(run.uses[0, ..., 1] < run.uses[0, ..., 0] * MET)


def failing_drought(
    network: Network, run: History, ruled: History, done: BoolArray
) -> slice | None:
    """The months from refill to refill about the first failure that is not yet `done`."""
    promised, senior = (
        [use in uses for use in network.uses.all]
        for uses in (network.uses.promised, network.uses.seniors)
    )
    failing = _short(run) & (promised | (senior & ~_short(ruled)))
    if not len(failures := np.flatnonzero(failing.any(axis=1) & ~done)):
        return None
    upper, lower = network.conditions["upper"], network.conditions["lower"]
    refills = np.flatnonzero((run["end"][0] - lower >= REFILLED * (upper - lower)).all(axis=1))
    start = refills[refills < failures[0]].max(initial=-1) + 1
    return slice(start, refills[refills >= failures[0]].min(initial=len(done) - 1) + 1)


def _unexplained(now: Trajectory, run: Mapping[str, FloatArray], got: FloatArray) -> FloatArray:
    """The inflow with which the rule's own operation keeps each balance of the programme.

    Beside the local inflow, that has what was on its way at the start, and what an empty pool could
    not lose. `got` is by (use, month).
    """
    window, nothing = now.window, np.zeros(len(now.window.steps))
    values = defaultdict(lambda: nothing, {ONE: nothing + 1})
    for i in range(len(now.end)):
        values[river.storage(i)], values[river.diverted(i)] = now.end[i], now.diverted[i]
        values[river.outflow(i)] = values[river.carried(i)] = now.outflow[i]
    for k, amounts in enumerate(got):
        values[river.delivered(k)] = amounts
    equations = river.river_programme(window.places, window.uses, Tangents(now)).constraints
    lacking = [value_of(equations["balance", i], values) for i in range(len(now.end))]
    return np.asarray(lacking + run["withdrawal"])  # of all the demands that take water there


@dataclass(frozen=True, eq=False)
class _Drought:
    """Arrays are (node, month), in m3.

    The other uses get what the rule gave them, in the stages that it met. The rule's storages are
    always allowed.
    """

    ruled: Trajectory
    pattern: FloatArray  # of what is promised, by month, in m3 or W

    @classmethod
    def of(cls, network: Network, ruled: History, months: slice) -> "_Drought":
        steps, uses = network.steps[months], uses_served(network)
        run = {name: ruled[name][0, months].T for name in HISTORY}
        per_rate = np.array([steps["seconds"] ** use.is_water for use in uses])
        got = ruled.uses[0, months, : len(uses)].min(axis=2).T * per_rate
        promised = np.array([use.promised for use in uses])[:, None]
        window = Window(
            network=network,
            steps=steps,
            initial=ruled["end"][0, months.start - 1]
            if months.start
            else network.basins["initial"],
            outside=np.zeros(run["end"].shape),
            least=np.where(promised, 0.0, got * MET),
            most=np.where(promised, np.inf, got),
        )
        now = Trajectory.of_history(window, run)
        window = replace(window, outside=_unexplained(now, run, got))
        pattern = network.pattern[months] * steps["seconds"] ** network.supply
        if by := network.of(network.uses.promised[0]).staged:
            stages = ruled.stages[0, months, network.stages.index(by.lines), 0].astype(int)
            pattern = pattern * by.factors[steps["place"], stages]
        return cls(replace(now, window=window), pattern)

    @cached_property
    def volume(self) -> float:
        live = self.ruled.window.network.live.sum()
        return float(max(self.ruled.leaving.max(), live / len(self.pattern), 1.0))

    @cached_property
    def watts(self) -> float:
        return float(max(self.ruled.passages["power"].max(), 1.0))

    def best_output(self) -> float:
        """NaN if the solver fails at once."""
        if not self.pattern.any():
            return np.nan
        window, network = self.ruled.window, self.ruled.window.network
        slopes = network.basins["mean_slope"][
            [window.pool_of(i) for i in range(len(network.names))]
        ]
        moves_head = slopes * network.plants["level_weight"] * window.turbines > 0
        best = best_from(self, self.ruled, FIRST_REACH if moves_head.any() else 1.0, PATIENCE)
        return float(best.chosen[FIRM][0]) if best.chosen else np.nan

    def improved(self, now: Trajectory, reach: FloatArray, turn: int) -> Trajectory | None:
        """Maximise the firm output x, where  delivered >= x * pattern  in every month."""
        window, ruled = now.window, self.ruled
        programme = programme_about(now, self.volume, self.watts)
        promise = window.uses.index(window.network.uses.promised[0])
        programme.require(("firm",), river.delivered(promise) - FIRM * self.pattern, least=0.0)
        programme.steady.add(FIRM)
        usual = (self.volume if window.network.supply else self.watts) / self.pattern.max()
        programme.units[FIRM], programme.cost = usual, FIRM * (-1 / (usual * programme.months))

        limit_pumping_back(programme, now, self.pattern > 0, allowed=ruled.outflow)
        most = np.minimum(window.conditions["max_discharge"], window.conditions["flood_release"])
        widest = np.maximum(most * window.seconds, ruled.release)
        for i in np.flatnonzero(window.turbines).tolist():
            programme.bound(river.release(i), most=widest[i])
        floor = np.minimum(window.conditions["lower"], ruled.end)
        ceiling = np.maximum(window.conditions["upper"], ruled.end)
        upper = window.conditions["upper"]
        overflows = limit_outlets(programme, now, ruled.outflow * (ruled.end < upper * MET), turn)
        floor = np.where(overflows, upper, floor)
        try:
            return within_reach(programme, now, reach, floor, ceiling)
        except SolverError:  # the last round's figure stands, or else none
            return None
