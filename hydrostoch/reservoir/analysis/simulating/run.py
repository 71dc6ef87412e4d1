"""The month-by-month result of a simulation."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import one_of
from hydrostoch.reservoir.analysis.simulating.diagrams import as_pool, mark_pools, shows_levels
from hydrostoch.reservoir.analysis.simulating.outcome import Outcome, traces_frame
from hydrostoch.reservoir.analysis.simulating.performance import whole_performance
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.accounts.history import HISTORY, stored
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.summary import Drawing, Summary, Table
from hydrostoch.units import parse_unit, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RULE_LINES = {
    "upper_curve": ("Upper curve", plotting.GREEN),
    "lower_curve": ("Lower curve", plotting.ORANGE),
    "hedging": ("Hedging trigger", plotting.PURPLE),
    "bands": ("Bands", plotting.PURPLE),
}


def column_units(network: Network, i: int, power_unit: str = "MW") -> dict[str, str]:
    """The columns that a node's results show, each with its unit."""
    reservoir, demands = nodes_of(network.scheme)[i].reservoir, network.uses.demands
    volume = (reservoir if reservoir.full or not network.is_system else network.scheme).volume_unit
    here = {use.way for use in demands if i in use.places}
    feeds = min(network.links["below"][i], network.links["spills_to"][i]) < len(network.names)
    apart = network.spills_apart[i]
    optional = {
        "seepage": reservoir.seepage_share or reservoir.seepage != "0 m3/s",
        "withdrawal": Way.TAKEN in here,
        "outlet": not reservoir.is_dam
        or here & {Way.KEPT, Way.BYPASS}
        or (Way.SUPPLIED in here and network.uses.powers)
        or (feeds and (reservoir.plant or network.live[i] > 0 or apart)),
        "bank": reservoir.bank_storage,
        "bypass": Way.BYPASS in here,
        "diverted": apart,
        "returned": any(use.returns_to == i for use in demands),
    }
    names = ["inflow", "evaporation", "release", "spill", "storage"]
    units = dict.fromkeys(names, volume) | dict.fromkeys(["level", "head"], reservoir.level_unit)
    return units | {"power": power_unit} | {name: volume for name in optional if optional[name]}


def history_column(reservoir: Reservoir, history: FloatArray, name: str, unit: str) -> FloatArray:
    """One column of a history, in `unit`; NaN where the reservoir has no such thing.

    What passes a gauge or an intake unasked is shown with the outlet's flow, since it is not spill.
    """
    values = stored(history) if name == "storage" else history[..., HISTORY.index(name)]
    if name == "outlet" and not reservoir.is_dam:
        values = values + history[..., HISTORY.index("spill")]
    if name == "spill" and not reservoir.is_dam:
        values = np.zeros_like(values)
    no_level = name == "level" and not (reservoir.has_levels or reservoir.level)
    if no_level or (name in ("head", "power") and not reservoir.plant):
        return np.full_like(values, np.nan)
    return values / parse_unit(unit, "volume", "length", "power").size


def monthly_history(history: FloatArray, steps: RecordArray) -> FloatArray:
    """A history by month: volumes are summed, rates are averaged, and states are the last."""
    rates = np.isin(HISTORY, ("head", "power", "target", "delivered"))
    states = np.isin(HISTORY, ("end", "sediment", "level", "transit"))
    weights = np.where(rates, steps["share"][:, None], 1.0)
    weights = np.where(states, steps["closes_month"][:, None], weights)[:, None]
    return np.add.reduceat(history * weights, np.flatnonzero(steps["opens_month"]), axis=1)


class Run(Outcome):
    """A simulation of a record, or of each trace of an ensemble.

    `run["storage"]` is an array of (trace, step), in the unit `run.units["storage"]`.
    """

    @property
    def reservoir(self) -> Reservoir:
        return nodes_of(self.network.scheme)[0].reservoir

    @property
    def history(self) -> FloatArray:
        """(trace, step, column of HISTORY), in SI."""
        return self.recorded.nodes[:, :, 0]

    @cached_property
    def units(self) -> dict[str, str]:
        unit = target_unit(self.target)
        units = column_units(self.network, 0, unit.name if unit.kind == "power" else "MW")
        return units | dict.fromkeys(["target", "deficit"], unit_label(unit))

    def __getitem__(self, name: str) -> FloatArray:
        if one_of("column", name, self.units) in ("target", "deficit"):
            return self._of_target(name)
        return history_column(self.reservoir, self.history, name, self.units[name])

    def to_frame(self) -> pd.DataFrame:
        """A row a step, in the study's units: flows as volumes, storage and level at its end."""
        columns = {name: self[name] for name in self.units}
        return traces_frame(columns, self.units, self.index, self.of_ensemble)

    def summary(self) -> Summary:
        target = describe_target(self.target)
        measures = whole_performance(self.network, self.totals)
        caption = "All demands together" if self.network.all_uses_column else "Performance"
        tables = {"performance": Table(caption, measures[["value", "unit"]])}
        tables |= self._demand_tables()
        if not self.of_ensemble:
            frame = self.to_frame().dropna(axis=1, how="all")
            frame.columns = [f"{name} [{self.units[name]}]" for name in frame]
            tables["months"] = Table(
                f"By {self.reservoir.step}" if self.reservoir.step != "month" else "Month by month",
                frame,
                detail=True,
            )
        first, last = (self.timeline.name_month(at) for at in (0, len(self.timeline) - 1))
        return Summary(
            f"Simulation, {first} to {last}"
            if self.timeline.first >= 36
            else "Simulation of synthetic flows",
            self._text(),
            tables,
            {
                "target": target,
                "months": len(self.timeline),
                "step": self.reservoir.step,
                **measures["value"],
            },
            self.warnings,
        )

    def plot(self, ax: Axes | None = None, column: str | None = None) -> Axes:
        """One column through time, with failed months marked; for an ensemble, as a fan."""
        ax = plotting.axes(ax)
        column = column or next(iter(self.figures()))
        x, values = plotting.decimal_years(self.index), self[column]
        if len(values) > 1:
            plotting.fan(ax, x, np.quantile(values, plotting.FAN_LEVELS, axis=0))
        else:
            ax.plot(x, values[0], label=column.capitalize(), lw=None if len(x) < 2000 else 0.5)
            if (failed := self.failed[0]).any():
                ax.plot(x[failed], values[0, failed], "v", markersize=4, label="Failure")
        if column in ("storage", "level") and (column == "storage" or shows_levels(self.reservoir)):
            mark_pools(ax, self.reservoir, levels=column == "level")
            self._mark_rules(ax, x, levels=column == "level")
        title = f"{column.capitalize()} at a target of {describe_target(self.target)}"
        return plotting.finish(ax, title, "Year", f"{column.capitalize()} ({self.units[column]})")

    def _mark_rules(self, ax: Axes, years: FloatArray, levels: bool) -> None:
        reservoir, spans, steps = self.reservoir, self.network.spans, self.steps
        for key, pool in reservoir.operation.pools().items():
            name, colour = _RULE_LINES[key.partition(".")[0]]
            course = spans.curve(pool) if key.endswith("_curve") else spans.line(pool)
            start, end = (
                reservoir.storages(key, sizes[steps["span"]], course.kind)
                for sizes in (course.start, course.end)
            )
            is_judged_once = reservoir.step == "month" and not key.endswith("_curve")
            storages = start if is_judged_once else start + steps["through"] * (end - start)
            line = as_pool(reservoir, storages, levels)
            ax.plot(years, line, color=colour, linewidth=0.8, label=name, zorder=1.5)

    def plot_duration(self, ax: Axes | None = None) -> Axes:
        """The output against the share of the time in which it is exceeded."""
        ax, column = plotting.axes(ax), "power" if self.reservoir.plant else "release"
        shares = np.linspace(0, 100, 401)
        ax.plot(shares, np.percentile(self[column], 100 - shares))
        ax.set_ylim(bottom=0)
        label = f"{column.capitalize()} ({self.units[column]})"
        return plotting.finish(
            ax, f"Duration of the {column}", "Share of the time exceeded (%)", label
        )

    def figures(self) -> dict[str, Drawing]:
        reservoir = self.reservoir
        columns = ["storage"] * (reservoir.full > 0) + ["level"] * shows_levels(reservoir)
        columns.append("power" if reservoir.plant else "release")
        found: dict[str, Drawing] = {
            column: partial(self.plot, column=column) for column in columns
        }
        found |= self._demand_figures()
        return found | ({"duration": self.plot_duration} if reservoir.step != "month" else {})
