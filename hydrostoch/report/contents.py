"""What goes into a report, and in what order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydrostoch import progress
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.validation import validate
from hydrostoch.reservoir.description.varying import Dated
from hydrostoch.risk.result import Risk
from hydrostoch.risk.sensitivity import compare_generators
from hydrostoch.summary import Drawing, Result, Summary, Table
from hydrostoch.version import __version__

ORIGIN = (
    "target",
    "unit",
    "confidence",
    "reliability",
    "method",
    "options",
    "parameter_uncertainty",
    "mean_scale",
    "variability_scale",
    "traces",
    "years",
    "seed",
)


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    text: Sequence[str] = ()
    figures: Mapping[str, Drawing] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)


def sections(result: Result, summary: Summary, compare: bool) -> list[Section]:
    if isinstance(result, Risk):
        return _risk_sections(result, summary) + _generator_sections(result, compare)
    return [Section("Results", (), {}, summary.tables), Section("Figures", (), result.figures())]


def _risk_sections(risk: Risk, summary: Summary) -> list[Section]:
    what, figures = risk.promised.pattern.output, risk.figures()
    key = "share" if risk.promised.pattern.seasonal else what

    def section(title: str, text: str, drawn: Sequence[str], tables: Sequence[str]) -> Section:
        return Section(
            title,
            [text] if any(name in figures for name in drawn) else [],
            {name: figures[name] for name in drawn if name in figures},
            {name: summary.tables[name] for name in tables if name in summary.tables},
        )

    return [
        section(
            f"{what.capitalize()} against reliability",
            f"Reliability has two senses. Firm {what} allows no failure in all {risk.years:.4g} "
            f"years. The share of {risk.period}s met is far more lenient, since failures come in runs.",
            ["reliability"],
            [f"firm_{key}", "promise_by_years", f"{key}_by_time_reliability"],
        ),
        section(
            f"The spread of firm {what}",
            f"Each possible future has its own firm {what}. The record is one draw among them.",
            ["firm_spread"],
            [],
        ),
        section(
            "Storage and the critical drought",
            "The fan shows where storage stands in the possible futures. The critical period is the "
            "record's worst drawdown, from the last refill to the lowest storage.",
            ["storage_fan", "critical_drought"],
            [],
        ),
        section(
            "Failures",
            f"Each {risk.period} fails when it falls below the target. Resilience is the chance that "
            "a failure ends; vulnerability is the mean worst shortfall of a run of failures.",
            ["failure_by_month"],
            ["performance", "plants", "failure_by_month"],
        ),
    ]


def _generator_sections(risk: Risk, compare: bool) -> list[Section]:
    if risk.model is None:
        return []
    progress.report("Validating the generator")
    kept = validate(risk.model, seed=risk.seed)
    checks, drawn = kept.summary(), kept.figures()
    shown = {name: drawn[name] for name in ("monthly_mean", "storage_for_yield")}
    tables = {"generator_kept": checks.tables["kept"], "generator_bands": checks.tables["bands"]}
    found = [Section("How well the generator keeps the record", checks.text, shown, tables)]
    if compare:
        moved = compare_generators(risk)
        spread, title = moved.summary(), "How far the answer moves with the generator"
        found.append(Section(title, spread.text, {"generators": moved.plot}, spread.tables))
    return found


def _flattened(prefix: str, value: Any) -> Iterator[tuple[str, str]]:
    """Nested keys as a study file would name them."""
    if isinstance(value, dict) and "start" in value:  # a dated series is too long to list
        series = Dated(**value)
        index, meaning = series.to_series().index, series.on_traces
        text = f"{series.name}, {index[0]} to {index[-1]}, in {series.unit}"
        yield prefix, text + (f"; on traces, its {meaning}" if meaning else "")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{prefix}.{key}".lstrip("."), item)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        for place, item in enumerate(value, 1):
            yield from _flattened(f"{prefix}.{place}", item)
    elif isinstance(value, list | tuple):
        yield (
            prefix,
            ", ".join(f"{item:.10g}" if isinstance(item, float) else str(item) for item in value),
        )
    else:
        yield prefix, str(value)


def inputs(result: Result, summary: Summary) -> list[tuple[str, str]]:
    """Everything that it takes to repeat the result."""
    rows = [("hydrostoch", __version__)]
    source = result.model if isinstance(result, Risk) else result
    record = getattr(source, "record", None)
    if isinstance(record, FlowRecord):
        rows.append(("flows", " ".join([f"{record.span}, in {record.unit}.", *record.notes])))
    rows += _flattened("", {name: summary.facts[name] for name in ORIGIN if name in summary.facts})
    if reservoir := getattr(result, "reservoir", None):
        rows += _flattened("", reservoir.model_dump(exclude_defaults=True))
    return rows
