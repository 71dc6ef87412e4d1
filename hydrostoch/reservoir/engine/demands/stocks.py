"""What each node has for the demands, and which water is to be kept longest.

A pool's water lies in four layers. No layer is drawn while an earlier one, of any pool that could
serve, has water left:

    SURPLUS   above the upper curve
    WORKING   in the order of sharing/order.py: downstream first, and side by side by the space rule
    RESERVE   for the demands that have fewer pools to turn to, and for a power target
    INACTIVE  under the lower curve, which a supply target may not draw

The last two go down together in all the pools, by equal shares. Volumes are m3 above dead storage.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.layout import Basin, Link, Powerhouse
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.sharing.order import Order
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Factor, Volume
from hydrostoch.reservoir.engine.water.hydraulics import Terms, content, water
from hydrostoch.reservoir.engine.water.river import Goals
from hydrostoch.reservoir.engine.water.site import Pool, Site
from hydrostoch.units import YEAR

SURPLUS, WORKING, RESERVE, INACTIVE = range(4)
RESERVE_TIME = YEAR / 2  # for which a demand's own pools keep its water


class Stock(State):
    at_hand: Lanes  # with nothing from the nodes above; negative if losses take it under dead
    stored: Lanes  # as the step began
    reserve: Lanes  # the top of that layer
    onset: Lanes
    rate: Lanes  # m3 of the working layer for each unit of depth
    lower: float
    upper: float
    full: float
    prompt: float
    capacity: float  # of the way to the node below
    canal: float  # of its overflow, that takes that way and not the spill's own
    most_supplied: float


class Commitment(State):
    """Flows that are settled already: by a plant, or by observation."""

    flow: Lanes
    diverted: Lanes


class Allotment(State):
    """What the demands make of a node's water."""

    spare: Lanes  # left in the pool
    flow: Lanes  # to the node below, with any overflow
    diverted: Lanes  # likewise, by the spill's own route
    kept: Lanes  # the part of `flow` that is committed, or is kept in the river here
    kept_diverted: Lanes


@engine_pass
def enter_marks(
    _: Span, terms: Terms, basin: Basin, house: Powerhouse, link: Link, prompt: Factor, stock: Stock
) -> None:
    stock.lower, stock.upper = terms.lower - terms.dead, terms.upper - terms.dead
    stock.full, stock.prompt = terms.full - terms.dead, prompt.value
    stock.capacity = stock.most_supplied = terms.max_release * terms.seconds
    stock.canal = terms.canal * terms.seconds
    if link.spills_to == link.below:
        stock.canal = math.inf
        stock.capacity = stock.capacity if basin.full > basin.dead else math.inf
    elif house.exists:
        stock.capacity = min(stock.capacity, terms.widest_flow * terms.seconds)


@engine_pass
def take_stock(span: Span, terms: Terms, pool: Pool, outside: Volume, stock: Stock) -> None:
    for j in each(span):
        stock.at_hand[j] = (
            water(terms, pool.start[j], pool.start_area[j], outside.m3[j]) - terms.dead
        )
        stock.stored[j] = content(terms, pool.start[j], pool.start_area[j]) - terms.dead


@engine_pass
def withhold(span: Span, terms: Terms, goals: Goals, stock: Stock) -> None:
    """A plan leaves a pool with what it is to end the step with."""
    for j in each(span):
        stock.at_hand[j] -= goals.low[j] - terms.lower


@sized(reserves=lambda step: 2 * (step.place + 1))
@engine_pass
def mark_layers(
    span: Span, step: Step, reserves: FloatArray, scale: FloatArray, order: Order, stock: Stock
) -> None:
    """`reserves` has two m3 for each month: one that is fixed, and one that goes with the `scale`."""
    fixed = reserves[2 * step.place]
    scaled = reserves[2 * step.place + 1]
    live = stock.upper - stock.lower
    for j in each(span):
        stock.reserve[j] = stock.lower + min(fixed + scale[j] * scaled, live)
        stock.onset[j], stock.rate[j] = order.onset[j], order.pace[j] * live if live > 0 else 1.0


class Layer(NamedTuple):
    """At a depth beyond `start`, it gives `rate` m3 for each unit more, until what it `has` is gone."""

    has: float
    start: float
    rate: float


@inlined
def layer_of(stock: Stock, j: int, layer: int, spare: float) -> Layer:
    if layer == SURPLUS:
        has = max(spare - stock.upper, 0.0)
        return Layer(has, 0.0, max(has, 1e-9))
    reserve = stock.reserve[j]
    top = stock.upper if layer == WORKING else reserve if layer == RESERVE else stock.lower
    floor = reserve if layer == WORKING else stock.lower if layer == RESERVE else 0.0
    onset, rate = (
        (stock.onset[j], stock.rate[j]) if layer == WORKING else (0.0, max(top - floor, 1e-9))
    )
    level = clip(spare, floor, top)
    return Layer(level - floor, onset + (top - level) / rate, rate)


def reach_of(places: Iterable[int], sites: Sequence[Site]) -> set[int]:
    """The nodes whose water could come to any of the places."""
    found = set(places)
    for i in reversed(range(len(sites))):
        if {sites[i].link.below, sites[i].link.spills_to} & found:
            found.add(i)
    return found


def reserves_of(
    demands: Sequence[Use],
    amounts: Sequence[FloatArray],
    rivals: Sequence[Iterable[int]],
    sites: Sequence[Site],
) -> FloatArray:
    """(node, month, fixed and scaled), from each demand's m3/s by month.

    A demand needs a reserve if a rival draws on its pools, and could turn to others instead. Each of
    the `rivals` is given by its places.
    """
    months = len(sites[0].conditions)
    found = np.zeros((len(sites), months, 2))
    live = np.array([s.basin.full - s.basin.dead for s in sites])

    def pools_of(places: Iterable[int]) -> frozenset[int]:
        return frozenset(i for i in reach_of(places, sites) if live[i])

    year, others = np.arange(months) // 12, set(map(pools_of, rivals))
    for use, rates in zip(demands, amounts, strict=True):
        own = pools_of(use.places)
        if any(own & other and other - own for other in others):
            usual = (np.bincount(year, rates) / np.bincount(year))[year]
            shares = live[list(own)] / live[list(own)].sum()
            found[list(own), :, int(use.promised)] += np.outer(shares, RESERVE_TIME * usual)
    return found
