"""The step-by-step result of simulating a reservoir or a system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.errors import one_of
from hydrostoch.reservoir.analysis.simulating import run_figures
from hydrostoch.reservoir.analysis.simulating.columns import (
    Readout,
    frame_of,
    node_columns,
    traces_frame,
    whole_columns,
    with_each_node,
)
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_tables,
    demands_sentence,
    shown_uses,
    singles_out,
    stage_frame,
    subject,
)
from hydrostoch.reservoir.analysis.simulating.diagrams import shows_levels
from hydrostoch.reservoir.analysis.simulating.link_tables import link_flows
from hydrostoch.reservoir.analysis.simulating.performance import (
    chances_of,
    plant_tables,
    whole_performance,
    years_sentence,
)
from hydrostoch.reservoir.analysis.simulating.river_map import is_worth_drawing, network_diagram
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.system import Scheme, named_nodes, node_named
from hydrostoch.reservoir.description.timeline import SYNTHETIC_BEFORE, Timeline, describe_target
from hydrostoch.reservoir.description.uses import TARGET
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.accounts.history import History
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.summary import Drawing, Result, Summary, Table, counted
from hydrostoch.units import parse_unit, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """A simulation of a record, or of each trace of an ensemble, as `simulate` returns it.

    `run["storage"]` is one column of `to_frame()`, as an array of (trace, step).

    Attributes
    ----------
    units : dict
        The unit of each column.
    failed : numpy.ndarray
        Whether each (trace, step) fell below its target.
    reservoir : Reservoir or System
        The scheme that was run.
    warnings : list of str
        What is odd about the inputs or the result.

    Examples
    --------
    A draft of 20 Mm3 empties a store of 30 in three dry months, and fails in the other three:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> run = hs.simulate(hs.Reservoir(full_storage="30 Mm3"), flows, target="20 Mm3")
    >>> run["storage"][0, 5:10].round(), run.units["storage"]
    (array([30., 20., 10.,  0.,  0.]), 'Mm3')
    >>> print(run.failed.sum(), run.performance()["time_reliability"])
    6 0.75
    """

    network: Network
    index: pd.Index  # of the steps
    recorded: History
    totals: RecordArray  # (trace, column of the network's)
    of_ensemble: bool
    warnings: list[str]
    estimated: BoolArray | None = None  # whether each month's inflow was estimated from a donor

    @property
    def reservoir(self) -> Scheme:
        """The reservoir or the system that was run."""
        return self.network.scheme

    @property
    def target(self) -> Varying:
        return self.network.target

    @property
    def timeline(self) -> Timeline:
        return self.network.timeline

    @property
    def steps(self) -> RecordArray:
        return self.network.steps

    @property
    def failed(self) -> BoolArray:
        """Whether each (trace, step) fell below its target."""
        return np.asarray(
            self.recorded["delivered"][..., 0] < self.recorded["target"][..., 0] * MET
        )

    def _of_target(self, name: str) -> FloatArray:
        """The "target" or the "deficit", in the target's unit."""
        target = self.recorded["target"][..., 0]
        if name == "deficit":
            target = np.where(self.failed, target - self.recorded["delivered"][..., 0], 0.0)
        return np.asarray(
            target / self.timeline.rates(target_unit(self.target))[self.steps["place"]]
        )

    def _columns(self) -> dict[str, Readout]:
        """A reservoir on its own is shown as the node that it is, and a system by its balance."""
        unit = target_unit(self.target)
        if named_nodes(self.reservoir):
            columns = whole_columns(self.network, self.recorded)
        else:
            power_unit = unit.name if unit.kind == "power" else "MW"
            columns = node_columns(self.network, self.recorded, 0, power_unit)
        for name in ("target", "deficit"):
            columns[name] = Readout(unit_label(unit), partial(self._of_target, name))
        return columns

    @property
    def units(self) -> dict[str, str]:
        return {name: column.unit for name, column in self._columns().items()}

    def __getitem__(self, name: str) -> FloatArray:
        columns = self._columns()
        return columns[one_of("column", name, columns)].values()

    def to_frame(self, node: str | None = None) -> pd.DataFrame:
        """The water balance of each step, and the power.

        Parameters
        ----------
        node : str, optional
            The name of one node or link of a system. By default, the whole scheme.

        Returns
        -------
        pandas.DataFrame
            A row for each step, or for each trace and step. Flows are volumes in the step, in the
            unit of storage. Storage and level are those at the step's end, and power is its mean.
            `attrs["units"]` has the unit of each column.
        """
        if node is None:
            return frame_of(self._columns(), self.index, self.of_ensemble)
        i = self.network.names.index(node_named(self.reservoir, node).name)
        return frame_of(node_columns(self.network, self.recorded, i), self.index, self.of_ensemble)

    def saved_frame(self) -> pd.DataFrame:
        """The table that `save` writes."""
        return with_each_node(self.reservoir, self.to_frame)

    def performance(self) -> pd.Series:
        """Reliability, resilience and vulnerability of all demands together, with energy and spill.

        The first three follow Hashimoto, Stedinger and Loucks (1982).

        Returns
        -------
        pandas.Series
            By measure, such as "time_reliability". Reliabilities are shares from 0 to 1. Printing
            the run shows each unit, and docs/reliability.md defines each measure.
        """
        return whole_performance(self.network, self.totals)["value"]

    def deliveries(self, asked: bool = False) -> pd.DataFrame:
        """What each demand got in each step.

        Parameters
        ----------
        asked : bool, default False
            Give what it asked for instead.

        Returns
        -------
        pandas.DataFrame
            A column for each demand, in the demand's own unit. A volume is that of the step.
        """
        columns, units = {}, {}
        for k, use in enumerate(self.network.uses.all):
            is_supply = use in self.network.uses.demands and self.network.asked[k].amounts.any()
            if use.key != TARGET or is_supply:
                wanted, got = self.recorded.uses[:, :, k, 0], self.recorded.uses[:, :, k, 1]
                got = got if use.is_water else np.minimum(got, wanted)  # the rest is secondary
                unit = target_unit(use.amount)
                in_unit = (self.steps["seconds"] if unit.kind == "volume" else 1.0) / unit.size
                columns[use.name] = (wanted if asked else got) * in_unit
                units[use.name] = unit.name
        return traces_frame(columns, units, self.index, self.of_ensemble and bool(columns))

    def link_flows(self) -> pd.DataFrame:
        """What entered each link in each step.

        Returns
        -------
        pandas.DataFrame
            A column for each link, in the unit of its capacity or its flow, or else in the unit of
            storage. A volume is that of the step.
        """
        flows, units = link_flows(self.network, self.recorded["inflow"])
        return traces_frame(flows, units, self.index, self.of_ensemble and bool(flows))

    def stages(self) -> pd.DataFrame:
        """The stage that held in each step.

        Returns
        -------
        pandas.DataFrame
            A column for each set of `Stages`: 0 above all its lines, 1 under the first, and so on.
        """
        columns = {
            lines.name: self.recorded.stages[:, :, k, 0]
            for k, lines in enumerate(self.network.stages)
        }
        return traces_frame(columns, {}, self.index, self.of_ensemble and bool(columns)).astype(int)

    def summary(self) -> Summary:
        network, time = self.network, self.timeline
        measures = whole_performance(network, self.totals)
        caption = "All demands together" if network.all_uses_column else "Performance"
        caption = "The whole system" if len(network.names) > 1 else caption
        tables = {"performance": Table(caption, measures[["value", "unit"]])}
        tables |= self._demand_tables() | plant_tables(network, self.totals) | self._step_tables()
        title = f"Simulation, {time.name_month(0)} to {time.name_month(len(time) - 1)}"
        if time.first < SYNTHETIC_BEFORE:
            title = "Simulation of synthetic flows"
        facts = {
            "target": describe_target(self.target),
            "months": len(time),
            "step": self.reservoir.step,
        }
        return Summary(title, self._text(), tables, {**facts, **measures["value"]}, self.warnings)

    def _step_tables(self) -> dict[str, Table]:
        """Those with a row for each step, which an ensemble has too many of."""
        if self.of_ensemble:
            return {}
        frame, step = self.to_frame().dropna(axis=1, how="all"), self.reservoir.step
        frame.columns = [f"{name} [{frame.attrs['units'][name]}]" for name in frame]
        caption = "Month by month" if step == "month" else f"By {step}"
        tables = {"months": Table(caption, frame, detail=True)}
        for place, node in enumerate(named_nodes(self.reservoir), 1):
            tables[f"reservoir_{place}"] = Table(node.name, self.to_frame(node.name), detail=True)
        return tables

    def _stage_counts(self) -> pd.DataFrame:
        frame, years = stage_frame(self.network, self.totals), self.steps["year"]
        if len(frame) and not self.of_ensemble and self.timeline.first % 12:
            counts = [
                len(set(years[self.recorded.stages[0, :, k, 0] > line]))
                for k, lines in enumerate(self.network.stages)
                for line in range(lines.heights.shape[1])
            ]
            frame.insert(2, "calendar years", counts)
        return frame

    def _demand_tables(self) -> dict[str, Table]:
        tables = demand_tables(self.network, self.totals, self._stage_counts())
        if "demands" in tables and not self.of_ensemble:
            frame = self.deliveries()
            frame = frame.rename(columns=lambda name: f"{name} [{frame.attrs['units'][name]}]")
            tables["deliveries"] = Table(
                "What each demand got",
                frame.join(self.stages().add_suffix(" [stage]")),
                detail=True,
            )
        return tables

    def _text(self) -> list[str]:
        others = demands_sentence(self.network, self.totals)
        failures = "" if others and not singles_out(self.network) else self._failures()
        return [" ".join(filter(None, [failures, others, years_sentence(self.timeline)]))]

    def _failures(self) -> str:
        time, totals, target = self.timeline, self.totals[:, 0], subject(self.network)
        failed = totals["failed_months"]
        count = int(chances_of(totals, self.network.pattern, time)[0].max())
        months = f"{count:,} {time.period}s"
        if count < int(time.periods_by_month.sum()):
            months += " with a demand"
        if not count:
            return f"There is no target, so no {time.period} counts as met or failed."
        if not failed.any():
            return f"{target} is met in all {months}."
        if len(totals) > 1:
            return f"{target} fails in {(failed > 0).sum():,} of {len(totals):,} traces."
        return (
            f"{target} fails in {failed[0]:,} of {months}. "
            f"The longest failure lasts {counted(totals['longest'][0], time.period)}."
        )

    @property
    def _water_out(self) -> str:
        """The column of the water that leaves."""
        return "release" if "release" in self.units else "outflow"

    @property
    def _output(self) -> str:
        return "power" if self.reservoir.has_plant else self._water_out

    def plot(self, ax: Axes | None = None, column: str | None = None) -> Axes:
        """Draw one column through time, with the failed steps marked. An ensemble is drawn as a fan.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        column : str, optional
            One of `to_frame()`. By default the storage, or without any the output.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax, network = plotting.axes(ax), self.network
        column = column or ("storage" if self.reservoir.full else self._output)
        values, (x, when) = self[column], run_figures.time_axis(network, self.index)
        name = (f"total {column}" if len(network.names) > 1 else column).capitalize()
        run_figures.draw_column(ax, x, values, self.failed, name)
        if column in ("storage", "level"):
            run_figures.mark_storage(ax, network, x, levels=column == "level")
        if column == (self._water_out if network.supply else "power") and not network.demand:
            self._mark_target(ax, x, self.units[column])
        title = f"{name} at a target of {describe_target(self.target)}"
        return plotting.finish(ax, title, when, f"{column.capitalize()} ({self.units[column]})")

    def _mark_target(self, ax: Axes, x: FloatArray, unit: str) -> None:
        target = self.recorded["target"][0, :, 0] / parse_unit(unit, "power", "volume").size
        if target.any():
            target = target * self.steps["seconds"] if self.network.supply else target
            ax.plot(x, target, "--", color=plotting.BLACK, linewidth=1, label="Target")
        ax.set_ylim(bottom=0)

    def plot_duration(self, ax: Axes | None = None) -> Axes:
        """The output against the share of the time in which it is exceeded."""
        name = self._output
        return run_figures.duration_curve(ax, self[name], name, self.units[name])

    def plot_deliveries(self, ax: Axes | None = None) -> Axes:
        """What each demand asked for and got; for an ensemble, the mean."""
        x = plotting.decimal_years(self.index)
        return run_figures.delivery_panels(ax, x, self.deliveries(asked=True), self.deliveries())

    def _plot_links(self, ax: Axes | None = None) -> Axes:
        return run_figures.link_panels(ax, plotting.decimal_years(self.index), self.link_flows())

    def _plot_nodes(self, column: str, ax: Axes | None = None) -> Axes:
        x, _ = run_figures.time_axis(self.network, self.index)
        return run_figures.node_panels(self.network, self.recorded, x, column, ax)

    def figures(self) -> dict[str, Drawing]:
        scheme, network, water = self.reservoir, self.network, self._water_out
        several, has_plant = len(network.names) > 1, scheme.has_plant
        has_supply_target = network.supply and not network.demand
        drawings: dict[str, tuple[Drawing, object]] = {
            "network": (partial(network_diagram, scheme), is_worth_drawing(scheme)),
            "storage": (partial(self.plot, column="storage"), scheme.full),
            "level": (
                partial(self.plot, column="level"),
                shows_levels(scheme) and "level" in self.units,
            ),
            "each_pool": (partial(self._plot_nodes, "end"), several and scheme.full > scheme.dead),
            water: (
                partial(self.plot, column=water),
                has_supply_target or not (several or has_plant),
            ),
            "power": (partial(self.plot, column="power"), has_plant),
            "each_plant": (partial(self._plot_nodes, "power"), several and has_plant),
            "deliveries": (self.plot_deliveries, shown_uses(network)),
            "links": (self._plot_links, network.are_links.any()),
            "duration": (self.plot_duration, scheme.step != "month"),
        }
        return {name: draw for name, (draw, wanted) in drawings.items() if wanted}
