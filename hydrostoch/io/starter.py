"""A study to start from."""

from pathlib import Path

from hydrostoch.errors import InputError
from hydrostoch.files import PathLike, write_text
from hydrostoch.io.datasets import DATASETS


def write_starter(where: PathLike) -> list[Path]:
    """Write a commented study, with the Rihand record and curve for it to run on.

    `where` is a folder, or the study file itself. Nothing is overwritten.
    """
    where = Path(where)
    study = where if where.suffix == ".toml" else where / "study.toml"
    sources = {study: Path(__file__).with_name("starter.toml")}
    sources |= {study.with_name(n): DATASETS / "rihand" / n for n in ("inflow.csv", "curve.csv")}
    for path in sources:
        if path.exists():
            raise InputError(f"{path} exists already, and is left as it is. Name a new folder.")
    for path, source in sources.items():
        write_text(path, source.read_text(encoding="utf-8"))
    return list(sources)
