"""Split one line of text into cells, and judge whether they look like data."""

import csv
import re

from hydrostoch.io.tables.dates import month_named, readings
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


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or any(readings(cell)) or bool(month_named(cell))


def share_of_values(cells: list[str]) -> float:
    """How much a line looks like data when split into these cells."""
    filled = [cell for cell in cells[:40] if cell]
    values = sum(map(is_value, filled))
    return values / len(filled) if values >= 2 else 0.0
