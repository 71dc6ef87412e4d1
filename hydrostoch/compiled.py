"""Compile kernels with Numba, and keep the machine code between runs."""

import contextlib
import hashlib
import pickle
import re
import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import caching, ccallback, event, sigutils

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (hydrostoch[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"error_model": "numpy"}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILING = threading.RLock()


def _name_by_sources(function: Callable[..., Any]) -> None:
    """Numba's cache would not notice a change to a function or a constant from another file.

    And of two variants that different runs compiled under one name, it would link only the first.
    """
    variant = [str(cell.cell_contents) for cell in function.__closure__ or ()]
    function.__qualname__ = "_".join([function.__name__, *variant, _digest(function.__module__)])


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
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


class _Cache(caching.FunctionCache):  # type: ignore[misc]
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


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It frees the GIL, so threads use all cores.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    _name_by_sources(function)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = _cache_of(function)
    return cast(Function, compiled)


@cache
def _once(function: Callable[..., Any], signature: Any) -> Any:
    _name_by_sources(function)
    code: Any = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS)
    )
    code._cache = _cache_of(function)
    code.compile()
    return code


class MachineCode(NamedTuple):
    address: int
    owner: Any  # that keeps it alive
    is_new: bool  # it was not found in the cache


def by_address(function: Callable[..., Any], signature: Any, kept: bool = True) -> MachineCode:
    """Compile now a function that machine code calls with `emit_call`.

    Numba's wrapper for C would print an exception and carry on. So the address is that of the
    function inside the wrapper, which has no public name.
    """
    with _COMPILING:
        code = _once(function, signature) if kept else numba.cfunc(signature, **_OPTIONS)(function)
        address = code._library.get_pointer_to_function(code.native_name.removeprefix("cfunc."))
    if not address:
        raise RuntimeError(f"Numba {numba.__version__} hides the code of {function.__name__}.")
    return MachineCode(int(address), code, not code.cache_hits)


def emit_call(context: Any, builder: Any, address: Any, words: list[Any]) -> Any:
    """In an intrinsic, call such a function with 64-bit `words`, and pass on what it raises."""
    convention, kinds = context.call_conv, [numba.int64] * len(words)
    code = builder.inttoptr(address, convention.get_function_type(numba.int64, kinds).as_pointer())
    status, result = convention.call_function(builder, code, numba.int64, kinds, words)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def subroutine(function: Function) -> Function:
    """A compiled function that only other compiled code calls."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop, where a call would cost more than the work."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


@cache
def _source(path: Path) -> tuple[bytes, list[str]]:
    """A file's digest, and the modules that it may import from the package."""
    if not path.is_file():
        return b"", []
    text, modules = path.read_text(encoding="utf-8"), []
    for package, names in _IMPORT.findall(text):
        modules.append(package)
        if _file_of(package).with_suffix("").is_dir():
            modules += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    return hashlib.sha256(text.encode()).digest(), modules


@cache
def _file_of(module: str) -> Path:
    return Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all in the package that it imports, directly or not."""
    waiting, digests = [module], {}
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _source(_file_of(name))
            waiting += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:8]


class _CompileNotice(event.Listener):  # type: ignore[misc]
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
