"""Seasonal regression on transformed flows, one for each lead.

Its terms are the last month and the means of the last 3 and 12. Each regression borrows
from the neighbouring months, and a ridge penalty that grows with the lead shrinks it towards
climatology. The constants are the same for every river. Predictors then correct its errors.

    z(t + lead) = b . x(t) + error,    b = (X' W X + lead^1.3 diag(penalties))^-1 X' W z

z is the flow in standard deviations of its calendar month, after the transform. W weighs each past
month by its nearness in the year to the last one, and by its age.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting.evidence import Signal, correction
from hydrostoch.forecasting.prediction import (
    LEVELS,
    SCORES,
    WEIGHTS,
    Prediction,
    ahead,
    error_correlation,
    season_weights,
    spread_factor,
)
from hydrostoch.forecasting.scores import flow_grid, monthly_scores

OFFSET = 0.03  # of the month's mean flow, added so that zeros have a logarithm
HALF_LIFE = 80 * 12  # months, of the weight of old data
# Ridge penalties, in the order of the terms. The last month is trusted most, and long means least.
LOG_PENALTIES = [2.0, 15.0, 15.0, 10.0, 2.0]
RANK_PENALTIES = [1.0, 20.0, 20.0]
PENALTY_GROWTH = 1.3  # the power of the lead
FURTHEST = 2.5  # standard deviations: a term is not followed beyond them


def predict(
    flows: FloatArray,
    horizon: int,
    *,
    signals: Sequence[Signal] = (),
    target: FloatArray | None = None,
) -> Prediction:
    """Regression on logarithms. It forecasts the flows, or else a `target` of the same months."""
    own = _Logs(flows)
    wanted, z = own if target is None else _Logs(target), own.scores
    # Floods are remembered differently from droughts, and ranks are blind to outliers.
    wet = np.maximum(z, 0) - np.nanmean(np.maximum(z, 0))
    terms = [z, _recent_mean(z, 3), _recent_mean(z, 12), wet, monthly_scores(flows)]
    scores = _regress(wanted.scores, terms, LOG_PENALTIES, horizon, signals)
    return replace(scores, grid=wanted.coming_flows(scores.grid))


def predict_by_rank(
    flows: FloatArray,
    horizon: int,
    *,
    signals: Sequence[Signal] = (),
    target: FloatArray | None = None,
) -> Prediction:
    """Regression on normal scores, which keeps each month's own distribution, zeros included."""
    z = monthly_scores(flows)
    wanted, y = (flows, z) if target is None else (target, monthly_scores(target))
    terms = [z, _recent_mean(z, 3), _recent_mean(z, 12)]
    scores = _regress(y, terms, RANK_PENALTIES, horizon, signals)
    return replace(scores, grid=flow_grid(wanted, scores.grid))


class _Logs:
    """Log flows, in standard deviations of their calendar month."""

    def __init__(self, flows: FloatArray) -> None:
        years = stats.by_year(flows, 0)
        self.lowest = np.minimum(np.fmin.reduce(years), 0)
        self.size = stats.mean(years - self.lowest)
        self.logs = np.log((years - self.lowest) / np.where(self.size > 0, self.size, 1) + OFFSET)
        self.scores: FloatArray = stats.standardised(self.logs).ravel()[: len(flows)]

    def coming_flows(self, scores: FloatArray) -> FloatArray:
        """Turn predicted `scores[lead, :]` back into flows."""
        logs, month = self.logs, ((len(self.scores) + np.arange(len(scores))) % 12)[:, None]
        predicted = stats.mean(logs)[month] + np.nan_to_num(stats.sd(logs))[month] * scores
        # Beyond the highest flow on record, go on along the tangent: a lognormal tail is too heavy.
        highest = np.fmax.reduce(logs)[month]
        relative = np.exp(np.minimum(predicted, highest)) * (1 + np.maximum(predicted - highest, 0))
        return np.asarray(self.lowest[month] + self.size[month] * np.maximum(relative - OFFSET, 0))


def _recent_mean(z: FloatArray, months: int) -> FloatArray:
    """Trailing mean, in which a missing month counts as a normal one."""
    return np.convolve(np.nan_to_num(z), np.ones(months) / months)[: len(z)]


def _regress(
    z: FloatArray,
    terms: list[FloatArray],
    penalties: list[float],
    horizon: int,
    signals: Sequence[Signal],
) -> Prediction:
    """The prediction of z itself."""
    x = np.nan_to_num(np.transpose(terms))
    x = np.clip(ratio(x, x.std(axis=0)), -FURTHEST, FURTHEST)
    nearness = season_weights(len(z)) * np.isfinite(z)
    nearness *= 0.5 ** (np.arange(len(z))[::-1] / HALF_LIFE)
    outcomes = ahead(z, horizon).T
    weights, y = nearness * np.isfinite(outcomes), np.nan_to_num(outcomes)
    fitted, inflation = np.empty(y.shape), np.empty(horizon)
    for h, w in enumerate(weights):
        gram = x.T @ (x * w[:, None]) + np.diag(penalties) * (h + 1) ** PENALTY_GROWTH
        fitted[h] = x @ np.linalg.solve(gram, x.T @ (w * y[h]))
        # The coefficients and the month's mean are estimates too.
        inflation[h] = 1 + x[-1] @ np.linalg.solve(gram, x[-1]) + 12 / np.isfinite(z).sum()
    unexplained = ratio((weights * (y - fitted) ** 2).sum(axis=1), (weights * y**2).sum(axis=1), 1)
    helps = {}
    if signals:
        more = correction(outcomes - fitted, weights, x, signals)
        fitted, unexplained, helps = fitted + more.shift, unexplained * more.remaining, more.helps
        weights, nearness = weights * more.relevance, nearness * more.relevance.min(axis=0)
    scores = np.empty((horizon, len(SCORES)))
    for h, w in enumerate(weights):
        residuals = y[h] - fitted[h]
        spread = np.sqrt(unexplained[h] * inflation[h]) * spread_factor(fitted[h], residuals, w)
        scores[h] = fitted[h, -1] + spread * _error_shape(residuals, w, 1 - unexplained[h])
    return Prediction(scores, error_correlation((outcomes - fitted).T, nearness), helps)


def _error_shape(residuals: FloatArray, w: FloatArray, explained: float) -> FloatArray:
    """Standardised error quantiles: normal, but nearer the residuals' own as skill rises.

    A receding river can fall only so fast, while rain can raise it without limit.
    """
    trust = min(2 * explained - 0.2, 1.0)
    if trust <= 0:
        return SCORES
    order = np.argsort(residuals[w > 0])
    weights = w[w > 0][order]
    own = np.interp(LEVELS, (np.cumsum(weights) - weights / 2) / w.sum(), residuals[w > 0][order])
    own -= own @ WEIGHTS
    return trust * ratio(own, np.sqrt(own**2 @ WEIGHTS)) + (1 - trust) * SCORES
