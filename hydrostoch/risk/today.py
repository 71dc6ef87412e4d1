"""What an outlook's formulas remember of the time before it: today's stages, and the licences used.

It is worked out by simulating the end of the record. What the user gives takes the place of that.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError, listing, suggestion, whole_number
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.fields import KeyProblem, under_key
from hydrostoch.reservoir.description.formulas.terms import MEMORIES, OUTCOMES, Term
from hydrostoch.reservoir.description.stage_lines import Lines
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import MissingDateError, timeline_for, trace_array
from hydrostoch.reservoir.engine.assembly.watching import Watch
from hydrostoch.reservoir.engine.formulas.memory import Past, step_edges
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.summary import counted, short
from hydrostoch.units import YEAR, parse_quantity

RUN_UP = 120  # months, beyond the longest memory, in which the study's initial storage is forgotten


def _memories(network: Network) -> list[Term]:
    every = (term for _, formula in network.formulas.listed for term in formula.walk())
    return list(dict.fromkeys(term for term in every if term.op in MEMORIES))


def _months_back(term: Term) -> float:
    if term.op != "over_last":
        return 12
    return float(term.detail.length if term.detail.in_months else term.detail.length * 12 / YEAR)


def _until_renewed(
    term: Term, volume: float, steps: RecordArray, is_of_this_month: bool = False
) -> FloatArray:
    """A volume that `is_of_this_month` counts the days that have passed, so it outlasts their start."""
    renewals = steps["opens_month"] & (steps["month"] + 1 == term.detail)
    renewals[0] &= not is_of_this_month
    return np.where(np.cumsum(renewals) > 0, 0.0, volume)


def _carried_over(
    term: Term, values: FloatArray, before: RecordArray, steps: RecordArray
) -> FloatArray:
    """What a memory holds in each of `steps`, of the `values` in the steps `before`."""
    if term.op == "last":
        return values[-1:]
    totals = np.append(0.0, np.cumsum(values * before["seconds"]))
    if term.op == "so_far":
        renewals = np.flatnonzero(before["opens_month"] & (before["month"] + 1 == term.detail))
        return _until_renewed(term, totals[-1] - totals[renewals.max(initial=0)], steps)
    earlier, coming = (step_edges(each, term.detail.in_months) for each in (before, steps))
    window_starts = earlier[-1] + coming[:-1] - term.detail.length
    return np.asarray(totals[-1] - np.interp(window_starts, earlier, totals))


def _is_due(lines: Lines, network: Network) -> bool:
    """Whether a stage that is chosen once a year is chosen in the first month."""
    return bool(lines.month == network.steps["month"][0] + 1)


def _from_record(scheme: Scheme, network: Network, record: FlowRecord) -> tuple[Past, str]:
    """With the months that were simulated. `scheme` has the study's own initial storage."""
    gaps = np.flatnonzero(np.isnan(record.values).any(axis=1))
    wanted = RUN_UP + int(np.ceil(max(map(_months_back, _memories(network)), default=0)))
    first = max(len(record) - wanted, gaps.max(initial=-1) + 1)
    if first == len(record):
        raise MissingDateError("The record's last month is missing.")
    record = record.between(months.label(record.first + first), None)
    time = timeline_for(scheme.operated(start_month=None), record)
    time = replace(time, elapsed=-len(time))  # demands have grown to today's
    run = resolve(scheme, time, record.sites, network.target, network.joint)
    watch = run.watched(trace_array(record, time), Watch())
    memories = {
        term: _carried_over(term, values, run.steps, network.steps)
        for term, values in watch.remembered.items()
    }
    by_formula = [
        lines.name for lines in network.stages if lines.tests and not _is_due(lines, network)
    ]
    return Past(memories, {name: int(watch.stages[name][-1]) for name in by_formula}), record.span


def _given_stages(network: Network, stages: Mapping[str, int]) -> tuple[Past, list[str]]:
    """With a warning for each that has no effect."""
    lapsed = []
    known, found = {lines.name.strip().casefold(): lines for lines in network.stages}, Past({}, {})
    for name, given in stages.items():
        if not (lines := known.get(folded := str(name).strip().casefold())):
            cure = suggestion(name, [each.name for each in network.stages]) if known else ""
            raise KeyProblem("stages", f'there are no stages "{name}". {cure}'.strip())
        stage = whole_number(f'The stage of "{name}"', given, 0, lines.heights.shape[1])
        lasts = [
            term
            for term in _memories(network)
            if term.op == "last" and term.parts[0] == Term("stage", detail=folded)
        ]
        if not (lasts or lines.month):
            raise KeyProblem(
                "stages",
                f"\"{name}\" is chosen afresh in each step: no formula reads last(stage('{name}')). "
                "Leave it out.",
            )
        found.memories.update({term: np.array([float(stage)]) for term in lasts})
        if network.timeline.passed_days or not _is_due(lines, network):
            found.stages[lines.name] = stage
        elif not lasts:
            lapsed.append(f'The stage of "{name}" is chosen anew today, so that given is not used.')
    return found, lapsed


def _given_uses(
    network: Network, used: Mapping[str, str]
) -> tuple[dict[Term, FloatArray], list[str]]:
    """A volume is that of `so_far`. Without one, it is taken to lie evenly over `over_last`.

    With a warning for each that has no effect.
    """
    lapsed = []
    sums = [t for t in _memories(network) if t.op != "last" and t.parts[0].op in OUTCOMES]
    names, found = list(dict.fromkeys(term.parts[0].detail for term in sums)), {}
    for name, amount in used.items():
        own = [term for term in sums if term.parts[0].detail == str(name).strip().casefold()]
        own = [term for term in own if term.op == "so_far"] or own
        if not own:
            cure = suggestion(name, names) if names else "Leave it out."
            raise KeyProblem("used", f'no formula adds up what "{name}" has had. {cure}')
        if len(own) > 1:
            raise KeyProblem(
                "used",
                f"one volume cannot stand for {listing([term.text for term in own])}. Leave it out, "
                "to have them worked out from the record.",
            )
        is_power = any(u.name.casefold() == own[0].parts[0].detail for u in network.uses.powers)
        with under_key(f"used.{name}"):
            volume = parse_quantity(amount, "energy" if is_power else "volume")[0]
            if volume < 0:
                raise InputError("this cannot be negative.")
        if (term := own[0]).op == "so_far":
            has_begun = bool(network.timeline.passed_days)
            found[term] = _until_renewed(term, volume, network.steps, has_begun)
            if volume and not found[term][0]:
                lapsed.append(
                    f'{term.text} begins anew today, so what "{name}" has used is not counted.'
                )
        else:
            passed = step_edges(network.steps, term.detail.in_months)[:-1] / term.detail.length
            found[term] = volume * np.maximum(1 - passed, 0.0)
    return found, lapsed


def _said(term: Term, held: FloatArray, network: Network) -> str:
    what, scheme = term.parts[0], network.scheme
    if term.op == "last":
        return f"{term.text} is {held[0]:g}" if what.op == "stage" else term.text
    is_power = any(use.name.casefold() == what.detail for use in network.uses.powers)
    if what.op not in OUTCOMES or is_power:
        return term.text
    return f"{term.text} is {short(held[0] / scheme.volume_size, 4)} {scheme.volume_unit}"


def starting_today(
    scheme: Scheme,
    network: Network,
    record: FlowRecord | None,
    stages: Mapping[str, int] | None,
    used: Mapping[str, str] | None,
) -> tuple[Past, list[str]]:
    """The past of an outlook's `network`, and warnings of what was not given."""
    for key, given in (("stages", stages), ("used", used)):
        if not isinstance(given, Mapping | None):
            raise KeyProblem(key, "give each by its name, in a dictionary.")
    past, lapsed_stages = _given_stages(network, stages or {})
    memories, lapsed_uses = _given_uses(network, used or {})
    lapsed = lapsed_stages + lapsed_uses
    past.memories.update(memories)
    unknown = [term for term in _memories(network) if term not in past.memories]
    held = [s for s in network.stages if s.tests and s.month and s.name not in past.stages]
    held = [lines for lines in held if not _is_due(lines, network)]
    if not (unknown or held):
        return past, lapsed
    cure = "Give today's with --stage and --used (stages=, used=)."
    texts = [term.text for term in unknown] + [f'the stage of "{lines.name}"' for lines in held]
    try:
        if record is None:
            raise MissingDateError("These paths come without a record.")
        found, span = _from_record(scheme, network, record)
    except MissingDateError as error:
        why = str(error).split(". ")[0].rstrip(".")
        return past, [
            *lapsed,
            f"{why}, so these start as if nothing had gone before: {listing(texts)}. {cure}",
        ]
    texts[: len(unknown)] = [
        _said(term, found.memories[term], network) if term in found.memories else term.text
        for term in unknown
    ]
    warning = f"What the formulas remember was worked out by simulating {span}: {listing(texts)}."
    if days := network.timeline.passed_days:
        warning += f" The first {counted(days, 'day')} of this month are not counted."
    whole = Past(found.memories | past.memories, found.stages | past.stages)
    return whole, [*lapsed, f"{warning} {cure}"]
