"""Which columns hold flows, and which one names the site or the trace."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hydrostoch.errors import listing
from hydrostoch.io.layouts.column_headings import refuse_surplus
from hydrostoch.io.layouts.labels import SITE_HEADING, TRACE_HEADING
from hydrostoch.io.layouts.timing import Timing
from hydrostoch.io.tables.headings import is_flow_unit, key, name_and_unit, strange_unit
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.sheet import Sheet, shown
from hydrostoch.units import Unit

_BOOKKEEPING = re.compile(
    r"(.* )?(flags?|quality|qual|qualifiers?|qc|q?code|cd|status|remarks?|notes?|comments?|"
    r"symbol|sym|grade|type)|id|no|s no|sl no|sr no|serial|index|row|unnamed \d+|source|units?|"
    r"time|hour|hh mm|date|(water |calendar )?year|wy|month|day|doy|param(eter)?|variable|"
    r"(n |no of )?days( (in|of|with|missing)\b.*)?|lat(itude)?|lon(gitude)?"
)
_QUALIFIER = r"(mean|avg|total|max|min|daily|monthly|air|water|live|gross|reservoir|net)"
_OTHER_QUANTITY = re.compile(
    rf"({_QUALIFIER} )*(rain(fall)?|precip(itation)?|prcp|temp(erature)?|t(min|max|mean|avg)|"
    rf"evap(oration)?|pet|level|stage|(stage|gau?ge) height|elevation|storage)( {_QUALIFIER})*"
)
_EXTREME = re.compile(
    r"((daily|monthly|flow|discharge|q) ?)?(min(imum)?|max(imum)?|peak)"
    r"( (daily|monthly|flow|discharge|q))*"
)
_DERIVED = re.compile(r"((annual|grand|row) )?(total|sum|mean|average|avg|median|std|stdev)")
_DEPTH = re.compile(r"(mm|cm|in|inch|inches) ?/.*")


@dataclass(frozen=True)
class Column:
    at: int
    heading: str
    name: str
    unit: Unit | None
    numeric: float | None  # the share of its filled cells that are numbers; None if it is empty

    @property
    def is_named_otherwise(self) -> bool:
        """Whether its heading says that it is no flow."""
        words = key(self.name)
        if self.unit:
            return not is_flow_unit(self.unit) or bool(_OTHER_QUANTITY.fullmatch(words))
        return bool(
            self.name == "#"
            or _BOOKKEEPING.fullmatch(words)
            or _OTHER_QUANTITY.fullmatch(words)
            or _DEPTH.fullmatch(strange_unit(self.heading))
        )


# Each kind of column is read only if no other is left.
_LAST_RESORTS: tuple[Callable[[Column], object], ...] = (
    lambda column: SITE_HEADING.fullmatch(key(column.name)),
    lambda column: _EXTREME.fullmatch(key(column.name)),
    lambda column: _DERIVED.fullmatch(key(column.name)),
)


def describe(sheet: Sheet, rows: list[int], heading: list[str], timing: Timing) -> list[Column]:
    """Every column but those that tell the time."""
    return [
        Column(at, text, *name_and_unit(text), _share_of_numbers(sheet, rows, at))
        for at, text in enumerate(heading)
        if at not in timing.columns
    ]


def _share_of_numbers(sheet: Sheet, rows: list[int], at: int) -> float | None:
    for sample in (rows[:: len(rows) // 300 + 1], rows):
        if filled := [cell for cell in sheet.column(at, sample) if cell and not is_missing(cell)]:
            return sum(map(is_number, filled)) / len(filled)
    return None


def group_column(
    sheet: Sheet, rows: list[int], columns: list[Column], timing: Timing
) -> Column | None:
    """The column that gives each row's trace or site, if there is one."""
    traces = [c for c in columns if TRACE_HEADING.fullmatch(key(c.heading)) and not c.unit]
    sites = [
        column
        for column in columns
        if SITE_HEADING.fullmatch(key(column.heading)) and _holds_names(sheet, rows, column)
    ]
    if traces and sites and len(set(sheet.column(sites[0].at, rows))) > 1:
        raise sheet.error("its rows name both traces and sites. Give each site a column.")
    if named := traces or sites:
        return named[0]
    return _column_parting_repeats(sheet, rows, columns, timing)


def _holds_names(sheet: Sheet, rows: list[int], column: Column) -> bool:
    """A column headed "Gauge" may instead hold water levels, or flows."""
    if column.unit or (column.numeric or 0) < 1:
        return not column.unit
    names = set(sheet.column(column.at, rows))
    is_whole = all(re.fullmatch(r"\d*(\.0)?", name) for name in names)
    return len(names) <= max(len(rows) / (2 if is_whole else 12), 1)


def _column_parting_repeats(
    sheet: Sheet, rows: list[int], columns: list[Column], timing: Timing
) -> Column | None:
    """Where most dates repeat, a column of text that tells their rows apart names the sites."""
    texts = [c for c in columns if c.numeric == 0 and not c.unit and not c.is_named_otherwise]
    if not texts:
        return None
    times = list(zip(*(sheet.column(at, rows) for at in timing.columns), strict=True))
    if len(set(times)) > 0.75 * len(rows):
        return None
    for column in texts:
        names = sheet.column(column.at, rows)
        if len(set(zip(names, times, strict=True))) == len(rows) >= 2 * len(set(names)):
            sheet.assumptions.append(f"The column {shown(column.heading)} was taken to name sites.")
            return column
    return None


def flow_columns(sheet: Sheet, rows: list[int], columns: list[Column]) -> list[Column]:
    wanted = {site.casefold() for site in sheet.options.site}
    found = [c for c in _headed(sheet, rows, columns) if _may_be_flow(c, wanted)]
    if not any(column.name.casefold() in wanted for column in found):
        for is_last_resort in _LAST_RESORTS:
            found = [column for column in found if not is_last_resort(column)] or found
        found = [column for column in found if not strange_unit(column.name)] or found
        if not sheet.options.unit:
            found = [column for column in found if column.unit] or found
    read = {column.at for column in found}
    ignored = [column for column in columns if column.heading and column.at not in read]
    if not found:
        among = f" among {listing(shown(c.heading) for c in ignored)}" if ignored else ""
        raise sheet.error(f"no column of flows was found{among}. Flows are rates or volumes.")
    _report(sheet, ignored)
    return found


def _headed(sheet: Sheet, rows: list[int], columns: list[Column]) -> list[Column]:
    """Beside headed columns, one without a heading is an index, or half of a number."""
    headed = [column for column in columns if column.heading]
    if not headed:
        return columns
    for column in columns:
        if column.heading or not column.numeric or column.at == 0:
            continue
        if sheet.delimiter == "," and column.at > headed[0].at:
            refuse_surplus(sheet, rows, column.at)
        if sheet.delimiter == " ":
            problem = "a column has no heading. Give it one, or take the spaces out of the numbers."
            raise sheet.error(problem, rows[0])
        sheet.assumptions.append(f"Column {column.at + 1} has no heading, and was not read.")
    return headed


def _may_be_flow(column: Column, wanted: set[str]) -> bool:
    if column.numeric is None or (column.unit and not is_flow_unit(column.unit)):
        return False
    if column.is_named_otherwise and column.name.casefold() not in wanted:
        return False
    return bool(column.unit) or column.numeric >= 0.25


def _report(sheet: Sheet, ignored: list[Column]) -> None:
    """Warn if numbers were left out for no reason that their heading gives."""
    if not ignored:
        return
    text = f"Not read as flows: {listing(column.heading for column in ignored)}."
    if any(
        column.numeric
        and not column.is_named_otherwise
        and not any(is_last_resort(column) for is_last_resort in _LAST_RESORTS)
        for column in ignored
    ):
        sheet.assumptions.append(f"{text} A flow column needs a unit.")
    else:
        sheet.notes.append(text)
