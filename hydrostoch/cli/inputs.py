"""From the words of a command to the library's objects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrostoch.flows.record import FlowRecord
    from hydrostoch.reservoir.description import Reservoir


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def with_unit(text: str, unit: str) -> str:
    """A bare number takes `unit`."""
    try:
        float(text)
    except ValueError:
        return text
    return f"{text} {unit}"


def target_of(text: str | None, reservoir: Reservoir) -> str | None:
    from hydrostoch.reservoir.timeline import target_unit

    if text is None:
        return None
    if own := reservoir.operation.target:
        return with_unit(text, target_unit(own).name)
    return with_unit(text, "MW") if reservoir.has_plant else text


def record_of(flows: str, **options: Any) -> FlowRecord:
    """The record in a flow file, or that of a study."""
    from pathlib import Path

    from hydrostoch.io.datasets import bundled_studies
    from hydrostoch.io.flow_files import read_flows
    from hydrostoch.io.study import load_study

    if flows.endswith(".toml") or (flows in bundled_studies() and not Path(flows).is_file()):
        record = load_study(flows).record
        return record.select(options["site"]) if options.get("site") else record
    return read_flows(flows, **given(**options))
