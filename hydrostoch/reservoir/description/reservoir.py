"""A reservoir, its plant and its operating rule, as a study file describes them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.curves import (
    EfficiencyCurve,
    StorageCurve,
    TailwaterCurve,
    checked_efficiency,
)
from hydrostoch.reservoir.description.fields import (
    Description,
    KeyProblem,
    Monthly,
    by_month,
    unit_of,
)
from hydrostoch.reservoir.description.turbine import Turbine
from hydrostoch.summary import short
from hydrostoch.units import DAY, Kind, parse_unit, to_si

Use = Literal["minimum_flow", "withdrawal", "target"]
USES: tuple[Use, ...] = ("minimum_flow", "withdrawal", "target")
TARGET_KINDS: tuple[Kind, ...] = ("power", "rate", "volume")
Target = Annotated[str | Monthly, fields.monthly_quantity(*TARGET_KINDS)]
_ROUNDING = 1e-12  # equal quantities in different units may differ by this share


def _checked_level(value: Any) -> str:
    to_si(value, "length")
    return str(value)


class Plant(Description):
    """A hydropower plant: power = 9,810 N/m3 x efficiency x discharge x net head.

    Net head is the pool's level less `tailwater`, or a fixed gross `head`; less `head_loss`.
    With `head_loss_at`, the loss is that at this discharge, and grows with its square.
    `capacity` limits the generator and `max_discharge` the turbines.
    """

    efficiency: (
        Annotated[float | EfficiencyCurve, fields.table_or(EfficiencyCurve, checked_efficiency)]
        | None
    ) = None
    turbine: Turbine | None = None
    tailwater: (
        Annotated[str | TailwaterCurve, fields.table_or(TailwaterCurve, _checked_level)] | None
    ) = None
    head: fields.Length | None = None
    capacity: fields.Power | None = None
    max_discharge: fields.Rate | None = None
    head_loss: fields.Length = "0 m"
    head_loss_at: fields.Rate | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.efficiency is None) == (self.turbine is None):
            raise KeyProblem("efficiency", "give this, such as 0.85, or a turbine, but not both.")
        if (self.tailwater is None) == (self.head is None):
            raise KeyProblem("tailwater", "give this, or a fixed head, but not both.")
        for key in ("head", "capacity", "max_discharge", "head_loss_at"):
            if (text := getattr(self, key)) and to_si(text, "length", "power", "rate") == 0:
                raise KeyProblem(key, "this must be above zero.")
        return self

    def tailwater_table(self) -> tuple[FloatArray, FloatArray]:
        """Discharge (m3/s) and level (m): a single row if constant."""
        if isinstance(self.tailwater, TailwaterCurve):
            return self.tailwater.table()
        return np.zeros(1), np.array([to_si(self.tailwater or "0 m", "length")])


class Hedging(Description):
    """Aim at `factor` of the target in a step that starts below `trigger` (storage or level)."""

    trigger: fields.MonthlyPool
    factor: fields.Share


class Operation(Description):
    """What the reservoir is asked for, and how it behaves when it cannot deliver.

    `target` is a power, or for water supply a flow. docs/study-file.md explains every key.
    """

    target: Target | None = None
    start_month: fields.Month | None = None
    shortage: Literal["partial", "shutdown"] = "partial"
    head_at: Literal["mean", "start", "end"] = "mean"
    month_length: Annotated[str, fields.quantity("time")] | None = None
    secondary: bool | None = None
    upper_curve: fields.MonthlyPool | None = None
    lower_curve: fields.MonthlyPool | None = None
    hedging: Hedging | None = None
    minimum_flow: fields.MonthlyFlow | None = None
    withdrawal: fields.MonthlyFlow | None = None
    priority: tuple[Use, ...] = USES

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.month_length and not 27 <= to_si(self.month_length, "time") / DAY <= 32:
            raise KeyProblem("month_length", "a month has 27 to 32 days.")
        if len(set(self.priority)) < len(self.priority):
            raise KeyProblem("priority", "name each use once.")
        for use in USES:
            if use not in self.priority and (use == "target" or getattr(self, use)):
                raise KeyProblem("priority", f'"{use}" is missing. Give it a place in the order.')
        return self


class Reservoir(Description):
    """A reservoir with its plant and operating rule. Without storage it is run-of-river.

    Every quantity is text with its unit. A storage may be given as a level on the curve.
    For water supply, `Reservoir(full_storage="3000 Mm3")` and a target are enough.
    """

    full_storage: Annotated[str, fields.quantity("volume", "length", signed=True)]
    dead_storage: Annotated[str, fields.quantity("volume", "length", signed=True)] | None = None
    initial_storage: Annotated[
        str, fields.quantity("volume", "length", signed=True, words=("full", "dead", "empty"))
    ] = "full"
    curve: StorageCurve | None = None
    level: fields.Level | None = None
    evaporation: Annotated[str | Monthly, fields.monthly_quantity("length", signed=True)] = "0 mm"
    seepage: fields.Rate = "0 m3/s"
    seepage_share: fields.Share = 0.0
    plant: Plant | None = None
    operation: Operation = Operation()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self._check_storages()
        self._check_rules()
        if by_month(self.evaporation, "length")[0].any() and not (self.curve and self.curve.area):
            raise KeyProblem("evaporation", "this needs a curve with an area column.")
        if np.abs(by_month(self.evaporation, "length")[0]).max() > 1:
            raise KeyProblem("evaporation", "no lake loses over 1 m in a month. Check the unit.")
        if self.level and self.has_levels:
            raise KeyProblem("level", "the curve gives the level already. Remove this key.")
        if self.plant:
            self._check_head(self.plant)
        elif self.operation.target and by_month(self.operation.target, *TARGET_KINDS)[1] == "power":
            raise KeyProblem("operation.target", "a power target needs a plant. Describe one.")
        return self

    def _check_storages(self) -> None:
        full = self._storages("full_storage", self.full_storage)[0]
        if self.curve:
            table = self.curve.table()[0]
            if not table[0] * (1 - _ROUNDING) <= full <= table[-1] * (1 + _ROUNDING):
                raise KeyProblem(
                    "full_storage",
                    f"{self.full_storage} lies beyond the curve, which runs from "
                    f"{self.show(table[0])} to {self.show(table[-1])}. Extend the curve.",
                )
        for key, value in (("dead_storage", self.dead), ("initial_storage", self.initial)):
            if value > full * (1 + _ROUNDING):
                raise KeyProblem(key, f"{self.show(value)} is above full storage. Lower it.")

    def _check_rules(self) -> None:
        hedging = self.operation.hedging
        upper, lower = self.pool("upper_curve"), self.pool("lower_curve")
        pools = {"upper_curve": upper, "lower_curve": lower}
        if hedging:
            pools["hedging.trigger"] = self.pool("hedging.trigger")
        slack = _ROUNDING * self.full
        for key, storages in pools.items():
            if storages.min() < self.dead - slack or storages.max() > self.full + slack:
                raise KeyProblem(f"operation.{key}", "must lie between dead and full storage.")
        for month in np.flatnonzero(lower > upper + slack):
            raise KeyProblem("operation.lower_curve", f"is above the upper in month {month + 1}.")

    def _check_head(self, plant: Plant) -> None:
        if plant.head is None and not (self.level or self.has_levels):
            raise KeyProblem("curve", "a plant needs levels: give a curve, a level or plant.head.")
        storage, level, _ = self.table()
        pool = float(np.interp(self.dead, storage, level))
        tailwater = plant.tailwater_table()[1][0]
        if plant.head is None and tailwater > pool - _ROUNDING * abs(pool):
            size = parse_unit(self.level_unit, "length").size
            # A pool that is drawn right down to its tailwater is odd, but possible.
            if tailwater > pool or tailwater >= np.interp(self.full, storage, level):
                raise KeyProblem(
                    "plant.tailwater",
                    f"{tailwater / size:g} {self.level_unit} is not below the pool, which stands "
                    f"at {pool / size:g} {self.level_unit} at dead storage. Check the datum.",
                )
        top = float(np.interp(self.full, storage, level))
        gross = to_si(plant.head, "length") if plant.head else top - tailwater
        if to_si(plant.head_loss, "length") >= gross:
            raise KeyProblem("plant.head_loss", f"{plant.head_loss} leaves no head.")

    def _storages(self, key: str, value: str | Monthly) -> FloatArray:
        """Twelve storages in m3, from storages or levels."""
        sizes, kind = by_month(value, "volume", "length")
        if kind == "volume":
            if sizes.min() < 0:
                raise KeyProblem(key, "this cannot be negative.")
            return sizes
        if not (self.curve and self.curve.level):
            raise KeyProblem(key, "a level needs a curve with levels. Give a volume instead.")
        storage, level, _ = self.curve.table()
        slack = _ROUNDING * np.abs(level).max()
        if sizes.min() < level[0] - slack or sizes.max() > level[-1] + slack:
            unit = parse_unit(self.level_unit, "length")
            raise KeyProblem(
                key,
                f"{value if isinstance(value, str) else 'a level'} lies beyond the curve, which runs "
                f"from {level[0] / unit.size:g} to {level[-1] / unit.size:g} {unit.name}.",
            )
        return np.asarray(np.interp(sizes, level, storage))

    @property
    def has_plant(self) -> bool:
        return self.plant is not None

    @property
    def has_levels(self) -> bool:
        return bool(self.curve and self.curve.level)

    @property
    def full(self) -> float:
        """Full storage in m3."""
        return float(self._storages("full_storage", self.full_storage)[0])

    @property
    def dead(self) -> float:
        """Dead storage in m3: unless given, the lowest row of the curve, or else zero."""
        if self.dead_storage is None:
            return min(float(self.curve.table()[0][0]), self.full) if self.curve else 0.0
        return float(self._storages("dead_storage", self.dead_storage)[0])

    @property
    def initial(self) -> float:
        """Storage at the start, in m3."""
        if self.initial_storage in ("full", "dead", "empty"):
            return self.full if self.initial_storage == "full" else self.dead
        return float(self._storages("initial_storage", self.initial_storage)[0])

    def pool(self, key: Literal["upper_curve", "lower_curve", "hedging.trigger"]) -> FloatArray:
        """A rule's storage in each calendar month (m3), or the bound at which it has no effect."""
        rule = self.operation
        value = getattr(rule.hedging, "trigger", None) if "." in key else getattr(rule, key)
        if value is None:
            return np.full(12, self.full if key == "upper_curve" else self.dead)
        return self._storages(f"operation.{key}", value)

    def table(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Storage (m3), level (m) and area (m2) from zero storage upward.

        Under the curve's lowest row the level stays, and the area shrinks to nothing.
        """
        storage, level, area = self.curve.table() if self.curve else np.zeros((3, 1))
        if self.level:
            level = np.full_like(storage, to_si(self.level, "length"))
        if storage[0] > 0:
            return np.r_[0.0, storage], np.r_[level[0], level], np.r_[0.0, area]
        return storage, level, area

    @property
    def volume_unit(self) -> str:
        """The unit that storages were written in."""
        if self.curve and by_month(self.full_storage, "volume", "length")[1] == "length":
            return self.curve.storage.unit
        return unit_of(self.full_storage, "volume")

    @property
    def volume_size(self) -> float:
        """m3 in one `volume_unit`."""
        return parse_unit(self.volume_unit, "volume").size

    @property
    def level_unit(self) -> str:
        if self.curve and self.curve.level:
            return self.curve.level.unit
        return unit_of(self.level or (self.plant and self.plant.head) or "0 m", "length")

    def show(self, volume: float) -> str:
        """A volume in m3, as text in the reservoir's own unit."""
        return f"{short(volume / self.volume_size, 5)} {self.volume_unit}"

    def stored(self, volume: float) -> str:
        """A volume in m3, as a value for a storage key, with nothing lost to rounding."""
        return f"{float(volume) / self.volume_size!r} {self.volume_unit}"

    def operated(self, **changes: Any) -> Self:
        """A copy with some keys of its operation changed."""
        return self.replace(operation=self.operation.replace(**changes))

    def resized(self, full: float) -> Self:
        """A copy with a full storage of `full` m3. What stood above that is brought down to it."""

        def capped(storages: FloatArray) -> Monthly:
            return Monthly(unit="m3", monthly=list(np.minimum(storages, full)))

        if full < self.dead * (1 - _ROUNDING):
            raise InputError(
                f"A capacity of {self.show(full)} is under the dead storage, {self.show(self.dead)}."
            )
        rule, changes = self.operation, dict[str, Any]()
        if rule.upper_curve:
            changes["upper_curve"] = capped(self.pool("upper_curve"))
        if rule.lower_curve:
            changes["lower_curve"] = capped(self.pool("lower_curve"))
        if rule.hedging:
            changes["hedging"] = rule.hedging.replace(trigger=capped(self.pool("hedging.trigger")))
        initial = "full" if self.initial_storage == "full" else self.stored(min(self.initial, full))
        return self.replace(
            full_storage=self.stored(full),
            initial_storage=initial,
            operation=rule.replace(**changes),
        )

    def require_plant(self, purpose: str) -> Plant:
        if self.plant is None:
            raise InputError(f"{purpose} needs a plant, and the reservoir has none. Describe one.")
        return self.plant
