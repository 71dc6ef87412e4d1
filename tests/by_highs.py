"""Hold the compiled solver to HiGHS, on each programme of each step of a run.

HiGHS is given the programme as reservoir/programme writes it, before any variable is put in for
another. It uses none of the solver's code. Volumes are in Mm3.
"""

from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import optimize, sparse

import hydrostoch as hs
from hydrostoch.reservoir.engine import clock
from hydrostoch.reservoir.engine.allocation.solver import Solver
from hydrostoch.reservoir.programme.river import delivered

CLOSE = 1e-5


@dataclass
class Posed:
    """matrix @ amounts = 0, with each from `least` to `most`. A claim's rank is a whole number."""

    matrix: np.ndarray
    least: np.ndarray
    most: np.ndarray
    wish: np.ndarray
    direction: np.ndarray  # in which a shortfall moves the amount
    rank: np.ndarray  # -1 for what is not a claim
    onset: np.ndarray
    rate: np.ndarray
    answer: np.ndarray  # the compiled solver's

    @classmethod
    def of(cls, solver):
        reduced, kind = solver.programme, solver.shape.written_for
        programme = reduced.step.programme
        variables = programme.variables
        matrix = np.zeros((len(programme.constraints), len(variables)))
        for own, constraint in zip(matrix, programme.constraints.values(), strict=True):
            for variable, value in constraint.terms.items():
                own[variables.index(variable)] = (
                    value[min(kind, len(value) - 1)] if np.ndim(value) else value
                )
        rows = solver.claims.rows[solver.numbered(variables)]
        bound, amount, rate = (rows[name][:, 0] / 1e6 for name in ("bound", "amount", "rate"))
        given = np.array([variable.is_given for variable in variables])
        preferences = [reduced.unknowns.get(variable) for variable in variables]
        ranks = sorted({own.rank for own in preferences if own})
        rank = np.array([ranks.index(own.rank) if own else -1 for own in preferences])
        wants = np.array([bool(own and own.wants_all) for own in preferences])
        return cls(
            matrix=matrix,
            least=np.where(given, bound, 0.0),
            most=np.where(given | (rank >= 0), bound, np.inf),
            wish=np.where(wants, bound, 0.0),
            direction=np.where(wants, -1.0, 1.0),
            rank=np.where(bound > 0, rank, -1),
            onset=rows["onset"][:, 0],
            rate=rate,
            answer=np.where(given, bound, amount),
        )

    def within(self, shortfalls):
        """The bounds of the amounts, if no claim's shortfall may pass these."""
        ends = self.wish + self.direction * np.where(self.rank >= 0, shortfalls, np.inf)
        least = np.where(self.direction < 0, np.maximum(self.least, ends), self.least)
        return least, np.where(self.direction > 0, np.minimum(self.most, ends), self.most)


def deliveries_of(solver):
    """What it allotted to each demand for water."""
    return {
        use.name: solver[delivered(k)].amount[0] / 1e6
        for k, use in enumerate(solver.programme.step.layout.uses)
        if use.is_water
    }


def steps_of(scheme, flows, kept):
    """Simulate, and keep something of each solver after each step. The real river's is the first."""
    solvers, found, make, advance = [], [], Solver.__init__, clock.call_once

    def noting(solver, *arguments):
        make(solver, *arguments)
        solvers.append(solver)

    def one_step(call, span):
        advance(call, span)
        if len(found) < len(flows):  # later runs are for warnings
            found.append([kept(solver) for solver in solvers])

    with (
        mock.patch.object(Solver, "__init__", noting),
        mock.patch.object(clock, "call_once", one_step),
        mock.patch.object(clock, "PASSES_AT_ONCE", 1),
    ):
        hs.simulate(scheme, flows)
    return found


def programmes_of(scheme, flows):
    """The last that each solver was posed in each step."""
    return [posed for step in steps_of(scheme, flows, Posed.of) for posed in step]


def solved(posed):
    """The definition: rank by rank, make the deepest shortfall as shallow as it can be, and fix it."""
    count, allowed = len(posed.rank), np.full(len(posed.rank), np.inf)
    for rank in sorted(set(posed.rank) - {-1}, reverse=True):
        free = np.flatnonzero(posed.rank == rank)
        while len(free):
            # shortfall - rate x depth <= -rate x onset. The depth is scaled to a volume.
            rates = posed.rate[free]
            deeper = np.c_[np.eye(count)[free] * posed.direction, -rates / rates.max()]
            limits = posed.direction[free] * posed.wish[free] - rates * posed.onset[free]
            bounds = np.c_[np.c_[posed.within(allowed)].T, [-np.inf, np.inf]].T
            equations = np.c_[posed.matrix, 0 * posed.matrix[:, 0]]
            best = optimize.linprog(
                np.eye(count + 1)[-1], deeper, limits, equations, 0 * equations[:, 0], bounds
            )
            binding = best.ineqlin.marginals < -1e-6
            shortfalls = posed.direction * (best.x[:-1] - posed.wish)
            allowed[free[binding]] = np.maximum(shortfalls[free[binding]], 0) + 1e-9
            free = free[~binding]
    return best.x[:-1] if (posed.rank >= 0).any() else posed.answer


def _challenges(posed):
    """For each depth in each rank at which claims are short, a programme that tries to help those.

    The deeper claims keep what they have, and the others may be made as deep. If none can be helped,
    the answer is the lexicographic minimax.
    """
    shortfalls = np.where(posed.rank >= 0, posed.direction * (posed.answer - posed.wish), 0.0)
    with np.errstate(all="ignore"):
        depths = posed.onset + shortfalls / posed.rate
    for c in np.flatnonzero(shortfalls > CLOSE):
        as_deep = np.maximum((depths[c] - posed.onset) * posed.rate, shortfalls)
        allowed = np.where(posed.rank == posed.rank[c], as_deep, shortfalls)
        least, most = posed.within(np.where(posed.rank < posed.rank[c], np.inf, allowed))
        cost = posed.direction[c] * np.eye(len(least))[c]
        yield (
            posed.matrix,
            np.minimum(least, posed.answer),
            np.maximum(most, posed.answer),
            cost,
            posed.answer,
        )


def greatest_gain(programmes):
    """The most Mm3 by which any answer breaks a constraint, or by which HiGHS can better it."""
    worst = 0.0
    for posed in programmes:
        errors = (
            np.abs(posed.matrix @ posed.answer),
            posed.least - posed.answer,
            posed.answer - posed.most,
        )
        worst = max(worst, *(error.max() for error in errors))
    challenges = [each for posed in programmes for each in _challenges(posed)]
    if not challenges:
        return worst
    matrices, *vectors = zip(*challenges, strict=True)
    matrix, (least, most, cost, answer) = (
        sparse.block_diag([sparse.csr_array(each) for each in matrices]),
        map(np.concatenate, vectors),
    )
    # It looks for a move from the answer, so that rounding in that cannot make it infeasible.
    best = optimize.milp(cost, constraints=(matrix, 0, 0), bounds=(least - answer, most - answer))
    return max(worst, (-cost * best.x).max())
