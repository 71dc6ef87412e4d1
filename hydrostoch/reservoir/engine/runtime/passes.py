"""Passes, and lists of them.

A pass is a function of a span of lanes and of some states. Calling it from Python, without the span,
gives a `Call`; a list of those is a program. Each pass is compiled when a scheme first runs it, by
itself, and is then called by its address. So no scheme compiles or runs the passes of another.

Its arguments are checked as they are bound (binding.py), and what it raises reaches Python.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Concatenate, Generic, ParamSpec, get_args, get_origin

import numba
import numpy as np
from numba import types

from hydrostoch import compiled
from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.numba_internals import caller_of_rows, first_word
from hydrostoch.reservoir.engine.runtime.binding import (
    BindingError,
    Extent,
    Length,
    locator_of,
    refuse_overlap,
    usual_length,
)
from hydrostoch.reservoir.engine.runtime.first_use import compile_all
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, alone, first_of
from hydrostoch.reservoir.engine.runtime.states import State, StateTable

Arguments = ParamSpec("Arguments")
MOST_ARGUMENTS = 10
WIDTH = MOST_ARGUMENTS + 1  # of a row of a program: an address, and then the arguments
FEW = 3  # lanes, that are quicker done one by one than by going over all again


@dataclass(eq=False, slots=True)
class Call:
    """A pass with its arguments."""

    of: "Pass[...]"
    words: list["int | Passes"]  # one for each argument
    held: list[Any]  # kept alive
    row: tuple[int, ...] = ()  # of a program, once it has been linked


Passes = list[Call]


def _compiled_type(kind: Any) -> Any:
    if get_origin(kind) is StateTable:
        kind = get_args(kind)[0]
    if inspect.isclass(kind) and issubclass(kind, State):
        return numba.from_dtype(kind.dtype)
    if kind is int:
        return types.int64
    return types.CPointer(types.float64 if kind == FloatArray else types.int64)


def _program(calls: Passes) -> IntArray:
    """A row of zeros ends it."""
    return np.array([*(call.row or _linked(call) for call in calls), (0,) * WIDTH], np.int64)


def _linked(call: Call) -> tuple[int, ...]:
    row = [call.of.code.address]
    for word in call.words:
        if isinstance(word, list):
            call.held.append(program := _program(word))
            word = program.ctypes.data
        row.append(word)
    call.row = (*row, *[0] * (WIDTH - len(row)))
    return call.row


def _passes_of(call: Call) -> Iterator["Pass[...]"]:
    yield call.of
    for word in call.words:
        for inner in word if isinstance(word, list) else ():
            yield from _passes_of(inner)


class Pass(Generic[Arguments]):
    """Its arguments are states, tables of them, flat arrays, whole numbers and lists of passes.

    It may return a set of lanes.
    """

    def __init__(
        self, function: Callable[Concatenate[Span, Arguments], LaneSet | None], kept: bool = True
    ) -> None:
        """Unless `kept`, the machine code is not stored for later runs."""
        self.function, self.kept, self.__doc__ = function, kept, function.__doc__
        self.kinds = dict(function.__annotations__)
        self.returns, _ = self.kinds.pop("return"), self.kinds.pop(next(iter(self.kinds)))
        if len(self.kinds) > MOST_ARGUMENTS:
            raise BindingError(f"{function.__name__} has over {MOST_ARGUMENTS} arguments")
        self.locators = {name: locator_of(kind) for name, kind in self.kinds.items()}
        for name, kind in self.kinds.items():
            if kind is float:
                raise BindingError(f"{function.__name__} must take {name} as a Factor, not a float")
        self.least = {name: usual_length(kind) for name, kind in self.kinds.items()}
        self.lengths: dict[str, Length] = {}
        # `each` lets the compiler take the arguments to be apart.
        self.needs_them_apart = "each" in function.__code__.co_names

    @cached_property
    def code(self) -> compiled.MachineCode:
        arguments = types.int64, *map(_compiled_type, self.kinds.values())
        signature = (types.int64 if self.returns else types.void)(*arguments)
        return compiled.by_address(self.function, signature, self.kept)

    def __call__(self, *values: Arguments.args, **named: Arguments.kwargs) -> Call:
        name = self.function.__name__
        if named or len(values) != len(self.kinds):
            raise BindingError(f"{name} takes {', '.join(self.kinds)}, in that order")
        given = dict(zip(self.kinds, values, strict=True))
        try:
            memories = self._located(given)
        except BindingError as error:
            raise BindingError(f"{name}: {error}") from None
        words: list[int | Passes] = []
        for argument, value in given.items():
            if argument in memories:
                words.append(memories[argument].first)
            else:
                words.append((int if self.kinds[argument] is int else list)(value))  # type: ignore[call-overload]
        return Call(self, words, list(values))

    def _located(self, given: dict[str, Any]) -> dict[str, Extent]:
        """The arguments that lie in memory, once all are seen to be sound."""
        memories = {}
        for name, value in given.items():
            if locate := self.locators[name]:
                try:
                    memories[name] = locate(value)
                except BindingError as error:
                    raise BindingError(f"{name} {error}") from None
            elif self.kinds[name] is int:
                if not isinstance(value, int | np.integer | np.bool_):
                    raise BindingError(f"{name} must be a whole number, not {value!r}")
            elif not (isinstance(value, list) and all(type(call) is Call for call in value)):
                raise BindingError(f"{name} must be a list of passes")
        for name, memory in memories.items():
            least = self.lengths[name](given) if name in self.lengths else self.least[name]
            if memory.length < least:
                raise BindingError(f"{name} has {memory.length} values, and needs {least}")
        if self.needs_them_apart:
            refuse_overlap(memories)
        return memories


def engine_pass(
    function: Callable[Concatenate[Span, Arguments], LaneSet | None],
) -> Pass[Arguments]:
    return Pass(function)


def sized(**lengths: Callable[..., int]) -> Callable[[Pass[Arguments]], Pass[Arguments]]:
    """State the least length of each table of a pass, and of each array that is not by lane.

    Each is a function of the arguments that it names. While passes are bound, `step` is the run's
    last and `clock` has its most traces. So an array by month has `lambda step: step.place + 1`.
    """

    def stating(own: Pass[Arguments]) -> Pass[Arguments]:
        own.lengths = {name: Length(least) for name, least in lengths.items()}
        return own

    return stating


_call = caller_of_rows(WIDTH)  # runs the pass in one row of a program


@compiled.inlined
def run(span: Span, passes: Passes) -> LaneSet:
    """Run a list from within a pass. Returns what the last one did."""
    at = lanes = 0
    while passes[at]:
        lanes = _call(passes, at, span)
        at += WIDTH
    return lanes


@compiled.kernel
def _run_program(span: Span, program: IntArray) -> LaneSet:
    return run(span, first_word(program))


def call_once(call: Call, span: Span) -> LaneSet:
    """From Python. Other threads run meanwhile."""
    if not call.row:
        compile_all(list(dict.fromkeys(_passes_of(call))))
    return int(_run_program(span, _program([call])))


@compiled.inlined
def _are_few(lanes: LaneSet, few: int) -> bool:
    for _ in range(few):
        lanes &= lanes - 1
    return lanes == 0


@engine_pass
def repeat(span: Span, most: int, few: int, attempt: Passes) -> None:
    """Run `attempt` until its last pass returns no lane, but no more than `most` times.

    Once only a `few` lanes go on, they go one by one.
    """
    going, attempts = run(span, attempt), 1
    while attempts < most and not _are_few(going, few):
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
    if not _are_few(lanes, FEW):
        run(span, work)
        return
    while lanes:
        run(alone(first_of(lanes)), work)
        lanes &= lanes - 1
