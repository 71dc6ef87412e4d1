"""What water is worth at each plant, and the balanced order of drawdown that follows from it.

A drought ends worst if one pool still holds water that its turbines are too small to use, if a pool
spills while another is low, or if a high pool is drawn early and all its river then loses head. So
each pool's drawdown begins sooner or later than that of the others (order.py explains `onset`):

    onset = FOR_HEAD x lost / (lost + HALF_LOSS) - FOR_STRESS x stress - FOR_REFILL x refill

    lost     the share of the energy of its water that drawing it costs in head, while storage lasts
    stress   the square of the share of its turbines that a drought would need, and likewise for the
             plants below, weighed by their water values
    refill   inflow / (inflow + live storage), with half a year's mean inflow

`lost` is the storage effectiveness index, and `refill` the idea of the space rule (Lund and Guzman,
Journal of Water Resources Planning and Management 125, 1999). Their blend is our own.
"""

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
MOST_BOOST = 4.0  # times its even flow, that a plant is asked for in the place of others
SHORTEST_DRAWDOWN = 0.1  # in depth, from a pool's onset until it is empty

LEAST_HEAD = 1e-3  # m, so that water at a plant always has some value
TINY = 1e-9  # to divide by, in the place of zero


class WaterValue(State):
    """At one node."""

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
    below: WaterValue,
    value: WaterValue,
    fleet: Fleet,
) -> None:
    drop = house.level_weight * house.tailwater[0] - house.head_offset
    for j in each(span):
        capacity, widest = terms.capacity[j], min(terms.max_discharge[j], terms.max_release[j])
        own = house.best_weight * max(house.level_weight * pool.start_level[j] - drop, LEAST_HEAD)
        value.own[j], value.onward[j] = own, own + below.onward[j]
        value.turbines[j] = min(capacity / max(own, TINY), widest) if house.exists else math.inf
        fleet.energy[j] += own * catchment.stored[j]
        fleet.inflow_power[j] += own * catchment.natural[j]


@engine_pass
def _share_evenly(
    span: Span, aim: Aim, fleet: Fleet, catchment: Catchment, value: WaterValue
) -> None:
    """Inflows, in their usual proportions, give DROUGHT_SHARE of the target, and storage the rest."""
    for j in each(span):
        from_inflow = min(DROUGHT_SHARE * aim.aim[j], fleet.inflow_power[j])
        of_inflow = from_inflow / max(fleet.inflow_power[j], TINY)
        of_storage = (aim.aim[j] - from_inflow) / max(fleet.energy[j], TINY)
        value.even_flow[j] = of_inflow * catchment.natural[j] + of_storage * catchment.stored[j]


@sized(values=lambda count: count)
@engine_pass
def _boost_the_others(
    span: Span, aim: Aim, values: StateTable[WaterValue], count: int, fleet: Fleet
) -> None:
    """What a plant cannot take of its even flow is asked of the others."""
    for j in each(span):
        fleet.boost[j] = 1.0
    for _ in range(2):
        for j in each(span):
            fleet.capped[j] = fleet.uncapped[j] = 0.0
        for i in range(count):
            value = row(values, i)
            for j in each(span):
                at_limit = value.even_flow[j] * fleet.boost[j] > value.turbines[j]
                fleet.capped[j] += value.own[j] * value.turbines[j] if at_limit else 0.0
                fleet.uncapped[j] += 0.0 if at_limit else value.own[j] * value.even_flow[j]
        for j in each(span):
            boost = (aim.aim[j] - fleet.capped[j]) / max(fleet.uncapped[j], TINY)
            fleet.boost[j] = clip(boost, fleet.boost[j], MOST_BOOST)
    for i in range(count):
        for j in each(span):
            row(values, i).even_flow[j] *= fleet.boost[j]


def valuing(
    sites: Sequence[Site],
    catchments: StateTable[Catchment],
    aim: Aim,
    values: StateTable[WaterValue],
    fleet: Fleet,
) -> Passes:
    passes = [fill(fleet.energy, ZERO), fill(fleet.inflow_power, ZERO)]
    for i, site in reversed(list(enumerate(sites))):
        below = values[site.reach.below]
        passes.append(
            _value_water(site.terms, site.house, site.pool, catchments[i], below, values[i], fleet)
        )
    passes += [_share_evenly(aim, fleet, catchments[i], values[i]) for i in range(len(sites))]
    return [*passes, _boost_the_others(aim, values, len(sites), fleet)]


@engine_pass
def _find_stress(span: Span, below: WaterValue, value: WaterValue, fleet: Fleet) -> None:
    for j in each(span):
        load = min(value.even_flow[j] / value.turbines[j], 1.0)
        value.stress[j] = value.own[j] * load * load + PLANTS_BELOW * below.stress[j]
        fleet.load[j] += load * value.own[j] * min(value.even_flow[j], value.turbines[j])


@engine_pass
def _balance(
    span: Span,
    terms: Terms,
    basin: Basin,
    house: Powerhouse,
    aim: Aim,
    fleet: Fleet,
    catchment: Catchment,
    value: WaterValue,
    order: Order,
) -> None:
    slope = house.level_weight * house.best_weight * basin.mean_slope / terms.holds
    for j in each(span):
        per_value, per_aim = 1 / max(value.onward[j], TINY), 1 / max(aim.aim[j], TINY)
        inflow = catchment.natural[j] * REFILL_TIME
        refill = inflow / max(inflow + terms.live[j], TINY)
        # The share of its energy that water drawn here costs in head, while storage lasts
        lost = slope * catchment.natural[j] * per_value * fleet.energy[j] * per_aim
        later = FOR_HEAD * lost / (lost + HALF_LOSS)
        order.onset[j] = later - FOR_STRESS * value.stress[j] * per_value - FOR_REFILL * refill
        end = 1 + later * (1 - min(fleet.load[j] * per_aim, 1.0) / 2)
        order.pace[j] = 1 / max(end - order.onset[j], SHORTEST_DRAWDOWN)


def balanced(
    sites: Sequence[Site],
    catchments: StateTable[Catchment],
    aim: Aim,
    values: StateTable[WaterValue],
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
        passes.append(_find_stress(values[site.reach.below], values[i], fleet))
    return passes + [
        _balance(
            site.terms,
            site.basin,
            site.house,
            aim,
            fleet,
            catchments[i],
            values[i],
            orders[i],
        )
        for i, site in enumerate(sites)
        if site.stores
    ]
