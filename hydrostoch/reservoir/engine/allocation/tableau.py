"""The equations of a step's programme, as each lane last had them, and the pivot that changes them.

Each equation says: the sum of coefficient x shortfall, over the claims, is a volume that is known. Only
those volumes and the claims' sizes change from step to step, so the equations that solved the last
step nearly solve the next.

A river's equations have few terms. So each keeps the sets of its positive and its negative
coefficients, as one bit for each claim in words of 64, and the solver visits only those.
"""

from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.runtime.lanes import Counts, Span, first_of, marked
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.engine.steps import Step

WORD = 64  # bits
CANCELLED = 1e-11  # of two coefficients: a smaller difference between them is rounding
# After so many pivots the equations are written out again, to shed rounding. A pivot changes only a
# few of a large river's equations, and writing them out takes one for each, so it has more.
MOST_PIVOTS, PIVOTS_FOR_EACH_EQUATION = 100, 8


class Shape(State):
    """Claims are numbered from the lowest rank up. What is given, and then the sums, come after."""

    pivots: Counts  # since the lane's equations were written out
    written_for: int  # the kind of step; -1 before the first
    rows: int
    columns: int
    words: int
    entries: int
    lanes: int  # that have equations


class Entry(State):
    """Where a coefficient stands in the programme as it was written."""

    row: int
    column: int


class Equation(State):
    basic: int  # a claim that stands in no other equation
    slack: int  # of the equation that had this number as the programme was written
    in_turn: int  # the equation that is solved in this turn
    put_back: int  # while turns are rearranged
    known: float  # m3 on the right side
    magnitude: float  # of the terms of that, for its rounding
    # Once it is solved
    side: float  # the sign of the coefficients whose claims went short for it
    rank: int  # of the last of those
    depth: float
    is_summed: bool  # `known` and `magnitude` are those of its present terms


class Terms64(State):
    """Of one equation, for 64 claims."""

    positive: int
    negative: int
    settled: int  # those whose shortfall it decided


class Tableau(NamedTuple):
    """One lane's equations."""

    equations: StateTable[Equation]
    terms: StateTable[Terms64]
    coefficients: FloatArray
    first: int  # of its equations, among those of all the lanes
    rows: int
    columns: int
    words: int


@inlined
def equation_of(tableau: Tableau, r: int) -> Equation:
    return row(tableau.equations, tableau.first + r)


@inlined
def terms_of(tableau: Tableau, r: int, word: int) -> Terms64:
    return row(tableau.terms, (tableau.first + r) * tableau.words + word)


@inlined
def cell(tableau: Tableau, r: int, column: int) -> int:
    """Where a coefficient is kept."""
    return (tableau.first + r) * tableau.columns + column


@inlined
def lowest(word: int, bits: int) -> int:
    """The first claim of a set."""
    return word * WORD + int(np.int64(first_of(bits)))


@inlined
def _coefficient(tableau: Tableau, r: int, column: int) -> float:
    """The sets are asked first, since they lie closer together in memory."""
    terms = terms_of(tableau, r, column >> 6)
    stands = ((terms.positive | terms.negative) >> (column & 63)) & 1
    return float(tableau.coefficients[cell(tableau, r, column)]) if stands else 0.0


@inlined
def _subtract(tableau: Tableau, r: int, factor: float, source: int) -> None:
    """Take `factor` times one equation from another, a word at a time in vector instructions."""
    coefficients = tableau.coefficients
    for word in range(tableau.words):
        other, first = terms_of(tableau, source, word), word * WORD
        if not other.positive | other.negative:
            continue
        into, out_of = np.uint64(cell(tableau, r, first)), np.uint64(cell(tableau, source, first))
        positive = negative = 0
        for bit in range(np.uint64(min(tableau.columns - first, WORD))):
            change = factor * coefficients[out_of + bit]
            after, rounding = coefficients[into + bit] - change, CANCELLED * abs(change)
            coefficients[into + bit] = after if abs(after) > rounding else 0.0
            positive |= marked(bit, after > rounding)
            negative |= marked(bit, after < -rounding)
        own = terms_of(tableau, r, word)
        own.positive, own.negative = positive, negative
    equation_of(tableau, r).is_summed = False


@inlined
def _divide(tableau: Tableau, r: int, size: float) -> None:
    for word in range(tableau.words):
        bits = terms_of(tableau, r, word).positive | terms_of(tableau, r, word).negative
        while bits:
            tableau.coefficients[cell(tableau, r, lowest(word, bits))] /= size
            bits &= bits - 1
    equation_of(tableau, r).is_summed = False


@inlined
def pivot(tableau: Tableau, source: int, column: int) -> None:
    """Use one equation to remove a claim from all the others."""
    size = abs(tableau.coefficients[cell(tableau, source, column)])
    if not 0.5 <= size <= 2:  # the equations are kept near their own scale, which is that of m3
        _divide(tableau, source, size)
    per_pivot = 1 / tableau.coefficients[cell(tableau, source, column)]
    for r in range(tableau.rows):
        coefficient = _coefficient(tableau, r, column)
        if coefficient != 0 and r != source:
            _subtract(tableau, r, coefficient * per_pivot, source)
    equation_of(tableau, source).basic = column


@subroutine
def _write_out(
    tableau: Tableau, entries: StateTable[Entry], values: FloatArray, first: int, count: int
) -> None:
    for r in range(tableau.rows):
        for word in range(tableau.words):
            terms_of(tableau, r, word).positive = terms_of(tableau, r, word).negative = 0
        for column in range(tableau.columns):
            tableau.coefficients[cell(tableau, r, column)] = 0.0
    for e in range(count):
        entry, value = row(entries, e), values[first + e]
        terms, bit = terms_of(tableau, entry.row, entry.column >> 6), 1 << (entry.column & 63)
        tableau.coefficients[cell(tableau, entry.row, entry.column)] = value
        terms.positive |= bit if value > 0 else 0
        terms.negative |= bit if value < 0 else 0


@subroutine
def _pivot_as_before(tableau: Tableau) -> None:
    """Make basic again, in the same turns, each claim that was. It takes the equation in which it
    weighs most, of those that have no turn yet.
    """
    for turn in range(tableau.rows):
        own = equation_of(tableau, turn)
        own.put_back = equation_of(tableau, own.in_turn).basic
    for r in range(tableau.rows):
        own = equation_of(tableau, r)
        own.basic, own.in_turn = own.slack, r
    for turn in range(tableau.rows):
        own = equation_of(tableau, turn)
        best, greatest = turn, 0.0
        for later in range(turn, tableau.rows):
            weight = abs(_coefficient(tableau, equation_of(tableau, later).in_turn, own.put_back))
            if weight > greatest:
                best, greatest = later, weight
        other = equation_of(tableau, best)
        own.in_turn, other.in_turn = other.in_turn, own.in_turn
        if greatest > 0:
            pivot(tableau, own.in_turn, own.put_back)


@sized(
    kinds=lambda step: step.number + 1,
    entries=lambda shape: shape.entries,
    values=lambda kinds, shape: (kinds.max() + 1) * shape.entries,
    equations=lambda shape: shape.lanes * shape.rows,
    terms=lambda shape: shape.lanes * shape.rows * shape.words,
    coefficients=lambda shape: shape.lanes * shape.rows * shape.columns,
)
@engine_pass
def refresh(
    span: Span,
    step: Step,
    kinds: IntArray,
    shape: Shape,
    entries: StateTable[Entry],
    values: FloatArray,
    equations: StateTable[Equation],
    terms: StateTable[Terms64],
    coefficients: FloatArray,
) -> None:
    """As a step opens. With a travel time, the coefficients depend on its length: its `kind`."""
    kind = kinds[step.number]
    if (span & 255) > shape.lanes:
        raise IndexError("The programme has no equations for so many lanes.")
    most_pivots = max(MOST_PIVOTS, PIVOTS_FOR_EACH_EQUATION * shape.rows)
    for j in range(span >> 8, span & 255):
        if kind != shape.written_for or shape.pivots[j] > most_pivots:
            rows, columns, words = shape.rows, shape.columns, shape.words
            tableau = Tableau(equations, terms, coefficients, j * rows, rows, columns, words)
            _write_out(tableau, entries, values, kind * shape.entries, shape.entries)
            _pivot_as_before(tableau)
            shape.pivots[j] = 0
    shape.written_for = kind
