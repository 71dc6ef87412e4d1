"""Firm power and firm yield, of a record or of each trace."""

from typing import overload

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import finite_number, warn
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import Record
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.reservoir.analysis.firm.baseline import baseline, scheme_warnings
from hydrostoch.reservoir.analysis.firm.search import TOLERANCE, Measure, reliable, reliable_targets
from hydrostoch.reservoir.analysis.simulating.input_warnings import firm_warnings
from hydrostoch.reservoir.analysis.simulating.targets import output_unit, scheme_target
from hydrostoch.reservoir.analysis.simulating.time_step import stepped
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import Basis, timeline_for, trace_array
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.units import flow_unit, parse_unit


def firm_output(
    scheme: Scheme,
    flows: Flows,
    pattern: Pattern,
    reliability: float = 1.0,
    measure: Measure = "time",
    tolerance: float = TOLERANCE,
    workers: int | None = None,
    basis: Basis | None = None,
) -> FloatArray:
    """The largest multiple of `pattern` that each trace carries at `reliability`."""
    finite_number("tolerance", tolerance, 1e-8, 0.1)
    time = timeline_for(scheme, flows, basis)
    network = resolve(scheme, time, flows.sites, pattern.one)
    traces, rates = trace_array(flows, time), pattern.rates(time)
    for warning in firm_warnings(network):
        warn(warning)
    test = reliable(rates, time, reliability, measure)
    resolution = max(tolerance, 1e-3) if isinstance(flows, Ensemble) else tolerance
    found = in_threads(
        lambda b: reliable_targets(
            network, traces[b.start : b.stop], rates, tolerance, test, resolution
        ),
        even_blocks(len(traces), network.block, workers),
        workers,
    )
    return np.concatenate(list(found))


def _answer(
    scheme: Scheme, flows: Flows, pattern: Pattern, found: FloatArray, reliability: float
) -> float | FloatArray:
    """Each trace's firm output; or the record's, with the warnings that belong beside it."""
    if isinstance(flows, Ensemble):
        return found
    if (
        reliability == 1
        and not flows.gaps()
        and (past := baseline(scheme, flows, pattern, found[0]))
    ):
        for warning in [*past.warnings, *scheme_warnings(past)]:
            warn(warning)
    return float(found[0])


@overload
def firm_power(
    reservoir: Scheme,
    flows: Record,
    *,
    reliability: float = ...,
    measure: Measure = ...,
    tolerance: float = ...,
    workers: int | None = ...,
) -> float: ...
@overload
def firm_power(
    reservoir: Scheme,
    flows: Ensemble,
    *,
    reliability: float = ...,
    measure: Measure = ...,
    tolerance: float = ...,
    workers: int | None = ...,
) -> FloatArray: ...
def firm_power(
    reservoir: Scheme,
    flows: Record | Ensemble,
    *,
    reliability: float = 1.0,
    measure: Measure = "time",
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> float | FloatArray:
    """The largest constant output (MW) with no failure: of the record, or of each trace.

    With a `reliability` below 1, failures are allowed up to that "time", "annual" or "volumetric"
    reliability. The answer is feasible, as is every lower output, and it lies within a relative
    `tolerance` of one that is not.
    """
    pattern, (reservoir, flows) = Pattern(parse_unit("MW", "power")), stepped(reservoir, flows)
    found = firm_output(reservoir, flows, pattern, reliability, measure, tolerance, workers)
    return _answer(reservoir, flows, pattern, found, reliability)


def firm_yield(
    reservoir: Scheme,
    flows: Record | Ensemble,
    unit: str | None = None,
    *,
    demand: str | None = None,
    reliability: float = 1.0,
    measure: Measure = "time",
) -> float | FloatArray:
    """As `firm_power`, for a constant draft in `unit`: of the supply target, or of a named `demand`.

    The unit is by default that one's own, or else the unit of storage, a month. No demand that
    ranks above it may fail more often than it would anyway.
    """
    reservoir, flows = stepped(reservoir, flows)
    reservoir = reservoir if demand is None else reservoir.operated(demand=demand)
    own = output_unit(reservoir, scheme_target(reservoir, None, None)[0])
    pattern = Pattern(
        flow_unit(unit or (reservoir.volume_unit if own.kind == "power" else own.name))
    )
    found = firm_output(reservoir, flows, pattern, reliability, measure)
    return _answer(reservoir, flows, pattern, found, reliability)
