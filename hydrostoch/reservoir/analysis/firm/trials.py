"""Try drafts on some traces. Every search asks its questions here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.analysis.firm.bracketing import Probe
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.excuses import Excuses
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

LONG_CASCADE = 6  # so many plants lose more to tailwater and spill than their headroom allows for
CASCADE_RISE, CASCADE_FALL = 0.8, 0.9  # shares of such a headroom that prove true
LEAST_AT_ONCE = 256  # drafts that one run has room for, however few the traces
ROUGH_EXCESS = 5e-3  # of a joint target: a step then takes a round or two, and not four or five
MOST_JUDGED = 4096  # drafts whose totals are held at once


@dataclass(frozen=True, eq=False)
class Trials:
    """A draft is a multiple of the network's pattern. `flows` are (trace, month or day, site)."""

    network: Network
    flows: FloatArray
    criterion: Criterion = STRICT

    @cached_property
    def excuses(self) -> Excuses:
        return Excuses(self.network, self.flows)

    @cached_property
    def _simulators(self) -> dict[Purpose, Simulator]:
        return {}

    @property
    def rough_excess(self) -> float:
        """For a run that has only to show that a trace is strong."""
        return ROUGH_EXCESS if len(self.network.names) > 1 and not self.network.supply else 0.0

    @property
    def rows(self) -> IntArray:
        return np.arange(len(self.flows))

    def run(self, purpose: Purpose, rows: IntArray, drafts: FloatArray) -> RecordArray:
        """As `Simulator.run`. A trace may come several times."""
        network, most = self.network, max(len(self.flows), LEAST_AT_ONCE)
        if purpose not in self._simulators:
            self._simulators[purpose] = network.simulator(
                self.flows, network.pattern, purpose, self.excuses.bits, most
            )
        parts = [slice(first, first + most) for first in range(0, max(len(rows), 1), most)]
        simulator = self._simulators[purpose]

        def passes(totals: RecordArray) -> BoolArray:
            if purpose.searching:
                return np.asarray(totals["failed"] == 0)
            unharmed: BoolArray = totals["failed_months"][:, -1] == 0  # the seniors' column
            return unharmed | self.criterion.met(network, totals)

        return np.concatenate(
            [self.excuses.run(simulator, rows[part], drafts[part], passes) for part in parts]
        )

    def probe(self, *, late_cuts: bool = False, excess: float = 0.0) -> Probe:
        """The quickest way to try drafts.

        A joint target may be exceeded by a share `excess`, which saves attempts at sharing it.
        """
        excess = 0.0 if self.network.supply else excess
        purpose = Purpose(searching=self.criterion == STRICT, excess=excess, late_cuts=late_cuts)
        if purpose.searching:
            return steered(self.network, partial(self.run, purpose))
        return self._judged(purpose)

    def simulated(self, draft: float, rows: IntArray | None = None) -> RecordArray:
        """The totals of plain simulation, by default of every trace."""
        rows = self.rows if rows is None else rows
        return self.run(Purpose(), rows, np.full(len(rows), draft))

    def hold(self, draft: float, rows: IntArray | None = None) -> BoolArray:
        """The traces in which plain simulation of `draft` meets the criterion."""
        return self.criterion.met(self.network, self.simulated(draft, rows))

    def plain(self) -> Probe:
        """The definition, with no shortcut: simulate, and judge the totals."""
        return self._judged(Purpose())

    def _judged(self, purpose: Purpose) -> Probe:
        """Whole runs, which give no hint of the answer."""

        def probe(rows: IntArray, drafts: FloatArray) -> tuple[BoolArray, FloatArray]:
            holds = [
                self.criterion.met(self.network, self.run(purpose, rows[part], drafts[part]))
                for part in np.array_split(np.arange(len(rows)), len(rows) // MOST_JUDGED + 1)
            ]
            return np.concatenate(holds), np.full(len(rows), np.nan)

        return probe


def steered(network: Network, run: Callable[[IntArray, FloatArray], RecordArray]) -> Probe:
    """Quick runs, which tell whether anything fails and estimate the headroom."""

    def probe(rows: IntArray, drafts: FloatArray) -> tuple[BoolArray, FloatArray]:
        verdicts = run(rows, drafts)
        holds, headroom = verdicts["failed"] == 0, verdicts["headroom"]
        if len(network.names) >= LONG_CASCADE:
            headroom = headroom * np.where(holds, CASCADE_RISE, CASCADE_FALL)
        return holds, headroom

    return probe


def among(rows: IntArray, probe: Probe) -> Probe:
    """A probe whose case `k` is the trace `rows[k]`."""
    return lambda cases, drafts: probe(rows[cases], drafts)
