"""Tables whose dates are spread over headings, counts or a sheet's name, given a row a date."""

import re

import numpy as np

from hydrostoch.io.layouts import labels
from hydrostoch.io.layouts.labels import SITE_HEADING, TRACE_HEADING, YEAR_HEADING, text_of
from hydrostoch.io.layouts.month_headings import MonthHeading, month_heading
from hydrostoch.io.layouts.quantities import names_other
from hydrostoch.io.tables.dates import month_of, whole
from hydrostoch.io.tables.headings import headed
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, Sheet

_DAY = re.compile(r"([^\W\d]*)[ .]?0?(\d\d?)")  # as 7, D07 or Día 7
_NOT_DAYS = (YEAR_HEADING, TRACE_HEADING, SITE_HEADING, re.compile(r"(s|sl|sr)? ?no|id|index"))
_YEARS = re.compile(r"(?<![\d.])((?:18|19|20)\d\d)([-/](?:\d\d){1,2})?(?![\d.]\d|\d)")
_DAYS_OF_A_MONTH = list(range(1, 32))
_FILLER = re.compile(r"-99+([.,][09]*)?")


def with_a_row_a_day(sheet: Sheet) -> Sheet | None:
    """None for any other table, such as one of thirty-one numbered sites."""
    for header, heading in enumerate(sheet.rows[:PREAMBLE_ROWS]):
        if (days := _day_columns(heading)) and _has_short_months(sheet, header, days):
            if names_other(heading[days[0]].rstrip("01"), exactly=True):
                problem = f'"{heading[days[0]]}" is no flow. Download the discharge.'
                raise sheet.error(problem, header)
            return _rewritten(sheet, header, days)
        if (months := month_heading(heading)) and (days_at := _days_down(sheet, header, months)):
            return _from_yearbook(sheet, days_at[0])
    return _without_heading(sheet)


def _without_heading(sheet: Sheet) -> Sheet | None:
    """Bare rows of a year, a month and its days, perhaps after a station."""
    first = sheet.rows[0]
    lead = max(map(len, sheet.rows[:12])) - 31
    if lead not in (2, 3) or len(first) < 30:
        return None
    if not (labels.is_full_year(first[lead - 2]) and month_of(first[lead - 1])):
        return None
    heading = [*["site", "year", "month"][-lead:], *map(str, range(1, 32))]
    named = sheet.rewritten([heading, *sheet.rows], [0, *range(len(sheet.rows))])
    days = list(range(lead, lead + 31))
    return _rewritten(named, 0, days) if _has_short_months(named, 0, days) else None


def with_its_year(sheet: Sheet) -> Sheet | None:
    """A sheet named for a year may give only months. Give it a column of that year."""
    years = _YEARS.findall(sheet.title)
    if len(years) != 1 or years[0][1]:
        return None
    for header, heading in enumerate(sheet.rows[:60]):
        if headed(heading, YEAR_HEADING) and len(heading) > 1:
            return None
        if at := headed(heading[:3], labels.MONTH_HEADING):
            below = sheet.column(at[0], range(header + 1, len(sheet.rows)))
            months = [month for cell in below if (month := month_of(cell))]
            if not months or months != sorted(months):  # a water year spans two
                return None
            dated = ([years[0][0], *cells] for cells in sheet.rows[header + 1 :])
            return sheet.rewritten([*sheet.rows[:header], ["year", *heading], *dated])
    return None


def _days_down(sheet: Sheet, header: int, months: MonthHeading) -> list[int]:
    """The columns, left of the months, that count from 1 to 31."""
    below = range(header + 1, len(sheet.rows))[:34]
    others = set(range(min(months.columns))) - set(headed(sheet.rows[header], *_NOT_DAYS))
    numbers = {at: list(filter(None, map(whole, sheet.column(at, below)))) for at in sorted(others)}
    return [at for at, days in numbers.items() if days[:31] == _DAYS_OF_A_MONTH]


def _from_yearbook(sheet: Sheet, day_at: int) -> Sheet | None:
    """Blocks with a row a day and a column a month. None unless each shows its year."""
    rows, origins, titles = [["year", "month", "day", "flow"]], [0], []
    months, above = None, [sheet.title]
    for row, cells in enumerate(sheet.rows):
        day = whole(sheet.cell(row, day_at))
        if not (months and day and day <= 31):
            is_total = months is not None and sum(map(is_number, cells)) > 3
            months = month_heading(cells) or months
            if not is_total:
                above = [text_of(sheet, row), *above]
                titles.append(["# " + text_of(sheet, row)])
            continue
        beside = " ".join(cells[: min(months.columns)])
        years = next(filter(None, (_YEARS.findall(text) for text in [beside, *above])), [])
        if len(set(years)) != 1:
            return None
        numbers = (months.start - 1 + np.arange(12)) % 12 + 1
        label = np.full(12, int(years[0][0]))
        dated = labels.calendar_years(sheet, label, numbers, months.start, bool(years[0][1]))
        for year, month, at in zip(dated, numbers, months.columns, strict=False):
            rows.append([str(year), str(month), str(day), sheet.cell(row, at)])
            origins.append(row)
    sheet.notes.append("Each month has a column, and each day a row.")
    return sheet.settled([*titles[:30], *rows], [0] * len(titles[:30]) + origins)


def _day_columns(heading: list[str]) -> list[int] | None:
    if not 31 < len(heading) < 100 or is_number(heading[0]):
        return None
    by_word: dict[str, dict[int, int]] = {}
    for at, cell in enumerate(heading):
        if match := _DAY.fullmatch(cell):
            by_word.setdefault(match[1], {})[at] = int(match[2])
    return next(
        (list(by) for by in by_word.values() if list(by.values()) == _DAYS_OF_A_MONTH), None
    )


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
