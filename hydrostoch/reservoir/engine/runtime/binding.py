"""Check a pass's arguments as it is bound to them.

Compiled code sees only addresses. It would read float32 as float64, write past the end of a short
array, and keep in a register a number that another argument had changed. So each is refused here.
"""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.engine.runtime.lanes import LANES
from hydrostoch.reservoir.engine.runtime.states import State, StateTable


class BindingError(TypeError):
    """A pass was given what it cannot safely work on. That is a fault of the program."""


class Extent(NamedTuple):
    """Where an argument lies."""

    first: int  # address
    stop: int
    length: int  # in numbers or rows


class Length:
    """The least length of an argument, from the others that its function names."""

    def __init__(self, least: Callable[..., int]) -> None:
        self.least, self.names = least, tuple(inspect.signature(least).parameters)

    def __call__(self, given: Mapping[str, Any]) -> int:
        return self.least(*(given[name] for name in self.names))


def _of_array(array: Any, dtype: np.dtype[Any]) -> Extent:
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        found = f"one of {array.dtype}" if isinstance(array, np.ndarray) else type(array).__name__
        raise BindingError(f"must be an array of {dtype.name}, not {found}")
    if not array.flags.c_contiguous:
        raise BindingError("must be contiguous")
    first = array.ctypes.data
    return Extent(first, first + array.nbytes, array.size)


def _of_state(kind: type[State]) -> Callable[[Any], Extent]:
    def locate(state: Any) -> Extent:
        if type(state) is not kind:
            raise BindingError(f"must be a {kind.__name__}, not {type(state).__name__}")
        if state.record.dtype != kind.dtype or state.record.size != 1:
            raise BindingError(f"must stand on one record of {kind.__name__}")
        return Extent(state.address, state.address + kind.dtype.itemsize, 1)

    return locate


def _of_table(kind: type[State]) -> Callable[[Any], Extent]:
    def locate(table: Any) -> Extent:
        if type(table) is not StateTable or table.kind is not kind:
            raise BindingError(f"must be a table of {kind.__name__}")
        return _of_array(table.rows, kind.dtype)

    return locate


def locator_of(kind: Any) -> Callable[[Any], Extent] | None:
    """What checks an argument of this annotation, and finds it. None for a number or a list."""
    if get_origin(kind) is StateTable:
        return _of_table(get_args(kind)[0])
    if inspect.isclass(kind) and issubclass(kind, State):
        return _of_state(kind)
    for arrays, dtype in ((FloatArray, np.dtype(np.float64)), (IntArray, np.dtype(np.int64))):
        if kind == arrays:
            return lambda array: _of_array(array, dtype)
    return None


def usual_length(kind: Any) -> int:
    """An array whose length is not stated has a number for each lane."""
    return LANES if kind in (FloatArray, IntArray) else 0


def refuse_overlap(memories: Mapping[str, Extent]) -> None:
    in_order = sorted((memory, name) for name, memory in memories.items() if memory.length)
    for (lower, name), (upper, other) in itertools.pairwise(in_order):
        if upper.first < lower.stop:
            raise BindingError(f"{name} and {other} share memory")
