"""What a reservoir is asked for, and the rules by which it is run."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from hydrostoch.errors import InputError, one_of, whole_number
from hydrostoch.reservoir.description import fields, varying
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.policy import AnyPolicy
from hydrostoch.reservoir.description.prices import Price
from hydrostoch.reservoir.description.rule_function import fingerprint
from hydrostoch.reservoir.description.standard import StandardText
from hydrostoch.reservoir.description.varying import (
    RuleCurve,
    StagedFlow,
    Varying,
    VaryingFlow,
    VaryingPool,
    has_formula,
    unit_in,
)
from hydrostoch.units import DAY, Kind, Unit, to_si

ShortKey = Literal["minimum_flow", "withdrawal", "target"]
USES: tuple[ShortKey, ...] = ("minimum_flow", "withdrawal", "target")
RELEASE_RULES = (
    "upper_curve",
    "flood_release",
    "hedging",
    "bands",
    "bands_month",
    "rule",
    "policy",
)
TARGET_KINDS: tuple[Kind, ...] = ("power", "rate", "volume")
Target = Annotated[Varying, varying.staged_quantity(*TARGET_KINDS)]


def target_unit(target: Varying) -> Unit:
    return unit_in(target, *TARGET_KINDS)


def is_supply(target: Varying) -> bool:
    return target_unit(target).kind != "power"


class Hedging(Description):
    """Aim at `factor` of the target in a step that starts below `trigger`: a storage, level or %."""

    trigger: VaryingPool
    factor: fields.Share


class Band(Description):
    """What to aim at while the pool stands `below`, or at or `above`, a storage or a level.

    That is `factor` times the reservoir's target, or a `target` of the band's own. A band below never
    raises the aim, and one above never lowers it. Of several bands, the outermost applies.
    """

    below: VaryingPool | None = None
    above: VaryingPool | None = None
    factor: Annotated[float, BeforeValidator(fields.as_fraction), Field(ge=0)] | None = None
    target: Annotated[Varying, varying.quantity(*TARGET_KINDS)] | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise KeyProblem("below", "give this or above, as a level or a storage, but not both.")
        if (self.factor is None) == (self.target is None):
            raise KeyProblem("factor", "give this or a target, but not both.")
        if self.factor is not None and (self.factor > 1 if self.below else self.factor < 1):
            raise KeyProblem("factor", "this is at most 1 in a band below, and at least 1 above.")
        return self

    @property
    def side(self) -> str:
        return "below" if self.below else "above"

    @property
    def edge(self) -> Varying:
        return self.below or self.above or ""


def _function(value: Any) -> Any:
    value = getattr(value, "py_func", value)  # one that Numba has compiled already
    if not inspect.isfunction(value):
        raise InputError(
            "this is a Python function, as in reservoir.operated(rule=function). A study file "
            "never runs code: use bands there."
        )
    if len(inspect.signature(value).parameters) != 1:
        raise InputError("the function takes one argument, as in `def rule(now): ...`.")
    return value


OwnRule = Annotated[
    Callable[[Any], float],
    BeforeValidator(_function),
    PlainSerializer(lambda function: f"the function {function.__name__} ({fingerprint(function)})"),
]


def _priority(value: Any) -> Any:
    if isinstance(value, list | tuple):
        for use in value:
            one_of("use", use, USES)
        if len(set(value)) < len(value):
            raise InputError("name each use once.")
        return value
    return whole_number("The target's place among the demands", value)


class Operation(Description):
    """What the reservoir is asked for, and how it behaves when it cannot deliver.

    `target` is a power, or for water supply a flow. It ranks after every demand, unless `priority`
    gives it a number. `demand` names a demand to promise in its place.
    docs/study-file.md explains every key.
    """

    target: Target | None = None
    """A power, such as "85 MW", or for water supply a flow or a volume a month."""
    start_month: fields.Month | None = None
    """The month in which each simulation begins, such as "October"."""
    shortage: Literal["partial", "shutdown"] = "partial"
    """"partial" releases what there is, and "shutdown" releases nothing."""
    head_at: Literal["mean", "start", "end"] = "mean"
    """Where in a step its head and area are taken."""
    month_length: Annotated[str, fields.quantity("time")] | None = None
    """Fixes every month, such as "30 day"."""
    secondary: bool | None = None
    """Generate with water that would spill. By default, only for run-of-river."""
    upper_curve: RuleCurve | None = None
    """The storage, level or percentage that floods are drawn down to, at the end of each month."""
    lower_curve: RuleCurve | None = None
    """The storage, level or percentage that is kept, at the end of each month."""
    hedging: Hedging | None = None
    """One cut, as in { trigger = "2.5 MAF", factor = 0.8 }."""
    bands: Annotated[Sequence[Band], AfterValidator(tuple)] = ()
    """Changes of the target by storage, as in [{ below = "40%", factor = 0.8 }]."""
    bands_month: fields.Month | None = None
    """Judge the bands once a year, as this month begins."""
    rule: OwnRule | None = None
    """A function of your own, in Python."""
    policy: AnyPolicy | None = None
    """A file that `optimize` wrote."""
    price: Price | None = None
    """Of energy, such as "45 USD/MWh"."""
    max_release: VaryingFlow | None = None
    """The greatest release, outside a flood."""
    flood_release: VaryingFlow | None = None
    """The flow up to which gates draw the pool down to the upper curve."""
    minimum_flow: StagedFlow | None = None
    """To be left in the river below, such as "2 m3/s"."""
    withdrawal: StagedFlow | None = None
    """To be taken from the pool, such as "5 Mm3"."""
    priority: Annotated[tuple[ShortKey, ...] | int, BeforeValidator(_priority)] = USES
    """The target's place among the demands, as a number. By default it is last."""
    demand: fields.Name | None = None
    """The name of a demand to promise, in the place of the target."""
    standard: StandardText | None = None
    """What a promise must achieve, such as "75% of years". By default, "no failure"."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.month_length and not 27 <= to_si(self.month_length, "time") / DAY <= 32:
            raise KeyProblem("month_length", "a month has 27 to 32 days.")
        for use in USES:
            if use not in self.order and (use == "target" or getattr(self, use)):
                raise KeyProblem("priority", f'"{use}" is missing. Give it a place in the order.')
        if self.hedging and self.bands:
            raise KeyProblem("hedging", "this is the case of one band. Put it among the bands.")
        if self.bands_month and not (self.bands or self.hedging):
            raise KeyProblem("bands_month", "there are no bands to judge. Give some.")
        if self.flood_release and not self.upper_curve:
            raise KeyProblem("flood_release", "the gates draw the pool to upper_curve. Give that.")
        for place, band in enumerate(self.bands, 1):
            if band.target and self.target and is_supply(band.target) != is_supply(self.target):
                raise KeyProblem(
                    f"bands.{place}.target",
                    "this and the target must both be power, or both flows.",
                )
        return self

    @property
    def order(self) -> tuple[ShortKey, ...]:
        """The short keys, by priority."""
        return USES if isinstance(self.priority, int) else self.priority

    @property
    def all_bands(self) -> tuple[Band, ...]:
        """A policy takes the place of hedging."""
        if self.hedging and not self.policy:
            return (Band(below=self.hedging.trigger, factor=self.hedging.factor),)
        return tuple(self.bands)

    def pools(self) -> dict[str, Varying]:
        """Each storage or level of the rules that is known in advance, by its key."""
        found = {"upper_curve": self.upper_curve, "lower_curve": self.lower_curve}
        found |= {f"bands.{i}.{band.side}": band.edge for i, band in enumerate(self.bands, 1)}
        found["hedging.trigger"] = self.hedging.trigger if self.hedging else None
        return {key: value for key, value in found.items() if value and not has_formula(value)}

    def with_pools(self, change: Callable[[Varying], Varying]) -> Self:
        """A copy in which each storage or level of the rules has gone through `change`."""
        curves = {key: change(value) for key, value in self.pools().items() if "." not in key}
        changes: dict[str, Any] = dict(curves)
        if self.hedging:
            changes["hedging"] = self.hedging.replace(trigger=change(self.hedging.trigger))
        if self.bands:
            changes["bands"] = [b.replace(**{b.side: change(b.edge)}) for b in self.bands]
        return self.replace(**changes)

    def unruled(self) -> Self:
        """A copy without the rules that choose the release, for whatever chooses it instead."""
        return self.replace(**dict.fromkeys(RELEASE_RULES), secondary=False, shortage="partial")
