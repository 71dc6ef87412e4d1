"""Read a curve: level, storage and area; tailwater; or efficiency."""

import math
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from hydrostoch.errors import InputError, listing
from hydrostoch.io.tables.cells import split
from hydrostoch.io.tables.headings import bracketed, is_scaled, is_summary, key, name_and_unit
from hydrostoch.io.tables.numbers import is_number, read_numbers
from hydrostoch.io.tables.opening import NoTableError, Source, read_table
from hydrostoch.io.tables.sheet import FlowOptions, Sheet
from hydrostoch.reservoir.description.curves import StorageCurve
from hydrostoch.reservoir.description.fields import KeyProblem
from hydrostoch.units import Unit, known_unit, parse_unit

# For each variable: what its unit measures, and the words of its heading.
_VARIABLES = {
    "level": ("length", "level|elev|stage|height|tailwater|tailrace|cota|nivel|^(rl|el|wl|h|z)$"),
    "storage": ("volume", "storage|volume|capacity|content|^(vol|s|v)$"),
    "area": ("area", "area|surface$|spread|^a$"),
    "discharge": ("rate", "discharge|flow|release|^q$"),
    "head": ("length", "head"),
    "efficiency": ("", "eff|^eta$"),
}
# The variables of each kind of curve. Rows are sorted by the first that is there.
_CURVES = {
    "curve": ("level", "storage", "area"),
    "tailwater": ("discharge", "level"),
    "efficiency": ("head", "efficiency"),
}
_MISSING_CODES = (-999, -9999)


def read_curve(
    path: Source,
    *,
    units: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> StorageCurve:
    """Read a table of storage with level, area or both. `units` serves headings that lack one."""
    options = FlowOptions(sheet=sheet, encoding=encoding, decimal=decimal)
    try:
        return StorageCurve(**read_columns(path, "curve", options, units or {}))
    except KeyProblem as problem:
        name = getattr(path, "name", "the stream") if hasattr(path, "read") else path
        raise KeyProblem("", f"{name}, {problem}") from None


def read_columns(
    path: Source, kind: str, options: FlowOptions, units: Mapping[str, str]
) -> dict[str, Any]:
    """The keys that describe a curve of this `kind`."""
    return read_table(path, options, lambda sheet: _columns(sheet, _CURVES[kind], units))


def _variables(heading: list[str], wanted: tuple[str, ...]) -> dict[str, list[int]]:
    """The columns that each variable might be: by name, or else by the kind of their unit."""
    parts, found = [name_and_unit(cell) for cell in heading], {}
    for variable in wanted:
        kind, words = _VARIABLES[variable]
        by_kind = [at for at, (_, unit) in enumerate(parts) if unit and unit.kind == kind]
        by_name = [at for at, (name, _) in enumerate(parts) if re.search(words, key(name))]
        fitting = [at for at in by_name if at in by_kind or not parts[at][1]]
        if columns := fitting or by_kind or by_name:
            found[variable] = columns
    return found


def _heading(sheet: Sheet, wanted: tuple[str, ...]) -> tuple[int, list[str]]:
    """The first row of numbers, and the heading above it."""
    for first in range(1, min(len(sheet.rows), 200)):
        if any(map(is_number, sheet.rows[first])):
            heading = _heading_above(sheet, first)
            if len({columns[0] for columns in _variables(heading, wanted).values()}) >= 2:
                return first, heading
    raise NoTableError(
        f"{sheet.name}: no curve was found. Head its columns {listing(wanted)}, each with its "
        'unit, as in "level [m]".'
    )


def _heading_above(sheet: Sheet, first: int) -> list[str]:
    """The nearest row of words, joined with any row of units under it."""
    above = [
        split(row[0].lstrip("# "), sheet.delimiter or ",") if row[0].startswith("#") else row
        for row in sheet.rows[max(first - 3, 0) : first]
        if any(cell.strip("-=_") for cell in row)
    ]
    heading = above[-1] if above else []
    if len(above) > 1 and all(known_unit(c.strip("[]()")) or c in "-%" for c in heading):
        units = [f"[{cell.strip('[]()')}]" for cell in heading] + [""] * len(above[-2])
        return [f"{name} {unit}" for name, unit in zip(above[-2], units, strict=False)]
    if sheet.delimiter == " " and len(heading) > len(sheet.rows[first]):
        return _phrases(heading)
    return heading


def _phrases(words: list[str]) -> list[str]:
    """Headings parted by single spaces, each of which ends in its unit."""
    phrases = [""]
    for word in words:
        phrases[-1] = f"{phrases[-1]} {word}".strip()
        if word != "in" and (known_unit(word) or bracketed(word)):
            phrases.append("")
    return list(filter(None, phrases))


def _columns(sheet: Sheet, wanted: tuple[str, ...], given: Mapping[str, str]) -> dict[str, Any]:
    first, heading = _heading(sheet, wanted)
    found = _variables(heading, wanted)
    for variable, places in found.items():
        if len(places) > 1:
            names = listing(f'"{heading[at]}"' for at in places)
            raise sheet.error(f"{names} might each be the {variable}. Keep one of them.")
    columns = [places[0] for places in found.values()]
    rows = _data_rows(sheet, first, heading, columns)
    values = read_numbers(sheet, rows, columns)
    for row, column in np.argwhere(np.isnan(values) | np.isin(values, _MISSING_CODES))[:1]:
        raise sheet.error(
            f"the {list(found)[column]} is missing. Give it, or remove the row.", rows[row]
        )
    keys: dict[str, Any] = {}
    for variable, at, column in zip(found, columns, np.unique(values, axis=0).T, strict=True):
        if variable == "efficiency":
            keys[variable] = column / 100 if "%" in heading[at] else column
        else:
            unit = _unit(sheet, variable, heading[at], given.get(variable))
            keys[variable] = {"unit": unit.name, "values": column}
    return keys


def _data_rows(sheet: Sheet, first: int, heading: list[str], columns: list[int]) -> list[int]:
    """The points of the curve. A remark beside one, such as "Normal pool", does not hide it."""
    rows, other_units = [], None
    for row in range(first, len(sheet.rows)):
        cells = [sheet.cell(row, at) for at in columns]
        if _is_point(sheet.rows[row][0], sheet.cell(row, min(columns)), cells):
            if other_units is not None:
                problem = "a second table starts here. Keep each in a file of its own."
                raise sheet.error(problem, other_units)
            if any(map(is_number, sheet.rows[row][len(heading) :])):
                problem = "there are more values than headings. Quote a comma in a number."
                raise sheet.error(problem, row)
            rows.append(row)
        elif any(map(_states_another_unit, cells, (heading[at] for at in columns))):
            other_units = row
    return rows


def _is_point(remark: str, label: str, cells: list[str]) -> bool:
    """Whether a row is meant as data, mistyped or not, and is no note or total."""
    numbers = sum(map(is_number, cells))
    is_words = bool(re.search(r"[^\W\d]{3}", label)) and not re.search(r"\d", label)
    return is_number(label) or (numbers > 0 and not is_words and not is_summary(remark))


def _states_another_unit(cell: str, heading: str) -> bool:
    unit, first = name_and_unit(cell)[1], name_and_unit(heading)[1]
    return bool(unit and first and not math.isclose(unit.size, first.size))


def _unit(sheet: Sheet, variable: str, heading: str, given: str | None) -> Unit:
    stated = name_and_unit(heading)[1]
    text = given or ("" if is_scaled(heading) else "".join(bracketed(heading)[-1:]))
    if stated and not given:
        return stated
    if not text:
        raise sheet.error(
            f'"{heading}" has no unit. Add it in brackets, as in [m] or [1000 acre-ft], or give '
            f'units = {{ {variable} = "..." }}.'
        )
    try:
        unit = parse_unit(text, "length", "volume", "area", "rate")
    except InputError as error:
        raise sheet.error(f"for the {variable}, {error}") from None
    if stated and not math.isclose(stated.size, unit.size):
        raise sheet.error(f'"{heading}" gives its unit, but {unit.name} was named. Drop one.')
    return stated or unit
