"""Find a draft that only so many traces fail at, without searching any of them.

All are tried at one draft. If too many fail, only those need be tried at a lower one; so the traces
in doubt dwindle with each run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.parallel import in_threads
from hydrostoch.reservoir.analysis.firm.bracketing import NEGLIGIBLE
from hydrostoch.reservoir.analysis.firm.search import first_guess
from hydrostoch.reservoir.analysis.firm.trials import Trials

SCOUTS = 16  # traces, that find roughly where to begin
SCOUTS_MARGIN = 0.15  # by which their share of failures is higher, since it is cheap to come down
SPARE = 1.1  # times the count, that may fail
FIRST_STRIDE = 1.15  # from one draft to the next, until there is a bracket; it is squared each time
NARROW = 1.002  # a bracket in which the traces are too much alike to be parted
RANGE = 1e3  # the level is sought within this factor of a first guess
NEXT_TO_NOTHING = NEGLIGIBLE / 4  # of that guess: a trace that fails at so little needs no search


@dataclass(eq=False)
class Part:
    """Some of the traces, and what their runs have shown."""

    trials: Trials
    holding: FloatArray = field(init=False)  # the greatest draft that each has held at
    failing: FloatArray = field(init=False)  # and the least that it has failed at

    def __post_init__(self) -> None:
        self.holding = np.zeros(len(self.trials.flows))
        self.failing = np.full(len(self.trials.flows), np.inf)

    def fail_at(self, draft: float, chosen: BoolArray) -> int:
        """How many of the `chosen` traces do."""
        rows = np.flatnonzero(chosen & (self.holding < draft) & (draft < self.failing))
        if len(rows):
            holds, _ = self.trials.probe()(rows, np.full(len(rows), draft))
            self.holding[rows[holds]], self.failing[rows[~holds]] = draft, draft
        return int(np.count_nonzero(chosen & (self.failing <= draft)))


def level_failing(parts: Sequence[Part], count: int, workers: int | None = None) -> float:
    """A draft at which `count` traces fail, and few more; or the most that the scheme allows.

    It is infinite if there is none to be found. How the traces are parted does not change it.
    """
    network = parts[0].trials.network
    guesses = np.concatenate([first_guess(network, part.trials.flows) for part in parts])
    ceiling = network.ceiling(network.pattern)
    if not (guess := min(float(np.median(guesses)), ceiling)) > 0:
        return np.inf
    least, most = guess / RANGE, min(guess * RANGE, ceiling)
    firsts = np.cumsum([0, *(len(part.holding) for part in parts)])

    def failures(traces: int, draft: float) -> int:
        def of_part(k: int) -> int:
            return parts[k].fail_at(draft, firsts[k] + parts[k].trials.rows < traces)

        return sum(in_threads(of_part, range(len(parts)), workers))

    def among_first(traces: int, wanted: float, draft: float) -> float:
        low, high, stride = 0.0, np.inf, FIRST_STRIDE
        while True:
            failed = failures(traces, draft)
            low, high = (draft, high) if failed < wanted else (low, draft)
            if wanted <= failed <= SPARE * wanted + 1 or high <= max(NARROW * low, least):
                return high
            if low >= most:
                return most
            if np.isinf(high):
                draft = min(low * stride, most)
            else:
                draft = float(np.sqrt(low * high)) if low else max(high / stride, least)
            stride = min(stride**2, RANGE)

    start, nothing = guess, NEXT_TO_NOTHING * guess
    if len(guesses) > 2 * SCOUTS:
        share = min(count / len(guesses) + SCOUTS_MARGIN, 1.0)
        start = among_first(SCOUTS, np.floor(SCOUTS * share), guess)
    level = among_first(len(guesses), count, start)
    if level <= least and failures(len(guesses), nothing) >= count:
        return nothing
    return np.inf if most <= level < ceiling else level
