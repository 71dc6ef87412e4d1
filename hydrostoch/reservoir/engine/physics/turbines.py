"""Find the release that gives a power.

    power = weight x efficiency x head x release / seconds

More release lowers the pool and raises the tailwater, so the head depends on the answer. Near any
release, the power of each m3/s falls in a straight line: p(r) = p0 - k r, in W for each m3/s, for a
release of r m3. So the step's energy E, in J, is a quadratic:

    r (p0 - k r) = E,    whose lesser root is    r = 2 E / (p0 + sqrt(p0^2 - 4 k E))

An *attempt* lets a release out, finds p0 and k there, and takes that root as the next to try. It is
exact while the efficiency is constant and the lane stays on one piece of each table, so two or three
attempts usually do. At a low head, more water can give less power: peaks.py takes over there.
"""

import math
from functools import cached_property

from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.physics.balance import settling
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.peaks import (
    ReleaseSearch,
    Wanted,
    climb,
    has_one_peak,
    scan,
)
from hydrostoch.reservoir.engine.physics.plant import running, stop_under_min_head
from hydrostoch.reservoir.engine.physics.site import (
    Outflow,
    Output,
    Pool,
    Request,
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

ATTEMPTS = 10  # after which peaks.py searches the lane
PRECISION = 1e-12  # of the power; well within MET
# Power peaks where the head has fallen by a half. Above this share of the best head, it is far off.
GOOD_HEAD = 0.75
LEAST_HEAD = 1e-9  # m, to divide by


class BestHead(State):
    """Bounds on the head in one step, whatever is released."""

    head: Lanes  # m; no release leaves more
    steepest: Lanes  # m for each m3; the level rises no faster above the start
    # The greatest falls of head, in m for each m3 that is released
    pool_fall: float
    tail_fall: float
    bend: float  # times the level's own fall at the end, where that is less


@engine_pass
def _note_slope(
    span: Span, terms: Terms, basin: Basin, house: Powerhouse, pool: Pool, best: BestHead
) -> None:
    """How fast the pool and the tailwater can move."""
    best.pool_fall = terms.end_weight * basin.live_steepest / terms.holds
    best.tail_fall, best.bend = house.tail_steepest / terms.seconds, terms.end_weight * basin.bend
    for j in each(span):
        nearby = min(basin.bend * pool.level_fall[j], basin.steepest)
        best.steepest[j] = nearby if pool.level_fall[j] else basin.steepest


@engine_pass
def _bound_head(
    span: Span, terms: Terms, basin: Basin, house: Powerhouse, pool: Pool, best: BestHead
) -> None:
    """The head if all the inflow were kept, and the tailwater were at its lowest."""
    top, per_held = basin.level[basin.rows - 1], 1 / terms.holds
    drop = house.level_weight * house.tailwater[0] - house.head_offset
    for j in each(span):
        rise = best.steepest[j] * max(pool.water[j] * per_held - pool.start[j], 0.0)
        level = pool.start_level[j] + terms.end_weight * min(rise, top - pool.start_level[j])
        best.head[j] = max(house.level_weight * level - drop, LEAST_HEAD)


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
    """Note which lanes need another attempt, and which may have passed a peak of power."""
    going = near_peak = 0
    bend, most_fall, tail_fall = best.bend, best.pool_fall, best.tail_fall
    for j in each(span):
        release, asked = outflow.release[j], request.release[j]
        excess = output.power[j] - wanted.power[j]
        is_exact = abs(excess) <= PRECISION * output.power[j]
        can_give_no_less = (excess > 0) & (asked <= wanted.least[j])
        is_met = is_exact | can_give_no_less
        has_no_more_water = (release < asked) | (asked >= wanted.most[j])
        is_short = (excess < 0) & has_no_more_water
        going |= marked(j, not (is_met | is_short))

        # While the last water still adds power at a good head, no smaller release gives more.
        fall = min(bend * pool.level_fall[j], most_fall) if pool.level_fall[j] else most_fall
        most_head_lost = release * (fall + tail_fall)
        has_good_head = output.head[j] > min(GOOD_HEAD * best.head[j], most_head_lost)
        last_water_adds = output.per_flow[j] > output.fall[j] * release
        is_rising = last_water_adds & (has_good_head | (outflow.spill[j] > 0))
        is_under_intake = pool.content[j] < terms.power_pool  # drawn down by other uses
        is_at_least = release <= wanted.least[j]
        less_is_no_better = is_met | is_rising | is_under_intake | is_at_least
        near_peak |= marked(j, is_short & (not less_is_no_better))
    search.going = search.going & ~all_of(span) | going
    search.near_peak = search.near_peak & ~all_of(span) | near_peak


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
        can_take_more = among(j, search.going) & (leaving > 0) & (per_flow > 0)
        is_within = (needed >= release) & (needed <= (release + leaving) * (1 + PRECISION))
        enough = can_take_more & is_within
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
    """The quadratic at the head of this file. The root is NaN if no release gives the power."""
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
        self.wanted = work.new(Wanted)
        self.search = work.new(ReleaseSearch)
        self.best = work.new(BestHead)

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
        states = self.search, wanted, request, self.settle, site.outflow, site.output
        if has_one_peak(site) and site.stores and not past_peak:
            passes.append(climb(*states))
        passes.append(scan(*states, past_peak))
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
