"""Search only each trace's critical drought, which is a small part of it.

A stretch of years that starts full carries at least what the whole trace does. So its firm output is
a ceiling, and one run of the whole trace shows whether that is the answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydrostoch.arrays import IntArray, RecordArray
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

CYCLE = 48  # months, after which the calendar repeats
AFTER = 3  # months after the drawdown, which grows with the target


def has_stretches(network: Network) -> bool:
    """Whether more water at the start never harms, and every CYCLE is like the first."""
    time = network.timeline
    ruled = any(use.ruled_by or use.shuts_down for use in network.uses.all)
    if network.weights.size > 1 or network.has_policy or network.stages or ruled:
        return False
    if network.formulas.listed or any(use.limit for use in network.uses.all):
        return False
    if time.daily or len(network.steps) != len(time) or len(time) < 4 * CYCLE:
        return False
    amounts = [network.pattern, *(own.amounts for own in network.asked)]
    by_month = [time.seconds, network.conditions, *amounts]
    return all((values[CYCLE:] == values[:-CYCLE]).all() for values in by_month)


@dataclass(eq=False)
class Stretches:
    """Simulators for the search of some traces, each of which they confine to its own stretch."""

    trials: Trials

    @property
    def network(self) -> Network:
        return self.trials.network

    @cached_property
    def _from_start(self) -> Simulator:
        return self._simulator(self.network)

    @cached_property
    def _from_full(self) -> Simulator:
        basins = self.network.basins.copy()
        basins["initial"] = basins["full"]
        return self._simulator(replace(self.network, basins=basins))

    def _simulator(self, network: Network) -> Simulator:
        flows, excused = self.trials.flows, self.trials.excuses.bits
        return network.simulator(flows, self.network.pattern, Purpose(searching=True), excused)

    def critical(
        self, rows: IntArray, verdicts: RecordArray
    ) -> Iterator[tuple[IntArray, Simulator]]:
        """Groups of `rows`, each with what runs it. `verdicts` are those of the whole traces."""
        self.trials.excuses.find(rows)
        last, basins = verdicts["drought_to"], self.network.basins
        first = np.maximum(verdicts["drought_from"], 0) // CYCLE * CYCLE
        months = np.minimum(last + 1 + AFTER, len(self.network.timeline)) - first
        order = np.argsort(months, kind="stable")  # so that lanes end together
        at_start = (first[order] == 0) & (basins["initial"] < basins["full"]).any()
        for own, is_start in (order[at_start], True), (order[~at_start], False):
            if len(own):
                simulator = self._from_start if is_start else self._from_full
                simulator.confine(rows[own], first[own], months[own])
                yield rows[own], simulator
