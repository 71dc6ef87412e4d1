"""Send water ahead of a travel time.

Say that a town lies two days below its dam, and will then ask for 5 m3/s where the side inflow is
likely to give 3. The dam must send 2 now.

A *plan* finds that. It is the step's own programme, as if water took no time to travel, for the
demands as they will be when it arrives. There is one for each priority that lies below a slow route,
and it serves only the demands down to that priority. What it sends on such a route is then a claim in
the real programme, just ahead of that priority. So no water is sent for a junior at a senior's cost.

A last plan counts only on the side inflows that are sure. What more it sends ranks under every
demand. It serves a junior only once the side inflows have failed to (side_inflows.py).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation import layers
from hydrostoch.reservoir.engine.allocation.allocator import Allocator, Shared
from hydrostoch.reservoir.engine.allocation.drawdown import Worth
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
from hydrostoch.reservoir.engine.physics.site import Aim, Owed
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Volume, copy, fill
from hydrostoch.reservoir.programme import claims
from hydrostoch.reservoir.programme.claims import Rank, Route, StepLayout, Tier, rank_of
from hydrostoch.reservoir.programme.river import plants_of, upstream_of


@engine_pass
def _scale_aim(span: Span, coming: Aim, share: FloatArray, aim: Aim) -> None:
    for j in each(span):
        aim.aim[j] = coming.aim[j] * share[j]


@engine_pass
def _add_need(span: Span, step: Step, aim: Aim, share: FloatArray, need: Volume) -> None:
    for j in each(span):
        need.m3[j] += aim.aim[j] * share[j] * step.seconds


@engine_pass
def _add_need_for_power(span: Span, step: Step, aim: Aim, worth: Worth, need: Volume) -> None:
    for j in each(span):
        need.m3[j] += aim.aim[j] * step.seconds / max(worth.onward[j], 1e-9)


@engine_pass
def _part_reserve(
    span: Span, juniors_rely: FloatArray, whole: FloatArray, seniors: FloatArray, rest: FloatArray
) -> None:
    for j in each(span):
        seniors[j] *= juniors_rely[j]
        rest[j] = max(whole[j] - seniors[j], 0.0)


@engine_pass
def _note_sent(span: Span, by_spillway: int, owed: Owed, sent: Volume) -> None:
    for j in each(span):
        flow, diverted = max(owed.flow[j] - owed.supply[j], 0.0), owed.diverted[j]
        sent.m3[j] = diverted if by_spillway else flow


@engine_pass
def _claim_more(span: Span, sent: Volume, most: FloatArray, claimed: Volume, claim: Claim) -> None:
    for j in each(span):
        more = clip(min(sent.m3[j], most[j]) - claimed.m3[j], 0.0, sent.m3[j])
        claim.size[j] = claim.rate[j] = more
        claimed.m3[j] += more


@dataclass(frozen=True, eq=False)
class Reserves:
    """The lanes of each demand's reserve, and of each pool's."""

    shares: Shares
    of_use: Mapping[Use, FloatArray]
    in_pool: Mapping[int, FloatArray]


class Ahead:
    """For a river as `layout` has it, with no plans yet. `routes` is empty if it needs none."""

    def __init__(self, layout: StepLayout, shared: Shared) -> None:
        self.layout, self.shared, places = layout, shared, layout.places
        self.sources = {
            use: upstream_of(use.places if use.is_water else plants_of(use, places), places)
            for use in layout.uses
        }
        self.routes = {
            route: ranks for route in self._slow_routes() if (ranks := self._ranks_below(route))
        }
        self.priorities = sorted({rank for ranks in self.routes.values() for rank in ranks})
        work, waits = shared.work, waits_of(shared.sites) * bool(self.routes)
        self.seen = {
            int(i): work.new(SideInflow, lowest=np.inf, highest=-np.inf, wait=waits[i])
            for i in np.flatnonzero(waits)
        }
        self.likely, self.sure = ({i: work.new(Volume) for i in self.seen} for _ in range(2))
        self.sent = {
            (route, priority): work.new(Volume)
            for route in self.routes
            for priority in (*self.priorities, None)
        }

    def _slow_routes(self) -> list[Route]:
        """Those whose flow something at or above them can change."""
        layout, regulated = self.layout, set(self.layout.stores)
        regulated |= {i for use in layout.uses if use.way == Way.TAKEN for i in use.places}
        for i, place in enumerate(layout.places):
            if i in regulated or place.spillway is not None:
                regulated |= {i, *place.lower}
        links = {i: self.shared.sites[i].link for i in sorted(regulated - layout.replayed)}
        return [
            (i, way) for i, link in links.items() if link.delay and link.distant for way in (0, 1)
        ]

    def _ranks_below(self, route: Route) -> list[float]:
        place = self.layout.places[route[0]]
        end = place.spillway if route[1] else place.below
        return sorted({use.rank for use, sources in self.sources.items() if end in sources})

    def claims_sent(self) -> tuple[tuple[Route, tuple[Rank, ...]], ...]:
        """As `StepLayout.sent`."""
        ranks = {use.rank: rank_of(use, ahead_by=0.2) for use in self.layout.uses}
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

    def planning(
        self,
        coming: Mapping[Use, Aim],
        relies: Mapping[Use, FloatArray],
        reserves: Reserves,
        river_of: Callable[[Sequence[Volume]], tuple[River, Passes]],
    ) -> Passes:
        """`river_of` gives the river without travel times for some inflows, and the passes that run it."""
        work, ones = self.shared.work, self.shared.work.new(Volume, m3=1.0).m3
        careful = {use: relies[use] if self.has_seniors(use) else ones for use in coming}
        aims = {use: work.new(Aim) for use in coming}
        passes = []
        for priority in (*self.priorities, None):
            uses = [use for use in coming if use.rank <= (priority or self.priorities[-1])]
            shares = careful if priority is None else dict.fromkeys(uses, ones)
            passes += [_scale_aim(coming[use], shares[use], aims[use]) for use in uses]
            passes += self._plan(
                priority, {use: aims[use] for use in uses}, careful, reserves, river_of
            )
        return passes

    def _plan(
        self,
        priority: float | None,
        aims: Mapping[Use, Aim],
        careful: Mapping[Use, FloatArray],
        reserves: Reserves,
        river_of: Callable[[Sequence[Volume]], tuple[River, Passes]],
    ) -> Passes:
        """Without a `priority`, it is the last plan."""
        shared, sites, work = self.shared, self.shared.sites, self.shared.work
        judged = self.sure if priority is None else self.likely
        passes, inflows = [], [work.new(Volume) for _ in sites]
        for i, site in enumerate(sites):
            if i in self.seen:
                passes.append(
                    count_on(site.terms, self.seen[i], site.pool, site.local, judged[i], inflows[i])
                )
            else:
                passes.append(copy(inflows[i].m3, site.local.m3))
        parting, of_seniors, of_others = self._parting_reserves(list(aims), careful, reserves)
        plan = Allocator(self._without_travel(list(aims), frozenset(of_seniors)), shared)
        water, operating = river_of(inflows)
        passes += [*parting, plan.opening(), *plan.posing(aims, water, of_others, of_seniors)]
        for i in sorted(plan.layout.with_cover):
            need, site = work.new(Volume), sites[i]
            passes += self._finding_need(i, aims, careful, need)
            layer = plan.solver[claims.cover(i)], plan.solver[claims.working(i)]
            passes.append(
                layers.take_out_cover(site.terms, site.link, site.pool, need, judged[i], *layer)
            )
        passes += plan.serving(aims, water, operating if plan.power.groups else [])
        return passes + [
            _note_sent(way, sites[i].owed, self.sent[(i, way), priority]) for i, way in self.routes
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
        self, uses: Sequence[Use], careful: Mapping[Use, FloatArray], reserves: Reserves
    ) -> tuple[Passes, dict[int, FloatArray], dict[int, FloatArray]]:
        """By pool, the reserves that a plan's last demands may not have sent, and the others."""
        work, last = self.shared.work, max(use.rank for use in uses)
        seniors = {use: m3 for use, m3 in reserves.of_use.items() if use.rank < last}
        pools = sorted({i for use in seniors for i in reserves.shares[use]})
        of_seniors, rest = ({i: work.new(Volume).m3 for i in pools} for _ in range(2))
        rely = work.new(Volume).m3
        passes = [
            fill(rely, ZERO),
            *(raise_to(rely, careful[use]) for use in uses if use.rank == last),
        ]
        passes += adding_reserves(of_seniors, reserves.shares, seniors)
        passes += [_part_reserve(rely, reserves.in_pool[i], of_seniors[i], rest[i]) for i in pools]
        return passes, of_seniors, {**reserves.in_pool, **rest}

    def _finding_need(
        self, i: int, aims: Mapping[Use, Aim], careful: Mapping[Use, FloatArray], need: Volume
    ) -> Passes:
        """The most that the demands could ask of a pool in a step."""
        step, worth, passes = self.shared.step, self.shared.worths[i], [fill(need.m3, ZERO)]
        for use, aim in aims.items():
            if i in self.sources[use] and use.is_water:
                passes.append(_add_need(step, aim, careful[use], need))
            elif i in self.sources[use]:
                passes.append(_add_need_for_power(step, aim, worth, need))
        return passes

    def claiming(self, real: Allocator) -> Passes:
        """A senior's plan may use a route that the whole plan does not, and then has no claim on it."""
        passes = []
        for route, priorities in self.routes.items():
            claimed, whole = self.shared.work.new(Volume), self.sent[route, self.priorities[-1]]
            most = self.shared.work.new(Volume).m3
            passes += [fill(claimed.m3, ZERO), copy(most, whole.m3)]
            for plan, priority in enumerate((*priorities, None)):
                sent = self.sent[
                    route, self.priorities[-1] if priority == priorities[-1] else priority
                ]
                passes += [copy(most, sent.m3)] if priority is None else []
                passes.append(
                    _claim_more(sent, most, claimed, real.solver[claims.sent_ahead(*route, plan)])
                )
        return passes
