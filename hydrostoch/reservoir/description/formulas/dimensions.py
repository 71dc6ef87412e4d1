"""What each term of a formula measures. Units must agree, as in any equation."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from hydrostoch.reservoir.description.formulas.terms import COMPARISONS, Term
from hydrostoch.units import Kind, Unit


class Dimension(NamedTuple):
    """The exponents of m, s and W."""

    length: int = 0
    time: int = 0
    power: int = 0

    def times(self, other: "Dimension", exponent: int = 1) -> "Dimension":
        return Dimension(*(a + exponent * b for a, b in zip(self, other, strict=True)))


DIMENSIONS: dict[Kind, Dimension] = {
    "share": Dimension(),
    "length": Dimension(1),
    "area": Dimension(2),
    "volume": Dimension(3),
    "rate": Dimension(3, -1),
    "depth rate": Dimension(1, -1),
    "time": Dimension(0, 1),
    "power": Dimension(0, 0, 1),
    "energy": Dimension(0, 1, 1),
}
NUMBER, TIME = DIMENSIONS["share"], DIMENSIONS["time"]
Measure = Dimension | None  # None agrees with anything, as a bare 0 does
_READINGS: dict[str, Kind] = {
    "storage": "volume",
    "level": "length",
    "flow": "rate",
    "step": "time",
    "month length": "time",
    "outflow": "rate",
    "carried": "rate",
}
_WORDS: dict[Kind, str] = {"share": "a number", "rate": "a flow", "length": "a level or a length"}


def words_for(kind: Kind) -> str:
    return _WORDS.get(kind) or f"{'an' if kind[0] in 'ae' else 'a'} {kind}"


def said(dimension: Dimension) -> str:
    for kind, own in DIMENSIONS.items():
        if own == dimension:
            return words_for(kind)
    powers = zip(("m", "s", "W"), dimension, strict=True)
    return "in " + " ".join(f"{unit}^{power}" for unit, power in powers if power)


def of_unit(unit: Unit | None) -> Dimension:
    return DIMENSIONS[unit.kind] if unit else NUMBER


def _agreed(term: Term, first: Measure, second: Measure) -> Measure:
    if first is None or second is None or first == second:
        return second if first is None else first
    cure = "Their units must agree."
    if TIME in (first.times(second, -1), second.times(first, -1)):
        cure = "Divide an amount by step, the step's length, to make a rate of it."
    elif NUMBER in (first, second):
        cure = "Give the number its unit, in quotes."
        if any(part.text.strip("'\" ").endswith("%") for part in term.parts):
            cure = "A percentage is a plain number here. Multiply it by what it is a share of."
    raise term.fault(f"one part is {said(first)} and another is {said(second)}. {cure}")


def require_test(term: Term, measure: Measure) -> None:
    if measure not in (None, NUMBER):
        raise term.fault(
            f"a test is needed, and this is {said(measure)}. Compare it with something."
        )


class Measures(NamedTuple):
    """Of all that a formula may name."""

    values: Mapping[str, Measure]
    tables: Mapping[str, tuple[Measure, Measure]]  # of what is looked up, and of what is found
    deliveries: Callable[[str], Measure]  # to each demand: a flow or a power

    def of(self, term: Term) -> Measure:
        op, parts = term.op, [self.of(part) for part in term.parts]
        if op == "quantity":
            return None if term.detail == (0, None) else of_unit(term.detail.unit)
        if op == "series":
            return of_unit(term.detail.unit)
        if op == "value":
            return self.values[term.detail]
        if op == "delivered":
            return self.deliveries(term.detail)
        if op in ("+", "-", "min", "max"):
            return _agreed(term, *parts)
        if op in ("*", "/"):
            if parts[0] is None or parts[1] is None:
                return None
            return parts[0].times(parts[1], 1 if op == "*" else -1)
        if op in COMPARISONS:
            _agreed(term, *parts)
            return NUMBER
        if op in ("and", "or"):
            for part, measure in zip(term.parts, parts, strict=True):
                require_test(part, measure)
            return NUMBER
        if op == "if":
            require_test(term.parts[0], parts[0])
            return _agreed(term, *parts[1:])
        if op == "last":
            return _agreed(term, parts[0], parts[-1])
        if op in ("so_far", "over_last"):
            return None if parts[0] is None else parts[0].times(TIME)
        if op == "interpolate":
            looked_up, found = self.tables[term.detail]
            _agreed(term, parts[0], looked_up)
            return found
        return DIMENSIONS[_READINGS.get(op, "share")]
