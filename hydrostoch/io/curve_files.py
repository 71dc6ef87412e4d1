"""Read a curve."""

from typing import Any

from hydrostoch.io.files import PathLike
from hydrostoch.io.flow_files import read_table
from hydrostoch.reservoir.curves import StorageCurve


def read_columns(path: PathLike, kind: str) -> dict[str, Any]:
    table, units = read_table(path)
    return {c: {"unit": units[c], "values": table[c]} if c in units else table[c] for c in table}


def read_curve(path: PathLike) -> StorageCurve:
    return StorageCurve(**read_columns(path, "curve"))
