"""Open a user's table, whatever kind of file it is."""

import sys
from collections.abc import Callable
from typing import IO, Any, TypeVar

from hydrostoch.errors import InputError, listing, warn
from hydrostoch.files import MAX_FILE_BYTES, PathLike, read_bytes
from hydrostoch.io.tables.sheet import FlowOptions, Sheet, flag
from hydrostoch.io.tables.text import text_sheet
from hydrostoch.io.tables.workbook import is_workbook, workbook_sheets

Source = PathLike | IO[Any]
Found = TypeVar("Found")


def _content(source: Source) -> tuple[bytes, str]:
    if isinstance(source, str) and source == "-":
        stream, name = getattr(sys.stdin, "buffer", sys.stdin), "standard input"
    elif hasattr(source, "read"):
        stream, name = source, str(getattr(source, "name", "the stream"))
    else:
        return read_bytes(source), str(source)
    content = stream.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split it by site."
        )
    return content.encode() if isinstance(content, str) else content, name


def read_table(source: Source, options: FlowOptions, read: Callable[[Sheet], Found]) -> Found:
    """What `read` makes of the file. Of a workbook's sheets, exactly one must suit it."""
    content, name = _content(source)
    if is_workbook(content):
        sheets = workbook_sheets(content, name, options)
    else:
        sheets = [text_sheet(content, name, options)]
    found, problems = [], []
    for sheet in sheets:
        try:
            found.append((sheet, read(sheet)))
        except InputError as problem:
            problems.append(problem)
    # A sheet with a faulty table may well be the one that was meant.
    faulty = [problem for problem in problems if not isinstance(problem, NoTableError)]
    if len(found) + len(faulty) > 1:
        titles = [sheet.name.removeprefix(f"{name}, sheet ") for sheet in sheets]
        raise InputError(
            f"{name} has several sheets with tables ({listing(titles)}). Choose one: "
            f"{flag('sheet', titles[0].strip(chr(34)))}."
        )
    if not found:
        raise (faulty or problems)[0]
    sheet, result = found[0]
    for assumption in dict.fromkeys(sheet.assumptions):
        warn(f"{sheet.name}: {assumption}")
    return result


class NoTableError(InputError):
    """The sheet holds nothing like what was sought."""
