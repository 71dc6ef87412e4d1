"""Workbooks: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from hydrostoch.errors import InputError, listing
from hydrostoch.io.tables.sheet import MAX_SPARSE_CELLS, FlowOptions, Sheet, check_cells, is_comment
from hydrostoch.io.tables.text import sheet_of_lines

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
        tables = {}
        for title in chosen_titles(book.sheet_names, options.sheet, name):
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
            tables[f'{name}, sheet "{title}"'] = sheet.to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic
        cure = "If it has a password or is damaged, save it again."
        raise InputError(f"{name} cannot be opened as a workbook ({error}). {cure}") from None
    sheets = [own for title, rows in tables.items() if (own := _sheet(rows, title, options)).rows]
    if not sheets:
        raise InputError(f"{name} is empty.")
    return sheets


def _sheet(table: list[list[Any]], name: str, options: FlowOptions) -> Sheet:
    filled = ((line, row) for line, row in enumerate(table, 1) if row.count("") < len(row))
    texts = {line: [cell_text(cell) for cell in row] for line, row in filled}
    rows = {line: _as_comment(texts[line]) for line in options.unskipped(texts) if any(texts[line])}
    lines = [(line, row[0]) for line, row in rows.items()]
    is_pasted_text = not any(any(row[1:]) for row in rows.values())
    if is_pasted_text and any(not text.startswith("#") for _, text in lines):
        return sheet_of_lines(lines, name, options)
    return Sheet(name, list(rows.values()), list(rows), "", options)


def chosen_titles(titles: list[str], wanted: str | int | None, name: str) -> list[str]:
    if wanted is None:
        return titles
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {title.strip().casefold(): title for title in titles}
    if (title := known.get(str(wanted).strip().casefold())) is None:
        cure = f"Give a name ({listing(titles)}) or a number from 1."
        raise InputError(f'{name} has no sheet "{wanted}". {cure}')
    return [title]


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The long form marks a true number, whose point cannot be a thousands separator.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return " ".join(str(cell).split())


def _as_comment(row: list[str]) -> list[str]:
    """A lone # heads a column of row numbers."""
    return [",".join(row).rstrip(",")] if is_comment(row[0]) and row[0] != "#" else row


def _check_size(content: bytes, name: str) -> None:
    """Refuse what would exhaust memory: the reader fills a sheet's whole rectangle."""
    archive, extents = zipfile.ZipFile(io.BytesIO(content)), list[tuple[int, int]]()
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 1e9:.1f} GB; the limit is {MAX_UNPACKED_BYTES / 1e9:g} GB. "
            "Save the sheet that you need as CSV."
        )
    for part in archive.namelist():
        if part == "content.xml":
            extents += _ods_extents(archive.read(part))
        elif re.fullmatch(r"xl/worksheets/[^/]*\.xml", part):
            extents += _xlsx_extents(archive.read(part))
    span, filled = sum(extent[0] for extent in extents), sum(extent[1] for extent in extents)
    cause = f"spans over {MAX_SPARSE_CELLS:,} mostly blank cells, the limit."
    check_cells(name, filled, span, f"{cause} Delete stray cells far from the table.")
    check_cells(name, span)


def _xlsx_extents(xml: bytes) -> Iterator[tuple[int, int]]:
    """The cells that the sheet spans, and how many of them it writes out."""
    rows, letters, filled = 0, b"A", 0
    for cell in re.finditer(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>/]*>', xml):
        rows, filled = max(rows, int(cell[2])), filled + 1
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    yield rows * columns, filled


def _ods_extents(xml: bytes) -> Iterator[tuple[int, int]]:
    """The same, for each of the sheets."""
    row = column = deepest = widest = filled = 0
    for tag in re.finditer(rb"<table:(table|table-row|table-cell)(\s[^<>]*)?>", xml):
        repeat = re.search(rb'-repeated="(\d{1,12})"', tag[0])
        count = int(repeat[1]) if repeat else 1
        if tag[1] == b"table":
            yield deepest * widest, filled
            row = deepest = widest = filled = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in tag[0]:
                deepest, widest, filled = row, max(widest, column), filled + 1
    yield deepest * widest, filled
