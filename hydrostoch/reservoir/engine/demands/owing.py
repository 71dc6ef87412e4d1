"""Turn an allotment into what each node owes. Overflow is owed only as far as a demand needs it.

The rest leaves the pool all the same, but as spill.
"""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.stocks import Allotment, Stock
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Volume, add, copy, fill, total
from hydrostoch.reservoir.engine.water.river import River
from hydrostoch.reservoir.engine.water.site import Owed
from hydrostoch.reservoir.engine.water.travel import routes_of


class Overflow(State):
    """m3 that no choice made a full pool send."""

    flow: Lanes
    diverted: Lanes
    arriving: Lanes  # from the nodes above
    unwanted: Lanes  # of this node's inflow: what it stores, or passes on for nobody


@engine_pass
def _find_overflow(span: Span, stock: Stock, allotment: Allotment, overflow: Overflow) -> None:
    for j in each(span):
        full = allotment.spare[j] >= stock.full - 1e-9 * (stock.full + allotment.flow[j])
        overflow.flow[j] = max(allotment.flow[j] - allotment.kept[j], 0.0) if full else 0.0
        overflow.diverted[j] = (
            max(allotment.diverted[j] - allotment.kept_diverted[j], 0.0) if full else 0.0
        )
        overflow.unwanted[j] = max(allotment.spare[j] - max(stock.stored[j], 0.0), 0.0)


@engine_pass
def _pass_for_nobody(span: Span, stock: Stock, allotment: Allotment, overflow: Overflow) -> None:
    """At a node with no demand below it."""
    for j in each(span):
        passed = (
            allotment.flow[j]
            - allotment.kept[j]
            + allotment.diverted[j]
            - allotment.kept_diverted[j]
        )
        overflow.unwanted[j] = max(allotment.spare[j] - max(stock.stored[j], 0.0), 0.0) + passed


@engine_pass
def _owe_what_is_wanted(
    span: Span, stock: Stock, flow: FloatArray, loose: FloatArray, below: Overflow,
    unwanted: FloatArray, owed: FloatArray,
) -> None:  # fmt: skip
    for j in each(span):
        refused, arriving = max(below.unwanted[j], 0.0), below.arriving[j]
        spare = loose[j] * (
            refused / arriving if (refused < arriving) & (stock.prompt > 0) else 1.0
        )
        owed[j] = flow[j] - spare
        unwanted[j] += spare


def owing(ledger: Ledger, river: River, work: Workspace) -> Passes:
    sites, stocks, allotments = river.sites, ledger.stocks, ledger.allotments
    overflows, feeding = work.table(Overflow, len(sites) + 1), sorted(ledger.feeding)
    overflows.rows["unwanted"] = np.inf  # stays so where no demand lies below
    fed = sorted({below for i in feeding for below, _ in routes_of(sites[i])} & ledger.owing)
    passes = [fill(overflows[i].arriving, ZERO) for i in fed]
    passes += [
        _pass_for_nobody(stocks[i], allotments[i], overflows[i])
        for i in fed
        if i not in ledger.feeding
    ]

    def routes(i: int) -> list[tuple[int, FloatArray, FloatArray, FloatArray]]:
        site, allotment, overflow = sites[i], allotments[i], overflows[i]
        main = site.link.below, allotment.flow, overflow.flow, site.owed.flow
        side = site.link.spills_to, allotment.diverted, overflow.diverted, site.owed.diverted
        return [main, side] if site.spills_apart else [main]

    for i in feeding:
        passes.append(_find_overflow(stocks[i], allotments[i], overflows[i]))
        passes += [
            add(overflows[b].arriving, loose, river.prompts[i])
            for b, _, loose, _ in routes(i)
            if b in fed
        ]
    for i in sorted(ledger.owing, reverse=True):
        owed = sites[i].owed
        if i in ledger.feeding:
            for below, flow, loose, lanes in routes(i):
                passes.append(
                    _owe_what_is_wanted(
                        stocks[i], flow, loose, overflows[below], overflows[i].unwanted, lanes
                    )
                )
        else:
            passes.append(copy(owed.flow, allotments[i].kept))
            passes += [copy(owed.diverted, allotments[i].kept_diverted)] * sites[i].spills_apart
        passes += owing_offtakes(ledger, i)
    return passes


def owing_offtakes(ledger: Ledger, i: int) -> Passes:
    """Add what is taken, supplied and bypassed at a node to the flow that it owes."""
    owed, passes = ledger.sites[i].owed, []
    for k, use in enumerate(ledger.demands):
        if use.way == Way.BYPASS and use.places == (i,):
            passes.append(_owe_bypass(ledger.wants[k], owed))
    if taken := ledger.offtakes_at(i, Way.TAKEN):
        passes += total(owed.withdrawal, taken)
    if supplied := ledger.offtakes_at(i, Way.SUPPLIED):
        passes += [*total(owed.supply, supplied), add(owed.flow, owed.supply, ONE)]
    return passes


@engine_pass
def _owe_bypass(span: Span, want: Volume, owed: Owed) -> None:
    for j in each(span):
        owed.bypass[j] = min(want.m3[j], owed.flow[j])
