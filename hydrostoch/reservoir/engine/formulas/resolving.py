"""A scheme's formulas, with every name resolved, and all that is known in advance given by step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.fields import under_key
from hydrostoch.reservoir.description.formulas.bounds import (
    Foreknown,
    FormulaBounds,
    between,
    bounds_of,
)
from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS
from hydrostoch.reservoir.description.formulas.foreknown import as_it_holds, has_peak
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.named import Rating
from hydrostoch.reservoir.description.formulas.names import keyed_formulas, place_of
from hydrostoch.reservoir.description.formulas.terms import CALENDAR, Term
from hydrostoch.reservoir.description.series import Series
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stage_lines import Lines
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import Scheme, names_in
from hydrostoch.reservoir.description.uses import Uses
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.formulas.folding import folded
from hydrostoch.units import DAY, HOUR, Unit

THURSDAY = 3  # the weekday of 1 January 1970


@dataclass(frozen=True, eq=False)
class Formulas:
    """Each formula of a run is `listed` with the key under which it was written."""

    listed: Sequence[tuple[str, Formula]]
    places: dict[Term, list[int]] = field(default_factory=dict)  # of the nodes, sites, uses, stages
    by_step: dict[Term, FloatArray] = field(default_factory=dict)  # all that is known in advance
    constants: dict[Term, float] = field(default_factory=dict)
    ratings: dict[str, Rating] = field(default_factory=dict)
    # In W or m3/s by step: limits, and the other values of a `Staged` that holds a formula
    rates: dict[Series, FloatArray] = field(default_factory=dict)

    def from_step(self, first: int) -> "Formulas":
        """For a run that begins so many steps later."""
        by_step = {term: values[first:] for term, values in self.by_step.items()}
        rates = {series: values[first:] for series, values in self.rates.items()}
        return replace(self, by_step=by_step, rates=rates)

    def key_of(self, formula: Formula) -> str:
        """The study's own key, rather than "target" for a run that asks about it."""
        return next(key for key, each in reversed(self.listed) if each == formula)

    def read(self, op: str) -> set[int]:
        """The places of all that is read in one way, such as "delivered"."""
        return {i for term, places in self.places.items() if term.op == op for i in places}


def _calendar(name: str, steps: RecordArray, spans: Spans) -> FloatArray:
    """As each step begins."""
    month_seconds = spans.time.whole_seconds[steps["place"]]
    passed = np.round(steps["through"] * month_seconds - steps["seconds"])
    first_days = (12 * (steps["year"] - 1970) + steps["month"]).astype("datetime64[M]")
    days = first_days.astype("datetime64[D]").astype(np.int64) + steps["day"] - 1
    values = {
        "month": steps["month"] + 1,
        "day": steps["day"],
        "weekday": (days + THURSDAY) % 7,
        "hour": passed % DAY // HOUR,
        "step": steps["seconds"],
        "month length": month_seconds,
    }
    return np.array(values[name], dtype=float)


def most_by_step(value: Varying, spans: Spans, steps: RecordArray) -> FloatArray | None:
    """The most W or m3/s that a value can be in each step; None for a formula with no peak."""
    if isinstance(value, Staged):
        each = [most_by_step(own, spans, steps) for own in value.values]
        return None if any(own is None for own in each) else np.max(np.array(each), axis=0)
    if not isinstance(value, Formula):
        return np.asarray(spans.target(value)[steps["span"]])

    if not has_peak(value, spans.foreknown):
        return None

    def series(own: Series, unit: Unit) -> FormulaBounds:
        return FormulaBounds(*(each[steps["span"]] for each in spans.foreknown.series(own, unit)))

    known = {name: _calendar(name, steps, spans) for name in (*CALENDAR, "month length")}
    calendar = {name: between(values, values) for name, values in known.items()}
    most = np.maximum(bounds_of(value, Foreknown(calendar, series)).most, 0.0)
    return most / steps["seconds"] if value.measure == DIMENSIONS["volume"] else most


def formulas_over(
    scheme: Scheme,
    target: Varying,
    uses: Uses,
    stages: Sequence[Lines],
    spans: Spans,
    steps: RecordArray,
    sites: Sequence[str],
) -> Formulas:
    keyed = [*keyed_formulas(target, "target"), *keyed_formulas(scheme)]
    keyed += [(f"stages.{each.name}", test) for each in stages for test in each.tests.values()]
    found = Formulas(keyed)
    mixed = [use.amount for use in uses.all if has_formula(use.amount)]
    for value in (*mixed, *(use.limit for use in uses.all if use.limit)):
        for each in value.values if isinstance(value, Staged) else [value]:
            if not isinstance(each, Formula):
                found.rates[each] = spans.target(each)[steps["span"]]
    if not keyed:
        return found
    names = names_in(scheme)._replace(
        demands={use.name: use.is_water for use in uses.all},
        stages=[each.name for each in stages],
    )
    # A promised demand's formula is the run's target too. A fault is told under the study's own key.
    keyed = sorted(keyed, key=lambda each: each[0].startswith("target"))
    names.check(keyed)
    for key, formula in keyed:
        found.ratings.update(formula.ratings)
        with under_key(key):
            for term in formula.walk():
                if term.op == "flow":
                    found.places[term] = [place_of(term, term.detail, sites, "site")]
                elif places := names.places(term):
                    found.places[term] = places
                elif term.op in (*CALENDAR, "month length") and term not in found.by_step:
                    found.by_step[term] = _calendar(term.op, steps, spans)
                elif term.op == "series" and term not in found.by_step:
                    series = as_it_holds(formula.named[term.detail.name])  # type: ignore[arg-type]
                    sizes = spans.values(series, "rate")[0] * term.detail.unit.size
                    found.by_step[term] = sizes[steps["span"]]
        for term, values in folded(formula, found.by_step).items():
            if values.ndim:
                found.by_step[term] = values
            else:
                found.constants[term] = float(values)
    return found
