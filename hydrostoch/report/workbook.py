"""Every table of a result in one workbook, with a first sheet that lists them."""

import io
import re
from collections.abc import Mapping
from typing import Any

from hydrostoch.files import encodable
from hydrostoch.summary import Summary, Table, plain
from hydrostoch.version import __version__

MAKER = "hydrostoch"
MOST_ROWS = 1_048_570


def workbook(summary: Summary, tables: Mapping[str, Table]) -> bytes:
    """Numbers keep their full precision, and no text is taken for a formula."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(content, options) as book:
        book.set_properties({"author": MAKER, "comments": f"{MAKER} {__version__}, format 1"})
        bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True})
        contents = _sheet(book, "contents")
        contents.set_column(0, 0, 30)
        contents.set_column(1, 1, 110, wrapped)
        contents.write(0, 0, encodable(summary.title), bold)
        said = [("", text) for text in summary.text] + [("Warning", w) for w in summary.warnings]
        for row, (kind, text) in enumerate(said, 1):
            contents.write_row(row, 0, [kind, encodable(text)])
        for row, (name, table) in enumerate(tables.items(), len(said) + 2):
            sheet, frame = (
                _sheet(book, re.sub(r"\W", "_", name)[:31]),
                table.frame.reset_index(),
            )
            cut = f" (the first {MOST_ROWS:,} rows)" if len(frame) > MOST_ROWS else ""
            contents.write_url(row, 0, f"internal:'{sheet.name}'!A1", string=sheet.name)
            contents.write(row, 1, encodable(table.caption) + cut)
            units = table.frame.attrs.get("units", {})
            labels = [f"{c} [{units[c]}]" if c in units else str(c) for c in frame.columns]
            sheet.write(0, 0, encodable(table.caption) + cut, bold)
            sheet.write_row(1, 0, list(map(encodable, labels)), heading)
            sheet.freeze_panes(2, 1)
            for place, (_, column) in enumerate(frame.iloc[:MOST_ROWS].items()):
                cells = [encodable(c) if isinstance(c, str) else c for c in plain(column.tolist())]
                longest = max((len(c) for c in cells if isinstance(c, str)), default=0)
                sheet.set_column(place, place, min(max(longest + 2, 14), 60))
                sheet.write_column(2, place, cells)
    return content.getvalue()


def _sheet(book: Any, name: str) -> Any:
    """XlsxWriter would take a text such as {=1+1} for a formula, whatever its options say."""
    sheet = book.add_worksheet(name)
    sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell) if cell[2] else None)
    return sheet
