"""Measures of drought and long memory. Time runs along the first axis."""

import numpy as np
from numpy.typing import ArrayLike

from hydrostoch.arrays import BoolArray, FloatArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord


def storage_needed(net_draft: FloatArray) -> FloatArray:
    """Sequent peak: the greatest drawdown from full, for draft less inflow in each step.

    It is the largest K(t) = max(0, K(t-1) + net_draft(t)), in the volume unit of `net_draft`.
    """
    total = np.cumsum(net_draft, axis=0)
    drawdown = total - np.minimum(np.minimum.accumulate(total), 0)
    return np.asarray(drawdown.max(axis=0))


def longest_run(below: BoolArray) -> FloatArray:
    """The most steps in a row that are True."""
    total = np.cumsum(below, axis=0)
    return np.asarray((total - np.maximum.accumulate(total * ~below)).max(axis=0), dtype=float)


def rescaled_range_slope(annual: FloatArray) -> FloatArray:
    """Hurst's (1951) ln(R/s) / ln(n), with R the range of the summed departures from the mean."""
    departures = np.cumsum(np.nan_to_num(stats.deviations(annual)), axis=0)
    rescaled = ratio(np.ptp(departures, axis=0), stats.sd(annual), np.nan)
    return ratio(np.log(rescaled), np.log(np.maximum(stats.count(annual), 1)), np.nan)


def hurst(flows: FlowRecord | ArrayLike) -> float:
    """The Hurst coefficient, a measure of long memory in annual flows.

    It is ln(R / s) / ln(n), for n years with standard deviation s. R is the range of the cumulative
    departures from the mean. Independent years give about 0.5, and long runs of wet and dry years
    give more.

    Parameters
    ----------
    flows : FlowRecord or array_like
        A record of one site, whose water years are summed; or an annual series in any unit.

    Returns
    -------
    float

    Examples
    --------
    The departures add up to 1, 2, 1 and 0, so R is 2. With s = 1.155, that gives:

    >>> round(hs.hurst([3, 3, 1, 1]), 3)
    0.396
    """
    if isinstance(flows, FlowRecord):
        flows.only_site("The Hurst coefficient")
        flows = flows.water_years()[:, :, 0].sum(axis=1)
    annual = np.asarray(flows, dtype=float)
    if annual.ndim != 1 or stats.count(annual) < 3:
        raise InputError("The Hurst coefficient needs a series of at least 3 complete years.")
    return float(rescaled_range_slope(annual))
