"""The result of a Monte Carlo run: its estimates, with their wording and figures."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from hydrostoch.reservoir.analysis.simulating.marks import NamedLevels, named_marks, own_marks
from hydrostoch.risk import figures, tables, wording
from hydrostoch.risk.estimates import Estimates
from hydrostoch.risk.firm import LEVELS
from hydrostoch.risk.follow_up import FollowUp
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.summary import Drawing, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Risk(Estimates, Result):
    """What a reservoir can promise. `low` and `high` in its tables are 95% Monte Carlo intervals."""

    @cached_property
    def more(self) -> FollowUp:
        return FollowUp(self)

    @property
    def operating(self) -> Operating:
        return self.more.operating

    def annual_energy(self, exceeded: tuple[float, ...] = EXCEEDED) -> pd.DataFrame:
        """P50, P75, P90 and P99 at the target: of one year, and of the mean of ten.

        P90 is exceeded in 90% of the traces' operating years. The capacity factor, and revenue at
        the study's price, stand beside them. As below, the first 2,000 traces are used at most.
        """
        return tables.annual_energy(self, self.operating, exceeded)

    def dependable_capacity(self, confidence: float | None = None) -> pd.DataFrame:
        """By month: the MW that head and outages allow, and the mean output, in this share of years."""
        return self.operating.dependable_capacity(
            self.confidence if confidence is None else confidence
        )

    def chances_below(self, levels: NamedLevels = None) -> pd.DataFrame:
        """How often the pool is under full, down to the dam's other marks, or under named `levels`."""
        return self.operating.chances_below(
            own_marks(self.reservoir) + named_marks(self.reservoir, levels)
        )

    def time_reliability_levels(self, levels: tuple[float, ...] = LEVELS[1:]) -> pd.DataFrame:
        """The constant target that is met in each share of all months."""
        return self.constant.time_reliability_levels(
            self.more.curves[self.constant.pattern], levels
        )

    def summary(self) -> Summary:
        return wording.summarise(self, self.more.details)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Output against reliability, in both senses."""
        return figures.reliability_curves(self, self.more.curves[self.promised.pattern], ax)

    def figures(self) -> dict[str, Drawing]:
        return figures.all_figures(
            self, self.more.operating, self.more.curves[self.promised.pattern]
        )
