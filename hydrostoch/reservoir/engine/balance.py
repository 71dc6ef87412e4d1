"""The one water balance, over one step. Simulation, sizing, systems and schedules all use it.

    end = start + inflow - evaporation - seepage - withdrawal - release - outlet - spill

Evaporation and head depend on the end storage, so the balance is solved, not lagged.
Volumes are in m3, levels in m, power in W. `r` is a packed reservoir.
"""

import math
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.layout import BUCKETS, MINIMUM_FLOW, WITHDRAWAL, Packed
from hydrostoch.units import WATER_WEIGHT

MET = 1 - 1e-9  # share of a target that counts as meeting it


class Step(NamedTuple):
    """What is given in one step."""

    start: float  # storage
    start_level: float
    start_area: float
    inflow: float
    seconds: float
    month: int
    share: float  # of the month that the step covers
    backwater: float  # level of the pool below, or -inf


class Outcome(NamedTuple):
    """What happens in one step."""

    inflow: float  # less negative than given, if the reservoir had no more water to lose
    evaporation: float
    seepage: float
    withdrawal: float
    release: float  # through the turbines, or to supply
    outlet: float  # further flow to keep up the minimum flow
    spill: float
    end: float  # storage
    level: float  # at the end
    head: float  # net
    power: float


@inlined
def segment(r: Packed, storage: float) -> int:
    """The row of the curve at or below `storage`."""
    i: int = r.bucket[int(min(max(storage * r.bucket_scale, 0.0), BUCKETS))]
    while storage >= r.storage[i + 1]:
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
def begin(
    r: Packed, start: float, inflow: float, seconds: float, month: int, share: float, below: float
) -> Step:
    level, area = surface(r, start)
    return Step(start, level, area, inflow, seconds, month, share, below)


@inlined
def _losses(r: Packed, step: Step, end: float, end_area: float) -> tuple[float, float]:
    area = step.start_area + r.end_weight * (end_area - step.start_area)
    stored = step.start + r.end_weight * (end - step.start)
    seepage = r.seepage * step.seconds + r.seepage_share * step.share * stored
    return r.evaporation[step.month] * step.share * area, seepage


@inlined
def _outflow(r: Packed, step: Step, end: float, end_area: float) -> float:
    evaporation, seepage = _losses(r, step, end, end_area)
    return step.start + step.inflow - evaporation - seepage - end


@inlined
def outflow_to(r: Packed, step: Step, end: float) -> float:
    """The outflow that leaves `end` in storage; negative if even none leaves less."""
    return _outflow(r, step, end, surface(r, end)[1])


@inlined
def _end_storage(r: Packed, step: Step, outflow: float) -> tuple[float, float]:
    """End storage and spill. Between rows of the curve the balance is linear, so this is exact."""
    top = r.rows - 1
    spill = _outflow(r, step, r.full, r.area[top]) - outflow
    if spill >= 0:
        return r.full, spill
    if top == 0:
        return 0.0, 0.0
    i = min(segment(r, step.start + step.inflow - outflow), top - 1)
    low = _outflow(r, step, r.storage[i], r.area[i]) - outflow
    while low < 0:
        if i == 0:
            return 0.0, 0.0
        i -= 1
        low = _outflow(r, step, r.storage[i], r.area[i]) - outflow
    high = _outflow(r, step, r.storage[i + 1], r.area[i + 1]) - outflow
    while high >= 0:
        i, low = i + 1, high
        high = _outflow(r, step, r.storage[i + 1], r.area[i + 1]) - outflow
    return r.storage[i] + (r.storage[i + 1] - r.storage[i]) * low / (low - high), 0.0


@inlined
def demand(r: Packed, step: Step, use: int) -> float:
    """Volume that the minimum flow or the withdrawal asks for."""
    volume: float = r.use_volume[use, step.month] * step.share
    return volume + float(r.use_rate[use, step.month]) * step.seconds


@inlined
def _allocate(r: Packed, step: Step, asked: float) -> tuple[float, float, float]:
    """Release, outlet flow and withdrawal, served in order of priority.

    The target may not draw below the lower curve, and nothing below dead storage. Turbine flow
    counts towards the minimum flow; water for supply does not.
    """
    live = above_curve = max(outflow_to(r, step, r.dead), 0.0)
    if r.lower[step.month] > r.dead:
        above_curve = max(outflow_to(r, step, r.lower[step.month]), 0.0)
    release = river = withdrawal = 0.0
    for place in range(3):
        use = r.priority[place]
        if use == WITHDRAWAL:
            taken = release + river if r.supply else max(release, river)
            withdrawal = min(demand(r, step, use), max(live - taken, 0.0))
        elif use == MINIMUM_FLOW:
            taken = withdrawal + (release if r.supply else 0.0)
            river = min(demand(r, step, use), max(live - taken, 0.0))
        elif r.supply:
            release = min(asked, max(above_curve - withdrawal - river, 0.0))
        else:
            release = min(asked, max(above_curve - withdrawal, river))
    return release, river if r.supply else max(river - release, 0.0), withdrawal


@inlined
def _interpolate(x: float, xs: FloatArray, ys: FloatArray, rows: int) -> float:
    low, high = 0, rows - 1
    if x <= xs[low] or x >= xs[high]:
        return float(ys[low] if x <= xs[low] else ys[high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return float(ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low]))


@inlined
def output(
    r: Packed, level: float, flow: float, river: float, backwater: float
) -> tuple[float, float]:
    """Power and net head, with `flow` in the turbines and `river` below them (m3/s)."""
    gross = r.fixed_head
    if gross == 0:
        tailwater = _interpolate(river, r.tailwater_flow, r.tailwater, r.tailwater_rows)
        gross = level - max(tailwater, backwater)
    head = max(gross - r.head_loss - r.head_loss_factor * flow**2, 0.0)
    if r.units:
        h = min(max(head, r.hill_range[0]), r.hill_range[1])
        u = min(max(flow / r.units, r.hill_range[2]), r.hill_range[3])
        a = r.hill
        watts = a[0] * h * h + a[1] * u * u + a[2] * h * u + a[3] * h + a[4] * u + a[5]
        return watts / (h * u) * head * flow, head
    efficiency = _interpolate(head, r.efficiency_head, r.efficiency, r.efficiency_rows)
    return WATER_WEIGHT * efficiency * head * flow, head


@subroutine
def settle(r: Packed, step: Step, asked: float, gates: float) -> Outcome:
    """Release what there is of `asked`, and spill `gates` on purpose."""
    release, outlet, withdrawal = _allocate(r, step, asked)
    outflow = release + outlet + withdrawal + gates
    end, spill = _end_storage(r, step, outflow)
    if outflow > 0:
        end = max(end, r.dead)  # guards against rounding only
    level, area = surface(r, end)
    evaporation, seepage = _losses(r, step, end, area)
    inflow = step.inflow
    if end == 0:  # an empty reservoir cannot lose all that was asked of it
        lacking = max(outflow + spill + evaporation + seepage - step.start - inflow, 0.0)
        from_seepage = min(lacking, seepage)
        from_evaporation = min(lacking - from_seepage, max(evaporation, 0.0))
        seepage, evaporation = seepage - from_seepage, evaporation - from_evaporation
        inflow += lacking - from_seepage - from_evaporation
    spill += gates
    power = head = 0.0
    if r.has_plant:
        pool = step.start_level + r.end_weight * (level - step.start_level)
        flow = min(release / step.seconds, r.max_discharge)
        river = (release + outlet + spill) / step.seconds
        power, head = output(r, pool, flow, river, step.backwater)
    return Outcome(
        inflow, evaporation, seepage, withdrawal, release, outlet, spill, end, level, head, power
    )


@subroutine
def _climb(r: Packed, step: Step, power: float, limit: float) -> Outcome:
    """Raise the release until it gives `power`, or until no more can pass.

    Power is close to concave in the release, so secants from zero climb to the first root.
    """
    # Guess at the head that keeping all the inflow would give, so as to start below that root.
    rise = surface(r, max(step.start + step.inflow, 0.0))[0] - step.start_level
    per_flow = (
        output(r, step.start_level + r.end_weight * rise, 1e-9, 0.0, step.backwater)[0] / 1e-9
    )
    x = min(power / per_flow * step.seconds, limit) if per_flow > 0 else limit
    last, last_gap = 0.0, -power
    low, high = 0.0, math.inf
    for _ in range(80):
        now = settle(r, step, x, 0.0)
        gap = now.power - power
        if abs(gap) <= 1e-12 * now.power:
            break
        if gap > 0:
            high = now.release
        elif now.release < x or x >= limit:
            break
        else:
            low = x
        x = now.release
        secant = x - gap * (x - last) / (gap - last_gap)
        last, last_gap = x, gap
        if low < secant < high:
            x = min(secant, limit)
        else:
            x = limit if high == math.inf else (low + high) / 2
    return now


@subroutine
def _peak(r: Packed, step: Step, most: Outcome) -> Outcome:
    """The release of greatest power, up to that of `most`.

    It is a smaller one where the last water costs more in head than it adds in flow.
    """
    if most.release == 0:
        return most
    rising = settle(r, step, most.release * (1 - 1e-6), 0.0).power < most.power
    if rising and most.head > 0.75 * settle(r, step, 0.0, 0.0).head:
        return most
    best, spacing = most, most.release / 16
    for point in range(1, 16):  # corners in the tables can make several peaks
        trial = settle(r, step, point * spacing, 0.0)
        best = trial if trial.power > best.power else best
    for _ in range(24):
        centre, spacing = best.release, spacing / 2
        for release in (max(centre - spacing, 0.0), min(centre + spacing, most.release)):
            trial = settle(r, step, release, 0.0)
            best = trial if trial.power > best.power else best
    return best if best.power > 0 else settle(r, step, 0.0, 0.0)


@subroutine
def _generate(r: Packed, step: Step, power: float, limit: float, past_peak: bool) -> Outcome:
    power, limit = min(power, r.capacity), min(limit, r.max_discharge * step.seconds)
    if power <= 0 or limit <= 0:
        return settle(r, step, 0.0, 0.0)
    now = _climb(r, step, power, limit)
    if now.power >= power * MET:
        return now
    best = _peak(r, step, now)
    if best.power >= power:
        return _climb(r, step, power, best.release)
    return now if past_peak and now.power > 0 else best


@subroutine
def generate(r: Packed, step: Step, power: float) -> Outcome:
    """The least release that gives `power`; failing that, all that can pass."""
    return _generate(r, step, power, math.inf, True)


@subroutine
def generate_most(r: Packed, step: Step, limit: float) -> Outcome:
    """The least release, up to `limit`, that gives as much power as can be had."""
    return _generate(r, step, r.capacity, limit, False)


@subroutine
def pass_surplus(r: Packed, step: Step, now: Outcome) -> Outcome:
    """Send water that is above the upper curve, or would spill, through the turbines."""
    if not (r.secondary or r.has_upper):
        return now
    limit = outflow_to(r, step, r.upper[step.month]) - now.withdrawal
    if r.supply:
        limit -= now.outlet
    elif r.secondary:
        limit = max(limit, now.release + now.outlet)
    if limit <= now.release:
        return now
    if not r.has_plant:
        return settle(r, step, now.release, limit - now.release)
    more = generate_most(r, step, limit)
    return more if more.release > now.release else now


@subroutine
def operate(r: Packed, step: Step, target: float) -> tuple[Outcome, float]:
    """Follow the rule for a target in W or m3/s. Returns also what the target received."""
    aim = target * r.hedge if step.start < r.trigger[step.month] else target
    if r.supply:
        now = settle(r, step, aim * step.seconds, 0.0)
    else:
        now = generate(r, step, aim)
    if r.shutdown and (now.release / step.seconds if r.supply else now.power) < aim * MET:
        return settle(r, step, 0.0, 0.0), 0.0
    now = pass_surplus(r, step, now)
    return now, min(now.release / step.seconds if r.supply else now.power, target)


@subroutine
def spill_energy(r: Packed, step: Step, now: Outcome) -> float:
    """Energy (J) that the spill would have given at the step's head and efficiency."""
    if now.spill == 0 or not r.has_plant:
        return 0.0
    flow = max(min(now.release / step.seconds, r.max_discharge), 1e-9)
    river = (now.release + now.outlet + now.spill) / step.seconds
    pool = step.start_level + r.end_weight * (now.level - step.start_level)
    return now.spill * output(r, pool, flow, river, step.backwater)[0] / flow
