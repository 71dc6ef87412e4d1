"""Let verbs share whole groups of options.

A parameter annotated `Annotated[T, Built(builder)]` is replaced, on the command line, by the
builder's own parameters. The verb receives what the builder returns. So `inspect(record, output)` takes
FLOWS, --unit, --site and the rest for its `record`, and gets a FlowRecord that has been read with them.
A builder's parameters may be groups in their turn.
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
    """Marks a parameter as a group of options, from which `builder` makes its value."""

    builder: Callable[..., Any]


def _builder(parameter: inspect.Parameter) -> Callable[..., Any] | None:
    marks = getattr(parameter.annotation, "__metadata__", ())
    return next((mark.builder for mark in marks if isinstance(mark, Built)), None)


def _single_options(verb: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those of the verb and of all its groups. Its own come first, and so lead its help."""
    options, functions = {}, [verb]
    for function in functions:
        for name, parameter in inspect.signature(function).parameters.items():
            if builder := _builder(parameter):
                functions.append(builder)
            else:
                options[name] = parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    return options


def _call(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    """Build each group that the function takes from the options that were `given`, and call it."""
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        builder = _builder(parameter)
        arguments[name] = _call(builder, given) if builder else given[name]
    return function(**arguments)


def expanded(verb: Callable[..., None]) -> Callable[..., None]:
    """The verb as Typer must see it. One that has a result to put out shows its progress."""
    options = _single_options(verb)

    @functools.wraps(verb)
    def command(**given: Any) -> None:
        with metered() if "output" in inspect.signature(verb).parameters else nullcontext():
            _call(verb, given)

    command.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: option.annotation for name, option in options.items()}
    return command
