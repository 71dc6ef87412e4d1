"""Run traces through the water balance.

A trace is a chain of dependent divisions and roots, which would leave the processor waiting.
So LANES traces step together, month by month, and their chains overlap.
"""

import math

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import inlined, kernel, subroutine
from hydrostoch.reservoir.balance import (
    MET,
    Outcome,
    Step,
    operate,
    outflow_to,
    output,
    segment,
    surface,
)
from hydrostoch.reservoir.layout import Packed
from hydrostoch.reservoir.totals import count_failure, uses_short, write_history
from hydrostoch.units import WATER_WEIGHT

LANES = 32

LANE = np.dtype(
    [
        ("storage", "f8"),
        ("level", "f8"),
        ("area", "f8"),
        ("last_flow", "f8"),  # last month's, to guess this month's release
        ("energy", "f8"),
        ("spill", "f8"),
        ("spill_energy", "f8"),
        ("scale", "f8"),  # of the target
        ("drawn", "f8"),  # storage lost since the last spill, per unit share added to the target
        ("headroom", "f8"),
    ]
)


@inlined
def closed_form(r: Packed, step: Step, target: float, guess: float) -> tuple[Outcome, int]:
    """`operate` for an ordinary month of a plain reservoir, and the segment where it ends.

    On one segment of the curve the balance is R = c - d x, with x the end storage above the
    segment's foot, and the net head is H = h + m x. The target needs R H = k: a quadratic in R.
    The segment is -1 if the month is not ordinary, and `operate` must decide it.
    """
    w, depth = r.end_weight, r.evaporation[step.month]
    water = step.start + step.inflow - depth * (1 - w) * step.start_area
    k = target * step.seconds
    if not r.supply:
        k *= 1 / (WATER_WEIGHT * r.efficiency[0])
    base = (1 - w) * step.start_level - r.tailwater[0] - r.head_loss
    i = segment(r, water - depth * w * step.start_area - guess)
    for _ in range(4):
        c = water - depth * w * r.area[i] - r.storage[i]
        d = 1 + depth * w * r.area_slope[i]
        h, m = (1.0, 0.0) if r.supply else (base + w * r.level[i], w * r.level_slope[i])
        g = h * d + m * c
        release = 2 * k * d / (g + math.sqrt(g * g - 4 * m * k * d))
        x = (c - release) / d
        reach = r.storage[i] + x
        if not (release >= 0 and reach >= r.lower[step.month] and d > 0):
            break
        if x >= 0 and reach <= r.storage[i + 1]:
            end = min(reach, r.full)
            area = r.area[i] + r.area_slope[i] * x
            evaporation = depth * (step.start_area + w * (area - step.start_area))
            level = r.level[i] + r.level_slope[i] * x
            head, power = (0.0, 0.0) if r.supply else (h + m * x, target)
            flows = (step.inflow, evaporation, 0.0, 0.0, release, 0.0, reach - end)
            return Outcome(*flows, end, level, head, power), i
        i = segment(r, reach)
    return Outcome(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), -1


@inlined
def _is_ordinary(r: Packed, step: Step, now: Outcome, target: float) -> bool:
    """Whether no limit or rule that the closed form ignores comes into play."""
    surplus = (r.secondary or r.has_upper) and now.end + now.spill > r.upper[step.month]
    limited = not r.supply and (target > r.capacity or now.release > r.max_discharge * step.seconds)
    return not (surplus or limited or step.start < r.trigger[step.month])


@subroutine
def spill_energy(r: Packed, step: Step, now: Outcome) -> float:
    """Energy (J) that the spill would have given at the step's head and efficiency."""
    if now.spill == 0 or not r.has_plant:
        return 0.0
    flow = max(min(now.release / step.seconds, r.max_discharge), 1e-9)
    river = (now.release + now.outlet + now.spill) / step.seconds
    pool = step.start_level + r.end_weight * (now.level - step.start_level)
    return now.spill * output(r, pool, flow, river, step.backwater)[0] / flow


@inlined
def _track_drawdown(r: Packed, lane: Packed, step: Step, now: Outcome, i: int, need: float) -> None:
    """Follow storage's response to the target. A lower pool costs head and saves evaporation."""
    feedback = -r.evaporation[step.month] * r.area_slope[i]
    if not r.supply and now.head > 0:
        feedback += need * r.level_slope[i] / now.head
    lane.drawn = lane.drawn * (1 + feedback) + need * (1 + r.end_weight * feedback)


@subroutine
def _lower_target(r: Packed, lane: Packed, step: Step, need: float, met: float) -> None:
    """After a failure in a search, go on as if the target had been just low enough to avoid it."""
    floor = r.lower[step.month]
    lacking = need - outflow_to(r, step, floor)
    if lacking > 0:
        lane.scale *= max(1 - lacking / lane.drawn, 0.0)
        lane.storage = floor
        lane.level, lane.area = surface(r, floor)
    else:
        lane.scale *= max(met, 0.9)
    lane.headroom = 0.0


@kernel
def run_traces(
    packed: RecordArray,
    flows: FloatArray,
    rows: IntArray,
    skip: int,
    first_month: int,
    to_volume: FloatArray,
    seconds: FloatArray,
    pattern: FloatArray,
    scales: FloatArray,
    totals: RecordArray,
    history: FloatArray,
    searching: bool,
) -> None:
    """Simulate the traces `flows[rows, skip:]`, trace n at the target `scales[n] * pattern`.

    Fills `totals`, and `history[n, month, column]` unless that is empty. When `searching`,
    the totals tell only whether the target fails, and estimate the headroom.
    """
    r = packed[0]
    lanes = np.zeros(LANES, LANE)
    for first in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - first)
        for j in range(count):
            lane = lanes[j]
            lane.storage = r.initial
            lane.level, lane.area = surface(r, r.initial)
            lane.last_flow = lane.energy = lane.spill = lane.spill_energy = 0.0
            lane.scale, lane.drawn, lane.headroom = scales[first + j], 0.0, 1e3
        for t in range(len(seconds)):
            month, dt = (first_month + t) % 12, seconds[t]
            for j in range(count):
                n, lane = first + j, lanes[j]
                inflow = flows[rows[n], skip + t] * to_volume[t]
                step = Step(lane.storage, lane.level, lane.area, inflow, dt, month, 1.0, -math.inf)
                got = target = lane.scale * pattern[t]
                now, i = closed_form(r, step, target, lane.last_flow * dt)
                if r.plain and i >= 0 and _is_ordinary(r, step, now, target):
                    need = now.release
                    lane.area = r.area[i] + r.area_slope[i] * (now.end - r.storage[i])
                    lane.spill_energy += now.spill * now.head * (WATER_WEIGHT * r.efficiency[0])
                    lane.energy += now.power * dt
                else:
                    now, got = operate(r, step, target)
                    i, lane.area = segment(r, now.end), surface(r, now.end)[1]
                    lane.spill_energy += spill_energy(r, step, now)
                    lane.energy += min(now.power, r.capacity) * dt
                    need = _needed_release(r, step, now, target)
                    if got < target * MET:
                        count_failure(totals[n], t, month, (target - got) * dt, target * dt)
                    for use, short in enumerate(uses_short(r, step, now)):
                        totals[n].use_failures[use] += short
                lane.storage, lane.level = now.end, now.level
                lane.last_flow = now.release * (1 / dt)
                lane.spill += now.spill
                if searching:
                    _track_drawdown(r, lane, step, now, i, need)
                    spare = now.end + now.spill - r.lower[month]
                    if got < target * MET:
                        _lower_target(r, lane, step, need, got / target)
                    elif spare < lane.headroom * lane.drawn:
                        lane.headroom = max(spare, 0.0) / lane.drawn
                    if now.spill > 0:
                        lane.drawn = 0.0
                if history.size:
                    write_history(history[n, t], r, now, target, got)
        for j in range(count):
            total, lane = totals[first + j], lanes[j]
            total.energy, total.end = lane.energy, lane.storage
            total.headroom = lane.scale / scales[first + j] * (1 + lane.headroom) - 1
            total.spill, total.spill_energy = lane.spill, lane.spill_energy


@subroutine
def _needed_release(r: Packed, step: Step, now: Outcome, target: float) -> float:
    """Roughly the release that meets the target exactly."""
    if r.supply:
        return target * step.seconds
    if now.power > 0:
        return now.release * target / now.power
    return target * step.seconds / (WATER_WEIGHT * float(r.efficiency[0]) * max(now.head, 1e-3))
