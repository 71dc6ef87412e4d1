"""Find the release that gives a power.

Near any release, the power of each m3/s falls in a straight line as more is released, so the power
is a quadratic in the release. Its lesser root is the next release to try. That is exact while the
efficiency is constant and the lane stays on one piece of each table.
"""

import math
from typing import cast

import numpy as np

from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.balance import settle
from hydrostoch.reservoir.engine.hydraulics import Terms, content
from hydrostoch.reservoir.engine.lanes import (
    Pool,
    Span,
    among,
    are_few,
    clip,
    each,
    marked,
    span_of,
    take_lane,
)
from hydrostoch.reservoir.engine.layout import Packed

ATTEMPTS = 10
PRECISION = 1e-12
# What a lane that falls short releases. Numba would compile anew for each Python constant.
GREATEST_POWER, ALL_THAT_PASSES = cast("list[bool]", np.array([False, True]))


@subroutine
def generate(r: Packed, p: Pool, q: Terms, span: Span, past_peak: bool) -> None:
    """Settle at the least release, from `p.least` to `p.most`, that gives the power `p.wanted`.

    Failing that, at the release of greatest power; or, if `past_peak`, at all that can pass.
    """
    widest, per_head = p.now.max_discharge * q.seconds, q.seconds / r.best_weight
    if r.min_discharge:  # the turbines run at that or more, or not at all
        least = r.min_discharge * q.seconds
        for j in each(span):
            can_run = (min(p.most[j], widest) >= least) & (p.wanted[j] > 0)
            p.least[j] = max(p.least[j], least) if can_run else p.least[j]
            p.most[j] = p.most[j] if can_run else p.least[j]
    for j in each(span):
        p.most[j] = max(min(p.most[j], widest), p.least[j])
        # At the best head this is too little, so the attempts climb to the first root.
        p.asked[j] = max(min(p.wanted[j] * per_head / p.best_head[j], p.most[j]), p.least[j])
    attempts, going, hard = 0, -1, 0
    while attempts < ATTEMPTS and not are_few(going):
        attempts += 1
        going, hard = _attempt(r, p, q, span)
    unsolved = going | hard
    while unsolved:
        j, unsolved = take_lane(unsolved)
        one, goes, is_hard = span_of(j, j + 1), going & marked(j, True), hard & marked(j, True)
        for _ in range(attempts, ATTEMPTS):
            if goes:
                goes, is_hard = _attempt(r, p, q, one)
        if goes | is_hard:
            _search(r, p, q, one, past_peak)


@subroutine
def _attempt(r: Packed, p: Pool, q: Terms, span: Span) -> tuple[int, int]:
    """Settle, and choose the next release. Returns the lanes that go on, and those that are hard."""
    settle(r, p, q, span)
    going = hard = spilling = 0
    pool_fall = q.losses.end_weight * r.live_steepest / q.losses.holds
    steepest = pool_fall + r.tail_steepest / q.seconds  # fall of head
    for j in each(span):
        release, asked, gap = p.release[j], p.asked[j], p.power[j] - p.wanted[j]
        met = (abs(gap) <= PRECISION * p.power[j]) | ((gap > 0) & (asked <= p.least[j]))
        short = (gap < 0) & ((release < asked) | (asked >= p.most[j]))
        # While the last water still adds power at a good head, no smaller release gives more.
        good_head = (p.head[j] > min(0.75 * p.best_head[j], release * steepest)) | (p.spill[j] > 0)
        at_peak = ((p.per_flow[j] > p.fall[j] * release) & good_head) | (release <= p.least[j])
        at_peak |= p.held[j] < q.power_pool  # other uses have stopped the plant
        going |= marked(j, not (met | short))
        hard |= marked(j, short & (not (met | at_peak)))
        spilling |= marked(j, (p.spill[j] > 0) & (gap < 0))
    if going & spilling and r.proportional:
        going &= ~_take_from_spill(p, q.seconds, span, going & spilling)
    if not going:
        return going, hard
    for j in each(span):
        energy, at_zero = p.wanted[j] * q.seconds, p.per_flow[j] + p.fall[j] * p.release[j]
        p.root[j] = 2 * energy / (at_zero + math.sqrt(at_zero * at_zero - 4 * p.fall[j] * energy))
    if r.proportional and r.efficiency_rows == 1 and not (r.has_uses or r.backwater):
        going &= ~_slide_to_root(r, p, q, span, going)
    for j in each(span):
        root = clip(p.root[j] if p.root[j] >= 0 else math.inf, p.least[j], p.most[j])
        if among(j, going):
            p.asked[j] = root
    return going, hard


@inlined
def _slide_to_root(r: Packed, p: Pool, q: Terms, span: Span, lanes: int) -> int:
    """Move along straight lines to the root, which saves settling again. Returns the lanes so solved.

    They are those that pass no corner of a table and no limit on the way.
    """
    solved, per_second, per_weight = 0, 1 / q.seconds, 1 / r.best_weight
    for j in each(span):
        root, release, per_content = p.root[j], p.release[j], p.per_content[j]
        held, river = p.held[j] - (root - release), root * per_second
        part = (held - content(q.losses, p.foot[j], p.foot_area[j])) * per_content
        straight = (
            among(j, lanes) & (part > 0) & (part < 1) & (held > q.lower) & (p.held[j] < q.full)
        )
        straight &= (
            (root >= p.least[j]) & (root <= p.most[j]) & (p.through[j] == 0) & (p.head[j] > 0)
        )
        straight &= (river >= p.tail_foot[j]) & (river < p.tail_top[j])
        more = root - release if straight else 0.0
        p.release[j], p.held[j] = release + more, p.held[j] - more
        p.end[j] -= more * per_content * (p.top[j] - p.foot[j])
        p.area[j] -= more * per_content * (p.top_area[j] - p.foot_area[j])
        p.level[j] -= more * p.level_fall[j]
        p.head[j] -= more * p.fall[j] * per_weight
        p.per_flow[j] -= more * p.fall[j]
        p.power[j] += more * (p.per_flow[j] - p.fall[j] * release) * per_second
        solved |= marked(j, straight)
    return solved


@inlined
def _take_from_spill(p: Pool, seconds: float, span: Span, lanes: int) -> int:
    """Meet the power with water that spills, which changes no head. Returns the lanes so solved."""
    solved, per_second = 0, 1 / seconds
    for j in each(span):
        release, spill, per_flow = p.release[j], p.spill[j], p.per_flow[j]
        needed = min(p.wanted[j] * seconds / per_flow, p.most[j])
        enough = among(j, lanes) & (needed <= (release + spill) * (1 + PRECISION))
        enough &= (p.outlet[j] == 0) & (per_flow > 0)
        taken = min(needed - release, spill) if enough else 0.0
        p.release[j], p.spill[j] = release + taken, spill - taken
        p.power[j] += per_flow * taken * per_second
        solved |= marked(j, enough)
    return solved


@inlined
def _power_at(r: Packed, p: Pool, q: Terms, one: Span, release: float) -> float:
    p.asked[one.first] = release
    settle(r, p, q, one)
    return float(p.power[one.first])


@subroutine
def _search(r: Packed, p: Pool, q: Terms, one: Span, past_peak: bool) -> None:
    """For one lane whose last water may cost more in head than it adds in flow.

    Corners in the tables can make several peaks, so the whole range is scanned.
    """
    j = one.first
    at_most, wanted, least = _power_at(r, p, q, one, p.most[j]), p.wanted[j], p.least[j]
    most = p.release[j]
    spacing, best, greatest = (most - least) / 16, least, -1.0
    for point in range(17):
        release = least + point * spacing if point < 16 else most
        power = _power_at(r, p, q, one, release)
        if power > greatest:
            best, greatest = release, power
        if power >= wanted:
            break
    centre, reach = best, spacing
    for trial in range(48 if greatest < wanted else 0):  # to each side in turn, ever nearer
        if trial % 2 == 0:
            centre, reach = best, abs(reach) / 2
        reach = -reach
        release = min(max(centre + reach, least), most)
        power = _power_at(r, p, q, one, release)
        if power > greatest:
            best, greatest = release, power
    low = max(best - spacing, least)
    for _ in range(48 if greatest >= wanted else 0):
        middle = (low + best) / 2
        low, best = (low, middle) if _power_at(r, p, q, one, middle) >= wanted else (middle, best)
    _power_at(r, p, q, one, most if past_peak and greatest < wanted and at_most > 0 else best)
