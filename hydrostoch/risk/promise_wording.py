"""The promise in plain words, with what it rests on."""

import numpy as np

from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.reservoir.analysis.firm.baseline import foresight_words
from hydrostoch.reservoir.analysis.simulating.performance import Estimate
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.varying import has_formula, without_lapses
from hydrostoch.risk.details import Promise
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.firm import FirmOutput, as_printed, known_digits
from hydrostoch.risk.tables import shown
from hydrostoch.summary import counted, grouped, number, percent, rounded_down
from hydrostoch.units import unit_label

FEW_YEARS = 15


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def in_turn(parts: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _said(firm: FirmOutput, estimate: Estimate) -> str:
    return firm.pattern.say(estimate[0], known_digits(estimate), rounded_down)


def _to_whom(risk: RiskEstimates) -> str:
    return f' to "{demand.name}"' if (demand := risk.network.demand) else ""


def answer(risk: RiskEstimates, promise: Promise) -> str:
    """What can be promised. If that is nothing, what a weaker standard gives, and why."""
    firm = promise.firm
    estimate = firm.promise(risk.confidence)
    sentences = [_promised(risk, firm)] if estimate[0] > 0 else []
    sentences += [_at_the_promise(risk, firm), _nothing(risk, promise), _start(risk)]
    if firm.baseline and firm.baseline.firm < estimate[0] * (1 - 1e-3):
        sentences.append(
            f"But the record itself carries only {firm.pattern.say(firm.baseline.firm)}."
        )
    extended = risk.model.record.estimate_notes() if risk.model else []
    return joined(*sentences, _since_shift(promise), *extended)


def _promised(risk: RiskEstimates, firm: FirmOutput) -> str:
    sure, span = percent(risk.confidence), counted(risk.years, "year")
    service = firm.standard.say(risk.period)
    if firm.network.uses.seniors and firm.standard.strict:
        service += ", and at no cost to a demand that ranks above it"
    elif firm.network.uses.seniors:
        service += ", and hold the demands that rank above it to the same standard"
    return (
        f"{_said(firm, firm.promise(risk.confidence))} can be promised{_to_whom(risk)} for {span} "
        f"with {sure} confidence: {sure} of {len(firm.values):,} possible futures deliver it "
        f"{service}."
    )


def _at_the_promise(risk: RiskEstimates, firm: FirmOutput) -> str:
    """What a promise with cuts really gives, and how often each stage then comes."""
    if not (check := firm.check):
        return ""
    sentences, pattern = [], firm.pattern
    asked = [each.use.amount for each in risk.network.asked if each.use.promised]
    if any(without_lapses(amount) != amount for amount in asked):
        sentences.append(
            "A cut to nothing is no delivery, so this is promised without the study's cut to nothing."
        )
    if has_formula(pattern.seasonal):
        mean = f"{number(check.delivered, 3)} {unit_label(pattern.unit)}"
        sentences.append(f"By its formula it gets {mean} on average.")
    elif isinstance(pattern.seasonal, Staged):
        sentences.append(_really_gets(firm, as_printed(firm.promise(risk.confidence))))
    elif not firm.standard.strict:
        mean = f"{number(check.delivered, 3)} {unit_label(pattern.unit)}"
        sentences.append(f"With its failures it gets {mean} on average.")
    if not len(check.stages):
        return joined(*sentences)
    reached = [
        f'"{stage}" in {percent(share / 100)}'
        for stage, share in check.stages["of years [%]"].items()
        if share > 0
    ]
    if reached and risk.years >= 1:
        stages = "the stage" if len(reached) == 1 else "the stages"
        sentences.append(f"That promise brings {stages} {in_turn(reached)} of the years.")
    return joined(*sentences)


def _really_gets(firm: FirmOutput, share: float) -> str:
    pattern, time, staged = firm.pattern, firm.network.timeline, firm.pattern.seasonal
    assert firm.check is not None and isinstance(staged, Staged)
    months = slice(time.annual_months)
    weights = None if pattern.unit.kind == "volume" else time.seconds[months]
    in_unit = [time.target(value) / time.rates(pattern.unit) for value in staged.values]
    means = [share * np.average(each[months], weights=weights) for each in in_unit]
    unit = unit_label(pattern.unit)
    return (
        f"With its cuts it gets {number(firm.check.delivered, 3)} {unit} on average, against "
        f"{number(means[0], 3)} with no cut and {number(min(means), 3)} in the deepest stage."
    )


def _nothing(risk: RiskEstimates, promise: Promise) -> str:
    """That nothing can be promised to the study's own standard, and why."""
    if not (obstacle := promise.obstacle):
        return ""
    own, period = risk.promised, risk.period
    share = percent(float(np.mean(own.values <= 0)))
    if promise.firm.standard != own.standard:
        opening = f"Nothing can be promised {own.standard.say(period)}"
    else:
        kind = f"firm {own.pattern.output}" if own.standard.strict else own.pattern.output
        service = "" if own.standard.strict else f", {own.standard.say(period)},"
        opening = (
            f"No {kind} can be promised{_to_whom(risk)}{service} for "
            f"{counted(risk.years, 'year')} with {percent(risk.confidence)} confidence"
        )
    if own.standard.stage:
        return f"{opening}: {share} of the futures miss that standard even with no draft."
    when = f"a {period}" if own.standard.strict else f"too many {period}s"
    if obstacle.harms:
        cause = "in which any draft would fail a demand that ranks above it"
    elif obstacle.senior:
        cause = f'with no water left even for "{obstacle.senior}", which ranks above it'
    elif obstacle.bands:
        cause = "in which a band cuts it, or the pool has nothing to give"
    elif own.pattern.supply:
        cause = "with no water that it may draw, however little it asks"
    else:
        cause = "with no output, for lack of water or of head"
    return f"{opening}: {share} of {risk.traces:,} possible futures have {when} {cause}."


def _since_shift(promise: Promise) -> str:
    if not (since := promise.since_shift):
        return ""
    shift, years = since.shift, counted(since.shift.years, "year")
    change = "drier" if shift.means[1] < shift.means[0] else "wetter"
    text = f"The river became {change} in {shift.year}"
    if since.promise is None:
        return f"{text}, but the {years} since then are too few to promise from."
    text += (
        f": from the {years} since then alone, the promise is {_said(promise.firm, since.promise)}."
    )
    if shift.years < FEW_YEARS:
        text += " So few years say little, and that lowers it too."
    return text


def _start(risk: RiskEstimates) -> str:
    scheme = risk.reservoir
    if scheme.full <= scheme.dead:
        return ""
    month = MONTH_NAMES[risk.network.timeline.first % 12]
    stored, full = (grouped(v / scheme.volume_size) for v in (scheme.initial, scheme.full))
    several = np.count_nonzero(risk.network.live > 0) > 1
    which = "reservoirs" if several else "reservoir"
    state = f"the {which} full ({full}" if stored == full else f"{stored} stored (of {full}"
    return f"Each future starts in {month} with {state} {scheme.volume_unit})."


def explanation(risk: RiskEstimates, promise: Promise) -> str:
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
    step = "The last step from the record to the promise" if risk.unasked else "The last step"
    last = promise.firm.promise(risk.confidence)
    _, low, high = promise.plain_promise
    within_error = promise.plain_traces < len(promise.firm.values) and low <= last[0] <= high
    if within_error or shown(last) == shown(promise.plain_promise):
        text += f"{step} allows for that, and here it changes little."
    elif last[0] < promise.plain_promise[0]:
        text += f"{step} is the price of that, and it shrinks with a longer record."
    else:
        text += (
            f"{step} allows for that. Here it does not lower the promise, because it also "
            "tries rivers that are kinder than the record."
        )
    return text + " All later figures from the futures include this uncertainty."


def spans(risk: RiskEstimates, promise: Promise) -> str:
    """The promise over the first years, and over a decade that does not start from them."""
    pattern = promise.firm.pattern
    if not any(estimate[0] for estimate in promise.by_span.values()):
        return ""

    def amount(estimate: Estimate) -> str:
        digits = known_digits(estimate)
        if pattern.seasonal:
            return f"{rounded_down(100 * estimate[0], digits)}% of {pattern.whole}"
        return f"{rounded_down(estimate[0], digits)} {pattern.label}"

    sentences, scheme = [], risk.reservoir
    if len(promise.by_span) > 1:
        parts = [f"{amount(each)} for {counted(y, 'year')}" for y, each in promise.by_span.items()]
        sentences.append(f"At {percent(risk.confidence)} the promise is {in_turn(parts)}.")
    if sentences and scheme.full > scheme.dead:
        start = "a full pool" if scheme.initial >= scheme.full else "the study's initial storage"
        sentences.append(f"Those are the first years, from {start}.")
    if later := promise.later_decade:
        sentences.append(
            f"For a later decade, years {later.after_years + 1} to {later.after_years + 10}, it is "
            f"{amount(later.promise)}."
        )
    return joined(*sentences)


def as_constant(risk: RiskEstimates, promise: Promise) -> str:
    """The firm output as it is usually quoted, beside a promise in the target's own pattern."""
    firm, weaker = risk.constant, promise.firm.standard != risk.standard
    if firm is risk.promised or not risk.baseline or weaker or not risk.promised.pattern.joint:
        return ""
    return (
        f"As a constant {firm.pattern.output}, with no seasons or cuts, the promise is "
        f"{_said(firm, firm.promise(risk.confidence))}. On the record alone it is "
        f"{firm.pattern.say(risk.baseline.firm)}."
    )


def on_the_record(risk: RiskEstimates, promise: Promise) -> str:
    if not (risk.baseline and (past := risk.promised.baseline)):
        return ""
    pattern, standard = risk.promised.pattern, risk.standard
    if not standard.strict:
        return f"The record alone delivers {pattern.say(past.firm)} {standard.say(risk.period)}."
    firm = f"a firm {pattern.output} of {pattern.say(past.firm)}"
    if promise.firm.standard != standard:
        firm += ", with no failure allowed"
    sentences = [f"The record alone gives {firm}."]
    start, end = past.critical_period
    if past.firm > 0 and start == end:
        sentences.append(f"Its critical period falls in {end}.")
    elif past.firm > 0:
        length = counted(len(past.critical), "month")
        sentences.append(f"Its critical period runs from {start} to {end} ({length}).")
    return joined(*sentences, *foresight_words(past, promise.foresight)[0])
