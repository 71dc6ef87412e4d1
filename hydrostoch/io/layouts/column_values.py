"""What a column's values say of it, whatever its heading: a flow, a code, or part of the date."""

import re

import numpy as np

from hydrostoch.arrays import BoolArray, IntArray
from hydrostoch.io.layouts.quantities import names_flow
from hydrostoch.io.layouts.readings import calendar_lengths, day_numbers
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import key
from hydrostoch.io.tables.numbers import as_typed, is_number

_ENOUGH = 12  # rows, under which a pattern may be chance
_SPREADSHEET_1970 = 25_569  # its number of 1 January 1970
_COUNTING = re.compile(r"\b([inkt]|no|(num|rec|seq)\w*|obs|\w*step|lead|period|month|day|idx)\b")
_YEAR_WORD = re.compile(r"\b(years?|yr|wy|fy|season|ano|annee|anno|\w*jahr)\b")


def _nearly_all(truths: BoolArray) -> bool:
    """A few dates may be mistyped."""
    return bool(truths.mean() > 0.95)


def _whole_numbers(cells: list[str]) -> IntArray:
    """-1 for any other cell."""
    found = (re.fullmatch(r"([0-9]{1,14})([.,]00?)?", as_typed(cell)) for cell in cells)
    return np.array([int(number[1]) if number else -1 for number in found])


def varies(cells: list[str]) -> bool:
    """As a flow does, and no code, coordinate or count."""
    numbers = [cell for cell in cells if is_number(cell)]
    counts = [whole(cell) or 0 for cell in numbers]
    in_order = sorted(counts) in (counts, counts[::-1])
    is_count = all(counts) and (max(counts, default=0) <= 31 or in_order)
    return len(set(numbers)) > max(len(numbers) / 4, 3) and not is_count


def holds_years(name: str, cells: list[str], dates: IntArray) -> bool:
    """Such as a water year, or that of a forecast. A steady release of 2000 is none."""
    numbers = _whole_numbers(cells)
    if not _nearly_all((numbers > 1500) & (numbers < 2500)):
        return False
    follows_the_dates = len(set(cells)) > 1 and _nearly_all(abs(numbers - dates[:, 0]) <= 1)
    return bool(_YEAR_WORD.search(key(name))) or (follows_the_dates and not names_flow(name))


def is_count(name: str, cells: list[str], dates: IntArray) -> bool:
    """Whether it counts the rows, tells the date again, or never changes, as a station's number."""
    if len(cells) < _ENOUGH:
        return False
    if len(set(cells)) == 1:
        return cells[0].strip("0.,") != ""  # zeros are a dry river
    if all(cell.startswith(f"{year}.") for cell, year in zip(cells, dates[:, 0], strict=True)):
        return True  # a decimal year, such as 2001.79
    numbers, (year, month, day) = _whole_numbers(cells), dates.T
    if numbers.min() < 0:
        return False
    days = day_numbers(dates)
    in_year = days + 1 - day_numbers(np.column_stack([year, np.ones_like(dates[:, 1:])]))
    stamp = 100 * year + month  # as 200110; then 20011001, a spreadsheet's day, and Unix time
    stamps = (stamp, 100 * stamp + np.maximum(day, 1), days + _SPREADSHEET_1970, 86_400 * days)
    parts = (*dates.T, in_year, calendar_lengths(dates), *stamps)
    if any(_nearly_all(numbers == part) for part in parts):
        return True
    # A count from any start stays the same distance from ours.
    counters = (np.arange(len(cells)), 12 * year + month, days)
    counts_months = numbers.max() <= 12 and np.ptp((numbers - month) % 12) == 0
    counts_on = counts_months or any(np.ptp(numbers - counter) == 0 for counter in counters)
    return counts_on and bool(_COUNTING.search(key(name)))


def is_code(cells: list[str]) -> bool:
    """A few whole numbers, as of quality."""
    numbers = _whole_numbers([cell for cell in cells[:2000] if cell])
    are_few = 1 < len(np.unique(numbers)) <= min(6, len(numbers) / 4)
    return len(numbers) >= _ENOUGH and numbers.min() >= 0 and are_few
