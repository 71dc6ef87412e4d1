"""The one water balance: what happens in a step, for the request that each lane makes.

    end = start + inflow - evaporation - seepage - withdrawal - release - outlet - spill

Evaporation depends on the end storage, so the balance is solved, not lagged. Between two rows of the
curve it is linear, and the solution is exact.
"""

import numpy as np

from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.layout import BUCKETS, Basin, Rules
from hydrostoch.reservoir.engine.physics.hydraulics import (
    Terms,
    content,
    enter_limits,
    enter_terms,
    surface,
    water,
)
from hydrostoch.reservoir.engine.physics.site import (
    Allocation,
    Offtakes,
    Outflow,
    Pool,
    Request,
    Segment,
    Site,
)
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, clip, each, first_of, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, only_where, sized
from hydrostoch.reservoir.engine.runtime.states import StateTable, overwrite, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume


@sized(conditions=lambda step, by_span: (step.span if by_span else step.place) + 1)
@engine_pass
def take_conditions(
    _: Span, step: Step, conditions: StateTable[Conditions], by_span: int, now: Conditions
) -> None:
    overwrite(now, row(conditions, step.span if by_span else step.place))


@engine_pass
def glide(_: Span, step: Step, basin: Basin, rules: Rules, now: Conditions) -> None:
    """In a part of a month, the curves and the sediment have gone that part of their way.

    A pool that starts the run outside its curves has the first month in which to reach them.
    A curve that steps by date holds from the first day.
    """
    upper, lower, left = now.upper_before, now.lower_before, 1 - step.through
    if step.place == 0 and not rules.upper_steps:
        upper = max(upper, basin.initial)
    if step.place == 0 and not rules.lower_steps:
        lower = min(lower, max(basin.initial, basin.dead))
    now.upper += left * (upper - now.upper)
    now.lower = min(now.lower + left * (lower - now.lower), now.upper)
    now.upper_area, now.lower_area = surface(basin, now.upper)[1], surface(basin, now.lower)[1]
    silt = now.held_before - now.holds
    now.kept += left * silt
    now.holds += left * silt
    now.held_before = now.holds + step.share * silt


@engine_pass
def open_step(
    span: Span, step: Step, basin: Basin, now: Conditions, terms: Terms, pool: Pool
) -> None:
    enter_terms(terms, basin, now, step.seconds, step.share)
    enter_limits(terms, now)
    for j in each(span):
        pool.start[j], pool.start_level[j] = pool.end[j], pool.level[j]
        pool.start_area[j] = pool.area[j]


@engine_pass
def receive(span: Span, terms: Terms, inflow: Volume, pool: Pool) -> None:
    for j in each(span):
        pool.water[j] = water(terms, pool.start[j], pool.start_area[j], inflow.m3[j])


@engine_pass
def take_offtakes(
    span: Span,
    terms: Terms,
    allocated: Allocation,
    pool: Pool,
    offtakes: Offtakes,
    request: Request,
) -> None:
    """Take out the offtakes, as far as there is water, and ask for the rest of the allocation."""
    for j in each(span):
        live = max(pool.water[j] - terms.dead, 0.0)
        withdrawal = offtakes.withdrawal[j] = min(allocated.withdrawal[j], live)
        bypass = offtakes.bypass[j] = min(allocated.bypass[j], live - withdrawal)
        diverted = offtakes.diverted[j] = min(allocated.diverted[j], live - withdrawal - bypass)
        taken = withdrawal + bypass + diverted
        pool.water[j] = max(pool.water[j] - taken, min(pool.water[j], terms.dead))
        offtakes.river[j] = request.river[j] = clip(
            allocated.flow[j] - bypass, 0.0, max(live - taken, 0.0)
        )


@engine_pass
def open_gates(span: Span, terms: Terms, pool: Pool, offtakes: Offtakes, request: Request) -> None:
    """Ask for the flow that brings the pool down to its upper curve, as far as the gates allow."""
    for j in each(span):
        most = terms.gates[j] * terms.seconds - offtakes.bypass[j] - offtakes.diverted[j]
        request.flood[j] = max(min(pool.water[j] - terms.upper[j], most), 0.0)


@engine_pass
def fill_canal(span: Span, terms: Terms, pool: Pool, request: Request) -> None:
    for j in each(span):
        surplus = min(pool.water[j] - terms.upper[j], terms.canal[j] * terms.seconds)
        request.release[j] = max(request.release[j], surplus)


@engine_pass
def let_out(span: Span, terms: Terms, request: Request, pool: Pool, outflow: Outflow) -> None:
    """Only the river's flow may draw the pool under its lower curve."""
    empty, dead, full = terms.empty, terms.dead, terms.full
    for j in each(span):
        at_hand, river = pool.water[j], request.river[j]
        above_curve = max(at_hand - terms.lower[j], 0.0)
        release = min(request.release[j], max(above_curve, river))
        sent = max(release, river)
        gates = max(min(request.flood[j], above_curve) - sent, 0.0)
        overflow = at_hand - full - sent - gates
        floor = dead if sent + gates > 0 else empty  # the first guards against rounding
        left = clip(at_hand - sent - gates, floor, full)
        outflow.release[j], outflow.outlet[j] = release, sent - release
        outflow.spill[j] = gates + max(overflow, 0.0)
        pool.content[j] = full if overflow >= 0 else left


@engine_pass
def end_without_curve(span: Span, terms: Terms, basin: Basin, pool: Pool) -> None:
    per_content, dead, full = 1 / content(terms, 1.0, 0.0), basin.dead, basin.full
    for j in each(span):
        end = dead if pool.content[j] == terms.dead else pool.content[j] * per_content
        pool.end[j] = full if pool.content[j] == terms.full else end


@inlined
def _take_segment(basin: Basin, segment: Segment, j: int, i: np.uint64) -> None:
    above = i + np.uint64(1)
    segment.foot[j], segment.top[j] = basin.storage[i], basin.storage[above]
    segment.foot_area[j], segment.top_area[j] = basin.area[i], basin.area[above]
    segment.foot_level[j], segment.top_level[j] = basin.level[i], basin.level[above]


@engine_pass
def guess_segment(span: Span, terms: Terms, basin: Basin, pool: Pool, segment: Segment) -> None:
    """Move the lanes that have left their piece of the curve to the one that is likely."""
    off_piece, per_bucket = 0, basin.bucket_scale / terms.holds
    for j in each(span):
        under = pool.content[j] < content(terms, segment.foot[j], segment.foot_area[j])
        over = pool.content[j] >= content(terms, segment.top[j], segment.top_area[j])
        off_piece |= marked(j, under | over)
        likely = (pool.content[j] - content(terms, 0.0, pool.area[j])) * per_bucket
        segment.bucket[j] = (
            BUCKETS + 1 if pool.content[j] >= terms.full else clip(likely, 0.0, BUCKETS)
        )
    while off_piece:
        j, off_piece = first_of(off_piece), off_piece & (off_piece - 1)
        _take_segment(basin, segment, j, np.uint64(basin.bucket[np.uint32(segment.bucket[j])]))


@engine_pass
def _end_on_segment(
    span: Span, terms: Terms, basin: Basin, segment: Segment, pool: Pool
) -> LaneSet:
    """Find the storage, level and area at the end. Returns the lanes that are not on their piece."""
    off_piece, dead = 0, basin.dead
    for j in each(span):
        low = content(terms, segment.foot[j], segment.foot_area[j])
        high = content(terms, segment.top[j], segment.top_area[j])
        held, rise = pool.content[j], segment.top_level[j] - segment.foot_level[j]
        per_content = segment.per_content[j] = 1 / (high - low)
        part = (held - low) * per_content
        end = segment.foot[j] + part * (segment.top[j] - segment.foot[j])
        pool.end[j] = dead if held == terms.dead else end
        pool.area[j] = segment.foot_area[j] + part * (segment.top_area[j] - segment.foot_area[j])
        pool.level[j], pool.level_fall[j] = segment.foot_level[j] + part * rise, rise * per_content
        off_piece |= marked(j, (held < low) | (held >= high))
    return off_piece


@engine_pass
def find_segment(span: Span, terms: Terms, basin: Basin, pool: Pool, segment: Segment) -> None:
    for j in each(span):
        i = int(basin.bucket[int(min(segment.foot[j] * basin.bucket_scale, BUCKETS))])
        held = pool.content[j]
        while i > 0 and held < content(terms, basin.storage[i], basin.area[i]):
            i -= 1
        while i < basin.rows - 1 and held >= content(
            terms, basin.storage[i + 1], basin.area[i + 1]
        ):
            i += 1
        _take_segment(basin, segment, j, np.uint64(i))


def has_curve(basin: Basin) -> bool:
    return bool(basin.steepest or basin.area[: basin.rows + 1].any())


def settling(site: Site) -> Passes:
    """Let out what is requested, and find where that leaves the pool."""
    terms, basin, pool, segment = site.terms, site.basin, site.pool, site.segment
    passes = [let_out(terms, site.request, pool, site.outflow)]
    if not has_curve(basin):
        return passes + ([end_without_curve(terms, basin, pool)] if basin.full else [])
    end = _end_on_segment(terms, basin, segment, pool)
    likely = guess_segment(terms, basin, pool, segment)
    exact = find_segment(terms, basin, pool, segment)
    return [*passes, only_where([likely, end], [exact, end])]
