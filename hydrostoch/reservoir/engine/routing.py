"""Send one step's water down a system, for a setting of its drawdown.

    setting   what is released
    -1 to 0   a rising share of the water that would spill
     0 to 1   that, and storage in the order of drawdown.py, so long as no water is wasted
     1 to 2   as a last resort, also water that some plant on its way cannot use

Water is wasted if it makes a plant spill. But a plant that is too small for its even share of the
flow must be passed by sooner or later, so up to that flow it may spill, or open its gates.
"""

import math

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.balance import receive, settle
from hydrostoch.reservoir.engine.hydraulics import Terms, content, terms_of, water
from hydrostoch.reservoir.engine.lanes import Pool, Span, Whole, clip, each
from hydrostoch.reservoir.engine.layout import Packed, Rule
from hydrostoch.reservoir.engine.operation import count_output, flood_flow, pass_surplus
from hydrostoch.reservoir.engine.turbines import GREATEST_POWER, generate


@inlined
def prompt_share(r: Packed, seconds: float) -> float:
    """The share of a step's outflow that reaches the pool below within the step."""
    return float(max(1 - r.delay / seconds, 0.0))


@subroutine
def send_down(p: Pool, below: Pool, share: float, span: Span) -> None:
    for j in each(span):
        below.inflow[j] += share * (p.release[j] + p.outlet[j] + p.spill[j])


@subroutine
def prepare(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span,
    planning: bool,
) -> None:  # fmt: skip
    """Work out what no setting changes. When `planning`, water takes no time to travel."""
    for i in range(len(packed)):
        r, p = packed[i], pools[i]
        q = terms_of(r, p.now, step.seconds, step.share)
        for j in each(span):
            p.outside[j] = p.local[j] if planning else p.local[j] + p.arriving[j]
            p.high_goal[j], p.low_goal[j] = q.upper, q.lower
        if planning and r.lead > 0:
            _allow_for_delay(r, p, whole, q, span)
        for j in each(span):
            p.inflow[j] = p.outside[j]
    for j in each(span):  # roughly the most output, without waste
        whole.possible[j] = math.inf if rule.supply else 0.0
    if not rule.supply:
        _find_forced(packed, pools, step, span, planning)
        _find_limits(packed, pools, whole, step, span)


@inlined
def _allow_for_delay(r: Packed, p: Pool, whole: Whole, q: Terms, span: Span) -> None:
    """Plan for a pool that the water from above takes `r.lead` seconds to reach.

    Its local inflow may fail meanwhile, so it keeps a reserve, and that inflow is counted on only
    as far as its storage could stand in. It moves to its goal slowly, or the water that is already
    on the way would be ordered again.
    """
    steps, lower = r.lead / q.seconds, p.now.lower
    caution = min(steps, 1.0) ** 4  # most of a short delay is made good within the step itself
    gain = 1 / (1 + 2 * steps)
    for j in each(span):
        p.outside[j] -= caution * max(p.local[j] - max(p.start[j] - lower, 0.0) / steps, 0.0)
        need = whole.aim[j] * q.seconds / max(p.worth[j], 1e-9)
        floor = min(q.lower + caution * steps * need, q.upper)
        here = content(q.losses, p.start[j], p.start_area[j])
        p.high_goal[j], p.low_goal[j] = here + gain * (q.upper - here), here + gain * (floor - here)


@subroutine
def _find_forced(
    packed: RecordArray, pools: RecordArray, step: Packed, span: Span, planning: bool
) -> None:
    """Find the outflow that each pool must send, and the `spare` water that it could add, in m3."""
    for p in pools:
        for j in each(span):
            p.spare_above[j] = p.claims[j] = 0.0
    for i in range(len(packed)):
        r, p, below = packed[i], pools[i], pools[packed[i].below]
        q = terms_of(r, p.now, step.seconds, step.share)
        prompt = 1.0 if planning else prompt_share(r, q.seconds)
        flood_release, gates = p.now.flood_release, p.now.gates
        for j in each(span):
            at_hand = water(q.losses, p.start[j], p.start_area[j], p.inflow[j]) - q.withdrawal
            outlets = max(min(p.turbines[j], flood_release), gates) * q.seconds
            flood = max(min(at_hand - q.upper, outlets), at_hand - q.full)
            forced = max(flood, clip(at_hand - q.dead, 0.0, q.minimum_flow))
            spare = max(at_hand - q.lower - forced + p.spare_above[j], 0.0)
            passes = max(p.turbines[j], p.even_flow[j]) * q.seconds
            p.surplus[j], p.forced[j], p.spare[j] = at_hand - q.upper, forced, spare
            p.passing[j] = clip(passes - forced, 0.0, spare)  # without waste here
            wished = clip(p.even_flow[j] * q.seconds - forced, 0.5 * p.passing[j], p.passing[j])
            p.claim[j] = (wished + 1e-9) * (p.worth[j] + 1e-9)
        for j in each(span):
            below.inflow[j] += prompt * p.forced[j]
            below.spare_above[j] += p.spare[j]
            below.claims[j] += p.claim[j]


@subroutine
def _find_limits(
    packed: RecordArray, pools: RecordArray, whole: Whole, step: Packed, span: Span
) -> None:
    """Find the most that each pool may send, from what the pool below can take of it.

    Beyond its forced inflow, `room` is what a pool can take without waste, and `use` what it or a
    plant below could store or generate with. `last_use` is what they could generate with once it is
    drawn right down. Pools side by side get fixed shares of these: if one could take another's,
    output might fall as the setting rose.
    """
    for i in range(len(packed) - 1, -1, -1):
        r, p, below = packed[i], pools[i], pools[packed[i].below]
        q = terms_of(r, p.now, step.seconds, step.share)
        own, live, per_second = p.now.widest_flow * q.seconds, q.upper - q.lower, 1 / q.seconds
        for j in each(span):
            share = p.claim[j] / below.claims[j]
            last_share = p.spare[j] / (below.spare_above[j] + 1e-9)
            p.limit[j] = p.forced[j] + share * below.room[j]
            p.gate_limit[j] = p.forced[j] + share * below.use[j]
            p.last_limit[j] = p.forced[j] + last_share * below.last_use[j]
        for j in each(span):
            passes = max(p.turbines[j], p.even_flow[j]) * q.seconds
            flow = min(p.forced[j] + p.passing[j], p.limit[j]) * per_second
            whole.possible[j] += p.own_worth[j] * min(flow, p.turbines[j])
            p.room[j] = max(min(passes, p.limit[j]) - p.surplus[j], 0.0)
            p.use[j] = max(max(own, p.gate_limit[j]) - p.surplus[j], 0.0)
            p.last_use[j] = max(max(own, p.last_limit[j]) - p.surplus[j] - live, 0.0)


@subroutine
def route(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span,
    planning: bool,
) -> None:  # fmt: skip
    """Settle every reservoir at `whole.setting`, from the top down, and sum `whole.output`."""
    for p in pools:
        for j in each(span):
            p.inflow[j] = p.outside[j]
    for j in each(span):
        whole.output[j] = 0.0
    for i in range(len(packed)):
        r, p, below = packed[i], pools[i], pools[packed[i].below]
        q = terms_of(r, p.now, step.seconds, step.share)
        receive(r, p, q, span)
        _ask(r, p, whole, q, span)
        if not (rule.supply or (r.has_plant and r.dead == r.full)):  # or else it has no choice
            _limit(r, p, whole, q, span)
        if r.distant and not planning:
            _keep_to_plan(p, q, span)
        if rule.supply:  # the release itself goes down the river
            for j in each(span):
                p.through[j] = 0.0
        if r.capped:
            _cap(p, q, span)
        if not (r.has_plant or rule.supply):  # what its gates are asked for is its release
            for j in each(span):
                p.most[j] = p.through[j]
        if p.now.gates:
            _open_gates(p, q, span)
        if r.has_plant and not rule.supply:
            generate(r, p, q, span, GREATEST_POWER)
        else:
            for j in each(span):
                p.asked[j] = p.most[j]
            settle(r, p, q, span)
            if rule.supply:
                pass_surplus(r, p, q, span)
        count_output(r, p, q, span)
        if r.supply or not rule.supply:
            for j in each(span):
                whole.output[j] += p.got[j]
        if r.below < len(packed):
            send_down(p, below, 1.0 if planning else prompt_share(r, q.seconds), span)


@inlined
def _ask(r: Packed, p: Pool, whole: Whole, q: Terms, span: Span) -> None:
    """Set `p.most` to the release that the setting asks for."""
    supply, capacity, least_share = (
        r.supply,
        p.now.capacity,
        1.0 if r.secondary or r.has_upper else 0.0,
    )
    least_share = 0.0 if supply else least_share
    for j in each(span):
        setting = whole.setting[j]
        drawn = clip((setting - p.onset[j]) * p.pace[j], 0.0, 1.0)
        goal = p.high_goal[j] + drawn * (p.low_goal[j] - p.high_goal[j])
        above = p.water[j] - q.withdrawal - goal
        # The last resort claims the water of uses that rank below the target.
        above += max(setting - 1, 0.0) * (q.withdrawal + q.minimum_flow)
        wanted = max(above - q.minimum_flow, 0.0) if supply else max(above, q.minimum_flow)
        p.most[j] = wanted * clip(setting + 1, least_share, 1.0)
        p.least[j], p.wanted[j], p.through[j], p.shut[j] = 0.0, capacity, 0.0, 0.0


@inlined
def _limit(r: Packed, p: Pool, whole: Whole, q: Terms, span: Span) -> None:
    """Cut the release to what is not wasted, and set how much of it may pass the gates."""
    per_head, widest = math.inf, math.inf
    if r.has_plant:
        per_head = p.now.capacity * q.seconds / r.best_weight
        widest = p.now.max_discharge * q.seconds
    for j in each(span):
        asked, resort = p.most[j], max(whole.setting[j] - 1, 0.0)
        # At the best head the turbines are sure to take this, so no gate is opened for it.
        sure = min(per_head / p.best_head[j], widest)
        passes = sure + max(p.even_flow[j] - p.turbines[j], 0.0) * q.seconds
        thrifty = min(min(asked, passes), p.limit[j])
        gates, last_gates = min(thrifty, p.gate_limit[j]), min(asked, p.last_limit[j])
        surplus = p.water[j] - q.withdrawal - q.upper
        thrifty = max(thrifty, min(asked, surplus))
        p.most[j] = thrifty + resort * (asked - thrifty)
        p.through[j] = gates + resort * max(last_gates - gates, 0.0)


@inlined
def _keep_to_plan(p: Pool, q: Terms, span: Span) -> None:
    for j in each(span):
        ceiling = max(p.ceiling[j], p.water[j] - q.withdrawal - q.upper)
        p.most[j] = clip(p.most[j], p.planned[j], ceiling)
        p.through[j] = clip(p.through[j], p.planned_through[j], ceiling)


@inlined
def _cap(p: Pool, q: Terms, span: Span) -> None:
    """Keep to the greatest release; or, above the upper curve, to the flood release."""
    ordinary, flood_release = p.now.max_release * q.seconds, p.now.flood_release
    for j in each(span):
        most = max(ordinary, flood_flow(p, q, j, flood_release))
        most = min(most, flood_release * q.seconds)
        p.most[j], p.through[j] = min(p.most[j], most), min(p.through[j], most)


@inlined
def _open_gates(p: Pool, q: Terms, span: Span) -> None:
    gates = p.now.gates
    for j in each(span):
        p.through[j] = max(p.through[j], flood_flow(p, q, j, gates))
