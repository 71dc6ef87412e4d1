"""An observed monthly flow record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray, frozen, ratio
from hydrostoch.errors import InputError, flag, listing, one_of, suggestion
from hydrostoch.flows import days, months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.estimates import Estimates, beyond_reach
from hydrostoch.flows.limits import check_size
from hydrostoch.summary import Result, Summary, Table, counted
from hydrostoch.units import flow_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FlowRecord(Result):
    """Monthly flows at one or more sites. `read_flows` reads one from a file.

    Parameters
    ----------
    flows : pandas.Series or pandas.DataFrame
        Indexed by month, with a column for each site. Flows may be zero or negative. A missing
        month is NaN, or is left out.
    unit : str
        A rate, such as "m3/s" or "cfs", or a volume a month, such as "Mm3" or "acre-ft".
    year_start : int or str, optional
        The first month of the water year. By default, the record's first month.

    Attributes
    ----------
    values : numpy.ndarray
        The flows as (month, site), in `unit`. It is read-only.
    sites : tuple of str
        The names of the columns.
    span : str
        The first and last month, as in "1945-06 to 1960-05".
    notes : tuple of str
        How a reader understood the file.
    estimated : numpy.ndarray
        Whether each (month, site) was estimated by `extend`, and not observed.
    worth : numpy.ndarray
        For each site, the observed years that would tell as much as the whole record.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> flows.span
    '2001-01 to 2002-12'
    >>> flows.annual()
           flow
    year
    2001  240.0
    2002  240.0
    """

    values: FloatArray  # (month, site), read-only
    first: int  # serial number of the first month
    sites: tuple[str, ...]
    notes: tuple[str, ...] = ()  # how a reader understood the file
    days: FloatArray | None = None  # (day, site) over the same months, where the source had them
    days_after: FloatArray | None = None  # (day, site) of a month that has begun after the last
    cut_short: bool = False  # its later months were set aside, so nothing after it counts as known
    by_day: bool = False  # it stands for a DailyRecord
    # The differences of sites that its study takes, which may be none. None if it has no study.
    local_inflows: tuple[dict[str, float], ...] | None = None
    estimates: Mapping[str, Estimates] = {}  # by site, where the record was extended

    def __init__(
        self, flows: pd.Series | pd.DataFrame, unit: str, *, year_start: int | str | None = None
    ) -> None:
        self.unit = flow_unit(unit).name
        self.values, self.first, self.sites = _monthly_array(flows)
        self.year_start = (
            self.start_month if year_start is None else months.month_number(year_start)
        )

    def with_values(
        self, values: FloatArray, first: int | None = None, sites: Sequence[str] | None = None
    ) -> FlowRecord:
        """A record like this one, holding other (month, site) values."""
        other = object.__new__(FlowRecord)
        other.__dict__.update(self.__dict__, values=frozen(values), days=None, days_after=None)
        other.first = self.first if first is None else first
        other.sites = self.sites if sites is None else tuple(sites)
        return other

    def holding_days(
        self, values: FloatArray | None, after: FloatArray | None = None
    ) -> FlowRecord:
        """This record, with `values[day, site]` for its months, and any days `after` them."""
        other = self.with_values(self.values)
        other.days = None if values is None else frozen(values)
        other.days_after = None if after is None else frozen(after)
        return other

    def every_day(self) -> FloatArray:
        """(day, site), from the first month to the last day that is known. It may be empty."""
        if self.days_after is None:
            return np.empty((0, len(self.sites))) if self.days is None else self.days
        none = np.full((days.edges(self.first, len(self))[-1], len(self.sites)), np.nan)
        return np.vstack([none if self.days is None else self.days, self.days_after])

    def nested(self, weights: FloatArray) -> FlowRecord:
        """This record, nested just where `weights[inflow, site]` take a difference of its sites."""
        other = self.holding_days(self.days, self.days_after)
        other.local_inflows = tuple(
            {self.sites[i]: float(row[i]) for i in np.flatnonzero(row)}
            for row in weights
            if row.min() < 0 < row.max()
        )
        return other

    def _credit(self) -> FloatArray:
        credit = np.full(self.values.shape, np.nan)
        for i, site in enumerate(self.sites):
            if site in self.estimates:
                credit[:, i] = self.estimates[site].credit_of(self.first, self.values[:, i])
        return credit

    @property
    def estimated(self) -> BoolArray:
        """(month, site): whether each flow was estimated from a donor, and not observed."""
        return np.isfinite(self._credit())

    @property
    def worth(self) -> FloatArray:
        """At each site, the observed years that would tell as much as the whole record."""
        credit = np.nan_to_num(self._credit(), nan=1.0)
        months: FloatArray = credit.sum(axis=0, where=np.isfinite(self.values))
        return months / 12

    def observed(self) -> FlowRecord:
        """The record without the months that `extend` estimated.

        Returns
        -------
        FlowRecord
        """
        return self._without(self.estimated)

    def worth_fitting(self, least_years: int) -> FlowRecord:
        """The record with those of its estimates that a generator should learn from.

        A site with under `least_years` of some month observed has no fit without them, and keeps all.
        """
        estimated, left_out = self.estimated, np.zeros(self.values.shape, dtype=bool)
        observed = np.isfinite(self.values) & ~estimated
        for i in np.flatnonzero(estimated.any(axis=0)):
            seen = np.flatnonzero(observed[:, i])
            if np.bincount(seen % 12, minlength=12).min() >= least_years:
                gain = 12 * self.worth[i] / len(seen) - 1
                left_out[:, i] = beyond_reach(observed[:, i], estimated[:, i], gain)
        return self._without(left_out)

    def _without(self, estimates: BoolArray) -> FlowRecord:
        """The record with gaps for these `estimates[month, site]`, and no empty month at an end."""
        if not estimates.any():
            return self
        own = self.with_values(np.where(estimates, np.nan, self.values))
        own = own.holding_days(self.days, self.days_after)
        known = np.flatnonzero(np.isfinite(own.values).any(axis=1))
        if not len(known):
            raise InputError(
                f"Every flow from {self.span} is an estimate. Take in the observed years."
            )
        return own._part(int(known[0]), int(known[-1]) + 1)

    def stored_estimates(self) -> dict[str, Any]:
        """The facts by which a file keeps the marks."""
        own = {site: self.estimates[site].stored() for site in self.sites if site in self.estimates}
        return {"estimates": own} if self.estimated.any() else {}

    def estimate_notes(self) -> list[str]:
        """What the record is worth, if it was extended: one sentence, or none."""
        counts, parts = self.estimated.sum(axis=0), []
        for i in np.flatnonzero(counts):
            seen = counted(round((stats.count(self.values)[i] - counts[i]) / 12, 1), "year")
            place = f"{self.sites[i]}, " if len(self.sites) > 1 else ""
            worth = f"worth about {self.worth[i]:.0f}"
            parts.append(
                f"{place}{seen} observed and {round(counts[i] / 12, 1):g} estimated, {worth}"
            )
        return [f"The record is extended from a donor: {'; '.join(parts)}."] if parts else []

    def _part(self, low: int, high: int) -> FlowRecord:
        edges = days.edges(self.first, len(self))
        own = None if self.days is None else self.days[edges[low] : edges[high]]
        part = self.with_values(self.values[low:high], self.first + low)
        part.cut_short = self.cut_short or high < len(self)
        return part.holding_days(own, None if part.cut_short else self.days_after)

    def with_days(self, daily: Record) -> FlowRecord:
        """This record, with the days of another.

        Parameters
        ----------
        daily : DailyRecord
            Of the same sites, in any unit. It may be shorter, and it also fills this record's gaps.

        Returns
        -------
        FlowRecord
        """
        other = monthly_record(daily)
        if other.days is None:
            raise InputError("The flows that were given for the days are not daily.")
        other = other if len(other.sites) == len(self.sites) == 1 else other.select(*self.sites)
        own, theirs = self.to_frame(), other.to_frame(self.unit).set_axis(list(self.sites), axis=1)
        joined = own.mask(self.estimated).combine_first(theirs).combine_first(own)
        whole = FlowRecord(joined[list(self.sites)], self.unit, year_start=self.year_start)
        whole.estimates, whole.local_inflows = self.estimates, self.local_inflows
        edges, whole.notes = days.edges(whole.first, len(whole)), self.notes + other.notes[:1]
        values, at = np.full((edges[-1], len(self.sites)), np.nan), edges[other.first - whole.first]
        assert other.days is not None
        factor = days.conversion(flow_unit(other.unit), flow_unit(self.unit))
        values[at : at + len(other.days)] = factor * other.days
        ends_last = other.first + len(other) == whole.first + len(whole)
        after = other.days_after if ends_last else None
        return whole.holding_days(values, None if after is None else factor * after)

    def months_without_days(self) -> BoolArray:
        """Whether each month has none, at some site."""
        if self.days is None:
            return np.ones(len(self), dtype=bool)
        starts = days.edges(self.first, len(self))[:-1]
        return np.asarray(~np.logical_or.reduceat(np.isfinite(self.days), starts).all(axis=1))

    def whole_days(self) -> FloatArray:
        """Days that add up to the months. Single gaps are bridged, and a month with none is steady."""
        unit = flow_unit(self.unit)
        even = days.steady(self.values, unit, self.first)
        if self.days is None:
            return even
        known = np.repeat(~self.months_without_days(), days.lengths(self.first, len(self)))[:, None]
        values = np.where(known, pd.DataFrame(self.days).interpolate(limit_direction="both"), even)
        mean = days.steady(days.gathered(values, unit, self.first, len(self)), unit, self.first)
        return np.asarray(
            np.where(mean * even > 0, values * ratio(even, mean), values + even - mean)
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def start_month(self) -> int:
        """Calendar month of the first flow, 1 to 12."""
        return self.first % 12 + 1

    @property
    def index(self) -> pd.PeriodIndex:
        return months.periods(self.first, len(self))

    @property
    def span(self) -> str:
        return f"{months.label(self.first)} to {months.label(self.first + len(self) - 1)}"

    def to_frame(self, unit: str | None = None) -> pd.DataFrame:
        """The flows as a table.

        Parameters
        ----------
        unit : str, optional
            A rate, or a volume a month. By default, the record's own. Rates become volumes by the
            calendar's days.

        Returns
        -------
        pandas.DataFrame
            A row for each month, and a column for each site.

        Examples
        --------
        >>> months = pd.period_range("2001-02", periods=2, freq="M")
        >>> hs.FlowRecord(pd.Series(1.0, months), "m3/s").to_frame("Mm3")["flow"].round(4).tolist()
        [2.4192, 2.6784]
        """
        target = flow_unit(unit or self.unit)
        factor = months.conversion(flow_unit(self.unit), target, self.first, len(self))
        frame = pd.DataFrame(self.values * factor[:, None], self.index, list(self.sites))
        frame.attrs["unit"] = target.name
        return frame

    def select(self, *sites: str) -> FlowRecord:
        """The record of some of its sites.

        Parameters
        ----------
        *sites : str
            Their names, in any letter case.

        Returns
        -------
        FlowRecord
        """
        columns = site_columns(self.sites, sites)
        chosen = self.with_values(self.values[:, columns], sites=[self.sites[i] for i in columns])
        both = self.days, self.days_after
        return chosen.holding_days(*(None if own is None else own[:, columns] for own in both))

    def only_site(self, purpose: str) -> FloatArray:
        """The flows of a single-site record, for a method that takes no more."""
        if len(self.sites) > 1:
            raise InputError(
                f"{purpose} takes one site, and the record has {len(self.sites)}: "
                f"{listing(self.sites)}. Choose one with {flag('site', python='record.select(name)')}."
            )
        return self.values[:, 0]

    def between(self, start: str | None = None, end: str | None = None) -> FlowRecord:
        """A part of the record.

        Parameters
        ----------
        start, end : str, optional
            The first and last month to keep, such as "1958-05", or a whole year, such as "1958".

        Returns
        -------
        FlowRecord
        """
        low = 0 if start is None else max(months.serial_of(start) - self.first, 0)
        high = (
            len(self)
            if end is None
            else min(months.serial_of(end, last=True) - self.first + 1, len(self))
        )
        if high <= low:
            raise InputError(f"No month is left in that period: the record runs {self.span}.")
        part = self._part(low, high)
        if end is not None and months.serial_of(end, last=True) < self.first + len(self):
            part.cut_short, part.days_after = True, None
        return part

    def calendar_years(self) -> FloatArray:
        """Flows as (year, month from January, site), padded with NaN."""
        return stats.by_year(self.values, self.first % 12)

    def water_years(self) -> FloatArray:
        """Flows as (year, month from `year_start`, site), padded with NaN."""
        return stats.by_year(self.values, (self.start_month - self.year_start) % 12)

    def annual(self) -> pd.DataFrame:
        """The flow of each water year.

        Returns
        -------
        pandas.DataFrame
            The mean rate or the total volume, in the record's unit, with a column for each site. A
            year is labelled by the calendar year in which it starts. One that lacks a month is NaN.
        """
        years = self.water_years()
        first = self.first - (self.start_month - self.year_start) % 12
        weights = np.ones((len(years), 12))
        if flow_unit(self.unit).kind == "rate":
            weights = months.month_seconds(first, weights.size).reshape(-1, 12)
            weights /= weights.sum(axis=1, keepdims=True)
        labels = pd.Index(first // 12 + np.arange(len(years)), name="year")
        return pd.DataFrame((years * weights[..., None]).sum(axis=1), labels, list(self.sites))

    def gaps(self) -> list[str]:
        """The months that are missing at any site.

        Returns
        -------
        list of str
            One for each gap, such as "1950-03" or "1951-01 to 1951-04".
        """
        spans = stats.runs(np.isnan(self.values).any(axis=1))
        ends = [[months.label(self.first + i) for i in (run[0], run[-1])] for run in spans]
        return [start if start == end else f"{start} to {end}" for start, end in ends]

    def longest_complete(self) -> FlowRecord:
        """The longest stretch with no gap at any site.

        Returns
        -------
        FlowRecord
        """
        spans = stats.runs(np.isfinite(self.values).all(axis=1))
        if not spans:
            raise InputError("No month has a flow at every site. Choose fewer sites.")
        best = max(spans, key=len)
        return self._part(best.start, best.stop)

    def filled(self, method: str = "mean") -> FlowRecord:
        """The record with its gaps filled. Any drought inside a gap will look milder than it was.

        Parameters
        ----------
        method : {"mean", "interpolate"}, default "mean"
            "mean" takes the calendar month's mean. "interpolate" scales that mean by the wetness of
            the months on either side.

        Returns
        -------
        FlowRecord
        """
        one_of("fill", method, ("mean", "interpolate"))
        usual = stats.mean(self.calendar_years())[months.months_of_year(self.first, len(self))]
        if np.isnan(usual).any():
            raise InputError("A calendar month is missing in every year, so it cannot be filled.")
        if method == "interpolate":
            wetness = pd.DataFrame(ratio(self.values, usual, np.nan))
            usual = usual * wetness.interpolate(limit_direction="both").fillna(1).to_numpy()
        whole = self.with_values(np.where(np.isnan(self.values), usual, self.values))
        return whole.holding_days(self.days, self.days_after)

    def monthly_statistics(self) -> pd.DataFrame:
        """The statistics of each calendar month.

        Returns
        -------
        pandas.DataFrame
            In water-year order: the number of years, the skew and the lag-1 correlation; and in the
            record's unit the mean, sd, least and greatest flow.
        """
        years = self.water_years()
        columns = {
            "years": stats.count(years),
            "mean": stats.mean(years),
            "sd": stats.sd(years),
            "skew": stats.skew(years),
            "lag-1": stats.correlation(years, stats.lagged(years)),
            "min": np.fmin.reduce(years),
            "max": np.fmax.reduce(years),
        }
        return monthly_table(columns, self.year_start - 1, self.sites)

    def summary(self) -> Summary:
        return Summary(
            f"Flow record: {listing(self.sites)}",
            [f"{len(self)} months, {self.span}, in {self.unit}.", *self.estimate_notes()],
            {"monthly": Table(f"Monthly flows ({self.unit})", self.monthly_statistics())},
            {"unit": self.unit, "sites": self.sites, "months": len(self), "gaps": self.gaps()},
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        shown = self.sites[: len(plotting.COLOURS)]
        years, estimated = plotting.decimal_years(self.index), self.estimated
        for site, flows, made in zip(shown, self.values.T, estimated.T, strict=False):
            name = "Observed" if made.any() else None
            if len(shown) > 1:
                name = site
            (line,) = ax.plot(years, np.where(made, np.nan, flows), linewidth=0.9, label=name)
            if made.any():
                joined = np.where(np.convolve(made, np.ones(3), "same") > 0, flows, np.nan)
                name = f"{site}, estimated" if len(shown) > 1 else "Estimated"
                ax.plot(years, joined, ":", color=line.get_color(), lw=0.9, alpha=0.7, label=name)
        some = f", first {len(shown)} sites" if len(shown) < len(self.sites) else ""
        return plotting.finish(ax, f"Monthly flow{some}", "Year", f"Flow ({self.unit})")


def monthly_table(columns: dict[str, Any], first: int, sites: Sequence[str]) -> pd.DataFrame:
    """Arrays of (12 months from `first`, site) as a table, with a site level if there are many."""
    index = months.month_index(first)
    if len(sites) > 1:
        index = pd.MultiIndex.from_product([sites, index], names=["site", "month"])
    return pd.DataFrame({name: array.T.ravel() for name, array in columns.items()}, index)


def site_columns(sites: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Positions of the `wanted` sites, matched exactly or else whatever their letter case."""
    folded = [site.casefold() for site in sites]
    columns = []
    for name in map(str, wanted):
        if name in sites:
            columns.append(sites.index(name))
        elif folded.count(name.strip().casefold()) == 1:
            columns.append(folded.index(name.strip().casefold()))
        else:
            raise InputError(f'The flows have no site "{name}". {suggestion(name, sites)}')
    return columns


def _monthly_array(flows: pd.Series | pd.DataFrame) -> tuple[FloatArray, int, tuple[str, ...]]:
    if isinstance(flows, pd.Series):
        flows = flows.to_frame("flow" if flows.name is None else flows.name)
    if not isinstance(flows, pd.DataFrame) or flows.empty:
        raise InputError("Flows must be a pandas Series or DataFrame, by month, and not empty.")
    sites = tuple(str(name) for name in flows.columns)
    if len(set(sites)) < len(sites):
        raise InputError(f"Two sites share a name: {listing(sites)}. Rename one.")
    serials = _serials(flows.index)
    try:
        given = flows.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Flows must be numbers, with NaN for a gap: {error}.") from error
    if np.isinf(given).any():
        month = months.label(serials[np.isinf(given).any(axis=1)][0])
        raise InputError(f"The flow of {month} is infinite. Use NaN for a missing month.")
    if np.isnan(given).all():
        raise InputError("Every flow is missing.")
    first, count = int(serials.min()), int(np.ptp(serials)) + 1
    check_size(1, count, len(sites))
    values = np.full((count, len(sites)), np.nan)
    values[serials - first] = given
    return frozen(values), first, sites


def _serials(index: pd.Index) -> Any:
    needed = 'Index the flows by month, as pd.period_range("1945-06", periods=n, freq="M") does.'
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr[0] in "YAQ":
            raise InputError(f"The flows are annual or quarterly. {needed}")
    elif index.inferred_type in ("string", "date", "datetime", "period"):
        if index.inferred_type == "string" and not index.str.match(r"\d{4}-\d").all():
            raise InputError(needed)
        try:
            index = pd.PeriodIndex(index, freq="M")
        except (ValueError, TypeError) as error:
            raise InputError(needed) from error
    elif not isinstance(index, pd.DatetimeIndex):
        raise InputError(needed)
    if index.hasnans:
        raise InputError("A flow has no date. Remove that row.")
    serials = np.asarray(12 * index.year.astype("int64") + index.month - 1)
    distinct, counts = np.unique(serials, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"{months.label(distinct[counts > 1][0])} appears more than once. Give one flow a "
            "month, or use DailyRecord for days."
        )
    return serials


class HasMonths(Protocol):
    """A DailyRecord, to those who only need its months."""

    by_month: FlowRecord


Record = FlowRecord | HasMonths


def monthly_record(record: object) -> FlowRecord:
    """A record, monthly or daily, by its months. Anything else is refused."""
    record = getattr(record, "by_month", record)
    if not isinstance(record, FlowRecord):
        raise InputError(
            f"This needs a FlowRecord, not {type(record).__name__}. Read one with read_flows(path), "
            "or wrap a Series as FlowRecord(series, unit=...)."
        )
    return record
