"""Estimate by what share each target could rise, or must fall. Only a search's speed rests on this.

`drawn` is the storage lost since the last refill for each unit share added to the target: more
release, then more again for the lost head, less the evaporation saved. A system counts as one
reservoir, whose water has the mean worth of its own.
"""

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.hydraulics import MET, terms_of
from hydrostoch.reservoir.engine.lanes import Span, Whole, clip, each
from hydrostoch.reservoir.engine.layout import Packed, Rule


@subroutine
def track_headroom(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span
) -> None:
    """After a failure, a lane goes on as if its target had been just low enough to avoid it."""
    for j in each(span):
        whole.worth[j] = whole.spare[j] = whole.feedback[j] = 0.0
        whole.refilled[j] = 1.0
    live = 0.0
    for i in range(len(packed) - 1, -1, -1):
        live += _add_reservoir(packed[i], pools[i], pools[packed[i].below], whole, rule, step, span)
    for j in each(span):
        worth = max(whole.worth[j] / live, 1e-9)
        feedback = clip(whole.feedback[j] / whole.worth[j], -0.5, 0.5)
        release = whole.target[j] * step.seconds / worth
        drawn = whole.drawn[j] * (1 + feedback * (1 + feedback / 2)) + release * (1 + feedback / 2)
        owed = max(-whole.spare[j], 0.0)  # lost to evaporation under the floor
        failed = whole.got[j] < whole.target[j] * MET
        lacking = (whole.target[j] - whole.got[j]) * step.seconds + max(owed - whole.owed[j], 0.0)
        whole.owed[j] = owed
        headroom = (-lacking if failed else max(whole.spare[j], 0.0)) / (worth * drawn)
        headroom = headroom if drawn > 0 else 1e3
        whole.scale[j] *= max(1 + headroom, 1e-3) if failed else 1.0
        whole.headroom[j] = min(whole.headroom[j], max(headroom, 0.0))
        whole.failures[j] += failed
        whole.drawn[j] = 0.0 if whole.refilled[j] else drawn


@subroutine
def _add_reservoir(
    r: Packed, p: Packed, below: Packed, whole: Whole, rule: Rule, step: Packed, span: Span
) -> float:
    """Add what one reservoir has to spare, weighed by its worth. Returns its weight."""
    q = terms_of(r, step.month, step.seconds, step.share)
    live, levels = q.upper - q.lower + 1e-9, 0.0 if rule.supply or r.fixed_head else 1.0
    supplies, generates = 1.0 if r.supply else 0.0, 0.0 if rule.supply else 1.0
    alone, evaporation = 0.0 if rule.joint else 1.0, q.losses.depth * r.mean_area_slope
    for j in each(span):
        worth = p.worth[j] = supplies + generates * p.per_flow[j] + below.worth[j]
        # For one reservoir, all that the target did not need was there to be had.
        needed = whole.got[j] * q.seconds / max(worth, 1e-9)
        unused = alone * (p.spill[j] + max(p.release[j] - needed, 0.0))
        left = min(p.held[j] - q.lower + unused, p.water[j] - q.lower - p.withdrawal[j])
        whole.spare[j] += worth * left
        whole.worth[j] += live * max(worth, 1e-9)
        lost_head = levels * p.per_flow[j] * p.release[j] * p.level_fall[j] / max(p.head[j], 1e-3)
        whole.feedback[j] += live * (lost_head - worth * evaporation)
        whole.refilled[j] *= (p.held[j] >= q.upper * (1 - 1e-12)) | (live < 1e-8)
    return live
