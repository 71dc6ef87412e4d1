"""The tables of a Monte Carlo result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrostoch.reservoir.analysis.simulating.demand_tables import demand_table, demand_tables
from hydrostoch.reservoir.analysis.simulating.marks import own_marks
from hydrostoch.reservoir.analysis.simulating.performance import Estimate, plant_tables
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.risk.details import Details, Promise
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.firm import INTERVAL, LEVELS, FirmOutput, known_digits
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.summary import Table, counted, grouped, number, percent, rounded_down


def all_tables(risk: RiskEstimates, details: Details) -> dict[str, Table]:
    tables = _promise_tables(risk, details.promise) if details.promise else {}
    tables["performance"] = _performance_table(risk)
    tables |= demand_tables(risk.network, risk.totals) | plant_tables(risk.network, risk.totals)
    if risk.unasked and "demands" in tables:
        tables["demands"] = replace(tables["demands"], leads=True)
    tables |= _operating_tables(risk, details.operating)
    if details.with_surplus:
        caption = "Annual energy if the plants also generate with the surplus"
        energy = details.with_surplus.annual_energy(EXCEEDED)
        tables["annual_energy_with_surplus"] = _energy_table(caption, energy)
    by_month = Table("Chance of failure by month", risk.failure_by_month(), 3, detail=True)
    return tables | {"failure_by_month": by_month}


def _promise_tables(risk: RiskEstimates, promise: Promise) -> dict[str, Table]:
    tables = {"steps": _steps(risk, promise), "promise_by_years": _span_table(promise)}
    in_pattern = risk.promised is not risk.constant
    if in_pattern:
        tables |= _firm_tables(risk, promise, risk.promised, "share", detail=False)
    what = risk.constant.pattern.output
    tables |= _firm_tables(risk, promise, risk.constant, what, detail=in_pattern)
    return tables | _check_tables(promise.firm)


def _check_tables(firm: FirmOutput) -> dict[str, Table]:
    if not (check := firm.check):
        return {}
    outputs = pd.Index(list(check.held), name="output")
    held = pd.DataFrame({"share of futures": check.held.values()}, outputs).sort_index()
    caption = f"The promise and outputs under it ({firm.pattern.label}), as simulated"
    tables = {"promise_check": Table(caption, held, detail=True)}
    if len(check.demands):
        caption = "Each demand at the promise: its mean flow, and how reliably it is met"
        tables["demands_at_promise"] = demand_table(caption, check.demands, detail=True)
    if len(check.stages):
        caption = (
            "How often each stage is reached or passed at the promise, in one future on average"
        )
        tables["stages_at_promise"] = Table(caption, check.stages, detail=True)
    return tables


def shown(estimate: Estimate) -> str:
    return rounded_down(estimate[0], known_digits(estimate))


def _steps(risk: RiskEstimates, promise: Promise) -> Table:
    """From the record's firm output to the promise."""
    firm, sure, span = promise.firm, percent(risk.confidence), counted(risk.years, "year")
    rows = {}

    def add(step: str, estimate: Estimate, meaning: str) -> None:
        rows[step] = (*estimate, shown(estimate), meaning)

    if past := firm.baseline:
        meaning = f"What the flows of {past.record.span} would have given"
        if past.record.estimated.any():
            meaning += ", with the estimated ones"
        rows["The record"] = (past.firm, np.nan, np.nan, number(past.firm, 3), meaning)
    alike = "with the record's statistics" if risk.model else "that were given"
    add("The median future", promise.plain_median, f"Half of the futures {alike} give this")
    add(f"{sure} of futures", promise.plain_promise, f"Allows for bad luck in {span}")
    if risk.model and risk.parameter_uncertainty:
        meaning = "Allows also for error in the record's statistics"
        add("With parameter uncertainty", firm.promise(risk.confidence), meaning)
    frame = pd.DataFrame(
        rows.values(), pd.Index(list(rows), name="step"), [*INTERVAL, "text", "meaning"]
    )
    what = f"firm {firm.pattern.output} ({firm.pattern.label})"
    if not firm.standard.strict:
        what = f"{firm.pattern.output} ({firm.pattern.label}), {firm.standard.say(risk.period)}"
    texts = {"value": list(frame.pop("text"))}
    leads = not (firm.lacking or risk.unasked)
    caption = f"From the record to the promise: {what}"
    brief = frame[["value", "meaning"]]  # the digits that are shown tell of the interval
    return Table(caption, frame, leads=leads, detail=firm.lacking, texts=texts, shown=brief)


def _span_table(promise: Promise) -> Table:
    rows = promise.by_span
    frame = pd.DataFrame(rows.values(), pd.Index(map(float, rows), name="years"), INTERVAL)
    caption = f"The promise ({promise.firm.pattern.label}) over the first so many years"
    return Table(caption, frame, 3, detail=True, texts={"years": [f"{y:.4g}" for y in rows]})


def _performance_table(risk: RiskEstimates) -> Table:
    """Energy is rounded as it is in the text."""
    measures = risk.performance()
    texts = {
        name: [
            gigawatt_hours(value) if "GWh" in unit else number(value, 3)
            for value, unit in zip(measures[name], measures["unit"], strict=True)
        ]
        for name in INTERVAL
    }
    caption = f"At the target of {describe_target(risk.target)}"
    if risk.unasked:
        caption = "All the demands together"
    elif risk.network.all_uses_column:
        caption += ", with all the other demands"
    return Table(caption, measures, 3, detail=risk.aimless and not risk.unasked, texts=texts)


def _firm_tables(
    risk: RiskEstimates, promise: Promise, firm: FirmOutput, name: str, detail: bool
) -> dict[str, Table]:
    what = f"{firm.pattern.output} ({firm.pattern.label})"
    if detail:
        what = f"constant {what}"
    if detail and not risk.promised.pattern.joint:
        what += " of the reservoirs if they were operated together"
    span = counted(risk.years, "year")
    title = f"Firm {what}: no failure in {span}"
    if not firm.standard.strict:
        title = f"The {what} that is delivered for {span}, {firm.standard.say(risk.period)}"
    notes = [f"from the first {len(firm.values):,} traces"] * (len(firm.values) < risk.traces)
    if len(firm.searched) < len(firm.values):
        first = f"the first {len(firm.searched):,} traces"
        notes.append(f"shares under {percent(risk.confidence)} from {first}")
    if notes:
        title += f" ({'; '.join(notes)})"
    levels = (0.5, 0.6, 0.7) * firm.lacking + LEVELS[1:]
    return {
        f"firm_{name}": Table(
            f"{title}. Here and below, low and high bound the 95% Monte Carlo interval",
            firm.distribution().rename(index=percent),
            digits=3,
            detail=detail or firm.lacking,
        ),
        f"{name}_by_time_reliability": Table(
            f"The {what} that is met in a share of all the futures' {risk.period}s: a weaker "
            f"promise (from the first {promise.curves[firm.pattern].attrs['traces']:,} traces)",
            firm.time_reliability_levels(promise.curves[firm.pattern], levels).rename(
                index=percent
            ),
            digits=3,
            detail=detail,
        ),
    }


def gigawatt_hours(energy: float) -> str:
    return "-" if np.isnan(energy) else grouped(energy, 3)


def at_target(risk: RiskEstimates) -> str:
    return "" if risk.aimless or risk.unasked else " at the target"


def annual_energy(
    risk: RiskEstimates, operating: Operating, exceeded: tuple[float, ...]
) -> pd.DataFrame:
    """The quantiles are of the traces that were followed, but the mean is known from all."""
    table = operating.annual_energy(exceeded)
    if operating.traces < risk.traces and (own := table.iloc[-1, 0]) > 0:
        table.iloc[-1] *= risk.performance()["value"]["mean_energy"] / own
    return table


def _energy_table(caption: str, energy: pd.DataFrame, leads: bool = False) -> Table:
    money = [name for name in energy if name.startswith("revenue")]
    texts = {name: ["-" if np.isnan(v) else grouped(v) for v in energy[name]] for name in money}
    texts |= {name: list(map(gigawatt_hours, energy[name])) for name in energy.filter(like="GWh")}
    return Table(caption, energy, 3, leads=leads, texts=texts)


def _operating_tables(risk: RiskEstimates, operating: Operating) -> dict[str, Table]:
    tables, scheme = {}, risk.reservoir
    some = f", from the first {operating.traces:,} traces" * (operating.traces < risk.traces)
    if risk.has_energy:
        energy = annual_energy(risk, operating, EXCEEDED)
        gross = ", before pumping" * bool(risk.network.reaches["pump_weight"].any())
        caption = (
            f"Annual energy{at_target(risk)}{gross}: P90 is exceeded with a chance of 90%{some}"
        )
        tables["annual_energy"] = _energy_table(
            caption, energy, risk.by_energy and not risk.unasked
        )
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
        laid_out = chances.set_axis(chances["pool is"] + " " + chances.index).drop(
            columns="pool is"
        )
        caption = f"How often each pool is low{at_target(risk)}{some}"
        tables["marks"] = Table(
            caption, chances, detail=True, texts=texts, shown=laid_out.rename_axis("the pool is")
        )
    return tables
