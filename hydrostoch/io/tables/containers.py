"""Tables that are not text or a workbook: archives, Parquet, JSON and NEWAVE's binary flows."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.files import MAX_FILE_BYTES, damaged
from hydrostoch.flows import months
from hydrostoch.io.frames import read_parquet
from hydrostoch.io.tables.sheet import MAX_CELLS, FlowOptions, Sheet, sheet_of_rows
from hydrostoch.io.tables.workbook import cell_text, chosen_titles

_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_BROKEN = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
Member = tuple[bytes, str]  # a file in an archive, and its name
NEWAVE_POSTS, NEWAVE_START = (320, 600), 1931


def unpacked(content: bytes, name: str, options: FlowOptions) -> list[Member] | None:
    """The files in an archive, each with its name; None if this is no archive."""
    try:
        for mark, opened in _COMPRESSED.items():
            if content.startswith(mark):
                return [(_within_limit(opened(io.BytesIO(content)), name, MAX_FILE_BYTES), name)]
        if not content.startswith(b"PK\x03\x04"):
            return None
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                return None
            return list(_members(archive, name, options))
    except _BROKEN as error:
        cure = "Save or download it again."
        raise InputError(f"{name} is damaged, or has a password ({error}). {cure}") from None


def _members(archive: zipfile.ZipFile, name: str, options: FlowOptions) -> Iterator[Member]:
    titles = [t for t in archive.namelist() if not (t.endswith("/") or t.startswith("__MACOSX"))]
    room = MAX_FILE_BYTES
    for title in chosen_titles(titles, options.sheet, name) if len(titles) > 1 else titles:
        content = _within_limit(archive.open(title), name, room)
        room -= len(content)
        yield content, f'{name}, sheet "{title}"' if len(titles) > 1 else name


def _within_limit(stream: IO[bytes], name: str, room: int) -> bytes:
    with stream:
        content = stream.read(room + 1)
    if len(content) > room:
        limit = f"{MAX_FILE_BYTES / 1e9:g} GB"
        raise InputError(f"{name} unpacks to over the limit of {limit}. Split it by site.")
    return content


def parquet_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    frame, ours = read_parquet(content, name, MAX_CELLS)
    units = (ours or {}).get("units", {}) | frame.attrs["units"]
    heading = [f"{c} [{units[c]}]" if c in units and "[" not in c else str(c) for c in frame]
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return sheet_of_rows([heading, *(list(map(cell_text, row)) for row in cells)], name, options)


def is_json(content: bytes) -> bool:
    opening = b"".join(content[:200].removeprefix(b"\xef\xbb\xbf").split())
    return opening.startswith((b'{"', b'[{"'))


def json_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    """The USGS's WaterML, the features of an OGC API such as its newer one, or a list of rows."""
    with damaged(name):
        a_row_a_line = re.sub(rb"}[ \r]*\n\s*{", b"},{", content)  # as JSON Lines has them
        whole = json.loads(content if a_row_a_line == content else b"[%b]" % a_row_a_line)
        if isinstance(whole, list):
            records = whole
        elif "features" in whole:
            records = [feature["properties"] for feature in whole["features"]]
        elif isinstance(whole.get("value"), dict) and "timeSeries" in whole["value"]:
            records = list(_waterml(whole["value"]["timeSeries"]))
        elif whole.get("kind") == "model" and "hydrostoch_format" in whole:
            cure = f"Name the flows, and add --model {name}."
            raise InputError(f"{name} is a fitted model, not flows. {cure}")
        elif not (records := _longest_table(whole)):
            cause = "is JSON, but neither a USGS download nor a list of rows."
            raise InputError(f"{name} {cause} Give the flows as CSV.")
        keys = list(dict.fromkeys(key for record in records for key in record))
        rows = [["" if r.get(k) is None else cell_text(r[k]) for k in keys] for r in records]
    heading = [re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", k) for k in keys]  # as in dateTime
    sheet = sheet_of_rows([heading, *rows], name, options)
    if isinstance(whole, dict) and _has_next_page(whole):
        sheet.assumptions.append("This is one page of a longer download. Ask for a higher limit.")
    return sheet


def _longest_table(value: Any, depth: int = 4) -> list[dict[str, Any]]:
    """Under any key: a list of rows, or lists of one length that are its columns."""
    if not depth or not isinstance(value, dict | list):
        return []
    if isinstance(value, list):
        rows = [item for item in value if isinstance(item, dict)]
        return max([rows, *(_longest_table(item, depth - 1) for item in rows[:50])], key=len)
    lists = {key: cells for key, cells in value.items() if isinstance(cells, list) and cells}
    lists = {key: cells for key, cells in lists.items() if not isinstance(cells[0], dict | list)}
    alike = len(lists) > 1 and len(set(map(len, lists.values()))) == 1
    rows = pd.DataFrame(lists, dtype=object).to_dict("records") if alike else []
    return max([rows, *(_longest_table(item, depth - 1) for item in value.values())], key=len)


def _has_next_page(whole: dict[str, Any]) -> bool:
    links = whole.get("links")
    if isinstance(links, list):
        return any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    return bool(whole.get("next") or (isinstance(links, dict) and links.get("next")))


def _waterml(every_series: list[Any]) -> Iterator[dict[str, Any]]:
    for series in every_series:
        variable, site = series["variable"], series["sourceInfo"]["siteCode"][0]["value"]
        statistics = [o.get("optionCode") for o in variable.get("options", {}).get("option", ())]
        blocks = [block["value"] for block in series["values"] if block["value"]]
        for number, readings in enumerate(blocks, 1):  # one for each sensor
            for reading in readings:
                lacking = float(reading["value"] or "nan") == variable.get("noDataValue")
                yield {
                    "site": site if len(blocks) == 1 else f"{site} {number}",
                    "parameter code": variable["variableCode"][0]["value"],
                    "statistic": next(filter(None, statistics), ""),
                    "date": reading["dateTime"],
                    "value": None if lacking else reading["value"],
                    "qualifiers": " ".join(reading.get("qualifiers", ())),
                    "unit": variable["unit"]["unitCode"],
                }


def is_newave(content: bytes) -> bool:
    """vazoes.dat has no heading: a record a month, of one 32-bit whole number for each post."""
    if not content or all(len(content) % (4 * posts) for posts in NEWAVE_POSTS):
        return False
    values = np.frombuffer(content, "<i4")
    is_text = ((values >= 9) & (values < 0xFFFF)).all() and 10 in values  # as UTF-32
    return bool(values.any() and -300_000 < values.min() <= values.max() < 300_000 and not is_text)


def newave_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    values = np.frombuffer(content, "<i4")
    tables = [values.reshape(-1, posts) for posts in NEWAVE_POSTS if not len(values) % posts]
    # At the right width, a post that is not in use is zero in every month.
    table = min(tables, key=lambda t: np.diff(t == 0, axis=0).mean() if len(t) > 1 else 1)
    posts, count = np.flatnonzero(table.any(axis=0)), np.flatnonzero(table.any(axis=1))[-1] + 1
    rows = [["date", *(f"{post + 1} [m3/s]" for post in posts)]]
    for month, flows in enumerate(table[:count, posts].tolist(), 12 * NEWAVE_START):
        rows.append([months.label(month), *map(str, flows)])
    sheet = sheet_of_rows(rows, name, options, f"Format: NEWAVE, with {table.shape[1]} posts.")
    sheet.assumptions.append(f"It has no dates, and was taken to start in January {NEWAVE_START}.")
    return sheet
