"""Numbers as people write them: decimal commas, thousands separators and codes for missing."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, Sheet, flag, shown
from hydrostoch.units import ACRE, FOOT

_MISSING = re.compile(
    r"-*(n/?a|n\.a\.?|nan|n/?d|n\.d\.|nr|nodata|null|none|missing|m|x|<na>|#n/?a|#div/0!|#value!"
    r"|lücke|luecke|lacune|s/d|s\.d\.|sindato|semdado|nodisponible"
    r"|ice|eqp|ssn|dis|bkw|rat|mnt|fld|dry|zfl|zeroflow|noflow|pr|pmp|tst|brt|art)-*"  # USGS, CDEC
    r"|[-.*?_\u2013\u2014\u2026]*"
)
# The USGS's codes for no flow, in a value's place or among its qualifiers: "Dry", "P:ZFl".
_NO_FLOW = re.compile(r"(?i)\W*([a-z]\W+)*(dry|zfl|(zero|no) ?flow)(\W+[a-z])*\W*")
# No river's net inflow is -999. But -99 may be one, if the record has other negative flows.
_SENTINEL = re.compile(r"-(9{3,}(\.9+|\.0)?|9998\.0|99\.9+)")
_WEAK_SENTINELS = (-99.0, -9.99, -9.999)
# Codes that went through a change of unit: cfs, acre-feet, litres and megalitres a day.
_FACTORS = np.array([FOOT**3, ACRE * FOOT / 1e6, 1e3, 86.4])
_CONVERTED = np.outer([-999, -9999, -99999, -999999], [*_FACTORS, *1 / _FACTORS]).ravel()
_DECLARED = re.compile(
    r"(?i)(?:missing|no ?_?data|fill ?_?value|invalid|fehlwert)[^\d-]{0,40}(-\d+\.?\d*|9{3,}\.?\d*)"
)
_FILL_VALUES = (9.96921e36, 3.40282e38, 1e20)  # of NetCDF, HEC-DSS and climate models
_ONE_DIGIT = re.compile(r"-([1-8])\1\1+\.0")  # as -777 or -8888
_MANY = 48  # flows that show what is usual at a site

NonNumbers = dict[str, int]  # texts that are no numbers, each with its first row
_GAP = " '\u2019\u00a0\u202f\u2009"
_FULL_WIDTH = {0xFF00 + code: 0x20 + code for code in range(11, 26)}  # East Asian digits and signs
_EXACT = re.compile(r"-?\d\.\d{16}e[-+]\d+")  # a workbook's number, which has no convention
_PLAIN = {mark: re.compile(rf"[0-9{mark}\n-]*") for mark in ".,"}  # a column of bare numbers


def _pattern(point: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}{_GAP}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # as 1,23,456
    digits = rf"(?:(?:{thousands}|{lakhs}|\d+)(?:[{point}]\d*)?|[{point}]\d+)"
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


@lru_cache(maxsize=1 << 16)  # each layout that is tried asks again
def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return bool(_NUMBER["."].fullmatch(bare) or _NUMBER[","].fullmatch(bare))


def as_typed(cell: str) -> str:
    """A workbook's number in its shortest form; any other cell as it is."""
    return repr(float(cell)) if _EXACT.fullmatch(cell) else cell


def is_missing(cell: str) -> bool:
    """Whether it is blank, or a word or a mark that stands for no value."""
    return bool(_MISSING.fullmatch(cell.lower().replace(" ", "")))


@dataclass
class _Evidence:
    """What a table's numbers show of its decimal mark. Cells are kept with their rows."""

    proof: dict[str, tuple[str, int]] = field(default_factory=dict)  # a cell that only it fits
    doubtful: list[tuple[str, int]] = field(default_factory=list)  # such as 1,234
    small: int = 0  # whole numbers below a thousand
    large: int = 0  # whole numbers of a thousand or more, with no separator

    def add(self, cell: str, row: int) -> None:
        bare = _bare(cell)
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]
        if not fits or _EXACT.fullmatch(cell) or re.fullmatch(r"-9+([.,][09]*)?", bare):
            return
        if len(fits) == 1:
            self.proof.setdefault(fits[0], (cell, row))
        elif "." in bare or "," in bare:
            self.doubtful.append((cell, row))
        elif bare.isdigit():
            self.small += 0 < len(bare.lstrip("0")) < 4
            self.large += len(bare) >= 4


def _evidence(columns: list[list[str]], rows: list[int]) -> _Evidence:
    found = _Evidence()
    for column in columns:
        text = "".join(column)
        marks = {mark for mark in ".," if mark in text}
        for cell, row in zip(column, rows, strict=True):
            if found.proof and marks <= found.proof.keys():
                break  # nothing in this column can say otherwise
            found.add(cell, row)
    return found


def _decimal_mark(sheet: Sheet, columns: list[list[str]], rows: list[int]) -> str:
    """The mark that the whole table agrees on. A cell such as 1,234 alone cannot tell."""
    if sheet.options.decimal:
        return sheet.options.decimal
    found = _evidence(columns, rows)
    if len(found.proof) == 2:
        (point, point_row), (comma, row) = found.proof["."], found.proof[","]
        other = f"{shown(point)} on {sheet.place(point_row)} has a decimal point"
        raise sheet.error(f"{shown(comma)} has a decimal comma, but {other}. Use only one.", row)
    if found.proof or not found.doubtful:
        return next(iter(found.proof), ".")
    return _likely_mark(sheet, found)


def _likely_mark(sheet: Sheet, found: _Evidence) -> str:
    """The decimal mark, where every mark in the table has three digits after it.

    Among 850, 1.234 and 12.500 the point parts thousands, if there are many such and no 1234.
    Otherwise the file's delimiter hints at its country: semicolons go with decimal commas.
    """
    cell, row = found.doubtful[0]
    mark, other = (",", ".") if "," in cell else (".", ",")
    # Decimals would now and then end in a zero, and lose it, if whole numbers do.
    grouping = found.small > 0 and not found.large and len(found.doubtful) >= 20
    if mark == "." and sheet.delimiter != ";" and not grouping:
        if found.small and not found.large and sheet.delimiter != ",":
            cure = "If those are thousands, use --decimal ,"
            sheet.assumptions.append(f"{cell} was taken to have decimals. {cure}")
        return "."
    if mark == "," and sheet.delimiter == ";" and not found.small:
        return ","
    quoted_in_csv = mark == sheet.delimiter and not found.large
    if quoted_in_csv or (grouping and (mark, sheet.delimiter) != (".", ",")):
        sheet.notes.append(f"Thousands are separated, as in {cell}.")
        return other
    doubt = "may have three decimals or a thousands separator, and no other number tells."
    cure = f"Name the decimal mark: {flag('decimal', '.')}, or --decimal , for a comma."
    raise sheet.error(f"{shown(cell)} {doubt} {cure}", row)


def read_numbers(sheet: Sheet, rows: list[int], columns: list[int], cure: str = "") -> FloatArray:
    """The cells as (row, column). Blanks and words for missing are NaN.

    Other texts are refused together, with the `cure` if the options for flows are not at hand.
    """
    cells = [sheet.column(column, rows) for column in columns]
    codes = {code.lower() for code in sheet.options.missing}
    if codes:
        cells = [["" if cell.lower() in codes else cell for cell in column] for column in cells]
    mark, others = _decimal_mark(sheet, cells, rows), NonNumbers()
    values = np.array([_read_column(column, rows, mark, others) for column in cells])
    if others:
        _report_texts(sheet, others, cure)
    for place, at in np.argwhere(np.abs(values) > 1e18):
        if not np.isclose(abs(values[place, at]), _FILL_VALUES, rtol=1e-3).any():
            raise sheet.error("a number there is too large to be real. Mend it.", rows[at])
        values[place, at] = np.nan
    return values.T


def _report_texts(sheet: Sheet, others: NonNumbers, cure: str) -> None:
    (cell, row), *more = ordered = sorted(others.items(), key=lambda other: other[1])
    if sheet.options.bad_values == "missing":
        texts = listing(shown(text) for text, _ in ordered)
        sheet.assumptions.append(f"Texts that are not numbers were taken as missing: {texts}.")
        return
    problem = f"{shown(cell)} is not a number."
    if more:
        problem += f" Nor are {listing(f'{shown(t)} ({sheet.place(at)})' for t, at in more)}."
        cure = cure or f"Mend them, or take them all as missing: {flag('bad_values', 'missing')}."
    cure = cure or f"Mend it, or if it means missing, say so with {flag('missing', cell)}."
    raise sheet.error(f"{problem} {cure}", row)


def _read_column(cells: list[str], rows: list[int], mark: str, others: NonNumbers) -> list[float]:
    """With this decimal `mark`. Texts that are no numbers go into `others`."""
    if _PLAIN[mark].fullmatch("\n".join(cells)):
        with suppress(ValueError):  # dashes for missing, or a fault: look at each cell
            return [float(cell.replace(",", ".") or "nan") for cell in cells]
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
        else:
            known[cell] = np.nan
            if not is_missing(cell):
                others.setdefault(cell, row)
    return [known[cell] for cell in cells]


def read_coded_numbers(sheet: Sheet, rows: list[int], columns: list[int]) -> FloatArray:
    """As `read_numbers`, without codes such as -999, or those that the user or the file names."""
    return without_codes(sheet, read_numbers(sheet, rows, columns), rows[0])


def without_codes(sheet: Sheet, values: FloatArray, first_row: int = 0) -> FloatArray:
    """Without the usual codes, the user's, and any that the lines above `first_row` declare."""
    codes = [v for v in np.unique(values[values < 0]).tolist() if _SENTINEL.fullmatch(repr(v))]
    codes += [float(code) for code in sheet.options.missing if re.fullmatch(r"-?\d+\.?\d*", code)]
    for above in sheet.rows[: min(first_row, PREAMBLE_ROWS)]:
        codes += map(float, _DECLARED.findall(" ".join(above)))
    coded = np.isin(values, codes)
    if coded.any():
        found = ", ".join(f"{code:g}" for code in np.unique(values[coded]))
        sheet.notes.append(f"Taken as missing: {found}.")
    return np.where(coded, np.nan, values)


def says_no_flow(cell: str) -> bool:
    return len(cell) < 30 and bool(_NO_FLOW.fullmatch(cell))


def with_dry_as_zero(
    sheet: Sheet, rows: list[int], flows: FloatArray, columns: list[list[int]]
) -> FloatArray:
    """A river that is dry has a flow, of zero. Each column of flows says so in any of its `columns`."""
    flows, missing = flows.copy(), {code.lower() for code in sheet.options.missing}
    for at, place in np.argwhere(np.isnan(flows)).tolist():
        for cell in (sheet.cell(rows[at], column) for column in columns[place]):
            if cell and says_no_flow(cell) and cell.lower() not in missing:
                flows[at, place] = 0.0
                sheet.notes.append(f'"{cell}" was taken as no flow.')
    return flows


def _without(sheet: Sheet, column: FloatArray, codes: dict[float, str]) -> FloatArray:
    """The column with these codes as NaN. Each comes with the reason that the user is told."""
    for code, why in codes.items():
        sheet.assumptions.append(f"{code:.9g} {why}, and was taken as missing.")
    return np.where(np.isin(column, list(codes)), np.nan, column)


def without_undeclared_codes(sheet: Sheet, flows: FloatArray) -> FloatArray:
    """Each column of flows, without values that can only be codes. Real negative ones are kept."""
    flows = flows.copy()
    for at in np.flatnonzero((flows >= 99999).any(axis=0)):
        top = float(np.nanmax(column := flows[:, at]))
        others = column[column < top]
        is_all_nines = re.fullmatch(r"9+\.(9+|0)", repr(top))
        if is_all_nines and len(others) >= _MANY and top > 10 * others.max():
            flows[:, at] = _without(sheet, column, {top: "is far outside the flows"})
    for at in np.flatnonzero((flows < 0).any(axis=0)):
        flows[:, at] = _without(sheet, flows[:, at], _negative_codes(flows[:, at]))
    return flows


def _negative_codes(flows: FloatArray) -> dict[float, str]:
    """A net inflow may be below zero. A code is far below, or is one usual value and the only one."""
    negatives, counts = np.unique(flows[flows < 0], return_counts=True)
    greatest = np.nanmax(flows)
    converted = np.asarray(np.isclose(negatives[:, None], _CONVERTED, 3e-4, 0).any(axis=1))
    limit = np.where(converted, greatest, max(20 * greatest, 1e3))
    far_out = (greatest > 0) & (negatives < -limit)
    codes = dict.fromkeys(negatives[far_out], "is far outside the flows")
    if len(near := np.flatnonzero(~far_out)) == 1:
        value = float(negatives[near[0]])
        is_usual = _ONE_DIGIT.fullmatch(repr(value)) or (value == -9 and len(flows) >= _MANY)
        is_repeated = (is_usual or value == -1) and counts[near[0]] > 1 and greatest > 0
        if value in _WEAK_SENTINELS or is_repeated or converted[near[0]]:
            codes[value] = "is the only negative value"
    return codes


def without_codes_of_nines(sheet: Sheet, values: FloatArray, names: list[str]) -> FloatArray:
    """Columns of any quantity, without nines such as 99.99 or -9.9 that lie apart from the rest."""
    values = values.copy()
    for name, column in zip(names, values.T, strict=True):
        distinct = np.unique(column[np.isfinite(column)])
        nines = [v for v in distinct.tolist() if re.fullmatch(r"-?(9+\.9+|99+\.0)|-9\.0", repr(v))]
        if len(others := np.setdiff1d(distinct, nines)) >= 6:
            low, high, span = others[0], others[-1], np.ptp(others)
            # Amounts are skewed, so a real one may lie some way above all the others.
            above = high + span * (2 if 0 <= low < span else 1)
            apart = [v for v in nines if v > above or v < low - span / 2 or v < 0 <= low]
            column[:] = _without(sheet, column, {v: f"lies apart in {shown(name)}" for v in apart})
    return values
