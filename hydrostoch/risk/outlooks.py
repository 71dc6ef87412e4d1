"""The coming months, from today's storage: forecast paths sent through the simulator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, confidence_level, listing
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.predictors import PredictorsLike
from hydrostoch.forecasting.result import Forecast, forecast
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.reservoir.analysis.firm.criteria import standard_set_aside
from hydrostoch.reservoir.analysis.firm.search import ending_with
from hydrostoch.reservoir.analysis.simulating.input_warnings import (
    firm_warnings,
    input_warnings,
    unknown_past,
)
from hydrostoch.reservoir.analysis.simulating.marks import (
    NamedLevels,
    level_at,
    named_marks,
    power_pools,
)
from hydrostoch.reservoir.analysis.simulating.targets import (
    promised_pattern,
    promising,
    required_target,
)
from hydrostoch.reservoir.analysis.simulating.time_step import monthly_only, step_warnings
from hydrostoch.reservoir.description.operation import TARGET_KINDS, target_unit
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.series import Dated
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.system import (
    Scheme,
    by_node,
    nodes_of,
    require_scheme,
    starting_from,
)
from hydrostoch.reservoir.description.timeline import Timeline, timeline_of
from hydrostoch.reservoir.description.uses import names_nothing
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.risk.outlook_result import Outlook
from hydrostoch.risk.today import starting_today
from hydrostoch.scheduling.policies.news import told
from hydrostoch.units import GWH, MW


def _within(target: Varying, time: Timeline) -> Varying:
    """A dated target in these months alone, so that its range and its peak are theirs."""
    if not isinstance(target, Dated):
        return target
    spans = Spans.of(time, "hour", target)
    series = spans.dated(spans.values(target, *TARGET_KINDS)[0], target_unit(target))
    within = Dated(series, target.unit)
    return target.replace(start=within.start, values=within.values)


def _remembering(network: Network, flows: Forecast | Ensemble) -> tuple[Network, list[str]]:
    """The network, with its policy told of the record's flows."""
    policy = network.scheme.operation.policy
    if not (network.lookup and (wetness := policy and policy.aims.wetness)):
        return network, []
    if isinstance(flows, Ensemble):
        return network, ["The policy is not told of earlier flows, and takes them as usual ones."]
    record = flows.record_to_issue()
    past = timeline_of(network.scheme.operation.replace(start_month=None), record)
    inflows = record.values @ network.weights.sum(axis=0) * past.to_volume / past.seconds
    memory = wetness.terms(inflows[None], record.first)[0, -1, :-1]
    return replace(network, lookup=network.lookup._replace(memory=memory)), []


def _refuse_monthly_rules(scheme: Scheme, time: Timeline, target: Varying) -> None:
    for node in nodes_of(scheme) if time.passed_days else ():
        operation = node.reservoir.operation
        if operation.rule and target_unit(operation.target or target).kind == "volume":
            raise InputError(
                f"The rule {operation.rule.__name__} gives volumes for whole months, and the outlook "
                f"begins on {time.beginning}. Give its target as a rate, or end the data with a month."
            )


def _storages_not_given(scheme: Scheme, storage: str | Mapping[str, str] | None) -> list[str]:
    if not isinstance(storage, Mapping):
        return []
    given = by_node(scheme, storage)
    pools = [node.name for node in nodes_of(scheme) if node.reservoir.full > node.reservoir.dead]
    others = [name for name in pools if name not in given]
    return [
        f"No storage was given for {listing(others)}, so the study's initial storage stands there."
    ] * bool(others)


def _commitments(network: Network, flows: FloatArray, storage: float) -> FloatArray:
    """The most that each path gives, if it must leave `storage` m3."""
    found = in_threads(
        lambda block: ending_with(network, flows[block.start : block.stop], storage),
        even_blocks(len(flows), len(flows)),
    )
    return np.concatenate(list(found))


def outlook(
    reservoir: Scheme,
    flows: FlowRecord | Forecast | Ensemble,
    storage: str | Mapping[str, str] | None = None,
    *,
    target: Varying | None = None,
    reliability: float = 0.95,
    end_storage: str | Mapping[str, str] | None = None,
    traces: int = 2000,
    seed: int | None = None,
    predictors: PredictorsLike = None,
    below: NamedLevels = None,
    stages: Mapping[str, int] | None = None,
    used: Mapping[str, str] | None = None,
) -> Outlook:
    """Find what can be committed in the coming months, from today's storage.

    Parameters
    ----------
    reservoir : Reservoir or System
        What is to be operated.
    flows : FlowRecord, Forecast or Ensemble
        A record is forecast twelve months ahead. Give a forecast for another method or horizon, or
        else traces of your own.
    storage : str or dict, optional
        The volume or level on the day of the forecast, or on the first day of the traces. For a
        system, give one for each reservoir by name. By default, the initial storage.
    target : str or Monthly, optional
        A flow or a power, in the place of the study's.
    reliability : float
        The chance with which the commitment must hold in every month.
    end_storage : str or dict, optional
        The least volume or level that the commitment must leave.
    traces : int
        How many paths to draw from the forecast.
    seed : int, optional
        The same seed gives the same paths.
    predictors : Predictors or pandas.DataFrame, optional
        For the forecast of a record.
    below : str, sequence or dict, optional
        Levels or storages, to find the chance of falling under each. For a system, by reservoir.
    stages : dict, optional
        Today's stages, as {"drought": 1}, for formulas that remember.
    used : dict, optional
        What each licence has used, as {"town": "4000 ML"}. Stages and uses that are not given are
        worked out by simulating the record.

    Returns
    -------
    Outlook
        Its `commitment()` is in the target's unit. Its `to_frame()` has each month's range of
        storage and output, and the chances of failure and spill.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> ahead = hs.outlook(study.reservoir, study.record, "4 MAF", traces=200, seed=1)
    >>> ahead.commitment(0.95) < ahead.commitment(0.5)
    True
    """
    unasked = target is None and names_nothing(require_scheme(reservoir))
    target, joint = required_target(reservoir, None, target)
    scheme, unit = starting_from(reservoir, storage, "storage"), target_unit(target)
    end = 0.0 if end_storage is None else starting_from(scheme, end_storage, "end_storage").initial
    marks = named_marks(scheme, below) + power_pools(scheme)
    if not isinstance(flows, Forecast | Ensemble):
        flows = forecast(flows, predictors=predictors)
    elif predictors is not None:
        raise InputError("Predictors go with a record. These flows are a forecast already.")
    predicted = flows
    if isinstance(predicted, Ensemble):
        paths = predicted.from_first_day()
    else:
        paths = predicted.from_issue(predicted.paths(traces, seed))
        scheme = told(scheme, predicted.predictors)
    time = timeline_of(scheme.operation.replace(start_month=None), paths)
    _refuse_monthly_rules(scheme, time, target)
    network = resolve(scheme, time, paths.sites, target, joint)
    record = None if isinstance(predicted, Ensemble) else predicted.record
    so_far = None if isinstance(predicted, Ensemble) else predicted.record_to_issue()
    past, worked_out = starting_today(reservoir, network, so_far, stages, used)
    network = replace(network, past=past)
    warnings = (
        input_warnings(network, paths)
        + step_warnings(network, paths)
        + unknown_past(scheme, time, past.stages)
        + worked_out
        + monthly_only(scheme, "An outlook")
        + _storages_not_given(scheme, storage)
        + firm_warnings(network)
        + standard_set_aside(scheme, "A commitment")
        + (predicted.warnings if isinstance(predicted, Forecast) else [])
    )
    if network.has_policy:
        network, unknown = _remembering(network, predicted)
        warnings += unknown
    target = _within(target, time) if time.basis == "coming" else target
    run = network.monthly(paths.values, network.pattern) | network.pools(
        paths.values, network.pattern
    )
    size = scheme.volume_size
    release = run["delivered"] * time.seconds if network.supplies_a_demand else run["release"]
    output = {"release": release / size} if network.supply else {"power": run["power"] / MW}
    if scheme.has_plant:
        output["energy"] = run["power"] * time.seconds / GWH
    levels = {
        node.name: level_at(node.reservoir, run["ends"][..., place])
        for place, node in enumerate(nodes_of(scheme))
        if node.reservoir.has_levels and node.reservoir.full
    }
    if levels and len(nodes_of(scheme)) == 1:
        output["level"] = levels.popitem()[1]
    spills = run["dam_spill"] > (1 - MET) * scheme.full  # less is a solver's rounding
    events = {"failure": run["delivered"] < run["target"] * MET, "spill": spills}
    ends, pattern = sorted({0.0, end, scheme.initial}), promised_pattern(scheme, target, joint)
    largest = {}
    for each in {Pattern(unit), pattern}:
        asking = replace(
            promising(scheme, time, paths.sites, each), lookup=network.lookup, past=past
        )
        largest[each] = {storage: _commitments(asking, paths.values, storage) for storage in ends}
    happened = {name: mask.astype(np.float64) for name, mask in events.items()}
    return Outlook(
        reservoir=scheme,
        target=target,
        index=months.periods(time.first, len(time)),
        paths={"storage": run["stored"] / size} | output | happened,
        largest=largest[Pattern(unit)],
        in_pattern=largest[pattern],
        pattern=pattern,
        unasked=unasked,
        reliability=confidence_level(reliability),
        end_storage=end,
        facts=paths.metadata,
        record=record,
        warnings=warnings,
        network=network,
        totals=network.run(paths.values, network.pattern),
        levels=levels,
        reached={mark: mark.reached(run["lowest"]) for mark in marks},
    )
