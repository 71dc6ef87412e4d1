"""All of a node that may change with time, resolved for each month of a run.

Storages are those of the surveyed curve. Where that reads S, the pool holds `kept` x S of water once
sediment has taken the rest, and the pool and its banks together hold `holds` x S.
"""

from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.layout import POOL_MARGIN, Basin, Powerhouse, area_of, rules_of
from hydrostoch.reservoir.engine.runtime.states import State

LEAST_SHARE = 1e-9  # of a plant in service, or of a pool that is left; none would divide by zero


class Conditions(State):
    evaporation: float  # m
    upper: float  # the rule curves, at the month's end
    lower: float
    upper_before: float  # and at its start
    lower_before: float
    upper_area: float
    lower_area: float
    capacity: float  # W in service
    max_discharge: float  # m3/s, as are the next five
    widest_flow: float  # that the plant can use, at the lowest head
    max_release: float
    flood_release: float  # the greatest release from above the upper curve
    gates: float  # the flow in the river up to which they hold the pool to that curve
    canal: float  # of a surplus, that goes on by a canal and not by the spill's route
    kept: float
    holds: float  # at the month's end
    held_before: float  # and at its start


def conditions_of(
    reservoir: Reservoir, basin: Basin, house: Powerhouse, time: Timeline, keeps_pool: bool = False
) -> RecordArray:
    """Conditions in each month. With `keeps_pool`, the lower curve is at least the power pool."""
    found = np.zeros(len(time), Conditions.dtype)
    depths, kind = time.values(reservoir.evaporation, "length", "depth rate")
    found["evaporation"] = depths * time.seconds if kind == "depth rate" else depths
    _enter_curves(found, reservoir, basin, time, keeps_pool)
    _enter_limits(found, reservoir, house, time)
    years = (time.elapsed + np.arange(len(time) + 1)) / 12
    kept = np.maximum(1 - years * reservoir.silting / (basin.full or np.inf), LEAST_SHARE)
    found["kept"] = kept[1:]
    found["held_before"] = kept[:-1] + reservoir.bank_storage
    found["holds"] = kept[1:] + reservoir.bank_storage
    return found


def _curves(
    reservoir: Reservoir, basin: Basin, time: Timeline, keeps_pool: bool, later: int = 0
) -> tuple[FloatArray, FloatArray]:
    """The upper and the lower."""
    rule, dead, full = reservoir.operation, basin.dead, basin.full
    upper, lower = (
        reservoir.storages("operation", *time.states(curve, "volume", "length", later=later))
        if curve
        else np.full(len(time), otherwise)
        for curve, otherwise in ((rule.upper_curve, full), (rule.lower_curve, dead))
    )
    if not later:
        time.refuse_where(
            lower > upper + 1e-12 * full, "lower_curve is above upper_curve. Mend one."
        )
    if keeps_pool:
        lower = np.maximum(lower, basin.power_pool + POOL_MARGIN * full)
    upper = np.clip(upper, dead, full)
    return upper, np.clip(lower, dead, upper)


def _enter_curves(
    found: RecordArray, reservoir: Reservoir, basin: Basin, time: Timeline, keeps_pool: bool
) -> None:
    found["upper"], found["lower"] = _curves(reservoir, basin, time, keeps_pool)
    found["upper_before"], found["lower_before"] = _curves(reservoir, basin, time, keeps_pool, -1)
    for name in ("upper", "lower"):
        found[f"{name}_area"] = area_of(basin, found[name])


def _enter_limits(
    found: RecordArray, reservoir: Reservoir, house: Powerhouse, time: Timeline
) -> None:
    rule, plant, available = reservoir.operation, reservoir.plant, np.ones(1)
    if plant and plant.availability:
        available = np.maximum(time.values(plant.availability, "share")[0], LEAST_SHARE)
    for name in ("capacity", "max_discharge", "widest_flow"):
        found[name] = available * getattr(house, name)
    found["max_release"] = time.target(rule.max_release) if rule.max_release else np.inf
    found["flood_release"] = found["max_release"]
    if rule.flood_release:
        found["flood_release"] = found["gates"] = time.target(rule.flood_release)
    elif rule.upper_curve and not plant:  # its outlets are its gates
        found["gates"] = found["max_release"]
    if rule.max_release:
        time.refuse_where(
            found["flood_release"] < found["max_release"] * (1 - 1e-12),
            "flood_release is under max_release. It is the total flow, with the turbines'.",
        )


def canal_flows(nodes: Sequence[Node], conditions: RecordArray, i: int) -> FloatArray:
    """The m3/s of its surplus that a node with a spill route and no plant sends by its canal.

    That is the canal's `max_release`. Without one, it is what the next plant would take.
    """
    places, node = {each.name: k for k, each in enumerate(nodes)}, nodes[i]
    if node.reservoir.operation.max_release:
        return np.asarray(conditions["max_release"][i])
    lower = node
    while lower.flows_to and not lower.reservoir.plant:
        lower = nodes[places[lower.flows_to]]
    if lower.reservoir.plant:
        takes = rules_of(lower.reservoir, False).secondary
        return np.asarray(np.where(takes, conditions["widest_flow"][places[lower.name]], 0.0))
    return np.full(
        conditions.shape[1], 0.0 if node.reservoir.full > node.reservoir.dead else np.inf
    )
