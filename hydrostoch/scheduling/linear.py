"""Successive linear programming: the best trajectory of a horizon, by HiGHS.

Each round takes heads and evaporation as linear about the last answer. A storage may move only
within its reach, which halves whenever it turns back. With fixed heads and straight curves the
answer is the global optimum; otherwise it is a local one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import InfeasibleError, SolverError
from hydrostoch.reservoir.analysis.firm.trajectory import Constraints, Trajectory, solved
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.scheduling.dispatch import supplies
from hydrostoch.scheduling.feasibility import require_feasible
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.scheduling.objectives import Objective

ROUNDS = 60
FREE_ROUNDS = 25  # after these, every reach shrinks
SETTLED = 1e-7  # of a usual month's flow: a smaller move ends the search
# Against a usual unit of output: the worth of keeping water, and the cost of going under a floor
KEEPING, SINKING = 1e-6, 100.0
COST_SCALE = 1e3  # lifts the least of these clear of the solver's tolerance


class Limits(NamedTuple):
    """The least and the most, each as (storage, outflow or release; reservoir; month) in m3."""

    least: FloatArray
    most: FloatArray


class Programme:
    """After a trajectory's own unknowns come the objective's, and then two that are dear: the depth
    of each pool under its floor, and the loss that an empty pool is spared.
    """

    def __init__(self, horizon: Horizon, objective: Objective) -> None:
        self.horizon, self.objective = horizon, objective
        below, self.idle = horizon.network.links["below"], horizon.trajectory(horizon.idle)
        self.live = horizon.network.live[:, None]
        self.volume = max(np.abs(horizon.local).sum(axis=0).mean(), self.live.sum() / 24, 1.0)
        self.floors = horizon.wanted_floors()
        # The output of a m3 on its way to the outlet, and the dams that it passes
        worth, self.dams = np.zeros((2, len(below) + 1))
        own = np.maximum(self.idle.passages["power_release"].max(axis=1), 0)
        for j in reversed(range(len(below))):
            worth[j] = own[j] + worth[below[j]]
            self.dams[j] = 1 + self.dams[below[j]]
        if horizon.network.supply or not worth.any():
            worth[:] = 1.0
        self.size = self.volume * worth.max()
        self.worth = np.maximum(worth[:-1] / worth.max(), 0.01)

    def limits(self, now: Trajectory, overflow: bool, flood: bool) -> Limits:
        """The gates pass no more than the flood release, so a pool may have to rise.

        With `flood`, one that is above its upper curve may stay so, with the gates wide open. One
        that is full may pass more than they do; if it just fails to, `overflow` decides.
        """
        horizon, near = self.horizon, 10 * SETTLED * self.volume
        full, upper = horizon.network.basins["full"][:, None], horizon.conditions["upper"]
        apart = supplies(horizon) * now.minimum
        gates = horizon.conditions["flood_release"] * horizon.time.seconds
        above = flood & (now.end > upper + near) & np.isfinite(gates)
        at_top = (now.end >= full - near) & (above | (upper >= full))
        spills = at_top & (now.outflow > gates + apart + (-near if overflow else near))
        # A canal's limit does not hold for the spill's own route.
        unheld = horizon.network.spills_apart[:, None]
        outflow = np.where(spills | unheld, np.inf, gates + apart)
        owed = np.maximum(now.minimum, horizon.idle["release"] + horizon.idle["outlet"])
        outflow = np.where(horizon.stopped & ~at_top, owed, outflow)
        least = [spills * full, np.where(above, gates, now.minimum), 0 * now.release]
        return Limits(
            np.array(least), np.array([np.where(above, full, upper), outflow, horizon.widest])
        )

    def solved(self, now: Trajectory, limits: Limits, reach: FloatArray) -> Trajectory | None:
        """The answer of one programme; None if it has none."""
        horizon, cells, volume = self.horizon, now.end.size, self.volume
        most_output = horizon.most_output
        water = now.constraints(volume, self.size)
        terms = self.objective.terms(np.minimum(now.output, most_output), self.size)
        one, shares = sparse.eye_array(cells), now.shares.size
        spared = sparse.eye_array(len(water.lower), cells)  # it enters the balance
        of_terms = sparse.csc_array(terms.rows)
        aims = of_terms[:, :cells] @ sparse.eye_array(cells, now.unknowns, k=3 * cells)
        rows = sparse.block_array(
            [
                [water.rows, None, None, -spared],
                [aims, of_terms[:, cells:], None, None],
                [sparse.eye_array(cells, now.unknowns), None, one, None],
            ]
        )
        lower = np.r_[water.lower, terms.needed, (self.floors - now.end).ravel() / volume]
        upper = np.r_[water.upper, np.full(len(terms.needed) + cells, np.inf)]
        least, most = (side - [now.end, now.outflow, now.release] for side in limits)
        least[0], most[0] = (np.clip(side, least[0], most[0]) for side in (-reach, reach))
        spare = np.where(self.idle.end.ravel() <= SETTLED * volume, np.inf, 0.0)
        answer = solved(
            self._costs(terms.cost, shares),
            Constraints(rows, lower, upper),
            np.r_[
                least.ravel() / volume,
                np.full(cells, -np.inf),
                np.zeros(shares),
                terms.least,
                np.zeros(2 * cells),
            ],
            np.r_[
                most.ravel() / volume,
                most_output.ravel() / self.size,
                np.full(shares, np.inf),
                terms.most,
                np.full(cells, np.inf),
                spare,
            ],
        )
        if answer is None:
            return None
        found = now.moved(answer, volume)
        # A hair under the minimum power pool would stop the plant.
        at_floor = np.abs(found.end - self.floors) < SETTLED * volume
        return replace(found, end=np.where(at_floor, self.floors, found.end))

    def _costs(self, objective: FloatArray, shares: int) -> FloatArray:
        """Among equal plans, keep the water. No pool goes under its floor for one further down."""
        months = len(self.horizon.time)
        keeping = np.repeat(-KEEPING / months * self.worth, months)
        sinking = np.outer(
            SINKING * max(np.abs(objective).max(), 1.0) * self.dams[:-1], np.ones(months)
        )
        sinking[self.horizon.must_end, -1] *= 2 * self.dams.max()
        spared = np.full(sinking.size, 2 * months * sinking.max())
        flows = np.zeros(2 * sinking.size)
        return np.asarray(
            COST_SCALE
            * np.r_[
                keeping,
                flows,
                np.insert(objective, sinking.size, np.zeros(shares)),
                sinking.ravel(),
                spared,
            ]
        )

    def without_trickles(
        self, now: Trajectory, limits: Limits, reach: FloatArray
    ) -> Trajectory | None:
        """As `solved`. Turbines with less than their least discharge are given that, or stopped."""
        least = self.horizon.network.plants["min_discharge"][:, None] * self.horizon.time.seconds
        least = least * (not self.horizon.network.supply)
        found = self.solved(now, limits, reach)
        for _ in range(len(self.horizon.time)):
            if found is None:
                break
            trickle = (found.release > SETTLED * self.volume) & (found.release < least)
            if not trickle.any():
                break
            raised = trickle & (found.release > least / 2) & (limits.most[2] >= least)
            trial = _rounded(limits, raised, trickle & ~raised, least)
            better = self.solved(now, trial, reach)
            if better is None or self._sunk(better) > self._sunk(found) + SETTLED * self.volume:
                trial = _rounded(limits, trickle & False, trickle, least)
                better = self.solved(now, trial, reach)
            found, limits = better, trial
        return found

    def _sunk(self, now: Trajectory) -> float:
        return float(np.maximum(self.floors - now.end, 0).sum())

    def improved(self, now: Trajectory, reach: FloatArray, turn: int) -> Trajectory:
        """One round. The first keeps to the upper curve throughout, if that can be done."""
        attempts = [(False, reach)] if turn == 0 else []
        gave_up = None
        for flood, far in [*attempts, (True, reach), (True, 30 * reach), (True, np.inf + reach)]:
            limits = self.limits(now, overflow=turn % 2 == 1, flood=flood)
            try:
                if found := self.without_trickles(now, limits, far):
                    return found
            except SolverError as error:  # a wider reach may still be solved
                gave_up = error
        require_feasible(self.horizon)
        if gave_up:
            raise gave_up
        raise InfeasibleError(
            "No schedule was found within the limits on release and storage. Raise max_release or "
            "flood_release, or plan fewer months."
        )

    def best_from(self, now: Trajectory, share: float) -> Trajectory:
        """Repeat the programme, with a first reach of this `share` of the live storage."""
        span = np.where(self.live > 0, self.live, self.volume) * np.ones(now.end.shape)
        now = self.improved(now, span * (share if share < 1 else np.inf), 0)
        reach, last, still = span * share / 2, np.zeros(span.shape), 0
        for turn in range(1, ROUNDS):
            before, now = now, self.improved(now, reach, turn)
            move = now.end - before.end
            change = max(np.abs(move).max(), np.abs(now.release - before.release).max() / 1e3)
            still = still + 1 if change < SETTLED * self.volume else 0
            if still == 2:  # once for each side of `overflow`
                break
            presses = (move * last > 0) & (np.abs(move) > 0.99 * reach)
            reach = reach * np.where(move * last < 0, 0.5, np.where(presses, 1.5, 1.0))
            reach = np.minimum(reach, span * 0.5 ** (1 + 0.7 * max(turn - FREE_ROUNDS, 0)))
            last = np.where(np.abs(move) > 0, move, last)
        return now


def _rounded(limits: Limits, raised: BoolArray, stopped: BoolArray, least: FloatArray) -> Limits:
    low, high = limits.least.copy(), limits.most.copy()
    low[2], high[2] = np.where(raised, least * (1 + 1e-6), low[2]), np.where(stopped, 0.0, high[2])
    return Limits(low, high)


def best_trajectory(
    horizon: Horizon,
    objective: Callable[[Horizon], Objective],
    guess: Operated | None = None,
    *staged: Varying | None,
) -> Trajectory:
    """Search near the history `guess`, or from no generation. The objective may rest on `staged`."""

    def solve(horizon: Horizon) -> tuple[FloatArray, Trajectory]:
        programme = Programme(horizon, objective(horizon))
        best = programme.best_from(
            *((horizon.trajectory(guess), 0.02) if guess else (programme.idle, 1.0))
        )
        return best.end, best

    return horizon.settled(solve, *staged)
