"""What a schedule must serve: a load, or a system's load duration curves and thermal costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.reservoir.description import fields, varying
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Numbers
from hydrostoch.reservoir.description.series import Monthly, by_month
from hydrostoch.reservoir.description.varying import Varying, growth_of
from hydrostoch.units import MW

VaryingPower = Annotated[Varying, varying.quantity("power")]


class Thermal(Description):
    """The rest of a power system: its load duration curves, and what its thermal plants cost.

    Parameters
    ----------
    peak : str or Monthly
        The highest load of each month, such as "600 MW".
    time : sequence of float
        Shares of the month, which rise from 0 to 1.
    load : sequence of float, or twelve of them
        The share of the peak that is exceeded for each `time`. Twelve rows begin with January.
    cost : sequence of float
        A thermal output of P MW costs cost[0] + cost[1] P + cost[2] P^2 an hour.
    currency : str
        The name of the money, for tables.
    hydro_capacity : str, optional
        The most power that hydro may give, if that is less than the plant's capacity.

    Examples
    --------
    >>> grid = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 0.5], cost=[0, 10, 0.1])
    >>> grid.peak
    '100 MW'
    """

    peak: VaryingPower
    time: Numbers
    load: Numbers | Sequence[Numbers]
    cost: Numbers
    currency: str = ""
    hydro_capacity: fields.Power | None = None  # if less than the plant's

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (
            len(self.time) < 2
            or (self.time[0], self.time[-1]) != (0, 1)
            or min(np.diff(self.time)) <= 0
        ):
            raise KeyProblem("time", "give shares of the month that rise from 0 to 1.")
        rows: Any = self.load if self.load and isinstance(self.load[0], tuple) else [self.load] * 12
        if len(rows) != 12 or any(len(row) != len(self.time) for row in rows):
            raise KeyProblem("load", "give a value for each time: in one row, or in twelve.")
        if (np.diff(rows) > 0).any() or np.min(rows) < 0 or np.max(rows) > 1:
            raise KeyProblem("load", "give shares of the peak that fall, from at most 1.")
        if not isinstance(self.peak, str | Monthly) or growth_of(self.peak):
            raise KeyProblem("peak", "give a constant, or a value for each calendar month.")
        if len(self.cost) != 3 or min(self.cost) < 0:
            raise KeyProblem("cost", "give the constant, linear and square terms, none negative.")
        return self

    def month(self, month: int, capacity: float) -> "LoadCurve":
        """The curve of a calendar month (0 is January), for a hydro `capacity` in MW."""
        shares = np.broadcast_to(np.array(self.load), (12, len(self.time)))[month]
        assert isinstance(self.peak, str | Monthly)
        loads = by_month(self.peak, "power")[0][month] / MW * shares
        return LoadCurve(np.array(self.time), loads, min(capacity, loads[0]), tuple(self.cost))


@dataclass(frozen=True, eq=False)
class LoadCurve:
    """One month's load duration curve, in MW. Hydro serves clip(load - base, 0, capacity)."""

    time: FloatArray
    loads: FloatArray
    capacity: float
    costs: tuple[float, ...]

    def _above(self, level: FloatArray, power: int) -> FloatArray:
        """The time-mean of max(load - level, 0)^power, exact for straight segments."""
        excess = np.maximum(self.loads - level[..., None], 0)
        a, b, drop = excess[..., :-1], excess[..., 1:], -np.diff(self.loads)
        sloping = ratio(a ** (power + 1) - b ** (power + 1), (power + 1) * drop)
        return np.asarray(np.where(drop > 0, sloping, a**power) @ np.diff(self.time))

    @property
    def mean_load(self) -> float:
        return float(self._above(np.zeros(()), 1))

    def hydro(self, base: FloatArray) -> FloatArray:
        """Mean hydro output when it shaves the load above `base`."""
        return self._above(base, 1) - self._above(base + self.capacity, 1)

    def base_for(self, hydro: FloatArray) -> FloatArray:
        """The highest base at which hydro gives this mean output; zero if it cannot give so much."""
        base = np.zeros(np.shape(hydro))
        for halving in range(1, 45):
            trial = base + self.loads[0] * 0.5**halving
            base = np.where(self.hydro(trial) >= hydro, trial, base)
        return base

    def hourly_cost(self, base: FloatArray) -> FloatArray:
        """Thermal output is min(load, base), plus any load above base + capacity."""
        top = base + self.capacity
        square = self._above(0 * base, 2) - self._above(base, 2) + self._above(top, 2)
        square -= 2 * base * self.hydro(base)
        mean = self.mean_load - self.hydro(base)
        return np.asarray(self.costs[0] + self.costs[1] * mean + self.costs[2] * square)


class Scheduling(Description):
    """The [schedule] section of a study."""

    load: VaryingPower | None = None
    thermal: Thermal | None = None
    end_storage: str | dict[str, str] | None = None
