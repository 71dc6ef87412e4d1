"""Close in on the edge between the values that are feasible and those that are not."""

from collections.abc import Callable

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio

TOLERANCE = 1e-5
NEGLIGIBLE = 1e-9  # of the first guess: if so little is not feasible, the answer is nothing
MOST_STALLS = 4
SUNK = 0.05  # of the first guess

Probe = Callable[[IntArray, FloatArray], tuple[BoolArray, FloatArray]]


def largest_feasible(
    probe: Probe,
    guess: FloatArray,
    ceiling: FloatArray | float = np.inf,
    tolerance: float = TOLERANCE,
    presuming: bool = False,
) -> FloatArray:
    """For each case, a feasible value within a relative `tolerance` of an infeasible one.

    `probe(cases, values)` says which are feasible, and estimates by what share each could rise
    (NaN if it cannot tell). The estimates only steer; the answer rests on the bracket.
    A caller that checks the answers anyway saves a probe by `presuming` the last estimate right.
    """
    answer = np.zeros(len(guess))
    cases = np.flatnonzero(guess > 0).astype(np.int64)
    ceilings = np.broadcast_to(ceiling, len(guess))
    x = np.minimum(guess, ceilings)[cases]
    negligible = NEGLIGIBLE * x
    low, high = np.zeros(len(x)), np.full(len(x), np.inf)
    last_x = last_step = high_step = np.full(len(x), np.nan)
    moves = np.full((2, len(x)), np.inf)  # the last two
    stalls = np.zeros(len(x), dtype=int)
    for _ in range(200):
        if not len(cases):
            break
        feasible, headroom = probe(cases, x)
        # The estimates are out by a factor, which two of them show: roughly, if they lie far apart.
        # The factor differs on the two sides of the answer, so two failures show it best.
        step, alike = x * headroom, ~feasible & (high - x < 1e-2 * x)
        last_x, last_step = np.where(alike, high, last_x), np.where(alike, high_step, last_step)
        factor = ratio(x - last_x, last_step - step, 1.0)
        factor = np.where(factor > 0, np.clip(factor, 0.1, 10), 1)
        aim = x + step * np.where(alike | (np.abs(x - last_x) < 3e-3 * x), factor, np.sqrt(factor))
        low, high = np.where(feasible, x, low), np.where(feasible, high, x)
        last_x, last_step, high_step = x, step, np.where(feasible, high_step, step)
        # Aim a hair off, to land on the side that is wanted. When close, step just across instead.
        over_low = low * (1 + 0.98 * tolerance)
        across = np.where(feasible, over_low, x * (1 - 0.98 * tolerance))
        close = np.abs(aim - x) < 0.9 * tolerance * x
        answer[cases] = low = np.where(presuming & close & ~feasible, np.maximum(across, low), low)
        aim = np.where(close, across, aim * (1 + tolerance * (0.4 if presuming else -0.05)))
        aim = np.where(~feasible & (aim > low - (high - low) / 10), np.maximum(aim, over_low), aim)
        aim = np.maximum(aim, negligible / 2)
        # As in Brent's method, moves must keep shrinking. If not, stride out or halve the bracket;
        # and after a few such moves, do only that.
        inside, move = (aim > low) & (aim < high), np.abs(aim - x)
        shrinking = move < 0.5 * moves[0]
        gaining = (shrinking | (move < tolerance * x)) & (stalls < MOST_STALLS)
        stalls += ~shrinking
        half = np.where(np.isinf(high), x, (high - low) / 2)
        stride = np.minimum(4 * np.maximum(np.where(inside, move, half), moves[1]), half)
        aim = np.where(inside & gaining, aim, x + np.where(feasible, stride, -stride))
        # Where the estimates fail or sink, and nothing is feasible yet, see whether anything is.
        hopeless = (stalls >= MOST_STALLS) | (x < SUNK * guess[cases])
        aim = np.where((low == 0) & hopeless, negligible / 2, aim)
        x, moves = np.minimum(aim, ceilings[cases]), np.array([moves[1], np.abs(aim - x)])
        going = (high - low > tolerance * low) & (high > negligible) & (low < ceilings[cases])
        cases, x, low, high, negligible = (v[going] for v in (cases, x, low, high, negligible))
        last_x, last_step, high_step = last_x[going], last_step[going], high_step[going]
        moves, stalls = moves[:, going], stalls[going]
    return answer
