"""What a side inflow will be when water that leaves now arrives, judged from its past alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ONE, Volume, copy, fill

TRUSTED_AFTER = 12  # values of the record: a year of months
RECESSION_STEPS = 6  # without a rise, which seldom come by chance
RECESSION_MARGIN = 2.0  # a recession is carried on for so many times the wait


class SideInflow(State):
    """Flows are in m3/s."""

    lowest: Lanes
    highest: Lanes
    last: Lanes
    falling: Lanes  # steps since it last rose
    wait: float  # s until the water from above arrives
    first_column: int  # of the flows


@engine_pass
def judge_inflow(
    span: Span, step: Step, local: Volume, seen: SideInflow, likely: Volume, sure: Volume
) -> None:
    """The m3 in a step that are `likely`, and those that the past gives no cause to doubt.

    It is likely to stay as it is. But one that has fallen for RECESSION_STEPS to a new low
    goes on falling at the same rate.

    One that has never changed is sure in full, once it is trusted. One that has ranged from 10 to
    12 is sure to 10 x 10 / 12. So a real river is sure of very little, as a firm yield requires.
    """
    if step.number == 0:
        seen.first_column = step.column
    trust = min((step.column - seen.first_column) / TRUSTED_AFTER, 1.0)
    steps_ahead = RECESSION_MARGIN * max(seen.wait / step.seconds, 1.0)
    for j in each(span):
        flow, last = local.m3[j] / step.seconds, seen.last[j]
        falling = seen.falling[j] = seen.falling[j] + 1 if flow <= last else 0.0
        recedes = (falling >= RECESSION_STEPS) & (0 < flow <= seen.lowest[j])
        recession = min(steps_ahead * (1 - flow / last), 1.0) if recedes else 0.0
        seen.last[j] = flow
        lowest = seen.lowest[j] = min(seen.lowest[j], flow)
        highest = seen.highest[j] = max(seen.highest[j], flow)
        likely.m3[j] = local.m3[j] * (1 - recession)
        steady = trust * lowest / highest * lowest * step.seconds if lowest > 0 else 0.0
        sure.m3[j] = min(steady, likely.m3[j])


@inlined
def exposure(steps: float) -> float:
    """The share of a failure of the inflow that water so many steps away cannot make good in time.

    Most of a short delay is made good within the step itself, so this rises steeply at the end.
    """
    return min(steps, 1.0) ** 4


@engine_pass
def count_on(
    span: Span,
    terms: Terms,
    seen: SideInflow,
    pool: Pool,
    local: Volume,
    judged: Volume,
    counted: Volume,
) -> None:
    """A look-ahead counts on an inflow as `judged`, or further as far as a pool could stand in."""
    steps = seen.wait / terms.seconds
    for j in each(span):
        covered = max(pool.start[j] - terms.lower_storage[j], 0.0) / steps + judged.m3[j]
        counted.m3[j] = local.m3[j] - exposure(steps) * max(local.m3[j] - covered, 0.0)


@engine_pass
def _take_asked(span: Span, step: Step, aim: Aim, left: Volume) -> None:
    for j in each(span):
        left.m3[j] -= aim.aim[j] * step.seconds


@engine_pass
def _pass_on(span: Span, left: Volume, below: Volume) -> None:
    for j in each(span):
        below.m3[j] += max(left.m3[j], 0.0)


@engine_pass
def _test_place(
    span: Span, step: Step, stays: int, aim: Aim, left: Volume, short: FloatArray
) -> None:
    for j in each(span):
        asked = aim.aim[j] * step.seconds
        enough = (left.m3[j] >= (asked if stays else 0.0)) | (asked == 0)
        short[j] = 0.0 if enough else short[j]


@engine_pass
def raise_to(span: Span, lanes: FloatArray, source: FloatArray) -> None:
    for j in each(span):
        lanes[j] = max(lanes[j], source[j])


def noting_reliance(
    relies: Mapping[Use, FloatArray],
    aims: Mapping[Use, Aim],
    sites: Sequence[Site],
    inflows: Sequence[Volume],
    step: Step,
    work: Workspace,
) -> Passes:
    """Set a junior's lanes of `relies` to one, once the unregulated `inflows` have failed to meet it.

    Until then it has no reserve, and no water is sent ahead for it just in case. So a demand that is
    fully served from below changes nothing above.
    """
    if not relies:
        return []
    left, short = work.table(Volume, len(sites) + 1), work.new(Volume).m3
    passes = [copy(left[i].m3, inflow.m3) for i, inflow in enumerate(inflows)]
    takers = [(i, use) for use in aims if use.way in (Way.TAKEN, Way.SUPPLIED) for i in use.places]
    for i, site in enumerate(sites):
        passes += [_take_asked(step, aims[use], left[i]) for place, use in takers if place == i]
        if not (site.stores or site.spills_apart or site.reach.below == len(sites)):
            passes.append(_pass_on(left[i], left[site.reach.below]))
    for use, lanes in relies.items():
        passes.append(fill(short, ONE))
        passes += [
            _test_place(step, use.stays_in_river, aims[use], left[i], short) for i in use.places
        ]
        passes.append(raise_to(lanes, short))
    return passes


def _leads(sites: Sequence[Site]) -> FloatArray:
    """By node, the s that water takes from the pools above: their mean, weighed by live storage."""
    storage, moment = np.zeros((2, len(sites) + 1))
    for i, site in enumerate(sites):
        reach = site.reach
        if 0 <= reach.intake < i:
            intake = sites[reach.intake].basin
            storage[i] = storage[reach.intake] + intake.full - intake.dead
            moment[i] = moment[reach.intake]
        sent = storage[i] + site.basin.full - site.basin.dead
        for lower in {reach.below, reach.spills_to}:
            storage[lower] += sent
            moment[lower] += moment[i] + sent * reach.delay
    longest = np.array([site.reach.lead for site in sites] + [0.0])
    return np.where(moment > 0, np.minimum(ratio(moment, storage), longest), longest)


def waits_of(sites: Sequence[Site]) -> FloatArray:
    """By node, the s until water from storage above comes to where its side inflow joins that."""
    waits = _leads(sites)
    for i, site in reversed(list(enumerate(sites))):
        if not site.stores:
            waits[i] = max(waits[i], waits[site.reach.below] - site.reach.delay)
    return waits[:-1]
