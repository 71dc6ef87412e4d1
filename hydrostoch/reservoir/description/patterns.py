"""What a firm output is a multiple of: one unit in every month, or a target that varies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.formulas.foreknown import has_peak
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import TARGET_KINDS, target_unit
from hydrostoch.reservoir.description.series import Dated, Monthly, changes_by_day
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import dated_series
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import (
    Varying,
    all_months,
    growth_of,
    has_formula,
    times,
    without_lapses,
)
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.summary import number
from hydrostoch.units import Unit, unit_label


@dataclass(frozen=True)
class Pattern:
    """With a `seasonal` target, outputs are shares of it. Without, they are constant, in `unit`.

    A target that is dated, staged, growing or a formula counts as seasonal. So does one that is not
    `joint`, but the sum of several reservoirs' own: an output is then the same share of each.
    """

    unit: Unit
    seasonal: Monthly | Yearly | Dated | Staged | Formula | None = None
    dated_peak: float | None = field(default=None, compare=False)  # in the months of one run
    joint: bool = True

    @classmethod
    def of(cls, target: Varying) -> "Pattern":
        """The pattern in which a target is promised. That is never cut to nothing."""
        target = without_lapses(target)
        varies = (
            np.ptp(all_months(target, *TARGET_KINDS)[0]) or growth_of(target) or has_formula(target)
        )
        if isinstance(target, Dated) and target.has_days:  # its months may all be alike
            varies = varies or len(set(target.values) - {None}) > 1
        if varies and not isinstance(target, str):
            return cls(target_unit(target), target)
        return cls(target_unit(target))

    def over(self, time: Timeline) -> "Pattern":
        """The same, with its peak in these months. A dated series may be far higher outside them."""
        if not dated_series(self.seasonal):
            return self
        assert self.seasonal
        spans = Spans.of(time, time.counted_step, self.seasonal)
        peak = spans.values(self.seasonal, *TARGET_KINDS)[0].max() / self.unit.size
        return replace(self, dated_peak=float(peak))

    @property
    def supply(self) -> bool:
        return self.unit.kind != "power"

    @property
    def output(self) -> str:
        return "yield" if self.supply else "power"

    @property
    def label(self) -> str:
        return f"share of {self.whole}" if self.seasonal else unit_label(self.unit)

    @property
    def whole(self) -> str:
        """Words for what an output is a share of."""
        return "the target" if self.joint else "the reservoirs' own targets"

    @property
    def has_peak(self) -> bool:
        """A formula may have no greatest value. Its outputs are then shown as percentages of it."""
        own = self.seasonal.values if isinstance(self.seasonal, Staged) else [self.seasonal]
        return all(has_peak(each) for each in own if isinstance(each, Formula))

    @property
    def peak_unit(self) -> str:
        return unit_label(self.unit) if self.has_peak else "% of the target"

    @property
    def peak(self) -> float:
        """The greatest month's demand, in `peak_unit`, at an output of one, before any growth."""
        if not self.has_peak:
            return 100.0
        if self.dated_peak is not None:
            return self.dated_peak
        return self._greatest(self.seasonal) if self.seasonal else 1.0

    @property
    def peak_month(self) -> str:
        """Words for the month that `peak` belongs to."""
        peak = "peak period" if changes_by_day(self.seasonal) else "peak month"
        if not self._grows:
            return peak
        return f"first year's {peak}" if self._has_seasons else "first year"

    @property
    def _grows(self) -> bool:
        return isinstance(self.seasonal, Monthly | Yearly) and bool(self.seasonal.growth)

    @property
    def _has_seasons(self) -> bool:
        return bool(np.ptp(all_months(self.one, *TARGET_KINDS)[0]))

    def _greatest(self, target: Varying) -> float:
        return float(all_months(target, *TARGET_KINDS)[0].max() / self.unit.size)

    @property
    def one(self) -> Varying:
        """The target at an output of one."""
        return self.seasonal or f"1 {self.unit.name}"

    def rates(self, time: Timeline) -> FloatArray:
        """W or m3/s in each month, at an output of one."""
        return time.target(self.seasonal) if self.seasonal else time.rates(self.unit)

    def at(self, output: float) -> Varying:
        """The target that an output stands for."""
        if self.seasonal:
            return times(self.seasonal, output)
        return f"{float(output)!r} {self.unit.name}"

    def of_target(self, target: Varying) -> float:
        """The output that equals the target."""
        if self.seasonal in (target, without_lapses(target)):
            return 1.0
        return self._greatest(target) / self.peak

    def say(
        self, value: float, digits: int = 3, rounding: Callable[[float, int], str] = number
    ) -> str:
        """An output in words."""
        unit = unit_label(self.unit)
        if not self.seasonal:
            return f"{rounding(value * self.peak, digits)} {unit}"
        when = "at its peak"
        if self._grows:
            when = f"{when} in the first year" if self._has_seasons else "in the first year"
        if not self.joint:
            when = f"in all, {when}" if Pattern.of(self.seasonal).seasonal else "in all"
        share = rounding(100 * value, digits)
        if not self.has_peak:
            return f"{share}% of {self.whole}"
        # The amount is that of the share as it is shown, or else the two would disagree.
        amount = rounding(float(share) / 100 * self.peak, max(digits, 3))
        return f"{share}% of {self.whole} ({amount} {unit} {when})"
