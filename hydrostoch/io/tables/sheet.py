"""A table of text cells that remembers where each row came from."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hydrostoch.errors import InputError, listing
from hydrostoch.errors import flag as flag
from hydrostoch.reservoir.description.fields import Description, Month
from hydrostoch.units import to_si

MAX_CELLS = 50_000_000
MAX_SPARSE_CELLS = 2_000_000  # of a table that is nearly all blank
PREAMBLE_ROWS = 200  # within which a heading is sought, so that a wrong layout is soon given up
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[¡¿]?[A-Z/0]+[!?]|#+(?=[,;\t ]+-?\d))")


class NoTableError(InputError):
    """The sheet holds nothing like what was sought."""


def check_cells(name: str, filled: int, span: int = 0, if_sparse: str = "") -> None:
    """Refuse too many cells; or a few, spread over a `span` that would cost far more than they do."""
    if filled > MAX_CELLS:
        raise InputError(f"{name} has over {MAX_CELLS:,} cells, the limit. Split it by site.")
    if span > max(MAX_SPARSE_CELLS, 20 * filled):
        raise InputError(f"{name} {if_sparse}")


def _texts(value: Any) -> tuple[str, ...]:
    many = isinstance(value, list | tuple)
    return tuple(str(item) for item in (value if many else [] if value is None else [value]))


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


def _names(value: Any) -> tuple[str, ...]:
    """A comma within brackets, as in [1,000 acre-ft], parts nothing."""
    names = re.split(r",(?![^\[(]*[\])])", value) if isinstance(value, str) else _texts(value)
    return tuple(name.strip() or "-" for name in names)


def _filters(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{column}={each}" for column, wanted in value.items() for each in _texts(wanted)]
    if not all(re.match(r"[^=]+=", text) for text in _texts(value)):
        raise InputError('give a column and its value, as in "parameter=discharge".')
    return _texts(value)


def _lines(value: Any) -> str:
    text = ",".join(_texts(value)).replace(" ", "")
    if isinstance(value, list | tuple):
        text += ","
    if text.isdecimal():
        return f"1-{text}"
    if not re.fullmatch(r"\d+(-\d*)?(,\d+(-\d*)?)*,?", text):
        raise InputError('give how many lines to skip at the top, or which, as in "1-3,40-".')
    return text


def _area(value: Any) -> str:
    if to_si(value, "area") <= 0:
        raise InputError("the catchment's area must be above zero.")
    return str(value)


class TableOptions(Description):
    """What settles a file that cannot speak for itself."""

    sheet: str | int | None = None
    """Of a workbook, by name or by number."""
    encoding: str | None = None
    """The code page of a text, such as "cp1250"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    skip: Annotated[str, BeforeValidator(_lines)] | None = None
    """Lines to pass over: "5" for the first five, or "1-3,40"."""
    where: Annotated[tuple[str, ...], BeforeValidator(_filters)] = ()
    """The rows to keep, such as "parameter=discharge"."""

    def unskipped(self, lines: Iterable[int]) -> list[int]:
        """Those of the lines, counted from 1, that are to be read."""
        found = re.findall(r"(\d+)(-?)(\d*)", self.skip or "")
        spans = [(int(a), float(b or ("inf" if onward else a))) for a, onward, b in found]
        return [line for line in lines if not any(low <= line <= high for low, high in spans)]


class FlowOptions(TableOptions):
    unit: str | None = None
    """Where the file gives none, such as "m3/s"."""
    site: Texts = ()
    """The columns to read. By default, all that are flows."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Of the day, the month and the year in a date."""
    century: Annotated[int, Field(ge=0, le=9900, multiple_of=100)] | None = None
    """Of the first two-digit year, such as "1900"."""
    year_label: Literal["start", "end"] | None = None
    """Whether a water year is named for its start or its end."""
    stamped: Literal["start", "end"] | None = None
    """The end of its period at which a value is dated."""
    missing: Texts = ()
    """Further codes for a missing value."""
    max_missing_days: Annotated[int, Field(ge=0, le=30, strict=True)] = 0
    """The days that a month may lack."""
    columns: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    """What each column is, such as "date,-,flow"."""
    area: Annotated[str, BeforeValidator(_area)] | None = None
    """Of the catchment, such as "350 km2", for runoff given as a depth."""
    bad_values: Literal["refuse", "missing"] = "refuse"
    """What to do with stray texts, mistyped dates and with repeats that disagree."""
    year_start: Month | None = None
    """The first month of the water year."""


def is_comment(text: str) -> bool:
    """A spreadsheet's error, such as #REF!, is a cell."""
    return text.startswith("#") and not _SPREADSHEET_ERROR.match(text)


@dataclass
class Sheet:
    """A table of text cells, from any kind of file, before anything is known of its layout.

    Attributes
    ----------
    name : str
        The file, and any sheet in it, as messages name them.
    rows, lines : list
        The cells of each row that holds something, and the number of its line in the file.
    notes, assumptions : list of str
        What the readers understood, which `inspect` shows; and what they had to assume, which the user
        gets as warnings.
    """

    name: str
    rows: list[list[str]]  # a comment line is one cell, starting with #
    lines: list[int]
    delimiter: str  # " " for aligned text, "" for a workbook
    options: FlowOptions
    notes: list[str] = field(default_factory=list)  # what was understood
    assumptions: list[str] = field(default_factory=list)  # what the user should confirm
    named_by_user: bool = False  # its heading is the option `columns`
    automatic: tuple[int, ...] = ()  # the columns that this option leaves to be judged
    is_reshaped: bool = False  # from another layout, so its heading is ours

    @property
    def title(self) -> str:
        """The name of a workbook's sheet or an archive's member, in quotes; else blank."""
        return self.name.partition(", sheet ")[2]

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def column(self, column: int, rows: Sequence[int]) -> list[str]:
        table = self.rows
        return [table[r][column] if column < len(table[r]) else "" for r in rows]

    def is_comment(self, row: int) -> bool:
        return len(self.rows[row]) == 1 and is_comment(self.rows[row][0])

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if row is None else ', ' + self.place(row)}: {message}")

    def mistyped(self, problem: str, rows: Sequence[int], can_skip: bool = True) -> None:
        """Refuse rows whose dates are wrong, unless `bad_values` allows them to be left out.

        The `problem` is that of the first. A line that holds good dates too cannot be skipped.
        """
        spans = _spans(self.lines[row] for row in rows)
        places = f"{'lines' if self.delimiter else 'rows'} {listing(spans)}"
        if self.options.bad_values == "missing":
            self.assumptions.append(f"Values with mistyped dates were taken as missing: {places}.")
            return
        cures = [flag("bad_values", "missing")]
        if can_skip and len(spans) <= 20:
            earlier = (self.options.skip or "").rstrip(",")
            cures.insert(0, flag("skip", f"{earlier},{','.join(spans)},".lstrip(",")))
        cure = f"Mend {places}, or leave them" if len(set(rows)) > 1 else "Mend it, or leave it"
        raise self.error(f"{problem}. {cure} out with {' or '.join(cures)}.", rows[0])

    def only(self, rows: Sequence[int]) -> "Sheet":
        """Just these of its rows."""
        return self.rewritten([self.rows[row] for row in rows], rows)

    def rewritten(self, rows: list[list[str]], origins: Sequence[int] | None = None) -> "Sheet":
        """Other rows, each made from one of this sheet's: by default, from that in its place.

        Errors still name the lines of the user's file, and notes go to the same lists.
        """
        lines = self.lines if origins is None else [self.lines[row] for row in origins]
        return dataclasses.replace(self, rows=rows, lines=lines)

    def settled(self, rows: list[list[str]], origins: Sequence[int] | None = None) -> "Sheet":
        """As `rewritten`, where the columns are now sure, so that aligned text needs no more checks."""
        delimiter = "\t" if self.delimiter == " " else self.delimiter
        return dataclasses.replace(self.rewritten(rows, origins), delimiter=delimiter)


def sheet_of_rows(rows: list[list[str]], name: str, options: FlowOptions, *notes: str) -> Sheet:
    """Of a file without lines, in which `skip` counts the rows under the heading."""
    if len(rows) < 2:
        raise InputError(f"{name} holds no rows of values.")
    kept = options.unskipped(range(len(rows)))
    return Sheet(name, [rows[row] for row in kept], kept, "", options, list(notes))


def _spans(lines: Iterable[int]) -> list[str]:
    """Such as 40 and 42-46."""
    in_runs = itertools.groupby(enumerate(sorted(set(lines))), lambda pair: pair[1] - pair[0])
    runs = ([line for _, line in run] for _, run in in_runs)
    return [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]


def unmerged(cells: list[str]) -> list[str]:
    """Each blank repeats the cell before it, as where cells were merged."""
    before = ""
    return [before := cell or before for cell in cells]


def shown(cell: str) -> str:
    """A cell, fit to quote in a message."""
    return '"' + (cell if len(cell) <= 40 else cell[:37] + "...") + '"'
