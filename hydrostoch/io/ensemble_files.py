"""Ensembles on disk: our own, and those that users bring."""

import functools
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError, import_extra
from hydrostoch.files import PathLike, damaged, reading
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.io import frames
from hydrostoch.io.flow_files import find_readings
from hydrostoch.io.frames import Facts
from hydrostoch.io.layouts.readings import to_months
from hydrostoch.io.tables.opening import read_table
from hydrostoch.io.tables.sheet import FlowOptions, Sheet

_LAYOUT = ("hydrostoch_format", "kind", "unit", "sites", "traces", "months", "first_month")


def write_ensemble(path: Path, ensemble: Ensemble) -> None:
    traces, count, _ = ensemble.values.shape
    layout = {"unit": ensemble.unit, "sites": ensemble.sites, "traces": traces, "months": count}
    layout["first_month"] = months.label(ensemble.first)
    facts = frames.stamped("ensemble", ensemble.metadata | layout)
    if path.suffix.lower() == ".nc":
        frames.write_netcdf(path, ensemble.to_xarray().to_dataset(), facts)
        return
    labels = np.array([months.label(ensemble.first + t) for t in range(count)], dtype=object)
    headings = [f"{site} [{ensemble.unit}]" for site in ensemble.sites]
    frame = pd.DataFrame(ensemble.values.reshape(traces * count, -1), columns=headings)
    frame.insert(0, "month", np.tile(labels, traces))
    frame.insert(0, "trace", np.repeat(np.arange(traces), count))
    (frames.write_csv if path.suffix.lower() == ".csv" else frames.write_parquet)(
        path, frame, facts
    )


def read_ensemble(path: PathLike, unit: str | None = None, **options: Any) -> Ensemble:
    """Read traces that `save` wrote, or a user's own.

    A user's table has a trace column beside dates and flows, or else a column for each trace.
    It takes the options of `read_flows`. A NetCDF file needs one variable over traces and time.
    """
    year_start = options.pop("year_start", None)
    chosen = FlowOptions(unit=unit, **options)
    with reading(path) as file, damaged(path):
        if file.suffix.lower() == ".nc":
            dataset, facts = frames.read_netcdf(file)
            table = _long_table(dataset, path) if facts is None else None
            ensemble = None if facts is None else _own(dataset["flow"].values, facts, path)
        elif file.suffix.lower() == ".parquet":
            table, facts = frames.read_parquet(file)
            ensemble = None if facts is None else _own_table(table, facts, path)
        else:
            table, facts, ensemble = None, frames.csv_facts(file), None
            if facts is not None:
                frames.check_stamp(facts, "ensemble", path)
                flows = list(range(2, 2 + len(facts["sites"])))
                ensemble = _own_table(frames.read_csv(file, facts, flows), facts, path)
    if ensemble is not None:
        return ensemble.select(*chosen.site) if chosen.site else ensemble
    from_sheet = functools.partial(_from_sheet, year_start=year_start)
    if table is None:
        return read_table(path, chosen, from_sheet)
    text = io.StringIO(table.to_csv(index=any(table.index.names)))
    text.name = str(path)
    return read_table(text, chosen, from_sheet)


def _own_table(table: pd.DataFrame, facts: Facts, path: PathLike) -> Ensemble:
    frames.check_stamp(facts, "ensemble", path)
    labels = table.iloc[:, 1].to_numpy()
    in_order = len(table) == facts["traces"] * facts["months"] and (
        np.array_equal(table.iloc[:, 0].astype(int), np.arange(len(table)) // facts["months"])
        and np.array_equal(labels[:: facts["months"]], [facts["first_month"]] * facts["traces"])
    )
    if not in_order:
        raise InputError(
            f"{path} has been cut short or reordered. If that was meant, remove its # lines."
        )
    return _own(table.iloc[:, 2:].to_numpy(float), facts, path)


def _own(values: Any, facts: Facts, path: PathLike) -> Ensemble:
    frames.check_stamp(facts, "ensemble", path)
    year, month = map(int, facts["first_month"].split("-"))
    return Ensemble(
        np.reshape(values, (facts["traces"], facts["months"], len(facts["sites"]))),
        facts["unit"],
        start_month=month,
        start_year=year,
        sites=facts["sites"],
        metadata={name: value for name, value in facts.items() if name not in _LAYOUT},
    )


def _long_table(dataset: Any, path: PathLike) -> pd.DataFrame:
    """Another program's NetCDF variable, as a table with a trace column."""
    xarray = import_extra("xarray", "netcdf")
    arrays = [a for a in xarray.decode_cf(dataset).values() if "time" in a.dims and a.ndim > 1]
    arrays = [array for array in arrays if array.dtype.kind in "fi"]
    if len(arrays) != 1:
        raise InputError(f"{path} must hold one variable over traces and time, not {len(arrays)}.")
    array = arrays[0]
    site = next((dim for dim in array.dims if dim in ("site", "station")), None)
    trace = next(dim for dim in array.dims if dim not in ("time", site))
    values = array.transpose(trace, "time", ...).values.reshape(
        array.sizes[trace] * array.sizes["time"], -1
    )
    unit = f" [{array.attrs['units']}]" if "units" in array.attrs else ""
    names = array[site].values if site else [array.name]
    table = pd.DataFrame(values, columns=[f"{name}{unit}" for name in names])
    dates = [f"{t.year:04}-{t.month:02}-{t.day:02}" for t in array.indexes["time"]]
    table.insert(0, "date", dates * array.sizes[trace])
    table.insert(0, "trace", np.repeat(np.arange(array.sizes[trace]), len(dates)))
    return table


def _from_sheet(sheet: Sheet, year_start: int | str | None) -> Ensemble:
    sheet.year_start = None if year_start is None else months.month_number(year_start)
    readings = find_readings(sheet)
    table = to_months(readings)
    values, sites, names = table.values, readings.names, table.groups
    if not readings.grouped_by_trace:
        values, names = values.T, readings.names
        sites = table.groups if readings.groups else ["flow"]
    for trace, month, _ in np.argwhere(np.isnan(values))[:1]:
        raise sheet.error(
            f"trace {names[trace]} has no flow in {months.label(table.first + month)}. Every "
            "trace must cover the same months, with no gaps."
        )
    year, month = divmod(table.first, 12)
    return Ensemble(values, table.unit.name, start_month=month + 1, start_year=year, sites=sites)
