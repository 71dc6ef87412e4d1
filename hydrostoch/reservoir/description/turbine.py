"""A turbine described by its hill chart."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import Count, Description, KeyProblem, Numbers
from hydrostoch.units import MW, WATER_WEIGHT, parse_unit


def _terms(head: FloatArray, flow: FloatArray) -> FloatArray:
    return np.stack([head**2, flow**2, head * flow, head, flow, np.ones_like(head)], axis=-1)


class Turbine(Description):
    """The hill chart of a plant's units, as a quadratic in head and discharge.

    Each unit gives MW = A1 H^2 + A2 U^2 + A3 H U + A4 H + A5 U + A6. H is the net head in m, and U
    is the unit's discharge in m3/s. The units share the flow equally. Outside the valid ranges the
    efficiency is that of the nearest valid point, as when fewer units run, or run for part of the
    time.

    Parameters
    ----------
    coefficients : sequence of 6 floats
        A1 to A6. They are refused if they imply an efficiency over 100% anywhere in the ranges.
    head_range_m : pair of float
        The lowest and highest valid net head, in m.
    discharge_range_m3s : pair of float
        The lowest and highest valid discharge of one unit, in m3/s.
    units : int, default 1
        The number of equal units.

    Examples
    --------
    >>> turbine = hs.Turbine(
    ...     coefficients=[0, 0, 0.009, 0, 0, -0.5],
    ...     head_range_m=[40, 60],
    ...     discharge_range_m3s=[10, 30],
    ... )
    >>> print(f"{turbine.power_mw(head=50, discharge=20):.1f}")
    8.5
    """

    coefficients: Numbers
    head_range_m: Numbers
    discharge_range_m3s: Numbers
    units: Count = 1

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.coefficients) != 6:
            raise KeyProblem("coefficients", "give the six values A1 to A6.")
        for key in ("head_range_m", "discharge_range_m3s"):
            ends = getattr(self, key)
            if not (len(ends) == 2 and 0 < ends[0] < ends[1]):
                raise KeyProblem(key, "give the lowest and the highest valid value, both above 0.")
        heads, flows = self._grid()
        efficiency = self.efficiency(heads, flows)
        worst = efficiency.argmax() if efficiency.max() > 1 else efficiency.argmin()
        if not 0 < efficiency.flat[worst] <= 1:
            raise KeyProblem(
                "coefficients",
                f"they imply an efficiency of {efficiency.flat[worst]:.1%} at "
                f"{heads.flat[worst]:.4g} m and {flows.flat[worst]:.5g} m3/s; it must lie between "
                "0 and 100%. Check their digits and units, or narrow the ranges.",
            )
        return self

    def _grid(self) -> tuple[FloatArray, ...]:
        ranges = self.head_range_m, self.discharge_range_m3s
        return np.meshgrid(*(np.linspace(low, high, 201) for low, high in ranges))

    def efficiency_range(self) -> tuple[float, float]:
        """The least and the greatest efficiency on the chart."""
        efficiency = self.efficiency(*self._grid())
        return float(efficiency.min()), float(efficiency.max())

    def power_mw(self, head: ArrayLike, discharge: ArrayLike) -> FloatArray:
        """The output of one unit.

        Parameters
        ----------
        head : array_like
            The net head, in m.
        discharge : array_like
            The unit's discharge, in m3/s.

        Returns
        -------
        numpy.ndarray
            MW.
        """
        h, u = np.broadcast_arrays(np.asarray(head, float), np.asarray(discharge, float))
        return np.asarray(_terms(h, u) @ self.coefficients)

    def efficiency(self, head: ArrayLike, discharge: ArrayLike) -> FloatArray:
        hydraulic = WATER_WEIGHT * np.multiply(head, discharge)
        return np.asarray(self.power_mw(head, discharge) * MW / hydraulic)

    @classmethod
    def fit(
        cls,
        head: ArrayLike,
        discharge: ArrayLike,
        power: ArrayLike,
        *,
        units: int = 1,
        head_unit: str = "m",
        discharge_unit: str = "m3/s",
        power_unit: str = "MW",
    ) -> Self:
        """Fit the quadratic to the points of one unit's hill chart, by least squares.

        Parameters
        ----------
        head, discharge, power : array_like
            At least six points, at three heads and three discharges.
        units : int, default 1
            The number of equal units in the plant.
        head_unit, discharge_unit, power_unit : str
            Of those points. By default "m", "m3/s" and "MW".

        Returns
        -------
        Turbine
            It is valid over the range of the points.
        """
        h = np.asarray(head, float) * parse_unit(head_unit, "length").size
        u = np.asarray(discharge, float) * parse_unit(discharge_unit, "rate").size
        p = np.asarray(power, float) * parse_unit(power_unit, "power").size / MW
        if not (h.ndim == 1 and h.shape == u.shape == p.shape and np.isfinite([h, u, p]).all()):
            raise InputError("Give a head, a discharge and a power for each hill-chart point.")
        terms = _terms(h, u)
        scale = np.abs(terms).max(axis=0, initial=1.0)
        solution, _, rank, _ = np.linalg.lstsq(terms / scale, p, rcond=None)
        if rank < 6:
            raise InputError("A fit needs six points or more, at three heads and three discharges.")
        return cls(
            coefficients=tuple(solution / scale),
            head_range_m=(h.min(), h.max()),
            discharge_range_m3s=(u.min(), u.max()),
            units=units,
        )
