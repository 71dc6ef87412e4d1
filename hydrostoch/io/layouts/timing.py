"""In a table with a row a date, the columns that tell the time, and how to read them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.io.layouts import labels
from hydrostoch.io.tables import dates
from hydrostoch.io.tables.dates import TimesOfDay
from hydrostoch.io.tables.headings import headed
from hydrostoch.io.tables.numbers import as_typed
from hydrostoch.io.tables.sheet import Sheet, flag, unmerged

TIME_HEADING = re.compile(r"time|hours?|hr|hh( ?mm)?|uhrzeit|zeit|hora|heure|ora")
_UTC = re.compile(r"(?i)\b(utc|gmt|tu)\b(?! ?[-+])")


@dataclass(frozen=True)
class DayColumn:
    """The day of the month, or which third of it."""

    column: int
    dekad: bool = False


@dataclass(frozen=True)
class DateColumn:
    column: int
    excel: bool = False
    day: DayColumn | None = None  # where the dates name only the month

    @property
    def columns(self) -> list[int]:
        return [self.column] + ([self.day.column] if self.day else [])

    def cells(self, sheet: Sheet, rows: Sequence[int]) -> list[str]:
        cells = sheet.column(self.column, rows)
        if not sheet.delimiter:
            cells = [as_typed(cell) for cell in cells]
        if self.excel:
            return [dates.from_excel(cell) for cell in cells]
        if not sheet.delimiter:  # a date whose cell has lost its format
            cells = [dates.from_excel(c) if len(c) == 5 and c.isdigit() else c for c in cells]
        if any(re.fullmatch(r"\d{4}\.0\d", cell) for cell in cells[:300]):
            cells = [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", cell) for cell in cells]  # October
        return cells

    def dated(self, sheet: Sheet) -> list[bool]:
        cells = self.cells(sheet, range(len(sheet.rows)))
        valid = {cell: any(dates.as_dates(cell)) for cell in dict.fromkeys(cells)}
        days = _days(self.day, sheet, range(len(cells)))
        return [valid[cell] and day is not None for cell, day in zip(cells, days, strict=True)]

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        found = dates.read_dates(sheet, rows, self.cells(sheet, rows))
        if self.day:
            found[:, 2] = np.array(_days(self.day, sheet, rows))
        return found


@dataclass(frozen=True)
class PartColumns:
    """Year, month and perhaps day. A blank repeats the cell above, as under merged cells."""

    year: int
    month: int
    day: DayColumn | None = None

    @property
    def columns(self) -> list[int]:
        return [self.year, self.month] + ([self.day.column] if self.day else [])

    def dated(self, sheet: Sheet) -> list[bool]:
        found, seen = [], False
        for row, day in enumerate(_days(self.day, sheet, range(len(sheet.rows)))):
            year, month = sheet.cell(row, self.year), sheet.cell(row, self.month)
            has_year = bool(labels.year_label(year)) if year else seen
            has_month = bool(dates.month_of(month)) if month else seen and self.day is not None
            found.append(has_year and has_month and day is not None)
            seen |= found[-1]
        return found

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        by_trace = bool(headed(heading, labels.TRACE_HEADING))
        years, paired = labels.years_of(sheet, unmerged(sheet.column(self.year, rows)), by_trace)
        months = np.array([dates.month_of(c) for c in unmerged(sheet.column(self.month, rows))])
        shown = _year_start(years, months) or _year_start(years[::-1], months[::-1])
        start, numbered = shown or 1, bool(dates.whole(sheet.cell(rows[0], self.month)))
        are_water_years = paired.any() or self.year in headed(heading, labels.WATER_YEAR_HEADING)
        if self.month in headed(heading, labels.WATER_MONTH_HEADING) and numbered and start == 1:
            start = _stated_year_start(sheet)
            months = (months + start - 2) % 12 + 1
        elif start == 1 and are_water_years:
            start = _stated_year_start(sheet)
            if shown and numbered and start != 1:
                cure = 'If it is the first of the water year, head that column "water month".'
                sheet.assumptions.append(f"Month 1 was taken as January. {cure}")
        years = labels.calendar_years(sheet, years, months, start, sure=bool(paired.all()))
        return np.column_stack([years, months, np.array(_days(self.day, sheet, rows))])


Timing = DateColumn | PartColumns


def beside_date(cells: list[str], timing: Timing) -> list[str]:
    """The filled cells of a row that do not tell the time."""
    return [cell for at, cell in enumerate(cells) if cell and at not in timing.columns]


def read_times(
    sheet: Sheet, rows: list[int], timing: Timing, heading: list[str]
) -> TimesOfDay | None:
    """The times of day: in a column of their own, or in the dates. A heading may give the zone."""
    places, stamps = headed(heading, TIME_HEADING), []
    for at in [*places, max(timing.columns) + 1]:
        cells = [as_typed(cell) for cell in sheet.column(at, rows)]
        forms = r"\d\d?:\d\d.*|\d{1,4}" if at in places else r"\d\d?:\d\d.*"
        if at not in timing.columns and all(re.fullmatch(forms, cell) for cell in set(cells)):
            minutes = "00" if max(map(len, cells)) < 3 else ""  # 9 is 09:00, where 930 is 09:30
            times = (c if ":" in c else f"{c + minutes:0>4}" for c in cells)
            stamps = [f"2001-01-01 {time}" for time in times]
            break
    if not stamps and isinstance(timing, DateColumn):
        stamps = timing.cells(sheet, rows)
    clock = dates.read_clock(stamps)
    is_utc = _UTC.search(" ".join(heading).replace("_", " "))
    return TimesOfDay(clock.seconds, utc=True) if clock and is_utc else clock


def _days(day: DayColumn | None, sheet: Sheet, rows: Sequence[int]) -> list[int | None]:
    """Of each row: 0 where the table has no days, and None where this row lacks one."""
    if day is None:
        return [0] * len(rows)
    numbers = map(dates.dekad_start if day.dekad else dates.whole, sheet.column(day.column, rows))
    return [number if number and number <= 31 else None for number in numbers]


def _year_start(years: IntArray, months: IntArray) -> int | None:
    """The month in which the year's label steps up, if the rows are in order and so show it."""
    if len(months) < 2:
        return None
    to_next_month = np.diff(months) % 12 == 1
    in_order = (to_next_month | (np.diff(months) == 0)).mean() > 0.9
    opens_a_year = set(months[1:][to_next_month & (np.diff(years) == 1)])
    within_a_year = set(months[1:][to_next_month & (np.diff(years) == 0)])
    if len(within_a_year) == 11:  # the years themselves may be in any order
        opens_a_year = set(range(1, 13)) - within_a_year
    if in_order and len(opens_a_year) == 1 and not opens_a_year & within_a_year:
        return int(opens_a_year.pop())
    return None


def _stated_year_start(sheet: Sheet) -> int:
    if sheet.options.year_start is None:
        cure = f"Name the month: {flag('year_start', '10')}."
        raise sheet.error(f"nothing shows when its water years start. {cure}")
    return sheet.options.year_start
