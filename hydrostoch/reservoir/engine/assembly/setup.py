"""The states that all parts of a step share, and the passes that open and close it."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.formulas.conditions import Ruled
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse, Reach, Rules, area_of, level_of
from hydrostoch.reservoir.engine.physics.balance import glide, open_step, take_conditions
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import (
    Allocation,
    Offtakes,
    Outflow,
    Output,
    Piece,
    Pool,
    Request,
    Segment,
    Site,
)
from hydrostoch.reservoir.engine.physics.travel import (
    Traces,
    note_prompt_share,
    read_gauge,
    routes_of,
    travelling,
)
from hydrostoch.reservoir.engine.resolved import Resolved
from hydrostoch.reservoir.engine.runtime.lanes import LANES, VECTOR
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.runtime.states import StateTable, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, Volume, add, copy, fill

MOST_COEFFICIENTS = (
    1_000_000  # of all the lanes' programmes, so that they fit the processor's cache
)


def _lanes_for(river: Resolved, traces: int) -> int:
    """A programme has about an equation for each node and demand, and four claims for each of those."""
    if river.formulas.listed and any(
        Ruled.of(node.reservoir).needs_one_lane for node in nodes_of(river.scheme)
    ):
        return 1
    if river.starts is not None:  # they are given for every lane
        return min(LANES, traces + VECTOR)
    coefficients = 4 * (len(river.names) + len(river.uses.all)) ** 2
    return min(LANES, traces + VECTOR, max(MOST_COEFFICIENTS // coefficients, 1))


class Setup:
    """`opening` brings each node its water from outside, and `closing` sends off what travels."""

    def __init__(self, river: Resolved, flows: FloatArray, most: int) -> None:
        """For runs of so many traces at `most`."""
        self.river, self.work, self.steps = river, Workspace(), StateTable(Step, river.steps)
        # Until a run begins, these stand at its end, so that each pass can check its arrays.
        self.clock = Clock(traces=most, lanes=_lanes_for(river, most), steps=len(river.steps))
        self.step = Step(river.steps[-1:].copy(), number=len(river.steps) - 1)
        self.traces, self.ones = self.work.new(Traces), self.work.new(Volume, m3=1.0).m3
        self.opening: Passes = []
        self.closing: Passes = []
        self._flows, self._gauges = flows, dict[int, Volume]()
        nodes = range(len(river.names))
        self._pools = [self._pool(StateTable(Basin, river.basins)[i]) for i in nodes]
        self.sites = [self._site(i) for i in nodes]
        self.transit = self.work.table(Volume, len(nodes))
        for i in nodes:
            self._let_travel(i)

    def gauge(self, site: int) -> Volume:
        """The step's flow at a site."""
        if site not in self._gauges:
            flows, gauged = self._flows, self._gauges.setdefault(site, self.work.new(Volume))
            self.opening.append(
                read_gauge(
                    self.step, self.traces, flows, site, flows.shape[2], flows.size - 1, gauged
                )
            )
        return self._gauges[site]

    def _local(self, weights: FloatArray) -> Volume:
        gauges = [(self.gauge(int(site)), weights[site]) for site in np.flatnonzero(weights)]
        if len(gauges) == 1 and gauges[0][1] == 1:
            return gauges[0][0]
        local = self.work.new(Volume)
        self.opening += [fill(local.m3, ZERO)] if gauges else []
        self.opening += [add(local.m3, each.m3, Factor(value=weight)) for each, weight in gauges]
        return local

    def _pool(self, basin: Basin) -> Pool:
        end = basin.initial if self.river.starts is None else self.river.starts
        return self.work.new(Pool, end=end, level=level_of(basin, end), area=area_of(basin, end))

    def _site(self, i: int) -> Site:
        river, new, reaches = self.river, self.work.new, self.river.reaches
        basin, house = StateTable(Basin, river.basins)[i], StateTable(Powerhouse, river.plants)[i]
        reach, conditions = (
            StateTable(Reach, reaches)[i],
            np.ascontiguousarray(river.conditions_at(i)),
        )
        feeders = (reaches["below"] == i) | (reaches["spills_to"] == i)
        local = self._local(river.weights[i])
        seeping = np.flatnonzero(reaches["seeps_to"] == i)
        returning = [use for use in river.uses.demands if use.returns_to == i]
        comes_late = (seeping > i).any() or any(use.returns_late for use in returning)
        is_joined = feeders.any() or reach.intake >= 0 or len(seeping) or returning
        outside = new(Volume) if reaches["delay"][feeders].any() or comes_late else local
        site = Site(
            basin=basin,
            house=house,
            reach=reach,
            rules=StateTable(Rules, river.rules)[i],
            conditions=StateTable(Conditions, conditions),
            now=Conditions(),
            terms=new(Terms),
            prompt=Factor(value=1.0),
            local=local,
            outside=outside,
            inflow=new(Volume) if is_joined else outside,
            pool=self._pools[i],
            segment=new(Segment),
            tail=new(Piece, value=house.tailwater[0]),
            backwater=self._pools[reach.below].start_level
            if reach.backwater
            else new(Volume, m3=-np.inf).m3,
            allocated=new(Allocation),
            offtakes=new(Offtakes),
            request=new(Request),
            outflow=new(Outflow),
            output=new(Output),
        )
        now = site.now
        self.opening.append(
            take_conditions(self.step, site.conditions, i in river.span_conditions, now)
        )
        self.opening += (
            [glide(self.step, basin, site.rules, now)] if river.scheme.step != "month" else []
        )
        self.opening.append(open_step(self.step, basin, now, site.terms, site.pool))
        self.opening += [] if outside is local else [copy(outside.m3, local.m3)]
        return site

    def _let_travel(self, i: int) -> None:
        site = self.sites[i]
        if site.reach.delay:
            self.opening.append(note_prompt_share(self.step, site.reach, site.prompt))
            for below, route in routes_of(site):
                if below < len(self.sites):
                    lower, transit = self.sites[below].outside, self.transit[i]
                    arriving, leaving = travelling(
                        site, route, lower, transit, self.steps, self.step, self.work
                    )
                    self.opening += arriving
                    self.closing += leaving
