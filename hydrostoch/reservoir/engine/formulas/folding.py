"""Work out before the run each part of a formula that reads only constants and the calendar.

Such a part is the same in every trace, so it costs one pass however long it is, and a constant costs
none. The arithmetic is that of operations.py, down to the NaN of a division by zero.
"""

from collections.abc import Mapping

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.terms import COMPARISONS, MEMORIES, ROUNDING, Term


def _difference(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.where(np.abs(a - b) < ROUNDING * np.abs(a), 0.0, a - b)


def _compared(op: str, a: FloatArray, b: FloatArray) -> FloatArray:
    gap = _difference(a, b)
    holds = {"<": gap < 0, "<=": gap <= 0, "==": gap == 0, "!=": gap != 0}[op]
    return np.where(np.isnan(gap), np.nan, holds)


def _chosen(test: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
    return np.where(np.isnan(test), np.nan, np.where(test == 0, b, a))


_OPERATIONS = {
    "+": lambda a, b: _difference(a, -b),
    "-": _difference,
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, np.nan, a / b),
    "min": np.minimum,
    "max": np.maximum,
    "if": _chosen,
    "and": lambda a, b: _chosen(a, b, a),
    "or": lambda a, b: _chosen(a, a, b),
}


def folded(formula: Formula, by_step: Mapping[Term, FloatArray]) -> dict[Term, FloatArray]:
    """Its greatest parts that are foreknown: each by step, or as one number.

    `by_step` has the calendar and the series that it reads.
    """
    known: dict[Term, FloatArray | None] = {}
    greatest: dict[Term, FloatArray] = {}

    def keep(term: Term) -> None:
        if (found := known[term]) is not None:
            greatest[term] = found

    def of(term: Term) -> FloatArray | None:
        if term not in known:
            known[term] = working_out(term)
        return known[term]

    def working_out(term: Term) -> FloatArray | None:
        if term.op == "quantity":
            return np.array(term.detail.size)
        if term.op == "value" or not term.parts:  # a value that reads its own past is not yet known
            return by_step.get(term)
        parts = [found for found in map(of, term.parts) if found is not None]
        if len(parts) < len(term.parts) or term.op in (*MEMORIES, "interpolate"):
            for part in term.parts:
                keep(part)
            return None
        if term.op in COMPARISONS:
            return _compared(term.op, *parts)
        return np.asarray(_OPERATIONS[term.op](*parts))  # type: ignore[operator]

    with np.errstate(all="ignore"):
        for name, term in formula.definitions.items():
            known[Term("value", detail=name)] = of(term)
            keep(term)
        of(formula.term)
    keep(formula.term)
    return greatest
