"""Open a user's table, whatever kind of file it is."""

import contextlib
import re
import sys
from collections.abc import Callable
from typing import IO, Any, TypeVar

from hydrostoch.errors import InputError, listing, warn
from hydrostoch.files import MAX_FILE_BYTES, PathLike, read_bytes
from hydrostoch.io import dss, frames, netcdf
from hydrostoch.io.series import FlowSeries
from hydrostoch.io.tables import containers, model_output
from hydrostoch.io.tables.selecting import as_told
from hydrostoch.io.tables.sheet import FlowOptions, NoTableError, Sheet, flag
from hydrostoch.io.tables.text import text_sheet
from hydrostoch.io.tables.workbook import is_workbook, workbook_sheets

Source = PathLike | IO[Any]
Found = TypeVar("Found")
Join = Callable[[list[Found]], Found | None] | None
_YEAR = r"\d{4}(\W\d+)?"  # in the name of a sheet: 2001, or 2001-02
_FORMATS = (
    (frames.is_parquet, containers.parquet_sheet),
    (containers.is_json, containers.json_sheet),
    (model_output.is_rdf, model_output.rdf_sheet),
    (model_output.is_raven, model_output.raven_sheet),
    (containers.is_newave, containers.newave_sheet),
)


def _content(source: Source) -> tuple[bytes, str]:
    if isinstance(source, str) and source == "-":
        stream, name = getattr(sys.stdin, "buffer", sys.stdin), "standard input"
    elif hasattr(source, "read"):
        stream, name = source, str(getattr(source, "name", "the stream"))
    else:
        return read_bytes(source), str(source)
    content = stream.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split it.")
    return content.encode() if isinstance(content, str) else content, name


def series_of(
    content: bytes, name: str, options: FlowOptions, traces: bool = False
) -> FlowSeries | None:
    """The flows of a file that names its own axes; None for any other."""
    if frames.is_netcdf(content):
        return netcdf.netcdf_series(content, name, options, traces)
    return dss.dss_series(content, name, options) if dss.is_dss(content) else None


def sheets_of(content: bytes, name: str, options: FlowOptions, depth: int = 0) -> list[Sheet]:
    """The tables in a file, by what it begins with and not by its name."""
    members = containers.unpacked(content, name, options) if depth < 2 else None
    if members is not None and len(members) == 1:
        inner = options if members[0][1] == name else options.replace(sheet=None)
        return sheets_of(*members[0], inner, depth + 1)
    if members is not None:
        sheets = []
        for member in members:
            with contextlib.suppress(InputError):  # an archive also holds manuals and pictures
                sheets += sheets_of(*member, options, depth + 1)
        if not sheets:
            raise InputError(f"{name} holds no table. Unpack it, and name the file of flows.")
        return sheets
    if is_workbook(content):
        return workbook_sheets(content, name, options)
    if series := series_of(content, name, options):
        return [series.sheet(name, options)]
    read = next((read for is_one, read in _FORMATS if is_one(content)), text_sheet)
    return [read(content, name, options)]


def _of_years(sheets: list[Sheet]) -> list[Sheet]:
    """Where most sheets are named for a year, the rest are notes on them or summaries."""
    others = [sheet.title for sheet in sheets if not re.fullmatch(f'"{_YEAR}"', sheet.title)]
    if len(sheets) - len(others) <= max(len(others), 1):
        return sheets
    yearly = [sheet for sheet in sheets if sheet.title not in others]
    if others:
        yearly[0].assumptions.append(f"The sheets of years were read, and not {listing(others)}.")
    return yearly


def read_table(
    source: Source,
    options: FlowOptions,
    read: Callable[[Sheet], Found],
    join: Join[Found] = None,
    saved: Callable[[bytes, str, FlowOptions], Found | None] | None = None,
) -> Found:
    """What `read` makes of the file. Of several sheets, exactly one must suit it.

    Or else they are named alike but for their years, and `join` can make one of them.
    `saved` reads a file of our own.
    """
    content, name = _content(source)
    if saved and (own := saved(content, name, options)) is not None:
        return own
    return read_sheets(sheets_of(content, name, options), name, read, join)


def read_sheets(
    sheets: list[Sheet], name: str, read: Callable[[Sheet], Found], join: Join[Found] = None
) -> Found:
    found, problems = [], []
    sheets = _of_years(sheets) if join else sheets
    for sheet in sheets:
        try:
            found.append((sheet, read(as_told(sheet))))
        except InputError as problem:
            problems.append((sheet, problem))
    # A sheet with a faulty table may well be the one that was meant.
    faulty = [pair for pair in problems if not isinstance(pair[1], NoTableError)]
    titles = [sheet.title for sheet, _ in [*found, *faulty]]
    are_alike = len({re.sub(_YEAR, "#", title) for title in titles}) == 1
    is_one_table = len(titles) == 1 or (join is not None and are_alike)
    if not titles or (faulty and is_one_table):
        raise (faulty or problems)[0][1]
    result, *others = [each for _, each in found] if is_one_table else [None]
    if join and others:
        result = join([each for _, each in found])
    if result is None:
        cure = f"Choose one: {flag('sheet', titles[0].strip(chr(34)))}."
        raise InputError(f"{name} has several sheets with tables ({listing(titles)}). {cure}")
    said = {text: sheet.name for sheet, _ in found[::-1] for text in sheet.assumptions}
    for assumption, place in said.items():
        warn(f"{place}: {assumption}")
    return result
