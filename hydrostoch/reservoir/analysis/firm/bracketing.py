"""Close in on the edge between the values that are feasible and those that are not.

Each case keeps a bracket: the greatest value that has proved feasible, and the least that has not.
A probe may also estimate where the edge is. While those estimates converge, the next value is the
estimate, as in the secant method. Otherwise the bracket is halved. That is the safeguard of Brent
(Algorithms for Minimization without Derivatives, 1973), here for many cases at once, since a probe of
many traces costs little more than a probe of one.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio

TOLERANCE = 1e-5
NEGLIGIBLE = 1e-9  # of the first guess: if so little is not feasible, the answer is nothing
MOST_PROBES = 200  # far more than halving needs

# The rest only steer. They change the number of probes, and not what the answer guarantees.
MOST_STALLS = 4  # moves that fail to shrink, after which the estimates are ignored
SUNK = 0.05  # of the first guess: a case that fails under this is tried at next to nothing
NEAR, NEAR_FAILURE = 3e-3, 1e-2  # relative distances within which two estimates give a true secant
MOST_BIAS = 10.0  # the factor by which the estimates may be found too large, or too small
CLOSE, ACROSS = 0.9, 0.98  # tolerances: from so near the edge, step so far, to its other side
UNDER, OVER = -0.05, 0.4  # tolerances by which to miss the estimate, to land on a chosen side
NEAR_LOW = 0.1  # of the bracket: an estimate so little under it is tried just inside
STRIDE_GROWTH = 4.0  # from one move to the next, where the estimates do not help

Probe = Callable[[IntArray, FloatArray], tuple[BoolArray, FloatArray]]


@dataclass
class _Brackets:
    """Of the cases that are still open."""

    case: IntArray
    value: FloatArray  # that is tried now
    guess: FloatArray
    ceiling: FloatArray
    negligible: FloatArray
    low: FloatArray  # feasible
    high: FloatArray  # not feasible
    last_value: FloatArray
    last_rise: FloatArray  # to the edge, as estimated at the last value
    high_rise: FloatArray  # and as estimated at `high`
    last_move: FloatArray
    move_before: FloatArray
    stalls: IntArray

    @classmethod
    def about(cls, guess: FloatArray, ceiling: FloatArray) -> "_Brackets":
        cases = np.flatnonzero(guess > 0).astype(np.int64)
        first = np.minimum(guess, ceiling)[cases]
        unknown, endless = np.full(len(cases), np.nan), np.full(len(cases), np.inf)
        return cls(
            case=cases,
            value=first,
            guess=guess[cases],
            ceiling=ceiling[cases],
            negligible=NEGLIGIBLE * first,
            low=np.zeros(len(cases)),
            high=endless,
            last_value=unknown,
            last_rise=unknown,
            high_rise=unknown,
            last_move=endless,
            move_before=endless,
            stalls=np.zeros(len(cases), np.int64),
        )

    def estimated_edge(self, feasible: BoolArray, rise: FloatArray) -> FloatArray:
        """The estimates are out by a factor, which two of them show; roughly, if they lie far apart.

        The factor differs on the two sides of the edge, so two failures show it best.
        """
        value = self.value
        fails_again = ~feasible & (self.high - value < NEAR_FAILURE * value)
        other_value = np.where(fails_again, self.high, self.last_value)
        other_rise = np.where(fails_again, self.high_rise, self.last_rise)
        factor = ratio(value - other_value, other_rise - rise, 1.0)
        factor = np.where(factor > 0, np.clip(factor, 1 / MOST_BIAS, MOST_BIAS), 1)
        is_secant = fails_again | (np.abs(value - other_value) < NEAR * value)
        return value + rise * np.where(is_secant, factor, np.sqrt(factor))

    def narrow(self, feasible: BoolArray, rise: FloatArray) -> None:
        self.low = np.where(feasible, self.value, self.low)
        self.high = np.where(feasible, self.high, self.value)
        self.high_rise = np.where(feasible, self.high_rise, rise)
        self.last_value, self.last_rise = self.value, rise

    def aim_beside(
        self, edge: FloatArray, feasible: BoolArray, tolerance: float, trust_estimate: bool
    ) -> FloatArray:
        """A hair off the estimate. From close by, just across it, which closes the bracket."""
        over_low = self.low * (1 + ACROSS * tolerance)
        across = np.where(feasible, over_low, self.value * (1 - ACROSS * tolerance))
        is_close = np.abs(edge - self.value) < CLOSE * tolerance * self.value
        if trust_estimate:
            self.low = np.where(is_close & ~feasible, np.maximum(across, self.low), self.low)
        miss = OVER if trust_estimate else UNDER
        aim = np.where(is_close, across, edge * (1 + tolerance * miss))
        is_near_low = ~feasible & (aim > self.low - NEAR_LOW * (self.high - self.low))
        aim = np.where(is_near_low, np.maximum(aim, over_low), aim)
        return np.asarray(np.maximum(aim, self.negligible / 2))

    def move(self, aim: FloatArray, feasible: BoolArray, tolerance: float) -> None:
        """To the `aim`, while moves keep shrinking. If not, stride out or halve the bracket."""
        value, move = self.value, np.abs(aim - self.value)
        is_inside = (aim > self.low) & (aim < self.high)
        is_shrinking = move < self.move_before / 2
        is_gaining = (is_shrinking | (move < tolerance * value)) & (self.stalls < MOST_STALLS)
        self.stalls = self.stalls + ~is_shrinking

        half = np.where(np.isinf(self.high), value, (self.high - self.low) / 2)
        latest = np.maximum(np.where(is_inside, move, half), self.last_move)
        stride = np.minimum(STRIDE_GROWTH * latest, half)
        aim = np.where(is_inside & is_gaining, aim, value + np.where(feasible, stride, -stride))

        # Where the estimates fail or sink, and nothing is feasible yet, see whether anything is.
        is_lost = (self.stalls >= MOST_STALLS) | (value < SUNK * self.guess)
        aim = np.where((self.low == 0) & is_lost, self.negligible / 2, aim)
        self.move_before, self.last_move = self.last_move, np.abs(aim - value)
        self.value = np.minimum(aim, self.ceiling)

    def still_open(self, tolerance: float) -> "_Brackets":
        is_wide = self.high - self.low > tolerance * self.low
        is_open = is_wide & (self.high > self.negligible) & (self.low < self.ceiling)
        return _Brackets(*(getattr(self, field.name)[is_open] for field in fields(self)))


def largest_feasible(
    probe: Probe,
    guess: FloatArray,
    ceiling: FloatArray | float = np.inf,
    tolerance: float = TOLERANCE,
    trust_estimate: bool = False,
) -> FloatArray:
    """For each case, a feasible value within a relative `tolerance` of an infeasible one.

    `probe(cases, values)` says which are feasible, and estimates by what share each could rise
    (NaN if it cannot tell). The estimates only steer; the answer rests on the bracket. A caller that
    checks the answers anyway can save the last probe, with `trust_estimate`.
    """
    answer = np.zeros(len(guess))
    brackets = _Brackets.about(guess, np.broadcast_to(ceiling, len(guess)))
    for _ in range(MOST_PROBES):
        if not len(brackets.case):
            break
        feasible, headroom = probe(brackets.case, brackets.value)
        rise = brackets.value * headroom
        edge = brackets.estimated_edge(feasible, rise)
        brackets.narrow(feasible, rise)
        aim = brackets.aim_beside(edge, feasible, tolerance, trust_estimate)
        answer[brackets.case] = brackets.low
        brackets.move(aim, feasible, tolerance)
        brackets = brackets.still_open(tolerance)
    return answer
