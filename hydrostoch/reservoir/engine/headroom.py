"""Estimate by what share each target could rise, or must fall. Only a search's speed rests on this.

`drawn` is the storage lost since the last refill for each unit share added to the target: more
release, then more again for the lost head, less the evaporation saved. A system counts as one
reservoir, whose water has the mean worth of its own.
"""

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.hydraulics import MET, terms_of
from hydrostoch.reservoir.engine.lanes import Pool, Span, Whole, clip, each
from hydrostoch.reservoir.engine.layout import Packed, Rule


@subroutine
def track_headroom(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, step: Packed, span: Span
) -> None:
    """After a failure, a lane goes on as if its target had been just low enough to avoid it."""
    if rule.has_policy:  # the output does not depend on the target, so this is exact
        for j in each(span):
            spare = whole.got[j] / whole.target[j] - 1 if whole.target[j] > 0 else 1e3
            whole.headroom[j] = min(whole.headroom[j], spare)
            whole.failures[j] += whole.got[j] < whole.target[j] * MET
        return
    for j in each(span):
        whole.worth[j] = whole.spare[j] = whole.feedback[j] = 0.0
        whole.refilled[j] = 1.0
    live = 0.0
    for i in range(len(packed) - 1, -1, -1):
        live += _add_reservoir(packed[i], pools[i], pools[packed[i].below], whole, rule, step, span)
    seconds, step_volume = step.seconds, step.seconds * live
    for j in each(span):
        per_worth = 1 / whole.worth[j]
        feedback = clip(whole.feedback[j] * per_worth, -0.5, 0.5)
        release = whole.target[j] * step_volume * per_worth
        drawn = whole.drawn[j] * (1 + feedback * (1 + feedback / 2)) + release * (1 + feedback / 2)
        owed = max(-whole.spare[j], 0.0)  # lost to evaporation under the floor
        failed = whole.got[j] < whole.target[j] * MET
        lacking = (whole.target[j] - whole.got[j]) * seconds + max(owed - whole.owed[j], 0.0)
        whole.owed[j] = owed
        headroom = (-lacking if failed else max(whole.spare[j], 0.0)) * live * per_worth / drawn
        headroom = headroom if drawn > 0 else 1e3
        whole.scale[j] *= max(1 + headroom, 1e-3) if failed else 1.0
        whole.headroom[j] = min(whole.headroom[j], max(headroom, 0.0))
        whole.failures[j] += failed
        whole.drawn[j] = 0.0 if whole.refilled[j] else drawn


@subroutine
def _add_reservoir(
    r: Packed, p: Pool, below: Pool, whole: Whole, rule: Rule, step: Packed, span: Span
) -> float:
    """Add what one reservoir has to spare, weighed by its worth. Returns its weight."""
    q = terms_of(r, p.now, step.seconds, step.share)
    live, evaporation = q.upper - q.lower + 1e-9, q.losses.depth * r.mean_area_slope
    supplies, generates = 1.0 if r.supply else 0.0, 0.0 if rule.supply else 1.0
    weight, alone = r.level_weight * generates * r.best_weight, 0.0 if rule.joint else 1.0
    for j in each(span):
        worth = p.worth[j] = supplies + generates * p.per_flow[j] + below.worth[j]
        # For one reservoir, all that the target did not need was there to be had.
        unused = max(worth * (p.spill[j] + p.release[j]) - whole.got[j] * q.seconds, 0.0)
        whole.spare[j] += worth * (p.held[j] - q.lower) + alone * unused
        whole.worth[j] += live * max(worth, 1e-9)
        lost_head = weight * p.release[j] * p.level_fall[j]
        whole.feedback[j] += live * (lost_head - worth * evaporation)
        whole.refilled[j] *= (p.held[j] >= q.upper * (1 - 1e-12)) | (live < 1e-8)
    return live
