"""A table of text cells that remembers where each row came from."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import Description

MAX_CELLS = 50_000_000
MAX_SPARSE_CELLS = 2_000_000  # of a table that is nearly all blank


def is_too_sparse(span: int, filled: int) -> bool:
    """Whether a few cells are spread over so many that reading would cost far more than they do."""
    return span > max(MAX_SPARSE_CELLS, 20 * filled)


def _texts(value: Any) -> tuple[str, ...]:
    many = isinstance(value, list | tuple)
    return tuple(str(item) for item in (value if many else [] if value is None else [value]))


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class TableOptions(Description):
    """What settles a file that cannot speak for itself."""

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class FlowOptions(TableOptions):
    unit: str | None = None
    site: Texts = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    century: Annotated[int, Field(ge=0, le=9900, multiple_of=100)] | None = None
    year_label: Literal["start", "end"] | None = None
    missing: Texts = ()
    max_missing_days: Annotated[int, Field(ge=0, le=30, strict=True)] = 0


def flag(option: str, value: str) -> str:
    """An option as each kind of user would give it."""
    literal = value if value.isdigit() else f'"{value}"'
    return f"--{option.replace('_', '-')} {value} ({option} = {literal} in Python or a study)"


@dataclass
class Sheet:
    name: str
    rows: list[list[str]]  # a comment line is one cell, starting with #
    lines: list[int]
    delimiter: str  # " " for aligned text, "" for a workbook
    options: FlowOptions
    notes: list[str] = field(default_factory=list)  # what was understood
    assumptions: list[str] = field(default_factory=list)  # what the user should confirm
    year_start: int | None = None  # the first month of the water year, if the user named it

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def column(self, column: int, rows: Sequence[int]) -> list[str]:
        table = self.rows
        return [table[r][column] if column < len(table[r]) else "" for r in rows]

    def is_comment(self, row: int) -> bool:
        return len(self.rows[row]) == 1 and self.rows[row][0].startswith("#")

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if row is None else ', ' + self.place(row)}: {message}")

    def rewritten(self, rows: list[list[str]], origins: Sequence[int]) -> "Sheet":
        """Other rows, each made from one of this sheet's. Notes go to the same lists."""
        return dataclasses.replace(self, rows=rows, lines=[self.lines[row] for row in origins])


def shown(cell: str) -> str:
    """A cell, fit to quote in a message."""
    return '"' + (cell if len(cell) <= 40 else cell[:37] + "...") + '"'
