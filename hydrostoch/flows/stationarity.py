"""The classical tests for a trend and for a step in annual flows. They take years as independent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.flows.shifts import LEAST_YEARS, MOST_YEARS, signs_of_rise
from hydrostoch.summary import Result, Summary, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class TrendTest(Result):
    """Mann and Kendall's test, with Sen's slope per year."""

    annual: pd.Series
    unit: str
    s: int
    z: float
    p_value: float
    slope: float

    @property
    def verdict(self) -> str:
        if self.p_value >= SIGNIFICANT:
            return f"Annual flows show no significant trend (Mann-Kendall p = {self.p_value:.2g})."
        return (
            f"Annual flows have a trend: each year is {number(abs(self.slope), 3)} {self.unit} "
            f"{'above' if self.s > 0 else 'below'} the last (Mann-Kendall p = {self.p_value:.2g})."
        )

    def summary(self) -> Summary:
        facts = {name: getattr(self, name) for name in ("s", "z", "p_value", "slope", "unit")}
        return Summary("Mann-Kendall test", [self.verdict], facts=facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        line = self.slope * self.annual.index.to_numpy()
        line = line + np.median(self.annual - line)
        return _plot_annual(ax, self.annual, self.unit, line, "Sen's slope", self.p_value)


@dataclass(frozen=True, eq=False, repr=False)
class ChangePoint(Result):
    """Pettitt's test. `year` is the last before the likeliest change."""

    annual: pd.Series
    unit: str
    k: int
    p_value: float
    year: int

    @property
    def means(self) -> tuple[float, float]:
        before = self.annual.index <= self.year
        return float(self.annual[before].mean()), float(self.annual[~before].mean())

    @property
    def verdict(self) -> str:
        if self.p_value >= SIGNIFICANT:
            return f"Annual flows show no significant step (Pettitt p = {self.p_value:.2g})."
        before, after = (number(mean, 3) for mean in self.means)
        return (
            f"Annual flows change from {before} to {after} {self.unit} after {self.year} "
            f"(Pettitt p = {self.p_value:.2g})."
        )

    def summary(self) -> Summary:
        facts = {name: getattr(self, name) for name in ("k", "p_value", "year", "means", "unit")}
        return Summary("Pettitt test", [self.verdict], facts=facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        steps = np.where(self.annual.index <= self.year, *self.means)
        return _plot_annual(ax, self.annual, self.unit, steps, "Likeliest step", self.p_value)


def _plot_annual(
    ax: Axes | None, annual: pd.Series, unit: str, line: FloatArray, name: str, p: float
) -> Axes:
    ax = plotting.axes(ax)
    ax.plot(annual.index, annual, "o", markersize=4, label="Annual flow")
    ax.plot(annual.index, line, label=f"{name} (p = {p:.2g})")
    return plotting.finish(ax, "Annual flow", "Water year (start)", f"Flow ({unit})")


def _annual(record: FlowRecord) -> tuple[pd.Series, FloatArray]:
    """The complete water years, and the sign of each one less each other."""
    record = monthly_record(record)
    record.only_site("A test of stationarity")
    annual = record.annual().iloc[:, 0].dropna()
    if not LEAST_YEARS <= len(annual) <= MOST_YEARS:
        raise InputError(
            f"This test needs {LEAST_YEARS} to {MOST_YEARS} complete water years, not {len(annual)}."
        )
    return annual, signs_of_rise(annual.to_numpy())


def mann_kendall(record: FlowRecord) -> TrendTest:
    """The Mann-Kendall test for a trend in annual flows, with Sen's (1968) slope.

    S is the number of pairs of years in which the later is wetter, less the number in which it is
    drier. With no trend or ties, its variance is n (n - 1) (2n + 5) / 18. The test takes years as
    independent, so runs of wet and dry years can pass for a trend.

    Parameters
    ----------
    record : FlowRecord
        Of one site. Only complete water years are used.

    Returns
    -------
    TrendTest
        It has `s`, its normal score `z` and the two-sided `p_value`. `slope` is the median change
        from one year to the next, in the unit of `record.annual()`.

    Examples
    --------
    Each of 12 years brings 12 Mm3 more than the last, so all 66 pairs rise:

    >>> months = pd.period_range("2001-01", periods=144, freq="M")
    >>> test = hs.mann_kendall(hs.FlowRecord(pd.Series(months.year - 1990, months), "Mm3"))
    >>> test.s, test.slope
    (66, 12.0)
    """
    annual, signs = _annual(record)
    n, ties = len(annual), (signs == 0).sum(axis=0)
    s = int(np.triu(signs).sum())
    variance = (n * (n - 1) * (2 * n + 5) - ((ties - 1) * (2 * ties + 5)).sum()) / 18
    z = float((s - np.sign(s)) / np.sqrt(variance)) if s else 0.0
    i, j = np.triu_indices(n, 1)
    flows, years = annual.to_numpy(), annual.index.to_numpy()
    slope = float(np.median((flows[j] - flows[i]) / (years[j] - years[i])))
    return TrendTest(annual, record.unit, s, z, float(2 * special.ndtr(-abs(z))), slope)


def pettitt(record: FlowRecord) -> ChangePoint:
    """Pettitt's (1979) test for a step in annual flows.

    Split the n years in two, and add up the signs of the differences between each later year and
    each earlier one. K is the largest such sum, in size, and p = 2 exp(-6 K^2 / (n^3 + n^2)). The
    test takes years as independent.

    Parameters
    ----------
    record : FlowRecord
        Of one site. Only complete water years are used.

    Returns
    -------
    ChangePoint
        It has `k` and `p_value`. `year` is the last water year before the likeliest step, and
        `means` are those before and after it, in the unit of `record.annual()`.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=240, freq="M")
    >>> test = hs.pettitt(hs.FlowRecord(pd.Series([10] * 120 + [7] * 120, months), "Mm3"))
    >>> test.year, test.k, test.means
    (2010, 100, (120.0, 84.0))
    """
    annual, signs = _annual(record)
    n, across = len(annual), np.abs(np.cumsum(signs.sum(axis=1)))[:-1]
    k = int(across.max())
    p = min(2 * float(np.exp(-6 * k**2 / (n**3 + n**2))), 1.0)
    return ChangePoint(annual, record.unit, k, p, int(annual.index[across.argmax()]))


def is_testable(record: FlowRecord) -> bool:
    """Whether the record is of one site, and of a length that these tests take."""
    return len(record.sites) == 1 and LEAST_YEARS <= record.annual().count().iloc[0] <= MOST_YEARS
