"""Compile kernels with Numba, and keep the machine code between runs."""

import hashlib
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba

from hydrostoch.numba_internals import address_of, cached_c_function, keep_on_disk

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
    keep_on_disk(compiled, function)
    return cast(Function, compiled)


@cache
def _once(function: Callable[..., Any], signature: Any) -> Any:
    _name_by_sources(function)
    return cached_c_function(function, signature, _OPTIONS)


class MachineCode(NamedTuple):
    address: int
    owner: Any  # that keeps it alive
    is_new: bool  # it was not found in the cache


def by_address(function: Callable[..., Any], signature: Any, kept: bool = True) -> MachineCode:
    """Compile now a function that other machine code calls by its address."""
    with _COMPILING:
        code = _once(function, signature) if kept else numba.cfunc(signature, **_OPTIONS)(function)
        return MachineCode(address_of(code), code, not code.cache_hits)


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
