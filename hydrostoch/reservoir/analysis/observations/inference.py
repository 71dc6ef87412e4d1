"""The balance between observed storages, and the inflow that is worked back from it."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError, warn
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.reservoir.description.formulas.names import refuse_formulas
from hydrostoch.reservoir.description.formulas.terms import MEMORIES, OF_THE_RIVER
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.conditions import LEAST_SHARE
from hydrostoch.reservoir.engine.physics.slopes import Passage, passages
from hydrostoch.reservoir.engine.resolved import nodes_over
from hydrostoch.reservoir.engine.steps import steps_of
from hydrostoch.units import Unit, parse_unit


def observed_storages(
    reservoir: Reservoir, values: pd.Series, unit: Unit, spare: float = 0.0
) -> FloatArray:
    """Storages (m3) on the surveyed curve, from monthly levels or volumes of water in `unit`.

    A share `spare` of the values may lie beyond the curve, and those are NaN. More are refused.
    """
    sizes = values.to_numpy(dtype=float) * unit.size
    if unit.kind == "length" and not reservoir.has_levels:
        raise InputError("Levels need a curve with levels. Give storages, or add the curve.")
    if unit.kind == "volume" and reservoir.silting:
        silted = np.arange(len(sizes)) / 12 * reservoir.silting / reservoir.full
        sizes /= np.maximum(1 - silted, LEAST_SHARE)
    if not reservoir.curve:
        return np.asarray(sizes)
    volumes, heights, _ = reservoir.curve.table()
    axis = heights if unit.kind == "length" else np.r_[0, volumes[1:]]
    slack = 1e-12 * np.abs(axis).max()
    beyond = (sizes < axis[0] - slack) | (sizes > axis[-1] + slack)
    if beyond.sum() > spare * values.count():
        at = beyond.argmax()
        raise InputError(
            f"{values.iloc[at]:g} {unit.name} in {values.index[at]} lies beyond the curve, which "
            f"runs from {axis[0] / unit.size:g} to {axis[-1] / unit.size:g}. Check the datum"
            + (" and the sediment" if unit.kind == "volume" and reservoir.silting else "")
            + ", or extend the curve."
        )
    sizes[beyond] = np.nan
    return np.asarray(np.interp(sizes, heights, volumes) if unit.kind == "length" else sizes)


def between_storages(
    reservoir: Reservoir,
    time: Timeline,
    storage: FloatArray,
    inflow: FloatArray,
    release: FloatArray,
) -> RecordArray:
    """The Passage of each month, from the `storage` (m3) at its two ends; NaN where any input is.

    The pool may stand above full storage.
    """
    top = max(float(np.nanmax(storage, initial=0)), reservoir.full)
    # Only the losses matter here, so no other series need cover these months.
    raised = reservoir.replace(
        operation=Operation(head_at=reservoir.operation.head_at),
        plant=reservoir.plant and reservoir.plant.replace(availability=None),
        full_storage=reservoir.stored(top),
        sediment=reservoir.sediment and reservoir.stored(reservoir.silting * top / reservoir.full),
    )
    unknown = (*OF_THE_RIVER, *MEMORIES, "day", "weekday", "hour")
    refuse_formulas(
        reservoir.evaporation,
        "A balance of observed storages",
        "Give evaporation by month.",
        unknown,
    )
    node = nodes_over(nodes_of(raised), time, steps_of(time.by_months(), "month"))
    given = {
        "start": storage[:-1],
        "end": storage[1:],
        "inflow": inflow,
        "release": release,
        "seconds": time.seconds,
    }
    known = np.isfinite(list(given.values())).all(axis=0)
    found = np.full(len(time), np.nan, Passage.dtype)
    cases = {name: values[known] for name, values in given.items()}
    found[known] = passages(
        node["basins"], node["plants"], 0, node["conditions"][known, 0], **cases
    )
    return found


def infer_inflow(
    reservoir: Reservoir, levels: pd.Series, unit: str, outflows: FlowRecord
) -> FlowRecord:
    """Work out a reservoir's inflow from its observed levels and outflows.

    In each month, inflow = outflow + evaporation + seepage + the gain in storage.

    Parameters
    ----------
    reservoir : Reservoir
        Gives the curve and the losses.
    levels : pandas.Series
        Levels or storages at the end of each month, indexed by month.
    unit : str
        Of `levels`: a length such as "ft", or a volume such as "Mm3".
    outflows : FlowRecord
        All that left the pool. Its columns, such as turbines, spill and canals, are summed.

    Returns
    -------
    FlowRecord
        In the unit of `outflows`. A month that lacks a level at either end is NaN.

    Examples
    --------
    >>> months = pd.period_range("2000-12", periods=3, freq="M")
    >>> storages = pd.Series([40, 45, 42], months)
    >>> released = hs.FlowRecord(pd.Series([10, 10], months[1:]), "Mm3")
    >>> dam = hs.Reservoir(full_storage="50 Mm3")
    >>> hs.infer_inflow(dam, storages, "Mm3", released).values.ravel()
    array([15.,  7.])
    """
    outflows = monthly_record(outflows)
    observed = FlowRecord(levels, "m3").to_frame().iloc[:, 0]  # for its care with the index
    wanted = observed.reindex(months.periods(outflows.first - 1, len(outflows) + 1))
    storage = observed_storages(reservoir, wanted, parse_unit(unit, "length", "volume"))
    rule = reservoir.operation.replace(start_month=None)
    time = Timeline.of(rule, outflows.unit, outflows.first, len(outflows))
    none = np.zeros(len(time))
    passage = between_storages(reservoir, time, storage, none, none)
    if np.isnan(passage["outflow"]).all():
        raise InputError("No month of the outflows has a level at both its start and its end.")
    for warning in reservoir.warnings():
        warn(warning)
    inflow = outflows.values.sum(axis=1) - passage["outflow"] / time.to_volume
    return FlowRecord(pd.Series(inflow, outflows.index, name="inflow"), outflows.unit)
