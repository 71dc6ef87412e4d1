"""Firm power and firm yield, of a record or of each trace."""

from typing import overload

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, finite_number, warn
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import Record
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.reservoir.analysis.firm.baseline import baseline, scheme_warnings
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import Criterion, check_standard, standard_of
from hydrostoch.reservoir.analysis.firm.search import firm_targets
from hydrostoch.reservoir.analysis.simulating.input_warnings import firm_warnings
from hydrostoch.reservoir.analysis.simulating.targets import output_unit, promising, scheme_target
from hydrostoch.reservoir.analysis.simulating.time_step import stepped
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.standard import NO_FAILURE, Measure, Standard
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import Basis, timeline_for, trace_array
from hydrostoch.reservoir.description.uses import demand_named, promised_demand
from hydrostoch.units import flow_unit, parse_unit


def firm_output(
    scheme: Scheme,
    flows: Flows,
    pattern: Pattern,
    standard: Standard = NO_FAILURE,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
    basis: Basis | None = None,
) -> FloatArray:
    """The largest multiple of `pattern` that each trace carries to the `standard`."""
    finite_number("tolerance", tolerance, 1e-8, 0.1)
    time = timeline_for(scheme, flows, basis)
    network, traces = promising(scheme, time, flows.sites, pattern), trace_array(flows, time)
    check_standard(network, standard)
    for warning in firm_warnings(network):
        warn(warning)
    one_record = not isinstance(flows, Ensemble)
    found = in_threads(
        lambda b: firm_targets(
            network, traces[b.start : b.stop], Criterion(standard), tolerance, one_record
        ),
        even_blocks(len(traces), network.block, workers),
        workers,
    )
    return np.concatenate(list(found))


def _answer(
    scheme: Scheme, flows: Flows, pattern: Pattern, found: FloatArray, standard: Standard
) -> float | FloatArray:
    """Each trace's firm output; or the record's, with the warnings that belong beside it."""
    if isinstance(flows, Ensemble):
        return found
    if (
        standard.strict
        and not flows.gaps()
        and (past := baseline(scheme, flows, pattern, found[0]))
    ):
        for warning in [*past.warnings, *scheme_warnings(past)]:
            warn(warning)
    return float(found[0])


def _asking_about(scheme: Scheme, demand: str | None, of_water: bool) -> Scheme:
    if demand is None:
        return scheme
    scheme = scheme.operated(demand=demand)
    if (use := demand_named(scheme, demand)).is_water != of_water:
        kind, verb = ("water", "firm_yield") if use.is_water else ("power", "firm_power")
        raise InputError(f'The demand "{use.name}" is of {kind}. Use {verb}.')
    return scheme


@overload
def firm_power(
    reservoir: Scheme,
    flows: Record,
    *,
    demand: str | None = ...,
    reliability: float | None = ...,
    measure: Measure = ...,
    tolerance: float = ...,
    workers: int | None = ...,
) -> float: ...
@overload
def firm_power(
    reservoir: Scheme,
    flows: Ensemble,
    *,
    demand: str | None = ...,
    reliability: float | None = ...,
    measure: Measure = ...,
    tolerance: float = ...,
    workers: int | None = ...,
) -> FloatArray: ...
def firm_power(
    reservoir: Scheme,
    flows: Record | Ensemble,
    *,
    demand: str | None = None,
    reliability: float | None = None,
    measure: Measure = "time",
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> float | FloatArray:
    """The firm power: the largest constant output that never fails.

    Every smaller output holds too. Nor may it make a demand that ranks above it fail, in a step in
    which that demand would otherwise be met.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme. Its own target is ignored.
    flows : FlowRecord, DailyRecord or Ensemble
        The inflows.
    demand : str, optional
        The name of a demand for power, to be served by its own plants. By default the answer is for
        all the plants together.
    reliability : float, optional
        A share such as 0.95, which allows some failures. By default the scheme's
        `operation.standard` applies, and without that no failure is allowed.
    measure : {"time", "annual", "volumetric"}, default "time"
        What `reliability` is a share of: the steps, the operating years, or the energy asked for.
    tolerance : float, default 1e-5
        The answer is within this share of an output that fails.
    workers : int, optional
        The number of threads. By default, one for each core.

    Returns
    -------
    float or numpy.ndarray
        MW. For an ensemble, one value for each trace.

    Examples
    --------
    A steady 10 m3/s falls 100 m, and gives 9,810 x 0.9 x 10 x 100 W:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> weir = hs.Reservoir(plant=hs.Plant(efficiency=0.9, head="100 m"))
    >>> round(hs.firm_power(weir, flows), 2)
    8.83
    """
    pattern, (reservoir, flows) = Pattern(parse_unit("MW", "power")), stepped(reservoir, flows)
    reservoir = _asking_about(reservoir, demand, of_water=False)
    standard = standard_of(reservoir, reliability, measure)
    found = firm_output(reservoir, flows, pattern, standard, tolerance, workers)
    return _answer(reservoir, flows, pattern, found, standard)


def firm_yield(
    reservoir: Scheme,
    flows: Record | Ensemble,
    unit: str | None = None,
    *,
    demand: str | None = None,
    reliability: float | None = None,
    measure: Measure = "time",
) -> float | FloatArray:
    """The firm yield: the largest constant draft that never fails.

    Every smaller draft holds too. Nor may it make a demand that ranks above it fail, in a step in
    which that demand would otherwise be met.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme.
    flows : FlowRecord, DailyRecord or Ensemble
        The inflows.
    unit : str, optional
        A rate, or a volume a month. By default, the unit of the demand or of the supply target;
        without either, the unit of storage, a month.
    demand : str, optional
        The name of the demand whose yield is wanted. By default, the supply target.
    reliability : float, optional
        A share such as 0.95, which allows some failures. By default the scheme's
        `operation.standard` applies, and without that no failure is allowed.
    measure : {"time", "annual", "volumetric"}, default "time"
        What `reliability` is a share of: the steps, the operating years, or the water asked for.

    Returns
    -------
    float or numpy.ndarray
        In `unit`. For an ensemble, one value for each trace.

    Examples
    --------
    Six dry months bring 10 Mm3 each, and a store of 30 Mm3 adds 5 to each of them:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> round(hs.firm_yield(hs.Reservoir(full_storage="30 Mm3"), flows), 2)
    15.0
    """
    reservoir, flows = stepped(reservoir, flows)
    reservoir = _asking_about(reservoir, demand, of_water=True)
    promised = promised_demand(reservoir, of_water=True)
    target = promised.amount if promised else scheme_target(reservoir, None, None)[0]
    own = output_unit(reservoir, target)
    pattern = Pattern(
        flow_unit(unit or (reservoir.volume_unit if own.kind == "power" else own.name))
    )
    standard = standard_of(reservoir, reliability, measure)
    found = firm_output(reservoir, flows, pattern, standard)
    return _answer(reservoir, flows, pattern, found, standard)
