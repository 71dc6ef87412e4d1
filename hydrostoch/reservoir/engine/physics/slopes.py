"""The water balance between two given storages, with its derivatives, for optimisers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydrostoch.arrays import IntArray, RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import (
    Terms,
    content,
    enter_terms,
    line_at,
    sloping_segment,
    surface,
    water,
)
from hydrostoch.reservoir.engine.physics.power_equation import (
    has_head,
    head_loss_slope,
    hill_ratio,
    net_head,
    on_line,
    power_per_flow,
    table_ratio,
    working_level,
)
from hydrostoch.reservoir.engine.runtime.lanes import Span
from hydrostoch.reservoir.engine.runtime.passes import call_once, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, row


class Passage(State):
    """Here "a_b" is the derivative of a by b."""

    outflow: float  # m3 that leave the end storage; negative if even none leaves less
    outflow_start: float
    outflow_end: float
    seepage: float  # m3
    seepage_start: float
    seepage_end: float
    power: float
    power_start: float
    power_end: float
    power_release: float
    power_outflow: float
    power_backwater: float
    start_level: float
    level_slope: float  # by the storage there
    end_level: float
    end_level_slope: float
    head: float


@subroutine
def _plant(
    house: Powerhouse, out: Any, pool: float, flow: float, river: float, below: float
) -> float:
    """Enter the power and its derivatives by flows in m3/s. Returns that by the pool's level."""
    tail = line_at(river, house.tailwater_flow, house.tailwater, house.tailwater_rows)
    tailwater = on_line(river, tail.foot, tail.value, tail.slope)
    head = out.head = net_head(house, pool, tailwater, below, flow)
    if head <= 0 or not has_head(house, head):
        return 0.0
    if house.units:
        ratio, by_head, by_flow = hill_ratio(house, head, flow)
    else:
        line = line_at(head, house.efficiency_head, house.efficiency, house.efficiency_rows)
        ratio, by_head, by_flow = table_ratio(head, line.foot, line.value, line.slope)
    per_flow, by_head, by_flow = power_per_flow(head, ratio, by_head, by_flow)
    by_head *= flow
    out.power = per_flow * flow
    out.power_release = per_flow + by_flow * flow - by_head * head_loss_slope(house, flow)
    by_head *= house.level_weight
    if below > tailwater:
        out.power_backwater = -by_head
    else:
        out.power_outflow = -by_head * tail.slope
    return float(by_head)


class Case(State):
    """One month at one node. Volumes are in m3."""

    start: float
    end: float
    inflow: float  # less what is taken from the pool
    release: float  # negative for all that the turbines can take
    bypass: float  # of the outflow, that they may not take
    tailrace: float  # that sets the tailwater; negative for all the outflow
    backwater: float  # m
    seconds: float


@sized(
    cases=lambda count: count,
    which=lambda count: count,
    found=lambda count: count,
    conditions=lambda which: which.max(initial=-1) + 1,
)
@engine_pass
def _pass_between(
    _: Span,
    basin: Basin,
    house: Powerhouse,
    cases: StateTable[Case],
    conditions: StateTable[Conditions],
    which: IntArray,
    count: int,
    terms: Terms,
    found: StateTable[Passage],
) -> None:
    weight = basin.end_weight
    for k in range(count):
        case, now, out = row(cases, k), row(conditions, which[k]), row(found, k)
        enter_terms(terms, basin, now, case.seconds, 1.0)
        first, last = sloping_segment(basin, case.start), sloping_segment(basin, case.end)
        (out.start_level, start_area) = surface(basin, case.start)
        (level, area) = surface(basin, case.end)
        out.outflow = water(terms, case.start, start_area, case.inflow) - content(
            terms, case.end, area
        )
        mean = case.start + weight * (case.end - case.start)
        out.seepage = terms.seepage + terms.seepage_share * mean
        out.seepage_start = terms.seepage_share * (1 - weight)
        out.seepage_end = terms.seepage_share * weight
        out.outflow_start = now.held_before - (1 - weight) * (
            terms.depth * basin.area_slope[first] + terms.seepage_share
        )
        out.outflow_end = -now.holds - weight * (
            terms.depth * basin.area_slope[last] + terms.seepage_share
        )
        out.level_slope = basin.level_slope[first]
        out.end_level, out.end_level_slope = level, basin.level_slope[last]
        if not house.exists or case.end < basin.power_pool:
            continue
        river = (case.tailrace if case.tailrace >= 0 else out.outflow) / case.seconds
        bypass = case.bypass / case.seconds
        most = max(min(min(river, now.max_release) - bypass, now.max_discharge), 0.0)
        flow = case.release / case.seconds if case.release >= 0 else most
        pool = working_level(out.start_level, level, weight)
        by_level = _plant(house, out, pool, flow, river, case.backwater)
        out.power_release = out.power_release / case.seconds
        out.power_outflow = out.power_outflow / case.seconds
        out.power_start = by_level * (1 - weight) * basin.level_slope[first]
        out.power_end = by_level * weight * basin.level_slope[last]


def passages(
    basins: RecordArray, plants: RecordArray, i: int, conditions: RecordArray, **given: ArrayLike
) -> RecordArray:
    """The Passage of node `i` in each Case. Their fields and the conditions broadcast together."""
    shape = np.broadcast(conditions["holds"], *given.values()).shape
    cases, found = np.zeros(shape, Case.dtype), np.zeros(shape, Passage.dtype)
    for name, values in ({"backwater": -np.inf, "tailrace": -1.0} | given).items():
        cases[name] = values
    months, which = (
        StateTable(Conditions, np.ascontiguousarray(conditions)),
        np.empty(shape, np.int64),
    )
    which[...] = np.arange(conditions.size).reshape(conditions.shape)
    basin, house = StateTable(Basin, basins)[i], StateTable(Powerhouse, plants)[i]
    call_once(
        _pass_between(
            basin,
            house,
            StateTable(Case, cases),
            months,
            which,
            cases.size,
            Terms(),
            StateTable(Passage, found),
        ),
        0,
    )
    return found
