"""Allot the water to the demands: the passes of this folder, in their order."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.demands.draws import Doubt
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.owing import owing
from hydrostoch.reservoir.engine.demands.rationing import every_lane, rationing
from hydrostoch.reservoir.engine.demands.stocks import (
    Commitment,
    enter_marks,
    mark_layers,
    reach_of,
    take_stock,
    withhold,
)
from hydrostoch.reservoir.engine.demands.sweep import Sweep, in_doubt, turns_of
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, only_where
from hydrostoch.reservoir.engine.runtime.states import Table, Workspace
from hydrostoch.reservoir.engine.sharing.order import Order
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Volume, fill, total
from hydrostoch.reservoir.engine.water.hydraulics import MET
from hydrostoch.reservoir.engine.water.river import (
    Goals,
    River,
    Seen,
    allow_for_delay,
    judge_inflow,
)
from hydrostoch.reservoir.engine.water.site import Aim, Aside, Outflow, Owed
from hydrostoch.reservoir.engine.water.travel import Traces


@engine_pass
def want(span: Span, step: Step, aim: Aim, allowed: Volume, wanted: Volume) -> None:
    for j in each(span):
        wanted.m3[j] = aim.aim[j] * step.seconds * allowed.m3[j]


@engine_pass
def _commit_release(
    span: Span, owed: Owed, aside: Aside, outflow: Outflow, commitment: Commitment
) -> None:
    """What a node sent beyond what it owed, it sent for power."""
    for j in each(span):
        sent = outflow.release[j] + outflow.outlet[j] + aside.bypass[j]
        commitment.flow[j] = sent - owed.supply[j] if sent * MET > owed.flow[j] else 0.0


@dataclass(eq=False)
class Allotting:
    ledger: Ledger
    orders: Table[Order]
    reserves: FloatArray  # as `reserves_of` gives them
    step: Step
    traces: Traces
    work: Workspace

    def __post_init__(self) -> None:
        self.allowed = self.work.table(Volume, len(self.ledger.demands))  # share of each aim
        self.allowed.rows["m3"] = 1.0

    def allowing_all(self) -> Passes:
        return [fill(self.allowed[k].m3, ONE) for k in range(len(self.allowed))]

    def wanting(self, aims: Mapping[Use, Aim]) -> Passes:
        """A demand without an aim wants nothing."""
        wants = self.ledger.wants
        return [
            want(self.step, aims[use], self.allowed[k], wants[k])
            if use in aims
            else fill(wants[k].m3, ZERO)
            for k, use in enumerate(self.ledger.demands)
        ]

    def taking_stock(self, river: River, cautious: bool = False) -> Passes:
        """To be `cautious`, the wants must be known."""
        passes = []
        for i in sorted(self.ledger.owing):
            site, stock, outside = river.sites[i], self.ledger.stocks[i], river.outside[i]
            passes.append(
                enter_marks(site.terms, site.basin, site.house, site.link, river.prompts[i], stock)
            )
            stocking = take_stock(site.terms, site.pool, outside, stock)
            passes += (
                self._with_caution(river, i, stocking)
                if cautious and site.link.lead
                else [stocking]
            )
            if not self.is_plain:
                passes.append(
                    mark_layers(
                        self.step, self.reserves[i], self.traces.scale, self.orders[i], stock
                    )
                )
        return passes

    def _with_caution(self, river: River, i: int, stocking: Call) -> Passes:
        """Count on less at a node that water takes time to reach."""
        ledger, site = self.ledger, river.sites[i]
        need, goals = self.work.new(Volume), self.work.new(Goals)
        drawing = [
            k for k, use in enumerate(ledger.demands) if i in reach_of(use.places, river.sites)
        ]
        sure, judging = self.work.new(Volume), []
        if self._costs_a_senior(i, drawing):
            seen = self.work.new(Seen, lowest=np.inf, highest=-np.inf)
            judging = [judge_inflow(self.step, site.local, seen, sure)]
        return [
            *judging,
            *total(need.m3, [ledger.wants[k].m3 for k in drawing]),
            allow_for_delay(
                site.terms, site.link, site.pool, site.local, sure, need, river.outside[i], goals
            ),
            stocking,
            withhold(site.terms, goals, ledger.stocks[i]),
        ]

    def _costs_a_senior(self, i: int, drawing: list[int]) -> bool:
        """Whether water that is sent to node `i` just in case comes from a senior demand's pools.

        The demands that are `drawing` on the node's inflow then get it only for a need that the
        inflows so far make likely.
        """
        sites = self.ledger.sites
        demands = [use for use in self.ledger.demands if use.key]  # those sent ahead have none
        ranks = [self.ledger.demands[k].rank for k in drawing if self.ledger.demands[k].key]
        pools = {k for k in reach_of([i], sites) - {i} if sites[k].stores}
        return any(
            use.rank < min(ranks, default=-np.inf) and pools & reach_of(use.places, sites)
            for use in demands
        )

    @cached_property
    def is_plain(self) -> bool:
        """Whether every demand has one source, which no other of its rank shares."""
        ledger = self.ledger
        sources = [(use.places, use.rank) for use in ledger.demands]
        alone = not ledger.feeding and all(len(places) == 1 for places, _ in sources)
        return alone and len(set(sources)) == len(sources)

    def allotting(self, river: River) -> Passes:
        """From the wants and the stocks, to what each node owes."""
        ledger, doubt = self.ledger, self.work.new(Doubt)
        if turns := turns_of(ledger.demands, river.sites):
            passes = Sweep(ledger, river, doubt, self.work).passes(turns)
            passes += [] if self.is_plain else [only_where([in_doubt(doubt)], rationing(ledger))]
        else:
            passes = [only_where([every_lane()], rationing(ledger))]
        return passes + owing(ledger, river, self.work)

    @cached_property
    def has_choice(self) -> bool:
        """Whether some demand could be served from pools that lie side by side."""
        sites = self.ledger.sites
        for use in self.ledger.demands:
            pools = [i for i in reach_of(use.places, sites) if sites[i].stores or i in use.places]
            if any(a < b and a not in reach_of([b], sites) for a in pools for b in pools):
                return True
        return False

    def uncommitting(self) -> Passes:
        return [fill(self.ledger.commitments[i].flow, ZERO) for i in self.ledger.committed]

    def committing_releases(self) -> Passes:
        ledger = self.ledger
        return [
            _commit_release(site.owed, site.aside, site.outflow, ledger.commitments[i])
            for i, site in enumerate(ledger.sites)
            if i in ledger.committed
        ]
