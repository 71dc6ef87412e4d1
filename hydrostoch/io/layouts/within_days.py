"""Times of day: readings within a day, and local midnights that were written in UTC."""

import dataclasses

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.io.layouts.readings import Readings, dates_of, day_numbers, is_amount
from hydrostoch.units import DAY, HOUR, Unit

LEAST_COVER = 0.75  # of a day, for its readings to stand for it
SHORT_GAP = 6 * HOUR  # that a reading may always bridge


def by_days(readings: Readings) -> Readings:
    """One reading for each date, at most."""
    clock = readings.clock
    if clock is None or not np.nan_to_num(clock.seconds).any():
        return readings
    seconds, group = np.nan_to_num(clock.seconds), readings.group_numbers()[1]
    days = day_numbers(readings.dates)
    dates = group * 10**7 + days
    moments = len(np.unique(dates * 10**5 + seconds.astype(np.int64)))
    times, notices = np.unique(seconds), readings.sheet.assumptions
    if _are_local_midnights(times, clock.utc) and len(np.unique(dates + (seconds > 0))) == moments:
        taken = "Its times were taken as local midnights written in UTC"
        notices.append(f"{taken}, so each stands for the next day.")
        return dataclasses.replace(readings, dates=dates_of(days + (seconds > 0)))
    if len(np.unique(dates)) < moments:
        return _averaged(readings, group, days * DAY + seconds)
    if _are_local_midnights(times, utc=True) and (dates_of(days + 1)[:, 2] == 1).all():
        notices.append(
            "Each value is stamped late on a month's last day, and was taken as that month's. If "
            'those are the next month\'s midnights in UTC, head the column "date (UTC)".'
        )
    return readings


def _are_local_midnights(times: FloatArray, utc: bool) -> bool:
    """East of Greenwich they fall in the afternoon before. Summer time moves them by an hour."""
    times = times[times > 0]
    if (times % 900).any() or times.max() >= DAY or np.ptp(times) > HOUR:
        return False
    if utc:
        return bool(times.max() > 12 * HOUR or (times.max() == 12 * HOUR and len(times) == 2))
    return bool(len(times) == 2 and times.min() >= 21 * HOUR)


def _are_stamped_at_ends(readings: Readings) -> bool:
    assert readings.clock is not None
    closes_a_day = (readings.clock.seconds == DAY).any()  # as 24:00 does
    return bool(closes_a_day or readings.sheet.options.stamped == "end")


def hourly(readings: Readings) -> pd.DataFrame | None:
    """The value of each hour, if one group of readings comes at least that often."""
    if readings.clock is None or len(readings.group_numbers()[0]) > 1:
        return None
    times = day_numbers(readings.dates) * DAY + np.nan_to_num(readings.clock.seconds)
    times, first = np.unique(times, return_index=True)  # an hour comes twice as clocks go back
    if len(times) < 2 or np.median(np.diff(times)) > HOUR:
        return None
    hours = np.unique((times - _are_stamped_at_ends(readings)) // HOUR).astype(np.int64)
    # With time running 24 times as fast, an hour is gathered as a day is.
    means = _means(readings, times * 24, readings.values[first], hours)
    return pd.DataFrame(means, pd.PeriodIndex.from_ordinals(hours, freq="h"), readings.names)


def _averaged(readings: Readings, group: IntArray, times: FloatArray) -> Readings:
    # When clocks go back, early on a weekend morning, an hour comes twice.
    twice = (times % DAY < 4 * HOUR) & np.isin(times // DAY % 7, (2, 3))
    keys = (group * 10**12 + (times - times.min())).astype(np.int64)
    kept, values = readings.without_repeats(keys, tolerated=twice)
    parts = []
    for number in np.unique(group):
        own = group[kept] == number
        at, moments = kept[own], times[kept[own]]
        stamped = (moments - _are_stamped_at_ends(readings)) // DAY
        days, first = np.unique(stamped.astype(np.int64), return_index=True)
        parts.append((at[first], days, _means(readings, moments, values[own], days)))
    origins, days, means_by_day = (np.concatenate(part) for part in zip(*parts, strict=True))
    readings.sheet.notes.append("Readings within each day were averaged over time.")
    return readings.on_days(origins, days, means_by_day)


def _means(readings: Readings, times: FloatArray, values: FloatArray, days: IntArray) -> FloatArray:
    """(day, column). Readings that are stamped at their ends hold since the last, so time is turned."""
    if _are_stamped_at_ends(readings):
        times, values, days = -times[::-1], values[::-1], -days - 1
    columns = zip(values.T, readings.units, strict=True)
    return np.column_stack([_daily(times, column, days, unit) for column, unit in columns])


def _daily(times: FloatArray, values: FloatArray, days: IntArray, unit: Unit) -> FloatArray:
    """The mean over time in each day, or its total of an amount. `times` are in seconds.

    Each reading holds until the next, unless a gap follows. A day with too little cover is NaN.
    """
    known = np.isfinite(values)
    if known.sum() < 2:
        return np.full(len(days), np.nan)
    times, values = times[known], values[known]
    intervals = np.diff(times)
    usual = min(float(np.median(intervals)), DAY)
    bridged = np.clip(1.5 * np.quantile(intervals, 0.9), SHORT_GAP, DAY)  # a longer one is a gap
    longest = usual if is_amount(unit) else bridged
    held = np.append(np.where(intervals <= longest, intervals, usual), usual)
    rates = values * DAY / held if is_amount(unit) else values

    def in_each_day(weights: FloatArray) -> FloatArray:
        """The integral over each day of what holds `weights` through each reading."""
        total = np.cumsum(weights * held)
        knots = np.column_stack([times, times + held]).ravel()
        sums = np.column_stack([np.r_[0, total[:-1]], total]).ravel()
        at_start, at_end = (np.interp(edge * DAY, knots, sums) for edge in (days, days + 1))
        return np.asarray(at_end - at_start)

    covered = in_each_day(np.ones(len(held)))
    return np.where(covered >= LEAST_COVER * DAY, ratio(in_each_day(rates), covered), np.nan)
