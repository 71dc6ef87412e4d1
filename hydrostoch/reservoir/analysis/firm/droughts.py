"""Search only each trace's critical drought, which is a small part of it.

A stretch of years that starts full carries at least what the whole trace does. So its firm output is
a ceiling, and one run of the whole trace shows whether that is the answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

CYCLE = 48  # months, after which the calendar repeats
AFTER = 3  # months after the drawdown, which grows with the target


def has_stretches(network: Network, pattern: FloatArray) -> bool:
    """Whether more water at the start never harms, and every CYCLE is like the first."""
    time = network.timeline
    if network.weights.size > 1 or network.has_policy or network.stages or not network.monotone:
        return False
    if time.daily or len(network.steps) != len(time) or len(time) < 4 * CYCLE:
        return False
    by_month = [pattern, time.seconds, network.conditions, *(own.amounts for own in network.asked)]
    return all((values[CYCLE:] == values[:-CYCLE]).all() for values in by_month)


@dataclass(eq=False)
class Stretches:
    """Simulators for the search of some traces, each of which they confine to its own stretch."""

    network: Network
    flows: FloatArray
    pattern: FloatArray
    strict: FloatArray

    @cached_property
    def _from_start(self) -> Simulator:
        return self.network.simulator(self.flows, self.pattern, strict=self.strict)

    @cached_property
    def _from_full(self) -> Simulator:
        basins = self.network.basins.copy()
        basins["initial"] = basins["full"]
        return replace(self.network, basins=basins).simulator(
            self.flows, self.pattern, strict=self.strict
        )

    def critical(self, rows: IntArray, totals: RecordArray) -> Iterator[tuple[IntArray, Simulator]]:
        """Groups of `rows`, each with what runs it. `totals` are those of a search's whole run."""
        last, basins = totals["last_failed"], self.network.basins
        first = np.maximum(last - totals["longest"], 0) // CYCLE * CYCLE
        months = np.minimum(last + 1 + AFTER, len(self.network.timeline)) - first
        order = np.argsort(months, kind="stable")  # so that lanes end together
        at_start = (first[order] == 0) & (basins["initial"] < basins["full"]).any()
        for own, is_start in (order[at_start], True), (order[~at_start], False):
            if len(own):
                simulator = self._from_start if is_start else self._from_full
                simulator.confine(rows[own], first[own], months[own])
                yield rows[own], simulator
