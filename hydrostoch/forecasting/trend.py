"""A polynomial trend through moving averages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy import special

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, whole_number
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Trend(Result):
    """A polynomial trend, y = c0 + c1 t + c2 t^2 + ..., with t = 1 at the first value.

    Make one with `Trend.fit`, and call it with t.

    Parameters
    ----------
    values : numpy.ndarray
        The series that was fitted.
    coefficients, standard_errors : numpy.ndarray
        From c0 upward.
    freedom : float
        The effective degrees of freedom, which the overlap of moving averages reduces.
    unit : str
        Of the series, for tables and figures.

    Examples
    --------
    >>> trend = hs.Trend.fit([12, 14, 16, 18], window=1)
    >>> trend.coefficients.round(6).tolist()
    [10.0, 2.0]
    """

    values: FloatArray
    coefficients: FloatArray
    standard_errors: FloatArray
    freedom: float  # effective degrees of freedom
    unit: str = ""

    @classmethod
    def fit(cls, series: ArrayLike, degree: int = 1, window: int = 12, unit: str = "") -> Trend:
        """Fit a trend to moving averages, by least squares.

        Averages k months apart share all but k of their months, so their errors correlate by
        1 - k / window. The standard errors allow for that; ordinary ones would be about
        sqrt(window) times too small.

        Parameters
        ----------
        series : array_like
            A value for each month, with NaN for a gap.
        degree : int
            Of the polynomial: 0 is a constant, and 1 a line.
        window : int
            The months in each average; 1 if the values are not averages.
        unit : str
            Of the series, for tables and figures.

        Returns
        -------
        Trend
        """
        from statsmodels.regression.linear_model import OLS

        values = np.array(series, dtype=float).ravel()
        degree, window = whole_number("degree", degree, 0, 10), whole_number("window", window)
        known = np.isfinite(values)
        if known.sum() < degree + 2:
            raise InputError(f"A trend of degree {degree} needs {degree + 2} values or more.")
        powers = polynomial.polyvander(np.arange(1, len(values) + 1) / len(values), degree)
        powers[~known] = 0
        fit = OLS(values[known], powers[known]).fit()

        overlap = 1 - np.abs(np.arange(1 - window, window)) / window
        spread = [np.convolve(p, overlap)[window - 1 :][: len(values)] for p in powers.T]
        meat, bread = np.array(spread) @ powers, fit.normalized_cov_params
        left = known.sum() - np.trace(bread @ meat)
        variances = np.diag(bread @ meat @ bread) * ratio(fit.ssr, max(left, 0), np.nan)
        scale = float(len(values)) ** -np.arange(degree + 1)
        freedom = max(left / (overlap**2).sum(), 1.0)
        return cls(values, fit.params * scale, np.sqrt(variances) * scale, freedom, unit)

    def __call__(self, t: ArrayLike) -> FloatArray:
        return np.asarray(polynomial.polyval(np.asarray(t, float), self.coefficients))

    @property
    def p_values(self) -> FloatArray:
        t = ratio(np.abs(self.coefficients), self.standard_errors, np.nan)
        return np.asarray(2 * special.stdtr(self.freedom, -t))

    def summary(self) -> Summary:
        terms = ["constant", "t", *(f"t^{k}" for k in range(2, 11))][: len(self.coefficients)]
        columns = {"value": self.coefficients, "standard error": self.standard_errors}
        frame = pd.DataFrame(columns | {"p": self.p_values}, pd.Index(terms, name="quantity"))
        text = ["t counts months from 1. The errors allow for the overlap of the averages."]
        return Summary(
            "Trend", text, {"trend": Table(f"Coefficients {self.unit}".strip(), frame, 6)}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, t = plotting.axes(ax), np.arange(1, len(self.values) + 1)
        ax.plot(t, self.values, label="Moving average")
        ax.plot(t, self(t), "--", label="Trend")
        return plotting.finish(
            ax, "Trend", "t (months)", f"Flow ({self.unit})" if self.unit else ""
        )
