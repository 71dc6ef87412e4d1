"""A row without a date may be a note, a total or a repeated heading, but not lost data."""

import re

from hydrostoch.io.layouts.column_headings import Heading, is_label
from hydrostoch.io.layouts.labels import check_same_title, is_full_year, second_table
from hydrostoch.io.layouts.timing import Timing
from hydrostoch.io.layouts.timing_search import names_time
from hydrostoch.io.tables.dates import as_dates, month_named
from hydrostoch.io.tables.headings import is_summary, key, name_and_unit
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import Sheet, shown


def check_other_rows(
    sheet: Sheet, rows: list[int], timing: Timing, heading: Heading, flows: list[int]
) -> None:
    """Refuse what lies among the dated `rows`, and would be lost. `flows` are the columns read."""
    dated, undated = set(rows), []
    preamble = max((row for row in range(rows[0]) if is_label(sheet, row)), default=-1)
    for row in range(max(heading.row or -1, preamble) + 1, len(sheet.rows)):
        if row in dated or sheet.is_comment(row):
            continue
        if rows[0] < row < rows[-1] and _is_heading(sheet, row, timing, heading, flows):
            _check_same_heading(sheet, row, heading, flows)
            check_same_title(sheet, heading.row, row)
        elif _is_data(sheet, row, timing, flows, rows):
            undated.append(row)
    if undated:
        label = _label(sheet, undated[0], timing)
        problem = f"{shown(label)} is not a date" if label else "this flow has no date"
        sheet.mistyped(problem, undated)


def _label(sheet: Sheet, row: int, timing: Timing) -> str:
    return " ".join(sheet.cell(row, at) for at in timing.columns).strip()


def _is_heading(sheet: Sheet, row: int, timing: Timing, heading: Heading, flows: list[int]) -> bool:
    label, first = sheet.cell(row, timing.columns[0]), heading.cells[timing.columns[0]]
    if not any(sheet.cell(row, at) for at in flows):
        return False
    return key(label) == key(first) != "" or (names_time(label) and len(label.split()) < 3)


def _check_same_heading(sheet: Sheet, row: int, heading: Heading, flows: list[int]) -> None:
    if heading.row is not None and sheet.rows[row] == sheet.rows[heading.row]:
        return
    for at in flows:
        name, unit = name_and_unit(sheet.cell(row, at))
        first_name, first_unit = name_and_unit(heading.cells[at])
        if key(name) != key(first_name) or (unit and unit != first_unit):
            raise second_table(sheet, row)


def _is_data(sheet: Sheet, row: int, timing: Timing, flows: list[int], dated: list[int]) -> bool:
    if any(map(is_summary, sheet.rows[row][: min(flows) or None])):
        return False
    label, inside = _label(sheet, row, timing), dated[0] < row < dated[-1]
    has_flow = any(is_number(sheet.cell(row, at)) for at in flows)
    has_year = len(timing.columns) > 1 and is_full_year(sheet.cell(row, timing.columns[0]))
    if has_flow and row > dated[-1] and not label:
        sheet.assumptions.append("Numbers below the table have no date, and were not read.")
    is_meant_as_dated = inside or has_year or _resembles_date(label)
    return (has_flow and is_meant_as_dated) or (inside and _is_unsplit(sheet, row))


def _resembles_date(label: str) -> bool:
    if re.fullmatch(r"\d{4} ?(-|to|\u2013) ?\d{4}", label):
        return False  # a span of years heads a row of means
    words = re.findall(r"[^\W\d]{2,}", label)
    return bool(re.search(r"\d", label)) and all(len(w) < 4 or month_named(w[:3]) for w in words)


def _is_unsplit(sheet: Sheet, row: int) -> bool:
    """A date and a flow, typed with another delimiter than the rest."""
    first, *others = sheet.rows[row]
    if others or re.search(r"[^\W\d]{2}", first):
        return False
    return any(as_dates(re.split(r"[\s,;|]", first)[0]))
