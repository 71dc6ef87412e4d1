"""Files with one value a line, under a header that gives the times: RiverWare's RDF and Raven's."""

import datetime
import re

from hydrostoch.errors import InputError
from hydrostoch.files import damaged
from hydrostoch.io.tables.sheet import FlowOptions, Sheet, sheet_of_rows
from hydrostoch.io.tables.text import decode

_RAVEN = re.compile(
    r"(?m)^\s*:(?:ObservationData|Data)[ \t]+(\S+)(.*)\n\s*(\S+)\s+(\S+)\s+(\S+)\s+(\d+)"
)
_RAVEN_MISSING = "-1.2345"
_SLOT = re.compile(
    r"object_name: ?(.*)\nslot_name: ?(.*)\n(?:.*\n)*?END_SLOT_PREAMBLE\nunits: ?(.*)\n"
    r"(?:scale: ?(.*)\n)?((?:.*\n)*?)END_(?:COLUMN|SLOT)"
)


def _text(content: bytes, name: str, options: FlowOptions) -> str:
    return "\n".join(line.strip() for line in decode(content, name, options.encoding).splitlines())


def is_rdf(content: bytes) -> bool:
    return b"END_PACKAGE_PREAMBLE" in content[:4000]


def rdf_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    """A column for each slot, and rows for each run. A time is 24:00 of its period's last day."""
    runs = _text(content, name, options).split("END_RUN_PREAMBLE\n")[1:]
    rows: list[list[str]] = []
    with damaged(name):
        for number, run in enumerate(runs, 1):
            times = re.findall(r"(?m)^\d+-\d+-\d+ \d+:\d+$", run.partition("object_type")[0])
            slots = {
                f"{place} {slot} [{unit}]": [repr(float(v) * float(scale or 1)) for v in values]
                for place, slot, unit, scale, lines in _SLOT.findall(run)
                if len(values := lines.split()) == len(times)  # the others are single values
            }
            rows = rows or [["trace", "date", *slots]]
            columns = [slots[heading] for heading in rows[0][2:]]
            rows += [[str(number), *cells] for cells in zip(times, *columns, strict=True)]
    if len(rows) < 2 or len(rows[0]) < 3:
        raise InputError(f"{name} is a RiverWare RDF file with no series. Export a slot of flows.")
    return sheet_of_rows(rows, name, options.replace(decimal="."), "Format: RiverWare RDF.")


def is_raven(content: bytes) -> bool:
    return bool(re.search(rb"(?m)^\s*:(ObservationData|Data)[ \t]", content[:2000]))


def raven_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    """Each series has a start, a step in days and a count. A value is of the period from its time."""
    text, rows = _text(content, name, options), [["site", "parameter", "date", "value", "unit"]]
    with damaged(name):
        for series in _RAVEN.finditer(text):
            kind, words, date, time, step, count = series.groups()
            start = datetime.datetime.fromisoformat(f"{date} {time.partition('.')[0]:0>8}")
            site, unit = ["", "", *words.split()][-2:]
            values = text[series.end() :].partition(":")[0].replace(",", " ").split()[: int(count)]
            quantity = "flow" if kind.upper() == "HYDROGRAPH" else kind.replace("_", " ")
            for number, value in enumerate(values):
                moment = start + datetime.timedelta(minutes=round(1440 * float(step)) * number)
                flow = "" if value == _RAVEN_MISSING else value
                rows.append([site, quantity, str(moment), flow, unit])
    if len(rows) < 2:
        raise InputError(f"{name} is a Raven file with no series at regular steps.")
    return sheet_of_rows(rows, name, options.replace(decimal="."), "Format: Raven.")
