"""A plan as a linear programme: its limits on storage and release, and what it pays to pass them.

The river's constraints are those of reservoir/programme, and analysis/optimum/rounds.py repeats the
programme until its heads are right.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import InfeasibleError, SolverError
from hydrostoch.reservoir.analysis.optimum.loops import limit_pumping_back, refilling_months
from hydrostoch.reservoir.analysis.optimum.rounds import SETTLED, Patience, best_from, within_reach
from hydrostoch.reservoir.analysis.optimum.tangents import programme_about
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import Linear, Quantity, total
from hydrostoch.reservoir.programme.horizon import MONTH_BEFORE, HorizonProgramme
from hydrostoch.scheduling.dispatch import supplies
from hydrostoch.scheduling.feasibility import require_feasible
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.scheduling.objectives import Objective

PATIENCE = Patience(rounds=60, free_rounds=25, still_rounds=2)
NEAR_GUESS = 0.02  # of the live storage: the first reach from a good guess
# Against a usual unit of output: the worth of keeping water, and the cost of going under a floor
KEEPING, SINKING = 1e-6, 100.0
CARRYING = 1e-5  # the cost of a link's flow, so that none runs only to keep water that no one wants
SURPLUS = 0.1  # the worth of a surplus through a link's plant, against keeping it for a month
COST_SCALE = 1e3  # lifts the least of these clear of the solver's tolerance
LONG = 120  # months, beyond which a round takes seconds, and the last digits are not worth them
NEGLIGIBLE_WHEN_LONG = (1e-5, KEEPING * COST_SCALE)

sunk = Quantity("sunk")  # the depth of a pool under its floor
spared = Quantity("spared")  # of its losses, when it is empty


class Range(NamedTuple):
    """(node, month), in m3."""

    least: FloatArray
    most: FloatArray


class Limits(NamedTuple):
    storage: Range
    leaving: Range  # by both routes
    release: Range


class PlanProblem:
    """A plan may leave a pool under its floor, and spare an empty one its losses, but both are dear."""

    def __init__(
        self, horizon: Horizon, objective: Objective, refilling: BoolArray | None = None
    ) -> None:
        """`refilling` is as in analysis/optimum/loops.py."""
        self.horizon, self.objective, self.refilling = horizon, objective, refilling
        below, self.idle = horizon.network.reaches["below"], horizon.trajectory(horizon.idle)
        self.live = horizon.network.live[:, None]
        self.volume = max(np.abs(horizon.local).sum(axis=0).mean(), self.live.sum() / 24, 1.0)
        self.floors = horizon.wanted_floors()
        # The output of a m3 on its way to the outlet, and the dams that it passes
        worth, self.dams = np.zeros((2, len(below) + 1))
        own = np.maximum(self.idle.passages["power_release"].max(axis=1), 0)
        for j in reversed(range(len(below))):
            ways = [below[j], *np.flatnonzero(horizon.network.reaches["intake"] == j)]
            worth[j] = own[j] + worth[ways].max()
            self.dams[j] = 1 + self.dams[ways].max()
        self.watts = self.volume * (worth.max() or 1.0)
        if horizon.network.supply or not worth.any():
            worth[:] = 1.0
        self.size = self.volume * worth.max()
        self.worth = np.maximum(worth[:-1] / worth.max(), 0.01)

    @cached_property
    def gated(self) -> BoolArray:
        """The (node, month)s whose outflow has a limit, unless the pool is full and overflows.

        A canal's limit does not hold for the spill's own route, and a link never overflows.
        """
        network = self.horizon.network
        is_dam = ~(network.spills_apart | network.are_links)[:, None]
        return np.asarray(is_dam & np.isfinite(self.horizon.conditions["flood_release"]))

    @cached_property
    def lowest(self) -> FloatArray:
        """No link draws on dead storage, whatever it would save at its far end."""
        network = self.horizon.network
        is_intake = np.isin(np.arange(len(network.names)), network.reaches["intake"])
        return np.asarray(np.minimum((network.basins["dead"] * is_intake)[:, None], self.idle.end))

    @property
    def patience(self) -> Patience:
        """At gates, rounds try in turn whether a full pool overflows or not. Both must stand still."""
        patience = PATIENCE if self.gated.any() else PATIENCE._replace(still_rounds=1)
        is_long = len(self.horizon.time) > LONG
        return patience._replace(negligible=NEGLIGIBLE_WHEN_LONG) if is_long else patience

    def limits(self, now: Trajectory, overflow: bool, flood: bool) -> Limits:
        """The gates pass no more than the flood release, so a pool may have to rise.

        With `flood`, one that is above its upper curve may stay so, with the gates wide open. One
        that is full may pass more than they do; if it just fails to, `overflow` decides.
        """
        horizon, near = self.horizon, 10 * SETTLED * self.volume
        full, upper = horizon.network.basins["full"][:, None], horizon.conditions["upper"]
        apart = supplies(horizon) * horizon.window.minimum
        gates = horizon.conditions["flood_release"] * horizon.time.seconds
        above = flood & (now.end > upper + near) & np.isfinite(gates)
        at_top = (now.end >= full - near) & (above | (upper >= full))
        spills = at_top & (now.leaving > gates + apart + (-near if overflow else near))
        outflow = np.where(spills | ~self.gated, np.inf, gates + apart)
        owed = np.maximum(horizon.window.minimum, horizon.idle["release"] + horizon.idle["outlet"])
        outflow = np.where(horizon.stopped & ~at_top, owed, outflow)
        return Limits(
            storage=Range(
                np.maximum(self.lowest, (spills & self.gated) * full), np.where(above, full, upper)
            ),
            leaving=Range(np.where(above, gates, horizon.window.minimum), outflow),
            release=Range(0 * now.release, horizon.widest),
        )

    def solved(self, now: Trajectory, limits: Limits, reach: FloatArray) -> Trajectory | None:
        """The answer of one programme; None if it has none."""
        programme = programme_about(now, self.volume, self.watts)
        self._limit_flows(programme, limits)
        sought = self.objective.cost(programme, now, self.size)
        dearest = self.objective.dearest(now)
        asking = self.objective.asks(programme.months) > 0
        limit_pumping_back(programme, now, asking, refilling=self.refilling)
        carrying = self._carrying_cost(programme.months)
        programme.cost = (sought + carrying + self._storage_cost(programme, dearest)) * COST_SCALE
        found = within_reach(programme, now, reach, *limits.storage)
        if found is None:
            return None
        # A hair under the minimum power pool would stop the plant.
        at_floor = np.abs(found.end - self.floors) < SETTLED * self.volume
        return replace(found, end=np.where(at_floor, self.floors, found.end))

    def _carrying_cost(self, months: int) -> Linear:
        """A link runs only to some purpose. One is that its plant takes water that would spill."""
        network, costs = self.horizon.network, []
        for i in np.flatnonzero(network.are_links).tolist():
            place = self.horizon.window.places[i]
            fall = self.worth[place.intake] - self.worth[place.below]
            takes_surplus = place.has_turbines and fall > 0
            cost = -SURPLUS * KEEPING / months * fall if takes_surplus else CARRYING
            costs.append(river.carried(i) * (cost / self.volume))
        return total(costs)

    def _limit_flows(self, programme: HorizonProgramme, limits: Limits) -> None:
        window, supplying = self.horizon.window, supplies(self.horizon)
        for i, place in enumerate(window.places):
            least, most = (side[i] for side in limits.leaving)
            if place.spillway is None:
                programme.bound(river.outflow(i), least, most)
            else:
                programme.require(("gates", i), river.outflow(i) + river.diverted(i), least, most)
            if place.has_turbines:
                programme.bound(river.release(i), *(side[i] for side in limits.release))
            if place.has_turbines and supplying[i]:  # its minimum flow passes the turbines by
                beside = river.outflow(i) - river.release(i)
                programme.require(("beside supply", i), beside, least=window.minimum[i])

    def _storage_cost(self, programme: HorizonProgramme, dearest: float) -> Linear:
        """Among equal plans, keep the water, and then keep it to the canals.

        No pool goes under its floor for one further down.
        `dearest` is the most that a usual month's output is worth to the objective.
        """
        months = programme.months
        sinking = np.outer(SINKING * max(dearest, 1.0) * self.dams[:-1], np.ones(months))
        sinking[self.horizon.must_end, -1] *= 2 * self.dams.max()
        may_be_spared = np.where(self.idle.end <= SETTLED * self.volume, np.inf, 0.0)
        costs = []
        for i, place in enumerate(self.horizon.window.places):
            programme.require(("floor", i), river.storage(i) + sunk(i), least=self.floors[i])
            programme.amend(
                ("balance", i), programme.bound(spared(i), most=may_be_spared[i]) * -1.0
            )
            if place.seeps_to is not None:  # which does not get what was never lost
                late = place.seeps_to < i
                programme.amend(
                    ("balance", place.seeps_to), spared(i) * (MONTH_BEFORE if late else 1.0)
                )
            if place.spillway is not None:  # less than a month's keeping, so it draws no pool down
                costs.append(river.diverted(i) * (KEEPING / months * self.worth[i] / 2))
            costs += [
                river.storage(i) * (-KEEPING / months * self.worth[i]),
                sunk(i) * sinking[i],
                spared(i) * (2 * months * sinking.max()),
            ]
        return total(costs) * (1 / self.volume)

    def without_trickles(
        self, now: Trajectory, limits: Limits, reach: FloatArray
    ) -> Trajectory | None:
        """As `solved`. Turbines with less than their least discharge are given that, or stopped."""
        least = self.horizon.network.plants["min_discharge"][:, None] * self.horizon.time.seconds
        least = least * self.horizon.window.turbines[:, None]
        found = self.solved(now, limits, reach)
        for _ in range(len(self.horizon.time)):
            if found is None:
                break
            trickle = (found.release > SETTLED * self.volume) & (found.release < least)
            if not trickle.any():
                break
            raised = trickle & (found.release > least / 2) & (limits.release.most >= least)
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


def _rounded(limits: Limits, raised: BoolArray, stopped: BoolArray, least: FloatArray) -> Limits:
    low = np.where(raised, least * (1 + 1e-6), limits.release.least)
    return limits._replace(release=Range(low, np.where(stopped, 0.0, limits.release.most)))


def _ways_to_refill(horizon: Horizon, objective: Objective) -> list[BoolArray | None]:
    """A loop that is asked for power may never be refilled, or be so when a simulation does it."""
    places, network = horizon.window.places, horizon.network
    asked = objective.asks(len(horizon.time))
    has_demand = any(not (use.is_water or use.promised) for use in horizon.window.uses)
    has_load = asked.any() and not network.supply
    is_loop = any(river.plants_in_loop(i, places) for i in range(len(places)))
    if not (is_loop and (has_demand or has_load)):
        return [None]
    run = horizon.simulate(network.pattern if network.supply else asked)
    refilling = refilling_months(horizon.trajectory(run), horizon.slack.max())
    return [None, refilling] if refilling.any() else [None]


def best_trajectory(
    horizon: Horizon,
    objective: Callable[[Horizon], Objective],
    guess: Operated | None = None,
    *staged: Varying | None,
) -> Trajectory:
    """Search near the history `guess`, or from no generation. The objective may rest on `staged`."""

    def solve(horizon: Horizon) -> tuple[Trajectory, Trajectory]:
        found, refusals, sought = [], [], objective(horizon)
        for refilling in _ways_to_refill(horizon, sought):
            problem = PlanProblem(horizon, sought, refilling)
            start, share = (horizon.trajectory(guess), NEAR_GUESS) if guess else (problem.idle, 1.0)
            try:
                found.append(best_from(problem, start, share, problem.patience))
            except InfeasibleError as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]
        best = min(found, key=lambda each: each.cost)
        return best, best

    return horizon.settled(solve, *staged)
