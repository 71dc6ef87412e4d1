"""How nearly one reservoir's simulation follows its observations, and what those imply."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.observations.inference import between_storages
from hydrostoch.reservoir.analysis.observations.observed_months import Observations
from hydrostoch.reservoir.description.observed import KINDS, STATES
from hydrostoch.reservoir.description.series import gathering_of
from hydrostoch.reservoir.description.varying import unit_in
from hydrostoch.reservoir.engine.accounts.history import HISTORY, stored
from hydrostoch.units import WATER_WEIGHT, Unit

QUANTITIES = ("level", "storage", "outflow", "release", "spill", "withdrawal", "power", "energy")
# An outflow is taken to include the withdrawal only if that leaves under this share of the imbalance.
# A smaller gain is as likely to come from an error in the inflow.
CLEARLY_BETTER = 0.5


def scores(observed: pd.Series, simulated: pd.Series) -> dict[str, float]:
    """With e = simulated - observed: bias = mean(e), RMSE = sqrt(mean(e^2)), and Nash and Sutcliffe's
    efficiency, NSE = 1 - mean(e^2) / variance(observed).
    """
    error = (simulated - observed).dropna()
    seen = observed[error.index]
    spread = float(((seen - seen.mean()) ** 2).sum())
    varies = spread > 1e-24 * float((seen**2).sum())  # by more than rounding
    return {
        "values": len(error),
        "observed mean": seen.mean(),
        "simulated mean": simulated[error.index].mean(),
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "nse": 1 - float((error**2).sum()) / spread if varies else np.nan,
    }


@dataclass(frozen=True, eq=False)
class Agreement:
    seen: Observations
    history: FloatArray  # (month, column of HISTORY), in SI

    def column(self, name: str) -> FloatArray:
        return self.history[:, HISTORY.index(name)]

    def unit(self, key: str) -> Unit:
        """That of the observations."""
        return unit_in(self.seen.observed.series()[key], *KINDS[key])

    @cached_property
    def pairs(self) -> dict[str, pd.DataFrame]:
        """Each quantity, observed and simulated: by month, or by year if it was observed so."""
        passed = self.column("outlet") + self.column("spill")
        simulated = {
            "level": self.column("level"),
            "storage": stored(self.history),
            "outflow": self.column("release") + passed,
            "release": self.column("release"),
            "spill": passed,
            "withdrawal": self.column("withdrawal"),
            "power": self.column("power"),
            "energy": self.column("power"),
        }
        if self.seen.includes_withdrawal:
            key = self.seen.outflow_key
            simulated[key] = simulated[key] + self.column("withdrawal")
        time, pairs = self.seen.time, {}
        for key in filter(self.seen.observed.series().get, QUANTITIES):
            unit = self.unit(key)
            both = {"observed": self.seen.given(key), "simulated": simulated[key]}
            in_unit = time.seconds ** {"rate": -1, "energy": 1}.get(unit.kind, 0) / unit.size
            frame = pd.DataFrame(both, months.periods(time.first, len(time))).mul(in_unit, axis=0)
            pairs[key] = self.by_year(key, frame) if self.seen.is_yearly(key) else frame
        return {key: frame for key, frame in pairs.items() if frame["observed"].count()}

    def by_year(self, key: str, frame: pd.DataFrame) -> pd.DataFrame:
        years = frame.index.asfreq("Y")
        if key in STATES:
            return frame.set_axis(years)[frame.index.month == 12]
        unit = self.unit(key)
        if gathering_of(unit) == "mean":
            seconds = months.month_seconds(months.serial_of(frame.index[0]), len(frame))
            weights = pd.Series(seconds if unit.kind in ("rate", "power") else 1.0, frame.index)
            frame = frame.mul(weights / weights.groupby(years).transform("sum"), axis=0)
        return frame.groupby(years).sum(min_count=12)

    @cached_property
    def _inflow(self) -> FloatArray:
        observed = self.seen.observed
        return (
            self.seen.inflow() if observed.inflow or observed.net_inflow else self.column("inflow")
        )

    @cached_property
    def withdrawal(self) -> FloatArray:
        """m3 in each month: by the observations if they tell, and else as simulated."""
        return self.seen.withdrawal() if self.seen.knows_withdrawal else self.column("withdrawal")

    def _passages(
        self, storage: FloatArray, inflow: FloatArray, release: FloatArray
    ) -> RecordArray:
        reservoir = self.seen.reservoir
        if self.seen.observed.net_inflow:
            reservoir = reservoir.replace(evaporation=None, seepage=None, seepage_share=None)
        return between_storages(
            reservoir, self.seen.time, storage, inflow - self.withdrawal, release
        )

    def _left_over(self, storage: FloatArray) -> FloatArray:
        left = self._passages(storage, self._inflow, 0 * self._inflow)["outflow"]
        return np.asarray(left - self.seen.outflow())

    @cached_property
    def unbalanced(self) -> FloatArray:
        """m3 in each month: inflow, less losses, withdrawal, observed outflow and gain of storage."""
        return self._left_over(self.seen.storages())

    def including_withdrawal(self) -> "Agreement":
        return replace(self, seen=replace(self.seen, includes_withdrawal=True))

    def balances_better_with_withdrawal(self) -> bool:
        """Whether the outflow, so far taken as the river's alone, must include the withdrawal.

        Say that 10 comes in, 10 goes out, the pool stays level and a canal takes 6. If the canal is
        counted apart, 6 more leaves than came in; as a part of the outflow, nothing is missing.

        Where the pool was not observed, it is taken as steady. An imbalance up to its live storage
        then proves nothing.
        """
        reservoir, storage, unexplained = self.seen.reservoir, self.seen.storages(), 0.0
        withdrawal = self.seen.withdrawal()
        if not np.nansum(withdrawal):
            return False
        if np.isnan(self.unbalanced).all():
            storage = np.full_like(storage, (reservoir.dead + reservoir.full) / 2)
            unexplained = reservoir.full - reservoir.dead
        # A simulated pool may run dry and deliver less, so neither side uses its withdrawal.
        apart = self._left_over(storage) + self.withdrawal - withdrawal
        within = self.including_withdrawal()._left_over(storage)
        known = np.isfinite(apart + within)
        error_apart, error_within = abs(apart[known].sum()), abs(within[known].sum())
        return bool(error_apart > unexplained and error_within < CLEARLY_BETTER * error_apart)

    def balance(self) -> dict[str, float]:
        """That water in the reservoir's unit, and as a share of the inflow; empty if it is unknown."""
        known, size = np.isfinite(self.unbalanced), self.seen.reservoir.volume_size
        if not known.any():
            return {}
        rounding = 1e-11 * (self.seen.reservoir.full + abs(self._inflow))
        water = np.where(abs(self.unbalanced) < rounding, 0.0, self.unbalanced)
        errors = abs(water[known]) / size
        # Each calendar month weighs alike, so that a part of a year does not tilt the year's figure.
        parts = {"water": water, "inflow": self._inflow}
        by_month = pd.DataFrame(parts)[known].groupby(np.flatnonzero(known) % 12).mean()
        year, inflow = by_month["water"].sum(), by_month["inflow"].sum()
        return {
            "unbalanced_a_year": year * 12 / len(by_month) / size,
            "unbalanced_share": year / inflow if inflow > 0 else np.nan,
            "unbalanced_rms": np.sqrt(np.mean(errors**2)),
            "unbalanced_median": float(np.median(errors)),
            "unbalanced_worst": errors.max(),
        }

    @property
    def worst_month(self) -> str:
        return self.seen.time.name_month(int(np.nanargmax(abs(self.unbalanced))))

    def implied_efficiency(self) -> float:
        """Observed energy over 9,810 N/m3 x observed turbine flow x net head, less station use.

        The head is that of the observed levels where there are any, and else the simulation's.
        """
        seen, plant = self.seen, self.seen.reservoir.plant
        if plant is None:
            return np.nan
        storage, release = seen.storages(), seen.release()
        if np.isnan(release).all():  # the turbines take what they can of the outflow
            release = np.minimum(seen.outflow(), self.column("release"))
        storage[1:] = np.where(np.isnan(storage[1:]), self.column("end"), storage[1:])
        storage[0] = seen.reservoir.initial if np.isnan(storage[0]) else storage[0]
        gain = self._passages(storage, 0 * release, release)["outflow"]
        head = self._passages(storage, seen.outflow() - gain, release)["head"]
        ideal = WATER_WEIGHT * (1 - plant.station_use) * release * head
        energy = seen.power() * seen.time.seconds
        known = np.isfinite(ideal + energy)
        if seen.is_yearly("power") or seen.is_yearly("energy"):
            years = (seen.time.first + np.arange(len(known))) // 12
            known = pd.Series(known).groupby(years).transform("sum").to_numpy() == 12
        return float(energy[known].sum() / ideal[known].sum()) if ideal[known].any() else np.nan
