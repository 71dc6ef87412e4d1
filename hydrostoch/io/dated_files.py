"""Read one column of a dated table: a demand, a rule curve, or something that was observed."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.io.layouts import labels
from hydrostoch.io.layouts.any_quantity import chosen, read_any
from hydrostoch.io.layouts.month_headings import month_heading
from hydrostoch.io.layouts.timing_search import find_timing
from hydrostoch.io.opening import Source, read_table
from hydrostoch.io.tables.headings import (
    bracketed,
    headed,
    is_depth,
    name_of,
    unit_of,
    unknown_unit,
)
from hydrostoch.io.tables.numbers import read_coded_numbers
from hydrostoch.io.tables.sheet import FlowOptions, NoTableError, Sheet
from hydrostoch.io.yearly_tables import days_down, months_across, months_down
from hydrostoch.reservoir.description.fields import MonthLabel
from hydrostoch.reservoir.description.series import Dated, Gaps, Monthly
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.units import known_unit, to_si


class DatedFile(FlowOptions):
    """How a study names a dated series. `column` may be left out if there is only one."""

    file: str
    column: str | None = None
    on_traces: Literal["monthly means", "horizon"] | None = None
    gaps: Gaps | None = None
    start: MonthLabel | None = None
    end: MonthLabel | None = None


def read_dated(path: Source, source: DatedFile, by_hours: bool = False) -> Dated | Monthly | Yearly:
    """A table without years, by month or by day of the year, holds in every year.

    Readings within a day are gathered into days, unless they are wanted `by_hours`, and come so often.
    """
    column = source.column or next(iter(source.site), None)

    def table(sheet: Sheet) -> pd.DataFrame:
        frame = _in_any_layout(sheet, column, by_hours)
        heading = frame.columns[chosen(sheet, dict(enumerate(frame.columns)), None)]
        frame.attrs["unit"] = _unit(sheet, heading, source.unit)
        return frame

    # For what is no flow, `site` names a column like any other, and the unit comes later.
    frame = read_table(path, source.replace(site=(), unit=None), table, _joined)
    values, unit = _over_area(frame.iloc[:, 0], frame.attrs["unit"], source.area)
    if frame.index.dtype.kind == "i":
        return Monthly(unit=unit, monthly=values.tolist())
    if not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        return Yearly(values.to_dict(), unit)
    values = _between(values, source.start, source.end)
    if values.isna().all():
        within = " from its start to its end" if source.start or source.end else ""
        raise InputError(f'{source.file}: "{values.name}" has no values{within}.')
    name = f'"{name_of(str(values.name))}" of {source.file}'
    keys = source.model_dump(include={"on_traces", "max_missing_days", "gaps"})
    return Dated(values, unit, name=name, **keys)


def _in_any_layout(sheet: Sheet, column: str | None, by_hours: bool) -> pd.DataFrame:
    """Months across are of the year that a title names, if the table can be read so."""
    titles = [sheet.title, *(" ".join(row[:2]) for row in sheet.rows[:5])]
    has_year = bool(re.search(r"\b(18|19|20)\d\d\b", " ".join(titles)))
    for read in (months_down, _by_year, days_down, *([] if has_year else [months_across])):
        if (frame := read(sheet, column)) is not None:
            return frame
    try:
        return read_any(sheet, [column] if column else [], constants=True, by_hours=by_hours)
    except NoTableError:
        if (frame := months_across(sheet, column)) is None:
            raise
        return frame


def _over_area(values: pd.Series, unit: str, area: str | None) -> tuple[pd.Series, str]:
    """A depth of runoff, from a catchment of this area."""
    depth = known_unit(unit)
    if area is None:
        return values, unit
    if depth is None or not is_depth(depth):
        raise InputError(f"area is for a depth of runoff, and these values are in {unit}.")
    return values * depth.size * to_si(area, "area"), "m3" if depth.kind == "length" else "m3/s"


def read_dated_columns(path: Source, options: FlowOptions, names: list[str]) -> pd.DataFrame:
    """The named columns, or else all that hold numbers, by date and whatever their units."""

    def table(sheet: Sheet) -> pd.DataFrame:
        frame = read_any(sheet, names or list(options.site))
        if (short := list(map(name_of, frame))) == ["value"]:
            short = names or [Path(sheet.name.partition(", sheet ")[0]).stem]
        return frame.set_axis(short, axis=1) if len(set(short)) == len(short) else frame

    return read_table(path, options.replace(site=(), unit=None), table, _joined)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame | None:
    """One table from a sheet for each year."""
    whole = pd.concat(frames).sort_index()
    return None if whole.index.has_duplicates or whole.shape[1] > frames[0].shape[1] else whole


def _between(values: pd.Series, start: str | None, end: str | None) -> pd.Series:
    serials = 12 * values.index.year.astype("int64") + values.index.month - 1
    first = months.serial_of(start) if start else -np.inf
    last = months.serial_of(end, last=True) if end else np.inf
    return values[(serials >= first) & (serials <= last)]


def _by_year(sheet: Sheet, column: str | None) -> pd.DataFrame | None:
    """A table with a row for each calendar year."""
    rows = [row for row in range(len(sheet.rows)) if labels.is_full_year(sheet.cell(row, 0))]
    years = [sheet.cell(row, 0) for row in rows]
    if not rows or rows[0] == 0 or len(set(years)) < len(years) or find_timing(sheet):
        return None
    heading = sheet.rows[rows[0] - 1]
    if not headed(heading[:1], labels.YEAR_HEADING) or month_heading(heading):
        return None
    if headed(heading[:1], labels.WATER_YEAR_HEADING) or any(y[4:].strip(".0") for y in years):
        raise sheet.error("its years are not calendar years. Give a value for each month.")
    at = chosen(sheet, {at: cell for at, cell in enumerate(heading) if at and cell}, column)
    index = pd.PeriodIndex([year[:4] for year in years], freq="Y")
    return pd.DataFrame(read_coded_numbers(sheet, rows, [at]), index, [heading[at]])


def _unit(sheet: Sheet, heading: str, given: str | None) -> str:
    stated, named = unit_of(heading), known_unit(given or "")
    if stated and named and not stated.is_same(named):
        raise sheet.error(f'"{heading}" gives its unit, but {given} was named. Drop one.')
    if stated:
        return given or stated.name
    labels.check_gallons(sheet, heading, given)
    if given or "%" in bracketed(heading):
        return given or "%"
    cure = 'Spell it out: unit = "..."' if unknown_unit(heading) else 'Name it, as in unit = "m3/s"'
    raise sheet.error(f'"{heading}" has no unit that is known. {cure}.')
