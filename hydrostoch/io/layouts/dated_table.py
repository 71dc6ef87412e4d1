"""A table with a row a date, of flows or of anything else: its dates, heading and columns."""

import bisect
import collections
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.io.layouts.column_headings import find_heading, is_label
from hydrostoch.io.layouts.column_values import holds_years, varies
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, STATISTIC_HEADING, UNIT_HEADING
from hydrostoch.io.layouts.other_rows import check_other_rows
from hydrostoch.io.layouts.quantities import is_usgs_flow, names_flow, names_other
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.layouts.timing import TIME_HEADING, Timing, beside_date, read_times
from hydrostoch.io.layouts.timing_search import find_timing, names_time
from hydrostoch.io.tables import numbers
from hydrostoch.io.tables.headings import headed, is_depth, is_flow_unit, key, name_and_unit
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, NoTableError, Sheet, flag
from hydrostoch.units import Unit, known_unit

_BOOKKEEPING = re.compile(
    r"(.* )?(flags?|quality|qual|qualifiers?|qc|q?code|cd|status|remarks?|notes?|comments?|"
    r"symbol|sym|grade|type)|id|no|s no|sl no|sr no|serial|index|row|unnamed \d+|source|units?|"
    r"objectid|fid|nr|semana|woche|semaine|"
    r"time|hour|hh mm|minutes?|minuto|(water|hydro\w*|calendar) month|"
    r"date|(water |calendar )?year|wy|month|day|doy|param(eter)?|variable|"
    r"(n |no of )?days( (in|of|with|missing)\b.*)?|lat(itude)?|lon(g|gitude)?|[xyz]|"
    r"easting|northing|altitude|(drainage|catchment|basin) area|(full|first day) .*|.* (id|count)|"
    r"mes|ano|anio|dia|jahr|monat|tag|annee|mois|jour|quarter|qtr|key|"
    r"week( ?day)?|wk|dow|julian( day)?|day of \w+"
)
# Of those, the words that may as well name a river. Its numbers then decide.
_ALSO_A_NAME = re.compile(r"[xyz]|long?|lat|dia|ano|tag|mes|dow|key|full (?!month|year).*|.* id")
_QUALIFIER = re.compile(r"(.* )?(flags?|qualifiers?|cd|symbol)")
_SAMPLE_ROWS = 300  # by which a column is judged
_MOST_PREAMBLE_DATES = 40  # more of them are data, with a remark among them
RowFilter = Callable[[Sheet, list[int], list[str]], list[int]]


@dataclass(frozen=True, eq=False)
class ValueColumn:
    """One column beside the dates, with what its heading and its cells show.

    `at` is its place from 0. Under the `heading` "Flow (cfs)", its `name` is "Flow" and its `unit` cfs.
    """

    at: int
    heading: str
    name: str
    cells: list[str]
    unit: Unit | None
    numeric: float | None  # the share of its filled cells that are numbers; None if it is empty
    over: str = ""  # a merged heading above
    varies: bool = False  # as a flow does, and no code, coordinate or count
    holds_years: bool = False

    @property
    def is_bookkeeping(self) -> bool:
        """Whether it holds flags, codes, coordinates or parts of the date, and measures nothing."""
        known = (_BOOKKEEPING, UNIT_HEADING, PARAMETER_HEADING, STATISTIC_HEADING, TIME_HEADING)
        if name_and_unit(self.heading)[1] or (self.varies and headed([self.name], _ALSO_A_NAME)):
            return False
        return self.name == "#" or bool(headed([self.name], *known)) or self.holds_years

    @property
    def is_another_quantity(self) -> bool:
        """Under a rate, "Level Creek" is a river. Under a volume, "end storage" is no flow."""
        if self.unit and not (is_flow_unit(self.unit) or is_depth(self.unit)):
            return True
        is_rate = self.unit is not None and self.unit.kind == "rate"
        is_under_another = not is_rate and names_other(self.over, exactly=True)
        return names_other(self.name, exactly=is_rate) or is_under_another

    @property
    def is_named_otherwise(self) -> bool:
        return self.is_bookkeeping or self.is_another_quantity

    @property
    def holds_flows(self) -> bool:
        return (self.is_named_flow or is_flow_unit(self.unit)) and not self.is_another_quantity

    @property
    def is_named_flow(self) -> bool:
        return names_flow(self.name) or names_flow(self.over) or is_usgs_flow(self.name)


class DatedTable:
    """`rows` are those with a date that `keep` keeps, and `columns` all that do not tell the time."""

    def __init__(self, sheet: Sheet, keep: RowFilter | None = None) -> None:
        timing = find_timing(sheet)
        if timing is None or not (dated := _data_rows(sheet, timing)):
            raise _no_table(sheet)
        self.sheet, self.timing, self.dated = sheet, timing, dated
        self.heading = heading = find_heading(sheet, dated, timing)
        self.rows = keep(sheet, dated, heading.cells) if keep else dated
        self.dates = timing.read(sheet, self.rows, heading.cells)
        places = (at for at in range(len(heading.cells)) if at not in timing.columns)
        self.columns = list(map(self._column, places))

    def _column(self, at: int) -> ValueColumn:
        text, cells = self.heading.cells[at], self.sheet.column(at, self.rows)
        name, unit = name_and_unit(text)
        over, unit_over = name_and_unit(self.heading.over[at] if self.heading.over else "")
        if is_usgs_flow(name) and not _BOOKKEEPING.fullmatch(key(name)):
            unit = unit or known_unit("cfs")
        step = len(cells) // _SAMPLE_ROWS + 1
        numeric, sample = _share_of_numbers(cells[::step], cells), cells[::step]
        years = bool(numeric) and holds_years(name, sample, self.dates[::step])
        unit = unit or unit_over
        return ValueColumn(at, text, name, cells, unit, numeric, over, varies(sample), years)

    def readings(self, columns: Sequence[ValueColumn], are_flows: bool = False) -> Readings:
        """The values of these columns, under their headings."""
        sheet, rows, places = self.sheet, self.rows, [column.at for column in columns]
        check_other_rows(sheet, self.dated, self.timing, self.heading, places)
        codes = [self._qualifying(c) if are_flows or c.holds_flows else [] for c in columns]
        values = numbers.read_coded_numbers(sheet, rows, places)
        values = numbers.with_dry_as_zero(sheet, rows, values, codes)
        clock = read_times(sheet, rows, self.timing, self.heading.cells)
        names = [column.heading for column in columns]
        return Readings(sheet, np.array(rows), self.dates, values, names, [], clock=clock)

    def _qualifying(self, flow: ValueColumn) -> list[int]:
        """The places of a flow, and of the codes that follow it before any other quantity."""
        after = self.columns[self.columns.index(flow) + 1 :]
        codes = itertools.takewhile(lambda c: not c.numeric or c.is_bookkeeping, after)
        return [flow.at, *(c.at for c in codes if _QUALIFIER.fullmatch(key(c.heading)))]


def _no_table(sheet: Sheet) -> NoTableError:
    if not any(map(is_number, (cell for cells in sheet.rows for cell in cells[1:]))):
        return NoTableError(  # and no naming of columns could help
            f"{sheet.name}: no dated flows or other values were found, since no line has a plain "
            "number beside a date. Save it with a date and a value on each line."
        )
    return NoTableError(
        f"{sheet.name}: no dated flows or other values were found. Give a date column (or year and "
        "month columns), or a grid of years under the names of the months. If it has those, say "
        f"what each column is, as in {flag('columns', 'site,day,month,year,flow')}."
    )


def _share_of_numbers(sample: list[str], cells: list[str]) -> float | None:
    """Of the filled cells: of the sample, or else of all. A river that is always dry has numbers."""
    for some in (sample, cells):
        if filled := [cell for cell in some if cell and not is_missing(cell)]:
            return sum(map(is_number, filled)) / len(filled)
    return 1.0 if all(map(numbers.says_no_flow, cells)) else None


def _data_rows(sheet: Sheet, timing: Timing) -> list[int]:
    """The dated rows, less a dated title above the heading and a dated note at the foot."""
    dated = (row for row, has_date in enumerate(timing.dated(sheet)) if has_date)
    rows = collections.deque(row for row in dated if not sheet.is_comment(row))
    # A preamble of labelled items may list dates too, such as those of each gauge datum.
    labels = [row for row in range(len(sheet.rows))[:PREAMBLE_ROWS] if is_label(sheet, row)]
    if rows and labels and labels[0] < rows[0]:
        among_labels = bisect.bisect(rows, labels[-1])
        if among_labels < min(len(rows) / 3, _MOST_PREAMBLE_DATES):
            rows = collections.deque(list(rows)[among_labels:])
    while len(rows) > 1 and _is_title(sheet, rows[0], rows[1], timing):
        rows.popleft()
    while len(rows) > 1 and _is_note(sheet, rows[-1], timing):
        rows.pop()
    return list(rows)


def _is_title(sheet: Sheet, row: int, following: int, timing: Timing) -> bool:
    """Whether a dated row is no data, as "2020-05-01, downloaded" over the heading is not."""

    def has_heading(rows: range) -> bool:
        return any(map(names_time, sheet.column(timing.columns[0], rows)))

    if following == row + 1:
        return False
    if not any(map(is_number, beside_date(sheet.rows[row], timing))):
        return not has_heading(range(max(row - 1, 0), row)) or has_heading(range(row, following))
    return row < 20 and has_heading(range(row, following)) and not has_heading(range(row))


def _is_note(sheet: Sheet, row: int, timing: Timing) -> bool:
    """Whether a dated row has only words, as "2003-09, gauge moved" has."""
    cells = beside_date(sheet.rows[row], timing)
    return len(cells) == 1 and len(cells[0].split()) > 1 and not any(map(str.isdigit, cells[0]))
