"""Passes, and lists of them.

A pass is a function of a span of lanes and of some states. Calling it from Python, without the span,
gives a `Call`; a list of those is a program. Each pass is compiled when a scheme first needs it, by
itself, and is then called by its address. So no scheme compiles or runs the passes of another.
"""

import ctypes
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydrostoch import compiled
from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.engine.lanes import LaneSet, Span, alone, first_of
from hydrostoch.reservoir.engine.states import State, Table

Arguments = ParamSpec("Arguments")
MOST_ARGUMENTS = 9
WIDTH = MOST_ARGUMENTS + 1  # of a row of a program: an address, and then the arguments
FEW = 3  # lanes, that are quicker done one by one than by going over all again


class Call(NamedTuple):
    """A pass with its arguments."""

    name: str
    words: tuple[int, ...]  # as a row of a program
    arguments: tuple[Any, ...]  # kept alive


Passes = list[Call]


def _compiled_type(kind: Any) -> Any:
    if get_origin(kind) is Table:
        kind = get_args(kind)[0]
    if inspect.isclass(kind) and issubclass(kind, State):
        return numba.from_dtype(kind.dtype)
    if kind is int:
        return types.int64
    return types.CPointer(types.float64 if kind == FloatArray else types.int64)


def _program(calls: Passes) -> IntArray:
    """A row of zeros ends it."""
    return np.array([*(call.words for call in calls), (0,) * WIDTH], np.int64)


class Pass(Generic[Arguments]):
    """Its arguments are states, tables of them, flat arrays, whole numbers and lists of passes.

    It may return a set of lanes.
    """

    def __init__(
        self, function: Callable[Concatenate[Span, Arguments], LaneSet | None], kept: bool = True
    ) -> None:
        """Unless `kept`, the machine code is not stored for later runs."""
        self.function, self.kept, self.__doc__ = function, kept, function.__doc__
        *self.kinds, self.returns = function.__annotations__.values()
        assert len(self.kinds) <= WIDTH

    @cached_property
    def code(self) -> Any:
        signature = (types.int64 if self.returns else types.void)(*map(_compiled_type, self.kinds))
        return compiled.by_address(self.function, signature, self.kept)

    @cached_property
    def address(self) -> int:
        return int(self.code.address)

    def __call__(self, *given: Arguments.args, **named: Arguments.kwargs) -> Call:
        assert not named
        words, held = [self.address], [self, *given]
        for kind, value in zip(self.kinds[1:], given, strict=True):
            if (type(value) is kind and kind is not int) or type(value) is Table:
                words.append(value.address)  # type: ignore[attr-defined]
            elif kind is int:
                words.append(int(value))  # type: ignore[call-overload]
            else:
                array = _program(value) if isinstance(value, list) else value
                assert isinstance(array, np.ndarray) and array.flags.c_contiguous
                assert (array.dtype.kind == "f") == (kind is FloatArray)
                held.append(array)
                words.append(array.ctypes.data)
        return Call(self.function.__name__, (*words, *[0] * (WIDTH - len(words))), tuple(held))


def engine_pass(
    function: Callable[Concatenate[Span, Arguments], LaneSet | None],
) -> Pass[Arguments]:
    return Pass(function)


_Signature = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + WIDTH))


def call_once(call: Call, span: Span) -> int:
    """From Python. Other threads run meanwhile."""
    return int(_Signature(call.words[0])(span, *call.words[1:]))


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, program: Any, at: Any, span: Any) -> Any:
    """The pass in one row of a program. One that takes fewer arguments never sees the rest."""

    def emit(_: Any, builder: Any, __: Any, arguments: list[Any]) -> Any:
        first, word = builder.gep(arguments[0], [arguments[1]]), ir.IntType(64)
        address, *words = (builder.load(builder.gep(first, [word(k)])) for k in range(WIDTH))
        code = builder.inttoptr(address, ir.FunctionType(word, [word] * WIDTH).as_pointer())
        return builder.call(code, [arguments[2], *words])

    return types.int64(program, types.int64, types.int64), emit


@compiled.inlined
def run(span: Span, passes: Passes) -> LaneSet:
    """Run a list from within a pass. Returns what the last one did."""
    at = lanes = 0
    while passes[at]:
        lanes = _call(passes, at, span)
        at += WIDTH
    return lanes


@compiled.inlined
def _are_few(lanes: LaneSet) -> bool:
    for _ in range(FEW):
        lanes &= lanes - 1
    return lanes == 0


@engine_pass
def repeat(span: Span, most: int, attempt: Passes) -> None:
    """Run `attempt` until its last pass returns no lane, but no more than `most` times."""
    going, attempts = run(span, attempt), 1
    while attempts < most and not _are_few(going):
        going, attempts = run(span, attempt), attempts + 1
    while going:
        one, going = alone(first_of(going)), going & (going - 1)
        for _ in range(attempts, most):
            if not run(one, attempt):
                break


@engine_pass
def only_where(span: Span, test: Passes, work: Passes) -> None:
    """Run `work` on each lane that the last pass of `test` returns, and on no other."""
    lanes = run(span, test)
    while lanes:
        run(alone(first_of(lanes)), work)
        lanes &= lanes - 1


@engine_pass
def if_any(span: Span, test: Passes, work: Passes) -> None:
    """As `only_where`, for `work` that leaves the other lanes as they are, so all may go together."""
    lanes = run(span, test)
    if not _are_few(lanes):
        run(span, work)
        return
    while lanes:
        run(alone(first_of(lanes)), work)
        lanes &= lanes - 1
