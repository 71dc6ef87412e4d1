"""Compile a scheme's passes on two cores.

Numba compiles one function at a time in a process. So a second process works through the list from
its other end, and each finds in the cache what the other has done. The first never waits for it.
"""

import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from hydrostoch import parallel

MANY = 20  # passes, that take longer to compile than a second process takes to start
_ONE_AT_A_TIME = threading.Lock()


def compile_all(passes: Sequence[Any]) -> None:
    """Compile or load each of these that is not yet in memory."""
    with _ONE_AT_A_TIME:
        passes = [own for own in passes if "code" not in vars(own)]
        for done, own in enumerate(passes, start=1):
            if own.code.is_new and len(passes) - done >= MANY and parallel.threads() > 1:
                return _compile_on_two_cores(passes[done:])


def _compile_on_two_cores(passes: Sequence[Any]) -> None:
    names = {own: _name_of(own) for own in passes}
    second = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *filter(None, reversed(names.values()))],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        for own in sorted(passes, key=lambda own: bool(names[own])):
            assert own.code
    finally:
        second.kill()  # Numba puts a file in its cache whole, or not at all
        second.wait()


def _name_of(own: Any) -> str:
    """By which the second process can import a pass. One that is made at run time has none."""
    module, name = own.function.__module__, own.function.__name__
    is_ours = module.startswith("hydrostoch.") and vars(sys.modules[module]).get(name) is own
    return f"{module}:{name}" if is_ours else ""


if __name__ == "__main__":
    gc.disable()  # it would take a tenth of the time, and this process is short
    for module, name in (argument.split(":") for argument in sys.argv[1:]):
        assert getattr(importlib.import_module(module), name).code
