"""How well a link predicts years that it was not fitted on, and what its estimates are worth."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.generators.extension.link import DonorRegression, month_means, years_of

AR_YEARS = 5  # an overlap this long trusts its years' errors as much as what its months' imply


def skill(site: FloatArray, link: DonorRegression, month: IntArray) -> tuple[float, float]:
    """1 less the squared errors over those of the season alone: of months, and of years."""
    errors = pd.DataFrame({"link": site - link.unseen, "season": site - link.usual}).dropna()
    annual = errors.groupby(years_of(np.isfinite(link.unseen), month)[errors.index]).sum()
    squares = [(table**2).sum() for table in (errors, annual)]
    monthly, yearly = (1 - float(ratio(own["link"], own["season"], 1.0)) for own in squares)
    return monthly, yearly


def explained(site: FloatArray, link: DonorRegression, month: IntArray) -> float:
    """The share of the variance of the site's years that the link explains: rho^2.

    A few years say little of the variance of their errors, so the months' AR(1) has a say too.
    """
    overlap = np.isfinite(link.unseen)
    years, lags = overlap.sum() / 12, np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    implied = (
        np.outer(link.scatter[:12], link.scatter[:12]).ravel() @ link.persistence ** lags.ravel()
    )
    errors = pd.DataFrame({"fitted": site - link.expected, "unseen": site - link.unseen})[overlap]
    sums = errors.groupby(years_of(overlap, month)[overlap]).sum()
    seen = (sums["fitted"] * sums["unseen"]).abs().sum() / years
    noise = (years * seen + AR_YEARS * implied) / (years + AR_YEARS)
    anomalies = pd.Series(link.expected - month_means(link.expected, month)[month])
    signal = float(stats.mean(anomalies.rolling(12).sum().to_numpy() ** 2))
    return float(ratio(np.nan_to_num(signal), np.nan_to_num(signal) + noise))


def equivalent_years(observed: float, estimated: float, explained: float) -> float:
    """The years of record that would fix the mean as well (Matalas and Jacobs, 1964).

        n1 / (1 - n2 / (n1 + n2) (rho^2 - (1 - rho^2) / (n1 - 3)))

    The last term is the price of fitting the slope. Months help to fit ours, so n1 - 3 is n1 here.
    A link that costs more than it gives is shrunk to nothing, and does no harm.
    """
    gain = max(explained - (1 - explained) / observed, 0)
    return observed / (1 - gain * estimated / (observed + estimated))
