"""Level, area, tailwater and efficiency curves. The kernel sees each as a table of straight lines."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Numbers, as_fraction
from hydrostoch.summary import short
from hydrostoch.units import Kind, parse_unit

MAX_ROWS = 4000
_POLYNOMIAL_ROWS = 1025  # chords this short depart from the curve by about a millionth of its span
GREATEST_DIP = 0.1  # m, in a polynomial for a level, that is flattened rather than refused
GREATEST_AREA_DIP = 0.01  # the same, as a share of the greatest area
AREA_TOLERANCE = 1.5  # factor by which the areas may disagree with the storages and levels


class Column(Description):
    """One variable of a curve: a list of values, or part of a fitted polynomial.

    Parameters
    ----------
    unit : str
        Such as "m", "Mm3" or "km2".
    values : sequence of float, optional
        One for each row of the table.
    range : pair of float, optional
        Or else, for the argument of a polynomial, its lowest and highest valid value.
    polynomial : sequence of float, optional
        Or else the coefficients, with the constant term first.
    of : {"storage", "level"}, optional
        The argument of an area's polynomial. By default, the storage.

    Examples
    --------
    A level of 100 m, which rises by 0.5 m for each Mm3:

    >>> curve = hs.StorageCurve(
    ...     storage=hs.Column(unit="Mm3", range=[0, 40]),
    ...     level=hs.Column(unit="m", polynomial=[100, 0.5]),
    ... )
    >>> round(hs.Reservoir(full_storage="110 m", curve=curve).full / 1e6)
    20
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
    if (np.diff(x) <= 0).any():
        row = int(np.argmax(np.diff(x) <= 0))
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
            cure = "Narrow its range, or give a table of values."
            if key == "area" and column.of is None:
                cure += ' If it is a polynomial in level, add of = "level".'
            raise KeyProblem(
                key,
                f"the polynomial turns down at {x[y[:row].argmax()]:.5g}, and falls by "
                f"{_dips(y).max():.3g} {column.unit}. {cure}",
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
    """A reservoir's level and surface area against its storage. `read_curve` reads one from a file.

    Rows are joined by straight lines. Give the level, the area or both.

    Parameters
    ----------
    storage : Column
        In a unit of volume, in rising order.
    level : Column, optional
        In a unit of length. A head that varies needs it.
    area : Column, optional
        In a unit of area. Evaporation needs it.

    Examples
    --------
    With a curve, storages can be given as levels:

    >>> curve = hs.StorageCurve(
    ...     storage=hs.Column(unit="Mm3", values=[0, 10, 40]),
    ...     level=hs.Column(unit="m", values=[100, 110, 120]),
    ... )
    >>> hs.Reservoir(full_storage="115 m", curve=curve).full
    25000000.0
    """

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
    """The tailwater level against the whole flow in the river. `read_tailwater` reads one from a file.

    Rows are joined by straight lines. Beyond its ends, the level is that of the nearest row.

    Parameters
    ----------
    discharge : Column
        In a rate such as "m3/s", in rising order.
    level : Column
        In a unit of length, on the same datum as the pool's level.

    Examples
    --------
    >>> rating = hs.TailwaterCurve(
    ...     discharge=hs.Column(unit="m3/s", values=[0, 20]),
    ...     level=hs.Column(unit="m", values=[50, 54]),
    ... )
    >>> weir = hs.Reservoir(level="100 m", plant=hs.Plant(efficiency=0.9, tailwater=rating))

    At 10 m3/s the tailwater is at 52 m, which leaves a head of 48 m:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> print(f"{hs.simulate(weir, flows, target_mw=1)['head'].mean():.1f}")
    48.0
    """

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
    if (efficiency := share("efficiency", as_fraction(value))) == 0:
        raise InputError("efficiency must be above 0.")
    return efficiency


class EfficiencyCurve(Description):
    """A plant's overall efficiency against its net head.

    Rows are joined by straight lines. Beyond its ends, the efficiency is that of the nearest row.

    Parameters
    ----------
    head : Column
        Net heads, in rising order, in a unit of length.
    efficiency : sequence of float
        From 0 to 1, one for each head.

    Examples
    --------
    >>> heads = hs.Column(unit="m", values=[50, 150])
    >>> curve = hs.EfficiencyCurve(head=heads, efficiency=[0.8, 0.9])
    >>> plant = hs.Plant(efficiency=curve, head="100 m")

    At 100 m the efficiency is 0.85, so 10 m3/s give 9,810 x 0.85 x 10 x 100 W:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> round(hs.firm_power(hs.Reservoir(plant=plant), flows), 2)
    8.34
    """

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
