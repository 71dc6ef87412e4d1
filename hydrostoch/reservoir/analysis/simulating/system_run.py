"""The step-by-step result of simulating a system."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import one_of
from hydrostoch.reservoir.analysis.simulating.diagrams import (
    as_pool,
    mark_pools,
    pool_label,
)
from hydrostoch.reservoir.analysis.simulating.outcome import Outcome, traces_frame
from hydrostoch.reservoir.analysis.simulating.performance import plant_tables, whole_performance
from hydrostoch.reservoir.analysis.simulating.river_map import network_diagram
from hydrostoch.reservoir.analysis.simulating.run import column_units, history_column
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.reservoir.engine.accounts.history import stored
from hydrostoch.summary import Drawing, Summary, Table
from hydrostoch.units import DAY, MW, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VOLUMES = ("inflow", "evaporation", "seepage", "withdrawal", "outflow", "storage", "in_transit")


class SystemRun(Outcome):
    """`run["power"]` is an array of (trace, step) for the whole system.

    Its "withdrawal" is net of what the demands give back.
    """

    @property
    def system(self) -> System:
        assert isinstance(self.network.scheme, System)
        return self.network.scheme

    @property
    def history(self) -> FloatArray:
        """(trace, step, node, column of HISTORY), in SI."""
        return self.recorded.nodes

    @property
    def units(self) -> dict[str, str]:
        volumes = dict.fromkeys(_VOLUMES, self.system.volume_unit)
        if any(node.reservoir.bank_storage for node in self.system.nodes):
            volumes["bank"] = self.system.volume_unit
        label = unit_label(target_unit(self.target))
        return volumes | {"power": "MW", "target": label, "deficit": label}

    def _sent(self, to_sea: bool) -> FloatArray:
        """What each node sent out of the system, or else to other nodes."""
        history, links = self.recorded, self.network.links
        by_main = history["release"] + history["outlet"] + history["spill"] - history["diverted"]
        main, side = ((links[route] == len(links)) == to_sea for route in ("below", "spills_to"))
        return np.asarray(by_main * main + history["diverted"] * side)

    def _from_outside(self) -> FloatArray:
        """What the nodes received, less what others sent them."""
        history, links = self.recorded, self.network.links
        first = history["release"] + history["outlet"] + history["spill"]
        steady = first[:, :1] / self.steps["seconds"][0]
        before = np.where(links["steady"], steady, links["initial_outflow"]) * links["delay"]
        sent_on = np.diff(history["transit"], axis=1, prepend=before)
        return np.asarray(
            history["inflow"] - history["returned"] - self._sent(to_sea=False) + sent_on
        )

    def __getitem__(self, name: str) -> FloatArray:
        if one_of("column", name, self.units) in ("target", "deficit"):
            return self._of_target(name)
        derived: dict[str, Callable[[], FloatArray]] = {
            "inflow": self._from_outside,
            "outflow": lambda: self._sent(to_sea=True),
            "in_transit": lambda: self.recorded["transit"],
            "storage": lambda: stored(self.history),
            "withdrawal": lambda: self.recorded["withdrawal"] - self.recorded["returned"],
        }
        nodes = derived[name]() if name in derived else self.recorded[name]
        return np.asarray(nodes.sum(axis=2) / (MW if name == "power" else self.system.volume_size))

    def to_frame(self, node: str | None = None) -> pd.DataFrame:
        """A row a step: for the whole, or for one node in its own units."""
        if node is None:
            return traces_frame(
                {n: self[n] for n in self.units}, self.units, self.index, self.of_ensemble
            )
        chosen = self.system.node(node)
        i = self.network.names.index(chosen.name)
        history, units = self.history[:, :, i], column_units(self.network, i)
        columns = {
            n: history_column(chosen.reservoir, history, n, unit) for n, unit in units.items()
        }
        return traces_frame(columns, units, self.index, self.of_ensemble)

    def summary(self) -> Summary:
        target = describe_target(self.target)
        measures = whole_performance(self.network, self.totals)
        tables = {"performance": Table("The whole system", measures[["value", "unit"]])}
        tables |= self._demand_tables() | plant_tables(self.network, self.totals)
        for place, node in enumerate([] if self.of_ensemble else self.system.downstream_order(), 1):
            tables[f"reservoir_{place}"] = Table(node.name, self.to_frame(node.name), detail=True)
        return Summary(
            "Simulation of a system",
            self._text(),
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
        elif (column == "outflow") == self.network.supply and not self.network.demand:
            size = (
                self.system.volume_size / self.network.steps["seconds"]
                if self.network.supply
                else MW
            )
            target = self.recorded["target"][0, :, 0] / size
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
            values = np.median(self.recorded[column][:, :, j], axis=0)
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
        if self.network.supply and not self.network.demand:
            found["outflow"] = partial(self.plot, column="outflow")
        found |= self._demand_figures()
        if system.has_plant:
            found["power"] = partial(self.plot, column="power")
            found["each_plant"] = partial(self._panels, column="power")
        if system.full > system.dead:
            found |= {"storage": self.plot, "each_pool": partial(self._panels, column="end")}
        return found
