"""The firm output of each trace, and the promises that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import share
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.reservoir.analysis import performance as measures
from hydrostoch.reservoir.analysis.baseline import Baseline
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.patterns import Pattern

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
INTERVAL = ["value", "low", "high"]
NEXT_TO_NOTHING = 1e-3


@dataclass(frozen=True, eq=False)
class FirmOutput:
    """Outputs are multiples of one pattern. `low` and `high` bound 95% Monte Carlo intervals."""

    pattern: Pattern
    values: FloatArray  # of each trace
    baseline: Baseline | None  # of the record
    network: Network
    sample: Ensemble  # the first few hundred traces

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", self.pattern.over(self.network.timeline))

    def promise(self, reliability: float) -> measures.Estimate:
        """What this share of traces carry without one failure, and the ends of its interval."""
        return measures.quantile_estimate(self.values, 1 - share("reliability", reliability))

    @property
    def lacking(self) -> bool:
        """Whether most traces have a step with no output, as at a plant that stops in dry weather."""
        return not np.median(self.values) > 0

    def distribution(self, levels: tuple[float, ...] = LEVELS) -> pd.DataFrame:
        rows = [self.promise(level) for level in levels]
        return pd.DataFrame(rows, pd.Index(levels, name="share of traces"), INTERVAL)

    @property
    def _rates(self) -> FloatArray:
        return self.pattern.rates(self.network.timeline)

    @property
    def ceiling(self) -> float:
        return self.network.ceiling(self._rates)

    def _share_met(self, output: float) -> measures.Estimate:
        flows, rates = self.sample.values[: len(self.values)], self._rates
        failed = self.network.totals(flows, rates, np.full(len(flows), output))["failed_months"]
        chances = measures.demanding(rates, self.network.timeline)[0]
        return measures.reliability_estimate(failed, chances) if failed.any() else (1, 1, 1)

    @cached_property
    def time_reliability_curve(self) -> pd.DataFrame:
        """The share of months with a demand that are met, against the output, on the sample."""
        flows, rates, ceiling = self.sample.values[: len(self.values)], self._rates, self.ceiling
        usable = float(self.network.sustainable(flows).mean() / rates.mean())
        target, step = float(self.values[: len(flows)].min()), usable / 80 or 1.0
        rows: dict[float, measures.Estimate] = {}
        if target == 0 < ceiling:  # a step with no output fails the least target: the curve jumps
            rows[0.0], target = (1, 1, 1), min(step, ceiling) * NEXT_TO_NOTHING
        least = 0.5 if self.lacking else 0.78
        while len(rows) < 60:
            met = rows[target] = self._share_met(target)
            if met[2] < least or met[0] < least - 0.08 or target >= ceiling:
                break
            # Stride where little changes, and go finely through the range that is tabulated.
            target = min(target + step * (1 if 0.89 < met[0] < 0.997 else 3), ceiling)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="target"), INTERVAL)

    def time_reliability_levels(self, levels: tuple[float, ...] = LEVELS[1:]) -> pd.DataFrame:
        """The output that is met in each share of the months."""
        curve = self.time_reliability_curve
        beyond = curve.index[-1] if curve.index[-1] >= self.ceiling * (1 - 1e-9) else np.nan
        columns = {
            name: np.interp(np.negative(levels), -curve[name].cummin(), curve.index, right=beyond)
            for name in INTERVAL
        }
        if curve.index[0] == 0 and len(curve) > 1:  # within the jump, nothing is met
            columns = {name: np.where(v < curve.index[1], 0.0, v) for name, v in columns.items()}
        return pd.DataFrame(
            columns, pd.Index(levels, name=f"share of {self.network.timeline.period}s")
        )
