"""Inflow worked back from observed levels and releases."""

import math

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import kernel
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, require_record
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.engine.hydraulics import outflow_between, terms_of
from hydrostoch.reservoir.engine.layout import pack
from hydrostoch.reservoir.engine.timeline import Timeline
from hydrostoch.units import parse_unit


@kernel
def _given_up(
    packed: RecordArray, storage: FloatArray, seconds: FloatArray, first: int
) -> FloatArray:
    """What each month's change of storage supplied, after losses."""
    r, volumes = packed[0], np.full(len(seconds), np.nan)
    for t in range(len(seconds)):
        if math.isfinite(storage[t] + storage[t + 1]):
            losses = terms_of(r, (first + t) % 12, seconds[t], 1.0).losses
            volumes[t] = outflow_between(r, losses, storage[t], 0.0, storage[t + 1])
    return volumes


def infer_inflow(
    reservoir: Reservoir, levels: pd.Series, unit: str, outflows: FlowRecord
) -> FlowRecord:
    """inflow = outflow + evaporation + seepage + the gain in storage, in the outflows' unit.

    `levels` are at the end of each month, in `unit`; they may be storages instead. The columns of
    `outflows` (turbines, spill, withdrawal) are summed. A month that lacks either level is NaN.
    """
    require_record(outflows)
    kind = parse_unit(unit, "length", "volume")
    observed = FlowRecord(levels, "m3")  # for its care with the index
    wanted = months.periods(outflows.first - 1, len(outflows) + 1)
    storage = observed.to_frame().iloc[:, 0].reindex(wanted).to_numpy() * kind.size
    if kind.kind == "length" and not reservoir.has_levels:
        raise InputError("Levels need a curve with levels. Give storages, or add the curve.")
    top = max(np.nanmax(storage, initial=0), reservoir.full)
    if reservoir.curve:
        volumes, heights, _ = reservoir.curve.table()
        top, axis = volumes[-1], heights if kind.kind == "length" else np.r_[0, volumes[1:]]
        slack = 1e-12 * np.abs(axis).max()
        for at in np.flatnonzero((storage < axis[0] - slack) | (storage > axis[-1] + slack))[:1]:
            raise InputError(
                f"{storage[at] / kind.size:g} {unit} in {wanted[at]} lies beyond the curve."
            )
        storage = np.interp(storage, heights, volumes) if kind.kind == "length" else storage
    rule = reservoir.operation.replace(start_month=None)
    time = Timeline.of(rule, outflows.unit, outflows.first, len(outflows))
    supplied = _given_up(pack(reservoir.resized(top), True), storage, time.seconds, time.first)
    if np.isnan(supplied).all():
        raise InputError("No month of the outflows has a level at both its start and its end.")
    inflow = outflows.values.sum(axis=1) - supplied / time.to_volume
    return FlowRecord(pd.Series(inflow, outflows.index, name="inflow"), outflows.unit)
