"""Flows that are given, by a plan or by observation, in the place of the rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.allocation.simplex import Claim
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Allocation, Offtakes, Pool, Request
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row
from hydrostoch.reservoir.engine.steps import Step

AS_PLANNED = 1 - 1e-5  # of a demand for power: a plan's heads are no nearer to the true ones


class Given(State):
    """m3 in one step at one node."""

    release: float
    river: float  # to the node below, and not as spill
    diverted: float  # by the spill's own route, and not as spill
    outflow: float  # in all


@dataclass(frozen=True, eq=False)
class Orders:
    """Arrays are (node, step) in m3. A node whose release is NaN follows its own rules.

    A plan also gives the `takes` of each (demand, node), and no water is then allotted. Its
    `powers` are the W that each (demand, plant) has, unless the demand is promised all the rest.
    """

    release: FloatArray
    outflow: FloatArray
    river: FloatArray | float = 0.0
    diverted: FloatArray | float = 0.0
    takes: Mapping[tuple[int, int], FloatArray] | None = None
    powers: Mapping[tuple[Use, int], FloatArray] = field(default_factory=dict)

    @cached_property
    def tables(self) -> dict[int, StateTable[Given]]:
        rows = np.zeros(self.release.shape, Given.dtype)
        for name in Given.__annotations__:
            rows[name] = getattr(self, name)
        return {
            i: StateTable(Given, own)
            for i, own in enumerate(rows)
            if np.isfinite(own["release"]).all()
        }

    def power_of_others(self, use: Use) -> FloatArray:
        """The W in each step that the plants of a demand give to other demands."""
        others = [
            w for (other, i), w in self.powers.items() if other is not use and i in use.places
        ]
        return np.asarray(sum(others, np.zeros(self.release.shape[1])))


@sized(orders=lambda step: step.number + 1)
@engine_pass
def obey(
    span: Span,
    step: Step,
    terms: Terms,
    orders: StateTable[Given],
    pool: Pool,
    offtakes: Offtakes,
    request: Request,
) -> None:
    order = row(orders, step.number)
    for j in each(span):
        left = max(order.outflow - offtakes.bypass[j] - offtakes.diverted[j], 0.0)
        request.release[j], request.flood[j] = min(order.release, left), left
        request.river[j] = clip(
            order.river - offtakes.bypass[j], 0.0, max(pool.water[j] - terms.dead, 0.0)
        )


@sized(orders=lambda step: step.number + 1)
@engine_pass
def claim_as_ordered(
    span: Span,
    step: Step,
    orders: StateTable[Given],
    spills_apart: int,
    flow: Claim,
    diverted: Claim,
) -> None:
    """The demands get what such a node sent, and can ask no more of it."""
    order = row(orders, step.number)
    sent = order.release if spills_apart else order.outflow
    for j in each(span):
        flow.size[j], diverted.size[j] = sent, order.outflow - sent


@engine_pass
def allot_bypass(span: Span, step: Step, aim: Aim, allocated: Allocation) -> None:
    for j in each(span):
        allocated.bypass[j] = min(aim.aim[j] * step.seconds, allocated.flow[j])


@sized(orders=lambda step: step.number + 1)
@engine_pass
def allot_as_ordered(
    span: Span, step: Step, orders: StateTable[Given], allocated: Allocation
) -> None:
    order = row(orders, step.number)
    for j in each(span):
        allocated.flow[j], allocated.diverted[j] = order.river, order.diverted


@sized(values=lambda step: step.number + 1)
@engine_pass
def read_step(span: Span, step: Step, values: FloatArray, lanes: FloatArray) -> None:
    for j in each(span):
        lanes[j] = values[step.number]


@sized(others=lambda step: step.number + 1)
@engine_pass
def leave_to_others(span: Span, step: Step, others: FloatArray, aim: Aim) -> None:
    """A demand for power has what its plants gave, less what the plan has them give to `others`."""
    for j in each(span):
        got, asked = max(aim.got[j] - others[step.number], 0.0), aim.promised[j]
        aim.got[j] = max(got, asked) if got >= AS_PLANNED * asked else got
