"""The terms of the water-supply regression: what was known on today's date, in each year.

Each term has a prior variance for its coefficient, as a share of the variance of what is forecast.
The larger it is, the sooner the record may give that term weight. These constants were chosen on
every other site of the Water Supply Forecast Rodeo (docs/accuracy.md).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrostoch.arrays import BoolArray, FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting.evidence import by_season
from hydrostoch.forecasting.readings import SameDayReadings

LAST_MONTHS_FLOW, WATER_YEARS_FLOW, BASE_FLOW, LAST_DAYS_FLOW = 0.015, 0.015, 0.04, 0.05
# Snow or an index is a state: its latest reading matters, and its past tells little more.
LATEST_STATE, STATE_A_MONTH_BEFORE = 0.6, 0.03
STATE_MEANS = {1: 0.005, 6: 0.003}  # by the months that are averaged
# Precipitation adds up. Last month's counts for more, since less of it has run off or evaporated.
WEIGHTED_PRECIPITATION, WATER_YEARS_PRECIPITATION, LAST_MONTHS_PRECIPITATION = 0.4, 0.01, 0.001
LAST_MONTHS_WEIGHT = 0.5  # beside the water year's total, both in standard deviations
LATER_PRECIPITATION = {1: 0.01, 3: 0.04, 6: 0.02}  # by the months that are summed
# An amount is taken to this power. A further term may bend that to its root, where the flow is in
# proportion to the amount, or else towards a straight line.
POWER, BEND = 0.8, 0.005

OPENING_MONTHS = 3  # of the water year, and the fewest that it is taken to have had
FURTHEST = 4.0  # standard deviations: the regression is not followed beyond them


@dataclass(frozen=True, eq=False)
class Regressors:
    """What one source tells. The first row is today's, and each further one is a year earlier."""

    values: FloatArray  # (year, term), NaN where unknown
    variances: FloatArray  # by term: the prior variance of its coefficient
    is_precipitation: bool = False

    @classmethod
    def of(
        cls, series: Sequence[tuple[FloatArray, float]], is_precipitation: bool = False
    ) -> "Regressors":
        """From monthly series that end today, each with its prior variance."""
        values = np.transpose([each[::-12] for each, _ in series])
        return cls(values, np.array([variance for _, variance in series]), is_precipitation)

    def known(self, years: int) -> BoolArray:
        """Whether each of so many years has the source's first term."""
        return np.isfinite(self._rows(years)[:, 0])

    def scaled(self, years: BoolArray) -> FloatArray:
        """In prior standard deviations, about the mean of these years. What is unknown is usual."""
        values = self._rows(len(years))
        past = values[years]
        scores = np.nan_to_num(ratio(values - stats.mean(past), stats.sd(past)))
        return np.asarray(np.clip(scores, -FURTHEST, FURTHEST) * np.sqrt(self.variances))

    def _rows(self, years: int) -> FloatArray:
        rows = np.full((years, self.values.shape[1]), np.nan)
        rows[: len(self.values)] = self.values[:years]
        return rows


def flow_terms(flows: FloatArray) -> Regressors:
    """How wet the catchment is, and how much of the year's water has run off already.

    The water year's lowest month and its opening months show the base flow, which no melt has raised.
    """
    so_far = water_year_so_far(flows, len(flows))
    lowest = pd.Series(flows).rolling(so_far, min_periods=1).min().to_numpy()
    opening = _earlier(trailing_sums(flows, OPENING_MONTHS), so_far - OPENING_MONTHS)
    return Regressors.of(
        [
            (root(flows), LAST_MONTHS_FLOW),
            (root(trailing_sums(flows, so_far)), WATER_YEARS_FLOW),
            (by_season(root(lowest)) + by_season(root(opening)), BASE_FLOW),
        ]
    )


def day_terms(recent: FloatArray) -> Regressors:
    """From the `recent[month, term]` flows of a daily record."""
    return Regressors.of([(root(flows), LAST_DAYS_FLOW) for flows in recent.T])


def state_terms(state: SameDayReadings, is_amount: bool) -> Regressors:
    """Of snow water, an index or a temperature, up to its last reading."""
    read = len(state.latest) - state.lag
    latest, means, power = state.latest[:read], state.means[:read], POWER if is_amount else 1
    series = [(latest**power, LATEST_STATE), (_earlier(latest, 1) ** power, STATE_A_MONTH_BEFORE)]
    series += [(trailing_sums(means, span) ** power, prior) for span, prior in STATE_MEANS.items()]
    if is_amount:
        series.append((_bend(latest), BEND))
    return Regressors.of(series)


def precipitation_terms(precipitation: SameDayReadings, flows: FloatArray) -> Regressors:
    """Of what has fallen in the water year, up to the last reading."""
    months = precipitation.means[: len(precipitation.means) - precipitation.lag]
    year = trailing_sums(months, water_year_so_far(flows, len(months)))
    weighted = by_season(year**POWER) + LAST_MONTHS_WEIGHT * np.nan_to_num(by_season(months**POWER))
    series = [
        (weighted, WEIGHTED_PRECIPITATION),
        (year**POWER, WATER_YEARS_PRECIPITATION),
        (months**POWER, LAST_MONTHS_PRECIPITATION),
        (_bend(year), BEND),
    ]
    return Regressors.of(series, is_precipitation=True)


def later_terms(precipitation: SameDayReadings) -> Regressors:
    """Of what fell after today's date, in each earlier year."""
    read = len(precipitation.means) - precipitation.lag
    padded = np.r_[precipitation.means[:read], np.full(max(LATER_PRECIPITATION), np.nan)]
    return Regressors.of(
        [
            (root(trailing_sums(padded, span)[span : span + read]), prior)
            for span, prior in LATER_PRECIPITATION.items()
        ]
    )


def root(values: FloatArray) -> FloatArray:
    """The square root, with the sign kept: a net inflow may be negative."""
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def trailing_sums(values: FloatArray, span: int) -> FloatArray:
    """Over the last `span` months. One that is missing counts as usual, unless all of them are."""
    usual = np.nan_to_num(stats.mean(stats.by_year(values, 0)))[np.arange(len(values)) % 12]
    known, window = np.isfinite(values), np.ones(span)
    sums = np.convolve(np.where(known, values, usual), window)[: len(values)]
    whole = (np.convolve(known, window)[: len(values)] > 0) & (np.arange(len(values)) >= span - 1)
    return np.where(whole, sums, np.nan)


def water_year_so_far(flows: FloatArray, months: int) -> int:
    """How many of the last of so many `months` lie in the water year; at least three.

    That begins a month after the river's high season, when the last year's water has run off.
    """
    usual = np.nan_to_num(stats.mean(stats.by_year(flows, 0)))
    peak = int(usual.argmax())
    fallen = peak + int((np.roll(usual, -peak) < usual.mean()).argmax())
    return max((months - fallen - 2) % 12 + 1, OPENING_MONTHS)


def _earlier(values: FloatArray, months: int) -> FloatArray:
    """For each month, the value of so many months before."""
    return np.concatenate([np.full(months, np.nan), values])[: len(values)]


def _bend(amounts: FloatArray) -> FloatArray:
    """What the root has that the POWER has not. Rounding keeps it zero where they do not differ."""
    return (by_season(root(amounts)) - by_season(amounts**POWER)).round(9)
