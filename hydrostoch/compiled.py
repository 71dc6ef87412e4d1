"""Compile kernels with Numba, and keep the machine code between runs."""

import contextlib
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (hydrostoch[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Subroutines allocate nothing, so they can do without counting references to their arrays.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function, **options: Any) -> Function:
    """A compiled function that Python calls. It frees the GIL, so threads use all cores.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    # Numba would not notice a change to a function or a constant from another file.
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile on every run
        compiled.enable_caching()
    return cast(Function, compiled)


def filling_kernel(function: Function) -> Function:
    """A kernel that only fills the arrays that it is given, and so need not count references."""
    return kernel(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop, where a call would cost more than the work."""
    compiled = numba.njit(forceinline=True, **_INNER)(function)
    return cast(Function, compiled)


def merged(function: Function) -> Function:
    """A stage of a kernel. Each level of calls compiles all below it again, so this is not one."""
    return cast(Function, numba.njit(inline="always", **_INNER)(function))


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all in the package that it imports, directly or not."""
    root, waiting, sources = Path(__file__).parents[1], [module], {}
    while waiting:
        path = root.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for package, names in _IMPORT.findall(sources[path]):
                # What is imported from a package may be a module.
                waiting += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    whole = "".join(text for _, text in sorted(sources.items()))
    return hashlib.sha256(whole.encode()).hexdigest()[:8]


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
