"""The table of any result, on disk and back."""

import re
from pathlib import Path

import pandas as pd

from hydrostoch.errors import import_extra
from hydrostoch.files import PathLike, damaged, reading
from hydrostoch.io import frames
from hydrostoch.io.frames import Facts
from hydrostoch.units import cf_unit


def write_table(path: Path, frame: pd.DataFrame, facts: Facts) -> None:
    """Write a table in the format of the path's suffix, with the units in its `attrs`."""
    units = frame.attrs.get("units", {})
    flat = frame.reset_index().rename(columns=str)
    types = {name: _type(column) for name, column in flat.items()}
    for name, kind in types.items():
        if kind == "text" or kind.startswith("period"):
            width = 7 * (kind != "text")  # older pandas writes the year 1 as "1"
            flat[name] = flat[name].map(str).str.zfill(width).astype(object)
    layout = {"index": frame.index.nlevels, "types": list(types.values()), "units": units}
    facts = frames.stamped("result", facts | layout | {"columns": list(types)})
    if path.suffix.lower() == ".csv":
        headings = {name: f"{name} [{unit}]" for name, unit in units.items()}
        frames.write_csv(path, flat.rename(columns=headings), facts)
    elif path.suffix.lower() == ".parquet":
        frames.write_parquet(path, flat, facts)
    else:
        variables: dict[str, tuple[object, ...]] = {}
        for name, column in flat.items():
            attributes = {"long_name": name} | (
                {"units": cf_unit(units[name])} if name in units else {}
            )
            safe = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") or "column"
            safe += f"_{len(variables)}" * (safe in variables or safe == "row")
            variables[safe] = ("row", column.to_numpy(), attributes)
        frames.write_netcdf(path, import_extra("xarray", "netcdf").Dataset(variables), facts)


def _type(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.PeriodDtype):
        return str(column.dtype)
    return {"f": "float64", "i": "int64", "b": "bool"}.get(column.dtype.kind, "text")


def read_result(path: PathLike) -> pd.DataFrame:
    """The table that `save` wrote. Its `attrs` hold the units, seed, method and version."""
    with reading(path) as file, damaged(path):
        if file.suffix.lower() == ".nc":
            dataset, stored = frames.read_netcdf(file)
            flat = pd.DataFrame({name: array.values for name, array in dataset.items()})
        elif file.suffix.lower() == ".parquet":
            flat, stored = frames.read_parquet(file)
        else:
            flat, stored = None, frames.csv_facts(file)
        facts = stored or {}
        frames.check_stamp(facts, "result", path)
        if flat is None:
            floats = [at for at, kind in enumerate(facts["types"]) if kind == "float64"]
            flat = frames.read_csv(file, facts, floats)
        flat.columns = facts.pop("columns")
        for name, kind in zip(flat.columns, facts.pop("types"), strict=True):
            flat[name] = _restored(flat[name], kind)
        frame = flat.set_index(list(flat.columns[: facts.pop("index")]))
    frame.attrs = facts
    return frame


def _restored(column: pd.Series, kind: str) -> pd.Series:
    if kind == "period[M]":  # by number, since pandas parses only years of four digits
        year, month = column.astype(str).str.split("-", expand=True).astype(int).to_numpy().T
        return pd.Series(pd.PeriodIndex.from_ordinals(12 * (year - 1970) + month - 1, freq="M"))
    if kind == "bool":
        return column.astype(str) == "True"
    return column.astype(str if kind == "text" else kind)
