"""What a Monte Carlo run found, and the estimates that are made from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import month_index, months_of_year
from hydrostoch.generators.model import Model
from hydrostoch.reservoir.analysis import performance as measures
from hydrostoch.reservoir.analysis.baseline import Baseline
from hydrostoch.reservoir.analysis.marks import NamedLevels, named_marks, own_marks
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.firm import INTERVAL, LEVELS, FirmOutput
from hydrostoch.risk.futures import Futures
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.risk.variations import Variations
from hydrostoch.units import MW, Unit


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    target: Varying
    network: Network
    futures: Futures
    totals: RecordArray  # (trace, the whole and then each plant of a system), at the target
    constant: FirmOutput  # in the target's unit
    promised: FirmOutput  # in the target's own pattern; `constant` itself, unless that is seasonal
    provenance: dict[str, Any]
    warnings: tuple[str, ...]
    confidence: float  # of the promise that the summary opens with

    @property
    def reservoir(self) -> Scheme:
        return self.network.scheme

    @property
    def model(self) -> Model | None:
        return self.futures.model

    @property
    def sample(self) -> Ensemble:
        """The first few hundred traces."""
        return self.futures.sample

    @property
    def firm(self) -> FloatArray:
        """The constant firm power or yield of each trace, in the target's unit."""
        return self.constant.values

    @property
    def baseline(self) -> Baseline | None:
        return self.constant.baseline

    @property
    def unit(self) -> Unit:
        return self.constant.pattern.unit

    @property
    def traces(self) -> int:
        return len(self.firm)

    @property
    def years(self) -> float:
        return len(self.network.timeline) / 12

    @property
    def period(self) -> str:
        """What counts as met or failed: a month, a day or another step."""
        return self.network.timeline.period

    @property
    def seed(self) -> int | None:
        return self.provenance.get("seed")

    @property
    def parameter_uncertainty(self) -> bool:
        return bool(self.provenance.get("parameter_uncertainty"))

    @cached_property
    def variations(self) -> Variations:
        return Variations(self.futures, self.promised)

    @cached_property
    def operating(self) -> Operating:
        demand = self.network.timeline.target(self.target)
        return Operating.of(self.network, self.futures, demand, self.traces)

    def annual_energy(self, exceeded: tuple[float, ...] = EXCEEDED) -> pd.DataFrame:
        """P50, P75, P90 and P99 at the target: of one year, and of the mean of ten.

        P90 is exceeded in 90% of the traces' operating years. The capacity factor, and revenue at
        the study's price, stand beside them. As below, the first 2,000 traces are used at most.
        """
        return self.operating.annual_energy(exceeded)

    def dependable_capacity(self, confidence: float | None = None) -> pd.DataFrame:
        """By month: the MW that head and outages allow, and the mean output, in this share of years."""
        return self.operating.dependable_capacity(
            self.confidence if confidence is None else confidence
        )

    def chances_below(self, levels: NamedLevels = None) -> pd.DataFrame:
        """How often the pool is under full, down to the dam's other marks, or under named `levels`."""
        return self.operating.chances_below(
            own_marks(self.reservoir) + named_marks(self.reservoir, levels)
        )

    def firm_power(self, reliability: float = 0.95) -> float:
        """Constant MW that this share of traces carry without one failure."""
        if self.network.supply:
            raise InputError("This run had a water-supply target. Use firm_yield.")
        return self.promise(reliability)[0] * self.unit.size / MW

    def firm_yield(self, reliability: float = 0.95) -> float:
        """Constant draft, in the target's unit, that this share of traces supply without failure."""
        if not self.network.supply:
            raise InputError("This run had a power target. Use firm_power.")
        return self.promise(reliability)[0]

    def firm_share(self, reliability: float = 0.95) -> float:
        """The multiple of the target, in its own pattern, that this share of traces carry.

        It is NaN for a target of nothing.
        """
        whole = self.promised.pattern.of_target(self.target)
        return self.promised.promise(reliability)[0] / (whole or np.nan)

    def promise(self, reliability: float) -> measures.Estimate:
        """Constant firm power or yield in the target's unit, and the ends of its interval."""
        return self.constant.promise(reliability)

    def performance(self) -> pd.DataFrame:
        """Reliability, resilience, vulnerability, energy and spill at the target."""
        return measures.whole_performance(
            self.network, self.totals, self.network.timeline.target(self.target)
        )

    def firm_distribution(self, levels: tuple[float, ...] = LEVELS) -> pd.DataFrame:
        """The constant output that each share of traces carries without one failure."""
        return self.constant.distribution(levels)

    def time_reliability_levels(self, levels: tuple[float, ...] = LEVELS[1:]) -> pd.DataFrame:
        """The constant target that is met in each share of all months."""
        return self.constant.time_reliability_levels(levels)

    def failure_by_month(self) -> pd.DataFrame:
        """The chance that each calendar month fails, in operating-year order; NaN without demand."""
        time = self.network.timeline
        demanding = time.periods_by_month * (time.target(self.target) > 0)
        chances = np.bincount(months_of_year(time.first, len(time)), demanding, minlength=12)
        failures = self.totals["by_month"][:, 0]
        rows = [
            measures.failure_estimate(failures[:, month], chances[month])
            for month in months_of_year(time.first, 12)
        ]
        return pd.DataFrame(rows, month_index(time.first), INTERVAL)

    def to_frame(self) -> pd.DataFrame:
        """A row a trace: its firm output, and how it fared at the target."""
        names = ("failed_months", "failed_years", "events", "longest")
        columns = {"firm": self.firm} | {name: self.totals[name][:, 0] for name in names}
        periods = f"{self.period}s"
        columns = {
            name.replace("months", periods.replace(" ", "_")): columns[name] for name in columns
        }
        if self.promised.pattern.seasonal:
            columns["firm_share"] = self.promised.values
        frame = pd.DataFrame(columns).rename_axis("trace")
        frame.attrs["units"] = {"firm": self.unit.name, "longest": periods}
        return frame
