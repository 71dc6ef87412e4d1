"""Choose each stage, and change a value by it."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.stage_lines import ByStage, Lines
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Call, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume


class Stage(State):
    number: Lanes  # of the lines that the measure is under


def heights_of(lines: Lines) -> FloatArray:
    """(span, line, its height as the month begins and as the next does)."""
    return np.ascontiguousarray(np.dstack([lines.heights, lines.next_heights]))


@inlined
def line_height(heights: FloatArray, step: Step, line: int, lines: int) -> float:
    """As the step begins."""
    at = 2 * (step.span * lines + line)
    passed = 0.0 if step.opens_month else step.through - step.share
    return heights[at] + passed * (heights[at + 1] - heights[at])  # type: ignore[no-any-return]


@sized(heights=lambda step, lines: 2 * (step.span + 1) * lines)
@engine_pass
def _choose(
    span: Span,
    step: Step,
    month: int,
    heights: FloatArray,
    lines: int,
    of_flow: int,
    measure: Volume,
    stage: Stage,
) -> None:
    """With a `month` from 1 to 12, the stage is chosen only as that begins, and in the first step."""
    if month and step.number and not (step.opens_month and step.month + 1 == month):
        return
    for j in each(span):
        stage.number[j] = 0.0
    for line in range(lines):
        height = line_height(heights, step, line, lines) * (step.share if of_flow else 1.0)
        for j in each(span):
            stage.number[j] += 1.0 if measure.m3[j] < height else 0.0


def choosing(lines: Lines, measure: Volume, stage: Stage, step: Step) -> Call:
    """The `measure` is the storage at the start, or the flow."""
    heights, of_flow = heights_of(lines), lines.site is not None
    return _choose(step, lines.month or 0, heights, heights.shape[1], of_flow, measure, stage)


@engine_pass
def raise_stage(
    span: Span, step: Step, month: int, test: FloatArray, number: int, stage: Stage
) -> None:
    """Where the test is true, the stage is at least this number. `month` is as in `_choose`."""
    if month and step.number and not (step.opens_month and step.month + 1 == month):
        return
    for j in each(span):
        stage.number[j] = max(stage.number[j], number if test[j] != 0 else 0.0)


@engine_pass
def begin_in(span: Span, step: Step, number: int, stage: Stage) -> None:
    """For a stage that was chosen before the run."""
    if step.number == 0:
        for j in each(span):
            stage.number[j] = number


@sized(changes=lambda step, stages: 3 * (step.span + 1) * stages)
@engine_pass
def _change(
    span: Span, step: Step, stage: Stage, changes: FloatArray, stages: int, value: FloatArray
) -> None:
    for number in range(stages):
        at = 3 * (step.span * stages + number)
        factor, least, most = changes[at], changes[at + 1], changes[at + 2]
        for j in each(span):
            value[j] = (
                clip(factor * value[j], least, most) if stage.number[j] == number else value[j]
            )


def changing(value: FloatArray, by: ByStage, stage: Stage, step: Step) -> Call:
    return _change(step, stage, np.ascontiguousarray(by.changes), by.changes.shape[1], value)
