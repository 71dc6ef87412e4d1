"""Let verbs share whole groups of options.

A parameter annotated `Annotated[T, Built(builder)]` is replaced, on the command line, by the
builder's own parameters. The verb receives what the builder returns.
"""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from hydrostoch.cli.meter import metered


@dataclass(frozen=True)
class Built:
    builder: Callable[..., Any]


def _builder(parameter: inspect.Parameter) -> Callable[..., Any] | None:
    marks = getattr(parameter.annotation, "__metadata__", ())
    return next((mark.builder for mark in marks if isinstance(mark, Built)), None)


def _leaves(verb: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Breadth first, so that the verb's own options lead its help."""
    leaves, functions = {}, [verb]
    for function in functions:
        for name, parameter in inspect.signature(function).parameters.items():
            if builder := _builder(parameter):
                functions.append(builder)
            else:
                leaves[name] = parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    return leaves


def _call(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        builder = _builder(parameter)
        arguments[name] = _call(builder, given) if builder else given[name]
    return function(**arguments)


def expanded(verb: Callable[..., None]) -> Callable[..., None]:
    """The verb as Typer must see it. One that has a result to put out shows its progress."""
    leaves = _leaves(verb)

    @functools.wraps(verb)
    def command(**given: Any) -> None:
        with metered() if "output" in inspect.signature(verb).parameters else nullcontext():
            _call(verb, given)

    command.__signature__ = inspect.Signature(list(leaves.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: leaf.annotation for name, leaf in leaves.items()}
    return command
