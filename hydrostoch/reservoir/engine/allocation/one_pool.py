"""The programme's shortcut for one reservoir, in all lanes at once: serve each demand in its turn.

A property test holds it to the programme.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, water
from hydrostoch.reservoir.engine.physics.site import Aim, Allocation, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import ONE, Volume, add


def has_turns(demands: Sequence[Use], powers: Sequence[Use]) -> bool:
    """Whether no two uses share a shortage, and any power comes last. `demands` are by rank."""
    in_turn = all(
        first.rank < second.rank or (first.stays_in_river and second.stays_in_river)
        for first, second in itertools.combinations([*demands, *powers], 2)
    )
    return in_turn and len(powers) <= 1


@engine_pass
def begin(
    span: Span, terms: Terms, pool: Pool, inflow: Volume, left: Volume, allocated: Allocation
) -> None:
    for j in each(span):
        left.m3[j] = water(terms, pool.start[j], pool.start_area[j], inflow.m3[j]) - terms.dead
        allocated.flow[j] = 0.0


@engine_pass
def _keep(
    span: Span,
    terms: Terms,
    stores: int,
    is_bypass: int,
    aim: Aim,
    left: Volume,
    allocated: Allocation,
) -> None:
    """Flows that are kept share the same water."""
    for j in each(span):
        outlet = terms.max_release[j] * terms.seconds
        most = outlet if stores else math.inf
        asked = aim.aim[j] * terms.seconds
        more = max(min(min(asked, most) - allocated.flow[j], left.m3[j]), 0.0)
        left.m3[j] -= more
        allocated.flow[j] += more
        allocated.bypass[j] = min(asked, allocated.flow[j]) if is_bypass else allocated.bypass[j]


@engine_pass
def _take(
    span: Span, terms: Terms, is_supply: int, aim: Aim, left: Volume, got: FloatArray
) -> None:
    for j in each(span):
        inactive, outlet = terms.lower[j] - terms.dead, terms.max_release[j] * terms.seconds
        floor, most = inactive if is_supply else 0.0, outlet if is_supply else math.inf
        got[j] = clip(left.m3[j] - floor, 0.0, min(aim.aim[j] * terms.seconds, most))
        left.m3[j] -= got[j]


def serving_in_turn(
    i: int, inflow: Volume, left: Volume, ledger: Ledger, aims: Mapping[Use, Aim]
) -> Passes:
    """All the demands, from the pool `i`. What they leave above dead storage is `left`."""
    site = ledger.sites[i]
    terms, allocated = site.terms, site.allocated
    passes = [begin(terms, site.pool, inflow, left, allocated)]
    for use in ledger.demands:
        if use.stays_in_river:
            passes.append(
                _keep(terms, site.stores, use.way == Way.BYPASS, aims[use], left, allocated)
            )
        else:
            got = ledger.offtakes[use, i]
            passes.append(_take(terms, use.way == Way.SUPPLIED, aims[use], left, got))
    return passes


def entering_offtakes(i: int, ledger: Ledger) -> Passes:
    """A supply is released beside the flows that are kept."""
    allocated, supplies = ledger.sites[i].allocated, ledger.offtakes_at(i, Way.SUPPLIED)
    return ledger.summing() + ([add(allocated.flow, allocated.supply, ONE)] if supplies else [])


def allotting_one_pool(
    site: Site, ledger: Ledger, aims: Mapping[Use, Aim], work: Workspace
) -> Passes:
    if not ledger.demands:
        return []
    return serving_in_turn(0, site.outside, work.new(Volume), ledger, aims) + entering_offtakes(
        0, ledger
    )
