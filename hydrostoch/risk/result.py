"""The result of a Monte Carlo run: its estimates, with their wording and figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hydrostoch.risk import figures, wording
from hydrostoch.risk.estimates import Estimates
from hydrostoch.summary import Drawing, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Risk(Estimates, Result):
    """What a reservoir can promise. `low` and `high` in its tables are 95% Monte Carlo intervals."""

    def summary(self) -> Summary:
        return wording.summarise(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Output against reliability, in both senses."""
        return figures.reliability_curves(self, ax)

    def figures(self) -> dict[str, Drawing]:
        return figures.all_figures(self)
