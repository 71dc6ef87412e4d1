"""The cache of compiled kernels."""

import errno
import runpy
import shutil
from pathlib import Path

import numba
import pytest

from hydrostoch import compiled

KERNEL = "hydrostoch.reservoir.engine.physics.plant"


@pytest.mark.parametrize(
    ("changed", "noticed"),
    [("units.py", True), ("reservoir/engine/runtime/lanes.py", True), ("cli/output.py", False)],
)
def test_the_cache_notices_every_file_that_a_kernel_rests_on(
    changed, noticed, tmp_path, monkeypatch
):
    before = compiled._digest(KERNEL)
    copy = tmp_path / "hydrostoch"
    shutil.copytree(
        Path(compiled.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    with (copy / changed).open("a") as file:
        file.write("WATER_WEIGHT = 9800.0\n")
    monkeypatch.setattr(compiled, "__file__", str(copy / "compiled.py"))
    for name in ("_digest", "_file_of"):
        monkeypatch.setattr(compiled, name, getattr(compiled, name).__wrapped__)
    assert (compiled._digest(KERNEL) != before) == noticed


def doubled_twice(folder):
    """Load a kernel and a pass afresh, as a new run does. Say whether each came from the cache."""
    source = folder / "doubling.py"
    if not source.exists():
        source.write_text("def double(x):\n    return 2 * x\ndef step(x):\n    return x + x\n")
    names = runpy.run_path(str(source), run_name=__name__)
    double = compiled.kernel(names["double"])
    step = compiled.by_address(names["step"], numba.int64(numba.int64))
    assert (double(21), step.owner.ctypes(4)) == (42, 8)
    return bool(double.stats.cache_hits), not step.is_new


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize(
    "torn",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:100] + bytes(200) + whole[300:],
    ],
    ids=["empty", "cut short", "with a hole"],
)
def test_a_torn_cache_is_compiled_again_and_mended(suffix, torn, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert doubled_twice(tmp_path) == (False, False)
    for file in tmp_path.rglob(f"*{suffix}"):
        file.write_bytes(torn(file.read_bytes()))
    assert doubled_twice(tmp_path) == (False, False)
    assert doubled_twice(tmp_path) == (True, True)


def test_a_run_goes_on_when_the_cache_cannot_be_written(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    assert doubled_twice(tmp_path) == doubled_twice(tmp_path) == (False, False)
