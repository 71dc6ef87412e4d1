"""Each month's distribution: the record's own flows against their normal scores, smoothed.

No one family of distributions fits both the floods, which set the sd, and the low flows, which set
the promise. So the curve follows the record, and goes on beyond it at the slope of each half.
"""

import numpy as np
from scipy import ndimage, special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.generators.copula.nataf import SCORES, WEIGHTS, wet_exceedance, with_exact_zeros

SMOOTHING = 0.3  # sd of the kernel, in scores, for 30 flows; it narrows as n^(-1/5)
NEGATIVE_MARGIN = 2.0  # sds by which the bound of a month with negative flows is under its lowest
LEAST_SLOPE = 0.02  # of log flow against score, so that tied flows still have tails
LOW_STRETCH = 0.2  # the lower half's part in matching the sd
_SPACING = SCORES[1] - SCORES[0]


def flow_table(years: FloatArray) -> FloatArray:
    """Flows (month, site, score) at SCORES, with the mean, sd and zeros of `years[year, month, site]`.

    A month with negative flows has no mass at zero, and is measured from a bound below them.
    """
    lowest, mean, sd = np.fmin.reduce(years), stats.mean(years), stats.sd(years)
    bound = np.where(lowest < 0, lowest - NEGATIVE_MARGIN * sd, 0.0)
    dry = np.where(lowest < 0, 0.0, (years == 0).sum(axis=0) / stats.count(years))
    logs = _log_curves(np.where(years > bound, years - bound, np.nan), dry)
    shape = _stretched(logs, ratio(sd, mean - bound))
    table = bound[..., None] + shape * ratio(mean - bound, shape @ WEIGHTS)[..., None]
    return np.where(sd[..., None] > 0, with_exact_zeros(table, dry), mean[..., None])


def _log_curves(wet: FloatArray, dry: FloatArray) -> FloatArray:
    """log(flow / median wet flow) at SCORES, as (month, site, score); -inf where dry."""
    samples = {at: _log_sample(wet[:, at[0], at[1]]) for at in np.ndindex(dry.shape)}
    slopes = np.array([_half_slopes(sample) for sample in samples.values()]).reshape(12, -1, 2)
    # Seven or eight low flows say little of a tail, and the months beside them have one much like it.
    low = np.exp(ndimage.gaussian_filter1d(np.log(slopes[..., 0]), 1.0, axis=0, mode="wrap"))
    low = np.where(dry > 0, np.maximum(low, 1.0), low)  # such a month's flows fade to nothing
    wet_scores = -special.ndtri(wet_exceedance(dry))
    curves = np.empty(wet_scores.shape)
    for at, sample in samples.items():
        curve = _smooth_curve(sample, low[at], slopes[at][1])
        curves[at] = np.interp(wet_scores[at], SCORES, curve - np.interp(0, SCORES, curve))
    return np.where(np.isinf(wet_scores), -np.inf, curves)


def _log_sample(flows: FloatArray) -> FloatArray:
    known = np.sort(flows[np.isfinite(flows)])
    return np.log(known) if len(known) else np.zeros(1)


def _half_slopes(sample: FloatArray) -> list[float]:
    """Least-squares slopes of an ordered sample against its scores, below and above the median."""
    scores, departures = stats.plotting_scores(len(sample)), sample - np.median(sample)
    halves = np.minimum(scores, 0), np.maximum(scores, 0)
    return [max(float(ratio(half @ departures, half @ half)), LEAST_SLOPE) for half in halves]


def _smooth_curve(sample: FloatArray, low_slope: float, high_slope: float) -> FloatArray:
    """An ordered sample of logarithms at SCORES.

    The low tail is a lognormal's. In the high one, flow grows as the score squared, as a gamma's
    does: a lognormal's sd would rest on floods far larger than any on record.
    """
    scores = stats.plotting_scores(len(sample))
    curve = np.interp(SCORES, scores, sample)
    curve += low_slope * np.minimum(SCORES - scores[0], 0)
    curve += 2 * np.log1p(high_slope * np.maximum(SCORES - scores[-1], 0) / 2)
    width = SMOOTHING * (30 / len(sample)) ** 0.2 / _SPACING
    return np.asarray(ndimage.gaussian_filter1d(curve, width, mode="nearest"))


def _stretched(logs: FloatArray, variation: FloatArray) -> FloatArray:
    """exp(b logs), with b found by bisection to give this coefficient of variation.

    Below the median the factor is b^LOW_STRETCH, so that the low flows stay near the record's.
    """
    part, log_b = np.where(logs > 0, 1.0, LOW_STRETCH), np.zeros(variation.shape)
    for halving in range(32):
        shape = np.exp(np.minimum(logs * np.exp(part * log_b[..., None]), 100))
        too_narrow = shape**2 @ WEIGHTS < (1 + variation**2) * (shape @ WEIGHTS) ** 2
        log_b += np.where(too_narrow, 8, -8) * 0.5**halving
    return np.asarray(shape)
