"""Errors and warnings. A message names the place, the cause and the cure."""

import difflib
import importlib
import math
import numbers
import re
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import NamedTuple

EXTRAS = {
    "app": ("flask", "tomlkit"),
    "netcdf": ("xarray", "netCDF4", "cftime"),
    "parquet": ("pyarrow",),
    "dask": ("distributed", "cloudpickle"),
    "dss": ("hecdss",),
}


class HydrostochError(Exception):
    """The base of every error that hydrostoch raises for a user to read.

    Examples
    --------
    >>> try:
    ...     hs.Reservoir(full_storage="45")
    ... except hs.HydrostochError as error:
    ...     print(str(error).split(":")[0])
    full_storage
    """


class InputError(HydrostochError, ValueError):
    """A file, description or argument that cannot be used as given.

    The message names the place, the cause and the cure. It is also a `ValueError`.

    Examples
    --------
    >>> try:
    ...     hs.Reservoir(full_storage="45 Mm3", dead_storage="50 Mm3")
    ... except hs.InputError as error:
    ...     print(error)
    dead_storage: 50 Mm3 is above full storage. Lower it.
    """


class InfeasibleError(HydrostochError):
    """A well-formed question to which no operation of the reservoir is an answer.

    Examples
    --------
    No storage lets Rihand's river give 250 MW:

    >>> study = hs.load_study("rihand")
    >>> try:
    ...     hs.required_capacity(study.reservoir, study.record, target_mw=250)
    ... except hs.InfeasibleError:
    ...     print("out of reach")
    out of reach
    """


class SolverError(HydrostochError):
    """A numerical solver gave up. The question may still have an answer."""


class HydrostochWarning(UserWarning):
    """The result stands, with a caveat that the user should know.

    Examples
    --------
    To make a script stop at any such caveat:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", hs.HydrostochWarning)
    ...     study = hs.load_study("rihand")
    """


class LongRunWarning(HydrostochWarning):
    """The work will be slow. This says nothing of its result, so no report keeps it."""


def warn_of_long_run(message: str) -> None:
    warnings.warn(message, LongRunWarning, stacklevel=3)


def warn(message: str) -> None:
    warnings.warn(message, HydrostochWarning, stacklevel=3)


class Cure(NamedTuple):
    """An option that a message advises, such as "gaps", and any value for it."""

    option: str
    value: str = ""


def flag(option: str, value: str = "", python: str = "") -> str:
    """A cure, as the command and Python take it. `python` is the call, where that is no keyword.

    Every message names an option in this way, so that another face can find it with `cures_in`.
    """
    typed = value if re.fullmatch(r"[\w./,=+-]*", value) else f'"{value}"'
    literal = value if value.isdigit() else f'"{value or "..."}"'
    other = f"{python} in Python" if python else f"{option} = {literal} in Python or a study"
    return f"--{option.replace('_', '-')} {typed}".rstrip() + f" ({other})"


_CURE = re.compile(
    r'(?<![\w"-])--([a-z][a-z-]*[a-z])'  # the option, which may stand alone
    r'(?:(?: "([^"]*)"| ([^\s(]+))? \((?:[^()]|\([^()]*\))* in Python(?: or a study)?\))?'
)


def cures_in(message: str) -> list[str | Cure]:
    """The message in pieces: its plain words, and each option that it advises."""
    pieces: list[str | Cure] = []
    end = 0
    for found in _CURE.finditer(message):
        cure = Cure(found[1].replace("-", "_"), found[2] or found[3] or "")
        pieces += [message[end : found.start()], cure]
        end = found.end()
    return [*pieces, message[end:]]


def suggestion(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), [n.lower() for n in names], n=1)
    if nearest:
        return f'Did you mean "{next(n for n in names if n.lower() == nearest[0])}"?'
    return f"Choose from {listing(names, most=20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise InputError(f'Unknown {what} "{name}". {suggestion(name, names)}')
    return name


def refuse_quoted(name: str, value: object) -> None:
    """Quantities go in quotes, so it is natural to put a plain number in them too."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*\.?\d+\s*", value):
        raise InputError(f"{name} is a number, so write it without quotes: {value.strip()}.")


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    refuse_quoted(name, value)
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def finite_number(name: str, value: object, least: float = 0.0, most: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and least <= number <= most:
            return number
    refuse_quoted(name, value)
    span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    raise InputError(f"{name} must be a number {span}, not {value!r}.")


def share(name: str, value: object) -> float:
    """A probability or fraction, with a hint for those who typed a percentage."""
    if isinstance(value, numbers.Real) and 1 < float(value) <= 100:
        raise InputError(
            f"{name} is a share from 0 to 1: for {float(value):g}% write {float(value) / 100:g}."
        )
    return finite_number(name, value, 0, 1)


def confidence_level(value: object) -> float:
    if share("The reliability", value) in (0, 1):
        raise InputError("The reliability must lie between 0 and 1: no sample gives certainty.")
    return share("The reliability", value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency. All of its extra must be there, or the error installs it."""
    for name in (*EXTRAS[extra], module):
        try:
            found = importlib.import_module(name)
        except ImportError as error:
            raise HydrostochError(
                f'This needs {name}, which comes with the extra "{extra}". In the hydrostoch '
                f'checkout run: pip install ".[{extra}]" (or anywhere: pip install '
                f"{' '.join(EXTRAS[extra])})"
            ) from error
    return found
