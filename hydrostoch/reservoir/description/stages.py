"""Stages, such as those of a drought, and quantities that have a value for each."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.fields import Description, KeyProblem, parts_of, under_key
from hydrostoch.reservoir.description.formulas.formula import (
    Formula,
    checked_test,
    in_order,
    series_or_formula,
)
from hydrostoch.reservoir.description.series import Dated, Series, known_months
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.units import Kind

MOST_STAGES, MOST_LINES = 100, 50
STORAGE_KINDS: tuple[Kind, ...] = ("share", "volume", "length")
FLOW_KINDS: tuple[Kind, ...] = ("rate", "volume")


def _each(values: Any, key: str, *kinds: Kind, state: bool = False) -> tuple[Series | Formula, ...]:
    """Check a list of quantities, naming the place of a fault."""
    found = []
    for place, value in enumerate(values if isinstance(values, list | tuple) else [values], 1):
        try:
            found.append(series_or_formula(value, *kinds, signed=state, state=state))
        except InputError as error:
            raise KeyProblem(f"{key}.{place}".lstrip("."), str(error)) from None
    return tuple(found)


def _kind_of(value: Series | Formula, *kinds: Kind) -> Kind:
    if isinstance(value, Formula):
        return value.kind_among(*kinds)
    return known_months(value, *kinds)[1]


def _tests(given: Any) -> tuple[Formula, ...]:
    tests, found = given if isinstance(given, list | tuple) else [given], []
    if len(tests) > MOST_LINES:
        raise InputError(f"there are {len(tests)} tests; the limit is {MOST_LINES}.")
    for place, test in enumerate(tests, 1):
        with under_key(str(place)):
            found.append(checked_test(test))
    return tuple(found)


class Stages(Description):
    """Stages such as a drought watch and a drought warning, chosen by storage, by flow or by formulas.

    Stage 0 holds at or above the first line, stage 1 under it, stage 2 under the second line, and
    so on. A `Staged` value goes by them.

    Parameters
    ----------
    name : str
        Their name in results and in formulas.
    below : sequence, optional
        The lines, from the highest down. They are volumes, percentages of full storage, or for one
        reservoir levels; with `flow_of` they are flows. Each may be a `Monthly`, `Yearly`, `Dated`
        or `Formula`.
    storage_of : sequence of str, optional
        The reservoirs whose combined storage, as a step begins, is set against the lines. A lone
        reservoir needs no name.
    flow_of : str, optional
        Or else the site whose flow in the step is set against them.
    when : sequence of Formula, optional
        In the place of lines, a test for each stage from stage 1. The stage is the last whose test
        is true, or 0 if none is.
    month : int or str, optional
        Choose the stage once a year, as this month begins. By default it is chosen in every step.

    Examples
    --------
    The dry months begin with 30, 20, 10 and then 0 Mm3 in store:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> drought = hs.Stages(name="drought", below=["80%", "20%"])
    >>> dam = hs.Reservoir(full_storage="30 Mm3", stages=[drought])
    >>> hs.simulate(dam, flows, target="20 Mm3").stages()["drought"].tolist()[6:10]
    [0, 1, 1, 2]
    """

    name: fields.Name
    """What a staged value calls them, as in { by = "drought", values = [...] }."""
    below: tuple[Series | Formula, ...] = ()
    """The lines from the highest down, such as "60%, 40%"."""
    storage_of: fields.Names = ()
    """The reservoirs whose combined storage chooses the stage."""
    flow_of: str | None = None
    """Or else the site whose flow chooses it."""
    when: Annotated[tuple[Formula, ...], BeforeValidator(_tests)] = ()
    """Or else a test for each stage, as in ["storage('Lake') < '40 Mm3' and month > 5"]."""
    month: fields.Month | None = None
    """Choose the stage once a year, as this month begins."""

    @model_validator(mode="before")
    @classmethod
    def _read_lines(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("below") is None or keys.get("when"):
            return keys
        if isinstance(keys["below"], list | tuple) and not 0 < len(keys["below"]) <= MOST_LINES:
            raise KeyProblem("below", f"give at least one line; the limit is {MOST_LINES}.")
        by_flow = bool(keys.get("flow_of"))
        kinds = FLOW_KINDS if by_flow else STORAGE_KINDS
        return keys | {"below": _each(keys["below"], "below", *kinds, state=not by_flow)}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.when:
            for key in ("below", "storage_of", "flow_of"):
                if getattr(self, key):
                    raise KeyProblem(key, "give this or when, but not both.")
            return self
        if not self.below:
            raise KeyProblem("below", "this key is missing. Give the lines, or else tests in when.")
        if self.storage_of and self.flow_of:
            raise KeyProblem("storage_of", "give this or flow_of, but not both.")
        if twice := fields.repeated(self.storage_of):
            raise KeyProblem("storage_of", f'"{twice}" is named twice. Name it once.')
        lines = [
            (np.zeros(1), line.kind_among(*self.kinds))
            if isinstance(line, Formula)
            else known_months(line, *self.kinds, state=not self.flow_of)
            for line in self.below
        ]
        for place, (sizes, kind) in enumerate(lines, 1):
            if kind == "share" and not 0 <= sizes.min() <= sizes.max() <= 1:
                raise KeyProblem(f"below.{place}", "a share of full storage is from 0 to 100%.")
            if kind == "length" and len(self.storage_of) > 1:
                raise KeyProblem(
                    f"below.{place}", "several pools have no one level. Give a volume."
                )
        # Lines of different kinds, and those by date, are compared once the run's months are known.
        by_date = any(isinstance(line, Dated | Yearly | Formula) for line in self.below)
        if len({kind for _, kind in lines}) == 1 and not by_date:
            refuse_crossing(np.transpose([sizes for sizes, _ in lines]), MONTH_NAMES.__getitem__)
        return self

    @property
    def count(self) -> int:
        """The number of the last stage."""
        return len(self.below or self.when)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return FLOW_KINDS if self.flow_of else STORAGE_KINDS


def refuse_crossing(lines: FloatArray, name_month: Callable[[int], str]) -> None:
    """For `lines[month, line]`."""
    crossed = np.diff(lines) > 1e-9 * np.abs(lines[:, 1:])
    if crossed.any():
        month, line = np.argwhere(crossed)[0]
        raise KeyProblem(
            "below",
            f"the lines cross: line {line + 2} is above line {line + 1} in "
            f"{name_month(int(month))}. List them from the highest down.",
        )


def _stages_given(value: Any) -> Any:
    if isinstance(value, str):
        raise InputError(f'in Python, give the Stages itself, not its name "{value}".')
    return value


class Staged(Description):
    """A flow or a power that has its own value in each stage, as under drought restrictions.

    A demand is judged against its staged value, so a planned cut is no failure.

    Parameters
    ----------
    by : Stages
        What chooses the stage.
    values : sequence
        One for stage 0, and one for each further stage. Each is a quantity such as "4 m3/s", or a
        `Monthly`, `Yearly`, `Dated` or `Formula`.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> drought = hs.Stages(name="drought", below=["50%"])
    >>> town = hs.Demand(name="town", flow=hs.Staged(by=drought, values=["20 Mm3", "12 Mm3"]))
    >>> run = hs.simulate(hs.Reservoir(full_storage="30 Mm3", demands=[town]), flows)
    >>> run.deliveries()["town"].round().tolist()[6:12]
    [20.0, 20.0, 12.0, 12.0, 12.0, 12.0]
    >>> print(run.performance()["time_reliability"])
    1.0
    """

    by: Annotated[Stages, BeforeValidator(_stages_given)]
    values: Annotated[
        tuple[Series | Formula, ...],
        BeforeValidator(lambda values: _each(values, "", "power", *FLOW_KINDS)),
    ]

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.values) != (needed := self.by.count + 1):
            raise KeyProblem(
                "values",
                f"give {needed} values, not {len(self.values)}: one for above the lines of "
                f'"{self.by.name}", and one for under each.',
            )
        if len({_kind_of(value, "power", *FLOW_KINDS) for value in self.values}) > 1:
            raise KeyProblem("values", "give them all as powers, all as rates or all as volumes.")
        return self


ManyStages = Annotated[
    Sequence[Stages], fields.at_most(MOST_STAGES, "sets of stages"), AfterValidator(tuple)
]


def stages_in(*parts: Any) -> list[Stages]:
    """Each set of stages that these descriptions list or go by, once."""
    found: list[Stages] = []
    for stages in parts_of(parts, Stages):
        if stages not in found:
            found.append(stages)
    if twice := fields.repeated(stages.name for stages in found):
        raise KeyProblem("stages", f'"{twice}" is used twice. Give each a name of its own.')
    if len(found) > MOST_STAGES:
        raise KeyProblem("stages", f"there are {len(found)} sets; the limit is {MOST_STAGES}.")
    return found


def in_order_of_choice(every: Sequence[Stages]) -> list[Stages]:
    """Each set after those whose stage it reads in the same step. Refuses a circle."""
    named = {stages.name.strip().casefold(): stages for stages in every}
    needs = {
        name: [
            term.detail
            for formula in parts_of(stages, Formula)
            for term in formula.needed_now()
            if term.op == "stage"
        ]
        for name, stages in named.items()
    }
    if not any(needs.values()):
        return list(every)
    with under_key("stages"):
        return [named[name] for name in in_order(needs, "stage") if name in named]
