"""What is kept of each step, when a history is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.layout import Reach
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Offtakes, Outflow, Output, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import LANES, Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.volumes import Volume


class Row(State):
    """One node's step, in SI."""

    inflow: Lanes  # less negative than given, if the reservoir had no more water to lose
    evaporation: Lanes
    seepage: Lanes
    withdrawal: Lanes
    release: Lanes  # through the turbines; with none, to supply or for those below
    outlet: Lanes  # further flow that was asked for
    spill: Lanes  # all that overflows; results show it as spill only at a dam
    bank: Lanes  # into the banks; negative when they give it back
    end: Lanes  # storage, by the surveyed curve
    sediment: Lanes  # that part of it which is no longer water
    level: Lanes  # at the end
    head: Lanes  # net
    power: Lanes
    transit: Lanes  # on its way from this node
    returned: Lanes  # the part of the inflow that demands gave back
    bypass: Lanes  # part of the outlet's flow
    diverted: Lanes  # the part of the outlet's flow and the spill that took the spill's own route
    target: Lanes  # of the whole
    delivered: Lanes
    seeped_in: Lanes  # the part of the inflow that seeped from other nodes
    into_links: Lanes
    pumping: Lanes  # W


HISTORY = tuple(Row.__annotations__)


@dataclass(frozen=True, eq=False)
class History:
    """Arrays are (trace, step, ...)."""

    nodes: FloatArray  # (node, column)
    uses: FloatArray  # (demand or power target, promised and got)
    stages: FloatArray  # (set of stages, its number)
    columns: tuple[str, ...] = HISTORY

    def __getitem__(self, name: str) -> FloatArray:
        """One column, as (trace, step, node)."""
        return self.nodes[..., self.columns.index(name)]

    def part(self, traces: range) -> "History":
        rows = slice(traces.start, traces.stop)
        return History(self.nodes[rows], self.uses[rows], self.stages[rows], self.columns)


@engine_pass
def _note_losses(
    span: Span,
    terms: Terms,
    inflow: Volume,
    pool: Pool,
    offtakes: Offtakes,
    outflow: Outflow,
    kept: Row,
) -> None:
    weight = terms.end_weight
    for j in each(span):
        start, end, came = pool.start[j], pool.end[j], inflow.m3[j]
        evaporation = terms.depth * (
            pool.start_area[j] + weight * (pool.area[j] - pool.start_area[j])
        )
        seepage = terms.seepage + terms.seepage_share * (start + weight * (end - start))
        left = outflow.release[j] + outflow.outlet[j] + outflow.spill[j]
        left += offtakes.withdrawal[j] + offtakes.bypass[j] + offtakes.diverted[j]
        # An empty reservoir cannot lose all that was asked of it.
        lacking = max(left + evaporation + seepage - terms.held_before * start - came, 0.0)
        lacking = lacking if end == 0 else 0.0
        from_seepage = min(lacking, seepage)
        from_evaporation = min(lacking - from_seepage, max(evaporation, 0.0))
        kept.seepage[j] = seepage - from_seepage
        kept.evaporation[j] = evaporation - from_evaporation
        kept.inflow[j] = came + (lacking - from_seepage - from_evaporation)
        kept.bank[j] = (terms.holds - terms.kept) * (end - start)
        kept.sediment[j] = (1 - terms.kept) * end


@engine_pass
def _note_flows(
    span: Span,
    terms: Terms,
    reach: Reach,
    pool: Pool,
    offtakes: Offtakes,
    outflow: Outflow,
    output: Output,
    whole: Aim,
    kept: Row,
) -> None:
    apart = 0.0 if reach.spills_to == reach.below else 1.0
    for j in each(span):
        kept.withdrawal[j] = offtakes.withdrawal[j]
        kept.release[j] = outflow.release[j]
        kept.spill[j] = outflow.spill[j]
        kept.outlet[j] = outflow.outlet[j] + offtakes.bypass[j] + offtakes.diverted[j]
        kept.bypass[j], kept.pumping[j] = offtakes.bypass[j], output.pumping[j]
        kept.diverted[j] = offtakes.diverted[j] + apart * outflow.spill[j]
        kept.end[j], kept.level[j], kept.head[j] = pool.end[j], pool.level[j], output.head[j]
        kept.power[j] = min(
            output.power[j], terms.capacity[j]
        )  # a supply may pass more than it can use
        kept.target[j], kept.delivered[j] = whole.promised[j], min(whole.got[j], whole.promised[j])


@engine_pass
def part_withdrawal(span: Span, kept: Row) -> None:
    """What links take is set aside as a withdrawal is, but stays in the system."""
    for j in each(span):
        kept.withdrawal[j] = max(kept.withdrawal[j] - kept.into_links[j], 0.0)


@sized(
    fields=lambda chosen: (chosen.max() + 1) * LANES,
    chosen=lambda count: count,
    array=lambda clock, items, count: clock.traces * clock.steps * items * count,
)
@engine_pass
def _write(
    span: Span,
    clock: Clock,
    fields: FloatArray,
    chosen: IntArray,
    count: int,
    array: FloatArray,
    item: int,
    items: int,
) -> None:
    """Copy the `chosen` fields of a state to `array[trace, step, item]`."""
    for j in each(span):
        lane = np.int64(j)
        at = (((clock.first + lane) * clock.steps + clock.step) * items + item) * count
        for field in range(count):
            array[at + field] = fields[chosen[field] * LANES + lane]


def writing(state: State, names: Sequence[str], array: FloatArray, item: int, clock: Clock) -> Call:
    chosen = np.array([list(type(state).__annotations__).index(name) for name in names], np.int64)
    return _write(clock, state.record.view(float), chosen, len(names), array, item, array.shape[2])


def noting(site: Site, whole: Aim, kept: Row, columns: Sequence[str]) -> Passes:
    terms, pool, offtakes, outflow = site.terms, site.pool, site.offtakes, site.outflow
    passes = [_note_flows(terms, site.reach, pool, offtakes, outflow, site.output, whole, kept)]
    if {"inflow", "evaporation", "seepage", "bank", "sediment"} & set(columns):
        passes.append(_note_losses(terms, site.inflow, pool, offtakes, outflow, kept))
    return passes


def stored(history: FloatArray) -> FloatArray:
    """The water in the pool at the end of each step, from rows of all the columns."""
    return np.asarray(history[..., HISTORY.index("end")] - history[..., HISTORY.index("sediment")])
