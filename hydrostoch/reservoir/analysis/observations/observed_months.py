"""One reservoir's observations, month by month and in SI."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.observations.inference import observed_storages
from hydrostoch.reservoir.description.observed import KINDS, STATES, Observed
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import gathering_of, some_months
from hydrostoch.reservoir.description.system import Scheme, by_node, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import unit_in

AnyObserved = Observed | Mapping[str, Observed]
BEYOND_CURVE = 0.25  # share of the observations; any more point to a wrong datum or unit


def by_reservoir(scheme: Scheme, observed: AnyObserved | None) -> dict[str, Observed]:
    """The observations under the names of their nodes, in downstream order."""
    names = [node.name for node in nodes_of(scheme)]
    if not observed:
        raise InputError(
            "There are no observations. Name their columns in the study's [observed] section, or "
            "give hs.Observed(...)."
        )
    if isinstance(observed, Observed) and len(names) == 1:
        return {names[0]: observed}
    if isinstance(observed, Mapping):
        named = by_node(scheme, observed)
        if all(isinstance(each, Observed) for each in named.values()):
            return {name: named[name] for name in names if name in named}
    wanted = "an Observed" if len(names) == 1 else f"an Observed by each name: {listing(names)}"
    raise InputError(f"The observations must be {wanted}.")


@dataclass(frozen=True, eq=False)
class Observations:
    """Each array has a value for each month of `time`, or NaN."""

    reservoir: Reservoir
    observed: Observed
    time: Timeline
    partial: BoolArray | None = None  # months left out: simulated in part, or from estimates
    asked: FloatArray | float = 0.0  # m3 that the study's demands ask of this pool
    includes_withdrawal: bool = False  # as the study says, or else as the water balance shows

    def is_yearly(self, key: str) -> bool:
        dated = self.observed.series().get(key)
        return dated is not None and dated.step == "year"

    def given(self, key: str, before: int = 0) -> FloatArray:
        """As m, m3 or W, from so many months `before` the first."""
        serials = np.arange(self.time.first - before, self.time.first + len(self.time))
        dated, start, end = self.observed.series().get(key), self.observed.start, self.observed.end
        if dated is None:
            return np.full(len(serials), np.nan)
        unit = unit_in(dated, *KINDS[key])
        known = dated.by_months(gathering_of(unit, key in STATES))
        if key in STATES and dated.step == "year":
            known = known[known.index % 12 == 11]
        first = months.serial_of(start) - before if start else None
        known = known.loc[first : months.serial_of(end, last=True) if end else None]
        values = known.reindex(serials).to_numpy() * unit.size
        if self.partial is not None:
            values[before:][self.partial] = np.nan
        if unit.kind in ("rate", "energy"):
            return np.asarray(values * self.time.seconds ** (1 if unit.kind == "rate" else -1))
        return np.asarray(values)

    def left_out(self) -> list[str]:
        """A warning for each series that lacks months within the run, or has them filled."""
        found = []
        for key, dated in self.observed.series().items():
            lacking = dated.lacking(gathering_of(unit_in(dated, *KINDS[key]), key in STATES))
            place = lacking - self.time.first
            if dated.step != "year" and len(
                inside := lacking[(place >= 0) & (place < len(self.time))]
            ):
                they_are, them = ("It is", "it") if len(inside) == 1 else ("They are", "them")
                fate = f"{they_are} left out. To use {them}, {dated.cure}"
                if dated.gaps in ("mean", "interpolate"):
                    fate = f'{they_are} filled by "{dated.gaps}"'
                found.append(
                    f"The observed {key}, {dated.name}, lacks {some_months(inside)}. {fate}."
                )
        return found

    @property
    def pool_key(self) -> str:
        """Levels come first, since the storages may be those of another survey."""
        return "level" if self.observed.level and self.reservoir.has_levels else "storage"

    def beyond_curve(self) -> pd.PeriodIndex:
        """The months at whose end the pool was observed where the curve does not reach."""
        beyond = np.isfinite(self.given(self.pool_key, 1)) & np.isnan(self.storages())
        return months.periods(self.time.first - 1, len(beyond))[beyond]

    def storages(self) -> FloatArray:
        """At the start of the first month, and then at the end of each."""
        key = self.pool_key
        if not (dated := self.observed.series().get(key)):
            return self.given(key, 1)
        unit = unit_in(dated, *KINDS[key])
        index = months.periods(self.time.first - 1, len(self.time) + 1)
        return observed_storages(
            self.reservoir, pd.Series(self.given(key, 1) / unit.size, index), unit, BEYOND_CURVE
        )

    @property
    def outflow_key(self) -> str:
        """The series that may include the withdrawal."""
        return "outflow" if self.observed.outflow else "release"

    @property
    def is_ambiguous(self) -> bool:
        """Whether the outflow may include the withdrawal, and the study does not say.

        The release of a plant is known to be that of its turbines.
        """
        observed = self.observed
        named = observed.outflow or (observed.release and not self.reservoir.plant)
        return bool(named) and observed.outflow_includes_withdrawal is None

    @property
    def knows_withdrawal(self) -> bool:
        """Whether it was observed, or is a part of the outflow. Or else it is left to the rules."""
        return bool(self.observed.withdrawal) or self.includes_withdrawal

    def withdrawal(self) -> FloatArray:
        """As it was observed; or else what the demands ask, as far as the outflow could hold it."""
        if self.observed.withdrawal:
            return self.given("withdrawal")
        return np.asarray(np.minimum(self.asked, self.given(self.outflow_key)))

    def _to_river(self, key: str) -> FloatArray:
        """A series, without any withdrawal that it includes."""
        if self.includes_withdrawal and key == self.outflow_key:
            return np.asarray(np.maximum(self.given(key) - self.withdrawal(), 0))
        return self.given(key)

    def outflow(self) -> FloatArray:
        """All that went down the river. Spill that is not named is taken as none."""
        if self.observed.outflow:
            return self._to_river("outflow")
        return self._to_river("release") + (self.given("spill") if self.observed.spill else 0.0)

    def release(self) -> FloatArray:
        """Through the turbines, or to supply; NaN where it is not told apart from the spill."""
        if self.observed.release:
            return np.asarray(np.minimum(self._to_river("release"), self.outflow()))
        return np.asarray(np.maximum(self._to_river("outflow") - self.given("spill"), 0))

    def inflow(self) -> FloatArray:
        return self.given("net_inflow" if self.observed.net_inflow else "inflow")

    def power(self) -> FloatArray:
        return self.given("energy" if self.observed.energy else "power")
