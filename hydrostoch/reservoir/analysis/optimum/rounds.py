"""Successive linear programming: solve, take new tangents at the answer, and solve again.

A tangent holds only near its point. So a storage may move only within its *reach*, which halves
whenever it turns back. With fixed heads and straight curves the answer is the global optimum;
otherwise it is a local one.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.optimum.tangents import Tangents
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.horizon import HorizonProgramme

SETTLED = 1e-7  # of a usual month's flow: a smaller move is none
TIED = 1e-10  # share of the cost by which two equally good answers may differ
RELEASE_WEIGHT = 1e-3  # of a change of release, which moves a tangent far less than one of storage
SHRINKING = 0.5**0.7  # of the greatest reach, in each round after the free ones
# A storage's reach is cut when it turns back, and widened when it goes on to the edge of its reach.
CUTTING, WIDENING, AT_EDGE = 0.5, 1.5, 0.99
CLOSING = 0.1  # of every reach, after a round whose gain is negligible


class Patience(NamedTuple):
    """How long a search goes on. It ends sooner once nothing moves."""

    rounds: int
    free_rounds: int  # after these, every reach shrinks
    # So many in a row end it: two, if a problem tries the two sides of a corner in turn.
    still_rounds: int = 1
    precision: float = 0.0  # share of the cost: a round that changes it by less is the last
    negligible: tuple[float, float] = (0.0, 0.0)  # a share of the cost, plus an amount

    def is_negligible(self, before: Trajectory, now: Trajectory) -> bool:
        """After a round that gains so little, the search goes on only to get the heads right."""
        share, amount = self.negligible
        return abs(now.cost - before.cost) < share * abs(now.cost) + amount


class Problem(Protocol):
    """What is sought, and within which limits. Arrays are (node, month), in m3."""

    @property
    def volume(self) -> float:
        """The m3 of a usual month's flow."""

    def improved(self, now: Trajectory, reach: FloatArray, turn: int) -> Trajectory | None:
        """The answer of the programme about `now`, in round `turn`; None to end the search."""


def within_reach(
    programme: HorizonProgramme,
    now: Trajectory,
    reach: FloatArray,
    least: FloatArray,
    most: FloatArray,
) -> Trajectory | None:
    """Solve one round, with storages from `least` to `most`; None if it has no answer.

    Where those limits lie beyond the reach, the storage goes to the nearer of them.
    """
    low, high = (np.clip(now.end + side, least, most) for side in (-reach, reach))
    for i in range(len(low)):
        programme.bound(river.storage(i), low[i], high[i])
    answer = programme.solved()
    return Trajectory.of_answer(now.window, answer) if answer else None


def _stands_still(before: Trajectory, now: Trajectory, volume: float) -> bool:
    """Whether a round moved nothing, or only went from one true optimum to another as good."""
    moved, released = np.abs(now.end - before.end).max(), np.abs(now.release - before.release).max()
    if max(moved, RELEASE_WEIGHT * released) < SETTLED * volume:
        return True
    is_tied = abs(now.cost - before.cost) <= TIED * abs(now.cost)
    return is_tied and Tangents(before).hold_at(now, SETTLED * volume)


def best_from(problem: Problem, start: Trajectory, share: float, patience: Patience) -> Trajectory:
    """The first reach is this `share` of the live storage. At one, it has no limit."""
    live = start.window.network.live[:, None]
    span = np.where(live > 0, live, problem.volume) * np.ones(start.end.shape)
    now = problem.improved(start, span * (share if share < 1 else np.inf), 0)
    if now is None:
        return start
    reach, last_move, still_rounds = span * share / 2, np.zeros(span.shape), 0
    for turn in range(1, patience.rounds):
        before, now = now, problem.improved(now, reach, turn)
        if now is None:
            return before
        still_rounds = still_rounds + 1 if _stands_still(before, now, problem.volume) else 0
        is_near = abs(now.cost - before.cost) < patience.precision * abs(now.cost)
        if is_near or still_rounds == patience.still_rounds:
            break
        move = now.end - before.end
        turns_back = move * last_move < 0
        presses_on = (move * last_move > 0) & (np.abs(move) > AT_EDGE * reach)
        reach = reach * np.where(turns_back, CUTTING, np.where(presses_on, WIDENING, 1.0))
        reach = np.minimum(reach, span / 2 * SHRINKING ** max(turn - patience.free_rounds, 0))
        if patience.is_negligible(before, now):
            if Tangents(before).hold_at(now, SETTLED * problem.volume):
                break
            reach = CLOSING * np.minimum(reach, np.abs(move).max() + SETTLED * problem.volume)
        last_move = np.where(move != 0, move, last_move)
    return now
