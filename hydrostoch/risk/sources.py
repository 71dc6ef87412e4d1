"""What gives a run its traces, a block at a time."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hydrostoch.arrays import FloatArray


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
    """A source whose first traces have been drawn already, since so many figures come back to them."""

    source: TraceSource
    flows: FloatArray
    tally: FloatArray

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        flows, tally = (kept[traces.start : traces.stop] for kept in (self.flows, self.tally))
        if len(flows) == len(traces):
            return flows, tally
        more = self.source.draw(traces[len(flows) :])
        if not len(flows):
            return more
        return np.concatenate([flows, more[0]]), np.concatenate([tally, more[1]])

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine can draw them sooner than they could be sent."""
        return FirstKept, (self.source, self.flows[:0], self.tally[:0])
