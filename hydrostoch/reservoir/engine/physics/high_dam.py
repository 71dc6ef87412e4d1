"""A shortcut for the commonest plant: a high dam whose turbines are the only way out but the spillway.

Its efficiency and its tailwater are constant, and its head is so great that more water always gives
more power. So one release gives the target, and none of the search in turbines.py is needed. On one
piece of the storage curve the head falls from h0 in a straight line, by k for each m3 of release r:

    r (h0 - k r) = power x seconds / weight = e,    so    r = 2 e / (h0 + sqrt(h0^2 - 4 k e))

If that release ends on another piece, it is solved again there. Tests hold it to the general way.
"""

import math

from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse, level_of
from hydrostoch.reservoir.engine.physics.balance import find_segment, guess_segment, has_curve
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, content
from hydrostoch.reservoir.engine.physics.power_equation import working_level
from hydrostoch.reservoir.engine.physics.site import Aim, Outflow, Output, Pool, Segment, Site
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, clip, each, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, only_where, repeat

MOST_FALL = 0.25  # of the least head, in one step. Power peaks only where it has fallen by a half.
ATTEMPTS = 40  # one nearly always does, and each leaves under a third of the error


def is_high_dam(site: Site, seconds: float) -> bool:
    """Whether the shortcut holds at a node that has no demands, in steps of `seconds` at most."""
    basin, house, conditions = site.basin, site.house, site.conditions.rows
    constant = house.proportional and house.efficiency_rows == house.tailwater_rows == 1
    limited = house.min_discharge or house.min_head or basin.power_pool
    if limited or site.has_gates or not (constant and site.stores and has_curve(basin)):
        return False
    level = float(level_of(basin, basin.dead))
    least_head = house.level_weight * (level - house.tailwater[0]) + house.head_offset
    if not least_head > 0:
        return False
    at_capacity = conditions["capacity"].max() / (house.best_weight * least_head)
    release = min(at_capacity, conditions["max_discharge"].max()) * seconds
    slope = house.level_weight * basin.end_weight * basin.live_steepest / conditions["holds"].min()
    return bool(math.isfinite(release) and release * slope < MOST_FALL * least_head)


@inlined
def _head(house: Powerhouse, level: float) -> float:
    return float(house.level_weight * (level - house.tailwater[0]) + house.head_offset)


@engine_pass
def _guess_end(span: Span, terms: Terms, house: Powerhouse, aim: Aim, pool: Pool) -> None:
    """As if the head stayed as it began."""
    per_power = terms.seconds / house.best_weight
    for j in each(span):
        head, water = max(_head(house, pool.start_level[j]), 1e-9), pool.water[j]
        release = min(aim.aim[j], terms.capacity[j]) * per_power / head
        left = max(water - release, min(water, terms.lower[j]))
        pool.content[j] = clip(left, terms.empty, terms.full)


@engine_pass
def _release_on_segment(
    span: Span,
    terms: Terms,
    basin: Basin,
    house: Powerhouse,
    segment: Segment,
    aim: Aim,
    pool: Pool,
    outflow: Outflow,
    output: Output,
) -> LaneSet:
    """Settle the step on each lane's piece of the curve. Returns the lanes that end off it.

    In three loops, since each waits for a division, and the processor overlaps only short ones.
    """
    seconds, weight, end_weight = terms.seconds, house.best_weight, terms.end_weight
    off_piece, per_power, per_second = 0, seconds / weight, 1 / seconds
    empty, dead, full, dead_storage = terms.empty, terms.dead, terms.full, basin.dead
    for j in each(span):  # the head with no release, if the piece reached so far
        low = content(terms, segment.foot[j], segment.foot_area[j])
        per_content = 1 / (content(terms, segment.top[j], segment.top_area[j]) - low)
        level_fall = (segment.top_level[j] - segment.foot_level[j]) * per_content
        level = segment.foot_level[j] + (pool.water[j] - low) * level_fall
        output.head[j] = _head(house, working_level(pool.start_level[j], level, end_weight))
        segment.per_content[j], pool.level_fall[j] = per_content, level_fall
    for j in each(span):  # the release
        head, fall = output.head[j], house.level_weight * end_weight * pool.level_fall[j]
        needed = min(aim.aim[j], terms.capacity[j]) * per_power
        root = 2 * needed / (head + math.sqrt(head * head - 4 * fall * needed))
        widest = min(terms.max_release[j], terms.max_discharge[j]) * seconds
        most = min(widest, max(pool.water[j] - terms.lower[j], 0.0))
        outflow.release[j] = root if (root >= 0) & (root < most) else most
    for j in each(span):  # the balance, as in balance.py, and the power
        water, release = pool.water[j], outflow.release[j]
        foot, foot_area = segment.foot[j], segment.foot_area[j]
        overflow = water - full - release
        left = clip(water - release, dead if release > 0 else empty, full)
        held = pool.content[j] = full if overflow >= 0 else left
        above = held - content(terms, foot, foot_area)
        part = above * segment.per_content[j]
        end = foot + part * (segment.top[j] - foot)
        pool.end[j], outflow.spill[j] = dead_storage if held == dead else end, max(overflow, 0.0)
        pool.area[j] = foot_area + part * (segment.top_area[j] - foot_area)
        level = pool.level[j] = segment.foot_level[j] + above * pool.level_fall[j]
        head = max(_head(house, working_level(pool.start_level[j], level, end_weight)), 0.0)
        power = weight * head * (release * per_second)
        output.head[j], output.per_flow[j], output.power[j] = head, weight * head, power
        aim.got[j] = min(power, terms.capacity[j])
        off_piece |= marked(
            j, (above < 0) | (held >= content(terms, segment.top[j], segment.top_area[j]))
        )
    return off_piece


def releasing(site: Site, aim: Aim) -> Passes:
    """Release what gives the aim, and set what it got."""
    terms, basin, house, pool, segment = site.terms, site.basin, site.house, site.pool, site.segment
    solve = _release_on_segment(terms, basin, house, segment, aim, pool, site.outflow, site.output)
    first = [_guess_end(terms, house, aim, pool), guess_segment(terms, basin, pool, segment), solve]
    again = repeat(ATTEMPTS, 1, [find_segment(terms, basin, pool, segment), solve])
    return [only_where(first, [again])]
