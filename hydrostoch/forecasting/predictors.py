"""Series that may foretell the flow: snow water, precipitation, an index, another gauge."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, frozen, ratio
from hydrostoch.errors import InputError, listing, suggestion, whole_number
from hydrostoch.flows import days, months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.evidence import Signal, by_season
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.readings import SameDayReadings, daily_readings, months_since
from hydrostoch.forecasting.terms import (
    Regressors,
    later_terms,
    precipitation_terms,
    root,
    state_terms,
)
from hydrostoch.summary import counted, short

CATCHMENT = "catchment model"
SPANS = (1, 3, 8)  # months, over which anomalies are summed
LEAST_YEARS = 8  # of the latest value's calendar month
FURTHEST = 3.0  # standard deviations: a regression is not followed beyond them
PENALTY = 5.0  # of a term in standard deviations, in the monthly regression
SEASON_SO_FAR = 6  # months, of which a policy reads the mean
_KNOWN_NAMES = {
    "precipitation": ("precip", "precipitation", "prcp", "rain", "rainfall"),
    "temperature": ("temp", "temperature", "tmean", "tavg"),
}


class Predictors:
    """Series that may foretell the flow, such as snow water or precipitation.

    Parameters
    ----------
    series : pandas.DataFrame or pandas.Series
        A column for each, in any unit, with NaN for a gap. Indexed by month, a value is as it was
        known at the month's end. Indexed by day, the last reading may lie within a month.
    precipitation, temperature : str, optional
        The columns that drive the catchment model. By default, those called "precip" and "temp".
        Precipitation is what fell since the reading before.
    max_missing_days : int, optional
        How many days a month may lack. By default, a fifth of its usual readings.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=3, freq="M")
    >>> hs.Predictors(pd.DataFrame({"snow": [120, 180, 260]}, months))
    Predictors: snow, from 2001-01 to 2001-03
    """

    values: FloatArray  # (month, predictor)
    first: int  # serial number of the first month
    readings: FloatArray | None  # (day, predictor) from that month, unless all are at months' ends
    _cut: tuple[int, int, int] | None = None  # by `over`

    def __init__(
        self,
        series: pd.DataFrame | pd.Series,
        *,
        precipitation: str | None = None,
        temperature: str | None = None,
        max_missing_days: int | None = None,
    ) -> None:
        frame, dropped = _by_month(series, max_missing_days)
        self.dropped = {name: list(own.index[own]) for name, own in dropped.items() if own.any()}
        self.names = tuple(frame.columns)
        self.values, self.first = frozen(frame), months.serial_of(frame.index[0])
        self.precipitation = self._named("precipitation", precipitation)
        self.temperature = self._named("temperature", temperature)
        if self.precipitation and (self._column(self.precipitation) < 0).any():
            if precipitation:
                raise InputError(
                    f'The precipitation "{precipitation}" has negative values. Give amounts, not '
                    "anomalies, and NaN for a missing month."
                )
            self.precipitation = None
        self.values, self.readings, self.sparse = daily_readings(series, self.values, self.first)

    def _named(self, role: str, name: str | None) -> str | None:
        wanted = _KNOWN_NAMES[role] if name is None else (name.strip().casefold(),)
        found = next((own for own in self.names if own.casefold() in wanted), None)
        if name is not None and found is None:
            raise InputError(
                f'The predictors have no column "{name}" for the {role}. '
                f"{suggestion(name, self.names)}"
            )
        return found

    def _column(self, name: str | None) -> FloatArray:
        if name not in self.names:
            return np.full(len(self.values), np.nan)
        return self.values[:, self.names.index(name)]

    def to_frame(self) -> pd.DataFrame:
        index = months.periods(self.first, len(self.values))
        return pd.DataFrame(self.values, index, list(self.names))

    def __repr__(self) -> str:
        index = self.to_frame().index
        return f"Predictors: {listing(self.names)}, from {index[0]} to {index[-1]}"

    def over(self, first: int, count: int, day: int = 0) -> Predictors:
        """These months alone, and `day` days of the next, so that nothing later reaches a forecast."""
        if (first, count, day) == self._cut:
            return self
        other = copy.copy(self)
        other._cut = first, count, day
        vars(other).pop("_series", None)
        other.values, other.first = _rows(self.values, first - self.first, count), first
        if self.readings is not None:
            start = days.ordinal(first)
            length = days.ordinal(first + count) - start + day
            other.readings = _rows(self.readings, start - days.ordinal(self.first), length)
        return other

    @property
    def end(self) -> tuple[int, int]:
        """The serial month in which the readings end, and how many of its days they cover."""
        if self.readings is None:
            known = np.flatnonzero(np.isfinite(self.values).any(axis=1))
            return self.first + int(known.max(initial=-1)) + 1, 0
        known = np.flatnonzero(np.isfinite(self.readings).any(axis=1))
        return days.month_and_day(self.first, int(known.max(initial=-1)) + 1)

    @cached_property
    def _series(self) -> dict[str, SameDayReadings]:
        return {
            name: SameDayReadings.of(
                self.values[:, k],
                None if self.readings is None else self.readings[:, k],
                self.first,
                sparse=self.sparse[k],
                adds_up=name == self.precipitation,
            )
            for k, name in enumerate(self.names)
        }

    def _usable(self, flows: FloatArray) -> dict[str, SameDayReadings]:
        return {n: own for n, own in self._series.items() if not _why_unusable(own, flows)}

    def _is_amount(self, name: str, own: SameDayReadings) -> bool:
        """Amounts go by their square roots, so that one storm does not rule the fit."""
        return name != self.temperature and not ((own.means < 0) | (own.latest < 0)).any()

    def signals(self, flows: FloatArray, horizon: int) -> list[Signal]:
        """What the monthly regression takes. The flows must begin with the predictors."""
        found, newer = [], len(self.values) - len(flows)
        for name, own in self._usable(flows).items():
            values = own.means if own.adds_up else own.latest
            terms = _anomalies(np.sqrt(values) if self._is_amount(name, own) else values)
            if not (own.adds_up or own.is_monthly):
                means = _anomalies(np.sqrt(own.means) if self._is_amount(name, own) else own.means)
                terms = np.c_[terms[:, :1], np.nan_to_num(means)]
            found.append(Signal(name, terms[None, newer:], PENALTY))
        if any(signal.name == self.precipitation for signal in found):
            from hydrostoch.forecasting.catchment import expected_logs  # it needs Numba

            rain = self._column(self.precipitation)[: len(flows)]
            warmth = self._column(self.temperature)[: len(flows)]
            if logs := expected_logs(flows, rain, warmth, horizon):
                found.append(Signal(CATCHMENT, _catchment_terms(*logs), PENALTY, by_lead=True))
        return found

    def same_date_terms(self, flows: FloatArray) -> list[Regressors]:
        """What the water-supply regression takes, for each predictor that can be used."""
        return [
            precipitation_terms(own, flows)
            if own.adds_up
            else state_terms(own, self._is_amount(name, own))
            for name, own in self._usable(flows).items()
        ]

    def later_terms(self) -> list[Regressors]:
        """The precipitation that followed today's date in each earlier year, if it is given."""
        return [later_terms(self._series[self.precipitation])] if self.precipitation else []

    def month_ends(self, names: Sequence[str] | None = None) -> FloatArray:
        """(month, predictor, term): roots of the month's last reading, and of the last months' mean.

        Each depends on no later month, so a stored regression can be applied to newer readings.
        """
        frame = self.to_frame()
        if lacking := [name for name in names or () if name not in self.names]:
            name = lacking[0]
            raise InputError(
                f'The policy reads the predictor "{name}", which is not given. '
                f"{suggestion(name, self.names)} Add it, or optimize again."
            )
        last = frame.copy()
        if self.readings is not None:
            lengths = days.lengths(self.first, len(frame))
            by_day = pd.DataFrame(self.readings[: lengths.sum()], columns=frame.columns)
            ends = by_day.groupby(np.repeat(np.arange(len(frame)), lengths)).last()
            states = [name for name in self.names if name != self.precipitation]
            last[states] = ends.set_axis(frame.index)[states].where(frame[states].notna())
        means = frame.rolling(SEASON_SO_FAR, min_periods=1).mean().where(frame.notna())
        chosen = list(self.names if names is None else names)
        return root(np.stack([last[chosen], means[chosen]], axis=2))

    def latest(self) -> pd.DataFrame:
        """Each predictor's last value, its month or day, and the mean of that date."""
        rows = {
            name: (own.date, own.now, float(stats.mean(own.same_date)))
            for name, own in self._series.items()
            if np.isfinite(own.now)
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["month", "latest", "usual"])

    def unused(self, record: FlowRecord) -> list[str]:
        reasons = {n: _why_unusable(own, _longest(record)) for n, own in self._series.items()}
        found = [f'The predictor "{n}" is not used: {why}.' for n, why in reasons.items() if why]
        for name, serials in self.dropped.items():
            if inside := [months.label(s) for s in serials if 0 <= s - record.first < len(record)]:
                found.append(
                    f'The predictor "{name}" has too few readings in {counted(len(inside), "month")}'
                    f" ({listing(inside)}), which count as missing. Allow more with max_missing_days."
                )
        return found

    def warnings(self, record: FlowRecord) -> list[str]:
        """What weakens a forecast from the end of these predictors, which begin with the record."""
        found, last = self.unused(record), self.first + len(self.values) - 1
        for name, own in self._usable(_longest(record)).items():
            now, earlier, then = own.now, own.same_date[1:], own.date
            span = own.latest[np.isfinite(own.latest).argmax() :]
            # A season that is never measured is not missed.
            if any(np.isfinite(span[::-1][back::12]).mean() > 0.5 for back in range(own.lag)):
                found.append(
                    f'The predictor "{name}" has no value for {months.label(last)}. The forecast '
                    f"rests on that of {then}, and is less sharp for it."
                )
            if own.interpolated:
                found.append(
                    f'The predictor "{name}" is monthly until its reading of {then}. The earlier '
                    "years are interpolated to that date, which misses a peak within the month. "
                    "Give daily or weekly readings, if there are any."
                )
            low, high = np.nanmin(earlier), np.nanmax(earlier)
            if not low <= now <= high:
                found.append(
                    f'The predictor "{name}" is {short(now, 4)} in {then}, outside all earlier years '
                    f"({short(low, 4)} to {short(high, 4)}). Check the value and its unit: the "
                    "forecast has no experience of it."
                )
        return found


PredictorsLike: TypeAlias = Predictors | pd.DataFrame | pd.Series | None


def checked_predictors(given: PredictorsLike) -> Predictors | None:
    return given if isinstance(given, Predictors | None) else Predictors(given)


def beside(
    record: FlowRecord, given: PredictorsLike, issue: Issue | None = None
) -> Predictors | None:
    """The predictors from the record's first month to its last, or else to the day of an issue."""
    if (predictors := checked_predictors(given)) is None:
        return None
    issue = issue or Issue.opening(record.first + len(record))
    own = predictors.over(record.first, issue.month - record.first, issue.day)
    if np.isnan(own.values[: len(record)]).all():
        raise InputError(
            f"No predictor has a value within the record, {record.span}. Check their dates."
        )
    return own


def _rows(values: FloatArray, start: int, count: int) -> FloatArray:
    """So many rows from `start`, with NaN for those that there are not."""
    found, low = np.full((count, values.shape[1]), np.nan), max(start, 0)
    inside = values[low : max(start + count, 0)]
    found[low - start : low - start + len(inside)] = inside
    return found


def _by_month(
    series: pd.DataFrame | pd.Series, max_missing_days: int | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Numbers for every month from the first to the last, and which had too few readings."""
    if isinstance(series, pd.Series):
        series = series.to_frame("predictor" if series.name is None else series.name)
    if not isinstance(series, pd.DataFrame) or series.empty:
        raise InputError(
            "Predictors must be a pandas DataFrame or Series that is not empty. Read a file with "
            "read_predictors(path)."
        )
    index, names = series.index, [str(name) for name in series.columns]
    by_period = isinstance(index, pd.PeriodIndex) and index.freqstr[0] not in "YAQ"
    if not (by_period or isinstance(index, pd.DatetimeIndex)) or index.hasnans:
        raise InputError(
            'Index the predictors by month, as pd.period_range("1980-10", periods=n, freq="M") does.'
        )
    if len(set(names)) < len(names) or CATCHMENT in names:
        raise InputError(f"Each predictor needs a name of its own: {listing(names)}. Rename one.")
    if index.has_duplicates:
        repeat = index[index.duplicated()][0]
        raise InputError(f"The predictors have {repeat} twice. Remove one of the rows.")
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Predictors must be numbers, with NaN for a gap: {error}.") from error
    if np.isinf(values).any():
        raise InputError("A predictor is infinite. Use NaN for a missing month.")
    serials = np.asarray(12 * index.year.astype("int64") + index.month - 1)
    groups = pd.DataFrame(values, serials, names).groupby(level=0)
    # The mean of a few days does not stand for a month, where most months have them all.
    readings = groups.count()
    usual = readings[readings > 0].median()
    enough = readings >= np.floor(0.8 * usual)
    if max_missing_days is not None:
        days = pd.Series(index.days_in_month, serials).groupby(level=0).first()
        allowed = readings.rsub(days, axis=0) <= whole_number(
            "max_missing_days", max_missing_days, 0, 30
        )
        daily = usual.between(20, 31)
        enough = (allowed & daily) | (enough & ~daily)
    frame = groups.mean().where(enough).reindex(range(serials.min(), serials.max() + 1))
    return frame.set_axis(months.periods(serials.min(), len(frame))), ~enough & (readings > 0)


def _longest(record: FlowRecord) -> FloatArray:
    return record.values[:, np.argmax(stats.count(record.values))]


def _why_unusable(own: SameDayReadings, flows: FloatArray) -> str | None:
    if own.lag >= 12:
        return "it has no value in the record's last twelve months"
    gauged = np.r_[np.isfinite(flows), np.zeros(len(own.latest) - len(flows), dtype=bool)]
    # A gauge may be shut in the months of snow, so a flow within half a year will do.
    near = np.convolve(gauged, np.ones(13))[6 : 6 + len(gauged)] > 0
    if (years := (np.isfinite(own.latest) & near)[::-1][own.lag :: 12].sum()) < LEAST_YEARS:
        return f"it has {counted(years, 'year')} beside the flows, and needs {LEAST_YEARS}"
    both = np.flatnonzero(np.isfinite(own.means) & gauged)
    if len(both) and np.array_equal(own.means[both], flows[both]):
        return "it is the flow itself"
    return None


def _anomalies(values: FloatArray) -> FloatArray:
    """(origin, span): summed departures from the usual, in standard deviations.

    If the latest values are missing, every past origin goes without as many.
    """
    departures = by_season(values, stats.deviations)
    departures = np.roll(departures, months_since(values))
    sums = [np.convolve(np.nan_to_num(departures), np.ones(span))[: len(values)] for span in SPANS]
    terms = np.where(np.isnan(departures)[:, None], np.nan, np.transpose(sums))
    return np.clip(by_season(terms), -FURTHEST, FURTHEST)


def _catchment_terms(now: FloatArray, coming: FloatArray) -> FloatArray:
    """(lead, origin, term): the model's forecast and its present flow, in standard deviations.

    With the second, the regression can carry on the model's present error.
    """
    leads = 1 + np.arange(coming.shape[1])
    spread = stats.sd(stats.by_year(now, 0))[(np.arange(len(now))[:, None] + leads) % 12]
    expected = ratio(by_season(coming, stats.deviations), spread).T
    present = np.broadcast_to(by_season(now), expected.shape)
    return np.clip(np.stack([1.5 * expected, 0.5 * present], axis=2), -4, 4)
