"""A promise for a fraction of the work.

A promise is a low percentile of the traces' firm outputs, so it needs no figure for a strong trace.
The first traces, a pilot, are all searched, and show a level that is surely above the promise. Of
the rest, only those are searched that one run does not show to carry that level. The others get a
firm output of infinity, until someone asks for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.parallel import blocks, even_size, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.search import firm_targets, firm_targets_under
from hydrostoch.reservoir.analysis.simulating.performance import interval_ranks
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.runtime.lanes import LANES
from hydrostoch.risk.sources import TraceSource

MOST_PILOT, LEAST_PILOT = 1024, 128  # traces
PILOT_EFFORT = 3_000_000  # of those together: a large system has a smaller pilot
MARGIN = 3.5  # standard errors of the pilot's percentile, by which the level is above it
LEAST_LEVEL = 1e-3  # of the pilot's greatest output, where the promise looks like being nothing
LENIENT_TOLERANCE = 1e-4  # where failures are allowed no headroom steers, and a digit costs 3 runs


@dataclass(frozen=True, eq=False)
class Search:
    """For the firm outputs of the traces of a `source`. At first, it searches every one in full."""

    network: Network  # that asks for an output of one
    source: TraceSource
    block: int  # the most traces that are drawn at once
    criterion: Criterion = STRICT
    tolerance: float = TOLERANCE
    workers: int | None = None  # threads
    pilot: FloatArray | None = None  # the firm outputs of the first traces, once they are known
    level: float = np.inf  # that the later traces are not searched beyond

    @property
    def known(self) -> int:
        return 0 if self.pilot is None else len(self.pilot)

    def in_full(self, flows: FloatArray) -> FloatArray:
        return firm_targets(self.network, flows, self.criterion, self._tolerance)

    @property
    def _tolerance(self) -> float:
        return (
            self.tolerance if self.criterion == STRICT else max(self.tolerance, LENIENT_TOLERANCE)
        )

    def __call__(self, traces: range, flows: FloatArray) -> FloatArray:
        """Of one block, whose `flows` have been drawn."""
        known = np.zeros(0) if self.pilot is None else self.pilot[traces.start : traces.stop]
        if not len(rest := flows[len(known) :]):
            return known
        if np.isinf(self.level):
            return np.concatenate([known, self.in_full(rest)])
        found = firm_targets_under(self.level, self.network, rest, self.criterion, self._tolerance)
        ceiling = self.network.ceiling(self.network.pattern)
        return np.concatenate(
            [known, np.minimum(found, ceiling) if self.level >= ceiling else found]
        )

    def _blocks(self, first: int, stop: int) -> list[range]:
        return blocks(stop, even_size(stop - first, self.block, self.workers), first)

    def of_first(self, traces: int, stage: str | None = None) -> FloatArray:
        """`stage` names the work in a progress bar."""
        known = np.zeros(0) if self.pilot is None else self.pilot[:traces]
        todo = self._blocks(len(known), traces)
        found = in_threads(
            lambda block: self(block, self.source.draw(block)[0]), todo, self.workers
        )
        return np.concatenate([known, *(tracked(stage, found, len(todo)) if stage else found)])

    def piloted(self, traces: int, confidence: float, stage: str | None = None) -> "Search":
        """Ready for a promise from so many `traces`. A few are as quickly searched in full."""
        pilot = int(np.clip(PILOT_EFFORT // self.network.effort, LEAST_PILOT, MOST_PILOT))
        pilot -= pilot % LANES
        if traces < 2 * pilot:
            return self
        known, short = self.of_first(pilot, stage), 1 - confidence
        share = min(short + MARGIN * np.sqrt(short * confidence / pilot), 1.0)
        level = max(np.quantile(known, share, method="higher"), LEAST_LEVEL * known.max())
        return replace(self, pilot=known, level=float(level) or np.inf)

    def settles(self, firm: FloatArray, confidence: float) -> bool:
        """Whether these outputs give the promise at `confidence`, and its interval."""
        needed = interval_ranks(len(firm), 1 - confidence)[1] + 1
        return bool(np.isfinite(firm).all() or np.count_nonzero(firm < self.level) >= needed)

    def completed(self, firm: FloatArray) -> FloatArray:
        """With the figure of each strong trace too."""

        def complete(block: range) -> FloatArray:
            own = firm[block.start : block.stop].copy()
            if (strong := np.isinf(own)).any():
                own[strong] = self.in_full(self.source.draw(block)[0][strong])
            return own

        if np.isfinite(firm).all():
            return firm
        todo = self._blocks(0, len(firm))
        found = tracked(
            "Searching every trace", in_threads(complete, todo, self.workers), len(todo)
        )
        return np.concatenate(list(found))

    def for_promise(self, firm: FloatArray, confidence: float) -> FloatArray:
        """The outputs as they are or, if the pilot misled, completed."""
        usable = self.pilot is not None and self.settles(firm, confidence)
        return firm if usable else self.completed(firm)
