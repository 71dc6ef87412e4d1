"""Compile an operating rule that the user wrote in Python, for the engine to call in each step."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.operation import fingerprint, is_supply, target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.lanes import POOL, Pool
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.steps import STEP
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

    function: Callable[[Now], float]
    unit: Unit
    volume_size: float
    level_size: float
    version: str = field(repr=False)  # values that it refers to are compiled into it

    @classmethod
    def of(cls, reservoir: Reservoir, joint: Varying | None, supply: bool) -> "OwnRule | None":
        function, target = reservoir.operation.rule, reservoir.operation.target or joint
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
            function=function,
            unit=target_unit(target),
            volume_size=reservoir.volume_size,
            level_size=level_size,
            version=fingerprint(function),
        )

    @property
    def address(self) -> int:
        return int(_compiled(self).address)


@inlined
def _remember(p: Pool, step: Packed, j: int) -> float:
    """Add the last step's inflow to the lane's past, and return it as a rate."""
    if step.start == 0:
        p.past[j][:] = last = (p.local[j] + p.arriving[j]) / step.seconds
    else:
        last = p.inflow[j] / p.last_seconds[j]
        p.month_inflow[j] += p.inflow[j]
        p.month_seconds[j] += p.last_seconds[j]
        if step.opens_month:
            for ago in range(11, 0, -1):
                p.past[j, ago] = p.past[j, ago - 1]
            p.past[j, 0] = p.month_inflow[j] / p.month_seconds[j]
            p.month_inflow[j] = p.month_seconds[j] = 0.0
    p.last_seconds[j] = step.seconds
    return float(last)


@lru_cache(maxsize=64)
def _compiled(rule: OwnRule) -> Any:
    function = numba.njit(boundscheck=True, error_model="numpy")(rule.function)
    size, by_month = rule.unit.size, rule.unit.kind == "volume"
    volume_size, level_size = rule.volume_size, rule.level_size

    @numba.njit  # type: ignore[untyped-decorator]
    def answer(now: Now) -> float:
        try:
            return float(function(now))
        except Exception:  # machine code cannot raise, so the engine reports it
            return math.nan

    def over_lanes(pool: Any, this_step: Any, lanes: int) -> None:
        p, step = numba.carray(pool, 1, POOL)[0], numba.carray(this_step, 1, STEP)[0]
        to_si = size * step.share / step.seconds if by_month else size
        kept = p.now.kept + p.now.held_before - p.now.holds
        for j in range(lanes):
            inflow = _remember(p, step, j)
            now = Now(
                step.year,
                step.month + 1,
                step.day,
                kept * p.start[j] / volume_size,
                p.start_level[j] / level_size,
                p.aim[j] / to_si,
                inflow,
                p.past[j],
            )
            p.aim[j] = to_si * answer(now)

    try:
        signature = types.void(types.voidptr, types.voidptr, types.int64)
        return numba.cfunc(signature, error_model="numpy")(over_lanes)
    except (NumbaError, UnsupportedBytecodeError) as error:
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # Numba colours it if it finds colorama
        lines = [line.strip() for line in plain.splitlines()]
        cause = next(line for line in lines if line and not line.startswith("Failed in"))
        raise InputError(
            f"The rule {rule.function.__name__} cannot be compiled: {cause} It may use numbers, "
            f"math, NumPy and functions under @numba.njit, and must return a number on every path. "
            f"Its argument has {', '.join(Now._fields)}."
        ) from error
