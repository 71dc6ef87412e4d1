"""A step's programme, bound to the memory in which its lanes are solved."""

from collections.abc import Iterable, Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.engine.allocation.simplex import (
    Claim,
    ClaimColumn,
    Claims64,
    Giver,
    Progress,
    solving_pass,
)
from hydrostoch.reservoir.engine.allocation.tableau import (
    WORD,
    Entry,
    Equation,
    Shape,
    Terms64,
    refresh,
)
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, all_of, among, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, repeat, sized
from hydrostoch.reservoir.engine.runtime.states import StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.reservoir.programme.algebra import Variable
from hydrostoch.reservoir.programme.reduction import Reduced

FEW_TO_SOLVE = 10  # lanes, that are quicker done one by one than with all the rest
FEW_WORDS = 4  # for each number up to this, the solver is compiled by itself
PRECISION = 4e-16  # of a sum of volumes
Weighted = Sequence[tuple[int, int, FloatArray | float]]  # row, column and value by kind of step


@sized(claims=lambda count: count)
@engine_pass
def _take_sizes(span: Span, progress: Progress, claims: StateTable[Claim], count: int) -> None:
    progress.unsolved = progress.unsolved & ~all_of(span) | progress.in_round & all_of(span)
    for c in range(count):
        claim = row(claims, c)
        for j in each(span):
            claim.bound[j] = claim.size[j]


@sized(
    entries=lambda count: count,
    values=lambda count: count,
    claims=lambda entries: entries.rows["column"].max(initial=-1) + 1,
    known=lambda shape: shape.rows,
)
@engine_pass
def _find_known(
    span: Span,
    shape: Shape,
    progress: Progress,
    entries: StateTable[Entry],
    count: int,
    values: FloatArray,
    claims: StateTable[Claim],
    known: StateTable[Volume],
) -> None:
    """What each equation would lack if every claim had what it wants."""
    for r in range(shape.rows):
        for j in each(span):
            row(known, r).m3[j] = 0.0
    for j in each(span):
        progress.rounding[j] = 0.0
    for e in range(count):
        value = values[shape.written_for * count + e]
        volume, claim = row(known, row(entries, e).row), row(claims, row(entries, e).column)
        for j in each(span):
            volume.m3[j] -= value * claim.bound[j]
            progress.rounding[j] += PRECISION * claim.size[j]


@sized(
    claims=lambda shape: shape.columns,
    columns=lambda shape: shape.columns,
    sets=lambda shape: shape.words,
)
@engine_pass
def _grant_wishes(
    span: Span,
    shape: Shape,
    progress: Progress,
    claims: StateTable[Claim],
    columns: StateTable[ClaimColumn],
    sets: StateTable[Claims64],
) -> None:
    progress.revised &= ~all_of(span)
    unsolved = progress.unsolved
    for word in range(shape.words):
        for j in each(span):
            row(sets, word).sized[j] = 0
    for c in range(shape.columns):
        claim, own, bit = row(claims, c), row(sets, c >> 6), 1 << (c & 63)
        wants_all = row(columns, c).direction < 0
        for j in each(span):
            bound, amount = claim.bound[j], claim.amount[j]
            own.sized[j] |= bit if bound > 0 else 0
            wish = bound if wants_all else 0.0
            claim.amount[j] = wish if among(j, unsolved) else amount


@sized(
    entries=lambda count: count,
    values=lambda count: count,
    claims=lambda entries: entries.rows["row"].max(initial=-1) + 1,
)
@engine_pass
def _add_up(
    span: Span,
    entries: StateTable[Entry],
    count: int,
    values: FloatArray,
    claims: StateTable[Claim],
) -> None:
    """Find the variables that are sums of others. The entries of each stand together."""
    for e in range(count):
        entry, value = row(entries, e), values[e]
        whole, part = row(claims, entry.row), row(claims, entry.column)
        is_first = e == 0 or row(entries, e - 1).row != entry.row
        for j in each(span):
            so_far = whole.amount[j]
            whole.amount[j] = (0.0 if is_first else so_far) + value * part.amount[j]


@engine_pass
def _revised_lanes(span: Span, progress: Progress) -> LaneSet:
    revised = progress.revised & all_of(span)
    progress.unsolved = progress.unsolved & ~all_of(span) | revised
    return revised


def _tabled(weighted: Weighted, kinds: int) -> tuple[StateTable[Entry], FloatArray]:
    entries, values = StateTable(Entry, len(weighted)), np.zeros((kinds, len(weighted)))
    entries.rows["row"] = [r for r, _, _ in weighted]
    entries.rows["column"] = [column for _, column, _ in weighted]
    for e, (_, _, value) in enumerate(weighted):
        values[:, e] = value
    return entries, values


class Solver:
    """`solver[variable]` is a claim, whose size the step's passes set, and whose amount they read.

    A size is at first zero for a claim that wants all of it and for a slack, and otherwise unlimited.
    """

    def __init__(self, programme: Reduced, kinds: IntArray, lanes: int, work: Workspace) -> None:
        """`kinds` gives the kind of each step, and `lanes` the most that are run together."""
        self.programme, self.kinds, self.work = programme, kinds, work
        variables = [*programme.unknowns, *programme.given, *programme.sums]
        self.numbers = {variable: c for c, variable in enumerate(variables)}
        self.claims, self.progress = work.table(Claim, len(variables)), work.new(Progress)
        self.absent: dict[Variable, Claim] = {}
        rows, columns = len(programme.equations), len(programme.unknowns)
        words = -(-columns // WORD)
        self.shape = work.new(
            Shape, rows=rows, columns=columns, words=words, lanes=lanes, written_for=-1
        )
        self.columns, self.sets = self._columns(), StateTable(Claims64, words)
        slacks = self.numbered(programme.slacks)
        np.bitwise_or.at(self.sets.rows["slacks"], slacks // WORD, 1 << (slacks % WORD))
        avoided = np.flatnonzero(self.columns.rows["direction"] > 0)
        self.claims.rows["size"][np.setdiff1d(avoided, slacks)] = np.inf
        self.claims.rows["rate"] = 1.0
        equations = work.table(Equation, lanes * rows)
        equations.rows["basic"] = equations.rows["slack"] = np.tile(slacks, lanes)
        equations.rows["in_turn"] = np.tile(np.arange(rows), lanes)
        terms, coefficients = (
            StateTable(Terms64, lanes * rows * words),
            np.zeros(lanes * rows * columns),
        )
        self.tableaux = equations, terms, coefficients

    def __contains__(self, variable: Variable) -> bool:
        return variable in self.numbers

    def __getitem__(self, variable: Variable) -> Claim:
        """For a variable that the programme lacks, a dummy: it gets nothing, whatever its size."""
        if variable in self.numbers:
            return self.claims[self.numbers[variable]]
        family = Variable(variable.name, ())
        if family not in self.absent:
            self.absent[family] = self.work.new(Claim)
        return self.absent[family]

    def numbered(self, variables: Iterable[Variable]) -> IntArray:
        return np.array([self.numbers[variable] for variable in variables], np.int64)

    def _columns(self) -> StateTable[ClaimColumn]:
        preferences = self.programme.unknowns.values()
        ranks = {rank: place for place, rank in enumerate(sorted({p.rank for p in preferences}))}
        columns = StateTable(ClaimColumn, len(preferences))
        columns.rows["rank"] = [ranks[each.rank] for each in preferences]
        columns.rows["direction"] = [-1.0 if each.wants_all else 1.0 for each in preferences]
        columns.rows["slack_of"] = -1
        columns.rows["slack_of"][self.numbered(self.programme.slacks)] = np.arange(self.shape.rows)
        return columns

    def _matrix(self) -> Weighted:
        return [
            (r, self.numbers[variable], value)
            for r, equation in enumerate(self.programme.equations.values())
            for variable, value in equation.terms.items()
        ]

    def opening(self, step: Step) -> Call:
        """Once in each step, for all the lanes."""
        directions = self.columns.rows["direction"]
        unknown = [(r, c, v * directions[c]) for r, c, v in self._matrix() if c < len(directions)]
        entries, values = _tabled(unknown, self.kinds.max() + 1)
        self.shape.entries = len(entries)
        return refresh(step, self.kinds, self.shape, entries, values, *self.tableaux)

    def solving(self, revising: Passes, most: int) -> Passes:
        """Solve the lanes of the round; and again, up to `most` times, those that are revised."""
        shape, progress, claims, columns = self.shape, self.progress, self.claims, self.columns
        directions, known = columns.rows["direction"], self.work.table(Volume, shape.rows)
        fixed = [(r, c, v) for r, c, v in self._matrix() if c >= len(columns) or directions[c] < 0]
        entries, values = _tabled(fixed, self.kinds.max() + 1)
        parts = [
            (self.numbers[whole], self.numbers[part], value)
            for whole, parts in self.programme.sums.items()
            for part, value in parts.terms.items()
        ]
        sums, weights = _tabled(parts, 1)
        givers = StateTable(Giver, shape.columns)
        solve = solving_pass(shape.words if shape.words <= FEW_WORDS else 0)
        attempt = [
            _find_known(shape, progress, entries, len(entries), values, claims, known),
            _grant_wishes(shape, progress, claims, columns, self.sets),
            solve(shape, progress, claims, known, columns, self.sets, givers, *self.tableaux),
            _add_up(sums, len(sums), weights, claims),
            *revising,
            _revised_lanes(progress),
        ]
        posed = shape.columns + len(self.programme.given)
        return [_take_sizes(progress, claims, posed), repeat(most, FEW_TO_SOLVE, attempt)]
