"""Monthly series that may foretell the flow: snow water, precipitation, an index, another gauge."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, frozen, ratio
from hydrostoch.errors import InputError, listing, suggestion, whole_number
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.evidence import Signal
from hydrostoch.summary import counted, short

CATCHMENT = "catchment model"
SPANS = (1, 3, 8)  # months, over which anomalies are summed
LEAST_YEARS = 8  # of the latest value's calendar month
FURTHEST = 3.0  # standard deviations: a regression is not followed beyond them
PENALTY, CATCHMENT_PENALTY = 15.0, 5.0
_KNOWN_NAMES = {
    "precipitation": ("precip", "precipitation", "prcp", "rain", "rainfall"),
    "temperature": ("temp", "temperature", "tmean", "tavg"),
}


class Predictors:
    """Series beside a flow record, each as it was known at the end of its month, in any unit.

    `series` has a column for each, and is indexed by month. Values may be missing. Days are
    averaged into months, which may lack `max_missing_days` or else a fifth of their usual readings.
    `precipitation` and `temperature` name the columns that drive a catchment
    model; columns called `precip` and `temp` are found by themselves.
    """

    values: FloatArray  # (month, predictor)
    first: int  # serial number of the first month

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

    def over(self, first: int, count: int) -> Predictors:
        """These months alone, so that nothing later can reach a forecast."""
        places = np.arange(count) + first - self.first
        inside = (places >= 0) & (places < len(self.values))
        values, other = np.full((count, len(self.names)), np.nan), copy.copy(self)
        values[inside] = self.values[places[inside]]
        other.values, other.first = values, first
        return other

    def signals(self, flows: FloatArray, horizon: int) -> list[Signal]:
        """What the regression takes. The predictors and the flows must cover the same months."""
        found = []
        for name, values in zip(self.names, self.values.T, strict=True):
            if _why_unusable(values, flows) is None:
                # Amounts go by their square roots, so that one storm does not rule the fit.
                is_amount = name != self.temperature and np.nanmin(values) >= 0
                terms = _anomalies(np.sqrt(values) if is_amount else values)
                found.append(Signal(name, terms[None], PENALTY))
        if any(signal.name == self.precipitation for signal in found):
            from hydrostoch.forecasting.catchment import expected_logs  # it needs Numba

            weather = self._column(self.precipitation), self._column(self.temperature)
            if logs := expected_logs(flows, *weather, horizon):
                found.append(
                    Signal(CATCHMENT, _catchment_terms(*logs), CATCHMENT_PENALTY, by_lead=True)
                )
        return found

    def latest(self) -> pd.DataFrame:
        """Each predictor's last value, its month, and that calendar month's mean."""
        rows = {}
        for name, values in self.to_frame().items():
            if len(known := values.dropna()):
                usual = known[known.index.month == known.index[-1].month].mean()
                rows[name] = (str(known.index[-1]), known.iloc[-1], usual)
        return pd.DataFrame.from_dict(rows, "index", columns=["month", "latest", "usual"])

    def unused(self, record: FlowRecord) -> list[str]:
        reasons = (_why_unusable(values, _longest(record)) for values in self.values.T)
        pairs = zip(self.names, reasons, strict=True)
        found = [f'The predictor "{name}" is not used: {why}.' for name, why in pairs if why]
        for name, serials in self.dropped.items():
            if inside := [months.label(s) for s in serials if 0 <= s - record.first < len(record)]:
                found.append(
                    f'The predictor "{name}" has too few readings in {counted(len(inside), "month")}'
                    f" ({listing(inside)}), which count as missing. Allow more with max_missing_days."
                )
        return found

    def warnings(self, record: FlowRecord) -> list[str]:
        """What weakens a forecast from the end of this record, which has the same months."""
        found, last = self.unused(record), record.first + len(record) - 1
        for name, values in zip(self.names, self.values.T, strict=True):
            if _why_unusable(values, _longest(record)):
                continue
            lag = _lag(values)
            now, *earlier = values[::-1][lag::12]
            then, span = months.label(last - lag), values[np.isfinite(values).argmax() :]
            # A season that is never measured is not missed.
            if any(np.isfinite(span[::-1][back::12]).mean() > 0.5 for back in range(lag)):
                found.append(
                    f'The predictor "{name}" has no value for {months.label(last)}. The forecast '
                    f"rests on that of {then}, and is less sharp for it."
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


def beside(record: FlowRecord, given: PredictorsLike) -> Predictors | None:
    """The predictors in the record's own months."""
    if given is None:
        return None
    predictors = given if isinstance(given, Predictors) else Predictors(given)
    own = predictors.over(record.first, len(record))
    if np.isnan(own.values).all():
        raise InputError(
            f"No predictor has a value within the record, {record.span}. Check their dates."
        )
    return own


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
    for repeat in index[index.duplicated()][:1]:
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


def _lag(values: FloatArray) -> int:
    """Months since the last value."""
    return int(np.isfinite(values[::-1]).argmax())


def _why_unusable(values: FloatArray, flows: FloatArray) -> str | None:
    if not np.isfinite(values[-12:]).any():
        return "it has no value in the record's last twelve months"
    both = np.isfinite(values) & np.isfinite(flows)
    if (years := both[::-1][_lag(values) :: 12].sum()) < LEAST_YEARS:
        return f"it has {counted(years, 'year')} beside the flows, and needs {LEAST_YEARS}"
    if np.array_equal(values[both], flows[both]):
        return "it is the flow itself"
    return None


def _by_season(
    values: FloatArray, transform: Callable[[FloatArray], FloatArray] = stats.standardised
) -> FloatArray:
    """A transform of each calendar month's values."""
    folded = transform(stats.by_year(values, 0))
    return folded.reshape(-1, *values.shape[1:])[: len(values)]


def _anomalies(values: FloatArray) -> FloatArray:
    """(origin, span): summed departures from the usual, in standard deviations.

    If the latest values are missing, every past origin goes without as many.
    """
    departures = _by_season(values, stats.deviations)
    departures = np.roll(departures, _lag(values))
    sums = [np.convolve(np.nan_to_num(departures), np.ones(span))[: len(values)] for span in SPANS]
    terms = np.where(np.isnan(departures)[:, None], np.nan, np.transpose(sums))
    return np.clip(_by_season(terms), -FURTHEST, FURTHEST)


def _catchment_terms(now: FloatArray, coming: FloatArray) -> FloatArray:
    """(lead, origin, term): the model's forecast and its present flow, in standard deviations.

    With the second, the regression can carry on the model's present error.
    """
    leads = 1 + np.arange(coming.shape[1])
    spread = stats.sd(stats.by_year(now, 0))[(np.arange(len(now))[:, None] + leads) % 12]
    expected = ratio(_by_season(coming, stats.deviations), spread).T
    present = np.broadcast_to(_by_season(now), expected.shape)
    return np.clip(np.stack([1.5 * expected, 0.5 * present], axis=2), -4, 4)
