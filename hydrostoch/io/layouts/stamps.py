"""The days that a date stands for: those after it or before it, and one or a week of them."""

import dataclasses

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.io.layouts.readings import Readings, dates_of, day_numbers, is_amount
from hydrostoch.io.tables.sheet import flag

STAMPED_AT_START = (
    "Nothing says which end of its period a date marks, so the start was taken. If each value is "
    f"stamped at the end, as by many models, give {flag('stamped', 'end')}."
)


def from_their_starts(readings: Readings) -> Readings:
    """A midnight at the end of a period belongs to the day or the month before."""
    sheet, (_, month, day), clock = readings.sheet, readings.dates.T, readings.clock
    if not day.all() or (clock and np.nan_to_num(clock.seconds).any()):
        return readings
    numbers, monthly = day_numbers(readings.dates), (day == 1).all()
    if sheet.options.stamped is None and monthly:
        # Whole calendar years, that were stamped at their ends, would run from February to January.
        suspect = month[numbers.argmin()] == 2 and month[numbers.argmax()] == 1
        (sheet.assumptions if suspect else sheet.notes).append(STAMPED_AT_START)
    if sheet.options.stamped == "end" and (monthly or 1 in np.diff(np.unique(numbers))):
        return dataclasses.replace(readings, dates=dates_of(numbers - 1))
    return readings


def weeks_as_days(readings: Readings) -> Readings:
    """Weekly values hold through their days. A year's last week may be longer or shorter."""
    numbers, sheet = day_numbers(readings.dates), readings.sheet
    distinct = np.unique(numbers)
    if len(distinct) < 5 or np.mean(np.diff(distinct) == 7) < 0.8:
        return readings
    if sheet.options.stamped is None:
        sheet.assumptions.append(STAMPED_AT_START)
    if ending := sheet.options.stamped == "end":
        lengths = _week_lengths(-distinct[::-1], 7)[::-1]
    else:
        year = readings.dates[:, 0].max()
        new_year, next_year = day_numbers(np.array([[year, 1, 1], [year + 1, 1, 1]]))
        to_new_year, restarts = next_year - distinct[-1], new_year in distinct
        lengths = _week_lengths(distinct, to_new_year if restarts and to_new_year <= 9 else 7)
    spans = lengths[np.searchsorted(distinct, numbers)]
    return over_days(readings, numbers - (spans - 1) * ending, spans, "weekly")


def _week_lengths(starts: IntArray, last: int) -> IntArray:
    steps = np.r_[np.diff(starts), last]
    return np.where(steps <= 9, steps, 7)


def over_days(readings: Readings, starts: IntArray, spans: IntArray, step: str) -> Readings:
    """A row for each day. A rate holds, and an amount is shared out."""
    rows = np.repeat(np.arange(len(spans)), spans)
    later = np.arange(len(rows)) - np.repeat(np.cumsum(spans) - spans, spans)
    shares = np.where([is_amount(unit) for unit in readings.units], spans[rows, None], 1)
    readings.sheet.notes.append(f"Its {step} values were spread over their days.")
    return readings.on_days(rows, starts[rows] + later, readings.values[rows] / shares)
