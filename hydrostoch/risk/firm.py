"""The firm output of each trace, and the promises that follow from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import share
from hydrostoch.reservoir.analysis.firm.baseline import Baseline
from hydrostoch.reservoir.analysis.simulating import performance as measures
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.engine.network import Network

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
INTERVAL = ["value", "low", "high"]


@dataclass(frozen=True, eq=False)
class FirmOutput:
    """Outputs are multiples of one pattern. `low` and `high` bound 95% Monte Carlo intervals."""

    pattern: Pattern
    values: FloatArray  # of each trace
    baseline: Baseline | None  # of the record
    network: Network  # that asks for an output of one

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
    def ceiling(self) -> float:
        return self.network.ceiling(self.network.pattern)

    def time_reliability_levels(
        self, curve: pd.DataFrame, levels: tuple[float, ...]
    ) -> pd.DataFrame:
        """The output that is met in each share of the months, from the `curve` of those shares."""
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
