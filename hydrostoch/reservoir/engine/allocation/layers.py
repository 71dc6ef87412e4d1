"""The sizes of a step's claims: what each node has at hand, and the layers of its storage.

Volumes are m3 above dead storage. From the top, a pool's layers are:

    working    drawn in the order of order.py or drawdown.py
    reserve    for the demands that have fewer pools to turn to (reserves.py)
    inactive   under the lower curve

A lower layer claims only the water that the pool has at hand. So no pool above is drawn just to fill
it. What is missing of it counts as working storage.
"""

import math

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.allocation.order import Order
from hydrostoch.reservoir.engine.allocation.side_inflows import exposure
from hydrostoch.reservoir.engine.allocation.simplex import Claim
from hydrostoch.reservoir.engine.layout import Reach
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, content, water
from hydrostoch.reservoir.engine.physics.site import Aim, Pool, share_withheld
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume


@engine_pass
def ask_for_water(span: Span, step: Step, aim: Aim, claim: Claim) -> None:
    """One that its limit has cut by a share goes no shorter, until its equals are as short."""
    for j in each(span):
        claim.size[j] = aim.aim[j] * step.seconds
        asked = aim.aim[j] + aim.withheld[j]
        claim.rate[j], claim.onset[j] = asked * step.seconds, share_withheld(aim, j)


@engine_pass
def take_stock(
    span: Span, terms: Terms, pool: Pool, outside: Volume, at_hand: Claim, deficit: Claim
) -> None:
    """Losses may take a node under dead storage."""
    for j in each(span):
        live = water(terms, pool.start[j], pool.start_area[j], outside.m3[j]) - terms.dead
        at_hand.size[j], deficit.size[j] = max(live, 0.0), max(-live, 0.0)


@engine_pass
def limit_outlet(span: Span, terms: Terms, outlet: Claim) -> None:
    for j in each(span):
        outlet.size[j] = terms.max_release[j] * terms.seconds


@engine_pass
def limit_canal(span: Span, terms: Terms, has_plant: int, bypass: Claim, canal: Claim) -> None:
    """The greatest release includes any bypass, and the canal carries no more than the turbines."""
    for j in each(span):
        widest = terms.widest_flow[j] * terms.seconds
        allowed = max(terms.max_release[j] * terms.seconds - bypass.size[j], 0.0)
        canal.size[j] = min(allowed, widest) if has_plant else allowed


@engine_pass
def limit_link(
    span: Span, terms: Terms, has_plant: int, only_duty: int, duty: Claim, link: Claim
) -> None:
    """A link with a plant carries no more than its turbines can take."""
    for j in each(span):
        widest = terms.widest_flow[j]
        most = min(terms.max_release[j], widest if has_plant else math.inf) * terms.seconds
        link.size[j] = min(most, duty.size[j]) if only_duty else most


@engine_pass
def open_working(span: Span, terms: Terms, order: Order, working: Claim) -> None:
    """All that is under the upper curve, until the lower layers are taken out of it."""
    for j in each(span):
        size = terms.upper[j] - terms.dead
        working.size[j], working.onset[j] = size, order.onset[j]
        working.rate[j] = order.pace[j] * size if terms.live[j] > 0 else 1.0


@engine_pass
def take_out_inactive(
    span: Span, terms: Terms, order: Order, at_hand: Claim, inactive: Claim, working: Claim
) -> None:
    """Pools go down through this layer together, by equal shares of it."""
    for j in each(span):
        whole = terms.lower[j] - terms.dead
        held = inactive.size[j] = min(at_hand.size[j], whole)
        inactive.onset[j], inactive.rate[j] = 1 - held / whole if whole > 0 else 0.0, whole
        working.size[j] -= held
        working.rate[j] = order.pace[j] * working.size[j] if terms.live[j] > 0 else 1.0


@engine_pass
def guard_inactive(
    span: Span, terms: Terms, inactive: Claim, guarded: Claim, working: Claim
) -> None:
    """A target gets only what is left once the pools on its way stand at their lower curves."""
    for j in each(span):
        whole = terms.lower[j] - terms.dead
        working.size[j] = max(working.size[j] + inactive.size[j] - whole, 0.0)
        guarded.size[j], guarded.rate[j], inactive.size[j] = whole, whole, 0.0


@engine_pass
def take_out_reserve(
    span: Span, terms: Terms, needed: FloatArray, at_hand: Claim, reserve: Claim, working: Claim
) -> None:
    """Pools go down through this layer together too."""
    for j in each(span):
        under = terms.upper[j] - terms.dead - working.size[j]
        whole = min(needed[j], working.size[j])
        held = reserve.size[j] = clip(at_hand.size[j] - under, 0.0, whole)
        reserve.onset[j], reserve.rate[j] = 1 - held / whole if whole > 0 else 0.0, whole
        working.size[j] -= held


@engine_pass
def take_out_cover(
    span: Span,
    terms: Terms,
    reach: Reach,
    pool: Pool,
    need: Volume,
    counted: Volume,
    cover: Claim,
    working: Claim,
) -> None:
    """Look ahead for a pool that the water from above takes `reach.lead` seconds to reach.

    Meanwhile it must itself meet the `need` of each step, less the side inflow that is `counted` on.
    It moves to its goal slowly, or the water that is already on the way would be ordered again.
    """
    steps = reach.lead / terms.seconds
    exposed_steps, gain = steps * exposure(steps), 1 / (1 + 2 * steps)
    for j in each(span):
        upper, lower = terms.upper[j] - terms.dead, terms.lower[j] - terms.dead
        floor = min(lower + exposed_steps * max(need.m3[j] - counted.m3[j], 0.0), upper)
        now = clip(content(terms, pool.start[j], pool.start_area[j]) - terms.dead, 0.0, upper)
        low, high = now + gain * (floor - now), now + gain * (upper - now)
        under = upper - working.size[j]
        cover.size[j], cover.rate[j] = max(low - under, 0.0), upper
        working.size[j] = max(high - max(low, under), 0.0)
        working.rate[j] *= gain
