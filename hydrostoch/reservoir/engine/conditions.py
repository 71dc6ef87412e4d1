"""All of a node that may change with time, resolved for each span of a run.

Storages are those of the surveyed curve. Where that reads S, the pool holds `kept` x S of water once
sediment has taken the rest, and the pool and its banks together hold `holds` x S.

A formula stands here as the most that it can give. In a run, formulas/conditions.py takes its place.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.formulas.bounds import bounds_of
from hydrostoch.reservoir.description.formulas.foreknown import bounds_by_month
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stages import STORAGE_KINDS
from hydrostoch.reservoir.description.system import Node
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.layout import POOL_MARGIN, Basin, Powerhouse, area_of, rules_of
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.units import Kind

LEAST_SHARE = 1e-9  # of a plant in service, or of a pool that is left; none would divide by zero
UNBOUNDED = 1e15  # in SI, for a formula with no greatest value: it is a limit all the same


class Conditions(State):
    evaporation: float  # m in a month
    upper: float  # the rule curves, at the month's end
    lower: float
    upper_before: float  # and at its start; the same, if they step by date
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
    reservoir: Reservoir, basin: Basin, house: Powerhouse, spans: Spans, keeps_pool: bool = False
) -> RecordArray:
    """Conditions in each span. With `keeps_pool`, the lower curve is at least the power pool."""
    found = np.zeros(len(spans), Conditions.dtype)
    depths, kind = _values(spans, reservoir.evaporation, "length", "depth rate")
    found["evaporation"] = depths * spans.month_seconds if kind == "depth rate" else depths
    found["evaporation"] *= spans.time.left[spans.place]
    _enter_curves(found, reservoir, basin, spans, keeps_pool)
    _enter_limits(found, reservoir, house, spans)
    time = spans.time
    years = (time.elapsed + np.arange(len(time) + 1)) / 12
    kept = np.maximum(1 - years * reservoir.silting / (basin.full or np.inf), LEAST_SHARE)
    found["kept"] = kept[spans.place + 1]
    found["held_before"] = kept[spans.place] + reservoir.bank_storage
    found["holds"] = kept[spans.place + 1] + reservoir.bank_storage
    return found


def _values(spans: Spans, value: Varying, *kinds: Kind) -> tuple[FloatArray, Kind]:
    if not isinstance(value, Formula):
        return spans.values(value, *kinds)
    (_, most), kind = bounds_by_month(value, spans.foreknown, *kinds)
    return np.minimum(most, UNBOUNDED), kind


def _rates(spans: Spans, flow: Varying) -> FloatArray:
    if not isinstance(flow, Formula):
        return spans.target(flow)
    sizes, kind = _values(spans, flow, "rate", "volume")
    return np.maximum(sizes / spans.month_seconds if kind == "volume" else sizes, 0.0)


def _curve(reservoir: Reservoir, key: str, otherwise: float, spans: Spans) -> FloatArray:
    """The m3 of a rule curve, as (month's start and end, span)."""
    if not (curve := getattr(reservoir.operation, key)):
        return np.full((2, len(spans)), otherwise)
    if isinstance(curve, Formula):
        kind, most = curve.kind_among(*STORAGE_KINDS), bounds_of(curve, spans.foreknown).most
        levels = reservoir.table()[1]
        within = (levels[0], levels[-1]) if kind == "length" else (0.0, UNBOUNDED)
        return reservoir.storages(f"operation.{key}", np.clip([most, most], *within), kind)
    course = spans.curve(curve)
    return reservoir.storages(f"operation.{key}", np.array([course.start, course.end]), course.kind)


def _enter_curves(
    found: RecordArray, reservoir: Reservoir, basin: Basin, spans: Spans, keeps_pool: bool
) -> None:
    dead, full = basin.dead, basin.full
    upper = np.clip(_curve(reservoir, "upper_curve", full, spans), dead, full)
    lower = np.clip(_curve(reservoir, "lower_curve", dead, spans), dead, full)
    room = spans.on_course(upper[0] - lower[0], upper[1] - lower[1], at_end=True)
    if not any(
        map(has_formula, (reservoir.operation.lower_curve, reservoir.operation.upper_curve))
    ):
        spans.refuse_where(room < -1e-12 * full, "lower_curve is above upper_curve. Mend one.")
    if keeps_pool:
        lower = np.maximum(lower, basin.power_pool + POOL_MARGIN * full)
    if spans.are_months:  # in shorter spans one may step while the other slopes: see `glide`
        lower = np.minimum(lower, upper)
    found["upper_before"], found["upper"] = upper
    found["lower_before"], found["lower"] = lower
    for name in ("upper", "lower"):
        found[f"{name}_area"] = area_of(basin, found[name])


def _enter_limits(
    found: RecordArray, reservoir: Reservoir, house: Powerhouse, spans: Spans
) -> None:
    rule, plant, available = reservoir.operation, reservoir.plant, np.ones(1)
    if plant and plant.availability:
        available = np.clip(_values(spans, plant.availability, "share")[0], LEAST_SHARE, 1.0)
    for name in ("capacity", "max_discharge", "widest_flow"):
        found[name] = available * getattr(house, name)
    found["max_release"] = _rates(spans, rule.max_release) if rule.max_release else np.inf
    found["flood_release"] = found["max_release"]
    if rule.flood_release:
        found["flood_release"] = found["gates"] = _rates(spans, rule.flood_release)
    elif rule.upper_curve and not plant:  # its outlets are its gates
        found["gates"] = found["max_release"]
    if rule.max_release and has_formula(rule.flood_release):
        found["flood_release"] = found["gates"] = np.maximum(found["gates"], found["max_release"])
    elif rule.max_release and not has_formula(rule.max_release):
        spans.refuse_where(
            found["flood_release"] < found["max_release"] * (1 - 1e-12),
            "flood_release is under max_release. It is the total flow, with the turbines'.",
        )


def plant_fed_by(nodes: Sequence[Node], i: int) -> int | None:
    """The first node with a plant that a node's release comes to."""
    places = {each.name: k for k, each in enumerate(nodes)}
    while (below := nodes[i].flows_to) and not nodes[i].reservoir.plant:
        i = places[below]
    return i if nodes[i].reservoir.plant else None


def canal_flows(
    nodes: Sequence[Node], conditions_at: Callable[[int], RecordArray], i: int
) -> FloatArray:
    """The m3/s of its surplus that a node with a spill route and no plant sends by its canal.

    That is the canal's `max_release`. Without one, it is what the next plant would take.
    """
    node = nodes[i]
    if node.reservoir.operation.max_release:
        return np.asarray(conditions_at(i)["max_release"])
    if (lower := plant_fed_by(nodes, i)) is not None:
        takes = rules_of(nodes[lower].reservoir, False).secondary
        return np.asarray(np.where(takes, conditions_at(lower)["widest_flow"], 0.0))
    return np.full(
        len(conditions_at(i)), 0.0 if node.reservoir.full > node.reservoir.dead else np.inf
    )
