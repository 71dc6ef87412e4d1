"""Month by month through many traces at the target: energy, capacity and levels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError, share
from hydrostoch.flows.months import month_index, months_of_year
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.marks import Mark, level_at
from hydrostoch.reservoir.description.prices import currency_of
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import prices_by_month
from hydrostoch.risk.futures import Futures
from hydrostoch.units import GWH, MW, YEAR

EXCEEDED = (0.5, 0.75, 0.9, 0.99)
LONG_TERM = 10  # years
MOST_TRACES, LEAST_TRACES = 2000, 200
MOST_STEPS = 6_000_000  # of all reservoirs and traces
STORAGES = 200  # at which a plant's capacity is worked out


def _exceeded(values: FloatArray, chance: float) -> float:
    return float(np.quantile(values, 1 - chance)) if values.size else np.nan


@dataclass(frozen=True, eq=False)
class Operating:
    """Arrays are (trace, month, reservoir), in SI."""

    network: Network
    ends: FloatArray  # storage at the month's end
    lowest: FloatArray  # storage at the month's lowest step
    powers: FloatArray  # mean over the month

    @classmethod
    def of(cls, network: Network, futures: Futures, demand: FloatArray, traces: int) -> "Operating":
        """The first traces: up to 2,000, and fewer for a large system or short steps."""
        affordable = MOST_STEPS // (len(network.steps) * len(network.packed))
        traces = min(traces, int(np.clip(affordable, LEAST_TRACES, MOST_TRACES)))
        todo = blocks(traces, min(futures.block_limit, network.block))

        def run(block: range) -> list[FloatArray]:
            months = network.monthly(futures.source.draw(block)[0], demand, pools=True)
            return [months[name] for name in ("ends", "lowest", "powers")]

        parts = list(tracked("Following the months", in_threads(run, todo), len(todo)))
        return cls(network, *map(np.concatenate, zip(*parts, strict=True)))

    @property
    def traces(self) -> int:
        return len(self.ends)

    def by_year(self, values: FloatArray) -> FloatArray:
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
        energy, installed = (
            self.powers.sum(axis=2) * time.seconds,
            self.network.packed["capacity"].sum(),
        )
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
                found = [_exceeded(values, chance) for chance in chances]
                columns[f"{name}, {span} [{unit}]"] = [
                    *found,
                    values.mean() if values.size else np.nan,
                ]
        index = pd.Index([*(f"P{100 * chance:g}" for chance in chances), "mean"], name="exceedance")
        frame = pd.DataFrame(columns, index)
        if np.isfinite(installed):
            factor = 100 * frame["energy, one year [GWh]"] * GWH / (installed * YEAR)
            frame.insert(2, "capacity factor, one year [%]", factor)
        return frame

    def _capacities(self) -> FloatArray:
        """(trace, month): the W that the plants in service could give at that month's lowest head.

        A pool with no water to draw on gives only what it generated.
        """
        network, total = self.network, np.zeros(self.ends.shape[:2])
        for j in np.flatnonzero(network.packed["has_plant"]):
            r, now, lowest = network.packed[j], network.conditions[:, j], self.lowest[..., j]
            capacity = np.broadcast_to(now["capacity"], total.shape)
            if np.isfinite(r["max_discharge"]):
                storages = np.linspace(max(r["dead"], r["power_pool"]), r["full"], STORAGES)
                flows, each = np.full(STORAGES, r["max_discharge"]), np.ones(STORAGES)
                steady = np.zeros(STORAGES, now.dtype)
                steady["holds"] = steady["held_before"] = steady["kept"] = 1.0
                passed = passages(
                    network.packed[j : j + 1],
                    storages,
                    storages,
                    flows,
                    flows,
                    -np.inf * each,
                    each,
                    steady,
                )
                in_service = now["max_discharge"] / r["max_discharge"]
                capacity = np.minimum(
                    capacity, in_service * np.interp(lowest, storages, passed["power"])
                )
            drawn_down = lowest <= max(r["dead"], r["power_pool"]) + 1e-9 * r["full"]
            total += np.where(drawn_down, self.powers[..., j], capacity)
        return total

    def dependable_capacity(self, confidence: float) -> pd.DataFrame:
        self._require_plant()
        level, capacities = (1 - share("The confidence", confidence),), self._capacities()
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
            years = self.by_year(under.astype(float)).any(axis=2)
            rows[mark.name] = {
                "level": float(level_at(reservoir, mark.storage))
                if reservoir.has_levels
                else np.nan,
                "unit": reservoir.level_unit if reservoir.has_levels else None,
                "of months [%]": 100 * under.mean(),
                "of years [%]": 100 * years.mean() if years.size else np.nan,
                "of futures [%]": 100 * under.any(axis=1).mean(),
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("mark").dropna(axis=1, how="all")

    @property
    def months(self) -> IntArray:
        return months_of_year(self.network.timeline.first, min(12, self.ends.shape[1]))
