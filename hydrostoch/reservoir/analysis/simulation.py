"""Simulate a reservoir or a system, and find what it can carry."""

from typing import overload

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError, finite_number, warn
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.limits import MAX_FLOWS
from hydrostoch.flows.record import Record
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.reservoir.analysis.baseline import baseline
from hydrostoch.reservoir.analysis.input_warnings import firm_warnings, input_warnings
from hydrostoch.reservoir.analysis.performance import minimum_flow_warnings
from hydrostoch.reservoir.analysis.run import Run
from hydrostoch.reservoir.analysis.search import TOLERANCE, Measure, reliable, reliable_targets
from hydrostoch.reservoir.analysis.system_run import SystemRun
from hydrostoch.reservoir.analysis.time_step import step_warnings, stepped
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, System, require_scheme
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.steps import step_index, steps_from
from hydrostoch.reservoir.engine.summing import summed
from hydrostoch.reservoir.engine.timeline import Basis, chosen_target, timeline_for, trace_array
from hydrostoch.units import Unit, flow_unit, parse_unit


def _summed_target(system: System) -> Varying | None:
    """What the nodes ask for together, when each follows its own target."""
    targets = [t for node in system.nodes if (t := node.reservoir.operation.target)]
    if len({target_unit(target).kind for target in targets}) > 1:
        raise InputError(
            "The reservoirs' targets must all be power, all rates or all volumes. Beside power "
            "targets, describe a supply as a withdrawal or a minimum flow."
        )
    return summed(targets) if targets else None


def scheme_target(
    scheme: Scheme, target_mw: float | None, target: Varying | None
) -> tuple[Varying | None, bool]:
    """The target in force, and whether it is a joint one rather than the sum of the nodes' own."""
    chosen = chosen_target(require_scheme(scheme).operation, target_mw, target)
    policy = scheme.operation.policy
    if chosen is None and isinstance(scheme, System) and (own := _summed_target(scheme)):
        return own, policy is not None
    return chosen, True


def required_target(
    scheme: Scheme, target_mw: float | None, target: Varying | None
) -> tuple[Varying, bool]:
    chosen, joint = scheme_target(scheme, target_mw, target)
    needs_none = scheme.has_plant and (scheme.dead >= scheme.full or scheme.operation.policy)
    if chosen is None and not needs_none:
        raise InputError(
            "There is no target. Give one (--target, target_mw=), or operation.target."
        )
    return chosen or "0 MW", joint  # a run-of-river plant takes what comes


def output_unit(scheme: Scheme, target: Varying | None) -> Unit:
    """What firm output is stated in: the target's unit, or else MW or a volume a month."""
    if target:
        return target_unit(target)
    return parse_unit("MW", "power") if scheme.has_plant else flow_unit(scheme.volume_unit)


def _new_history(shape: tuple[int, ...]) -> FloatArray:
    if (size := np.prod(shape, dtype=float)) > MAX_FLOWS:
        raise InputError(
            f"The history would hold {size:,.0f} values; the limit is {MAX_FLOWS:,}. Use "
            "monte_carlo, which keeps only each trace's totals."
        )
    return np.empty(shape)


@overload
def simulate(
    reservoir: Reservoir,
    flows: Record | Ensemble,
    target_mw: float | None = ...,
    *,
    target: Varying | None = ...,
    workers: int | None = ...,
) -> Run: ...
@overload
def simulate(
    reservoir: System,
    flows: Record | Ensemble,
    target_mw: float | None = ...,
    *,
    target: Varying | None = ...,
    workers: int | None = ...,
) -> SystemRun: ...
def simulate(
    reservoir: Scheme,
    flows: Record | Ensemble,
    target_mw: float | None = None,
    *,
    target: Varying | None = None,
    workers: int | None = None,
) -> Run | SystemRun:
    """Run a record or an ensemble through a reservoir or a system, and keep every step.

    The target is the study's own, unless given in MW or as a quantity such as "400 Mm3".
    """
    reservoir, flows = stepped(reservoir, flows)
    target, joint = required_target(reservoir, target_mw, target)
    time, many = timeline_for(reservoir, flows), isinstance(flows, Ensemble)
    network = resolve(reservoir, time, flows.sites, target_unit(target).kind != "power", joint)
    traces, pattern = trace_array(flows, time), time.target(target)
    history = _new_history(network.history_shape(len(traces)))

    def run(block: range) -> FloatArray:
        rows = slice(block.start, block.stop)
        return network.run(traces[rows], pattern, history=history[rows])

    totals = np.concatenate(list(in_threads(run, blocks(len(traces), network.block), workers)))
    warnings = input_warnings(network, target, flows) + step_warnings(network, target, flows)
    warnings += minimum_flow_warnings(network, totals)
    return run_result(network, target, history, totals, many, warnings)


def run_result(
    network: Network,
    target: Varying,
    history: FloatArray,
    totals: RecordArray,
    of_ensemble: bool,
    warnings: list[str],
) -> Run | SystemRun:
    scheme, time, steps = network.scheme, network.timeline, network.steps
    if isinstance(scheme, Reservoir):
        return Run(
            scheme, target, time, steps, history[:, :, 0], totals[:, 0], of_ensemble, warnings
        )
    index = step_index(time, steps)
    return SystemRun(scheme, network, target, index, history, totals, of_ensemble, warnings)


def simulate_steps(
    system: System, flows: pd.DataFrame, unit: str, *, target: Varying | None = None
) -> SystemRun:
    """Simulate flows that vary within the month: rates in `unit`, a row for each step.

    The run begins at the first row, whatever the start month.
    """
    if not (isinstance(system, System) and isinstance(flows, pd.DataFrame)):
        raise InputError("simulate_steps takes a System, and a DataFrame with a column a site.")
    target, joint = required_target(system, None, target)
    time, steps = steps_from(flows.index, unit, system.step)
    values = flows.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    for row, _ in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"There is no flow at {flows.index[row]}. Fill the gap.")
    sites, supply = [str(name) for name in flows], target_unit(target).kind != "power"
    network = resolve(system, time, sites, supply, joint, steps)
    history = _new_history(network.history_shape(1))
    totals = network.run(values[None], time.target(target), history=history)
    warnings = input_warnings(network, target, values)
    return SystemRun(system, network, target, flows.index, history, totals, False, warnings)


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
    network = resolve(scheme, time, flows.sites, pattern.supply)
    traces, rates = trace_array(flows, time), pattern.rates(time)
    for warning in firm_warnings(network):
        warn(warning)
    test = reliable(rates, time, reliability, measure)
    resolution = max(tolerance, 1e-3) if isinstance(flows, Ensemble) else tolerance
    found = in_threads(
        lambda b: reliable_targets(
            network, traces[b.start : b.stop], rates, tolerance, test, resolution
        ),
        blocks(len(traces), network.block),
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
        for warning in [*past.warnings, *past.scheme_warnings]:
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
    reliability: float = 1.0,
    measure: Measure = "time",
) -> float | FloatArray:
    """As `firm_power`, for a constant draft in `unit`.

    That is by default the unit of a supply target, or else the unit of storage, a month.
    """
    reservoir, flows = stepped(reservoir, flows)
    own = output_unit(reservoir, scheme_target(reservoir, None, None)[0])
    pattern = Pattern(
        flow_unit(unit or (reservoir.volume_unit if own.kind == "power" else own.name))
    )
    found = firm_output(reservoir, flows, pattern, reliability, measure)
    return _answer(reservoir, flows, pattern, found, reliability)
