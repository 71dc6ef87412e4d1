"""Thomas and Fiering's (1962) seasonal lag-1 model, in normal, lognormal and gamma forms.

With z a flow standardised by its month's mean and sd, and r(j) the correlation of month j with
the month before:  z(t) = r(j) z(t-1) + sqrt(1 - r(j)^2) e(t).
At several sites r becomes a matrix, which is Matalas's (1967) model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import one_of
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import DrawRequest, Generator, Parameters
from hydrostoch.generators.kernels import markov, rescale
from hydrostoch.generators.lognormal import LognormalGenerator, fit_lognormal, lognormal_flows
from hydrostoch.generators.matrices import recursion

LEAST_SKEW = 1e-5  # as good as normal, and safe to divide by
MOST_SKEW = 1e4  # the noise needs an infinite skew where a month follows the last exactly


def fit_markov(z: FloatArray) -> Parameters:
    """The recursion for standardised `z[year, month, site]`."""
    before, sites = stats.lagged(z), z.shape[2]
    lag1 = stats.correlation(z, before)
    if sites == 1:
        r = lag1[..., None]
        return {"lag1": lag1, "memory": r, "mixing": np.sqrt(1 - r**2), "start": np.ones_like(r)}
    both = np.concatenate([z, before], axis=2)
    joint = np.array([stats.correlation_matrix(both[:, month]) for month in range(12)])
    return {"lag1": lag1} | recursion(joint[:, :sites, :sites], joint[:, :sites, sites:])


def draw_markov(
    stacked: Parameters, request: DrawRequest, noise: FloatArray | None = None
) -> FloatArray:
    """Standardised flows, stationary from the first month."""
    if noise is None:
        noise = request.normals(stacked["lag1"].shape[-1], before=1)
    start, memory, mixing = (stacked[name] for name in ("start", "memory", "mixing"))
    return markov(noise, start, memory, mixing, request.sets, request.first_month)


@dataclass(frozen=True)
class ThomasFiering(Generator):
    name = "thomas-fiering"
    fits_negatives = True

    def estimate(self, record: FlowRecord) -> Parameters:
        years = record.calendar_years()
        moments = {"mean": stats.mean(years), "sd": stats.sd(years)}
        return moments | fit_markov(stats.standardised(years))

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        z = draw_markov(stacked, request, self.noise(stacked, request))
        return rescale(z, stacked["mean"], stacked["sd"], request.sets, request.first_month)

    def noise(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        return request.normals(stacked["mean"].shape[-1], before=1)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        return {name: parameters[name] for name in ("mean", "sd", "lag1")}


@dataclass(frozen=True)
class ThomasFieringLog(LognormalGenerator):
    name = "thomas-fiering-log"

    def estimate(self, record: FlowRecord) -> Parameters:
        marginals, z = fit_lognormal(record.calendar_years())
        return marginals | fit_markov(z)

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        return lognormal_flows(draw_markov(stacked, request), stacked, request)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        return {name: parameters[name] for name in ("log_mean", "log_sd", "dry", "lag1")}


@dataclass(frozen=True)
class ThomasFieringGamma(ThomasFiering):
    """The noise has skew G(j) = (g(j) - r^3 g(j-1)) / (1 - r^2)^1.5, to keep each month's skew g.

    `deviates` is "pearson" (exact) or "wilson-hilferty" (an approximation, for |G| below 3).
    """

    name = "thomas-fiering-gamma"
    multisite = False
    deviates: str = "pearson"

    def __post_init__(self) -> None:
        one_of("kind of deviates", self.deviates, ("pearson", "wilson-hilferty"))

    def estimate(self, record: FlowRecord) -> Parameters:
        parameters = super().estimate(record)
        g, r = stats.skew(record.calendar_years()), parameters["lag1"]
        noise_skew = ratio(g - r**3 * np.roll(g, 1, axis=0), (1 - r**2) ** 1.5)
        return parameters | {"skew": g, "noise_skew": np.clip(noise_skew, -MOST_SKEW, MOST_SKEW)}

    def noise(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        """Deviates with mean 0, variance 1 and skew G, for a standard normal n:

        Pearson III:      G/2 gamma(shape 4/G^2) - 2/G
        Wilson-Hilferty:  2/G (1 + G n/6 - G^2/36)^3 - 2/G
        """
        months = (request.first_month - 1 + np.arange(request.months + 1)) % 12
        g = stacked["noise_skew"][request.sets].swapaxes(0, 1)[months]
        g[0] = stacked["skew"][request.sets, months[0]]  # the month before the start
        g = np.where(np.abs(g) < LEAST_SKEW, LEAST_SKEW, g)
        if self.deviates == "pearson":
            return np.asarray(request.rng.standard_gamma(4 / g**2) * g / 2 - 2 / g)
        return 2 / g * (1 + g * request.normals(1, before=1) / 6 - g**2 / 36) ** 3 - 2 / g

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        return super().describe(parameters) | {k: parameters[k] for k in ("skew", "noise_skew")}

    def cautions(self, parameters: Parameters, record: FlowRecord) -> list[str]:
        if self.deviates == "pearson":
            return []
        return [
            "Wilson-Hilferty deviates lose the mean and variance beyond a skew of about 3, and "
            f"this record needs up to {np.abs(parameters['noise_skew']).max():.3g}. The default, "
            '"pearson", is exact.'
        ]
