"""The order in which reservoirs give up their storage, by the rules that need no plant.

As the drawdown deepens, a reservoir begins to go down at its `onset`, and is drawn from its upper
curve to its lower one by the share (depth - onset) x `pace`. Refilling runs the same way back. The
order rests on the storages and on the mean inflows so far, and never on flows that are still to come.
"""

import math
from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, sloping_segment
from hydrostoch.reservoir.engine.physics.site import Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.units import YEAR

TRICKLE = 1e-7 / YEAR  # of a reservoir's storage, added to its inflow so that none has none


class Order(State):
    onset: Lanes
    pace: Lanes
    merit: Lanes  # under "effectiveness": the W that each m3 in store adds


class Catchment(State):
    """At and above a node."""

    local_sum: Lanes  # m3 of its own inflow so far
    natural: Lanes  # the mean inflow so far, in m3/s
    stored: Lanes  # m3 above the lower curves


@engine_pass
def _tally(span: Span, step: Step, terms: Terms, local: Volume, pool: Pool, own: Catchment) -> None:
    per_second = 1 / (step.start + step.seconds)
    for j in each(span):
        own.local_sum[j] += local.m3[j]
        own.natural[j] = own.local_sum[j] * per_second
        own.stored[j] = max(terms.holds * (pool.start[j] - terms.lower_storage[j]), 0.0)


@engine_pass
def _join(span: Span, own: Catchment, below: Catchment) -> None:
    for j in each(span):
        own.natural[j] = max(own.natural[j], 0.0)
        below.natural[j] += own.natural[j]
        below.stored[j] += own.stored[j]


def tallying(sites: Sequence[Site], catchments: StateTable[Catchment], step: Step) -> Passes:
    """Sum along the river. Like every table by node, `catchments` ends with the sea."""
    return [
        *(
            _tally(step, site.terms, site.local, site.pool, catchments[i])
            for i, site in enumerate(sites)
        ),
        *(_join(catchments[i], catchments[site.reach.below]) for i, site in enumerate(sites)),
    ]


@inlined
def _space_pace(live: float, natural: float) -> float:
    return natural * (1 / live) + TRICKLE if live > 0 else math.inf


@engine_pass
def _by_space(
    span: Span, terms: Terms, catchment: Catchment, below: Order, spill_route: Order, order: Order
) -> None:
    for j in each(span):
        order.onset[j] = max(
            below.onset[j] + 1 / below.pace[j], spill_route.onset[j] + 1 / spill_route.pace[j]
        )
        order.pace[j] = _space_pace(terms.live[j], catchment.natural[j])


def by_space(
    sites: Sequence[Site], catchments: StateTable[Catchment], orders: StateTable[Order]
) -> Passes:
    """The space rule: empty space in proportion to inflow, but only once the pool below is drawn."""
    orders[len(sites)].pace[:] = np.inf
    passes, no_route = [], Order(pace=np.inf)
    for i, site in reversed(list(enumerate(sites))):
        spill_route = orders[site.reach.spills_to] if site.spills_apart else no_route
        passes.append(
            _by_space(site.terms, catchments[i], orders[site.reach.below], spill_route, orders[i])
        )
    return passes


@engine_pass
def _weigh_storage(
    span: Span,
    terms: Terms,
    basin: Basin,
    house: Powerhouse,
    pool: Pool,
    catchment: Catchment,
    order: Order,
) -> None:
    weight = house.level_weight * house.best_weight / terms.holds
    for j in each(span):
        slope = basin.level_slope[sloping_segment(basin, pool.start[j])]
        order.merit[j] = weight * slope * catchment.natural[j] if terms.live[j] > 0 else math.inf
        order.pace[j] = _space_pace(terms.live[j], catchment.natural[j])


@sized(orders=lambda count: count)
@engine_pass
def _rank(span: Span, orders: StateTable[Order], count: int) -> None:
    for j in each(span):
        slowest = math.inf
        for i in range(count):
            slowest = min(slowest, row(orders, i).pace[j])
        for i in range(count):
            own, earlier = row(orders, i), 0
            for other in range(count):
                earlier += row(orders, other).merit[j] < own.merit[j]
            own.onset[j] = earlier / slowest


def by_effectiveness(
    sites: Sequence[Site], catchments: StateTable[Catchment], orders: StateTable[Order]
) -> Passes:
    """One at a time, from the storage that adds least power: dH/dS x efficiency x inflow.

    Equals go down together, by the space rule.
    """
    weighing = [
        _weigh_storage(site.terms, site.basin, site.house, site.pool, catchments[i], orders[i])
        for i, site in enumerate(sites)
    ]
    return [*weighing, _rank(orders, len(sites))]


@sized(delays=lambda i: i + 1, stretches=lambda i: i + 1)
@engine_pass
def _retime(span: Span, delays: FloatArray, stretches: FloatArray, i: int, order: Order) -> None:
    for j in each(span):
        order.onset[j] += delays[i] / order.pace[j]
        order.pace[j] /= stretches[i]


def as_tuned(policy: PolicyRule | None, orders: StateTable[Order]) -> Passes:
    """A policy may have each reservoir begin later, and take longer."""
    if not policy:
        return []
    changed = np.flatnonzero((policy.delays != 0) | (policy.stretches != 1)).tolist()
    return [_retime(policy.delays, policy.stretches, i, orders[i]) for i in changed]
