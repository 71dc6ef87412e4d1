"""A Monte Carlo result in plain words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from hydrostoch.flows.ensemble import clipping_note
from hydrostoch.reservoir.timeline import describe_target, name_target, unit_label
from hydrostoch.summary import Summary, Table, counted, number, percent

if TYPE_CHECKING:
    from hydrostoch.risk.result import Risk


def rounded_down(value: float, digits: int = 3) -> str:
    """A promise is never rounded up."""
    if not value > 0:
        return "0"
    scale = 10.0 ** (digits - 1 - math.floor(math.log10(value)))
    return number(math.floor(value * scale + 1e-9) / scale, digits)


def too_few(traces: int, confidence: float) -> list[str]:
    """A warning if the promise rests on a handful of traces."""
    needed = math.ceil(10 / min(confidence, 1 - confidence) - 1e-9)
    advice = f"are too few for a promise at {percent(confidence)}. Use {needed:,} or more."
    return [f"{traces:,} traces {advice}"] if traces < needed else []


def output_name(risk: Risk) -> str:
    return "yield" if risk.simulator.supply else "power"


def summarise(risk: Risk) -> Summary:
    unit, what, target = unit_label(risk.unit), output_name(risk), describe_target(risk.target)
    performance, sure = risk.performance(), percent(risk.confidence)
    value, promise = performance["value"], risk.promise(risk.confidence)[0]
    carried = float((risk.totals["failed_months"][:, 0] == 0).mean())
    span = counted(risk.years, "year")
    text = [
        f"{rounded_down(promise)} {unit} can be promised for {span} with {sure} "
        f"confidence: {sure} of {risk.traces:,} possible futures carry it without one failed month.",
        f"{name_target(risk.target, risk.simulator.joint)} holds throughout in "
        f"{percent(carried)} of them. It is met in "
        f"{percent(value['time_reliability'])} of all months and "
        f"{percent(value['annual_reliability'])} of all years.",
    ]
    facts: dict[str, Any] = {"target": target, "unit": unit, "traces": risk.traces}
    facts |= {"years": risk.years, "confidence": risk.confidence, f"firm_{what}": promise}
    if past := risk.baseline:
        start, end = past.critical_period
        text.append(
            f"The record alone ({past.record.span}) gives a firm {what} of {number(past.firm, 3)} "
            f"{unit}. Its critical period runs from {start} to {end} "
            f"({counted(len(past.critical), 'month')})."
        )
        if past.firm < promise * (1 - 1e-3):
            text[0] += f" But the record itself carries only {rounded_down(past.firm)} {unit}."
        facts |= {f"record_firm_{what}": past.firm, "critical_period": [start, end]}
    text.append(origin(risk))
    tables = {
        f"firm_{what}": Table(
            f"Firm {what} ({unit}): no failure in {risk.years:.4g} years. Here and below, low and "
            "high bound the 95% Monte Carlo interval",
            _in_percent(risk.firm_distribution()),
        ),
        f"{what}_by_time_reliability": Table(
            f"{what.capitalize()} ({unit}) that is met in a share of all months: a weaker promise "
            f"(from the first {risk.sample.traces:,} traces)",
            _in_percent(risk.time_reliability_levels()),
        ),
        "performance": Table(f"At the target of {target}", performance),
        **risk.simulator.plant_tables(risk.totals),
        "failure_by_month": Table("Chance of failure by month", risk.failure_by_month(), 3, True),
    }
    facts |= risk.provenance | dict(value)
    return Summary("Reliability", text, tables, facts, risk.warnings)


def _in_percent(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(index=percent)


def origin(risk: Risk) -> str:
    facts = risk.provenance
    if "method" not in facts:
        return "The flows are the traces of the ensemble that was given."
    doubt = "with" if risk.parameter_uncertainty else "without"
    text = f"Flows from {facts['method']}, {doubt} parameter uncertainty, seed {risk.seed}."
    if "mean_scale" in facts:
        text += (
            f" Their mean is scaled by {facts['mean_scale']:g} and their variability by "
            f"{facts['variability_scale']:g}."
        )
    if facts.get("clipped"):
        flows = risk.traces * risk.sample.values[0].size
        text += " " + clipping_note(facts["clipped"], flows, facts["mean_shift"])
    return text
