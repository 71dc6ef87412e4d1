"""What a demand or a target is promised in a step, and what its bands and rules make it aim at.

Success is still judged against the promise.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray, ratio
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, fill


@sized(amounts=lambda step: step.span + 1)
@engine_pass
def set_promise(span: Span, step: Step, amounts: FloatArray, scale: FloatArray, aim: Aim) -> None:
    amount = amounts[step.span]
    for j in each(span):
        aim.promised[j] = aim.basis[j] = aim.aim[j] = scale[j] * amount


@sized(shares=lambda step: step.place + 1)
@engine_pass
def promise_as_found(
    span: Span, step: Step, shares: FloatArray, scale: FloatArray, found: FloatArray, aim: Aim
) -> None:
    """For a formula. In each month, a run may ask for a share of what that gives."""
    share = shares[step.place]
    for j in each(span):
        aim.promised[j] = aim.basis[j] = aim.aim[j] = scale[j] * share * found[j]


@engine_pass
def hold_to_limit(span: Span, limit: FloatArray, aim: Aim) -> None:
    for j in each(span):
        asked = aim.aim[j]
        aim.aim[j] = min(asked, limit[j])
        aim.withheld[j] = asked - aim.aim[j]


@engine_pass
def count_to_limit(span: Span, limit: FloatArray, aim: Aim) -> None:
    """A plant that takes a surplus may give more than its demand is allowed to have."""
    for j in each(span):
        aim.got[j] = min(aim.got[j], limit[j])


class Change(State):
    """The extremes of what several reservoirs make of one target, as shares of it."""

    deepest_cut: Lanes
    greatest_rise: Lanes


@engine_pass
def _note_change(span: Span, own: Aim, change: Change) -> None:
    for j in each(span):
        share = own.aim[j] / own.basis[j] if own.basis[j] > 0 else 1.0
        change.deepest_cut[j] = min(change.deepest_cut[j], share)
        change.greatest_rise[j] = max(change.greatest_rise[j], share)


@engine_pass
def _apply_change(span: Span, change: Change, aim: Aim) -> None:
    for j in each(span):
        aim.aim[j] *= (
            change.deepest_cut[j] if change.deepest_cut[j] < 1 else change.greatest_rise[j]
        )


def joining(own: Sequence[Aim], joint: Aim, work: Workspace) -> Passes:
    """Change a joint aim as the reservoirs change theirs: by the deepest cut, or else the most rise."""
    change = work.new(Change)
    passes = [fill(change.deepest_cut, ONE), fill(change.greatest_rise, ONE)]
    return [*passes, *(_note_change(each, change) for each in own), _apply_change(change, joint)]


@sized(rise=lambda step: step.number + 1, instead=lambda step: step.number + 1)
@engine_pass
def _look_ahead(
    span: Span,
    step: Step,
    rise: FloatArray,
    instead: FloatArray,
    scale: FloatArray,
    now: FloatArray,
    coming: FloatArray,
) -> None:
    for j in each(span):
        coming[j] = now[j] * rise[step.number] + scale[j] * instead[step.number]


def looking_ahead(
    now: FloatArray,
    coming: FloatArray,
    by_step: FloatArray,
    scale: FloatArray,
    leads: tuple[float, float],
    steps: RecordArray,
    step: Step,
) -> Call:
    """The most that a rate will be while water that leaves now arrives, between `leads` s later."""
    seconds = steps["seconds"]
    last = min(int(np.ceil(leads[1] / seconds.min() - 0.5)), len(steps))
    first = int(min(leads[0] / seconds.max(), last))
    padded = np.pad(by_step, (0, last), mode="edge")[first:]
    most = np.lib.stride_tricks.sliding_window_view(padded, last - first + 1).max(axis=1)
    return _look_ahead(step, ratio(most, by_step), most * (by_step == 0), scale, now, coming)


@engine_pass
def _add_aim(span: Span, own: Aim, to_aim: int, whole: Aim) -> None:
    for j in each(span):
        whole.promised[j] += own.promised[j]
        whole.aim[j] += own.aim[j]
        whole.got[j] += min(own.got[j], own.aim[j] if to_aim else own.promised[j])


def together(own: Sequence[Aim], work: Workspace, to_aim: bool = False) -> tuple[Aim, Passes]:
    """Several targets as one. What one gets beyond its promise, or its aim, makes up for no other."""
    if len(own) == 1:
        return own[0], []
    whole = work.new(Aim)
    passes = [fill(lanes, ZERO) for lanes in (whole.promised, whole.aim, whole.got)]
    return whole, passes + [_add_aim(each, to_aim, whole) for each in own]
