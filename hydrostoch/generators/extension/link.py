"""The link from donors to a site: a regression of its anomalies on theirs.

    y(t) = a(month) + sum b(k) f(k, t) + s(month) e(t)

y is the site's flow on a logarithmic scale. The features f are each donor's anomaly, that anomaly
by season, and its mean over the months around: whole years agree better than single months do.
e is an AR(1) of unit variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio
from hydrostoch.flows import statistics as stats

SLOW_MONTHS = 4.0  # sd of the window of a donor's slow anomaly
# The prior sd of each coefficient, in units of the site's sd over the donor's.
PRIOR_SDS = (1.0, 0.15, 0.15, 0.3)
SEASON_YEARS = 30  # an overlap this long trusts a month's scatter as much as its neighbours'
NEIGHBOUR_MONTHS = 1.5  # sd of the window over which that scatter is smoothed
MOST_FOLDS = 10  # of years, that are left out in turn
MOST_LAG1 = 0.97  # of the errors


def features(donor: FloatArray, month: IntArray) -> FloatArray:
    """(month, feature) of one donor on its logarithmic scale; NaN where it is."""
    anomaly = donor - month_means(donor, month)[month]
    anomaly = ratio(anomaly, stats.sd(anomaly))
    known = np.isfinite(donor)
    sums, counts = (
        ndimage.gaussian_filter1d(values, SLOW_MONTHS, mode="constant")
        for values in (np.where(known, anomaly, 0), known.astype(float))
    )
    angle = 2 * np.pi * month / 12
    found = np.c_[anomaly, anomaly * np.cos(angle), anomaly * np.sin(angle), ratio(sums, counts)]
    return np.where(known[:, None], found * PRIOR_SDS, np.nan)


def month_means(values: FloatArray, month: IntArray) -> FloatArray:
    return np.array([stats.mean(values[month == m]) for m in range(12)])


@dataclass(frozen=True, eq=False)
class DonorRegression:
    """Arrays run over all the months, and are NaN where they cannot be known."""

    expected: FloatArray
    unseen: FloatArray  # what was expected of each observed month, without its year
    usual: FloatArray  # the same from the season alone
    scatter: FloatArray  # s
    persistence: float  # the lag-1 correlation of e

    @classmethod
    def of(cls, site: FloatArray, given: FloatArray, month: IntArray) -> "DonorRegression":
        """From the `site[month]` and `given[month, feature]`."""
        overlap = np.isfinite(site) & np.isfinite(given).all(axis=1)
        ridge = _ridge(site, given, month, overlap)
        expected = _regression(site, given, month, overlap, ridge)
        unseen, usual = np.full((2, len(site)), np.nan)
        fold = years_of(overlap, month) % MOST_FOLDS
        for held in (overlap & (fold == k) for k in np.unique(fold[overlap])):
            unseen[held] = _regression(site, given, month, overlap & ~held, ridge)[held]
            usual[held] = month_means(np.where(overlap & ~held, site, np.nan), month)[month[held]]
        # Errors are too small in the years that were fitted, and as much too large in the others.
        squares = np.abs((site - expected) * (site - unseen))
        years = overlap.sum() / 12
        own = month_means(squares, month)
        near = ndimage.gaussian_filter1d(own, NEIGHBOUR_MONTHS, mode="wrap")
        trust = years / (years + SEASON_YEARS)
        scatter = np.sqrt(trust * own + (1 - trust) * near)[month]
        errors = np.where(overlap, ratio(site - expected, scatter), np.nan)
        return cls(expected, unseen, usual, scatter, _persistence(errors, years))


def years_of(overlap: BoolArray, month: IntArray) -> IntArray:
    """For each month of the overlap, how many of its calendar month came before it there."""
    counts = np.cumsum(overlap[:, None] & (month[:, None] == np.arange(12)), axis=0)
    return np.asarray(counts[np.arange(len(month)), month] - 1)


def _persistence(errors: FloatArray, years: float) -> float:
    """Taking out twelve means lowers a short sample's correlation, by about 1 / (12 years) each."""
    seen = float(stats.correlation(errors[1:], errors[:-1]))
    return float(np.clip(seen + (1 + 3 * seen) / (12 * years), 0, MOST_LAG1))


def _ridge(site: FloatArray, given: FloatArray, month: IntArray, overlap: BoolArray) -> float:
    """The variance of the errors over that of the prior. Errors that persist count as fewer."""
    own = np.where(overlap, site, np.nan)
    errors = own - _regression(site, given, month, overlap, 1e-6)
    lag1 = _persistence(errors, overlap.sum() / 12)
    unexplained = ratio(stats.sd(errors), stats.sd(own - month_means(own, month)[month]), 1.0) ** 2
    return max(float(unexplained * (1 + lag1) / (1 - lag1)), 1e-6)


def _regression(
    site: FloatArray, given: FloatArray, month: IntArray, fitted: BoolArray, ridge: float
) -> FloatArray:
    """Ridge regression on the `fitted` months, with a free constant for each calendar month."""
    both = np.c_[site, given]
    means = month_means(np.where(fitted[:, None], both, np.nan), month)[month]
    y, x = (both - means)[fitted, 0], (both - means)[:, 1:]
    normal = x[fitted].T @ x[fitted] + ridge * np.eye(x.shape[1])
    return np.asarray(means[:, 0] + x @ np.linalg.solve(normal, x[fitted].T @ y))
