"""Compile kernels with Numba, and keep the machine code between runs."""

import contextlib
import hashlib
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import event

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


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It frees the GIL, so threads use all cores.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    _name_by_sources(function)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile on every run
        compiled.enable_caching()
    return cast(Function, compiled)


@cache
def _once(function: Callable[..., Any], signature: Any) -> Any:
    _name_by_sources(function)
    try:
        return numba.cfunc(signature, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return numba.cfunc(signature, **_OPTIONS)(function)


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
