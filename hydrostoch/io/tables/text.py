"""Text files: find the encoding and the delimiter, and split the lines into cells."""

import codecs
import re

from hydrostoch.errors import InputError
from hydrostoch.io.tables.aligned import in_columns
from hydrostoch.io.tables.cells import share_of_values, split
from hydrostoch.io.tables.sheet import (
    MAX_CELLS,
    FlowOptions,
    Sheet,
    flag,
    is_comment,
    is_too_sparse,
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1251, 1253, 1255, 1256, 874, 932, 936, 949, 950)]
_DELIMITERS = ("\t", ";", ",", "|", " ")


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if guessed := encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError, ValueError) as error:
        if guessed:
            raise _not_a_table(name) from error
        if encoding:
            raise InputError(
                f"{name} cannot be read as {encoding}. Name its encoding: {flag('encoding', 'cp1252')}."
            ) from error
        text = content.decode(_code_page(content), errors="replace")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise _not_a_table(name)
    return text


def _not_a_table(name: str) -> InputError:
    return InputError(f"{name} is not text or a workbook. Save it as CSV or xlsx.")


def _code_page(content: bytes) -> str:
    """Western European, unless whole words lie outside ASCII. Digits are alike in all of them."""
    foreign = [line for line in content[:200_000].splitlines() if not line.isascii()]
    if not re.search(rb"[\x80-\xff]{4}", b"\n".join(foreign)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(foreign), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _delimiter(lines: list[str]) -> str:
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
    return [
        (n, line.removeprefix('"').removesuffix('"').replace('""', '"')) for n, line in numbered
    ]


def text_sheet(content: bytes, name: str, options: FlowOptions) -> Sheet:
    text = decode(content, name, options.encoding)
    if max(text.count(mark) for mark in ",;\t|\n") > MAX_CELLS:
        raise _too_many_cells(name)
    lines = dict(_numbered_lines(text))
    return sheet_of_lines(
        _unquoted([(n, lines[n]) for n in options.unskipped(lines)]), name, options
    )


def _too_many_cells(name: str) -> InputError:
    return InputError(f"{name} has over {MAX_CELLS:,} cells, the limit. Split it by site.")


def sheet_of_lines(numbered: list[tuple[int, str]], name: str, options: FlowOptions) -> Sheet:
    body = {number: line for number, line in numbered if not is_comment(line.lstrip())}
    if not body:
        raise InputError(f"{name} is empty.")
    lines = list(body.values())
    delimiter = _delimiter(lines)
    table = [split(line, delimiter) for line in lines]
    _check_shape(table, name)
    if delimiter == " ":
        table = in_columns(lines, table)
    cells = dict(zip(body, table, strict=True))
    rows = [cells.get(number) or [line.strip()] for number, line in numbered]
    return Sheet(name, rows, [number for number, _ in numbered], delimiter, options)


def _check_shape(table: list[list[str]], name: str) -> None:
    filled, widest = sum(map(len, table)), max(map(len, table))
    if filled > MAX_CELLS:
        raise _too_many_cells(name)
    if is_too_sparse(len(table) * widest, filled):
        raise InputError(
            f"{name} has a line of {widest:,} cells, far longer than the others. Mend or remove it."
        )
