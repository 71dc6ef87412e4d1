"""Dated values from any layout, and how they become months."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.flows.limits import check_size
from hydrostoch.io.tables.sheet import Sheet, flag, is_too_sparse
from hydrostoch.units import DAY, Unit

MAX_GAP_YEARS = 200  # a longer gap is a mistyped year


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows of values. A table with a site or trace column has one group of rows for each."""

    sheet: Sheet
    rows: IntArray  # of the sheet
    dates: IntArray  # (row, year / month / day or 0)
    values: FloatArray  # (row, column)
    names: list[str]  # of the columns
    units: list[Unit]
    groups: list[str] | None = None  # of each row
    grouped_by_trace: bool = False


@dataclass(frozen=True, eq=False)
class MonthlyTable:
    first: int
    values: FloatArray  # (group, month, column)
    groups: list[str]
    unit: Unit


def to_months(readings: Readings) -> MonthlyTable:
    """Monthly flows in the first column's unit. Days are averaged; or summed, if volumes."""
    sheet, (year, month, day) = readings.sheet, readings.dates.T
    labels, group = _groups(readings.groups or [""] * len(year))
    serial = 12 * year + month - 1
    first, count = int(serial.min()), int(np.ptp(serial)) + 1
    _check_span(readings, serial, len(labels), count)
    length = (months.month_seconds(first, count) / DAY).astype(np.int64)
    slot = group * count + serial - first
    kept, values = _without_repeats(readings, slot * 32 + day)
    slot, days_in_month = slot[kept], length[serial[kept] - first]
    days, step = _days_covered(readings, kept, slot, days_in_month)
    sheet.notes.append(f"Values are {step}.")

    table: FloatArray = np.empty((len(labels) * count, values.shape[1]))
    whole = np.tile(length, len(labels))
    for column, unit in enumerate(readings.units):
        known = np.isfinite(values[:, column])
        at, weight, flow = slot[known], days[known], values[known, column]
        covered = np.bincount(at, weight, len(table))
        if step == "monthly":
            monthly = np.bincount(at, flow, len(table)).astype(float)
        elif unit.kind == "volume" and "/" not in unit.name:
            monthly = np.bincount(at, flow, len(table)) * ratio(whole, covered)
        else:
            monthly = ratio(np.bincount(at, flow * weight, len(table)), covered)
        enough = (covered > 0) & (whole - covered <= sheet.options.max_missing_days)
        factor = np.tile(months.conversion(unit, readings.units[0], first, count), len(labels))
        table[:, column] = np.where(enough, monthly * factor, np.nan)

    table = table.reshape(len(labels), count, -1)
    present = np.flatnonzero(np.isfinite(table).any(axis=(0, 2)))
    if not len(present):
        cure = f" Allow some missing days: {flag('max_missing_days', '3')}." * (step != "monthly")
        raise sheet.error(f"no month has a complete flow.{cure}")
    span = slice(present[0], present[-1] + 1)
    return MonthlyTable(first + int(present[0]), table[:, span], labels, readings.units[0])


def _check_span(readings: Readings, serial: IntArray, groups: int, count: int) -> None:
    try:
        check_size(groups, count, len(readings.names))
    except InputError as error:
        raise readings.sheet.error(str(error)) from None
    distinct = np.unique(serial)
    for at in np.flatnonzero(np.diff(distinct) > 12 * MAX_GAP_YEARS)[:1]:
        stray = distinct[at] if at < len(distinct) / 2 - 1 else distinct[at + 1]
        raise readings.sheet.error(
            f"the year {stray // 12} lies over {MAX_GAP_YEARS} years from the rest. Mend it.",
            readings.rows[np.argmax(serial == stray)],
        )
    if is_too_sparse(groups * count * len(readings.names), readings.values.size):
        raise readings.sheet.error(
            f"its flows are scattered thinly over {count // 12:,} years. Check the dates, or split "
            "the file by site."
        )


def _groups(names: list[str]) -> tuple[list[str], IntArray]:
    """The distinct names, however each was typed, and each row's. A blank repeats the one above."""
    forms = {
        n: unicodedata.normalize("NFKC", n).casefold().strip(". ") for n in dict.fromkeys(names)
    }
    first = {form: name for name, form in reversed(forms.items())}
    places = {form: at for at, form in enumerate(dict.fromkeys(filter(None, forms.values())))}
    above = 0
    group = [above := places.get(forms[name], above) for name in names]
    return [first[form] for form in places] or [""], np.array(group)


def _without_repeats(readings: Readings, keys: IntArray) -> tuple[IntArray, FloatArray]:
    """One row for each key, in order. Repeats may fill each other's blanks, but not disagree."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    values = readings.values[order]
    if len(starts) == len(order):
        return order, values
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for key, column in np.argwhere(high > low)[:1]:
        same = order[keys[order] == keys[order[starts[key]]]]
        a, b = sorted(
            same[pick(readings.values[same, column])] for pick in (np.nanargmin, np.nanargmax)
        )
        year, month, day = readings.dates[b]
        date = f"{year:04}-{month:02}" + (f"-{day:02}" if day else "")
        hint = " Readings within a day must be averaged first." if len(same) > 2 and day else ""
        raise readings.sheet.error(
            f'"{date}" appears twice ({readings.values[a, column]:g} and '
            f"{readings.values[b, column]:g}). Remove one of the rows; the other is on "
            f"{readings.sheet.place(readings.rows[a])}.{hint}",
            readings.rows[b],
        )
    readings.sheet.notes.append(f"{len(order) - len(starts)} repeated rows agree, and count once.")
    return order[starts], low


def _days_covered(
    readings: Readings, kept: IntArray, slot: IntArray, length: IntArray
) -> tuple[IntArray, str]:
    """The days that each value stands for, and the name of the step."""
    sheet, (year, month, day) = readings.sheet, readings.dates[kept].T
    if len(np.unique(month)) == 1 == len(np.unique(day)) and len(np.unique(year)) > 2:
        raise sheet.error("it has one value a year. Monthly or daily flows are needed.")
    if (month == 1).all() and day.max() == 12 and len(np.unique(year)) > 1:
        raise sheet.error(
            "every date is from 1 to 12 January, so days and months have been swapped. Mend them."
        )
    marks = np.where(day == length, 31, day)
    usual = np.bincount(marks).max() / len(marks)
    steady = usual > 0.6 or np.isin(day, (0, 1)).all() or np.isin(day, (14, 15, 16)).all()
    repeats = np.flatnonzero(np.diff(slot) == 0)
    if not len(repeats) and (steady or (day >= 28).all()):
        return length, "monthly"
    for periods in ((1, 11, 21), (10, 20, 31), (5, 15, 25, 26)):
        period = np.minimum((day - 1) // 10, 2)
        if np.isin(marks, periods).all() and (np.diff(slot * 3 + period) > 0).all():
            return np.where(period == 2, length - 20, 10), "ten-daily"
    if len(repeats) and (steady or (day == 0).any()):
        at = kept[repeats[0] + 1]
        date = f"{readings.dates[at, 0]:04}-{readings.dates[at, 1]:02}"
        problem = f'"{date}" appears twice in monthly data. Remove one of the rows.'
        raise sheet.error(problem, readings.rows[at])
    return np.ones_like(day), "daily"
