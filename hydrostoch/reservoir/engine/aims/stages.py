"""Choose each stage, and change a value by it."""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.stage_lines import ByStage, Lines
from hydrostoch.reservoir.engine.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.passes import Call, Passes, engine_pass
from hydrostoch.reservoir.engine.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume, total


class Stage(State):
    number: Lanes  # of the lines that the measure is under


@engine_pass
def _choose(
    span: Span, step: Step, month: int, heights: FloatArray, lines: int, of_flow: int,
    measure: Volume, stage: Stage,
) -> None:  # fmt: skip
    """With a `month` from 1 to 12, the stage is chosen only as that begins, and in the first step."""
    if month and step.number and not (step.opens_month and step.month + 1 == month):
        return
    for j in each(span):
        stage.number[j] = 0.0
    passed = 0.0 if step.opens_month else step.through - step.share
    for line in range(lines):
        at = 2 * (step.place * lines + line)
        height = heights[at] + passed * (heights[at + 1] - heights[at])
        height *= step.share if of_flow else 1.0
        for j in each(span):
            stage.number[j] += 1.0 if measure.m3[j] < height else 0.0


def choosing(
    lines: Lines, measures: Sequence[FloatArray], stage: Stage, step: Step, work: Workspace
) -> Passes:
    """The `measures` are the storages at the start, or the flow."""
    measure, heights = (
        work.new(Volume),
        np.ascontiguousarray(np.dstack([lines.heights, lines.next_heights])),
    )
    of_flow = lines.site is not None
    choose = _choose(step, lines.month or 0, heights, heights.shape[1], of_flow, measure, stage)
    return [*total(measure.m3, measures), choose]


@engine_pass
def _change(
    span: Span, step: Step, stage: Stage, changes: FloatArray, stages: int, value: FloatArray
) -> None:
    for number in range(stages):
        at = 3 * (step.place * stages + number)
        factor, least, most = changes[at], changes[at + 1], changes[at + 2]
        for j in each(span):
            value[j] = (
                clip(factor * value[j], least, most) if stage.number[j] == number else value[j]
            )


def changing(value: FloatArray, by: ByStage, stage: Stage, step: Step) -> Call:
    return _change(step, stage, np.ascontiguousarray(by.changes), by.changes.shape[1], value)
