"""The quick way to allot: go down the river, and let each demand draw on what lies above it.

That is the best allotment if the demands' sources nest, and nobody is short. Lanes that meet anything
else are marked as in doubt, and rationing.py does them again, one by one.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.stocks import (
    INACTIVE,
    Allotment,
    Commitment,
    Stock,
    layer_of,
)
from hydrostoch.reservoir.engine.lanes import Lanes, LaneSet, Span, among, clip, each, marked
from hydrostoch.reservoir.engine.passes import Passes, engine_pass, if_any
from hydrostoch.reservoir.engine.states import State, Table, Workspace, row
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Factor, Volume, add, copy, fill
from hydrostoch.reservoir.engine.water.river import River
from hydrostoch.reservoir.engine.water.site import Site
from hydrostoch.reservoir.engine.water.travel import routes_of

MOST_SOURCES = 30  # of one demand; the work grows with their square


class Source(State):
    """One node's part in a draw. The first three are its `Layer`."""

    has: Lanes
    start: Lanes
    rate: Lanes
    passing: Lanes  # m3 that it gives or passes on
    node: int
    feeds: int  # the source below it; -1 at a place of the demand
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
def _begin(span: Span, stock: Stock, allotment: Allotment) -> None:
    for j in each(span):
        allotment.spare[j] = stock.at_hand[j]
        allotment.flow[j] = allotment.diverted[j] = allotment.kept[j] = allotment.kept_diverted[
            j
        ] = 0.0


@engine_pass
def _honour(span: Span, commitment: Commitment, allotment: Allotment) -> None:
    for j in each(span):
        flow = clip(allotment.spare[j], 0.0, commitment.flow[j])
        diverted = clip(allotment.spare[j] - flow, 0.0, commitment.diverted[j])
        allotment.flow[j] = allotment.kept[j] = flow
        allotment.diverted[j] = allotment.kept_diverted[j] = diverted
        allotment.spare[j] -= flow + diverted


@engine_pass
def _still_needed(span: Span, want: Volume, already: FloatArray, need: FloatArray) -> None:
    for j in each(span):
        need[j] = max(want.m3[j] - already[j], 0.0)


@engine_pass
def _draw_own(
    span: Span, way: int, stock: Stock, need: FloatArray, allotment: Allotment, got: FloatArray,
    doubt: Doubt,
) -> None:  # fmt: skip
    """For a demand with one source. `way` is 0 from the pool, 1 down the river and 2 to supply."""
    floor = stock.lower if way == 2 else 0.0
    for j in each(span):
        room = (
            stock.most_supplied
            if way == 2
            else stock.capacity - allotment.flow[j]
            if way
            else math.inf
        )
        got[j] = max(min(min(need[j], room), allotment.spare[j] - floor), 0.0)
        allotment.spare[j] -= got[j]
        doubt.lanes[j] += 1.0 if got[j] < need[j] else 0.0


@engine_pass
def _begin_draw(span: Span, stocks: Table[Stock], sources: Table[Source], count: int) -> None:
    for m in range(count - 1, -1, -1):
        source = row(sources, m)
        source.gain = 1.0
        if source.feeds >= 0:
            source.gain = row(stocks, source.node).prompt * row(sources, source.feeds).gain
        for j in each(span):
            source.passing[j] = 0.0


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
        for j in each(span):
            has, source.start[j], source.rate[j] = layer_of(stock, j, layer, allotment.spare[j])
            source.has[j] = has if source.gain > 0 else 0.0
            draw.deep_gives[j] += source.gain * source.has[j]
    lanes = 0
    for j in each(span):
        lanes |= marked(j, (draw.need[j] > 0) & (draw.deep_gives[j] > 0))
    return lanes


@inlined
def _given_at(source: Source, j: int, depth: float) -> float:
    return clip((depth - source.start[j]) * source.rate[j], 0.0, source.has[j])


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


@engine_pass
def _doubt_choice(span: Span, stock: Stock, allotment: Allotment, doubt: Doubt) -> None:
    """Another choice might have left this pool fuller."""
    for j in each(span):
        doubt.lanes[j] += doubt.chose[j] * max(stock.full - allotment.spare[j], 0.0)


@engine_pass
def _overflow(span: Span, stock: Stock, allotment: Allotment) -> None:
    for j in each(span):
        overflow = max(allotment.spare[j] - stock.full, 0.0)
        by_canal = clip(stock.canal - allotment.flow[j], 0.0, overflow)
        allotment.flow[j] += by_canal
        allotment.diverted[j] += overflow - by_canal
        allotment.spare[j] = min(allotment.spare[j], stock.full)


@engine_pass
def in_doubt(span: Span, doubt: Doubt) -> LaneSet:
    lanes = 0
    for j in each(span):
        lanes |= marked(j, doubt.lanes[j] > 0)
    return lanes


def _lowest_places(use: Use, sites: Sequence[Site]) -> list[int]:
    """Of places in series, water is best taken at the last."""

    def way_down(i: int) -> Iterator[int]:
        while (i := sites[i].link.below) < len(sites):
            yield i

    return [i for i in use.places if not set(way_down(i)) & set(use.places)]


def _sources_of(places: Sequence[int], sites: Sequence[Site]) -> list[int]:
    """The places, and the nodes with storage at or above them on the ways there."""
    above, regulated = set(places), {i for i, site in enumerate(sites) if site.stores}
    for i in reversed(range(len(sites))):
        above |= {i} if sites[i].link.below in above else set()
    for i, site in enumerate(sites):
        regulated |= {site.link.below} if i in regulated else set()
    return sorted(set(places) | (above & regulated))


class Turn(NamedTuple):
    """Serve a node's own "demands", serve a demand that has a "choice" of nodes, or "overflow"."""

    work: str
    number: int  # of the node; for a choice, of the demand


def turns_of(demands: Sequence[Use], sites: Sequence[Site]) -> list[Turn] | None:
    """No place overflows until its demands have drawn, those with least choice first.

    None if no order does that, or if a demand has too many sources.
    """
    places, order = [_lowest_places(use, sites) for use in demands], TopologicalSorter[Turn]()
    if any(len(_sources_of(own, sites)) > MOST_SOURCES for own in places):
        return None
    last = [Turn("demands", i) for i in range(len(sites))]
    for k in sorted(range(len(demands)), key=lambda k: len(places[k])):
        for i in places[k] if len(places[k]) > 1 else ():
            order.add(Turn("choice", k), last[i])
            last[i] = Turn("choice", k)
    for i, site in enumerate(sites):
        order.add(Turn("overflow", i), last[i])
        for below in {below for below, _ in routes_of(site)} - {len(sites)}:
            order.add(Turn("demands", below), Turn("overflow", i))
    try:
        return list(order.static_order())
    except CycleError:
        return None


@dataclass(frozen=True, eq=False)
class Sweep:
    ledger: Ledger
    river: River
    doubt: Doubt
    work: Workspace

    def passes(self, turns: Sequence[Turn]) -> Passes:
        ledger, sites = self.ledger, self.river.sites
        places = [_lowest_places(use, sites) for use in ledger.demands]
        passes = [fill(self.doubt.lanes, ZERO)]
        passes += [_begin(ledger.stocks[i], ledger.allotments[i]) for i in range(len(sites))]
        for work, i in turns:
            if work == "overflow":
                passes += self._passing_on(i)
            elif work == "choice":
                passes += self._serving(i, places[i])
            else:
                if i in ledger.committed:
                    passes.append(_honour(ledger.commitments[i], ledger.allotments[i]))
                for k, own in enumerate(places):
                    passes += self._serving(k, own) if own == [i] else []
        if any(map(self._unlike, places)):
            passes += [
                _doubt_choice(ledger.stocks[i], ledger.allotments[i], self.doubt)
                for i in ledger.owing
                if sites[i].stores
            ]
            passes.append(fill(self.doubt.chose, ZERO))
        return passes

    def _unlike(self, places: Sequence[int]) -> bool:
        """Whether the overflow of one may be worth more than that of another."""
        belows = {below for i in places for below, _ in routes_of(self.river.sites[i])}
        return len(places) > 1 and len(belows) > 1

    def _passing_on(self, i: int) -> Passes:
        site = self.river.sites[i]
        allotments = self.ledger.allotments
        prompt = self.river.prompts[i]
        if i not in self.ledger.feeding:
            return []
        passes = [
            _overflow(self.ledger.stocks[i], allotments[i]),
            add(allotments[site.link.below].spare, allotments[i].flow, prompt),
        ]
        if site.spills_apart:
            passes.append(
                add(allotments[site.link.spills_to].spare, allotments[i].diverted, prompt)
            )
        return passes

    def _serving(self, k: int, places: Sequence[int]) -> Passes:
        ledger, use, here = self.ledger, self.ledger.demands[k], self.ledger.allotments[places[0]]
        if use.stays_in_river:
            by_spillway = ledger.by_spillway(use)
            kept, flow = (
                (here.kept_diverted, here.diverted) if by_spillway else (here.kept, here.flow)
            )
            need, got = self.work.new(Volume).m3, self.work.new(Volume).m3
            drawing = self._drawing(use, {places[0]: got}, need)
            return [
                _still_needed(ledger.wants[k], kept, need),
                *drawing,
                add(kept, got, ONE),
                add(flow, got, ONE),
            ]
        takes = {i: ledger.offtake(k, i) for i in places}
        passes = [fill(ledger.offtake(k, i), ZERO) for i in use.places if i not in takes]
        passes += self._drawing(use, takes, ledger.wants[k].m3)
        for i, taken in takes.items():
            if use.returns_to is not None:
                passes.append(
                    add(ledger.allotments[use.returns_to].spare, taken, Factor(value=use.returned))
                )
            elif use.way == Way.SUPPLIED and i in ledger.feeding:
                passes.append(
                    add(
                        ledger.allotments[self.river.sites[i].link.below].spare,
                        taken,
                        self.river.prompts[i],
                    )
                )
        return passes

    def _drawing(self, use: Use, got: Mapping[int, FloatArray], need: FloatArray) -> Passes:
        """Find the `need`, and set what each place `got` of it."""
        ledger, sites, supplied = self.ledger, self.river.sites, use.way == Way.SUPPLIED
        nodes = _sources_of(list(got), sites)
        if len(nodes) == 1:
            i = nodes[0]
            way = 2 if supplied else int(use.stays_in_river and not ledger.by_spillway(use))
            return [
                _draw_own(way, ledger.stocks[i], need, ledger.allotments[i], got[i], self.doubt)
            ]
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
        if self._unlike(list(got)):
            passes.append(_note_choice(*tables, self.doubt))
        return passes + [copy(lanes, sources[nodes.index(i)].passing) for i, lanes in got.items()]
