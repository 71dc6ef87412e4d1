"""Numbers as people write them: decimal commas, thousands separators and codes for missing."""

import re
from collections.abc import Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.io.tables.sheet import Sheet, flag, shown

_MISSING_WORDS = (
    "na n/a n.a. n.a nan nd n.d. n/d nr nodata null none missing m x <na> #n/a #na #div/0! #value! "
    "ice eqp ssn dis bkw rat mnt fld dry zfl pr pmp tst brt art"  # USGS and CDEC
)
MISSING_WORDS = frozenset(_MISSING_WORDS.split())
_MISSING_MARKS = re.compile(r"[-.*?_\u2013\u2014\u2026]*")
# No river's net inflow is -999. But -99 may be one, if the record has other negative flows.
_SENTINEL = re.compile(r"-(9{3,}(\.9+|\.0)?|9998\.0|99\.9+)")
_WEAK_SENTINELS = (-99.0, -9.99, -9.999)

_GAP = " '\u2019\u00a0\u202f\u2009"
_FULL_WIDTH = {0xFF00 + code: 0x20 + code for code in range(11, 26)}  # East Asian digits and signs
_EXACT = re.compile(r"-?\d\.\d{16}e[-+]\d+")  # a workbook's number, which has no convention
_UNLIKE_PLAIN = re.compile(r"[^0-9.\n-]")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_GAP}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    digits = rf"(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)"
    return re.compile(rf"[-+]?{digits}(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(cell: str) -> str:
    """Without an estimate's mark, and with a plain minus sign."""
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH)
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    cell = cell.replace("\u2212", "-").replace("\u2013", "-").lstrip("'")
    return cell[:-1].rstrip() if cell[-1:] in ("*", "e", "E", "\u2020") else cell


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    return cell.lower().replace(" ", "") in MISSING_WORDS or bool(_MISSING_MARKS.fullmatch(cell))


def _decimal_mark(sheet: Sheet, columns: list[list[str]], rows: Sequence[int]) -> str:
    """The mark that the whole table agrees on. A cell such as 1,234 alone cannot tell."""
    if sheet.options.decimal:
        return sheet.options.decimal
    has_comma = any("," in "".join(column) for column in columns)
    proof: dict[str, tuple[str, int]] = {}
    doubtful: list[tuple[str, int]] = []
    small = large = 0
    for column in columns:
        for cell, row in zip(column, rows, strict=True):
            bare = _bare(cell)
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]
            if not fits or _EXACT.fullmatch(cell) or re.fullmatch(r"-9+([.,][09]*)?", bare):
                continue
            if len(fits) == 1:
                proof.setdefault(fits[0], (cell, row))
                if not has_comma and fits[0] == ".":
                    return "."
            elif "." in bare or "," in bare:
                doubtful.append((cell, row))
            elif bare.isdigit():
                small, large = small + (0 < len(bare.lstrip("0")) < 4), large + (len(bare) >= 4)
    if len(proof) == 2:
        (point, point_row), (comma, row) = proof["."], proof[","]
        raise sheet.error(
            f"{shown(comma)} has a decimal comma, but {shown(point)} on {sheet.place(point_row)} "
            "has a decimal point. Use one or the other.",
            row,
        )
    if proof or not doubtful:
        return next(iter(proof), ".")
    cell, row = doubtful[0]
    mark, other = (",", ".") if "," in cell else (".", ",")
    # Decimals would now and then end in a zero, and lose it, if whole numbers do.
    grouping = small > 0 and not large and len(doubtful) >= 20
    if mark == "." and sheet.delimiter != ";" and not grouping:
        return "."
    if mark == "," and sheet.delimiter == ";" and not small:
        return ","
    if (grouping and (mark, sheet.delimiter) != (".", ",")) or (
        mark == sheet.delimiter and not large
    ):
        sheet.notes.append(f"Thousands are separated, as in {cell}.")
        return other
    raise sheet.error(
        f"{shown(cell)} may have three decimals or a thousands separator, and no other number "
        f"tells. Name the decimal mark: {flag('decimal', '.')}, or --decimal , for a comma.",
        row,
    )


def read_numbers(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> FloatArray:
    """The cells as (row, column). Blanks and words for missing are NaN; other text is an error."""
    cells = [sheet.column(column, rows) for column in columns]
    codes = {code.lower() for code in sheet.options.missing}
    if codes:
        cells = [["" if cell.lower() in codes else cell for cell in column] for column in cells]
    mark = _decimal_mark(sheet, cells, rows)
    values = np.empty((len(columns), len(rows)))
    for place, column in enumerate(cells):
        values[place] = _read_column(sheet, column, rows, mark)
    for _, at in np.argwhere(np.abs(values) > 1e18)[:1]:
        raise sheet.error("a number there is too large to be real. Mend it.", rows[at])
    return values.T


def _read_column(sheet: Sheet, cells: list[str], rows: Sequence[int], mark: str) -> list[float]:
    if mark == "." and not _UNLIKE_PLAIN.search("\n".join(cells)):
        try:
            return [float(cell or "nan") for cell in cells]
        except ValueError:  # dashes for missing, or a fault: look at each cell
            pass
    plain = str.maketrans({mark: "."} | dict.fromkeys(_GAP + ".,".replace(mark, "")))
    known: dict[str, float] = {}
    for cell, row in zip(cells, rows, strict=True):
        if cell in known:
            continue
        bare = _bare(cell)
        if _EXACT.fullmatch(cell) or re.fullmatch(r"-9+\.(9+|0+)", cell):
            known[cell] = float(cell)
        elif _NUMBER[mark].fullmatch(bare):
            known[cell] = float(bare.translate(plain))
        elif is_missing(cell):
            known[cell] = np.nan
        else:
            raise sheet.error(
                f"{shown(cell)} is not a number. Mend it, or if it means missing, say so with "
                f"{flag('missing', cell[:20])}.",
                row,
            )
    return [known[cell] for cell in cells]


def read_flow_numbers(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> FloatArray:
    """As `read_numbers`, with codes such as -999 missing too. A real negative flow is kept."""
    values = read_numbers(sheet, rows, columns)
    negatives = np.unique(values[values < 0]).tolist()
    codes = [value for value in negatives if _SENTINEL.fullmatch(repr(value))]
    rest = [value for value in negatives if value not in codes]
    if len(rest) == 1 and rest[0] in _WEAK_SENTINELS:
        codes += rest
        sheet.assumptions.append(
            f"{rest[0]:g} is the only negative value, and was taken as missing."
        )
    codes += [float(code) for code in sheet.options.missing if re.fullmatch(r"-?\d+\.?\d*", code)]
    coded = np.isin(values, codes)
    if coded.any():
        found = ", ".join(f"{code:g}" for code in np.unique(values[coded]))
        sheet.notes.append(f"Taken as missing: {found}.")
    return np.where(coded, np.nan, values)
