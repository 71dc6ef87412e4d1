"""Where units and calendars are resolved, before a kernel runs."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, finite_number, listing
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.fields import Monthly, by_month, unit_of
from hydrostoch.reservoir.description.reservoir import TARGET_KINDS, Operation
from hydrostoch.summary import short
from hydrostoch.units import Unit, flow_unit, parse_unit, to_si


@dataclass(frozen=True)
class Timeline:
    """The months that are simulated: those of the flows, from the first start month on."""

    skip: int  # months of the flows before the start
    first: int  # serial number of the first month simulated
    seconds: FloatArray
    to_volume: FloatArray  # m3 for each unit of flow

    @classmethod
    def of(cls, rule: Operation, unit: str, first: int, count: int) -> "Timeline":
        skip = 0 if rule.start_month is None else (rule.start_month - 1 - first) % 12
        if skip >= count:
            name = months.MONTH_NAMES[(first + skip) % 12]
            raise InputError(
                f"The flows end before their first {name}, when operation starts. Give more "
                "flows, or change operation.start_month."
            )
        seconds = months.month_seconds(first + skip, count - skip)
        if rule.month_length:
            seconds = np.full_like(seconds, to_si(rule.month_length, "time"))
        return cls(skip, first + skip, seconds, months.volume_factors(flow_unit(unit), seconds))

    def __len__(self) -> int:
        return len(self.seconds)

    def rates(self, unit: Unit) -> FloatArray:
        """W or m3/s in each month, for one `unit` of power, rate or volume per month."""
        return unit.size / (self.seconds if unit.kind == "volume" else np.ones(len(self)))

    def target(self, target: str | Monthly) -> FloatArray:
        """A target in W or m3/s, in each month."""
        sizes, kind = by_month(target, *TARGET_KINDS)
        each = sizes[months.months_of_year(self.first, len(self))]
        return each / self.seconds if kind == "volume" else each


def target_unit(target: str | Monthly) -> Unit:
    return parse_unit(unit_of(target, *TARGET_KINDS), *TARGET_KINDS)


def chosen_target(
    rule: Operation, target_mw: float | None, target: str | Monthly | None
) -> str | Monthly | None:
    """The caller's target if there is one, or else the study's."""
    if target_mw is not None and target is not None:
        raise InputError("Give target_mw or target, not both.")
    if target_mw is not None:
        return f"{finite_number('target_mw', target_mw)!r} MW"
    return rule.target if target is None else Operation(target=target).target


def describe_target(target: str | Monthly) -> str:
    unit = target_unit(target)
    name = unit_label(unit)
    sizes = by_month(target, *TARGET_KINDS)[0] / unit.size
    if sizes.min() == sizes.max():
        return f"{short(sizes[0], 6)} {name}"
    return f"{short(sizes.min(), 6)} to {short(sizes.max(), 6)} {name}, by month"


def name_target(target: str | Monthly, joint: bool = True) -> str:
    """The subject of a sentence about the target."""
    amount, seasonal, _ = describe_target(target).partition(", by month")
    if not joint:
        return f"The set of the reservoirs' own targets ({amount} in all)"
    return f"The seasonal target ({amount})" if seasonal else f"The target of {amount}"


def unit_label(unit: Unit) -> str:
    return f"{unit.name}/month" if unit.kind == "volume" and "/" not in unit.name else unit.name


def timeline_of(rule: Operation, flows: Flows) -> Timeline:
    if not isinstance(flows, FlowRecord | Ensemble):
        raise InputError(
            f"Flows must be a FlowRecord or an Ensemble, not {type(flows).__name__}. "
            "Wrap a Series as FlowRecord(series, unit=...)."
        )
    return Timeline.of(rule, flows.unit, flows.first, flows.values.shape[-2])


def trace_array(flows: Flows, skip: int) -> FloatArray:
    """The flows as (trace, month, site). A gap after the first `skip` months is refused."""
    if isinstance(flows, Ensemble):
        return flows.values
    if np.isnan(flows.values[skip:]).any():
        whole = np.isfinite(flows.values).all(axis=1).any()
        stretch = f" ({flows.longest_complete().span})" if whole else ""
        raise InputError(
            f"A reservoir cannot be simulated across a gap, and the record lacks "
            f"{listing(flows.gaps())}. Use the longest complete stretch{stretch} with --gaps "
            "longest or record.longest_complete(); or fill the gaps with --gaps mean, --gaps "
            "interpolate or record.filled()."
        )
    return flows.values[None]
