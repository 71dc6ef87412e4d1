"""Level, area, tailwater and efficiency curves. The kernel sees each as a table of straight lines."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Numbers
from hydrostoch.summary import short
from hydrostoch.units import Kind, parse_unit

MAX_ROWS = 4000
_POLYNOMIAL_ROWS = 1025  # chords this short depart from the curve by about a millionth of its span
GREATEST_DIP = 0.1  # m, in a polynomial for a level, that is flattened rather than refused
GREATEST_AREA_DIP = 0.01  # the same, as a share of the greatest area
AREA_TOLERANCE = 1.5  # factor by which the areas may disagree with the storages and levels


class Column(Description):
    """One variable of a curve, in `unit`.

    Give its `values`; or, for a fitted curve, the valid `range` of the argument and a `polynomial`
    (constant term first) for what depends on it. An area may be a polynomial `of` the level.
    """

    unit: str
    values: Numbers | None = None
    range: Numbers | None = None
    polynomial: Numbers | None = None
    of: Literal["storage", "level"] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(bool(form) for form in (self.values, self.range, self.polynomial)) != 1:
            raise InputError("give one of values, range and polynomial.")
        if self.range and not (len(self.range) == 2 and self.range[0] < self.range[1]):
            raise KeyProblem("range", "give the lowest and the highest valid value.")
        if self.of and not self.polynomial:
            raise KeyProblem("of", "this names the argument of a polynomial. Remove it.")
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


def _given(key: str, column: Column, x: FloatArray) -> FloatArray:
    """The values that depend on `x`, in their own unit."""
    if column.range:
        raise KeyProblem(key, "give values or a polynomial; the range belongs to its argument.")
    if column.of == "level" and key != "area":
        raise KeyProblem(f"{key}.of", "only an area may be a polynomial in level.")
    y = np.array(column.values or np.polynomial.polynomial.polyval(x, column.polynomial or ()))
    if len(y) != len(x):
        raise KeyProblem(key, f"has {len(y)} values for {len(x)} rows. Give one for each row.")
    return y


def _dips(y: FloatArray) -> FloatArray:
    return np.asarray(np.maximum.accumulate(y) - y)


def _rising(key: str, column: Column, x: FloatArray) -> FloatArray:
    """The level (m) or area (m2) at each `x`. It may not fall, but for a polynomial's small dip."""
    y, size = _given(key, column, x), _size(key, column, "area" if key == "area" else "length")
    allowed = GREATEST_AREA_DIP * y.max() if key == "area" else GREATEST_DIP / size
    for row in np.flatnonzero(_dips(y) > (max(allowed, 0) if column.polynomial else 0)):
        if column.polynomial:
            raise KeyProblem(
                key,
                f"the polynomial turns down at {x[y[:row].argmax()]:.5g}, and falls by "
                f"{_dips(y).max():.3g} {column.unit}. Narrow its range, or give a table of values."
                + ' If it is a polynomial in level, add of = "level".'
                * (key == "area" and column.of is None),
            )
        raise KeyProblem(
            key, f"the curve falls from {y[row - 1]:g} to {y[row]:g} in row {row + 1}. Mend it."
        )
    return np.asarray(np.maximum.accumulate(y) * size)


def _dip_warnings(name: str, key: str, column: Column | None, x: FloatArray) -> list[str]:
    if column and (dip := _dips(_given(key, column, x)).max()):
        return [f"The polynomial for the {name} dips by {dip:.2g} {column.unit}, and is flattened."]
    return []


class StorageCurve(Description):
    """Level and surface area against storage. Give either, or both."""

    storage: Column
    level: Column | None = None
    area: Column | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.level is None and self.area is None:
            raise InputError("a curve needs a level or an area beside its storage.")
        if self.area and self.area.of == "level" and not self.level:
            raise KeyProblem("area.of", "the curve has no level. Give one.")
        if self.table()[2][0] < 0:
            raise KeyProblem("area", "this cannot be negative.")
        return self

    def _area_argument(self, of: str | None) -> FloatArray:
        x = _argument("storage", self.storage)
        return _given("level", self.level, x) if self.level and of == "level" else x

    def table(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Storage (m3), level (m) and area (m2); zero for a variable that is not given."""
        x = _argument("storage", self.storage)
        level, area = np.zeros((2, len(x)))
        if self.level:
            level = _rising("level", self.level, x)
        if self.area:
            area = _rising("area", self.area, self._area_argument(self.area.of))
        return x * _size("storage", self.storage, "volume"), level, area

    def warnings(self, dead: float = 0.0, full: float = np.inf) -> list[str]:
        """Dips that were flattened, and areas that disagree grossly with A = dS/dH.

        A wrong unit shows in every part of the curve. So it is enough that the areas agree over the
        whole, or between `dead` and `full` storage (m3): the dead pool often has just one row.
        """
        found = _dip_warnings("level", "level", self.level, self._area_argument(None))
        if not self.area:
            return found
        found += _dip_warnings("area", "area", self.area, self._area_argument(self.area.of))
        storage, level, area = self.table()
        if not (np.ptp(level) and area.any()):
            return found
        implied, size = np.ptp(storage) / np.ptp(level), _size("area", self.area, "area")

        def agrees_over(volumes: FloatArray, areas: FloatArray) -> bool:
            enclosed = np.trapezoid(
                np.interp(volumes, storage, areas), np.interp(volumes, storage, level)
            )
            held = np.ptp(volumes)
            return bool(held > 0 and 1 / AREA_TOLERANCE <= enclosed / held <= AREA_TOLERANCE)

        def agrees(areas: FloatArray) -> bool:
            return agrees_over(storage, areas) or agrees_over(np.clip(storage, dead, full), areas)

        if agrees(area):
            return found
        cure = "Check the units of the three."
        if agrees(size * _given("area", self.area, self._area_argument("level"))):
            cure = 'As a polynomial in level it would agree: add of = "level" to the area.'
        mean = float(np.trapezoid(area, level) / np.ptp(level))
        return [
            *found,
            f"The curve's area averages {short(mean / size, 3)} {self.area.unit}, but its storages "
            f"and levels imply {short(implied / size, 3)}. Evaporation rests on that area. {cure}",
        ]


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
        return x * _size("discharge", self.discharge, "rate"), _rising("level", self.level, x)

    def warnings(self) -> list[str]:
        x = _argument("discharge", self.discharge)
        return _dip_warnings("tailwater", "level", self.level, x)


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
