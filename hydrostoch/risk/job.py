"""The work of a Monte Carlo run, in a form that any thread or machine can do a block of."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.search import firm_targets
from hydrostoch.reservoir.engine.network import Network

Block = dict[str, Any]  # arrays with a row a trace
LENIENT_TOLERANCE = 1e-4  # where failures are allowed, each digit costs three runs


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
    """One scheme, as it is asked for each thing."""

    targets: list[Network]
    patterns: list[Network]  # an output of one, of each whose firm output is wanted


class Answers(NamedTuple):
    """What a design made of the traces, in the order of its lists."""

    totals: list[RecordArray]
    firms: list[FloatArray]


def _firm_key(design: int, pattern: int) -> str:
    return f"firm {design} {pattern}" if pattern else f"firm {design}"


@dataclass(frozen=True, eq=False)
class Job:
    """A block is flat, with the names that checkpoints store."""

    source: TraceSource
    designs: list[Design]
    criterion: Criterion

    def __call__(self, traces: range) -> Block:
        """Draw the traces, and keep only what each design made of them."""
        flows, tally = self.source.draw(traces)
        block: Block = {"tally": tally}
        tolerance = TOLERANCE if self.criterion == STRICT else LENIENT_TOLERANCE
        for i, design in enumerate(self.designs):
            for j, network in enumerate(design.patterns):
                block[_firm_key(i, j)] = firm_targets(network, flows, self.criterion, tolerance)
            for j, network in enumerate(design.targets):
                block[f"totals {i} {j}"] = network.run(flows, network.pattern)
        return block

    def answers(self, block: Block) -> list[Answers]:
        return [
            Answers(
                totals=[block[f"totals {i} {j}"] for j in range(len(design.targets))],
                firms=[block[_firm_key(i, j)] for j in range(len(design.patterns))],
            )
            for i, design in enumerate(self.designs)
        ]
