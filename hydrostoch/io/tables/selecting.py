"""What the user says of a table: which rows to keep, and what its columns are."""

import dataclasses

from hydrostoch.errors import listing, suggestion
from hydrostoch.io.tables.dates import as_dates, month_of, whole
from hydrostoch.io.tables.headings import is_flow_unit, key, name_and_unit
from hydrostoch.io.tables.numbers import as_typed, is_number
from hydrostoch.io.tables.sheet import Sheet, flag, shown, unmerged
from hydrostoch.units import known_unit

_DATING = ("date", "year", "water year", "month", "water month")  # `columns` must have one
ROLES = (*_DATING, "day", "week", "dekad", "time", "hour", "site", "trace", "unit")
AUTOMATIC = "*"  # in `columns`: one that keeps its heading, and is judged as usual


def as_told(sheet: Sheet) -> Sheet:
    """The sheet after the options `columns` and `where`."""
    filters: dict[str, list[str]] = {}
    for column, _, value in (text.partition("=") for text in sheet.options.where):
        filters.setdefault(column.strip(), []).append(value.strip())
    names = list(sheet.options.columns)
    if names:
        sheet = _headed(sheet, names)
    for column, values in filters.items():
        sheet = _filtered(sheet, column, values)
    if names:
        filtered = set(map(key, filters)) - set(ROLES)
        kept = [at for at, name in enumerate(names) if name != "-" and key(name) not in filtered]
        rows = [
            cells if sheet.is_comment(row) else [sheet.cell(row, at) for at in kept]
            for row, cells in enumerate(sheet.rows)
        ]
        automatic = tuple(new for new, at in enumerate(kept) if names[at].startswith(AUTOMATIC))
        sheet = sheet.settled(rows)
        sheet = dataclasses.replace(sheet, named_by_user=True, automatic=automatic)
    return sheet


def _holds_time(cell: str, role: str) -> bool:
    cell = as_typed(cell)
    if role == "month":
        return bool(month_of(cell) or any(as_dates(cell)))
    return bool(any(as_dates(cell)) or is_number(cell) or whole(cell[:4]))


def _likely_timing(sheet: Sheet) -> list[tuple[int, str]]:
    """The first column that may hold dates, judged by the middle row of those with numbers."""
    rows = [cells for cells in sheet.rows if any(map(is_number, cells[1:]))]
    middle = rows[len(rows) // 2] if rows else []
    return [(at, "date") for at, cell in enumerate(middle) if _holds_time(cell, "date")][:1]


def _first_dated(sheet: Sheet, timing: list[tuple[int, str]]) -> int | None:
    for row in range(len(sheet.rows)):
        if all(_holds_time(sheet.cell(row, at), role) for at, role in timing):
            return row
    return None


def first_row_of_data(sheet: Sheet) -> int:
    """Whatever the layout. A note may hold a number too, so it is the first of three alike."""
    timing, run = _likely_timing(sheet), 0
    for row, cells in enumerate(sheet.rows):
        is_dated = all(_holds_time(sheet.cell(row, at), role) for at, role in timing)
        run = run + 1 if is_dated and any(map(is_number, cells[1:])) else 0
        if run == 3:
            return row - 2
    return 0


def _own(sheet: Sheet, headings: list[int], at: int, name: str) -> str:
    """An automatic column's heading. A unit in `name`, as in "* [cfs]", replaces the file's."""
    cells = [cell for cell in sheet.column(at, headings) if not known_unit(cell.strip("[]()"))]
    own, unit = next(filter(None, reversed(cells)), ""), name.removeprefix(AUTOMATIC).strip()
    if not (unit or name_and_unit(own)[1]) and len(headings) == 2:  # one above may span several
        above = unmerged([sheet.cell(headings[0], left) for left in range(at + 1)])[-1]
        unit = f"[{spanning.name}]" if (spanning := name_and_unit(above)[1]) else ""
    return f"{name_and_unit(own)[0]} {unit}".strip() if unit else own


def _headed(sheet: Sheet, names: list[str]) -> Sheet:
    """With `names` over the first row of data. What stood above becomes comments."""
    timing = [(at, key(name)) for at, name in enumerate(names) if key(name) in _DATING]
    automatic = [at for at, name in enumerate(names) if name.startswith(AUTOMATIC)]
    if automatic and not timing:
        timing = _likely_timing(sheet)
    if not timing:
        example = flag("columns", "date,-,flow")
        raise sheet.error(f"columns must name the date, or the year and month, as in {example}.")
    first = _first_dated(sheet, timing)
    width = max(map(len, sheet.rows[first or 0 :]))
    if first is None or len(names) > width:
        sample = listing(map(shown, sheet.rows[len(sheet.rows) // 2]), 20)
        raise sheet.error(
            f"its rows do not fit the columns {listing(names, 20)}. One holds {sample}. Name each "
            'column in order, with "-" for one to pass over.'
        )
    above = sheet.rows[:first]
    body = [row for row in range(first, len(sheet.rows)) if sheet.rows[row] not in above]
    titles = [row for row in range(first) if sum(map(bool, sheet.rows[row])) < max(width / 2, 2)]
    headings = [row for row in range(first)[-2:] if row not in titles]
    heading = [
        _with_unit(sheet, first, at, _own(sheet, headings, at, name) if at in automatic else name)
        for at, name in enumerate(names)
    ]
    comments = [["# " + ", ".join(filter(None, sheet.rows[row]))] for row in titles]
    rows = [*comments, heading, *(sheet.rows[row] for row in body)]
    return sheet.rewritten(rows, [*titles, first, *body])


def _with_unit(sheet: Sheet, first: int, at: int, name: str) -> str:
    """A unit in the file's own heading still holds."""
    is_year = key(name) in ("year", "water year")  # in a grid, its heading may have the flows' unit
    if (key(name) in ROLES and not is_year) or name == "-" or name_and_unit(name)[1]:
        return name
    for cell in reversed(sheet.column(at, range(max(first - 2, 0), first))):
        if unit := name_and_unit(cell)[1] or known_unit(cell.strip("[]()")):
            return name if is_year and not is_flow_unit(unit) else f"{name} [{unit.name}]"
    return name


def _filtered(sheet: Sheet, column: str, values: list[str]) -> Sheet:
    top, at = _find_column(sheet, column)
    wanted = {_comparable(value) for value in values}
    below = [row for row in range(top, len(sheet.rows)) if any(map(is_number, sheet.rows[row]))]
    cells = sheet.column(at, below)
    if top and sum(map(bool, cells)) == len(set(cells) - {""}) < len(cells) / 2:
        cells = unmerged(cells)  # each name stands once, over its rows
    others = {r for r, cell in zip(below, cells, strict=True) if _comparable(cell) not in wanted}
    if len(others) == len(below):
        seen = listing(map(shown, dict.fromkeys(sheet.column(at, below))))
        raise sheet.error(f"no row has {column} = {listing(values)}. That column holds {seen}.")
    sheet.notes.append(f"Only the rows with {column} = {listing(values)} were read.")
    return sheet.only([row for row in range(len(sheet.rows)) if row not in others])


def _comparable(cell: str) -> str:
    """00060 and 60 are one code."""
    return str(int(cell)) if cell.isdecimal() else as_typed(cell).casefold()


def _find_column(sheet: Sheet, column: str) -> tuple[int, int]:
    """The first row under the heading, and the place of the column: by its name, or from 1."""
    if column.isdecimal() and int(column) > 0:
        return 0, int(column) - 1
    for row, cells in enumerate(sheet.rows[:300]):
        if len(cells) > 1 and key(column) in (keys := [key(cell) for cell in cells]):
            return row + 1, keys.index(key(column))
    widest = max(sheet.rows[:300], key=lambda cells: sum(not is_number(c) for c in cells if c))
    cure = suggestion(column, widest)
    raise sheet.error(f'there is no column "{column}" to choose rows by. {cure}')
