"""The programme's shortcut for one pool beside a river, which one link fills.

Serve the demands as if the link carried all that it could. Then take from the link whatever the pool
would have no room for. A property test holds that to the programme.
"""

from collections.abc import Mapping, Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.one_pool import (
    begin,
    entering_offtakes,
    has_turns,
    serving_in_turn,
)
from hydrostoch.reservoir.engine.layout import Reach
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Allocation, Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import Volume


def is_pumped_pool(sites: Sequence[Site], demands: Sequence[Use]) -> bool:
    """Whether the scheme is an intake, a link and a pool, with every demand at the pool."""
    if [site.is_link for site in sites] != [False, True, False]:
        return False
    intake, pump, pool = sites
    sea = len(sites)
    is_filled = pump.reach.intake == 0 and pool.stores and not (intake.stores or pump.house.exists)
    are_outlets = intake.reach.below == pool.reach.below == sea
    has_other_ways = any(
        site.reach.delay or site.spills_apart or site.reach.seeps_to >= 0 for site in sites
    )
    are_at_pool = all(use.places == (2,) and use.returns_to is None for use in demands)
    is_plain = is_filled and are_outlets and not has_other_ways
    return bool(is_plain and are_at_pool and has_turns(demands, ()))


@engine_pass
def _carry_the_most(
    span: Span,
    terms: Terms,
    reach: Reach,
    at_intake: Volume,
    local: Volume,
    carried: FloatArray,
    inflow: Volume,
) -> None:
    for j in each(span):
        carried[j] = clip(at_intake.m3[j], 0.0, terms.max_release[j] * terms.seconds)
        inflow.m3[j] = local.m3[j] + reach.gain * carried[j]


@engine_pass
def _stop_when_full(
    span: Span, terms: Terms, reach: Reach, left: Volume, carried: FloatArray, allocated: Allocation
) -> None:
    """Nor is anything carried to a pool that would still be under dead storage."""
    for j in each(span):
        too_much = max(left.m3[j] - (terms.upper[j] - terms.dead), 0.0)
        needed = max(carried[j] - too_much / reach.gain, 0.0)
        carried[j] = allocated.flow[j] = needed if left.m3[j] >= 0 else 0.0


def allotting_pumped_pool(ledger: Ledger, aims: Mapping[Use, Aim], work: Workspace) -> Passes:
    ((k, carried),) = ledger.carried.items()
    pump = ledger.sites[k]
    reach = pump.reach
    intake, pool = ledger.sites[reach.intake], ledger.sites[reach.below]
    at_intake, inflow, left = (work.new(Volume) for _ in range(3))
    return [
        begin(intake.terms, intake.pool, intake.outside, at_intake, intake.allocated),
        _carry_the_most(pump.terms, reach, at_intake, pool.outside, carried, inflow),
        *serving_in_turn(reach.below, inflow, left, ledger, aims),
        _stop_when_full(pool.terms, reach, left, carried, pump.allocated),
        *entering_offtakes(reach.below, ledger),
    ]
