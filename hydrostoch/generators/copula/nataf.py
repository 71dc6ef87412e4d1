"""A distribution as a table of flow against a standard normal score.

The table serves three ends: drawing flows by look-up, their moments, and the Hermite expansion
that turns a correlation of scores into a correlation of flows (the Nataf model).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats

REACH = 6.0  # a score passes this once in a billion months
SCORES = np.linspace(-REACH, REACH, 385)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
TERMS = 12  # of the Hermite expansion
MOST_LAG1 = 0.998  # the correlation of a process from one month to the next
# Two very skewed months can hardly correlate negatively, and forcing it would do harm.
LEAST_CORRELATION = -0.7
_ORDERS = np.arange(1, TERMS + 1)
_HERMITE = special.eval_hermitenorm(_ORDERS, SCORES[:, None]) / np.sqrt(special.factorial(_ORDERS))


def wet_exceedance(dry: FloatArray) -> FloatArray:
    """The share of wet months that exceed each of SCORES, if a share `dry` has no flow."""
    return np.minimum(ratio(special.ndtr(-SCORES), 1 - dry[..., None], 1.0), 1)


def with_exact_zeros(table: FloatArray, dry: FloatArray) -> FloatArray:
    """Dip the last dry entry below zero, so that the line to the next crosses at the share `dry`.

    A look-up never gives less than the first entry, so the dip itself is never drawn.
    """
    edge = special.ndtri(np.clip(dry[..., None], 1e-300, 1 - 1e-16))
    crossing = (SCORES[1:-1] <= edge) & (edge < SCORES[2:])
    dip = table[..., 2:] * ratio(SCORES[1:-1] - edge, SCORES[2:] - edge)
    dipped = table.copy()
    dipped[..., 1:-1] = np.where(crossing, dip, table[..., 1:-1])
    return dipped


def hermite(table: FloatArray) -> FloatArray:
    """c(k) such that two flows whose scores correlate by r have covariance sum c(k) c'(k) r^k."""
    table = np.maximum(table, table[..., :1])
    departures = table - (table @ WEIGHTS)[..., None]
    departures = departures * (np.ptp(table, axis=-1, keepdims=True) > 0)
    terms = (departures * WEIGHTS) @ _HERMITE
    # The last term takes up what the series leaves out, so that r = 1 gives the variance.
    missing = departures**2 @ WEIGHTS - (terms[..., :-1] ** 2).sum(axis=-1)
    terms[..., -1] = np.sqrt(np.maximum(missing, 0))
    return np.asarray(terms)


def flow_covariance(products: FloatArray, r: FloatArray) -> FloatArray:
    """sum products[..., k] r^(k + 1)."""
    total = products[..., -1] * r
    for k in range(TERMS - 2, -1, -1):
        total += products[..., k]
        total *= r
    return total


def score_correlation(a: FloatArray, b: FloatArray, wanted: FloatArray) -> FloatArray:
    """The correlation of scores that gives flows with expansions `a` and `b` the `wanted` one."""
    sds = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    r, products = np.zeros(sds.shape), a * b
    for halving in range(1, 31):  # bisection: the one rises with the other
        r += np.where(flow_covariance(products, r) < wanted * sds, 1, -1) * 0.5**halving
    return np.where(sds > 0, np.clip(r, LEAST_CORRELATION, 1), np.nan)


@dataclass(frozen=True)
class Correlations:
    """Of scores, as (month of the water year, site, site)."""

    same: FloatArray  # with every site in the same month
    lagged: FloatArray  # with every site in the month before

    @property
    def lag1(self) -> FloatArray:
        """Of each (month, site) with itself in the month before."""
        return np.diagonal(self.lagged, axis1=1, axis2=2)

    @classmethod
    def filled(cls, found: FloatArray, annual: FloatArray) -> "Correlations":
        """From `same` and `lagged` side by side, with NaN where a month never varies.

        Such a month tells nothing, so memory passes through it as through the others.
        """
        same, lagged = np.split(found, 2, axis=-1)
        lagged = np.minimum(lagged, MOST_LAG1)
        lag1 = np.diagonal(lagged, axis1=1, axis2=2)
        lag1 = np.where(np.isnan(lag1), np.nan_to_num(stats.mean(lag1)), lag1)
        same = np.where(np.eye(len(annual), dtype=bool), 1, np.where(np.isnan(same), annual, same))
        usual = lag1[..., None] * np.roll(same, 1, axis=0)
        return cls(same, np.where(np.isnan(lagged), usual, lagged))


def observed_correlations(years: FloatArray) -> FloatArray:
    """Of `years[year, month, site]` with each site, in that month and then in the one before."""
    sites, both = years.shape[2], np.concatenate([years, stats.lagged(years)], axis=2)
    return np.array([stats.correlation_matrix(both[:, month])[:sites] for month in range(12)])


def matching_correlations(years: FloatArray, terms: FloatArray, annual: FloatArray) -> Correlations:
    """The correlations of scores that give flows with expansions `terms` those of the record."""
    others = np.concatenate([terms, np.roll(terms, 1, axis=0)], axis=1)
    found = score_correlation(terms[:, :, None], others[:, None], observed_correlations(years))
    return Correlations.filled(found, annual)
