"""Lanes: the engine runs LANES traces side by side, and each working number has one for each.

A loop over lanes that has no branches compiles to vector instructions. A lane's numbers never depend
on its neighbours: going over a lane that is already solved leaves it as it was, and a span of one lane
gives the same bits as any other.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import inlined

LANES = 64
VECTOR = 8  # lanes, that the widest instructions take at once
Lanes = Annotated[FloatArray, ("f8", (LANES,))]
Counts = Annotated[IntArray, ("i8", (LANES,))]
Span = int  # of lanes: 256 x the first, plus the one after the last
LaneSet = int  # a bit for each lane

if TYPE_CHECKING:

    def each(span: Span) -> Iterable[int]: ...
    def first_of(lanes: LaneSet) -> int: ...
    def marked(j: int, chosen: Any) -> LaneSet: ...

else:

    @intrinsic
    def each(_, span):
        """The lanes of a span. They are unsigned, or each index would be tested for its sign.

        It also tells the compiler that the function's states do not overlap, and that nothing else
        writes them meanwhile. So a function that runs other passes must not use it.
        """
        over = types.RangeType(types.uint64)

        def emit(context, builder, _, arguments):
            for argument in builder.function.args:
                if isinstance(argument.type, ir.PointerType):
                    argument.add_attribute("noalias")
            word = arguments[0].type
            ends = builder.lshr(arguments[0], word(8)), builder.and_(arguments[0], word(255))
            return context.get_function(range, over(types.uint64, types.uint64))(builder, ends)

        return over(types.int64), emit

    @intrinsic
    def first_of(_, lanes):
        """The first lane of a set. Testing every lane would often be mispredicted."""

        def emit(_, builder, __, arguments):
            return builder.cttz(arguments[0], ir.IntType(1)(1))

        return types.uint64(types.int64), emit

    @intrinsic
    def marked(_, j, chosen):
        """Lane `j` as a set of lanes if it is chosen, or else the empty set."""

        def emit(_, builder, __, arguments):
            return builder.shl(builder.zext(arguments[1], arguments[0].type), arguments[0])

        return types.int64(types.uint64, types.boolean), emit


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
