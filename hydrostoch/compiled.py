"""Compile kernels with Numba, and keep the machine code between runs."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Subroutines allocate nothing, so they can do without counting references to their arrays.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It frees the GIL, so threads use all cores.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    # Numba would not notice a change to a function called from another file.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile on every run
        compiled.enable_caching()
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop, where a call would cost more than the work."""
    compiled = numba.njit(forceinline=True, **_INNER)(function)
    return cast(Function, compiled)


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = b"".join(text for text in sources if b"hydrostoch.compiled" in text)
    return hashlib.sha256(kernels).hexdigest()[:8]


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
