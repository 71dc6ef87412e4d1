"""Find which columns of a table tell the time, by their headings and by a sample of their cells."""

import itertools
import re
from collections.abc import Callable

import numpy as np

from hydrostoch.io.layouts import labels
from hydrostoch.io.layouts.labels import is_full_year
from hydrostoch.io.layouts.timing import DateColumn, DayColumn, PartColumns, Timing
from hydrostoch.io.tables import dates
from hydrostoch.io.tables.headings import headed
from hydrostoch.io.tables.numbers import as_typed, is_number
from hydrostoch.io.tables.sheet import Sheet

_DAY = re.compile(r"days?|dd|dy|dia|jour|tag|date")
_DEKAD = re.compile(r"de[ck]ade?|(ten|10) ?da(ys?|ily)( period| block)?|period")
_DATE = re.compile(
    r".*\b(date|datetime|timestamp|month|time|period|data|datum|fecha|day|yyyymm(dd)?)\b.*"
)
_WIDEST = 60  # the dates stand among the first columns
_SAMPLE_ROWS, _OPENING_ROWS = 200, 400  # enough to judge by; the second is over a year of days
_MOST, _NEARLY_ALL = 0.5, 0.8  # of a sample. Cells that might be flows need the larger share
_MERGED = 0.02  # the share of days that show their month, if it is written once in a merged cell
_EARLIEST_DAY_NUMBER = 3000  # in 1908. Smaller numbers are likelier to be years, or a count


def names_time(heading: str) -> bool:
    """Whether a heading is that of a date, or of a part of one."""
    return bool(headed([heading], _DATE, labels.YEAR_HEADING))


def is_written_date(cell: str) -> bool:
    """A date that could not be a flow, as 1945.06 and 194506 could."""
    return any(dates.as_dates(cell)) and not is_number(cell)


def find_timing(sheet: Sheet) -> Timing | None:
    """The columns that tell the time, or None.

    The surest signs come first: dates that could be nothing else, or headings such as "Year" and
    "Month". Only then are plain numbers tried as dates, since they might as well be flows.
    """
    # From the right, since a date is slow to refuse as a number.
    rows = enumerate(sheet.rows)
    body = [at for at, row in rows if len(row) > 1 and any(map(is_number, row[:_WIDEST][::-1]))]
    if not body:
        return None
    search = _TimingSearch(sheet, body)
    written, parts = search.written_dates(), search.headed_parts()
    if written and parts:
        # "11-20" may be a third of a month, and a column such as "updated" tells few rows apart.
        is_a_part = written.columns[0] in parts.columns
        tells_less = search.variety(written.columns) < search.variety(parts.columns)
        return parts if is_a_part or tells_less else written
    return written or parts or search.numeric_dates() or search.bare_parts() or search.day_numbers()


class _TimingSearch:
    """Each method looks for one way of telling the time, in the `body`: the rows with a number.

    `sample` is spread over all of them, `opening` is their start, and `named` are the columns that some
    row near the top heads as dates.
    """

    def __init__(self, sheet: Sheet, body: list[int]) -> None:
        self.sheet = sheet
        self.sample = body[:: len(body) // _SAMPLE_ROWS + 1]
        self.opening = body[:_OPENING_ROWS]
        top = sheet.rows[: body[0] + 30][-90:]  # around the first row with a number
        self.headings = [row[:_WIDEST] for row in top]
        self.width = min(max(len(sheet.rows[row]) for row in self.sample), _WIDEST)
        self.named = {at for cells in self.headings for at in headed(cells, _DATE)}

    def mostly(self, column: int, test: Callable[[str], object], share: float = _MOST) -> bool:
        """Whether at least this `share` of a column's sample passes the `test`."""
        passed = sum(bool(test(as_typed(cell))) for cell in self.sheet.column(column, self.sample))
        return passed >= share * len(self.sample)

    def variety(self, columns: list[int]) -> int:
        """How many of the opening rows these columns tell apart."""
        return len({tuple(self.sheet.cell(row, at) for at in columns) for row in self.opening})

    def repeats(self, columns: list[int]) -> bool:
        """Whether most rows share these cells with another, as the days of a month share that."""
        return self.variety(columns) < len(self.opening) / 2

    def day_column(self, heading: list[str]) -> DayColumn | None:
        """The column that this row heads as days or ten-day periods, if its cells bear that out."""
        for pattern, read in ((_DEKAD, dates.dekad_start), (_DAY, dates.whole)):
            if (places := headed(heading, pattern)) and self.mostly(places[0], read):
                return DayColumn(places[0], dekad=pattern is _DEKAD)
        return None

    def written_dates(self) -> Timing | None:
        """Such as 1945-06-01 or "June 1945". Of several, the first, unless it is mostly the same."""
        columns = [at for at in range(self.width) if self.mostly(at, is_written_date)]
        if not columns:
            return None
        column = columns[0]
        if self.repeats([column]):
            column = max(columns, key=lambda at: self.variety([at]))
        days = filter(None, map(self.day_column, self.headings))
        needs_day = self.repeats([column]) and self.mostly(column, _names_only_a_month)
        return DateColumn(column, day=next(days, None) if needs_day else None)

    def headed_parts(self) -> Timing | None:
        """Columns headed as year and month. A calendar year goes before a water year."""
        for heading in self.headings:
            years = headed(heading, labels.YEAR_HEADING)
            months = headed(heading, labels.MONTH_HEADING, labels.WATER_MONTH_HEADING)
            if years and months:
                of_water = headed(heading, labels.WATER_YEAR_HEADING)
                day = self.day_column(heading)
                if self.mostly(months[0], dates.month_of, _MERGED if day else _MOST):
                    return PartColumns(min(years, key=of_water.count), months[0], day)
        return None

    def numeric_dates(self) -> Timing | None:
        """Such as 194506 or 1945.06, in the first column or under a heading of dates."""
        for column in sorted(self.named | {0}):
            if self.mostly(column, _may_be_a_date, _NEARLY_ALL):
                return DateColumn(column)
        return None

    def bare_parts(self) -> Timing | None:
        """A year beside a month, and then perhaps a day, with no heading to say so."""
        for year, month in [*itertools.pairwise(range(self.width)), (1, 0)]:
            has_years = self.mostly(year, is_full_year, _NEARLY_ALL)
            if not (has_years and self.mostly(month, dates.month_of, _NEARLY_ALL)):
                continue
            day = max(year, month) + 1
            needs_day = self.repeats([year, month]) and day + 1 < self.width
            if needs_day and self.mostly(day, _may_be_a_day, _NEARLY_ALL):
                are_thirds = self.mostly(day, lambda cell: cell in ("1", "2", "3"), 0.95)
                return PartColumns(year, month, DayColumn(day, dekad=are_thirds))
            return PartColumns(year, month)
        return None

    def day_numbers(self) -> Timing | None:
        """A spreadsheet's dates that have lost their format, such as 16589 for 1 June 1945."""
        for column in sorted(self.named | {0}):
            cells = (as_typed(cell) for cell in self.sheet.column(column, self.opening))
            numbers = np.unique([n for cell in cells if (n := dates.day_number(cell))])
            if len(numbers) < 3:
                continue
            monthly = 28 <= np.median(np.diff(numbers)) <= 31
            if monthly or (column in self.named and numbers[0] > _EARLIEST_DAY_NUMBER):
                self.sheet.notes.append("Dates are a spreadsheet's day numbers, counted from 1900.")
                return DateColumn(column, excel=True)
        return None


def _may_be_a_date(cell: str) -> bool:
    return len(cell) >= len("194506") and any(dates.as_dates(cell))


def _may_be_a_day(cell: str) -> bool:
    return 1 <= (dates.whole(cell) or 0) <= 31


def _names_only_a_month(cell: str) -> bool:
    return any(date and not date[2] for date in dates.as_dates(cell))
