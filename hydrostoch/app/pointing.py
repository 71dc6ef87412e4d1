"""The first rows of a file of flows, and what the user says above them that each column is."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from werkzeug.datastructures import MultiDict

from hydrostoch.app.folder import Folder
from hydrostoch.files import read_bytes
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.named_files import beside
from hydrostoch.io.opening import sheets_of
from hydrostoch.io.study import Inflow
from hydrostoch.io.tables.dates import month_named
from hydrostoch.io.tables.headings import name_and_unit
from hydrostoch.io.tables.numbers import as_typed, is_number
from hydrostoch.io.tables.selecting import AUTOMATIC, ROLES, first_row_of_data
from hydrostoch.units import known_unit

ROWS_ABOVE, ROWS_OF_DATA, SHOWN_COLUMNS = 3, 6, 40
CHOICES = {"": "automatic", "-": "not read"} | {
    name: name for name in ("flow", *ROLES, *MONTH_NAMES)
}
Rows = list[tuple[int, list[str]]]  # each with the number of its line


class Pointed(NamedTuple):
    role: str = ""  # one of CHOICES
    unit: str = ""  # in the place of any in the heading


def first_rows(folder: Folder, keys: dict[str, Any]) -> Rows:
    """Where the data begin, as the file has them. Of a workbook, the chosen or the longest sheet."""
    options = Inflow(**{key: keys[key] for key in ("file", "sheet", "encoding") if key in keys})
    sheets = sheets_of(read_bytes(beside(folder.path, options.file)), options.file, options)
    sheet = max(sheets, key=lambda each: len(each.rows))
    data = first_row_of_data(sheet)
    shown = range(max(data - ROWS_ABOVE, 0), min(data + ROWS_OF_DATA, len(sheet.rows)))
    rows = [[as_typed(cell) for cell in sheet.rows[at][:SHOWN_COLUMNS]] for at in shown]
    width = max(map(len, rows), default=0)
    return [
        (sheet.lines[at], row + [""] * (width - len(row)))
        for at, row in zip(shown, rows, strict=True)
    ]


def as_saved(columns: Sequence[str], rows: Rows) -> list[Pointed]:
    """From the option `columns`, one for each that is shown."""
    found, is_grid = (
        [],
        len({month_named(name_and_unit(name)[0]) for name in columns} - {None}) > 11,
    )
    for given in columns:
        name, _, unit = (part.strip(" ]") for part in given.partition("["))
        role = MONTH_NAMES[month - 1] if is_grid and (month := month_named(name)) else name
        found.append(
            Pointed("" if role == AUTOMATIC else role if role in CHOICES else "flow", unit)
        )
    width = len(rows[0][1]) if rows else 0
    return [*found, *[Pointed("-" if columns else "")] * width][:width]


def as_sent(form: "MultiDict[str, str]") -> list[Pointed] | None:
    """None if the form has them as they were shown."""
    roles, units = form.getlist("role"), [unit.strip() for unit in form.getlist("column unit")]
    if (",".join(roles), ",".join(units)) == (form.get("roles", ""), form.get("units", "")):
        return None
    return [Pointed(*pair) for pair in zip(roles, [*units, *[""] * len(roles)], strict=False)]


def columns_option(pointed: list[Pointed], rows: Rows) -> str | None:
    if not any(role or unit for role, unit in pointed):
        return None
    roles = _through_the_year([role for role, _ in pointed])
    names = [role or AUTOMATIC for role in roles]
    # Where there may be several flows, each is named by its heading.
    several = roles.count("flow") > 1 or "" in roles
    for at in (at for at, role in enumerate(roles) if role == "flow" and several):
        above = itertools.takewhile(lambda cell: not is_number(cell), (row[at] for _, row in rows))
        words = [name_and_unit(cell)[0] for cell in above if not known_unit(cell.strip("[]()"))]
        headings = filter(None, reversed(words[:ROWS_ABOVE]))
        name = re.sub(r"[,\[\]()*]", " ", next(headings, "")).strip()
        if name and name.lower() not in ROLES and name not in names:
            names[at] = name
        elif roles.count("flow") > 1:
            names[at] = f"flow {at + 1}"
    return ",".join(
        f"{name} [{unit}]" if unit and name != "-" else name
        for name, (_, unit) in zip(names, pointed, strict=True)
    )


def _through_the_year(roles: list[str]) -> list[str]:
    """In a grid it is enough to name the first month: the next eleven follow from it."""
    named = [at for at, role in enumerate(roles) if role in MONTH_NAMES]
    if len(named) != 1:
        return roles
    at, first = named[0], MONTH_NAMES.index(roles[named[0]])
    year = [MONTH_NAMES[(first + step) % 12] for step in range(12)]
    return [*roles[:at], *year, *roles[at + 12 :]][: len(roles)]
