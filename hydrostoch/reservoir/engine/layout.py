"""A reservoir as the compiled kernels see it: one record of SI numbers.

A record is passed by pointer, with none of the reference counting that arrays need.
"""

from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.curves import MAX_ROWS, EfficiencyCurve
from hydrostoch.reservoir.description.fields import by_month
from hydrostoch.reservoir.description.reservoir import USES, Plant, Reservoir
from hydrostoch.units import MW, to_si

Packed = Any  # one record of dtype PACKED
MINIMUM_FLOW, WITHDRAWAL = 0, 1  # places in USES
BUCKETS = 2048
_ROWS = (MAX_ROWS + 3,)

PACKED = np.dtype(
    [
        ("full", "f8"),
        ("dead", "f8"),
        ("initial", "f8"),
        ("end_weight", "f8"),  # of the step's end in its head and area: 0, 1/2 or 1
        ("evaporation", "f8", (12,)),  # m in the month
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
        ("area", "f8", _ROWS),
        ("area_slope", "f8", _ROWS),
        # The plant
        ("has_plant", "?"),
        ("capacity", "f8"),  # W
        ("max_discharge", "f8"),  # m3/s
        ("fixed_head", "f8"),  # m; zero if the head follows the level
        ("head_loss", "f8"),  # m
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
        # The rule
        ("supply", "?"),  # the target is a flow, not a power
        ("shutdown", "?"),
        ("secondary", "?"),
        ("has_upper", "?"),
        ("upper", "f8", (12,)),
        ("lower", "f8", (12,)),
        ("trigger", "f8", (12,)),
        ("hedge", "f8"),
        ("priority", "i8", (3,)),
        # Minimum flow and withdrawal, each as m3/s or as m3 in the month
        ("use_rate", "f8", (2, 12)),
        ("use_volume", "f8", (2, 12)),
        ("plain", "?"),  # nothing above stops an ordinary month from having a closed form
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
    r["evaporation"] = by_month(reservoir.evaporation, "length")[0]
    r["seepage"], r["seepage_share"] = to_si(reservoir.seepage, "rate"), reservoir.seepage_share
    _pack_curve(r, *reservoir.table())
    if reservoir.plant:
        _pack_plant(r, reservoir.plant)

    r["supply"], r["shutdown"] = supply, rule.shortage == "shutdown"
    run_of_river = r["dead"] == full
    r["secondary"] = r["has_plant"] and (run_of_river if rule.secondary is None else rule.secondary)
    r["has_upper"] = rule.upper_curve is not None
    r["upper"] = np.clip(reservoir.pool("upper_curve"), r["dead"], full)
    r["lower"] = np.clip(reservoir.pool("lower_curve"), r["dead"], r["upper"])
    r["hedge"] = rule.hedging.factor if rule.hedging else 1.0
    r["trigger"] = reservoir.pool("hedging.trigger") if rule.hedging else 0.0
    r["priority"] = [USES.index(use) for use in dict.fromkeys(rule.priority + USES)]
    for use, flow in enumerate((rule.minimum_flow, rule.withdrawal)):
        if flow is not None:
            sizes, kind = by_month(flow, "rate", "volume")
            r[f"use_{kind}"][use] = sizes

    constant_plant = r["tailwater_rows"] == r["efficiency_rows"] == 1 and not (
        r["units"] or r["head_loss_factor"]
    )
    r["plain"] = not r["seepage_share"] and (not r["has_plant"] if supply else constant_plant)
    return packed


def _pack_curve(r: Packed, storage: FloatArray, level: FloatArray, area: FloatArray) -> None:
    knots = np.append(storage[storage < r["full"]], r["full"])
    rows = r["rows"] = len(knots)
    r["storage"][: rows + 1] = np.append(knots, np.inf)
    for name, values in (("level", level), ("area", area)):
        r[name][:rows] = np.interp(knots, storage, values)
        r[f"{name}_slope"][: rows - 1] = np.diff(r[name][:rows]) / np.diff(knots)
    r["steepest"] = r["level_slope"][:rows].max()
    r["bucket_scale"] = BUCKETS / r["full"] if r["full"] else 0.0
    # A hair below each slice's edge, so that rounding never points past the right segment.
    edges = np.arange(BUCKETS + 1) * r["full"] / BUCKETS * (1 - 1e-12)
    r["bucket"][: BUCKETS + 1] = np.searchsorted(knots, edges, side="right") - 1
    r["bucket"][BUCKETS + 1] = rows - 1  # clear above full


def _pack_plant(r: Packed, plant: Plant) -> None:
    r["has_plant"] = True
    r["capacity"] = to_si(plant.capacity, "power") if plant.capacity else np.inf
    r["max_discharge"] = to_si(plant.max_discharge, "rate") if plant.max_discharge else np.inf
    r["fixed_head"] = to_si(plant.head or "0 m", "length")
    loss = to_si(plant.head_loss, "length")
    if plant.head_loss_at:
        r["head_loss_factor"] = loss / to_si(plant.head_loss_at, "rate") ** 2
    else:
        r["head_loss"] = loss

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
