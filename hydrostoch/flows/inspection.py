"""A first look at a record: what was understood, and what looks wrong."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.links import DonorLinks
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.flows.shifts import find_shift
from hydrostoch.flows.spectrum import periodogram
from hydrostoch.flows.stationarity import SIGNIFICANT, is_testable, mann_kendall, pettitt
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAD_TO_SD = 1.48  # a normal's sd, over its median absolute deviation
# A flow is suspect if it is this far from what is expected: in log10, and in sds. The first is a
# factor of six, so that a slipped decimal point is caught.
LEAST_SURPRISE, LEAST_SDS = 0.8, 3
# It must also pass this share of its month's other flows, by this factor. So many must exist.
PASSED_SHARE, PASSED_BY, LEAST_OTHERS = 0.9, 1.5, 4
CODES_FOR_MISSING = (9999, 99999, 999999, 9999.9, 999.9)
LEAST_REPEATS = 3  # of the same flow, that look like a stuck gauge or a filled gap


def _surprise(flows: FloatArray) -> tuple[FloatArray, float]:
    """log10 of each flow over what its season and its neighbours suggest, and the usual scatter."""
    logs = pd.Series(np.log10(np.where(flows > 0, flows, np.nan)))
    anomaly = logs - logs.groupby(np.arange(len(logs)) % 12).transform("median")
    # The median of four neighbours is not led astray by a second slip among them.
    around = pd.concat([anomaly.shift(k) for k in (-2, -1, 1, 2)], axis=1).median(axis=1)
    surprise = anomaly - around.fillna(0)
    scatter = MAD_TO_SD * float(surprise.abs().median()) if surprise.count() else 0.0
    return surprise.to_numpy(), scatter


def _suspects(flows: FloatArray) -> dict[int, str]:
    surprise, scatter = _surprise(flows)
    found = {}
    for at in np.flatnonzero(np.abs(surprise) > max(LEAST_SURPRISE, LEAST_SDS * scatter)):
        others = np.delete(flows[at % 12 :: 12], at // 12)
        # A flood may be ten times the usual flow, but then other years have come near it.
        if surprise[at] > 0:
            beyond = flows[at] > PASSED_BY * others
        else:
            beyond = flows[at] < others / PASSED_BY
        if len(others) >= LEAST_OTHERS and (beyond | np.isnan(others)).mean() >= PASSED_SHARE:
            size = "more" if surprise[at] > 0 else "less"
            found[int(at)] = (
                f"{10 ** abs(surprise[at]):.0f} times {size} than expected: real, or a slip?"
            )
    for at in np.flatnonzero(np.isin(flows, CODES_FOR_MISSING)):
        found[int(at)] = "perhaps a code for missing"
    for run in stats.runs((np.diff(flows) == 0) & (flows[1:] != 0)):
        if len(run) >= LEAST_REPEATS:
            found[run.start] = f"the same for {len(run) + 1} months"
    return dict(sorted(found.items()))


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Result):
    """Suspect values are only pointed out. Nothing is changed."""

    record: FlowRecord
    suspects: pd.DataFrame

    @cached_property
    def _diagnostics(self) -> dict[str, Result]:
        record = self.record
        if not is_testable(record):
            return {}
        return {
            "trend": mann_kendall(record),
            "step": pettitt(record),
            "periodogram": periodogram(record),
        }

    def _change(self) -> str:
        if shift := find_shift(self.record):
            return shift.sentence
        tests = self._diagnostics.values()
        if any(getattr(test, "p_value", 1) < SIGNIFICANT for test in tests):
            return (
                "Those tests take years as independent. Runs of wet and dry years can explain this."
            )
        return ""

    def to_frame(self) -> pd.DataFrame:
        """The record as it was read."""
        frame = self.record.to_frame()
        frame.attrs["units"] = dict.fromkeys(frame.columns, self.record.unit)
        return frame

    def summary(self) -> Summary:
        record, values = self.record, self.record.values
        counts = {"missing": np.isnan(values), "zeros": values == 0, "negatives": values < 0}
        totals = {name: int(mask.sum()) for name, mask in counts.items()}
        text = [
            f"{len(record)} months, {record.span}, in {record.unit}: {totals['missing']} missing, "
            f"{totals['zeros']} zero, {totals['negatives']} negative, {len(self.suspects)} suspect.",
            " ".join(record.notes),
            f"Gaps: {listing(record.gaps(), 20)}." if totals["missing"] else "",
            " ".join(test.summary().text[0] for test in self._diagnostics.values()),
            self._change(),
        ]
        many, tables = len(record.sites) > 1, {}
        if many:
            columns = {name: mask.sum(axis=0) for name, mask in counts.items()}
            years = values[: len(values) // 12 * 12 or None]
            frame = pd.DataFrame(
                {"mean": stats.mean(years)} | columns, pd.Index(record.sites, name="site")
            )
            tables["sites"] = Table("Sites", frame)
        caption = f"Monthly flows ({record.unit})"
        tables["monthly"] = Table(caption, record.monthly_statistics(), 3, len(record.sites) > 4)
        if len(self.suspects):
            tables["suspects"] = Table("Suspect values: check them at their source", self.suspects)
        facts = {"unit": record.unit, "sites": record.sites, "months": len(record), **totals}
        facts |= {"first": months.label(record.first), "last": str(record.index[-1])}
        facts |= {"gaps": record.gaps(), "notes": record.notes}
        if record.estimated.any():
            links = DonorLinks(record).summary()
            text.insert(1, links.text[0])
            tables = {**links.tables, **tables}
            facts |= {"estimated": int(record.estimated.sum()), "worth": record.worth}
        return Summary(
            f"Flow record: {listing(record.sites)}", [*filter(None, text)], tables, facts
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = self.record.plot(ax)
        if len(self.suspects):
            years = plotting.decimal_years(self.suspects.index)
            ax.plot(
                years, self.suspects["flow"], "o", color=plotting.RED, mfc="none", label="Suspect"
            )
        return plotting.finish(ax, ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel())

    def figures(self) -> dict[str, Drawing]:
        found: dict[str, Drawing] = {"flows": self.plot}
        found |= {"overlap": DonorLinks(self.record).plot} if self.record.estimated.any() else {}
        return found | {name: test.plot for name, test in self._diagnostics.items()}


def inspect_flows(record: FlowRecord) -> Inspection:
    """Take a first look at a record: its gaps, suspect values, statistics and signs of change.

    A value is suspect if it is far from what its season and its neighbours suggest, if it looks
    like a code for "missing", or if it is repeated for months. Nothing is changed.

    Parameters
    ----------
    record : FlowRecord or DailyRecord
        A daily record is inspected by its months.

    Returns
    -------
    Inspection
        Print it for the findings. `suspects` is a DataFrame by month, with the site, the flow in
        the record's unit, and the reason.

    Examples
    --------
    One flow of Rihand's record is mistyped here, with two zeros too many:

    >>> flows = hs.load_study("rihand").record.to_frame()
    >>> flows.loc["1950-08"] *= 100
    >>> "1950-08" in hs.inspect_flows(hs.FlowRecord(flows, "cusec")).suspects.index
    True
    """
    record = monthly_record(record)
    observed = np.where(record.estimated, np.nan, record.values)
    found = [
        (at, site, flows[at], reason)
        for site, flows in zip(record.sites, observed.T, strict=True)
        for at, reason in _suspects(flows).items()
    ]
    index = record.index[[row[0] for row in found]]
    return Inspection(
        record, pd.DataFrame([row[1:] for row in found], index, ["site", "flow", "why"])
    )
