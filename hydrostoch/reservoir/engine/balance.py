"""The one water balance: what happens in a step, for the release that each lane asks.

    end = start + inflow - evaporation - seepage - withdrawal - release - outlet - spill
    power = 9,810 N/m3 x efficiency x release rate x net head

Evaporation and head depend on the end storage, so the balance is solved, not lagged. Between two
rows of the curve it is linear, and the solution is exact. `p` holds the lanes of the reservoir `r`.
"""

import math

import numpy as np

from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.hydraulics import (
    MET,
    Losses,
    Terms,
    content,
    hill_efficiency,
    line_at,
    water,
)
from hydrostoch.reservoir.engine.lanes import Pool, Span, clip, each, marked, span_of, take_lane
from hydrostoch.reservoir.engine.layout import (
    BUCKETS,
    MINIMUM_FLOW,
    POOL_MARGIN,
    WITHDRAWAL,
    Packed,
)
from hydrostoch.units import WATER_WEIGHT


@subroutine
def receive(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Take in `p.inflow`."""
    top = r.level[r.rows - 1]
    levels, per_held = r.level_weight, 1 / q.losses.holds
    drop = levels * r.tailwater[0] - r.head_offset
    for j in each(span):
        p.water[j] = water(q.losses, p.start[j], p.start_area[j], p.inflow[j])
        rise = p.steepest[j] * max(p.water[j] * per_held - p.start[j], 0.0)
        gain = min(rise, top - p.start_level[j])
        p.best_head[j] = max(levels * (p.start_level[j] + q.losses.end_weight * gain) - drop, 1e-9)


@subroutine
def settle(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Release what there is of `p.asked`, and open the gates until `p.through` goes down the river."""
    if r.has_uses:
        _allocate(r, p, q, span)
    else:
        for j in each(span):
            p.release[j] = min(p.asked[j], max(p.water[j] - q.lower, 0.0))
    if r.min_discharge and not r.supply:
        _stop_a_trickle(r, p, q, span)
    _store(r, p, q, span)
    if r.has_plant:
        _run_plant(r, p, q, span)


@inlined
def _stop_a_trickle(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """What is too little for the turbines stays, but for the minimum flow's part of it."""
    least = r.min_discharge * q.seconds * MET
    for j in each(span):
        stopped = p.release[j] < least
        river = min(p.release[j] + p.outlet[j], q.minimum_flow)
        p.outlet[j], p.release[j] = (river, 0.0) if stopped else (p.outlet[j], p.release[j])


@inlined
def _allocate(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Serve the release, the minimum flow and the withdrawal in order of priority.

    The target may not draw below the lower curve, and nothing below dead storage. Turbine flow
    counts towards the minimum flow; water for supply does not.
    """
    apart, withdrawal_first = 1.0 if r.supply else 0.0, 1.0 if r.withdrawal_first else 0.0
    flow_ahead = q.minimum_flow if r.before_target[MINIMUM_FLOW] else 0.0
    withdrawal_ahead = q.withdrawal if r.before_target[WITHDRAWAL] else 0.0
    # A withdrawal that took the pool under the plant's least level would stop it.
    floor = q.power_pool + POOL_MARGIN * q.full + q.withdrawal if r.keeps_pool else -math.inf
    for j in each(span):
        live, above_curve = max(p.water[j] - q.dead, 0.0), max(p.water[j] - q.lower, 0.0)
        river = min(flow_ahead, live - min(withdrawal_first * withdrawal_ahead, live))
        taken = min(withdrawal_ahead, live - river)
        free = min(above_curve - taken - apart * river, p.water[j] - floor)
        release = min(p.asked[j], max(free, (1 - apart) * river))
        left = live - max(release + apart * river, river)
        taken = max(taken, min(withdrawal_first * q.withdrawal, left))
        river = max(river, min(q.minimum_flow, live - taken - apart * release))
        left = live - max(release + apart * river, river)
        p.withdrawal[j] = max(taken, min(q.withdrawal, left))
        p.release[j], p.outlet[j] = release, max(river - (1 - apart) * release, 0.0)


@inlined
def _store(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Find the spill, and the storage, level and area at the end."""
    losses, per_bucket, strays = q.losses, r.bucket_scale / q.losses.holds, 0
    empty = content(losses, 0.0, r.area[0])
    for j in each(span):
        sent = p.release[j] + p.outlet[j]
        gates = max(min(p.through[j], p.water[j] - q.lower - p.withdrawal[j]) - sent, 0.0)
        outflow = sent + gates + p.withdrawal[j]
        overflow = p.water[j] - q.full - outflow
        p.spill[j] = gates + max(overflow, 0.0)
        floor = q.dead if outflow > 0 else empty  # the first guards against rounding only
        p.held[j] = q.full if overflow >= 0 else clip(p.water[j] - outflow, floor, q.full)
        below = p.held[j] < content(losses, p.foot[j], p.foot_area[j])
        strays |= marked(j, below | (p.held[j] >= content(losses, p.top[j], p.top_area[j])))
        likely = (p.held[j] - content(losses, 0.0, p.area[j])) * per_bucket
        p.bucket[j] = BUCKETS + 1 if overflow >= 0 else clip(likely, 0.0, BUCKETS)
    while strays:
        j, strays = take_lane(strays)
        _take_segment(r, p, j, r.bucket[np.uint32(p.bucket[j])])
    strays = _interpolate(p, q, r.dead, span)
    while strays:
        j, strays = take_lane(strays)
        _take_segment(
            r, p, j, _find_segment(r, losses, p.held[j], r.bucket[np.uint32(p.bucket[j])])
        )
        _interpolate(p, q, r.dead, span_of(j, j + 1))


@inlined
def _take_segment(r: Packed, p: Pool, j: int, i: int) -> None:
    p.foot[j], p.foot_area[j], p.foot_level[j] = r.storage[i], r.area[i], r.level[i]
    p.top[j], p.top_area[j], p.top_level[j] = r.storage[1:][i], r.area[1:][i], r.level[1:][i]


@inlined
def _find_segment(r: Packed, losses: Losses, held: float, near: int) -> int:
    i = int(near)
    while i > 0 and held < content(losses, r.storage[i], r.area[i]):
        i -= 1
    while i < r.rows - 1 and held >= content(losses, r.storage[i + 1], r.area[i + 1]):
        i += 1
    return i


@subroutine
def _interpolate(p: Pool, q: Terms, dead: float, span: Span) -> int:
    """Find the end on each lane's piece of the curve. Returns the lanes that are not on theirs."""
    strays = 0
    for j in each(span):
        low = content(q.losses, p.foot[j], p.foot_area[j])
        high = content(q.losses, p.top[j], p.top_area[j])
        held, per_content, rise = p.held[j], 1 / (high - low), p.top_level[j] - p.foot_level[j]
        part = (held - low) * per_content
        end = p.foot[j] + part * (p.top[j] - p.foot[j])
        p.end[j], p.per_content[j] = dead if held == q.dead else end, per_content
        p.area[j] = p.foot_area[j] + part * (p.top_area[j] - p.foot_area[j])
        p.level[j], p.level_fall[j] = p.foot_level[j] + part * rise, rise * per_content
        strays |= marked(j, (held < low) | (held >= high))
    return strays


@inlined
def _run_plant(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Find the net head and the power, and how the power of each m3/s falls as more is released."""
    per_second, w, most = 1 / q.seconds, q.losses.end_weight, p.now.max_discharge
    if r.tailwater_rows > 1:
        _follow_tailwater(r, p, per_second, span)
    levels, loss_factor = r.level_weight, r.head_loss_factor
    fixed, varies = r.head_offset, r.units > 0 or r.efficiency_rows > 1
    weight = 1.0 if varies else WATER_WEIGHT * r.efficiency[0]
    for j in each(span):
        flow = min(p.release[j] * per_second, most)
        river = (p.release[j] + p.outlet[j] + p.spill[j]) * per_second
        tailwater = p.tailwater[j] + p.tail_slope[j] * (river - p.tail_foot[j])
        pool = p.start_level[j] + w * (p.level[j] - p.start_level[j])
        gross = levels * (pool - max(tailwater, p.backwater[j]))
        head = max(gross + fixed - loss_factor * flow * flow, 0.0)
        tail_rise = p.tail_slope[j] * per_second if tailwater >= p.backwater[j] else 0.0
        # More release changes the pool and the river only if it does not replace another outflow.
        moves = levels if p.spill[j] + p.outlet[j] == 0 else 0.0
        fall = moves * (w * p.level_fall[j] + tail_rise) + 2 * loss_factor * flow * per_second
        p.head[j], p.per_flow[j], p.fall[j] = head, weight * head, weight * fall
        p.power[j] = weight * head * flow
    if varies:
        _apply_efficiency(r, p, per_second, span)
    if r.power_pool or r.min_discharge:
        least = r.min_discharge * q.seconds * MET
        for j in each(span):
            running = 1.0 if (p.held[j] >= q.power_pool) & (p.release[j] >= least) else 0.0
            p.power[j], p.per_flow[j] = running * p.power[j], running * p.per_flow[j]
            p.fall[j] *= running


@inlined
def _follow_tailwater(r: Packed, p: Pool, per_second: float, span: Span) -> None:
    strays = 0
    for j in each(span):
        river = (p.release[j] + p.outlet[j] + p.spill[j]) * per_second
        strays |= marked(j, (river < p.tail_foot[j]) | (river >= p.tail_top[j]))
    while strays:
        j, strays = take_lane(strays)
        river = (p.release[j] + p.outlet[j] + p.spill[j]) * per_second
        line = line_at(river, r.tailwater_flow, r.tailwater, r.tailwater_rows)
        p.tail_foot[j], p.tail_top[j], p.tailwater[j], p.tail_slope[j] = line


@subroutine
def _apply_efficiency(r: Packed, p: Pool, per_second: float, span: Span) -> None:
    """For an efficiency that varies. `per_flow` and `fall` come in as those of the head alone."""
    for j in each(span):
        head, flow = p.head[j], min(p.release[j] * per_second, p.now.max_discharge)
        if r.units:
            ratio, by_head, by_flow = hill_efficiency(r, head, flow)
        else:
            if (head < p.head_foot[j]) | (head >= p.head_top[j]):
                line = line_at(head, r.efficiency_head, r.efficiency, r.efficiency_rows)
                p.head_foot[j], p.head_top[j], p.efficiency[j], p.efficiency_slope[j] = line
            by_head, by_flow = WATER_WEIGHT * p.efficiency_slope[j], 0.0
            ratio = WATER_WEIGHT * p.efficiency[j] + by_head * (head - p.head_foot[j])
        p.fall[j] = p.fall[j] * (ratio + head * by_head) - head * by_flow * per_second
        p.per_flow[j], p.power[j] = ratio * head, ratio * head * flow
