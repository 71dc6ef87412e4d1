"""The steps in which a senior is short even with nothing promised, found only where they matter.

Finding them takes a run of the trace. A run that passes without them has no use for them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.engine.accounts.seniors import no_excuses, with_excuses
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

SAMPLE = 16  # traces, that show whether most have such steps


@dataclass(frozen=True, eq=False)
class Excuses:
    """Of the `flows`, which are (trace, month or day, site)."""

    network: Network
    flows: FloatArray

    @cached_property
    def bits(self) -> IntArray:
        """As a Simulator takes them. Those of a trace are blank until they are found."""
        return no_excuses(
            len(self.network.exposed_seniors), len(self.flows), len(self.network.steps)
        )

    @cached_property
    def _unknown(self) -> BoolArray:
        return np.full(len(self.flows), bool(self.network.exposed_seniors))

    @cached_property
    def _simulator(self) -> Simulator:
        network = self.network
        return network.simulator(self.flows, network.pattern, Purpose(excusing=True), self.bits)

    def find(self, rows: IntArray) -> None:
        if len(rows := np.unique(rows[self._unknown[rows]])):
            self._simulator.run(rows, np.zeros(len(rows)))
            self._unknown[rows] = False

    def _any_in(self, rows: IntArray) -> BoolArray:
        self.find(rows)
        return with_excuses(self.bits, len(self.flows), len(self.network.steps))[rows]

    def run(
        self,
        simulator: Simulator,
        rows: IntArray,
        drafts: FloatArray,
        passes: Callable[[RecordArray], BoolArray],
    ) -> RecordArray:
        """The totals from a `simulator` with these `bits`. A run that `passes` needs no excuse."""
        unknown = rows[self._unknown[rows]]
        if len(unknown) and self._any_in(unknown[:SAMPLE]).mean() > 0.5:
            self.find(rows)  # or most would be run twice
        totals = simulator.run(rows, drafts)
        to_try = np.flatnonzero(self._unknown[rows] & ~passes(totals))
        if len(to_try) and len(again := to_try[self._any_in(rows[to_try])]):
            totals[again] = simulator.run(rows[again], drafts[again])
        return totals
