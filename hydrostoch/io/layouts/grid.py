"""A grid with a row a year and a column a month, or the other way round."""

import itertools
import re

import numpy as np

from hydrostoch.io.layouts.labels import calendar_years, settle_unit
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.tables.dates import full_years, month_named, month_of, whole
from hydrostoch.io.tables.headings import is_summary, key, name_and_unit
from hydrostoch.io.tables.numbers import is_missing, is_number, read_flow_numbers
from hydrostoch.io.tables.sheet import Sheet, shown

_INITIALS = "JFMAMJJASOND"
_YEAR = re.compile(r"(?i)(?:wy ?)?'?(\d{4}|\d\d)(?: ?[-/\u2013] ?(\d{4}|\d\d?))?(?:\.0|\s?\*)?")
SITE_KEYS = ("site", "station", "gauge", "gage", "site no", "station id", "site id", "station name")


def year_label(cell: str) -> tuple[int, bool, bool] | None:
    """The year, whether it has two digits, and whether it is the first of a pair like 1945-46."""
    if match := _YEAR.fullmatch(cell):
        if match[2] and (int(match[2]) - int(match[1])) % 10 ** min(len(match[2]), 2) != 1:
            return None  # a span of many years heads a row of means
        return int(match[1]), len(match[1]) == 2, bool(match[2])
    number = whole(cell)
    return None if number is None or number > 9999 else (number, number < 100, False)


def _month_columns(row: list[str]) -> tuple[list[int], int] | None:
    """The first twelve headings that run through a year, and the month that they begin with."""
    if len(row) < 12 or len(row) > 400:
        return None
    named = [
        (at, month_named(name_and_unit(cell)[0]))
        for at, cell in enumerate(row)
        if cell[:1].isalpha()
    ]
    numbered = [(at, month_of(cell.lower().removeprefix("m"))) for at, cell in enumerate(row)]
    for found in (named, numbered):
        found = [(at, month) for at, month in found if month]
        for run in (found[i : i + 12] for i in range(len(found) - 11)):
            start = run[0][1] or 1
            if [month for _, month in run] == [(start + k - 1) % 12 + 1 for k in range(12)]:
                return [at for at, _ in run], start
    places = {month: at for at, month in reversed(named) if month}
    if len(places) == 12:  # out of order, as a pivot table sorts them: a calendar year
        return [places[month] for month in range(1, 13)], 1
    letters = "".join(cell.upper() if len(cell) == 1 else "-" for cell in row)
    for start in range(12):
        if (at := letters.find((_INITIALS * 2)[start : start + 12])) >= 0:
            return list(range(at, at + 12)), start + 1
    return None


def read_grid(sheet: Sheet) -> Readings | None:
    """The grid's readings, or None if the sheet is no grid."""
    return _years_down(sheet) or _years_across(sheet)


def _years_across(sheet: Sheet) -> Readings | None:
    for top in range(min(len(sheet.rows) - 12, 60)):
        labels = [year_label(cell) for cell in sheet.rows[top][1:]]
        years = [label[0] for label in labels if label and not label[1]]
        below = sheet.column(0, range(top + 1, top + 13))
        if len(years) > 1 and np.abs(np.diff(years)).max() < 10 and _month_columns(below):
            turned = itertools.zip_longest(*sheet.rows[top : top + 13], fillvalue="")
            around = [sheet.rows[r] for r in range(len(sheet.rows)) if not top <= r < top + 13]
            rows = [[" ".join(row)] for row in around] + [list(column) for column in turned]
            return _years_down(sheet.rewritten(rows, [top] * len(rows)))
    return None


def _is_heading(row: list[str], columns: list[int]) -> bool:
    """Numbered months need a worded label beside them, or they might be a year of flows."""
    return not (row[columns[0]].isdigit() and any(map(year_label, row[: columns[0]])))


def _years_down(sheet: Sheet) -> Readings | None:
    found = ((r, _month_columns(row)) for r, row in enumerate(sheet.rows[:200]))
    top = next(((r, m) for r, m in found if m and _is_heading(sheet.rows[r], m[0])), None)
    if top is None:
        return None
    header, (columns, start) = top
    heading, below = sheet.rows[header], range(header + 1, len(sheet.rows))
    if columns[0] == 0 and below and len(sheet.rows[below[0]]) > len(heading):
        heading, columns = ["", *heading], [at + 1 for at in columns]  # no heading over the years
    label_column = _label_column(sheet, heading, columns, below)
    if label_column is None:
        return None
    rows, labels = _year_rows(sheet, header, heading, label_column, columns)
    if not rows:
        return None
    years, short, paired = np.array(labels, dtype=np.int64).T
    if start == 1 and paired.any():
        raise sheet.error(
            "years such as 1945-46 head months from January. Put the months in order."
        )
    months = np.tile((start - 1 + np.arange(12)) % 12 + 1, len(rows))
    years = np.repeat(full_years(sheet, years, short), 12)
    years = calendar_years(sheet, years, months, start, sure=bool(paired.all()))
    sheet.notes.append("Layout: a grid of years and months.")
    stated = name_and_unit(heading[columns[0]])[1]
    if stated and stated.kind not in ("rate", "volume"):
        raise sheet.error(f"the values are in {stated.name}, which is not a flow.", header)
    unit = settle_unit(sheet, stated, sorted(set(range(len(sheet.rows))) - set(rows)))
    site = next((at for at, cell in enumerate(heading) if key(cell) in SITE_KEYS), None)
    return Readings(
        sheet,
        np.repeat(rows, 12),
        np.c_[years, months, 0 * months],
        read_flow_numbers(sheet, rows, columns).reshape(-1, 1),
        ["flow"],
        [unit],
        None if site is None else np.repeat(sheet.column(site, rows), 12).tolist(),
    )


def _label_column(sheet: Sheet, heading: list[str], months: list[int], below: range) -> int | None:
    """The column of years: the one so headed, or else the one most like years."""

    def likeness(column: int) -> tuple[bool, int, int]:
        labels = [
            label for cell in sheet.column(column, below[:300]) if (label := year_label(cell))
        ]
        headed = re.search(r"\b(year|yr|wy|ano|annee|jahr)\b", key(heading[column]))
        full = sum(1500 < label[0] < 2500 for label in labels)
        return bool(headed and labels), full, len(labels)

    columns = range(min(months)) or range(max(months) + 1, len(heading))
    best = max(columns, key=likeness, default=None)
    return best if best is not None and likeness(best)[2] else None


def _year_rows(
    sheet: Sheet, header: int, heading: list[str], label_column: int, columns: list[int]
) -> tuple[list[int], list[tuple[int, bool, bool]]]:
    rows, labels, unlabelled = [], [], None
    for row in range(header + 1, len(sheet.rows)):
        cells, text = sheet.rows[row], sheet.cell(row, label_column)
        label, flows = year_label(text), [sheet.cell(row, at) for at in columns]
        if not label and (again := _month_columns(cells)):
            if [key(cells[at]) for at in again[0]] != [key(heading[at]) for at in columns]:
                raise sheet.error(
                    "this heading has its months in another order. Make them alike.", row
                )
        elif sheet.is_comment(row) or any(
            is_summary(cell) for cell in [text, *cells[: min(columns)]]
        ):
            continue
        elif label and any(is_number(cell) or (cell and is_missing(cell)) for cell in flows):
            if unlabelled is not None:
                raise sheet.error("this row of flows has no year. Give it one.", unlabelled)
            _check_width(sheet, row, heading, columns)
            rows.append(row)
            labels.append(label)
        elif sum(map(is_number, flows)) > 3 and not re.fullmatch(r"\d{4} ?(-|to) ?\d+|.*%", text):
            if re.search(r"\d", text) or (text and not rows):
                raise sheet.error(f"{shown(text)} is not a year. Mend it, or remove the row.", row)
            unlabelled = row
    return rows, labels


def _check_width(sheet: Sheet, row: int, heading: list[str], columns: list[int]) -> None:
    cells = sheet.rows[row]
    if sheet.delimiter == "," and any(map(is_number, cells[len(heading) :])):
        raise sheet.error("there are more values than headings. Quote any comma in a number.", row)
    if sheet.delimiter == " " and len(cells) < len(heading) and len(cells) != columns[-1] + 1:
        raise sheet.error("a value is absent, and nothing shows which. Write NA in its place.", row)
