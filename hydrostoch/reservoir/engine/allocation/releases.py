"""Turn the programme's answer into each node's allocation. Its own rules then let that out.

Overflow is allocated only as far as a demand needs it. The rest leaves the pool all the same, but as
spill or through the flood gates.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.simplex import Claim
from hydrostoch.reservoir.engine.allocation.solver import Solver
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, content
from hydrostoch.reservoir.engine.physics.site import Allocation, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, add, copy, fill
from hydrostoch.reservoir.programme import claims, river
from hydrostoch.reservoir.programme.algebra import Variable
from hydrostoch.reservoir.programme.claims import StepLayout


class Overflow(State):
    """m3 that a node sends only because it has no room for them."""

    flow: Lanes
    diverted: Lanes
    arriving: Lanes  # from the nodes above
    unneeded: Lanes  # of this node's inflow: what it stores, or passes on for nobody


@engine_pass
def _find_overflow(
    span: Span,
    working: Claim,
    flow: Claim,
    diverted: Claim,
    stranded: Claim,
    allocated: Allocation,
    overflow: Overflow,
) -> None:
    for j in each(span):
        has_room = working.amount[j] < working.bound[j]
        unasked = flow.amount[j] + allocated.supply[j] - allocated.turbined[j] - allocated.bypass[j]
        overflow.flow[j] = 0.0 if has_room else clip(unasked, 0.0, flow.amount[j])
        overflow.diverted[j] = 0.0 if has_room else diverted.amount[j]
        overflow.unneeded[j], overflow.arriving[j] = stranded.amount[j], 0.0


@engine_pass
def _no_more_than(span: Span, overflow: FloatArray, unasked: Claim) -> None:
    for j in each(span):
        overflow[j] = min(overflow[j], unasked.amount[j])


@engine_pass
def _add_gain(
    span: Span, terms: Terms, pool: Pool, storage: Claim, working: Claim, overflow: Overflow
) -> None:
    for j in each(span):
        before = max(content(terms, pool.start[j], pool.start_area[j]) - terms.dead, 0.0)
        overflow.unneeded[j] += clip(storage.amount[j] - before, 0.0, working.amount[j])


@engine_pass
def _allot_what_is_needed(
    span: Span,
    prompt: Factor,
    flow: Claim,
    overflow: FloatArray,
    below: Overflow,
    unneeded: FloatArray,
    allocated: FloatArray,
) -> None:
    for j in each(span):
        refused, arriving = below.unneeded[j], below.arriving[j]
        partly_needed = (refused < arriving) & (prompt.value > 0)
        spare = overflow[j] * (refused / arriving if partly_needed else 1.0)
        allocated[j] = flow.amount[j] - spare
        unneeded[j] += spare


def _unasked(layout: StepLayout) -> list[tuple[int, int, Variable]]:
    """Each flow that is beyond what some claim asks of a route, with the route."""
    found = [(i, way, claims.unplanned(i, way)) for (i, way), _ in layout.sent]
    for k, use in enumerate(layout.uses):
        if use.stays_in_river:
            i = use.places[0]
            found.append(
                (i, river.kept_in(use, layout.places) == river.diverted(i), river.beyond(k))
            )
    return found


def allotting_offtakes(solver: Solver, layout: StepLayout, ledger: Ledger) -> Passes:
    """What is taken, supplied and bypassed."""
    numbers, passes = {use: k for k, use in enumerate(layout.uses)}, []
    for (use, i), lanes in ledger.offtakes.items():
        is_served = use in numbers
        passes.append(
            copy(lanes, solver[river.taken(numbers[use], i)].amount)
            if is_served
            else fill(lanes, ZERO)
        )
    for use in ledger.demands:
        if use.way == Way.BYPASS:
            bypass = ledger.sites[use.places[0]].allocated.bypass
            passes.append(copy(bypass, solver[river.delivered(numbers.get(use, -1))].amount))
    passes += [copy(lanes, solver[river.carried(i)].amount) for i, lanes in ledger.carried.items()]
    return passes + ledger.summing()


def allotting_flows(
    solver: Solver,
    layout: StepLayout,
    sites: Sequence[Site],
    prompts: Sequence[Factor],
    work: Workspace,
) -> Passes:
    """Once it is known what each node gives its offtakes and its turbines."""
    overflows = _overflows(len(sites), work)
    passes = _finding_overflow(solver, layout, sites, overflows, set())
    for i, site in enumerate(sites):
        if site.stores:
            layers = solver[river.storage(i)], solver[claims.working(i)]
            passes.append(_add_gain(site.terms, site.pool, *layers, overflows[i]))
        elif site.is_link:  # all that it carries is chosen
            passes.append(fill(overflows[i].flow, ZERO))
    return passes + _passing_back(
        solver, sites, prompts, overflows, [site.allocated for site in sites]
    )


def finding_lost(
    solver: Solver,
    layout: StepLayout,
    sites: Sequence[Site],
    prompts: Sequence[Factor],
    work: Workspace,
) -> tuple[Passes, dict[int, FloatArray]]:
    """By link, the m3 that it carries only for them to overflow, with no use and no room below.

    A duty is such a use, unless it would fill a full pool and drives no plant on the way.
    """
    overflows, links = (
        _overflows(len(sites), work),
        [i for i, site in enumerate(sites) if site.is_link],
    )
    filling = {i for i in links if sites[sites[i].reach.below].stores and not sites[i].house.exists}
    passes = _finding_overflow(solver, layout, sites, overflows, filling)
    passes += _passing_back(
        solver,
        sites,
        prompts,
        overflows,
        [work.new(Allocation) for _ in sites],
        in_proportion=False,
    )
    return passes, {i: overflows[i].unneeded for i in links}


def _overflows(count: int, work: Workspace) -> StateTable[Overflow]:
    overflows = work.table(Overflow, count + 1)
    overflows[count].unneeded[:] = np.inf  # the sea
    return overflows


def _finding_overflow(
    solver: Solver,
    layout: StepLayout,
    sites: Sequence[Site],
    overflows: StateTable[Overflow],
    unheeded: set[int],
) -> Passes:
    """What is asked of the routes of the `unheeded` nodes counts for nothing."""
    passes = []
    for i, site in enumerate(sites):
        flows = solver[river.river_flow(i)], solver[river.diverted(i)], solver[claims.stranded(i)]
        passes.append(
            _find_overflow(solver[claims.working(i)], *flows, site.allocated, overflows[i])
        )
    for i, by_spillway, unasked in _unasked(layout):
        if i not in unheeded or unasked.name == claims.unplanned.name:
            lanes = overflows[i].diverted if by_spillway else overflows[i].flow
            passes.append(_no_more_than(lanes, solver[unasked]))
    return passes


def _passing_back(
    solver: Solver,
    sites: Sequence[Site],
    prompts: Sequence[Factor],
    overflows: StateTable[Overflow],
    allocated: Sequence[Allocation],
    in_proportion: bool = True,
) -> Passes:
    """From the bottom up, take from each route's flow the overflow that is not needed below.

    Routes that join share that `in_proportion`; or else each is taken as if it alone could give way.
    """
    routes = []
    for i, site in enumerate(sites):
        routes.append((i, site.reach.below, river.outflow(i), overflows[i].flow, allocated[i].flow))
        if site.spills_apart:
            spill_route = river.diverted(i), overflows[i].diverted, allocated[i].diverted
            routes.append((i, site.reach.spills_to, *spill_route))
    passes = [
        add(overflows[below].arriving, overflow, prompts[i])
        for i, below, _, overflow, _ in routes
        if below < len(sites) and in_proportion
    ]
    for i, below, flow, overflow, lanes in reversed(routes):
        lower, own = overflows[below], overflows[i]
        if not in_proportion:
            share = Factor(value=sites[i].reach.gain) if sites[i].is_link else prompts[i]
            passes += [fill(lower.arriving, ZERO), add(lower.arriving, overflow, share)]
        passes.append(
            _allot_what_is_needed(prompts[i], solver[flow], overflow, lower, own.unneeded, lanes)
        )
    return passes
