"""A predictor as it stood, in every month, on the day of the month of its last reading.

A snow report of 14 April must be set against the 14th of April of the other years, and not against
their 31 March. So the months of a predictor are made to end on that day.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, frozen
from hydrostoch.flows import days, months

WIDEST_GAP = 35  # days between two readings, across which a value is interpolated
ENOUGH = 0.8  # of the usual number of readings, for the mean of a month
SLACK = 5  # days by which the date of a monthly reading may stray, and still stand for its month


def months_since(values: FloatArray) -> int:
    """Since the last value; all of them, if there is none."""
    return len(values) - 1 - int(np.flatnonzero(np.isfinite(values)).max(initial=-1))


@dataclass(frozen=True, eq=False)
class SameDayReadings:
    """Arrays have an entry for each month. The last is today's, or NaN if the readings end earlier."""

    means: FloatArray  # over the month up to that day
    latest: FloatArray  # on that day
    date: str  # of the last reading
    adds_up: bool  # as precipitation does: its means matter, and not its last reading
    interpolated: bool = False  # the earlier years were read only at the ends of months

    @classmethod
    def of(
        cls,
        values: FloatArray,
        readings: FloatArray | None,
        first: int,
        sparse: bool,
        adds_up: bool,
    ) -> "SameDayReadings":
        """From monthly `values`, and daily `readings` that may go on into the month after them."""
        monthly = cls(
            values, values, months.label(first + len(values) - 1 - months_since(values)), adds_up
        )
        if readings is None or not len(read := np.flatnonzero(np.isfinite(readings))):
            return monthly
        month, day = days.month_and_day(first, int(read[-1]) + 1)
        if sparse and not day:
            return monthly
        count = month - first + bool(day)
        edges = days.edges(first, count)
        ends = np.minimum(edges[:-1] + day, edges[1:]) if day else edges[1:]
        latest = _on_days(readings, read, ends - 1)
        if not day:
            means = values[:count]
        elif not sparse:
            means = _means(readings, ends)
        else:
            if adds_up:  # the reading is the month's total so far, and the rest is last month's
                latest[-1] += values[count - 2] * (1 - day / (edges[-1] - edges[-2]))
            means = latest
        # A reading in the month that has begun takes the place of last month's.
        padding = np.full(max(len(values) - count, 0), np.nan)
        means, latest = (np.r_[each, padding][-len(values) :] for each in (means, latest))
        date = str(np.datetime64(days.ordinal(first) + int(read[-1]), "D"))
        return cls(means, means if adds_up else latest, date, adds_up, interpolated=sparse)

    @property
    def is_monthly(self) -> bool:
        return np.array_equal(self.means, self.latest, equal_nan=True)

    @property
    def lag(self) -> int:
        return months_since(self.latest)

    @property
    def same_date(self) -> FloatArray:
        """The last value, and then that of its date in each earlier year."""
        return self.latest[::-1][self.lag :: 12]

    @property
    def now(self) -> float:
        return float(self.same_date[0]) if len(self.same_date) else np.nan


def _on_days(readings: FloatArray, read: IntArray, wanted: IntArray) -> FloatArray:
    """The readings of the `wanted` days, or else the line between the two either side."""
    before = np.searchsorted(read, wanted, side="right") - 1
    gap = read[np.searchsorted(read, wanted)] - read[before]
    near = (before >= 0) & (gap <= WIDEST_GAP)
    return np.where(near, np.interp(wanted, read, readings[read]), np.nan)


def _means(readings: FloatArray, ends: IntArray) -> FloatArray:
    """From each end to the next. The mean of a few days does not stand for a month."""
    starts = np.r_[0, ends[:-1]]
    counts = np.diff(np.r_[0, np.cumsum(np.isfinite(readings))][np.r_[0, ends]])
    enough = counts >= np.floor(ENOUGH * np.median(counts[counts > 0]))
    return np.where(enough, days.means_between(readings, starts, ends), np.nan)


def daily_readings(
    series: pd.DataFrame | pd.Series, values: FloatArray, first: int
) -> tuple[FloatArray, FloatArray | None, BoolArray]:
    """The monthly values, the (day, predictor) readings, and which have one reading a month.

    Such a reading stands at its month's end, whatever its date. Only the last may be a report from
    within a month, which its unusual date shows. That month then has no value of its own.
    """
    index, sparse = series.index, np.ones(values.shape[1], dtype=bool)
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "M":
        return values, None, sparse
    dates = (
        index.asfreq("D")
        if isinstance(index, pd.PeriodIndex)
        else index.tz_localize(None).to_period("D")
    )
    given = (
        pd.DataFrame(series.to_numpy(dtype=float, na_value=np.nan), dates).groupby(level=0).mean()
    )
    edges, values = days.edges(first, len(values)), values.copy()
    readings = given.reindex(days.periods(first, edges[-1])).to_numpy(copy=True)
    for k, own in enumerate(readings.T):
        read = np.flatnonzero(np.isfinite(own))
        month = np.searchsorted(edges, read, side="right") - 1
        sparse[k] = len(read) < 2 or np.median(np.unique(month, return_counts=True)[1]) <= 1
        if not sparse[k]:
            continue
        last = own[read[-1:]]
        own[:] = np.nan
        own[edges[1:] - 1] = values[:, k]
        if len(read) > 1 and _is_report(read - edges[month], edges[month + 1] - read - 1):
            own[edges[month[-1] + 1] - 1] = values[month[-1], k] = np.nan
            own[read[-1:]] = last
    within = np.isfinite(np.delete(readings, edges[1:] - 1, axis=0)).any()
    return frozen(values), frozen(readings) if within else None, sparse


def _is_report(days_before: IntArray, days_left: IntArray) -> bool:
    """Whether the last reading lies within its month, and away from the usual day."""
    usual = np.median(days_before[:-1])
    return bool(days_left[-1] > 0 and abs(days_before[-1] - usual) > SLACK)
