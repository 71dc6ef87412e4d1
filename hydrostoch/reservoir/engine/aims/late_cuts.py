"""Stages whose cuts come late, to bound what any smaller draft can do.

A smaller draft does not always leave more water. Say that a town takes 40 Mm3 a month, and nothing
when the pool is under 35. A large draft takes the pool to 34, and the town stops. A smaller one
takes it to 36, the town draws 40 more, and the pool is empty.

What the smaller draft can lose in that way is one step's saving, here 40. So lower each line by
what its cut saves in a step. A pool that is cut by the lowered lines never holds more than it would
by the true ones, at that draft or at any smaller: the true pool asks for more only while it is
over the line and the other is under the lowered line, and it is then ahead by the whole saving.
That holds until the bounding pool runs dry, and very nearly after that.

For a stage that is chosen once a year, the saving is a year's. A wet month can fill both pools, so
a late cut is also lifted as soon as the pool is back over its lowered line. Several sets of
stages or bands may cut in the same step, so each is also lowered by all that the others can save.
"""

from collections.abc import Mapping

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.stage_lines import ByStage, Lines
from hydrostoch.reservoir.engine.aims.stages import Stage, heights_of, line_height
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume


def saving_of(by: ByStage, amounts: FloatArray, promised: bool, per_flow: float) -> FloatArray:
    """The most m3/s that one demand or target saves by passing each line.

    It is (span, line, 2): a fixed flow, and one for each unit of the scale of what is promised.
    `per_flow` of its `amounts` take 1 m3/s. A band with a target of its own may save all
    that is aimed at above its line.
    """
    factor, least, most = np.moveaxis(by.changes, 2, 0)
    factor_below = np.where(np.isfinite(most), 0.0, factor)[:, 1:]
    own = amounts[:, None] * np.maximum(factor[:, :-1] - factor_below, 0)
    raised = least[:, :-1]
    parts = [raised, own] if promised else [raised + own, np.zeros_like(own)]
    return np.asarray(np.dstack(parts) / per_flow)


def lowerings(savings: Mapping[Lines, FloatArray], steps: RecordArray) -> dict[Lines, FloatArray]:
    """The m3 by which each line is lowered, as (step, line, fixed and by scale)."""
    own = {lines: _volumes(flows, lines, steps) for lines, flows in savings.items()}
    whole = {lines: volumes.sum(axis=1, keepdims=True) for lines, volumes in own.items()}
    return {lines: own[lines] + sum(whole.values()) - whole[lines] for lines in own}


def _volumes(flows: FloatArray, lines: Lines, steps: RecordArray) -> FloatArray:
    """From m3/s by span to the m3 that the choice in each step decides."""
    volumes = flows[steps["span"]] * steps["seconds"][:, None, None]
    if not lines.month:
        return np.asarray(volumes)
    year = np.cumsum(steps["opens_month"] & (steps["month"] + 1 == lines.month))
    by_year = np.zeros((year[-1] + 1, *volumes.shape[1:]))
    np.add.at(by_year, year, volumes)
    return np.asarray(by_year[year])


class Lateness(State):
    """The last line as it was lowered, and the stage that is being chosen."""

    line: Lanes
    stage: Lanes
    month: int  # from 1, in which the stage is chosen for a year; or else 0
    lines: int
    late_lines: int  # the first so many are lowered


@sized(
    heights=lambda step, late: 2 * (step.span + 1) * late.lines,
    savings=lambda step, late: 2 * (step.number + 1) * late.lines,
)
@engine_pass
def _choose_late(
    span: Span,
    step: Step,
    heights: FloatArray,
    savings: FloatArray,
    scale: FloatArray,
    measure: Volume,
    late: Lateness,
    stage: Stage,
) -> None:
    month_opens = step.opens_month and step.month + 1 == late.month
    chosen_now = late.month == 0 or step.number == 0 or month_opens
    for j in each(span):
        late.line[j], late.stage[j] = np.inf, 0.0
    for line in range(late.lines):
        height, at = line_height(heights, step, line, late.lines), step.number * late.lines + line
        is_late = line < late.late_lines
        for j in each(span):
            saving = savings[2 * at] + scale[j] * savings[2 * at + 1]
            late.line[j] = min(height, late.line[j]) - saving if is_late else height
            under, was_under = measure.m3[j] < late.line[j], stage.number[j] > line
            stays_under = was_under and (under or not is_late)
            if under if chosen_now else stays_under:
                late.stage[j] = line + 1
    for j in each(span):
        stage.number[j] = late.stage[j]


def choosing_late(
    lines: Lines,
    lowering: FloatArray,
    late_lines: int,
    measure: Volume,
    scale: FloatArray,
    stage: Stage,
    step: Step,
    work: Workspace,
) -> Call:
    """The lines after the first `late_lines` stay where they are."""
    savings = np.ascontiguousarray(lowering)
    late = work.new(
        Lateness, month=lines.month or 0, lines=lines.heights.shape[1], late_lines=late_lines
    )
    return _choose_late(step, heights_of(lines), savings, scale, measure, late, stage)
