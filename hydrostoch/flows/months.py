"""The calendar. Inside the package a month of the year is 0 (January) to 11."""

import numbers
import re

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError
from hydrostoch.units import DAY, Unit

MONTH_NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)
_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], dtype=float)


def month_number(month: object) -> int:
    """1 to 12, from a number or an English name."""
    if isinstance(month, str):
        text = month.strip().rstrip(".").lower()
        for number, name in enumerate(MONTH_NAMES, 1):
            if text in (str(number), f"{number:02}") or (
                len(text) >= 3 and name.lower().startswith(text)
            ):
                return number
    elif isinstance(month, numbers.Integral) and str(month).isdigit() and 1 <= int(month) <= 12:
        return int(month)
    raise InputError(f'{month!r} is not a month. Give a name such as "October", or 1 to 12.')


def serial(year: int, month: int) -> int:
    """Months since January of year 0, for `month` from 1 to 12."""
    return 12 * year + month - 1


def serial_of(month: object, last: bool = False) -> int:
    """The serial number of a month such as "1958-05"; of a year, its first or `last` month."""
    try:
        only_a_year = re.fullmatch(r"\d{4}", str(month))
        period = pd.Period(f"{month}-{12 if last else 1:02}" if only_a_year else str(month), "M")
        return serial(int(period.year), int(period.month))
    except (ValueError, TypeError) as error:
        raise InputError(f'"{month}" is not a month. Write it as 1958-05.') from error


def label(month: int) -> str:
    """A serial month as 1954-11."""
    return f"{month // 12:04}-{month % 12 + 1:02}"


def periods(first: int, count: int) -> pd.PeriodIndex:
    ordinals = first + np.arange(count) - serial(1970, 1)
    return pd.PeriodIndex.from_ordinals(ordinals, freq="M", name="month")


def months_of_year(first: int, count: int) -> IntArray:
    return (first + np.arange(count, dtype=np.int64)) % 12


def month_index(first: int, count: int = 12) -> pd.Index:
    """Short month names from `first`, to label a table in water-year order."""
    return pd.Index([MONTH_NAMES[m][:3] for m in months_of_year(first, count)], name="month")


def month_seconds(first: int, count: int) -> FloatArray:
    """Length of each month from serial month `first`, by the Gregorian calendar."""
    year, month = np.divmod(first + np.arange(count), 12)
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    seconds: FloatArray = (_DAYS[month] + (leap & (month == 1))) * DAY
    return seconds


def volume_factors(unit: Unit, seconds: FloatArray) -> FloatArray:
    """Cubic metres that a flow of one `unit` brings in each month."""
    return unit.size * (seconds if unit.kind == "rate" else np.ones_like(seconds))


def conversion(source: Unit, target: Unit, first: int, count: int) -> FloatArray:
    """Factor for each month that turns flows in `source` into `target`."""
    if source.kind == target.kind:
        return np.full(count, source.size / target.size)
    seconds = month_seconds(first, count)
    return volume_factors(source, seconds) / volume_factors(target, seconds)
