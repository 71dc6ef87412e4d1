"""Write a step's programme as a small matrix, for the compiled solver.

Many of its variables are plain sums of others, as a pool's storage is of its layers. Such a one can
never be negative, so it is put in wherever it stands, and its equation goes.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrostoch.reservoir.programme.algebra import ConstraintName, Sum, Variable
from hydrostoch.reservoir.programme.claims import (
    Preference,
    Rank,
    StepLayout,
    StepProgramme,
    Tier,
    step_programme,
    stranded,
)


@dataclass(frozen=True, eq=False)
class Reduced:
    """Each equation has one slack, which stands in no other. That of a balance is what is stranded."""

    step: StepProgramme
    equations: dict[ConstraintName, Sum]
    slacks: list[Variable]  # by equation
    unknowns: dict[Variable, Preference]  # from the lowest rank up
    given: list[Variable]
    sums: dict[Variable, Sum]  # of unknowns


def _as_a_sum(equation: Sum, step: StepProgramme) -> tuple[Variable, Sum] | None:
    """A variable with no preference that stands alone on one side, and what it equals."""
    if any(variable.is_given for variable in equation.terms):
        return None
    for sign in (1, -1):
        side = [variable for variable, own in equation.terms.items() if sign * own > 0]
        if len(side) == 1 and side[0] not in step.preferences:
            alone, size = side[0], equation.terms[side[0]]
            return alone, Sum({v: -own / size for v, own in equation.terms.items() if v != alone})
    return None


def _substituted(expression: Sum, variable: Variable, value: Sum) -> Sum:
    whole = expression.without([variable]) + value * expression.terms[variable]
    return Sum({v: own for v, own in whole.terms.items() if np.any(own)})


@lru_cache(maxsize=32)
def reduced(layout: StepLayout) -> Reduced:
    step = step_programme(layout)
    # An equation is kept under its name; once it has given a sum, under that variable.
    found: dict[ConstraintName | Variable, Sum] = dict(step.programme.constraints.items())
    standing_in: dict[Variable, set[ConstraintName | Variable]] = defaultdict(set)
    for name, equation in found.items():
        for variable in equation.terms:
            standing_in[variable].add(name)
    for name in step.programme.constraints:
        if not (solved := _as_a_sum(found[name], step)):
            continue
        variable, value = solved
        del found[name]
        found[variable] = variable * 1.0
        for other in standing_in.pop(variable) | {variable}:
            if other in found and variable in found[other].terms:
                found[other] = _substituted(found[other], variable, value)
                for part in value.terms:
                    standing_in[part].add(other)
    sums = {key: value for key, value in found.items() if isinstance(key, Variable)}
    equations = {key: value for key, value in found.items() if not isinstance(key, Variable)}
    return _in_order(step, equations, sums)


def _in_order(
    step: StepProgramme,
    equations: dict[ConstraintName, Sum],
    sums: dict[Variable, Sum],
) -> Reduced:
    slacks = [
        stranded(*name[1:]) if name[0] == "balance" else Variable(f"slack of {name[0]}", name[1:])
        for name in equations
    ]
    equations = {
        name: Sum({**equation.terms, slack: 1.0})
        for (name, equation), slack in zip(equations.items(), slacks, strict=True)
    }
    variables = [variable for variable in step.programme.variables if variable not in sums]
    preferences = {v: step.preference(v) for v in variables if not v.is_given}
    # The other slacks have no size, so their rank is of no account.
    preferences = (
        dict.fromkeys(slacks, Preference(Rank(Tier.STRANDED), wants_all=False)) | preferences
    )
    unknowns = list(preferences)
    unknowns.sort(key=lambda variable: preferences[variable].rank)
    return Reduced(
        step=step,
        equations=equations,
        slacks=slacks,
        unknowns={variable: preferences[variable] for variable in unknowns},
        given=[variable for variable in variables if variable.is_given],
        sums=sums,
    )
