"""The cache of compiled kernels."""

import shutil
from pathlib import Path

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
