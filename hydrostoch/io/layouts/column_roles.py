"""Which columns hold flows, and which one names the site or the trace."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.errors import listing
from hydrostoch.io.layouts.column_headings import Heading, refuse_surplus
from hydrostoch.io.layouts.labels import SITE_HEADING, TRACE_HEADING
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, STATISTIC_HEADING, UNIT_HEADING
from hydrostoch.io.layouts.periods import calendar_lengths
from hydrostoch.io.layouts.quantities import (
    EXTREME,
    USGS_FLOW,
    names_flow,
    names_other,
    not_means,
    usgs_codes,
)
from hydrostoch.io.layouts.readings import day_numbers
from hydrostoch.io.layouts.timing import TIME_HEADING, Timing
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, name_and_unit, strange_unit
from hydrostoch.io.tables.numbers import is_missing, is_number
from hydrostoch.io.tables.selecting import ROLES
from hydrostoch.io.tables.sheet import Sheet, flag, shown
from hydrostoch.units import Unit, known_unit

_BOOKKEEPING = re.compile(
    r"(.* )?(flags?|quality|qual|qualifiers?|qc|q?code|cd|status|remarks?|notes?|comments?|"
    r"symbol|sym|grade|type)|id|no|s no|sl no|sr no|serial|index|row|unnamed \d+|source|units?|"
    r"objectid|fid|nr|semana|woche|semaine|"
    r"time|hour|hh mm|minutes?|minuto|(water|hydro\w*|calendar) month|"
    r"date|(water |calendar )?year|wy|month|day|doy|param(eter)?|variable|"
    r"(n |no of )?days( (in|of|with|missing)\b.*)?|lat(itude)?|lon(g|gitude)?|[xyz]|"
    r"easting|northing|altitude|(drainage|catchment|basin) area|(full|first day) .*|.* (id|count)|"
    r"mes|ano|anio|dia|jahr|monat|tag|annee|mois|jour|quarter|week|julian( day)?|day of \w+"
)
# Of those, the words that may as well name a river. Its numbers then decide.
_ALSO_A_NAME = re.compile(r"[xyz]|long?|lat|dia|ano|tag|mes|full (?!month|year).*|.* id")
_VALUE = re.compile(r"(value|valor|valeur|valore|wert|waarde|result|resultat)( valeur| obs.*)?")
SAY_WHICH = f"Say what each column is, as in {flag('columns', 'date,-,flow')}."
_DERIVED = re.compile(
    r"((annual|grand|row) )?(total|sum|mean|average|avg|median|std|stdev)|monthly total"
)


@dataclass(frozen=True)
class Column:
    at: int
    heading: str
    name: str
    unit: Unit | None
    numeric: float | None  # the share of its filled cells that are numbers; None if it is empty
    over: str = ""  # a merged heading above
    varies: bool = False  # as a flow does, and no code, coordinate or count

    @property
    def is_bookkeeping(self) -> bool:
        words = key(self.name)
        known = (_BOOKKEEPING, UNIT_HEADING, PARAMETER_HEADING, STATISTIC_HEADING, TIME_HEADING)
        if name_and_unit(self.heading)[1] or (self.varies and _ALSO_A_NAME.fullmatch(words)):
            return False
        return self.name == "#" or any(pattern.fullmatch(words) for pattern in known)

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
    def is_named_flow(self) -> bool:
        return names_flow(self.name) or names_flow(self.over) or USGS_FLOW in usgs_codes(self.name)


# Each kind of column is read only if no other is left.
_LAST_RESORTS: tuple[Callable[[Column], object], ...] = (
    lambda column: SITE_HEADING.fullmatch(key(column.name)),
    lambda column: is_depth(column.unit) or "discharge spec" in key(column.name),
    lambda column: EXTREME.fullmatch(key(column.name)),
    lambda column: usgs_codes(column.name)[1:] in (["00001"], ["00002"]),
    lambda column: re.search(r"\bvol(ume|umen)?\b", key(column.name)) and not column.is_named_flow,
    lambda column: _DERIVED.fullmatch(key(column.name)),
)


def describe(sheet: Sheet, rows: list[int], heading: Heading, timing: Timing) -> list[Column]:
    """Every column but those that tell the time."""
    columns = []
    for at, text in enumerate(heading.cells):
        if at not in timing.columns:
            name, unit = name_and_unit(text)
            over, unit_over = name_and_unit(heading.over[at] if heading.over else "")
            if usgs_codes(name)[:1] == [USGS_FLOW] and not _BOOKKEEPING.fullmatch(key(name)):
                unit = unit or known_unit("cfs")
            numeric = _share_of_numbers(sheet, rows, at)
            varies = bool(numeric) and _varies(sheet.column(at, rows[:: len(rows) // 300 + 1]))
            columns.append(Column(at, text, name, unit or unit_over, numeric, over, varies))
    return columns


def _varies(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell)]
    counts = [whole(cell) or 0 for cell in numbers]
    in_order = sorted(counts) in (counts, counts[::-1])
    is_count = all(counts) and (max(counts, default=0) <= 31 or in_order)
    return len(set(numbers)) > max(len(numbers) / 4, 3) and not is_count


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
    traces.sort(key=lambda column: -len(set(sheet.column(column.at, rows))))  # beside "run", say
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


def flow_columns(
    sheet: Sheet, rows: list[int], columns: list[Column], dates: IntArray
) -> list[Column]:
    """Those that the user names; or those that show that they are flows; or else all that may be."""
    if sheet.named_by_user:
        return [column for column in columns if key(column.heading) not in ROLES]
    wanted = {site.casefold() for site in sheet.options.site}
    found = [c for c in _headed(sheet, rows, columns) if _may_be_flow(c, wanted)]
    if not any(column.name.casefold() in wanted for column in found):
        for is_last_resort in _LAST_RESORTS:
            found = [column for column in found if not is_last_resort(column)] or found
        found = [column for column in found if not strange_unit(column.name)] or found
        found = [column for column in found if not _may_be_stored(column, found, dates)]
        shown_so = [
            c for c in found if c.unit or (c.is_named_flow and not _has_units(sheet, found))
        ]
        shown_so = shown_so or [c for c in found if _VALUE.fullmatch(key(c.name))]
        found = shown_so or _without_evidence(sheet, rows, found, columns, dates)
    read = {column.at for column in found}
    ignored = [column for column in columns if column.heading and column.at not in read]
    if not found:
        among = f" among {listing(shown(c.heading) for c in ignored)}" if ignored else ""
        raise sheet.error(
            f"no column of flows was found{among}. Flows are rates or volumes. {SAY_WHICH}"
        )
    _report(sheet, ignored)
    if extremes := [shown(c.heading) for c in found if EXTREME.fullmatch(key(c.name))]:
        sheet.assumptions.append(not_means(f"The values under {listing(extremes)}"))
    return found


def check_calendar_months(
    sheet: Sheet, rows: list[int], columns: list[Column], dates: IntArray
) -> None:
    """A second count of the months, some way ahead of the first: only one is the calendar's."""
    for column in (c for c in columns if c.numeric == 1 and not c.heading):
        numbers = np.array([whole(cell) or 0 for cell in sheet.column(column.at, rows)])
        ahead = set((numbers - dates[:, 1]) % 12)
        if 0 < numbers.min() < numbers.max() <= 12 and len(ahead) == 1 and ahead != {0}:
            cure = flag("columns", "water year,-,day,flow,month")
            raise sheet.error(
                f"column {column.at + 1} also counts months, so one count is of the hydrological "
                f'year. Name each column, with "month" for the calendar\'s, as in {cure}.'
            )


def _may_be_stored(column: Column, found: list[Column], dates: IntArray) -> bool:
    """A report gives its flows as rates and its contents as volumes, in whatever language."""
    unit = column.unit
    if not unit or unit.kind != "volume" or "/" in unit.name or column.is_named_flow:
        return False
    rates = [other for other in found if other.unit and other.unit.kind == "rate"]
    is_daily = len(np.unique(dates[:, 2])) > 12 and unit.size > 1e3  # ML is usual for a day's flow
    return any(is_daily or rate.is_named_flow for rate in rates)


def _has_units(sheet: Sheet, columns: list[Column]) -> bool:
    """Whether a column without a unit could not be read anyway."""
    return not sheet.options.unit and any(column.unit for column in columns)


def _without_evidence(
    sheet: Sheet, rows: list[int], found: list[Column], columns: list[Column], dates: IntArray
) -> list[Column]:
    """Bare names are sites, but not in a table that also measures other things."""
    if len(found) > 1:
        found = [c for c in found if not _is_count(sheet, rows, c, dates)] or found
    # With no heading, rows that open with a station or an hour go on with its level and the like.
    of_a_station = not any(c.heading for c in columns) and any(
        column.numeric is not None and column.at < found[0].at for column in columns if found
    )
    if len(found) > 1 and of_a_station:
        roles = [_role(sheet, rows, at, columns, dates) for at in range(found[-1].at)]
        raise sheet.error(
            "its columns have no heading, and may not all be flows. Name each. If the last of them "
            f"is the flow, that is {flag('columns', ','.join([*roles, 'flow']))}."
        )
    if len(found) > 1 and any(c.numeric and c.is_another_quantity for c in columns):
        names = listing(shown(column.heading or f"column {column.at + 1}") for column in found)
        raise sheet.error(
            f"it is not clear which of {names} are flows. Name those that are, with "
            f"{flag('site', found[0].name)}. Or: {SAY_WHICH}"
        )
    return found


def _role(sheet: Sheet, rows: list[int], at: int, others: list[Column], dates: IntArray) -> str:
    """A column's name for the option `columns`, if it tells the time."""
    if any(column.at == at for column in others):
        return "-"
    numbers = np.array([whole(cell) or 0 for cell in sheet.column(at, rows)])
    parts = zip(("year", "month", "day"), dates.T, strict=True)
    return next((name for name, part in parts if (numbers == part).all()), "date")


def _is_count(sheet: Sheet, rows: list[int], column: Column, dates: IntArray) -> bool:
    """Whether it repeats part of the date, or never changes, as a code or a coordinate does."""
    cells = sheet.column(column.at, rows)
    if len(rows) < 12:
        return False
    if len(set(cells)) == 1:
        return cells[0].strip("0.,") != ""
    numbers = np.array([whole(cell) or -1 for cell in cells])
    days = day_numbers(dates)
    new_years = np.column_stack([dates[:, 0], np.ones_like(dates[:, 1:])])
    in_year = days + 1 - day_numbers(new_years)
    water_year = dates[:, 0] + (dates[:, 1] >= 10)
    parts = (*dates.T, water_year, in_year, calendar_lengths(dates))
    is_decimal_year = all(c.startswith(f"{y}.") for c, y in zip(cells, dates[:, 0], strict=True))
    return is_decimal_year or any((numbers == part).all() for part in parts)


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
    if not column.numeric or (
        column.unit and not (is_flow_unit(column.unit) or is_depth(column.unit))
    ):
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
        sheet.assumptions.append(f"{text} If one is a flow, name it with --site.")
    else:
        sheet.notes.append(text)
