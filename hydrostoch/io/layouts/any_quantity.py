"""A dated table of any quantities, in the layouts that flows have: predictors, demands, levels."""

import dataclasses
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.flows import months
from hydrostoch.io.layouts.agencies import as_plain_table
from hydrostoch.io.layouts.column_roles import group_column
from hydrostoch.io.layouts.dated_table import Column, DatedTable
from hydrostoch.io.layouts.finding import find_readings
from hydrostoch.io.layouts.labels import SITE_HEADING
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, unit_of_rows
from hydrostoch.io.layouts.periods import by_dates
from hydrostoch.io.layouts.quantities import names_flow
from hydrostoch.io.layouts.readings import (
    DataSheet,
    Readings,
    group_numbers,
)
from hydrostoch.io.layouts.within_days import hourly
from hydrostoch.io.tables.headings import columns_named, is_depth, is_flow_unit, key, name_and_unit
from hydrostoch.io.tables.numbers import (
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
    in_columns = partial(_in_columns, names=names, constants=constants)
    with suppress(InputError):  # an agency's own reader knows only its flows
        if plain := as_plain_table(sheet):
            return _table(_in_columns(plain, names), names)
    readings = find_readings(sheet, in_columns)
    if isinstance(sheet, DataSheet):
        headings = list(map(_with_unit, readings.names, readings.units))
        places = [chosen(sheet, dict(enumerate(headings)), name) for name in names]
        places = places or list(range(len(headings)))
        named = [headings[at] for at in places]
        readings = dataclasses.replace(readings, values=readings.values[:, places], names=named)
    days = _table(readings, names)
    if by_hours and (hours := hourly(_with_units(readings))) is not None:
        return hours
    return days


def _in_columns(sheet: Sheet, names: list[str], constants: bool = False) -> Readings:
    table = DatedTable(sheet)
    kinds = [c for c in table.columns if PARAMETER_HEADING.fullmatch(key(c.heading))]
    labelling = [*filter(None, [group_column(table)]), *kinds]
    parting = [column.cells for column in labelling if len(set(column.cells)) > 1]
    headings = _distinct([column for column in table.columns if column not in labelling])
    columns = {column.at: column for column in table.columns if column.at in headings}
    if names and not parting and not sheet.is_reshaped:
        found = [columns[chosen(sheet, headings, name)] for name in names]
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
        names=[_with_unit(headings[c.at], c.unit or known_unit(unit)) for c in found],
        groups=[" ".join(label) for label in zip(*parting, strict=True)] or None,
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


def _holds_values(column: Column) -> bool:
    """Flags, names, a station's one code and the count of the days do not."""
    return (column.numeric or 0) > 0.25 and len(set(column.cells)) > 1 and not column.is_bookkeeping


def _may_be_steady(column: Column, is_long: bool) -> bool:
    """Whether a column that never changes may be a quantity, and not a station's code or place."""
    if is_long or is_flow_unit(column.unit):
        return is_flow_unit(column.unit) and column.numeric != 0
    words = key(column.heading)
    is_label = column.is_bookkeeping or SITE_HEADING.fullmatch(words) or _OF_A_STATION.search(words)
    return (column.numeric or 0) > 0.25 and not is_label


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
    found = columns_named(headings, column)
    if len(found) > 1:
        both = listing(f'"{headings[at]}"' for at in found)
        raise sheet.error(f'"{column}" might be any of {both}. Give the whole heading.')
    if not found:
        cure = suggestion(column, names.values())
        raise NoTableError(f'{sheet.name}: there is no column "{column}". {cure}')
    return found[0]
