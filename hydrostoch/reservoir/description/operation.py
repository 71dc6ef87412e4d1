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
    """A cut of the release while the pool is low. It is a short way to write one `Band`.

    Parameters
    ----------
    trigger : str, Monthly, Yearly or Dated
        The cut holds in a step that starts under this storage, level or percentage of full storage.
    factor : float
        The share of the target to aim at then.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> rule = hs.Operation(target="20 Mm3", hedging=hs.Hedging(trigger="50%", factor=0.6))
    >>> run = hs.simulate(hs.Reservoir(full_storage="30 Mm3", operation=rule), flows)
    >>> run["release"][0, 6:12]
    array([20., 20., 12., 12., 12., 12.])
    """

    trigger: VaryingPool
    factor: fields.Share


class Band(Description):
    """A change of the target while the pool is low, or while it is high.

    Success is still judged against the target, so a cut is a failure. For a planned cut that is no
    failure, use `Stages`. If the pool is in several bands, the most extreme one applies.

    Parameters
    ----------
    below : str, Monthly, Yearly or Dated, optional
        The band holds in a step that starts under this storage, level or percentage of full
        storage.
    above : str, Monthly, Yearly or Dated, optional
        Or else it holds at or above this.
    factor : float, optional
        The multiple of the target to aim at: at most 1 in a band below, and at least 1 above.
    target : str, Monthly, Yearly or Dated, optional
        Or else a power or a flow to aim at. A band below never raises the aim, and one above never
        lowers it.

    Examples
    --------
    Release half as much again while the pool is over 90% full:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> rule = hs.Operation(target="10 Mm3", bands=[hs.Band(above="90%", factor=1.5)])
    >>> run = hs.simulate(hs.Reservoir(full_storage="30 Mm3", operation=rule), flows)
    >>> run["release"][0, 5:9]
    array([15., 15., 10., 10.])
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
    """What a reservoir or a system is asked for, and the rules by which it is run.

    A flow is a rate, such as "4 m3/s", or a volume a month. The target, the curves, the price and
    the flows may vary, as a `Monthly`, `Yearly`, `Dated` or `Formula`. docs/reservoir.md says how
    each rule acts.

    Parameters
    ----------
    target : str, optional
        A power such as "85 MW", or for water supply a flow.
    start_month : int or str, optional
        The month in which each simulation begins. By default, the first month of the flows.
    shortage : {"partial", "shutdown"}, default "partial"
        When the target cannot be met, "partial" releases what there is, and "shutdown" nothing.
    head_at : {"mean", "start", "end"}, default "mean"
        Head and area are the mean of those at the step's start and end, or one of the two.
    month_length : str, optional
        Fixes the length of every month, as in "30 day". By default the calendar is followed.
    secondary : bool, optional
        Generate with water that would spill. By default, only a run-of-river plant does.
    upper_curve : str, optional
        The storage, level or percentage that floods are drawn down to, at the end of each month.
    lower_curve : str, optional
        The storage, level or percentage under which nothing is released for the target.
    hedging : Hedging, optional
        One cut of the release while the pool is low.
    bands : sequence of Band, optional
        Or else several changes of the target by storage.
    bands_month : int or str, optional
        Judge the bands once a year, as this month begins. By default, in every step.
    rule : callable, optional
        A function of your own. It takes the state as a step begins, and returns what to aim at, in
        the unit of the target.
    policy : Policy, optional
        An operating policy, from `optimize` or `load_policy`.
    price : str, optional
        Of energy, in any currency, such as "45 USD/MWh".
    max_release : str, optional
        The greatest flow that is released, outside a flood.
    flood_release : str, optional
        The total flow up to which gates draw the pool down to the upper curve.
    minimum_flow : str, optional
        A flow to be left in the river below. It is a short way to write a `Demand`.
    withdrawal : str, optional
        A flow to be taken from the pool. It too is a short way to write a `Demand`.
    priority : int or sequence of str, optional
        The target's place among the demands; by default it is last. Or else the order of
        "minimum_flow", "withdrawal" and "target".
    demand : str, optional
        The name of a demand whose firm output is wanted, in the place of the target's.
    standard : str, default "no failure"
        The standard of service that a firm output must meet, such as "75% of years".

    Examples
    --------
    Of a firm yield of 15 Mm3 a month, 2 must stay in the river:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> dam = hs.Reservoir(full_storage="30 Mm3", operation=hs.Operation(minimum_flow="2 Mm3"))
    >>> round(hs.firm_yield(dam, flows), 1)
    13.0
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
