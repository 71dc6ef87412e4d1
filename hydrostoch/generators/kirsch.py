"""The bootstrap of Kirsch, Characklis and Zeff (2013).

Standardised logarithms are resampled month by month, the same year at every site, and given
their within-year correlations by a Cholesky factor. The same is done for years shifted by six
months. The second half of each is kept, which carries correlation across the new year.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import DrawRequest, Parameters
from hydrostoch.generators.lognormal import LognormalGenerator, fit_lognormal, lognormal_flows
from hydrostoch.generators.matrices import valid_correlation

RIDGE = 1e-6  # on the diagonal, since a record of under 12 years has a singular matrix


@dataclass(frozen=True)
class Kirsch(LognormalGenerator):
    name = "kirsch"

    def estimate(self, record: FlowRecord) -> Parameters:
        years = record.calendar_years()
        marginals, z = fit_lognormal(years)
        for month, site in np.argwhere(marginals["dry"] > 0):  # these have no logarithm
            z[:, month, site] = stats.normal_scores(years[:, month, site])
        shared = np.isfinite(z.sum(axis=2))
        counts = shared.sum(axis=0)
        if counts.min() < self.least_years:
            raise InputError(
                f"kirsch resamples all sites together, so it needs at least {self.least_years} "
                f"years in which every site has the month; one month has {counts.min()}."
            )
        pool = stats.deviations(np.where(shared[..., None], z, np.nan))
        pool = np.nan_to_num(ratio(pool, np.sqrt(stats.mean(pool**2))))
        pool = np.take_along_axis(pool, np.argsort(~shared, axis=0, kind="stable")[..., None], 0)
        # For each month, its weights on the twelve draws that end in its half-year.
        halves = [_factor(stats.lagged(z, 6))[:, 6:], _factor(z)[:, 6:]]
        return marginals | {
            "pool": pool,
            "counts": counts.astype(float),
            "factors": np.stack(halves),
        }

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        sets, years = request.sets, (request.first_month + request.months + 11) // 12
        chance = request.rng.random((years + 1, len(sets), 12)).swapaxes(0, 1)
        picks = (chance * stacked["counts"][sets, None]).astype(np.int64)
        drawn = stacked["pool"][sets[:, None, None], picks, np.arange(12)]
        series = np.moveaxis(drawn, -1, 1).reshape(len(sets), -1, 12 * (years + 1))
        z = np.empty((*series.shape[:2], years, 12))
        for half, start in enumerate((6, 12)):
            window = series[..., start : start + 12 * years].reshape(z.shape)
            factor = stacked["factors"][sets, half]
            z[..., 6 * half : 6 * half + 6] = np.einsum("ksyj,ksij->ksyi", window, factor)
        months = slice(request.first_month, request.first_month + request.months)
        z = z.reshape(*z.shape[:2], -1)[..., months].swapaxes(1, 2).copy()
        return lognormal_flows(z, stacked, request)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        return {name: parameters[name] for name in ("log_mean", "log_sd", "dry")}


def _factor(z: FloatArray) -> FloatArray:
    """Lower Cholesky factor (site, 12, 12) of the correlations between the months of a year."""
    r = valid_correlation(
        np.array([stats.correlation_matrix(site) for site in np.moveaxis(z, 2, 0)])
    )
    return np.asarray(np.linalg.cholesky((r + RIDGE * np.eye(12)) / (1 + RIDGE)))
