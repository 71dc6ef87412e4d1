"""Read a curve: level, storage and area; tailwater; or efficiency."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from hydrostoch.errors import listing
from hydrostoch.io.tables.headings import is_summary, key, name_and_unit
from hydrostoch.io.tables.numbers import is_number, read_numbers
from hydrostoch.io.tables.opening import NoTableError, Source, read_table
from hydrostoch.io.tables.sheet import FlowOptions, Sheet
from hydrostoch.io.tables.text import split
from hydrostoch.reservoir.curves import StorageCurve
from hydrostoch.reservoir.fields import KeyProblem
from hydrostoch.units import Unit, known_unit, parse_unit

# For each variable: what its unit measures, and the words of its heading.
_VARIABLES = {
    "level": ("length", "level|elev|stage|height|tailwater|tailrace|cota|nivel|^(rl|el|wl|h|z)$"),
    "storage": ("volume", "storage|volume|capacity|content|^(vol|s|v)$"),
    "area": ("area", "area|surface|spread|^a$"),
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
        raise KeyProblem("", f"{path}, {problem}") from None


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
    """The first row of numbers, and the heading above it, joined with any row of units."""
    for first in range(1, min(len(sheet.rows), 200)):
        if sum(map(is_number, sheet.rows[first])) < 2:
            continue
        above = [
            split(row[0].lstrip("# "), sheet.delimiter or ",") if row[0].startswith("#") else row
            for row in sheet.rows[max(first - 3, 0) : first]
            if any(cell.strip("-=_") for cell in row)
        ]
        heading = above[-1] if above else []
        if len(above) > 1 and all(known_unit(c.strip("[]()")) or c in "-%" for c in heading):
            units = [f"[{cell.strip('[]()')}]" for cell in heading] + [""] * len(above[-2])
            heading = [f"{name} {unit}" for name, unit in zip(above[-2], units, strict=False)]
        if len({columns[0] for columns in _variables(heading, wanted).values()}) >= 2:
            return first, heading
    raise NoTableError(
        f"{sheet.name}: no curve was found. Head its columns {listing(wanted)}, each with its "
        'unit, as in "level [m]".'
    )


def _columns(sheet: Sheet, wanted: tuple[str, ...], given: Mapping[str, str]) -> dict[str, Any]:
    first, heading = _heading(sheet, wanted)
    found = _variables(heading, wanted)
    for variable, places in found.items():
        if len(places) > 1:
            names = listing(f'"{heading[at]}"' for at in places)
            raise sheet.error(f"{names} might each be the {variable}. Keep one of them.")
    columns, rows = [places[0] for places in found.values()], []
    for row in range(first, len(sheet.rows)):
        numbers = sum(is_number(sheet.cell(row, at)) for at in columns)
        label = sheet.cell(row, min(columns))
        leads = is_number(label) or (numbers and not re.search(r"[^\W\d]{3}", label))
        if (numbers > 1 or leads) and not is_summary(sheet.rows[row][0]):
            if any(map(is_number, sheet.rows[row][len(heading) :])):
                raise sheet.error(
                    "there are more values than headings. Quote a comma in a number.", row
                )
            rows.append(row)
    values = read_numbers(sheet, rows, columns)
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise sheet.error(
            f"the {list(found)[column]} is missing. Give it, or remove the row.", rows[row]
        )
    keys: dict[str, Any] = {}
    for variable, at, column in zip(found, columns, np.unique(values, axis=0).T, strict=True):
        if variable == "efficiency":
            keys[variable] = column / 100 if "%" in heading[at] else column
        else:
            keys[variable] = {
                "unit": _unit(sheet, variable, heading[at], given).name,
                "values": column,
            }
    return keys


def _unit(sheet: Sheet, variable: str, heading: str, given: Mapping[str, str]) -> Unit:
    if unit := name_and_unit(heading)[1]:
        return unit
    bracketed = re.search(r"[\[(](.+)[\])]", heading)
    if text := given.get(variable) or (bracketed and bracketed[1]):
        return parse_unit(text, "length", "volume", "area", "rate")
    raise sheet.error(
        f'"{heading}" has no unit. Add it in brackets, or give units = {{ {variable} = "..." }}.'
    )
