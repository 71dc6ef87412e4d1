"""The bundled studies, and the examples of the manual."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout keeps it beside.
DATASETS = (_PACKAGE if (_PACKAGE / "datasets").is_dir() else _PACKAGE.parent) / "datasets"


def bundled_studies() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(DATASETS.glob("*/study.toml"))}


def examples() -> dict[str, Path]:
    """The invented studies. They are copied and never loaded by name, so hide no user's folder."""
    return {path.parent.name: path for path in sorted(DATASETS.glob("examples/*/study.toml"))}
