"""Days, as they fill whole months. A daily flow is a rate, or a volume in its day."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.flows import months
from hydrostoch.units import DAY, Unit


def lengths(first: int, count: int) -> IntArray:
    """The days in each month from serial month `first`."""
    return (months.month_seconds(first, count) / DAY).astype(np.int64)


def edges(first: int, count: int) -> IntArray:
    """The place of each month's first day, and last the count of all days."""
    return np.cumsum([0, *lengths(first, count)])


def months_in(first: int, days: int) -> int | None:
    """How many months so many days fill; None if they end within one."""
    ends = edges(first, days // 28 + 1)
    count = int(np.searchsorted(ends, days))
    return count if count < len(ends) and ends[count] == days else None


def ordinal(month: int) -> int:
    """The first day of a serial month, counted from 1 January 1970."""
    start = np.datetime64(int(month) - months.serial(1970, 1), "M").astype("datetime64[D]")
    return int(start.astype(np.int64))


def month_and_day(first: int, days: int) -> tuple[int, int]:
    """The serial month that is reached after so many days, and how many of them lie in it."""
    starts = edges(first, days // 28 + 1)
    count = int(np.searchsorted(starts, days, side="right")) - 1
    return first + count, days - int(starts[count])


def periods(first: int, days: int) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(ordinal(first) + np.arange(days), freq="D", name="day")


def gathered(days: FloatArray, unit: Unit, first: int, count: int) -> FloatArray:
    """(..., day, site) as months: rates are averaged, and volumes summed."""
    totals = np.add.reduceat(days, edges(first, count)[:-1], axis=-2)
    return totals if unit.kind == "volume" else totals / lengths(first, count)[:, None]


def means_between(values: FloatArray, starts: IntArray, stops: IntArray) -> FloatArray:
    """The mean of the known days from each start to its stop; NaN where there is none."""
    known = np.isfinite(values)
    sums, counts = (np.r_[0, np.cumsum(each)] for each in (np.where(known, values, 0), known))
    return ratio(sums[stops] - sums[starts], counts[stops] - counts[starts], np.nan)


def steady(monthly: FloatArray, unit: Unit, first: int) -> FloatArray:
    """(month, site) as days, each like the others of its month."""
    counts = lengths(first, len(monthly))
    return np.repeat(
        monthly / counts[:, None] if unit.kind == "volume" else monthly, counts, axis=0
    )


def conversion(source: Unit, target: Unit) -> float:
    """The factor that turns daily flows in `source` into `target`."""
    return to_volume(source) / to_volume(target)


def to_volume(unit: Unit) -> float:
    """The m3 that a flow of one `unit` brings in a day."""
    return unit.size * (DAY if unit.kind == "rate" else 1.0)
