"""Check that what a scheme's formulas name is in it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hydrostoch.errors import InputError, suggestion
from hydrostoch.reservoir.description.fields import Description, under_key
from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS, Measure, said
from hydrostoch.reservoir.description.formulas.formula import Formula, named_values
from hydrostoch.reservoir.description.formulas.terms import Term

_WITHOUT_A_KEY = ("nodes", "reservoir")  # a node's keys stand right under its name


def keyed_formulas(whole: Any, key: str = "") -> Iterator[tuple[str, Formula]]:
    """Every formula in a description, with the key under which it stands."""
    if isinstance(whole, Formula):
        yield key.lstrip("."), whole
    elif isinstance(whole, Description):
        for name in type(whole).model_fields:
            part = getattr(whole, name) if name in whole.model_fields_set else None
            if name == "by" and part:
                yield from keyed_formulas(part, f"stages.{part.name}")
            else:
                yield from keyed_formulas(part, key if name in _WITHOUT_A_KEY else f"{key}.{name}")
    elif isinstance(whole, list | tuple) and whole and not isinstance(whole[0], float):
        for place, part in enumerate(whole, 1):
            yield from keyed_formulas(part, f"{key}.{getattr(part, 'name', place)}")


def refuse_formulas(described: Any, what: str, cure: str, reading: Sequence[str] = ()) -> None:
    """For a method that cannot follow them: any, or only those `reading` some things."""
    for key, formula in keyed_formulas(described):
        found = [term for term in formula.walk() if term.op in reading]
        if found or not reading:
            part = f"{found[0].text} in " if found else ""
            whole = f"the formula of {key}" if key else f'the formula "{formula.brief}"'
            raise InputError(f"{what} cannot follow {part}{whole}. {cure}")


def place_of(term: Term, name: str, known: Sequence[str], what: str) -> int:
    """Where a name stands among those that are `known`. If there is only one, none is needed."""
    folded = [each.strip().casefold() for each in known]
    if name in folded:
        return folded.index(name)
    if not name and len(known) == 1:
        return 0
    cure = suggestion(name, known) if known else "Describe one."
    raise term.fault(f'there is no {what} "{name}". {cure}' if name else f"name a {what}. {cure}")


def sites_read(described: Any, sites: Sequence[str]) -> list[int]:
    """The places of the sites whose flows its formulas read."""
    found = []
    for key, formula in keyed_formulas(described):
        with under_key(key):
            flows = (term for term in formula.walk() if term.op == "flow")
            found += [place_of(term, term.detail, sites, "site") for term in flows]
    return found


class Names(NamedTuple):
    """What formulas may name in one scheme."""

    nodes: Sequence[str]  # none for one reservoir, which has no name and so may be called anything
    with_levels: Collection[int]
    with_storage: Collection[int]
    demands: Mapping[str, bool | None]  # whether each is for water; None if that is not yet known
    stages: Sequence[str]
    links: Sequence[str]  # which stand among the nodes too

    def places(self, term: Term) -> list[int]:
        """Of all that a term names, each among those of its own kind."""
        if term.op in ("storage", "level", "outflow"):
            names = (term.detail or [""]) if term.op == "storage" else [term.detail]
            if not self.nodes and len(names) > 1:
                raise term.fault("there is one reservoir. To have several, describe a system.")
            found = [place_of(term, n, self.nodes, "node") if self.nodes else 0 for n in names]
            if term.op == "level" and found[0] not in self.with_levels:
                raise term.fault("that has no levels. Give it a curve, or use storage.")
            if term.op == "storage" and not any(i in self.with_storage for i in found):
                raise term.fault("nothing is stored there. Name a reservoir.")
            return found
        if term.op == "carried":
            return [self.nodes.index(self.links[place_of(term, term.detail, self.links, "link")])]
        others = {
            "delivered": ("demand", list(self.demands)),
            "stage": ("set of stages", self.stages),
        }
        if term.op not in others:
            return []
        what, known = others[term.op]
        return [place_of(term, term.detail, known, what)]

    def _delivery(self, name: str) -> Measure:
        is_water = next(v for k, v in self.demands.items() if k.strip().casefold() == name)
        return None if is_water is None else DIMENSIONS["rate" if is_water else "power"]

    def check(self, formulas: Sequence[tuple[str, Formula]]) -> None:
        for key, formula in formulas:
            with under_key(key):
                for term in formula.walk():
                    self.places(term)
                if formula.reads("delivered"):
                    found = formula.measures(self._delivery).of(formula.term)
                    if found is not None and found != formula.measure:
                        raise InputError(
                            f'the formula "{formula.brief}" gives {said(found)}, since a demand '
                            "that it reads is for power. Multiply or divide it by a quantity."
                        )
        with under_key("values"):  # a name means one thing throughout
            named_values([each for _, formula in formulas for each in formula.values], most=None)
