"""Least-squares polynomials for level, area and tailwater curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.polynomial import Legendre, Polynomial
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, warn, whole_number
from hydrostoch.reservoir.description.curves import Column
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _turns_at(fit: Legendre) -> float | None:
    """Where the fit first goes against its overall direction, if it does."""
    x, y = fit.linspace(2001)
    against = np.diff(y) * np.sign(y[-1] - y[0]) < -1e-12 * np.ptp(y)
    return float(x[against.argmax()]) if against.any() else None


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Result):
    """A fit, valid over the range of its points. Call it with values of the argument."""

    x: Column
    y: Column
    degree: int
    fits: dict[int, Legendre]

    def __call__(self, x: ArrayLike) -> FloatArray:
        return np.asarray(self.fits[self.degree](np.asarray(x, dtype=float)))

    def columns(self) -> tuple[Column, Column]:
        """The argument's range and the polynomial, as a curve takes them."""
        fit = self.fits[self.degree]
        powers = fit.convert(kind=Polynomial).coef
        return Column(unit=self.x.unit, range=list(fit.domain)), Column(
            unit=self.y.unit, polynomial=list(powers)
        )

    def to_frame(self) -> pd.DataFrame:
        """By degree: the errors at the points, and whether the fit is monotonic."""
        x, y = np.array(self.x.values), np.array(self.y.values)
        rows = [
            (np.sqrt(np.mean((f(x) - y) ** 2)), np.abs(f(x) - y).max(), _turns_at(f) is None)
            for f in self.fits.values()
        ]
        return pd.DataFrame(
            rows, pd.Index(list(self.fits), name="degree"), ["rmse", "largest error", "monotonic"]
        )

    @property
    def cautions(self) -> list[str]:
        turn = _turns_at(self.fits[self.degree])
        where = f"it turns back at {turn or 0:.5g} {self.x.unit}. Try another degree."
        return (
            [] if turn is None else [f"The fit of degree {self.degree} is not monotonic: {where}"]
        )

    def summary(self) -> Summary:
        argument, fitted = self.columns()
        facts = {"degree": self.degree, "range": argument.range, "polynomial": fitted.polynomial}
        text = f"Degree {self.degree}, constant term first: {list(fitted.polynomial or ())}"
        table = Table(f"Errors ({self.y.unit})", self.to_frame())
        return Summary("Curve fit", [text], {"degrees": table}, facts, self.cautions)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        ax.plot(*self.fits[self.degree].linspace(200), label=f"Degree {self.degree}")
        ax.plot(np.array(self.x.values), np.array(self.y.values), "o", markersize=4, label="Points")
        return plotting.finish(ax, "Curve fit", self.x.unit, self.y.unit)


def fit_curve(x: Column, y: Column, degree: int | None = None) -> CurveFit:
    """Fit a polynomial to a table, such as of level against storage.

    The fit is by least squares in Legendre polynomials, which stay well conditioned where powers do
    not.

    Parameters
    ----------
    x : Column
        The values of the argument, such as `curve.storage`.
    y : Column
        The values to fit, such as `curve.level`.
    degree : int, optional
        By default every degree up to 8 is tried, and the monotonic fit of least BIC is chosen.

    Returns
    -------
    CurveFit
        Call it with values in the unit of `x`, for values in the unit of `y`. `to_frame()` has the
        errors of each degree, and `columns()` gives the fit in the form that a curve takes.

    Examples
    --------
    >>> storage = hs.Column(unit="Mm3", values=[0, 10, 20, 30])
    >>> level = hs.Column(unit="m", values=[100, 105, 110, 115])
    >>> fitted = hs.fit_curve(storage, level)
    >>> print(fitted.degree, f"{fitted(25):.1f}")
    1 112.5
    """
    if not (isinstance(x, Column) and isinstance(y, Column) and x.values and y.values):
        raise InputError("Give two columns of values, such as curve.storage and curve.level.")
    count = len(set(x.values))
    if len(x.values) != len(y.values) or count < 2:
        raise InputError("A fit needs a y for each x, at two values of x or more.")
    if degree is not None:
        whole_number("degree", degree, 1, min(count - 1, 12))
    most = max(min(8, count - 2), degree or 1)
    fits = {d: Legendre.fit(x.values, y.values, d) for d in range(1, most + 1)}
    table = CurveFit(x, y, 1, fits).to_frame()
    # BIC = n ln(RMSE^2) + degree ln(n). Errors of rounding must not decide between exact fits.
    rmse = table["rmse"] + 1e-10 * np.ptp(y.values) + 1e-300
    bic = 2 * count * np.log(rmse) + table.index * np.log(count)
    result = CurveFit(x, y, degree or int(bic[table["monotonic"]].idxmin()), fits)
    for caution in result.cautions:
        warn(caution)
    return result
