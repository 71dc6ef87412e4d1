"""Each month's distribution: a mass at zero, and a power of a gamma above a bound."""

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.generators.copula.nataf import wet_exceedance, with_exact_zeros

# The candidates for a month: 1 is the gamma itself, and higher powers tend to the lognormal.
POWERS = np.array([0.5, 1.0, 1.5, 2.0, 3.0])
BOUND_SHARES = np.array([0.0, 0.2, 0.4, 0.6])  # of the lowest flow: the next drought may be worse
MOST_KURTOSIS = 50  # beyond it, the sd would rest on floods far larger than any on record
_BOUND_MARGINS = np.array([4.0, 1.5, 0.5, 0.1])  # sds under the lowest flow, where that is negative


def _shape_for(variation: FloatArray, power: FloatArray) -> FloatArray:
    """The shape k at which G^power has this coefficient of variation, by bisection."""
    wanted, log_shape = np.log1p(variation**2), np.full(np.broadcast(variation, power).shape, 4.0)
    for halving in range(45):
        k = np.exp(log_shape)
        got = np.log(special.poch(k + power, power) / special.poch(k, power))
        log_shape += np.where(got > wanted, 7, -7) * 0.5**halving
    return np.asarray(np.exp(log_shape))


def _kurtosis(shape: FloatArray, power: FloatArray) -> FloatArray:
    k = np.minimum(shape, 100)  # beyond that it is near 3, and its terms cancel
    m2, m3, m4 = (special.poch(k, n * power) / special.poch(k, power) ** n for n in (2, 3, 4))
    return np.asarray((m4 - 4 * m3 + 6 * m2 - 3) / (m2 - 1) ** 2)


def fit_marginals(years: FloatArray) -> dict[str, FloatArray]:
    """For each (month, site): a mass at zero, and otherwise bound + scale G^power, G being gamma.

    Shape and scale give the record's mean and sd. Of the candidate bounds and powers, the likeliest
    is taken: a plain gamma of the right sd would often have a perennial river all but run dry.
    Months with negative flows have no mass at zero.
    """
    lowest, mean, sd = np.fmin.reduce(years), stats.mean(years), stats.sd(years)
    dry = np.where(lowest < 0, 0.0, (years == 0).sum(axis=0) / stats.count(years))
    wet_mean = ratio(mean, 1 - dry)
    wet_sd = np.sqrt(np.maximum(ratio(sd**2 + mean**2, 1 - dry) - wet_mean**2, 0))
    wet = np.where((years == 0) & (lowest == 0), np.nan, years)
    candidates, likelihoods = [], []
    for share, margin in zip(BOUND_SHARES, _BOUND_MARGINS, strict=True):
        bound = np.where(lowest < 0, lowest - margin * sd, share * lowest)
        excess, power = np.where(sd > 0, wet_mean - bound, 1.0), POWERS[:, None, None]
        shape = _shape_for(wet_sd / excess, power)
        scale = excess / special.poch(shape, power)
        above = np.where(sd > 0, wet - bound, 1.0)[:, None]
        log_g = np.log(above / scale) / power
        density = shape * log_g - np.exp(log_g) - special.gammaln(shape) - np.log(power * above)
        too_heavy = (power > 1) & (_kurtosis(shape, power) > MOST_KURTOSIS)
        likelihoods.append(np.where(too_heavy, -np.inf, np.nansum(density, axis=0)))
        candidates.append(np.broadcast_arrays(bound, power, shape, scale))
    best = np.concatenate(likelihoods).round(6).argmax(axis=0)[None, None]
    bound, power, shape, scale = np.take_along_axis(np.concatenate(candidates, axis=1), best, 1)[
        :, 0
    ]
    bound, scale = np.where(sd > 0, bound, mean), np.where(sd > 0, scale, 0.0)
    return {"dry": dry, "bound": bound, "power": power, "shape": shape, "scale": scale}


def flow_table(marginals: dict[str, FloatArray]) -> FloatArray:
    """Flows (month, site, score)."""
    bound, shape, scale, power = (
        marginals[name][..., None] for name in ("bound", "shape", "scale", "power")
    )
    table = bound + scale * special.gammainccinv(shape, wet_exceedance(marginals["dry"])) ** power
    return with_exact_zeros(table, marginals["dry"])
