"""A reservoir, with its plant and its operating rule, as a study file describes it."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description import fields, varying
from hydrostoch.reservoir.description.curves import StorageCurve, TailwaterCurve
from hydrostoch.reservoir.description.demands import Demands, check_alone
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import Operation, is_supply
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.series import Dated, Monthly
from hydrostoch.reservoir.description.stages import STORAGE_KINDS, ManyStages
from hydrostoch.reservoir.description.varying import Varying, all_months, is_share, unit_in
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.summary import short
from hydrostoch.units import YEAR, Kind, parse_quantity, parse_unit, to_si

_ROUNDING = 1e-12  # equal quantities in different units may differ by this share

WITHOUT_A_POOL = {"level", "plant", "operation", "step", "demands", "stages"}


class Reservoir(Description):
    """A reservoir, with its plant and its operating rule. Without storage it is a run-of-river scheme.

    Every quantity is text with its unit. With a curve, any storage may be given as a level.

    Parameters
    ----------
    full_storage : str
        Such as "3000 Mm3". For water supply, this is all that is needed. A run-of-river plant may
        leave it out.
    dead_storage : str, optional
        What cannot be released. By default the lowest row of the curve, or else nothing.
    initial_storage : str, default "full"
        A volume, a level, "full" or "dead".
    curve : StorageCurve, optional
        Level and area against storage. It is needed for evaporation, and for a head that varies.
    level : str, optional
        A constant pool level, such as "990 m", where there is no curve.
    evaporation : str, Monthly, Yearly, Dated or Formula, default "0 mm"
        The net depth a month, or a rate such as "4 mm/day". It is negative where rain exceeds it.
    seepage : str, default "0 m3/s"
        A constant loss.
    seepage_share : float or str, default 0
        The share of the storage that is lost each month.
    bank_storage : float or str, default 0
        The banks take in this share of each gain in storage, and give it back as the pool falls.
    sediment : str, optional
        The storage lost each year, such as "12 Mm3/year", or "0.5%" of full storage. It is lost in
        proportion at every level.
    plant : Plant, optional
        The hydropower plant.
    operation : Operation, optional
        The target and the rules.
    step : {"month", "ten days", "day", "hour"}, default "month"
        Of a simulation. Steps shorter than a month use the days of the flows, where there are any.
    demands : sequence of Demand, optional
        Other uses of the water.
    stages : sequence of Stages, optional
        Stages to count in results. Those that a `Staged` value goes by need not be listed.

    Attributes
    ----------
    full, dead, initial : float
        Those three storages, in m3.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> dam = hs.Reservoir(full_storage="36 Mm3", dead_storage="6 Mm3")
    >>> round(hs.firm_yield(dam, flows), 1)
    15.0
    >>> round(hs.firm_yield(dam.replace(full_storage="48 Mm3"), flows), 1)
    17.0
    """

    full_storage: fields.Pool
    """A volume, such as "3000 Mm3", or a level on the curve. It is "0 Mm3" for run-of-river."""
    dead_storage: fields.Pool | None = None
    """What cannot be released, such as "300 Mm3". By default, the foot of the curve."""
    initial_storage: Annotated[
        str, fields.quantity("volume", "length", signed=True, words=("full", "dead", "empty"))
    ] = "full"
    """A volume, a level, "full" or "dead"."""
    curve: StorageCurve | None = None
    """Level, storage and area. It is needed for evaporation, and for a head that varies."""
    level: fields.Level | None = None
    """A constant pool level, such as "990 m", where there is no curve."""
    evaporation: Annotated[
        Varying, varying.quantity_or_formula("length", "depth rate", signed=True)
    ] = "0 mm"
    """Net depth a month, such as "120 mm". It needs an area."""
    seepage: fields.SteadyFlow = "0 m3/s"
    """A constant loss, such as "0.5 m3/s"."""
    seepage_share: fields.Share = 0.0
    """The share of the storage that is lost each month."""
    bank_storage: fields.Share = 0.0
    """The share of each gain in storage that the banks take in too."""
    sediment: Annotated[str, fields.quantity("volume", "rate", "share")] | None = None
    """Storage lost each year, such as "12 Mm3/year" or "0.5%"."""
    plant: Plant | None = None
    operation: Operation = Operation()
    step: fields.Step = "month"
    """Steps shorter than a month use the days of the flows."""
    demands: Demands = ()
    stages: ManyStages = ()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self._check_storages()
        self._check_rules()
        check_alone(self.demands, self.has_plant)
        depths, kind = all_months(self.evaporation, "length", "depth rate")
        depths = depths * YEAR / 12 if kind == "depth rate" else depths
        by_formula = isinstance(self.evaporation, Formula)  # then these are only bounds
        if (by_formula or depths.any()) and not (self.curve and self.curve.area):
            raise KeyProblem("evaporation", "this needs a curve with an area column.")
        if np.abs(depths).max() > 1 and not by_formula:
            raise KeyProblem("evaporation", "no lake loses over 1 m in a month. Check the unit.")
        if self.operation.month_length and self.step != "month":
            raise KeyProblem("step", "a fixed month length needs a step of a month.")
        if self.level and self.has_levels:
            raise KeyProblem("level", "the curve gives the level already. Remove this key.")
        if self.plant:
            self._check_head(self.plant)
            self._check_power_pool()
        elif self.operation.target and not is_supply(self.operation.target):
            raise KeyProblem("operation.target", "a power target needs a plant. Describe one.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _without_a_pool(cls, keys: Any) -> Any:
        """A gauge, a weir or a run-of-river plant needs no full_storage."""
        if isinstance(keys, dict) and keys.keys() <= WITHOUT_A_POOL:
            return {"full_storage": "0 Mm3"} | keys
        return keys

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
        if self.silting >= full > 0:
            raise KeyProblem(
                "sediment",
                f"{self.sediment} would fill the reservoir within a year. Give the storage lost each "
                'year, as in "2 Mm3/year" or "0.5%".',
            )

    def _check_rules(self) -> None:
        pools, slack = self.operation.pools(), _ROUNDING * self.full
        for key in ("upper_curve", "lower_curve"):
            if isinstance(curve := getattr(self.operation, key), Formula):  # a level needs a curve
                self.storages(f"operation.{key}", np.empty(0), curve.kind_among(*STORAGE_KINDS))
        storages = {key: self._storages(f"operation.{key}", value) for key, value in pools.items()}
        for key, values in storages.items():
            if is_share(pools[key]):  # under dead storage it has no effect, as in a smaller pool
                continue
            if values.min() < self.dead - slack or values.max() > self.full + slack:
                raise KeyProblem(f"operation.{key}", "must lie between dead and full storage.")
        if all(isinstance(pools.get(key), str | Monthly) for key in ("upper_curve", "lower_curve")):
            crossed = storages["lower_curve"] > storages["upper_curve"] + slack
            if crossed.any():
                at = int(crossed.argmax())
                raise KeyProblem("operation.lower_curve", f"is above the upper in month {at + 1}.")

    def _check_power_pool(self) -> None:
        upper = self.pool("upper_curve")
        if self.power_pool > upper.min() * (1 + _ROUNDING):
            name = "the upper curve" if self.operation.upper_curve else "full storage"
            raise KeyProblem("plant.min_level", f"this is above {name}. Check the datum.")

    def _check_head(self, plant: Plant) -> None:
        if not (plant.tailwater or plant.head):
            raise KeyProblem("plant.tailwater", "give this, or a fixed head.")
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
        if plant.head_losses()[0] >= gross:
            raise KeyProblem("plant.head_loss", f"{plant.head_loss} leaves no head.")

    def _storages(self, key: str, value: Varying) -> FloatArray:
        """The storage (m3) of every month that is given, from storages or levels."""
        return self.storages(key, *all_months(value, *STORAGE_KINDS, state=True))

    def storages(self, key: str, sizes: FloatArray, kind: Kind) -> FloatArray:
        """Storages in m3, from storages, levels or shares of full in SI. An error names the `key`."""
        if kind == "share":
            return sizes * self.full
        if kind == "volume":
            if (sizes < 0).any():
                raise KeyProblem(key, "this cannot be negative.")
            return sizes
        if not (self.curve and self.curve.level):
            raise KeyProblem(key, "a level needs a curve with levels. Give a volume instead.")
        storage, level, _ = self.curve.table()
        slack = _ROUNDING * np.abs(level).max()
        beyond = sizes[(sizes < level[0] - slack) | (sizes > level[-1] + slack)]
        if len(beyond):
            unit = parse_unit(self.level_unit, "length")
            raise KeyProblem(
                key,
                f"{beyond[0] / unit.size:g} {unit.name} lies beyond the curve, which runs "
                f"from {level[0] / unit.size:g} to {level[-1] / unit.size:g} {unit.name}.",
            )
        return np.asarray(np.interp(sizes, level, storage))

    @property
    def has_plant(self) -> bool:
        return self.plant is not None

    @property
    def is_dam(self) -> bool:
        """Whether it has storage or a plant. What passes a gauge or an intake is not spill."""
        return self.full > 0 or self.has_plant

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

    @property
    def power_pool(self) -> float:
        """The storage (m3) under which the plant stops; zero if it never does."""
        level = self.plant and self.plant.min_level
        return float(self._storages("plant.min_level", level)[0]) if level else 0.0

    @property
    def silting(self) -> float:
        """The storage (m3) that sediment takes each year."""
        size, unit = parse_quantity(self.sediment or "0 m3", "volume", "rate", "share")
        return size * {"volume": 1.0, "rate": YEAR, "share": self.full}[unit.kind]

    def pool(self, key: str) -> FloatArray:
        """The storages (m3) of a rule such as "upper_curve", or the bound at which it has no effect."""
        if value := self.operation.pools().get(key):
            return self._storages(f"operation.{key}", value)
        return np.full(12, self.full if key == "upper_curve" else self.dead)

    def warnings(self) -> list[str]:
        """What is odd about its curves."""
        found = self.curve.warnings(self.dead, self.full) if self.curve else []
        if self.plant and isinstance(self.plant.tailwater, TailwaterCurve):
            found += self.plant.tailwater.warnings()
        return found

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
        if self.curve and unit_in(self.full_storage, "volume", "length").kind == "length":
            return self.curve.storage.unit
        return unit_in(self.full_storage, "volume").name

    @property
    def volume_size(self) -> float:
        """m3 in one `volume_unit`."""
        return parse_unit(self.volume_unit, "volume").size

    @property
    def level_unit(self) -> str:
        if self.curve and self.curve.level:
            return self.curve.level.unit
        return unit_in(self.level or (self.plant and self.plant.head) or "0 m", "length").name

    def show(self, volume: float) -> str:
        """A volume in m3, as text in the reservoir's own unit."""
        return f"{short(volume / self.volume_size, 5)} {self.volume_unit}"

    def stored(self, volume: float) -> str:
        """A volume in m3, as a value for a storage key, with nothing lost to rounding."""
        return f"{float(volume) / self.volume_size!r} {self.volume_unit}"

    def operated(self, **changes: Any) -> Self:
        """A copy that is operated in another way.

        Parameters
        ----------
        **changes
            New values for keys of its `Operation`, such as `target="80 MW"`, or for its `step`.

        Returns
        -------
        Reservoir
        """
        step = {"step": changes.pop("step")} if "step" in changes else {}
        return self.replace(operation=self.operation.replace(**changes), **step)

    def resized(self, full: float) -> Self:
        """A copy with a full storage of `full` m3. What stood above that is brought down to it.

        Rules in percentages move with the capacity. The river brings the same sediment as before.
        """

        def capped(pool: Varying) -> Varying:
            if is_share(pool):
                return pool
            if isinstance(pool, Yearly):
                return Yearly.of_days(np.minimum(self._storages("", pool), full), "m3")
            if not isinstance(pool, Dated):
                return Monthly(unit="m3", monthly=list(np.minimum(self._storages("", pool), full)))
            unit = unit_in(pool, "volume", "length")
            given = self.storages("", unit.size * np.array(pool.values, dtype=float), unit.kind)
            values = [None if np.isnan(value) else min(value, full) for value in given.tolist()]
            return pool.replace(unit="m3", values=values)

        upper, lower = self.operation.upper_curve, self.operation.lower_curve
        if upper and lower and is_share(upper) != is_share(lower):
            raise InputError(
                "With another capacity, upper_curve and lower_curve could cross, since only one is "
                "a percentage. Give both as percentages, or neither."
            )
        for name, least in (("dead storage", self.dead), ("plant's min_level", self.power_pool)):
            if full < least * (1 - _ROUNDING):
                raise InputError(
                    f"A capacity of {self.show(full)} is under the {name}, {self.show(least)}."
                )
        initial = "full" if self.initial_storage == "full" else self.stored(min(self.initial, full))
        return self.replace(
            full_storage=self.stored(full),
            initial_storage=initial,
            sediment=self.sediment and self.stored(min(self.silting, 0.999 * full)),
            operation=self.operation.with_pools(capped),
        )

    def require_plant(self, purpose: str) -> Plant:
        if self.plant is None:
            raise InputError(f"{purpose} needs a plant, and the reservoir has none. Describe one.")
        return self.plant
