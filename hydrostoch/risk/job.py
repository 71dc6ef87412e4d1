"""The work of a Monte Carlo run, in a form that any thread or machine can do a block of."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.engine.accounts.totals import new_totals
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.percentiles import Search
from hydrostoch.risk.sources import TraceSource


class Block(NamedTuple):
    """What is kept of some traces. Checkpoints store the arrays under these names."""

    tally: FloatArray  # by trace: the generator's counts of what it clipped
    totals: RecordArray  # (trace, design, target, column); a network may use only the first columns
    firms: FloatArray  # (trace, design, pattern); infinite for a trace that carries its level
    # Likewise. A run may resume at another confidence, and so search later traces to another level.
    levels: FloatArray

    @property
    def traces(self) -> int:
        return len(self.tally)

    def part(self, start: int, stop: int) -> "Block":
        return Block._make(values[start:stop] for values in self)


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
            columns = [0, *(network.of(use).column for use in network.exposed_seniors)]
            held = np.maximum(held, output * ~own["failed_months"][:, columns].any(axis=1))
        return held


class Answers(NamedTuple):
    """What a design made of the traces, in the order of its lists."""

    totals: list[RecordArray]
    firms: list[FloatArray]
    searches: list[Search]  # each with the level that all of its strong traces are known to carry


@dataclass(frozen=True, eq=False)
class Job:
    """Every design has as many targets, and as many searches, as the others."""

    source: TraceSource
    designs: list[Design]

    def __call__(self, traces: range) -> Block:
        """Draw the traces, and keep only what each design made of them."""
        flows, tally = self.source.draw(traces)
        first, shape = self.designs[0], (len(traces), len(self.designs))
        columns = max(network.columns for design in self.designs for network in design.targets)
        totals = new_totals(*shape, len(first.targets), columns)
        firms, levels = np.empty((2, *shape, len(first.searches)))
        for i, design in enumerate(self.designs):
            found = [network.run(flows, network.pattern) for network in design.targets]
            for j, own in enumerate(found):
                totals[:, i, j, : own.shape[1]] = own
            for j, search in enumerate(design.searches):
                holding = design.constants_held(found) if j == 0 else None
                firms[:, i, j] = search(traces, flows, holding)
                levels[:, i, j] = search.levels(traces)
        return Block(tally, totals, firms, levels)

    def answers(self, block: Block) -> list[Answers]:
        """By design."""
        return [
            Answers(
                totals=[
                    block.totals[:, i, j, : network.columns]
                    for j, network in enumerate(design.targets)
                ],
                firms=[
                    block.firms[: search.last, i, j] for j, search in enumerate(design.searches)
                ],
                searches=[
                    replace(search, level=float(block.levels[: search.last, i, j].min()))
                    for j, search in enumerate(design.searches)
                ],
            )
            for i, design in enumerate(self.designs)
        ]
