"""A reader who has met a class's name once should know what it means wherever it appears."""

import ast
from collections import defaultdict
from pathlib import Path

import hydrostoch

PACKAGE = Path(hydrostoch.__file__).parent


def test_no_class_name_has_two_meanings():
    files = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(path.relative_to(PACKAGE).as_posix())
    assert "Reservoir" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
