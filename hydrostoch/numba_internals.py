"""All that hydrostoch uses of Numba below its public interface. No other file may do so.

A new release of Numba may change any of this, so pyproject.toml bounds its version, and
tests/test_numba_internals.py says how to raise that bound. A hydrologist need not read this file.
"""

import contextlib
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import caching, ccallback, errors, event, sigutils
from numba.extending import intrinsic
from numba.np.random import _constants, generator_core

# What Numba raises for a function that it cannot compile.
COMPILE_ERRORS = (errors.NumbaError, errors.UnsupportedBytecodeError)

# Numba's copy of NumPy's tables for normal deviates, and its readers of a bit generator.
ziggurat: Any = _constants
next_double: Any = generator_core.next_double
next_uint64: Any = generator_core.next_uint64


# The cache of machine code.


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file of machine code ends in a checksum, since damaged code would crash the process."""

    def _dump(self, contents: Any) -> bytes:
        pickled: bytes = super()._dump(contents)
        return pickled + zlib.crc32(pickled).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        is_whole = stored[:-4] and zlib.crc32(stored[:-4]).to_bytes(4) == stored[-4:]
        return pickle.loads(stored) if is_whole else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # pickle may raise anything; the next save writes a new index
            return {}


class _Cache(caching.FunctionCache):
    """Numba's cache, made so that no fault of the disk can end a run.

    A power cut can leave a file empty or half written: its function is then compiled again. Where
    the disk is full or forbidden, the run goes on with the code that it has in memory.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, code)


def _cache_of(function: Callable[..., Any]) -> Any:
    try:
        return _Cache(function)
    except (RuntimeError, OSError):  # nowhere to write: compile on every run
        return caching.NullCache()


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give our cache to the `compiled` form of a function."""
    compiled._cache = _cache_of(function)


def cached_c_function(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """As `numba.cfunc`, with our cache."""
    code: Any = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, dict(options)
    )
    keep_on_disk(code, function)
    code.compile()
    return code


class _CompileNotice(event.Listener):
    """Say once why a first run pauses."""

    said = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("hydrostoch"):
            self.said = True
            print("hydrostoch: compiling for this machine (first use only)...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())


# Calls by address.


def address_of(c_function: Any) -> int:
    """The address of the function inside Numba's wrapper for C.

    The wrapper itself would print an exception and carry on.
    """
    name = c_function.native_name.removeprefix("cfunc.")
    address = c_function._library.get_pointer_to_function(name)
    if not address:
        raise RuntimeError(f"Numba {numba.__version__} hides the code of {c_function.__name__}.")
    return int(address)


def caller_of_rows(width: int) -> Any:
    """Makes `call(table, at, first)`, for a table with `width` 64-bit words in each row.

    The row that begins at word `at` has a function's address and then its arguments, which follow
    `first`. A function that takes fewer never sees the rest. It is called as Numba calls its own
    functions, so that an exception passes up to the caller.
    """

    @intrinsic
    def call(_, table, at, first):
        def emit(context, builder, __, arguments):
            start, word = builder.gep(arguments[0], [arguments[1]]), ir.IntType(64)
            address, *words = (builder.load(builder.gep(start, [word(k)])) for k in range(width))
            convention, kinds = context.call_conv, [types.int64] * width
            pointer = convention.get_function_type(types.int64, kinds).as_pointer()
            status, result = convention.call_function(
                builder,
                builder.inttoptr(address, pointer),
                types.int64,
                kinds,
                [arguments[2], *words],
            )
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return result

        return types.int64(table, types.int64, types.int64), emit

    return call


# Single instructions that Numba's Python cannot express.


@intrinsic
def first_word(_, table):
    """A pointer to the data of an array of int64."""

    def emit(context, builder, __, arguments):
        return context.make_array(table)(context, builder, arguments[0]).data

    return types.CPointer(types.int64)(table), emit


@intrinsic
def packed_range(_, span):
    """range(span // 256, span % 256), unsigned. It marks the caller's pointers as "noalias"."""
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
def lowest_bit(_, bits):
    """The place of the lowest bit that is set. There must be one."""

    def emit(_, builder, __, arguments):
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.int64), emit


@intrinsic
def bit_if(_, place, chosen):
    """1 << place if `chosen`, or else 0, with no branch."""

    def emit(_, builder, __, arguments):
        return builder.shl(builder.zext(arguments[1], arguments[0].type), arguments[0])

    return types.int64(types.uint64, types.boolean), emit


@intrinsic
def record_at(_, first, i):
    """The record that lies `i` places after `first` in memory."""

    def emit(_, builder, __, arguments):
        return builder.gep(arguments[0], [arguments[1]])

    return first(first, types.int64), emit


@intrinsic
def copy_record(_, record, source):
    """Overwrite every field of `record`."""

    def emit(context, builder, _, arguments):
        context.pack_value(builder, record, arguments[1], arguments[0])

    return types.none(record, record), emit
