"""Level, area, tailwater and efficiency curves. The kernel sees each as a table of straight lines."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Numbers
from hydrostoch.units import Kind, parse_unit

MAX_ROWS = 4000
_POLYNOMIAL_ROWS = 1025  # chords this short depart from the curve by about a millionth of its span


class Column(Description):
    """One variable of a curve, in `unit`.

    Give its `values`; or, for a fitted curve, the valid `range` of the argument and a `polynomial`
    (constant term first) for what depends on it.
    """

    unit: str
    values: Numbers | None = None
    range: Numbers | None = None
    polynomial: Numbers | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(bool(form) for form in (self.values, self.range, self.polynomial)) != 1:
            raise InputError("give one of values, range and polynomial.")
        if self.range and not (len(self.range) == 2 and self.range[0] < self.range[1]):
            raise KeyProblem("range", "give the lowest and the highest valid value.")
        return self


def _size(key: str, column: Column, kind: Kind) -> float:
    try:
        return parse_unit(column.unit, kind).size
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


def _argument(key: str, column: Column) -> FloatArray:
    """The rising values of a curve's argument, in its own unit."""
    if column.polynomial:
        raise KeyProblem(key, "the other variables depend on this one: give values or a range.")
    if column.range:
        x = np.linspace(column.range[0], column.range[1], _POLYNOMIAL_ROWS)
    else:
        x = np.array(column.values)
    if not 2 <= len(x) <= MAX_ROWS:
        raise KeyProblem(key, f"a curve needs 2 to {MAX_ROWS} rows, not {len(x)}.")
    if x[0] < 0:
        raise KeyProblem(key, f"{x[0]:g} is negative, which it cannot be.")
    for row in np.flatnonzero(np.diff(x) <= 0):
        raise KeyProblem(
            key, f"must rise, but goes from {x[row]:g} to {x[row + 1]:g} in row {row + 2}. Mend it."
        )
    return x


def _rising(key: str, column: Column, x: FloatArray) -> FloatArray:
    """The values that depend on `x`, which may not fall."""
    if column.range:
        raise KeyProblem(key, "give values or a polynomial; the range belongs to its argument.")
    y = np.array(column.values or np.polynomial.polynomial.polyval(x, column.polynomial or ()))
    if len(y) != len(x):
        raise KeyProblem(key, f"has {len(y)} values for {len(x)} rows. Give one for each row.")
    for row in np.flatnonzero(np.diff(y) < 0):
        if column.polynomial:
            raise KeyProblem(key, f"the polynomial falls beyond {x[row]:.5g}. Narrow its range.")
        raise KeyProblem(
            key, f"the curve falls from {y[row]:g} to {y[row + 1]:g} in row {row + 2}. Mend it."
        )
    return y


class StorageCurve(Description):
    """Level and surface area against storage. Give either, or both."""

    storage: Column
    level: Column | None = None
    area: Column | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.level is None and self.area is None:
            raise InputError("a curve needs a level or an area beside its storage.")
        if self.table()[2][0] < 0:
            raise KeyProblem("area", "this cannot be negative.")
        return self

    def table(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Storage (m3), level (m) and area (m2); zero for a variable that is not given."""
        x = _argument("storage", self.storage)
        level, area = np.zeros((2, len(x)))
        if self.level:
            level = _rising("level", self.level, x) * _size("level", self.level, "length")
        if self.area:
            area = _rising("area", self.area, x) * _size("area", self.area, "area")
        return x * _size("storage", self.storage, "volume"), level, area


class TailwaterCurve(Description):
    """Tailwater level against the whole flow in the river. Beyond its ends it stays level."""

    discharge: Column
    level: Column

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self.table()
        return self

    def table(self) -> tuple[FloatArray, FloatArray]:
        """Discharge (m3/s) and level (m)."""
        x = _argument("discharge", self.discharge)
        level = _rising("level", self.level, x) * _size("level", self.level, "length")
        return x * _size("discharge", self.discharge, "rate"), level


def checked_efficiency(value: Any) -> float:
    if share("efficiency", value) == 0:
        raise InputError("efficiency must be above 0.")
    return float(value)


class EfficiencyCurve(Description):
    """Overall efficiency (0 to 1) against net head. Beyond its ends it stays level."""

    head: Column
    efficiency: Annotated[
        tuple[Annotated[float, BeforeValidator(checked_efficiency)], ...], BeforeValidator(tuple)
    ]

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.table()[0]) != len(self.efficiency):
            raise KeyProblem("efficiency", "give one value for each head.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _a_list(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and not np.iterable(keys.get("efficiency", ())):
            raise KeyProblem("efficiency", "give a list, with one value for each head.")
        return keys

    def table(self) -> tuple[FloatArray, FloatArray]:
        """Net head (m) and efficiency."""
        head = _argument("head", self.head) * _size("head", self.head, "length")
        return head, np.array(self.efficiency)
