"""Split one line of text into cells, and judge whether they look like data."""

import csv
import re
from functools import lru_cache

from hydrostoch.io.tables.dates import as_dates, month_named
from hydrostoch.io.tables.numbers import is_missing, is_number

# What makes one cell where spaces are the delimiter.
WORD = re.compile(
    r"""
    "[^"]*"
    | (?i: (?:water|calendar|hydrologic(?:al)?) \ (?=year) | annual \ (?=total|mean) )?
      \S+
      (?: \ \d\d?:\d\d\S* )?                                  # a time, after its date
      (?: \ ?[(\[] (?=[^()\[\]]*[A-Za-z]) [^()\[\]]* [)\]] )?  # a unit, after its heading
    """,
    re.VERBOSE,
)
_DAY = re.compile(r"^\d\d?(st|nd|rd|th|\.)?[ -]|[ -]\d\d?(st|nd|rd|th)?$")

# Equal cells then share one string, which saves most of a large table's memory.
_stripped = lru_cache(maxsize=1 << 16)(str.strip)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in WORD.findall(line)]
    if '"' not in line:
        return list(map(_stripped, line.split(delimiter)))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    """Whether it is a number, a mark for missing or a date, even one with no year, as "15 Sep" is."""
    is_date = any(as_dates(cell)) or month_named(cell) or month_named(_DAY.sub("", cell, count=1))
    return is_number(cell) or is_missing(cell) or bool(is_date)


def share_of_values(cells: list[str]) -> float:
    """How much a line looks like data when split into these cells."""
    filled = [cell for cell in cells[:40] if cell]
    values = sum(map(is_value, filled))
    return values / len(filled) if values >= 2 else 0.0
