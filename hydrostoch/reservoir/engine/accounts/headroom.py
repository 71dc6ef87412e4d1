"""Estimate by what share each target could rise, or must fall. Only a search's speed rests on this.

A system counts as one reservoir, whose water has the mean worth of its own. The worth of water is in
W for each m3/s, or for a demand of water is one.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.accounts.totals import Books, Total, TotalPlace, total_of
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Outflow, Pool, Site
from hydrostoch.reservoir.engine.physics.travel import Traces
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume, total


class Pooled(State):
    """Sums over the reservoirs in one step. Those of worth and feedback are weighed by `live`."""

    spare: Lanes  # J or m3
    worth: Lanes
    feedback: Lanes  # head lost, less evaporation saved, for each m3 more that is drawn
    refilled: Lanes  # one if all are full
    live: Lanes


class Headroom(State):
    share: Lanes  # the least so far
    drawn: Lanes  # m3 lost since the last refill, for each unit share added to the target
    owed: Lanes  # what evaporation has taken from under the floor
    refilled: Lanes  # the last step that ended full
    critical_from: Lanes  # and the drawdown that gave the least share
    critical_to: Lanes


@engine_pass
def _begin(span: Span, pooled: Pooled) -> None:
    for j in each(span):
        pooled.spare[j] = pooled.worth[j] = pooled.feedback[j] = pooled.live[j] = 0.0
        pooled.refilled[j] = 1.0


class Role(State):
    """Of a node in the estimate."""

    head_weight: float  # W for each m3/s and m of level; zero for a demand of water
    area_slope: float
    to_dead: bool  # the demand may draw under the lower curve
    alone: float  # one if all that the target did not need was there to be had


@engine_pass
def _add_pool(
    span: Span,
    terms: Terms,
    role: Role,
    worth: FloatArray,
    pool: Pool,
    outflow: Outflow,
    aim: Aim,
    pooled: Pooled,
) -> None:
    evaporation = terms.depth * role.area_slope
    for j in each(span):
        lower = terms.lower[j]
        floor = terms.dead if role.to_dead else lower
        live = terms.upper[j] - floor + 1e-9
        pooled.live[j] += live
        unused = max(
            worth[j] * (outflow.spill[j] + outflow.release[j]) - aim.got[j] * terms.seconds, 0.0
        )
        pooled.spare[j] += worth[j] * (pool.content[j] - floor) + role.alone * unused
        pooled.worth[j] += live * max(worth[j], 1e-9)
        lost_head = role.head_weight * outflow.release[j] * pool.level_fall[j]
        pooled.feedback[j] += live * (lost_head - worth[j] * evaporation)
        pooled.refilled[j] *= (pool.content[j] >= terms.upper[j] * (1 - 1e-12)) | (live < 1e-8)


@engine_pass
def _estimate(
    span: Span,
    step: Step,
    aim: Aim,
    harm: Volume,
    pooled: Pooled,
    headroom: Headroom,
    traces: Traces,
) -> None:
    """After a failure, a lane goes on as if its target had been just low enough to avoid it.

    With a feedback f, half of it by the step's end: drawn' (1 - f/2) = drawn (1 + f/2) + release.
    """
    number = float(step.number)
    for j in each(span):
        per_worth = 1 / pooled.worth[j]
        half, to_volume = (
            clip(pooled.feedback[j] * per_worth, -0.5, 0.5) / 2,
            pooled.live[j] * per_worth,
        )
        pinned = headroom.drawn[j] * (1 + half) + aim.promised[j] * step.seconds * to_volume
        drawn, owed = pinned * (1 + half * (1 + half)), max(-pooled.spare[j], 0.0)
        short = aim.got[j] < aim.promised[j] * MET
        lacking = (aim.promised[j] - aim.got[j]) * step.seconds + max(owed - headroom.owed[j], 0.0)
        counts = number < traces.steps[j]
        failed = (short | (harm.m3[j] > 0)) & counts
        lacking = (lacking * to_volume if short else 0.0) + harm.m3[j]
        margin = -lacking if failed else max(pooled.spare[j], 0.0) * to_volume
        share = margin / (pinned if failed else drawn) if (drawn > 0) & counts else 1e3
        traces.scale[j] *= max(1 + share, 1e-3) if failed else 1.0
        traces.failed[j] += failed
        critical, refilled = failed | (share < headroom.share[j]), headroom.refilled[j]
        since, until = headroom.critical_from[j], headroom.critical_to[j]
        headroom.critical_from[j] = refilled if critical else since
        headroom.critical_to[j] = number if critical else until
        headroom.refilled[j] = number if pooled.refilled[j] else refilled
        headroom.share[j], headroom.owed[j] = min(headroom.share[j], max(share, 0.0)), owed
        headroom.drawn[j] = 0.0 if pooled.refilled[j] else drawn


@engine_pass
def _under_policy(span: Span, aim: Aim, headroom: Headroom, traces: Traces) -> None:
    """The output does not depend on the target, so this is exact."""
    for j in each(span):
        spare = aim.got[j] / aim.promised[j] - 1 if aim.promised[j] > 0 else 1e3
        headroom.share[j] = min(headroom.share[j], spare)
        traces.failed[j] += aim.got[j] < aim.promised[j] * MET


@sized(scales=lambda clock: clock.traces, totals=lambda clock, entry: clock.traces * entry.columns)
@engine_pass
def _close(
    span: Span,
    clock: Clock,
    scales: FloatArray,
    traces: Traces,
    headroom: Headroom,
    totals: StateTable[Total],
    entry: TotalPlace,
) -> None:
    for j in each(span):
        total = total_of(totals, entry, clock, j)
        total.headroom = (
            traces.scale[j] / scales[clock.first + np.int64(j)] * (1 + headroom.share[j]) - 1
        )
        total.failed_months = traces.failed[j] > 0
        total.last_failed = int(headroom.critical_to[j])
        total.longest = int(headroom.critical_to[j] - headroom.critical_from[j])


def _pooling(use: Use, aim: Aim, sites: Sequence[Site], pooled: Pooled, work: Workspace) -> Passes:
    for_power, passes = use.way == Way.GENERATED, [_begin(pooled)]
    worths = {len(sites): work.new(Volume, m3=0.0 if for_power else 1.0).m3}
    sources = set(use.places)
    for i, site in reversed(list(enumerate(sites))):
        if sources.isdisjoint({i, site.link.below, site.link.spills_to}):
            continue
        sources |= {i, site.link.intake}
        below = worths.get(site.link.below, worths[len(sites)])
        worths[i] = below
        if for_power and site.house.exists:
            worths[i] = (
                site.output.per_flow if site.link.below == len(sites) else work.new(Volume).m3
            )
            passes += (
                []
                if site.link.below == len(sites)
                else total(worths[i], [site.output.per_flow, below])
            )
        role = Role(
            head_weight=for_power * site.house.level_weight * site.house.best_weight,
            area_slope=site.basin.mean_area_slope,
            to_dead=use.way not in (Way.GENERATED, Way.SUPPLIED),
            alone=len(sites) == 1,
        )
        if site.stores or not any(each.stores for each in sites) or i in use.places[-1:]:
            passes.append(
                _add_pool(site.terms, role, worths[i], site.pool, site.outflow, aim, pooled)
            )
    return passes


def estimate_headroom(
    books: Books,
    use: Use,
    aim: Aim,
    harm: Volume,
    sites: Sequence[Site],
    traces: Traces,
    scales: FloatArray,
    by_policy: bool,
) -> None:
    """The totals of the whole then tell only whether it fails, and its headroom. The steps of its
    critical drawdown are `longest` in number, and end with `last_failed`.
    """
    work, clock, step = books.work, books.clock, books.step
    pooled, headroom = work.new(Pooled), work.new(Headroom, share=1e3)
    if by_policy:
        books.stepping.append(_under_policy(aim, headroom, traces))
    else:
        books.stepping += _pooling(use, aim, sites, pooled, work)
        books.stepping.append(_estimate(step, aim, harm, pooled, headroom, traces))
    entry = TotalPlace(column=0, columns=books.totals.shape[1])
    books.closing.append(
        _close(clock, scales, traces, headroom, StateTable(Total, books.totals), entry)
    )
