"""Many equally likely flow traces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, import_extra, listing, one_of, whole_number
from hydrostoch.flows import days, months
from hydrostoch.flows.daily_record import DailyRecord
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.record import FlowRecord, monthly_table, site_columns
from hydrostoch.summary import Result, Summary, Table, percent
from hydrostoch.units import cf_unit, flow_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ensemble(Result):
    """Many equally likely traces of flow, such as `Model.generate` and `read_ensemble` return.

    Synthetic traces have no real date. They start in year 1, with leap years as usual.

    Parameters
    ----------
    values : array_like
        Flows as (trace, step, site), or for one site as (trace, step). They may have no gaps.
    unit : str
        A rate, such as "m3/s", or a volume in each step, such as "Mm3".
    start_month : int or str, default 1
        The calendar month of the first step.
    start_year : int, default 1
        Its year.
    sites : sequence of str, optional
        The names of the sites.
    metadata : dict, optional
        Where the traces came from, such as their "method" and "seed". It is saved with them.
    step : {"month", "day"}, default "month"
        Daily traces must fill whole months.

    Attributes
    ----------
    values : numpy.ndarray
        The flows as (trace, step, site), in `unit`. It is read-only.
    traces : int
        How many there are.
    seed : int or None
        With which a generator drew them.
    clipped : int
        How many negative flows the generator set to zero.

    Examples
    --------
    >>> ensemble = hs.Ensemble([[10, 20, 30], [12, 18, 33]], "Mm3", start_month="October")
    >>> ensemble.values.shape
    (2, 3, 1)
    >>> ensemble.trace(1).values.ravel()
    array([12., 18., 33.])
    """

    days_before: FloatArray | None = None  # (trace, day, site), if a file begins within a month

    def __init__(
        self,
        values: ArrayLike,
        unit: str,
        *,
        start_month: int | str = 1,
        start_year: int = 1,
        sites: Sequence[str] | None = None,
        metadata: Mapping[str, Any] | None = None,
        step: str = "month",
    ) -> None:
        self.step = one_of("step", step, ("month", "day"))
        self.values = _trace_array(values, step)
        self.unit = flow_unit(unit).name
        self.start_month = months.month_number(start_month)
        self.start_year = whole_number("start_year", start_year)
        count = self.values.shape[2]
        unnamed = ["flow"] if count == 1 else [f"site {i + 1}" for i in range(count)]
        self.sites = tuple(map(str, unnamed if sites is None else sites))
        if not len(set(self.sites)) == len(self.sites) == count:
            raise InputError(f"The traces have {count} sites: give as many distinct names.")
        self.metadata = dict(metadata or {})
        length = self.values.shape[1]
        self.month_count = length if step == "month" else days.months_in(self.first, length) or 0
        if not self.month_count:
            raise InputError(f"Daily traces must fill whole months, and {length:,} days do not.")

    @property
    def first(self) -> int:
        return months.serial(self.start_year, self.start_month)

    @property
    def traces(self) -> int:
        return len(self.values)

    @property
    def index(self) -> pd.PeriodIndex:
        return (days if self.step == "day" else months).periods(self.first, self.values.shape[1])

    @property
    def passed_days(self) -> int:
        """Of the first month, before the traces begin. Its flow is then that of a month of the rest."""
        return int(self.metadata.get("passed_days", 0))

    def from_first_day(self) -> Ensemble:
        """By month, and beginning with the rest of any month in which the file began."""
        whole, before = self.monthly(), self.days_before
        if before is None:
            return whole
        length = int(days.lengths(self.first - 1, 1)[0])
        rest = before.mean(axis=1, keepdims=True)
        rest = rest * length if flow_unit(self.unit).kind == "volume" else rest
        values = np.concatenate([rest, whole.values], axis=1)
        return whole.starting(self.first - 1, length - before.shape[1], values)

    def starting(self, first: int, passed_days: int, values: FloatArray) -> Ensemble:
        """Monthly traces like these, from another serial month and a day within it."""
        return Ensemble(
            values,
            self.unit,
            start_month=first % 12 + 1,
            start_year=first // 12,
            sites=self.sites,
            metadata=self.metadata | ({"passed_days": passed_days} if passed_days else {}),
        )

    @property
    def seed(self) -> int | None:
        return self.metadata.get("seed")

    @property
    def method(self) -> str | None:
        return self.metadata.get("method")

    @property
    def clipped(self) -> int:
        """How many negative flows the generator set to zero."""
        return int(self.metadata.get("clipped", 0))

    @property
    def clipped_share(self) -> float:
        return self.clipped / self._monthly_size

    @property
    def _monthly_size(self) -> int:
        return self.traces * self.month_count * len(self.sites)

    @property
    def mean_shift(self) -> float:
        """The share by which clipping raised the mean flow."""
        return float(self.metadata.get("mean_shift", 0.0))

    def with_values(self, values: FloatArray, sites: Sequence[str] | None = None) -> Ensemble:
        """An ensemble like this one, holding other traces."""
        kept = {k: v for k, v in self.metadata.items() if k not in ("clipped", "mean_shift")}
        return Ensemble(
            values,
            self.unit,
            start_month=self.start_month,
            start_year=self.start_year,
            sites=sites or self.sites,
            metadata=kept,
            step=self.step,
        )

    def monthly(self) -> Ensemble:
        """The same traces by month.

        Returns
        -------
        Ensemble
            In the same unit: daily rates are averaged, and volumes are summed.
        """
        if self.step == "month":
            return self
        return Ensemble(
            days.gathered(self.values, flow_unit(self.unit), self.first, self.month_count),
            self.unit,
            start_month=self.start_month,
            start_year=self.start_year,
            sites=self.sites,
            metadata=self.metadata,
        )

    def select(self, *sites: str) -> Ensemble:
        """The traces of some of its sites.

        Parameters
        ----------
        *sites : str
            Their names, in any letter case.

        Returns
        -------
        Ensemble
        """
        columns = site_columns(self.sites, sites)
        chosen = self.with_values(self.values[:, :, columns], [self.sites[i] for i in columns])
        chosen.days_before = None if self.days_before is None else self.days_before[:, :, columns]
        return chosen

    def trace(self, number: int) -> Any:
        """One trace, as a record.

        Parameters
        ----------
        number : int
            Counted from 0.

        Returns
        -------
        FlowRecord or DailyRecord
        """
        values = self.values[whole_number("The trace", number, 0, self.traces - 1)]
        kind = DailyRecord if self.step == "day" else FlowRecord
        return kind(pd.DataFrame(values, self.index, list(self.sites)), self.unit)

    def to_frame(self, unit: str | None = None) -> pd.DataFrame:
        """The traces as one long table.

        Parameters
        ----------
        unit : str, optional
            A rate, or a volume in each step. By default, the ensemble's own.

        Returns
        -------
        pandas.DataFrame
            A row for each trace and step, and a column for each site.
        """
        target = flow_unit(unit or self.unit)
        factor = months.conversion(flow_unit(self.unit), target, self.first, self.values.shape[1])
        if self.step == "day":
            factor[:] = days.conversion(flow_unit(self.unit), target)
        rows = pd.MultiIndex.from_product(
            [range(self.traces), self.index], names=["trace", self.step]
        )
        values = (self.values * factor[:, None]).reshape(len(rows), -1)
        frame = pd.DataFrame(values, rows, list(self.sites))
        frame.attrs["unit"] = target.name
        return frame

    def to_xarray(self) -> Any:
        """The traces as an array with CF attributes. This needs the extra `netcdf`.

        Returns
        -------
        xarray.DataArray
            Over (realization, time, site), in the ensemble's unit.
        """
        xarray = import_extra("xarray", "netcdf")
        cftime = import_extra("cftime", "netcdf")
        starts = self.index.asfreq("D", "start")
        dates = zip(starts.year, starts.month, starts.day, strict=True)
        time = [cftime.DatetimeProlepticGregorian(*date) for date in dates]
        coordinates = {
            "realization": ("realization", range(self.traces), {"standard_name": "realization"}),
            "time": ("time", time, {"standard_name": "time"}),
            "site": list(self.sites),
        }
        attributes = {"long_name": "flow"} | flow_attributes(self.unit)
        return xarray.DataArray(
            self.values.copy(), coordinates, list(coordinates), "flow", attributes
        )

    def summary(self) -> Summary:
        if self.step == "day":
            own = self.monthly().summary()
            text = [f"{own.text[0]} They are split into days.", *own.text[1:]]
            return replace(own, text=text, facts={**own.facts, "step": "day"})
        traces, length, _ = self.values.shape
        long = f"{length // 12:,} years" if length % 12 == 0 else f"{length} months"
        origin = f" from {self.method}, seed {self.seed}" if self.method else ""
        text = [f"{traces:,} traces of {long}{origin}, in {self.unit}."]
        if "parameter_uncertainty" in self.metadata:
            verb = "allow for" if self.metadata["parameter_uncertainty"] else "leave out"
            text.append(f"They {verb} parameter uncertainty.")
        if "clipped" in self.metadata:
            text.append(clipping_note(self.clipped, self.values.size, self.mean_shift))
        tables = {}
        if length >= 12:
            each = [self.values[:, month::12] for month in range(12)]
            columns = {
                "mean": np.array([flows.mean(axis=(0, 1)) for flows in each]),
                "sd": np.array([flows.std(axis=(0, 1)) for flows in each]),
            }
            frame = monthly_table(columns, self.first, self.sites)
            tables["monthly"] = Table(f"Monthly flows ({self.unit})", frame)
        facts = {"traces": traces, "months": length, "unit": self.unit, "sites": self.sites}
        return Summary(f"Ensemble: {listing(self.sites)}", text, tables, self.metadata | facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The spread of the first site's flows through a year."""
        if self.step == "day":
            return self._plot_days(plotting.axes(ax))
        ax = plotting.axes(ax)
        count = min(12, self.values.shape[1])
        bands = [np.quantile(self.values[:, m::12, 0], plotting.FAN_LEVELS) for m in range(count)]
        plotting.fan(ax, range(count), np.transpose(bands))
        plotting.name_months(ax, months.months_of_year(self.first, count))
        return plotting.finish(ax, f"Traces of {self.sites[0]}", "", f"Flow ({self.unit})")

    def _plot_days(self, ax: Axes) -> Axes:
        for number, flows in enumerate(self.values[:3, :365, 0]):
            ax.plot(flows, linewidth=0.9, label=f"Trace {number}")
        title = f"The first year of some traces of {self.sites[0]}"
        return plotting.finish(ax, title, "Day", f"Flow ({self.unit})")


def flow_attributes(unit: str) -> dict[str, str]:
    """How the CF conventions describe monthly flows in `unit`."""
    if flow_unit(unit).kind == "volume":
        return {"units": cf_unit(unit), "cell_methods": "time: sum"}
    name = "water_volume_transport_in_river_channel"
    return {"units": cf_unit(unit), "standard_name": name, "cell_methods": "time: mean"}


def clipping_note(clipped: int, flows: int, mean_shift: float) -> str:
    if not clipped:
        return "No flow was clipped."
    return (
        f"{clipped:,} negative flows ({percent(clipped / flows)}) were clipped to zero, which "
        f"raised the mean by {100 * mean_shift:.2g}%."
    )


def _trace_array(values: ArrayLike, step: str) -> FloatArray:
    try:
        # A read-only view, not a copy: an ensemble may fill much of the memory.
        array = np.ascontiguousarray(values, dtype=float).view()
    except (TypeError, ValueError) as error:
        raise InputError(f"Traces must be numbers, all of one length: {error}.") from error
    if array.ndim == 2:
        array = array[:, :, None]
    if array.ndim != 3 or not array.size:
        raise InputError(f"Traces must have the shape (trace, month, site), not {array.shape}.")
    check_size(len(array), array.shape[1], array.shape[2], step)
    if not np.isfinite(array.sum()):
        trace, month, _ = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        raise InputError(
            f"Trace {trace} has no flow in {step} {month + 1}. Traces may have no gaps."
        )
    array.flags.writeable = False
    return array


Flows = FlowRecord | Ensemble
