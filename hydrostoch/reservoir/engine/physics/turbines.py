"""Find the release that gives a power.

Near any release, the power of each m3/s falls in a straight line as more is released, so the power
is a quadratic in the release. Its lesser root is the next release to try. That is exact while the
efficiency is constant and the lane stays on one piece of each table.
"""

import math
from functools import cached_property

import numpy as np

from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.physics.balance import has_curve, settling
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms, content
from hydrostoch.reservoir.engine.physics.peaks import (
    ReleaseSearch,
    Wanted,
    climb,
    has_one_peak,
    scan,
)
from hydrostoch.reservoir.engine.physics.plant import running, stop_under_min_head
from hydrostoch.reservoir.engine.physics.site import (
    Aside,
    Outflow,
    Output,
    Piece,
    Pool,
    Request,
    Segment,
    Site,
)
from hydrostoch.reservoir.engine.runtime.lanes import (
    Lanes,
    LaneSet,
    Span,
    all_of,
    among,
    clip,
    each,
    marked,
)
from hydrostoch.reservoir.engine.runtime.passes import (
    FEW,
    Call,
    Passes,
    engine_pass,
    only_where,
    repeat,
)
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.volumes import Volume, copy

ATTEMPTS = 10
PRECISION = 1e-12


class Straight(State):
    """The releases between which the tailwater rises in a straight line."""

    least: Lanes
    most: Lanes
    per_weight: float  # m of head for each W per m3/s


class BestHead(State):
    """No release leaves a greater head."""

    head: Lanes
    steepest: Lanes  # the level rises no faster above the start
    # The greatest falls of head, for each m3 that is released
    pool_fall: float
    tail_fall: float
    bend: float  # times the level's own fall at the end, where that is less


@engine_pass
def _note_slope(
    span: Span, terms: Terms, basin: Basin, house: Powerhouse, pool: Pool, best: BestHead
) -> None:
    best.pool_fall = terms.end_weight * basin.live_steepest / terms.holds
    best.tail_fall, best.bend = house.tail_steepest / terms.seconds, terms.end_weight * basin.bend
    for j in each(span):
        nearby = min(basin.bend * pool.level_fall[j], basin.steepest)
        best.steepest[j] = nearby if pool.level_fall[j] else basin.steepest


@engine_pass
def _bound_head(
    span: Span, terms: Terms, basin: Basin, house: Powerhouse, pool: Pool, best: BestHead
) -> None:
    top, per_held = basin.level[basin.rows - 1], 1 / terms.holds
    drop = house.level_weight * house.tailwater[0] - house.head_offset
    for j in each(span):
        rise = best.steepest[j] * max(pool.water[j] * per_held - pool.start[j], 0.0)
        level = pool.start_level[j] + terms.end_weight * min(rise, top - pool.start_level[j])
        best.head[j] = max(house.level_weight * level - drop, 1e-9)


@engine_pass
def _keep_min_discharge(
    span: Span, terms: Terms, house: Powerhouse, pool: Pool, request: Request, wanted: Wanted
) -> None:
    """The turbines run at their least discharge or more, or not at all."""
    least = house.min_discharge * terms.seconds
    for j in each(span):
        at_hand = max(pool.water[j] - terms.lower[j], request.river[j])
        most = min(min(wanted.most[j], at_hand), terms.max_discharge[j] * terms.seconds)
        can_run = (most >= least * MET) & (wanted.power[j] > 0)
        wanted.least[j] = max(wanted.least[j], least) if can_run else wanted.least[j]
        wanted.most[j] = wanted.most[j] if can_run else wanted.least[j]


@engine_pass
def _first_attempt(
    span: Span, terms: Terms, house: Powerhouse, best: BestHead, wanted: Wanted, request: Request
) -> None:
    """At the best head this is too little, so the attempts climb to the first root."""
    per_head = terms.seconds / house.best_weight
    for j in each(span):
        widest = terms.max_discharge[j] * terms.seconds
        most = wanted.most[j] = max(min(wanted.most[j], widest), wanted.least[j])
        request.release[j] = max(
            min(wanted.power[j] * per_head / best.head[j], most), wanted.least[j]
        )


@engine_pass
def _judge_attempt(
    span: Span,
    terms: Terms,
    best: BestHead,
    wanted: Wanted,
    request: Request,
    outflow: Outflow,
    pool: Pool,
    output: Output,
    search: ReleaseSearch,
) -> None:
    going = hard = 0
    bend, most_fall, tail_fall = best.bend, best.pool_fall, best.tail_fall
    for j in each(span):
        release = outflow.release[j]
        asked = request.release[j]
        gap = output.power[j] - wanted.power[j]
        met = (abs(gap) <= PRECISION * output.power[j]) | ((gap > 0) & (asked <= wanted.least[j]))
        short = (gap < 0) & ((release < asked) | (asked >= wanted.most[j]))
        # While the last water still adds power at a good head, no smaller release gives more.
        fall = min(bend * pool.level_fall[j], most_fall) if pool.level_fall[j] else most_fall
        good_head = output.head[j] > min(0.75 * best.head[j], release * (fall + tail_fall))
        rising = (output.per_flow[j] > output.fall[j] * release) & (
            good_head | (outflow.spill[j] > 0)
        )
        stopped = pool.content[j] < terms.power_pool  # by other uses
        going |= marked(j, not (met | short))
        hard |= marked(j, short & (not (met | rising | stopped | (release <= wanted.least[j]))))
    search.going = search.going & ~all_of(span) | going
    search.hard = search.hard & ~all_of(span) | hard


@engine_pass
def _take_what_leaves(
    span: Span,
    terms: Terms,
    house: Powerhouse,
    wanted: Wanted,
    outflow: Outflow,
    output: Output,
    search: ReleaseSearch,
) -> None:
    """Meet the power with water that leaves anyway, by the outlet or as spill. No head changes."""
    if not search.going & search.leaking & all_of(span):
        return
    solved, per_second = 0, 1 / terms.seconds
    for j in each(span):
        release, outlet, per_flow = outflow.release[j], outflow.outlet[j], output.per_flow[j]
        leaving = outlet + house.spill_share * outflow.spill[j]
        needed = min(search.root[j], wanted.most[j])
        enough = among(j, search.going) & (leaving > 0) & (per_flow > 0) & (needed >= release)
        enough &= needed <= (release + leaving) * (1 + PRECISION)
        taken = min(needed - release, leaving) if enough else 0.0
        outflow.release[j], outflow.outlet[j] = release + taken, max(outlet - taken, 0.0)
        outflow.spill[j] = max(outflow.spill[j] - max(taken - outlet, 0.0), 0.0)
        output.power[j] += per_flow * taken * per_second
        solved |= marked(j, enough)
    search.going &= ~solved


@engine_pass
def _find_root(
    span: Span,
    terms: Terms,
    wanted: Wanted,
    outflow: Outflow,
    output: Output,
    search: ReleaseSearch,
) -> None:
    if search.going & all_of(span):
        leaking = 0
        for j in each(span):
            leaking |= marked(j, outflow.outlet[j] + outflow.spill[j] > 0)
            energy, fall = wanted.power[j] * terms.seconds, output.fall[j]
            at_zero = output.per_flow[j] + fall * outflow.release[j]
            search.root[j] = (
                2 * energy / (at_zero + math.sqrt(at_zero * at_zero - 4 * fall * energy))
            )
        search.leaking = leaking


@engine_pass
def _keep_to_rating(
    span: Span, terms: Terms, aside: Aside, tail: Piece, search: ReleaseSearch, straight: Straight
) -> None:
    """The releases that stay on each lane's piece of the tailwater's rating."""
    if search.going & all_of(span):
        for j in each(span):
            straight.least[j] = tail.foot[j] * terms.seconds - aside.bypass[j]
            straight.most[j] = tail.top[j] * terms.seconds - aside.bypass[j]


@engine_pass
def _slide_to_root(
    span: Span,
    terms: Terms,
    wanted: Wanted,
    straight: Straight,
    request: Request,
    segment: Segment,
    pool: Pool,
    outflow: Outflow,
    output: Output,
    search: ReleaseSearch,
) -> None:
    """Move along straight lines to the root, which saves settling again.

    That serves the lanes that pass no corner of a table and no limit on the way.
    """
    if not search.going & all_of(span):
        return
    solved, per_second = 0, 1 / terms.seconds
    for j in each(span):
        root, release, per_content = search.root[j], outflow.release[j], segment.per_content[j]
        held = pool.content[j] - (root - release)
        part = (held - content(terms, segment.foot[j], segment.foot_area[j])) * per_content
        slides = among(j, search.going) & (part > 0) & (part < 1) & (held > terms.lower[j])
        slides &= (pool.content[j] < terms.full) & (output.head[j] > 0)
        slides &= (root >= max(wanted.least[j], straight.least[j])) & (root < straight.most[j])
        slides &= (root <= wanted.most[j]) & (
            min(root, release) >= max(request.river[j], request.flood[j])
        )
        more = root - release if slides else 0.0
        outflow.release[j], pool.content[j] = release + more, pool.content[j] - more
        pool.end[j] -= more * per_content * (segment.top[j] - segment.foot[j])
        pool.area[j] -= more * per_content * (segment.top_area[j] - segment.foot_area[j])
        pool.level[j] -= more * pool.level_fall[j]
        output.head[j] -= more * output.fall[j] * straight.per_weight
        output.per_flow[j] -= more * output.fall[j]
        output.power[j] += more * (output.per_flow[j] - output.fall[j] * release) * per_second
        solved |= marked(j, slides)
    search.going &= ~solved


@engine_pass
def _next_attempt(span: Span, wanted: Wanted, search: ReleaseSearch, request: Request) -> LaneSet:
    if search.going & all_of(span):
        for j in each(span):
            root = search.root[j] if search.root[j] >= 0 else math.inf
            root = clip(root, wanted.least[j], wanted.most[j])
            request.release[j] = root if among(j, search.going) else request.release[j]
    return search.going & all_of(span)


@engine_pass
def _under_min_head(span: Span, house: Powerhouse, output: Output) -> LaneSet:
    stopped = 0
    for j in each(span):
        stopped |= marked(j, output.head[j] < house.min_head * MET)
    return stopped


class Turbines:
    """The passes that run one plant."""

    def __init__(self, site: Site, work: Workspace) -> None:
        self.site, self.work = site, work
        self.wanted, self.search, self.best = (
            work.new(Wanted),
            work.new(ReleaseSearch),
            work.new(BestHead),
        )

    @cached_property
    def settle(self) -> Passes:
        """Let out what is requested, and find the power."""
        return settling(self.site) + running(self.site, self.work)

    def opening(self) -> Passes:
        """Once in a step."""
        site = self.site
        passes = [_note_slope(site.terms, site.basin, site.house, site.pool, self.best)]
        return passes if site.basin.steepest else [*passes, self._bound]

    def bounding(self) -> Passes:
        """Once the pool has received its water, if that can change its level."""
        return [self._bound] if self.site.basin.steepest else []

    @cached_property
    def _bound(self) -> Call:
        site = self.site
        return _bound_head(site.terms, site.basin, site.house, site.pool, self.best)

    def limiting(self) -> Passes:
        """Narrow the releases that are `wanted`, each time that they have been set."""
        site, passes = self.site, []
        if site.house.min_discharge:
            passes.append(
                _keep_min_discharge(site.terms, site.house, site.pool, site.request, self.wanted)
            )
        return passes

    def _sliding(self) -> Passes:
        site, house = self.site, self.site.house
        straight = self.work.new(Straight, per_weight=1 / house.best_weight, most=np.inf)
        passes = []
        if house.tailwater_rows > 1:
            passes.append(_keep_to_rating(site.terms, site.aside, site.tail, self.search, straight))
        return [
            *passes,
            _slide_to_root(
                site.terms,
                self.wanted,
                straight,
                site.request,
                site.segment,
                site.pool,
                site.outflow,
                site.output,
                self.search,
            ),
        ]

    @cached_property
    def _attempt(self) -> Passes:
        site, wanted, search = self.site, self.wanted, self.search
        terms, house, outflow, output = site.terms, site.house, site.outflow, site.output
        passes = [
            *self.settle,
            _judge_attempt(
                terms, self.best, wanted, site.request, outflow, site.pool, output, search
            ),
        ]
        passes.append(_find_root(terms, wanted, outflow, output, search))
        if house.proportional:
            passes.append(_take_what_leaves(terms, house, wanted, outflow, output, search))
        straight = house.proportional and house.efficiency_rows == 1 and not site.link.backwater
        if straight and site.stores and has_curve(site.basin):
            passes += self._sliding()
        return [*passes, _next_attempt(wanted, search, site.request)]

    def generating(self, past_peak: bool = False) -> Passes:
        """Settle at the least release that gives what is `wanted`.

        Failing that, at the release of greatest power; or, `past_peak`, at all that can pass.
        """
        site, wanted = self.site, self.wanted
        terms, house, request = site.terms, site.house, site.request
        passes = [
            _first_attempt(terms, house, self.best, wanted, request),
            repeat(ATTEMPTS, FEW, self._attempt),
        ]
        left = self.search, wanted, request, self.settle, site.outflow, site.output
        passes += [climb(*left)] if has_one_peak(site) and site.stores and not past_peak else []
        passes.append(scan(*left, past_peak))
        passes = self.limiting() + passes
        if house.min_head:
            least = self.work.new(Volume).m3
            stop = [
                copy(request.release, least),
                *self.settle,
                stop_under_min_head(house, site.output),
            ]
            passes = [copy(least, wanted.least), *passes]
            passes.append(only_where([_under_min_head(house, site.output)], stop))
        return passes
