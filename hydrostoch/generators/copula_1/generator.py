"""Gamma marginals on a Gaussian score with a short and a long memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import Generator, Parameters, Request, stack
from hydrostoch.generators.copula import nataf
from hydrostoch.generators.copula.cross_site import Split
from hydrostoch.generators.copula_1 import marginals
from hydrostoch.generators.copula_1.persistence import Candidates, choose, components
from hydrostoch.generators.kernels import look_up, markov
from hydrostoch.generators.matrices import unit_root

USUAL_LAG1, USUAL_LAG1_SD = 0.2, 0.2  # prior on the annual lag-1 correlation
DRIFT_SHARE, DRIFT_YEARS = 0.6, 8.0  # decadal swings: sd as a share of the annual sd, and span
MEMORIES = 8  # values of the annual lag-1 correlation that traces are spread over


@dataclass(frozen=True)
class FirstCopula(Generator):
    name = "copula"

    def estimate(self, record: FlowRecord) -> Parameters:
        fitted = marginals.fit_marginals(record.calendar_years())
        table = marginals.flow_table(fitted)
        targets = _Targets(record, table)
        return fitted | {"table": table} | targets.memory(targets.annual_lag1)

    def uncertain(self, parameters: Parameters, record: FlowRecord) -> Parameters:
        """Doubt about persistence, mean and spread, and swings slower than the record can show."""
        targets = _Targets(record, parameters["table"])
        n, seen = targets.years, targets.annual_lag1
        unbiased = seen + (1 + 3 * seen) / n
        precision = n + USUAL_LAG1_SD**-2
        likely = (n * unbiased + USUAL_LAG1 / USUAL_LAG1_SD**2) / precision
        sets = []
        for score in special.ndtri((np.arange(MEMORIES) + 0.5) / MEMORIES):
            lag1 = np.clip(likely + score / np.sqrt(precision), -0.5, 0.8)
            doubts = {
                "level_sd": targets.annual_score_sd * np.sqrt((1 + lag1) / (1 - lag1) / n),
                "spread_sd": np.sqrt(1 / (4 * n)),
                "drift_sd": DRIFT_SHARE * targets.annual_score_sd,
                "doubt_mixing": unit_root(targets.annual_cross),
            }
            # Flow is convex in the score, so doubt alone would make the river wetter.
            added = doubts["level_sd"] ** 2 + doubts["drift_sd"] ** 2
            doubts["shift"] = -targets.convexity * added
            sets.append(targets.memory(lag1) | doubts)
        return stack(sets) | {"table": parameters["table"][None]}

    def draw(self, stacked: Parameters, request: Request) -> FloatArray:
        sets, first, sites = request.sets, request.first_month, stacked["share"].shape[-1]
        doubtful = "level_sd" in stacked
        errors = request.rng.standard_normal((2, len(sets), sites, 1))
        noise = request.normals((2 + doubtful) * sites, before=1)

        def process(number: int, start: FloatArray, memory: FloatArray, mix: FloatArray) -> Any:
            own = np.ascontiguousarray(noise[..., number * sites : (number + 1) * sites])
            return markov(own, start, memory, mix, sets, first)

        z = process(0, stacked["fast_start"], stacked["fast_memory"], stacked["fast_mixing"])
        z += process(1, stacked["slow_start"], stacked["slow_memory"], stacked["slow_mixing"])
        if doubtful:
            level, spread = (stacked["doubt_mixing"][sets] @ errors).swapaxes(-1, -2)
            z *= np.exp(stacked["spread_sd"][sets, None] * spread)
            z += stacked["shift"][sets, None] + stacked["level_sd"][sets, None] * level
            kept = np.exp(-1 / (12 * DRIFT_YEARS))
            start = stacked["drift_sd"][..., None] * stacked["doubt_mixing"]
            start = np.repeat(start[:, None], 12, axis=1)
            z += process(2, start, kept * np.eye(sites) + 0 * start, np.sqrt(1 - kept**2) * start)
        return look_up(z, stacked["table"][0], nataf.REACH, first)

    def cautions(self, parameters: Parameters, record: FlowRecord) -> list[str]:
        return [
            "This is the copula of release 0.1, whose 95% promise was broken in 20 to 30% of cases "
            "with half a year's storage or less. Fit the record again for the current one."
        ]

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        shown = {
            k: parameters[k] for k in ("dry", "bound", "power", "shape", "scale", "fast", "slow")
        }
        return shown | {"slow share": np.tile(parameters["share"], (12, 1))}


class _Targets:
    """The statistics of a record that the scores must reproduce. Months are in water-year order."""

    def __init__(self, record: FlowRecord, table: FloatArray) -> None:
        self.shift, years = record.year_start - 1, record.water_years()
        self.terms = terms = np.roll(nataf.hermite(table), -self.shift, axis=0)
        self.years = stats.count(years).mean(axis=0)
        annual = stats.annual_totals(years)
        self.annual_sd = stats.sd(annual)
        self.annual_lag1 = stats.correlation(annual[1:], annual[:-1])
        self.annual_cross = stats.correlation_matrix(annual)
        # The shift in every month's score that moves the annual flow by one sd.
        self.annual_score_sd = np.minimum(ratio(self.annual_sd, terms[..., 0].sum(axis=0)), 1)
        self.convexity = ratio(terms[..., 1].sum(axis=0), np.sqrt(2) * terms[..., 0].sum(axis=0))
        self.wanted = nataf.matching_correlations(years, terms, self.annual_cross)
        self.candidates = [Candidates.of(terms[:, i], r) for i, r in enumerate(self.wanted.lag1.T)]

    def memory(self, annual_lag1: FloatArray) -> Parameters:
        """The two processes, each scaled to its share, by calendar month."""
        chosen = choose(self.candidates, self.annual_sd, annual_lag1)
        share, fast_kept, slow_kept = (part.T for part in components(self.wanted.lag1.T, *chosen))
        share, cut = share[0], np.sqrt(1 + np.minimum(chosen[0], 0))
        wanted = nataf.Correlations(self.wanted.same, self.wanted.lagged * np.outer(cut, cut))
        split = Split(wanted, share, fast_lag1=fast_kept, slow_lag1=slow_kept)
        fast, slow = split.keeping_annual(self.terms, self.annual_cross)
        parameters = {"fast": fast_kept, "slow": slow_kept}
        for name, process in (("fast", fast), ("slow", slow)):
            for part in ("memory", "mixing", "start"):
                parameters[f"{name}_{part}"] = getattr(process, part)
        return {k: np.roll(v, self.shift, axis=0) for k, v in parameters.items()} | {"share": share}
