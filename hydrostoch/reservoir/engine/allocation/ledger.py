"""What each demand is allotted at each of its nodes."""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.physics.site import Site
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import Volume, total


class Ledger:
    """`offtakes[demand, node]` has the m3 of each demand that takes water, or is supplied with it.

    `carried[link]` has the m3 that each link takes.
    """

    def __init__(self, demands: Sequence[Use], sites: Sequence[Site], work: Workspace) -> None:
        self.demands, self.sites = demands, sites
        self.offtakes = {
            (use, i): work.new(Volume).m3
            for use in demands
            if not use.stays_in_river
            for i in use.places
        }
        self.carried = {i: work.new(Volume).m3 for i, site in enumerate(sites) if site.is_link}
        self._at_nodes: dict[tuple[int, Way], list[FloatArray]] = {}
        for (use, i), lanes in self.offtakes.items():
            self._at_nodes.setdefault((i, use.way), []).append(lanes)
        for i, lanes in self.carried.items():
            self._at_nodes.setdefault((sites[i].reach.intake, Way.TAKEN), []).append(lanes)

    def offtakes_at(self, i: int, way: Way) -> list[FloatArray]:
        return self._at_nodes.get((i, way), [])

    def summing(self) -> Passes:
        """Enter the offtakes in their nodes' allocations."""
        passes = []
        for (i, way), offtakes in self._at_nodes.items():
            allocated = self.sites[i].allocated
            passes += total(
                allocated.withdrawal if way == Way.TAKEN else allocated.supply, offtakes
            )
        return passes
