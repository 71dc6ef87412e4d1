"""Each month's distribution, as a table of flow against a standard normal score.

The table serves three ends: drawing flows by look-up, their moments, and the Hermite expansion
that turns a correlation of scores into a correlation of flows (the Nataf model).
"""

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats

REACH = 6.0
SCORES = np.linspace(-REACH, REACH, 385)
_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
TERMS = 12
_ORDERS = np.arange(1, TERMS + 1)
_HERMITE = special.eval_hermitenorm(_ORDERS, SCORES[:, None]) / np.sqrt(special.factorial(_ORDERS))
BOUND_SHARE = 0.5  # of the lowest flow on record: the most that a lower bound may be


def fit_marginals(years: FloatArray) -> dict[str, FloatArray]:
    """For each (month, site): a mass at zero, and a gamma above a lower bound, by moments.

    The bound is the one that gives the record's skew, but stays well under the lowest flow seen:
    the next drought may be worse. Months with negative flows have no mass at zero.
    """
    lowest = np.fmin.reduce(years)
    dry = np.where(lowest < 0, 0.0, (years == 0).sum(axis=0) / stats.count(years))
    mean, sd = stats.mean(years), stats.sd(years)
    wet_mean = ratio(mean, 1 - dry)
    wet_sd = np.sqrt(np.maximum(ratio(sd**2 + mean**2, 1 - dry) - wet_mean**2, 0))
    bound = mean - 2 * sd / np.maximum(stats.skew(years), 0.1)
    bound = np.where(
        lowest < 0, np.minimum(bound, lowest), np.clip(bound, 0, BOUND_SHARE * np.abs(lowest))
    )
    shape = np.clip(ratio(wet_mean - bound, wet_sd, np.inf) ** 2, 1e-3, 1e8)
    return {
        "dry": dry,
        "bound": np.where(sd > 0, bound, mean),
        "shape": shape,
        "scale": np.where(sd > 0, (wet_mean - bound) / shape, 0.0),
    }


def flow_table(marginals: dict[str, FloatArray]) -> FloatArray:
    """Flows (month, site, score) at SCORES. A look-up never gives less than the first entry.

    The last dry entry dips below zero, so that the line to the next crosses zero at exactly the
    share of dry months.
    """
    dry, bound, shape, scale = (marginals[k][..., None] for k in ("dry", "bound", "shape", "scale"))
    exceeded = np.minimum(ratio(special.ndtr(-SCORES), 1 - dry, 1.0), 1)
    table = np.asarray(bound + scale * special.gammainccinv(shape, exceeded))
    edge = special.ndtri(np.clip(dry, 1e-300, 1 - 1e-16))
    crossing = (SCORES[1:-1] <= edge) & (edge < SCORES[2:])
    dip = table[..., 2:] * ratio(SCORES[1:-1] - edge, SCORES[2:] - edge)
    table[..., 1:-1] = np.where(crossing, dip, table[..., 1:-1])
    return table


def hermite(table: FloatArray) -> FloatArray:
    """c(k) such that two flows whose scores correlate by r have covariance sum c(k) c'(k) r^k."""
    table = np.maximum(table, table[..., :1])
    departures = table - (table @ _WEIGHTS)[..., None]
    departures = departures * (np.ptp(table, axis=-1, keepdims=True) > 0)
    terms = (departures * _WEIGHTS) @ _HERMITE
    # The last term takes up what the series leaves out, so that r = 1 gives the variance.
    missing = departures**2 @ _WEIGHTS - (terms[..., :-1] ** 2).sum(axis=-1)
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
    # Two very skewed months can hardly correlate negatively, and forcing it would do harm.
    return np.where(sds > 0, np.clip(r, -0.7, 0.998), np.nan)
