"""Ensembles on disk: our own, and those that users bring.

Any file may have been changed since we wrote it. So its own names, dates and units give the flows,
and our stamp only says where they came from.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, one_of, warn
from hydrostoch.files import PathLike, damaged, placed
from hydrostoch.flows import days, months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import site_columns
from hydrostoch.io import frames
from hydrostoch.io.dss import write_dss
from hydrostoch.io.frames import Facts
from hydrostoch.io.layouts.finding import find_readings
from hydrostoch.io.layouts.periods import to_months
from hydrostoch.io.opening import read_sheets, read_table, series_of
from hydrostoch.io.series import FlowSeries, Step, file_unit, usual_unit
from hydrostoch.io.tables.headings import is_depth
from hydrostoch.io.tables.sheet import FlowOptions, Sheet
from hydrostoch.progress import tracked
from hydrostoch.units import DAY, flow_unit, known_unit, unit_from_cf

_LAYOUT = (
    *("hydrostoch_format", "kind", "unit", "sites", "locations"),
    *("traces", "months", "first_month", "step"),
)
_OF_ALL_THE_FLOWS = ("clipped", "mean_shift")
_NO_GAPS = "Every trace must cover the same months, with no gaps."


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
    texts = [f"{y:04}-{m:02}-{d:02}" if step == "day" else f"{y:04}-{m:02}" for y, m, d in dates]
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
    """Read traces that `save` wrote, or your own, from a table, or a NetCDF or HEC-DSS file.

    A table of your own has a column of trace numbers beside the dates and flows, or else a column
    for each trace. docs/data-files.md shows the layouts.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    unit : str, optional
        Of the flows, if the file does not state it.
    **options
        Those of `read_flows`. Days are kept with `step="day"`, and by default if `save` wrote them.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> hs.save(hs.Ensemble([[10, 20, 30], [12, 18, 33]], "Mm3"), "traces.csv")
    >>> hs.read_ensemble("traces.csv").values[1].ravel()
    array([12., 18., 33.])
    """
    step = options.pop("step", None)
    step = step and one_of("step", step, ("month", "day"))

    def from_sheet(sheet: Sheet) -> Ensemble:
        if sheet.rows and frames.is_own_csv(sheet.rows[0][0].encode()):
            # The stamp's unit might be taken for that of a column which has been changed.
            sheet = sheet.only([row for row in range(len(sheet.rows)) if not sheet.is_comment(row)])
        return _from_sheet(sheet, step)

    def from_series(content: bytes, name: str, chosen: FlowOptions) -> Ensemble | None:
        with damaged(name):
            series = series_of(content, name, chosen, traces=True)
            series = series or _own_series(content, name, chosen)
        if series is None:
            return None
        if series.stamp and series.stamp.get("kind") == "ensemble":
            frames.check_stamp(series.stamp, "ensemble", name)
        if _needs_rules_of_tables(series, chosen):
            return read_sheets([series.sheet(name, chosen)], name, from_sheet)
        for assumption in series.assumptions:
            warn(f"{name}: {assumption}")
        with placed(name):
            if step == "day" and series.step == "month":
                raise InputError("its flows are monthly. Leave out the step.")
            ensemble = _from_series(series, name)
        return ensemble.monthly() if step == "month" else ensemble

    return read_table(path, FlowOptions(unit=unit, **options), from_sheet, saved=from_series)


def _own_series(content: bytes, name: str, options: FlowOptions) -> FlowSeries | None:
    """A table with our own stamp and headings, in any order; or None, if it has others."""
    if (found := frames.read_own_table(content, name)) is None:
        return None
    table, facts = found
    frames.check_stamp(facts, "ensemble", name)
    step: Step = "day" if "day" in table else "month"
    form = r"\d{4,6}-(0[1-9]|1[0-2])" + (r"-\d\d" if step == "day" else "")
    flows = table.drop(columns=["trace", step], errors="ignore")
    headings = [re.fullmatch(r"(.*) \[(.+)\]", str(heading), re.S) for heading in flows.columns]
    pairs = [heading.groups() for heading in headings if heading]
    are_ours = len(pairs) == flows.shape[1] == table.shape[1] - 2 and not flows.empty
    if not are_ours or not all(unit_from_cf(unit) for _, unit in pairs) or _is_told_how(options):
        return None
    try:
        cells = flows.to_numpy().astype(float)
        trace, numbers = pd.factorize(table["trace"].to_numpy().astype(float), sort=True)
    except (ValueError, TypeError):
        return None
    month, labels = pd.factorize(table[step], sort=True)
    are_dated = month.min() >= 0 and all(re.fullmatch(form, str(start)) for start in labels)
    distinct = len(np.unique(trace * len(labels) + month))
    if trace.min() < 0 or not are_dated or not len(numbers) * len(labels) == len(table) == distinct:
        return None
    with placed(name):
        sites = [site for site, _ in pairs]
        columns = site_columns(sites, options.site) if options.site else range(len(sites))
        stated = [file_unit(f'"{sites[at]}"', pairs[at][1], options.unit) for at in columns]
    units, factors = zip(*(usual_unit(unit, step, DAY) for unit in stated), strict=True)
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


def _is_told_how(options: FlowOptions) -> bool:
    """Whether the user has given an option that only the reader of any table follows."""
    return bool(options.columns or options.skip or options.where or options.missing)


def _needs_rules_of_tables(series: FlowSeries, options: FlowOptions) -> bool:
    """Others' days do, and depths, and what may be an undeclared code for missing."""
    doubtful = series.stamp is None and bool((series.values < 0).any())
    has_depths = any(is_depth(known_unit(unit)) for unit in series.units)
    is_ours = series.step == "day" == (series.stamp or {}).get("step") and _fills_months(series)
    return (
        _is_told_how(options) or doubtful or has_depths or not (series.step == "month" or is_ours)
    )


def _fills_months(series: FlowSeries) -> bool:
    serials = series.serials
    return bool(days.months_in(int(serials[0]), len(serials)) == serials[-1] - serials[0] + 1)


def _check_no_gaps(values: FloatArray, traces: Sequence[object], dates: Sequence[object]) -> None:
    if len(gaps := np.argwhere(np.isnan(values))):
        trace, at, _ = gaps[0]
        raise InputError(f"trace {traces[trace]} has no flow in {dates[at]}. {_NO_GAPS}")


def _from_series(series: FlowSeries, path: PathLike) -> Ensemble:
    serials, values = series.serials, series.values
    first, (traces, count, _) = int(serials[0]), values.shape
    if len(skipped := serials[:-1][np.diff(serials) > 1] + 1):
        raise InputError(f"it has no flows in {months.label(skipped[0])}. {_NO_GAPS}")
    _check_no_gaps(values, range(traces), series.starts)
    stamp = series.stamp if series.stamp and series.stamp.get("kind") == "ensemble" else {}
    unit = flow_unit(series.units[0])
    saved = flow_unit(stamp.get("unit", unit.name))
    if saved.is_same(unit):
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


def _from_sheet(sheet: Sheet, step: str | None) -> Ensemble:
    readings = find_readings(sheet)
    table = to_months(readings)
    values = table.days if step == "day" else table.values
    if values is None:
        raise sheet.error("its flows are monthly. Leave out the step.")
    sites, names, before = readings.names, table.groups, table.days_before
    if not readings.trace_heading:
        values, sites, names = values.T, table.groups if readings.groups else ["flow"], sites
        before = None if before is None else before.T
    with placed(sheet.name):
        calendar = days if step == "day" else months
        _check_no_gaps(values, names, calendar.periods(table.first, values.shape[1]))
    year, month = divmod(table.first, 12)
    start: Facts = {"start_month": month + 1, "start_year": year}
    ensemble = Ensemble(values, table.unit.name, **start, sites=sites, step=step or "month")
    if before is not None and (begun := np.isfinite(before).any(axis=(0, 2))).any():
        before = before[:, begun.argmax() :]
        with placed(sheet.name):
            dates = days.periods(table.first, before.shape[1]) - before.shape[1]
            _check_no_gaps(before, names, dates)
        ensemble.days_before = before
    return ensemble
