"""Typed states: the small records that passes read and write.

A state is a class of annotated fields. Compiled code sees a record with those fields, and Python sees
an object whose attributes are the same memory.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.numba_internals import copy_record, record_at

_SCALARS = {float: ("f8",), int: ("i8",), bool: ("?",)}
CACHE_LINE = 64  # bytes


def _attribute(name: str, kind: Any) -> property:
    plain = kind if kind in (int, bool) else lambda value: value
    return property(
        lambda state: plain(state.record[name][0]),
        lambda state, value: state.record[name].__setitem__(0, value),
    )


class State:
    """Fields are float, int, bool, or arrays such as `Lanes`, which come first."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__
        layouts = [(name, *(_SCALARS.get(k) or k.__metadata__[0])) for name, k in kinds.items()]
        cls.dtype = np.dtype(layouts, align=True)
        for name, kind in kinds.items():
            setattr(cls, name, _attribute(name, kind))

    def __init__(self, record: RecordArray | None = None, /, **values: Any) -> None:
        """On an array of one `record`, or else on memory of its own."""
        self.record = np.zeros(1, self.dtype) if record is None else record
        for name, value in values.items():
            self.record[name] = value

    @cached_property
    def address(self) -> int:
        return self.record.ctypes.data


AnyState = TypeVar("AnyState", bound=State)


class StateTable(Generic[AnyState]):
    """Rows of one state. A pass reads them with `row(table, i)`."""

    def __init__(self, kind: type[AnyState], rows: RecordArray | int) -> None:
        self.kind = kind
        self.rows = np.zeros(rows, kind.dtype) if isinstance(rows, int) else rows

    def __getitem__(self, i: int) -> AnyState:
        return self.kind(self.rows[i : i + 1])

    def __len__(self) -> int:
        return len(self.rows)


class Workspace:
    """The memory of the states that each batch of traces begins afresh."""

    CHUNK = 1 << 17  # bytes

    def __init__(self) -> None:
        self.chunks: list[NDArray[np.uint8]] = []
        self.used: list[int] = []

    def _rows(self, kind: type[State], count: int) -> RecordArray:
        """They begin at a cache line, so that no vector straddles two."""
        size = count * kind.dtype.itemsize
        if not self.chunks or self.used[-1] + size > len(self.chunks[-1]):
            chunk = np.zeros(max(size, self.CHUNK) + 2 * CACHE_LINE, np.uint8)
            self.chunks.append(chunk[-chunk.ctypes.data % CACHE_LINE :])
            self.used.append(0)
        first = self.used[-1]
        self.used[-1] += size + -size % CACHE_LINE
        return self.chunks[-1][first : first + size].view(kind.dtype)

    def new(self, kind: type[AnyState], /, **values: Any) -> AnyState:
        return kind(self._rows(kind, 1), **values)

    def table(self, kind: type[AnyState], count: int) -> StateTable[AnyState]:
        return StateTable(kind, self._rows(kind, count))

    def in_use(self) -> list[FloatArray]:
        parts = zip(self.chunks, self.used, strict=True)
        return [chunk[: min(used, len(chunk) // 8 * 8)].view(float) for chunk, used in parts]


if TYPE_CHECKING:

    def row(table: StateTable[AnyState], i: int) -> AnyState: ...
    def overwrite(state: AnyState, source: AnyState) -> None: ...

else:
    row, overwrite = record_at, copy_record  # compiled code knows a table by its first row
