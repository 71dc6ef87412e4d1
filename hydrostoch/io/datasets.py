"""The bundled studies."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout keeps it beside.
DATASETS = (
    _PACKAGE / "datasets" if (_PACKAGE / "datasets").is_dir() else _PACKAGE.parent / "datasets"
)


def bundled_studies() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(DATASETS.glob("*/study.toml"))}
