"""One demand draws on the pools above it, layer by layer, in all lanes at once.

Within a layer, what the sources give is a broken line in their common depth. It is found at each
corner, and the need then lies between two of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.stocks import (
    INACTIVE,
    SURPLUS,
    Allotment,
    Stock,
    layer_of,
)
from hydrostoch.reservoir.engine.runtime.lanes import (
    Lanes,
    LaneSet,
    Span,
    among,
    clip,
    each,
    marked,
)
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, if_any, sized
from hydrostoch.reservoir.engine.runtime.states import State, Table, Workspace, row
from hydrostoch.reservoir.engine.volumes import copy
from hydrostoch.reservoir.engine.water.site import Site
from hydrostoch.reservoir.engine.water.travel import routes_of


class Source(State):
    """One node's part in a draw. The first three are its `Layer`."""

    has: Lanes
    start: Lanes
    rate: Lanes
    passing: Lanes  # m3 that it gives or passes on
    node: int
    feeds: int  # the source below it; -1 at a place of the demand
    distance: int  # in sources, from that place
    gain: float  # share of its water that comes to that place within the step


class Draw(State):
    """Two depths that enclose the one at which the sources give the need, and what they give there."""

    need: Lanes  # m3 that are still to be found
    shallow: Lanes
    shallow_gives: Lanes
    deep: Lanes
    deep_gives: Lanes
    depth: Lanes  # that is being tried
    gives: Lanes


class Doubt(State):
    lanes: Lanes  # above zero where the sweep will not do
    chose: Lanes  # above zero where a demand took some of the overflow of unlike places


@engine_pass
def _draw_own(
    span: Span, supplied: int, by_river: int, stock: Stock, need: FloatArray, allotment: Allotment,
    got: FloatArray, doubt: Doubt,
) -> None:  # fmt: skip
    """For a demand with one source."""
    floor = stock.lower if supplied else 0.0
    most = stock.most_supplied if supplied else stock.capacity if by_river else math.inf
    for j in each(span):
        room = most - by_river * allotment.flow[j]
        got[j] = max(min(min(need[j], room), allotment.spare[j] - floor), 0.0)
        allotment.spare[j] -= got[j]
        doubt.lanes[j] += 1.0 if got[j] < need[j] else 0.0


@sized(sources=lambda count: count)
@engine_pass
def _begin_draw(span: Span, stocks: Table[Stock], sources: Table[Source], count: int) -> None:
    for m in range(count - 1, -1, -1):
        source = row(sources, m)
        source.gain, source.distance = 1.0, 0
        if source.feeds >= 0:
            source.distance = row(sources, source.feeds).distance + 1
            source.gain = row(stocks, source.node).prompt * row(sources, source.feeds).gain
        for j in each(span):
            source.passing[j] = 0.0


@sized(sources=lambda count: count)
@engine_pass
def _open_layer(
    span: Span, layer: int, stocks: Table[Stock], allotments: Table[Allotment],
    sources: Table[Source], count: int, draw: Draw,
) -> LaneSet:  # fmt: skip
    """Returns the lanes that need water, and find some in this layer."""
    lanes = 0
    for j in each(span):
        lanes |= marked(j, draw.need[j] > 0)
    if not lanes:
        return 0
    for j in each(span):
        draw.shallow[j] = -1e200
        draw.shallow_gives[j] = 0.0
        draw.deep[j] = 1e200
        draw.deep_gives[j] = 0.0
    for m in range(count):
        source = row(sources, m)
        stock, allotment = row(stocks, source.node), row(allotments, source.node)
        # Surplus costs nothing, so none is sent for while some lies nearer.
        later = source.distance if layer == SURPLUS else 0
        for j in each(span):
            has, start, source.rate[j] = layer_of(stock, j, layer, allotment.spare[j])
            source.has[j], source.start[j] = has if source.gain > 0 else 0.0, start + later
            draw.deep_gives[j] += source.gain * source.has[j]
    lanes = 0
    for j in each(span):
        lanes |= marked(j, (draw.need[j] > 0) & (draw.deep_gives[j] > 0))
    return lanes


@inlined
def _given_at(source: Source, j: int, depth: float) -> float:
    return clip((depth - source.start[j]) * source.rate[j], 0.0, source.has[j])


@sized(sources=lambda count: count)
@engine_pass
def _enclose(span: Span, sources: Table[Source], count: int, draw: Draw) -> None:
    """Try each depth at which a source begins or ends. Between them, all is linear."""
    for corner in range(2 * count):
        at, ends = row(sources, corner // 2), corner % 2
        for j in each(span):
            draw.depth[j] = at.start[j] + (at.has[j] / at.rate[j] if ends else 0.0)
            draw.gives[j] = 0.0
        for m in range(count):
            source = row(sources, m)
            for j in each(span):
                draw.gives[j] += source.gain * _given_at(source, j, draw.depth[j])
        for j in each(span):
            depth, gives = draw.depth[j], draw.gives[j]
            under = (gives < draw.need[j]) & (depth > draw.shallow[j])
            over = (gives >= draw.need[j]) & (depth < draw.deep[j])
            draw.shallow[j] = depth if under else draw.shallow[j]
            draw.shallow_gives[j] = gives if under else draw.shallow_gives[j]
            draw.deep[j] = depth if over else draw.deep[j]
            draw.deep_gives[j] = gives if over else draw.deep_gives[j]


@sized(sources=lambda count: count)
@engine_pass
def _draw_layer(
    span: Span, allotments: Table[Allotment], sources: Table[Source], count: int, draw: Draw
) -> None:
    for j in each(span):
        need, least, most = draw.need[j], draw.shallow_gives[j], draw.deep_gives[j]
        part = (need - least) / (most - least) if need < most else 1.0
        # From here on, `depth` is the share of the way from the shallow depth to the deep one.
        draw.depth[j], draw.need[j] = part, max(need - most, 0.0)
        draw.gives[j] = 1.0 if need > 0 else 0.0
    for m in range(count):
        source = row(sources, m)
        allotment = row(allotments, source.node)
        for j in each(span):
            least, most = _given_at(source, j, draw.shallow[j]), _given_at(source, j, draw.deep[j])
            given = least + draw.depth[j] * (most - least) if draw.gives[j] else 0.0
            allotment.spare[j] -= given
            source.passing[j] += given


@sized(sources=lambda count: count)
@engine_pass
def _bring_down(
    span: Span, supplied: int, stocks: Table[Stock], allotments: Table[Allotment],
    sources: Table[Source], count: int, draw: Draw, doubt: Doubt,
) -> None:  # fmt: skip
    """Send what was drawn to the demand's places, and doubt it if anything stands in its way."""
    for j in each(span):
        doubt.lanes[j] += draw.need[j]
    for m in range(count):
        source = row(sources, m)
        stock, allotment = row(stocks, source.node), row(allotments, source.node)
        most = stock.most_supplied if supplied and source.feeds < 0 else stock.capacity
        for j in each(span):
            sent = source.passing[j] + (0.0 if supplied and source.feeds < 0 else allotment.flow[j])
            spills = allotment.diverted[j] > allotment.kept_diverted[j]
            hindered = (allotment.spare[j] < -1e-9 * source.passing[j]) | (sent > most) | spills
            doubt.lanes[j] += source.passing[j] if hindered else 0.0
        if source.feeds >= 0:
            below = row(sources, source.feeds)
            for j in each(span):
                allotment.flow[j] += source.passing[j]
                below.passing[j] += stock.prompt * source.passing[j]


@sized(sources=lambda count: count)
@engine_pass
def _note_choice(
    span: Span, stocks: Table[Stock], allotments: Table[Allotment], sources: Table[Source],
    count: int, doubt: Doubt,
) -> None:  # fmt: skip
    giving = several = overflowing = 0
    for m in range(count):
        source, gives = row(sources, m), 0
        full, allotment = row(stocks, source.node).full, row(allotments, source.node)
        for j in each(span):
            gives |= marked(j, (source.passing[j] > 0) & (source.feeds < 0))
            overflowing |= marked(j, allotment.spare[j] > full)
        giving, several = giving | gives, several | (giving & gives)
    for j in each(span):
        doubt.chose[j] += 1.0 if among(j, several & overflowing) else 0.0


def sources_of(places: Sequence[int], sites: Sequence[Site]) -> list[int]:
    """The places, and the nodes with storage at or above them on the ways there."""
    above, regulated = set(places), {i for i, site in enumerate(sites) if site.stores}
    for i in reversed(range(len(sites))):
        above |= {i} if sites[i].link.below in above else set()
    for i, site in enumerate(sites):
        regulated |= {site.link.below} if i in regulated else set()
    return sorted(set(places) | (above & regulated))


def are_unlike(places: Sequence[int], sites: Sequence[Site]) -> bool:
    """Whether the overflow of one may be worth more than that of another."""
    return len(places) > 1 and len({below for i in places for below, _ in routes_of(sites[i])}) > 1


@dataclass(frozen=True, eq=False)
class Draws:
    ledger: Ledger
    doubt: Doubt
    work: Workspace

    def of(self, use: Use, got: Mapping[int, FloatArray], need: FloatArray) -> Passes:
        """Find the `need`, and set what each place `got` of it."""
        ledger, sites, supplied = self.ledger, self.ledger.sites, use.way == Way.SUPPLIED
        nodes = sources_of(list(got), sites)
        if len(nodes) == 1:
            i, by_river = nodes[0], use.stays_in_river and not ledger.by_spillway(use)
            stock, allotment = ledger.stocks[i], ledger.allotments[i]
            return [_draw_own(supplied, by_river, stock, need, allotment, got[i], self.doubt)]
        sources, count, draw = self.work.table(Source, len(nodes)), len(nodes), self.work.new(Draw)
        sources.rows["node"] = nodes
        sources.rows["feeds"] = [
            -1 if i in got else nodes.index(sites[i].link.below) for i in nodes
        ]
        tables = ledger.stocks, ledger.allotments, sources, count
        passes = [copy(draw.need, need), _begin_draw(ledger.stocks, sources, count)]
        drawing = [
            _enclose(sources, count, draw),
            _draw_layer(ledger.allotments, sources, count, draw),
        ]
        for layer in range(INACTIVE if supplied else INACTIVE + 1):
            passes.append(if_any([_open_layer(layer, *tables, draw)], drawing))
        passes.append(_bring_down(supplied, *tables, draw, self.doubt))
        if are_unlike(list(got), sites):
            passes.append(_note_choice(*tables, self.doubt))
        return passes + [copy(lanes, sources[nodes.index(i)].passing) for i, lanes in got.items()]
