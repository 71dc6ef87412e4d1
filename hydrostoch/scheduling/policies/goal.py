"""What a policy is asked to do, and how any way of operating is scored against that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows.ensemble import Flows
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.description.prices import currency_of
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import (
    MissingDateError,
    Timeline,
    prices_by_month,
    timeline_for,
    trace_array,
)
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.summary import percent
from hydrostoch.units import GWH, unit_label

OBJECTIVES = ("supply", "energy", "revenue", "firm")
# The headings of a policy's scores
LOSS = "squared deficits a year"
SHORT = "months short [%]"
WORST = "worst deficit [%]"
ENERGY = "energy [GWh/year]"


@dataclass(frozen=True, eq=False)
class Trial:
    """A network, and the traces to run through it."""

    network: Network
    flows: FloatArray  # (trace, month, site)
    sites: Sequence[str]

    @property
    def time(self) -> Timeline:
        return self.network.timeline

    def part(self, rows: range) -> "Trial":
        return replace(self, flows=self.flows[rows.start : rows.stop])

    def inflows(self) -> FloatArray:
        """(trace, month): the m3/s into the whole scheme."""
        whole = self.flows[:, self.time.skip :] @ self.network.weights.sum(axis=0)
        return np.asarray(whole * self.time.to_volume / self.time.seconds)


@dataclass(frozen=True, eq=False)
class Goal:
    scheme: Scheme  # by months, and without a policy
    objective: str
    target: Varying
    joint: bool  # or else the study's own rule has each reservoir follow its own target
    price: Varying | None
    reliability: float | None  # the share of months in which the target must be met
    confidence: float  # of a firm output

    @property
    def supply(self) -> bool:
        return is_supply(self.target)

    @property
    def currency(self) -> str:
        return currency_of(self.price) if self.price else "money"

    @property
    def revenue(self) -> str:
        return f"revenue [{self.currency}/year]"

    @property
    def measure(self) -> str:
        """The heading of what is optimised."""
        if self.objective == "firm":
            pattern = Pattern.of(self.target)
            peak = f" in the {pattern.peak_month}" if pattern.seasonal else ""
            what = f"firm {pattern.output} at {percent(self.confidence)}{peak}"
            return f"{what} [{unit_label(pattern.unit)}]"
        return {"supply": LOSS, "revenue": self.revenue}.get(self.objective, ENERGY)

    def trial(self, flows: Flows, rule: PolicyRule | None = None) -> Trial:
        """Under a policy, or else the study's own rule."""
        scheme = self.scheme.operated(policy=rule)
        joint = self.joint or rule is not None
        try:
            time = timeline_for(scheme, flows)
            network = resolve(scheme, time, flows.sites, self.target, joint)
            self.prices(time)
        except MissingDateError:  # the record is longer than a dated series
            if time.basis != "past":
                raise
            time = timeline_for(scheme, flows, "usual")
            network = resolve(scheme, time, flows.sites, self.target, joint)
        return Trial(network, trace_array(flows, time), flows.sites)

    def prices(self, time: Timeline) -> FloatArray:
        """Money for each J; one where there is no price."""
        return prices_by_month(self.price, time) if self.price else np.ones(len(time))

    def outcomes(self, trial: Trial) -> pd.DataFrame:
        """A row for each trace. `end` is the last storage, in m3."""
        run = trial.network.monthly(trial.flows, trial.time.target(self.target))
        found = self.measured(
            trial.time, run["target"], run["delivered"], run["power"] - run["pumping"]
        )
        return found.assign(end=run["surveyed"][:, -1])

    def measured(
        self, time: Timeline, demand: FloatArray, output: FloatArray, power: FloatArray
    ) -> pd.DataFrame:
        """From what was asked, delivered and generated net of pumping, as (trace, month) in SI."""
        deficits = ratio(demand - output, demand)
        deficits[deficits <= 1 - MET] = 0.0
        columns = {
            LOSS: time.a_year(deficits**2),
            SHORT: 100 * ratio((deficits > 0).sum(axis=1), np.count_nonzero(demand, axis=1)),
            WORST: 100 * deficits.max(axis=1),
        }
        if self.scheme.has_plant:
            energy = power * time.seconds
            columns[ENERGY] = time.a_year(energy) / GWH
            if self.price:
                columns[self.revenue] = time.a_year(energy * self.prices(time))
        return pd.DataFrame(columns)


def surely_met(short: pd.Series) -> float:
    """The share of months that are met, less what sampling may have added: 95% sure."""
    return float(1 - (short.mean() + 1.65 * short.std() / np.sqrt(len(short))) / 100)
