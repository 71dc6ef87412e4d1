"""Meet a joint target: find the setting of the system's drawdown that gives it."""

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import merged, subroutine
from hydrostoch.reservoir.engine.aims import join_aims
from hydrostoch.reservoir.engine.balance import receive, settle
from hydrostoch.reservoir.engine.drawdown import order_drawdown
from hydrostoch.reservoir.engine.hydraulics import MET, terms_of
from hydrostoch.reservoir.engine.lanes import (
    Span,
    Whole,
    are_few,
    clip,
    each,
    marked,
    span_of,
    take_lane,
)
from hydrostoch.reservoir.engine.layout import Packed, Rule
from hydrostoch.reservoir.engine.operation import count_output, flood_flow
from hydrostoch.reservoir.engine.policies import within_bands
from hydrostoch.reservoir.engine.routing import prepare, prompt_share, route, send_down

LOWEST, HIGHEST = -1.0, 2.0  # settings
PRECISION = 2e-10  # well within MET
AMPLE = 1.2  # times the target
ATTEMPTS = 200  # more than halving alone needs
RUSH = 4.0  # most that is sent beyond a plan, in targets' worth, if all of it would arrive in time


@merged
def share_target(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span,
    ahead: float, guesses: FloatArray,
) -> None:  # fmt: skip
    """Operate every reservoir for `whole.target`, and set `whole.got`.

    `ahead` is the greatest target, at a scale of one, until this step's water has all arrived.
    `guesses[lane]`, unless empty, are a setting and a slope to start from, and get the answer.
    """
    for planning in (True, False):
        if rule.plans or not planning:
            for j in each(span):
                whole.aim[j] = whole.scale[j] * ahead if planning else whole.target[j]
            _solve(packed, pools, whole, rule, step, span, planning, guesses)
            if planning:
                _fix_plan(packed, pools, whole, step, span)
    for j in each(span):
        whole.got[j] = whole.output[j]
    if rule.shutdown and not rule.searching:
        for j in each(span):
            if whole.got[j] < min(whole.aim[j], whole.target[j]) * MET:
                whole.got[j] = 0.0
                _shut_down(packed, pools, step, span_of(j, j + 1))


@merged
def _solve(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span,
    planning: bool, guesses: FloatArray,
) -> None:  # fmt: skip
    if rule.has_policy:
        for j in each(span):
            whole.aim[j] = whole.policy_target[j]
    join_aims(packed, pools, whole, span)
    if rule.has_policy:
        for j in each(span):
            whole.aim[j] = within_bands(whole.chosen[j], whole.aim[j], whole.policy_target[j])
    order_drawdown(packed, pools, whole, rule, step, span)
    prepare(packed, pools, whole, rule, step, span, planning)
    for j in each(span):
        whole.low[j], whole.high[j] = LOWEST - 1, HIGHEST + 1  # neither is known yet
        whole.setting[j] = clip(whole.setting[j], 0.0, 1.0)
        whole.slope[j] = whole.span_energy[j] / step.seconds
    for j in range(len(guesses)):
        # With little to spare, several settings may do, and every run must come to the same one,
        # unless it has failed already.
        if guesses[j, 1] > 0 and (whole.possible[j] > AMPLE * whole.aim[j] or whole.failures[j]):
            whole.setting[j], whole.slope[j] = (
                clip(guesses[j, 0] + whole.shift[j], rule.lowest, 1.0),
                guesses[j, 1],
            )
    for j in each(span):
        whole.setting[j] = whole.setting[j] if whole.aim[j] > 0 else rule.lowest
    attempts, going = int(np.int64(0)), -1  # a literal 0 would compile `_next_setting` twice
    while not are_few(going):
        route(packed, pools, whole, rule, step, span, planning)
        going = _next_setting(whole, rule, span, attempts)
        attempts += 1
    while going:
        j, going = take_lane(going)
        one = span_of(j, j + 1)
        for attempt in range(attempts, ATTEMPTS + 1):
            route(packed, pools, whole, rule, step, one, planning)
            if not _next_setting(whole, rule, one, attempt):
                break
    for j in range(len(guesses)):
        # What this run has drawn beyond the last, it will still have drawn in the next step.
        drawing = 0 < whole.setting[j] < 1 and 0 < guesses[j, 0] < 1
        whole.shift[j] = whole.setting[j] - guesses[j, 0] if drawing else 0.0
        guesses[j, 0], guesses[j, 1] = whole.setting[j], whole.slope[j]


@subroutine
def _next_setting(whole: Whole, rule: Rule, span: Span, attempt: int) -> int:
    """A secant step, kept inside what is known of the answer. Returns the lanes that go on."""
    excess, lowest = rule.excess, rule.lowest
    going, precision = 0, PRECISION + excess / 2
    # A hair under, so that where the output levels off at the target, the least setting is taken.
    aimed = 1 - 2 * PRECISION + excess / 2
    for j in each(span):
        x, gap = whole.setting[j], whole.output[j] - whole.aim[j] * aimed
        low, high = (whole.low[j], x) if gap > 0 else (x, whole.high[j])
        closed = high - low < 1e-15
        done = (abs(gap) <= precision * whole.aim[j]) | (attempt >= ATTEMPTS)
        done |= ((gap > 0) & ((x <= lowest) | closed)) | ((gap < 0) & (x >= HIGHEST))
        moved = x - whole.last_setting[j]
        slope = (gap - whole.last_gap[j]) / moved if attempt else whole.slope[j]
        whole.slope[j] = slope if slope > 0 else whole.slope[j]
        secant = x - gap / slope
        if (low >= LOWEST) & (high <= HIGHEST):
            gaining = abs(gap) < 0.5 * abs(whole.last_gap[j])
            following = secant if (low < secant) & (secant < high) & gaining else (low + high) / 2
        else:  # where the output is level, stride on
            stride = max(8 * abs(moved), 0.25) if attempt else 0.5
            along = min(abs(secant - x), stride) if slope > 0 else stride
            following = clip(x - along if gap > 0 else x + along, lowest, 1.0 if x < 1 else HIGHEST)
        whole.setting[j] = x if done else high if closed else following
        whole.low[j], whole.high[j], whole.last_setting[j], whole.last_gap[j] = low, high, x, gap
        going |= marked(j, not done)
    return going


@subroutine
def _fix_plan(
    packed: RecordArray, pools: RecordArray, whole: Whole, step: Packed, span: Span
) -> None:
    """Hold distant reservoirs to what they would release if water took no time to travel.

    Solving for the step alone would have them send all or nothing. They may add to the plan, in
    proportion to `reach`: the worth that their water has within the step.
    """
    for i in range(len(packed) - 1, -1, -1):
        p, below, prompt = pools[i], pools[packed[i].below], prompt_share(packed[i], step.seconds)
        for j in each(span):
            p.reach[j] = p.own_worth[j] + prompt * below.reach[j]
            worth = max(p.worth[j], 1e-9)
            p.planned[j], p.planned_through[j] = p.release[j], max(p.through[j], 0.0)
            if not packed[i].has_plant:
                p.planned_through[j] = p.release[j]
            more = RUSH * p.reach[j] / worth * whole.aim[j] * step.seconds / worth
            p.ceiling[j] = max(p.planned[j], p.planned_through[j]) + more


@subroutine
def _shut_down(packed: RecordArray, pools: RecordArray, step: Packed, one: Span) -> None:
    j = one.first
    for p in pools:
        p.inflow[j] = p.outside[j]
    for i in range(len(packed)):
        r, p = packed[i], pools[i]
        q = terms_of(r, p.now, step.seconds, step.share)
        receive(r, p, q, one)
        p.asked[j], p.through[j] = 0.0, flood_flow(p, q, j, p.now.gates)
        settle(r, p, q, one)
        count_output(r, p, q, one)
        send_down(p, pools[r.below], prompt_share(r, q.seconds), one)
