"""Ensembles on disk: our own, and those that users bring.

Any file may have been changed since we wrote it. So its own names, dates and units give the flows,
and our stamp only says where they came from.
"""

import csv
import functools
import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, one_of, warn
from hydrostoch.files import PathLike, damaged, placed, reading
from hydrostoch.flows import days, months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import site_columns
from hydrostoch.io import frames
from hydrostoch.io.dss import dss_series, is_dss, write_dss
from hydrostoch.io.flow_files import find_readings
from hydrostoch.io.frames import Facts
from hydrostoch.io.layouts.periods import to_months
from hydrostoch.io.netcdf import is_netcdf, netcdf_series
from hydrostoch.io.opening import read_table
from hydrostoch.io.series import FlowSeries, Measure, Step, settled, settled_measure
from hydrostoch.io.tables.sheet import FlowOptions, Sheet
from hydrostoch.progress import tracked
from hydrostoch.units import DAY, flow_unit

_LAYOUT = (
    *("hydrostoch_format", "kind", "unit", "sites", "locations"),
    *("traces", "months", "first_month", "step"),
)
_OF_ALL_THE_FLOWS = ("clipped", "mean_shift")
_FOR_TABLES = ("columns", "skip", "where", "missing")


def write_ensemble(path: Path, ensemble: Ensemble) -> None:
    (traces, count, _), step = ensemble.values.shape, ensemble.step
    layout = {"unit": ensemble.unit, "sites": ensemble.sites, "traces": traces}
    layout |= {"months": ensemble.month_count} | ({"step": step} if step == "day" else {})
    layout["first_month"] = months.label(ensemble.first)
    facts = frames.stamped("ensemble", ensemble.metadata | layout)
    if path.suffix.lower() == ".nc":
        time = frames.time_axis(ensemble.first, count, daily=step == "day")
        frames.write_netcdf(path, ensemble.to_xarray().to_dataset().assign_coords(time), facts)
        return
    if path.suffix.lower() == ".dss":
        write_dss(path, ensemble.values, ensemble.first, ensemble.sites, facts)
        return
    starts = ensemble.index.asfreq("D", "start")
    dates = zip(starts.year, starts.month, starts.day, strict=True)
    texts = [f"{y:04}-{m:02}" + f"-{d:02}" * (step == "day") for y, m, d in dates]
    headings = [f"{site} [{ensemble.unit}]" for site in ensemble.sites]
    if path.suffix.lower() == ".csv":
        frames.write_csv(path, pd.DataFrame(columns=["trace", step, *headings]), facts)
        _append_traces(path, ensemble.values, texts)
        return
    frame = pd.DataFrame(ensemble.values.reshape(traces * count, -1), columns=headings)
    frame.insert(0, step, np.tile(np.array(texts).astype(object), traces))
    frame.insert(0, "trace", np.repeat(np.arange(traces), count))
    frames.write_parquet(path, frame, facts)


def _append_traces(path: Path, values: FloatArray, dates: list[str]) -> None:
    """A trace at a time, which is quicker than by a data frame, and takes no memory."""
    with path.open("a", encoding="utf-8", newline="") as file:
        for number, trace in enumerate(tracked("Writing the traces", values, len(values))):
            sites = (map(repr, flows) for flows in trace.T.tolist())
            rows = map(",".join, zip(dates, *sites, strict=True))
            file.write(f"{number}," + f"\n{number},".join(rows) + "\n")


def read_ensemble(path: PathLike, unit: str | None = None, **options: Any) -> Ensemble:
    """Read traces that `save` wrote, or a user's own, from a table, NetCDF or HEC-DSS.

    A user's table has a trace column beside dates and flows, or else a column for each trace.
    It takes the options of `read_flows`. docs/data-files.md has the details. Days are kept with
    `step="day"`, and also by default if `save` wrote them.
    """
    step = options.pop("step", None)
    step = step and one_of("step", step, ("month", "day"))
    from_sheet = functools.partial(
        _from_sheet, year_start=options.pop("year_start", None), step=step
    )
    chosen = FlowOptions(unit=unit, **options)
    with reading(path) as file, damaged(path):
        found = _contents(file, str(path), chosen)
    if isinstance(found, FlowSeries):
        if found.stamp and found.stamp.get("kind") == "ensemble":
            frames.check_stamp(found.stamp, "ensemble", path)
        for assumption in found.assumptions:
            warn(f"{path}: {assumption}")
        with placed(path):
            series = found.over_area(getattr(chosen, "area", None))
            if _needs_no_reader(series, chosen):
                ensemble = _from_series(series, path)
                if step == "day" and ensemble.step == "month":
                    raise InputError("its flows are monthly. Leave out the step.")
                return ensemble.monthly() if step == "month" else ensemble
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(series.rows())
        found, chosen = text.getvalue(), settled(chosen).model_copy(update={"area": None})
    if found is None:
        return read_table(path, chosen, from_sheet)
    stream = io.StringIO(found)
    stream.name = str(path)
    return read_table(stream, chosen, from_sheet)


def _contents(file: Path, name: str, options: FlowOptions) -> FlowSeries | str | None:
    """The flows; or text for the table readers; or None, if they can read the file as it is."""
    with file.open("rb") as stream:
        head = stream.read(8) if file.is_file() else b""  # a pipe can be read only once
    if is_netcdf(head) or file.suffix.lower() == ".nc":
        return netcdf_series(file.read_bytes(), name, options, traces=True)
    if is_dss(head):
        return dss_series(file.read_bytes(), name, options)
    if file.suffix.lower() == ".parquet":
        table, facts = frames.read_parquet(file)
        if facts is not None:
            frames.check_stamp(facts, "ensemble", name)
        series = None if facts is None else _own_series(table, facts, name, options)
        return series or str(table.to_csv(index=False))
    if not head or (facts := frames.csv_facts(file)) is None:
        return None
    frames.check_stamp(facts, "ensemble", name)
    try:
        series = _own_series(frames.read_csv(file, facts), facts, name, options)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        series = None
    if series:
        return series
    # The stamp is blanked, or its unit might be taken for that of a changed column.
    return "#\n" * len(facts) + file.read_text("utf-8").split("\n", len(facts))[-1]


def _own_series(
    table: pd.DataFrame, facts: Facts, name: str, options: FlowOptions
) -> FlowSeries | None:
    """A table with our own headings, in any order; or None, if it has others."""
    step: Step = "day" if "day" in table else "month"
    form = r"\d{4,6}-(0[1-9]|1[0-2])" + r"-\d\d" * (step == "day")
    flows = table.drop(columns=["trace", step], errors="ignore")
    headings = [re.fullmatch(r"(.*) \[(.+)\]", str(heading), re.S) for heading in flows.columns]
    pairs = [heading.groups() for heading in headings if heading]
    if (
        flows.empty
        or not len(pairs) == flows.shape[1] == table.shape[1] - 2
        or not all(Measure.of(unit) or unit == facts.get("unit") for _, unit in pairs)
        or any(getattr(options, option, None) for option in _FOR_TABLES)
    ):
        return None
    try:
        cells = flows.to_numpy().astype(float)
        trace, numbers = pd.factorize(table["trace"].to_numpy().astype(float), sort=True)
    except (ValueError, TypeError):
        return None
    month, labels = pd.factorize(table[step], sort=True)
    if (
        min(trace.min(), month.min()) < 0
        or not all(re.fullmatch(form, str(start)) for start in labels)
        or not len(numbers) * len(labels)
        == len(table)
        == len(np.unique(trace * len(labels) + month))
    ):
        return None
    with placed(name):
        sites = [site for site, _ in pairs]
        columns = site_columns(sites, options.site) if options.site else range(len(sites))
        measures = [
            settled_measure(f'"{site}"', unit, options.unit or (None if Measure.of(unit) else unit))
            for site, unit in (pairs[at] for at in columns)
        ]
    units, factors = zip(*(measure.named(step, DAY) for measure in measures), strict=True)
    values = np.empty((len(numbers), len(labels), len(columns)))
    values[trace, month] = cells[:, list(columns)]
    order = sorted(range(len(labels)), key=lambda at: (len(labels[at]), labels[at]))
    return FlowSeries(
        values=values[:, order] * factors,
        step=step,
        starts=[labels[at] for at in order],
        sites=[sites[at] for at in columns],
        units=units,
        stamp=facts,
    )


def _serial(start: str) -> int:
    return months.serial(*map(int, start.split("-")[:2]))


def _needs_no_reader(series: FlowSeries, options: FlowOptions) -> bool:
    """Others' days need the table readers' rules, as does what may be an undeclared missing code."""
    asked = any(getattr(options, option, None) for option in _FOR_TABLES)
    doubtful = series.stamp is None and bool((series.values < 0).any())
    is_ours = (
        series.step == "day" and (series.stamp or {}).get("step") == "day" and _fills_months(series)
    )
    return (series.step == "month" or is_ours) and not (asked or doubtful)


def _fills_months(series: FlowSeries) -> bool:
    first, count = _serial(series.starts[0]), len(series.starts)
    return days.months_in(first, count) == _serial(series.starts[-1]) - first + 1


def _from_series(series: FlowSeries, path: PathLike) -> Ensemble:
    serials, values = np.array([_serial(start) for start in series.starts]), series.values
    first, (traces, count, _) = int(serials[0]), values.shape
    cure = "Every trace must cover the same months, with no gaps."
    for skipped in np.flatnonzero(np.diff(serials) > 1)[:1]:
        raise InputError(f"it has no flows in {months.label(serials[skipped] + 1)}. {cure}")
    for trace, month, _ in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"trace {trace} has no flow in {series.starts[month]}. {cure}")
    stamp = series.stamp if series.stamp and series.stamp.get("kind") == "ensemble" else {}
    unit = flow_unit(series.units[0])
    saved = flow_unit(stamp.get("unit", unit.name))
    if saved.kind == unit.kind and math.isclose(saved.size, unit.size, rel_tol=1e-9):
        unit = replace(unit, name=saved.name)  # the same unit, as the user first spelled it
    if series.step == "day":  # a data file holds volumes as rates
        unit, count = saved, int(serials[-1]) - first + 1
        values = values * [days.conversion(flow_unit(each), unit) for each in series.units]
    elif len(set(series.units)) > 1:
        factors = [months.conversion(flow_unit(each), unit, first, count) for each in series.units]
        values = values * np.transpose(factors)
    shape = (stamp.get("traces", traces), stamp.get("months", count))
    if shape != (traces, count):
        warn(
            f"{path} holds {traces:,} traces of {count:,} months, and was first saved with "
            f"{shape[0]:,} of {shape[1]:,}. It is read as it stands."
        )
    whole = shape == (traces, count) and sorted(stamp.get("sites", ())) == sorted(series.sites)
    dropped = _LAYOUT if whole else _LAYOUT + _OF_ALL_THE_FLOWS
    return Ensemble(
        values,
        unit.name,
        start_month=first % 12 + 1,
        start_year=first // 12,
        sites=series.sites,
        metadata={name: value for name, value in stamp.items() if name not in dropped},
        step=series.step,
    )


def _from_sheet(sheet: Sheet, year_start: int | str | None, step: str | None) -> Ensemble:
    sheet.year_start = None if year_start is None else months.month_number(year_start)
    readings = find_readings(sheet)
    table = to_months(readings)
    if step == "day" and table.days is None:
        raise sheet.error("its flows are monthly. Leave out the step.")
    chosen = table.days if step == "day" and table.days is not None else table.values
    values, sites, names = chosen, readings.names, table.groups
    if not readings.grouped_by_trace:
        values, names = values.T, readings.names
        sites = table.groups if readings.groups else ["flow"]
    for trace, at, _ in np.argwhere(np.isnan(values))[:1]:
        when = (
            days.periods(table.first, at + 1)[-1]
            if step == "day"
            else months.label(table.first + at)
        )
        raise sheet.error(
            f"trace {names[trace]} has no flow in {when}. Every "
            "trace must cover the same months, with no gaps."
        )
    year, month = divmod(table.first, 12)
    return Ensemble(
        values,
        table.unit.name,
        start_month=month + 1,
        start_year=year,
        sites=sites,
        step=step or "month",
    )
