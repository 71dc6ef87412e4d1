"""What stages and formulas give along a plan's own storages.

The simulator works them out, with its pools held to the path. What was delivered on the way is the
simulator's own choice there, so feasibility.py checks the plan again as it is replayed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.formulas.names import refuse_formulas
from hydrostoch.reservoir.description.formulas.terms import OUTCOMES
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.assembly.watching import Watch
from hydrostoch.reservoir.engine.network import Network

# Of several paths, a plan provides for the strictest conditions.
FLOORS = ("lower", "lower_area", "evaporation")
CEILINGS = (
    "upper",
    "upper_area",
    "capacity",
    "max_discharge",
    "widest_flow",
    "max_release",
    "flood_release",
    "gates",
    "canal",
)


@dataclass(eq=False)
class Path:
    """The `ends` are storages, as (node, month). Its methods give W or m3/s in each month."""

    network: Network
    flows: FloatArray
    ends: FloatArray
    sent: FloatArray | None = None  # m3 that leave each node and link, if they are known
    _watched: dict[Varying | None, Watch] = field(default_factory=dict)

    def _watch(self, target: Varying | None = None) -> Watch:
        if target not in self._watched:
            network = self.network.asking(target) if target else self.network
            self._watched[target] = network.watched(self.flows, Watch(self.ends, self.sent))
        return self._watched[target]

    def amounts(self, value: Varying) -> FloatArray:
        """Of a demand, or of a load that the network does not have."""
        own = next((use for use in self.network.uses.all if use.amount == value), None)
        if own is None or own.promised:
            cure = "Its output is what that would read. Give it without that, or simulate."
            refuse_formulas(value, "A plan", cure, OUTCOMES)
        if own:
            return self._watch().promised[own]
        return next(found for use, found in self._watch(value).promised.items() if use.promised)

    def limit(self, use: Use) -> FloatArray:
        return self._watch().limits[use]

    @property
    def conditions(self) -> dict[int, RecordArray]:
        return self._watch().conditions


def strictest_conditions(paths: Sequence[Path]) -> RecordArray:
    """As a network has them: (month, node)."""
    conditions = paths[0].network.conditions.copy()
    for i in paths[0].conditions:
        for name in (*FLOORS, *CEILINGS):
            strictest = np.max if name in FLOORS else np.min
            conditions[name][:, i] = strictest([p.conditions[i][name] for p in paths], axis=0)
    return conditions
