"""The nodes as a step's water meets them, from the top down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hydrostoch.reservoir.engine.layout import Link
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Factor, Volume
from hydrostoch.reservoir.engine.water.balance import open_gates, receive, set_aside
from hydrostoch.reservoir.engine.water.hydraulics import Terms, content
from hydrostoch.reservoir.engine.water.site import Pool, Site
from hydrostoch.reservoir.engine.water.travel import Route, join, routes_of, send_down

LEAST_SURE = 0.5  # share of the lowest inflow so far


class Goals(State):
    """The contents between which a pool is drawn in this step."""

    high: Lanes
    low: Lanes
    reserve: Lanes  # m3 over the lower curve, that a joint target draws only as a last resort
    planned: bool  # for a need that is only foreseen, which never draws the reserve


@engine_pass
def keep_to_curves(span: Span, terms: Terms, goals: Goals) -> None:
    for j in each(span):
        goals.high[j], goals.low[j] = terms.upper, terms.lower


class Seen(State):
    """The extremes of a local inflow so far, in m3/s."""

    lowest: Lanes
    highest: Lanes


@engine_pass
def judge_inflow(span: Span, step: Step, local: Volume, seen: Seen, sure: Volume) -> None:
    """The m3 of a local inflow that its past gives no cause to doubt.

    One that has never changed is sure. One that has ranged from 10 to 12 is sure to 10 x 10 / 12,
    and one that has ranged more widely to half of its lowest.
    """
    for j in each(span):
        flow = local.m3[j] / step.seconds
        lowest = seen.lowest[j] = min(seen.lowest[j], flow)
        highest = seen.highest[j] = max(seen.highest[j], flow)
        share = max(lowest / highest, LEAST_SURE) if lowest > 0 else 0.0
        sure.m3[j] = share * lowest * step.seconds


@engine_pass
def allow_for_delay(
    span: Span, terms: Terms, link: Link, pool: Pool, local: Volume, sure: Volume, need: Volume,
    counted: Volume, goals: Goals,
) -> None:  # fmt: skip
    """Plan for a pool that the water from above takes `link.lead` seconds to reach.

    Its local inflow may fail meanwhile, so it keeps a reserve for the `need` of those steps, and that
    inflow is `counted` on only as far as it is `sure`, or its storage could stand in. It moves to its
    goal slowly, or the water that is already on the way would be ordered again.
    """
    steps = link.lead / terms.seconds
    caution = min(steps, 1.0) ** 4  # most of a short delay is made good within the step itself
    gain = 1 / (1 + 2 * steps)
    for j in each(span):
        covered = max(pool.start[j] - terms.lower_storage, 0.0) / steps + sure.m3[j]
        counted.m3[j] = local.m3[j] - caution * max(local.m3[j] - covered, 0.0)
        floor = min(terms.lower + caution * steps * max(need.m3[j] - sure.m3[j], 0.0), terms.upper)
        here = content(terms, pool.start[j], pool.start_area[j])
        goals.high[j] = here + gain * (terms.upper - here)
        goals.low[j] = here + gain * (floor - here)


@dataclass(frozen=True, eq=False)
class River:
    """The river as it is or, when `planning`, as if water took no time to travel."""

    sites: Sequence[Site]
    outside: Sequence[Volume]  # what comes to each node, whatever is done in this step
    prompts: Sequence[Factor]
    returns: Sequence[Callable[[Volume], Passes]]  # add what demands give back at each node
    owing: frozenset[int]  # the nodes that demands may draw on
    planning: bool = False

    def receiving(self, i: int, inflow: Volume) -> Passes:
        """Add the returns to the inflow, take that in, and set aside what the demands are owed."""
        site = self.sites[i]
        passes = [*self.returns[i](inflow), receive(site.terms, inflow, site.pool)]
        if i in self.owing:
            passes.append(set_aside(site.terms, site.owed, site.pool, site.aside, site.request))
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
            sent = route, self.prompts[above], self.sites[above].outflow, self.sites[above].aside
            passes.append(send_down(*sent, inflow) if passes else join(*sent, inflow, site.inflow))
            inflow = site.inflow
        passes += self.receiving(i, inflow)
        if site.has_gates:
            passes.append(open_gates(site.terms, site.pool, site.aside, site.request))
        return passes
