"""The water balance between two given storages, with its derivatives, for optimisers."""

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import kernel, subroutine
from hydrostoch.reservoir.engine.hydraulics import (
    hill_efficiency,
    line_at,
    outflow_between,
    sloping_segment,
    surface,
    terms_of,
)
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.units import WATER_WEIGHT

# "a_b" is the derivative of a by b.
PASSAGE = np.dtype(
    [
        (name, "f8")
        for name in (
            "outflow", "minimum", "outflow_start", "outflow_end",
            "power", "power_start", "power_end", "power_release", "power_outflow", "power_backwater",
            "start_level", "level_slope", "head",
        )
    ]
)  # fmt: skip


@subroutine
def _plant(r: Packed, out: Packed, pool: float, flow: float, river: float, below: float) -> float:
    """Enter the power and its derivatives by flows in m3/s. Returns that by the pool's level."""
    tail = line_at(river, r.tailwater_flow, r.tailwater, r.tailwater_rows)
    tailwater = tail.value + tail.slope * (river - tail.foot)
    still = r.level_weight * (pool - max(tailwater, below)) + r.head_offset
    head = out.head = max(still - r.head_loss_factor * flow**2, 0.0)
    if r.units:
        ratio, ratio_head, ratio_flow = hill_efficiency(r, head, flow)
    else:
        line = line_at(head, r.efficiency_head, r.efficiency, r.efficiency_rows)
        ratio_head, ratio_flow = WATER_WEIGHT * line.slope, 0.0
        ratio = WATER_WEIGHT * line.value + ratio_head * (head - line.foot)
    by_head = flow * (ratio + head * ratio_head) if head > 0 else 0.0
    out.power = ratio * head * flow
    out.power_release = head * (ratio + flow * ratio_flow) - by_head * 2 * r.head_loss_factor * flow
    by_head *= r.level_weight
    if below > tailwater:
        out.power_backwater = -by_head
    else:
        out.power_outflow = -by_head * tail.slope
    return float(by_head)


@kernel
def passages(
    packed: RecordArray,
    starts: FloatArray,
    ends: FloatArray,
    inflows: FloatArray,
    releases: FloatArray,
    backwaters: FloatArray,
    seconds: FloatArray,
    conditions: RecordArray,
) -> RecordArray:
    """For each case: what flows on down the river, and the power of `releases` m3 of it.

    A negative release stands for all that the turbines can take.
    """
    r = packed[0]
    found: RecordArray = np.zeros(len(starts), PASSAGE)
    for k, out in enumerate(found):
        dt, w, now = seconds[k], r.end_weight, conditions[k]
        q = terms_of(r, now, dt, 1.0)
        first, last = sloping_segment(r, starts[k]), sloping_segment(r, ends[k])
        out.outflow = outflow_between(r, q.losses, starts[k], inflows[k], ends[k]) - q.withdrawal
        out.minimum = q.minimum_flow
        depth, leak = q.losses.depth, q.losses.seepage_share
        out.outflow_start = now.held_before - (1 - w) * (depth * r.area_slope[first] + leak)
        out.outflow_end = -now.holds - w * (depth * r.area_slope[last] + leak)
        out.start_level, out.level_slope = surface(r, starts[k])[0], r.level_slope[first]
        if not r.has_plant:
            continue
        river = out.outflow / dt
        widest = min(now.max_discharge, now.max_release)
        flow = releases[k] / dt if releases[k] >= 0 else min(max(river, 0.0), widest)
        if ends[k] < r.power_pool:
            continue
        pool = out.start_level + w * (surface(r, ends[k])[0] - out.start_level)
        by_level = _plant(r, out, pool, flow, river, backwaters[k])
        out.power_release, out.power_outflow = out.power_release / dt, out.power_outflow / dt
        out.power_start = by_level * (1 - w) * r.level_slope[first]
        out.power_end = by_level * w * r.level_slope[last]
    return found
