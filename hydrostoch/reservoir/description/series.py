"""Quantities that are known in advance: constant, by calendar month, by day of the year, or dated."""

import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import days, months
from hydrostoch.reservoir.description.fields import (
    Description,
    Growth,
    KeyProblem,
    Numbers,
    parts_of,
)
from hydrostoch.reservoir.description.yearly import MONTH_DAYS, Yearly
from hydrostoch.summary import counted
from hydrostoch.units import Kind, Unit, parse_quantity, parse_unit

# How days become a month, and a year becomes months: as a rate, an amount, or a state at the end.
Gathering = Literal["mean", "total", "last"]
MissingDays = Annotated[int, Field(ge=0, le=30, strict=True)]
Gaps = Literal["longest", "mean", "interpolate"]
# With more dates than this in a year, a bare "ML" could as well be that of a day as of a month.
MOST_DATES_OF_AMOUNTS = 24
LEAST_HOURS = 18  # of a day, for them to stand for it
_FREQUENCIES = {"year": "Y", "month": "M", "day": "D", "hour": "h"}


class Monthly(Description):
    """A value for each calendar month, the same in every year.

    Parameters
    ----------
    unit : str
        Such as "MW", "mm" or "Mm3".
    monthly : sequence of 12 floats
        January first.
    growth : float or str, default 0
        A share such as "2%". The values are then those of a run's first year, and rise by that
        share each year.

    Examples
    --------
    Irrigation takes 25 Mm3 in each of three dry months, which bring only 10:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> crops = hs.Monthly(unit="Mm3", monthly=[0, 0, 0, 0, 0, 0, 25, 25, 25, 0, 0, 0])
    >>> round(hs.sequent_peak(flows, crops), 1)
    45.0
    """

    unit: str
    monthly: Numbers
    growth: Growth = 0.0

    @model_validator(mode="after")
    def _twelve(self) -> Self:
        if len(self.monthly) != 12:
            raise KeyProblem("monthly", f"give 12 values, January first, not {len(self.monthly)}.")
        return self


class Dated(Description):
    """A series by date: a value for each hour, day, month or year.

    Parameters
    ----------
    series : pandas.Series
        Indexed by time. NaN marks a gap.
    unit : str
        Such as "m3/s", "MW" or "ft".
    on_traces : {"monthly means", "horizon"}, optional
        Synthetic traces have no dates, so this says what stands for the series there: the mean of
        each calendar month, or the series itself from its first date.
    name : str, optional
        What messages call it.
    max_missing_days : int, default 0
        The days that a month of a daily series may lack.
    gaps : {"mean", "interpolate", "longest"}, optional
        Fill missing months as `FlowRecord.filled` does, or keep the longest complete stretch. By
        default a run across a gap is refused.
    start : str, optional
        In the place of `series`, the first date: "2001", "2001-01", "2001-01-31" or
        "2001-01-31T06". Its form gives the step.
    values : sequence of float, optional
        The values from `start` on.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=3, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months), "Mm3")
    >>> demand = hs.Dated(pd.Series([8, 12, 9], months), "Mm3")
    >>> hs.simulate(hs.Reservoir(full_storage="30 Mm3"), flows, target=demand)["release"]
    array([[ 8., 12.,  9.]])
    """

    unit: str
    start: str  # 2001, 2001-01, 2001-01-31 or 2001-01-31T06, which also gives the step
    values: tuple[float | None, ...] = Field(repr=False)
    on_traces: Literal["monthly means", "horizon"] | None = None
    name: str = "the dated series"
    max_missing_days: MissingDays = 0
    gaps: Gaps | None = None

    def __init__(self, series: pd.Series | None = None, unit: str = "", **keys: Any) -> None:
        if series is not None or "values" not in keys:
            keys = _series_keys(series) | keys
        super().__init__(unit=unit, **keys)

    @model_validator(mode="after")
    def _has_unit(self) -> Self:
        if not self.unit:
            raise KeyProblem("unit", 'give one, as in Dated(series, "m3/s").')
        return self

    @property
    def step(self) -> str:
        return "hour" if "T" in self.start else ("year", "month", "day")[self.start.count("-")]

    @property
    def has_days(self) -> bool:
        return self.step in ("day", "hour")

    def to_series(self) -> pd.Series:
        start = f"{self.start}:00" if self.step == "hour" else self.start
        index = pd.period_range(start, periods=len(self.values), freq=_FREQUENCIES[self.step])
        return pd.Series(self.values, index, dtype=float, name=self.name)

    @cached_property
    def first(self) -> int:
        """The serial number of its first whole month."""
        year, month, day = [*map(int, self.start.partition("T")[0].split("-")), 1, 1][:3]
        return months.serial(year, month) + (day > 1)

    def by_months(self, gathering: Gathering) -> pd.Series:
        """The value of each month, in `unit`, by serial number; NaN where it is not known."""
        known = self._as_given(gathering)
        if self.gaps is None or known.isna().all():
            return known
        if self.gaps == "longest":
            stretch = known.isna().cumsum()
            return known.where(stretch == stretch[known.notna()].mode()[0])
        usual = known.groupby(known.index % 12).transform("mean")
        if self.gaps == "interpolate":
            usual = usual.fillna(known.interpolate())
            usual += (known - usual).interpolate()
            usual = usual.clip(known.min(), known.max())
        return known.fillna(usual.loc[known.first_valid_index() : known.last_valid_index()])

    def within_months(self, first: int, lengths: IntArray, gathering: Gathering) -> FloatArray:
        """Its days, or hours, in the months from the serial `first`, which have `lengths` in days.

        A "total" is given as that of a month of such days or hours. What is missing is NaN, but a
        storage or a level stays as it was. A February that is too short repeats its last day.
        """
        own, a_day = days.edges(first, len(lengths)), 24 if self.step == "hour" else 1
        month = np.repeat(np.arange(len(lengths)), lengths)
        day = np.arange(len(month)) - (np.cumsum(lengths) - lengths)[month]
        day = np.minimum(own[month] + day, own[month + 1] - 1)
        origin = np.datetime64(first - months.serial(1970, 1), "M") - np.datetime64(self.start)
        places = origin.astype(int) + (a_day * day[:, None] + np.arange(a_day)).ravel()
        given = pd.Series(self.values, dtype=float)
        if gathering == "last":
            given = given.ffill(limit=30 * a_day)
        values = given.reindex(places).to_numpy()
        in_a_month = np.repeat(a_day * lengths[month], a_day)
        return np.asarray(values * in_a_month if gathering == "total" else values)

    def lacking(self, gathering: Gathering) -> pd.Index:
        """The serial months, between its first whole month and its last, that it does not give."""
        known = self._as_given(gathering)
        inner = known.loc[known.first_valid_index() : known.last_valid_index()]
        return inner.index[inner.isna()]

    @property
    def cure(self) -> str:
        """For a month that it lacks."""
        allow = (
            f"max_missing_days = {self.max_missing_days + 3} or more, or " if self.has_days else ""
        )
        return f'give it {allow}gaps = "interpolate"'

    def _without_hours(self, gathering: Gathering) -> pd.Series:
        series = self.to_series()
        if self.step != "hour":
            return series
        hours = series.groupby(series.index.asfreq("D"))
        if gathering == "last":
            return hours.last()
        return hours.mean().where(hours.count() >= LEAST_HOURS) * (
            24 if gathering == "total" else 1
        )

    def _as_given(self, gathering: Gathering) -> pd.Series:
        series = self._without_hours(gathering)
        index = pd.period_range(
            series.index[0].asfreq("M", "start"), series.index[-1].asfreq("M", "end")
        )
        if self.step == "year":
            values = series.reindex(index.asfreq("Y")).to_numpy()
            if gathering == "total":
                values = values * index.days_in_month / (365 + index.is_leap_year)
        elif self.has_days and gathering == "last":
            series = series.reindex(pd.period_range(series.index[0], index[-1].asfreq("D", "end")))
            held = series.ffill(limit=self.max_missing_days) if self.max_missing_days else series
            values = held.reindex(index.asfreq("D", "end")).to_numpy()
        elif self.has_days:
            given = series.groupby(series.index.asfreq("M"))
            missing = index.days_in_month - given.count().to_numpy()
            whole = given.sum() + missing * given.mean() if gathering == "total" else given.mean()
            values = np.where(missing <= self.max_missing_days, whole, np.nan)
        else:
            values = series.to_numpy()
        return pd.Series(np.asarray(values), index.asi8 + months.serial(1970, 1))

    def first_gap(self, month: int, gathering: Gathering) -> str:
        """The date that is missing, given the serial month that lacks a value."""
        if not self.has_days:
            return months.label(month)[: len(self.start)]
        period = months.periods(month, 1)[0]
        dates = pd.period_range(period.asfreq("D", "start"), period.asfreq("D", "end"))
        known = self._without_hours(gathering).reindex(dates[-1:] if gathering == "last" else dates)
        return str(known.isna().idxmax())


def _series_keys(series: Any) -> dict[str, Any]:
    if not isinstance(series, pd.Series) or not isinstance(
        series.index, pd.PeriodIndex | pd.DatetimeIndex
    ):
        raise InputError("Dated takes a pandas Series with a PeriodIndex or a DatetimeIndex.")
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"A dated series holds numbers, with NaN for a gap: {error}.") from None
    if series.index.hasnans or np.isinf(values).any() or np.isnan(values).all():
        raise InputError("A dated series needs a date in every row, and finite numbers.")
    known = pd.Series(values, _periods(series.index)).dropna().sort_index()
    if known.index.has_duplicates:
        date = known.index[known.index.duplicated()][0]
        raise InputError(f"{date} appears twice in the dated series. Give one value for it.")
    whole = known.reindex(pd.period_range(known.index[0], known.index[-1]))
    first = whole.index[0]
    start = f"{first.year:04}-{first.month:02}-{first.day:02}T{first.hour:02}"
    return {
        "start": start[: {"Y": 4, "M": 7, "D": 10, "h": 13}[whole.index.freqstr[0]]],
        "values": [None if np.isnan(value) else value for value in whole.tolist()],
    } | ({} if series.name is None else {"name": f'"{series.name}"'})


def _periods(index: pd.PeriodIndex | pd.DatetimeIndex) -> pd.PeriodIndex:
    """Time stamps stand for the longest period that none of them shares with another."""
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr not in ("Y-DEC", "M", "D", "h"):
            raise InputError(
                f"A dated series goes by calendar year, month, day or hour, not by {index.freqstr}."
            )
        return index
    index = index.tz_localize(None)
    if len(index) > 1 and index.year.is_unique and set(index.month) in ({1}, {12}):
        return index.to_period("Y")
    distinct = index.unique()
    if len(distinct) > 1 and distinct.sort_values().diff().median() <= pd.Timedelta(hours=1):
        return index.to_period("h")
    return index.to_period("M" if distinct.to_period("M").is_unique else "D")


Series = str | Monthly | Yearly | Dated


def changes_by_day(described: Any) -> bool:
    """Whether a quantity, or any in a description or a list of them, may change within a month."""
    has_days = (dated.has_days for dated in parts_of(described, Dated))
    return bool(parts_of(described, Yearly)) or any(has_days)


def changes_by_hour(described: Any) -> bool:
    return any(dated.step == "hour" for dated in parts_of(described, Dated))


def by_month(value: str | Monthly, *kinds: Kind) -> tuple[FloatArray, Kind]:
    """Twelve values in SI, and what they measure."""
    if isinstance(value, Monthly):
        unit = parse_unit(value.unit, *kinds)
        return np.array(value.monthly) * unit.size, unit.kind
    size, unit = parse_quantity(value, *kinds)
    return np.full(12, size), unit.kind


def by_day_of_year(value: str | Monthly | Yearly, *kinds: Kind) -> tuple[FloatArray, Kind]:
    """A value in SI for each day of a leap year, and what they measure."""
    if isinstance(value, Yearly):
        unit = parse_unit(value.unit, *kinds)
        return value.on_days() * unit.size, unit.kind
    sizes, kind = by_month(value, *kinds)
    return np.repeat(sizes, MONTH_DAYS), kind


def gathering_of(unit: Unit, state: bool = False) -> Gathering:
    """A `state` is a storage or a level. Other volumes and lengths are amounts in each period,
    unless the unit names its own, as Mm3/month does.
    """
    by_month = re.search(r"/|\sper\s|month", unit.name.lower())
    amount = unit.kind in ("volume", "length", "energy") and not by_month
    if state:
        return "last"
    return "total" if amount else "mean"


def known_months(value: Series, *kinds: Kind, state: bool = False) -> tuple[FloatArray, Kind]:
    """Every month's value that is given, in SI, and what they measure. Growth is left out.

    A yearly value gives that of every day.
    """
    if isinstance(value, Yearly):
        return by_day_of_year(value, *kinds)
    if not isinstance(value, Dated):
        return by_month(value, *kinds)
    unit = parse_unit(value.unit, *kinds)
    known = value.by_months(gathering_of(unit, state)).dropna()
    if known.empty:
        raise InputError(
            f"{value.name} is taken to be daily, and has no whole month. Give every day, or one "
            "value a month, or allow max_missing_days."
        )
    return known.to_numpy() * unit.size, unit.kind


def _from_keys(keys: dict[str, Any], kinds: tuple[Kind, ...]) -> Monthly | Yearly | Dated:
    if "file" in keys:
        raise InputError("only a study file reads a file here. In Python, use Dated(series, unit).")
    if "value" in keys:  # a constant that grows
        size, unit = parse_quantity(keys["value"], *kinds)
        others = {key: item for key, item in keys.items() if key != "value"}
        keys = {"unit": unit.name, "monthly": [size / unit.size] * 12} | others
    if "yearly" in keys:
        return Yearly(**keys)
    return Dated(**keys) if "start" in keys else Monthly(**keys)


def is_staged(value: Any) -> bool:
    return "by" in value if isinstance(value, dict) else hasattr(value, "by")


def checked(value: Any, *kinds: Kind, signed: bool = False, state: bool = False) -> Series:
    """A quantity that is constant, given by month or by day of the year, or dated."""
    if isinstance(value, list | tuple):
        raise InputError('a list needs its unit: write { unit = "...", monthly = [...] }.')
    if isinstance(value, pd.Series):
        raise InputError('a series needs its unit: write Dated(series, "m3/s"), say.')
    if isinstance(value, dict) and value and all(re.match(r"\d+-", str(key)) for key in value):
        raise InputError('dates need their unit: write { unit = "...", yearly = { ... } }.')
    if is_staged(value):
        raise InputError("only a demand's flow, a target or a bypass may go by stages.")
    if "formula" in value if isinstance(value, dict) else hasattr(value, "formula"):
        raise InputError(
            "this cannot be a formula. Give a quantity: constant, by month or by date."
        )
    value = _from_keys(value, kinds) if isinstance(value, dict) else value
    given = value if isinstance(value, Monthly | Yearly | Dated) else str(value)
    if known_months(given, *kinds, state=state)[0].min() < 0 and not signed:
        raise InputError("this cannot be negative.")
    if state and isinstance(given, Monthly | Yearly) and given.growth:
        raise KeyProblem("growth", "a storage or a level cannot grow. Give it by date.")
    if isinstance(given, Yearly) and len(given.yearly) > MOST_DATES_OF_AMOUNTS:
        unit = parse_unit(given.unit, *kinds)
        if gathering_of(unit, state) == "total":
            raise KeyProblem(
                "unit",
                f'"{unit.name}" may be the amount of a day or of a month. Write "{unit.name}/day" '
                f'or "{unit.name}/month".',
            )
    return given


def some_months(serials: pd.Index) -> str:
    return f"{counted(len(serials), 'month')} ({listing([months.label(s) for s in serials], 4)})"
