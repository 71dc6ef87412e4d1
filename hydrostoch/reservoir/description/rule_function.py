"""All that a user's rule refers to: values, modules' settings, and the functions that it calls.

Numba compiles those in as constants. So a rule is known by their `fingerprint`, and is compiled from
a `frozen` copy, in which the functions that it calls are compiled afresh too.
"""

import hashlib
import inspect
import sys
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names}
_AS_IT_WAS = " as it was"  # ends the name of a module's copy, which then travels by value


def _names(code: CodeType) -> list[str]:
    """Of globals and attributes, also in inner functions and comprehensions."""
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each)]
    return list(dict.fromkeys([*code.co_names, *inner]))


def _among(space: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: space[name] for name in names if name in space}


def _is_users(value: Any) -> bool:
    """Whether a module or a function is the user's own."""
    name = value.__name__ if inspect.ismodule(value) else value.__module__ or ""
    return name.partition(".")[0] not in _LIBRARIES


def _source(value: Any) -> FunctionType | None:
    """The user's function that this is, or that Numba made it from."""
    if type(value).__module__.startswith("numba."):
        value = getattr(value, "__wrapped__", None)
    return value if isinstance(value, FunctionType) and _is_users(value) else None


def fingerprint(value: Any, names: list[str] | None = None, within: tuple[Any, ...] = ()) -> str:
    """Changes when a function's code does, or anything that it refers to by these `names`."""
    value = _source(value) or value
    if any(value is outer for outer in within):
        return "itself"
    if _source(value):
        names, cells = _names(value.__code__), value.__closure__ or ()
        named = [*_among(value.__globals__, names).values(), *(c.cell_contents for c in cells)]
        parts = [value.__code__, value.__defaults__, *named]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, *value.co_consts]
    elif inspect.ismodule(value) and _is_users(value):
        parts = list(_among(vars(value), names or []).values())
    elif inspect.ismodule(value) or inspect.isfunction(value):
        return value.__name__
    elif isinstance(value, tuple) and not all(map(np.isscalar, value)):
        parts = [getattr(value, "_fields", None), *value]
    else:
        return repr(value.tolist() if isinstance(value, np.ndarray) else value)
    text = " ".join(fingerprint(part, names, (*within, value)) for part in parts)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def frozen(function: Any) -> FunctionType:
    """A copy that keeps all that the function refers to as it is now."""
    return _Freezer().function(function, compiled=False)  # type: ignore[no-any-return]


class _Freezer:
    def __init__(self) -> None:
        self.copies: dict[Any, Any] = {}  # so that those which refer to themselves come to an end

    def value(self, value: Any, names: list[str]) -> Any:
        if _source(value):
            return self.copies.get(id(value)) or self.function(value, compiled=True)
        if inspect.ismodule(value) and _is_users(value):
            return self.copies.get((id(value), *names)) or self.module(value, names)
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(self.value(each, names) for each in value)
        return value.copy() if isinstance(value, np.ndarray) else value

    def module(self, module: ModuleType, names: list[str]) -> ModuleType:
        copy = ModuleType(module.__name__.removesuffix(_AS_IT_WAS) + _AS_IT_WAS)
        self.copies[id(module), *names] = copy
        vars(copy).update({k: self.value(v, names) for k, v in _among(vars(module), names).items()})
        return copy

    def function(self, given: Any, compiled: bool) -> Any:
        source = _source(given) or given
        names, old = _names(source.__code__), source.__closure__ or ()
        space, cells = {"__name__": source.__module__}, tuple(CellType() for _ in old)
        defaults = self.value(source.__defaults__, names)
        copy: Any = FunctionType(source.__code__, space, source.__name__, defaults, cells)
        if compiled:
            copy = self.copies[id(given)] = _compiled_like(given, copy)
        space |= {k: self.value(v, names) for k, v in _among(source.__globals__, names).items()}
        for cell, original in zip(cells, old, strict=True):
            cell.cell_contents = self.value(original.cell_contents, names)
        if compiled and not getattr(given, "_can_compile", True):  # its types were declared
            for signature in given.nopython_signatures:
                copy.compile(signature)
            copy.disable_compile()
        return copy


def _compiled_like(given: Any, function: FunctionType) -> Any:
    import numba

    if hasattr(given, "nin"):  # of numba.vectorize
        return numba.vectorize(function)
    return numba.jit(**getattr(given, "targetoptions", {"nopython": True}))(function)
