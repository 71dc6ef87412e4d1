"""What gives a run its traces, a block at a time."""

from dataclasses import dataclass
from typing import Protocol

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
