"""A Monte Carlo result in plain words. It opens with what the study asks."""

import math
from typing import Any

import numpy as np

from hydrostoch.flows.ensemble import clipping_note
from hydrostoch.reservoir.analysis.firm.baseline import foresight_words
from hydrostoch.reservoir.analysis.simulating.demand_tables import demands_sentence, subject
from hydrostoch.reservoir.analysis.simulating.performance import (
    chances_of,
    promised_performance,
    reliability_estimate,
    years_sentence,
)
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.reservoir.engine.resolved import Asked
from hydrostoch.risk import promise_wording
from hydrostoch.risk.details import Details, Promise
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.operating import EXCEEDED
from hydrostoch.risk.promise_wording import in_turn, joined
from hydrostoch.risk.tables import all_tables, annual_energy, gigawatt_hours
from hydrostoch.summary import Summary, counted, percent

NEGLIGIBLE = 1e-5  # of the mean flow
MOST_NAMED = 6  # demands in a sentence; the table has them all


def too_few(traces: int, confidence: float) -> list[str]:
    """A warning if the promise rests on a handful of traces."""
    needed = math.ceil(10 / min(confidence, 1 - confidence) - 1e-9)
    advice = f"are too few for a promise at {percent(confidence)}. Use {needed:,} or more."
    return [f"{traces:,} traces {advice}"] if traces < needed else []


def summarise(risk: RiskEstimates, details: Details) -> Summary:
    facts = _facts(risk) | (_promise_facts(risk, details.promise) if details.promise else {})
    return Summary(
        title="Reliability",
        text=[paragraph for paragraph in _paragraphs(risk, details) if paragraph],
        tables=all_tables(risk, details),
        facts=facts | risk.provenance | dict(risk.performance()["value"]),
        warnings=risk.warnings,
    )


def _paragraphs(risk: RiskEstimates, details: Details) -> list[str]:
    promise, energy = details.promise, _energy(risk, details)
    annual = years_sentence(risk.network.timeline)
    if promise is None:
        choose = (
            "To learn what can be promised to one demand, name it with --demand, or in "
            "operation.demand."
        )
        return [joined(_each_served(risk), energy), joined(choose, annual), origin(risk)]

    answer, grounds = promise_wording.answer(risk, promise), []
    if not promise.firm.lacking:  # or else every step and span is zero
        spans = promise_wording.spans(risk, promise)
        rounding = "Promises are rounded down, to the digits that this number of traces makes sure."
        grounds = [promise_wording.explanation(risk, promise), spans]
        if any(estimate[0] for estimate in promise.by_span.values()):
            last = 1 if spans else 0
            grounds[last] = joined(grounds[last], rounding)
        grounds.append(promise_wording.as_constant(risk, promise))
    record = promise_wording.on_the_record(risk, promise)
    others = joined(demands_sentence(risk.network, risk.totals), annual)
    at_target = joined(_at_target(risk), others)
    nothing = not promise.firm.promise(risk.confidence)[0] > 0
    if risk.unasked:
        text = [joined(_each_served(risk), energy), answer, *grounds, annual, record]
    elif not risk.promised.pattern.joint:
        text = [joined(_each_served(risk), answer), *grounds, others, record, energy]
    elif risk.by_energy or nothing:
        text = [joined(energy, answer), *grounds, at_target, record]
    else:
        text = [answer, *grounds, at_target, record, energy]
    return [*text, origin(risk)]


def _facts(risk: RiskEstimates) -> dict[str, Any]:
    scheme, facts = risk.reservoir, dict[str, Any]()
    if risk.promises:
        facts |= {"target": describe_target(risk.target), "unit": risk.constant.pattern.label}
    facts |= {"traces": risk.traces, "years": risk.years, "confidence": risk.confidence}
    return facts | {"step": scheme.step, "initial_storage": scheme.initial / scheme.volume_size}


def _promise_facts(risk: RiskEstimates, promise: Promise) -> dict[str, Any]:
    what, firm = risk.constant.pattern.output, promise.firm
    whole = risk.promised.pattern.of_target(risk.target) or np.nan
    facts: dict[str, Any] = {"demand": demand.name} if (demand := risk.network.demand) else {}
    facts["standard"] = risk.standard.text(risk.period)
    facts[f"firm_{what}"] = risk.constant.exact(risk.confidence)[0]
    facts["firm_share"] = risk.firm_share(risk.confidence)
    if firm.standard == risk.standard:  # as it stands after its check
        facts["firm_share"] = firm.promise(risk.confidence)[0] / whole
        if risk.promised is risk.constant:
            facts[f"firm_{what}"] = firm.promise(risk.confidence)[0]
    else:
        facts["weaker_standard"] = firm.standard.text(risk.period)
        facts["weaker_share"] = firm.promise(risk.confidence)[0] / whole
    if later := promise.later_decade:
        facts["promise_in_later_decade"] = later.promise[0]
    if since := promise.since_shift:
        facts["promise_since_shift"] = since.constant
        facts["firm_share_since_shift"] = since.promise and since.promise[0] / whole
        facts |= {"shift_year": since.shift.year, "years_since_shift": since.shift.years}
    if risk.baseline and (past := risk.promised.baseline):
        facts |= foresight_words(past, promise.foresight)[1]
        facts[f"record_firm_{what}"] = risk.baseline.firm
        facts["record_firm_share"] = past.firm / whole
        if risk.standard.strict:
            facts["critical_period"] = list(past.critical_period)
    return facts


def _each_served(risk: RiskEstimates) -> str:
    """How reliably each demand is met; or each reservoir's own target, where those are the question."""
    network, period = risk.network, risk.period
    uses = [each for each in network.served if risk.unasked or each.use.promised]
    short = [each for each in uses if risk.totals["failed_months"][:, each.column].any()]
    kind = "demand" if risk.unasked else "reservoir's own target"
    opening = f"In {risk.traces:,} possible futures of {counted(risk.years, 'year')}"
    if not short:
        return joined(f"{opening}, every {kind} is met in every {period}.", _cuts(risk, uses))

    def reliabilities(asked: Asked) -> tuple[float, float]:
        own = risk.totals[:, asked.column]
        periods, years = chances_of(own, asked.amounts, network.timeline)
        by_time = reliability_estimate(own["failed_months"], periods)[0]
        return by_time, reliability_estimate(own["failed_years"], years)[0]

    def say(asked: Asked, first: bool) -> str:
        name = _name(asked)
        by_time, by_year = reliabilities(asked)
        text = (
            f"{name} is met in {percent(by_time)} of the {period}s"
            if first
            else f"{name} in {percent(by_time)}"
        )
        if np.isnan(by_year):
            return text
        return text + (
            f" (and through {percent(by_year)} of the years)" if first else f" ({percent(by_year)})"
        )

    short.sort(key=lambda each: (reliabilities(each)[0], each.use.name))
    sentences = [
        f"{opening}, {in_turn([say(each, each is short[0]) for each in short[:MOST_NAMED]])}."
    ]
    if len(short) > MOST_NAMED:
        sentences.append(f"Another {len(short) - MOST_NAMED} fall short less often.")
    if len(short) < len(uses):
        sentences.append(f"Every other {kind} is always met.")
    return joined(*sentences, _cuts(risk, uses))


def _name(asked: Asked) -> str:
    return f'"{asked.use.name}"' if asked.use.key == "demands" else f"the {asked.use.name}"


def _cuts(risk: RiskEstimates, uses: list[Asked]) -> str:
    """A staged demand is judged against its staged value, even where that is nothing."""
    staged = [each for each in uses if each.staged and each.use.key != "bypass"][:MOST_NAMED]
    if not staged:
        return ""
    text, lapses = f"A planned cut of {in_turn(list(map(_name, staged)))} counts as met", []
    for each in staged:
        own, time = risk.totals[:, each.column], risk.network.timeline
        by_calendar = risk.network.spans.periods_asking(each.by_span).sum()
        asking = chances_of(own, each.amounts, time)[0].mean() / by_calendar
        if asking < 1:
            lapses.append(f"{_name(each)} in {percent(1 - asking)}")
    if lapses:
        return f"{text}. A stage cuts to nothing {in_turn(lapses)} of the {risk.period}s."
    return f"{text}."


def _at_target(risk: RiskEstimates) -> str:
    demanded = risk.network.pattern > 0
    if risk.aimless or not demanded.any():
        return ""
    measures = promised_performance(risk.network, risk.totals)["value"]
    carried = float((risk.totals["failed_months"][:, 0] == 0).mean())
    months = f"all {risk.period}s" if demanded.all() else f"the {risk.period}s with a demand,"
    return (
        f"{subject(risk.network)} holds throughout in {percent(carried)} "
        f"of the futures. It is met in {percent(measures['time_reliability'])} of {months} and "
        f"through the whole of {percent(measures['annual_reliability'])} of the years."
    )


def _energy(risk: RiskEstimates, details: Details) -> str:
    if not risk.has_energy:
        return ""
    energy = annual_energy(risk, details.operating, EXCEEDED).iloc[:, 0]
    median, low, mean = (gigawatt_hours(energy[name]) for name in ("P50", "P90", "mean"))
    opening = "A" if risk.aimless or risk.unasked else "At the target, a"
    text = (
        f"{opening} year's energy exceeds {median} GWh in half of the years (P50), and {low} GWh "
        f"in nine years of ten (P90). Its mean is {mean} GWh."
    )
    if "net_energy" in (measures := risk.performance()["value"]):
        pumped, net = (gigawatt_hours(measures[name]) for name in ("pumping_energy", "net_energy"))
        text += f" Those are before pumping, which takes {pumped} GWh a year and leaves {net}."
    if details.with_surplus:
        more = details.with_surplus.annual_energy(EXCEEDED).iloc[:, 0]
        median, low, mean = (gigawatt_hours(more[name]) for name in ("P50", "P90", "mean"))
        spilt = gigawatt_hours(risk.performance()["value"]["spill_energy"])
        text += (
            f" Water worth {spilt} GWh a year is spilled. With the surplus generated too "
            f"(operation.secondary), P50 is {median} GWh, P90 is {low} and the mean is {mean}."
        )
    return text


def origin(risk: RiskEstimates) -> str:
    facts = risk.provenance
    if "method" not in facts:
        return "The flows are the traces of the ensemble that was given."
    doubt = "with" if risk.parameter_uncertainty else "without"
    text = f"Flows from {facts['method']}, {doubt} parameter uncertainty, seed {risk.seed}."
    if risk.sample.step == "day":
        text += " Each month is split into days like the record's."
        text += " The driest days tend to come out too low, so firm figures are cautious."
    if "mean_scale" in facts:
        text += (
            f" Their mean is scaled by {facts['mean_scale']:g} and their variability by "
            f"{facts['variability_scale']:g}."
        )
    if "monthly_factors" in facts:
        factors = ", ".join(f"{factor:g}" for factor in facts["monthly_factors"])
        text += f" The months from January are scaled by {factors}."
    if facts.get("clipped") and facts["mean_shift"] > NEGLIGIBLE:
        flows = risk.traces * risk.sample.monthly().values[0].size
        text += " " + clipping_note(facts["clipped"], flows, facts["mean_shift"])
    return text
