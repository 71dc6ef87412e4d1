"""Text files: find the encoding and the delimiter, and split the lines into cells."""

import codecs
import csv
import itertools
import re

import numpy as np

from hydrostoch.errors import InputError
from hydrostoch.io.tables.dates import month_named, readings
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import MAX_CELLS, FlowOptions, Sheet, flag

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1251, 1253, 1255, 1256, 874, 932, 936, 949, 950)]
_DELIMITERS = ("\t", ";", ",", "|", " ")
# In aligned text, a quoted or bracketed phrase, or a time, belongs with its neighbours.
_WORD = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?(?: ?[(\[][^()\[\]]*[A-Za-z][^()\[\]]*[)\]])?')
_PHRASE = re.compile(r"\S+(?: \S+)*")


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError, ValueError) as error:
        if encoding:
            raise InputError(
                f"{name} cannot be read as {encoding}. Name its encoding: {flag('encoding', 'cp1252')}."
            ) from error
        text = content.decode(_code_page(content), errors="replace")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not text or a workbook. Save it as CSV or xlsx.")
    return text


def _code_page(content: bytes) -> str:
    """Western European, unless whole words lie outside ASCII. Digits are alike in all of them."""
    foreign = [line for line in content[:200_000].splitlines() if not line.isascii()]
    if not re.search(rb"[\x80-\xff]{4}", b"\n".join(foreign)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(foreign), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or any(readings(cell)) or bool(month_named(cell))


def _share_of_values(cells: list[str]) -> float:
    """How much a line looks like data when split this way."""
    filled = [cell for cell in cells[:40] if cell]
    values = sum(map(_is_value, filled))
    return values / len(filled) if values >= 2 else 0.0


def _delimiter(lines: list[str]) -> str:
    sample = [line[:2000] for line in lines[:: len(lines) // 150 + 1] + lines[-5:]]
    scores = {}
    for delimiter in _DELIMITERS:
        shares = [_share_of_values(split(line, delimiter)) for line in sample]
        # Columns of text lower the share, so a line that splits at all counts most.
        scores[delimiter] = sum(0.75 + share / 4 for share in shares if share)
    return next(mark for mark, score in scores.items() if score >= 0.8 * max(scores.values()))


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """Lines that hold something. A quoted cell may run over a few lines."""
    lines, joined, at = re.split(r"\r\n|\r|\n", text), [], 0
    while at < len(lines):
        line, length = lines[at], 1
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            for more in (1, 2, 3):
                if re.match(r'[^"]*"([,;\t]|$)', "".join(lines[at + more : at + more + 1])):
                    line, length = " ".join(lines[at : at + more + 1]), more + 1
                    break
        if line.strip(" \t,;|\x0c\xa0"):
            joined.append((at + 1, line))
        at += length
    return joined


def text_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    text = decode(content, name, options.encoding)
    if max(text.count(mark) for mark in ",;\t|\n") > MAX_CELLS:
        raise InputError(f"{name} has over {MAX_CELLS:,} cells, the limit. Split it by site.")
    numbered = _numbered_lines(text)
    comment = [line.lstrip().startswith("#") for _, line in numbered]
    body = [line for (_, line), skip in zip(numbered, comment, strict=True) if not skip]
    if not body:
        raise InputError(f"{name} is empty.")
    delimiter = _delimiter(body)
    cells = iter(_aligned(body) if delimiter == " " else (split(line, delimiter) for line in body))
    rows = [
        [n[1].strip()] if skip else next(cells) for n, skip in zip(numbered, comment, strict=True)
    ]
    return Sheet(name, rows, [number for number, _ in numbered], delimiter, options)


def _aligned(lines: list[str]) -> list[list[str]]:
    """Split at spaces. Where a cell is blank, or holds a space, its position tells its column."""
    lines = [line.expandtabs() for line in lines]
    rows = [split(line, " ") for line in lines]
    is_data = [_share_of_values(row) > 0.5 or (len(row) == 1 and _is_value(row[0])) for row in rows]
    data = list(itertools.compress(lines, is_data))
    spans = _spans(data)
    counts = {len(row) for row in itertools.compress(rows, is_data)}
    extra = _spaces_within(data, spans)
    if len(spans) < 2 or len(spans) < max(counts, default=0) - extra:
        return rows  # not aligned: one space between cells
    for at, line in enumerate(lines):
        if (is_data[at] and extra) or len(rows[at]) != len(spans):
            rows[at] = _by_position(line, spans, is_data[at]) or rows[at]
    return rows


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches of character positions that the data ever uses."""
    used = np.zeros(max(map(len, lines), default=0) + 1, dtype=bool)
    for line in lines:
        for match in _WORD.finditer(line):
            used[match.start() : match.end()] = True
    edges = np.flatnonzero(np.diff(used, prepend=False)).tolist()
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    # A date such as "1 June 1945" is one cell, with wider gaps after it.
    for last in range(min(len(spans), 3) - 1, 0, -1):
        starts = [line[: spans[last][1]].strip() for line in lines[:50]]
        worded = all(re.fullmatch(r"(\d+ )?[^\W\d]+\.? (\d+,? )?\d+", start) for start in starts)
        if worded and all(any(readings(start)) for start in starts) and last < len(spans) - 1:
            return [(spans[0][0], spans[last][1]), *spans[last + 1 :]]
    return spans


def _spaces_within(lines: list[str], spans: list[tuple[int, int]]) -> int:
    """The most extra words in a line, if each span still holds one value, as "June 1945" is."""
    extra = 0
    for line in lines[:: len(lines) // 200 + 1]:
        cells = [line[start:end].strip() for start, end in spans]
        if any(" " in cell and not _is_value(cell) for cell in cells):
            return 0
        extra = max(extra, sum(cell.count(" ") for cell in cells))
    return extra


def _by_position(line: str, spans: list[tuple[int, int]], is_data: bool) -> list[str] | None:
    if is_data:
        return [line[start:end].strip().strip('"') for start, end in spans]
    phrases = list(_PHRASE.finditer(line))
    if len(phrases) == len(spans):
        return [phrase[0] for phrase in phrases]
    if len(phrases) == 1 and len(_WORD.findall(line)) > len(spans) + 2:
        return [line.strip()]  # a title or a note
    cells = [""] * len(spans)
    for word in _WORD.finditer(line):
        apart = [max(start - word.end(), word.start() - end) for start, end in spans]
        place = apart.index(min(apart))
        cells[place] = f"{cells[place]} {word[0]}".strip()
    return cells
