"""Send water ahead of a travel time.

Say that a town lies two days below its dam, and will then ask for 5 m3/s where the side inflow is
likely to give 3. The dam must send 2 now.

A *look-ahead* finds that. It is the step's own programme, as if water took no time to travel, for the
demands as they will be when it arrives. There is one for each priority that lies below a slow route,
and it serves only the demands down to that priority. What it sends on such a route is then a claim in
the real programme, just ahead of that priority. So no water is sent for a junior at a senior's cost.

A last look-ahead counts only on the side inflows that are sure. What more it sends ranks under every
demand. It serves a junior only once the side inflows have failed to (side_inflows.py).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation import layers
from hydrostoch.reservoir.engine.allocation.allocator import Allocator, Shared
from hydrostoch.reservoir.engine.allocation.drawdown import WaterValue
from hydrostoch.reservoir.engine.allocation.reserves import Shares, adding_reserves
from hydrostoch.reservoir.engine.allocation.side_inflows import (
    SideInflow,
    count_on,
    judge_inflow,
    raise_to,
    waits_of,
)
from hydrostoch.reservoir.engine.allocation.simplex import Claim
from hydrostoch.reservoir.engine.physics.river import River
from hydrostoch.reservoir.engine.physics.site import Aim, Allocation
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Volume, copy, fill
from hydrostoch.reservoir.programme import claims
from hydrostoch.reservoir.programme.claims import Rank, Route, SlowRoute, StepLayout, Tier, rank_of
from hydrostoch.reservoir.programme.river import plants_of, upstream_of

# Gives the river without travel times, for some inflows; and the passes that run it
RiverOf = Callable[[Sequence[Volume]], tuple[River, Passes]]


@engine_pass
def _scale_aim(span: Span, coming: Aim, share: FloatArray, aim: Aim) -> None:
    for j in each(span):
        aim.aim[j] = coming.aim[j] * share[j]


@engine_pass
def _add_need(span: Span, step: Step, aim: Aim, share: FloatArray, need: Volume) -> None:
    for j in each(span):
        need.m3[j] += aim.aim[j] * share[j] * step.seconds


@engine_pass
def _add_need_for_power(
    span: Span, step: Step, aim: Aim, water_value: WaterValue, need: Volume
) -> None:
    for j in each(span):
        need.m3[j] += aim.aim[j] * step.seconds / max(water_value.onward[j], 1e-9)


@engine_pass
def _note_sent(span: Span, by_spillway: int, allocated: Allocation, sent: Volume) -> None:
    for j in each(span):
        flow, diverted = max(allocated.flow[j] - allocated.supply[j], 0.0), allocated.diverted[j]
        sent.m3[j] = diverted if by_spillway else flow


@engine_pass
def _claim_more(span: Span, sent: Volume, whole: FloatArray, claimed: Volume, claim: Claim) -> None:
    """A senior's look-ahead may use a route that the `whole` does not. It then has no claim on it."""
    for j in each(span):
        more = max(min(sent.m3[j], whole[j]) - claimed.m3[j], 0.0)
        claim.size[j] = claim.rate[j] = more
        claimed.m3[j] += more


@dataclass(frozen=True, eq=False)
class Reserves:
    """The lanes of each demand's reserve, and of each pool's."""

    shares: Shares
    of_use: Mapping[Use, FloatArray]
    in_pool: Mapping[int, FloatArray]


class LookAhead(NamedTuple):
    last: float  # priority that it serves
    is_cautious: bool


class Ahead:
    """For a river as `layout` has it, with no look-aheads yet. `routes` is empty if it needs none."""

    def __init__(self, layout: StepLayout, shared: Shared) -> None:
        self.layout, self.shared, places = layout, shared, layout.places
        self.sources = {
            use: upstream_of(use.places if use.is_water else plants_of(use, places), places)
            for use in layout.uses
        }
        self.routes = {route: self._priorities_below(route) for route in self._slow_routes()}
        last = max((use.rank for use in layout.uses), default=0)
        self.whole, self.cautious = LookAhead(last, False), LookAhead(last, True)
        by_priority = [LookAhead(each, False) for below in self.routes.values() for each in below]
        self.looks = sorted({*by_priority, self.whole, self.cautious})
        work, waits = shared.work, waits_of(shared.sites) * bool(self.routes)
        self.seen = {
            int(i): work.new(SideInflow, lowest=np.inf, highest=-np.inf, wait=waits[i])
            for i in np.flatnonzero(waits)
        }
        self.likely, self.sure = ({i: work.new(Volume) for i in self.seen} for _ in range(2))
        self.no_limit = work.new(Volume, m3=np.inf).m3
        self.sent = {
            (route, look): work.new(Volume) for route in self.routes for look in self.looks
        }

    def _slow_routes(self) -> list[Route]:
        """Those whose flow something at or above them can change."""
        layout, regulated = self.layout, set(self.layout.stores)
        regulated |= {i for use in layout.uses if use.way == Way.TAKEN for i in use.places}
        for i, place in enumerate(layout.places):
            regulated |= set() if place.intake is None else {i, place.intake}
        routes = []
        for i, place in enumerate(layout.places):
            if i not in regulated and place.spillway is None:
                continue
            regulated.update(place.lower)
            reach, ends = self.shared.sites[i].reach, (place.below, place.spillway)
            if reach.delay and reach.distant and i not in layout.replayed:
                routes += [(i, way) for way, end in enumerate(ends) if end is not None]
        return routes

    def _priorities_below(self, route: Route) -> list[float]:
        place = self.layout.places[route[0]]
        end = place.spillway if route[1] else place.below
        return sorted({use.rank for use, sources in self.sources.items() if end in sources})

    def claims_sent(self) -> tuple[SlowRoute, ...]:
        """As `StepLayout.sent`."""
        ranks = {use.rank: rank_of(use, claims.SENT_AHEAD) for use in self.layout.uses}
        return tuple(
            (route, (*(ranks[priority] for priority in below), Rank(Tier.PRECAUTION)))
            for route, below in self.routes.items()
        )

    def has_seniors(self, use: Use) -> bool:
        """Whether one that ranks above it draws on any of the same pools."""
        pools = self.sources[use] & self.layout.stores
        return any(other.rank < use.rank and pools & own for other, own in self.sources.items())

    def judging(self) -> Passes:
        sites, step = self.shared.sites, self.shared.step
        return [
            judge_inflow(step, sites[i].local, seen, self.likely[i], self.sure[i])
            for i, seen in self.seen.items()
        ]

    def looking_ahead(
        self,
        coming: Mapping[Use, Aim],
        relies: Mapping[Use, FloatArray],
        reserves: Reserves,
        river_of: RiverOf,
    ) -> Passes:
        work, ones = self.shared.work, self.shared.work.new(Volume, m3=1.0).m3
        careful = {use: relies[use] if self.has_seniors(use) else ones for use in coming}
        cautious = {use: work.new(Aim) for use in coming}
        passes = [_scale_aim(coming[use], careful[use], aim) for use, aim in cautious.items()]
        for look in self.looks:
            every = cautious if look.is_cautious else coming
            aims = {use: aim for use, aim in every.items() if use.rank <= look.last}
            passes += self._solving(look, aims, careful, reserves, river_of)
        return passes

    def _solving(
        self,
        look: LookAhead,
        aims: Mapping[Use, Aim],
        careful: Mapping[Use, FloatArray],
        reserves: Reserves,
        river_of: RiverOf,
    ) -> Passes:
        shared, sites, work = self.shared, self.shared.sites, self.shared.work
        judged = self.sure if look.is_cautious else self.likely
        inflows = [work.new(Volume) for _ in sites]
        passes = [
            count_on(site.terms, self.seen[i], site.pool, site.local, judged[i], inflows[i])
            if i in self.seen
            else copy(inflows[i].m3, site.local.m3)
            for i, site in enumerate(sites)
        ]
        parting, of_seniors, of_others = self._parting_reserves(list(aims), reserves)
        allocator = Allocator(self._without_travel(list(aims), frozenset(of_seniors)), shared)
        solver, (water, operating) = allocator.solver, river_of(inflows)
        passes += [*parting, allocator.opening()]
        passes += allocator.posing(aims, water, of_others, of_seniors)
        for i in sorted(allocator.layout.with_cover):
            need, site = work.new(Volume), sites[i]
            layer = solver[claims.cover(i)], solver[claims.working(i)]
            passes += self._finding_need(i, aims, careful, need)
            passes.append(
                layers.take_out_cover(site.terms, site.reach, site.pool, need, judged[i], *layer)
            )
        passes += allocator.serving(aims, water, operating if allocator.power.groups else [])
        return passes + [
            _note_sent(way, sites[i].allocated, self.sent[(i, way), look]) for i, way in self.routes
        ]

    def _without_travel(
        self, uses: Sequence[Use], with_senior_reserve: frozenset[int]
    ) -> StepLayout:
        layout = self.layout
        plants = {i for use in uses if not use.is_water for i in use.places}
        places = tuple(
            replace(place, has_turbines=place.has_turbines and i in plants)
            for i, place in enumerate(layout.places)
        )
        return replace(
            layout,
            places=places,
            uses=tuple(uses),
            prompt=((1.0,),) * len(places),
            with_least_discharge=layout.with_least_discharge & plants,
            with_senior_reserve=with_senior_reserve,
            with_cover=layout.stores.intersection(self.seen),
            replayed=frozenset(),
        )

    def _parting_reserves(
        self, uses: Sequence[Use], reserves: Reserves
    ) -> tuple[Passes, dict[int, FloatArray], dict[int, FloatArray]]:
        """By pool, the reserves of the demands that rank above power, and the others."""
        power = max((use.rank for use in uses if not use.is_water), default=0)
        seniors = {use: m3 for use, m3 in reserves.of_use.items() if use.rank < power}
        others = {use: m3 for use, m3 in reserves.of_use.items() if use not in seniors}
        pools = {i for use in seniors for i in reserves.shares[use]}
        of_seniors = {i: self.shared.work.new(Volume).m3 for i in sorted(pools)}
        of_others = {i: self.shared.work.new(Volume).m3 for i in reserves.in_pool}
        passes = adding_reserves(of_seniors, reserves.shares, seniors)
        return passes + adding_reserves(of_others, reserves.shares, others), of_seniors, of_others

    def _finding_need(
        self, i: int, aims: Mapping[Use, Aim], careful: Mapping[Use, FloatArray], need: Volume
    ) -> Passes:
        """The most that the demands could ask of a pool in a step."""
        step, water_value, passes = (
            self.shared.step,
            self.shared.water_values[i],
            [fill(need.m3, ZERO)],
        )
        for use, aim in aims.items():
            if i in self.sources[use] and use.is_water:
                passes.append(_add_need(step, aim, careful[use], need))
            elif i in self.sources[use]:
                passes.append(_add_need_for_power(step, aim, water_value, need))
        return passes

    def claiming(self, real: Allocator) -> Passes:
        """Each look-ahead claims what it sends beyond the look-aheads before it."""
        passes, work = [], self.shared.work
        for route, priorities in self.routes.items():
            claimed, most = work.new(Volume), work.new(Volume)
            whole, cautious = self.sent[route, self.whole], self.sent[route, self.cautious]
            passes += [fill(claimed.m3, ZERO), copy(most.m3, whole.m3)]
            for place, priority in enumerate(priorities):
                claim = real.solver[claims.sent_ahead(*route, place)]
                passes.append(
                    _claim_more(
                        self.sent[route, LookAhead(priority, False)], most.m3, claimed, claim
                    )
                )
            precaution = real.solver[claims.sent_ahead(*route, len(priorities))]
            passes += [
                raise_to(most.m3, cautious.m3),
                _claim_more(most, self.no_limit, claimed, precaution),
            ]
        return passes
