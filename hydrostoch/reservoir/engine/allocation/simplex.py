"""Solve a step's programme (programme/claims.py) by a dual simplex method, lane by lane.

One equation alone is easy. It lacks some volume, so the claims that can make that up go short: those
of the lowest rank first, and within a rank all to one depth. The others in it get all that they want.
The rank and depth at which it is met are its *level*. No solution can be shallower than that.

The equations are solved in turn, and each takes as fixed what the earlier ones settled. That is the
answer if none goes deeper than an earlier one that settled some of its claims. If one does, that
earlier one was not the bottleneck, and it is put back. Where the two pull a claim opposite ways, a
pivot joins them into one equation without it.

Say that a full dam keeps its water at no depth, and settles its outflow at zero. The town below then
lacks all its 5 Mm3, which is deeper. The pivot adds the two equations, so the outflow drops out and
the dam's storage goes short by 5.

Each such move gives a deeper level than the one that it undoes, so the method ends. The tests hold it
to HiGHS.
"""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.errors import SolverError
from hydrostoch.reservoir.engine.allocation.tableau import (
    Equation,
    Shape,
    Tableau,
    Terms64,
    cell,
    equation_of,
    lowest,
    pivot,
    terms_of,
)
from hydrostoch.reservoir.engine.runtime.lanes import Counts, Lanes, Span, among, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Pass, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.engine.volumes import Volume

ROUNDING = 2e-14  # of the terms of an equation: a smaller volume that it lacks is no shortfall
NO_SHORTFALL, IMPOSSIBLE = -1, 1 << 30  # in the place of a rank
PATIENCE = 20  # moves for each equation, after which rounding is taken to be ten times as great
MOST_PATIENCE = 8


class Claim(State):
    """Volumes are m3 in the step."""

    size: Lanes  # as the step poses it
    bound: Lanes  # that, after any revision
    onset: Lanes
    rate: Lanes
    amount: Lanes  # that it gets
    # So that one lane's claims do not all compete for the same few lines of the processor's cache
    padding: Annotated[FloatArray, ("f8", (8,))]


class ClaimColumn(State):
    """A claim, while one lane is solved."""

    rank: int
    slack_of: int  # the equation, as it was written; or -1
    direction: (
        float  # -1 if it wants all its size, so that a shortfall lessens its amount; or else 1
    )
    shortfall: float


class Claims64(State):
    """Sets of 64 claims."""

    sized: Counts  # in each lane, those whose size is above zero
    slacks: int
    unsettled: int
    short: int


class Giver(State):
    """A claim that can go short for the equation that is being solved."""

    column: int
    weight: float  # its coefficient, without the sign
    bound: float
    onset: float
    rate: float
    shortfall: float
    is_held: bool  # at one of its limits


class Progress(State):
    """Sets of lanes."""

    rounding: Lanes  # m3 that are lost beside the lane's greatest volumes
    in_round: int  # whose power is not yet right
    unsolved: int
    revised: int  # since they were last solved


class Work(NamedTuple):
    claims: StateTable[Claim]
    known: StateTable[Volume]  # by equation, as the programme was written
    columns: StateTable[ClaimColumn]
    sets: StateTable[Claims64]
    givers: StateTable[Giver]
    lane: int


class Level(NamedTuple):
    rank: int
    depth: float
    givers: int  # how many there are


@inlined
def _sum_known(tableau: Tableau, work: Work, r: int) -> None:
    """A slack's coefficient tells how much of its first equation this one now holds."""
    volume = magnitude = 0.0
    for word in range(tableau.words):
        terms = terms_of(tableau, r, word)
        bits = (terms.positive | terms.negative) & row(work.sets, word).slacks
        while bits:
            column, bits = lowest(word, bits), bits & (bits - 1)
            first = row(work.known, row(work.columns, column).slack_of).m3[work.lane]
            term = tableau.coefficients[cell(tableau, r, column)] * first
            volume, magnitude = volume + term, magnitude + abs(term)
    own = equation_of(tableau, r)
    own.known, own.magnitude, own.is_summed = volume, magnitude, True


@inlined
def _lacking(tableau: Tableau, work: Work, r: int) -> tuple[float, float]:
    """What the unsettled claims of an equation must make up, and the magnitude of its terms."""
    if not equation_of(tableau, r).is_summed:
        _sum_known(tableau, work, r)
    volume, magnitude = equation_of(tableau, r).known, equation_of(tableau, r).magnitude
    for word in range(tableau.words):
        terms = terms_of(tableau, r, word)
        bits = (terms.positive | terms.negative) & row(work.sets, word).short
        while bits:
            column, bits = lowest(word, bits), bits & (bits - 1)
            coefficient = tableau.coefficients[cell(tableau, r, column)]
            term = coefficient * row(work.columns, column).shortfall
            volume, magnitude = volume - term, magnitude + abs(term)
    return volume, magnitude


@inlined
def _share(givers: StateTable[Giver], first: int, stop: int, need: float) -> float:
    """Find the depth at which the givers of one rank make up the `need`, and set their shortfalls.

    It is tried as if none had a limit. Those that then pass their limits are held there, on the side
    that passes them by more (Bitran and Hax, Management Science 27, 1981).
    """
    slope = lift = 0.0
    for g in range(first, stop):
        giver = row(givers, g)
        slope += giver.weight * giver.rate
        lift += giver.weight * giver.rate * giver.onset
        giver.is_held = False
    while True:
        depth, last = (need + lift) / slope, first
        under = over = given = 0.0
        for g in range(first, stop):
            giver = row(givers, g)
            if not giver.is_held:
                giver.shortfall, last = (depth - giver.onset) * giver.rate, g
                under += giver.weight * max(-giver.shortfall, 0.0)
                over += giver.weight * max(giver.shortfall - giver.bound, 0.0)
                given += giver.weight * giver.shortfall
        if under == 0 and over == 0:
            giver = row(givers, last)  # it takes any rounding, so that they add up
            giver.shortfall = clip(
                giver.shortfall + (need - given) / giver.weight, 0.0, giver.bound
            )
            return depth
        slope = lift = 0.0
        for g in range(first, stop):
            giver = row(givers, g)
            if giver.is_held:
                continue
            if giver.shortfall < 0 if under > over else giver.shortfall > giver.bound:
                giver.is_held, giver.shortfall = True, 0.0 if under > over else giver.bound
                need -= giver.weight * giver.shortfall
            else:
                slope += giver.weight * giver.rate
                lift += giver.weight * giver.rate * giver.onset
        if slope == 0:
            return depth


@inlined
def _level(tableau: Tableau, work: Work, r: int, lacking: float, tolerance: float) -> Level:
    """List the claims that go short for an equation, from the lowest rank up."""
    need, j = abs(lacking), work.lane
    if need <= tolerance:
        return Level(NO_SHORTFALL, 0.0, 0)
    rank, first, count = NO_SHORTFALL, 0, 0
    room = 0.0  # what the givers of this rank, from the `first`, can make up
    for word in range(tableau.words):
        terms = terms_of(tableau, r, word)
        bits = (terms.positive if lacking > 0 else terms.negative) & row(work.sets, word).unsettled
        while bits:
            column, bits = lowest(word, bits), bits & (bits - 1)
            if row(work.columns, column).rank != rank:
                if room >= need - tolerance:
                    break
                rank, first, need, room = row(work.columns, column).rank, count, need - room, 0.0
            giver, claim = row(work.givers, count), row(work.claims, column)
            giver.column, giver.weight = column, abs(tableau.coefficients[cell(tableau, r, column)])
            giver.shortfall = giver.bound = claim.bound[j]
            giver.onset, giver.rate = claim.onset[j], claim.rate[j]
            room, count = room + giver.weight * giver.bound, count + 1
    if room < need - tolerance:
        return Level(IMPOSSIBLE, 0.0, count)
    if count - first > 1:
        return Level(rank, _share(work.givers, first, count, min(need, room)), count)
    giver = row(work.givers, first)
    giver.shortfall = min(need / giver.weight, giver.bound)
    return Level(rank, giver.onset + giver.shortfall / giver.rate, count)


@inlined
def _made_up_at(work: Work, level: Level, earlier: Equation) -> float:
    """What the givers could make up, if they went no deeper than an earlier equation."""
    volume = 0.0
    for g in range(level.givers):
        giver = row(work.givers, g)
        rank = row(work.columns, giver.column).rank
        if rank < earlier.rank:
            volume += giver.weight * giver.bound
        elif rank == earlier.rank:
            volume += giver.weight * clip(
                (earlier.depth - giver.onset) * giver.rate, 0.0, giver.bound
            )
    return volume


@inlined
def _is_deeper(level: Level, earlier: Equation) -> bool:
    return level.rank > earlier.rank or (level.rank == earlier.rank and level.depth > earlier.depth)


@inlined
def _settled_by(tableau: Tableau, r: int, earlier: int) -> bool:
    """Whether an earlier equation settled some claim of this one."""
    shared = 0
    for word in range(tableau.words):
        terms = terms_of(tableau, r, word)
        shared |= (terms.positive | terms.negative) & terms_of(tableau, earlier, word).settled
    return shared != 0


@inlined
def _settle(tableau: Tableau, work: Work, r: int, givers: int) -> None:
    for word in range(tableau.words):
        terms, sets = terms_of(tableau, r, word), row(work.sets, word)
        terms.settled = (terms.positive | terms.negative) & sets.unsettled
        sets.unsettled &= ~terms.settled
    for g in range(givers):
        giver = row(work.givers, g)
        row(work.columns, giver.column).shortfall = giver.shortfall
        row(work.sets, giver.column >> 6).short |= int(giver.shortfall > 0) << (giver.column & 63)


@inlined
def _joining_claim(tableau: Tableau, work: Work, r: int, side: float, earlier: int) -> int:
    """The ratio test. Of the claims that two equations pull opposite ways, find the one that drops
    out last as more of the earlier is added. Returns -1 if there is none.
    """
    other, chosen, greatest = equation_of(tableau, earlier), -1, 0.0
    for word in range(tableau.words):
        own, terms = terms_of(tableau, r, word), terms_of(tableau, earlier, word)
        if side == other.side:
            bits = (own.positive & terms.negative) | (own.negative & terms.positive)
        else:
            bits = (own.positive & terms.positive) | (own.negative & terms.negative)
        bits &= terms.settled
        while bits:
            column, bits = lowest(word, bits), bits & (bits - 1)
            coefficient = tableau.coefficients[cell(tableau, r, column)]
            ratio = abs(coefficient / tableau.coefficients[cell(tableau, earlier, column)])
            # A claim of a higher rank cannot go short at the earlier level, so it may be ignored.
            if ratio > greatest and row(work.columns, column).rank <= other.rank:
                chosen, greatest = column, ratio
    return chosen


@inlined
def _put_back(tableau: Tableau, work: Work, undone: int, turn: int) -> int:
    """Unsettle the equation of one turn, and each later one that rested on it. They then follow that
    of the present `turn`, whose new place is returned.
    """
    present, kept, count = equation_of(tableau, turn).in_turn, undone, 0
    for later in range(undone, turn):
        r, loose = equation_of(tableau, later).in_turn, 0
        for word in range(tableau.words):
            terms = terms_of(tableau, r, word)
            loose |= (terms.positive | terms.negative) & row(work.sets, word).unsettled
        if later > undone and not loose:
            equation_of(tableau, kept).in_turn, kept = r, kept + 1
            continue
        equation_of(tableau, count).put_back, count = r, count + 1
        for word in range(tableau.words):
            row(work.sets, word).unsettled |= terms_of(tableau, r, word).settled
            row(work.sets, word).short &= ~terms_of(tableau, r, word).settled
    equation_of(tableau, kept).in_turn = present
    for back in range(count):
        equation_of(tableau, kept + 1 + back).in_turn = equation_of(tableau, back).put_back
    return kept


@inlined
def _solve_lane(tableau: Tableau, work: Work, rounding: float) -> int:
    """Returns the number of pivots. The equations before the `turn` are in order of level."""
    turn = pivots = moves = 0
    leeway = 1.0
    while turn < tableau.rows:
        r = equation_of(tableau, turn).in_turn
        lacking, magnitude = _lacking(tableau, work, r)
        tolerance, side = leeway * (ROUNDING * magnitude + rounding), 1.0 if lacking > 0 else -1.0
        level, place, in_the_way = _level(tableau, work, r, lacking, tolerance), turn, -1
        while place > 0:
            earlier = equation_of(tableau, place - 1).in_turn
            other = equation_of(tableau, earlier)
            if not _is_deeper(level, other):
                break
            if _settled_by(tableau, r, earlier):
                if (
                    level.rank > other.rank
                    or abs(lacking) - _made_up_at(work, level, other) > tolerance
                ):
                    in_the_way = earlier
                else:  # it is deeper only by rounding
                    level = Level(other.rank, other.depth, level.givers)
                break
            place -= 1

        if in_the_way >= 0:
            column = _joining_claim(tableau, work, r, side, in_the_way)
            turn, moves = _put_back(tableau, work, place - 1, turn), moves + 1
            if column >= 0:
                pivot(tableau, in_the_way, column)
                pivots += 1
            if moves > PATIENCE * tableau.rows:
                leeway, moves = 10 * leeway, 0
            if leeway > 10.0**MOST_PATIENCE:
                raise SolverError("The solver gave up on the programme of a step.")
            continue
        if level.rank == IMPOSSIBLE:
            raise SolverError("The solver found no answer to the programme of a step.")

        own = equation_of(tableau, r)
        own.side, own.rank, own.depth = side, level.rank, level.depth
        _settle(tableau, work, r, level.givers)
        for later in range(turn, place, -1):
            equation_of(tableau, later).in_turn = equation_of(tableau, later - 1).in_turn
        equation_of(tableau, place).in_turn, turn = r, turn + 1
    return pivots


@inlined
def _give_amounts(work: Work, words: int) -> None:
    """Each amount begins at what its claim wants, and is moved from there by its shortfall."""
    for word in range(words):
        bits = row(work.sets, word).short
        while bits:
            column, bits = lowest(word, bits), bits & (bits - 1)
            own = row(work.columns, column)
            row(work.claims, column).amount[work.lane] += own.direction * own.shortfall


@cache
def solving_pass(known_words: int) -> Pass[...]:
    """The pass that solves the unsolved lanes.

    It is much quicker if it is compiled for the number of words in a set. With 0 it serves any.
    """

    def solve(
        span: Span,
        shape: Shape,
        progress: Progress,
        claims: StateTable[Claim],
        known: StateTable[Volume],
        columns: StateTable[ClaimColumn],
        sets: StateTable[Claims64],
        givers: StateTable[Giver],
        equations: StateTable[Equation],
        terms: StateTable[Terms64],
        coefficients: FloatArray,
    ) -> None:
        rows, words = shape.rows, known_words if known_words else shape.words
        for lane in each(span):
            if not among(lane, progress.unsolved):
                continue
            j = int(np.int64(lane))
            tableau = Tableau(equations, terms, coefficients, j * rows, rows, shape.columns, words)
            work = Work(claims, known, columns, sets, givers, j)
            for word in range(words):
                row(sets, word).unsettled, row(sets, word).short = row(sets, word).sized[j], 0
            for r in range(rows):
                equation_of(tableau, r).is_summed = False
            shape.pivots[j] += _solve_lane(tableau, work, progress.rounding[j])
            _give_amounts(work, words)

    return sized(
        claims=lambda shape: shape.columns,
        known=lambda shape: shape.rows,
        columns=lambda shape: shape.columns,
        sets=lambda shape: max(shape.words, known_words),
        givers=lambda shape: shape.columns,
        equations=lambda shape: shape.lanes * shape.rows,
        terms=lambda shape: shape.lanes * shape.rows * max(shape.words, known_words),
        coefficients=lambda shape: shape.lanes * shape.rows * shape.columns,
    )(engine_pass(solve))
