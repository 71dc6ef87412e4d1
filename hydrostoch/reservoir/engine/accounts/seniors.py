"""The harm that a promise does to the demands that rank above it.

A senior demand may be short in some steps even when nothing is promised. Those steps are excused.
A shortage in any other step is a further failure, and counts against the promise.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.physics.travel import Traces
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, each, first_of, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, Volume, fill

WORD = 64  # bits


def no_excuses(seniors: int, traces: int, steps: int) -> IntArray:
    """For each senior, a bit for each step of each trace. A lane may run past the last trace."""
    return np.zeros((seniors, (traces + 1) * steps // WORD + 1), np.int64)


def with_excuses(excused: IntArray, traces: int, steps: int) -> BoolArray:
    """The traces in which any step of any senior is excused."""
    words = np.bitwise_or.reduce(excused, axis=0).astype("<i8")
    bits = np.unpackbits(words.view(np.uint8), count=traces * steps, bitorder="little")
    return np.asarray(bits.reshape(traces, steps).any(axis=1))


@sized(
    first_bits=lambda: 1,
    excused=lambda first_bits, step: (first_bits.max() + step.number) // WORD + 1,
)
@engine_pass
def _excuse(
    span: Span, step: Step, traces: Traces, first_bits: IntArray, senior: Aim, excused: IntArray
) -> None:
    for j in each(span):
        if senior.got[j] < senior.promised[j] * MET:
            bit = first_bits[traces.row[j]] + step.number
            excused[bit // WORD] |= 1 << (bit % WORD)


def excusing(
    seniors: Sequence[Aim], excused: IntArray, first_bits: IntArray, traces: Traces, step: Step
) -> Passes:
    """For the run in which nothing is promised. `first_bits` is where each trace's bits begin."""
    return [_excuse(step, traces, first_bits, aim, excused[k]) for k, aim in enumerate(seniors)]


@sized(
    first_bits=lambda: 1,
    excused=lambda first_bits, step: (first_bits.max() + step.number) // WORD + 1,
)
@engine_pass
def _add_harm(
    span: Span,
    step: Step,
    traces: Traces,
    first_bits: IntArray,
    senior: Aim,
    excused: IntArray,
    water_value: Factor,
    harm: FloatArray,
) -> None:
    short: LaneSet = 0
    for j in each(span):
        short |= marked(j, senior.got[j] < senior.promised[j] * MET)
    while short:
        j, short = first_of(short), short & (short - 1)
        bit = first_bits[traces.row[j]] + step.number
        if not (excused[bit // WORD] >> (bit % WORD)) & 1:
            harm[j] += (senior.promised[j] - senior.got[j]) * step.seconds / water_value.value


def harming(
    seniors: Sequence[Aim],
    water_values: Sequence[float],
    excused: IntArray,
    first_bits: IntArray,
    traces: Traces,
    step: Step,
    harm: Volume,
) -> Passes:
    """Set `harm` to what the seniors lack in this step without excuse, in m3.

    A power counts as the water that would give it: `worths` are in W for each m3/s, or one for water.
    """
    if not seniors:
        return []
    adding = [
        _add_harm(step, traces, first_bits, aim, excused[k], Factor(value=water_values[k]), harm.m3)
        for k, aim in enumerate(seniors)
    ]
    return [fill(harm.m3, ZERO), *adding]


@engine_pass
def as_failure(span: Span, harm: Volume, aim: Aim) -> None:
    """So that a step with harm is counted as a failed one is."""
    for j in each(span):
        aim.promised[j], aim.got[j] = 1.0, 0.0 if harm.m3[j] > 0 else 1.0
