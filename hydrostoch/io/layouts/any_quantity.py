"""A dated table of any quantities, in the layouts that flows have: predictors, demands, levels."""

import dataclasses
import re
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.io.layouts.agencies import as_plain_table
from hydrostoch.io.layouts.column_roles import group_column
from hydrostoch.io.layouts.dated_table import DatedTable, ValueColumn
from hydrostoch.io.layouts.finding import find_readings
from hydrostoch.io.layouts.labels import SITE_HEADING
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, unit_of_rows
from hydrostoch.io.layouts.periods import by_dates
from hydrostoch.io.layouts.quantities import names_flow
from hydrostoch.io.layouts.readings import DataSheet, Readings
from hydrostoch.io.layouts.within_days import hourly
from hydrostoch.io.tables import headings
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, name_of, unit_of, with_unit
from hydrostoch.io.tables.numbers import without_codes_of_nines
from hydrostoch.io.tables.sheet import NoTableError, Sheet
from hydrostoch.units import Unit, known_unit

_AVERAGED, _SUMMED = Unit("", "rate", 1.0), Unit("", "volume", 1.0)
_FALLS = re.compile(r"rain|precip|prcp|ppt|evap|\bpet\b|runoff")
_OF_A_STATION = re.compile(
    r"(.* )?(no|lat(itude)?|lon(g|gitude)?|elev(ation)?|datum)( d?d| va)?|(drain\w* )?area( va)?"
)
_UNNAMED = ("flow", "value")  # what a layout with one quantity calls it


def read_any(
    sheet: Sheet, names: list[str], constants: bool = False, by_hours: bool = False
) -> pd.DataFrame:
    """By date and heading: the named columns, or else all that hold numbers that vary.

    With `constants`, also those that never change, as a steady demand is.
    With `by_hours`, readings that come hourly or more often give hours, and not days.
    """
    in_columns = partial(_in_columns, names=names, constants=constants)
    with suppress(InputError):  # an agency's own reader knows only its flows
        if plain := as_plain_table(sheet):
            return _table(_in_columns(plain, names), names)
    readings = find_readings(sheet, in_columns)
    if isinstance(sheet, DataSheet):
        named = list(map(with_unit, readings.names, readings.units))
        places = [chosen(sheet, dict(enumerate(named)), name) for name in names]
        named = [named[at] for at in places] or named
        values = readings.values[:, places] if names else readings.values
        readings = dataclasses.replace(readings, values=values, names=named)
    days = _table(readings, names)
    hours = hourly(_with_units(readings)) if by_hours else None
    return days if hours is None else hours


def _in_columns(sheet: Sheet, names: list[str], constants: bool = False) -> Readings:
    table = DatedTable(sheet)
    kinds = [c for c in table.columns if PARAMETER_HEADING.fullmatch(key(c.heading))]
    labelling = [*filter(None, [group_column(table)]), *kinds]
    parting = [column.cells for column in labelling if len(set(column.cells)) > 1]
    titles = _distinct([column for column in table.columns if column not in labelling])
    columns = {column.at: column for column in table.columns if column.at in titles}
    if names and not parting and not sheet.is_reshaped:
        found = [columns[chosen(sheet, titles, name)] for name in names]
    else:
        found = [column for column in columns.values() if _holds_values(column)]
        found = found or [column for column in columns.values() if column.numeric][-1:]
        steady = [c for c in columns.values() if constants and _may_be_steady(c, bool(parting))]
        found = sorted({*found, *steady}, key=lambda column: column.at)
    if not found:
        raise NoTableError(f"{sheet.name}: no column holds numbers.")
    unit = "" if parting and kinds else unit_of_rows(sheet, table.rows, table.heading.cells)
    return dataclasses.replace(
        table.readings(found),
        names=[with_unit(titles[c.at], c.unit or known_unit(unit)) for c in found],
        groups=[" ".join(label) for label in zip(*parting, strict=True)] or None,
    )


def _distinct(columns: list[ValueColumn]) -> dict[int, str]:
    """A heading that repeats, such as ANOM, is of the column before it."""
    texts = [column.heading for column in columns]
    if not any(texts):
        return {c.at: f"column {c.at + 1}" if len(columns) > 1 else "value" for c in columns}
    return {
        column.at: f"{before} {text}".strip() if texts.count(text) > 1 else text
        for column, before, text in zip(columns, ["", *texts], texts, strict=False)
        if text
    }


def _holds_values(column: ValueColumn) -> bool:
    """Flags, names, a station's one code and the count of the days do not."""
    return (column.numeric or 0) > 0.25 and len(set(column.cells)) > 1 and not column.is_bookkeeping


def _may_be_steady(column: ValueColumn, is_long: bool) -> bool:
    """Whether a column that never changes may be a quantity, and not a station's code or place."""
    if is_long or is_flow_unit(column.unit):
        return is_flow_unit(column.unit) and column.numeric != 0
    is_named_so = headings.headed([column.name], SITE_HEADING, _OF_A_STATION)
    is_label = column.is_bookkeeping or is_named_so or (column.unit and column.unit.kind == "area")
    return (column.numeric or 0) > 0.25 and not is_label


def _gathering(heading: str) -> Unit:
    """Over a day or a week, flows in volumes add up, and so do rain and energy. States do not."""
    name, unit = name_of(heading), unit_of(heading)
    if unit is None or "/" in unit.name:
        return _SUMMED if unit is None and _FALLS.search(key(name)) else _AVERAGED
    falls = is_depth(unit) and bool(_FALLS.search(key(name)))
    adds = falls or (names_flow(name) and (unit.kind == "volume" or is_depth(unit)))
    return _SUMMED if adds or unit.kind == "energy" else _AVERAGED


def _with_units(readings: Readings) -> Readings:
    values = without_codes_of_nines(readings.sheet, readings.values, readings.names)
    return dataclasses.replace(readings, values=values, units=list(map(_gathering, readings.names)))


def _table(readings: Readings, names: list[str]) -> pd.DataFrame:
    """A long table's series is named by its site or its parameter, and keeps its unit."""
    sheet, readings = readings.sheet, by_dates(_with_units(readings))
    labels, group = readings.group_numbers()
    frame = pd.DataFrame(readings.values, _index(readings), readings.names)
    if len(labels) > 1:
        parts = []
        for number, label in enumerate(labels):
            own = {h: f"{label} {name_of(h)}" if frame.shape[1] > 1 else label for h in frame}
            titles = [with_unit(own[heading], unit_of(heading)) for heading in frame]
            parts.append(frame[group == number].set_axis(titles, axis=1))
        frame = pd.concat(parts, axis=1).sort_index()
    elif len(names) < 2 or name_of(readings.names[0]) not in _UNNAMED:
        return frame
    places = [chosen(sheet, dict(enumerate(frame.columns)), name) for name in names]
    return frame.iloc[:, places] if names else frame


def _index(readings: Readings) -> pd.Index:
    """Whether whole dates stand for days or for months is for their user to see."""
    year, month, day = readings.dates.T
    parts = pd.PeriodIndex.from_fields(year=year, month=month, day=np.maximum(day, 1), freq="D")
    return parts.to_timestamp() if day.any() else parts.asfreq("M")


def chosen(sheet: Sheet, titles: dict[int, str], column: str | None) -> int:
    """The place, among these `titles`, of the one that the user names, or else of the only one."""
    names = list(filter(None, map(name_of, titles.values())))
    if column is None and len(titles) != 1:
        raise sheet.error(f'name one of its columns ({listing(names)}): column = "...".')
    found = list(titles) if column is None else headings.columns_named(titles, column)
    if len(found) > 1:
        both = listing(f'"{titles[at]}"' for at in found)
        raise sheet.error(f'"{column}" might be any of {both}. Give the whole heading.')
    if not found:
        cure = suggestion(column, names) if names else "Give each series its name."
        raise NoTableError(f'{sheet.name}: there is no column "{column}". {cure}')
    return found[0]
