"""A Monte Carlo result in plain words."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.flows.ensemble import clipping_note
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.reservoir.analysis.firm.baseline import foresight_words
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_tables,
    demands_sentence,
    subject,
)
from hydrostoch.reservoir.analysis.simulating.marks import own_marks
from hydrostoch.reservoir.analysis.simulating.performance import (
    Estimate,
    plant_tables,
    years_sentence,
)
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.risk.details import Details
from hydrostoch.risk.estimates import Estimates
from hydrostoch.risk.firm import INTERVAL, LEVELS, FirmOutput
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.summary import Summary, Table, counted, grouped, number, percent, rounded_down

FEW_YEARS = 15
NEGLIGIBLE = 1e-5  # of the mean flow


def too_few(traces: int, confidence: float) -> list[str]:
    """A warning if the promise rests on a handful of traces."""
    needed = math.ceil(10 / min(confidence, 1 - confidence) - 1e-9)
    advice = f"are too few for a promise at {percent(confidence)}. Use {needed:,} or more."
    return [f"{traces:,} traces {advice}"] if traces < needed else []


def known_digits(estimate: Estimate) -> int:
    """Two or three significant figures: the last is about as large as the Monte Carlo error."""
    value, low, high = estimate
    if not (value > 0 and high - low >= 0):
        return 2
    error = max((high - low) / 2, 1e-4 * value)
    return int(np.clip(math.floor(math.log10(value)) - round(math.log10(error)) + 1, 2, 3))


def summarise(risk: Estimates, details: Details) -> Summary:
    what, target = risk.constant.pattern.output, describe_target(risk.target)
    performance, steps = risk.performance(), _steps(risk, details)
    lacking = risk.promised.lacking  # then the steps and spans are all zero
    extended = risk.model.record.estimate_notes() if risk.model else []
    answer = " ".join(filter(None, [_answer(risk), _since_shift(risk, details), *extended]))
    text = [answer, _explanation(risk, details), _spans(risk, details), _constant(risk)]
    if lacking or risk.by_energy:
        text = [
            f"{energy_sentence(risk, details.operating)} {answer}".strip(),
            *text[1:] * (not lacking),
        ]
    text.append(
        " ".join(
            filter(
                None,
                [
                    _at_target(risk, performance["value"]),
                    demands_sentence(risk.network, risk.totals),
                    years_sentence(risk.network.timeline),
                ],
            )
        )
    )
    facts: dict[str, Any] = {"target": target, "unit": risk.constant.pattern.label}
    facts |= {"traces": risk.traces, "years": risk.years, "confidence": risk.confidence}
    facts |= {"step": risk.reservoir.step} | (
        {"demand": demand.name} if (demand := risk.network.demand) else {}
    )
    facts |= {f"firm_{what}": risk.promise(risk.confidence)[0]}
    facts |= {"firm_share": risk.firm_share(risk.confidence)}
    if since := details.since_shift:
        facts["promise_since_shift"] = since.constant
        whole = risk.promised.pattern.of_target(risk.target) or np.nan
        facts["firm_share_since_shift"] = since.promise and since.promise[0] / whole
        facts |= {"shift_year": since.shift.year, "years_since_shift": since.shift.years}
    facts |= {"initial_storage": risk.reservoir.initial / risk.reservoir.volume_size}
    if risk.baseline and (past := risk.promised.baseline):
        start, end = past.critical_period
        span = f"runs from {start} to {end} ({counted(len(past.critical), 'month')})"
        critical = f" Its critical period {f'falls in {end}' if start == end else span}."
        text.append(
            f"The record alone gives a firm {what} of {risk.promised.pattern.say(past.firm)}."
            + critical * (past.firm > 0)
        )
        sentences, bound = foresight_words(past, details.foresight)
        text[-1] = " ".join([text[-1], *sentences]).strip()
        facts |= bound | {
            f"record_firm_{what}": risk.baseline.firm,
            "critical_period": [start, end],
        }
        whole = risk.promised.pattern.of_target(risk.target)
        facts["record_firm_share"] = past.firm / (whole or np.nan)
    text += [
        "" if lacking or risk.by_energy else energy_sentence(risk, details.operating),
        origin(risk),
    ]
    tables = {"steps": steps, "promise_by_years": _span_table(risk, details)}
    seasonal = risk.promised is not risk.constant
    if seasonal:
        tables |= _firm_tables(risk, details, risk.promised, "share", detail=False)
    tables |= _firm_tables(risk, details, risk.constant, what, detail=seasonal)
    tables["performance"] = _performance_table(risk, performance)
    tables |= demand_tables(risk.network, risk.totals) | plant_tables(risk.network, risk.totals)
    tables |= _operating_tables(risk, details.operating)
    by_month = Table("Chance of failure by month", risk.failure_by_month(), 3, detail=True)
    facts |= risk.provenance | dict(performance["value"])
    return Summary(
        title="Reliability",
        text=[paragraph for paragraph in text if paragraph],
        tables=tables | {"failure_by_month": by_month},
        facts=facts,
        warnings=risk.warnings,
    )


def _answer(risk: Estimates) -> str:
    firm, sure, span = risk.promised, percent(risk.confidence), counted(risk.years, "year")
    promise, futures = firm.promise(risk.confidence), f"{risk.traces:,} possible futures"
    to = f' to "{demand.name}"' if (demand := risk.network.demand) else ""
    seniors = ", and at no cost to a demand that ranks above it" * bool(firm.network.uses.seniors)
    harm = ", or would fail a demand that ranks above it" * bool(seniors)
    if promise[0] > 0:
        text = (
            f"{firm.pattern.say(promise[0], known_digits(promise), rounded_down)} can be "
            f"promised{to} for {span} with {sure} confidence: {sure} of {futures} deliver it without "
            f"one failed {risk.period}{seniors}."
        )
    else:
        text = (
            f"No firm {firm.pattern.output} can be promised{to} for {span} with {sure} confidence: "
            f"{percent(float(np.mean(firm.values <= 0)))} of {futures} have a {risk.period} with "
            f"no output{harm}."
        )
    if not risk.network.joint:
        text += " That is with the reservoirs operated together, in place of their own targets."
    text += _start(risk)
    if firm.baseline and firm.baseline.firm < promise[0] * (1 - 1e-3):
        less = firm.pattern.say(firm.baseline.firm)
        text += f" But the record itself carries only {less}."
    return text


def _since_shift(risk: Estimates, details: Details) -> str:
    if not (since := details.since_shift):
        return ""
    shift, years = since.shift, counted(since.shift.years, "year")
    change = "drier" if shift.means[1] < shift.means[0] else "wetter"
    text = f"The river became {change} in {shift.year}"
    if since.promise is None:
        return f"{text}, but the {years} since then are too few to promise from."
    value = risk.promised.pattern.say(since.promise[0], known_digits(since.promise), rounded_down)
    few = " So few years say little, and that lowers it too." * (shift.years < FEW_YEARS)
    return f"{text}: from the {years} since then alone, the promise is {value}.{few}"


def _start(risk: Estimates) -> str:
    scheme = risk.reservoir
    if scheme.full <= scheme.dead:
        return ""
    month = MONTH_NAMES[risk.network.timeline.first % 12]
    stored, full = (grouped(v / scheme.volume_size) for v in (scheme.initial, scheme.full))
    which = "reservoirs" if isinstance(scheme, System) and len(scheme.nodes) > 1 else "reservoir"
    state = f"the {which} full ({full}" if stored == full else f"{stored} stored (of {full}"
    return f" Each future starts in {month} with {state} {scheme.volume_unit})."


def _shown(estimate: Estimate) -> str:
    return rounded_down(estimate[0], known_digits(estimate))


def _steps(risk: Estimates, details: Details) -> Table:
    """From the record's firm output to the promise."""
    firm, sure, span = risk.promised, percent(risk.confidence), counted(risk.years, "year")
    rows = {}

    def add(step: str, estimate: Estimate, meaning: str) -> None:
        rows[step] = (estimate[0], _shown(estimate), meaning)

    if past := firm.baseline:
        meaning = f"What the flows of {past.record.span} would have given"
        meaning += ", with the estimated ones" * bool(past.record.estimated.any())
        rows["The record"] = (past.firm, number(past.firm, 3), meaning)
    alike = "with the record's statistics" if risk.model else "that were given"
    add("The median future", details.plain_median, f"Half of the futures {alike} give this")
    add(f"{sure} of futures", details.plain_promise, f"Allows for bad luck in {span}")
    if risk.model and risk.parameter_uncertainty:
        meaning = "Allows also for error in the record's statistics"
        add("With parameter uncertainty", firm.promise(risk.confidence), meaning)
    frame = pd.DataFrame(
        rows.values(), pd.Index(list(rows), name="step"), ["value", "text", "meaning"]
    )
    caption = f"From the record to the promise: firm {firm.pattern.output} ({firm.pattern.label})"
    texts = {"value": list(frame.pop("text"))}
    return Table(caption, frame, leads=not firm.lacking, detail=firm.lacking, texts=texts)


def _explanation(risk: Estimates, details: Details) -> str:
    if not risk.model:
        return ""
    record = risk.model.record
    years = counted(
        round(record.worth.min() if record.estimated.any() else len(record) / 12), "year"
    )
    if not risk.parameter_uncertainty:
        return (
            f"Parameter uncertainty is left out: the statistics of {years} of record are taken as "
            "the river's own, so the promise is likely to be too high."
        )
    text = f"A record of {years} leaves the river's true mean, spread and persistence uncertain. "
    promise = risk.promised.promise(risk.confidence)
    if _shown(promise) == _shown(details.plain_promise):
        text += "The last step allows for that, and here it changes little."
    elif promise[0] < details.plain_promise[0]:
        text += "The last step is the price of that, and it shrinks with a longer record."
    else:
        text += (
            "The last step allows for that. Here it does not lower the promise, because it also "
            "tries rivers that are kinder than the record."
        )
    return text + " All later figures from the futures include this uncertainty."


def _spans(risk: Estimates, details: Details) -> str:
    pattern = risk.promised.pattern
    scale, label = (100, "% of the target") if pattern.seasonal else (1, f" {pattern.label}")
    parts = [
        f"{rounded_down(scale * promise[0], known_digits(promise))}{label} for {counted(years, 'year')}"
        for years, promise in details.by_span.items()
    ]
    rounding = "Promises are rounded down, to the digits that this number of traces makes sure."
    if not any(promise[0] for promise in details.by_span.values()):
        return ""
    if len(parts) == 1:
        return rounding
    spans = f"{', '.join(parts[:-1])} and {parts[-1]}"
    return f"At {percent(risk.confidence)} the promise is {spans}. {rounding}"


def _constant(risk: Estimates) -> str:
    """The firm output as it is usually quoted, beside a promise in the target's own pattern."""
    firm = risk.constant
    if firm is risk.promised or not risk.baseline:
        return ""
    promise = firm.promise(risk.confidence)
    return (
        f"As a constant {firm.pattern.output}, with no seasons or cuts, the promise is "
        f"{firm.pattern.say(promise[0], known_digits(promise), rounded_down)}. On the record alone "
        f"it is {firm.pattern.say(risk.baseline.firm)}."
    )


def _span_table(risk: Estimates, details: Details) -> Table:
    rows = details.by_span
    frame = pd.DataFrame(rows.values(), pd.Index(map(float, rows), name="years"), INTERVAL)
    caption = f"The promise ({risk.promised.pattern.label}) by its span"
    return Table(caption, frame, 3, detail=True, texts={"years": [f"{y:.4g}" for y in rows]})


def _performance_table(risk: Estimates, measures: pd.DataFrame) -> Table:
    """Energy is rounded as it is in the text."""
    texts = {
        name: [
            gigawatt_hours(value) if "GWh" in unit else number(value, 3)
            for value, unit in zip(measures[name], measures["unit"], strict=True)
        ]
        for name in INTERVAL
    }
    caption = f"At the target of {describe_target(risk.target)}"
    return Table(caption, measures, 3, detail=risk.aimless, texts=texts)


def _at_target(risk: Estimates, measures: pd.Series) -> str:
    demanded = risk.network.pattern > 0
    if risk.aimless or not demanded.any():
        return ""
    carried = float((risk.totals["failed_months"][:, 0] == 0).mean())
    months = f"all {risk.period}s" if demanded.all() else f"the {risk.period}s with a demand,"
    return (
        f"{subject(risk.network)} holds throughout in {percent(carried)} "
        f"of the futures. It is met in {percent(measures['time_reliability'])} of {months} and "
        f"through the whole of {percent(measures['annual_reliability'])} of the years."
    )


def _firm_tables(
    risk: Estimates, details: Details, firm: FirmOutput, name: str, detail: bool
) -> dict[str, Table]:
    what = f"{firm.pattern.output} ({firm.pattern.label})"
    if detail:
        what = f"constant {what}"
    levels = (0.5, 0.6, 0.7) * firm.lacking + LEVELS[1:]
    return {
        f"firm_{name}": Table(
            f"Firm {what}: no failure in {counted(risk.years, 'year')}. Here and below, low and "
            "high bound the 95% Monte Carlo interval",
            firm.distribution().rename(index=percent),
            digits=3,
            detail=detail or firm.lacking,
        ),
        f"{name}_by_time_reliability": Table(
            f"The {what} that is met in a share of the {risk.period}s: a weaker promise "
            f"(from the first {min(risk.sample.traces, risk.traces):,} traces)",
            firm.time_reliability_levels(details.curves[firm.pattern], levels).rename(
                index=percent
            ),
            digits=3,
            detail=detail,
        ),
    }


def gigawatt_hours(energy: float) -> str:
    return "-" if np.isnan(energy) else grouped(energy, 3)


def at_target(risk: Estimates) -> str:
    return "" if risk.aimless else " at the target"


def annual_energy(
    risk: Estimates, operating: Operating, exceeded: tuple[float, ...]
) -> pd.DataFrame:
    """The quantiles are of the traces that were followed, but the mean is known from all."""
    table = operating.annual_energy(exceeded)
    if operating.traces < risk.traces and (own := table.iloc[-1, 0]) > 0:
        table.iloc[-1] *= risk.performance()["value"]["mean_energy"] / own
    return table


def energy_sentence(risk: Estimates, operating: Operating) -> str:
    if not risk.reservoir.has_plant or risk.years < 1:
        return ""
    energy = annual_energy(risk, operating, EXCEEDED).iloc[:, 0]
    spilt = risk.performance()["value"]["spill_energy"]
    median, low, mean = (gigawatt_hours(energy[name]) for name in ("P50", "P90", "mean"))
    opening = "A" if risk.aimless else "At the target, a"
    text = (
        f"{opening} year's energy exceeds {median} GWh in half of "
        f"the years (P50), and {low} GWh in nine years of ten (P90). "
        f"Its mean is {mean} GWh."
    )
    plants = risk.network.rules[risk.network.plants["exists"]]
    if not (plants["secondary"] | plants["has_upper"]).all() and spilt > 0.02 * energy["mean"]:
        text += (
            f" Water worth {gigawatt_hours(spilt)} GWh a year is spilled. To send a surplus "
            "through the turbines, set operation.secondary."
        )
    return text


def _operating_tables(risk: Estimates, operating: Operating) -> dict[str, Table]:
    tables, scheme = {}, risk.reservoir
    some = f", from the first {operating.traces:,} traces" * (operating.traces < risk.traces)
    if scheme.has_plant and risk.years >= 1:
        energy = annual_energy(risk, operating, EXCEEDED)
        money = [name for name in energy if name.startswith("revenue")]
        texts = {name: ["-" if np.isnan(v) else grouped(v) for v in energy[name]] for name in money}
        texts |= {
            name: list(map(gigawatt_hours, energy[name])) for name in energy.filter(like="GWh")
        }
        caption = f"Annual energy{at_target(risk)}: P90 is exceeded with a chance of 90%{some}"
        tables["annual_energy"] = Table(caption, energy, 3, leads=risk.by_energy, texts=texts)
        caption = f"Dependable capacity and output: reached in {percent(risk.confidence)} of years"
        if np.isinf(risk.network.plants["max_discharge"]).any():
            caption += ". Without a max_discharge, a low head does not limit the capacity"
        tables["dependable_capacity"] = Table(
            caption, operating.dependable_capacity(risk.confidence), 3, detail=True
        )
    if scheme.full > scheme.dead:
        chances = operating.chances_below(own_marks(scheme))
        texts = {
            name: [percent(v / 100)[:-1] if v == v else "-" for v in chances[name]]
            for name in chances.filter(like="[%]")
        }
        texts["level"] = [number(level, 5) for level in chances.get("level", ())]
        shown = chances.set_axis(chances["pool is"] + " " + chances.index).drop(columns="pool is")
        caption = f"How often each pool is low{at_target(risk)}{some}"
        tables["marks"] = Table(
            caption, chances, detail=True, texts=texts, shown=shown.rename_axis("the pool is")
        )
    return tables


def origin(risk: Estimates) -> str:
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
