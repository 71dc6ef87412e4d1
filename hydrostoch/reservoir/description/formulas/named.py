"""The values that formulas call by name, other than further formulas: numbers, series and tables."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import KeyProblem, under_key
from hydrostoch.reservoir.description.formulas.dimensions import Measure, of_unit, said
from hydrostoch.reservoir.description.formulas.syntax import quantity
from hydrostoch.reservoir.description.formulas.terms import (
    KINDS,
    Term,
    in_its_unit,
    is_by_month,
    number,
)
from hydrostoch.reservoir.description.series import Series, checked, is_staged
from hydrostoch.units import Unit, parse_quantity, parse_unit

MOST_ROWS = 200
Rows = tuple[tuple[str | float, str | float], ...]
Plain = float | Series | Rows


class SeriesName(NamedTuple):
    name: str
    unit: Unit


class Rating(NamedTuple):
    """A table for `interpolate`, in SI. Beyond its ends it is level."""

    x: FloatArray
    y: FloatArray
    measures: tuple[Measure, Measure]
    units: tuple[Unit | None, Unit | None]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _cell(cell: str | float) -> tuple[float, Unit | None]:
    if not isinstance(cell, str):
        return cell, None
    size, unit = parse_quantity(cell, *KINDS)
    if is_by_month(unit):
        raise InputError(f'months differ in length, so "{cell}" cannot be in a table. Give a rate.')
    return size, unit


def rating_of(rows: Rows) -> Rating:
    cells = []
    for place, row in enumerate(rows, 1):
        with under_key(str(place)):
            cells.append([_cell(cell) for cell in row])
            for (_, unit), (_, above) in zip(cells[-1], cells[0], strict=True):
                if of_unit(unit) != of_unit(above):
                    raise InputError(
                        f"this has {said(of_unit(unit))} where the first row has "
                        f"{said(of_unit(above))}. Their units must agree."
                    )
    x, y = np.array([[size for size, _ in row] for row in cells]).T.copy()
    if (np.diff(x) <= 0).any():
        place = int(np.argmax(np.diff(x) <= 0))
        raise KeyProblem(str(place + 2), "the first column must rise from row to row. Sort them.")
    units = cells[0][0][1], cells[0][1][1]
    return Rating(x, y, (of_unit(units[0]), of_unit(units[1])), units)


def _checked_rows(given: Any) -> Rows:
    if not all(isinstance(row, list | tuple) and len(row) == 2 for row in given):
        raise InputError(
            'a table is a list of pairs, as in [["100 m", "0 m3/s"], ["110 m", "40 m3/s"]]. '
            'Values by month are { unit = "...", monthly = [...] }.'
        )
    if not 2 <= len(given) <= MOST_ROWS:
        raise InputError(f"a table has from 2 to {MOST_ROWS} rows, not {len(given)}.")
    rows = tuple((_number_or_text(x), _number_or_text(y)) for x, y in given)
    rating_of(rows)
    return rows


def _number_or_text(value: Any) -> str | float:
    if not _is_number(value):
        return str(value)
    if not abs(value) < 1e300 or math.isnan(value):
        raise InputError(f"{value} is not a real number.")
    return float(value)


def checked_plain(value: Any) -> Plain:
    if _is_number(value):
        return _number_or_text(value)
    if isinstance(value, list | tuple):
        return _checked_rows(value)
    if is_staged(value):
        raise InputError("this cannot go by stages. Write a formula that reads stage('name').")
    if isinstance(value, str) and "(" in value:
        raise InputError('a formula is written { formula = "..." }, or in Python Formula("...").')
    grows = value.get("growth") if isinstance(value, dict) else getattr(value, "growth", None)
    return checked(value, *KINDS, signed=True, state=not grows)  # no volume here is a month's


def term_of(name: str, value: float | Series) -> Term:
    if isinstance(value, float):
        return number(value)
    if isinstance(value, str):
        return quantity(value)
    unit = parse_unit(value.unit, *KINDS)
    return in_its_unit(Term("series", detail=SeriesName(name, unit), text=name), unit)
