"""The firm output that a system would have if every flow were known in advance.

It bounds what any sharing rule can give. Each drought in which the rule fails is a linear programme:
choose every storage, outflow and turbine release, so as to maximise the output of the worst month.
Heads and evaporation are linear about the last answer, and the programme is repeated in ever smaller
steps from the rule's own operation. With varying heads that finds a local optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import SolverError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.firm.trajectory import (
    Constraints,
    Trajectory,
    solved,
    trajectory_of,
)
from hydrostoch.reservoir.analysis.firm.waterways import Waterways
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.accounts.history import HISTORY, History
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.physics.hydraulics import MET

MOVES = (0.3, 0.25, 0.15, 0.08, 0.04, 0.015)  # most that each round may move the live storage
REFILLED = 0.999  # of the live storage


def foresight_bound(
    system: System, record: FlowRecord, time: Timeline, pattern: Pattern, firm: float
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
        and _failing_drought(network, operated(trial), ruled, done) is None
    ):
        trial = min(1.05 * trial, bound)
    # A drought that the rule comes through at the bound cannot lower it.
    while drought := _failing_drought(network, operated(trial), ruled, done):
        done[drought] = True
        best = _Drought.of(network, ruled, drought).best_output()
        if np.isnan(best):
            return best
        trial = bound = min(bound, best)
    return float(max(trial, firm))


def _short(run: History) -> BoolArray:
    """(month, demand or target)."""
    return np.asarray(run.uses[0, ..., 1] < run.uses[0, ..., 0] * MET)


def _failing_drought(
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


@dataclass(frozen=True, eq=False)
class _Drought:
    """Arrays are (node, month), in m3.

    The other uses get what the rule gave them, in the stages that it met. The rule's storages are
    always allowed.
    """

    ruled: Trajectory
    rates: FloatArray
    floor: FloatArray
    ceiling: FloatArray

    @classmethod
    def of(cls, network: Network, ruled: History, months: slice) -> "_Drought":
        ways, demands = Waterways(network, network.steps[months]), network.uses.demands
        run = {name: ruled[name][0, months].T for name in HISTORY}
        got = ruled.uses[0, months, : len(demands), 1].T * ways.steps["seconds"]
        promised = np.array([use.promised for use in demands], bool)[:, None]
        initial = ruled["end"][0, months.start - 1] if months.start else network.basins["initial"]
        now = trajectory_of(
            ways, run, initial, got * ~promised * MET, np.where(promised, np.inf, got)
        )
        rates = network.pattern[months]
        if by := network.of(network.uses.promised[0]).staged:
            stages = ruled.stages[0, months, network.stages.index(by.lines), 0].astype(int)
            rates = rates * by.factors[ways.steps["place"], stages]
        floor = np.minimum(now.conditions["lower"], now.end)
        ceiling = np.maximum(now.conditions["upper"], now.end)
        return cls(now, rates, floor, ceiling)

    def best_output(self) -> float:
        network, now, output = self.ruled.network, self.ruled, np.nan
        moves_head = network.basins["mean_slope"] * network.plants["level_weight"] > 0
        for move in MOVES if moves_head.any() and not network.supply else (1.0, 1.0, 0.1):
            try:
                last, found = output, self._improved(now, move)
            except SolverError:  # the last round's figure stands, or else none
                break
            if found is None:
                break
            output, now = found
            if abs(output - last) < 1e-6 * output:
                break
        return output

    def _improved(self, now: Trajectory, move: float) -> tuple[float, Trajectory] | None:
        """The best output of the linear programme, and its operation; None if it has none.

        The firm output is the last unknown. Volumes are in units of the greatest outflow.
        """
        (count, months), shares = now.end.shape, now.shares.size
        volume = max(float(now.outflow.max()), float(-now.gained.min()), 1.0)
        if now.network.supply:
            size, demand = volume, self.rates * now.steps["seconds"]
            capacity = np.full(count * months, np.inf)
        else:
            size, demand = max(float(now.output.max()), 1.0), self.rates
            capacity = now.conditions["capacity"].ravel() / size
        if not demand.any():
            return None
        water = now.constraints(volume, size)
        outputs = sparse.eye_array(count * months, now.unknowns, k=3 * count * months)
        totals = sparse.hstack([sparse.eye_array(months)] * count) @ outputs
        rows = sparse.block_array(
            [[water.rows, None], [-totals, sparse.coo_array(demand[:, None] / demand.max())]]
        )
        least, most = self._changes_allowed(now, move) / volume
        answer = solved(
            np.r_[np.zeros(now.unknowns), -1.0],
            Constraints(
                rows,
                np.r_[water.lower, np.full(months, -np.inf)],
                np.r_[water.upper, np.zeros(months)],
            ),
            np.r_[least, np.full(count * months, -np.inf), np.zeros(shares + 1)],
            np.r_[most, capacity, np.full(shares + 1, np.inf)],
        )
        if answer is None:
            return None
        return float(answer[-1] * size / demand.max()), now.moved(answer, volume)

    def _changes_allowed(self, now: Trajectory, move: float) -> FloatArray:
        """The least and the greatest change of each storage, outflow and release."""
        network, ruled = now.network, self.ruled
        reach = move * network.live[:, None]
        widest = np.maximum(
            now.conditions["max_discharge"] * now.steps["seconds"], ruled.release * network.supply
        )
        # Beside a demand for water, a power target keeps the releases that it had.
        for_power = (
            ruled.release
            * network.plants["exists"][:, None]
            * MET
            * bool(network.supply and network.uses.powers)
        )
        least = (np.maximum(self.floor - now.end, -reach), -now.outflow, for_power - now.release)
        most = (
            np.minimum(self.ceiling - now.end, reach),
            np.full_like(now.outflow, np.inf),
            widest - now.release,
        )
        return np.reshape([least, most], (2, -1))
