"""Read a flow record from the files that people have."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from hydrostoch.errors import one_of
from hydrostoch.files import placed
from hydrostoch.flows import days, months
from hydrostoch.flows.daily_record import DailyRecord
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.record import FlowRecord, site_columns
from hydrostoch.io.layouts.finding import find_readings
from hydrostoch.io.layouts.periods import to_months
from hydrostoch.io.opening import Source, read_table
from hydrostoch.io.saved_records import saved_record
from hydrostoch.io.tables.headings import key
from hydrostoch.io.tables.sheet import FlowOptions, Sheet, flag


def read_flows(
    path: Source,
    unit: str | None = None,
    site: str | int | Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    century: int | None = None,
    year_label: Literal["start", "end"] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    max_missing_days: int = 0,
    year_start: int | str | None = None,
    columns: str | Sequence[str] | None = None,
    skip: int | str | Sequence[int] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    area: str | None = None,
    bad_values: Literal["refuse", "missing"] = "refuse",
    step: Literal["month", "day"] = "month",
    stamped: Literal["start", "end"] | None = None,
) -> Any:
    """Read flows from a table, a workbook, an agency download, or a NetCDF or HEC-DSS file.

    The flows may be by month or by any shorter step. The options are needed only where the file is
    ambiguous, and the error then names the one to give. docs/input-formats.md shows the layouts.

    Parameters
    ----------
    path : str, pathlib.Path or file
        "-" is standard input.
    unit : str, optional
        Of the flows, if the file does not state it: a rate such as "m3/s", or a volume such as
        "Mm3".
    site : str, int or sequence of str, optional
        The sites to read. By default, every column of flows.
    sheet : str or int, optional
        Of a workbook or a zip file, by name or by number from 1.
    encoding : str, optional
        The code page of a text, such as "cp1250".
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Of the day, the month and the year in a date.
    century : int, optional
        Of the first two-digit year, such as 1900.
    year_label : {"start", "end"}, optional
        Whether a water year is named for the year in which it starts or ends.
    missing : str, float or a sequence of them, optional
        Further codes for a missing value.
    max_missing_days : int, default 0
        The days that a month may lack, and still have a flow.
    year_start : int or str, optional
        The first month of the water year.
    columns : str or sequence of str, optional
        What each column is, such as "date,-,flow". "-" passes over a column.
    skip : int, str or sequence of int, optional
        Lines to pass over: 5 for the first five, or "1-3,40".
    where : str, sequence of str or dict, optional
        The rows to keep, such as "parameter=discharge".
    area : str, optional
        Of the catchment, such as "350 km2", for runoff that is given as a depth.
    bad_values : {"refuse", "missing"}, default "refuse"
        What to do with stray text, mistyped dates, and repeated dates whose flows disagree.
    step : {"month", "day"}, default "month"
        Of the result.
    stamped : {"start", "end"}, optional
        The end of its period at which a value is dated.

    Returns
    -------
    FlowRecord or DailyRecord
        A `DailyRecord` if `step` is "day". Its `notes` say how the file was understood.

    Examples
    --------
    >>> table = pd.DataFrame({"Month": ["Jan 2001", "Feb 2001"], "Flow (m3/s)": [12.5, 9.0]})
    >>> table.to_csv("flows.csv", index=False)
    >>> record = hs.read_flows("flows.csv")
    >>> record.span, record.unit
    ('2001-01 to 2001-02', 'm3/s')
    """
    options = FlowOptions(**{k: v for k, v in locals().items() if k in FlowOptions.model_fields})
    one_of("step", step, ("month", "day"))
    record = read_table(path, options, _record, _joined, saved_record)
    record.year_start = options.year_start or record.year_start
    return DailyRecord.of(record) if step == "day" else record


def _joined(records: list[FlowRecord]) -> FlowRecord | None:
    """One record from a sheet for each year; None if they differ in sites or share a month."""
    first = min(records, key=lambda record: record.first)
    frame = _stacked([record.to_frame(first.unit) for record in records])
    if frame.index.has_duplicates or frame.shape[1] > len(first.sites):
        return None
    whole = FlowRecord(frame, first.unit, year_start=first.year_start)
    whole.notes = (*first.notes, f"{len(records)} sheets, one for each year, were joined.")
    if all(record.days is not None for record in records):
        daily = _stacked([DailyRecord.of(record).to_frame(first.unit) for record in records])
        dates = days.periods(whole.first, days.edges(whole.first, len(whole))[-1])
        after = max(records, key=lambda record: record.first)
        same = (after.unit, after.sites) == (whole.unit, whole.sites)
        days_after = after.days_after if same else None
        return whole.holding_days(daily.reindex(dates).to_numpy(), days_after)
    return whole


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A heading may repeat its sheet's year, as in "Q 2001"."""
    if all(str(frame.index[0].year) in frame.columns[0] for frame in frames):
        for frame in frames:
            year = str(frame.index[0].year)
            frame.columns = [name.replace(year, "").strip(" _-") or "flow" for name in frame]
    return pd.concat(frame.dropna(how="all") for frame in frames)


def _in_full(site: str, names: list[str]) -> str:
    """Where a station has several series, the heading of one is only the end of its name."""
    ending = [name for name in names if f" {key(name)}".endswith(f" {key(site)}")]
    return ending[0] if len(ending) == 1 and site not in names and "_" in site else site


def _record(sheet: Sheet) -> FlowRecord:
    readings = find_readings(sheet)
    if readings.trace_heading and len(set(readings.groups or ())) > 1:
        first = flag("where", f"{readings.trace_heading}={(readings.groups or [''])[0]}")
        cure = f"Use --ensemble, or read_ensemble; or choose one, as in {first}."
        raise sheet.error(f"it holds many traces, not a record. {cure}")
    table, names = to_months(readings), readings.names
    if readings.groups and not readings.trace_heading and any(table.groups):
        names = [g if len(names) == 1 else f"{g} {name}" for g in table.groups for name in names]
    values = table.values.swapaxes(0, 1).reshape(table.values.shape[1], -1)
    frame = pd.DataFrame(values, months.periods(table.first, len(values)), names)
    with placed(sheet.name):
        wanted, chosen = readings.sheet.options.site, list(range(len(names)))
        if wanted and names != ["flow"]:
            chosen = site_columns(names, [_in_full(site, names) for site in wanted])
            frame = frame.iloc[:, chosen]
            frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
        check_size(1, *frame.shape)
        record = FlowRecord(frame, table.unit.name, year_start=sheet.options.year_start)
        if table.days is not None:
            edges = days.edges(table.first, len(values))[record.first - table.first :]
            every = np.concatenate([table.days, table.days_after], axis=1)
            daily = every.swapaxes(0, 1).reshape(every.shape[1], -1)[:, chosen]
            own, after = daily[edges[0] : edges[len(record)]], daily[edges[len(record)] :]
            record = record.holding_days(own, after if np.isfinite(after).any() else None)
    notes = [f"Read from {sheet.name}.", *sheet.notes, *sheet.assumptions]
    record.notes = tuple(dict.fromkeys(notes))
    return record
