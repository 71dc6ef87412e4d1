"""All of a reservoir that may change with time, resolved for each month of a run.

Storages are those of the surveyed curve. Where that reads S, the pool holds `kept` x S of water once
sediment has taken the rest, and the pool and its banks together hold `holds` x S.
"""

from typing import Any

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.layout import POOL_MARGIN, Packed
from hydrostoch.reservoir.engine.timeline import Timeline

Month = Any  # one record of dtype CONDITIONS
LEAST_SHARE = 1e-9  # of a plant in service, or of a pool that is left; none would divide by zero

CONDITIONS = np.dtype(
    [
        (name, "f8")
        for name in (
            "evaporation",  # m
            "minimum_flow", "withdrawal",  # m3
            "upper", "lower", "upper_area", "lower_area",
            "capacity",  # W in service
            "max_discharge",  # m3/s, as are the next four
            "widest_flow",  # that the plant can use, at the lowest head
            "max_release",
            "flood_release",  # the greatest release from above the upper curve
            "gates",  # the flow in the river up to which they hold the pool to that curve
            "kept", "holds", "held_before",  # `holds` at the month's end, and at its start
        )
    ]
)  # fmt: skip

# Inside a band, side x (storage - edge) is negative. The aim is then factor x target, kept to `amount`.
BAND = np.dtype([(name, "f8") for name in ("side", "edge", "factor", "amount")])


def conditions_of(reservoir: Reservoir, r: Packed, time: Timeline) -> RecordArray:
    """CONDITIONS in each month, for a reservoir that is packed as `r`."""
    found, rule = np.zeros(len(time), CONDITIONS), reservoir.operation
    depths, kind = time.values(reservoir.evaporation, "length", "depth rate")
    found["evaporation"] = depths * time.seconds if kind == "depth rate" else depths
    for use in ("minimum_flow", "withdrawal"):
        if asked := getattr(rule, use):
            found[use] = time.volumes(asked)
    _enter_curves(found, reservoir, r, time)
    _enter_limits(found, reservoir, r, time)
    years = (time.elapsed + np.arange(len(time) + 1)) / 12
    kept = np.maximum(1 - years * reservoir.silting / (r["full"] or np.inf), LEAST_SHARE)
    found["kept"] = kept[1:]
    found["held_before"] = kept[:-1] + reservoir.bank_storage
    found["holds"] = kept[1:] + reservoir.bank_storage
    return found


def _storages(reservoir: Reservoir, pool: Varying, time: Timeline) -> FloatArray:
    return reservoir.storages("operation", *time.values(pool, "volume", "length", state=True))


def _refuse_where(wrong: BoolArray | bool, time: Timeline, problem: str) -> None:
    for at in np.flatnonzero(wrong)[:1]:
        raise InputError(f"In {time.name_month(int(at))}, {problem}")


def _enter_curves(found: RecordArray, reservoir: Reservoir, r: Packed, time: Timeline) -> None:
    rule, dead, full = reservoir.operation, r["dead"], r["full"]
    upper = _storages(reservoir, rule.upper_curve, time) if rule.upper_curve else full
    lower = _storages(reservoir, rule.lower_curve, time) if rule.lower_curve else dead
    _refuse_where(lower > upper + 1e-12 * full, time, "lower_curve is above upper_curve. Mend one.")
    if r["keeps_pool"]:
        lower = np.maximum(lower, r["power_pool"] + POOL_MARGIN * full)
    found["upper"] = np.clip(upper, dead, full)
    found["lower"] = np.clip(lower, dead, found["upper"])
    for name in ("upper", "lower"):
        storage, area = r["storage"][: r["rows"]], r["area"][: r["rows"]]
        found[f"{name}_area"] = np.interp(found[name], storage, area)


def _enter_limits(found: RecordArray, reservoir: Reservoir, r: Packed, time: Timeline) -> None:
    rule, plant, available = reservoir.operation, reservoir.plant, np.ones(1)
    if plant and plant.availability:
        available = np.maximum(time.values(plant.availability, "share")[0], LEAST_SHARE)
    for name in ("capacity", "max_discharge", "widest_flow"):
        found[name] = available * r[name]
    found["max_release"] = time.target(rule.max_release) if rule.max_release else np.inf
    found["flood_release"] = found["max_release"]
    if rule.flood_release:
        found["flood_release"] = found["gates"] = time.target(rule.flood_release)
    elif rule.upper_curve and not plant:  # its outlets are its gates
        found["gates"] = found["max_release"]
    _refuse_where(
        found["minimum_flow"] > found["max_release"] * time.seconds * (1 + 1e-12),
        time,
        "minimum_flow is above max_release. Lower the one or raise the other.",
    )
    if rule.max_release:
        _refuse_where(
            found["flood_release"] < found["max_release"] * (1 - 1e-12),
            time,
            "flood_release is under max_release. It is the total flow, with the turbines'.",
        )


def bands_of(reservoir: Reservoir, time: Timeline, supply: bool, count: int) -> RecordArray:
    """BAND as (month, `count` bands), with the outermost on each side last."""
    rule, found = reservoir.operation, np.zeros((len(time), count), BAND)
    if not rule.all_bands:
        return found
    for band, column in zip(rule.all_bands, found.T, strict=False):
        # A hair lower above, since a pool that is at the edge is inside.
        side, hair = (1, 0) if band.below else (-1, 1e-12 * reservoir.full)
        column["side"], column["edge"] = side, _storages(reservoir, band.edge, time) - hair
        column["factor"] = 1.0 if band.factor is None else band.factor
        column["amount"] = time.target(band.target) if band.target else side * np.inf
        if band.target and is_supply(band.target) != supply:
            raise InputError(
                "The bands' targets and the target of this run must all be power, or all flows. "
                "Give each band a factor instead."
            )
    judged = np.flatnonzero(_judged_months(reservoir, time))
    found["edge"] = found["edge"][
        judged[np.searchsorted(judged, np.arange(len(time)), "right") - 1]
    ]
    lowest_above = np.where(found["side"] < 0, found["edge"], np.inf).min(axis=1)
    highest_below = np.where(found["side"] > 0, found["edge"], -np.inf).max(axis=1)
    _refuse_where(
        lowest_above < highest_below - 1e-11 * reservoir.full,
        time,
        "a band above begins inside a band below. Part them.",
    )
    order = np.argsort(-found["side"] * found["edge"], axis=1, kind="stable")
    return np.take_along_axis(found, order, axis=1)


def _judged_months(reservoir: Reservoir, time: Timeline) -> BoolArray:
    """Whether each month begins with a look at the bands. The first always does."""
    month, places = reservoir.operation.bands_month, np.arange(len(time))
    if month is None:
        return places >= 0
    return np.asarray((months.months_of_year(time.first, len(time)) == month - 1) | (places == 0))
