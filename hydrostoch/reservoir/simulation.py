"""Simulate a reservoir, and find its firm power."""

from typing import overload

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, finite_number
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.limits import MAX_FLOWS
from hydrostoch.flows.record import FlowRecord
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.reservoir.description import Reservoir
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.run import Run
from hydrostoch.reservoir.search import TOLERANCE, firm_targets
from hydrostoch.reservoir.simulator import ReservoirSimulator
from hydrostoch.reservoir.timeline import chosen_target, target_unit, timeline_of, trace_array
from hydrostoch.reservoir.totals import HISTORY
from hydrostoch.units import Unit, parse_unit

BLOCK = 1024  # traces


def required_target(
    reservoir: Reservoir, target_mw: float | None, target: str | Monthly | None
) -> str | Monthly:
    chosen = chosen_target(reservoir.operation, target_mw, target)
    if chosen is not None:
        return chosen
    if reservoir.plant and reservoir.dead >= reservoir.full:
        return "0 MW"  # a run-of-river plant takes what comes
    raise InputError("There is no target. Give one (--target, target_mw=), or operation.target.")


def simulate(
    reservoir: Reservoir,
    flows: Flows,
    target_mw: float | None = None,
    *,
    target: str | Monthly | None = None,
    workers: int | None = None,
) -> Run:
    """Run a record or an ensemble through the reservoir, and keep every month.

    The target is the reservoir's own, unless given in MW or as a quantity such as "400 Mm3".
    """
    target = required_target(reservoir, target_mw, target)
    time = timeline_of(reservoir.operation, flows)
    simulator = ReservoirSimulator(
        reservoir, time, flows.sites, target_unit(target).kind != "power"
    )
    traces, pattern = trace_array(flows, time.skip), time.target(target)
    if traces.size * len(HISTORY) > MAX_FLOWS:
        raise InputError(
            f"A history of {traces.size:,} months is beyond the limit of "
            f"{MAX_FLOWS // len(HISTORY):,}. Use monte_carlo, which keeps only each trace's totals."
        )
    history = np.empty((len(traces), len(time), len(HISTORY)))
    totals = in_threads(
        lambda b: simulator.totals(
            traces[b.start : b.stop], pattern, history=history[b.start : b.stop]
        ),
        blocks(len(traces), BLOCK),
        workers,
    )
    return Run(
        reservoir, target, time, history, np.concatenate(list(totals)), isinstance(flows, Ensemble)
    )


def firm_output(
    reservoir: Reservoir,
    flows: Flows,
    unit: Unit,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> FloatArray:
    """The largest constant power or yield, in `unit`, that each trace carries with no failure."""
    finite_number("tolerance", tolerance, 1e-8, 0.1)
    time = timeline_of(reservoir.operation, flows)
    simulator = ReservoirSimulator(reservoir, time, flows.sites, unit.kind != "power")
    traces, pattern = trace_array(flows, time.skip), time.rates(unit)
    found = in_threads(
        lambda b: firm_targets(simulator, traces[b.start : b.stop], pattern, tolerance),
        blocks(len(traces), BLOCK),
        workers,
    )
    return np.concatenate(list(found))


@overload
def firm_power(
    reservoir: Reservoir, flows: FlowRecord, *, tolerance: float = ..., workers: int | None = ...
) -> float: ...
@overload
def firm_power(
    reservoir: Reservoir, flows: Ensemble, *, tolerance: float = ..., workers: int | None = ...
) -> FloatArray: ...
def firm_power(
    reservoir: Reservoir, flows: Flows, *, tolerance: float = TOLERANCE, workers: int | None = None
) -> float | FloatArray:
    """The largest constant output (MW) with no failure: of the record, or of each trace.

    The answer is feasible, and within a relative `tolerance` of one that is not.
    """
    found = firm_output(reservoir, flows, parse_unit("MW", "power"), tolerance, workers)
    return found if isinstance(flows, Ensemble) else float(found[0])
