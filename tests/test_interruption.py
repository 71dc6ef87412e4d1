"""Ctrl-C reaches work that is deep in compiled code, on other threads."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from helpers import tank

import hydrostoch as hs
from hydrostoch import parallel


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
