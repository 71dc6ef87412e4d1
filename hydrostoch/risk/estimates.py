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
class RiskEstimates:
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
        """The constant power that can be promised for the length of the traces.

        Parameters
        ----------
        reliability : float, default 0.95
            The share of traces that must deliver it without a failure, or to the scheme's standard.

        Returns
        -------
        float
            MW.
        """
        if self.network.supply:
            raise InputError("This run had a water-supply target. Use firm_yield.")
        return self.promise(reliability)[0] * (self.unit.size / MW)

    def firm_yield(self, reliability: float = 0.95) -> float:
        """The constant draft that can be promised for the length of the traces.

        Parameters
        ----------
        reliability : float, default 0.95
            The share of traces that must deliver it without a failure, or to the scheme's standard.

        Returns
        -------
        float
            In the target's unit.
        """
        if not self.network.supply:
            raise InputError("This run had a power target. Use firm_power.")
        return self.promise(reliability)[0]

    def firm_share(self, reliability: float = 0.95) -> float:
        """The multiple of the target that can be promised, in the target's own seasonal pattern.

        Parameters
        ----------
        reliability : float, default 0.95
            The share of traces that must deliver it without a failure, or to the scheme's standard.

        Returns
        -------
        float
            1 is the whole target. It is NaN for a target of nothing.
        """
        whole = self.promised.pattern.of_target(self.target)
        return self.promised.exact(reliability)[0] / (whole or np.nan)

    def promise(self, reliability: float) -> measures.Estimate:
        """Constant firm power or yield in the target's unit, and the ends of its interval."""
        return self._constant_of_all.exact(reliability)

    def performance(self) -> pd.DataFrame:
        """Reliability, resilience, vulnerability, energy and spill at the target.

        Returns
        -------
        pandas.DataFrame
            By measure: `value`, `low`, `high` and `unit`. docs/reliability.md defines each measure.
        """
        return measures.whole_performance(self.network, self.totals)

    def demands(self) -> pd.DataFrame:
        """How each demand fares, at the target.

        Returns
        -------
        pandas.DataFrame
            A row for each demand, with its mean flow or power in its own unit, and its
            reliabilities.
        """
        return demand_frame(self.network, self.totals)

    def stages(self) -> pd.DataFrame:
        """How often each stage is reached or passed, at the target.

        Returns
        -------
        pandas.DataFrame
            A row for each stage of each set of `Stages`.
        """
        return stage_frame(self.network, self.totals)

    def firm_distribution(self, levels: tuple[float, ...] = LEVELS) -> pd.DataFrame:
        """The constant output that can be promised with each of several confidences.

        Parameters
        ----------
        levels : tuple of float, default (0.5, 0.8, 0.9, 0.95, 0.99)
            Shares of the traces.

        Returns
        -------
        pandas.DataFrame
            By share: `value`, `low` and `high`, in the target's unit.
        """
        return self._constant_of_all.completed.distribution(levels)

    def failure_by_month(self) -> pd.DataFrame:
        """The chance that each calendar month fails, at the target.

        Returns
        -------
        pandas.DataFrame
            By month of the operating year: `value`, `low` and `high`, from 0 to 1. A month with no
            demand is NaN.
        """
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
        """Each trace's firm output, and how it fared at the target.

        Returns
        -------
        pandas.DataFrame
            A row for each trace: `firm` in the target's unit, its failed steps and years, its
            number of failure events, and the steps in the longest.
        """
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
