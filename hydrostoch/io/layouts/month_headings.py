"""Recognise the row of months that heads a grid."""

import re
from dataclasses import dataclass

from hydrostoch.io.tables.dates import dekad_start, month_named, month_of, whole
from hydrostoch.io.tables.headings import key

_INITIALS = "JFMAMJJASOND"
Placed = list[tuple[int, int]]  # columns, each with its month


@dataclass(frozen=True)
class MonthHeading:
    columns: list[int]  # twelve, or thirty-six for ten-daily flows
    start: int  # the month of the first
    numbered: bool = False


def month_heading(row: list[str]) -> MonthHeading | None:
    """The first headings that run through a year."""
    if not 12 <= len(row) <= 400:
        return None
    named = [(at, month) for at, cell in enumerate(row) if (month := _month_in(cell))]
    numbers = (month_of(cell.lower().removeprefix("m")) for cell in row)  # 1, I or M1
    numbered = [(at, month) for at, month in enumerate(numbers) if month]
    counts = [(at, number) for at, cell in enumerate(row) if (number := whole(cell))]
    if [number for _, number in counts[:14]] == list(range(1, 15)):  # weeks, days or thirds
        numbered = []
        if [number for _, number in counts] == list(range(1, 37)):
            return MonthHeading([at for at, _ in counts], 1, numbered=True)
    in_order = _in_thirds(row, named) or _in_order(named) or _in_order(numbered, numbered=True)
    return in_order or _in_any_order(named) or _by_initials(row)


def _month_in(cell: str) -> int | None:
    """The month of a heading such as "Sept.", "Jan (cfs)" or "Q_jan"."""
    if not (cell[:1].isalpha() or cell.endswith("月")):
        return None
    months = [month for word in key(cell[:60]).split()[:3] if (month := month_named(word))]
    return months[0] if len(months) == 1 and not re.search(r"\d{4}", cell) else None


def _in_order(placed: Placed, numbered: bool = False) -> MonthHeading | None:
    for first in range(len(placed) - 11):
        columns, months = zip(*placed[first : first + 12], strict=True)
        if all(month == (months[0] + step - 1) % 12 + 1 for step, month in enumerate(months)):
            return MonthHeading(list(columns), months[0], numbered)
    return None


def _in_thirds(row: list[str], named: Placed) -> MonthHeading | None:
    """Jan-I, Jan-II, Jan-III, Feb-I and so on."""
    thirds = [dekad_start(re.sub(r"^[^\W\d]+[\W_]*", "", row[at])) for at, _ in named[:36]]
    if thirds == [1, 11, 21] * 12 and (months := _in_order(named[:36:3])):
        return MonthHeading([at for at, _ in named[:36]], months.start)
    return None


def _in_any_order(named: Placed) -> MonthHeading | None:
    """As a pivot table sorts them. They make a calendar year."""
    places = {month: at for at, month in reversed(named)}
    if len(places) == 12 and len(named) < 24:
        return MonthHeading([places[month] for month in range(1, 13)], 1)
    return None


def _by_initials(row: list[str]) -> MonthHeading | None:
    letters = "".join(cell.upper()[0] if len(cell) == 1 else "-" for cell in row)
    for start in range(12):
        if (at := letters.find((_INITIALS * 2)[start : start + 12])) >= 0:
            return MonthHeading(list(range(at, at + 12)), start + 1)
    return None


def with_thirds_below(months: MonthHeading, below: list[str]) -> MonthHeading:
    """Each month may span three columns, which the row below heads I, II and III."""
    columns = [at + third for at in months.columns for third in range(3)]
    thirds = [dekad_start(below[at]) for at in columns if at < len(below)]
    return MonthHeading(columns, months.start) if thirds == [1, 11, 21] * 12 else months
