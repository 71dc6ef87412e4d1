"""The least and the most that a formula can give in each step, whatever the river does.

Some things must be settled before a run: whether a demand asks for anything, how much storage to keep
for it, the most that an outlet can pass. They go by these bounds. Each term's bounds follow from its
parts', as in interval arithmetic. A formula of the calendar alone has no room between them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.named import Rating
from hydrostoch.reservoir.description.formulas.terms import (
    COMPARISONS,
    MEMORIES,
    OUTCOMES,
    ROUNDING,
    Term,
)
from hydrostoch.reservoir.description.series import Series
from hydrostoch.units import Unit


class FormulaBounds(NamedTuple):
    least: FloatArray
    most: FloatArray


def between(least: FloatArray | float, most: FloatArray | float) -> FormulaBounds:
    return FormulaBounds(np.asarray(least, float), np.asarray(most, float))


ANYTHING, NOT_NEGATIVE = between(-np.inf, np.inf), between(0, np.inf)
_NEVER_NEGATIVE = ("storage", "stage", "flow", *OUTCOMES, *COMPARISONS)


class Foreknown(NamedTuple):
    """What is known of some steps before the run."""

    calendar: Mapping[str, FormulaBounds]  # "month", "step", "month length" and so on
    series: Callable[[Series, Unit], FormulaBounds]  # in SI


def _difference(a: FloatArray, b: FloatArray) -> FloatArray:
    """As the engine's: what is only rounding is none."""
    is_rounding = np.isfinite(a - b) & (np.abs(a - b) <= ROUNDING * np.abs(a))
    return np.where((a == b) | is_rounding, 0.0, a - b)


def _minus(a: FormulaBounds, b: FormulaBounds) -> FormulaBounds:
    return FormulaBounds(_difference(a.least, b.most), _difference(a.most, b.least))


def _times(a: FormulaBounds, b: FormulaBounds) -> FormulaBounds:
    corners = np.broadcast_arrays(*(np.where((x == 0) | (y == 0), 0, x * y) for x in a for y in b))
    return FormulaBounds(np.min(corners, axis=0), np.max(corners, axis=0))


def _over(a: FormulaBounds, b: FormulaBounds) -> FormulaBounds:
    """A divisor of zero is a fault of the run, so it is only neared."""
    changes_sign = (b.least < 0) & (b.most >= 0)
    least = np.where(changes_sign | (b.most == 0), -np.inf, 1 / b.most)
    return _times(
        a, FormulaBounds(least, np.where(changes_sign | (b.least == 0), np.inf, 1 / b.least))
    )


def _truth(test: FormulaBounds) -> tuple[BoolArray, BoolArray]:
    """Whether it may be true, and whether it may be false."""
    return (test.least != 0) | (test.most != 0), (test.least <= 0) & (test.most >= 0)


def _choice(test: FormulaBounds, a: FormulaBounds, b: FormulaBounds) -> FormulaBounds:
    true, false = _truth(test)
    return FormulaBounds(
        np.minimum(np.where(true, a.least, np.inf), np.where(false, b.least, np.inf)),
        np.maximum(np.where(true, a.most, -np.inf), np.where(false, b.most, -np.inf)),
    )


def _comparison(op: str, a: FormulaBounds, b: FormulaBounds) -> FormulaBounds:
    gap = _minus(a, b)
    may_differ, may_be_equal = _truth(gap)
    surely, possibly = {
        "<": (gap.most < 0, gap.least < 0),
        "<=": (gap.most <= 0, gap.least <= 0),
        "==": (~may_differ, may_be_equal),
        "!=": (~may_be_equal, may_differ),
    }[op]
    return between(surely * 1.0, possibly * 1.0)


def _looked_up(x: FormulaBounds, rating: Rating) -> FormulaBounds:
    """The extremes lie at the ends of the range, or at a row within it."""
    least = most = np.interp(x.least, rating.x, rating.y)
    for corner in (*rating.x, np.inf):
        found = np.interp(np.clip(corner, x.least, x.most), rating.x, rating.y)
        least, most = np.minimum(least, found), np.maximum(most, found)
    return between(least, most)


def _of_operation(op: str, parts: list[FormulaBounds]) -> FormulaBounds:
    a, b = parts[:2]
    if op == "+":
        return _minus(a, FormulaBounds(-b.most, -b.least))
    if op in ("min", "max"):
        pick = np.minimum if op == "min" else np.maximum
        return FormulaBounds(pick(a.least, b.least), pick(a.most, b.most))
    if op in ("if", "and", "or"):
        return _choice(*{"if": parts, "and": [a, b, a], "or": [a, a, b]}[op])
    if op in COMPARISONS:
        return _comparison(op, a, b)
    return {"-": _minus, "*": _times, "/": _over}[op](a, b)


def bounds_of(formula: Formula, known: Foreknown, part: Term | None = None) -> FormulaBounds:
    """In SI, of the whole or of one `part`. A site's flow is taken never to be negative."""
    values: dict[str, FormulaBounds] = {}
    named, ratings = formula.named, formula.ratings

    def of(term: Term) -> FormulaBounds:
        if term.op == "quantity":
            return between(term.detail.size, term.detail.size)
        if term.op == "series":
            return known.series(named[term.detail.name], term.detail.unit)  # type: ignore[arg-type]
        if term.op == "value":
            return values[term.detail]
        if term.op == "interpolate":
            return _looked_up(of(term.parts[0]), ratings[term.detail])
        if term.op in MEMORIES:
            may_start_under = any((of(first).least < 0).any() for first in term.parts[1:])
            is_positive = term.parts[0].op in _NEVER_NEGATIVE and not may_start_under
            return NOT_NEGATIVE if is_positive else ANYTHING
        if term.parts:
            return _of_operation(term.op, [of(part) for part in term.parts])
        return known.calendar.get(term.op, ANYTHING if term.op == "level" else NOT_NEGATIVE)

    with np.errstate(all="ignore"):
        for name, term in formula.definitions.items():
            values[name] = of(term)
        found = of(part or formula.term)
    shape = known.calendar["month"].least.shape
    return FormulaBounds(np.broadcast_to(found.least, shape), np.broadcast_to(found.most, shape))
