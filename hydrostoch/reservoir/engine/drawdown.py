"""The order in which a system's reservoirs are drawn down for a joint target.

One setting, from 0 to 1, draws the whole system from its upper curves to its lower ones. A reservoir
begins to go down at its `onset`, and is drawn by the share (setting - onset) x `pace`. Refilling
runs the same way back. The order rests on the storages and on the mean inflows so far, and never on
flows that are still to come. `pools` ends with one for the sea, which every outlet flows to.
"""

import math

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.hydraulics import sloping_segment
from hydrostoch.reservoir.engine.lanes import Pool, Span, Whole, clip, each
from hydrostoch.reservoir.engine.layout import EFFECTIVENESS, SPACE, Packed, Rule
from hydrostoch.units import YEAR

TRICKLE = 1e-7 / YEAR  # of a reservoir's storage, added to its inflow so that none has none

# The balanced rule. These were chosen on random systems; docs/accuracy.md gives the scores.
DROUGHT_SHARE = 0.5  # of the target, that inflows are expected to give in a drought
FOR_STRESS, FOR_REFILL, FOR_HEAD = 2.0, 0.7, 5.0  # the most by which each moves an onset
PLANTS_BELOW = 0.5  # weight of their stress, for each link down
REFILL_TIME = YEAR / 2
HALF_LOSS = 0.2  # loss of head that gives half of FOR_HEAD


@subroutine
def order_drawdown(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span
) -> None:
    """Set each reservoir's `onset` and `pace`."""
    _gather(packed, pools, whole, rule, step, span)
    if not rule.supply:
        _share_evenly(packed, pools, whole, span)
    if rule.sharing == SPACE:
        _by_space(packed, pools, span)
    elif rule.sharing == EFFECTIVENESS:
        _by_effectiveness(packed, pools, span)
    else:
        _balanced(packed, pools, whole, span)
    _fit_to_setting(packed, pools, whole, span)


@inlined
def _live(p: Pool) -> float:
    return float(p.now.holds * (p.now.upper - p.now.lower))


@subroutine
def _gather(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span
) -> None:
    """Sum along the river.

    `natural` (m3/s) and `stored` (m3) are the mean inflow and the live storage at and above a
    reservoir. `own_worth` is the output of each m3/s there, and `worth` adds that of all below.
    `turbines` (m3/s) is what the plant can take.
    """
    per_second = 1 / (step.start + step.seconds)
    for i in range(len(packed) - 1, -1, -1):
        r, p, below = packed[i], pools[i], pools[packed[i].below]
        levels, lower, holds = r.level_weight, p.now.lower, p.now.holds
        drop, capacity, widest = levels * r.tailwater[0] - r.head_offset, math.inf, math.inf
        if r.has_plant:
            capacity, widest = p.now.capacity, min(p.now.max_discharge, p.now.max_release)
        weight, supplies = 0.0 if rule.supply else r.best_weight, 1.0 if r.supply else 0.0
        for j in each(span):
            p.own_worth[j] = supplies + weight * max(levels * p.start_level[j] - drop, 1e-3)
            p.turbines[j] = min(capacity / max(p.own_worth[j], 1e-9), widest)
            p.natural[j], p.stored[j] = (
                p.local_sum[j] * per_second,
                max(holds * (p.start[j] - lower), 0.0),
            )
        for j in each(span):
            p.worth[j] = p.own_worth[j] + below.worth[j]
    for j in each(span):
        whole.energy[j] = whole.inflow_power[j] = 0.0
    for i in range(len(packed)):
        p, below = pools[i], pools[packed[i].below]
        for j in each(span):
            p.natural[j] = max(p.natural[j], 0.0)
            whole.energy[j] += p.own_worth[j] * p.stored[j]
            whole.inflow_power[j] += p.own_worth[j] * p.natural[j]
        if packed[i].below < len(packed):
            for j in each(span):
                below.natural[j] += p.natural[j]
                below.stored[j] += p.stored[j]


@subroutine
def _share_evenly(packed: RecordArray, pools: RecordArray, whole: Whole, span: Span) -> None:
    """Set `even_flow`: the m3/s at each plant that would empty all reservoirs together in a drought.

    Inflows, in their usual proportions, give DROUGHT_SHARE of the target, and storage the rest.
    What a plant cannot take is asked of the others.
    """
    for j in each(span):
        from_inflow = min(DROUGHT_SHARE * whole.aim[j], whole.inflow_power[j])
        whole.of_inflow[j] = from_inflow / max(whole.inflow_power[j], 1e-9)
        whole.of_storage[j] = (whole.aim[j] - from_inflow) / max(whole.energy[j], 1e-9)
        whole.boost[j] = 1.0
    for p in pools[:-1]:
        for j in each(span):
            p.even_flow[j] = whole.of_inflow[j] * p.natural[j] + whole.of_storage[j] * p.stored[j]
    for _ in range(2):
        for j in each(span):
            whole.capped[j] = whole.uncapped[j] = 0.0
        for p in pools[:-1]:
            for j in each(span):
                at_limit = p.even_flow[j] * whole.boost[j] > p.turbines[j]
                whole.capped[j] += p.own_worth[j] * p.turbines[j] if at_limit else 0.0
                whole.uncapped[j] += 0.0 if at_limit else p.own_worth[j] * p.even_flow[j]
        for j in each(span):
            boost = (whole.aim[j] - whole.capped[j]) / max(whole.uncapped[j], 1e-9)
            whole.boost[j] = clip(boost, whole.boost[j], 4.0)
    for p in pools[:-1]:
        for j in each(span):
            p.even_flow[j] *= whole.boost[j]


@subroutine
def _balanced(packed: RecordArray, pools: RecordArray, whole: Whole, span: Span) -> None:
    """All go down together, each over one unit of the setting, but some start sooner or later.

    Sooner: where the plants need a long time to use the water (`stress`, from their load squared),
    and where the inflow would soon refill the pool. Later: where the pool's head is worth much. That
    pool also ends later, but the less so, the more the system needs all its turbines to the last.
    """
    for j in each(span):
        whole.load[j] = 0.0
    for i in range(len(packed) - 1, -1, -1):
        p, below = pools[i], pools[packed[i].below]
        for j in each(span):
            load = min(p.even_flow[j] / p.turbines[j], 1.0)
            p.stress[j] = p.own_worth[j] * load * load + PLANTS_BELOW * below.stress[j]
            whole.load[j] += load * p.own_worth[j] * min(p.even_flow[j], p.turbines[j])
    for i in range(len(packed)):
        r, p, live = packed[i], pools[i], _live(pools[i])
        slope = r.level_weight * r.best_weight * r.mean_slope / p.now.holds
        if live > 0:
            for j in each(span):
                per_worth, per_aim = 1 / max(p.worth[j], 1e-9), 1 / max(whole.aim[j], 1e-9)
                refill = p.natural[j] * REFILL_TIME / (p.natural[j] * REFILL_TIME + live)
                # The share of its energy that water drawn here costs in head, while storage lasts
                lost = slope * p.natural[j] * per_worth * whole.energy[j] * per_aim
                later = FOR_HEAD * lost / (lost + HALF_LOSS)
                p.onset[j] = later - FOR_STRESS * p.stress[j] * per_worth - FOR_REFILL * refill
                end = 1 + later * (1 - min(whole.load[j] * per_aim, 1.0) / 2)
                p.pace[j] = 1 / max(end - p.onset[j], 0.1)


@subroutine
def _by_space(packed: RecordArray, pools: RecordArray, span: Span) -> None:
    """The space rule: empty space in proportion to inflow, but only once the pool below is drawn."""
    for i in range(len(packed) - 1, -1, -1):
        p, below, live = pools[i], pools[packed[i].below], _live(pools[i])
        for j in each(span):
            p.onset[j] = below.onset[j] + 1 / below.pace[j]
            p.pace[j] = p.natural[j] / live + TRICKLE if live > 0 else math.inf


@subroutine
def _by_effectiveness(packed: RecordArray, pools: RecordArray, span: Span) -> None:
    """One at a time, from the storage that adds least power: dH/dS x efficiency x inflow.

    Equals go down together, by the space rule.
    """
    for j in each(span):
        slowest = math.inf
        for i in range(len(packed)):
            r, p, live = packed[i], pools[i], _live(pools[i])
            slope = r.level_weight * r.level_slope[sloping_segment(r, p.start[j])] / p.now.holds
            p.stress[j] = slope * r.best_weight * p.natural[j] if live > 0 else math.inf
            p.pace[j] = p.natural[j] / live + TRICKLE if live > 0 else math.inf
            slowest = min(slowest, p.pace[j])
        for i in range(len(packed)):
            pools[i].onset[j] = 0.0
            for other in range(len(packed)):
                pools[i].onset[j] += (pools[other].stress[j] < pools[i].stress[j]) / slowest


@subroutine
def _fit_to_setting(packed: RecordArray, pools: RecordArray, whole: Whole, span: Span) -> None:
    """Apply any policy, and rescale: the first reservoir begins at 0, and the last ends at 1."""
    for j in each(span):
        whole.first[j], whole.last[j], whole.span_energy[j] = 1e300, -1e300, 1e-9
    for i in range(len(packed)):
        p, live = pools[i], _live(pools[i])
        delay, stretch = packed[i].draw_delay, packed[i].draw_stretch
        if live > 0 and (delay or stretch != 1):
            for j in each(span):
                p.onset[j], p.pace[j] = p.onset[j] + delay / p.pace[j], p.pace[j] / stretch
        if live > 0:
            for j in each(span):
                whole.first[j] = min(whole.first[j], p.onset[j])
                whole.last[j] = max(whole.last[j], p.onset[j] + 1 / p.pace[j])
                whole.span_energy[j] += live * p.worth[j]
    for i in range(len(packed)):
        _rescale(pools[i], whole, span, _live(pools[i]) > 0)


@inlined
def _rescale(p: Pool, whole: Whole, span: Span, has_storage: bool) -> None:
    for j in each(span):
        extent = whole.last[j] - whole.first[j]
        p.onset[j] = (p.onset[j] - whole.first[j]) / extent if has_storage else 0.0
        p.pace[j] = p.pace[j] * extent if has_storage else 1.0
