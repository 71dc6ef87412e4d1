"""What an outlook found, in words, tables and figures."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.errors import listing, one_of, share
from hydrostoch.flows.links import start_warnings
from hydrostoch.flows.record import FlowRecord
from hydrostoch.flows.shifts import shift_warnings
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_tables,
    demands_sentence,
    subject,
)
from hydrostoch.reservoir.analysis.simulating.diagrams import mark_pools
from hydrostoch.reservoir.analysis.simulating.link_tables import link_tables
from hydrostoch.reservoir.analysis.simulating.marks import Mark, level_at
from hydrostoch.reservoir.analysis.simulating.performance import quantile_estimate
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.timeline import SYNTHETIC_BEFORE, describe_target
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.wording import too_few
from hydrostoch.summary import Drawing, Result, Summary, Table, number, percent, rounded_down, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Result):
    """The paths of the coming months, operated at the target, and what each could have given."""

    reservoir: Scheme
    target: Varying
    index: pd.PeriodIndex
    paths: dict[str, FloatArray]  # (path, month): storage, level, output, energy, failure and spill
    # Each path's largest commitment, by end storage in m3: constant, and in the target's pattern.
    largest: dict[float, FloatArray]
    in_pattern: dict[float, FloatArray]
    pattern: Pattern
    unasked: bool  # the study has demands, but names no target and no demand to promise
    reliability: float
    end_storage: float
    facts: dict[str, Any]
    record: FlowRecord | None  # that the paths were forecast from
    warnings: list[str]
    network: Network
    totals: RecordArray  # (path, column), at the target
    levels: dict[str, FloatArray] = field(default_factory=dict)  # of a system's pools, by name
    reached: dict[Mark, BoolArray] = field(default_factory=dict)  # (path, month)

    def commitment(self, reliability: float | None = None, end: float | None = None) -> float:
        """The largest constant output, in the target's unit, that holds in this share of paths.

        It is NaN if too few paths reach the end storage even with no release.
        """
        return self._held(self.largest, reliability, end)

    def firm_share(self, reliability: float | None = None, end: float | None = None) -> float:
        """As `commitment`, but as a multiple of the target in its own pattern."""
        whole = self.pattern.of_target(self.target)
        return self._held(self.in_pattern, reliability, end) / (whole or np.nan)

    def _held(
        self, largest: dict[float, FloatArray], reliability: float | None, end: float | None
    ) -> float:
        level = share("reliability", self.reliability if reliability is None else reliability)
        value = quantile_estimate(largest[self.end_storage if end is None else end], 1 - level)[0]
        return value if np.isfinite(value) else np.nan

    @property
    def units(self) -> dict[str, str]:
        scheme, volume = self.reservoir, self.reservoir.volume_unit
        units = {"storage": volume} if scheme.full else {}
        units |= {"power": "MW", "release": volume, "energy": "GWh"}
        units["level"] = nodes_of(scheme)[0].reservoir.level_unit
        return {name: unit for name, unit in units.items() if name in self.paths}

    def chances_below(self) -> pd.DataFrame:
        """The chance of falling under each named level: in each month, and in any of them."""
        rows = {
            mark.name: [*under.mean(axis=0), under.any(axis=1).mean()]
            for mark, under in self.reached.items()
        }
        return pd.DataFrame(rows, pd.Index([*map(str, self.index), "any"], name="month"))

    def _pool_levels(self) -> pd.DataFrame:
        """Quantiles of the level in each of a system's pools."""
        parts = {
            name: pd.DataFrame(np.quantile(paths, _LEVELS, axis=0).T, self.index, _LEVELS)
            for name, paths in self.levels.items()
        }
        return pd.concat(parts, names=["reservoir"]).rename(columns="{:.0%}".format)

    def to_frame(self) -> pd.DataFrame:
        """By month: quantiles of storage, level and output, and the chances of failure and spill."""
        columns, units = {}, {}
        for name, unit in self.units.items():
            for level in _LEVELS:
                columns[f"{name} {level:.0%}"] = np.quantile(self.paths[name], level, axis=0)
                units[f"{name} {level:.0%}"] = unit
        columns |= {
            f"chance of {name}": self.paths[name].mean(axis=0) for name in ("failure", "spill")
        }
        frame = pd.DataFrame(columns, self.index)
        frame.attrs["units"] = units
        return frame

    def _chances_of_shortage(self, period: str) -> str:
        served = sorted(self.network.served, key=lambda each: (each.use.rank, each.use.name))
        chances = {
            each.use.name: (self.totals["failed_months"][:, each.column] > 0).mean()
            for each in served
        }
        failing = [f'{percent(chance)} for "{name}"' for name, chance in chances.items() if chance]
        cuts = " A planned cut counts as met." if any(each.staged for each in served) else ""
        if not failing:
            return f"Every demand is met on every path {period}.{cuts}"
        rest = " The rest are met on every path." if len(failing) < len(chances) else ""
        return f"The chance of a shortage in some month {period} is {listing(failing)}.{rest}{cuts}"

    def summary(self) -> Summary:
        scheme, pattern = self.reservoir, self.pattern
        value = self._held(self.in_pattern, None, None)

        def volume(storage: float) -> str:
            return f"{number(storage / scheme.volume_size)} {scheme.volume_unit}"

        def pool(storage: float) -> str:
            if "level" not in self.paths:
                return volume(storage)
            level = float(level_at(nodes_of(scheme)[0].reservoir, storage))
            return f"{volume(storage)} ({short(level, 5)} {self.units['level']})"

        ending = (
            f"ending with at least {pool(self.end_storage)}"
            if self.end_storage
            else "with no limit on how low the storage ends"
        )
        ending = f", {ending}" if scheme.full else ""
        period = f"from {self.network.timeline.beginning} to {self.index[-1]}"
        if self.index[0].year < SYNTHETIC_BEFORE / 12:
            period = f"for {len(self.index)} months"
        to = f' to "{demand.name}"' if (demand := self.network.demand) else ""
        first = (
            f"{pattern.say(value, 3, rounded_down)} can be committed{to} {period} with "
            f"{percent(self.reliability)} confidence{ending}."
        )
        if np.isnan(value):
            reach = percent(np.isfinite(self.largest[self.end_storage]).mean())
            first = (
                f"Nothing can be committed {period}: even with no release, only {reach} of paths "
                f"end with {volume(self.end_storage)}."
            )
        start = f"From {pool(scheme.initial)}, t" if scheme.full else "T"
        origin = self.facts.get("method", "the ensemble given")
        failure = self.paths["failure"].any(axis=1).mean()
        under = percent((self.totals["end"][:, 0] < self.end_storage * (1 - 1e-9)).mean())
        too_low = f"a {under} chance of ending under that limit, " if self.end_storage else ""
        text = [
            first,
            f"{start}{subject(self.network)[1:]} has a "
            f"{percent(failure)} chance of failing in some month, {too_low}and a "
            f"{percent(self.paths['spill'].any(axis=1).mean())} chance of spill. The "
            f"{len(self.paths['spill']):,} paths are from {origin}"
            + (f", seed {self.facts['seed']}." if "seed" in self.facts else "."),
        ]
        if self.unasked:
            text.insert(0, self._chances_of_shortage(period))
        else:
            text += filter(None, [demands_sentence(self.network, self.totals)])
        levels = sorted({0.5, 0.8, 0.9, 0.95, 0.99, self.reliability})
        columns = {
            f"ending with {volume(end)}" if end else "any end storage": [
                self._held(self.in_pattern, p, end) * pattern.peak for p in levels
            ]
            for end in self.largest
        }
        commitments = pd.DataFrame(columns, pd.Index(map(percent, levels), name="confidence"))
        unit = pattern.peak_unit
        peak = f" in the {pattern.peak_month}" if pattern.seasonal and pattern.has_peak else ""
        texts = {
            name: ["-" if np.isnan(value) else rounded_down(value) for value in values]
            for name, values in columns.items()
        }
        tables = {
            "commitments": Table(f"Largest commitment{peak} ({unit})", commitments, texts=texts),
        } | self._monthly_tables()
        tables |= demand_tables(self.network, self.totals) | link_tables(self.network, self.totals)
        if "energy" in self.paths:
            low, middle = np.quantile(self.paths["energy"].sum(axis=1), [0.1, 0.5])
            has_pumps = self.network.reaches["pump_weight"].any()
            text.append(
                f"At the target, the energy of these months has an even chance of exceeding "
                f"{number(middle, 3)} GWh, and a 90% chance of exceeding {number(low, 3)}."
                + (" That is before pumping." if has_pumps else "")
            )
        if self.reached:
            chances = self.chances_below().loc["any"].items()
            each = "; ".join(f"{name}, {percent(chance)}" for name, chance in chances)
            text.append(f"The chance of falling to or under a level in some month: {each}.")
        facts = {
            "commitment": self.commitment(),
            "firm_share": self.firm_share(),
            "unit": unit,
            "reliability": self.reliability,
            "chance_of_failure": failure,
            "begins": self.network.timeline.beginning,
        }
        warnings = self.warnings + too_few(len(self.paths["spill"]), self.reliability)
        warnings += shift_warnings(self.record) + start_warnings(self.record) if self.record else []
        return Summary(
            "Outlook",
            text,
            tables,
            facts | {"target": describe_target(self.target)} | self.facts,
            warnings,
        )

    def _monthly_tables(self) -> dict[str, Table]:
        frame = self.to_frame()

        def table(names: tuple[str, ...], digits: int, *more: str) -> Table:
            shown = {name: unit for name, unit in self.units.items() if name in names}
            columns = [f"{name} {level:.0%}" for name in shown for level in _LEVELS]
            units = " and ".join(f"{name} ({unit})" for name, unit in shown.items())
            return Table(f"At the target: {units}", frame[[*columns, *more]], digits)

        chances = "chance of failure", "chance of spill"
        tables = {"months": table(("storage", "power", "release"), 3, *chances)}
        if self.units.keys() & {"level", "energy"}:
            tables["level_and_energy"] = table(("level", "energy"), 5)
        if self.levels:
            caption = "Level at the end of each month, in each reservoir's own unit"
            tables["levels"] = Table(caption, self._pool_levels(), 5, detail=True)
        if self.reached:
            tables["below"] = Table(
                "Chance of falling to or under", self.chances_below(), decimals=3
            )
        return tables

    def plot(self, ax: Axes | None = None, column: str | None = None) -> Axes:
        ax = plotting.axes(ax)
        column = one_of("column", column or next(iter(self.units)), self.units)
        plotting.fan(
            ax, range(len(self.index)), np.quantile(self.paths[column], plotting.FAN_LEVELS, axis=0)
        )
        if column == "storage":
            mark_pools(ax, self.reservoir)
        elif column == "level":
            reservoir = nodes_of(self.reservoir)[0].reservoir
            mark_pools(ax, reservoir, levels=True)
            asked = [mark for mark in self.reached if not mark.margin]
            for mark, colour in zip(asked, cycle(plotting.COLOURS[2:])):
                level = level_at(reservoir, mark.storage)
                ax.axhline(float(level), color=colour, linestyle="--", linewidth=1, label=mark.name)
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
