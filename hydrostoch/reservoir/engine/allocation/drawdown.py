"""What water is worth at each plant, and the balanced order of drawdown that follows from it."""

import math
from collections.abc import Sequence

from hydrostoch.reservoir.engine.allocation.order import Catchment, Order
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.engine.volumes import ZERO, fill
from hydrostoch.units import YEAR

# These were chosen on random systems; docs/accuracy.md gives the scores.
DROUGHT_SHARE = 0.5  # of the target, that inflows are expected to give in a drought
FOR_STRESS, FOR_REFILL, FOR_HEAD = 2.0, 0.7, 5.0  # the most by which each moves an onset
PLANTS_BELOW = 0.5  # weight of their stress, for each link down
REFILL_TIME = YEAR / 2
HALF_LOSS = 0.2  # loss of head that gives half of FOR_HEAD


class Worth(State):
    own: Lanes  # W for each m3/s through this plant
    onward: Lanes  # and through all that lie below
    turbines: Lanes  # m3/s that this plant can take
    even_flow: Lanes  # m3/s that it would pass if all reservoirs emptied together in a drought
    stress: Lanes  # how long it, and those below, need to use their water


class Fleet(State):
    """Sums over all the plants."""

    energy: Lanes  # J in store
    inflow_power: Lanes  # W of the mean inflows
    boost: Lanes  # of the even flows, to make up for the plants that cannot take theirs
    capped: Lanes  # W of those plants
    uncapped: Lanes  # W of the others, before the boost
    load: Lanes  # W, weighed by the share of its turbines that each uses


@engine_pass
def _value_water(
    span: Span,
    terms: Terms,
    house: Powerhouse,
    pool: Pool,
    catchment: Catchment,
    below: Worth,
    worth: Worth,
    fleet: Fleet,
) -> None:
    drop = house.level_weight * house.tailwater[0] - house.head_offset
    for j in each(span):
        capacity, widest = terms.capacity[j], min(terms.max_discharge[j], terms.max_release[j])
        own = house.best_weight * max(house.level_weight * pool.start_level[j] - drop, 1e-3)
        worth.own[j], worth.onward[j] = own, own + below.onward[j]
        worth.turbines[j] = min(capacity / max(own, 1e-9), widest) if house.exists else math.inf
        fleet.energy[j] += own * catchment.stored[j]
        fleet.inflow_power[j] += own * catchment.natural[j]


@engine_pass
def _share_evenly(span: Span, aim: Aim, fleet: Fleet, catchment: Catchment, worth: Worth) -> None:
    """Inflows, in their usual proportions, give DROUGHT_SHARE of the target, and storage the rest."""
    for j in each(span):
        from_inflow = min(DROUGHT_SHARE * aim.aim[j], fleet.inflow_power[j])
        of_inflow = from_inflow / max(fleet.inflow_power[j], 1e-9)
        of_storage = (aim.aim[j] - from_inflow) / max(fleet.energy[j], 1e-9)
        worth.even_flow[j] = of_inflow * catchment.natural[j] + of_storage * catchment.stored[j]


@sized(worths=lambda count: count)
@engine_pass
def _boost_the_others(
    span: Span, aim: Aim, worths: StateTable[Worth], count: int, fleet: Fleet
) -> None:
    """What a plant cannot take of its even flow is asked of the others."""
    for j in each(span):
        fleet.boost[j] = 1.0
    for _ in range(2):
        for j in each(span):
            fleet.capped[j] = fleet.uncapped[j] = 0.0
        for i in range(count):
            worth = row(worths, i)
            for j in each(span):
                at_limit = worth.even_flow[j] * fleet.boost[j] > worth.turbines[j]
                fleet.capped[j] += worth.own[j] * worth.turbines[j] if at_limit else 0.0
                fleet.uncapped[j] += 0.0 if at_limit else worth.own[j] * worth.even_flow[j]
        for j in each(span):
            boost = (aim.aim[j] - fleet.capped[j]) / max(fleet.uncapped[j], 1e-9)
            fleet.boost[j] = clip(boost, fleet.boost[j], 4.0)
    for i in range(count):
        for j in each(span):
            row(worths, i).even_flow[j] *= fleet.boost[j]


def valuing(
    sites: Sequence[Site],
    catchments: StateTable[Catchment],
    aim: Aim,
    worths: StateTable[Worth],
    fleet: Fleet,
) -> Passes:
    passes = [fill(fleet.energy, ZERO), fill(fleet.inflow_power, ZERO)]
    for i, site in reversed(list(enumerate(sites))):
        below = worths[site.link.below]
        passes.append(
            _value_water(site.terms, site.house, site.pool, catchments[i], below, worths[i], fleet)
        )
    passes += [_share_evenly(aim, fleet, catchments[i], worths[i]) for i in range(len(sites))]
    return [*passes, _boost_the_others(aim, worths, len(sites), fleet)]


@engine_pass
def _find_stress(span: Span, below: Worth, worth: Worth, fleet: Fleet) -> None:
    for j in each(span):
        load = min(worth.even_flow[j] / worth.turbines[j], 1.0)
        worth.stress[j] = worth.own[j] * load * load + PLANTS_BELOW * below.stress[j]
        fleet.load[j] += load * worth.own[j] * min(worth.even_flow[j], worth.turbines[j])


@engine_pass
def _balance(
    span: Span,
    terms: Terms,
    basin: Basin,
    house: Powerhouse,
    aim: Aim,
    fleet: Fleet,
    catchment: Catchment,
    worth: Worth,
    order: Order,
) -> None:
    slope = house.level_weight * house.best_weight * basin.mean_slope / terms.holds
    for j in each(span):
        per_worth, per_aim = 1 / max(worth.onward[j], 1e-9), 1 / max(aim.aim[j], 1e-9)
        inflow = catchment.natural[j] * REFILL_TIME
        refill = inflow / max(inflow + terms.live[j], 1e-9)
        # The share of its energy that water drawn here costs in head, while storage lasts
        lost = slope * catchment.natural[j] * per_worth * fleet.energy[j] * per_aim
        later = FOR_HEAD * lost / (lost + HALF_LOSS)
        order.onset[j] = later - FOR_STRESS * worth.stress[j] * per_worth - FOR_REFILL * refill
        end = 1 + later * (1 - min(fleet.load[j] * per_aim, 1.0) / 2)
        order.pace[j] = 1 / max(end - order.onset[j], 0.1)


def balanced(
    sites: Sequence[Site],
    catchments: StateTable[Catchment],
    aim: Aim,
    worths: StateTable[Worth],
    fleet: Fleet,
    orders: StateTable[Order],
) -> Passes:
    """All go down together, but some start sooner or later.

    Sooner: where the plants need a long time to use the water (`stress`, from their load squared),
    and where the inflow would soon refill the pool. Later: where the pool's head is worth much. That
    pool also ends later, but the less so, the more the system needs all its turbines to the last.
    """
    passes = [fill(fleet.load, ZERO)]
    for i, site in reversed(list(enumerate(sites))):
        passes.append(_find_stress(worths[site.link.below], worths[i], fleet))
    return passes + [
        _balance(
            site.terms, site.basin, site.house, aim, fleet, catchments[i], worths[i], orders[i]
        )
        for i, site in enumerate(sites)
        if site.stores
    ]
