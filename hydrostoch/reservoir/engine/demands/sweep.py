"""The quick way to allot: go down the river, and let each demand draw on what lies above it.

That is the best allotment if the demands' sources nest, and nobody is short. Lanes that meet anything
else are marked as in doubt, and rationing.py does them again, one by one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.demands.draws import Doubt, Draws, are_unlike, sources_of
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.stocks import (
    Allotment,
    Commitment,
    Stock,
)
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, clip, each, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Factor, Volume, add, fill
from hydrostoch.reservoir.engine.water.river import River
from hydrostoch.reservoir.engine.water.site import Site
from hydrostoch.reservoir.engine.water.travel import routes_of

MOST_SOURCES = 30  # of one demand; the work grows with their square


@engine_pass
def _begin(span: Span, stock: Stock, allotment: Allotment) -> None:
    for j in each(span):
        allotment.spare[j] = stock.at_hand[j]
        allotment.flow[j] = allotment.diverted[j] = 0.0
        allotment.kept[j] = allotment.kept_diverted[j] = 0.0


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


class Turn(NamedTuple):
    """Serve a node's own "demands", serve a demand that has a "choice" of nodes, or "overflow"."""

    work: str
    number: int  # of the node; for a choice, of the demand


def turns_of(demands: Sequence[Use], sites: Sequence[Site]) -> list[Turn] | None:
    """No place overflows until its demands have drawn, those with least choice first.

    None if no order does that, or if a demand has too many sources.
    """
    places, order = [_lowest_places(use, sites) for use in demands], TopologicalSorter[Turn]()
    if any(len(sources_of(own, sites)) > MOST_SOURCES for own in places):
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
        if any(are_unlike(own, sites) for own in places):
            passes += [
                _doubt_choice(ledger.stocks[i], ledger.allotments[i], self.doubt)
                for i in ledger.owing
                if sites[i].stores
            ]
            passes.append(fill(self.doubt.chose, ZERO))
        return passes

    @property
    def _draws(self) -> Draws:
        return Draws(self.ledger, self.doubt, self.work)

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
            drawing = self._draws.of(use, {places[0]: got}, need)
            return [
                _still_needed(ledger.wants[k], kept, need),
                *drawing,
                add(kept, got, ONE),
                add(flow, got, ONE),
            ]
        takes = {i: ledger.offtake(k, i) for i in places}
        passes = [fill(ledger.offtake(k, i), ZERO) for i in use.places if i not in takes]
        passes += self._draws.of(use, takes, ledger.wants[k].m3)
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
