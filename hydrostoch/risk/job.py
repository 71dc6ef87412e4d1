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
    searches: list[Search]  # for each pattern whose firm output is wanted; the first is constant
    constants: list[float]  # each target as an output of that first pattern; zero if it is not one

    def constants_held(self, totals: list[RecordArray]) -> FloatArray:
        """The greatest of those at which neither a trace nor any of its seniors fails, or zero."""
        held = np.zeros(len(totals[0]))
        for network, output, own in zip(self.targets, self.constants, totals, strict=True):
            columns = [0, *(network.of(use).column for use in network.uses.seniors)]
            held = np.maximum(held, output * ~own["failed_months"][:, columns].any(axis=1))
        return held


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
            totals = [network.run(flows, network.pattern) for network in design.targets]
            block |= {f"totals {i} {j}": each for j, each in enumerate(totals)}
            for j, search in enumerate(design.searches):
                holding = design.constants_held(totals) if j == 0 else None
                block[_firm_key(i, j)] = search(traces, flows, holding)
                # A run may resume at another confidence, and so search to another level.
                block[f"level {i} {j}"] = search.levels(traces)
        return block

    def answers(self, block: Block) -> list[Answers]:
        return [
            Answers(
                totals=[block[f"totals {i} {j}"] for j in range(len(design.targets))],
                firms=[
                    block[_firm_key(i, j)][: each.last] for j, each in enumerate(design.searches)
                ],
                searches=[
                    replace(search, level=float(block[f"level {i} {j}"][: search.last].min()))
                    for j, search in enumerate(design.searches)
                ],
            )
            for i, design in enumerate(self.designs)
        ]
