"""The result of a Monte Carlo run: its estimates, with their wording and figures."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from hydrostoch.reservoir.analysis.simulating.marks import NamedLevels, named_marks, own_marks
from hydrostoch.risk import figures, tables, wording
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.firm import LEVELS
from hydrostoch.risk.follow_up import FollowUp
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.summary import Drawing, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Risk(RiskEstimates, Result):
    """What a scheme can promise, as `monte_carlo` returns it.

    Print it for the answer in words. In its tables, `low` and `high` bound 95% Monte Carlo
    intervals, which show only the error of having finitely many traces.

    Attributes
    ----------
    firm : numpy.ndarray
        The constant firm power or yield of each trace, in the target's unit.
    traces : int
        How many were run.
    years : float
        The length of each.
    seed : int or None
        With which the run can be repeated.

    Examples
    --------
    A hundred traces have steady flows of 1 to 100 Mm3 a month. With no storage, half of them can
    supply about 50:

    >>> steady = np.repeat(np.arange(1.0, 101.0), 12).reshape(100, 12)
    >>> weir = hs.Reservoir(full_storage="0 Mm3")
    >>> risk = hs.monte_carlo(hs.Ensemble(steady, "Mm3"), weir, target="20.5 Mm3")
    >>> 50 <= round(risk.firm_yield(0.5)) <= 51
    True
    >>> print(f"{risk.performance().loc['time_reliability', 'value']:.2f}")
    0.80
    """

    @cached_property
    def more(self) -> FollowUp:
        return FollowUp(self)

    @property
    def operating(self) -> Operating:
        return self.more.operating

    def annual_energy(self, exceeded: tuple[float, ...] = EXCEEDED) -> pd.DataFrame:
        """The annual energy that is exceeded with given chances, at the target.

        P90 is the energy that 90% of the traces' operating years exceed. Up to 2,000 traces are
        used.

        Parameters
        ----------
        exceeded : tuple of float, default (0.5, 0.75, 0.9, 0.99)
            The chances.

        Returns
        -------
        pandas.DataFrame
            A row for each chance, and one for the mean. The columns have the GWh of one year and of
            a ten-year mean, the capacity factor in %, and any revenue in the currency of the price.
        """
        return tables.annual_energy(self, self.operating, exceeded)

    def dependable_capacity(self, confidence: float | None = None) -> pd.DataFrame:
        """The power that the plants can be counted on for, in each calendar month.

        Parameters
        ----------
        confidence : float, optional
            The share of years in which it is reached. By default, that of the run.

        Returns
        -------
        pandas.DataFrame
            By month, in MW: the capacity that head and outages allow, and the mean output.
        """
        return self.operating.dependable_capacity(
            self.confidence if confidence is None else confidence
        )

    def chances_below(self, levels: NamedLevels = None) -> pd.DataFrame:
        """How often the pool is under full, at dead storage, or under other levels.

        Parameters
        ----------
        levels : str, sequence of str or dict, optional
            Further levels or storages, such as "3525 ft". For a system, they go by the reservoir's
            name.

        Returns
        -------
        pandas.DataFrame
            A row for each level, with the percentage of months, of years and of traces that reach
            it.
        """
        return self.operating.chances_below(
            own_marks(self.reservoir) + named_marks(self.reservoir, levels)
        )

    def time_reliability_levels(self, levels: tuple[float, ...] = LEVELS[1:]) -> pd.DataFrame:
        """The constant output that is met in given shares of all months.

        This is a far weaker standard than that of `firm_power`, where a trace must never fail.

        Parameters
        ----------
        levels : tuple of float, default (0.8, 0.9, 0.95, 0.99)
            The shares.

        Returns
        -------
        pandas.DataFrame
            By share: `value`, `low` and `high`, in the target's unit.
        """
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
