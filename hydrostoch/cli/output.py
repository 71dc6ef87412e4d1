"""Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import dataclasses
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hydrostoch.summary import Result

_warned: set[str] = set()


def show_warning(message: object, *_where: object, **_more: object) -> None:
    if str(message) not in _warned:
        _warned.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def deliver(result: Result, as_json: bool, out: Path | None, name: str | None = None) -> None:
    """Print a result, and write it where `out` says."""
    summary = result.summary()
    if name:
        summary = dataclasses.replace(summary, title=f"{name}: {summary.title}")
    if as_json:
        print(json.dumps(summary.to_dict(), indent=1))
    else:
        print(dataclasses.replace(summary, warnings=()))
    sys.stdout.flush()
    for warning in summary.warnings:
        show_warning(warning)
    if out:
        result.to_frame().to_csv(out)  # type: ignore[attr-defined]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). The bar shows only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
