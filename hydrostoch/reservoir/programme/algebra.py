"""Just enough algebra to write linear constraints as they are written on paper."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

# A number; or one for each kind of step; or, over many steps, a matrix from step to step
Coefficient = Any


class Linear:
    """Variables, each times its coefficient."""

    @property
    def terms(self) -> Mapping["Variable", Coefficient]:
        raise NotImplementedError

    def __add__(self, other: "Linear") -> "Sum":
        return total([self, other])

    def __sub__(self, other: "Linear") -> "Sum":
        return total([self, other * -1.0])

    def __mul__(self, factor: Coefficient) -> "Sum":
        return Sum({variable: factor * own for variable, own in self.terms.items()})


@dataclass(frozen=True)
class Variable(Linear):
    """It is never negative. `of` has the numbers of the demand and the node that it belongs to."""

    name: str
    of: tuple[int, ...]
    is_given: bool = False  # its value is set before the programme is solved

    @property
    def terms(self) -> Mapping["Variable", Coefficient]:
        return {self: 1.0}

    def __repr__(self) -> str:
        return f"{self.name}{list(self.of)}"


@dataclass(frozen=True)
class Quantity:
    """A family of variables: `storage(2)` is the storage of node 2."""

    name: str
    is_given: bool = False

    def __call__(self, *of: int) -> Variable:
        return Variable(self.name, of, self.is_given)


@dataclass(frozen=True, eq=False)
class Sum(Linear):
    coefficients: Mapping[Variable, Coefficient]

    @property
    def terms(self) -> Mapping[Variable, Coefficient]:
        return self.coefficients

    def without(self, variables: Container[Variable]) -> "Sum":
        return Sum({v: own for v, own in self.coefficients.items() if v not in variables})


def total(parts: Iterable[Linear]) -> Sum:
    terms: dict[Variable, Coefficient] = {}
    for part in parts:
        for variable, coefficient in part.terms.items():
            terms[variable] = terms[variable] + coefficient if variable in terms else coefficient
    return Sum(terms)


NOTHING = Sum({})
ConstraintName = tuple[str, *tuple[int, ...]]  # such as ("balance", 2)


@dataclass(eq=False)
class Programme:
    """Equations by name, each as a sum that equals zero."""

    constraints: dict[ConstraintName, Sum] = field(default_factory=dict)

    def equate(self, name: ConstraintName, left: Linear, right: Linear) -> None:
        self.constraints[name] = left - right

    def at_most(self, name: ConstraintName, left: Linear, right: Linear) -> None:
        """left <= right, as left + what is unused = right. The name ends with the number of a node."""
        self.equate(name, left + Variable(f"unused {name[0]}", name[1:]), right)

    @property
    def variables(self) -> list[Variable]:
        """In the order in which they first appear."""
        found = (variable for each in self.constraints.values() for variable in each.terms)
        return list(dict.fromkeys(found))
