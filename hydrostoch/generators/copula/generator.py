"""The default generator: each month's own distribution, on a score with a short and a long memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import (
    MANY_SITES,
    DrawRequest,
    Generator,
    Parameters,
    discount,
    stack,
)
from hydrostoch.generators.copula import nataf, uncertainty
from hydrostoch.generators.copula.cross_site import Process, Split
from hydrostoch.generators.copula.marginals import flow_table
from hydrostoch.generators.copula.persistence import Persistence, fitted_memory
from hydrostoch.generators.kernels import add_autoregression, distort, look_up
from hydrostoch.generators.matrices import unit_root, valid_correlation
from hydrostoch.parallel import in_threads

WARM_UP = 12  # months in which the fast process takes up its lag-2 correlation


@dataclass(frozen=True)
class Copula(Generator):
    name = "copula"
    revision = 4
    nests = True
    most_uncertain_sites = 250

    def estimate(self, record: FlowRecord) -> Parameters:
        years = record.water_years()
        table, annual = flow_table(years), stats.annual_totals(years)
        terms, annual_cross = nataf.hermite(table), stats.correlation_matrix(annual)
        wanted = nataf.matching_correlations(years, terms, annual_cross)
        annual_lag1 = stats.correlation(annual[1:], annual[:-1])
        memory = fitted_memory(terms, wanted, stats.sd(annual), annual_lag1)
        fast, slow = _split(wanted, memory).keeping_annual(terms, annual_cross)
        monthly = {"table": table, "lag1": wanted.lag1} | _matrices(fast, slow)
        prior = np.array(uncertainty.Prior())
        return _by_calendar_month(monthly, record) | vars(memory) | {"prior": prior}

    def uncertain(self, parameters: Parameters, record: FlowRecord) -> Parameters:
        """Sets with each possible memory, and the sds of the errors that `draw` gives each trace."""
        years = record.water_years()
        evidence = uncertainty.ScoreStatistics.of(years, discount(record))
        terms = nataf.hermite(np.roll(parameters["table"], 1 - record.year_start, 0))
        annual_cross = stats.correlation_matrix(stats.annual_totals(years))
        matched = nataf.matching_correlations(years, terms, annual_cross)
        fitted = Persistence(parameters["share"], parameters["years"], parameters["partial"])
        prior = uncertainty.Prior(*parameters["prior"])
        slow_noise = valid_correlation(evidence.annual_cross)

        def parameters_of(case: uncertainty.Possibility) -> Parameters:
            fast, slow = _split(case.correlations, case.memory).processes(slow_noise)
            return _by_calendar_month(_matrices(fast, slow), record) | {"mean_sd": case.mean_sd}

        cases = uncertainty.possibilities(evidence, prior, fitted, matched)
        sets = list(
            in_threads(parameters_of, cases, None if len(record.sites) >= MANY_SITES else 1)
        )
        stacked, month_sd = stack(sets), uncertainty.error_of_months(evidence)
        scores = uncertainty.sample_of_scores(stacked["mean_sd"], month_sd, evidence.years)
        shared = {
            "table": _keeping_means(parameters["table"], scores),
            "month_sd": month_sd,
            "record_years": evidence.years,
            "error_mixing": unit_root(evidence.annual_cross),
        }
        return stacked | stack([shared])

    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        sets, first, table = request.sets, request.first_month, stacked["table"][0]
        sites = table.shape[1]
        normals = request.rng.standard_normal((len(sets), uncertainty.Errors.DRAWS, sites))
        noise = request.normals(2 * sites, before=1 + WARM_UP)
        z = np.zeros((len(sets), request.months, sites))
        for number, name in enumerate(("fast", "slow")):
            start, memory, second, mixing = (stacked[f"{name}_{part}"] for part in _PARTS)
            add_autoregression(z, noise, number * sites, start, memory, second, mixing, sets, first)
        if "mean_sd" in stacked:
            errors = uncertainty.Errors.of(
                normals @ stacked["error_mixing"][0].T,
                mean_sd=stacked["mean_sd"][sets],
                month_sd=stacked["month_sd"][0],
                years=stacked["record_years"][0],
            )
            distort(z, errors.mean, errors.spread, errors.drought, uncertainty.DEEPEST, first)
        return look_up(z, table, nataf.REACH, first)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        table, shown = np.maximum(parameters["table"], parameters["table"][..., :1]), {}
        for level in (0.05, 0.5, 0.95):
            shown[f"{level:.0%}"] = np.apply_along_axis(_quantile, -1, table, level)
        shown["lag-1 of scores"] = parameters["lag1"]
        names = {"share": "slow share", "years": "slow years", "partial": "lag-2 partial"}
        return shown | {label: np.tile(parameters[key], (12, 1)) for key, label in names.items()}


_PARTS = ("start", "memory", "second", "mixing")


def _quantile(flows: FloatArray, level: float) -> float:
    return float(np.interp(special.ndtri(level), nataf.SCORES, flows))


def _split(wanted: nataf.Correlations, memory: Persistence) -> Split:
    fast, slow = memory.lag1(wanted.lag1.T)
    return Split(
        wanted,
        memory.share,
        fast_lag1=fast.T,
        slow_lag1=slow.T,
        partial=memory.partial,
    )


def _matrices(fast: Process, slow: Process) -> Parameters:
    """Each one transposed, as the kernel reads it."""
    named = {"fast": fast, "slow": slow}
    return {f"{name}_{part}": getattr(named[name], part).mT for name in named for part in _PARTS}


def _by_calendar_month(monthly: Parameters, record: FlowRecord) -> Parameters:
    return {name: np.roll(values, record.year_start - 1, 0) for name, values in monthly.items()}


def _keeping_means(table: FloatArray, scores: FloatArray) -> FloatArray:
    """The table rescaled, so that these `scores[case, site]` give the means that normal ones do.

    Flow is convex in the score, so uncertainty alone would make the river wetter.
    """
    lowest = table[..., :1]
    flows = np.maximum(table - lowest, 0)
    normal = uncertainty.sample_of_scores(np.zeros(1), np.zeros(1), np.full(1, np.inf))[:, 0]
    factor = np.empty(table.shape[:2])
    for month, site in np.ndindex(factor.shape):
        own = flows[month, site]
        wanted, got = (np.interp(z, nataf.SCORES, own).mean() for z in (normal, scores[:, site]))
        factor[month, site] = ratio(wanted, got, 1.0)
    return np.asarray(lowest + factor[..., None] * (table - lowest))
