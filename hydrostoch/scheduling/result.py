"""A schedule, as the simulator replayed it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.optimum.window import uses_served
from hydrostoch.reservoir.analysis.simulating.columns import (
    column_units,
    history_column,
    traces_frame,
    with_each_node,
)
from hydrostoch.reservoir.analysis.simulating.demand_tables import demand_tables
from hydrostoch.reservoir.analysis.simulating.diagrams import mark_pools
from hydrostoch.reservoir.analysis.simulating.link_tables import link_flows, link_tables
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.system import named_nodes, node_named
from hydrostoch.reservoir.description.uses import TARGET
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.accounts.history import stored
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.scheduling.limits import plan_warnings, storage_warnings
from hydrostoch.summary import Drawing, Result, Summary, Table, number, percent
from hydrostoch.units import MW

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUPPLY = ("target", "supplied", "deficit")


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Result):
    """A plan of the coming months, as the simulator replayed it.

    `plan`, `follow_load` and `hydro_thermal` return one.

    Attributes
    ----------
    index : pandas.PeriodIndex
        The months.
    power : pandas.Series
        The mean output of each month, in MW.
    objective : float
        What was sought: the sum of squared gaps in MW^2, the thermal cost, the energy in GWh, the
        revenue, or the sum of squared relative deficits.

    Examples
    --------
    >>> months = pd.period_range("2001-07", periods=2, freq="M")
    >>> inflows = hs.FlowRecord(pd.Series([10.0, 30.0], months), "m3/s")
    >>> plant = hs.Plant(head="100 m", efficiency=1)
    >>> dam = hs.Reservoir(full_storage="200 Mm3", initial_storage="100 Mm3", plant=plant)
    >>> schedule = hs.follow_load(dam, inflows, "25 MW")
    >>> schedule.to_frame()["gap"].round(1).tolist()
    [5.4, 5.4]
    """

    title: str
    text: str
    horizon: Horizon
    history: Operated
    load: FloatArray | None  # mean MW
    objective: float
    facts: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, tuple[FloatArray, str]] = field(default_factory=dict)  # columns, with units
    demands: tuple[Varying | None, ...] = ()  # the load, targets or price, as they were given

    @property
    def index(self) -> pd.PeriodIndex:
        return months.periods(self.horizon.time.first, len(self.horizon.time))

    @property
    def power(self) -> pd.Series:
        """Mean MW in each month."""
        return pd.Series(self.history["power"].sum(axis=0) / MW, self.index)

    def _whole(self) -> dict[str, tuple[FloatArray, str]]:
        """The first columns: what is asked, and what is given. Secondary power closes no gap."""
        columns = {name: self.extra[name] for name in _SUPPLY if name in self.extra}
        power = self.power.to_numpy()
        if self.load is None:
            return columns | ({"power": (power, "MW")} if self.horizon.scheme.has_plant else {})
        secondary = self.extra.get("secondary", (0.0, ""))[0]
        free = self.history.free_power.sum(axis=0) / MW
        columns = {"load": (self.load, "MW"), "power": (power, "MW")}
        if np.any(self.history.committed):
            columns["other demands"] = (power - free, "MW")
        return columns | {"gap": (self.load - free + secondary, "MW")}

    def _of_node(self, j: int) -> dict[str, tuple[FloatArray, str]]:
        reservoir, history = self.horizon.nodes[j].reservoir, self.history.nodes[j]
        return {
            name: (history_column(reservoir, history, name, unit), unit)
            for name, unit in column_units(self.horizon.network, j).items()
        }

    def to_frame(self, node: str | None = None) -> pd.DataFrame:
        """Tabulate the plan, month by month.

        Parameters
        ----------
        node : str, optional
            One node of a system. By default, the whole.

        Returns
        -------
        pandas.DataFrame
            Its `attrs["units"]` has the unit of each column.
        """
        scheme = self.horizon.scheme
        if node is not None:
            columns = self._of_node(self.horizon.network.names.index(node_named(scheme, node).name))
        elif named_nodes(scheme):
            storage = stored(self.history.nodes).sum(axis=0) / scheme.volume_size
            columns = self._whole()
            if self.horizon.window.pumps:
                columns["pumping"] = (self.history["pumping"].sum(axis=0) / MW, "MW")
            columns |= {"storage": (storage, scheme.volume_unit)} | self.extra
        else:
            columns = self._whole() | self._of_node(0) | self.extra
        values, units = ({name: pair[i] for name, pair in columns.items()} for i in (0, 1))
        return traces_frame(values, units, self.index, False)  # type: ignore[arg-type]

    def saved_frame(self) -> pd.DataFrame:
        """The table that `save` writes."""
        return with_each_node(self.horizon.scheme, self.to_frame)

    def deliveries(self) -> pd.DataFrame:
        """Tabulate what each demand gets.

        Returns
        -------
        pandas.DataFrame
            A row for each month, and a column for each demand, in its own unit.
        """
        time, history = self.horizon.time, self.history
        units, columns = {}, {}
        for use, asked, got in zip(
            uses_served(self.horizon.network), history.asked, history.got, strict=True
        ):
            if use.is_water or use.key != TARGET:
                unit = units[use.name] = target_unit(use.amount)
                rate = got / time.seconds if use.is_water else np.minimum(got, asked)
                columns[use.name] = rate / time.rates(unit)
        return traces_frame(
            columns, {name: unit.name for name, unit in units.items()}, self.index, False
        )

    def link_flows(self) -> pd.DataFrame:
        """Tabulate what enters each link.

        Returns
        -------
        pandas.DataFrame
            A row for each month, and a column for each link, in the unit of its capacity.
        """
        flows, units = link_flows(self.horizon.network, self.history["inflow"].T)
        return traces_frame(flows, units, self.index, False)

    def _first_month(self) -> str:
        """What to do now, and how sure the rest is."""
        time, scheme, history = self.horizon.time, self.horizon.scheme, self.history
        actions = []
        if len(self.horizon.nodes) == 1:
            m3 = (history["release"] + history["outlet"])[0, 0]
            actions.append(
                f"release {number(m3 / scheme.volume_size, 3)} {scheme.volume_unit} "
                f"({number(m3 / time.seconds[0], 3)} m3/s)"
            )
        elif self.horizon.network.supply and "supplied" in self.extra:
            supplied, unit = self.extra["supplied"]
            actions.append(f"supply {number(supplied[0], 3)} {unit}")
        if scheme.has_plant:
            actions.append(f"generate {number(self.power.iloc[0], 3)} MW")
        when = (
            f"From {time.beginning} to the month's end"
            if time.passed_days
            else f"In {time.name_month(0)}"
        )
        now = f"{when}, {' and '.join(actions)}. " if actions else ""
        if (confidence := self.horizon.inflows.confidence) is None:
            return (
                f"{now}The plan is for the mean inflow, and about half of all years bring less. For "
                "one that holds more surely, give a confidence, as in --confidence 0.9."
            )
        return (
            f"{now}The plan has {percent(confidence)} confidence: up to each month, the inflow has "
            "that chance of being at least what it counts on. Plan again as the flows come in."
        )

    def summary(self) -> Summary:
        def table(caption: str, frame: pd.DataFrame, detail: bool = False) -> Table:
            frame = frame.drop(columns=["evaporation", "head"], errors="ignore")
            if not self.horizon.scheme.has_plant:
                frame = frame.dropna(axis=1, how="all")
            frame = frame.round(
                {"gap": 3, "spill": 7, "release": 9, "power": 9}
            )  # the optimiser's last digits
            headings = {name: f"{name} [{unit}]" for name, unit in frame.attrs["units"].items()}
            frame = frame.rename(columns=headings)
            return Table(caption, frame, detail=detail, shown=frame.dropna(axis=1, how="all"))

        tables = {"schedule": table("Schedule, replayed in the simulator", self.to_frame())}
        for place, node in enumerate(self.horizon.nodes if len(self.horizon.nodes) > 1 else (), 1):
            frame = self.to_frame(node.name)
            if isinstance(node, LinkNode):  # all that enters it leaves it
                frame = frame.drop(
                    columns=["release", "outlet", "spill", "storage", "level"], errors="ignore"
                )
            tables[f"reservoir_{place}"] = table(node.name, frame)
        tables |= demand_tables(self.horizon.network, self.history.totals)
        tables |= link_tables(self.horizon.network, self.history.totals)
        ends = self.history["end"]
        warnings = plan_warnings(self.horizon, ends, *self.demands)
        warnings += storage_warnings(self.horizon, self.history)
        facts = {"objective": self.objective} | self.facts
        heads_vary = (
            self.horizon.network.plants["level_weight"] * self.horizon.network.basins["steepest"]
        )
        local = len(self.horizon.nodes) > 1 and heads_vary.any()
        text = [self.text]
        pumping = self.history["pumping"].sum(axis=0).mean() / MW
        if self.load is not None and pumping > 1e-6:
            text.append(
                f"Pumps take {number(pumping)} MW on average, which is not part of the load."
            )
        if self.horizon.inflows.basis:  # the inflows are uncertain
            text.append(self._first_month())
            facts |= {
                "begins": self.horizon.time.beginning,
                "confidence": self.horizon.inflows.confidence,
            }
        if local:
            text.append("With varying heads, a system's plan is a local optimum.")
        fulls = np.array([[node.reservoir.full] for node in self.horizon.nodes])
        spills = self.history["spill"] > 1e-4 * fulls
        if (spills & (ends < 0.999 * fulls)).any():
            text.append(
                "Spill includes the water that gates let through from a pool that is not full."
            )
        return Summary(self.title, text, tables, facts, warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, nodes = plotting.axes(ax), self.horizon.nodes
        x, below = np.arange(len(self.index)), np.zeros(len(self.index))
        if "supplied" in self.extra:
            (supplied, unit), (asked, _) = self.extra["supplied"], self.extra["target"]
            ax.bar(x, supplied, label="Supplied")
            ax.plot(x, asked, "o-", color=plotting.BLACK, markersize=4, label="Target")
            plotting.name_periods(ax, self.index)
            return plotting.finish(ax, self.title, "", f"Water ({unit} a month)")
        plants = [j for j, node in enumerate(nodes) if node.reservoir.plant]
        for place, j in enumerate(plants):
            name, watts = nodes[j].name if len(nodes) > 1 else "Hydro", self.history["power"][j]
            hatch = "///" * (place // 7)  # the colours begin again
            ax.bar(x, watts / MW, bottom=below, label=name, hatch=hatch, edgecolor="white", lw=0)
            below = below + watts / MW
        if self.load is not None:
            ax.plot(x, self.load, "o-", color=plotting.BLACK, markersize=4, label="Load")
        ax.set_ylim(bottom=0)
        plotting.name_periods(ax, self.index)
        return plotting.finish(ax, self.title, "", "Mean power (MW)")

    def plot_storage(self, ax: Axes | None = None) -> Axes:
        ax, scheme = plotting.axes(ax), self.horizon.scheme
        ax.plot(self.to_frame()["storage"].to_numpy(), "o-", markersize=4, label="Storage")
        if self.horizon.network.rules["has_upper"].any():
            upper = self.horizon.conditions["upper"] * self.horizon.conditions["kept"]
            ax.plot(
                upper.sum(axis=0) / scheme.volume_size,
                ":",
                color=plotting.GREEN,
                label="Upper curve",
            )
        mark_pools(ax, scheme)
        plotting.name_periods(ax, self.index)
        return plotting.finish(
            ax, "Storage at the end of each month", "", f"Storage ({scheme.volume_unit})"
        )

    def figures(self) -> dict[str, Drawing]:
        return {"schedule": self.plot, "storage": self.plot_storage}
