"""The operating rule of one reservoir: its aim, shortage, surplus and flood gates."""

from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.balance import settle
from hydrostoch.reservoir.engine.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.lanes import Pool, Span, clip, each
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.turbines import ALL_THAT_PASSES, GREATEST_POWER, generate


@inlined
def flood_flow(p: Pool, q: Terms, j: int, most: float) -> float:
    """The m3 that must go down the river to end at the upper curve, up to `most` m3/s."""
    return clip(p.water[j] - q.withdrawal - q.upper, 0.0, most * q.seconds)


@subroutine
def operate(r: Packed, p: Pool, q: Terms, span: Span, searching: bool) -> None:
    """Follow the rule for `p.aim`, in W or m3/s.

    A search asks only whether the target fails, so it skips what cannot change that.
    """
    capacity, most, gates = p.now.capacity, p.now.max_release * q.seconds, p.now.gates
    for j in each(span):
        p.asked[j], p.wanted[j] = min(p.aim[j] * q.seconds, most), min(p.aim[j], capacity)
        p.least[j], p.most[j], p.through[j], p.shut[j] = 0.0, most, 0.0, 0.0
    if gates:
        for j in each(span):
            p.through[j] = flood_flow(p, q, j, gates)
    if r.supply or not r.has_plant:
        settle(r, p, q, span)
    else:
        generate(r, p, q, span, ALL_THAT_PASSES)
    if r.shutdown and not searching:
        count_output(r, p, q, span)
        for j in each(span):
            p.shut[j] = p.got[j] < min(p.aim[j], p.target[j]) * MET
            p.asked[j] = 0.0 if p.shut[j] else p.release[j]
        settle(r, p, q, span)
    if r.has_upper or r.has_aims or not searching:  # a surplus may make up for a lowered aim
        pass_surplus(r, p, q, span)
    count_output(r, p, q, span)


@subroutine
def count_output(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Set `p.got`: the supply in m3/s, or the power that the generator can take."""
    supply, capacity, per_second = r.supply, p.now.capacity, 1 / q.seconds
    for j in each(span):
        p.got[j] = p.release[j] * per_second if supply else min(p.power[j], capacity)


@subroutine
def pass_surplus(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Send water that is above the upper curve, or would spill, through the turbines."""
    if not (r.has_plant and (r.secondary or r.has_upper)):
        return
    supply, secondary, capacity = r.supply, r.secondary, p.now.capacity
    widest, lanes_with_surplus = min(p.now.max_discharge, p.now.flood_release) * q.seconds, 0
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
    if lanes_with_surplus or not supply:
        generate(r, p, q, span, GREATEST_POWER)
