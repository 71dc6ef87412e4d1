"""What a short record leaves unknown: each trace gets a memory, a mean and a spread of its own.

In a short record the correlations of flows are ruled by a few floods, and miss how low flows persist.
So its memories come from its normal scores and a prior, which give way to the fit as it lengthens.
The constants are the same for every river;
docs/generators.md gives the reasons and docs/accuracy.md the scores.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.flows import statistics as stats
from hydrostoch.generators.copula.nataf import (
    LEAST_CORRELATION,
    TERMS,
    Correlations,
    observed_correlations,
)
from hydrostoch.generators.copula.persistence import Persistence, annual_moments, score_decay

MEMORIES = 32  # that the traces are spread over
PRIOR_CASES = 512  # from which they are drawn
EVIDENCE = 0.3  # weight of the record's annual lag-1 correlation, which sees little of long memory
NEIGHBOURS_YEARS = 30  # a record this long trusts a month's correlations as much as its neighbours'
# Errors of the score, each times 1 / sqrt(years of record).
SPREAD_SD = 0.5  # of log sd: once for the whole year, and again for each month
# Real rivers have droughts that sampling error does not explain, so the dry half has more.
DROUGHT_SD = 1.8  # of the log of its spread
DEEPEST = -1.5  # score beyond which that error grows no further
DRIER_IS_WIDER = 0.5  # its correlation with a lower mean
MOST_ANGLE = 1.4  # arcsin sqrt(slow share): it leaves the fast process 3% of the variance
_LINEAR = np.eye(1, TERMS).repeat(12, axis=0) / 12  # Hermite terms of a year's mean score
_MONTH_BEFORE = np.roll(np.arange(12), 1)


class Prior(NamedTuple):
    """What rivers are like. A model stores it, so that a later choice does not change its traces."""

    share: float = 0.3  # of the variance that is slow, normal in its logit
    share_sd: float = 0.7
    years: float = 0.6  # the slow time scale, normal in its logarithm
    years_sd: float = 0.4
    # n years give monthly lag-1 correlations that are too low by this / n, in Fisher's z.
    lag1_bias: float = 2.5
    giving_way: float = 1 / 50  # 1 / the years of record at which the fit counts for a half

    def trust(self, years: float) -> float:
        """The weight of the fit: 14% at 40 years, a half at 50, and 96% at 75."""
        odds = (self.giving_way * years) ** 8
        return odds / (1 + odds)


def unbiased_lag1(seen: FloatArray, years: FloatArray) -> FloatArray:
    """A sample's lag-1 correlation is too low by (1 + 3r) / n (Kendall, 1954)."""
    return seen + (1 + 3 * seen) / years


def error_of_mean(sd: FloatArray, lag1: FloatArray, years: FloatArray) -> FloatArray:
    """The sd of the mean of n persistent years: sd sqrt((1 + r) / (1 - r) / n)."""
    return np.asarray(sd * np.sqrt(np.minimum((1 + lag1) / (1 - lag1) / years, 1)))


@dataclass(frozen=True)
class ScoreStatistics:
    """What the record's normal scores show."""

    correlations: Correlations
    annual_lag1: FloatArray  # of the year's mean score, at each site
    annual_cross: FloatArray
    years: FloatArray  # that the record is worth
    length: FloatArray  # in years, with any that were estimated

    @classmethod
    def of(cls, flows: FloatArray, estimated: FloatArray) -> "ScoreStatistics":
        """From `flows[year, month of the water year, site]`.

        `estimated` are the years by which each site is worth less than its length.
        """
        scores = np.apply_along_axis(stats.normal_scores, 0, flows)
        annual, years = stats.annual_totals(scores), stats.count(flows).mean(axis=0) - estimated
        varies = stats.sd(flows) > 0
        others = np.concatenate([varies, np.roll(varies, 1, axis=0)], axis=1)
        found = np.where(
            varies[:, :, None] & others[:, None], observed_correlations(scores), np.nan
        )
        annual_cross = stats.correlation_matrix(annual)
        own = Correlations.filled(np.clip(found, LEAST_CORRELATION, 1), annual_cross)
        shorter = np.minimum.outer(years, years)  # of each pair of sites
        trust = shorter / (shorter + NEIGHBOURS_YEARS)
        same, lagged = (trust * r + (1 - trust) * _over_months(r) for r in (own.same, own.lagged))
        annual_lag1 = stats.correlation(annual[1:], annual[:-1])
        return cls(Correlations(same, lagged), annual_lag1, annual_cross, years, years + estimated)


def _over_months(values: FloatArray) -> FloatArray:
    return np.asarray(ndimage.gaussian_filter1d(values, 1.0, axis=0, mode="wrap"))


@dataclass(frozen=True)
class Possibility:
    """One memory that the record leaves possible, and how ill it would then know the mean."""

    memory: Persistence  # of each site
    correlations: Correlations
    mean_sd: FloatArray  # of each site's score

    def with_sites_of(self, other: "Possibility", sites: BoolArray) -> "Possibility":
        """This one, but for the `sites` that take the `other`'s memory."""
        ours, theirs = vars(self.memory), vars(other.memory)
        memory = Persistence(**{name: np.where(sites, theirs[name], ours[name]) for name in ours})
        lag1 = np.where(sites, other.correlations.lag1, self.correlations.lag1)
        mean_sd = np.where(sites, other.mean_sd, self.mean_sd)
        return Possibility(memory, _with_lag1(self.correlations, lag1), mean_sd)


def possibilities(
    evidence: ScoreStatistics, prior: Prior, fitted: Persistence, matched: Correlations
) -> list[Possibility]:
    """MEMORIES equally likely ones. The longer a site's record, the more of them are its fit's own.

    `matched` are the fit's correlations.
    """
    trusted = np.array([round(MEMORIES * prior.trust(n)) for n in evidence.years])
    usual = _from_prior(evidence, prior, MEMORIES - trusted.min())
    around = _around_fit(fitted, matched, evidence.years, trusted.max())
    # A site that is longer than the shortest gives up more of the prior's, evenly over their range.
    places = (MEMORIES * _sobol_points(MEMORIES, 1)[:, 0]).astype(int)
    places = places[places < len(usual)]
    for place, number in zip(places, range(trusted.min(), trusted.max()), strict=False):
        usual[place] = usual[place].with_sites_of(around[number], number < trusted)
    return usual + around[: trusted.min()]


def _from_prior(evidence: ScoreStatistics, prior: Prior, count: int) -> list[Possibility]:
    """The prior, weighed at each site by that site's annual lag-1 correlation.

    Sites can only rise and fall together if they remember alike. So one set of cases is drawn for
    them all, by their mean evidence, and is then moved at each site to the mean that its own gives.
    """
    if count == 0:
        return []
    n, normals = evidence.years, _normals(PRIOR_CASES, 3)
    at_every_site = np.repeat(normals[..., None], len(n), axis=2)
    annual_lag1 = _PriorCases.of(evidence, prior, at_every_site).annual_lag1
    misses = n * (annual_lag1 - unbiased_lag1(evidence.annual_lag1, n)) ** 2  # (case, site)
    own_weights = special.softmax(-EVIDENCE * misses / 2, axis=0)
    weights = special.softmax(-EVIDENCE * misses.mean(axis=1, keepdims=True) / 2, axis=0)
    # Taken in order of persistence, so that evenly spaced draws cover its range.
    order = np.argsort(annual_lag1.mean(axis=1))
    drawn = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
    moved = at_every_site[drawn] + normals.T @ (own_weights - weights)
    cases = _PriorCases.of(evidence, prior, moved)
    return [
        Possibility(
            memory=cases.memory[case],
            correlations=_with_lag1(evidence.correlations, cases.lag1[case].T),
            mean_sd=error_of_mean(cases.annual_sd[case], cases.annual_lag1[case], n),
        )
        for case in range(count)
    ]


@dataclass(frozen=True)
class _PriorCases:
    """Memories from the prior, and what they give the year's mean score. Arrays are (case, site)."""

    memory: Persistence
    lag1: FloatArray  # with a last axis of months
    annual_sd: FloatArray
    annual_lag1: FloatArray

    @classmethod
    def of(cls, evidence: ScoreStatistics, prior: Prior, normals: FloatArray) -> "_PriorCases":
        """From `normals[case, 3, site]`: of the slow share, its time scale, and the monthly lag-1."""
        share, years, error = normals.swapaxes(0, 1)
        memory = Persistence(
            share=special.expit(special.logit(prior.share) + prior.share_sd * share),
            years=prior.years * np.exp(prior.years_sd * years),
            partial=np.zeros(share.shape),
        )
        shifts = error * SPREAD_SD / np.sqrt(evidence.years) + prior.lag1_bias / evidence.length
        lag1 = np.tanh(np.arctanh(evidence.correlations.lag1.T) + shifts[..., None])
        moments = [
            annual_moments(_LINEAR, score_decay(memory[:, site], lag1[:, site]))
            for site in range(len(evidence.years))
        ]
        annual_sd, annual_lag1 = np.transpose(moments, (1, 2, 0))
        return cls(memory, lag1, annual_sd, annual_lag1)


def _around_fit(
    fitted: Persistence, matched: Correlations, n: FloatArray, count: int
) -> list[Possibility]:
    """The fit, with sampling error in its slow share and in its monthly lag-1 correlations."""
    found, angle = [], np.arcsin(np.sqrt(fitted.share))
    for slow, fast in _normals(MEMORIES, 2)[:count]:
        share = np.sin(np.minimum(angle + slow * SPREAD_SD / np.sqrt(n), MOST_ANGLE)) ** 2
        memory = Persistence(share, fitted.years, fitted.partial)
        lag1 = np.tanh(np.arctanh(matched.lag1) + fast * SPREAD_SD / np.sqrt(n))
        sd, annual_lag1 = annual_moments(_LINEAR, score_decay(memory, lag1.T))
        found.append(
            Possibility(memory, _with_lag1(matched, lag1), error_of_mean(sd, annual_lag1, n))
        )
    return found


def _with_lag1(correlations: Correlations, lag1: FloatArray) -> Correlations:
    """Other lag-1 correlations; a site's links to the others' last month move with its own."""
    change = (lag1 - correlations.lag1)[..., None] * np.roll(correlations.same, 1, axis=0)
    return Correlations(correlations.same, correlations.lagged + change)


def _normals(count: int, width: int) -> FloatArray:
    """Standard normals (count, width) that are spread evenly, and the same every time."""
    return np.asarray(special.ndtri(_sobol_points(count, width) + 0.5 / count))


@dataclass(frozen=True)
class Errors:
    """How each trace's river differs from the record's. Arrays are (trace, month, site).

    Its score is y + drought clip(y, DEEPEST, 0), with y = mean + spread z.
    """

    mean: FloatArray
    spread: FloatArray
    drought: FloatArray

    DRAWS = 27  # normals for each trace and site: three for the year, and two for each month

    @classmethod
    def of(
        cls, normals: FloatArray, mean_sd: FloatArray, month_sd: FloatArray, years: FloatArray
    ) -> "Errors":
        """From `normals[trace, DRAWS, site]`, `mean_sd[trace, site]` and `month_sd[site]`."""
        mean, spread, dry = normals[:, :1], normals[:, 1:2], normals[:, 2:3]
        month_mean, month_spread = normals[:, 3:15], normals[:, 15:]
        month_mean = (month_mean + month_mean[:, _MONTH_BEFORE]) / math.sqrt(2)  # neighbours agree
        dry = math.sqrt(1 - DRIER_IS_WIDER**2) * dry - DRIER_IS_WIDER * mean
        return cls(
            mean=mean_sd[:, None] * mean + month_sd * month_mean,
            spread=np.exp(SPREAD_SD * (spread + month_spread) / np.sqrt(years)),
            drought=np.expm1(DROUGHT_SD * dry / np.sqrt(years)).repeat(12, axis=1),
        )


def error_of_months(evidence: ScoreStatistics) -> FloatArray:
    """The sd of a month's mean score, beyond the error that it shares with the whole year."""
    return np.asarray(np.sqrt((1 - evidence.correlations.lag1.mean(axis=0)) / evidence.years))


def sample_of_scores(mean_sd: FloatArray, month_sd: FloatArray, years: FloatArray) -> FloatArray:
    """Scores (case, site) as all the traces together have them, given `mean_sd[memory, site]`."""
    normals = _normals(4096, 1 + Errors.DRAWS)[..., None]
    each_sd = np.resize(mean_sd, (len(normals), len(years)))
    errors = Errors.of(normals[:, 1:], each_sd, month_sd, years)
    y = errors.mean[:, 0] + errors.spread[:, 0] * normals[:, 0]
    return np.asarray(y + errors.drought[:, 0] * np.clip(y, DEEPEST, 0))


def _sobol_points(count: int, width: int) -> FloatArray:
    from scipy.stats import qmc  # slow to import, and every study loads this module

    return np.asarray(qmc.Sobol(width, scramble=False).random(count))
