"""Flows that are given, by a plan or by observation, in the place of the rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.demands.stocks import Commitment, Stock
from hydrostoch.reservoir.engine.layout import Link
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, Table, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.water.hydraulics import Terms
from hydrostoch.reservoir.engine.water.site import Aside, Owed, Pool, Request


class Given(State):
    """m3 in one step at one node."""

    release: float
    river: float  # to the node below, and not as spill
    diverted: float  # by the spill's own route, and not as spill
    outflow: float  # in all


@dataclass(frozen=True, eq=False)
class Orders:
    """Arrays are (node, step) in m3. A node whose release is NaN follows its own rules.

    A plan also gives the `takes` of each (demand, node), and no water is then allotted.
    """

    release: FloatArray
    outflow: FloatArray
    river: FloatArray | float = 0.0
    diverted: FloatArray | float = 0.0
    takes: Mapping[tuple[int, int], FloatArray] | None = None

    @cached_property
    def tables(self) -> dict[int, Table[Given]]:
        rows = np.zeros(self.release.shape, Given.dtype)
        for name in Given.__annotations__:
            rows[name] = getattr(self, name)
        return {
            i: Table(Given, own) for i, own in enumerate(rows) if np.isfinite(own["release"]).all()
        }


@sized(orders=lambda step: step.number + 1)
@engine_pass
def obey(
    span: Span,
    step: Step,
    terms: Terms,
    orders: Table[Given],
    pool: Pool,
    aside: Aside,
    request: Request,
) -> None:
    order = row(orders, step.number)
    for j in each(span):
        left = max(order.outflow - aside.bypass[j] - aside.diverted[j], 0.0)
        request.release[j], request.flood[j] = min(order.release, left), left
        request.river[j] = clip(
            order.river - aside.bypass[j], 0.0, max(pool.water[j] - terms.dead, 0.0)
        )


@sized(orders=lambda step: step.number + 1)
@engine_pass
def commit_observed(
    span: Span, step: Step, orders: Table[Given], link: Link, stock: Stock, commitment: Commitment
) -> None:
    """The demands get what such a node sent, and can ask no more of it."""
    order = row(orders, step.number)
    flow = stock.capacity = order.outflow if link.spills_to == link.below else order.release
    for j in each(span):
        commitment.flow[j], commitment.diverted[j] = flow, order.outflow - flow


@sized(orders=lambda step: step.number + 1)
@engine_pass
def owe_as_ordered(span: Span, step: Step, orders: Table[Given], owed: Owed) -> None:
    order = row(orders, step.number)
    for j in each(span):
        owed.flow[j], owed.diverted[j] = order.river, order.diverted


@sized(values=lambda step: step.number + 1)
@engine_pass
def read_step(span: Span, step: Step, values: FloatArray, lanes: FloatArray) -> None:
    for j in each(span):
        lanes[j] = values[step.number]
