"""Tables on disk as CSV, Parquet and NetCDF, each with the facts that say where it came from."""

import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError, import_extra
from hydrostoch.files import PathLike, damaged, encodable, with_plain_name
from hydrostoch.flows import months
from hydrostoch.summary import plain
from hydrostoch.units import DAY
from hydrostoch.version import __version__

Facts = dict[str, Any]
FORMATS = {"model": 4, "policy": 2}  # every other kind is at 1
SUFFIXES = (".csv", ".parquet", ".nc")
_MARK = "# hydrostoch_format:"
# Where a formula could start: with the text, or at a mark on which another reader might split it.
_FORMULA = r"""(?=[-=+@'\t\r]|[ "]+[-=+@])"""
_CELL_START = r"(^|[;\t\r\n])"


def stamped(kind: str, facts: Facts) -> Facts:
    stamp = {"hydrostoch_format": FORMATS.get(kind, 1), "hydrostoch_version": __version__}
    stamp["kind"] = kind
    return stamp | {name: value for name, value in plain(facts).items() if name not in stamp}


def check_stamp(facts: Facts, kind: str, path: object) -> None:
    if not isinstance(facts, dict) or facts.get("kind") != kind:
        raise InputError(f"{path} is not a saved hydrostoch {kind}.")
    latest = FORMATS.get(kind, 1)
    if facts.get("hydrostoch_format") not in range(1, latest + 1):
        raise InputError(
            f"{path} has format {facts.get('hydrostoch_format')}, and this release reads up to "
            f"format {latest}. Upgrade hydrostoch."
        )


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return re.sub(_CELL_START + _FORMULA, r"\1'", cell) if isinstance(cell, str) else cell


def from_text(cell: Any) -> Any:
    return re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", cell) if isinstance(cell, str) else cell


def _inert(value: Any) -> str:
    """JSON in which no text can start a spreadsheet cell, however the line is split."""

    def escape(text: re.Match[str]) -> str:
        return re.sub(r"[,;=+@]|(?<=^\")-", lambda c: f"\\u{ord(c[0]):04x}", text[0])

    return re.sub(r'"(?:[^"\\]|\\.)*"', escape, json.dumps(value))


def write_csv(path: Path, frame: pd.DataFrame, facts: Facts) -> None:
    """`frame` without its index, under a comment line for each fact."""
    worded = {
        name: column.map({text: as_text(text) for text in column.unique()})
        for name, column in frame.items()
        if column.dtype.kind == "O"
    }
    texts = {*frame.columns, *(text for column in worded.values() for text in column.unique())}
    splits = any(re.search("[;\t]", text) for text in texts if isinstance(text, str))
    quoting = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    form: Any = {"lineterminator": "\n", "quoting": quoting}
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(f"# {name}: {_inert(value)}\n" for name, value in facts.items())
        csv.writer(file, **form).writerow(map(as_text, frame.columns))
        frame.assign(**worded).to_csv(file, header=False, index=False, **form)


def is_own_csv(content: bytes) -> bool:
    return content.startswith(_MARK.encode())


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def is_netcdf(content: bytes) -> bool:
    return content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n"))


def read_own_table(content: bytes, name: PathLike) -> tuple[pd.DataFrame, Facts] | None:
    """What `write_csv` or `write_parquet` wrote. None if another program has spoilt its facts.

    The cells of a CSV file stay text: not every pandas parses a float to the last bit.
    """
    if is_parquet(content) and b"hydrostoch" in content:
        frame, stored = read_parquet(content, name)
        return None if stored is None else (frame, stored)
    if not is_own_csv(content):
        return None
    comments = itertools.takewhile(lambda line: line.startswith(b"# "), io.BytesIO(content))
    try:
        pairs = [line[2:].decode().partition(": ") for line in comments]
        facts = {key: json.loads(value) for key, _, value in pairs}
        frame = pd.read_csv(
            io.BytesIO(content), skiprows=len(pairs), dtype=object, keep_default_na=False
        )
    except ValueError:
        return None
    return frame.rename(columns=from_text), facts


def write_parquet(path: Path, frame: pd.DataFrame, facts: Facts) -> None:
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    table = arrow.Table.from_pandas(frame, preserve_index=False)
    with path.open("wb") as file:  # Arrow itself takes only names in UTF-8
        parquet.write_table(table.replace_schema_metadata({"hydrostoch": json.dumps(facts)}), file)


def read_parquet(
    content: bytes, name: PathLike, most_cells: float = np.inf
) -> tuple[pd.DataFrame, Facts | None]:
    """The table, with any units of its columns in its `attrs`, and our stamp if it has one."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    with damaged(name, OSError, NotImplementedError):
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns > most_cells:
            raise InputError(f"{name} has over {most_cells:,} cells, the limit. Split it by site.")
        frame = (table := file.read()).to_pandas()
        frame.attrs["units"] = dict(frame.attrs.get("units") or {}) | {
            field.name: unit.decode(errors="replace")
            for field in table.schema
            if (unit := (field.metadata or {}).get(b"units") or (field.metadata or {}).get(b"unit"))
        }
        counts_rows = frame.index.dtype.kind == "i" and frame.index.name is None
        stored = json.loads((table.schema.metadata or {}).get(b"hydrostoch", "null"))
        return frame.reset_index(drop=counts_rows, allow_duplicates=True), stored


def variable_names(columns: Iterable[str], dimension: str) -> dict[str, str]:
    """Each column, by a name that NetCDF allows."""
    found: dict[str, str] = {}
    for name in columns:
        safe = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") or "column"
        is_taken = safe in found or safe in (dimension, "time_bnds", "bnds")
        found[f"{safe}_{len(found)}" if is_taken else safe] = name
    return found


def time_axis(first: int, count: int, daily: bool) -> dict[str, Any]:
    """The variables of CF time, for periods from the month `first`. A mean or a sum needs bounds."""
    lengths = np.ones(count) if daily else months.month_seconds(first, count) / DAY
    edges = np.r_[0, lengths.cumsum()].astype(np.int32)
    attributes = {"standard_name": "time", "calendar": "proleptic_gregorian", "bounds": "time_bnds"}
    attributes["units"] = f"days since {months.label(first)}-01"
    bounds = np.column_stack([edges[:-1], edges[1:]])
    return {"time": ("time", edges[:-1], attributes), "time_bnds": (("time", "bnds"), bounds)}


def write_netcdf(path: Path, dataset: Any, facts: Facts) -> None:
    """Simple facts also stand as global attributes, for other programs to see."""
    simple = {n: v for n, v in facts.items() if type(v) in (str, int, float) and n.isidentifier()}
    for name, value in simple.items():
        if type(value) is int:  # a seed may be too long, and goes as text
            simple[name] = np.int32(value) if abs(value) < 2**31 else str(value)
        elif type(value) is str:
            simple[name] = encodable(value)
    dataset.attrs = {"Conventions": "CF-1.8", **simple, "hydrostoch": json.dumps(facts)}
    for variable in dataset.variables.values():  # CF 1.8 has no integers of 64 bits
        if variable.dtype.kind in "iu":
            variable.encoding["dtype"] = "int32" if (abs(variable) < 2**31).all() else "float64"
    try:
        with with_plain_name(path) as plain_path:
            dataset.to_netcdf(plain_path, engine="netcdf4")
    except RuntimeError as error:  # how the C library reports a full disk
        raise OSError(f"{error}; the disk may be full") from error


@contextmanager
def opened_netcdf(content: bytes, name: PathLike) -> Iterator[tuple[Any, Facts | None]]:
    """A dataset whose values are read only when used, and our stamp if it has one."""
    xarray, library = import_extra("xarray", "netcdf"), import_extra("netCDF4", "netcdf")
    with damaged(name, OSError, RuntimeError), library.Dataset("memory", memory=content) as file:
        store = xarray.backends.NetCDF4DataStore(file)
        dataset = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
        yield dataset, json.loads(dataset.attrs.get("hydrostoch") or "null")
