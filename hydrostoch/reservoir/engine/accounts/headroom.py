"""Estimate by what share each target could rise, or must fall. Only a search's speed rests on this.

    headroom = the least, over the steps, of (water to spare) / (water drawn since the last refill)

A system counts as one reservoir, whose water has the mean value of its own. That water value is in W
for each m3/s, or for a demand of water is one.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.accounts.totals import Books
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Outflow, Pool, Site
from hydrostoch.reservoir.engine.physics.travel import Traces
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume, total

UNBOUNDED = 1e3  # the headroom of a step that draws nothing
LEAST_SHARE = 1e-3  # of its target, that a lane goes on with after a failure
MOST_FEEDBACK = 0.5  # beyond which the series for it does not hold
TINY = 1e-9  # to divide by, in the place of zero
FULL = 1 - 1e-12  # share of the upper curve that counts as refilled


class Pooled(State):
    """Sums over the reservoirs in one step. Those of value and feedback are weighed by `live`."""

    spare: Lanes  # J or m3
    value: Lanes
    feedback: Lanes  # head lost, less evaporation saved, for each m3 more that is drawn
    refilled: Lanes  # one if all are full
    live: Lanes


class Verdict(State):
    """All that a search keeps of a trace."""

    headroom: float  # estimated share by which the target could rise without a failure
    failed: int  # one if it, or a senior, was short
    drought_from: int  # the step that last ended full, before the critical drawdown
    drought_to: int  # and the step in which that had least to spare


class Headroom(State):
    share: Lanes  # the least so far
    drawn: Lanes  # m3 lost since the last refill, for each unit share added to the target
    deficit: Lanes  # what evaporation has taken from under the floor
    refilled: Lanes  # the last step that ended full
    critical_from: Lanes  # and the drawdown that gave the least share
    critical_to: Lanes


@engine_pass
def _begin(span: Span, pooled: Pooled) -> None:
    for j in each(span):
        pooled.spare[j] = pooled.value[j] = pooled.feedback[j] = pooled.live[j] = 0.0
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
    value: FloatArray,
    pool: Pool,
    outflow: Outflow,
    aim: Aim,
    pooled: Pooled,
) -> None:
    evaporation = terms.depth * role.area_slope
    for j in each(span):
        lower = terms.lower[j]
        floor = terms.dead if role.to_dead else lower
        live = terms.upper[j] - floor + TINY
        pooled.live[j] += live
        unused = max(
            value[j] * (outflow.spill[j] + outflow.release[j]) - aim.got[j] * terms.seconds, 0.0
        )
        pooled.spare[j] += value[j] * (pool.content[j] - floor) + role.alone * unused
        pooled.value[j] += live * max(value[j], TINY)
        lost_head = role.head_weight * outflow.release[j] * pool.level_fall[j]
        pooled.feedback[j] += live * (lost_head - value[j] * evaporation)
        pooled.refilled[j] *= (pool.content[j] >= terms.upper[j] * FULL) | (live <= TINY)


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
        per_value = 1 / pooled.value[j]
        half = clip(pooled.feedback[j] * per_value, -MOST_FEEDBACK, MOST_FEEDBACK) / 2
        to_volume = pooled.live[j] * per_value
        pinned = headroom.drawn[j] * (1 + half) + aim.promised[j] * step.seconds * to_volume
        drawn, deficit = pinned * (1 + half * (1 + half)), max(-pooled.spare[j], 0.0)
        short = aim.got[j] < aim.promised[j] * MET
        lacking = (aim.promised[j] - aim.got[j]) * step.seconds + max(
            deficit - headroom.deficit[j], 0.0
        )
        counts = number < traces.steps[j]
        failed = (short | (harm.m3[j] > 0)) & counts
        lacking = (lacking * to_volume if short else 0.0) + harm.m3[j]
        margin = -lacking if failed else max(pooled.spare[j], 0.0) * to_volume
        share = margin / (pinned if failed else drawn) if (drawn > 0) & counts else UNBOUNDED
        traces.scale[j] *= max(1 + share, LEAST_SHARE) if failed else 1.0
        traces.failed[j] += failed
        critical, refilled = failed | (share < headroom.share[j]), headroom.refilled[j]
        since, until = headroom.critical_from[j], headroom.critical_to[j]
        headroom.critical_from[j] = refilled if critical else since
        headroom.critical_to[j] = number if critical else until
        headroom.refilled[j] = number if pooled.refilled[j] else refilled
        headroom.share[j], headroom.deficit[j] = min(headroom.share[j], max(share, 0.0)), deficit
        headroom.drawn[j] = 0.0 if pooled.refilled[j] else drawn


@engine_pass
def _under_policy(span: Span, aim: Aim, headroom: Headroom, traces: Traces) -> None:
    """The output does not depend on the target, so this is exact."""
    for j in each(span):
        spare = aim.got[j] / aim.promised[j] - 1 if aim.promised[j] > 0 else UNBOUNDED
        headroom.share[j] = min(headroom.share[j], spare)
        traces.failed[j] += aim.got[j] < aim.promised[j] * MET


@sized(scales=lambda clock: clock.traces, verdicts=lambda clock: clock.traces)
@engine_pass
def _close(
    span: Span,
    clock: Clock,
    scales: FloatArray,
    traces: Traces,
    headroom: Headroom,
    verdicts: StateTable[Verdict],
) -> None:
    for j in each(span):
        trace = clock.first + int(np.int64(j))
        verdict = row(verdicts, trace)
        verdict.headroom = traces.scale[j] / scales[trace] * (1 + headroom.share[j]) - 1
        verdict.failed = traces.failed[j] > 0
        verdict.drought_from = int(headroom.critical_from[j])
        verdict.drought_to = int(headroom.critical_to[j])


def _pooling(use: Use, aim: Aim, sites: Sequence[Site], pooled: Pooled, work: Workspace) -> Passes:
    for_power, passes = use.way == Way.GENERATED, [_begin(pooled)]
    values = {len(sites): work.new(Volume, m3=0.0 if for_power else 1.0).m3}
    sources = set(use.places)
    for i, site in reversed(list(enumerate(sites))):
        if sources.isdisjoint({i, site.reach.below, site.reach.spills_to}):
            continue
        sources |= {i, site.reach.intake}
        below = values.get(site.reach.below, values[len(sites)])
        values[i] = below
        if for_power and site.house.exists:
            values[i] = (
                site.output.per_flow if site.reach.below == len(sites) else work.new(Volume).m3
            )
            passes += (
                []
                if site.reach.below == len(sites)
                else total(values[i], [site.output.per_flow, below])
            )
        role = Role(
            head_weight=for_power * site.house.level_weight * site.house.best_weight,
            area_slope=site.basin.mean_area_slope,
            to_dead=use.way not in (Way.GENERATED, Way.SUPPLIED),
            alone=len(sites) == 1,
        )
        if site.stores or not any(each.stores for each in sites) or i in use.places[-1:]:
            passes.append(
                _add_pool(site.terms, role, values[i], site.pool, site.outflow, aim, pooled)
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
    """The rows of the books are then `Verdict`s, in the place of totals."""
    work, clock, step = books.work, books.clock, books.step
    pooled, headroom = work.new(Pooled), work.new(Headroom, share=UNBOUNDED)
    if by_policy:
        books.stepping.append(_under_policy(aim, headroom, traces))
    else:
        books.stepping += _pooling(use, aim, sites, pooled, work)
        books.stepping.append(_estimate(step, aim, harm, pooled, headroom, traces))
    verdicts = StateTable(Verdict, books.totals)
    books.closing.append(_close(clock, scales, traces, headroom, verdicts))
