"""A reservoir as the compiled kernels see it: one record of the SI numbers that never change.

A record is passed by pointer, with none of the reference counting that arrays need.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.curves import MAX_ROWS, EfficiencyCurve
from hydrostoch.reservoir.description.operation import USES
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import System
from hydrostoch.units import MW, WATER_WEIGHT, to_si

Packed = Any  # one record of dtype PACKED
MINIMUM_FLOW, WITHDRAWAL = 0, 1  # places in USES
BUCKETS = 2048
POOL_MARGIN = 1e-10  # of full storage, kept over `min_level` so that rounding never stops the plant
_ROWS = (MAX_ROWS + 3,)
SHARING = ("balanced", "space", "effectiveness")
BALANCED, SPACE, EFFECTIVENESS = range(3)


class Rule(NamedTuple):
    """How a network is run."""

    joint: bool  # the reservoirs share a target, rather than follow their own
    supply: bool  # the target is the release at the outlets, not power
    sharing: int
    shutdown: bool  # under a joint target
    plans: bool  # some water takes long to travel
    ordered: bool  # a schedule takes the place of the rules
    has_policy: bool  # which chooses the aim; the target then only judges
    searching: bool  # only the headroom is wanted
    excess: float  # share by which a joint target may be exceeded, to save attempts
    lowest: float  # setting of routing.py that is worth trying


PACKED = np.dtype(
    [
        ("full", "f8"),
        ("dead", "f8"),
        ("initial", "f8"),
        ("end_weight", "f8"),  # of the step's end in its head and area: 0, 1/2 or 1
        ("seepage", "f8"),  # m3/s
        ("seepage_share", "f8"),  # of the storage, in a month
        # The curve, cut at full storage. A last, flat segment holds water that is about to spill.
        ("rows", "i8"),
        ("bucket_scale", "f8"),
        ("bucket", "u2", (BUCKETS + 4,)),  # first segment of each equal slice of storage
        ("storage", "f8", _ROWS),
        ("level", "f8", _ROWS),
        ("level_slope", "f8", _ROWS),
        ("steepest", "f8"),  # slope of the level
        ("bend", "f8"),  # the most by which a slope exceeds one below it, as a ratio
        ("area", "f8", _ROWS),
        ("area_slope", "f8", _ROWS),
        ("live_steepest", "f8"),  # above dead storage
        ("mean_slope", "f8"),  # of the level, over the live storage
        ("mean_area_slope", "f8"),
        ("dead_area", "f8"),
        # The plant
        ("has_plant", "?"),
        ("capacity", "f8"),  # W
        ("max_discharge", "f8"),  # m3/s
        ("min_discharge", "f8"),
        ("fixed_head", "f8"),  # m; zero if the head follows the level
        # net head = level_weight x (pool - tailwater) + head_offset - head_loss_factor x flow^2
        ("level_weight", "f8"),
        ("head_offset", "f8"),  # m
        ("head_loss_factor", "f8"),  # m per (m3/s)^2
        ("tailwater_rows", "i8"),
        ("tailwater_flow", "f8", _ROWS),
        ("tailwater", "f8", _ROWS),
        ("efficiency_rows", "i8"),
        ("efficiency_head", "f8", _ROWS),
        ("efficiency", "f8", _ROWS),
        ("units", "i8"),  # turbines with a hill chart; zero without one
        ("hill", "f8", (6,)),  # coefficients, giving W
        ("hill_range", "f8", (4,)),  # least and greatest head, then discharge
        ("proportional", "?"),  # at a given gross head, power is in proportion to flow
        ("best_weight", "f8"),  # W for each m3/s and m of head, at the best efficiency
        ("tail_steepest", "f8"),  # m per m3/s
        ("widest_flow", "f8"),  # m3/s that the plant can use, at the lowest head
        ("power_pool", "f8"),  # the storage under which it stops; zero if it never does
        ("power_pool_area", "f8"),
        ("keeps_pool", "?"),  # the target is power, and so never draws under that
        # The rule
        ("supply", "?"),  # the target is a flow, not a power
        ("shutdown", "?"),
        ("secondary", "?"),
        ("has_upper", "?"),
        ("has_aims", "?"),  # from bands, or from a rule of the user's own
        ("bands_month", "i8"),  # in which they are judged; negative for every step
        ("capped", "?"),  # by a greatest release, or a flood release
        ("has_uses", "?"),
        ("before_target", "u1", (2,)),  # in priority: the minimum flow, and the withdrawal
        ("withdrawal_first", "?"),  # of those two
        ("has_target", "?"),  # of its own, in a system
        # Its place in a system
        ("below", "i8"),  # the count of reservoirs, at an outlet
        ("delay", "f8"),  # s
        ("initial_outflow", "f8"),  # m3/s
        ("backwater", "?"),
        ("lead", "f8"),  # s that water takes to come from the furthest storage above
        ("draw_delay", "f8"),  # these three are a policy's
        ("draw_stretch", "f8"),
        ("fullness_weight", "f8"),  # for each m3
        ("distant", "?"),  # its water is delayed on the way to the outlet
    ],
    align=True,
)


def pack(reservoir: Reservoir, supply: bool) -> RecordArray:
    """The reservoir as an array of one record, for a water-`supply` target or a power target."""
    packed = np.zeros(1, PACKED)
    r, rule = packed[0], reservoir.operation
    r["full"] = full = reservoir.full
    r["dead"], r["initial"] = min(reservoir.dead, full), min(reservoir.initial, full)
    r["end_weight"] = {"start": 0.0, "mean": 0.5, "end": 1.0}[rule.head_at]
    r["seepage"], r["seepage_share"] = to_si(reservoir.seepage, "rate"), reservoir.seepage_share
    _pack_curve(r, *reservoir.table())
    if reservoir.plant:
        _pack_plant(r, reservoir.plant)
        r["power_pool"] = min(reservoir.power_pool, full)

    r["supply"], r["shutdown"] = supply, rule.shortage == "shutdown"
    run_of_river = r["dead"] == full
    r["secondary"] = r["has_plant"] and (run_of_river if rule.secondary is None else rule.secondary)
    r["has_upper"] = rule.upper_curve is not None
    r["has_aims"], r["bands_month"] = bool(rule.all_bands or rule.rule), (rule.bands_month or 0) - 1
    r["draw_stretch"] = 1.0
    r["capped"] = bool(rule.max_release or rule.flood_release)
    flow, withdrawal, target = (list(dict.fromkeys(rule.priority + USES)).index(u) for u in USES)
    r["before_target"], r["withdrawal_first"] = (
        (flow < target, withdrawal < target),
        withdrawal < flow,
    )
    r["has_uses"] = bool(rule.minimum_flow or rule.withdrawal)
    _pack_pools(r)
    return packed


def _pack_pools(r: Packed) -> None:
    """What the engine needs of the curve at the rule's storages."""
    storage, level, area = (r[name][: r["rows"]] for name in ("storage", "level", "area"))
    for pool in ("dead", "power_pool"):
        r[f"{pool}_area"] = np.interp(r[pool], storage, area)
    lowest, live = np.interp(r["dead"], storage, level), max(r["full"] - r["dead"], 1e-9)
    r["live_steepest"] = r["level_slope"][: r["rows"]][
        r["storage"][1 : r["rows"] + 1] > r["dead"]
    ].max()
    r["mean_slope"] = (level[-1] - lowest) / live
    r["mean_area_slope"] = (area[-1] - r["dead_area"]) / live
    if not r["has_plant"]:
        return
    flows, tailwater = (r[name][: r["tailwater_rows"]] for name in ("tailwater_flow", "tailwater"))
    r["tail_steepest"] = (np.diff(tailwater) / np.diff(flows)).max(initial=0)
    worst = WATER_WEIGHT * r["efficiency"][: r["efficiency_rows"]].min()
    for _ in range(30):  # the head falls as the flow rises
        flow = min(r["widest_flow"], 1e9)
        still = r["level_weight"] * (lowest - np.interp(flow, flows, tailwater)) + r["head_offset"]
        head = max(still - r["head_loss_factor"] * flow**2, still / 2, 1e-3)
        r["widest_flow"] = min(r["capacity"] / (worst * head), r["max_discharge"])
        if r["widest_flow"] <= flow * (1 + 1e-9):
            break


def pack_system(system: System, supply: bool, joint: bool) -> RecordArray:
    """A system's reservoirs, in downstream order, with their links."""
    nodes, rule = system.downstream_order(), system.operation
    names = [*(node.name for node in nodes), None]
    # Above the outlet a joint supply release stays in the river, and so serves the minimum flow.
    packed = np.concatenate(
        [pack(n.reservoir, supply and not (joint and n.flows_to)) for n in nodes]
    )
    packed["keeps_pool"] = (packed["power_pool"] > 0) & (not supply)
    for r, node in zip(packed, nodes, strict=True):
        r["below"], r["backwater"] = names.index(node.flows_to), node.backwater
        if "shortage" in rule.model_fields_set and (
            joint or "shortage" not in node.reservoir.operation.model_fields_set
        ):
            r["shutdown"] = rule.shortage == "shutdown"
        if node.flows_to:
            r["delay"] = to_si(node.travel_time, "time")
            r["initial_outflow"] = to_si(node.initial_outflow, "rate")
    regulated = packed["full"] > packed["dead"]  # by storage here or above
    for i, r in enumerate(packed):
        if regulated[i] and (below := r["below"]) < len(packed):
            regulated[below] = True
            packed["lead"][below] = max(packed["lead"][below], r["lead"] + r["delay"])
    for r in packed[::-1]:
        r["distant"] = r["delay"] > 0 or (
            r["below"] < len(packed) and packed["distant"][r["below"]]
        )
    return packed


def _pack_curve(r: Packed, storage: FloatArray, level: FloatArray, area: FloatArray) -> None:
    knots = np.append(storage[storage < r["full"]], r["full"])
    rows = r["rows"] = len(knots)
    r["storage"][: rows + 1] = np.append(knots, 2 * r["full"] + 1)
    for name, values in (("level", level), ("area", area)):
        r[name][: rows + 1] = np.interp(np.append(knots, r["full"]), storage, values)
        r[f"{name}_slope"][: rows - 1] = np.diff(r[name][:rows]) / np.diff(knots)
    r["steepest"] = r["level_slope"][:rows].max()
    slopes = r["level_slope"][:rows][r["level_slope"][:rows] > 0]
    r["bend"] = (slopes / np.minimum.accumulate(slopes)).max(initial=1)
    r["bucket_scale"] = BUCKETS / r["full"] if r["full"] else 0.0
    # A hair below each slice's edge, so that rounding never points past the right segment.
    edges = np.arange(BUCKETS + 1) * r["full"] / BUCKETS * (1 - 1e-12)
    r["bucket"][: BUCKETS + 1] = np.searchsorted(knots, edges, side="right") - 1
    r["bucket"][BUCKETS + 1] = rows - 1  # at full storage


def _pack_plant(r: Packed, plant: Plant) -> None:
    r["has_plant"] = True
    sent_out = 1 - plant.station_use
    r["capacity"] = sent_out * to_si(plant.capacity, "power") if plant.capacity else np.inf
    r["max_discharge"] = to_si(plant.max_discharge, "rate") if plant.max_discharge else np.inf
    r["min_discharge"] = to_si(plant.min_discharge or "0 m3/s", "rate")
    r["fixed_head"] = to_si(plant.head or "0 m", "length")
    loss, loss_share = plant.head_losses()
    r["level_weight"] = 0.0 if plant.head else 1 - loss_share
    r["head_offset"] = r["fixed_head"] * (1 - loss_share)
    if plant.head_loss_at:
        r["head_loss_factor"] = loss / to_si(plant.head_loss_at, "rate") ** 2
    else:
        r["head_offset"] -= loss

    flows, levels = plant.tailwater_table()
    rows = r["tailwater_rows"] = len(flows)
    r["tailwater_flow"][:rows], r["tailwater"][:rows] = flows, levels

    heads, efficiency = np.zeros(1), np.ones(1)
    if isinstance(plant.efficiency, EfficiencyCurve):
        heads, efficiency = plant.efficiency.table()
    elif plant.efficiency:
        efficiency *= plant.efficiency
    rows = r["efficiency_rows"] = len(heads)
    r["efficiency_head"][:rows], r["efficiency"][:rows] = heads, efficiency

    if turbine := plant.turbine:
        r["units"], r["hill"] = turbine.units, np.multiply(turbine.coefficients, MW)
        r["hill_range"] = (*turbine.head_range_m, *turbine.discharge_range_m3s)
        most = turbine.units * turbine.discharge_range_m3s[1]
        r["max_discharge"] = min(r["max_discharge"], most)
        # Its least and greatest efficiency stand in the table, which is not otherwise read.
        r["efficiency"][:2], r["efficiency_rows"] = turbine.efficiency_range(), 2
    r["efficiency"] *= sent_out
    r["hill"] *= sent_out
    r["proportional"] = not (r["units"] or r["head_loss_factor"])
    r["best_weight"] = WATER_WEIGHT * r["efficiency"].max()
