"""Verbs that plan the coming year."""

from pathlib import Path
from typing import Annotated, Any

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import NamedStudy, Study, given, target_of, with_unit
from hydrostoch.cli.output import Output
from hydrostoch.errors import one_of

Storage = Annotated[
    list[str] | None, o.option("--storage", "Today's storage. For a system, NAME=Q for each.", "Q")
]
Level = Annotated[list[str] | None, o.option("--level", "Today's level, instead.", "Q")]
EndStorage = Annotated[
    list[str] | None, o.option("--end-storage", "The least storage, or level, to end with.", "Q")
]


def _storages(words: list[str] | None, study: Study, unit: str = "volume_unit") -> Any:
    """Q, or NAME=Q for each reservoir of a system. A bare number takes the reservoir's unit."""
    scheme = study.reservoir
    if not words:
        return None
    if isinstance(scheme, hs.Reservoir):
        return with_unit(words[-1], getattr(scheme, unit))
    if not all("=" in word for word in words):
        raise hs.InputError(
            f'Name the reservoir of each storage, as "{scheme.nodes[0].name}={words[0]}".'
        )
    pairs = (word.rsplit("=", 1) for word in words)
    return {n: with_unit(text, getattr(scheme.node(n).reservoir, unit)) for n, text in pairs}


def _today(study: Study, storage: list[str] | None, level: list[str] | None) -> Any:
    if storage and level:
        raise hs.InputError("Give --storage or --level, not both.")
    return _storages(storage, study) or _storages(level, study, "level_unit")


def _forecast(
    record: "hs.FlowRecord", method: str | None, horizon: int, instead: str
) -> "hs.Forecast":
    if len(record.sites) > 1:
        raise hs.InputError(
            f"Forecasts are of one site, and the study has {len(record.sites)}. Give the coming "
            f"flows with {instead} FILE. If only one site is used, name it with --site."
        )
    return hs.forecast(record, method, horizon)


def outlook(
    named: NamedStudy,
    output: Output,
    storage: Storage = None,
    level: Level = None,
    end_storage: EndStorage = None,
    target: o.Target = None,
    reliability: o.Reliability = 0.95,
    method: o.Method = None,
    horizon: o.Horizon = 12,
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
    result = hs.outlook(
        study.reservoir,
        study.traces_from(ensemble, **named.reading)
        if ensemble
        else _forecast(study.record, method, horizon, "--ensemble"),
        today,
        target=target_of(target, study),
        reliability=reliability,
        end_storage=_storages(end_storage, study),
        **given(traces=traces, seed=seed),
    )
    output.deliver(result, study.name)


def schedule(
    named: NamedStudy,
    output: Output,
    storage: Storage = None,
    level: Level = None,
    objective: Annotated[
        str, o.option("--objective", "load (least squared gaps), uniform or thermal.", "KIND")
    ] = "load",
    load: Annotated[
        str | None, o.option("--load", "A constant load, for the study's.", "Q")
    ] = None,
    end_storage: EndStorage = None,
    inflows: Annotated[
        Path | None, o.option("--inflows", "Plan for these; forecast none.", "FILE")
    ] = None,
    method: o.Method = None,
    horizon: o.Horizon = 12,
    backtest: Annotated[
        bool, o.option("--backtest", "Instead, compare ways of correcting a plan, on the record.")
    ] = False,
    gain: Annotated[float, o.option("--gain", "Of the correction rule, 0 to 1.", "X")] = 0.5,
    lead: Annotated[int, o.option("--lead", "Months before a correction acts.", "N")] = 1,
    dead_band: Annotated[
        str, o.option("--dead-band", "Smaller corrections are not made.", "Q")
    ] = "0 MW",
) -> None:
    """Plan each month's output, to follow a load or to cut thermal cost.

    With --storage the plan starts after the record. Without, it starts in the record's last start
    month, from the study's initial storage. Unless told otherwise it ends as full as it starts.

    Example: hydrostoch schedule rihand --objective thermal --out plan
    """
    from hydrostoch.reservoir.description.system import require_reservoir, starting_from

    study = named.load(inflows)
    one_of("objective", objective, ("load", "uniform", "thermal"))
    today = _today(study, storage, level)
    scheme, demand = starting_from(study.reservoir, today, "storage"), study.schedule
    end: Any = _storages(end_storage, study) or demand.end_storage
    wanted: Any = with_unit(load, "MW") if load else demand.load
    if objective == "thermal" and (wanted := demand.thermal) is None:
        raise hs.InputError(
            "The study has no [schedule.thermal] section. Describe the thermal system."
        )
    if backtest:
        rule = given(gain=gain, lead=lead, dead_band=with_unit(dead_band, "MW"), method=method)
        single = require_reservoir(scheme, "A back-test")
        return output.deliver(
            hs.backtest(single, study.record, wanted, end_storage=end, **rule), study.name
        )
    known = study.record if today else study.record_to_start_month()
    flows = (
        hs.read_flows(inflows, **named.reading)
        if inflows
        else _forecast(known, method, horizon, "--inflows")
    )
    if objective == "thermal":
        plan = hs.hydro_thermal(
            require_reservoir(scheme, "This objective"), flows, wanted, end_storage=end
        )
    else:
        plan = hs.follow_load(
            scheme, flows, wanted, end_storage=end, uniform=objective == "uniform"
        )
    return output.deliver(plan, study.name)


VERBS = (outlook, schedule)
