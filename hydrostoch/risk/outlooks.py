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
    """What the months after a record hold, starting from `storage`, a volume or a level.

    That is the storage on the day of the forecast, or on the first day of the paths.

    A record is forecast twelve months ahead, with any `predictors`; pass a forecast for another
    method or horizon, or paths of your own. `below` names levels or storages whose chance is wanted.
    A system takes these, and a storage for each reservoir, by name.

    Formulas that remember start from today's `stages`, as {"drought": 1}, and from what each licence
    has `used`, as {"town": "4000 ML"}. What is not given is worked out by simulating the record.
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
