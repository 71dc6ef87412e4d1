"""In a table with a row a date, find the columns that tell the time."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.flows.months import month_seconds
from hydrostoch.io.layouts.grid import year_label
from hydrostoch.io.layouts.labels import calendar_years
from hydrostoch.io.tables import dates
from hydrostoch.io.tables.headings import key
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import Sheet
from hydrostoch.units import DAY

_YEAR = re.compile(r"(calendar |water |hydrological )?(years?|yr|yy|yyyy)|wy|ano|annee|jahr|anno")
_MONTH = re.compile(r"months?|mon|mo|mnth|mth|mm|mes|mois|monat|mese|month (no|number|name)")
_DAY = re.compile(r"days?|dd|dy|dia|jour|tag|date")
_DEKAD = re.compile(r"de[ck]ade?|ten ?da(y|ily)( period)?|10 ?da(y|ily)( period)?|period")
_DATE = re.compile(r".*\b(date|datetime|month|time|period|data|datum|fecha|day|yyyymm(dd)?)\b.*")
_THIRDS = {"1": 1, "2": 11, "3": 21, "i": 1, "ii": 11, "iii": 21}


@dataclass(frozen=True)
class DateColumn:
    column: int
    excel: bool = False

    @property
    def columns(self) -> list[int]:
        return [self.column]

    def cells(self, sheet: Sheet, rows: Sequence[int]) -> list[str]:
        cells = sheet.column(self.column, rows)
        return [dates.from_excel(cell) for cell in cells] if self.excel else cells

    def dated(self, sheet: Sheet) -> list[bool]:
        cells = self.cells(sheet, range(len(sheet.rows)))
        valid = {cell: any(dates.readings(cell)) for cell in set(cells)}
        return [valid[cell] for cell in cells]

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        return dates.read_dates(sheet, rows, self.cells(sheet, rows))


@dataclass(frozen=True)
class PartColumns:
    year: int
    month: int
    day: int | None = None
    dekad: bool = False

    @property
    def columns(self) -> list[int]:
        return [self.year, self.month] + ([] if self.day is None else [self.day])

    def _parts(self, sheet: Sheet, row: int) -> tuple[int | None, int | None]:
        text = "" if self.day is None else sheet.cell(row, self.day)
        day = _THIRDS.get(text.lower()) if self.dekad else dates.whole(text)
        return dates.month_of(sheet.cell(row, self.month)), 0 if self.day is None else day or None

    def dated(self, sheet: Sheet) -> list[bool]:
        """A blank year repeats the one above, as under merged cells."""
        found, seen = [], False
        for row in range(len(sheet.rows)):
            year = sheet.cell(row, self.year)
            found.append(
                None not in self._parts(sheet, row) and (bool(year_label(year)) if year else seen)
            )
            seen |= found[-1]
        return found

    def read(self, sheet: Sheet, rows: list[int], heading: list[str]) -> IntArray:
        above = ""
        texts = [above := text or above for text in sheet.column(self.year, rows)]
        labels, short, paired = np.array([year_label(text) for text in texts], dtype=np.int64).T
        if labels.min() == 1 and "trace" in " ".join(heading).lower():
            short *= 0  # synthetic years, counted from 1
        labels = dates.full_years(sheet, labels, short)
        months, days = np.array([self._parts(sheet, row) for row in rows], dtype=np.int64).T
        start = _year_start(labels, months)
        water = paired.any() or re.match("water|wy|hydro", key(heading[self.year]))
        if start is None and water:
            raise sheet.error("nothing shows when its water years start. Put the rows in order.")
        years = calendar_years(sheet, labels, months, start or 1, sure=bool(paired.all()))
        serial = 12 * years + months - 1
        lengths = month_seconds(serial.min(), np.ptp(serial) + 1)[serial - serial.min()] / DAY
        for at in np.flatnonzero(days > lengths)[:1]:
            raise sheet.error(f"that month has no day {days[at]}. Mend the row.", rows[at])
        return np.column_stack([years, months, days])


def _year_start(labels: IntArray, months: IntArray) -> int | None:
    """The month in which the year's label steps up, if the rows are in order and so show it."""
    onward = np.diff(months) % 12 == 1
    steps, same = months[1:][onward & (np.diff(labels) == 1)], onward & (np.diff(labels) == 0)
    in_order = (onward | (np.diff(months) == 0)).mean() > 0.9 if len(months) > 1 else False
    if in_order and len(set(steps)) == 1 and steps[0] not in months[1:][same]:
        return int(steps[0])
    return None


Timing = DateColumn | PartColumns


def find_timing(sheet: Sheet) -> Timing | None:
    body = [r for r, row in enumerate(sheet.rows) if len(row) > 1 and any(map(is_number, row[:60]))]
    if not body:
        return None
    sample = body[:: len(body) // 200 + 1]
    heads = [[key(cell) for cell in row[:60]] for row in sheet.rows[: body[0] + 30][-90:]]

    def mostly(column: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        return sum(bool(test(cell)) for cell in sheet.column(column, sample)) >= share * len(sample)

    def headed(pattern: re.Pattern[str], row: list[str]) -> int | None:
        return next((at for at, cell in enumerate(row) if pattern.fullmatch(cell)), None)

    width = min(max(len(sheet.rows[row]) for row in sample), 60)
    named = {at for row in heads for at, cell in enumerate(row) if _DATE.fullmatch(cell)}
    for column in range(width):  # 1945.06 and 194506 might be flows, so they come later
        if mostly(column, lambda cell: any(dates.readings(cell)) and not is_number(cell)):
            return DateColumn(column)
    for row in heads:
        year, month, dekad = headed(_YEAR, row), headed(_MONTH, row), headed(_DEKAD, row)
        if year is not None and month is not None and mostly(month, dates.month_of):
            return PartColumns(
                year, month, headed(_DAY, row) if dekad is None else dekad, bool(dekad)
            )
    for column in sorted(named | {0}):
        if mostly(column, lambda cell: len(cell) > 5 and any(dates.readings(cell)), 0.8):
            return DateColumn(column)
    for year, month in [*itertools.pairwise(range(width)), (1, 0)]:
        is_year = mostly(year, lambda cell: 1500 < (year_label(cell) or [0])[0] < 2500, 0.8)
        if is_year and mostly(month, dates.month_of, 0.8):
            pairs = {(sheet.cell(row, year), sheet.cell(row, month)) for row in body[:400]}
            day = max(year, month) + 1
            daily = len(pairs) < len(body[:400]) / 2 and day + 1 < width
            days = daily and mostly(day, lambda cell: 1 <= (dates.whole(cell) or 0) <= 31, 0.8)
            return PartColumns(year, month, day if days else None)
    for column in sorted(named | {0}):
        numbers = np.unique(
            [n for cell in sheet.column(column, body[:400]) if (n := dates.whole(cell))]
        )
        monthly = len(numbers) > 2 and 28 <= np.median(np.diff(numbers)) <= 31
        if monthly or (column in named and len(numbers) > 2 and numbers[0] > 3000):
            sheet.notes.append("Dates are a spreadsheet's day numbers, counted from 1900.")
            return DateColumn(column, excel=True)
    return None
