"""An observed daily flow record."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import days, months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.summary import Result, Summary, Table
from hydrostoch.units import flow_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXCEEDED = (0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


class DailyRecord(Result):
    """Daily flows at one or more sites, over whole months.

    Whatever takes a `FlowRecord` takes this too. A reservoir with no `step` of its own is then
    simulated day by day.

    Parameters
    ----------
    flows : pandas.Series or pandas.DataFrame
        Indexed by day, with a column for each site. A missing day is NaN.
    unit : str
        A rate, such as "m3/s", or a volume per day, such as "ML".
    year_start : int or str, optional
        The first month of the water year. By default, the record's first month.

    Attributes
    ----------
    values : numpy.ndarray
        The flows as (day, site), in `unit`. It is read-only.
    sites : tuple of str
        The names of the columns.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2001-02-28")
    >>> record = hs.DailyRecord(pd.Series([2.0] * 31 + [5.0] * 28, days), "m3/s")
    >>> record.monthly().values.ravel()
    array([2., 5.])
    """

    by_month: FlowRecord  # which holds the days

    def __init__(
        self, flows: pd.Series | pd.DataFrame, unit: str, *, year_start: int | str | None = None
    ) -> None:
        frame = flows.to_frame(flows.name or "flow") if isinstance(flows, pd.Series) else flows
        if not isinstance(getattr(frame, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
            raise InputError("Daily flows are a Series or DataFrame with a DatetimeIndex.")
        index = frame.index
        dates = (
            index.tz_localize(None).to_period("D") if isinstance(index, pd.DatetimeIndex) else index
        )
        if dates.freqstr != "D" or dates.has_duplicates or dates.hasnans or dates.empty:
            raise InputError("Give one flow a day. read_flows averages readings within a day.")
        first, last = (months.serial(date.year, date.month) for date in (dates.min(), dates.max()))
        count = last - first + 1
        whole = frame.set_axis(dates).reindex(days.periods(first, days.edges(first, count)[-1]))
        values = whole.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (np.isnan(values) != whole.isna().to_numpy()).any():
            raise InputError("Flows must be numbers, with NaN for a gap.")
        monthly = days.gathered(values, flow_unit(unit), first, count)
        table = pd.DataFrame(monthly, months.periods(first, count), frame.columns)
        record = FlowRecord(table, unit, year_start=year_start).holding_days(values)
        self.by_month = DailyRecord.of(record).by_month

    @classmethod
    def of(cls, record: FlowRecord) -> DailyRecord:
        """The days that a monthly record holds."""
        if record.days is None:
            raise InputError(
                "These flows are not daily, so they cannot be read by day. Give a daily file, or "
                "leave out the step."
            )
        daily = object.__new__(cls)
        daily.by_month = copy.copy(record)
        daily.by_month.by_day = True
        return daily

    @property
    def values(self) -> FloatArray:
        """(day, site), read-only."""
        assert self.by_month.days is not None
        return self.by_month.days

    @property
    def unit(self) -> str:
        return self.by_month.unit

    @property
    def sites(self) -> tuple[str, ...]:
        return self.by_month.sites

    @property
    def notes(self) -> tuple[str, ...]:
        return self.by_month.notes

    @property
    def index(self) -> pd.PeriodIndex:
        return days.periods(self.by_month.first, len(self))

    @property
    def span(self) -> str:
        return f"{self.index[0]} to {self.index[-1]}"

    def __len__(self) -> int:
        return len(self.values)

    def monthly(self) -> FlowRecord:
        """The same flows by month.

        Returns
        -------
        FlowRecord
            In the same unit: rates are averaged, and volumes are summed.
        """
        record = copy.copy(self.by_month)
        record.by_day = False
        return record

    def to_frame(self, unit: str | None = None) -> pd.DataFrame:
        """The flows as a table.

        Parameters
        ----------
        unit : str, optional
            A rate, or a volume per day. By default, the record's own.

        Returns
        -------
        pandas.DataFrame
            A row for each day, and a column for each site.
        """
        target = flow_unit(unit or self.unit)
        values = self.values * days.conversion(flow_unit(self.unit), target)
        frame = pd.DataFrame(values, self.index, list(self.sites))
        frame.attrs |= {"unit": target.name, "units": dict.fromkeys(self.sites, target.name)}
        return frame

    def select(self, *sites: str) -> DailyRecord:
        return self.of(self.by_month.select(*sites))

    def between(self, start: str | None = None, end: str | None = None) -> DailyRecord:
        """The whole months from `start` to `end`."""
        return self.of(self.by_month.between(start, end))

    def gaps(self) -> list[str]:
        """Each run of months that lack too many days."""
        return self.by_month.gaps()

    def longest_complete(self) -> DailyRecord:
        return self.of(self.by_month.longest_complete())

    def filled(self, method: str = "mean") -> DailyRecord:
        return self.of(self.by_month.filled(method))

    def flow_duration(self) -> pd.DataFrame:
        """The flow-duration curve.

        Returns
        -------
        pandas.DataFrame
            For each site, the flow that is exceeded on 1% to 99% of the days, in the record's unit.
        """
        flows = np.nanquantile(self.values, 1 - np.array(EXCEEDED), axis=0)
        return pd.DataFrame(flows, pd.Index(EXCEEDED, name="exceeded"), list(self.sites))

    def summary(self) -> Summary:
        table = Table(f"Flow duration ({self.unit})", self.flow_duration())
        return Summary(
            f"Daily flow record: {listing(self.sites)}",
            [f"{len(self):,} days, {self.span}, in {self.unit}."],
            {"flow_duration": table},
            {"unit": self.unit, "sites": self.sites, "days": len(self), "gaps": self.gaps()},
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, shown = plotting.axes(ax), self.sites[: len(plotting.COLOURS)]
        for site, flows in zip(shown, self.values.T, strict=False):
            name = site if len(shown) > 1 else None
            ax.plot(plotting.decimal_years(self.index), flows, linewidth=0.5, label=name)
        return plotting.finish(ax, "Daily flow", "Year", f"Flow ({self.unit})")
