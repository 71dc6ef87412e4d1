"""Tables on disk as CSV, Parquet and NetCDF, each with the facts that say where it came from."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from hydrostoch.errors import InputError, import_extra
from hydrostoch.summary import plain
from hydrostoch.version import __version__

Facts = dict[str, Any]
FORMATS = {"model": 2}  # every other kind is at 1
SUFFIXES = (".csv", ".parquet", ".nc")
_MARK = "# hydrostoch_format:"
_FORMULA = re.compile(r"[-=+@'\t\r]")


def stamped(kind: str, facts: Facts) -> Facts:
    stamp = {
        "hydrostoch_format": FORMATS.get(kind, 1),
        "hydrostoch_version": __version__,
        "kind": kind,
    }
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
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def from_text(cell: Any) -> Any:
    return (
        cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _FORMULA.match(cell[1:]) else cell
    )


def _inert(value: Any) -> str:
    """JSON in which no text can start a spreadsheet cell, however the line is split."""

    def escape(text: re.Match[str]) -> str:
        return re.sub(r"[,;=+@]|(?<=^\")-", lambda c: f"\\u{ord(c[0]):04x}", text[0])

    return re.sub(r'"(?:[^"\\]|\\.)*"', escape, json.dumps(value))


def write_csv(path: Path, frame: pd.DataFrame, facts: Facts) -> None:
    """`frame` without its index, under a comment line for each fact."""
    worded = {
        name: column.map(as_text) for name, column in frame.items() if column.dtype.kind == "O"
    }
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {name}: {_inert(value)}\n" for name, value in facts.items())
        csv.writer(file, lineterminator="\n").writerow(map(as_text, frame.columns))
        frame.assign(**worded).to_csv(file, header=False, index=False, lineterminator="\n")


def csv_facts(path: Path) -> Facts | None:
    """The facts of a CSV file that hydrostoch wrote and nobody has saved since; else None."""
    facts: Facts = {}
    with path.open(encoding="utf-8", errors="replace") as file:
        if file.read(len(_MARK)) != _MARK:
            return None
        file.seek(0)
        for line in file:
            if not line.startswith("# "):
                break
            name, _, value = line[2:].partition(": ")
            try:
                facts[name] = json.loads(value)
            except ValueError:
                return None
    return facts


def read_csv(path: Path, facts: Facts, exact: list[int]) -> pd.DataFrame:
    """Read what `write_csv` wrote. The columns at `exact` are floats, to the last bit."""
    frame = pd.read_csv(path, skiprows=len(facts), dtype=str, keep_default_na=False)
    for at, name in enumerate(frame.columns):
        column = frame[name].to_numpy(dtype=object)
        if at in exact:
            frame[name] = [float(cell or "nan") for cell in column]
        else:
            frame[name] = frame[name].map({cell: from_text(cell) for cell in set(column)})
    return frame.rename(columns=from_text)


def write_parquet(path: Path, frame: pd.DataFrame, facts: Facts) -> None:
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    table = arrow.Table.from_pandas(frame, preserve_index=False)
    parquet.write_table(table.replace_schema_metadata({"hydrostoch": json.dumps(facts)}), path)


def read_parquet(path: Path) -> tuple[pd.DataFrame, Facts | None]:
    import_extra("pyarrow", "parquet")
    table = import_extra("pyarrow.parquet", "parquet").read_table(path)
    stored = (table.schema.metadata or {}).get(b"hydrostoch")
    return table.to_pandas(), json.loads(stored) if stored else None


def write_netcdf(path: Path, dataset: Any, facts: Facts) -> None:
    """Simple facts also stand as global attributes, for other programs to see."""
    import_extra("netCDF4", "netcdf")
    simple = {k: v for k, v in facts.items() if type(v) in (str, int, float) and k.isidentifier()}
    dataset.attrs = {"Conventions": "CF-1.8", **simple, "hydrostoch": json.dumps(facts)}
    try:
        dataset.to_netcdf(path, engine="netcdf4")
    except RuntimeError as error:  # how the C library reports a full disk
        raise OSError(str(error)) from error


def read_netcdf(path: Path) -> tuple[Any, Facts | None]:
    xarray = import_extra("xarray", "netcdf")
    import_extra("netCDF4", "netcdf")
    dataset = xarray.load_dataset(
        path, engine="netcdf4", decode_times=False, decode_timedelta=False
    )
    stored = dataset.attrs.get("hydrostoch")
    return dataset, json.loads(stored) if stored else None
