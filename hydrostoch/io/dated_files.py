"""Read one column of a dated table: a demand, a rule curve, or something that was observed."""

import math
import re
from typing import Any, Literal

import numpy as np
import pandas as pd

from hydrostoch.arrays import IntArray
from hydrostoch.errors import listing, suggestion
from hydrostoch.flows import months
from hydrostoch.io.layouts.agencies import as_plain_table
from hydrostoch.io.layouts.column_headings import find_heading
from hydrostoch.io.layouts.columns import data_rows
from hydrostoch.io.layouts.labels import WATER_YEAR_HEADING, YEAR_HEADING, is_full_year
from hydrostoch.io.layouts.periods import calendar_lengths
from hydrostoch.io.layouts.timing_search import find_timing
from hydrostoch.io.opening import Source, read_table
from hydrostoch.io.tables.dates import month_of
from hydrostoch.io.tables.headings import bracketed, key, name_and_unit
from hydrostoch.io.tables.numbers import read_coded_numbers
from hydrostoch.io.tables.sheet import FlowOptions, NoTableError, Sheet, TableOptions, Texts
from hydrostoch.reservoir.description.fields import MonthLabel
from hydrostoch.reservoir.description.series import Dated, Gaps, MissingDays, Monthly
from hydrostoch.units import known_unit


class DatedOptions(TableOptions):
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    century: int | None = None
    missing: Texts = ()
    columns: Any = ()
    where: Any = ()
    bad_values: Literal["refuse", "missing"] = "refuse"
    max_missing_days: MissingDays = 0
    year_label: Literal["start", "end"] | None = None


class DatedFile(DatedOptions):
    """How a study names a dated series. `column` may be left out if there is only one."""

    file: str
    column: str | None = None
    unit: str | None = None
    on_traces: Literal["monthly means", "horizon"] | None = None
    gaps: Gaps | None = None
    start: MonthLabel | None = None
    end: MonthLabel | None = None


def read_dated(path: Source, source: DatedFile) -> Dated | Monthly:
    """A table with a row for each of the twelve months, and no years, holds in every year."""
    options = FlowOptions(**source.model_dump(include=set(DatedOptions.model_fields)))
    return read_table(path, options, lambda sheet: _dated(as_plain_table(sheet) or sheet, source))


def read_dated_columns(path: Source, options: DatedOptions, names: list[str]) -> pd.DataFrame:
    """The named columns, or else all that hold numbers, by date and whatever their units."""

    def table(sheet: Sheet) -> pd.DataFrame:
        sheet = as_plain_table(sheet) or sheet
        rows, dates, headings = _dated_rows(sheet)
        _refuse_repeats(sheet, rows, dates)
        numeric = [at for at in headings if _holds_numbers(sheet.column(at, rows))]
        if not (chosen := [_chosen(sheet, headings, name) for name in names] or numeric):
            raise NoTableError(f"{sheet.name}: no column with a heading holds numbers.")
        labels = [name_and_unit(headings[at])[0] or headings[at] for at in chosen]
        labels = labels if len(set(labels)) == len(labels) else [headings[at] for at in chosen]
        return pd.DataFrame(read_coded_numbers(sheet, rows, chosen), dates, labels)

    return read_table(path, FlowOptions(**options.model_dump()), table)


def _holds_numbers(cells: list[str]) -> bool:
    """Flags, names and a station's one code do not."""
    return (
        len(
            {
                cell
                for cell in cells
                if re.fullmatch(r"[-+\u2212]?[\d\s.,]+(e[-+]?\d+)?", cell, re.I)
            }
        )
        > 1
    )


def _refuse_repeats(sheet: Sheet, rows: list[int], dates: pd.Index) -> None:
    for repeat in np.flatnonzero(dates.duplicated())[:1]:
        raise sheet.error(f"{dates[repeat]} appears twice. Remove one of the rows.", rows[repeat])


def _calendar_rows(sheet: Sheet) -> tuple[dict[int, int], dict[int, str]] | None:
    """The row of each month, and the other headings, where a column "month" has no years."""
    labels = [
        (row, at)
        for row in range(min(len(sheet.rows), 50))
        for at, cell in enumerate(sheet.rows[row])
        if key(cell) in ("month", "mon")
    ]
    if not labels:
        return None
    (top, column), cells = labels[0], sheet.rows[labels[0][0]]
    if any(YEAR_HEADING.fullmatch(key(cell)) for cell in cells):
        return None
    below = range(top + 1, len(sheet.rows))
    found = [(month, row) for row in below if (month := month_of(sheet.cell(row, column)))]
    if not 0 < len(found) < 24 or find_timing(sheet):
        return None
    rows = dict(found)
    for month, row in found:
        if rows[month] != row:
            name = months.MONTH_NAMES[month - 1]
            raise sheet.error(f"{name} appears twice. Remove one of the rows.", rows[month])
    if lacking := [name for month, name in enumerate(months.MONTH_NAMES, 1) if month not in rows]:
        raise sheet.error(f"it lacks {listing(lacking)}. Give a row for each month.")
    return rows, {at: cell for at, cell in enumerate(cells) if cell and at != column}


def _monthly(
    sheet: Sheet, source: DatedFile, rows: dict[int, int], headings: dict[int, str]
) -> Monthly:
    at, in_order = _chosen(sheet, headings, source.column), [rows[m] for m in sorted(rows)]
    values = read_coded_numbers(sheet, in_order, [at])[:, 0]
    for gap in np.flatnonzero(np.isnan(values))[:1]:
        raise sheet.error(f'"{headings[at]}" has no value. Give one for each month.', in_order[gap])
    return Monthly(unit=_unit(sheet, headings[at], source.unit), monthly=values.tolist())


def _dated(sheet: Sheet, source: DatedFile) -> Dated | Monthly:
    if by_month := _calendar_rows(sheet):
        return _monthly(sheet, source, *by_month)
    rows, dates, headings = _yearly_rows(sheet) or _dated_rows(sheet)
    at = _chosen(sheet, headings, source.column)
    _refuse_repeats(sheet, rows, dates)
    values = pd.Series(read_coded_numbers(sheet, rows, [at])[:, 0], dates)
    values = _between(values, source.start, source.end)
    if values.isna().all():
        within = " from its start to its end" * bool(source.start or source.end)
        raise sheet.error(f'"{headings[at]}" has no values{within}.')
    name = f'"{name_and_unit(headings[at])[0]}" of {source.file}'
    keys = source.model_dump(include={"on_traces", "max_missing_days", "gaps"})
    return Dated(values, _unit(sheet, headings[at], source.unit), name=name, **keys)


def _between(values: pd.Series, start: str | None, end: str | None) -> pd.Series:
    serials = 12 * values.index.year.astype("int64") + values.index.month - 1
    first = months.serial_of(start) if start else -np.inf
    last = months.serial_of(end, last=True) if end else np.inf
    return values[(serials >= first) & (serials <= last)]


Found = tuple[list[int], pd.Index, dict[int, str]]  # rows, their dates, and the other headings


def _dated_rows(sheet: Sheet) -> Found:
    timing = find_timing(sheet)
    if timing is None or not (rows := data_rows(sheet, timing)):
        raise NoTableError(
            f"{sheet.name}: no dates were found. Give a date column, year and month columns, or a "
            'first column headed "year".'
        )
    cells = find_heading(sheet, rows, timing).cells
    headings = {at: cell for at, cell in enumerate(cells) if cell and at not in timing.columns}
    dates = timing.read(sheet, rows, cells)
    for at in np.flatnonzero(dates[:, 2] > calendar_lengths(dates))[:1]:
        raise sheet.error(f"that month has no day {dates[at, 2]}. Mend the row.", rows[at])
    return rows, _index(dates), headings


def _index(dates: IntArray) -> pd.Index:
    year, month, day = dates.T
    if not day.any():
        return pd.PeriodIndex.from_ordinals(
            12 * year + month - 1 - months.serial(1970, 1), freq="M"
        )
    parts = pd.PeriodIndex.from_fields(year=year, month=month, day=np.maximum(day, 1), freq="D")
    return parts.to_timestamp()  # whether they stand for days or months is for Dated to see


def _yearly_rows(sheet: Sheet) -> Found | None:
    """A table with a row for each calendar year."""
    rows = [row for row in range(len(sheet.rows)) if is_full_year(sheet.cell(row, 0))]
    years = [sheet.cell(row, 0) for row in rows]
    if not rows or rows[0] == 0 or len(set(years)) < len(years) or find_timing(sheet):
        return None
    heading = sheet.rows[rows[0] - 1]
    if not YEAR_HEADING.fullmatch(key(heading[0])):
        return None
    if WATER_YEAR_HEADING.match(key(heading[0])) or any(year[4:].strip(".0") for year in years):
        raise sheet.error("its years are not calendar years. Give a value for each month.")
    headings = {at: cell for at, cell in enumerate(heading) if at and cell}
    return rows, pd.PeriodIndex([year[:4] for year in years], freq="Y"), headings


def _chosen(sheet: Sheet, headings: dict[int, str], column: str | None) -> int:
    names = {at: name_and_unit(heading)[0] or heading for at, heading in headings.items()}
    if column is None:
        if len(headings) != 1:
            raise sheet.error(
                f'name one of its columns ({listing(names.values())}): column = "...".'
            )
        return next(iter(headings))
    for same in (
        lambda text: text.casefold() == column.casefold(),
        lambda t: key(t) == key(column),
    ):
        found = [at for at in headings if same(headings[at]) or same(names[at])]
        if len(found) > 1:
            both = listing(f'"{headings[at]}"' for at in found)
            raise sheet.error(f'"{column}" might be any of {both}. Give the whole heading.')
        if found:
            return found[0]
    raise NoTableError(
        f'{sheet.name}: there is no column "{column}". {suggestion(column, names.values())}'
    )


def _unit(sheet: Sheet, heading: str, given: str | None) -> str:
    stated, named = name_and_unit(heading)[1], given and known_unit(given)
    if (
        stated
        and named
        and not (stated.kind == named.kind and math.isclose(stated.size, named.size))
    ):
        raise sheet.error(f'"{heading}" gives its unit, but {given} was named. Drop one.')
    if unit := given or (stated.name if stated else "%" * ("%" in bracketed(heading))):
        return unit
    raise sheet.error(f'"{heading}" has no unit that is known. Name it, as in unit = "m3/s".')
