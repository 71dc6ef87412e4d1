"""A promise for a fraction of the work.

A promise is a low percentile of the traces' firm outputs, so it needs no figure for a strong trace.
A few runs of the first traces, a pilot, show a level that is surely above the promise. Only those
traces are searched that one run does not show to carry that level. The others get a firm output of
infinity, until someone asks for it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.parallel import blocks, even_size, in_threads
from hydrostoch.progress import report, tracked
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.search import firm_targets, firm_targets_under
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.firm.weakest import TraceSubset, level_failing
from hydrostoch.reservoir.analysis.simulating.performance import interval_ranks
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.runtime.lanes import LANES
from hydrostoch.risk.sources import TraceSource

MOST_PILOT = 1024  # traces
MARGIN = 3.0  # standard errors of the pilot's percentile, by which the level is above it
MOST_IN_FULL, LEAST_IN_FULL = 1024, 64  # traces, that show the spread of the strong ones too
FULL_WORKLOAD = 2_000_000  # of those together
LENIENT_TOLERANCE = 1e-4  # where failures are allowed no headroom steers, and a digit costs 3 runs


@dataclass(frozen=True, eq=False)
class Search:
    """For the firm outputs of the traces of a `source`. At first, it searches every one in full."""

    network: Network  # that asks for an output of one
    source: TraceSource
    block_limit: int  # the most traces that are drawn at once
    criterion: Criterion = STRICT
    tolerance: float = TOLERANCE
    workers: int | None = None  # threads
    pilot: FloatArray | None = None  # the outputs of the first traces, once they are known
    level: float = np.inf  # that the traces are not searched beyond
    last: int | None = None  # traces, after which a run searches none

    @property
    def block(self) -> int:
        return min(self.block_limit, self.network.block)

    def shown_in_full(self, traces: int) -> int:
        """How many of the first are worth searching, strong or weak, to show their spread."""
        affordable = int(
            np.clip(FULL_WORKLOAD // self.network.workload, LEAST_IN_FULL, MOST_IN_FULL)
        )
        affordable -= affordable % LANES
        return traces if traces < 2 * affordable else affordable

    def in_full(self, flows: FloatArray) -> FloatArray:
        return firm_targets(self.network, flows, self.criterion, self._tolerance)

    @property
    def _tolerance(self) -> float:
        return (
            self.tolerance if self.criterion == STRICT else max(self.tolerance, LENIENT_TOLERANCE)
        )

    def __call__(
        self, traces: range, flows: FloatArray, holding: FloatArray | None = None
    ) -> FloatArray:
        """Of one block, whose `flows` have been drawn. Each may have a draft that is `holding`."""
        firm = np.full(len(flows), np.inf)
        known = np.zeros(0) if self.pilot is None else self.pilot[traces.start : traces.stop]
        firm[: len(known)] = known
        rest = slice(len(known), None if self.last is None else max(self.last - traces.start, 0))
        if len(flows[rest]):
            part = TraceSubset(Trials(self.network, flows[rest], self.criterion))
            part.holding = part.holding if holding is None else holding[rest]
            firm[rest] = self._weak(part)
        return firm

    def levels(self, traces: range) -> FloatArray:
        """What each of these is known to carry, if its output is left as infinite."""
        return np.where(np.array(traces) < (self.last or traces.stop), self.level, 0.0)

    def _weak(self, part: TraceSubset) -> FloatArray:
        if np.isinf(self.level):
            return self.in_full(part.trials.flows)
        found = firm_targets_under(
            self.level, part.trials, self._tolerance, part.holding, part.failing
        )
        ceiling = self.network.ceiling(self.network.pattern)
        return np.minimum(found, ceiling) if self.level >= ceiling else found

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
        """Ready for a promise from so many `traces`."""
        traces = min(traces, self.last or traces)
        pilot = min(traces, MOST_PILOT, 2 * self.block_limit)  # their flows are held together
        share = min((interval_ranks(traces, 1 - confidence)[1] + 1) / traces, 1.0)
        error = np.sqrt(share * (1 - share) * (1 / pilot - 1 / traces))
        if (count := math.ceil(pilot * (share + MARGIN * error) - 1e-9)) >= pilot:
            return self

        def part_of(block: range) -> TraceSubset:
            return TraceSubset(Trials(self.network, self.source.draw(block)[0], self.criterion))

        if stage:
            report(stage)
        parts = list(in_threads(part_of, self._blocks(0, pilot), self.workers))
        ready = replace(self, level=level_failing(parts, count, self.workers))
        known = np.concatenate(list(in_threads(ready._weak, parts, self.workers)))
        # Where drafts have gaps, more traces are weak than failed there, and a lower level will do.
        above = known[known > np.sort(known)[count - 1]].min(initial=ready.level)
        return replace(ready, pilot=known, level=max(float(above), ready.level / 2))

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
