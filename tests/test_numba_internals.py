"""Numba's internals are used in one file, and only in the releases on which it has been checked."""

import re
import tomllib
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
NEWEST_CHECKED = (0, 68)
INTERNAL = re.compile(r"llvmlite|numba\.(core|cpython|extending|np)\b|\._(cache|library)\b")
HOW_TO_CHECK = (
    "hydrostoch/numba_internals.py uses Numba's cache, code generator and random tables, which may "
    "have changed. Run the whole of `make test` with an empty NUMBA_CACHE_DIR, mend that file, and "
    "compare `make bench` with docs/accuracy.md. Then raise NEWEST_CHECKED here, and the bound in "
    "pyproject.toml."
)


def test_this_release_of_numba_has_been_checked():
    installed = tuple(map(int, version("numba").split(".")[:2]))
    assert installed <= NEWEST_CHECKED, f"Numba {version('numba')} is new. {HOW_TO_CHECK}"


def test_users_get_no_release_that_has_not_been_checked():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (requirement,) = [name for name in project["dependencies"] if name.startswith("numba")]
    major, minor = NEWEST_CHECKED
    assert requirement.endswith(f",<{major}.{minor + 1}"), HOW_TO_CHECK


def test_no_other_file_uses_numbas_internals():
    sources = (ROOT / "hydrostoch").rglob("*.py")
    using = [path.name for path in sources if INTERNAL.search(path.read_text(encoding="utf-8"))]
    assert using == ["numba_internals.py"]
