"""The equations of one reservoir in one step, for single numbers.

    holds x end = held_before x start + inflow - evaporation - seepage - outflow

The two factors allow for banks and sediment (conditions.py). Evaporation and seepage depend on the end
storage too. Gathering the terms of the start as `water`, and those of the end as its `content`, leaves

    outflow = water - content(end)

Volumes are in m3, levels in m, power in W.
"""

import math
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.layout import BUCKETS, Basin
from hydrostoch.reservoir.engine.runtime.lanes import LANES, Lanes
from hydrostoch.reservoir.engine.runtime.states import State

MET = 1 - 1e-9  # share of a target that counts as meeting it


class Terms(State):
    """What holds at one node in one step. A formula can make its curves and limits differ by lane."""

    # The contents at the curves
    lower: Lanes
    upper: Lanes
    lower_storage: Lanes
    live: Lanes  # m3 between the curves
    # Limits in W and m3/s, as in Conditions
    capacity: Lanes
    max_discharge: Lanes
    widest_flow: Lanes
    max_release: Lanes
    flood_release: Lanes
    gates: Lanes
    canal: Lanes
    seconds: float
    # Losses
    end_weight: float  # of the step's end in its head and area: 0, 1/2 or 1
    depth: float  # of evaporation
    seepage: float  # m3
    seepage_share: float  # of the storage
    held_before: float
    holds: float
    kept: float
    per_storage: float  # content, of the end storage with its seepage
    per_area: float  # and of the end area
    # The contents at no storage, dead storage, the plant's least level and full storage
    empty: float
    dead: float
    power_pool: float
    full: float


@inlined
def content(terms: Terms, end: float, area: float) -> float:
    """An end storage, with the losses that ending there causes."""
    return terms.per_storage * end + terms.per_area * area


@inlined
def water(terms: Terms, start: float, area: float, inflow: float) -> float:
    """The start storage and the inflow, less the losses that do not depend on the end."""
    lost = (1 - terms.end_weight) * (terms.depth * area + terms.seepage_share * start)
    return terms.held_before * start + inflow - terms.seepage - lost


@inlined
def enter_terms(terms: Terms, basin: Basin, now: Conditions, seconds: float, share: float) -> None:
    """For a step that covers `share` of its month."""
    terms.seconds, terms.end_weight = seconds, basin.end_weight
    terms.depth = now.evaporation * share
    terms.seepage = basin.seepage * seconds + basin.monthly_seepage * share
    terms.seepage_share = basin.seepage_share * share * now.kept
    terms.held_before, terms.holds, terms.kept = now.held_before, now.holds, now.kept
    terms.per_storage = terms.holds + terms.end_weight * terms.seepage_share
    terms.per_area = terms.end_weight * terms.depth
    terms.empty = content(terms, 0.0, basin.area[0])
    terms.dead = content(terms, basin.dead, basin.dead_area)
    at_pool = content(terms, basin.power_pool, basin.power_pool_area)
    terms.power_pool = at_pool if basin.power_pool else -math.inf
    terms.full = content(terms, basin.full, basin.area[basin.rows - 1])


@inlined
def _in_every_lane(lanes: FloatArray, value: float) -> None:
    """Most stay as they were. Those that a formula has changed, it will set again."""
    if lanes[0] != value:
        for j in range(LANES):
            lanes[j] = value


@inlined
def enter_limits(terms: Terms, now: Conditions) -> None:
    """After `enter_terms`."""
    _in_every_lane(terms.lower, content(terms, now.lower, now.lower_area))
    _in_every_lane(terms.upper, content(terms, now.upper, now.upper_area))
    _in_every_lane(terms.lower_storage, now.lower)
    _in_every_lane(terms.live, now.holds * (now.upper - now.lower))
    _in_every_lane(terms.capacity, now.capacity)
    _in_every_lane(terms.max_discharge, now.max_discharge)
    _in_every_lane(terms.widest_flow, now.widest_flow)
    _in_every_lane(terms.max_release, now.max_release)
    _in_every_lane(terms.flood_release, now.flood_release)
    _in_every_lane(terms.gates, now.gates)
    _in_every_lane(terms.canal, now.canal)


@inlined
def segment(basin: Basin, storage: float) -> int:
    """The row of the curve at or below `storage`."""
    i = int(basin.bucket[int(min(max(storage * basin.bucket_scale, 0.0), BUCKETS))])
    while i < basin.rows - 1 and storage >= basin.storage[i + 1]:
        i += 1
    return i


@inlined
def sloping_segment(basin: Basin, storage: float) -> int:
    """The segment that holds `storage`; at full storage, the one below."""
    return int(max(min(segment(basin, storage), basin.rows - 2), 0))


@inlined
def surface(basin: Basin, storage: float) -> tuple[float, float]:
    """Level and area."""
    i = segment(basin, storage)
    above = storage - basin.storage[i]
    level = basin.level[i] + basin.level_slope[i] * above
    return level, basin.area[i] + basin.area_slope[i] * above


class Line(NamedTuple):
    """The straight piece of a table that runs from `foot` up to `top`."""

    foot: float
    top: float
    value: float  # at the foot
    slope: float


@inlined
def line_at(x: float, xs: FloatArray, ys: FloatArray, rows: int) -> Line:
    """The piece that holds `x`. Beyond its ends a table is level."""
    low, high = 0, rows - 1
    if x >= xs[high]:
        return Line(xs[high], 1e300, ys[high], 0.0)
    if x < xs[low]:
        return Line(-1e300, xs[low], ys[low], 0.0)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return Line(xs[low], xs[high], ys[low], (ys[high] - ys[low]) / (xs[high] - xs[low]))
