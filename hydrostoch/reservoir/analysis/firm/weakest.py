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
SPARE, SCOUTS_SPARE = 1.1, 1.5  # times the count, that may fail
STEERED_TRIES = 4  # that go where the headrooms point; these may mislead
FIRST_STRIDE = 1.15  # from one draft to the next, until there is a bracket; it is squared each time
NARROW = 1.002  # a bracket in which the traces are too much alike to be parted
RANGE = 1e3  # the level is sought within this factor of a first guess
NEXT_TO_NOTHING = NEGLIGIBLE / 4  # of that guess: a trace that fails at so little needs no search


@dataclass(eq=False)
class TraceSubset:
    """Some of the traces, and what their runs have shown."""

    trials: Trials
    holding: FloatArray = field(init=False)  # the greatest draft that each has held at
    failing: FloatArray = field(init=False)  # and the least that it has failed at
    foretold: FloatArray = field(init=False)  # its firm output, by its last headroom; or NaN

    def __post_init__(self) -> None:
        self.holding = np.zeros(len(self.trials.flows))
        self.failing = np.full(len(self.trials.flows), np.inf)
        self.foretold = np.full(len(self.trials.flows), np.nan)

    def fail_at(self, draft: float, chosen: BoolArray) -> int:
        """How many of the `chosen` traces surely do."""
        excess = self.trials.rough_excess
        asked = draft / (1 + excess)  # so that a rough run gives no more than the draft
        rows = np.flatnonzero(chosen & (self.holding < asked) & (draft < self.failing))
        if len(rows):
            holds, headroom = self.trials.probe(excess=excess)(rows, np.full(len(rows), asked))
            self.holding[rows[holds]], self.failing[rows[~holds]] = asked, draft
            self.foretold[rows] = draft * (1 + headroom)
        return int(np.count_nonzero(chosen & (self.failing <= draft)))


def level_failing(parts: Sequence[TraceSubset], count: int, workers: int | None = None) -> float:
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

    def foretold(traces: int, wanted: float) -> float:
        """By the headrooms, the draft at which a few more than are `wanted` fail."""
        known = [np.minimum(part.foretold, part.failing) for part in parts]
        rank = min(int((1 + SPARE) / 2 * wanted), traces - 1)
        return float(np.sort(np.concatenate(known)[:traces])[rank])

    def among_first(traces: int, wanted: float, spare: float, draft: float) -> float:
        low, high, stride, tries = 0.0, np.inf, FIRST_STRIDE, 0
        while True:
            failed = failures(traces, draft)
            low, high = (draft, high) if failed < wanted else (low, draft)
            if wanted <= failed <= spare * wanted + 1 or high <= max(NARROW * low, least):
                return high
            if low >= most:
                return most
            aim, tries = foretold(traces, wanted), tries + 1
            if np.isinf(high):  # to fall short would cost another run of nearly all
                draft, stride = min(float(np.fmax(aim, low * stride)), most), stride**2
            elif tries <= STEERED_TRIES and max(low, least) < aim < high:
                draft = aim
            elif low:
                draft = float(np.sqrt(low * high))
            else:
                draft, stride = max(high / stride, least), stride**2

    start, nothing = guess, NEXT_TO_NOTHING * guess
    if len(guesses) > 2 * SCOUTS:
        share = min(count / len(guesses) + SCOUTS_MARGIN, 1.0)
        start = among_first(SCOUTS, np.floor(SCOUTS * share), SCOUTS_SPARE, guess)
    if start <= least and failures(len(guesses), nothing) >= count:
        return nothing
    level = among_first(len(guesses), count, SPARE, start)
    if level <= least and failures(len(guesses), nothing) >= count:
        return nothing
    return np.inf if most <= level < ceiling else level
