"""Verbs that plan the coming year."""

from pathlib import Path
from typing import Annotated, Any

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import (
    Keys,
    NamedStudy,
    Predicting,
    Study,
    given,
    is_bare_number,
    target_of,
    with_unit,
)
from hydrostoch.cli.output import Output
from hydrostoch.errors import one_of, warn, whole_number
from hydrostoch.progress import report

FOR_A_LOAD = ("load", "uniform", "thermal")

Storage = Annotated[
    list[str] | None, o.option("--storage", "Today's storage. For a system, NAME=Q for each.", "Q")
]
Level = Annotated[list[str] | None, o.option("--level", "Today's level, instead.", "Q")]
EndStorage = Annotated[
    list[str] | None, o.option("--end-storage", "The least storage, or level, to end with.", "Q")
]
Horizon = Annotated[
    int | None, o.option("--horizon", "Months ahead: 12 of a forecast, or all of a file.", "N")
]


def _at_node(word: str, study: Study, unit: str) -> tuple[str, str]:
    """From NAME=Q, or Q where there is one reservoir. A bare number takes the reservoir's unit."""
    from hydrostoch.reservoir.description.system import node_named, nodes_of

    nodes, (name, _, text) = nodes_of(study.reservoir), word.rpartition("=")
    if not name and len(nodes) > 1:
        raise hs.InputError(f'Name the reservoir of each storage, as "{nodes[0].name}={text}".')
    node = node_named(study.reservoir, name) if name else nodes[0]
    return node.name, with_unit(text, getattr(node.reservoir, unit))


def _storages(words: list[str] | None, study: Study, unit: str = "volume_unit") -> Any:
    return dict(_at_node(word, study, unit) for word in words or ()) or None


def _today(study: Study, storage: list[str] | None, level: list[str] | None) -> Any:
    if storage and level:
        raise hs.InputError("Give --storage or --level, not both.")
    return _storages(storage, study) or _storages(level, study, "level_unit")


def _ending(study: Study, end: list[str] | None, level: list[str] | None) -> Any:
    """A bare number is a storage, which one who gave today's pool as a level may not expect."""
    for word in end or ():
        if level and is_bare_number(word.rpartition("=")[2]):
            warn(f"--end-storage {word} is taken as a storage. For a level, add its unit: m or ft.")
    return _storages(end, study)


def _by_name(words: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for word in words or ():
        name, _, text = (part.strip() for part in word.rpartition("="))
        if not name or name in found:
            raise hs.InputError(f'"{word}" needs a name of its own, as in {example}.')
        found[name] = text
    return found


def _levels(words: list[str] | None, study: Study) -> Any:
    """As `_storages`, with any number for each reservoir."""
    levels: dict[str, list[str]] = {}
    for word in words or ():
        name, level = _at_node(word, study, "level_unit")
        levels.setdefault(name, []).append(level)
    return levels


def _coming_traces(study: Study, file: Path, reading: Keys, horizon: int | None) -> "hs.Ensemble":
    traces = study.coming_traces(file, **reading)
    if horizon is None:
        return traces
    months = whole_number("--horizon", horizon, 1, traces.month_count)
    return traces.with_values(traces.values[:, :months])


def outlook(
    named: NamedStudy,
    predicting: Predicting,
    output: Output,
    storage: Storage = None,
    level: Level = None,
    end_storage: EndStorage = None,
    below: Annotated[
        list[str] | None,
        o.option("--below", "A level whose chance is wanted; may be repeated.", "Q"),
    ] = None,
    stage: Annotated[
        list[str] | None,
        o.option("--stage", "Today's stage, as drought=1; may be repeated.", "NAME=N"),
    ] = None,
    used: Annotated[
        list[str] | None,
        o.option(
            "--used", 'What a licence has used, as "town=4000 ML"; may be repeated.', "NAME=Q"
        ),
    ] = None,
    target: o.Target = None,
    reliability: o.Reliability = 0.95,
    method: o.Method = None,
    horizon: Horizon = None,
    ensemble: o.EnsembleFile = None,
    traces: o.Traces = None,
    seed: o.Seed = None,
) -> None:
    """Say what can be committed in the months after the record, from today's storage.

    Example: hydrostoch outlook rihand --storage 4 --end-storage 3
    """
    study = named.load(ensemble)
    today = _today(study, storage, level)
    if today is None and study.reservoir.full:
        raise hs.InputError("An outlook starts from today's storage. Give --storage or --level.")
    if ensemble:
        predicting.refuse("--ensemble")
        flows: Any = _coming_traces(study, ensemble, named.reading, horizon)
    else:
        flows = predicting.forecast(study, study.record, method, horizon)
    report("Simulating the coming months")
    result = hs.outlook(
        study.reservoir,
        flows,
        today,
        target=target_of(target, study),
        reliability=reliability,
        end_storage=_ending(study, end_storage, level),
        below=_levels(below, study),
        stages={
            name: int(text) if text.isdecimal() else text  # type: ignore[misc]
            for name, text in _by_name(stage, "--stage drought=1").items()
        },
        used={
            name: with_unit(text, study.reservoir.volume_unit)
            for name, text in _by_name(used, '--used "town=4000 ML"').items()
        },
        **given(traces=traces, seed=seed),
    )
    output.deliver(result, study)


def _objective(asked: str | None, study: Study, load: str | None, backtest: bool) -> str:
    """The objective that was asked for, or else the one that suits the study."""
    from hydrostoch.reservoir.description.operation import is_supply
    from hydrostoch.scheduling.planning import OBJECTIVES, usual_objective

    if asked is None:
        target = study.reservoir.operation.target
        has_load = load or study.schedule.load or (target and not is_supply(target))
        return "load" if has_load or backtest else usual_objective(study.reservoir)
    if one_of("objective", asked, FOR_A_LOAD + OBJECTIVES) in OBJECTIVES and (load or backtest):
        flag = "--load" if load else "--backtest"
        raise hs.InputError(f"{flag} does not go with --objective {asked}. Leave out one of them.")
    return asked


def schedule(
    named: NamedStudy,
    predicting: Predicting,
    output: Output,
    storage: Storage = None,
    level: Level = None,
    objective: Annotated[
        str | None,
        o.option(
            "--objective",
            "load (least squared gaps), uniform, thermal, energy, revenue or supply. By default: "
            "load if there is a load or a power target, supply for another target, and otherwise "
            "revenue or energy.",
            "KIND",
        ),
    ] = None,
    load: Annotated[
        str | None, o.option("--load", "A constant load in MW, for the study's.", "Q")
    ] = None,
    end_storage: EndStorage = None,
    inflows: Annotated[
        Path | None, o.option("--inflows", "Plan for these; forecast none.", "FILE")
    ] = None,
    ensemble: Annotated[
        Path | None, o.option("--ensemble", "Plan on these traces; forecast none.", "FILE")
    ] = None,
    confidence: Annotated[
        float | None,
        o.option("--confidence", "Plan for the inflow that is exceeded with this chance.", "P"),
    ] = None,
    method: o.Method = None,
    horizon: Horizon = None,
    backtest: Annotated[
        bool, o.option("--backtest", "Instead, compare ways of correcting a plan, on the record.")
    ] = False,
    gain: Annotated[float, o.option("--gain", "Of the correction rule, 0 to 1.", "X")] = 0.5,
    lead: Annotated[int, o.option("--lead", "Months before a correction acts.", "N")] = 1,
    dead_band: Annotated[
        str, o.option("--dead-band", "Smaller corrections are not made.", "Q")
    ] = "0 MW",
) -> None:
    """Plan each month's release: for a load, thermal cost, energy, revenue or supply.

    With --storage the plan starts after the last day of the data. Without, it starts in the
    record's last start month, from the study's initial storage. Unless told otherwise it ends as
    full as it starts.

    Example: hydrostoch schedule rihand --objective thermal --out plan
    """
    from hydrostoch.reservoir.description.system import require_reservoir, starting_from

    if ensemble and (inflows or backtest):
        other = "--inflows" if inflows else "--backtest"
        raise hs.InputError(f"--ensemble does not go with {other}. Leave out one of them.")
    study = named.load(inflows or ensemble)
    objective = _objective(objective, study, load, backtest)
    today = _today(study, storage, level)
    scheme, demand = starting_from(study.reservoir, today, "storage"), study.schedule
    end: Any = _ending(study, end_storage, level) or demand.end_storage
    wanted: Any = with_unit(load, "MW") if load else demand.load
    if objective == "thermal" and (wanted := demand.thermal) is None:
        raise hs.InputError(
            "The study has no [schedule.thermal] section. Describe the thermal system."
        )
    if backtest:
        method = method or study.forecast.method
        rule = given(gain=gain, lead=lead, dead_band=with_unit(dead_band, "MW"), method=method)
        rule["predictors"] = predicting.read(study, method)
        single = require_reservoir(scheme, "A back-test")
        return output.deliver(
            hs.backtest(
                single, study.record, wanted, end_storage=end, confidence=confidence, **rule
            ),
            study,
        )
    if inflows:
        predicting.refuse("--inflows")
        flows: Any = hs.read_flows(inflows, **named.reading)
        if horizon is not None:
            months = whole_number("--horizon", horizon, 1, len(flows))
            flows = flows.between(end=str(flows.index[months - 1]))
    elif ensemble:
        predicting.refuse("--ensemble")
        flows = _coming_traces(study, ensemble, named.reading, horizon)
    else:
        known = study.record if today else study.record_to_start_month()
        flows = predicting.forecast(study, known, method, horizon)
    report("Planning")
    terms = {"end_storage": end, "confidence": confidence}
    if objective == "thermal":
        plan = hs.hydro_thermal(require_reservoir(scheme, "This objective"), flows, wanted, **terms)
    elif objective not in FOR_A_LOAD:
        plan = hs.plan(scheme, flows, objective, **terms)
    else:
        plan = hs.follow_load(scheme, flows, wanted, uniform=objective == "uniform", **terms)
    return output.deliver(plan, study)


VERBS = (outlook, schedule)
