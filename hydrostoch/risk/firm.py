"""The firm output of each trace, and the promises that follow from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import share
from hydrostoch.reservoir.analysis.firm.baseline import Baseline
from hydrostoch.reservoir.analysis.firm.criteria import Criterion
from hydrostoch.reservoir.analysis.simulating import performance as measures
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.standard import Standard
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.percentiles import Search
from hydrostoch.summary import rounded_down

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
INTERVAL = ["value", "low", "high"]
# On a river, each digit of a strong trace costs a run or more, and only three are shown.
SHOWN_TOLERANCE = 1e-3
MOST_LOST = 0.02  # of a figure, by rounding it down, unless its Monte Carlo error is greater


def known_digits(estimate: measures.Estimate) -> int:
    """Two or three significant figures: the last is about as large as the Monte Carlo error."""
    value, low, high = estimate
    if not (value > 0 and high - low >= 0):
        return 2
    error = max((high - low) / 2, 1e-4 * value)
    digits = math.floor(math.log10(value)) - round(math.log10(error)) + 1
    lost = value - float(rounded_down(value, 2))
    loses_too_much = lost > max(error, MOST_LOST * value)  # as 1.09 would, to 1.0
    return 3 if digits > 2 or loses_too_much else 2


def as_printed(promise: measures.Estimate) -> float:
    """Rounded down, to the digits that are known."""
    return float(rounded_down(promise[0], known_digits(promise)))


@dataclass(frozen=True, eq=False)
class PromiseCheck:
    """What plain simulation made of a promise, on the traces that it came from."""

    held: dict[float, float]  # the share of traces that meet the standard, by output
    delivered: float  # the mean, in the pattern's unit, at the promise as it is printed
    demands: pd.DataFrame  # how each fares then
    stages: pd.DataFrame  # and how often each is reached


@dataclass(frozen=True, eq=False)
class FirmOutput:
    """Outputs are multiples of one pattern. `low` and `high` bound 95% Monte Carlo intervals."""

    pattern: Pattern
    values: FloatArray  # of each trace; infinite for a strong one that was not searched
    baseline: Baseline | None  # of the record
    search: Search  # that found them
    check: PromiseCheck | None = None

    @property
    def network(self) -> Network:
        """That asks for an output of one."""
        return self.search.network

    @property
    def criterion(self) -> Criterion:
        return self.search.criterion

    @property
    def standard(self) -> Standard:
        return self.criterion.standard

    @cached_property
    def searched(self) -> FloatArray:
        """The outputs of the first traces, with the strong ones searched too."""
        if np.isfinite(self.values).all():
            return self.values
        search = self.search
        if len(self.network.names) > 1:
            search = replace(search, tolerance=max(search.tolerance, SHOWN_TOLERANCE))
        return search.completed(self.values[: search.shown_in_full(len(self.values))])

    @cached_property
    def completed(self) -> "FirmOutput":
        """With every trace searched. It may take several times as long as the run did."""
        return replace(self, values=self.search.completed(self.values))

    def exact(self, reliability: float) -> measures.Estimate:
        """As `promise`, but always from all the traces."""
        settled = self.search.settles(self.values, share("reliability", reliability))
        return (self if settled else self.completed).promise(reliability)

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", self.pattern.over(self.network.timeline))

    def promise(self, reliability: float) -> measures.Estimate:
        """What this share of traces carry to the standard, and the ends of its interval.

        A share that is well under the run's confidence is estimated from the first traces alone.
        """
        if self.search.settles(self.values, share("reliability", reliability)):
            return measures.quantile_estimate(self.values, 1 - reliability)
        # All the traces still tell whatever lies under the level that the strong ones carry.
        level = self.search.level
        known = measures.quantile_estimate(np.minimum(self.values, level), 1 - reliability)
        value, low, high = measures.quantile_estimate(self.searched, 1 - reliability)
        above = max(value, level), float(np.fmax(low, level)), float(np.maximum(high, level))
        value, low, high = np.where(np.greater_equal(known, level), above, known).tolist()
        return value, low, high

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
