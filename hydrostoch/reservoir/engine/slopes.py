"""The water balance between two given storages, with its derivatives, for optimisers."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import kernel, subroutine
from hydrostoch.reservoir.engine.balance import (
    begin,
    demand,
    outflow_to,
    output,
    sloping_segment,
    surface,
)
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW, WITHDRAWAL, Packed
from hydrostoch.units import WATER_WEIGHT

# "a_b" is the derivative of a by b.
PASSAGE = np.dtype(
    [
        (name, "f8")
        for name in (
            "outflow", "minimum", "outflow_start", "outflow_end",
            "power", "power_start", "power_end", "power_release", "power_outflow", "power_backwater",
            "start_level", "level_slope",
        )
    ]
)  # fmt: skip


@subroutine
def _slope(x: float, xs: FloatArray, ys: FloatArray, rows: int) -> float:
    for i in range(rows - 1):
        if xs[i] <= x < xs[i + 1]:
            return float((ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i]))
    return 0.0


@subroutine
def _power_slopes(r: Packed, head: float, flow: float, per_flow: float) -> tuple[float, float]:
    """Derivatives of power by net head and by flow, where power = `per_flow` x flow."""
    if head <= 0:
        return 0.0, 0.0
    if not r.units:
        gain = WATER_WEIGHT * _slope(head, r.efficiency_head, r.efficiency, r.efficiency_rows)
        return flow * (per_flow / head + gain * head), per_flow
    a, u = r.hill, flow / r.units
    h_in, u_in = r.hill_range[0] < head < r.hill_range[1], r.hill_range[2] < u < r.hill_range[3]
    h, u = (
        min(max(head, r.hill_range[0]), r.hill_range[1]),
        min(max(u, r.hill_range[2]), r.hill_range[3]),
    )
    by_head = flow * (2 * a[0] * h + a[2] * u + a[3]) / u if h_in else flow * per_flow / head
    return by_head, (2 * a[1] * u + a[2] * h + a[4]) * head / h if u_in else per_flow


@kernel
def passages(
    packed: RecordArray,
    starts: FloatArray,
    ends: FloatArray,
    inflows: FloatArray,
    releases: FloatArray,
    backwaters: FloatArray,
    seconds: FloatArray,
    months: IntArray,
) -> RecordArray:
    """For each case: what flows on down the river, and the power of `releases` m3 of it.

    A negative release stands for all that the turbines can take.
    """
    r = packed[0]
    found: RecordArray = np.zeros(len(starts), PASSAGE)
    for k, out in enumerate(found):
        dt, w = seconds[k], r.end_weight
        step = begin(r, starts[k], inflows[k], dt, months[k], 1.0, backwaters[k])
        first, last, depth = (
            sloping_segment(r, starts[k]),
            sloping_segment(r, ends[k]),
            r.evaporation[months[k]],
        )
        out.outflow = outflow_to(r, step, ends[k]) - demand(r, step, WITHDRAWAL)
        out.minimum = demand(r, step, MINIMUM_FLOW)
        out.outflow_start = 1 - (1 - w) * (depth * r.area_slope[first] + r.seepage_share)
        out.outflow_end = -1 - w * (depth * r.area_slope[last] + r.seepage_share)
        out.start_level, out.level_slope = step.start_level, r.level_slope[first]
        if not r.has_plant:
            continue
        river = out.outflow / dt
        flow = releases[k] / dt if releases[k] >= 0 else min(max(river, 0.0), r.max_discharge)
        pool = step.start_level + w * (surface(r, ends[k])[0] - step.start_level)
        tiny = max(flow, 1e-9)
        power, head = output(r, pool, tiny, river, step.backwater)
        by_head, by_flow = _power_slopes(r, head, flow, power / tiny)
        out.power = power / tiny * flow
        out.power_release = (by_flow - by_head * 2 * r.head_loss_factor * flow) / dt
        if r.fixed_head == 0:
            out.power_start = by_head * (1 - w) * r.level_slope[first]
            out.power_end = by_head * w * r.level_slope[last]
            if head < output(r, pool, tiny, river, -np.inf)[1]:
                out.power_backwater = -by_head
            else:
                rise = _slope(river, r.tailwater_flow, r.tailwater, r.tailwater_rows)
                out.power_outflow = -by_head * rise / dt
    return found
