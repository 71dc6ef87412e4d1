"""What never changes at a node, in SI: its basin, its plant and its place on the river."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.description.curves import MAX_ROWS, EfficiencyCurve
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import changes_by_day
from hydrostoch.reservoir.description.system import Node
from hydrostoch.reservoir.engine.runtime.states import State, StateTable
from hydrostoch.units import MW, WATER_WEIGHT, parse_quantity, to_si

BUCKETS = 2048
POOL_MARGIN = 1e-10  # of full storage, kept over `min_level` so that rounding never stops the plant
Column = Annotated[FloatArray, ("f8", (MAX_ROWS + 3,))]


class Basin(State):
    """Storages are in m3, levels in m and areas in m2."""

    full: float
    dead: float
    initial: float
    power_pool: float  # under which the plant stops; zero if it never does
    dead_area: float
    power_pool_area: float
    end_weight: float  # of the step's end in its head and area: 0, 1/2 or 1
    seepage: float  # m3/s
    monthly_seepage: float  # m3 in a month
    seepage_share: float  # of the storage, in a month
    # Slopes, for each m3
    steepest: float  # of the level
    live_steepest: float  # above dead storage
    bend: float  # the most by which a slope exceeds one below it, as a ratio
    mean_slope: float  # over the live storage
    mean_area_slope: float
    # The curve, cut at full storage. A last, flat segment holds water that is about to spill.
    rows: int
    bucket_scale: float
    bucket: Annotated[IntArray, ("u2", (BUCKETS + 4,))]  # first segment of each slice of storage
    storage: Column
    level: Column
    level_slope: Column
    area: Column
    area_slope: Column


class Powerhouse(State):
    """net head = level_weight x (pool - tailwater) + head_offset - head_loss_factor x flow^2"""

    exists: bool
    capacity: float  # W
    max_discharge: float  # m3/s
    min_discharge: float
    widest_flow: float  # m3/s that it can use, at the lowest head
    min_head: float  # m
    fixed_head: float  # zero if the head follows the level
    level_weight: float
    head_offset: float
    head_loss_factor: float  # m per (m3/s)^2
    best_weight: float  # W for each m3/s and m of head, at the best efficiency
    proportional: bool  # at a given gross head, power is in proportion to flow
    spill_share: float  # that reaches the tailwater: none, if it has a route of its own
    units: int  # turbines with a hill chart; zero without one
    hill: Annotated[FloatArray, ("f8", (6,))]  # coefficients, giving W
    hill_range: Annotated[FloatArray, ("f8", (4,))]  # least and greatest head, then discharge
    tail_steepest: float  # m per m3/s
    tailwater_rows: int
    efficiency_rows: int
    tailwater_flow: Column
    tailwater: Column
    efficiency_head: Column
    efficiency: Column


class Reach(State):
    """The way down from a node. Nodes are counted in downstream order, and the sea comes last."""

    below: int
    spills_to: int  # the same, unless spill has a route of its own
    delay: float  # s, on either route
    initial_outflow: float  # m3/s
    steady: bool  # in the place of that, the first step's outflow has always been leaving
    backwater: bool
    intake: int  # of a link: the node that it takes from; or else -1
    gain: float  # the share of its outflow that is not lost on the way
    seeps_to: int  # or -1
    pump_weight: float  # W for each m3/s and m of lift
    fixed_lift: float  # zero if the lift follows the levels
    lead: float  # s that water takes to come from the furthest storage or intake above
    least_lead: float  # and from the nearest that is not at hand at once
    distant: bool  # its water is delayed on the way to the sea


class Rules(State):
    """Which of a node's rules are in force."""

    secondary: bool  # its plant takes water that would spill
    has_upper: bool
    upper_steps: bool  # by date, where another curve slopes through each month
    lower_steps: bool
    capped: bool  # by a greatest release, or a flood release
    keeps_pool: bool  # a power target never draws it under the plant's least level


def enter_basin(basin: Basin, reservoir: Reservoir) -> None:
    basin.full = full = reservoir.full
    basin.dead, basin.initial = min(reservoir.dead, full), min(reservoir.initial, full)
    basin.power_pool = min(reservoir.power_pool, full)
    basin.end_weight = {"start": 0.0, "mean": 0.5, "end": 1.0}[reservoir.operation.head_at]
    seepage, unit = parse_quantity(reservoir.seepage, "rate", "volume")
    basin.seepage, basin.monthly_seepage = (seepage, 0.0) if unit.kind == "rate" else (0.0, seepage)
    basin.seepage_share = reservoir.seepage_share
    _enter_curve(basin, *reservoir.table())
    _enter_slopes(basin)


def level_of(basin: Basin, storage: FloatArray | float) -> FloatArray:
    return np.asarray(np.interp(storage, basin.storage[: basin.rows], basin.level[: basin.rows]))


def area_of(basin: Basin, storage: FloatArray | float) -> FloatArray:
    return np.asarray(np.interp(storage, basin.storage[: basin.rows], basin.area[: basin.rows]))


def _enter_curve(basin: Basin, storage: FloatArray, level: FloatArray, area: FloatArray) -> None:
    full = basin.full
    knots = np.append(storage[storage < full], full)
    rows = basin.rows = len(knots)
    basin.storage[: rows + 1] = np.append(knots, 2 * full + 1)
    for values, column, slope in (
        (level, basin.level, basin.level_slope),
        (area, basin.area, basin.area_slope),
    ):
        column[: rows + 1] = np.interp(np.append(knots, full), storage, values)
        slope[: rows - 1] = np.diff(column[:rows]) / np.diff(knots)
    basin.bucket_scale = BUCKETS / full if full else 0.0
    # A hair below each slice's edge, so that rounding never points past the right segment.
    edges = np.arange(BUCKETS + 1) * full / BUCKETS * (1 - 1e-12)
    basin.bucket[: BUCKETS + 1] = np.searchsorted(knots, edges, side="right") - 1
    basin.bucket[BUCKETS + 1] = rows - 1  # at full storage


def _enter_slopes(basin: Basin) -> None:
    rows, live = basin.rows, max(basin.full - basin.dead, 1e-9)
    slopes = basin.level_slope[:rows]
    basin.dead_area, basin.power_pool_area = area_of(
        basin, np.array([basin.dead, basin.power_pool])
    )
    basin.steepest = slopes.max()
    basin.live_steepest = slopes[basin.storage[1 : rows + 1] > basin.dead].max()
    basin.bend = (slopes[slopes > 0] / np.minimum.accumulate(slopes[slopes > 0])).max(initial=1)
    basin.mean_slope = (basin.level[rows - 1] - level_of(basin, basin.dead)) / live
    basin.mean_area_slope = (basin.area[rows - 1] - basin.dead_area) / live


def enter_plant(house: Powerhouse, plant: Plant, basin: Basin) -> None:
    house.exists, house.spill_share, sent_out = True, 1.0, 1 - plant.station_use
    house.capacity = sent_out * to_si(plant.capacity, "power") if plant.capacity else np.inf
    house.max_discharge = to_si(plant.max_discharge, "rate") if plant.max_discharge else np.inf
    house.min_discharge = to_si(plant.min_discharge or "0 m3/s", "rate")
    _enter_head(house, plant)

    heads, efficiency = np.zeros(1), np.ones(1)
    if isinstance(plant.efficiency, EfficiencyCurve):
        heads, efficiency = plant.efficiency.table()
    elif plant.efficiency:
        efficiency *= plant.efficiency
    if turbine := plant.turbine:
        house.units, house.hill = turbine.units, sent_out * np.multiply(turbine.coefficients, MW)
        house.hill_range = np.array([*turbine.head_range_m, *turbine.discharge_range_m3s])
        house.max_discharge = min(house.max_discharge, turbine.units * house.hill_range[3])
        # Its least and greatest efficiency stand in the table, which is not otherwise read.
        heads, efficiency = np.zeros(2), np.array(turbine.efficiency_range())
    rows = house.efficiency_rows = len(heads)
    house.efficiency_head[:rows], house.efficiency[:rows] = heads, sent_out * efficiency
    house.proportional = not (house.units or house.head_loss_factor)
    house.best_weight = WATER_WEIGHT * house.efficiency[:rows].max()
    house.widest_flow = _widest_flow(house, float(level_of(basin, basin.dead)))


def _enter_head(house: Powerhouse, plant: Plant) -> None:
    house.fixed_head = to_si(plant.head or "0 m", "length")
    house.min_head = to_si(plant.min_head or "0 m", "length")
    loss, loss_share = plant.head_losses()
    house.level_weight = 0.0 if plant.head else 1 - loss_share
    house.head_offset = house.fixed_head * (1 - loss_share)
    if plant.head_loss_at:
        house.head_loss_factor = loss / to_si(plant.head_loss_at, "rate") ** 2
    else:
        house.head_offset -= loss
    flows, levels = plant.tailwater_table()
    rows = house.tailwater_rows = len(flows)
    house.tailwater_flow[:rows], house.tailwater[:rows] = flows, levels
    house.tail_steepest = (np.diff(levels) / np.diff(flows)).max(initial=0)


def _widest_flow(house: Powerhouse, lowest_level: float) -> float:
    rows = house.tailwater_rows
    worst = WATER_WEIGHT * house.efficiency[: house.efficiency_rows].min()
    widest = 0.0
    for _ in range(30):  # the head falls as the flow rises
        flow = min(widest, 1e9)
        tailwater = float(np.interp(flow, house.tailwater_flow[:rows], house.tailwater[:rows]))
        still = house.level_weight * (lowest_level - tailwater) + house.head_offset
        head = max(still - house.head_loss_factor * flow**2, still / 2, 1e-3)
        widest = min(house.capacity / (worst * head), house.max_discharge)
        if widest <= flow * (1 + 1e-9):
            break
    return widest


def follow_pool(house: Powerhouse, basin: Basin) -> None:
    """For a link's plant, whose head is lowest when the pool that it draws on is."""
    house.widest_flow = _widest_flow(house, float(level_of(basin, basin.dead)))


def _enter_side_ways(reach: Reach, node: Node, places: Mapping[str, int]) -> None:
    reach.intake, reach.gain, reach.seeps_to = -1, 1.0, places.get(node.seeps_to or "", -1)
    if isinstance(node, LinkNode):
        reach.intake, reach.gain = places[node.link.taken_from], 1 - node.link.loss
        if pump := node.link.pump:
            reach.pump_weight = WATER_WEIGHT / pump.efficiency
            reach.fixed_lift = to_si(pump.head or "0 m", "length")


def reaches_of(nodes: Sequence[Node], intakes: Collection[int]) -> StateTable[Reach]:
    """`intakes` are the nodes where a demand takes water."""
    places = {node.name: i for i, node in enumerate(nodes)}
    reaches, sea = StateTable(Reach, len(nodes)), len(nodes)
    for i, node in enumerate(nodes):
        _enter_side_ways(reaches[i], node, places)
    intakes = {
        *intakes,
        *reaches.rows["intake"].tolist(),
        *np.flatnonzero(reaches.rows["intake"] >= 0).tolist(),
    }
    chooses = [n.reservoir.full > n.reservoir.dead or i in intakes for i, n in enumerate(nodes)]
    regulated = chooses.copy()  # here or above
    for i, node in enumerate(nodes):
        reach = reaches[i]
        reach.below, reach.backwater = places.get(node.flows_to or "", sea), node.backwater
        reach.spills_to = places.get(node.spills_to or "", reach.below)
        reach.delay = to_si(node.travel_time, "time") if node.routes else 0.0
        reach.steady = node.initial_outflow is None and reach.delay > 0
        if 0 <= reach.intake < i:
            reach.lead, reach.least_lead = (
                reaches[reach.intake].lead,
                reaches[reach.intake].least_lead,
            )
        if node.flows_to and node.initial_outflow:
            reach.initial_outflow = to_si(node.initial_outflow, "rate")
        for lower in {reach.below, reach.spills_to} - {sea} if regulated[i] else ():
            regulated[lower] = True
            reaches[lower].lead = max(reaches[lower].lead, reach.lead + reach.delay)
            nearest = reach.delay + (0.0 if chooses[i] and reach.delay else reach.least_lead)
            reaches[lower].least_lead = min(
                {reaches[lower].least_lead, nearest} - {0.0}, default=0.0
            )
    for i in reversed(range(len(nodes))):
        lower_ones = {reaches[i].below, reaches[i].spills_to} - {sea}
        reaches[i].distant = reaches[i].delay > 0 or any(
            reaches[lower].distant for lower in lower_ones
        )
    return reaches


def rules_of(reservoir: Reservoir, for_power: bool) -> Rules:
    rule, run_of_river = reservoir.operation, reservoir.dead >= reservoir.full
    return Rules(
        secondary=reservoir.has_plant
        and (run_of_river if rule.secondary is None else rule.secondary),
        has_upper=rule.upper_curve is not None,
        upper_steps=changes_by_day(rule.upper_curve),
        lower_steps=changes_by_day(rule.lower_curve),
        capped=bool(rule.max_release or rule.flood_release),
        keeps_pool=for_power and reservoir.power_pool > 0,
    )
