"""Compile an operating rule that the user wrote in Python, for the engine to call in each step."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, NamedTuple

import numba

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.numba_internals import COMPILE_ERRORS
from hydrostoch.reservoir.description.operation import is_supply, target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.rule_function import fingerprint, frozen
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import LANES, Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Pass, Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.units import Unit, parse_unit


class Now(NamedTuple):
    """What a rule knows as a step begins. Before the run, the inflow is taken as the first step's."""

    year: int  # from 1, on synthetic traces
    month: int  # 1 to 12
    day: int
    storage: float  # in the reservoir's unit
    level: float  # in the unit of its curve; NaN without one
    target: float  # after any bands, in the unit of the study's target
    inflow: float  # m3/s, in the step before
    inflows: FloatArray  # m3/s in each of the last twelve months, the latest first


@dataclass(frozen=True)
class OwnRule:
    """A function of `Now` that returns what to aim at, in `unit`. It travels to other machines."""

    function: Callable[[Now], float] = field(compare=False)
    unit: Unit
    volume_size: float
    level_size: float
    version: str = field(repr=False)  # values that it refers to are compiled into it

    @classmethod
    def of(cls, reservoir: Reservoir, shared: Varying | None, supply: bool) -> "OwnRule | None":
        """`shared` is the study's target, for a reservoir with none of its own."""
        function, target = reservoir.operation.rule, reservoir.operation.target or shared
        if function is None:
            return None
        if target is None or is_supply(target) != supply:
            raise InputError(
                f"The rule {function.__name__} answers in the unit of operation.target, so for this "
                f"run that must be a {'flow' if supply else 'power'}. Give one."
            )
        levelled = reservoir.has_levels or reservoir.level
        level_size = parse_unit(reservoir.level_unit, "length").size if levelled else math.nan
        return cls(
            function=frozen(function),
            unit=target_unit(target),
            volume_size=reservoir.volume_size,
            level_size=level_size,
            version=fingerprint(function),
        )


class PastInflows(State):
    """What a rule is told of earlier inflows, in m3/s."""

    months: Annotated[FloatArray, ("f8", (LANES, 12))]  # the latest first
    last: Lanes  # step
    this_month: Lanes  # m3 so far
    seconds: float  # of this month so far


class Fault(State):
    step: int  # the first in which the rule gave no answer that could be used; or -1


@engine_pass
def _begin_past(span: Span, step: Step, outside: Volume, past: PastInflows) -> None:
    if step.number == 0:
        for j in each(span):
            past.last[j] = outside.m3[j] / step.seconds
            for ago in range(12):
                past.months[j, ago] = past.last[j]


@engine_pass
def _remember(span: Span, step: Step, inflow: Volume, past: PastInflows) -> None:
    past.seconds += step.seconds
    for j in each(span):
        past.last[j] = inflow.m3[j] / step.seconds
        past.this_month[j] += inflow.m3[j]
        if step.closes_month:
            for ago in range(11, 0, -1):
                past.months[j, ago] = past.months[j, ago - 1]
            past.months[j, 0], past.this_month[j] = past.this_month[j] / past.seconds, 0.0
    past.seconds *= not step.closes_month


def ruling(
    rule: OwnRule, site: Site, aim: Aim, step: Step, fault: Fault, work: Workspace
) -> tuple[Passes, Passes]:
    """The passes that let the rule change the aim, and those that close the step."""
    past = work.new(PastInflows)
    ask = _compiled(rule)(step, site.terms, site.pool, past, aim, fault)
    return [_begin_past(step, site.outside, past), ask], [_remember(step, site.inflow, past)]


@lru_cache(maxsize=64)
def _compiled(rule: OwnRule) -> Pass[[Step, Terms, Pool, PastInflows, Aim, Fault]]:
    function = numba.njit(boundscheck=True, error_model="numpy")(rule.function)
    size, by_month = rule.unit.size, rule.unit.kind == "volume"
    volume_size, level_size = rule.volume_size, rule.level_size

    @numba.njit  # type: ignore[untyped-decorator]
    def answer(now: Now) -> float:
        try:
            return float(function(now))
        except Exception:  # machine code cannot raise, so the engine reports it
            return math.nan

    def ask(
        span: Span, step: Step, terms: Terms, pool: Pool, past: PastInflows, aim: Aim, fault: Fault
    ) -> None:
        to_si = size * step.share / step.seconds if by_month else size
        kept = terms.kept + terms.held_before - terms.holds
        for j in each(span):
            now = Now(
                step.year,
                step.month + 1,
                step.day,
                kept * pool.start[j] / volume_size,
                pool.start_level[j] / level_size,
                aim.aim[j] / to_si,
                past.last[j],
                past.months[j],
            )
            aim.aim[j] = to_si * answer(now)
            if not 0 <= aim.aim[j] < math.inf:
                aim.aim[j], fault.step = 0.0, step.number if fault.step < 0 else fault.step

    try:
        asking = Pass(ask, kept=False)
        assert asking.code
        return asking
    except COMPILE_ERRORS as error:
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # Numba colours it if it finds colorama
        lines = [line.strip() for line in plain.splitlines()]
        cause = next(line for line in lines if line and not line.startswith("Failed in"))
        raise InputError(
            f"The rule {rule.function.__name__} cannot be compiled: {cause} It may use numbers, "
            f"math, NumPy and functions that do so too, and must return a number on every path. "
            f"Its argument has {', '.join(Now._fields)}."
        ) from error
