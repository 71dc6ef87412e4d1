"""Regress a forecast's past errors on predictors, each weighed by the evidence that it helps.

For each lead and predictor, a ridge regression over the years that the predictor covers gives a
Bayes factor B, and so the chance p = B / (B + odds) that it helps. All predictors are then fitted
together, each with its penalty divided by p. Arrays are (lead, origin, term) unless they say not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from hydrostoch.arrays import BoolArray, FloatArray, ratio
from hydrostoch.flows import statistics as stats

PRIOR_LOG_ODDS = -1.5  # that a predictor helps, before the record is seen: a chance of 18%
INDEPENDENCE = 0.4  # neighbouring months repeat each other, so each counts as this much of a case
LEAD_WIDTH = 1.5  # months, over which leads share their evidence
MOST_LEVERAGE = 0.99  # so that a case which is left out keeps a finite error
OVERLAP_PENALTY = 10.0  # of what is fitted to a predictor's own years: flow terms and a bias


@dataclass(frozen=True, eq=False)
class Signal:
    """A predictor's terms, in standard deviations. They are NaN where it has no value."""

    name: str
    terms: FloatArray
    penalty: float
    by_lead: bool = False  # or else `terms` has one lead, which stands for all

    def across_gap(self, missing: int, origins: int) -> Self:
        """For flows that end `missing` months early: each origin sees as far ahead as today's."""
        terms = self.terms[:, missing : missing + origins].copy()
        terms[:, -1] = self.terms[:, -1]
        if self.by_lead:
            terms = np.concatenate([terms[:1].repeat(missing, axis=0), terms])
        return replace(self, terms=terms)


@dataclass(frozen=True, eq=False)
class Help:
    """What one predictor does, by lead."""

    evidence: FloatArray  # the chance that it helps
    gain: FloatArray  # the share of the error's variance that it alone removes, in cases left out


@dataclass(frozen=True, eq=False)
class ErrorForecast:
    shift: FloatArray  # (lead, origin): what the predictors add to each forecast
    remaining: FloatArray  # by lead: the share of the error's variance that they leave
    relevance: FloatArray  # (lead, origin): under 1 for errors that were made without them
    helps: dict[str, Help]


def correction(
    errors: FloatArray, weights: FloatArray, flow_terms: FloatArray, signals: Sequence[Signal]
) -> ErrorForecast:
    """`errors` and `weights` are (lead, origin); `flow_terms` (origin, term) made the forecasts."""
    errors, leads = np.nan_to_num(errors), np.arange(len(errors))
    covered = [np.broadcast_to(np.isfinite(s.terms).all(axis=2), errors.shape) for s in signals]
    designs = [
        _news(signal, rows, weights, flow_terms)
        / (signal.penalty**2 * (1 + leads[:, None, None])) ** 0.25
        for signal, rows in zip(signals, covered, strict=True)
    ]
    alone = [Ridge(x, errors, weights * rows) for x, rows in zip(designs, covered, strict=True)]
    nearness = nearby_leads(len(leads), LEAD_WIDTH)
    log_odds = INDEPENDENCE * np.array([fit.log_bayes_factor for fit in alone]) @ nearness
    evidence = special.expit(log_odds + PRIOR_LOG_ODDS)

    # Years before the best predictor would hide how much it tells.
    rows, trust = np.array(covered)[log_odds.argmax(axis=0), leads], evidence.max(axis=0)
    bias = rows * np.sqrt(trust / OVERLAP_PENALTY)[:, None]
    weighed = [x * np.sqrt(p)[:, None, None] for x, p in zip(designs, evidence, strict=True)]
    whole = Ridge(np.concatenate([*weighed, bias[..., None]], axis=2), errors, weights * rows)
    own_years = ratio(_mean(errors**2, weights * rows), _mean(errors**2, weights), 1.0)
    helps = zip(signals, evidence, alone, strict=True)
    return ErrorForecast(
        shift=whole.fitted,
        remaining=whole.remaining * (1 + trust * (own_years - 1)),
        relevance=np.where(rows, 1.0, np.clip(2 * whole.remaining - 1, 0, 1)[:, None]),
        helps={signal.name: Help(p, 1 - fit.remaining) for signal, p, fit in helps},
    )


def nearby_leads(count: int, width: float) -> FloatArray:
    """(lead, lead): how much the evidence at one counts at the other."""
    leads = np.arange(count)
    return np.asarray(np.exp(-0.5 * ((leads[:, None] - leads) / width) ** 2))


def by_season(
    values: FloatArray, transform: Callable[[FloatArray], FloatArray] = stats.standardised
) -> FloatArray:
    """A transform of each calendar month's values."""
    folded = transform(stats.by_year(values, 0))
    return folded.reshape(-1, *values.shape[1:])[: len(values)]


class Ridge:
    """A weighted regression for each lead, with a penalty of 1 on each coefficient."""

    def __init__(self, x: FloatArray, y: FloatArray, w: FloatArray) -> None:
        gram = _products(x, w, x) + np.eye(x.shape[2])
        self.inverse: FloatArray = np.asarray(np.linalg.inv(gram), dtype=float)
        self.hat: FloatArray = x @ self.inverse
        self.coefficients: FloatArray = self.inverse @ _products(x, w, y[..., None])
        self.fitted: FloatArray = (x @ self.coefficients)[..., 0]
        leverage = np.minimum(w * (self.hat * x).sum(axis=2), MOST_LEVERAGE)
        self.left_out: FloatArray = (y - self.fitted) / (1 - leverage)  # each case's error
        self.remaining = ratio(_mean(self.left_out**2, w), _mean(y**2, w), 1.0)
        explained = ratio(_mean(y * self.fitted, w), _mean(y**2, w))
        fit = -w.sum(axis=1) * np.log1p(-explained)
        self.log_bayes_factor: FloatArray = (fit - np.linalg.slogdet(gram)[1]) / 2


def _news(signal: Signal, rows: BoolArray, weights: FloatArray, told: FloatArray) -> FloatArray:
    """A predictor's terms, less what the flows have told of them already."""
    terms, w = np.nan_to_num(signal.terms), weights * rows
    known = np.c_[told, np.ones(len(told))][None]
    gram = _products(known, w, known) + OVERLAP_PENALTY * np.eye(known.shape[2])
    explained = known @ np.linalg.solve(gram, _products(known, w, terms))
    return np.asarray((terms - explained) * rows[..., None])


def _products(a: FloatArray, w: FloatArray, b: FloatArray) -> FloatArray:
    return np.asarray(np.swapaxes(a * w[..., None], 1, 2) @ b)


def _mean(values: FloatArray, w: FloatArray) -> FloatArray:
    return ratio((w * values).sum(axis=1), w.sum(axis=1))
