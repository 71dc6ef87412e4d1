"""The planner's inverse questions: what does a capacity yield, and what does a target need?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError, InputError, share
from hydrostoch.flows.droughts import storage_needed
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description import Operation, Reservoir
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.search import Measure, reliable
from hydrostoch.reservoir.simulation import firm_output, output_unit, required_target, scheme_target
from hydrostoch.reservoir.simulator import ReservoirSimulator
from hydrostoch.reservoir.system import require_reservoir
from hydrostoch.reservoir.timeline import (
    describe_target,
    target_unit,
    timeline_of,
    trace_array,
    unit_label,
)
from hydrostoch.summary import Result, Summary, Table, number, percent
from hydrostoch.units import Unit, parse_unit, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sequent_peak(
    flows: Flows, draft: str | Monthly, unit: str = "Mm3", *, month_length: str | None = None
) -> float | FloatArray:
    """The storage, in `unit`, that supplies `draft` without failure, starting full and lossless."""
    time = timeline_of(Operation(target=draft, month_length=month_length), flows)
    if target_unit(draft).kind == "power" or len(flows.sites) > 1:
        raise InputError('The sequent peak takes one site, and a draft such as "400 Mm3".')
    net = time.target(draft) * time.seconds - trace_array(flows, 0)[:, :, 0] * time.to_volume
    needed = storage_needed(net.T) / parse_unit(unit, "volume").size
    return needed if isinstance(flows, Ensemble) else float(needed[0])


def _smallest(reservoir: Reservoir) -> float:
    return max(reservoir.dead, reservoir.curve.table()[0][0] if reservoir.curve else 0.0)


def required_capacity(
    reservoir: Reservoir,
    flows: Flows,
    target_mw: float | None = None,
    *,
    target: str | Monthly | None = None,
    reliability: float = 1.0,
    measure: Measure = "time",
    confidence: float = 0.95,
) -> float:
    """The least full storage, in the reservoir's unit, that meets the target at `reliability`.

    For an ensemble it must do so in a share `confidence` of the traces.
    """
    reservoir = require_reservoir(reservoir, "Sizing a capacity")
    target = required_target(reservoir, target_mw, target)[0]
    time, supply = timeline_of(reservoir.operation, flows), target_unit(target).kind != "power"
    traces, pattern = trace_array(flows, time.skip), time.target(target)
    test = reliable(time, reliability, measure) or (lambda totals: totals["failed_months"] == 0)
    needed = max(np.ceil(share("confidence", confidence) * len(traces) - 1e-9), 1)

    def suffices(full: float) -> bool:
        simulator = ReservoirSimulator(reservoir.resized(full), time, flows.sites, supply)
        return bool(test(simulator.totals(traces, pattern)).sum() >= needed)

    low = _smallest(reservoir)
    if reservoir.curve:
        high, limit = (
            reservoir.curve.table()[0][-1],
            "the top of the curve. Extend the curve, or lower",
        )
    else:  # enough to meet every demand with no inflow at all
        volumes = np.abs(traces[:, time.skip :, 0]) @ time.to_volume
        high, limit = 1e3 * (reservoir.full + volumes.max()), "beyond all need. Lower"
    if suffices(low):
        return float(low / reservoir.volume_size)
    if not suffices(high):
        raise InfeasibleError(
            f"{describe_target(target)} is out of reach even with {reservoir.show(high)}, which is "
            f"{limit} the target or the reliability."
        )
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return float(high / reservoir.volume_size)


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Result):
    """Storage against yield, or against firm power, at several reliabilities."""

    reservoir: Reservoir
    unit: Unit
    reliability: float
    measure: Measure
    curves: pd.DataFrame  # by reliability and capacity: the record's output, and the traces' band
    text: tuple[str, ...]
    facts: dict[str, Any]

    def to_frame(self) -> pd.DataFrame:
        frame = self.curves.copy()
        units = dict.fromkeys(frame.columns, unit_label(self.unit))
        frame.attrs["units"] = units | {"capacity": self.reservoir.volume_unit}
        return frame

    def summary(self) -> Summary:
        caption = f"Output ({unit_label(self.unit)}) by capacity ({self.reservoir.volume_unit})"
        shown = self.curves.loc[self.reliability].rename(index=number)
        others = self.curves["record"].unstack(0).rename(index=number, columns=percent)
        tables = {
            "curve": Table(f"{caption}, {_standard(self.reliability, self.measure)}", shown),
            "by_reliability": Table(f"The record's output by {self.measure} reliability", others),
            "curves": Table(caption, self.to_frame(), detail=True),
        }
        return Summary("Sizing", self.text, tables, self.facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        levels = self.curves.index.unique("reliability")
        for level, colour, style in zip(
            levels, plotting.COLOURS, ["-", "--", "-.", ":"] * 2, strict=False
        ):
            curve = self.curves.loc[level]
            ax.plot(curve["record"], style, color=colour, label=f"Record at {percent(level)}")
            if "5%" in curve and level == self.reliability:
                label = f"Traces at {percent(level)}: 5-95% band"
                ax.fill_between(
                    curve.index,
                    curve["5%"],
                    curve["95%"],
                    color=colour,
                    alpha=0.18,
                    lw=0,
                    label=label,
                )
        what = "Power" if self.unit.kind == "power" else "Yield"
        title = f"Storage, {what.lower()} and {self.measure} reliability"
        x = f"Full storage ({self.reservoir.volume_unit})"
        return plotting.finish(ax, title, x, f"{what} ({unit_label(self.unit)})")


def _standard(reliability: float, measure: str) -> str:
    return (
        "with no failure"
        if reliability == 1
        else f"at {percent(reliability)} {measure} reliability"
    )


def size(
    reservoir: Reservoir,
    record: FlowRecord,
    traces: Ensemble | None = None,
    *,
    target: str | Monthly | None = None,
    reliability: float = 1.0,
    measure: Measure = "time",
    capacities: Sequence[str] | None = None,
) -> Sizing:
    """The output of this capacity, the capacity for the target, and the curves between.

    Synthetic `traces` add a 5 to 95% band to each curve.
    """
    reservoir, reliability = (
        require_reservoir(reservoir, "Sizing"),
        share("reliability", reliability),
    )
    target = scheme_target(reservoir, None, target)[0]
    unit, standard = output_unit(reservoir, target), _standard(reliability, measure)
    volumes = _capacities(reservoir, capacities)
    rows = {}
    for level in sorted({1.0, 0.95, 0.9, reliability}, reverse=True):
        for volume in volumes:
            sized = reservoir.resized(volume)
            row = {"record": firm_output(sized, record, unit, level, measure)[0]}
            if traces is not None and level == reliability:
                found = firm_output(sized, traces, unit, level, measure, tolerance=1e-3)
                row |= dict(
                    zip(("5%", "50%", "95%"), np.quantile(found, [0.05, 0.5, 0.95]), strict=True)
                )
            rows[level, volume / reservoir.volume_size] = row
    curves = pd.DataFrame(rows).T.rename_axis(["reliability", "capacity"])

    firm, label = firm_output(reservoir, record, unit, reliability, measure)[0], unit_label(unit)
    text = [
        f"On the record, {reservoir.show(reservoir.full)} gives {number(firm)} {label} {standard}."
    ]
    facts: dict[str, Any] = {"output": firm, "unit": label, "storage_unit": reservoir.volume_unit}
    facts |= {"reliability": reliability, "measure": measure} | (traces.metadata if traces else {})
    cases: dict[str, tuple[str, Flows | None]] = {"capacity": ("On the record", record)}
    if traces is not None:
        years = traces.values.shape[1] // 12
        cases["capacity_of_traces"] = (
            f"In 95% of {traces.traces:,} traces of {years} years",
            traces,
        )
    for name, (where, flows) in cases.items() if target else ():
        assert flows is not None and target is not None
        try:
            facts[name] = required_capacity(
                reservoir, flows, target=target, reliability=reliability, measure=measure
            )
            needs = f"{number(facts[name])} {reservoir.volume_unit}"
            text.append(f"{where}, {describe_target(target)} needs {needs} {standard}.")
        except InfeasibleError as error:
            facts[name] = None
            text.append(f"{where}, {error}")
    if traces is not None and traces.method:
        text.append(f"The traces are from {traces.method}, seed {traces.seed}.")
    if target and unit.kind != "power":
        fixed = reservoir.operation.month_length
        peak = facts["sequent_peak"] = sequent_peak(
            record, target, reservoir.volume_unit, month_length=fixed
        )
        text.append(
            f"The sequent peak, which knows no losses, is {number(peak)} {reservoir.volume_unit}."
        )
    return Sizing(reservoir, unit, reliability, measure, curves, tuple(text), facts)


def _capacities(reservoir: Reservoir, given: Sequence[str] | None) -> list[float]:
    if given:
        return sorted(
            {to_si(text, "volume") for text in ([given] if isinstance(given, str) else given)}
        )
    top = min(2 * reservoir.full, reservoir.curve.table()[0][-1] if reservoir.curve else np.inf)
    grid = np.linspace(_smallest(reservoir), top, 9)[1:]
    grid[np.abs(grid - reservoir.full).argmin()] = reservoir.full
    return sorted(set(grid))
