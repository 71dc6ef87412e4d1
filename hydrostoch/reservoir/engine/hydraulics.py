"""The equations of one reservoir in one step, for single numbers. `r` is a packed reservoir.

    holds x end = held_before x start + inflow - evaporation - seepage - outflow

The two factors allow for banks and sediment (conditions.py). Evaporation and seepage depend on the end
storage too. Gathering the terms of the start as `water`,
and those of the end as its `content`, leaves

    outflow = water - content(end)

Volumes are in m3, levels in m, power in W.
"""

import math
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.conditions import Month
from hydrostoch.reservoir.engine.layout import BUCKETS, Packed

MET = 1 - 1e-9  # share of a target that counts as meeting it


class Losses(NamedTuple):
    """The rates of loss in one step."""

    end_weight: float  # of the step's end in its head and area: 0, 1/2 or 1
    depth: float  # of evaporation
    seepage: float  # m3
    seepage_share: float  # of the storage
    held_before: float
    holds: float


class Terms(NamedTuple):
    """What one step asks of one reservoir, whatever the trace."""

    seconds: float
    losses: Losses
    minimum_flow: float  # m3
    withdrawal: float
    # The contents at dead storage, the plant's least level, the rule curves and full storage
    dead: float
    power_pool: float
    lower: float
    upper: float
    full: float


@inlined
def content(losses: Losses, end: float, area: float) -> float:
    """An end storage, with the losses that ending there causes."""
    lost = losses.end_weight * (losses.depth * area + losses.seepage_share * end)
    return losses.holds * end + lost


@inlined
def water(losses: Losses, start: float, area: float, inflow: float) -> float:
    """The start storage and the inflow, less the losses that do not depend on the end."""
    lost = (1 - losses.end_weight) * (losses.depth * area + losses.seepage_share * start)
    return losses.held_before * start + inflow - losses.seepage - lost


@inlined
def terms_of(r: Packed, now: Month, seconds: float, share: float) -> Terms:
    """For a step that covers `share` of its month."""
    depth, seepage, leak = now.evaporation * share, r.seepage * seconds, r.seepage_share * share
    losses = Losses(r.end_weight, depth, seepage, leak * now.kept, now.held_before, now.holds)
    return Terms(
        seconds,
        losses,
        now.minimum_flow * share,
        now.withdrawal * share,
        content(losses, r.dead, r.dead_area),
        content(losses, r.power_pool, r.power_pool_area) if r.power_pool else -math.inf,
        content(losses, now.lower, now.lower_area),
        content(losses, now.upper, now.upper_area),
        content(losses, r.full, r.area[r.rows - 1]),
    )


@inlined
def segment(r: Packed, storage: float) -> int:
    """The row of the curve at or below `storage`."""
    i = int(r.bucket[int(min(max(storage * r.bucket_scale, 0.0), BUCKETS))])
    while i < r.rows - 1 and storage >= r.storage[i + 1]:
        i += 1
    return i


@inlined
def sloping_segment(r: Packed, storage: float) -> int:
    """The segment that holds `storage`; at full storage, the one below."""
    return int(max(min(segment(r, storage), r.rows - 2), 0))


@inlined
def surface(r: Packed, storage: float) -> tuple[float, float]:
    """Level and area."""
    i = segment(r, storage)
    above = storage - r.storage[i]
    return r.level[i] + r.level_slope[i] * above, r.area[i] + r.area_slope[i] * above


@inlined
def outflow_between(r: Packed, losses: Losses, start: float, inflow: float, end: float) -> float:
    """The outflow that leaves `end` in storage; negative if even none leaves less."""
    at_hand = water(losses, start, surface(r, start)[1], inflow)
    return at_hand - content(losses, end, surface(r, end)[1])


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


@inlined
def hill_efficiency(r: Packed, head: float, flow: float) -> tuple[float, float, float]:
    """Power over (head x flow) by the hill chart, and its derivatives by head and by flow (m3/s).

    Outside the chart it is that of the nearest point on it.
    """
    a, each = r.hill, flow / r.units
    h = min(max(head, r.hill_range[0]), r.hill_range[1])
    u = min(max(each, r.hill_range[2]), r.hill_range[3])
    ratio = (a[0] * h * h + a[1] * u * u + a[2] * h * u + a[3] * h + a[4] * u + a[5]) / (h * u)
    by_head = ((2 * a[0] * h + a[2] * u + a[3]) / u - ratio) / h if h == head else 0.0
    by_flow = ((2 * a[1] * u + a[2] * h + a[4]) / h - ratio) / flow if u == each else 0.0
    return ratio, by_head, by_flow
