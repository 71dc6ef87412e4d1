"""Workbooks: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from hydrostoch.errors import InputError, listing
from hydrostoch.io.tables.sheet import MAX_CELLS, FlowOptions, Sheet

MAX_UNPACKED_BYTES = 10**9
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _XLS))


def workbook_sheets(content: bytes, name: str, options: FlowOptions) -> list[Sheet]:
    """The chosen sheet, or else every sheet that holds something."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            _check_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tables = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in _chosen(book.sheet_names, options.sheet, name)
        }
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). If it is a zip archive, unpack it; "
            "if it has a password or is damaged, save it again."
        ) from None
    sheets = []
    for title, table in tables.items():
        rows = {line: [_text(cell) for cell in row] for line, row in enumerate(table, 1)}
        rows = {line: _as_comment(row) for line, row in rows.items() if any(row)}
        if rows:
            sheets.append(Sheet(f'{name}, sheet "{title}"', [*rows.values()], [*rows], "", options))
    if not sheets:
        raise InputError(f"{name} is empty.")
    return sheets


def _chosen(titles: list[str], wanted: str | int | None, name: str) -> list[str]:
    if wanted is None:
        return titles
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {title.strip().casefold(): title for title in titles}
    if (title := known.get(str(wanted).strip().casefold())) is None:
        raise InputError(
            f'{name} has no sheet "{wanted}". Give a name ({listing(titles)}) or a number from 1.'
        )
    return [title]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The long form marks a true number, whose point cannot be a thousands separator.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return " ".join(str(cell).split())


def _as_comment(row: list[str]) -> list[str]:
    return [",".join(row).rstrip(",")] if row[0].startswith("#") else row


def _check_size(content: bytes, name: str) -> None:
    """Refuse what would exhaust memory: the reader fills a sheet's whole rectangle."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to {size / 1e9:.1f} GB; the limit is "
                    f"{MAX_UNPACKED_BYTES / 1e9:g} GB. Save the sheet that you need as CSV."
                )
            for part in archive.namelist():
                if re.fullmatch(r"xl/worksheets/[^/]*\.xml|content\.xml", part):
                    extent = _ods_extents if part == "content.xml" else _xlsx_extents
                    if any(r * c > MAX_CELLS for r, c in extent(archive.read(part))):
                        raise InputError(
                            f"{name} has a sheet that spans over {MAX_CELLS:,} cells, the limit. "
                            "Delete stray cells far from the table, or save it as CSV."
                        )
    except (zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is damaged ({error}). Save or download it again.") from None


def _xlsx_extents(xml: bytes) -> Iterator[tuple[int, int]]:
    rows, letters = 0, b"A"
    for cell in re.finditer(rb'c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>', xml):
        rows = max(rows, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    yield rows, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _ods_extents(xml: bytes) -> Iterator[tuple[int, int]]:
    row = column = widest = 0
    for tag in re.finditer(rb"<table:(table|table-row|table-cell)(\s[^>]*)?>", xml):
        repeat = re.search(rb'-repeated="(\d{1,12})"', tag[0])
        count = int(repeat[1]) if repeat else 1
        if tag[1] == b"table":
            row = widest = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in tag[0]:
                widest = max(widest, column)
                yield row, widest
