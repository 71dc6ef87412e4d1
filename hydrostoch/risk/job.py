"""The work of a Monte Carlo run, in a form that any thread or machine can do a block of."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.percentiles import Search
from hydrostoch.risk.sources import TraceSource

Block = dict[str, Any]  # arrays with a row a trace


@dataclass(frozen=True, eq=False)
class Design:
    """One scheme, as it is asked for each thing."""

    targets: list[Network]
    searches: list[Search]  # for each pattern whose firm output is wanted


class Answers(NamedTuple):
    """What a design made of the traces, in the order of its lists."""

    totals: list[RecordArray]
    firms: list[FloatArray]
    searches: list[Search]  # each with the level that all of its strong traces are known to carry


def _firm_key(design: int, pattern: int) -> str:
    return f"firm {design} {pattern}" if pattern else f"firm {design}"


@dataclass(frozen=True, eq=False)
class Job:
    """A block is flat, with the names that checkpoints store."""

    source: TraceSource
    designs: list[Design]

    def __call__(self, traces: range) -> Block:
        """Draw the traces, and keep only what each design made of them."""
        flows, tally = self.source.draw(traces)
        block: Block = {"tally": tally}
        for i, design in enumerate(self.designs):
            for j, search in enumerate(design.searches):
                block[_firm_key(i, j)] = search(traces, flows)
                # A run may resume at another confidence, and so search to another level.
                block[f"level {i} {j}"] = np.full(len(flows), search.level)
            for j, network in enumerate(design.targets):
                block[f"totals {i} {j}"] = network.run(flows, network.pattern)
        return block

    def answers(self, block: Block) -> list[Answers]:
        return [
            Answers(
                totals=[block[f"totals {i} {j}"] for j in range(len(design.targets))],
                firms=[block[_firm_key(i, j)] for j in range(len(design.searches))],
                searches=[
                    replace(search, level=float(block[f"level {i} {j}"].min()))
                    for j, search in enumerate(design.searches)
                ],
            )
            for i, design in enumerate(self.designs)
        ]
