"""The water balance of an ordinary month in closed form, for many traces at once.

Most months of most reservoirs meet their target at a constant tailwater and efficiency. On one
segment of the curve the balance is then R = c - d x, with x the end storage above the segment's
foot, and the net head is H = h + m x. The target needs R H = k: a quadratic in the release R.

The loops over lanes have no branches and read one record of equal arrays, so that they compile
to vector instructions. A lane that they cannot settle exactly is left to `balance.operate`.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.balance import Outcome, Step, demand, segment, surface
from hydrostoch.reservoir.engine.layout import BUCKETS, MINIMUM_FLOW, WITHDRAWAL, Packed
from hydrostoch.units import WATER_WEIGHT

LANES = 64
MET_IN_FULL, SHORT, UNSETTLED = 0.0, 1.0, 2.0  # the status of a lane's month
_STATE = ("storage", "level", "area", "scale", "spill_sum", "spill_head_sum", "drawn", "headroom")
_MONTH = ("inflow", "water", "guess", "release", "head", "spill", "evaporation", "status")
_START = ("start", "start_level", "start_area")
_SEGMENT = ("foot", "top", "foot_level", "level_slope", "foot_area", "area_slope")
LANE_SET = np.dtype(
    [(name, "f8", (LANES,)) for name in (*_STATE, *_START, *_MONTH, *_SEGMENT)], align=True
)


class Terms(NamedTuple):
    """What one month's closed form needs of the reservoir."""

    weight: float  # of the end in head and area
    depth: float  # of evaporation
    seepage: float
    withdrawal: float
    beside: float  # the minimum flow, where it runs beside a supply release
    need: float  # k for a target of one
    drop: float  # tailwater and head loss; for supply, -1 gives a head of 1
    levels: float  # 1 if the head follows the level; for supply, 0
    floor: float
    floor_area: float
    steepest: float  # slope of the head; infinite where a shortage has no closed form
    bend: float  # slope of the head above a corner where it steepens; zero if there is none
    ceiling: float  # above it, the rule has a say
    trigger: float
    least: float  # release
    most: float
    greatest_scale: float


@subroutine
def steepest_bend(r: Packed) -> float:
    """The greatest slope above a corner of the live storage where the level steepens.

    Such a corner lets a small release at a high head give the same power as a large one.
    """
    bend = 0.0
    for i in range(1, r.rows):
        if r.storage[i] > r.dead and r.level_slope[i] > r.level_slope[i - 1]:
            bend = max(bend, r.level_slope[i])
    return bend


@subroutine
def terms_of(r: Packed, month: int, seconds: float, pattern: float, bend: float) -> Terms:
    step = Step(0.0, 0.0, 0.0, 0.0, seconds, month, 1.0, 0.0)
    minimum, power = demand(r, step, MINIMUM_FLOW), not r.supply
    withdrawal = demand(r, step, WITHDRAWAL)
    return Terms(
        r.end_weight,
        r.evaporation[month],
        r.seepage * seconds,
        withdrawal,
        0.0 if power else minimum,
        pattern * seconds / (WATER_WEIGHT * r.efficiency[0] if power else 1.0),
        r.tailwater[0] + r.head_loss - r.fixed_head if power else -1.0,
        1.0 if power and r.fixed_head == 0 else 0.0,
        r.lower[month],
        surface(r, r.lower[month])[1],
        math.inf if r.shutdown or minimum + withdrawal > 0 else r.steepest if power else 0.0,
        r.end_weight * bend if power and r.fixed_head == 0 else 0.0,
        r.upper[month] if r.secondary or r.has_upper else math.inf,
        r.trigger[month],
        minimum if power else 0.0,
        r.max_discharge * seconds if power else math.inf,
        r.capacity / pattern if power else math.inf,
    )


@inlined
def _fetch(r: Packed, lanes: Packed, j: int, i: int) -> None:
    lanes.foot[j], lanes.top[j] = r.storage[i], r.storage[i + 1]
    lanes.foot_level[j], lanes.level_slope[j] = r.level[i], r.level_slope[i]
    lanes.foot_area[j], lanes.area_slope[j] = r.area[i], r.area_slope[i]


@inlined
def _solve(lanes: Packed, j: int, q: Terms, full: float) -> None:
    """Settle a lane on the segment fetched for it, or else mark it.

    Its state is overwritten either way, since masked stores are slow on many processors.
    """
    w, storage, level, area = q.weight, lanes.start[j], lanes.start_level[j], lanes.start_area[j]
    foot, foot_level, foot_area = lanes.foot[j], lanes.foot_level[j], lanes.foot_area[j]
    level_slope, area_slope, scale = lanes.level_slope[j], lanes.area_slope[j], lanes.scale[j]
    c = lanes.water[j] - q.depth * w * foot_area - foot
    d = 1 + q.depth * w * area_slope
    h = q.levels * (level + w * (foot_level - level)) - q.drop
    m, kd = q.levels * w * level_slope, scale * q.need * d
    g, per_d = h * d + m * c, 1 / d
    release = 2 * kd / (g + math.sqrt(g * g - 4 * m * kd))
    # A month that runs short releases what stands above the floor, if anything does.
    at_hand = lanes.water[j] - q.depth * w * q.floor_area - q.floor
    short = release > max(at_hand, 0.0)
    release = max(at_hand, 0.0) if short else release
    drained = short & (at_hand > 0)
    x = q.floor - foot if drained else (c - release) * per_d
    reach = q.floor if drained else foot + x
    head = h + m * x
    settled = (x >= 0) & (reach <= lanes.top[j]) & (d > 0) & (storage >= q.trigger)
    # While the last water drawn still adds power, no smaller release gives more.
    settled &= head > 2 * release * (q.steepest if short else q.bend)
    settled &= short | (reach >= q.floor)
    settled &= reach <= q.ceiling
    settled &= (release >= q.least) & (release <= q.most) & (scale <= q.greatest_scale)
    end, end_area = min(reach, full), foot_area + area_slope * x
    spill, head = reach - end if settled else 0.0, head if settled else 0.0
    status = SHORT if short else MET_IN_FULL
    lanes.status[j], lanes.guess[j] = status if settled else UNSETTLED, reach
    lanes.release[j], lanes.head[j], lanes.spill[j] = release, head, spill
    lanes.evaporation[j] = q.depth * (area + w * (end_area - area))
    lanes.storage[j], lanes.level[j], lanes.area[j] = end, foot_level + level_slope * x, end_area
    lanes.spill_sum[j] += spill
    lanes.spill_head_sum[j] += spill * head


@inlined
def begin_month(lanes: Packed, count: int) -> None:
    for j in range(count):
        lanes.start[j], lanes.start_level[j] = lanes.storage[j], lanes.level[j]
        lanes.start_area[j] = lanes.area[j]


@subroutine
def advance(r: Packed, lanes: Packed, count: int, q: Terms) -> None:
    """Guess each lane's segment from the head at the start, and solve there."""
    full, per_bucket, taken = r.full, r.bucket_scale, q.seepage + q.withdrawal + q.beside
    for j in range(count):
        water = (
            lanes.storage[j] + lanes.inflow[j] - taken - q.depth * (1 - q.weight) * lanes.area[j]
        )
        release = lanes.scale[j] * q.need / (q.levels * lanes.level[j] - q.drop)
        kept = water - q.depth * q.weight * lanes.area[j]
        guess = max(kept - release, min(kept, q.floor)) * per_bucket
        lanes.water[j], lanes.guess[j] = water, min(guess, BUCKETS + 1.0) if guess > 0 else 0.0
    for j in range(count):
        _fetch(r, lanes, j, r.bucket[np.uint32(lanes.guess[j])])
    for j in range(count):
        _solve(lanes, j, q, full)


@inlined
def retry(r: Packed, lanes: Packed, j: int, q: Terms) -> bool:
    """Settle a lane whose guess fell on the wrong segment."""
    for _ in range(3):
        reach = lanes.guess[j]
        if not reach >= 0 or lanes.foot[j] <= reach <= lanes.top[j]:
            return False
        _fetch(r, lanes, j, segment(r, reach))
        _solve(lanes, j, q, r.full)
        if lanes.status[j] != UNSETTLED:
            return True
    return False


@inlined
def settled_outcome(
    r: Packed, lanes: Packed, j: int, q: Terms, target: float
) -> tuple[Outcome, float]:
    """A settled lane's month, and what the target received."""
    got = target
    if lanes.status[j] == SHORT:
        got *= lanes.release[j] * lanes.head[j] / (lanes.scale[j] * q.need)
    head, power = (0.0, 0.0) if r.supply else (lanes.head[j], got)
    now = Outcome(
        lanes.inflow[j], lanes.evaporation[j], q.seepage, q.withdrawal, lanes.release[j], q.beside,
        lanes.spill[j], lanes.storage[j], lanes.level[j], head, power,
    )  # fmt: skip
    return now, got


@subroutine
def track_headroom(lanes: Packed, count: int, q: Terms) -> None:
    """Estimate the share by which each target could rise. Only a search's speed depends on this.

    `drawn` is the storage lost since the last spill for each unit share added to the target: more
    release, then more again for the lost head, less the evaporation saved.
    """
    for j in range(count):
        release, spill = lanes.release[j], lanes.spill[j]
        feedback = q.levels * release * lanes.level_slope[j] / max(lanes.head[j], 1e-3)
        feedback = min(feedback - q.depth * lanes.area_slope[j], 0.5)
        drawn = lanes.drawn[j] * (1 + feedback * (1 + feedback / 2)) + release * (1 + feedback / 2)
        headroom = max(lanes.storage[j] + spill - q.floor, 0.0) / drawn
        lanes.headroom[j] = headroom if headroom < lanes.headroom[j] else lanes.headroom[j]
        lanes.drawn[j] = 0.0 if spill > 0 else drawn
