"""Send water ahead of a travel time.

The water is first allotted as if it took no time to travel, for the demands as they will be when it
arrives. What that plan sends on each slow route is then one more demand, which ranks just before the
first of those below. A second, cautious plan doubts that the inflows below will last. It gets only the
stored water that no demand needs now.
"""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.stocks import Allotment, Stock, reach_of
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.water.site import Aim, Owed, Site
from hydrostoch.reservoir.engine.water.travel import SPILLWAY, routes_of


class Planned(State):
    """m3 that a plan sends from a node."""

    flow: Lanes
    diverted: Lanes


@engine_pass
def _note_plan(span: Span, owed: Owed, planned: Planned) -> None:
    for j in each(span):
        planned.flow[j] = max(owed.flow[j] - owed.supply[j], 0.0)
        planned.diverted[j] = owed.diverted[j]


@engine_pass
def _aim_to_send(span: Span, step: Step, planned: FloatArray, aim: Aim) -> None:
    for j in each(span):
        aim.aim[j] = planned[j] / step.seconds


@engine_pass
def _add_spare(
    span: Span, planned: Planned, stock: Stock, allotment: Allotment, owed: Owed
) -> None:
    for j in each(span):
        spare = max(allotment.spare[j], 0.0)
        more = clip(min(planned.flow[j], stock.capacity) - allotment.flow[j], 0.0, spare)
        aside = clip(planned.diverted[j] - allotment.diverted[j], 0.0, spare - more)
        # Overflow that nobody wanted is then part of what is owed.
        owed.flow[j] = allotment.flow[j] + owed.supply[j] + more if more else owed.flow[j]
        owed.diverted[j] = allotment.diverted[j] + aside if aside else owed.diverted[j]


class Ahead:
    """`aims` are those of the further demands."""

    def __init__(self, demands: Sequence[Use], sites: Sequence[Site], work: Workspace) -> None:
        self.sites, self.planned = sites, work.table(Planned, len(sites))
        self.aims: dict[Use, Aim] = {}
        reaches = {use: reach_of(use.places, sites) for use in demands}
        for i, site in enumerate(sites):
            for below, route in routes_of(site) if site.link.delay else ():
                if ranks := [use.rank for use in demands if below in reaches[use]]:
                    way = Way.KEPT if route is SPILLWAY else Way.SENT
                    self.aims[Use("ahead", "", "0 m3/s", way, (i,), min(ranks) - 0.5)] = work.new(
                        Aim
                    )
        self.feeding = sorted(reach_of([use.places[0] for use in self.aims], sites))

    def noting(self) -> Passes:
        """Once a plan has been allotted."""
        return [_note_plan(self.sites[i].owed, self.planned[i]) for i in self.feeding]

    def aiming(self, step: Step) -> Passes:
        passes = []
        for use, aim in self.aims.items():
            plan = self.planned[use.places[0]]
            passes.append(
                _aim_to_send(step, plan.flow if use.way == Way.SENT else plan.diverted, aim)
            )
        return passes

    def adding_spare(self, ledger: Ledger) -> Passes:
        """Once the step's water has been allotted."""
        return [
            _add_spare(self.planned[i], ledger.stocks[i], ledger.allotments[i], self.sites[i].owed)
            for i in self.feeding
            if self.sites[i].stores
        ]
