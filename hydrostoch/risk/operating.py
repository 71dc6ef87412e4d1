"""Month by month through many traces at the target: energy, capacity and levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError, share
from hydrostoch.flows.months import month_index, months_of_year
from hydrostoch.reservoir.analysis.simulating.marks import Mark, level_at
from hydrostoch.reservoir.description.prices import currency_of
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import prices_by_month
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.capacity import capacities_of
from hydrostoch.units import GWH, MW

EXCEEDED = (0.5, 0.75, 0.9, 0.99)
LONG_TERM = 10  # years


def _exceeded(values: FloatArray, chances: list[float]) -> list[float]:
    if not values.size:
        return [np.nan] * len(chances)
    return list(np.quantile(values, [1 - chance for chance in chances]))


@dataclass(frozen=True, eq=False)
class Operating:
    """Arrays are (trace, month, reservoir), in SI."""

    network: Network
    ends: FloatArray  # storage at the month's end
    lowest: FloatArray  # the least storage that the month falls to, or ends at
    powers: FloatArray  # mean over the month

    @property
    def traces(self) -> int:
        return len(self.ends)

    def by_year(self, values: NDArray[Any]) -> NDArray[Any]:
        """(trace, whole operating year, month, ...), from (trace, month, ...)."""
        years = values.shape[1] // 12
        return values[:, : 12 * years].reshape(len(values), years, 12, *values.shape[2:])

    def by_calendar_month(self, values: FloatArray, levels: tuple[float, ...]) -> FloatArray:
        """Quantiles as (level, month of the operating year), over all traces and years."""
        months = range(min(12, values.shape[1]))
        return np.transpose([np.quantile(values[:, month::12], levels) for month in months])

    def _require_plant(self) -> None:
        if not self.network.scheme.has_plant:
            raise InputError("There is no plant, and so no energy or capacity. Describe one.")

    def annual_energy(self, exceeded: tuple[float, ...]) -> pd.DataFrame:
        self._require_plant()
        time, price = self.network.timeline, self.network.scheme.operation.price
        energy = self.powers.sum(axis=2) * time.seconds
        installed = self.network.plants["capacity"].sum()
        amounts = {("energy", "GWh"): energy / GWH}
        if price:
            amounts["revenue", currency_of(price)] = energy * prices_by_month(price, time)
        chances, columns = [share("An exceedance", chance) for chance in exceeded], {}
        for (name, unit), monthly in amounts.items():
            years = self.by_year(monthly).sum(axis=2)
            whole = years.shape[1] // LONG_TERM * LONG_TERM
            decades = (
                years[:, :whole].reshape(len(years), -1, LONG_TERM).mean(axis=2)
                if whole
                else years[:, :0]
            )
            for span, values in (("one year", years), ("ten-year mean", decades)):
                found = _exceeded(values, chances)
                columns[f"{name}, {span} [{unit}]"] = [
                    *found,
                    values.mean() if values.size else np.nan,
                ]
        index = pd.Index([*(f"P{100 * chance:g}" for chance in chances), "mean"], name="exceedance")
        frame = pd.DataFrame(columns, index)
        if np.isfinite(installed):
            most = installed * time.a_year(time.seconds) / GWH
            factor = 100 * frame["energy, one year [GWh]"] / most
            frame.insert(2, "capacity factor, one year [%]", factor)
        return frame

    def dependable_capacity(self, confidence: float) -> pd.DataFrame:
        self._require_plant()
        level = (1 - share("The confidence", confidence),)
        capacities = capacities_of(self.network, self.ends, self.lowest, self.powers)
        columns = {"mean output [MW]": self.powers.sum(axis=2)}
        if np.isfinite(capacities).all():
            columns = {"capacity [MW]": capacities} | columns
        found = {name: self.by_calendar_month(w, level)[0] / MW for name, w in columns.items()}
        return pd.DataFrame(
            found, month_index(self.network.timeline.first, min(12, capacities.shape[1]))
        )

    def chances_below(self, marks: list[Mark]) -> pd.DataFrame:
        nodes, rows = nodes_of(self.network.scheme), {}
        for mark in marks:
            reservoir, under = nodes[mark.node].reservoir, mark.reached(self.lowest)
            years = self.by_year(under).any(axis=2)
            rows[mark.name] = {
                "level": float(level_at(reservoir, mark.storage))
                if reservoir.has_levels
                else np.nan,
                "unit": reservoir.level_unit if reservoir.has_levels else None,
                "of months [%]": 100 * under.mean(),
                "of years [%]": 100 * years.mean() if years.size else np.nan,
                "of futures [%]": 100 * under.any(axis=1).mean(),
                "pool is": mark.relation,
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("mark").dropna(axis=1, how="all")

    @property
    def months(self) -> IntArray:
        return months_of_year(self.network.timeline.first, min(12, self.ends.shape[1]))
