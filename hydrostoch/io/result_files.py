"""The table of any result, on disk and back."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.errors import import_extra
from hydrostoch.files import PathLike, damaged, read_bytes
from hydrostoch.flows.ensemble import flow_attributes
from hydrostoch.io import frames
from hydrostoch.io.frames import Facts
from hydrostoch.units import cf_unit

Units = dict[str, str]


def write_table(path: Path, frame: pd.DataFrame, facts: Facts, first: int | None = None) -> None:
    """Write a table in the format of the path's suffix, with the units in its `attrs`.

    A table of flows gives its `first` month, so that NetCDF holds it as a CF time series.
    """
    units = frame.attrs.get("units", {})
    while frame.index.nlevels == 1 and frame.index.name in frame.columns:  # a site may be "month"
        frame = frame.rename_axis(f"{frame.index.name}_")
    flat = frame.reset_index().rename(columns=str)
    types = {name: _type(column) for name, column in flat.items()}
    for name, kind in types.items():
        if kind == "text" or kind.startswith("period"):
            width = 0 if kind == "text" else 7  # older pandas writes the year 1 as "1"
            flat[name] = flat[name].map(str).str.zfill(width).astype(object)
    layout = {"index": frame.index.nlevels, "types": list(types.values()), "units": units}
    facts = frames.stamped("result", facts | layout | {"columns": list(types)})
    if path.suffix.lower() == ".csv":
        headings = {name: f"{name} [{unit}]" for name, unit in units.items()}
        frames.write_csv(path, flat.rename(columns=headings), facts)
    elif path.suffix.lower() == ".parquet":
        frames.write_parquet(path, flat, facts)
    else:
        frames.write_netcdf(path, _dataset(flat, units, first), facts)


def _dataset(flat: pd.DataFrame, units: Units, first: int | None) -> Any:
    dimension, variables = "row" if first is None else "time", {}
    for safe, name in frames.variable_names(flat.columns, dimension).items():
        attributes = {"long_name": name}
        if name in units:
            unit = units[name]
            attributes |= {"units": cf_unit(unit)} if first is None else flow_attributes(unit)
        variables[safe] = (dimension, flat[name].to_numpy(), attributes)
    time = None
    if first is not None:
        time = frames.time_axis(first, len(flat), daily=flat.columns[0].startswith("day"))
    return import_extra("xarray", "netcdf").Dataset(variables, time)


def _type(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.PeriodDtype):
        return str(column.dtype)
    return {"f": "float64", "i": "int64", "b": "bool"}.get(column.dtype.kind, "text")


def read_result(path: PathLike) -> pd.DataFrame:
    """Read back the table that `save` wrote of a result.

    Parameters
    ----------
    path : str or pathlib.Path
        A .csv, .parquet or .nc file.

    Returns
    -------
    pandas.DataFrame
        Its `attrs` hold the units, and the seed, method and version where the result had them. If
        another program has saved the file since, the names and units are that program's.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> hs.save(hs.simulate(study.reservoir, study.record), "run.csv")
    >>> hs.read_result("run.csv").attrs["units"]["storage"]
    'MAF'
    """
    return result_of(read_bytes(path), path)


def result_of(content: bytes, path: PathLike) -> pd.DataFrame:
    with damaged(path):
        if frames.is_netcdf(content):
            with frames.opened_netcdf(content, path) as (dataset, stored):
                frames.check_stamp(facts := stored or {}, "result", path)
                flat, units = _from_netcdf(dataset, facts)
        else:
            flat, facts = frames.read_own_table(content, path) or (pd.DataFrame(), {})
            frames.check_stamp(facts, "result", path)
            is_csv = frames.is_own_csv(content)
            flat = flat.map(frames.from_text).astype(object) if is_csv else flat
            flat, units = _by_headings(flat, facts, {} if is_csv else facts["units"])
        columns = facts.pop("columns")
        types = dict(zip(columns, facts.pop("types"), strict=True))
        for name in flat.columns:
            flat[name] = _restored(flat[name], types.get(name))
        index = [name for name in columns[: facts.pop("index")] if name in flat]
        frame = flat.set_index(index) if index else flat
    frame.attrs = facts | {"units": units}
    return frame


def _by_headings(flat: pd.DataFrame, facts: Facts, stamped: Units) -> tuple[pd.DataFrame, Units]:
    """Split headings such as "release [Mm3]". One with no unit takes the `stamped` one, if any."""
    names: list[str] = []
    units: Units = {}
    for heading in flat.columns:
        split = heading not in facts["columns"] and re.fullmatch(r"(.*) \[(.*)\]", heading, re.S)
        name, unit = split.groups() if split else (heading, stamped.get(heading))
        names.append(name)
        units |= {} if unit is None else {name: unit}
    return flat.set_axis(names, axis=1), units


def _from_netcdf(dataset: Any, facts: Facts) -> tuple[pd.DataFrame, Units]:
    names = frames.variable_names(facts["columns"], "time" if "time" in dataset.dims else "row")
    columns, units = {}, {}
    for safe, variable in dataset.variables.items():
        if safe in names or (safe in dataset.data_vars and safe != "time_bnds"):
            name = names.get(safe, safe)
            columns[name] = np.atleast_1d(variable.values)
            if (stated := variable.attrs.get("units")) is not None:
                stamped = facts["units"].get(name, stated)  # the same unit, as the field spells it
                units[name] = stamped if cf_unit(stamped) == stated else stated
    return pd.DataFrame(columns), units


def _restored(column: pd.Series, kind: str | None) -> pd.Series:
    if kind == "period[M]":  # by number, since pandas parses only years of four digits
        year, month = column.astype(str).str.split("-", expand=True).astype(int).to_numpy().T
        return pd.Series(pd.PeriodIndex.from_ordinals(12 * (year - 1970) + month - 1, freq="M"))
    if kind == "bool":
        return column.astype(str) == "True"
    if kind == "text" or (kind and kind.startswith("period")):
        return column.astype(str).astype(str if kind == "text" else kind)
    if column.dtype.kind == "O":
        try:
            column = pd.Series([float(cell or "nan") for cell in column], dtype=float)
        except ValueError:
            if kind:
                raise
    whole = kind == "int64" and (column % 1 == 0).all()
    return column.astype("int64") if whole else column
