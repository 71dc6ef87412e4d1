"""What gives a run its traces, a block at a time."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.generators.base import GROUP
from hydrostoch.generators.sampler import Sampler

_PIECE = 2 * GROUP  # traces. Two threads that draw the same piece only write the same numbers.


class TraceSource(Protocol):
    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        """Flows (trace, month, site), and each trace's (flows clipped, added, total)."""


@dataclass(frozen=True, eq=False)
class StoredTraces:
    """A user's own ensemble, in the place of a generator."""

    values: FloatArray

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        return self.values[traces.start : traces.stop], np.zeros((len(traces), 3))


@dataclass(frozen=True, eq=False)
class FirstKept:
    """A sampler whose first traces are drawn only once, since so many figures come back to them."""

    sampler: Sampler
    count: int  # of those traces

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        if traces.stop > self.count:
            return self.sampler.draw(traces)
        kept, first = _kept(self), traces.start // _PIECE
        for number in first + np.flatnonzero(~kept.drawn[first : -(-traces.stop // _PIECE)]):
            piece = range(int(number) * _PIECE, min((int(number) + 1) * _PIECE, self.count))
            rows = slice(piece.start, piece.stop)
            kept.flows[rows], kept.tally[rows] = self.sampler.draw(piece)
            kept.drawn[number] = True
        return kept.flows[traces.start : traces.stop], kept.tally[traces.start : traces.stop]

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker on another machine draws each block once, and has no use for it again."""
        return FirstKept, (self.sampler, 0)


class _Kept(NamedTuple):
    flows: FloatArray
    tally: FloatArray
    drawn: BoolArray  # of each piece


@lru_cache(maxsize=1)
def _kept(source: FirstKept) -> _Kept:
    """Only the latest run keeps its traces, so that a hundred results take no more memory than one."""
    count, sampler = source.count, source.sampler
    flows = np.empty((count, sampler.steps, sampler.floor.shape[1]))
    return _Kept(flows, np.empty((count, 3)), np.zeros(-(-count // _PIECE), dtype=bool))


@dataclass(frozen=True, eq=False)
class CutShort:
    """The first steps of another source's traces."""

    source: TraceSource
    steps: int

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        flows, tally = self.source.draw(traces)
        return np.ascontiguousarray(flows[:, : self.steps]), tally
