"""The general way to allot, for one lane: bring each demand its water along any paths that are open.

The river is a graph. Its vertices are the nodes, the sea, and each demand that takes water; its arcs
are the routes and the offtakes. All water is first kept as far upstream as it can be. Each demand
then draws on the cheapest layer that it can reach: by raising a flow towards it, by holding back one
that leaves it, or by moving an earlier demand to another of its places. This is the method of
successive shortest paths (Ahuja, Magnanti and Orlin, Network Flows, 1993, chapter 9).
"""

import math

from hydrostoch.arrays import IntArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.demands.stocks import (
    INACTIVE,
    SURPLUS,
    Commitment,
    Stock,
    layer_of,
)
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, Table, row
from hydrostoch.reservoir.engine.volumes import Factor

NOWHERE = -1
DRY = INACTIVE + 1  # in the place of a layer


class Graph(State):
    nodes: int  # the sea is the vertex after these
    arcs: int
    claims: int
    lane: int
    asked: float  # m3, by all the claims
    trifle: float  # m3 that are lost in rounding
    least_gain: float  # along any path


class Vertex(State):
    spare: float
    first: int  # its arcs, among all the `neighbours`
    stop: int
    # While a demand draws
    via: int  # the arc that leads towards that demand
    next: int  # vertex, in the order in which they were reached
    previous: int
    reached: bool
    layer: int
    giving: float  # m3 of its own, for each unit of depth
    passing: float  # and with that of the vertices beyond it


class Arc(State):
    """Node i has the arcs 2 i, to the node below, and 2 i + 1, for the spill's own route."""

    tail: int
    head: int
    detour: bool  # it is raised only where no other path will do
    gain: float  # share that arrives within the step
    capacity: float
    least: float  # flow
    flow: float
    covered: float  # the part of the least flow for which water has been sought


class Claim(State):
    """A demand. Claims are in order of rank."""

    vertex: int  # that its water must come to
    arc: int  # in which it is kept; or NOWHERE
    returns_to: int
    returned: float
    deepest: int  # layer that it may draw
    rank_ends: int  # the first claim that ranks lower
    asked: float  # m3
    granted: float
    assured: float  # before it began to rise
    rising: bool  # it may yet get a greater share


@subroutine
def _keep_upstream(
    graph: Graph, vertices: Table[Vertex], arcs: Table[Arc], claims: Table[Claim],
    stocks: Table[Stock], commitments: Table[Commitment],
) -> None:  # fmt: skip
    """Start as if every claim had been granted, but with its water not yet drawn."""
    j = graph.lane
    for a in range(graph.arcs):
        row(arcs, a).flow = row(arcs, a).least = 0.0
    for i in range(graph.nodes):
        row(vertices, i).spare = row(stocks, i).at_hand[j]
    for k in range(graph.claims):
        claim = row(claims, k)
        if claim.arc != NOWHERE:
            row(arcs, claim.arc).least = max(row(arcs, claim.arc).least, claim.granted)
        elif claim.returns_to != NOWHERE:
            row(vertices, claim.returns_to).spare += claim.returned * claim.granted
    for i in range(graph.nodes):
        vertex, stock, promised = row(vertices, i), row(stocks, i), row(commitments, i)
        main, side = row(arcs, 2 * i), row(arcs, 2 * i + 1)
        main.covered = clip(vertex.spare, 0.0, promised.flow[j])
        side.covered = clip(vertex.spare - main.covered, 0.0, promised.diverted[j])
        main.least, side.least = max(main.least, main.covered), max(side.least, side.covered)
        overflow = max(vertex.spare - main.least - side.least - stock.full, 0.0)
        by_canal = clip(stock.canal - main.least, 0.0, overflow)
        main.flow, side.flow = main.least + by_canal, side.least + overflow - by_canal
        vertex.spare -= main.covered + side.covered + overflow
        row(vertices, main.head).spare += main.gain * main.flow
        row(vertices, side.head).spare += side.gain * side.flow


@subroutine
def _explore(
    graph: Graph, vertices: Table[Vertex], arcs: Table[Arc], neighbours: IntArray, root: int
) -> int:
    """Link up the vertices whose water can come to the root, nearest first. Returns the last."""
    for v in range(graph.nodes + 1 + graph.claims):
        row(vertices, v).reached = v == root
    last, row(vertices, root).next, row(vertices, root).previous = root, NOWHERE, NOWHERE
    for detours in range(2):
        v = root
        while v != NOWHERE:
            vertex = row(vertices, v)
            for place in range(vertex.first, vertex.stop):
                arc = row(arcs, neighbours[place])
                if arc.tail == v:
                    other, is_open = arc.head, arc.flow > arc.least + graph.trifle
                    is_open &= bool(detours or other <= graph.nodes)
                else:
                    other, is_open = arc.tail, arc.flow < arc.capacity - graph.trifle
                    is_open &= arc.head == v and bool(detours or not arc.detour)
                found = row(vertices, other)
                if is_open and not found.reached:
                    found.reached = True
                    found.via = neighbours[place]
                    found.next = NOWHERE
                    found.previous = last
                    row(vertices, last).next, last = other, other
            v = vertex.next
    return last


@subroutine
def _open_cheapest(
    graph: Graph, vertices: Table[Vertex], stocks: Table[Stock], root: int, deepest: int
) -> float:
    """Set what each source is `giving`. Returns the depth until that changes; zero if all are dry."""
    cheapest, front, j, v = DRY, math.inf, graph.lane, root
    while v != NOWHERE:
        vertex, stock = row(vertices, v), row(stocks, min(v, graph.nodes))
        vertex.layer, vertex.giving, vertex.passing = SURPLUS if v == graph.nodes else DRY, 0.0, 0.0
        if v < graph.nodes:
            spare = vertex.spare - graph.trifle
            floors = (spare <= stock.upper) + (spare <= stock.reserve[j]) + (spare <= stock.lower)
            vertex.layer = floors + (spare <= 0)
        if vertex.layer == SURPLUS:  # it costs nothing, so the nearest will do
            vertex.giving = 1.0
            beyond = vertex.next
            while beyond != NOWHERE:
                row(vertices, beyond).giving = row(vertices, beyond).passing = 0.0
                beyond = row(vertices, beyond).next
            return float(vertex.spare - stock.upper)
        if vertex.layer <= min(cheapest, deepest):
            start = layer_of(stock, j, vertex.layer, vertex.spare).start
            cheapest, front = vertex.layer, start if vertex.layer < cheapest else min(front, start)
        v = vertex.next
    depth, v = 0.0 if cheapest == DRY else math.inf, root
    while v != NOWHERE and depth:
        vertex = row(vertices, v)
        if vertex.layer == cheapest:
            layer = layer_of(row(stocks, v), j, cheapest, vertex.spare)
            if layer.start - front <= 1e-11 * (abs(front) + layer.has / layer.rate):
                vertex.giving = layer.rate
            depth = min(depth, layer.has / layer.rate if vertex.giving else layer.start - front)
        v = vertex.next
    return depth


@subroutine
def _draw(
    graph: Graph, vertices: Table[Vertex], arcs: Table[Arc], last: int, depth: float, need: float
) -> float:
    """Go as deep as the need, the arcs and the sources allow. Returns the m3 that came to the root.

    A node that has lost water under dead storage makes that good before any passes.
    """
    v, brought = last, 0.0
    while v != NOWHERE:
        vertex = row(vertices, v)
        vertex.passing += vertex.giving
        if vertex.passing > 0 and vertex.spare < -graph.trifle:
            depth = min(depth, -vertex.spare / vertex.passing)
            vertex.giving, vertex.passing = -vertex.passing, 0.0
        elif vertex.passing > 0 and vertex.previous == NOWHERE:
            depth, brought = min(depth, need / vertex.passing), vertex.passing
        elif vertex.passing > 0:
            arc = row(arcs, vertex.via)
            if arc.tail == v:
                depth = min(depth, (arc.capacity - arc.flow) / vertex.passing)
                row(vertices, arc.head).passing += vertex.passing * arc.gain
            else:
                depth = min(depth, (arc.flow - arc.least) * arc.gain / vertex.passing)
                row(vertices, arc.tail).passing += vertex.passing / arc.gain
        v = vertex.previous
    v = last
    while v != NOWHERE:
        vertex = row(vertices, v)
        vertex.spare -= vertex.giving * depth
        if vertex.passing > 0 and vertex.previous != NOWHERE:
            arc = row(arcs, vertex.via)
            arc.flow += vertex.passing * depth * (1.0 if arc.tail == v else -1 / arc.gain)
        v = vertex.previous
    return brought * depth


@sized(neighbours=lambda arcs: 2 * len(arcs))
@engine_pass
def find_paths(
    _: Span, graph: Graph, vertices: Table[Vertex], arcs: Table[Arc], neighbours: IntArray,
    claims: Table[Claim], stocks: Table[Stock], commitments: Table[Commitment], unmet: Factor,
) -> None:  # fmt: skip
    """Bring each claim what it is `granted`, and set the m3 that are `unmet`."""
    _keep_upstream(graph, vertices, arcs, claims, stocks, commitments)
    unmet.value = 0.0
    for k in range(graph.claims):
        claim = row(claims, k)
        need = claim.granted
        if claim.arc != NOWHERE:
            arc = row(arcs, claim.arc)
            need, arc.covered = max(need - arc.covered, 0.0), max(need, arc.covered)
        for _event in range(100 * graph.arcs):
            if need <= 1e-12 * claim.granted:
                break
            last = _explore(graph, vertices, arcs, neighbours, claim.vertex)
            depth = _open_cheapest(graph, vertices, stocks, claim.vertex, claim.deepest)
            if not depth:
                break
            need -= _draw(graph, vertices, arcs, last, depth, need)
        unmet.value += max(need, 0.0)
