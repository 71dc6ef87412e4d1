"""HEC-DSS 7, through the Hydrologic Engineering Center's own library.

A series is named /A/B/C/D/E/F/: group, location, parameter, dates, interval and version. A value is
stamped with the end of its period. The traces of a collection start their F part with "C:000042|".
"""

import io
import json
import re
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import HydrostochError, InputError, import_extra, listing, suggestion
from hydrostoch.files import placed, with_plain_name
from hydrostoch.flows import days, months
from hydrostoch.flows.limits import check_size
from hydrostoch.io.series import FlowSeries, Step, file_unit, label, usual_unit
from hydrostoch.io.tables.sheet import FlowOptions, flag
from hydrostoch.units import DAY, flow_unit

GROUP = "HYDROSTOCH"
_STAMP = f"/{GROUP}/ORIGIN/TEXT////"
_MEMBER = re.compile(r"C:(\w{6})\|", re.IGNORECASE)
_FLOW = re.compile(r"FLOW|DISCHARGE|RUNOFF|^Q\b")
_NOT_FLOW = re.compile(r"CUM|UNIT GRAPH|FREQ")
_MISSING = (-901.0, -902.0)  # the codes of version 6, which converted files keep
_UNDEFINED = float(np.finfo(np.float32).min)  # the code of version 7
_US_UNITS = re.compile(r"cfs|cusec|f(oo|ee)?t|af$", re.IGNORECASE)
# The library loses years before 1000. Leap years repeat every 400, so this shift keeps volumes.
_EARLIEST, _SHIFT, _LATEST = 1010, 2000, 9990
MAX_MEMBERS = 999_999

Members = dict[str, Any]  # the pathnames of one series, by their number in its collection


def is_dss(content: bytes) -> bool:
    return content.startswith(b"ZDSS")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The library raises bare exceptions, and prints where our results go."""
    hecdss = import_extra("hecdss", "dss")
    try:
        hecdss.HecDss.set_global_debug_level(0)
        with redirect_stdout(io.StringIO()), hecdss.HecDss(str(path)) as file:
            yield file
    except (HydrostochError, MemoryError):
        raise
    except Exception as error:
        raise OSError(f"HEC-DSS failed ({error})") from error


@contextmanager
def _copied(content: bytes) -> Iterator[tuple[Any, list[Any]]]:
    """A copy and its catalogue, since the library writes even to a file that it only reads."""
    if content[16:17] == b"6":
        raise InputError("it is of HEC-DSS version 6. Convert it to version 7 in HEC-DSSVue.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "copy.dss"
        path.write_bytes(content)
        try:
            with _opened(path) as file:
                catalogue = file.get_catalog()
                if len(catalogue.uncondensed_paths) < file.record_count():
                    raise OSError("it is damaged or cut short")
                yield file, list(catalogue)
        except OSError as error:
            raise InputError(f"{error}. Export daily or monthly flows from HEC-DSSVue.") from error


def _titled(paths: Sequence[Any], names: dict[str, str]) -> dict[str, Members]:
    """Each series by its location, with as many more parts as tell it from the others there."""
    found: dict[tuple[str, ...], Members] = {}
    for path in paths:
        member = _MEMBER.match(path.F)
        parts: tuple[str, ...] = (path.B, path.C, path.E, _MEMBER.sub("", path.F), path.A)
        found.setdefault(parts, {})[member[1] if member else ""] = path
    places: dict[str, list[tuple[str, ...]]] = {}
    for parts in found:
        places.setdefault(parts[0], []).append(parts)
    titled = {}
    order = {place: at for at, place in enumerate(names)}  # our own sites keep their order
    for place in sorted(places, key=lambda place: (order.get(place, len(order)), place)):
        there = places[place]
        differing = [at for at in range(1, 5) if len({parts[at] for parts in there}) > 1]
        for parts in there:
            words = [names.get(place, place or parts[4]), *(parts[at] for at in differing)]
            members = found[parts]
            if len(members) > 1:  # a collection, and perhaps a plain series that is no member of it
                members.pop("", None)
            titled[" ".join(filter(None, words)) or "flow"] = members
    return titled


def _chosen(paths: list[Any], wanted: Sequence[str], names: dict[str, str]) -> dict[str, Members]:
    timed = [path for path in paths if path.is_time_series()]
    flows = [p for p in timed if _FLOW.search(p.C.upper()) and not _NOT_FLOW.search(p.C.upper())]
    titled = _titled(flows, names)
    if not timed:
        raise InputError("it holds no time series. Name another file.")
    undated = {str(path.path_without_date()): path for path in timed}
    if not wanted:
        if not titled:
            cause = f"none of its series is a flow by its C part: {listing(undated, 20)}."
            raise InputError(f"{cause} Name the one that is: {flag('site', next(iter(undated)))}.")
        if len({next(iter(members.values())).B for members in titled.values()}) < len(titled):
            cause = f"it has several flows at one location: {listing(titled, 20)}."
            raise InputError(f"{cause} Choose among them: {flag('site', next(iter(titled)))}.")
        return titled
    chosen, folded = {}, {title.casefold(): title for title in titled}
    for site in wanted:
        pathname = re.sub(r"^((?:/[^/]*){3}/)[^/]*", r"\1", site).casefold()
        exact = [path for text, path in undated.items() if text.casefold() == pathname]
        title = site if site in titled else folded.get(site.casefold())
        if title is not None:
            chosen[title] = titled[title]
        elif exact:
            chosen[site if exact[0].B in chosen else exact[0].B] = {"": exact[0]}
        else:
            raise InputError(f'it has no flow "{site}". {suggestion(site, titled or undated)}')
    return chosen


def _read(file: Any, path: Any, given: str | None) -> tuple[Step, str, dict[str, float]]:
    """One series: its step, its unit, and its flows by the start of their periods."""
    series = file.get(str(path))
    kind, regular = series.data_type.upper(), not path.E.upper().startswith(("IR-", "~"))
    if not len(series.values):
        raise InputError(f"{path} gives no values. Choose another series with --site.")
    if kind.startswith(("PER-MAX", "PER-MIN")):
        cause = f"{path} is {kind}: the extremes of each period, and not its mean flow."
        raise InputError(f"{cause} Choose a PER-AVER series with --site.")
    if kind == "INST-CUM" or not (regular or kind == "INST-VAL"):
        cure = "Make it a regular PER-AVER series in HEC-DSSVue."
        raise InputError(f"{path} is {kind}, at the interval {path.E}. {cure}")
    seconds = float(series.interval) if regular else None
    step: Step = "shorter" if seconds is None or seconds < DAY else "day"
    if path.E.upper().startswith("1MON"):
        step = "month"
    elif seconds and seconds > DAY:
        raise InputError(f"{path} is not monthly, daily or shorter. Choose another with --site.")
    # Midnight is 24:00 of the day that ends, so a day's or a month's flow lies just before its stamp.
    before = 1.0
    if step == "shorter":
        before = 0.0 if kind == "INST-VAL" else seconds or 0.0
    unit, factor = usual_unit(file_unit(str(path), series.units, given), step, seconds)
    values = np.array(series.values, dtype=float)
    values[(values < -1e38) | np.isin(values, _MISSING)] = np.nan
    starts = [label(time - timedelta(seconds=before), step) for time in series.times]
    return step, unit, dict(zip(starts, values * factor, strict=True))


def dss_series(content: bytes, name: str, options: FlowOptions) -> FlowSeries:
    with placed(name), _copied(content) as (file, paths):
        stamp = json.loads(file.get(_STAMP).text) if _STAMP in map(str, paths) else None
        stamp = stamp and {key: value for key, value in stamp.items() if key != "digest"}
        chosen = _chosen(paths, options.site, stamp["locations"] if stamp else {})
        numbers = sorted(next(iter(chosen.values())))
        if any(sorted(members) != numbers for members in chosen.values()):
            raise InputError(f"{listing(chosen)} do not have the same traces. Choose with --site.")
        check_size(1, 1, len(chosen))
        found: list[tuple[int, int, list[str], FloatArray]] = []
        first: dict[str, tuple[Step, str]] = {}
        for site, (title, members) in enumerate(chosen.items()):
            for trace, number in enumerate(numbers):
                step, unit, flows = _read(file, members[number], options.unit)
                if first.setdefault(title, (step, unit)) != (step, unit):
                    raise InputError(f"the traces of {title} differ in unit. Make them alike.")
                if not found or list(flows) != found[-1][2]:
                    starts = list(flows)  # otherwise the last one's list serves, to spare memory
                found.append((trace, site, starts, np.array(list(flows.values()))))
        if len({step for step, _ in first.values()}) > 1:
            raise InputError(f"{listing(chosen)} differ in interval. Choose with --site.")
    every = sorted({start for _, _, starts, _ in found for start in starts})
    places = {start: place for place, start in enumerate(every)}
    values = np.full((len(numbers), len(every), len(chosen)), np.nan)
    for trace, site, starts, column in found:
        values[trace, [places[start] for start in starts], site] = column
    series = FlowSeries(
        values=values,
        step=step,
        starts=every,
        sites=list(chosen),
        units=[unit for _, unit in first.values()],
        stamp=stamp,
        notes=[f"HEC-DSS series: {listing(members[numbers[0]] for members in chosen.values())}."],
    )
    return _as_saved(series, stamp) if stamp and step != "shorter" else series


def _as_saved(series: FlowSeries, stamp: dict[str, Any]) -> FlowSeries:
    """Our own flows, back in the unit and the years that they had. Neither changes any volume."""
    serials = series.serials
    first, saved = int(serials[0]), months.serial(*map(int, stamp["first_month"].split("-")))
    if series.step == "month" and set(series.units) <= {"m3/s", "cfs"}:
        span, unit = int(np.ptp(serials)) + 1, flow_unit(stamp["unit"])
        factors = [months.conversion(flow_unit(u), unit, first, span) for u in series.units]
        values = series.values * np.transpose(factors)[serials - first]
        series = replace(series, values=values, units=[unit.name] * len(series.units))
    if first == saved + 12 * _SHIFT:
        starts = [f"{int(start[:4]) - _SHIFT:04}{start[4:]}" for start in series.starts]
        series = replace(series, starts=starts)
    return series


def _locations(sites: Sequence[str]) -> dict[str, str]:
    """A B part for each site. Pathnames are ASCII, and blind to letter case."""
    found: dict[str, str] = {}
    for number, site in enumerate(sites, 1):
        letters = unicodedata.normalize("NFKD", site).encode("ascii", "ignore").decode()
        part = re.sub(r"[^\w .()-]", "_", letters)[:60].strip().upper() or f"SITE {number}"
        while part in found:
            part += f" {number}"
        found[part] = site
    return found


def first_dss_month(first: int, count: int, traces: int) -> int:
    """Where so many months start in a DSS file, if they fit in one."""
    if first // 12 < _EARLIEST:
        first += 12 * _SHIFT
    if (first + count) // 12 > _LATEST or traces > MAX_MEMBERS:
        raise InputError(
            f"HEC-DSS holds up to {MAX_MEMBERS:,} traces, that end by the year {_LATEST}; these "
            f"{traces:,} would end in {(first + count - 1) // 12}. Ask for less, or save them as .nc."
        )
    return first


def write_dss(
    path: Path, values: FloatArray, first: int, sites: Sequence[str], stamp: dict[str, Any]
) -> None:
    """`values[trace, month or day, site]` in the stamp's unit, as the mean rates of HEC-ResSim."""
    hecdss = import_extra("hecdss", "dss")
    traces, count, _ = values.shape
    daily = stamp.get("step") == "day"
    start = first_dss_month(first, (days.months_in(first, count) or 0) if daily else count, traces)
    locations = _locations(sites)
    unit = "CFS" if _US_UNITS.search(stamp["unit"]) else "CMS"
    factor = months.conversion(flow_unit(stamp["unit"]), flow_unit(unit), start, count)
    year, month = divmod(start + (not daily), 12)  # a value is stamped with its period's end
    if daily:
        factor[:] = days.conversion(flow_unit(stamp["unit"]), flow_unit(unit))
    with with_plain_name(path) as plain, _opened(plain) as file:
        for trace, (site, place) in ((t, s) for t in range(traces) for s in enumerate(locations)):
            version = f"C:{trace + 1:06}|TRACES" if stamp["kind"] == "ensemble" else "RECORD"
            name = f"/{GROUP}/{place}/FLOW//{'1Day' if daily else '1Month'}/{version}/"
            series = hecdss.RegularTimeSeries.create(
                np.nan_to_num(values[trace, :, site] * factor, nan=_UNDEFINED),
                start_date=datetime(year, month + 1, 1 + daily),
                units=unit,
                data_type="PER-AVER",
                path=name,
            )
            if status := file.put(series):
                raise OSError(f"status {status}; the disk may be full")
        origin = stamp | {"locations": locations, "first_month": months.label(first)}
        if status := file.put(hecdss.Text.create(_STAMP, json.dumps(origin))):
            raise OSError(f"status {status}; the disk may be full")
