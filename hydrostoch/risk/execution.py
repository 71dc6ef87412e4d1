"""Do a job's blocks, here or on a cluster, until there are enough."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrostoch import progress
from hydrostoch.errors import warn_of_long_run, whole_number
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.risk.checkpoint import Checkpoint
from hydrostoch.risk.cluster import on_cluster
from hydrostoch.risk.job import Block, Job

SAVE_SECONDS = 2.0  # between the parts of a checkpoint
FIRST_CHECK = 1000  # traces, after which a run first asks whether it is precise enough
CHECK_GROWTH = 0.25  # it asks again after about this share more
PACE_SECONDS = 5.0  # of work, from which the length of a run is foretold
LONG_SECONDS = 3600.0  # a longer run is warned of


class _Totals:
    """The blocks so far, in arrays that are allocated once."""

    def __init__(self, most: int) -> None:
        self.most, self.done = most, 0
        self.arrays: list[NDArray[Any]] = []

    def add(self, block: Block) -> None:
        count = min(block.traces, self.most - self.done)
        if not self.arrays:
            self.arrays = [np.empty((self.most, *own.shape[1:]), own.dtype) for own in block]
        for whole, own in zip(self.arrays, block, strict=True):
            whole[self.done : self.done + count] = own[:count]
        self.done += count

    def part(self, start: int, stop: int) -> Block:
        return Block._make(self.arrays).part(start, stop)


class _Pace:
    """Says once, and early, that a run will be long."""

    def __init__(self, traces: int, may_stop_early: bool, kept: bool) -> None:
        self.traces, self.may_stop_early, self.kept = traces, may_stop_early, kept
        self.start: tuple[int, float] | None = None
        self.told = False

    def note(self, done: int) -> None:
        now = time.monotonic()
        self.start = self.start or (done, now)  # after the first block, which may have compiled
        count, spent = done - self.start[0], now - self.start[1]
        if self.told or not count or spent < PACE_SECONDS:
            return
        if (left := spent * (self.traces - done) / count) > LONG_SECONDS:
            self.told = True
            resume = "" if self.kept else " With --out, or a checkpoint, it can stop and resume."
            warn_of_long_run(
                f"This run of {self.traces:,} traces will take "
                f"{'up to' if self.may_stop_early else 'about'} {left / 3600:.1f} hours. Fewer "
                f"traces or a Dask cluster would shorten it.{resume}"
            )


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of this changes its result."""

    block_size: int
    workers: int | None
    client: Any
    checkpoint: Checkpoint | None
    progress: Callable[[int, int], None] | None

    def run(self, job: Job, traces: int, enough: Callable[[Block], bool] | None) -> Block:
        """Up to `traces` traces. `enough` is asked at fixed counts, so blocks cannot sway it."""
        totals, check = _Totals(traces), FIRST_CHECK
        kept, pace = self.checkpoint, _Pace(traces, bool(enough), bool(self.checkpoint))
        for part in kept.load() if kept else ():
            totals.add(part)
        progress.report("Simulating", totals.done, traces)
        saved, saved_at = totals.done, time.monotonic()
        todo = blocks(traces, whole_number("block_size", self.block_size), totals.done)
        results = (
            in_threads(job, todo, self.workers)
            if self.client is None
            else on_cluster(job, todo, self.client)
        )
        try:
            with closing(results):
                while True:
                    while enough and check <= totals.done:
                        if enough(totals.part(0, check)):
                            return totals.part(0, check)
                        check += FIRST_CHECK * math.ceil(CHECK_GROWTH * check / FIRST_CHECK)
                    if totals.done == traces:
                        return totals.part(0, traces)
                    totals.add(next(results))
                    pace.note(totals.done)
                    if kept and time.monotonic() - saved_at > SAVE_SECONDS:
                        kept = kept if kept.add(saved, totals.part(saved, totals.done)) else None
                        saved, saved_at = totals.done, time.monotonic()
                    progress.report("Simulating", totals.done, traces)
                    if self.progress:
                        self.progress(totals.done, traces)
        except BaseException:  # Ctrl-C, or a lost cluster: keep what is done
            if kept and totals.done > saved:
                kept.add(saved, totals.part(saved, totals.done))
            raise
