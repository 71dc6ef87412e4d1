"""What a Monte Carlo run found, and the estimates that are made from it without simulating."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import month_index, months_of_year
from hydrostoch.generators.model import Model
from hydrostoch.reservoir.analysis.firm.baseline import Baseline
from hydrostoch.reservoir.analysis.simulating import performance as measures
from hydrostoch.reservoir.analysis.simulating.demand_tables import demand_frame, stage_frame
from hydrostoch.reservoir.description.standard import Standard
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.uses import takers
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.checking import checked, may_have_gaps
from hydrostoch.risk.firm import INTERVAL, LEVELS, FirmOutput
from hydrostoch.risk.futures import Futures
from hydrostoch.units import MW, Unit


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    network: Network  # that asks for the target
    futures: Futures
    totals: RecordArray  # (trace, column of the network's), at the target
    constant: (
        FirmOutput  # in the target's unit; from the first traces, if it is not what is promised
    )
    promised: FirmOutput  # in the target's own pattern; `constant` itself, unless that is seasonal
    provenance: dict[str, Any]
    warnings: tuple[str, ...]
    confidence: float  # of the promise that the summary opens with
    stands_in: bool = False  # the study has no target, and the record's firm output is taken
    unasked: bool = False  # the study has demands, but names no target and no demand to promise

    @property
    def run_of_river(self) -> bool:
        return self.reservoir.has_plant and self.reservoir.full <= self.reservoir.dead

    @property
    def aimless(self) -> bool:
        """No target was given, and none that stands in for it would change anything."""
        return self.stands_in and (self.run_of_river or not self.network.pattern.any())

    @property
    def promises(self) -> bool:
        """Whether the answer has a promise. Of several demands, the study must name the one."""
        count = len(takers(self.reservoir))
        return not self.unasked or count == 1 or (count == 0 and self.reservoir.has_plant)

    @property
    def has_energy(self) -> bool:
        return self.reservoir.has_plant and self.years >= 1

    @property
    def by_energy(self) -> bool:
        """A plant is judged by its energy if it has no target, and nothing to stand in for one.

        So is one without storage that can promise nothing.
        """
        nothing = self.run_of_river and not self.promised.promise(self.confidence)[0] > 0
        return self.has_energy and (self.aimless or self.unasked or nothing)

    @property
    def standard(self) -> Standard:
        return self.promised.standard

    @property
    def target(self) -> Varying:
        return self.network.target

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

    @cached_property
    def _constant_of_all(self) -> FirmOutput:
        if len(self.constant.values) == self.traces:
            return self.constant
        search = replace(self.constant.search, last=None, pilot=self.constant.values)
        values = search.of_first(self.traces, "Searching for the constant output")
        firm = replace(
            self.constant,
            values=search.for_promise(values, self.confidence),
            search=search,
            check=None,
        )
        return checked(firm, self.futures, self.confidence) if may_have_gaps(firm) else firm

    @property
    def firm(self) -> FloatArray:
        """The constant firm power or yield of each trace, in the target's unit."""
        return self._constant_of_all.completed.values

    @property
    def baseline(self) -> Baseline | None:
        return self.constant.baseline

    @property
    def unit(self) -> Unit:
        return self.constant.pattern.unit

    @property
    def traces(self) -> int:
        return len(self.totals)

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

    def firm_power(self, reliability: float = 0.95) -> float:
        """Constant MW that this share of traces carry to the standard, by default with no failure."""
        if self.network.supply:
            raise InputError("This run had a water-supply target. Use firm_yield.")
        return self.promise(reliability)[0] * (self.unit.size / MW)

    def firm_yield(self, reliability: float = 0.95) -> float:
        """Constant draft, in the target's unit, that this share of traces supply to the standard."""
        if not self.network.supply:
            raise InputError("This run had a power target. Use firm_power.")
        return self.promise(reliability)[0]

    def firm_share(self, reliability: float = 0.95) -> float:
        """The multiple of the target, in its own pattern, that this share of traces carry.

        It is NaN for a target of nothing.
        """
        whole = self.promised.pattern.of_target(self.target)
        return self.promised.exact(reliability)[0] / (whole or np.nan)

    def promise(self, reliability: float) -> measures.Estimate:
        """Constant firm power or yield in the target's unit, and the ends of its interval."""
        return self._constant_of_all.exact(reliability)

    def performance(self) -> pd.DataFrame:
        """Reliability, resilience, vulnerability, energy and spill at the target."""
        return measures.whole_performance(self.network, self.totals)

    def demands(self) -> pd.DataFrame:
        """Each demand's mean flow and reliabilities, at the target."""
        return demand_frame(self.network, self.totals)

    def stages(self) -> pd.DataFrame:
        """How often each stage is reached or passed, at the target."""
        return stage_frame(self.network, self.totals)

    def firm_distribution(self, levels: tuple[float, ...] = LEVELS) -> pd.DataFrame:
        """The constant output that each share of traces carries to the standard."""
        return self._constant_of_all.completed.distribution(levels)

    def failure_by_month(self) -> pd.DataFrame:
        """The chance that each calendar month fails, in operating-year order; NaN without demand."""
        time = self.network.timeline
        demanding = self.network.spans.periods_asking(self.network.spread(self.network.pattern))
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
            columns["firm_share"] = self.promised.completed.values
        frame = pd.DataFrame(columns).rename_axis("trace")
        frame.attrs["units"] = {"firm": self.unit.name, "longest": periods}
        return frame
