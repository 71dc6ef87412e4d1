"""The step-by-step result of simulating a system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.errors import one_of
from hydrostoch.reservoir.analysis.diagrams import as_pool, mark_pools, network_diagram, pool_label
from hydrostoch.reservoir.analysis.performance import plant_tables, whole_performance
from hydrostoch.reservoir.analysis.run import (
    column_units,
    failure_sentence,
    history_column,
    traces_frame,
)
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.hydraulics import MET
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.timeline import describe_target, name_target
from hydrostoch.reservoir.engine.totals import HISTORY, stored
from hydrostoch.summary import Drawing, Result, Summary, Table
from hydrostoch.units import DAY, MW, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VOLUMES = ("inflow", "evaporation", "seepage", "withdrawal", "outflow", "storage", "in_transit")


@dataclass(frozen=True, eq=False, repr=False)
class SystemRun(Result):
    """`run["power"]` is an array of (trace, step) for the whole system."""

    system: System
    network: Network
    target: Varying
    index: pd.Index
    history: FloatArray  # (trace, step, node, column), in SI
    totals: RecordArray
    of_ensemble: bool
    warnings: list[str]

    @property
    def units(self) -> dict[str, str]:
        volumes = dict.fromkeys(_VOLUMES, self.system.volume_unit)
        if any(node.reservoir.bank_storage for node in self.system.nodes):
            volumes["bank"] = self.system.volume_unit
        label = unit_label(target_unit(self.target))
        return volumes | {"power": "MW", "target": label, "deficit": label}

    def _column(self, name: str) -> FloatArray:
        return self.history[..., HISTORY.index(name)]

    @property
    def failed(self) -> BoolArray:
        """Whether each (trace, step) fell below the target."""
        return np.asarray(self._column("delivered") < self._column("target") * MET)[..., 0]

    def __getitem__(self, name: str) -> FloatArray:
        one_of("column", name, self.units)
        network, outlets = self.network, self.network.packed["below"] == len(self.system.nodes)
        if name in ("target", "deficit"):
            target = self._column("target")[..., 0]
            if name == "deficit":
                target = np.where(self.failed, target - self._column("delivered")[..., 0], 0.0)
            rates = network.timeline.rates(target_unit(self.target))
            return np.asarray(target / rates[network.steps["place"]])
        sent = self._column("release") + self._column("outlet") + self._column("spill")
        transit = self._column("transit")
        if name == "inflow":  # from outside: what the nodes received, less what others sent them
            before = network.packed["initial_outflow"] * network.packed["delay"] * ~outlets
            sent_on = np.diff(
                transit, axis=1, prepend=np.broadcast_to(before, transit[:, :1].shape)
            )
            nodes = self._column("inflow") - sent * ~outlets + sent_on
        elif name in ("outflow", "in_transit"):
            nodes = sent * outlets if name == "outflow" else transit
        else:
            nodes = stored(self.history) if name == "storage" else self._column(name)
        return np.asarray(nodes.sum(axis=2) / (MW if name == "power" else self.system.volume_size))

    def to_frame(self, node: str | None = None) -> pd.DataFrame:
        """A row a step: for the whole, or for one node in its own units."""
        if node is None:
            return traces_frame(
                {n: self[n] for n in self.units}, self.units, self.index, self.of_ensemble
            )
        chosen = self.system.node(node)
        history, units = (
            self.history[:, :, self.system.downstream_order().index(chosen)],
            column_units(chosen.reservoir),
        )
        columns = {
            n: history_column(chosen.reservoir, history, n, unit) for n, unit in units.items()
        }
        return traces_frame(columns, units, self.index, self.of_ensemble)

    def _measures(self) -> pd.DataFrame:
        return whole_performance(
            self.network, self.totals, self.network.timeline.target(self.target)
        )

    def performance(self) -> pd.Series:
        return self._measures()["value"]

    def summary(self) -> Summary:
        target, measures = (
            describe_target(self.target),
            self._measures(),
        )
        tables = {"performance": Table("The whole system", measures[["value", "unit"]])}
        tables |= plant_tables(self.network, self.totals)
        for place, node in enumerate([] if self.of_ensemble else self.system.downstream_order(), 1):
            tables[f"reservoir_{place}"] = Table(node.name, self.to_frame(node.name), detail=True)
        text = failure_sentence(
            self.totals[:, 0],
            self.network.timeline,
            self.network.timeline.target(self.target),
            name_target(self.target, self.network.joint),
        )
        return Summary(
            "Simulation of a system",
            [text],
            tables,
            {"target": target, "step": self.system.step, **measures["value"]},
            self.warnings,
        )

    def _times(self) -> tuple[FloatArray, str]:
        steps = self.network.steps
        if len(self.network.timeline) > 12 or self.system.step == "month":
            return plotting.decimal_years(self.index), "Year"
        return (steps["start"] + steps["seconds"]) / DAY, "Days"

    def plot(self, ax: Axes | None = None, column: str = "storage") -> Axes:
        """The whole's storage, power or outflow, with any target; for an ensemble, as a fan."""
        ax, (x, when) = plotting.axes(ax), self._times()
        values = self[one_of("column", column, ("storage", "power", "outflow"))]
        unit = self.units[column]
        if len(values) > 1:
            plotting.fan(ax, x, np.quantile(values, plotting.FAN_LEVELS, axis=0))
        else:
            ax.plot(x, values[0], linewidth=0.9, label=f"Total {column}")
            if (failed := self.failed[0]).any():
                ax.plot(
                    x[failed], values[0, failed], "v", color=plotting.RED, ms=4, label="Failure"
                )
        if column == "storage":
            mark_pools(ax, self.system)
        elif (column == "outflow") == self.network.supply:
            size = (
                self.system.volume_size / self.network.steps["seconds"]
                if self.network.supply
                else MW
            )
            target = self._column("target")[0, :, 0] / size
            ax.plot(x, target, "--", color=plotting.BLACK, linewidth=1, label="Target")
            ax.set_ylim(bottom=0)
        title = f"Total {column} at a target of {describe_target(self.target)}"
        return plotting.finish(ax, title, when, f"{column.capitalize()} ({unit})")

    def _panels(self, ax: Axes | None, column: str) -> Axes:
        """The power of each plant, or each pool that has live storage; for an ensemble, the median."""
        ax, pools, (x, _) = plotting.axes(ax), column == "end", self._times()
        chosen = [
            (j, node.name, node.reservoir)
            for j, node in enumerate(self.system.downstream_order())
            if (node.reservoir.full > node.reservoir.dead if pools else node.reservoir.plant)
        ]
        title = "Each pool, between full and dead" if pools else "The power of each plant"
        drawn = plotting.panels(ax, [name for _, name, _ in chosen], title)
        for panel, (j, _, reservoir) in zip(drawn, chosen, strict=True):
            values = np.median(self._column(column)[:, :, j], axis=0)
            panel.plot(x, as_pool(reservoir, values) if pools else values / MW, linewidth=0.5)
            if pools:
                mark_pools(panel, reservoir, levels=True, named=False)
            else:
                panel.set_ylim(bottom=0)
            panel.locator_params(axis="x", nbins=4, integer=True)
            plotting.finish_panel(panel, pool_label(reservoir) if pools else "Power (MW)")
        return ax

    def figures(self) -> dict[str, Drawing]:
        system = self.system
        found: dict[str, Drawing] = {"network": partial(network_diagram, system)}
        if self.network.supply:
            found["outflow"] = partial(self.plot, column="outflow")
        if system.has_plant:
            found["power"] = partial(self.plot, column="power")
            found["each_plant"] = partial(self._panels, column="power")
        if system.full > system.dead:
            found |= {"storage": self.plot, "each_pool": partial(self._panels, column="end")}
        return found
