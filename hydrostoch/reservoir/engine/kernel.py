"""Run traces through one reservoir: LANES of them together, month by month."""

import math

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import inlined, kernel, subroutine
from hydrostoch.reservoir.engine.balance import (
    MET,
    Outcome,
    Step,
    operate,
    outflow_to,
    segment,
    spill_energy,
    surface,
)
from hydrostoch.reservoir.engine.lanes import (
    LANE_SET,
    LANES,
    MET_IN_FULL,
    UNSETTLED,
    Terms,
    advance,
    begin_month,
    retry,
    settled_outcome,
    steepest_bend,
    terms_of,
    track_headroom,
)
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.totals import count_failure, uses_short, write_history
from hydrostoch.units import WATER_WEIGHT


@subroutine
def _settle_alone(
    r: Packed, lanes: Packed, j: int, step: Step, target: float, total: Packed
) -> tuple[Outcome, float]:
    """A month that the closed form left: a limit, a rule or a complex plant."""
    now, got = operate(r, step, target)
    total.spill_energy += spill_energy(r, step, now)
    for use, short in enumerate(uses_short(r, step, now)):
        total.use_failures[use] += short
    i = segment(r, now.end)
    lanes.storage[j], lanes.level[j] = now.end, now.level
    lanes.area[j] = r.area[i] + r.area_slope[i] * (now.end - r.storage[i])
    lanes.level_slope[j], lanes.area_slope[j] = r.level_slope[i], r.area_slope[i]
    lanes.head[j], lanes.spill[j] = now.head, now.spill
    lanes.spill_sum[j] += now.spill
    return now, got


@subroutine
def _lacking(r: Packed, lanes: Packed, j: int, step: Step, now: Outcome, target: float) -> float:
    """For a search: note the release that just meets the target, and return the water it lacks."""
    if r.supply:
        need = target * step.seconds
    elif now.power > 0:
        need = now.release * target / now.power
    else:
        need = target * step.seconds / (WATER_WEIGHT * r.efficiency[0] * max(now.head, 1e-3))
    lanes.release[j] = min(need, now.release)
    if now.end >= r.upper[step.month] * MET:  # surplus through the turbines is as good as spill
        lanes.spill[j] += now.release - lanes.release[j]
    return need + now.withdrawal - outflow_to(r, step, r.lower[step.month])


@subroutine
def _lower_target(
    r: Packed, lanes: Packed, j: int, floor: float, lacking: float, met: float
) -> None:
    """In a search, go on after a failure as if the target had been just low enough to avoid it."""
    lanes.headroom[j] = 0.0
    if lacking <= 0:
        lanes.scale[j] *= max(met, 0.9)
        return
    lanes.release[j] += lacking
    # The path so far ran lower than the true one, where lost head costs more: discount that.
    lanes.drawn[j] /= 1 + 2 * lacking / max(r.full - floor, 1.0)
    lanes.scale[j] *= max(1 - lacking / (lanes.drawn[j] + lanes.release[j]), 0.0)
    lanes.storage[j] = floor
    lanes.level[j], lanes.area[j] = surface(r, floor)


@inlined
def _lacking_in_lane(lanes: Packed, j: int, q: Terms) -> float:
    """As `_lacking`, for a month that the closed form settled."""
    at_hand = lanes.water[j] - q.depth * q.weight * q.floor_area - q.floor
    return float(lanes.scale[j] * q.need / lanes.head[j] - at_hand)


@inlined
def _step_of(lanes: Packed, j: int, seconds: float, month: int) -> Step:
    start, level, area = lanes.start[j], lanes.start_level[j], lanes.start_area[j]
    return Step(start, level, area, lanes.inflow[j], seconds, month, 1.0, -math.inf)


@inlined
def _begin_trace(r: Packed, lanes: Packed, j: int, scale: float) -> None:
    lanes.storage[j], lanes.scale[j] = r.initial, scale
    lanes.level[j], lanes.area[j] = surface(r, r.initial)
    lanes.spill_sum[j] = lanes.spill_head_sum[j] = lanes.drawn[j] = 0.0
    lanes.status[j], lanes.headroom[j] = UNSETTLED, 1e3


@inlined
def _end_trace(
    r: Packed, lanes: Packed, j: int, total: Packed, scale: float, demanded: float
) -> None:
    """Enter what the lane gathered. `demanded` is for a `scale` of one."""
    total.demanded = scale * demanded
    total.end, total.spill = lanes.storage[j], lanes.spill_sum[j]
    total.energy += 0.0 if r.supply else total.demanded
    total.spill_energy += lanes.spill_head_sum[j] * WATER_WEIGHT * r.efficiency[0]
    total.headroom = lanes.scale[j] / scale * (1 + lanes.headroom[j]) - 1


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

    Fills `totals`, and `history[n, month, column]` unless that is empty. When `searching`, the
    totals tell only whether the target fails, and estimate its headroom.
    """
    r, lane_sets = packed[0], np.zeros(1, LANE_SET)
    bend = steepest_bend(r)
    lanes, keeping, demanded = lane_sets[0], history.size > 0, 0.0
    for t in range(len(seconds)):
        demanded += pattern[t] * seconds[t]
    for first in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - first)
        for j in range(count):
            _begin_trace(r, lanes, j, scales[first + j])
        for t in range(len(seconds)):
            month, dt, factor = (first_month + t) % 12, seconds[t], to_volume[t]
            q, column = terms_of(r, month, dt, pattern[t], bend), np.uint64(skip + t)
            for j in range(count):
                lanes.inflow[j] = flows[np.uint64(rows[np.uint64(first + j)]), column] * factor
            begin_month(lanes, count)
            if r.plain:
                advance(r, lanes, count, q)
            for j in range(count):
                if lanes.status[j] == MET_IN_FULL and not keeping:
                    continue
                target, total = lanes.scale[j] * pattern[t], totals[first + j]
                if r.plain and (lanes.status[j] != UNSETTLED or retry(r, lanes, j, q)):
                    now, got = settled_outcome(r, lanes, j, q, target)
                    lacking = _lacking_in_lane(lanes, j, q) if searching else 0.0
                else:
                    step = _step_of(lanes, j, dt, month)
                    now, got = _settle_alone(r, lanes, j, step, target, total)
                    lacking = _lacking(r, lanes, j, step, now, target) if searching else 0.0
                # A power target's energy is counted whole at the end, so add only the difference.
                total.energy += (min(now.power, r.capacity) - (0.0 if r.supply else target)) * dt
                if got < target * MET:
                    count_failure(total, t, month, (target - got) * dt, target * dt)
                    if searching:
                        _lower_target(r, lanes, j, q.floor, lacking, got / target)
                if keeping:
                    write_history(history[first + j, t], r, now, target, got)
            if searching:
                track_headroom(lanes, count, q)
        for j in range(count):
            _end_trace(r, lanes, j, totals[first + j], scales[first + j], demanded)
