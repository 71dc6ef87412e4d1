"""Do a job's blocks, here or on a cluster, until there are enough."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch import progress
from hydrostoch.errors import whole_number
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.risk.checkpoint import Checkpoint
from hydrostoch.risk.cluster import on_cluster
from hydrostoch.risk.job import Block, Job

SAVE_SECONDS = 2.0
FIRST_CHECK = 1000  # traces


class _Totals:
    """The blocks so far, in arrays that are allocated once."""

    def __init__(self, most: int) -> None:
        self.most, self.done = most, 0
        self.arrays: Block = {}

    def add(self, block: Block) -> None:
        count = min(len(block["tally"]), self.most - self.done)
        for name, values in block.items():
            if name not in self.arrays:
                self.arrays[name] = np.empty((self.most, *values.shape[1:]), values.dtype)
            self.arrays[name][self.done : self.done + count] = values[:count]
        self.done += count

    def part(self, start: int, stop: int) -> Block:
        return {name: values[start:stop] for name, values in self.arrays.items()}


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
        for part in self.checkpoint.load() if self.checkpoint else ():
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
                        check += -(-check // 4000) * 1000
                    if totals.done == traces:
                        return totals.arrays
                    totals.add(next(results))
                    if self.checkpoint and time.monotonic() - saved_at > SAVE_SECONDS:
                        self.checkpoint.add(saved, totals.part(saved, totals.done))
                        saved, saved_at = totals.done, time.monotonic()
                    progress.report("Simulating", totals.done, traces)
                    if self.progress:
                        self.progress(totals.done, traces)
        except BaseException:  # Ctrl-C, or a lost cluster: keep what is done
            if self.checkpoint and totals.done > saved:
                self.checkpoint.add(saved, totals.part(saved, totals.done))
            raise
