"""The work of a Monte Carlo run, in a form that any thread or machine can do a block of."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.search import firm_targets
from hydrostoch.reservoir.engine.network import Network

Block = dict[str, Any]  # arrays with a row a trace


def firm_key(design: int, pattern: int) -> str:
    """The name of a firm output in a block. Pattern 0 is the constant one."""
    return f"firm {design} {pattern}" if pattern else f"firm {design}"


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
class Design:
    """One reservoir, and the targets to try on it."""

    network: Network
    shared: Network  # the same under a joint target, which firm output always is
    targets: list[FloatArray]  # W or m3/s in each month
    patterns: list[FloatArray]  # the same, for each pattern whose firm output is wanted


@dataclass(frozen=True, eq=False)
class Job:
    source: TraceSource
    designs: list[Design]

    def __call__(self, traces: range) -> Block:
        """Draw the traces, and keep only what each design made of them."""
        flows, tally = self.source.draw(traces)
        block: Block = {"tally": tally}
        for i, design in enumerate(self.designs):
            for j, pattern in enumerate(design.patterns):
                block[firm_key(i, j)] = firm_targets(design.shared, flows, pattern)
            for j, target in enumerate(design.targets):
                block[f"totals {i} {j}"] = design.network.run(flows, target)
        return block
