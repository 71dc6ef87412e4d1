"""The operating rule of one reservoir: its target, hedging, shortage and surplus."""

import math

from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.balance import settle
from hydrostoch.reservoir.engine.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.lanes import Pool, Span, each
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.turbines import ALL_THAT_PASSES, GREATEST_POWER, generate


@subroutine
def operate(r: Packed, p: Pool, q: Terms, span: Span, searching: bool) -> None:
    """Follow the rule for `p.target`, in W or m3/s.

    A search asks only whether the target fails, so it skips what cannot change that.
    """
    trigger, hedge, capacity = r.trigger[q.month], r.hedge, r.capacity
    for j in each(span):
        aim = p.target[j] * hedge if p.start[j] < trigger else p.target[j]
        p.asked[j], p.wanted[j] = aim * q.seconds, min(aim, capacity)
        p.least[j], p.most[j], p.through[j], p.shut[j] = 0.0, math.inf, 0.0, 0.0
    if r.supply or not r.has_plant:
        settle(r, p, q, span)
    else:
        generate(r, p, q, span, ALL_THAT_PASSES)
    if r.shutdown and not searching:
        count_output(r, p, q, span)
        for j in each(span):
            aim = p.target[j] * hedge if p.start[j] < trigger else p.target[j]
            p.shut[j] = p.got[j] < aim * MET
            p.asked[j] = 0.0 if p.shut[j] else p.release[j]
        settle(r, p, q, span)
    if r.has_upper or not searching:
        pass_surplus(r, p, q, span)
    count_output(r, p, q, span)


@subroutine
def count_output(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Set `p.got`: the supply in m3/s, or the power that the generator can take."""
    supply, capacity, per_second = r.supply, r.capacity, 1 / q.seconds
    for j in each(span):
        p.got[j] = p.release[j] * per_second if supply else min(p.power[j], capacity)


@subroutine
def pass_surplus(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Send water that is above the upper curve, or would spill, through the turbines.

    With no plant, it spills at the curve.
    """
    if not (r.secondary or r.has_upper):
        return
    supply, secondary, capacity = r.supply, r.secondary, r.capacity
    widest, lanes_with_surplus = r.max_discharge * q.seconds if r.has_plant else math.inf, 0
    for j in each(span):
        surplus = p.water[j] - q.upper - p.withdrawal[j]
        with_outlet = max(surplus, p.release[j] + p.outlet[j]) if secondary else surplus
        limit = min(surplus - p.outlet[j] if supply else with_outlet, widest)
        more = (
            (limit > p.release[j] * (1 + 1e-12)) & (p.power[j] < capacity * MET) & (p.shut[j] == 0)
        )
        p.least[j], p.most[j], p.wanted[j] = p.release[j], limit if more else p.release[j], capacity
        lanes_with_surplus += more
    # After `generate`, settling again may change the last bit, so it must not rest on other lanes.
    if supply and not lanes_with_surplus:
        return
    if r.has_plant:
        generate(r, p, q, span, GREATEST_POWER)
        return
    for j in each(span):
        at_curve = p.water[j] - q.upper - p.withdrawal[j]
        p.through[j] = max(at_curve, p.through[j]) if p.most[j] > p.least[j] else p.through[j]
    settle(r, p, q, span)
