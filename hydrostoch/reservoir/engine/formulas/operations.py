"""The operations of a formula, each as a pass.

Both sides of a choice are worked out, so nothing may raise. A division by zero gives NaN, which every
operation passes on, save from the side that is not chosen. It is a fault only if it reaches the end.
"""

import math

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.formulas.terms import ROUNDING
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.steps import Step


@inlined
def _difference(a: float, b: float) -> float:
    gap = a - b
    return 0.0 if abs(gap) < ROUNDING * abs(a) else gap


@engine_pass
def plus(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        result[j] = _difference(a[j], -b[j])


@engine_pass
def minus(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        result[j] = _difference(a[j], b[j])


@engine_pass
def times(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        result[j] = a[j] * b[j]


@engine_pass
def over(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        quotient = a[j] / b[j]
        result[j] = quotient if b[j] != 0 else math.nan


@engine_pass
def lesser(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        first, second = a[j], b[j]
        result[j] = first if (first < second) | math.isnan(first) else second


@engine_pass
def greater(span: Span, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        first, second = a[j], b[j]
        result[j] = first if (first > second) | math.isnan(first) else second


class Verdicts(State):
    """What a comparison gives, as the first number is under, at or over the second."""

    under: float
    at: float
    over: float


VERDICTS = {
    "<": Verdicts(under=1, at=0, over=0),
    "<=": Verdicts(under=1, at=1, over=0),
    "==": Verdicts(under=0, at=1, over=0),
    "!=": Verdicts(under=1, at=0, over=1),
}


@engine_pass
def compare(
    span: Span, verdicts: Verdicts, a: FloatArray, b: FloatArray, result: FloatArray
) -> None:
    if_under, if_at, if_over = verdicts.under, verdicts.at, verdicts.over
    for j in each(span):
        gap = _difference(a[j], b[j])
        otherwise = if_at if gap == 0 else math.nan
        result[j] = if_under if gap < 0 else if_over if gap > 0 else otherwise


@engine_pass
def choose(span: Span, test: FloatArray, a: FloatArray, b: FloatArray, result: FloatArray) -> None:
    for j in each(span):
        holds, first, second = test[j], a[j], b[j]
        chosen = second if holds == 0 else first
        result[j] = holds if math.isnan(holds) else chosen


@sized(xs=lambda rows: rows, ys=lambda rows: rows, slopes=lambda rows: rows)
@engine_pass
def interpolate(
    span: Span,
    x: FloatArray,
    xs: FloatArray,
    ys: FloatArray,
    slopes: FloatArray,
    rows: int,
    result: FloatArray,
) -> None:
    """`slopes` are those above each row; the last is zero."""
    for j in each(span):
        result[j] = ys[0] + 0.0 * x[j]
    for row in range(rows):
        foot, value, slope = xs[row], ys[row], slopes[row]
        for j in each(span):
            on_piece, before = value + slope * (x[j] - foot), result[j]
            result[j] = on_piece if x[j] >= foot else before


@sized(values=lambda step: step.number + 1)
@engine_pass
def of_step(span: Span, step: Step, values: FloatArray, result: FloatArray) -> None:
    """What is known in advance."""
    value = values[step.number]
    for j in each(span):
        result[j] = value


@engine_pass
def as_rate(span: Span, step: Step, m3: FloatArray, result: FloatArray) -> None:
    per_second = 1 / step.seconds
    for j in each(span):
        result[j] = m3[j] * per_second


class Ending(State):
    """How a formula's result becomes a value of the engine, and where it first had none."""

    least: float
    most: float
    per_step: bool  # it is an amount in the step, and a rate is wanted
    faulty_step: int  # or -1


@engine_pass
def finish(span: Span, step: Step, found: FloatArray, ending: Ending, result: FloatArray) -> None:
    factor = 1 / step.seconds if ending.per_step else 1.0
    least, most, faulty = ending.least, ending.most, False
    for j in each(span):
        is_real = abs(found[j]) < math.inf
        faulty |= not is_real
        result[j] = min(max(found[j] * factor if is_real else 0.0, least), most)
    if faulty and not 0 <= ending.faulty_step <= step.number:
        ending.faulty_step = step.number


@engine_pass
def take_in_stage(
    span: Span, stage: FloatArray, number: int, value: FloatArray, result: FloatArray
) -> None:
    for j in each(span):
        own, before = value[j], result[j]
        result[j] = own if stage[j] == number else before
