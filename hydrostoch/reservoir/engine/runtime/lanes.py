"""Lanes: the engine runs LANES traces side by side, and each working number has one for each.

A loop over lanes that has no branches compiles to vector instructions. A lane's numbers never depend
on its neighbours: going over a lane that is already solved leaves it as it was, and a span of one lane
gives the same bits as any other.
"""

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import inlined
from hydrostoch.numba_internals import bit_if, lowest_bit, packed_range

LANES = 64
VECTOR = 8  # lanes, that the widest instructions take at once
Lanes = Annotated[FloatArray, ("f8", (LANES,))]
Counts = Annotated[IntArray, ("i8", (LANES,))]
Span = int  # of lanes: 256 x the first, plus the one after the last
LaneSet = int  # a bit for each lane

# The lanes of a span. They are unsigned, or each index would be tested for its sign. It also tells the
# compiler that the function's states do not overlap, and that nothing else writes them meanwhile. So
# a function that runs other passes must not use it.
each: Callable[[Span], Iterable[int]] = packed_range
# The first lane of a set. Testing every lane would often be mispredicted.
first_of: Callable[[LaneSet], int] = lowest_bit
# `marked(j, chosen)` is lane j as a set of lanes if it is chosen, or else the empty set.
marked: Callable[[int, Any], LaneSet] = bit_if


@inlined
def among(j: int, lanes: LaneSet) -> bool:
    return bool((lanes >> np.int64(j)) & 1)


@inlined
def alone(j: int) -> Span:
    return int(257 * np.int64(j) + 1)


@inlined
def all_of(span: Span) -> LaneSet:
    return ((2 << ((span & 255) - 1)) - 1) & (-1 << (span >> 8))


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
