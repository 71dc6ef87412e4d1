"""Text files: find the encoding and the delimiter, and split the lines into cells."""

import re
from contextlib import suppress

import charset_normalizer

from hydrostoch.errors import InputError
from hydrostoch.io.tables.aligned import in_columns
from hydrostoch.io.tables.cells import share_of_values, split
from hydrostoch.io.tables.sheet import FlowOptions, Sheet, check_cells, flag, is_comment, shown

# A table has too few letters to tell one code page from another, so the user names any other.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_GARBLED = re.compile(r"[\xa1-\xff]{4,}")  # no Western word has so many accents in a row
_NAME_THE_ENCODING = flag("encoding", "cp1251")
_DELIMITERS = ("\t", ";", ",", "|", " ")


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """In the user's encoding, or else in the one that charset-normalizer finds."""
    with suppress(LookupError, ValueError):
        text = content.decode(encoding or _encoding(content))
        if "\0" not in (text := text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")):
            return text
    raise InputError(
        f"{name} is not text or a workbook{f' in {encoding}' if encoding else ''}, or holds null "
        f"characters. Save it as CSV in UTF-8, or name its encoding, as in {_NAME_THE_ENCODING}."
    )


def _encoding(content: bytes) -> str:
    """The library ranks a column of true minus signs as noise, so sound UTF-8 goes first."""
    fitting = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=10)
    return min(fitting, key=lambda fit: fit.encoding != "utf_8" or 0 in content[:100]).encoding


def _delimiter(lines: list[str]) -> str:
    """The first of the delimiters under which the lines look nearly as much like data as under any."""
    sample = [line[:2000] for line in lines[:: len(lines) // 150 + 1] + lines[-5:]]
    scores = {}
    for delimiter in _DELIMITERS:
        shares = [share_of_values(split(line, delimiter)) for line in sample]
        # Columns of text lower the share, so a line that splits at all counts most.
        scores[delimiter] = sum(0.75 + share / 4 for share in shares if share)
    return next(mark for mark, score in scores.items() if score >= 0.8 * max(scores.values()))


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold something, each with its number."""
    lines, joined, at = re.split(r"\r\n|\r|\n", text), [], 0
    while at < len(lines):
        length = _lines_in_row(lines, at)
        line = " ".join(lines[at : at + length])
        if line.strip(" \t,;|\x0c\xa0"):
            joined.append((at + 1, line))
        at += length
    return joined


def _lines_in_row(lines: list[str], at: int) -> int:
    """A quoted cell may run over a few lines."""
    if lines[at].count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', lines[at]):
        for length, line in enumerate(lines[at + 1 : at + 4], 2):
            if re.match(r'[^"]*"([,;\t]|$)', line):
                return length
    return 1


def _unquoted(numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A spreadsheet that held each line in one cell saves each line in quotes."""
    quoted = [re.fullmatch(r'"((?:[^"]|"")*)"', line) for _, line in numbered[-50:]]
    if sum(map(bool, quoted)) <= 0.8 * len(quoted):
        return numbered
    return [(n, re.sub('^"|"$', "", line).replace('""', '"')) for n, line in numbered]


def text_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    """The cells of a text file, by whichever delimiter makes its lines look most like data."""
    text = decode(content, name, options.encoding)
    check_cells(name, max(text.count(mark) for mark in ",;\t|\n"))
    lines = dict(_numbered_lines(text))
    kept = _unquoted([(number, lines[number]) for number in options.unskipped(lines)])
    sheet = sheet_of_lines(kept, name, options)
    if not options.encoding and (garbled := _GARBLED.search(text[:100_000])):
        doubt = f"{shown(garbled[0])} seems to be in another alphabet."
        sheet.assumptions.append(f"{doubt} Name the file's encoding, as in {_NAME_THE_ENCODING}.")
    return sheet


def sheet_of_lines(numbered: list[tuple[int, str]], name: str, options: FlowOptions) -> Sheet:
    body = {number: line for number, line in numbered if not is_comment(line.lstrip())}
    if not body:
        raise InputError(f"{name} is empty.")
    lines = list(body.values())
    delimiter = _delimiter(lines)
    table = [split(line, delimiter) for line in lines]
    widest = max(map(len, table))
    cause = f"has a line of {widest:,} cells, far longer than the others. Mend or remove it."
    check_cells(name, sum(map(len, table)), len(table) * widest, cause)
    if delimiter == " ":
        table = in_columns(lines, table)
    cells = dict(zip(body, table, strict=True))
    rows = [cells.get(number) or [line.strip()] for number, line in numbered]
    return Sheet(name, rows, [number for number, _ in numbered], delimiter, options)
