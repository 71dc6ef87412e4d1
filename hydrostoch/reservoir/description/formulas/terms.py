"""A formula as a tree of terms. It is data: nothing in it is ever run as Python."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hydrostoch.errors import InputError
from hydrostoch.units import Kind, Unit

# Two numbers that differ by less than this share are equal. Without that, 600 ML/day in a record
# could be under '600 ML/day', and a licence that is used up could leave a drop.
ROUNDING = 1e-12

KINDS: tuple[Kind, ...] = (
    "rate",
    "volume",
    "length",
    "power",
    "share",
    "time",
    "area",
    "energy",
    "depth rate",
)
CALENDAR = ("month", "day", "weekday", "hour", "step")
MEMORIES = ("last", "so_far", "over_last")
OUTCOMES = ("delivered", "outflow", "carried")  # known only once a step is over
OF_THE_RIVER = ("storage", "level", "stage", "flow", *OUTCOMES)
COMPARISONS = ("<", "<=", "==", "!=")


@dataclass(frozen=True)
class Term:
    """An operation on some `parts`, such as "min"; or a leaf, such as "storage".

    `detail` is what was written in quotes: the names, in lower case, or a month, a `Lookback` or a
    `WrittenQuantity`. Terms that mean the same are equal, whatever their `text`.
    """

    op: str
    parts: tuple["Term", ...] = ()
    detail: Any = None
    text: str = field(default="", compare=False)

    def walk(self, into_past: bool = True) -> Iterator["Term"]:
        """Itself and every term in it. Unless `into_past`, only those that this step must know."""
        yield self
        remembered = 1 if self.op in MEMORIES and not into_past else 0
        for part in self.parts[remembered:]:
            yield from part.walk(into_past)

    def fault(self, problem: str) -> InputError:
        return InputError(f'at "{self.text}" in the formula, {problem}')


class WrittenQuantity(NamedTuple):
    size: float  # in SI
    unit: Unit | None  # a bare number has none


class Lookback(NamedTuple):
    """The span of `over_last`."""

    length: float
    in_months: bool  # of the calendar; or else in seconds


def number(size: float) -> Term:
    return Term("quantity", detail=WrittenQuantity(float(size), None), text=f"{size:g}")


def is_by_month(unit: Unit) -> bool:
    """Whether it is an amount in each month, such as Mm3/month, which is a rate."""
    says_so = re.search(r"/|\sper\s|month", unit.name.lower())
    return unit.kind in ("volume", "length", "energy") and bool(says_so)


def in_its_unit(amount: Term, unit: Unit) -> Term:
    """So much a month is spread over the month's own length."""
    if not is_by_month(unit):
        return amount
    return Term("/", (amount, Term("month length")), text=amount.text)
