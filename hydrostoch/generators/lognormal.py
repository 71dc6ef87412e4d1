"""A lognormal for each month, which copes with zeros and negative flows in any unit."""

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import DrawRequest, Generator, Parameters
from hydrostoch.generators.kernels import rescale

MEAN_TOLERANCE = 0.1  # of the annual mean: a fit that misses it by this much brings a warning


def fit_lognormal(years: FloatArray) -> tuple[Parameters, FloatArray]:
    """Parameters of each (month, site) of `years`, and the standardised logarithms.

    A month of positive flows is fitted on its logarithms. Any other has no logarithm to fit: it
    gets a mass at its lowest flow and, above that, the lognormal with the right mean m and sd s.
    That has log_sd^2 = ln(1 + s^2 / m^2) and log_mean = ln(m) - log_sd^2 / 2.
    """
    lowest = np.minimum(np.fmin.reduce(years), 0)
    excess = years - lowest
    dry = (excess == 0).sum(axis=0) / stats.count(years)
    wet = np.where(excess > 0, excess, np.nan)
    # For correlations, a dry month counts as the driest wet one: any lower would be an outlier.
    driest = np.nan_to_num(np.fmin.reduce(wet), nan=1.0)
    logs = np.log(np.where(excess == 0, driest, excess))
    mean = np.nan_to_num(stats.mean(wet), nan=1.0)
    variance = np.log1p((np.nan_to_num(stats.sd(wet)) / mean) ** 2)
    parameters = {
        "lowest": lowest,
        "dry": dry,
        "log_mean": np.where(dry > 0, np.log(mean) - variance / 2, stats.mean(logs)),
        "log_sd": np.where(dry > 0, np.sqrt(variance), stats.sd(logs)),
    }
    return parameters, stats.standardised(logs)


def lognormal_flows(z: FloatArray, stacked: Parameters, request: DrawRequest) -> FloatArray:
    """Flows for standard normal `z[trace, month, site]`, which is overwritten."""
    sets, first = request.sets, request.first_month
    if not stacked["dry"].any():
        return np.exp(rescale(z, stacked["log_mean"], stacked["log_sd"], sets, first), out=z)
    months = (first + np.arange(z.shape[1])) % 12
    dry, lowest = (stacked[name][sets][:, months] for name in ("dry", "lowest"))
    mixed = dry > 0
    exceeded = ratio(special.ndtr(-z[mixed]), 1 - dry[mixed], 1.0)  # among the wet months
    z[mixed] = -special.ndtri(np.clip(exceeded, 1e-300, 1 - 1e-16))
    flows = np.exp(rescale(z, stacked["log_mean"], stacked["log_sd"], sets, first), out=z)
    flows[mixed] *= exceeded < 1
    return np.asarray(flows + lowest)


class LognormalGenerator(Generator):
    def cautions(self, parameters: Parameters, record: FlowRecord) -> list[str]:
        """Warn where fitting on logarithms has lost the mean flow."""
        p, observed = parameters, stats.mean(record.calendar_years())
        implied = p["lowest"] + (1 - p["dry"]) * np.exp(p["log_mean"] + p["log_sd"] ** 2 / 2)
        excess = ratio(implied - observed, np.abs(observed).sum(axis=0))
        worst = np.abs(excess.sum(axis=0)).argmax()
        if abs(total := excess[:, worst].sum()) < MEAN_TOLERANCE:
            return []
        return [
            f"The lognormal fit has a mean flow {total:+.0%} from the record's, most of all in "
            f"{MONTH_NAMES[np.abs(excess[:, worst]).argmax()]}. Choose another generator."
        ]
