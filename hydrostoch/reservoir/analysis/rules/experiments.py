"""The two experiments of the thesis's section 2.3: when to start the year, and how long to carry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, listing, whole_number
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.reservoir.analysis.firm.criteria import standard_set_aside
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.firm.search import ending_with
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.reservoir.analysis.simulating.targets import output_unit, scheme_target
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import require_reservoir
from hydrostoch.reservoir.description.timeline import describe_target, timeline_of, trace_array
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.summary import Drawing, Result, Summary, Table, number
from hydrostoch.units import unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StartMonths(Result):
    frame: pd.DataFrame  # by starting month: firm output, spill at the target, and failed months
    target: str
    years: int
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def summary(self) -> Summary:
        units = self.frame.attrs["units"]
        firm = self.frame["firm"]
        best = f"greatest from {firm.idxmax()}" if np.ptp(firm) > 1e-4 * firm.max() else "the same"
        text = (
            f"Starting full, for {self.years} years at {self.target}, the spill is least from "
            f"{self.frame['spill'].idxmin()}. Firm output is {best}."
        )
        caption = f"Constant firm output ({units['firm']}) and spill ({units['spill']})"
        return Summary(
            "Starting month", [text], {"months": Table(caption, self.frame)}, warnings=self.warnings
        )

    def plot(self, ax: Axes | None = None, column: str = "spill") -> Axes:
        ax, name = plotting.axes(ax), "Spill" if column == "spill" else "Firm output"
        ax.bar(self.frame.index, self.frame[column])
        y = f"{name} ({self.frame.attrs['units'][column]})"
        return plotting.finish(ax, f"{name} by starting month", "", y)

    def figures(self) -> dict[str, Drawing]:
        return {"spill": self.plot, "firm": lambda ax: self.plot(ax, "firm")}


def _stretch(record: FlowRecord, start: int, years: int) -> FlowRecord:
    return record.with_values(record.values[start : start + 12 * years], record.first + start)


def by_start_month(
    reservoir: Reservoir, record: FlowRecord, target: Varying | None = None
) -> StartMonths:
    """Show how the firm output and the spill depend on the month in which the reservoir starts full.

    There is a run from each month of the record's first year. All have the same number of whole
    years.

    Parameters
    ----------
    reservoir : Reservoir
        One reservoir.
    record : FlowRecord
        At least 23 months of inflows.
    target : str or Monthly, optional
        The power or flow at which spill and failures are counted. By default the reservoir's own
        target, or else the least of the twelve firm outputs.

    Returns
    -------
    StartMonths
        `to_frame()` has a row for each starting month: `firm` in the target's unit, `spill` in the
        unit of storage a year, and `failed months`.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> hs.by_start_month(study.reservoir, study.record).to_frame().attrs["units"]
    {'firm': 'MW', 'spill': 'MAF/year'}
    """
    record = monthly_record(record)
    full = require_reservoir(reservoir, "This experiment").replace(initial_storage="full")
    full, years = full.operated(start_month=None), (len(record) - 11) // 12
    if years < 1:
        raise InputError("Comparing starting months needs a record of at least 23 months.")
    target = scheme_target(full, None, target)[0]
    unit = output_unit(full, target)
    stretches = [_stretch(record, start, years) for start in range(12)]
    firm = [float(firm_output(full, flows, Pattern(unit))[0]) for flows in stretches]
    target = target or f"{min(firm)!r} {unit.name}"
    runs = [simulate(full, flows, target=target) for flows in stretches]
    columns = {"firm": firm, "spill": [run["spill"].sum() / years for run in runs]}
    frame = pd.DataFrame(
        columns | {"failed months": [r.failed.sum() for r in runs]},
        months.month_index(record.first),
    )
    frame.attrs["units"] = {"firm": unit_label(unit), "spill": f"{full.volume_unit}/year"}
    warnings = full.warnings() + standard_set_aside(full, "This experiment")
    return StartMonths(frame, describe_target(target), years, tuple(warnings))


@dataclass(frozen=True, eq=False, repr=False)
class CarryOver(Result):
    spans: pd.DataFrame  # by years and first month: output, NaN where the span cannot refill
    unit: str
    to_curve: bool = False  # the pool refills to its upper curve, which is under full storage
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """By years of operation: the mean output of the spans that refill, and how many do not."""
        groups = self.spans["output"].groupby("years")
        columns = {
            "mean": groups.mean(),
            "spans": groups.size(),
            "cannot refill": groups.size() - groups.count(),
        }
        frame = pd.DataFrame(columns)
        frame.attrs["units"] = {"mean": self.unit}
        return frame

    def summary(self) -> Summary:
        frame, text = self.to_frame(), ["No span can refill the reservoir, even with no release."]
        if frame["mean"].count():
            text = [
                f"Mean output is greatest, {number(frame['mean'].max())} {self.unit}, when the "
                f"reservoir is refilled every {frame['mean'].idxmax()} year(s).",
                "Each span starts full, carries a constant output and ends full. One that cannot "
                "refill even with no release is counted, and left out of the mean.",
            ]
        if self.to_curve:
            text.append("Full here means at the upper curve, since the rule stores no more.")
        tables = {
            "means": Table(f"Output ({self.unit})", frame),
            "spans": Table("Each span", self.spans, detail=True),
        }
        return Summary("Carry-over", text, tables, {"unit": self.unit}, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        years = self.spans.index.get_level_values("years")
        ax.plot(years, self.spans["output"], ".", color=plotting.GREY, label="Each span")
        ax.plot(self.to_frame()["mean"], "o-", label="Mean")
        return plotting.finish(
            ax, "Output by carry-over", "Years between refills", f"Output ({self.unit})"
        )


def carry_over(reservoir: Reservoir, record: FlowRecord, most_years: int = 15) -> CarryOver:
    """Show what is gained by carrying water over from one year to the next.

    The record is cut into spans of 1, 2, 3 or more years. For each span, the largest constant
    output is found with which the pool starts and ends full. Under an upper rule curve, "full"
    means at that curve.

    Parameters
    ----------
    reservoir : Reservoir
        One reservoir. Any bands, policy or rule of your own are set aside.
    record : FlowRecord
        The inflows.
    most_years : int, default 15
        The longest span.

    Returns
    -------
    CarryOver
        `to_frame()` has a row for each length of span: the mean output in the target's unit, and
        how many spans cannot refill. `spans` has each one's output.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> result = hs.carry_over(study.reservoir, study.record, most_years=2)
    >>> result.unit, list(result.to_frame().index)
    ('MW', [1, 2])
    """
    record = monthly_record(record)
    full = require_reservoir(reservoir, "This experiment").replace(initial_storage="full")
    warnings = full.warnings() + standard_set_aside(full, "This experiment")
    # These may release water at a target of nothing, so no constant output could be found.
    if aims := [key for key in ("policy", "bands", "rule") if getattr(full.operation, key)]:
        full = full.operated(**dict.fromkeys([*aims, "bands_month"]))
        warnings.append(f"The output is constant, so these rules are set aside: {listing(aims)}.")
    unit = output_unit(full, scheme_target(full, None, None)[0])
    skip = timeline_of(full.operation, record).skip
    trace_array(record, timeline_of(full.operation, record))
    available = (len(record) - skip) // 12
    if available < 1:
        raise InputError("Carry-over needs at least one whole operating year of flows.")
    outputs, to_curve = {}, False
    for years in range(1, min(whole_number("most_years", most_years), available) + 1):
        for start in range(skip, skip + 12 * (available - years) + 1, 12 * years):
            flows = _stretch(record, start, years)
            time, trace = timeline_of(full.operation, flows), flows.values[None]
            network = resolve(full, time, flows.sites, f"1 {unit.name}")
            top = float(network.conditions["upper"][-1, 0])
            to_curve |= top < full.full * (1 - 1e-9)
            found = ending_with(network.over(time, top), trace, top)[0]
            outputs[years, months.label(flows.first)] = found if np.isfinite(found) else np.nan
    spans = pd.Series(outputs, name="output").rename_axis(["years", "from"]).to_frame()
    return CarryOver(spans, unit_label(unit), to_curve, tuple(warnings))
