"""A value that changes on the same dates in every year."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError
from hydrostoch.flows import days, months
from hydrostoch.reservoir.description.fields import Description, Growth, KeyProblem, repeated

# Days of the year are numbered from 0 as in a leap year, so that a date always has the same number.
MONTH_DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
DATES = tuple(f"{m:02}-{d + 1:02}" for m, count in enumerate(MONTH_DAYS, 1) for d in range(count))
_NUMBERS = {date: number for number, date in enumerate(DATES)}


def days_of_year(first: int, count: int) -> IntArray:
    """The place in DATES of each day of `count` months, from the serial month `first`."""
    edges, month = days.edges(first, count), months.months_of_year(first, count)
    month_starts = (np.cumsum(MONTH_DAYS) - MONTH_DAYS)[month]
    return np.asarray(np.arange(edges[-1]) + np.repeat(month_starts - edges[:-1], np.diff(edges)))


def date_in_words(date: str) -> str:
    """Such as 15 September, for "09-15"."""
    month, day = map(int, date.split("-"))
    return f"{day} {months.MONTH_NAMES[month - 1]}"


def _date(text: Any) -> str:
    parts = re.fullmatch(r"(\d\d?)-(\d\d?)", text.strip()) if isinstance(text, str) else None
    date = f"{int(parts[1]):02}-{int(parts[2]):02}" if parts else ""
    if date not in _NUMBERS:
        raise InputError(
            f'"{text}" is no date of the year. Write the month and then the day, as "09-15".'
        )
    return date


def _number(date: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f'"{date}" needs a number, not {value!r}. The unit is given apart.')
    return float(value)


def _in_order(given: Any) -> tuple[tuple[str, float], ...]:
    pairs = list(given.items()) if hasattr(given, "items") else given
    is_listed = isinstance(pairs, list | tuple) and len(pairs) > 0
    if not (is_listed and all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs)):
        raise InputError('give a value from each date, as in { "04-01" = 100, "09-15" = 35 }.')
    found = [(_date(date), _number(date, value)) for date, value in pairs]
    if twice := repeated(date for date, _ in found):
        raise InputError(f'"{twice}" is given twice. Give one value for it.')
    return tuple(sorted(found))


class Yearly(Description):
    """A value from each of some dates of the year, the same in every year.

    Each value holds until the next date, and the last holds on into the new year. In a step of
    several days, a flow is the mean of those days. The line of a stage or a band is that of the
    step's first day, and a rule curve is that of its last.

    Parameters
    ----------
    yearly : dict
        Values by "month-day". In a year without 29 February, a value from that date begins on 1
        March.
    unit : str
        Such as "cfs" or "%".
    growth : float or str, default 0
        A share such as "2%". The values are then those of a run's first year, and rise by that
        share each year.

    Examples
    --------
    September has 15 days at each flow:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> fish = hs.Demand(name="fish", flow=hs.Yearly({"04-01": 6, "09-16": 2}, "m3/s"))
    >>> run = hs.simulate(hs.Reservoir(full_storage="0 Mm3", demands=[fish]), flows)
    >>> run.deliveries()["fish"].round(1).tolist()[7:10]
    [6.0, 4.0, 2.0]
    """

    unit: str
    yearly: Annotated[
        tuple[tuple[str, float], ...], BeforeValidator(_in_order), PlainSerializer(dict)
    ]
    growth: Growth = 0.0

    def __init__(
        self, yearly: Mapping[str, float] | None = None, unit: str = "", **keys: Any
    ) -> None:
        super().__init__(yearly=() if yearly is None else yearly, unit=unit, **keys)

    @model_validator(mode="after")
    def _has_unit(self) -> Self:
        if not self.unit:
            raise KeyProblem("unit", 'give one, such as "m3/s".')
        return self

    @classmethod
    def of_days(cls, values: FloatArray, unit: str, growth: float = 0.0) -> Self:
        """From a value for each of DATES."""
        changes = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        return cls({DATES[day]: float(values[day]) for day in changes}, unit, growth=growth)

    def on_days(self) -> FloatArray:
        """Its value on each of DATES, in `unit`."""
        starts = [_NUMBERS[date] for date, _ in self.yearly]
        latest = np.searchsorted(starts, np.arange(len(DATES)), side="right") - 1
        return np.array([value for _, value in self.yearly])[latest]
