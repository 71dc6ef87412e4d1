"""What a firm output is a multiple of: one unit in every month, or a seasonal target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.fields import Monthly, by_month
from hydrostoch.reservoir.description.reservoir import TARGET_KINDS
from hydrostoch.reservoir.engine.timeline import Timeline, target_unit, unit_label
from hydrostoch.summary import number
from hydrostoch.units import Unit


@dataclass(frozen=True)
class Pattern:
    """With a `seasonal` target, outputs are shares of it. Without, they are constant, in `unit`."""

    unit: Unit
    seasonal: Monthly | None = None

    @classmethod
    def of(cls, target: str | Monthly) -> "Pattern":
        """The pattern in which a target is promised."""
        if isinstance(target, Monthly) and np.ptp(target.monthly) > 0:
            return cls(target_unit(target), target)
        return cls(target_unit(target))

    @property
    def supply(self) -> bool:
        return self.unit.kind != "power"

    @property
    def output(self) -> str:
        return "yield" if self.supply else "power"

    @property
    def label(self) -> str:
        return "share of the target" if self.seasonal else unit_label(self.unit)

    @property
    def peak(self) -> float:
        """The greatest month's demand, in `unit`, at an output of one."""
        return max(self.seasonal.monthly) if self.seasonal else 1.0

    def rates(self, time: Timeline) -> FloatArray:
        """W or m3/s in each month, at an output of one."""
        return time.target(self.seasonal) if self.seasonal else time.rates(self.unit)

    def of_target(self, target: str | Monthly) -> float:
        """The output that equals the target."""
        return float(by_month(target, *TARGET_KINDS)[0].max() / self.unit.size / self.peak)

    def say(
        self, value: float, digits: int = 3, rounding: Callable[[float, int], str] = number
    ) -> str:
        """An output in words."""
        amount = f"{rounding(value * self.peak, digits)} {unit_label(self.unit)}"
        if self.seasonal:
            return f"{rounding(100 * value, digits)}% of the target ({amount} at its peak)"
        return amount
