"""Show how far a command has come, once it has taken long enough for the user to wonder.

A terminal gets a bar, and a log gets lines. The app reads lines of its own from the start.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from hydrostoch.progress import ANSWER_MARK, LINES_VARIABLE, listening, report

if TYPE_CHECKING:
    from rich.progress import Progress

BAR_SECONDS, LINE_SECONDS = 1.0, 4.0  # before which nothing is shown
REPEAT_SECONDS = 15.0  # between two lines about one stage


def _new_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    columns = *progress.Progress.get_default_columns(), progress.TimeElapsedColumn()
    bar = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    bar.add_task("")
    return bar


class _Meter:
    """A timer's thread wakes it, so that even work which reports nothing is seen to be going on."""

    def __init__(self) -> None:
        self.bar = _new_bar() if sys.stderr.isatty() else None
        self.for_app = LINES_VARIABLE in os.environ
        self.awake = False  # nothing is shown until the timer has run out
        self.lock = threading.Lock()
        self.latest: tuple[str, int, int] | None = None  # as it was reported
        self.shown, self.shown_at = "", 0.0  # the stage, and when

    def note(self, stage: str, done: int, total: int) -> None:
        if self.for_app:
            print(LINES_VARIABLE, stage, done, total, sep="\t", file=sys.stderr, flush=True)
            return
        with self.lock:
            self.latest = stage, done, total
            self._show()

    def wake(self) -> None:
        with self.lock:
            self.awake = True
            self._show()

    def clear(self) -> None:
        """Until the next report."""
        with self.lock:
            self.latest, self.shown = None, ""
            if self.bar:
                self.bar.stop()

    def _show(self) -> None:
        if not (self.awake and self.latest):
            return
        stage, done, total = self.latest
        now = time.monotonic()
        is_new = stage != self.shown
        self.shown = stage
        if self.bar:
            if is_new or (self.bar.tasks[0].total or 1) != total:
                self.bar.remove_task(self.bar.task_ids[0])
                self.bar.add_task(stage, total=total if total > 1 else None)
            self.bar.update(self.bar.task_ids[0], completed=done)
            self.bar.start()
        elif is_new or (done < total and now - self.shown_at > REPEAT_SECONDS):
            self.shown_at = now
            share = "" if is_new or not done else f" {done / total:.0%}"
            print(f"{stage}...{share}", file=sys.stderr, flush=True)


_meter: ContextVar[_Meter] = ContextVar("meter")


@contextmanager
def metered() -> Iterator[None]:
    """For the whole of a command."""
    meter = _Meter()
    timer = threading.Timer(BAR_SECONDS if meter.bar else LINE_SECONDS, meter.wake)
    timer.daemon = True
    token = _meter.set(meter)
    try:
        with listening(meter.note):
            report("Reading the input")
            timer.start()
            yield
    finally:
        timer.cancel()
        meter.clear()
        _meter.reset(token)


def make_way(headline: str = "") -> None:
    """Take the bar down, since something is to be printed. The app is told any `headline`."""
    meter = _meter.get()
    meter.clear()
    if meter.for_app and headline:
        print(ANSWER_MARK, " ".join(headline.split()), sep="\t", file=sys.stderr, flush=True)
