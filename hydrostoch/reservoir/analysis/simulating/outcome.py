"""What the simulation of a reservoir and that of a system have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_tables,
    demands_sentence,
    shown_uses,
    singles_out,
    stage_frame,
    subject,
)
from hydrostoch.reservoir.analysis.simulating.performance import (
    chances_of,
    whole_performance,
    years_sentence,
)
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.uses import TARGET
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.accounts.history import History
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.summary import Drawing, Result, Table, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12


def traces_frame(
    columns: dict[str, FloatArray], units: dict[str, str], index: pd.Index, by_trace: bool
) -> pd.DataFrame:
    """Arrays of (trace, step) as a table."""
    if by_trace:
        traces = range(len(next(iter(columns.values()))))
        index = pd.MultiIndex.from_product([traces, index], names=["trace", index.name])
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    frame.attrs["units"] = units
    return frame


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Result):
    network: Network
    index: pd.Index  # of the steps
    recorded: History
    totals: RecordArray  # (trace, column of the network's)
    of_ensemble: bool
    warnings: list[str]
    estimated: BoolArray | None = None  # whether each month's inflow was estimated from a donor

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

    def performance(self) -> pd.Series:
        """Reliability, resilience and vulnerability of all demands together; energy and spill."""
        return whole_performance(self.network, self.totals)["value"]

    def deliveries(self, asked: bool = False) -> pd.DataFrame:
        """What each demand got, or else `asked` for, in its own unit. A volume is that of the step."""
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

    def stages(self) -> pd.DataFrame:
        """The stage of each step, in each set of stages: the number of lines that it is under."""
        columns = {
            lines.name: self.recorded.stages[:, :, k, 0]
            for k, lines in enumerate(self.network.stages)
        }
        return traces_frame(columns, {}, self.index, self.of_ensemble and bool(columns)).astype(int)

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
        months = f"{count:,} {time.period}s" + " with a demand" * (
            count < int(time.periods_by_month.sum())
        )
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

    def plot_deliveries(self, ax: "Axes | None" = None) -> "Axes":
        """What each demand asked for and got; for an ensemble, the mean."""
        ax, x = plotting.axes(ax), plotting.decimal_years(self.index)
        asked, got = (self.deliveries(side) for side in (True, False))
        names, units = list(got)[:MOST_PANELS], got.attrs["units"]
        first = f" (the first {MOST_PANELS})" * (got.shape[1] > MOST_PANELS)
        panels = plotting.panels(
            ax, names, f"What each demand got, and in red what it lacked{first}"
        )
        for panel, name in zip(panels, names, strict=True):
            most, given = (
                frame[name].to_numpy().reshape(-1, len(x)).mean(axis=0) for frame in (asked, got)
            )
            panel.fill_between(x, given, np.maximum(most, given), color=plotting.RED, linewidth=0)
            panel.plot(x, given, linewidth=0.6)
            panel.set_ylim(0, 1.08 * max(most.max(), given.max()) or 1)
            panel.locator_params(axis="x", nbins=4, integer=True)
            plotting.finish_panel(panel, units[name])
        return ax

    def _demand_figures(self) -> dict[str, Drawing]:
        return {"deliveries": self.plot_deliveries} if shown_uses(self.network) else {}
