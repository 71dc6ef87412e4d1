"""Has the river changed? A step in its annual flows, beyond those that persistence alone makes.

Wet and dry years come in runs, so a test that takes years as independent finds steps in rivers that
have none. Here Pettitt's statistic is set against stationary series that persist as the record does.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.nesting import weighed
from hydrostoch.flows.record import FlowRecord
from hydrostoch.summary import counted, number

LEVEL = 0.05  # the chance of finding a step in a river that has none
LEAST_YEARS, MOST_YEARS = 8, 3000  # every pair of years is compared
SERIES, ALIKE = 4000, 800  # that are simulated, and of those, that are nearest in persistence
# Those series span what rivers show: the lag-1 correlation of their persistent part, and its share
# of the variance. A share over 1 counts as 1, so three in ten of them are a plain AR(1).
LAG1_RANGE, SHARE_RANGE = (-0.2, 0.85), (0.3, 1.3)


@dataclass(frozen=True)
class Shift:
    year: int  # in which the first water year after the step begins
    first: int  # serial number of its first month
    years: int  # whole ones since
    means: tuple[float, float]  # of the annual flow, before and since
    unit: str
    p_value: float
    several: bool  # the flow is the sum of several sites'

    @property
    def sentence(self) -> str:
        before, since = (number(mean, 3) for mean in self.means)
        flows = "Annual flows (of all sites together)" if self.several else "Annual flows"
        return (
            f"{flows} change from {before} to "
            f"{since} {self.unit} in {self.year}, {counted(self.years, 'year')} before the record "
            f"ends (Pettitt p = {self.p_value:.2g}, allowing for persistence)."
        )


def signs_of_rise(annual: FloatArray) -> FloatArray:
    """`result[i, j]`: the sign of year j less year i. Rounding does not break a tie."""
    rise = annual - annual[:, None]
    return np.where(np.abs(rise) > 1e-12 * np.abs(annual).max(), np.sign(rise), 0)


def _measures(series: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of `series[year, case]`: the sum of signs across each split, and the persistence.

    That is midway between the lag-1 correlations of the ranks with their likeliest step, which a
    real one inflates, and without it, which understates the persistence of a stationary river.
    """
    ranks = series.argsort(axis=0).argsort(axis=0) - (len(series) - 1) / 2
    if series.shape[1] == 1:  # only a record has ties
        ranks = signs_of_rise(series[:, 0]).sum(axis=0)[:, None] / 2
    across = np.abs(2 * ranks.cumsum(axis=0))[:-1]
    early = np.arange(len(series))[:, None] <= across.argmax(axis=0)
    rest: FloatArray = ranks - np.where(
        early, ranks.mean(axis=0, where=early), ranks.mean(axis=0, where=~early)
    )
    both: list[FloatArray] = [rest, np.asarray(ranks, dtype=float)]
    return across, np.mean([stats.correlation(x[1:], x[:-1]) for x in both], axis=0)


@lru_cache(maxsize=8)
def _stationary(years: int) -> tuple[FloatArray, FloatArray]:
    """Pettitt's K and the persistence of series like rivers' years: an AR(1), and some noise."""
    rng = np.random.default_rng(0)
    r = rng.uniform(*LAG1_RANGE, SERIES)
    share = np.minimum(rng.uniform(*SHARE_RANGE, SERIES), 1)
    slow, noise = rng.standard_normal((2, years, SERIES))
    for year in range(1, years):
        slow[year] = r * slow[year - 1] + np.sqrt(1 - r**2) * slow[year]
    series = np.sqrt(share) * slow + np.sqrt(1 - share) * noise
    across, lag1 = _measures(series)
    return across.max(axis=0), lag1


def chance_of_step(annual: FloatArray) -> tuple[int, float]:
    """The years before the likeliest step, and the chance of one as clear in a stationary river."""
    across, lag1 = _measures(annual[:, None])
    greatest, lag1s = _stationary(len(annual))
    alike = np.argsort(np.abs(lag1s - lag1))[:ALIKE]
    # Pettitt's own split leans towards the middle. Least squares dates a step better.
    before = np.arange(1, len(annual))
    gained = np.cumsum(annual - annual.mean())[:-1] ** 2 / (before * before[::-1])
    years_before = int(gained[1:-1].argmax()) + 2  # at least two years on each side
    as_clear = (greatest[alike] >= across.max()).sum()
    return years_before, float(1 + as_clear) / (ALIKE + 1)


def find_shift(record: FlowRecord, weights: FloatArray | None = None) -> Shift | None:
    """The step in the sum of the sites' flows, each times its weight, if there is one."""
    weights = np.ones(len(record.sites)) if weights is None else weights
    total = record.with_values(weighed(record.values, weights[None]), sites=["total"])
    annual = total.annual()["total"].dropna()
    if not LEAST_YEARS <= len(annual) <= MOST_YEARS:
        return None
    before, p_value = chance_of_step(annual.to_numpy())
    if p_value > LEVEL:
        return None
    year = int(annual.index[before])
    return Shift(
        year=year,
        first=12 * year + record.year_start - 1,
        years=len(annual) - before,
        means=(float(annual.iloc[:before].mean()), float(annual.iloc[before:].mean())),
        unit=record.unit,
        p_value=p_value,
        several=bool(np.count_nonzero(weights) > 1),
    )


def shift_warnings(record: FlowRecord, weights: FloatArray | None = None) -> list[str]:
    if shift := find_shift(record, weights):
        return [f"{shift.sentence} That is a step or a trend, and the past may be a poor guide."]
    return []
