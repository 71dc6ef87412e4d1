"""The coming months, from today's storage: forecast paths sent through the simulator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import confidence_level, one_of, share
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.flows.stationarity import stationarity_warnings
from hydrostoch.forecasting.result import Forecast, forecast
from hydrostoch.reservoir.analysis.input_warnings import input_warnings, unknown_past
from hydrostoch.reservoir.analysis.performance import quantile_estimate
from hydrostoch.reservoir.analysis.run import mark_pools
from hydrostoch.reservoir.analysis.search import ending_with, firm_targets
from hydrostoch.reservoir.analysis.simulation import required_target
from hydrostoch.reservoir.analysis.time_step import step_warnings
from hydrostoch.reservoir.description.operation import TARGET_KINDS, target_unit
from hydrostoch.reservoir.description.system import Scheme, starting_from
from hydrostoch.reservoir.description.varying import Dated, Varying
from hydrostoch.reservoir.engine.hydraulics import MET
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.timeline import (
    Timeline,
    describe_target,
    name_target,
    timeline_of,
    unit_label,
)
from hydrostoch.risk.wording import too_few
from hydrostoch.summary import Drawing, Result, Summary, Table, number, percent, rounded_down
from hydrostoch.units import MW

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _largest_targets(
    network: Network, paths: FloatArray, pattern: FloatArray, end: float
) -> FloatArray:
    """Each path's largest constant target that ends with `end`; -inf if even none does."""
    holds = ending_with(end)
    possible = holds(network.totals(paths, pattern, np.zeros(len(paths))))
    return np.where(possible, firm_targets(network, paths, pattern, test=holds), -np.inf)


def _within(target: Varying, time: Timeline) -> Varying:
    """A dated target in these months alone, so that its range and its peak are theirs."""
    if not isinstance(target, Dated):
        return target
    values = time.values(target, *TARGET_KINDS)[0] / target_unit(target).size
    return target.replace(start=months.label(time.first), values=values.tolist())


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Result):
    reservoir: Scheme
    target: Varying
    index: pd.PeriodIndex
    paths: dict[str, FloatArray]  # (path, month): storage, output, failed and spilled
    # Each path's largest commitment, by end storage in m3: constant, and in the target's pattern.
    largest: dict[float, FloatArray]
    in_pattern: dict[float, FloatArray]
    reliability: float
    end_storage: float
    facts: dict[str, Any]
    record: FlowRecord | None  # that the paths were forecast from
    warnings: list[str]
    joint: bool = True  # or else the target is the sum of the reservoirs' own

    def commitment(self, reliability: float | None = None, end: float | None = None) -> float:
        """The largest constant output, in the target's unit, that holds in this share of paths.

        It is NaN if too few paths reach the end storage even with no release.
        """
        return self._held(self.largest, reliability, end)

    def firm_share(self, reliability: float | None = None, end: float | None = None) -> float:
        """As `commitment`, but as a multiple of the target in its own pattern."""
        whole = Pattern.of(self.target).of_target(self.target)
        return self._held(self.in_pattern, reliability, end) / (whole or np.nan)

    def _held(
        self, largest: dict[float, FloatArray], reliability: float | None, end: float | None
    ) -> float:
        level = share("reliability", self.reliability if reliability is None else reliability)
        value = quantile_estimate(largest[self.end_storage if end is None else end], 1 - level)[0]
        return value if np.isfinite(value) else np.nan

    @property
    def units(self) -> dict[str, str]:
        output = (
            {"power": "MW"} if "power" in self.paths else {"release": self.reservoir.volume_unit}
        )
        return ({"storage": self.reservoir.volume_unit} if self.reservoir.full else {}) | output

    def to_frame(self) -> pd.DataFrame:
        """By month: quantiles of end storage and of output, and the chances of failure and spill."""
        columns, units = {}, {}
        for name, unit in self.units.items():
            for level in (0.05, 0.5, 0.95):
                columns[f"{name} {level:.0%}"] = np.quantile(self.paths[name], level, axis=0)
                units[f"{name} {level:.0%}"] = unit
        columns |= {
            f"chance of {name}": self.paths[name].mean(axis=0) for name in ("failure", "spill")
        }
        frame = pd.DataFrame(columns, self.index)
        frame.attrs["units"] = units
        return frame

    def summary(self) -> Summary:
        scheme, pattern = self.reservoir, Pattern.of(self.target)
        value = self._held(self.in_pattern, None, None)

        def volume(storage: float) -> str:
            return f"{number(storage / scheme.volume_size)} {scheme.volume_unit}"

        ending = (
            f"ending with at least {volume(self.end_storage)}"
            if self.end_storage
            else "if the reservoir may be drawn right down"
        )
        ending = f", {ending}" if scheme.full else ""
        period = f"from {self.index[0]} to {self.index[-1]}"
        first = (
            f"{pattern.say(value, 3, rounded_down)} can be committed {period} with "
            f"{percent(self.reliability)} confidence{ending}."
        )
        if not self.joint:
            first += (
                " That is with the reservoirs operated together, in place of their own targets."
            )
        if np.isnan(value):
            reach = percent(np.isfinite(self.largest[self.end_storage]).mean())
            first = (
                f"Nothing can be committed {period}: even with no release, only {reach} of paths "
                f"end with {volume(self.end_storage)}."
            )
        start = f"From {volume(scheme.initial)}, t" if scheme.full else "T"
        origin = self.facts.get("method", "the ensemble given")
        failure = self.paths["failure"].any(axis=1).mean()
        text = [
            first,
            f"{start}{name_target(self.target, self.joint)[1:]} has a "
            f"{percent(failure)} chance of failing in some month, and a "
            f"{percent(self.paths['spill'].any(axis=1).mean())} chance of spill. The "
            f"{len(self.paths['spill']):,} paths are from {origin}"
            + (f", seed {self.facts['seed']}." if "seed" in self.facts else "."),
        ]
        levels = sorted({0.5, 0.8, 0.9, 0.95, 0.99, self.reliability})
        columns = {
            f"ending with {volume(end)}" if end else "any end storage": [
                self._held(self.in_pattern, p, end) * pattern.peak for p in levels
            ]
            for end in self.largest
        }
        commitments = pd.DataFrame(columns, pd.Index(map(percent, levels), name="confidence"))
        units = " and ".join(f"{name} ({unit})" for name, unit in self.units.items())
        unit, peak = (
            unit_label(pattern.unit),
            f" in the {pattern.peak_month}" if pattern.seasonal else "",
        )
        tables = {
            "commitments": Table(f"Largest commitment{peak} ({unit})", commitments, 3),
            "months": Table(f"At the target: {units}", self.to_frame(), 3),
        }
        facts = {
            "commitment": self.commitment(),
            "firm_share": self.firm_share(),
            "unit": unit,
            "reliability": self.reliability,
            "chance_of_failure": failure,
        }
        warnings = self.warnings + too_few(len(self.paths["spill"]), self.reliability)
        warnings += stationarity_warnings(self.record) if self.record else []
        return Summary(
            "Outlook",
            text,
            tables,
            facts | {"target": describe_target(self.target)} | self.facts,
            warnings,
        )

    def plot(self, ax: Axes | None = None, column: str | None = None) -> Axes:
        ax, column = (
            plotting.axes(ax),
            one_of("column", column or next(iter(self.units)), self.units),
        )
        plotting.fan(
            ax, range(len(self.index)), np.quantile(self.paths[column], plotting.FAN_LEVELS, axis=0)
        )
        if column == "storage":
            mark_pools(ax, self.reservoir)
        else:
            ax.set_ylim(0, 1.1 * self.paths[column].max() or 1)
        plotting.name_periods(ax, self.index)
        title = f"{column.capitalize()} at a target of {describe_target(self.target)}"
        return plotting.finish(ax, title, "", f"{column.capitalize()} ({self.units[column]})")

    def plot_chances(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        for name, offset, colour in (
            ("failure", -0.2, plotting.RED),
            ("spill", 0.2, plotting.BLUE),
        ):
            chance = 100 * self.paths[name].mean(axis=0)
            ax.bar(
                np.arange(len(chance)) + offset, chance, 0.4, color=colour, label=name.capitalize()
            )
        ax.set_ylim(0, max(ax.get_ylim()[1], 5))
        plotting.name_periods(ax, self.index)
        return plotting.finish(ax, "Failure and spill by month", "", "Chance (%)")

    def figures(self) -> dict[str, Drawing]:
        return {name: partial(self.plot, column=name) for name in self.units} | {
            "chances": self.plot_chances
        }


def outlook(
    reservoir: Scheme,
    flows: FlowRecord | Forecast | Ensemble,
    storage: str | Mapping[str, str] | None = None,
    *,
    target: Varying | None = None,
    reliability: float = 0.95,
    end_storage: str | Mapping[str, str] | None = None,
    traces: int = 2000,
    seed: int | None = None,
) -> Outlook:
    """What the months after a record hold, starting from `storage`, a volume or a level.

    A record is forecast twelve months ahead; pass a forecast for another method or horizon, or
    paths of your own. A system takes a storage for each reservoir, by name.
    """
    target, joint = required_target(reservoir, None, target)
    scheme, unit = starting_from(reservoir, storage, "storage"), target_unit(target)
    end = 0.0 if end_storage is None else starting_from(scheme, end_storage, "end_storage").initial
    predicted = flows if isinstance(flows, Forecast | Ensemble) else forecast(flows)
    paths = (
        predicted.monthly() if isinstance(predicted, Ensemble) else predicted.paths(traces, seed)
    )
    time = timeline_of(scheme.operation.replace(start_month=None), paths)
    network = resolve(scheme, time, paths.sites, unit.kind != "power", joint)
    warnings = (
        input_warnings(network, target, paths)
        + step_warnings(network, target, paths)
        + unknown_past(scheme, time)
    )
    target = _within(target, time) if time.basis == "coming" else target
    run = network.monthly(paths.values, time.target(target))
    size = scheme.volume_size
    output = {"release": run["release"] / size} if network.supply else {"power": run["power"] / MW}
    events = {"failure": run["delivered"] < run["target"] * MET, "spill": run["spill"] > 0}
    ends, pattern = sorted({0.0, end, scheme.initial}), Pattern.of(target)
    shared = network if joint else resolve(scheme, time, paths.sites, network.supply)
    largest = {
        each: {s: _largest_targets(shared, paths.values, each.rates(time), s) for s in ends}
        for each in {Pattern(unit), pattern}
    }
    happened = {name: mask.astype(np.float64) for name, mask in events.items()}
    return Outlook(
        reservoir=scheme,
        target=target,
        index=months.periods(time.first, len(time)),
        paths={"storage": run["end"] / size} | output | happened,
        largest=largest[Pattern(unit)],
        in_pattern=largest[pattern],
        reliability=confidence_level(reliability),
        end_storage=end,
        facts=paths.metadata,
        record=None if isinstance(predicted, Ensemble) else predicted.record,
        warnings=warnings,
        joint=joint,
    )
