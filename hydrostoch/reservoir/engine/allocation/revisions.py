"""Five rules of a step are not linear. Where an answer breaks one, its sizes are revised, and it is
solved again.

1. A node under dead storage passes no water until the deficit is made good. But no water is sent
   just to make it good.
2. A full pool overflows, whatever the capacity of its outlet.
3. A target may not draw a pool under its lower curve, although a demand that ranks under it may.
4. A link never fills a full pool, though that would spare some plant its spill.
5. No water is pumped back to be kept while a plant in the same loop generates for a demand.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.allocation.simplex import Claim, Progress
from hydrostoch.reservoir.engine.allocation.solver import Solver
from hydrostoch.reservoir.engine.allocation.tableau import lowest
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, all_of, among, each, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.programme import claims, river
from hydrostoch.reservoir.programme.claims import StepLayout

SLACK = 100.0  # times a lane's rounding: a smaller volume is none


@sized(table=lambda leaving: leaving.max() + 1, leaving=lambda count: count)
@engine_pass
def _close_if_dry(
    span: Span,
    progress: Progress,
    table: StateTable[Claim],
    deficit: int,
    stranded: int,
    leaving: IntArray,
    count: int,
) -> None:
    """Close a node with a deficit that neither stores nor passes water. All that comes is lost."""
    dry = 0
    for j in range(span >> 8, span & 255):
        dry |= int(row(table, deficit).bound[j] > 0) << j
    dry &= progress.unsolved & ~progress.revised
    while dry:
        j, dry = lowest(0, dry), dry & (dry - 1)
        used = row(table, stranded).amount[j]
        for c in range(count):
            used += row(table, leaving[c]).amount[j]
        if used <= SLACK * progress.rounding[j]:
            for c in range(count):
                row(table, leaving[c]).bound[j] = 0.0
            row(table, deficit).bound[j], row(table, stranded).bound[j] = 0.0, math.inf
            progress.revised |= 1 << j


@engine_pass
def _overflow(
    span: Span, terms: Terms, progress: Progress, flow: Claim, stranded: Claim, capacity: Claim
) -> None:
    """Widen an outlet to what leaves in a flood: up to the flood release, and all that is over full."""
    revised, open_to_change = 0, progress.unsolved & ~progress.revised
    for j in each(span):
        surplus, before = flow.amount[j] + stranded.amount[j], capacity.bound[j]
        leaves = max(
            min(surplus, terms.flood_release[j] * terms.seconds),
            surplus - terms.full + terms.upper[j],
        )
        wider = among(j, open_to_change) & (leaves > before + SLACK * progress.rounding[j])
        capacity.bound[j] = leaves if wider else before
        revised |= marked(j, wider)
    progress.revised |= revised


class Guard(State):
    """Sets of lanes."""

    lifted: int  # in this round
    lifting: int


@engine_pass
def guard_again(span: Span, guard: Guard) -> None:
    guard.lifted &= ~all_of(span)


@sized(table=lambda watched: watched.max() + 1, watched=lambda count: count)
@engine_pass
def _find_hindered(
    span: Span,
    progress: Progress,
    guard: Guard,
    table: StateTable[Claim],
    watched: IntArray,
    count: int,
) -> None:
    """The guard may be in the way wherever it is short itself, or some junior is."""
    short = 0
    for c in range(count):
        claim = row(table, watched[c])
        for j in each(span):
            short |= marked(j, claim.amount[j] < claim.bound[j])
    guard.lifting = short & progress.unsolved & ~progress.revised & ~guard.lifted
    guard.lifted |= guard.lifting
    progress.revised |= guard.lifting


@engine_pass
def _hold_target(span: Span, guard: Guard, target: Claim) -> None:
    for j in each(span):
        got, bound = target.amount[j], target.bound[j]
        target.bound[j] = got if among(j, guard.lifting) else bound


@engine_pass
def _lift_guard(
    span: Span,
    guard: Guard,
    at_hand: Claim,
    release: Claim,
    turbines: Claim,
    guarded: Claim,
    inactive: Claim,
    working: Claim,
) -> None:
    """It stays on a pool whose own turbines run, since they need its level."""
    lanes = guard.lifting & all_of(span)
    while lanes:
        j, lanes = lowest(0, lanes), lanes & (lanes - 1)
        is_under = guarded.amount[j] < guarded.bound[j]
        if guarded.bound[j] > 0 and (is_under or release.amount[j] <= 0):
            inactive.bound[j] = min(at_hand.size[j], guarded.bound[j])
            working.bound[j] += guarded.bound[j] - inactive.bound[j]
            guarded.bound[j] = 0.0
            if release.amount[j] <= 0:
                turbines.bound[j] = 0.0


def _closing(solver: Solver, i: int) -> Passes:
    balance, deficit = solver.programme.equations["balance", i], claims.made_good(i)
    leaving = [v for v, coefficient in balance.terms.items() if np.max(coefficient) > 0]
    if len(balance.terms) == len(leaving) + 1:  # nothing comes from above
        return []
    columns = solver.numbered(v for v in leaving if v not in (deficit, claims.stranded(i)))
    lost, stranded = solver.numbered([deficit, claims.stranded(i)])
    return [_close_if_dry(solver.progress, solver.claims, lost, stranded, columns, len(columns))]


def lifting_guards(solver: Solver, layout: StepLayout, guard: Guard) -> Passes:
    """The last revision, since it holds each target to what it has got by then."""
    pools = [i for i in sorted(layout.stores) if claims.guarded(i) in solver]
    if not pools:
        return []
    preferences = solver.programme.unknowns
    targets = [
        river.delivered(k)
        for k, use in enumerate(layout.uses)
        if use.way in (Way.SUPPLIED, Way.GENERATED)
    ]
    juniors = [
        variable
        for variable, own in preferences.items()
        if variable.name in (river.delivered.name, claims.sent_ahead.name)
        and variable not in targets
        and own.rank < preferences[claims.guarded(pools[0])].rank
    ]
    watched = solver.numbered([*map(claims.guarded, pools), *juniors])
    passes = [_find_hindered(solver.progress, guard, solver.claims, watched, len(watched))]
    passes += [_hold_target(guard, solver[target]) for target in targets]
    quantities = river.inflow, river.release, claims.further_release
    quantities += claims.guarded, claims.inactive, claims.working  # type: ignore[assignment]
    return passes + [_lift_guard(guard, *(solver[of(i)] for of in quantities)) for i in pools]


def revising(solver: Solver, layout: StepLayout, sites: Sequence[Site]) -> Passes:
    """One revision at a time: a node is closed from the bottom up, and overflows from the top down."""
    passes = [call for i in reversed(range(len(sites))) for call in _closing(solver, i)]
    for i, place in enumerate(layout.places):
        if place.is_limited and place.spillway is None:
            flows = solver[river.river_flow(i)], solver[claims.stranded(i)]
            passes.append(
                _overflow(sites[i].terms, solver.progress, *flows, solver[river.capacity(i)])
            )
    return passes


@engine_pass
def _stop_overfilling(span: Span, progress: Progress, lost: FloatArray, link: Claim) -> None:
    revised, open_to_change = 0, progress.unsolved & ~progress.revised
    for j in each(span):
        too_much = among(j, open_to_change) & (lost[j] > SLACK * progress.rounding[j])
        bound = link.bound[j]
        link.bound[j] = max(link.amount[j] - lost[j], 0.0) if too_much else bound
        revised |= marked(j, too_much)
    progress.revised |= revised


@engine_pass
def _stop_pumping_back(span: Span, progress: Progress, release: Claim, to_keep: Claim) -> None:
    revised, open_to_change = 0, progress.unsolved & ~progress.revised
    for j in each(span):
        goes_round = among(j, open_to_change) & (release.amount[j] > 0) & (to_keep.amount[j] > 0)
        bound = to_keep.bound[j]
        to_keep.bound[j] = 0.0 if goes_round else bound
        revised |= marked(j, goes_round)
    progress.revised |= revised


def may_be_misused(layout: StepLayout) -> bool:
    """Whether anything but a use for its water could send some through a link."""
    links = {i for i, place in enumerate(layout.places) if place.intake is not None}
    has_duty = any(use.places[0] in links for use in layout.uses)
    avoids_flows = any(place.has_turbines or place.is_limited for place in layout.places)
    return bool(links and (has_duty or avoids_flows or layout.sent))


def revising_links(solver: Solver, layout: StepLayout, lost: Mapping[int, FloatArray]) -> Passes:
    """`lost` has what each link carries to no purpose."""
    progress, passes = solver.progress, []
    for i in layout.links_in_turn:
        plants = sorted(river.plants_in_loop(i, layout.places))
        passes += [
            _stop_pumping_back(progress, solver[river.release(k)], solver[claims.to_keep(i)])
            for k in plants
        ]
        if i not in layout.generating_links:
            passes.append(_stop_overfilling(progress, lost[i], solver[river.carried(i)]))
    return passes
