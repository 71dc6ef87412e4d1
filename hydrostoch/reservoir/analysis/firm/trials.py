"""Try drafts on some traces. Every search asks its questions here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.analysis.firm.bracketing import Probe
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

LONG_CASCADE = 6  # so many plants lose more to tailwater and spill than their headroom allows for
MOST_AT_ONCE = 4096  # drafts in one run


@dataclass(frozen=True, eq=False)
class Trials:
    """A draft is a multiple of the network's pattern. `flows` are (trace, month or day, site)."""

    network: Network
    flows: FloatArray
    criterion: Criterion = STRICT

    @cached_property
    def excused(self) -> IntArray:
        return self.network.excused(self.flows, self.network.pattern)

    @property
    def rows(self) -> IntArray:
        return np.arange(len(self.flows))

    def simulator(self, purpose: Purpose, most: int | None = None) -> Simulator:
        network = self.network
        return network.simulator(self.flows, network.pattern, purpose, self.excused, most)

    def probe(
        self, *, late_cuts: bool = False, excess: float = 0.0, repeats: bool = False
    ) -> Probe:
        """The quickest way to try drafts. With `repeats`, one call may give a trace several.

        A joint target may be exceeded by a share `excess`, which saves attempts at sharing it.
        """
        purpose = Purpose(searching=self.criterion == STRICT, excess=excess, late_cuts=late_cuts)
        most = MOST_AT_ONCE if repeats else None
        simulator = self.simulator(purpose, most)
        once = steered(simulator) if purpose.searching else self._judged(simulator)

        def in_parts(rows: IntArray, drafts: FloatArray) -> tuple[BoolArray, FloatArray]:
            parts = [
                once(rows[first : first + MOST_AT_ONCE], drafts[first : first + MOST_AT_ONCE])
                for first in range(0, max(len(rows), 1), MOST_AT_ONCE)
            ]
            holds, headroom = zip(*parts, strict=True)
            return np.concatenate(holds), np.concatenate(headroom)

        return in_parts if repeats else once

    def simulated(self, *drafts: float) -> list[RecordArray]:
        """The totals of plain simulation, with every trace at each of the `drafts` in turn."""
        simulator = self.simulator(Purpose(), len(self.flows))
        return [simulator.run(self.rows, np.full(len(self.flows), draft)) for draft in drafts]

    def hold(self, draft: float) -> BoolArray:
        """The traces in which plain simulation of `draft` meets the criterion."""
        return self.criterion.met(self.network, self.simulated(draft)[0])

    def plain(self) -> Probe:
        """The definition, with no shortcut: simulate, and judge the totals."""
        return self._judged(self.simulator(Purpose(), len(self.flows)))

    def _judged(self, simulator: Simulator) -> Probe:
        """Whole runs, which give no hint of the answer."""

        def probe(rows: IntArray, drafts: FloatArray) -> tuple[BoolArray, FloatArray]:
            totals = simulator.run(rows, drafts)
            return self.criterion.met(self.network, totals), np.full(len(rows), np.nan)

        return probe


def steered(simulator: Simulator) -> Probe:
    """Quick runs, which tell whether anything fails and estimate the headroom."""

    def probe(rows: IntArray, drafts: FloatArray) -> tuple[BoolArray, FloatArray]:
        totals = simulator.run(rows, drafts)[:, 0]
        holds, headroom = totals["failed_months"] == 0, totals["headroom"]
        if len(simulator.river.names) >= LONG_CASCADE:
            headroom = headroom * np.where(holds, 0.8, 0.9)
        return holds, headroom

    return probe


def among(rows: IntArray, probe: Probe) -> Probe:
    """A probe whose case `k` is the trace `rows[k]`."""
    return lambda cases, drafts: probe(rows[cases], drafts)
