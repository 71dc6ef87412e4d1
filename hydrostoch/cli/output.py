"""Results go to standard output; progress and warnings to standard error."""

import dataclasses
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.groups import Built

if TYPE_CHECKING:
    from hydrostoch.summary import Result

_warned: list[str] = []


def show_warning(message: object, *_where: object, **_more: object) -> None:
    if str(message) not in _warned:
        _warned.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def _command(seed: int | None) -> str:
    """The words that repeat this run, with the seed that it drew."""
    words = ["hydrostoch", *sys.argv[1:]]
    if seed is not None and not any(word.startswith(("--seed", "--ensemble")) for word in words):
        words += ["--seed", str(seed)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@dataclasses.dataclass(frozen=True)
class _Output:
    out: o.Out = None
    as_json: o.Json = False

    def __post_init__(self) -> None:
        self.check()

    def check(self) -> None:
        """Refuse a bad --out before any work, and again once the inputs are known."""
        if self.out:
            from hydrostoch.report.saving import check_destination

            check_destination(self.out)

    def checkpoint(self) -> Path | None:
        """Where a long run keeps its progress: in the output folder, or beside the output file."""
        from hydrostoch.report.saving import SUFFIXES

        self.check()
        if self.out and self.out.suffix.lower() in SUFFIXES:
            return self.out.with_name(f"{self.out.name}.checkpoint")
        return self.out and self.out / "checkpoint"

    def deliver(self, result: "Result", name: str | None = None) -> None:
        """Write a result where --out says, and print it."""
        self.check()
        summary = result.summary()
        title = f"{name}: {summary.title}" if name else summary.title
        cautions = list(dict.fromkeys([*_warned, *summary.warnings]))
        summary = dataclasses.replace(summary, title=title, warnings=cautions)
        try:
            if self.out:
                hs.save(
                    result, self.out, summary=summary, command=_command(summary.facts.get("seed"))
                )
        finally:  # a full disk must not cost the answer too
            if self.as_json:
                print(json.dumps(summary.to_dict(), indent=1), flush=True)
            else:
                print(dataclasses.replace(summary, warnings=()), flush=True)
        for warning in cautions:
            show_warning(warning)
        if self.out:
            print(
                f"Wrote {self.out / 'report.html' if self.out.is_dir() else self.out}",
                file=sys.stderr,
            )


Output = Annotated[_Output, Built(_Output)]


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
