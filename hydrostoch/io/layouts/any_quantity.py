"""A dated table of any quantities, in the layouts that flows have: predictors, demands, levels."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.flows import months
from hydrostoch.io.layouts.agencies import as_plain_table
from hydrostoch.io.layouts.column_headings import find_heading
from hydrostoch.io.layouts.column_roles import Column, describe, group_column, qualifying
from hydrostoch.io.layouts.columns import check_has_values, data_rows
from hydrostoch.io.layouts.counted_times import with_counted_dates, with_seasons_as_months
from hydrostoch.io.layouts.day_columns import with_a_row_a_day, with_its_year
from hydrostoch.io.layouts.grid import read_grid
from hydrostoch.io.layouts.labels import SITE_HEADING
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, unit_of_rows
from hydrostoch.io.layouts.other_rows import check_other_rows
from hydrostoch.io.layouts.periods import by_dates, ten_day_spans
from hydrostoch.io.layouts.quantities import names_flow
from hydrostoch.io.layouts.readings import Readings, day_numbers, group_numbers, without_repeats
from hydrostoch.io.layouts.stamps import over_days
from hydrostoch.io.layouts.timing import read_times
from hydrostoch.io.layouts.timing_search import find_timing
from hydrostoch.io.layouts.within_days import hourly
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, name_and_unit
from hydrostoch.io.tables.numbers import (
    read_coded_numbers,
    with_dry_as_zero,
    without_codes_of_nines,
)
from hydrostoch.io.tables.sheet import NoTableError, Sheet
from hydrostoch.units import Unit, known_unit

_AVERAGED, _SUMMED = Unit("", "rate", 1.0), Unit("", "volume", 1.0)
_FALLS = re.compile(r"rain|precip|prcp|ppt|evap|\bpet\b|runoff")
_OF_A_STATION = re.compile(
    r"\b(id|no|code|flag|quality|grade|status|lat(itude)?|lon(g|gitude)?|elev(ation)?|area|datum)\b"
)
_UNNAMED = ("flow", "value")  # what a layout with one quantity calls it


def read_any(
    sheet: Sheet, names: list[str], constants: bool = False, by_hours: bool = False
) -> pd.DataFrame:
    """By date and heading: the named columns, or else all that hold numbers that vary.

    With `constants`, also those that never change, as a steady demand is.
    With `by_hours`, readings that come hourly or more often give hours, and not days.
    """
    try:  # an agency's own reader knows only its flows
        if plain := as_plain_table(sheet):
            return _table(_readings(plain, names, exact=True), names)
    except InputError:
        pass
    readings = _readings(sheet, names, constants=constants)
    days = _table(readings, names)
    if by_hours and (hours := hourly(_with_units(readings))) is not None:
        return hours
    return days


def _readings(
    sheet: Sheet, names: list[str], exact: bool = False, constants: bool = False
) -> Readings:
    if plain := with_seasons_as_months(sheet) or with_a_row_a_day(sheet):
        return _in_columns(plain, [])
    if found := read_grid(sheet, flows=False):
        return found
    try:
        return _in_columns(sheet, names, constants)
    except NoTableError:
        if not exact and (dated := with_counted_dates(sheet) or with_its_year(sheet)):
            return _readings(dated, names, exact=True, constants=constants)
        raise


def _in_columns(sheet: Sheet, names: list[str], constants: bool = False) -> Readings:
    timing = find_timing(sheet)
    if timing is None or not (rows := data_rows(sheet, timing)):
        check_has_values(sheet)
        raise NoTableError(
            f"{sheet.name}: no dates were found. Give a date column, year and month columns, a grid "
            'of years and months, or a first column headed "year".'
        )
    heading = find_heading(sheet, rows, timing)
    dates = timing.read(sheet, rows, heading.cells)
    columns = describe(sheet, rows, heading, timing, dates)
    kinds = [c for c in columns if PARAMETER_HEADING.fullmatch(key(c.heading))]
    group = group_column(sheet, rows, columns, timing)
    parting = [
        c for c in [*filter(None, [group]), *kinds] if len(set(sheet.column(c.at, rows))) > 1
    ]
    headings = _distinct([c for c in columns if c is not group and c not in kinds])
    varying = [c.at for c in columns if c.at in headings and _holds_values(sheet, rows, c)]
    places = varying if parting or not names else [chosen(sheet, headings, n) for n in names]
    places = places or [c.at for c in columns if c.at in headings and c.numeric][-1:]
    if not places:
        raise NoTableError(f"{sheet.name}: no column holds numbers.")
    if constants and (parting or not names):
        steady = [c for c in columns if (is_flow_unit(c.unit) if parting else _may_be_steady(c))]
        places = sorted({*places, *(c.at for c in steady if c.at in headings and c.numeric != 0)})
    check_other_rows(sheet, rows, timing, heading, places)
    unit = "" if parting and kinds else unit_of_rows(sheet, rows, heading.cells)
    labels = zip(*(sheet.column(column.at, rows) for column in parting), strict=True)
    by_place = {column.at: column for column in columns}
    codes = [
        qualifying(columns, c) if c.holds_flows else [] for c in map(by_place.__getitem__, places)
    ]
    return Readings(
        sheet=sheet,
        rows=np.array(rows),
        dates=dates,
        values=with_dry_as_zero(sheet, rows, read_coded_numbers(sheet, rows, places), codes),
        names=[_with_unit(headings[at], by_place[at].unit or known_unit(unit)) for at in places],
        units=[],
        groups=[" ".join(label) for label in labels] or None,
        clock=read_times(sheet, rows, timing, heading.cells),
    )


def _with_unit(heading: str, unit: Unit | None) -> str:
    return f"{heading} [{unit.name}]" if unit and not name_and_unit(heading)[1] else heading


def _distinct(columns: list[Column]) -> dict[int, str]:
    """A heading that repeats, such as ANOM, is of the column before it."""
    texts = [column.heading for column in columns]
    if not any(texts):
        return {c.at: f"column {c.at + 1}" if len(columns) > 1 else "value" for c in columns}
    return {
        column.at: f"{before} {text}".strip() if texts.count(text) > 1 else text
        for column, before, text in zip(columns, ["", *texts], texts, strict=False)
        if text
    }


def _holds_values(sheet: Sheet, rows: list[int], column: Column) -> bool:
    """Flags, names, a station's one code and the count of the days do not."""
    cells = set(sheet.column(column.at, rows))
    return (column.numeric or 0) > 0.25 and len(cells) > 1 and not column.is_bookkeeping


def _may_be_steady(column: Column) -> bool:
    """Whether a column that never changes may be a quantity, and not a station's code or place."""
    is_label = SITE_HEADING.fullmatch(key(column.heading)) or _OF_A_STATION.search(
        key(column.heading)
    )
    could_be = column.unit or (column.numeric or 0) > 0.25
    return is_flow_unit(column.unit) or bool(could_be and not (column.is_bookkeeping or is_label))


def _gathering(heading: str) -> Unit:
    """Over a day or a week, flows in volumes add up, and so do rain and energy. States do not."""
    name, unit = name_and_unit(heading)
    if unit is None or "/" in unit.name:
        return _SUMMED if unit is None and _FALLS.search(key(name)) else _AVERAGED
    falls = is_depth(unit) and bool(_FALLS.search(key(name)))
    adds = falls or (names_flow(name) and (unit.kind == "volume" or is_depth(unit)))
    return _SUMMED if adds or unit.kind == "energy" else _AVERAGED


def _with_units(readings: Readings) -> Readings:
    return dataclasses.replace(
        readings,
        values=without_codes_of_nines(readings.sheet, readings.values, readings.names),
        units=[_gathering(heading) for heading in readings.names],
    )


def _table(readings: Readings, names: list[str]) -> pd.DataFrame:
    sheet, readings = readings.sheet, by_dates(_with_units(readings))
    readings = _in_days(_once_each(readings))
    labels, group = group_numbers(readings)
    frame = pd.DataFrame(readings.values, _index(readings), readings.names)
    if len(labels) == 1:
        unnamed = name_and_unit(readings.names[0])[0] in _UNNAMED
        return frame if len(names) < 2 or not unnamed else frame[_named(sheet, frame, names)]
    frame = pd.concat(
        [
            frame[group == n].rename(columns=_of_group(label, frame))
            for n, label in enumerate(labels)
        ],
        axis=1,
    ).sort_index()
    return frame[_named(sheet, frame, names)] if names else frame


def _of_group(label: str, frame: pd.DataFrame) -> Callable[[str], str]:
    """A long table's series is named by its site or its parameter, and keeps its unit."""

    def heading(text: str) -> str:
        name, unit = name_and_unit(text)
        own = f"{label} {name}" if frame.shape[1] > 1 else label
        return f"{own} [{unit.name}]" if unit else own

    return heading


def _named(sheet: Sheet, frame: pd.DataFrame, names: list[str]) -> list[str]:
    return [frame.columns[chosen(sheet, dict(enumerate(frame.columns)), name)] for name in names]


def _once_each(readings: Readings) -> Readings:
    year, month, day = readings.dates.T
    keys = ((group_numbers(readings)[1] * 10_000 + year) * 13 + month) * 32 + day
    kept, values = without_repeats(readings, keys)
    return dataclasses.replace(readings.taking(kept), values=values)


def _in_days(readings: Readings) -> Readings:
    year, month, day = readings.dates.T
    slot = (group_numbers(readings)[1] * 10_000 + year) * 12 + month
    spans = ten_day_spans(readings.dates, slot) if (np.diff(slot) == 0).any() else None
    if spans is None:
        return readings
    firsts = np.c_[year, month, np.minimum((day - 1) // 10, 2) * 10 + 1]
    return over_days(readings, day_numbers(firsts), spans, "ten-daily")


def _index(readings: Readings) -> pd.Index:
    year, month, day = readings.dates.T
    if not day.any():
        return pd.PeriodIndex.from_ordinals(
            12 * year + month - 1 - months.serial(1970, 1), freq="M"
        )
    parts = pd.PeriodIndex.from_fields(year=year, month=month, day=np.maximum(day, 1), freq="D")
    return parts.to_timestamp()  # whether they stand for days or months is for their user to see


def chosen(sheet: Sheet, headings: dict[int, str], column: str | None) -> int:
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
