"""A grid with a row a year and a column a month, or the other way round.

    Year     Jun   Jul  ...  May  Total
    1945-46  383   545  ...   12   1630
    Mean     210   700  ...    9   2140

The row of months is found first, and then the column of years beside it. The other two forms, with the
years across or with no heading, are rewritten as this one.
"""

import dataclasses
import itertools
import re
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.flows.months import month_index
from hydrostoch.io.layouts import labels
from hydrostoch.io.layouts.labels import is_full_year, second_table, text_of, year_label
from hydrostoch.io.layouts.month_headings import MonthHeading, month_heading, with_thirds_below
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.tables import numbers
from hydrostoch.io.tables.dates import as_dates
from hydrostoch.io.tables.headings import headed, is_flow_unit, is_summary, key, unit_of, with_unit
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, Sheet, flag, shown
from hydrostoch.units import Unit

_NUMBERS_IN_A_NOTE = 3  # at most. A row with more under the months is one of flows
_NAMES_YEARS = re.compile(r"\b(year|yr|wy|ano|annee|jahr|rok)\b")
_NAMES_DAYS = re.compile(r"days?|dd|dia|jour|tag")
_STATISTIC = re.compile(r"(?i)\d{4} ?(-|to) ?\d+|.*%.*|[qp] ?\d\d?")  # 1945-1960, 75% or Q90


@dataclass(frozen=True)
class _Grid:
    sheet: Sheet
    header: int  # the row of the months
    heading: list[str]
    months: MonthHeading
    years: int  # the column of the years
    sites: int | None  # the column of the sites, or of the traces
    trace_heading: str  # if they are traces

    @property
    def columns(self) -> list[int]:
        return self.months.columns

    @property
    def stated_unit(self) -> Unit | None:
        """Over the first month, or over the years."""
        return unit_of(self.heading[self.columns[0]]) or unit_of(self.heading[self.years])

    def flows(self, row: int) -> list[str]:
        return [self.sheet.cell(row, at) for at in self.columns]


def read_grid(sheet: Sheet, flows: bool = True) -> Readings | None:
    """The grid's readings, or None if the sheet is no grid.

    If they need not be `flows`, they have no unit, and are named by what the grid says of itself.
    """
    grid = _years_down(sheet) or _years_across(sheet) or _without_heading(sheet)
    if grid is None:
        return None
    sheet, rows, each = grid.sheet, _year_rows(grid), len(grid.columns)
    _check_other_columns(grid, rows)
    sheet.notes.append("Layout: a grid of years and months.")
    values = numbers.read_coded_numbers(sheet, rows, grid.columns)
    in_titles = (unit_of(text_of(sheet, row)) for row in range(grid.header))
    unit = grid.stated_unit or next(filter(None, in_titles), None)
    if flows or is_flow_unit(unit):
        values = numbers.with_dry_as_zero(sheet, rows, values, [[at] for at in grid.columns])
    values = values.reshape(-1, 1)
    return Readings(
        sheet,
        np.repeat(rows, each),
        _dates(grid, rows),
        numbers.without_undeclared_codes(sheet, values) if flows else values,
        ["flow" if flows else with_unit("value", unit)],
        [_unit(grid, rows)] if flows else [],
        None if grid.sites is None else np.repeat(sheet.column(grid.sites, rows), each).tolist(),
        grid.trace_heading,
    )


def _years_across(sheet: Sheet) -> _Grid | None:
    """Twelve months down one of the first columns, under a row of years that follow each other."""
    for top, left in itertools.product(range(min(len(sheet.rows) - 12, 60)), range(3)):
        block = range(top, top + 13)
        if not month_heading(sheet.column(left, block[1:])):
            continue
        years = [cell for cell in sheet.rows[top][left + 1 :] if is_full_year(cell)]
        steps = np.diff([label[0] for cell in years if (label := year_label(cell))])
        if len(steps) and np.abs(steps).max() < 10:
            for row in range(block.stop, len(sheet.rows) - 11):
                if sheet.cell(row, left) == sheet.cell(block[1], left):
                    raise second_table(sheet, row)
            turned = itertools.zip_longest(*(sheet.rows[row][left:] for row in block), fillvalue="")
            around = [[text_of(sheet, row)] for row in range(len(sheet.rows)) if row not in block]
            rows = [*map(list, turned), *around]
            return _years_down(sheet.rewritten(rows, [top] * len(rows)))
    return None


def _without_heading(sheet: Sheet) -> _Grid | None:
    """Bare rows of a year and twelve flows, or thirty-six ten-daily ones."""
    wide = [row for row, cells in enumerate(sheet.rows) if len(cells) >= 12]
    years = sheet.column(0, wide)
    if len(wide) < 2 or len(set(years)) < len(years) or not all(map(is_full_year, years)):
        return None
    if (width := max(len(sheet.rows[row]) for row in wide)) not in (13, 37):
        return None
    start = sheet.options.year_start or 1
    # NOAA's PSL opens with the first and last year, and gives its missing code under the last.
    spanned = wide[0] > 0 and list(filter(None, sheet.rows[wide[0] - 1])) == [years[0], years[-1]]
    if spanned:
        below = [c for cells in sheet.rows[wide[-1] + 1 :][:1] for c in cells if is_number(c)]
        sheet = sheet.only(wide)
        sheet.options = sheet.options.replace(missing=[*sheet.options.missing, *below[:1]])
    elif sheet.options.year_start is None:
        taken = "The months have no heading, and were taken to start in January. If that is wrong,"
        sheet.assumptions.append(f"{taken} name the first: {flag('year_start', '6')}.")
    thirds = [""] if width == 13 else ["-I", "-II", "-III"]
    heading = ["year", *(name + third for name in month_index(start - 1) for third in thirds)]
    return _years_down(sheet.rewritten([heading, *sheet.rows], [0, *range(len(sheet.rows))]))


def _years_down(sheet: Sheet) -> _Grid | None:
    """The grid under the first row of months, if any row below that is of a year."""
    for header, heading in enumerate(sheet.rows[:-1][:PREAMBLE_ROWS]):
        months = month_heading(heading)
        # Numbered months need a worded label beside them, or they might be a year of flows.
        if months and not (months.numbered and any(map(year_label, heading[: months.columns[0]]))):
            grid = _grid_under(sheet, header, months)
            return grid if grid and _year_rows(grid) else None
    return None


def _grid_under(sheet: Sheet, header: int, months: MonthHeading) -> _Grid | None:
    """With the columns of its years, and of any sites or traces. None if it has no years."""
    heading, below = sheet.rows[header], range(header + 1, len(sheet.rows))[:300]
    if months.columns[0] == 0 and len(sheet.rows[below[0]]) > len(heading):
        heading = ["", *heading]  # no heading over the years
        months = dataclasses.replace(months, columns=[at + 1 for at in months.columns])
    months = with_thirds_below(months, sheet.rows[below[0]])
    years = _year_column(sheet, heading, months.columns, below)
    if years is None or (months.numbered and _rows_are_dated(sheet, heading, years, below)):
        return None
    if headed(heading[: min(months.columns)], _NAMES_DAYS):
        cause = "this table has a row a day and a column a month, and no one year."
        raise sheet.error(f"{cause} Name that in a title above it, or in a column.", header)
    traces = headed(heading, labels.TRACE_HEADING)
    sites = next(iter(traces or headed(heading, labels.SITE_HEADING)), None)
    return _Grid(sheet, header, heading, months, years, sites, heading[traces[0]] if traces else "")


def _rows_are_dated(sheet: Sheet, heading: list[str], years: int, below: range) -> bool:
    """Under dates, the numbers 1 to 12 head sites or traces."""
    if any(key(cell) == "month" for at, cell in enumerate(heading) if at != years):
        return True
    cells = sheet.column(years, below)
    dated = [not year_label(cell) for cell in cells if year_label(cell) or any(as_dates(cell))]
    return sum(dated) > len(dated) / 2


def _year_column(sheet: Sheet, heading: list[str], months: list[int], below: range) -> int | None:
    """The column so headed, or else the one most like years."""

    def likeness(column: int) -> tuple[bool, int, int]:
        years = [cell for cell in sheet.column(column, below) if year_label(cell)]
        is_headed_so = bool(years and _NAMES_YEARS.search(key(heading[column])))
        return is_headed_so, sum(map(is_full_year, years)), len(years)

    columns = range(min(months)) or range(max(months) + 1, len(heading))
    best = max(columns, key=likeness, default=None)
    return best if best is not None and likeness(best)[2] else None


def _year_rows(grid: _Grid) -> list[int]:
    """The rows that hold a year of flows. Any other must be a note, a total or the heading."""
    sheet, rows = grid.sheet, []
    unlabelled: int | None = None
    headings: list[int] = []  # repeated since the last year
    for row in range(grid.header + 1, len(sheet.rows)):
        label, flows = sheet.cell(row, grid.years), grid.flows(row)
        if year_label(label):
            if not any(is_number(cell) or (cell and is_missing(cell)) for cell in flows):
                continue
            if unlabelled is not None:
                raise sheet.error("this row of flows has no year. Give it one.", unlabelled)
            while headings:
                _check_same_heading(grid, headings.pop())
            _check_width(grid, row)
            rows.append(row)
        elif month_heading(sheet.rows[row]):
            headings.append(row)
        elif sum(map(is_number, flows)) > _NUMBERS_IN_A_NOTE and not _is_derived(grid, row):
            if re.search(r"\d", label) or (label and not rows):
                raise sheet.error(f"{shown(label)} is not a year. Mend it, or remove the row.", row)
            unlabelled = row if rows or len(grid.columns) == 12 else None
    # "Wettest, 1956" repeats a year; "Normal, 1957" describes one.
    derived = {row: sheet.cell(row, grid.years) for row in rows if _is_derived(grid, row)}
    plain = {sheet.cell(row, grid.years) for row in rows if row not in derived}
    extras = {row for row, year in derived.items() if year in plain or not is_full_year(year)}
    return [row for row in rows if row not in extras]


def _is_derived(grid: _Grid, row: int) -> bool:
    """Whether a row is labelled as a mean, a total or a percentile."""
    label = grid.sheet.cell(row, grid.years)
    if not year_label(label) and (_STATISTIC.fullmatch(label) or is_summary(label)):
        return True
    leading = grid.sheet.rows[row][: min(grid.columns)]
    return any(is_summary(cell) for at, cell in enumerate(leading) if at != grid.sites)


def _check_same_heading(grid: _Grid, row: int) -> None:
    """A heading may come again, as on a new page, but not for another site or unit."""
    cells = grid.sheet.rows[row]
    if month_heading(cells) != month_heading(grid.sheet.rows[grid.header]):
        raise grid.sheet.error("this heading has its months in another order. Mend it.", row)
    for cell, original in zip(cells, grid.sheet.rows[grid.header], strict=False):
        if unit_of(cell) not in (None, unit_of(original)):
            raise second_table(grid.sheet, row)
    if grid.sites is None:
        labels.check_same_title(grid.sheet, grid.header, row)


def _check_width(grid: _Grid, row: int) -> None:
    """A cell too many or too few would put the flows in the wrong months."""
    sheet, cells = grid.sheet, grid.sheet.rows[row]
    width = max(len(grid.heading), max(grid.columns) + 1)
    if sheet.delimiter == "," and any(map(is_number, cells[width:])):
        raise sheet.error("there are more values than headings. Quote any comma in a number.", row)
    if sheet.delimiter == " " and len(cells) < width and len(cells) != grid.columns[-1] + 1:
        raise sheet.error("a value is absent, and nothing shows which. Write NA in its place.", row)


def _check_other_columns(grid: _Grid, rows: list[int]) -> None:
    """Totals may stand beside the months, but not more flows."""
    sheet, last = grid.sheet, max(grid.columns)
    if month_heading(grid.heading[last + 1 :]):
        raise second_table(sheet, grid.header, "beside the first")
    for at in set(range(min(grid.columns), last)) - set(grid.columns):
        left = max(month for month in grid.columns if month < at)
        in_its_place = [grid.heading[at if month == left else month] for month in grid.columns]
        shares_a_month = not grid.heading[at] or month_heading(in_its_place)
        if shares_a_month and any(map(is_number, sheet.column(at, rows))):
            raise sheet.error("a month has several columns. Keep only its flow.", grid.header)


def _dates(grid: _Grid, rows: list[int]) -> IntArray:
    """(year, month, day or 0) of each flow, row by row. A ten-day period is dated by its first day."""
    sheet, start, each = grid.sheet, grid.months.start, len(grid.columns)
    years, paired = labels.years_of(sheet, sheet.column(grid.years, rows), bool(grid.trace_heading))
    if start == 1 and paired.any():
        raise sheet.error("years such as 1945-46 head months from January. Put those in order.")
    days = [0] if each == 12 else [1, 11, 21]
    months = np.tile(np.repeat((start - 1 + np.arange(12)) % 12 + 1, len(days)), len(rows))
    years = labels.calendar_years(sheet, years.repeat(each), months, start, sure=bool(paired.all()))
    return np.column_stack([years, months, np.resize(days, len(months))])


def _unit(grid: _Grid, rows: list[int]) -> Unit:
    """A unit over the totals, or beside them, may differ from the months', so it does not count."""
    sheet, stated = grid.sheet, grid.stated_unit
    if stated and not (is_flow_unit(stated) or sheet.options.area):
        raise sheet.error(f"the values are in {stated.name}, which is not a flow.", grid.header)
    if not stated:
        labels.check_gallons(sheet, grid.heading[grid.years])
    others = sorted(set(range(len(sheet.rows))) - set(rows))
    around = [
        text_of(sheet, row, max(grid.columns) + 1 if row >= grid.header else None)
        for row in others
        if sum(map(is_number, grid.flows(row))) <= _NUMBERS_IN_A_NOTE or row == grid.header
    ]
    return labels.settle_unit(sheet, stated, around)
