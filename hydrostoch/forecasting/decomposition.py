"""The thesis's decomposition: flow = trend x seasonal index x randomness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, flag, one_of, whole_number
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.markov import MarkovChain
from hydrostoch.forecasting.prediction import SCORES, Prediction, ahead, error_correlation
from hydrostoch.forecasting.scores import from_scores, monthly_scores, same_month
from hydrostoch.forecasting.trend import Trend
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TRENDS = {"constant": 0, "sloping": 1}
TREND_FLOOR = 0.05  # of the mean flow: where a falling trend stops
AFTER = 5  # months of a window that follow its centre


def moving_average(flows: FloatArray) -> FloatArray:
    """Y(t), the mean of months t - 6 to t + 5; NaN where one of them is lacking."""
    padded = np.r_[np.full(11 - AFTER, np.nan), flows, np.full(AFTER, np.nan)]
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 12).mean(axis=1))


def medial_averages(flows: FloatArray, average: FloatArray) -> FloatArray:
    """For each of the first 12 months' places, the mean of 100 X / Y less its two extremes."""
    percents = ratio(100 * flows, np.maximum(average, 0), np.nan)
    samples = [np.sort(column[np.isfinite(column)]) for column in stats.by_year(percents, 0).T]
    return np.array([(s[1:-1] if len(s) > 2 else s).mean() if len(s) else np.nan for s in samples])


def indices(medial: FloatArray) -> FloatArray:
    return ratio(1200 * medial, max(medial.sum(), 0), 100.0)


def floored(trend: Trend, count: int) -> FloatArray:
    """The trend over the first `count` months."""
    return np.maximum(
        trend(np.arange(count) + 1), TREND_FLOOR * max(float(np.nanmean(trend.values)), 0)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """A record split by the ratio-to-moving-average method."""

    record: FlowRecord
    trend: Trend
    medial_average: pd.Series  # by month name, from the record's first

    @property
    def moving_average(self) -> pd.Series:
        return pd.Series(self.trend.values, self.record.index).dropna()

    @property
    def seasonal_index(self) -> pd.Series:
        """The medial averages, scaled to sum to 1200."""
        return pd.Series(indices(self.medial_average.to_numpy()), self.medial_average.index)

    @property
    def randomness(self) -> pd.Series:
        """U = Y / trend, labelled by the last month of each window."""
        u = ratio(self.trend.values, floored(self.trend, len(self.record)), 1.0)
        labels = months.periods(self.record.first + AFTER, len(u))
        return pd.Series(u, labels).iloc[11 - AFTER : -AFTER]

    def chain(self, states: int = 10) -> MarkovChain:
        return MarkovChain.fit(self.randomness, states)

    def summary(self) -> Summary:
        frame = pd.DataFrame({"medial average": self.medial_average, "index": self.seasonal_index})
        u = self.randomness
        return Summary(
            "Decomposition",
            [f"{u.count()} moving averages. Randomness runs from {u.min():.3f} to {u.max():.3f}."],
            {"seasonal": Table("Seasonal indices (%)", frame), **self.trend.summary().tables},
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The seasonal indices."""
        ax = plotting.axes(ax)
        ax.bar(self.seasonal_index.index, self.seasonal_index)
        return plotting.finish(ax, "Seasonal indices", "", "Flow (% of the moving average)")

    def plot_randomness(self, ax: Axes | None = None) -> Axes:
        ax, u = plotting.axes(ax), self.randomness
        ax.plot(plotting.decimal_years(u.index), u)
        ax.axhline(1, color=plotting.GREY, linewidth=0.8)
        return plotting.finish(ax, "Randomness", "Year (end of window)", "Moving average / trend")

    def figures(self) -> dict[str, Drawing]:
        return {"seasonal": self.plot, "trend": self.trend.plot, "randomness": self.plot_randomness}


def decompose(record: FlowRecord, degree: int = 1) -> Decomposition:
    """Split a record by the ratio to a moving average: flow = trend x seasonal index x randomness.

    Parameters
    ----------
    record : FlowRecord
        The flows of one site, with 23 months in a row at least.
    degree : int
        Of the polynomial trend through the twelve-month averages: 0 is a constant, 1 a line.

    Returns
    -------
    Decomposition
        With the `moving_average` and its `trend` in the record's unit, the `seasonal_index` in
        percent, and the `randomness`: the ratio of the moving average to the trend.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> round(float(hs.decompose(record).seasonal_index.sum()))
    1200
    """
    record = monthly_record(record)
    flows = record.only_site("A decomposition")
    average = moving_average(flows)
    medial = medial_averages(flows, average)
    if np.isnan(medial).any():
        raise InputError(
            "A decomposition needs each calendar month at the centre of an unbroken year with "
            "some flow: 23 months in a row at least. Use a longer record, or fill its gaps with "
            f"{flag('gaps', 'mean', 'record.filled()')}."
        )
    trend = Trend.fit(average, degree, unit=record.unit)
    return Decomposition(record, trend, pd.Series(medial, months.month_index(record.first)))


def predict(
    flows: FloatArray, horizon: int, trend: str = "sloping", states: int = 10
) -> Prediction:
    """Trend x index x the chain's expected randomness, spread by the method's own past errors."""
    count, years = len(flows), stats.by_year(flows, 0)
    places = np.arange(count + horizon) % 12
    # A gap would cost twelve averages, perhaps the latest; it stands at its month's mean there.
    average = moving_average(np.where(np.isnan(flows), stats.mean(years)[places[:count]], flows))
    line = Trend.fit(average, TRENDS[one_of("trend", trend, TRENDS)])
    level = floored(line, count + horizon)
    usual = level * indices(np.nan_to_num(medial_averages(flows, average)))[places] / 100
    # The randomness of the window that ends in each month
    latest = np.roll(ratio(average, level[:count], 1.0), AFTER)
    chain = MarkovChain.fit(latest, whole_number("states", states, 1, 1000))
    expected = np.array([chain.n_step(h + 1) @ chain.midpoints for h in range(horizon)]).T
    origins = np.arange(11, count)
    paths = expected[[chain.state_of(u) for u in latest[origins]]]
    made = np.maximum(paths, 0) * ahead(usual, horizon)[origins]  # (origin, lead)
    return _with_past_errors(made, flows)


def _with_past_errors(made: FloatArray, flows: FloatArray) -> Prediction:
    """Spread the last forecast of `made[origin, lead]` by those from the same month of past years."""
    horizon = made.shape[1]
    observed = ahead(flows, horizon)[-len(made) :]
    grid = np.empty((horizon, len(SCORES)))
    for h in range(horizon):
        past, came = made[::-12, h], observed[::-12, h]
        usable = np.isfinite(came)
        if not usable.any():  # so short a record has made no such forecast yet
            came = same_month(flows, h + 1)
            past, usable = np.full(len(came), past[0]), np.isfinite(came)
        # What came, rescaled to today's forecast. The offset keeps a tiny forecast from exploding.
        offset = 0.05 * np.abs(came[usable]).mean()
        rescale = ratio(abs(made[-1, h]) + offset, np.abs(past[usable]) + offset, 1.0)
        grid[h] = from_scores(came[usable] * rescale, SCORES)
    errors = np.transpose([monthly_scores(e) for e in (observed - made).T])
    return Prediction(grid, error_correlation(errors)).with_mean(made[-1])
