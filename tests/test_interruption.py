"""Ctrl-C reaches work that is deep in compiled code, on other threads."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, Future
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import tank

import hydrostoch as hs
from hydrostoch import parallel
from hydrostoch.files import command_line
from hydrostoch.progress import LINES_VARIABLE


def test_a_thread_stops_simulating_once_its_caller_is_interrupted():
    traces, begun, endings = hs.Ensemble(np.ones((8, 120)), "Mm3"), threading.Event(), []

    def work(item):
        if item == "first":
            begun.wait()
            raise KeyboardInterrupt
        begun.set()
        try:
            for _ in range(10_000):
                hs.simulate(tank(10, target="1 Mm3"), traces)
        except CancelledError:
            endings.append("stopped")

    with pytest.raises(KeyboardInterrupt):
        list(parallel.in_threads(work, ["first", "second"], workers=2))
    assert endings == ["stopped"]


def test_a_result_is_never_awaited_without_a_timeout(monkeypatch):
    """On Windows such a wait is deaf to Ctrl-C."""
    result = Future.result
    monkeypatch.setattr(Future, "result", lambda future: result(future, timeout=0))
    assert parallel.interruptible(lambda: time.sleep(0.3)) is None
    assert list(parallel.in_threads(time.sleep, [0.3, 0.1], workers=2)) == [None, None]


def test_a_run_ends_if_the_app_that_reads_its_progress_is_killed(tmp_path):
    words = [
        sys.executable,
        "-m",
        "hydrostoch",
        "generate",
        "rihand",
        "--traces",
        "2",
        "--out",
        "out",
    ]
    told = os.environ | {LINES_VARIABLE: "1"}
    with subprocess.Popen(words, cwd=tmp_path, env=told, stderr=subprocess.PIPE) as run:
        run.stderr.close()
    assert not (tmp_path / "out").exists()


def test_a_command_is_quoted_as_its_system_needs(monkeypatch):
    words = ["hydrostoch", "--target", "400 Mm3"]
    for system, quote in [("linux", "'"), ("win32", '"')]:
        monkeypatch.setattr("hydrostoch.files.sys", SimpleNamespace(platform=system))
        assert command_line(words) == f"hydrostoch --target {quote}400 Mm3{quote}"
