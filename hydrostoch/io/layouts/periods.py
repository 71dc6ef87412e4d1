"""How readings become months, and the days of those."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio
from hydrostoch.files import placed
from hydrostoch.flows import days, months
from hydrostoch.flows.limits import check_size
from hydrostoch.io.layouts.readings import Readings, calendar_lengths, day_numbers, is_amount
from hydrostoch.io.layouts.stamps import from_their_starts, over_days, weeks_as_days
from hydrostoch.io.layouts.within_days import by_days
from hydrostoch.io.tables.dates import NO_YEAR
from hydrostoch.io.tables.headings import is_flow_unit
from hydrostoch.io.tables.sheet import check_cells, flag
from hydrostoch.units import Unit, flow_unit, to_si

MAX_GAP_YEARS = 200  # a longer gap is a mistyped year
_THIRDS_DATED = (1, 11, 21), (10, 20, 31), (5, 15, 25, 26)  # at their starts, ends or middles


@dataclass(frozen=True, eq=False)
class MonthlyTable:
    first: int
    values: FloatArray  # (group, month, column)
    groups: list[str]
    unit: Unit
    days: FloatArray | None  # (group, day, column), if the readings are daily or ten-daily
    # Likewise, the days of the part months at either end. The later ones run to the end of theirs.
    days_before: FloatArray | None = None
    days_after: FloatArray | None = None


def by_dates(readings: Readings) -> Readings:
    """Each value once, in order, on the day or in the month that it is of."""
    readings = _without_impossible_days(_without_misplaced_years(_without_stray_years(readings)))
    readings = weeks_as_days(by_days(from_their_starts(readings)))
    kept, values = readings.without_repeats(_slots(readings) * 32 + readings.dates[:, 2])
    return _thirds_as_days(dataclasses.replace(readings.taking(kept), values=values))


def _slots(readings: Readings) -> IntArray:
    """A number for each month of each group, that rises with both."""
    year, month, _ = readings.dates.T
    return np.asarray(readings.group_numbers()[1] * 10**8 + 12 * year + month)


def _thirds_as_days(readings: Readings) -> Readings:
    """Ten-daily values hold through their days, whether dated at their starts, ends or middles."""
    (year, month, day), slot = readings.dates.T, _slots(readings)
    length, third = calendar_lengths(readings.dates), np.minimum((day - 1) // 10, 2)
    marks = np.where(day == length, 31, day)
    fits = any(np.isin(marks, usual).all() for usual in _THIRDS_DATED)
    if not (fits and (np.diff(slot * 3 + third) > 0).all()) or _is_monthly(readings, length):
        return readings
    firsts = day_numbers(np.c_[year, month, 10 * third + 1])
    return over_days(readings, firsts, np.where(third == 2, length - 20, 10), "ten-daily")


def to_months(readings: Readings) -> MonthlyTable:
    """Monthly flows in the first column's unit.

    Of a month with n days, of which k have a value q:

        a rate is sum(q) / k, and a volume is sum(q) n / k.

    It is missing if n - k is more than the option `max_missing_days`.
    """
    readings = by_dates(readings)
    sheet, (year, month, day) = readings.sheet, readings.dates.T
    labels, group = readings.group_numbers()
    serial = 12 * year + month - 1
    first, count = int(serial.min()), int(np.ptp(serial)) + 1
    with placed(sheet.name):
        check_size(len(labels), count, len(readings.names))
    cause = f"has flows scattered thinly over {count // 12:,} years. Check the dates."
    check_cells(sheet.name, readings.values.size, len(labels) * count * len(readings.names), cause)
    length = _month_lengths(readings, first, count)
    monthly = _is_monthly(readings, length[serial - first])
    _check_step(readings, length[serial - first], monthly)
    sheet.notes.append(f"Values are {'monthly' if monthly else 'daily'}.")

    grid = np.full((len(labels), count, 1 if monthly else 31, len(readings.units)), np.nan)
    grid[group, serial - first, 0 if monthly else day - 1] = readings.values
    total, known = np.nansum(grid, axis=2), np.isfinite(grid).sum(axis=2)
    whole = np.ones((count, 1)) if monthly else length[:, None]
    amounts = [is_amount(unit) for unit in readings.units]
    table = np.where(amounts, total * ratio(whole, known), ratio(total, known))
    table[(known == 0) | (whole - known > sheet.options.max_missing_days)] = np.nan
    shared = readings.units[0] if is_flow_unit(readings.units[0]) else flow_unit("m3/s")
    for column, unit in enumerate(readings.units):
        size = _over_the_catchment(readings, unit)
        table[..., column] *= months.conversion(size, shared, first, count)

    present = np.flatnonzero(np.isfinite(table).any(axis=(0, 2)))
    if not len(present):
        cure = "" if monthly else f" Allow some missing days: {flag('max_missing_days', '3')}."
        raise sheet.error(f"no month has a complete flow.{cure}")
    span, start = slice(present[0], present[-1] + 1), first + int(present[0])
    if monthly:
        return MonthlyTable(start, table[:, span], labels, shared, None)
    every = _calendar_days(readings, grid, first, length, shared)
    ends = days.edges(first, count)[[span.start, span.stop]]
    before, daily, after = np.split(every, ends, axis=1)
    return MonthlyTable(start, table[:, span], labels, shared, daily, before, after)


def _calendar_days(
    readings: Readings, grid: FloatArray, first: int, own_lengths: IntArray, shared: Unit
) -> FloatArray:
    """(group, day, column) in the shared unit. A model's shorter or longer months are stretched."""
    lengths = days.lengths(first, len(own_lengths))
    month = np.repeat(np.arange(len(lengths)), lengths)
    day = np.arange(len(month)) - days.edges(first, len(lengths))[month]
    values = grid[:, month, day * own_lengths[month] // lengths[month]]
    for column, unit in enumerate(readings.units):
        size = _over_the_catchment(readings, unit)
        days_in_unit = lengths[month] if size.kind == "volume" and "/" in size.name else 1
        values[..., column] *= days.conversion(size, shared) / days_in_unit  # Mm3/month has many
    return np.asarray(values)


def _over_the_catchment(readings: Readings, unit: Unit) -> Unit:
    """A depth of runoff as a volume or a rate. Any other unit is left as it is."""
    if unit.kind not in ("length", "depth rate"):
        return unit
    if not (area := readings.sheet.options.area):
        cure = f"If it is runoff, give the catchment's area, as in {flag('area', '350 km2')}."
        raise readings.sheet.error(f"the values are in {unit.name}, which is not a flow. {cure}")
    size = unit.size * to_si(area, "area")
    return Unit(unit.name, "volume" if unit.kind == "length" else "rate", size)


def _has_30_day_months(dates: IntArray) -> bool:
    _, month, day = dates.T
    return bool(day.max() == 30 and ((month == 2) & (day == 30)).any())


def _mistyped(readings: Readings, wrong: BoolArray, problem: str) -> None:
    can_skip = not np.isin(readings.rows[wrong], readings.rows[~wrong]).any()
    readings.sheet.mistyped(problem, readings.rows[wrong].tolist(), can_skip)


def _without_stray_years(readings: Readings) -> Readings:
    """Of years in groups that lie far apart, the group with the most rows is the record."""
    years = readings.dates[:, 0]
    distinct = np.unique(years[years != NO_YEAR])
    group = np.searchsorted(distinct[:-1][np.diff(distinct) > MAX_GAP_YEARS], years)
    stray = (group != np.bincount(group).argmax()) & (years != NO_YEAR)
    if stray.any():
        problem = f"the year {years[stray][0]} lies over {MAX_GAP_YEARS} years from the rest"
        _mistyped(readings, stray, problem)
    left_out = stray | (years == NO_YEAR)
    return readings.taking(np.flatnonzero(~left_out)) if left_out.any() else readings


def _without_misplaced_years(readings: Readings) -> Readings:
    """2030-05, between 2003-04 and 2003-06, is mistyped, though it is a date and rows need no order.

    A few rows are so if they lie over a year beyond the ends of a series that is otherwise in order,
    and each stands in a gap of it.
    """
    dates = day_numbers(readings.dates)
    wrong = (dates < dates[0] - 366) | (dates > dates[-1] + 366)
    steps = np.diff(dates[~wrong])
    if not 0 < wrong.mean() < 0.25 or (steps < 0).any() or wrong[0] or wrong[-1]:
        return readings
    gaps_at_them = steps[np.cumsum(~wrong)[wrong] - 1]
    if (gaps_at_them <= 1.5 * np.median(steps)).any():
        return readings
    problem = f'"{readings.date(int(wrong.argmax()))}" is out of place among the dates around it'
    _mistyped(readings, wrong, problem)
    return readings.taking(np.flatnonzero(~wrong))


def _without_impossible_days(readings: Readings) -> Readings:
    """A table may give every month 31 rows, so long as those that it lacks are blank."""
    impossible = readings.dates[:, 2] > calendar_lengths(readings.dates)
    if not impossible.any() or _has_30_day_months(readings.dates):
        return readings
    if (wrong := impossible & (np.nan_to_num(readings.values) != 0).any(axis=1)).any():
        date, day = readings.date(int(wrong.argmax())), readings.dates[wrong.argmax(), 2]
        _mistyped(readings, wrong, f'"{date}" is not a date: that month has no day {day}')
    return readings.taking(np.flatnonzero(~impossible))


def _month_lengths(readings: Readings, first: int, count: int) -> IntArray:
    """In days, by the calendar that the dates show. Climate models have their own."""
    (_, month, day), sheet = readings.dates.T, readings.sheet
    lengths = days.lengths(first, count)
    if _has_30_day_months(readings.dates):
        sheet.notes.append("The calendar has 360 days.")
        return np.full(count, 30)
    last_days = set(day[calendar_lengths(readings.dates) == 29])
    if last_days >= set(range(1, 29)) and not ((month == 2) & (day == 29)).any():
        sheet.assumptions.append("No 29 February has a row, so the calendar was taken to lack it.")
        return np.where(lengths == 29, 28, lengths)
    return lengths


def _is_steady(day: IntArray, length: IntArray) -> bool:
    """Whether most dates keep to one day of the month, or all to its start or its middle."""
    usual = np.bincount(np.where(day == length, 31, day)).max() / len(day)
    return bool(usual > 0.6 or np.isin(day, (0, 1)).all() or np.isin(day, (14, 15, 16)).all())


def _is_monthly(readings: Readings, length: IntArray) -> bool:
    """Whether no month has two values, and their dates are placed alike within them."""
    day = readings.dates[:, 2]
    return bool(np.diff(_slots(readings)).all() and (_is_steady(day, length) or day.min() >= 28))


def _check_step(readings: Readings, length: IntArray, monthly: bool) -> None:
    """Refuse dates that are neither of months nor of days."""
    sheet, (year, month, day) = readings.sheet, readings.dates.T
    if len(np.unique(month)) == 1 == len(np.unique(day)) and len(np.unique(year)) > 2:
        raise sheet.error("it has one value a year. Monthly or daily flows are needed.")
    if (month == 1).all() and day.max() == 12 and len(np.unique(year)) > 1:
        cause = "every date is from 1 to 12 January, so days and months have been swapped."
        raise sheet.error(f"{cause} Mend them.")
    spacing = np.diff(np.unique(day_numbers(readings.dates)))
    if not monthly and len(spacing) > 2 and spacing.min() >= 28 and spacing.max() <= 31:
        cause = f"its dates are about {spacing.min()} days apart, and drift through the months."
        raise sheet.error(f"{cause} Give each value its own month, as in 2001-02.")
    repeats = np.flatnonzero(np.diff(slot := _slots(readings)) == 0) + 1
    if len(repeats) and (_is_steady(day, length) or not day.all()):
        cure = (len(repeats) > 1 and readings.choice_of_rows(slot)) or "Remove one of the rows."
        problem = f'"{readings.date(repeats[0])[:7]}" appears twice in monthly data. {cure}'
        raise sheet.error(problem, readings.rows[repeats[0]])
