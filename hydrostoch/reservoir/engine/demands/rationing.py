"""Share a shortage, for one lane: rank by rank, and among equals in proportion to what they ask."""

import bisect
import math

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.paths import NOWHERE, Arc, Claim, Graph, Vertex, find_paths
from hydrostoch.reservoir.engine.demands.stocks import INACTIVE, RESERVE, Allotment, Stock, reach_of
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, all_of
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, run, sized
from hydrostoch.reservoir.engine.runtime.states import Table, row
from hydrostoch.reservoir.engine.volumes import Factor, Volume

MOST_TRIALS = 60
SETTLED = 1e-11  # of all that is asked: less than this unmet is rounding
NUDGE = 1e-7  # likewise, by which a claim is raised to see whether it can rise


@sized(heads=lambda arcs: len(arcs))
@engine_pass
def _pose(
    span: Span, stocks: Table[Stock], wants: Table[Volume], heads: IntArray, graph: Graph,
    vertices: Table[Vertex], arcs: Table[Arc], claims: Table[Claim],
) -> None:  # fmt: skip
    """Enter the step's numbers into the graph. Water that takes over a step is lost to this one."""
    j = graph.lane = span >> 8
    size, graph.least_gain, row(vertices, graph.nodes).spare = 0.0, 1.0, math.inf
    for a in range(graph.arcs):
        arc = row(arcs, a)
        stock = row(stocks, arc.tail)
        if a < 2 * graph.nodes:
            arc.head, arc.gain = (heads[a], stock.prompt) if stock.prompt else (graph.nodes, 1.0)
            arc.capacity = arc.capacity if a % 2 else stock.capacity
            size = max(size, abs(stock.at_hand[j]))
            graph.least_gain *= 1.0 if a % 2 else arc.gain
        elif row(claims, arc.head - graph.nodes - 1).deepest < INACTIVE:  # a supply flows on
            arc.capacity = stock.most_supplied
            row(claims, arc.head - graph.nodes - 1).returned = stock.prompt
    graph.asked = 0.0
    for k in range(graph.claims):
        claim = row(claims, k)
        claim.asked = claim.granted = row(wants, k).m3[j]
        if claim.arc != NOWHERE:
            claim.asked = claim.granted = min(claim.asked, row(arcs, claim.arc).capacity)
        graph.asked += claim.asked
    graph.trifle = 1e-14 * size


@subroutine
def _unmet_at(
    span: Span, share: float, claims: Table[Claim], first: int, seek: Passes, unmet: Factor
) -> float:
    """With each rising claim of one rank at this share."""
    for k in range(first, row(claims, first).rank_ends):
        claim = row(claims, k)
        claim.granted = max(share * claim.asked, claim.assured) if claim.rising else claim.granted
    run(span, seek)
    return unmet.value


@subroutine
def _raise_together(
    span: Span, graph: Graph, claims: Table[Claim], first: int, reached: float, too_much: float,
    seek: Passes, unmet: Factor,
) -> tuple[float, float]:  # fmt: skip
    """Grant the rising claims of one rank a share that all can have. Returns it, and one that failed.

    What is unmet is convex in the share, so secants from above come down to where it vanishes. Only
    travel times can bend it the other way, and take them too far.
    """
    slope = 0.0
    for k in range(first, row(claims, first).rank_ends):
        slope += row(claims, k).rising * row(claims, k).asked / max(graph.least_gain, 1e-3)
    share, gap = too_much, _unmet_at(span, too_much, claims, first, seek, unmet) if slope else 0.0
    for trial in range(MOST_TRIALS):
        if gap <= SETTLED * graph.asked or share <= reached:
            break
        lower = max(share - gap / slope, reached) if trial < MOST_TRIALS - 1 else reached
        less = _unmet_at(span, lower, claims, first, seek, unmet)
        slope = (gap - less) / (share - lower) if less < gap else slope / 2
        too_much, share, gap = share, lower, less
    return share, too_much


@subroutine
def _stop_the_blocked(
    span: Span, graph: Graph, claims: Table[Claim], first: int, seek: Passes, unmet: Factor
) -> tuple[int, int]:
    """Count the rising claims of one rank that can get no more, and those that can."""
    blocked, free, gap, rising = 0, 0, unmet.value, 0
    for k in range(first, row(claims, first).rank_ends):
        rising += row(claims, k).rising
    if rising == 1 and graph.least_gain == 1:
        return rising, free
    for k in range(first, row(claims, first).rank_ends):
        claim = row(claims, k)
        if claim.rising:
            granted = claim.granted
            claim.granted += NUDGE * graph.asked
            run(span, seek)
            claim.granted, claim.rising = granted, unmet.value <= gap + SETTLED * graph.asked
            blocked, free = blocked + (not claim.rising), free + claim.rising
    return blocked, free


@subroutine
def _ration_rank(
    span: Span, graph: Graph, claims: Table[Claim], first: int, seek: Passes, unmet: Factor
) -> None:
    for k in range(first, row(claims, first).rank_ends):
        claim = row(claims, k)
        claim.assured, claim.rising = claim.granted, claim.granted < claim.asked
    reached, too_much = 0.0, 1.0
    for _ in range(MOST_TRIALS + row(claims, first).rank_ends - first):
        reached, too_much = _raise_together(
            span, graph, claims, first, reached, too_much, seek, unmet
        )
        if reached == 1:
            break
        blocked, free = _stop_the_blocked(span, graph, claims, first, seek, unmet)
        if not free or (not blocked and too_much - reached < NUDGE):
            break
        too_much = 1.0 if blocked else too_much


@engine_pass
def _ration(
    span: Span, graph: Graph, claims: Table[Claim], seek: Passes, unmet: Factor, revisits: int
) -> None:
    """With `revisits`, those who were short may have what a later one gives back."""
    run(span, seek)
    if unmet.value <= SETTLED * graph.asked:
        return
    for k in range(graph.claims):
        row(claims, k).granted = 0.0
    first = 0
    while first < graph.claims:
        stop, returned = row(claims, first).rank_ends, 0.0
        _ration_rank(span, graph, claims, first, seek, unmet)
        for k in range(first, stop):
            returned += row(claims, k).returned * row(claims, k).granted
        earlier = 0 if revisits and returned else stop
        while earlier < stop:
            _ration_rank(span, graph, claims, earlier, seek, unmet)
            earlier = row(claims, earlier).rank_ends
        first = stop
    run(span, seek)


@engine_pass
def _enter_answer(
    _: Span, graph: Graph, vertices: Table[Vertex], arcs: Table[Arc], allotments: Table[Allotment],
    offtakes: Table[Volume],
) -> None:  # fmt: skip
    j = graph.lane
    for i in range(graph.nodes):
        allotment, main, side = row(allotments, i), row(arcs, 2 * i), row(arcs, 2 * i + 1)
        allotment.spare[j] = row(vertices, i).spare
        allotment.flow[j] = main.flow
        allotment.kept[j] = main.least
        allotment.diverted[j], allotment.kept_diverted[j] = side.flow, side.least
    for a in range(2 * graph.nodes, graph.arcs):
        row(offtakes, a - 2 * graph.nodes).m3[j] = max(row(arcs, a).flow, 0.0)


@engine_pass
def every_lane(span: Span) -> LaneSet:
    return all_of(span)


def _claims_of(ledger: Ledger) -> Table[Claim]:
    sites, claims = ledger.sites, Table(Claim, len(ledger.demands))
    ranks = [use.rank for use in ledger.demands]
    for k, use in enumerate(ledger.demands):
        claim, place = claims[k], use.places[0]
        claim.vertex, claim.arc, claim.returns_to = len(sites) + 1 + k, NOWHERE, NOWHERE
        claim.deepest, claim.rank_ends = INACTIVE, bisect.bisect_right(ranks, use.rank)
        if use.stays_in_river:
            claim.vertex, claim.arc = place, 2 * place + ledger.by_spillway(use)
        elif use.way == Way.SUPPLIED:
            claim.deepest, claim.returns_to = RESERVE, sites[place].link.below
        elif use.returns_to is not None:
            claim.returns_to, claim.returned = use.returns_to, use.returned
    return claims


def _arcs_of(ledger: Ledger) -> Table[Arc]:
    """Water takes the turbines' way, and is taken as far downstream as it can be."""
    sites, sea = ledger.sites, len(ledger.sites)
    rows = []
    for i, site in enumerate(sites):
        rows.append((i, site.link.below, False, np.inf))
        rows.append((i, site.link.spills_to, True, np.inf if site.spills_apart else 0.0))
    for k, i in ledger.intakes:
        others = set(ledger.demands[k].places) - {i}
        rows.append((i, sea + 1 + k, bool(others) and i in reach_of(others, sites), np.inf))
    arcs = Table(Arc, len(rows))
    arcs.rows[["tail", "head", "detour", "capacity"]], arcs.rows["gain"] = rows, 1.0
    return arcs


def _returns_may_help(ledger: Ledger) -> bool:
    """Whether a junior's return may come where the river, being slow or narrow, brings no water."""
    hindered = any(
        site.link.delay or site.rules.capped or site.spills_apart for site in ledger.sites
    )
    return hindered and any(use.returned for use in ledger.demands)


def rationing(ledger: Ledger) -> Passes:
    """Allot one lane's water, whatever the river and the shortage."""
    arcs, claims, sea = _arcs_of(ledger), _claims_of(ledger), len(ledger.sites)
    vertices, heads = Table(Vertex, sea + 1 + len(claims)), arcs.rows["head"].copy()
    ends = np.r_[arcs.rows["tail"], heads]
    order = np.argsort(ends, kind="stable")
    neighbours, numbers = order % len(arcs), np.arange(len(vertices))
    vertices.rows["first"] = np.searchsorted(ends[order], numbers)
    vertices.rows["stop"] = np.searchsorted(ends[order], numbers, side="right")
    vertices[sea].stop = 0  # nothing lies beyond it
    graph, unmet = Graph(nodes=sea, arcs=len(arcs), claims=len(claims)), Factor()
    seek = [
        find_paths(
            graph, vertices, arcs, neighbours, claims, ledger.stocks, ledger.commitments, unmet
        )
    ]
    return [
        _pose(ledger.stocks, ledger.wants, heads, graph, vertices, arcs, claims),
        _ration(graph, claims, seek, unmet, _returns_may_help(ledger)),
        _enter_answer(graph, vertices, arcs, ledger.allotments, ledger.offtakes),
    ]
