"""A table with a row a month and a column a day, rewritten with a row a day."""

import re

from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import Sheet

_DAY = re.compile(r"(?i)(?:d|day|q|flow)?[ _]?0?(\d\d?)")
_FILLER = re.compile(r"-99+([.,][09]*)?")


def with_a_row_a_day(sheet: Sheet) -> Sheet | None:
    """None for any other table, such as one of thirty-one numbered sites."""
    for header, heading in enumerate(sheet.rows[:200]):
        if (days := _day_columns(heading)) and _has_short_months(sheet, header, days):
            return _rewritten(sheet, header, days)
    return None


def _day_columns(heading: list[str]) -> list[int] | None:
    if not 31 < len(heading) < 100 or is_number(heading[0]):
        return None
    days = {at: int(match[1]) for at, cell in enumerate(heading) if (match := _DAY.fullmatch(cell))}
    return list(days) if list(days.values()) == list(range(1, 32)) else None


def _is_blank(cell: str) -> bool:
    return is_missing(cell) or bool(_FILLER.fullmatch(cell))


def _has_short_months(sheet: Sheet, header: int, days: list[int]) -> bool:
    below = range(header + 1, len(sheet.rows))[:300]
    rows = [row for row in below if not _is_blank(sheet.cell(row, days[27]))]
    short = sum(_is_blank(cell) or cell == "0" for cell in sheet.column(days[30], rows))
    return short > len(rows) / 4


def _rewritten(sheet: Sheet, header: int, days: list[int]) -> Sheet:
    lead = days[0]
    rows = [*sheet.rows[:header], [*sheet.rows[header][:lead], "day", "flow"]]
    origins = list(range(header + 1))
    for row in range(header + 1, len(sheet.rows)):
        cells = sheet.rows[row]
        if cells == sheet.rows[header]:
            made = [rows[header]]
        elif len(cells) <= lead or not any(map(is_number, cells[lead:])):
            made = [cells[:lead]]
        else:
            flows = enumerate((sheet.cell(row, at) for at in days), 1)
            made = [[*cells[:lead], str(d), q] for d, q in flows if d < 29 or not _is_blank(q)]
        rows += made
        origins += [row] * len(made)
    sheet.notes.append("Each day of the month has a column.")
    return sheet.rewritten(rows, origins)
