"""What formulas remember of earlier steps.

Each memory is recalled as a step opens, and notes the step as it closes. So it makes no difference
in which order several take their notes, although one may remember another.
"""

from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.formulas.terms import Lookback, Term
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume, copy


@engine_pass
def _recall_last(
    span: Span, step: Step, noted: FloatArray, at_first: FloatArray, result: FloatArray
) -> None:
    is_first = step.number == 0
    for j in each(span):
        first, later = at_first[j], noted[j]
        result[j] = first if is_first else later


@sized(before=lambda step: step.number + 1)
@engine_pass
def _recall_so_far(
    span: Span, step: Step, month: int, before: FloatArray, total: FloatArray, result: FloatArray
) -> None:
    starts_anew, earlier = step.opens_month and step.month + 1 == month, before[step.number]
    for j in each(span):
        kept = total[j]
        total[j] = 0.0 if starts_anew else kept
        result[j] = total[j] + earlier


@engine_pass
def _add_step(span: Span, step: Step, rate: FloatArray, total: FloatArray) -> None:
    for j in each(span):
        total[j] += rate[j] * step.seconds


@sized(
    starts=lambda step: step.number + 1,
    before=lambda step: step.number + 1,
    ring=lambda slots: slots,
)
@engine_pass
def _recall_window(
    span: Span,
    step: Step,
    starts: FloatArray,
    before: FloatArray,
    total: FloatArray,
    ring: StateTable[Volume],
    slots: int,
    result: FloatArray,
) -> None:
    """The running `total` now, less what it was as the window began. The `ring` has its past."""
    first = int(starts[step.number])
    part, earlier = starts[step.number] - first, before[step.number]
    for j in each(span):
        row(ring, step.number % slots).m3[j] = total[j]
    low, high = row(ring, first % slots), row(ring, min(first + 1, step.number) % slots)
    for j in each(span):
        result[j] = total[j] - (low.m3[j] + part * (high.m3[j] - low.m3[j])) + earlier


def step_edges(steps: RecordArray, in_months: bool) -> FloatArray:
    """When each step begins, and the last one ends: in months from the first, or in seconds."""
    if in_months:
        ends = steps["place"] + steps["through"]
        return np.append(ends[0] - steps["share"][0], ends)
    return np.append(steps["start"], steps["start"][-1] + steps["seconds"][-1])


def window_starts(window: Lookback, steps: RecordArray) -> FloatArray:
    """For each step, that in which its window begins, and how far through it: 7.5 is half way."""
    edges = step_edges(steps, window.in_months)
    return np.asarray(np.interp(edges[:-1] - window.length, edges, np.arange(len(edges))))


class Past(NamedTuple):
    """What a run takes over from the time before it."""

    memories: dict[Term, FloatArray]  # what each still holds of that time, by step
    stages: dict[str, int]  # in force, until their month comes round


class Memory(NamedTuple):
    """Of one `last`, `so_far` or `over_last`."""

    term: Term
    result: FloatArray
    noted: FloatArray  # the last value, or the running total

    def recalling_last(self, at_first: FloatArray, step: Step) -> Call:
        return _recall_last(step, self.noted, at_first, self.result)

    def recalling_sum(
        self, before: FloatArray, steps: RecordArray, step: Step, work: Workspace
    ) -> Call:
        """`before` is what still counts, in each step, from before the run."""
        if self.term.op == "so_far":
            return _recall_so_far(step, self.term.detail, before, self.noted, self.result)
        starts = window_starts(self.term.detail, steps)
        slots = int((np.arange(len(steps)) - starts).max()) + 2
        ring = work.table(Volume, slots)
        return _recall_window(step, starts, before, self.noted, ring, slots, self.result)

    def noting(self, value: FloatArray, step: Step) -> Call:
        if self.term.op == "last":
            return copy(self.noted, value)
        return _add_step(step, value, self.noted)
