"""The nodes as a step's water meets them, from the top down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hydrostoch.reservoir.engine.physics.balance import open_gates, receive, take_offtakes
from hydrostoch.reservoir.engine.physics.side_ways import following_level
from hydrostoch.reservoir.engine.physics.site import Site
from hydrostoch.reservoir.engine.physics.travel import Route, join, routes_of, send_down
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.volumes import Factor, Volume, copy


@dataclass(frozen=True, eq=False)
class River:
    """The river as it is or, for a plan, as if water took no time to travel."""

    sites: Sequence[Site]
    outside: Sequence[Volume]  # what comes to each node, whatever is done in this step
    prompts: Sequence[Factor]
    returns: Sequence[Callable[[Volume], Passes]]  # add what comes to each node beside the river
    has_demands: bool

    def receiving(self, i: int, inflow: Volume) -> Passes:
        """Add those to the inflow, take that in, and take out what is allocated to the demands."""
        site = self.sites[i]
        passes = [*self.returns[i](inflow), receive(site.terms, inflow, site.pool)]
        if self.has_demands:
            passes.append(
                take_offtakes(site.terms, site.allocated, site.pool, site.offtakes, site.request)
            )
        return passes

    @cached_property
    def feeders(self) -> list[list[tuple[int, Route]]]:
        found: list[list[tuple[int, Route]]] = [[] for _ in range(len(self.sites) + 1)]
        for i, site in enumerate(self.sites):
            for below, route in routes_of(site):
                found[below].append((i, route))
        return found

    def arriving(self, i: int) -> Passes:
        """Gather a node's inflow, once those above it have settled, and open its gates to a flood."""
        site, inflow = self.sites[i], self.outside[i]
        passes: Passes = []
        for above, route in self.feeders[i]:
            sent = route, self.prompts[above], self.sites[above].outflow, self.sites[above].offtakes
            passes.append(send_down(*sent, inflow) if passes else join(*sent, inflow, site.inflow))
            inflow = site.inflow
        if (
            not passes and site.inflow is not site.outside
        ):  # only water from beside the river joins it
            passes, inflow = [copy(site.inflow.m3, inflow.m3)], site.inflow
        if site.is_link and site.house.exists:
            passes += following_level(site, self.sites[site.reach.intake])
        passes += self.receiving(i, inflow)
        if site.has_gates:
            passes.append(open_gates(site.terms, site.pool, site.offtakes, site.request))
        return passes
