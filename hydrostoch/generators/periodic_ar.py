"""PAR(p), as Brazil's planners use it: z(t) = sum phi(j, k) z(t - k) + e(t).

z is the standardised flow, and each month j has its own order. The noise is a three-parameter
lognormal whose lower bound keeps the flow positive. PAR(p)-A adds the mean of the last 12 months.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, whole_number
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import DrawRequest, Generator, Parameters
from hydrostoch.generators.kernels import autoregress, rescale
from hydrostoch.generators.matrices import unit_root

WARM_UP = 120  # months, run and thrown away
YEARS_PER_TERM = 4  # for each coefficient, or a short record would fit its own noise
# The most of a disturbance that may be left after a year. Above that, the coefficients are damped
# by this factor at a time.
MOST_LEFT, DAMPING = 0.9, 0.95
DOUBLINGS = 7  # from one year's noise to that of 128, which is the steady state


@dataclass(frozen=True)
class PeriodicAR(Generator):
    """Each month's order, up to `max_order`, is the one of least BIC."""

    name = "periodic-ar"
    max_order: int = 6
    annual: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_order", whole_number("max_order", self.max_order, 1, 11))
        if not isinstance(self.annual, bool):
            raise InputError(f"annual must be True or False, not {self.annual!r}.")

    def estimate(self, record: FlowRecord) -> Parameters:
        years = record.calendar_years()
        mean, sd, z = stats.mean(years), stats.sd(years), stats.standardised(years)
        past = np.nan_to_num(np.stack([stats.lagged(z, lag) for lag in range(1, 13)], axis=-1))
        # The annual term is a mean of flows, so each past month counts by its sd.
        year_weights = np.stack([np.roll(sd, lag, axis=0) for lag in range(1, 13)], axis=-1)
        year_weights = ratio(year_weights, year_weights.sum(axis=-1, keepdims=True))
        weights, order = self._regress(z, past, year_weights)
        residuals = z - np.einsum("ymsl,msl->yms", past, weights)
        noise_sd = np.sqrt(np.maximum(ratio(stats.mean(residuals**2), stats.mean(z**2)), 1e-6))
        weights, noise_sd = _unit_variance(weights, noise_sd * (sd > 0))
        cross = np.array([stats.correlation_matrix(residuals[:, month]) for month in range(12)])
        return {
            "mean": mean,
            "sd": sd,
            "order": order,
            "weights": weights,
            "noise_sd": noise_sd,
            "mixing": unit_root(cross),
            "headroom": np.where(np.fmin.reduce(years) < 0, 0, ratio(mean, sd)),
        }

    def _regress(
        self, z: FloatArray, past: FloatArray, year_weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Least-squares weights (month, site, lag), and the order of each (month, site).

        The order p is that of least BIC = n ln(sum of squared residuals) + p ln(n), for n years.
        """
        n, x, y = stats.count(z), past * np.isfinite(z)[..., None], np.nan_to_num(z)
        gram, link = np.einsum("ymsk,ymsl->mskl", x, x), np.einsum("ymsk,yms->msk", x, y)
        best = np.full(n.shape, np.inf)
        weights, order = np.zeros_like(link), np.zeros(n.shape)
        highest_order = max(min(self.max_order, int(n.min()) // YEARS_PER_TERM), 1)
        for p in range(1, highest_order + 1):
            basis = np.broadcast_to(np.eye(12)[:, :p], (*n.shape, 12, p))
            if self.annual:
                basis = np.concatenate([basis, year_weights[..., None]], axis=-1)
            across = basis.swapaxes(-1, -2)
            normal = across @ gram @ basis + 1e-6 * np.eye(basis.shape[-1])
            fitted = (basis @ np.linalg.solve(normal, across @ link[..., None]))[..., 0]
            left = np.maximum((y**2).sum(axis=0) - (fitted * link).sum(axis=-1), 1e-9)
            bic = n * np.log(left) + p * np.log(n)
            better = bic < best
            best[better], weights[better], order[better] = bic[better], fitted[better], p
        return weights, order

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        sets, first = request.sets, request.first_month
        noise = request.normals(stacked["mean"].shape[-1], WARM_UP).swapaxes(0, 1).copy()
        for place in range(12):
            noise[:, place::12] = np.einsum(
                "kij,ktj->kti", stacked["mixing"][sets, (first + place) % 12], noise[:, place::12]
            )
        z = autoregress(
            noise, stacked["weights"], stacked["noise_sd"], stacked["headroom"], sets, first
        )
        return rescale(z[:, WARM_UP:].copy(), stacked["mean"], stacked["sd"], sets, first)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        p, lags = parameters, int(parameters["order"].max())
        shown = {"mean": p["mean"], "sd": p["sd"], "order": p["order"].astype(int)}
        return shown | {f"lag {k + 1}": p["weights"][..., k] for k in range(lags)}


def _unit_variance(weights: FloatArray, noise_sd: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Make the recursion stable, and rescale it so that every month has variance one.

    Months fitted one by one, on different years or orders, need not fit together exactly.
    """
    steps = np.tile(np.eye(12, k=-1), (*noise_sd.shape, 1, 1))
    while True:
        steps[..., 0, :] = weights
        year = np.eye(12)
        for step in steps:
            year = step @ year
        unstable = np.abs(np.linalg.eigvals(year)).max(axis=-1) > MOST_LEFT
        if not unstable.any():
            break
        weights = weights * np.where(unstable, DAMPING, 1)[:, None]
    covariance, variance = np.zeros_like(steps[0]), np.empty_like(noise_sd)
    for steady in (False, True):
        for month, step in enumerate(steps):
            covariance = step @ covariance @ step.swapaxes(-1, -2)
            covariance[:, 0, 0] += noise_sd[month] ** 2
            variance[month] = covariance[:, 0, 0]
        for _ in range(0 if steady else DOUBLINGS):
            covariance, year = covariance + year @ covariance @ year.swapaxes(-1, -2), year @ year
    sd = np.sqrt(np.maximum(variance, 0))
    before = np.stack([np.roll(sd, lag, axis=0) for lag in range(1, 13)], axis=-1)
    return ratio(weights * before, sd[..., None]), ratio(noise_sd, sd)
