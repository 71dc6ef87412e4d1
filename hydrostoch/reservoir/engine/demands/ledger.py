"""The states through which the passes of this folder talk."""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.demands.stocks import Allotment, Commitment, Stock, reach_of
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.reservoir.engine.water.site import Site


class Ledger:
    """Tables are by demand, in order of rank; or by node, and then they end with the sea."""

    def __init__(self, demands: Sequence[Use], sites: Sequence[Site], work: Workspace) -> None:
        self.demands = demands = sorted(demands, key=lambda use: use.rank)
        self.sites, nodes = sites, len(sites) + 1
        self.wants = work.table(Volume, len(demands))  # m3 that each asks in this step
        self.stocks, self.allotments = work.table(Stock, nodes), work.table(Allotment, nodes)
        self.commitments = work.table(Commitment, nodes)
        self.committed: set[int] = set()  # the nodes that may have one
        # A demand that takes water has an offtake at each of its places.
        self.intakes = [
            (k, i) for k, use in enumerate(demands) if not use.stays_in_river for i in use.places
        ]
        self.offtakes = work.table(Volume, len(self.intakes))
        self._rows = {intake: place for place, intake in enumerate(self.intakes)}
        self.owing = frozenset(reach_of({i for use in demands for i in use.places}, sites))
        self.feeding = {
            i for i, site in enumerate(sites) if {site.link.below, site.link.spills_to} & self.owing
        }

    def offtake(self, k: int, i: int) -> FloatArray:
        """The m3 that demand `k` is allotted at node `i`."""
        return self.offtakes[self._rows[k, i]].m3

    def offtakes_at(self, i: int, way: Way) -> list[FloatArray]:
        return [
            self.offtake(k, i)
            for k, place in self.intakes
            if place == i and self.demands[k].way == way
        ]

    def by_spillway(self, use: Use) -> bool:
        """Where spill has a route of its own, that is the river."""
        return use.way == Way.KEPT and self.sites[use.places[0]].spills_apart
