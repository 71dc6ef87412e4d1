"""What goes into a report, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from hydrostoch import progress
from hydrostoch.errors import InputError
from hydrostoch.flows.links import DonorLinks
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.model import Model
from hydrostoch.generators.validation import validate
from hydrostoch.io.study import Study
from hydrostoch.reservoir.analysis.observations.comparison import compare
from hydrostoch.reservoir.analysis.observations.replaying import replay
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.risk.figures import telling_figures
from hydrostoch.risk.result import Risk
from hydrostoch.risk.sensitivity import compare_generators
from hydrostoch.risk.stress import stress_test
from hydrostoch.summary import Drawing, Result, Summary, Table, counted

_POOL_FIGURES = {
    "usual_year": "The first figure shows the usual year, and how far other years stray from it.",
    "storage_fan": "The yearly low shows how long the starting storage is felt; later years are "
    "pooled with their neighbours, to smooth the sampling noise.",
    "critical_drought": "The critical period is the record's worst drawdown, from the last refill "
    "to the lowest storage.",
}


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    text: Sequence[str] = ()
    figures: Mapping[str, Drawing] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    warnings: Sequence[str] = ()  # of this part alone
    filed: Mapping[str, Table] = field(
        default_factory=dict
    )  # in the workbook, as a figure shows them
    bearing: Sequence[str] = ()  # warnings that bear on the answer, and stand beside it


def sections(
    result: Result, summary: Summary, generators: bool, study: Study | None
) -> list[Section]:
    model = getattr(result, "model", None)
    record = study.record if study else None
    donors = _donor_sections(model.record if isinstance(model, Model) else record)
    if isinstance(result, Risk):
        found = _risk_sections(result, summary) + _stress_sections(result) + donors
        return found + _observed_sections(study) + _generator_sections(result, generators)
    tables = {name: table for name, table in summary.tables.items() if not table.leads}
    return [Section("Figures", (), result.figures()), Section("Tables", (), {}, tables), *donors]


def _donor_sections(record: FlowRecord | None) -> list[Section]:
    if record is None or not record.estimated.any():
        return []
    links = DonorLinks(record)
    said = links.summary()
    return [Section(said.title, said.text, links.figures(), said.tables)]


def _risk_sections(risk: Risk, summary: Summary) -> list[Section]:
    """A part appears only if the study has what it shows."""
    what, figures = risk.promised.pattern.output, telling_figures(risk, risk.figures())

    def section(title: str, text: str, drawn: Sequence[str], tables: Sequence[str] = ()) -> Section:
        shown = {name: figures[name] for name in drawn if name in figures}
        own = {name: summary.tables[name] for name in tables if name in summary.tables}
        own = {name: table for name, table in own.items() if not table.leads}
        return Section(title, [text] if text and (shown or own) else [], shown, own)

    span = counted(risk.years, "year")
    by_future = f"Each possible future has its own firm {what}, which allows no failure in {span}."
    if not risk.standard.strict:
        service = risk.standard.say(risk.period)
        by_future = f"Each possible future has its own {what}, which it delivers {service}."
    reliability = section(
        f"{what.capitalize()} against reliability",
        f"Reliability has two senses. {by_future} The share of {risk.period}s met is of all the "
        "futures together, so it hides the worst of them.",
        ["reliability", "firm_spread"],
        ["steps"] if risk.promises and not risk.more.headline.lacking else [],
    )
    at_target = "These follow the study's rules at its target, and not at the promise. "
    if risk.aimless or risk.unasked:
        at_target = ""
    energy = section(
        "Energy and capacity",
        f"{at_target}A ten-year mean evens out a single dry year, but not a long drought. "
        "Dependable capacity is what the plants in service could give at the month's lowest head. "
        "A plant with no stored water to draw on counts only what it generates.",
        ["annual_energy", "flow_duration", "total_output", "each_plant", "dependable_capacity"],
        ["annual_energy", "annual_energy_with_surplus"],
    )
    system = section(
        "The system", "", ["network"], ["plants"] * risk.reservoir.has_plant + ["links"]
    )
    at_promise = ["demands_at_promise", "stages_at_promise"]
    demands = section("Demands and stages", "", [], ["demands", "stages", *at_promise])
    levels = section(
        "Levels and the critical drought",
        " ".join(text for name, text in _POOL_FIGURES.items() if name in figures),
        ["usual_year", "each_pool", "storage_fan", "critical_drought"],
        ["marks"],
    )
    failures = section(
        "Failures",
        f"Each {risk.period} fails when it falls below the target. Resilience is the chance that "
        "a failure ends; vulnerability is the mean worst shortfall of a run of failures.",
        ["failure_by_month"],
        ["performance"] if "failure_by_month" in figures else [],
    )
    if risk.unasked:
        return [system, demands, energy, reliability, levels, failures]
    if risk.by_energy:
        return [energy, reliability, system, demands, levels, failures]
    return [reliability, system, demands, energy, levels, failures]


def _generator_sections(risk: Risk, generators: bool) -> list[Section]:
    if risk.model is None:
        return []
    kept = validate(risk.model, seed=risk.seed)
    checks, groups = kept.summary(), ("monthly mean", "storage for yield")
    shown = {group.replace(" ", "_"): partial(kept.plot_sites, group=group) for group in groups}
    filed = {"generator_kept": checks.tables["kept"], "generator_bands": checks.tables["bands"]}
    text = [" ".join(checks.text[:-1])]
    if risk.parameter_uncertainty:
        text[0] += " This test leaves out parameter uncertainty."
    lost = kept.ranking()["fails to keep"].iloc[0]
    failing = []
    if lost != "-":
        failing.append(
            f"The generator fails to keep the record's {lost}. A sound one fails each such test one "
            "time in twenty; if this one matters here, compare the generators."
        )
    found = [
        Section(
            "How well the generator keeps the record", text, shown, filed=filed, bearing=failing
        )
    ]
    if generators and risk.promises and not risk.more.headline.lacking:
        moved = compare_generators(risk)
        spread, title = moved.summary(), "How far the answer moves with the generator"
        found.append(Section(title, spread.text, {"generators": moved.plot}, filed=spread.tables))
    return found


def _stress_sections(risk: Risk) -> list[Section]:
    if risk.model is None:
        return []
    tested = stress_test(risk)
    said = tested.summary()
    return [Section(said.title, said.text, {"stress_test": tested.plot}, filed=said.tables)]


def _observed_sections(study: Study | None) -> list[Section]:
    """A replay tests the description alone. Without the observed outflows, the rule is followed."""
    if study is None or not study.observed:
        return []
    progress.report("Comparing with the observations")
    title, scheme = "The model against what was observed", study.reservoir
    try:
        try:
            comparison = replay(scheme, study.record, study.observed)
        except InputError:
            comparison = compare(simulate(scheme, study.record.longest_complete()), study.observed)
    except InputError as error:
        return [Section(title, [f"The observations could not be compared. {error}"])]
    said = comparison.summary()
    figures = {k: draw for k, draw in comparison.figures().items() if k.startswith("observed")}
    tables = {
        k: replace(table, leads=False)
        for k, table in said.tables.items()
        if k.startswith("observed")
    }
    text = list(said.text)
    if not comparison.replayed:
        text[0] = (
            "The record was run by the study's rule, which the operators may not have followed."
        )
        text.pop()
    elif trivial := [key for key in figures if key.endswith(("outflow", "release", "spill"))]:
        figures = {
            k: draw for k, draw in figures.items() if k not in trivial
        } or figures  # as given
    filed = {key: table for key, table in tables.items() if table.detail}
    shown = {key: table for key, table in tables.items() if not table.detail}
    return [Section(title, text, figures, shown, said.warnings, filed)]
