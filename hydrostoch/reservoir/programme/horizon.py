"""The river's constraints stacked over many months, for plans and for perfect foresight.

Each variable of river.py now has a value in every month, and each constraint holds in every month. A
coefficient is a number, an array with one for each month, or `Lags`, which reaches back to earlier
months. So a pool that holds at least what it held a month ago is written

    programme.require(("never falls", i), storage(i) - storage(i) * MONTH_BEFORE, least=0.0)

Everything is in m3 and W. HiGHS is given each variable in a unit near its own size.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import SolverError
from hydrostoch.parallel import interruptible
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.programme.algebra import (
    NOTHING,
    Coefficient,
    ConstraintName,
    Linear,
    Variable,
)
from hydrostoch.reservoir.programme.river import Physics, Place, river_programme

INFEASIBLE = 2  # SciPy's status

ONE = Variable("one", ())  # in every month, so that `ONE * values` is a constant term
ByMonth = FloatArray | float


@dataclass(frozen=True, eq=False)
class Lags:
    """A matrix from month to month: `shares[2][t]` multiplies the value two months before month t.

    What would lie before the first month counts as nothing.
    """

    shares: Mapping[int, ByMonth]

    __array_ufunc__ = None  # so that an array times this is not taken element by element

    @classmethod
    def of(cls, coefficient: Coefficient) -> "Lags":
        return coefficient if isinstance(coefficient, Lags) else cls({0: coefficient})

    def __add__(self, other: Coefficient) -> "Lags":
        shares = dict(self.shares)
        for lag, share in Lags.of(other).shares.items():
            shares[lag] = shares.get(lag, 0.0) + share
        return Lags(shares)

    __radd__ = __add__

    def __mul__(self, other: Coefficient) -> "Lags":
        """The matrix product."""
        product = Lags({})
        for lag, share in self.shares.items():
            for further, own in Lags.of(other).shares.items():
                product += Lags({lag + further: share * _later(own, lag)})
        return product

    def __rmul__(self, other: Coefficient) -> "Lags":
        return Lags.of(other) * self

    def applied_to(self, values: FloatArray) -> FloatArray:
        parts = (share * _later(values, lag) for lag, share in self.shares.items())
        return np.asarray(sum(parts, np.zeros(len(values))))


def _later(values: ByMonth, lag: int) -> ByMonth:
    if not isinstance(values, np.ndarray) or not lag:
        return values
    return np.concatenate([np.zeros(lag), values])[: len(values)]


MONTH_BEFORE = Lags({1: 1.0})


def travel(delay: float, starts: FloatArray, seconds: FloatArray) -> Lags:
    """The shares of an even flow in each month that arrive in it, and later. Times are in s."""
    shares, ends = {}, starts + seconds
    for lag in range(min(int(np.ceil(delay / seconds.min())) + 1, len(starts))):
        left = slice(len(starts) - lag)
        first = np.maximum(starts[lag:], starts[left] + delay)
        last = np.minimum(ends[lag:], ends[left] + delay)
        shares[lag] = np.r_[np.zeros(lag), np.maximum(last - first, 0) / seconds[left]]
    return Lags(shares)


def value_of(amount: Linear, values: Mapping[Variable, FloatArray]) -> FloatArray:
    """In each month."""
    parts = [Lags.of(own).applied_to(values[variable]) for variable, own in amount.terms.items()]
    return np.asarray(np.sum(parts, axis=0))


class Bounds(NamedTuple):
    least: ByMonth = 0.0
    most: ByMonth = np.inf


class Answer(NamedTuple):
    values: Mapping[Variable, FloatArray]  # by month
    cost: float


class HorizonProgramme:
    """Minimise `cost`, summed over the months, within the constraints and the bounds.

    `volume` is the m3 of a usual month's flow, and the unit of every variable that is given no other.
    """

    def __init__(
        self,
        places: Sequence[Place],
        uses: Sequence[Use],
        physics: Physics,
        months: int,
        volume: float,
    ) -> None:
        self.months, self.volume = months, volume
        self.constraints: dict[ConstraintName, tuple[Linear, Bounds]] = {
            name: (equation, Bounds(0.0, 0.0))
            for name, equation in river_programme(places, uses, physics).constraints.items()
        }
        self.bounds = {ONE: Bounds(1.0, 1.0)}
        self.units = {ONE: 1.0}
        self.steady: set[Variable] = set()  # those that have one value for all the months
        self.cost: Linear = NOTHING

    def require(
        self, name: ConstraintName, amount: Linear, least: ByMonth = -np.inf, most: ByMonth = np.inf
    ) -> None:
        self.constraints[name] = amount, Bounds(least, most)

    def amend(self, name: ConstraintName, term: Linear) -> None:
        """Add a term to the left side of a constraint."""
        amount, bounds = self.constraints[name]
        self.constraints[name] = amount + term, bounds

    def bound(self, variable: Variable, least: ByMonth = 0.0, most: ByMonth = np.inf) -> Variable:
        """In the place of any bounds that it had."""
        self.bounds[variable] = Bounds(least, most)
        return variable

    def solved(self) -> Answer | None:
        """By HiGHS; None if the constraints cannot all be kept."""
        columns = self._columns()
        count = 1 + max(int(own[-1]) for own in columns.values())
        unit, least, most = np.empty((3, count))
        for variable, own in columns.items():
            if variable.is_given and variable not in self.bounds:
                raise KeyError(f"{variable} is given, and has no value. Set it with `bound`.")
            unit[own] = self.units.get(variable, self.volume)
            least[own], most[own] = self.bounds.get(variable, Bounds())
        amounts = [amount for amount, _ in self.constraints.values()]
        rows = self._matrix(amounts, columns, count)
        cost = self._matrix([self.cost], columns, count).sum(axis=0)
        lower, upper = np.empty((2, len(amounts), self.months))
        for n, (_, bounds) in enumerate(self.constraints.values()):
            lower[n], upper[n] = bounds

        # The solver chooses how far each variable stands above its least, if it may move at all.
        values, free = np.where(np.isfinite(least), least, 0.0), np.flatnonzero(least != most)
        given, rows = rows @ values, rows[:, free] @ sparse.diags_array(unit[free])
        row_unit = abs(rows).max(axis=1).toarray().ravel()
        row_unit[row_unit == 0] = self.volume
        moves = _least_cost(
            (cost * unit)[free],
            sparse.diags_array(1 / row_unit) @ rows,
            (np.reshape([lower, upper], (2, -1)) - given) / row_unit,
            ((np.array([least, most]) - values) / unit)[:, free],
        )
        if moves is None:
            return None
        values[free] += moves * unit[free]
        values = np.clip(values, least, most)
        return Answer({each: values[own] for each, own in columns.items()}, float(cost @ values))

    def _columns(self) -> dict[Variable, IntArray]:
        """Each variable's column of the matrix, in each month."""
        amounts = [self.cost, *(amount for amount, _ in self.constraints.values())]
        columns, first = {}, 0
        for variable in dict.fromkeys(each for amount in amounts for each in amount.terms):
            is_steady = variable in self.steady
            columns[variable] = np.full(self.months, first) + (0 if is_steady else self._every)
            first += 1 if is_steady else self.months
        return columns

    @property
    def _every(self) -> IntArray:
        return np.arange(self.months)

    def _matrix(
        self, amounts: Sequence[Linear], columns: Mapping[Variable, IntArray], count: int
    ) -> sparse.csc_array:
        """With a row for each (amount, month)."""

        def diagonals() -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
            yield self._every[:0], self._every[:0], np.empty(0)
            for n, amount in enumerate(amounts):
                for variable, coefficient in amount.terms.items():
                    for lag, shares in Lags.of(coefficient).shares.items():
                        months = self._every[lag:]
                        own = (np.zeros(self.months) + shares)[lag:]
                        yield n * self.months + months, columns[variable][months - lag], own

        row, column, values = map(np.concatenate, zip(*diagonals(), strict=True))
        return sparse.csc_array((values, (row, column)), shape=(len(amounts) * self.months, count))


def _least_cost(
    cost: FloatArray, rows: sparse.sparray, sides: FloatArray, bounds: FloatArray
) -> FloatArray | None:
    """The x of least cost @ x, with rows @ x between its two `sides`, and x between its `bounds`."""
    answer = interruptible(
        lambda: optimize.milp(cost, constraints=(rows, *sides), bounds=tuple(bounds))
    )
    if answer.success:
        return np.asarray(answer.x)
    if answer.status == INFEASIBLE:
        return None
    raise SolverError(
        f"The solver of linear programmes gave up ({str(answer.message).strip()}). There may still "
        "be an answer. Look for a size or a unit that is far out of scale, or try fewer months."
    )
