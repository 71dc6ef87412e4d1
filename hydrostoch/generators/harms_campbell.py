"""Harms and Campbell (1967): log Thomas-Fiering months, scaled to annual totals of an AR(1).

    Q(y) = m + r (Q(y-1) - m) + s sqrt(1 - r^2) e(y)
    q'(y, j) = q(y, j) Q(y) / sum of q(y, j) over the months j

Q is the total of water year y, with mean m, sd s and lag-1 correlation r. q are the months of the
log model. All are in the record's unit. So the annual statistics are kept, at some cost to the months'.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import DrawRequest, Parameters
from hydrostoch.generators.thomas_fiering import ThomasFieringLog


@dataclass(frozen=True)
class HarmsCampbell(ThomasFieringLog):
    name = "harms-campbell"
    multisite = False

    def estimate(self, record: FlowRecord) -> Parameters:
        years = record.water_years()
        annual = stats.annual_totals(years)
        return super().estimate(record) | {
            "year_start": np.array([record.year_start - 1.0]),
            "annual_mean": stats.mean(years).sum(axis=0),
            "annual_sd": stats.sd(annual),
            "annual_lag1": stats.correlation(annual[1:], annual[:-1]),
        }

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        sets, start = request.sets, int(stacked["year_start"][0, 0])
        early = (request.first_month - start) % 12
        years = (early + request.months + 11) // 12
        z = request.rng.spawn(1)[0].standard_normal((years, len(sets)))
        r = stacked["annual_lag1"][sets, 0]
        for year in range(1, years):
            z[year] = r * z[year - 1] + np.sqrt(1 - r**2) * z[year]
        totals = stacked["annual_mean"][sets] + stacked["annual_sd"][sets] * z.T

        whole_years = dataclasses.replace(request, first_month=start, months=12 * years)
        # Scale what lies above each month's lowest flow, which is zero unless some are negative.
        lowest = np.roll(stacked["lowest"][sets, :, 0], -start, axis=1)[:, None]
        shape = super().draw(stacked, whole_years).reshape(len(sets), years, 12) - lowest
        flows = lowest + shape * ratio(totals - lowest.sum(axis=2), shape.sum(axis=2))[..., None]
        return np.asarray(flows.reshape(len(sets), -1, 1)[:, early : early + request.months])

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        annual = ("annual_mean", "annual_sd", "annual_lag1")
        return super().describe(parameters) | {k: np.tile(parameters[k], (12, 1)) for k in annual}

    def cautions(self, parameters: Parameters, record: FlowRecord) -> list[str]:
        return []  # the annual totals keep the mean, whatever the lognormals do
