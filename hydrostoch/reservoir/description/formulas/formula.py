"""A value that is worked out in each step, from the state of the river and from its past."""

import graphlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Name, under_key
from hydrostoch.reservoir.description.formulas.dimensions import (
    DIMENSIONS,
    Measure,
    Measures,
    require_test,
    said,
    words_for,
)
from hydrostoch.reservoir.description.formulas.named import (
    Plain,
    Rating,
    checked_plain,
    rating_of,
    term_of,
)
from hydrostoch.reservoir.description.formulas.syntax import parse
from hydrostoch.reservoir.description.formulas.terms import OF_THE_RIVER, Term
from hydrostoch.reservoir.description.series import Series, checked
from hydrostoch.units import EXAMPLES, Kind, Unit, parse_unit

MOST_VALUES = 200
_NAMING = ("value", "interpolate")


def is_formula(value: Any) -> bool:
    return "formula" in value if isinstance(value, dict) else isinstance(value, Formula)


def _checked_value(value: Any) -> "Plain | Formula":
    if not is_formula(value):
        return checked_plain(value)
    return Formula(**value) if isinstance(value, dict) else value


class NamedValue(Description):
    name: Name
    value: Annotated["Plain | Formula", BeforeValidator(_checked_value)]


def named_values(given: Any, most: int | None = MOST_VALUES) -> dict[str, NamedValue]:
    """By their names in lower case, and with those that their own formulas bring."""
    if isinstance(given, Mapping):
        listed = []
        for name, value in given.items():
            try:
                listed.append(NamedValue(name=name, value=value))
            except KeyProblem as error:
                own = error.key.removeprefix("value").removesuffix("formula").strip(".")
                raise KeyProblem(f"{name}.{own}".rstrip("."), error.problem) from None
    elif isinstance(given, list | tuple) and all(isinstance(v, NamedValue | dict) for v in given):
        listed = [NamedValue(**each) if isinstance(each, dict) else each for each in given]
    else:
        raise InputError('give each value its name, as in {"normal": "4 m3/s"}.')
    found: dict[str, NamedValue] = {}
    for each in listed:
        if isinstance(each.value, Formula) and each.value.values:
            listed += each.value.values
            each = each.replace(value=Formula(each.value.formula))
        if found.setdefault(each.name.strip().casefold(), each).value != each.value:
            raise InputError(f'"{each.name}" names two values. Give each a name of its own.')
    if most and len(found) > most:
        raise InputError(f"there are {len(found):,} named values; the limit is {most}.")
    return found


def _names_in(term: Term, into_past: bool = True) -> list[str]:
    return [each.detail for each in term.walk(into_past) if each.op in _NAMING]


class Formula(Description):
    """A value that is worked out in each step, from the state of the river.

    It may read storages, levels, stages, flows, the calendar, and what was delivered in earlier
    steps. The text is parsed and its units are checked. It is never run as Python. docs/formulas.md
    lists every form.

    Parameters
    ----------
    formula : str
        An expression in Python's notation. Quantities and names stand in single quotes.
    values : dict, optional
        By name, what `value('name')` and `interpolate(x, 'name')` stand for: numbers, quantities in
        any form, further formulas, and tables as lists of pairs.

    Examples
    --------
    A licence allows only the flow above 7 m3/s to be taken:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> licence = hs.Formula("flow('river') - value('hands-off')", {"hands-off": "7 m3/s"})
    >>> town = hs.Demand(name="town", flow="4 m3/s", limit=licence)
    >>> run = hs.simulate(hs.Reservoir(full_storage="0 Mm3", demands=[town]), flows)
    >>> run.deliveries().mean().round(1).to_dict()
    {'town': 3.0}
    """

    formula: str
    values: tuple[NamedValue, ...] = ()

    def __init__(self, formula: str = "", values: Any = (), **keys: Any) -> None:
        super().__init__(formula=formula, values=values, **keys)

    @model_validator(mode="before")
    @classmethod
    def _with_what_it_names(cls, keys: Any) -> Any:
        """Of the values, only those that it needs are kept."""
        if not isinstance(keys, dict):
            return keys
        if not (isinstance(text := keys.get("formula"), str) and text.strip()):
            raise InputError("a formula is text, such as \"min('40 m3/s', flow('River'))\".")
        with under_key("values"):
            known = named_values(keys.get("values") or ())
        needed, waiting = {}, _names_in(parse(text))
        while waiting:
            if (name := waiting.pop()) in known and name not in needed:
                needed[name] = known[name]
                if isinstance(inner := known[name].value, Formula):
                    waiting += _names_in(inner.term)
        own = tuple(needed[name] for name in sorted(needed))
        return keys | {"values": own}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        """One that lacks a value may still be given it, as a named value of another."""
        if all(each.detail in self.named for each in self.walk() if each.op in _NAMING):
            self.measure  # noqa: B018
        return self

    @property
    def term(self) -> Term:
        return parse(self.formula)

    @property
    def named(self) -> dict[str, "Plain | Formula"]:
        return {each.name.strip().casefold(): each.value for each in self.values}

    @cached_property
    def definitions(self) -> dict[str, Term]:
        """What each `value` stands for, each after those that it needs in the same step."""
        terms = {
            name: value.term if isinstance(value, Formula) else term_of(name, value)
            for name, value in self.named.items()
            if not isinstance(value, tuple)
        }
        needs = {name: _names_in(term, into_past=False) for name, term in terms.items()}
        return {name: terms[name] for name in in_order(needs, "value") if name in terms}

    @property
    def ratings(self) -> dict[str, Rating]:
        return {
            name: rating_of(rows) for name, rows in self.named.items() if isinstance(rows, tuple)
        }

    def walk(self) -> Iterator[Term]:
        """Every term, with those of its named values."""
        for whole in (self.term, *self.definitions.values()):
            yield from whole.walk()

    def needed_now(self) -> Iterator[Term]:
        """Those that must be worked out in a step before it can be."""
        waiting, seen = [self.term], set()
        while waiting:
            for term in waiting.pop().walk(into_past=False):
                yield term
                if term.op == "value" and term.detail not in seen:
                    seen.add(term.detail)
                    waiting.append(self.definitions[term.detail])

    def reads(self, *ops: str) -> bool:
        return any(term.op in ops for term in self.walk())

    @property
    def is_known_in_advance(self) -> bool:
        """Whether it reads nothing of the river, and so is the same in every trace."""
        return not self.reads(*OF_THE_RIVER)

    def require_names(self, known: Mapping[str, object] | None = None) -> None:
        """Refuse a name that stands for nothing. Those that are `known` are suggested."""
        named = self.named
        for term in (each for each in self.walk() if each.op in _NAMING):
            if term.detail not in named:
                cure = "Give it in [values], or in Python as Formula(..., values={...})."
                cure = suggestion(term.detail, known) if known else cure
                raise term.fault(f'there is no value "{term.detail}". {cure}')
            if isinstance(named[term.detail], tuple) != (term.op == "interpolate"):
                raise term.fault(
                    "a table is read by interpolate(x, 'name'), and any other value by value('name')."
                )

    def measures(self, deliveries: Callable[[str], Measure]) -> Measures:
        """Of its named values. One may look at its own past, so go round until none changes."""
        self.require_names()
        values: dict[str, Measure] = dict.fromkeys(self.definitions)
        tables = {name: rating.measures for name, rating in self.ratings.items()}
        measures = Measures(values, tables, deliveries)
        for _ in range(len(values) + 2):
            before = dict(values)
            for name, term in self.definitions.items():
                with _in_value(name):
                    values[name] = measures.of(term)
            if values == before:
                return measures
        raise InputError(
            f"the units of {listing(list(values))} change from step to step. Mend them."
        )

    @cached_property
    def measure(self) -> Measure:
        """Only the scheme knows if a demand is for power. Where that would matter, it is a flow."""
        open_minded = self.measures(lambda _: None).of(self.term)
        if open_minded is not None:
            return open_minded
        return self.measures(lambda _: DIMENSIONS["rate"]).of(self.term)

    def kind_among(self, *kinds: Kind) -> Kind:
        for kind in kinds:
            if DIMENSIONS[kind] == self.measure:
                return kind
        gives = "has no unit" if self.measure is None else f"gives {said(self.measure)}"
        wanted = " or ".join(words_for(kind) for kind in kinds)
        raise InputError(f'the formula "{self.brief}" {gives}, where {wanted} is needed.')

    def unit_among(self, *kinds: Kind) -> Unit:
        """That in which its results are shown: the first that it uses for such a quantity."""
        kind = self.kind_among(*kinds)
        written = [term.detail.unit for term in self.walk() if term.op in ("quantity", "series")]
        written += [rating.units[1] for rating in self.ratings.values()]
        usual = parse_unit(EXAMPLES[kind].split(",")[0], kind)
        return next((unit for unit in written if unit and unit.kind == kind), usual)

    @property
    def brief(self) -> str:
        """Its text on one short line."""
        line = " ".join(self.formula.split())
        return line if len(line) <= 80 else f"{line[:76]} ..."

    def times(self, factor: float) -> "Formula":
        return self.replace(formula=f"{float(factor)!r} * ({self.formula})")


NamedValue.model_rebuild()


@contextmanager
def _in_value(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'in the value "{name}", {error}') from None


def in_order(needs: Mapping[str, list[str]], function: str) -> list[str]:
    """Each name after those that it `needs`. Refuses a circle."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = [f"{function}('{name}')" for name in reversed(error.args[1])]
        raise InputError(
            f"the formulas run in a circle: {' needs '.join(circle)}. To use that of the step "
            f"before, write last({circle[0]})."
        ) from None


def checked_formula(value: Any, *kinds: Kind) -> Formula:
    formula: Formula = Formula(**value) if isinstance(value, dict) else value
    formula.kind_among(*kinds)
    return formula


def checked_test(value: Any) -> Formula:
    """A formula that is true or false. It may be given as bare text."""
    if not (isinstance(value, str) or is_formula(value)):
        raise InputError("this is a formula, such as \"storage('Lake') < '40 Mm3'\".")
    formula: Formula = Formula(value) if isinstance(value, str) else value
    formula = Formula(**value) if isinstance(value, dict) else formula
    require_test(formula.term, formula.measure)
    return formula


def series_or_formula(
    value: Any, *kinds: Kind, signed: bool = False, state: bool = False
) -> Series | Formula:
    if is_formula(value):
        return checked_formula(value, *kinds)
    if isinstance(value, str) and ("(" in value or "'" in value[:1]):
        raise InputError('a formula is written { formula = "..." }, or in Python Formula("...").')
    return checked(value, *kinds, signed=signed, state=state)
