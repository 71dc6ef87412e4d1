"""Text in columns. Where a cell is blank, or holds a space, its position tells its column."""

import bisect
import itertools
import re

import numpy as np

from hydrostoch.flows.statistics import runs
from hydrostoch.io.tables.cells import WORD, is_value, share_of_values
from hydrostoch.io.tables.dates import as_dates
from hydrostoch.io.tables.numbers import is_number

Span = tuple[int, int]  # the character positions of a column
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORDED_DATE = re.compile(r"(\d+ )?[^\W\d]+\.? (\d+,? )?\d+")


def in_columns(lines: list[str], words: list[list[str]]) -> list[list[str]]:
    """The cells of each line, given its words."""
    lines = [line.expandtabs() for line in lines]
    is_data = [share_of_values(w) > 0.5 or (len(w) == 1 and is_value(w[0])) for w in words]
    data = list(itertools.compress(lines, is_data))
    spans = _with_date_joined(_spans(data), data)
    if data and (top := is_data.index(True)):
        spans = _with_thousands_joined(spans, data, lines[top - 1])
    inner_spaces = _spaces_within(data, spans)
    most_words = max(map(len, itertools.compress(words, is_data)), default=0)
    padded = any("  " in line or line.startswith(" ") for line in data)
    if len(spans) < max(2, most_words - inner_spaces) or not (padded or inner_spaces):
        return words  # one space between cells, so position says nothing
    rows = []
    for line, row, holds_data in zip(lines, words, is_data, strict=True):
        if len(row) == len(spans) and not (holds_data and inner_spaces):
            rows.append(row)
        else:
            rows.append(_cut(line, spans) if holds_data else _heading_cells(line, spans))
    return rows


def _cut(line: str, spans: list[Span]) -> list[str]:
    return [line[start:end].strip().strip('"') for start, end in spans]


def _spans(lines: list[str]) -> list[Span]:
    """The stretches of character positions that the data ever uses."""
    used = np.zeros(max(map(len, lines), default=0) + 1, dtype=bool)
    for line in lines:
        for match in WORD.finditer(line):
            used[match.start() : match.end()] = True
    return [(run.start, run.stop) for run in runs(used)]


def _with_date_joined(spans: list[Span], lines: list[str]) -> list[Span]:
    """A leading date such as "1 June 1945" is one cell, though it takes three spans."""
    for last in (2, 1):
        if last < len(spans) - 1:
            starts = [line[: spans[last][1]].strip() for line in lines[:50]]
            if all(_WORDED_DATE.fullmatch(start) and any(as_dates(start)) for start in starts):
                return [(spans[0][0], spans[last][1]), *spans[last + 1 :]]
    return spans


def _with_thousands_joined(spans: list[Span], lines: list[str], heading: str) -> list[Span]:
    """In "12 345" the space parts two columns only if no heading stands over it."""
    covered = {at for word in WORD.finditer(heading) for at in range(*word.span())}
    if len(spans) <= len(WORD.findall(heading)) or "  " not in heading.strip():
        return spans
    joined = spans[:1]
    for start, end in spans[1:]:
        left, gap = joined[-1]
        cells = (line[left:end].strip() for line in lines)
        are_grouped = (" " not in cell or is_number(cell) for cell in cells)
        if start == gap + 1 and gap in covered and all(are_grouped):
            joined[-1] = left, end
        else:
            joined.append((start, end))
    return joined


def _spaces_within(lines: list[str], spans: list[Span]) -> int:
    """The most extra words in a line, if each span still holds one value, as "June 1945" is."""
    extra = 0
    for line in lines[:: len(lines) // 200 + 1]:
        cells = _cut(line, spans)
        if any(" " in cell and not is_value(cell) for cell in cells):
            return 0
        extra = max(extra, sum(cell.count(" ") for cell in cells))
    return extra


def _heading_cells(line: str, spans: list[Span]) -> list[str]:
    phrases = _PHRASE.findall(line)
    is_title = len(phrases) == 1 and len(WORD.findall(line)) > len(spans) + 2
    if is_title or len(phrases) == len(spans):
        return phrases
    cells: list[list[str]] = [[] for _ in spans]
    for word in WORD.finditer(line):
        cells[_nearest(spans, *word.span())].append(word[0])
    return [" ".join(cell) for cell in cells]


def _nearest(spans: list[Span], start: int, end: int) -> int:
    after = bisect.bisect(spans, (start, end))
    near = range(max(after - 1, 0), min(after + 2, len(spans)))
    return min(near, key=lambda at: max(spans[at][0] - end, start - spans[at][1]))
