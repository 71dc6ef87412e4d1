"""The engine's working state. Each array has a lane for each of LANES traces.

The engine is loops over lanes that have no branches and read one record of equal arrays, so they
compile to vector instructions. A lane's numbers never depend on its neighbours: going over a lane
that is already solved leaves it as it was, and a span of one lane gives the same bits as any other.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.policy import MEMORIES
from hydrostoch.reservoir.engine.conditions import CONDITIONS

LANES = 64
FEW = 4
Pool = Any  # a record of dtype POOL: one reservoir
Whole = Any  # a record of dtype WHOLE: the system


def _lanes(*names: str, also: Sequence[Any] = ()) -> np.dtype[Any]:
    return np.dtype([*((name, "f8", (LANES,)) for name in names), *also], align=True)


POOL = _lanes(
    # At the start of the step
    "start", "start_level", "start_area",
    "steepest",  # the level rises no faster above the start
    "backwater",  # level of the pool below, or -inf
    "transit",  # m3 on its way from here
    "local_sum",  # m3 of local inflow so far
    # Given for the step
    "local", "arriving",  # m3 from its own catchment, and that left the pools above in earlier steps
    "inflow", "water",
    "best_head",  # no release leaves a greater one
    "target",  # its own, W or m3/s
    # What is asked: a release, or a power from a release between two bounds
    "asked", "wanted", "least", "most",
    "through",  # m3 that gates must bring the river up to
    "shut", "root",
    # What happens
    "release", "outlet", "withdrawal", "spill", "held", "end", "level", "area",
    "head", "power", "got",
    "per_flow",  # W for each m3/s through the turbines
    "per_content",  # share of its piece of the curve, for each m3 of content
    "level_fall", "fall",  # of the end level, and of `per_flow`, for each m3 more that is released
    # The pieces of the tables that each lane was last on
    "bucket", "foot", "top", "foot_area", "top_area", "foot_level", "top_level",
    "tail_foot", "tail_top", "tailwater", "tail_slope",
    "head_foot", "head_top", "efficiency", "efficiency_slope",
    # Sums over the trace, and over the month
    "energy", "spill_sum", "spill_energy", "demanded_sum",
    "demanded", "shortfall", "short_flow", "short_withdrawal",
    # For a joint target: drawdown.py explains the first two rows, and routing.py the others
    "own_worth", "worth", "natural", "stored", "turbines", "even_flow", "stress",
    "onset", "pace",
    "outside", "high_goal", "low_goal", "forced", "surplus",
    "spare", "spare_above", "passing", "claim", "claims", "room", "use", "last_use",
    "limit", "gate_limit", "last_limit", "planned", "planned_through", "ceiling", "reach",
    # For aims.py and own_rule.py
    "basis", "aim",  # the target that its bands and own rule are given, and what they make of it
    "judged",  # the storage when the bands were last looked at
    "last_seconds", "month_inflow", "month_seconds",
    also=[
        ("past", "f8", (LANES, 12)),
        ("now", CONDITIONS),  # of this month, for every lane
        ("padding", "u1", (64 - CONDITIONS.itemsize % 64,)),  # to a whole cache line
    ],
)  # fmt: skip

WHOLE = _lanes(
    "scale", "target", "aim", "got", "demanded_sum", "demanded", "shortfall",
    "possible", "shift", "setting", "output", "low", "high", "last_setting", "last_gap", "slope",
    "energy", "inflow_power", "of_inflow", "of_storage", "capped", "uncapped", "boost", "cut", "load",
    "first", "last", "span_energy",
    "worth", "spare", "owed", "refilled", "feedback", "drawn", "headroom", "failures",
    # For policies.py
    "chosen", "policy_target", "month_flow", "score", "index", "wetness", "fullness",
    also=[("memory", "f8", (len(MEMORIES), LANES))],
)  # fmt: skip


def aligned_zeros(size: int) -> FloatArray:
    """Zeros that begin at a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


class Span(NamedTuple):
    """Lanes from `first` up to `stop`. They are unsigned, or each index would be tested for sign."""

    first: int
    stop: int


@inlined
def span_of(first: int, stop: int) -> Span:
    return Span(np.uint64(first), np.uint64(stop))  # type: ignore[arg-type]


@inlined
def each(span: Span) -> Iterable[int]:
    return range(span.first, span.stop)


@inlined
def marked(j: int, chosen: bool) -> int:
    """Lane `j` as a set of lanes, which is a bit for each; or the empty set."""
    return np.int64(chosen) << np.int64(j)  # type: ignore[return-value]


@inlined
def among(j: int, lanes: int) -> bool:
    return bool((lanes >> np.int64(j)) & 1)


@inlined
def take_lane(lanes: int) -> tuple[int, int]:
    """The first lane of a set, and the others. Testing every lane would often be mispredicted."""
    return np.uint64(trailing_zeros(lanes)), lanes & (lanes - 1)  # type: ignore[return-value]


@inlined
def are_few(lanes: int) -> bool:
    """Whether the lanes are quicker done one by one than by going over all again."""
    for _ in range(FEW):
        lanes &= lanes - 1
    return lanes == 0


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
