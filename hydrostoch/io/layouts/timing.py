"""In a table with a row a date, the columns that tell the time, and how to read them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.io.layouts.labels import (
    TRACE_HEADING,
    WATER_YEAR_HEADING,
    calendar_years,
    unmerged,
    year_label,
)
from hydrostoch.io.tables import dates
from hydrostoch.io.tables.headings import key
from hydrostoch.io.tables.numbers import as_typed
from hydrostoch.io.tables.sheet import Sheet, flag

TIME_HEADING = re.compile(r"time|hours?|hr|hh( ?mm)?|uhrzeit|zeit|hora|heure|ora")
WATER_MONTH_HEADING = re.compile(r"(water|wy|hydro\w*)( year)? month|mes hidrologico")
_UTC = re.compile(r"(?i)\b(utc|gmt|tu)\b(?! ?[-+])")


@dataclass(frozen=True)
class DayColumn:
    """The day of the month, or which third of it."""

    column: int
    dekad: bool = False

    def day(self, sheet: Sheet, row: int) -> int | None:
        cell = sheet.cell(row, self.column)
        return dates.dekad_start(cell) if self.dekad else _day_of_month(cell)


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
        valid = {cell: any(dates.readings(cell)) for cell in dict.fromkeys(cells)}
        return [
            valid[cell] and _day(self.day, sheet, row) is not None for row, cell in enumerate(cells)
        ]

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        found = dates.read_dates(sheet, rows, self.cells(sheet, rows))
        if self.day:
            found[:, 2] = np.array([self.day.day(sheet, row) for row in rows])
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
        for row in range(len(sheet.rows)):
            year, month = sheet.cell(row, self.year), sheet.cell(row, self.month)
            has_year = bool(year_label(year)) if year else seen
            has_month = bool(dates.month_of(month)) if month else seen and self.day is not None
            found.append(has_year and has_month and _day(self.day, sheet, row) is not None)
            seen |= found[-1]
        return found

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        years = [year_label(cell) for cell in unmerged(sheet.column(self.year, rows))]
        labels, short, paired = np.array(years, dtype=np.int64).T
        if labels.min() == 1 and any(TRACE_HEADING.fullmatch(key(cell)) for cell in heading):
            short *= 0  # synthetic years, counted from 1
        labels = dates.full_years(sheet, labels, short)
        months = np.array([dates.month_of(c) for c in unmerged(sheet.column(self.month, rows))])
        shown = _year_start(labels, months) or _year_start(labels[::-1], months[::-1])
        start, numbered = shown or 1, bool(dates.whole(sheet.cell(rows[0], self.month)))
        if WATER_MONTH_HEADING.fullmatch(key(heading[self.month])) and numbered and start == 1:
            start = _stated_year_start(sheet)
            months = (months + start - 2) % 12 + 1
        elif start == 1 and (paired.any() or WATER_YEAR_HEADING.match(key(heading[self.year]))):
            start = _stated_year_start(sheet)
            if shown and numbered and start != 1:
                sheet.assumptions.append(
                    "Month 1 was taken as January. If it is the first of the water year, head that "
                    'column "water month".'
                )
        calendar = calendar_years(sheet, labels, months, start, sure=bool(paired.all()))
        days = np.array([_day(self.day, sheet, row) for row in rows])
        return np.column_stack([calendar, months, days])


Timing = DateColumn | PartColumns


def _day_of_month(cell: str) -> int | None:
    day = dates.whole(cell)
    return day if day and day <= 31 else None


def read_times(
    sheet: Sheet, rows: list[int], timing: Timing, heading: list[str]
) -> dates.TimesOfDay | None:
    """The times of day: in the dates, or in a column of their own. A heading may give the zone."""
    clock = _clock(sheet, rows, timing, heading)
    if clock and _UTC.search(" ".join(heading).replace("_", " ")):
        return dates.TimesOfDay(clock.seconds, utc=True)
    return clock


def _clock(
    sheet: Sheet, rows: list[int], timing: Timing, heading: list[str]
) -> dates.TimesOfDay | None:
    places = [at for at, cell in enumerate(heading) if TIME_HEADING.fullmatch(key(cell))]
    for at in [*places, max(timing.columns) + 1]:
        cells = [as_typed(cell) for cell in sheet.column(at, rows)]
        forms = r"\d\d?:\d\d.*" + (r"|\d{1,4}" if at in places else "")
        if at not in timing.columns and all(re.fullmatch(forms, cell) for cell in set(cells)):
            in_hours = max(map(len, cells)) < 3
            times = (
                c if ":" in c else f"{c}:00" if in_hours else f"{c[:-2] or 0}:{c[-2:]:0>2}"
                for c in cells
            )
            return dates.read_clock([f"2001-01-01 {time}" for time in times])
    return dates.read_clock(timing.cells(sheet, rows)) if isinstance(timing, DateColumn) else None


def _day(column: DayColumn | None, sheet: Sheet, row: int) -> int | None:
    """0 where the table has no days; None where this row lacks one."""
    return column.day(sheet, row) if column else 0


def _year_start(labels: IntArray, months: IntArray) -> int | None:
    """The month in which the year's label steps up, if the rows are in order and so show it."""
    if len(months) < 2:
        return None
    to_next_month = np.diff(months) % 12 == 1
    in_order = (to_next_month | (np.diff(months) == 0)).mean() > 0.9
    opens_a_year = set(months[1:][to_next_month & (np.diff(labels) == 1)])
    within_a_year = set(months[1:][to_next_month & (np.diff(labels) == 0)])
    if len(within_a_year) == 11:  # the years themselves may be in any order
        opens_a_year = set(range(1, 13)) - within_a_year
    if in_order and len(opens_a_year) == 1 and not opens_a_year & within_a_year:
        return int(opens_a_year.pop())
    return None


def _stated_year_start(sheet: Sheet) -> int:
    if sheet.options.year_start is None:
        raise sheet.error(
            f"nothing shows when its water years start. Name the month: {flag('year_start', '10')}."
        )
    return sheet.options.year_start
