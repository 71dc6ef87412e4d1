"""Which columns hold flows, and which one names the site or the trace."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.errors import listing
from hydrostoch.io.layouts.column_headings import Heading, columns_option
from hydrostoch.io.layouts.column_values import holds_years, is_code, is_count, varies
from hydrostoch.io.layouts.labels import SITE_HEADING, TRACE_HEADING
from hydrostoch.io.layouts.long_tables import PARAMETER_HEADING, STATISTIC_HEADING, UNIT_HEADING
from hydrostoch.io.layouts.quantities import (
    EXTREME,
    is_usgs_flow,
    names_flow,
    names_other,
    not_means,
    usgs_codes,
)
from hydrostoch.io.layouts.timing import TIME_HEADING, Timing
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, name_and_unit, strange_unit
from hydrostoch.io.tables.numbers import is_missing, is_number, says_no_flow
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
_QUALIFIER = re.compile(r"(.* )?(flags?|qualifiers?|cd|symbol)")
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
    holds_years: bool = False

    @property
    def is_bookkeeping(self) -> bool:
        words = key(self.name)
        known = (_BOOKKEEPING, UNIT_HEADING, PARAMETER_HEADING, STATISTIC_HEADING, TIME_HEADING)
        if name_and_unit(self.heading)[1] or (self.varies and _ALSO_A_NAME.fullmatch(words)):
            return False
        is_named_so = self.name == "#" or any(pattern.fullmatch(words) for pattern in known)
        return is_named_so or self.holds_years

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


def _is_volume(column: Column) -> bool:
    return bool(re.search(r"\bvol(ume|umen)?\b", key(column.name))) and not column.is_named_flow


# Each kind of column is read only if no other is left.
_LAST_RESORTS: tuple[Callable[[Column], object], ...] = (
    lambda column: SITE_HEADING.fullmatch(key(column.name)),
    lambda column: is_depth(column.unit) or "discharge spec" in key(column.name),
    lambda column: EXTREME.fullmatch(key(column.name)),
    lambda column: usgs_codes(column.name)[1:] in (["00001"], ["00002"]),
    _is_volume,
    lambda column: _DERIVED.fullmatch(key(column.name)),
)


def describe(
    sheet: Sheet, rows: list[int], heading: Heading, timing: Timing, dates: IntArray
) -> list[Column]:
    """Every column but those that tell the time."""
    columns, sample = [], slice(None, None, len(rows) // 300 + 1)
    for at, text in enumerate(heading.cells):
        if at not in timing.columns:
            name, unit = name_and_unit(text)
            over, unit_over = name_and_unit(heading.over[at] if heading.over else "")
            if is_usgs_flow(name) and not _BOOKKEEPING.fullmatch(key(name)):
                unit = unit or known_unit("cfs")
            numeric = _share_of_numbers(sheet, rows, at)
            cells = sheet.column(at, rows[sample]) if numeric else []
            years = bool(numeric) and holds_years(name, cells, dates[sample])
            columns.append(
                Column(at, text, name, unit or unit_over, numeric, over, varies(cells), years)
            )
    return columns


def _share_of_numbers(sheet: Sheet, rows: list[int], at: int) -> float | None:
    for sample in (rows[:: len(rows) // 300 + 1], rows):
        if filled := [cell for cell in sheet.column(at, sample) if cell and not is_missing(cell)]:
            return sum(map(is_number, filled)) / len(filled)
    return 1.0 if all(map(says_no_flow, sheet.column(at, rows))) else None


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


def qualifying(columns: list[Column], flow: Column) -> list[int]:
    """The places of a flow, and of the codes that follow it before any other quantity."""
    after = itertools.takewhile(
        lambda c: not c.numeric or c.is_bookkeeping, (c for c in columns if c.at > flow.at)
    )
    return [flow.at, *(c.at for c in after if _QUALIFIER.fullmatch(key(c.heading)))]


def flow_columns(
    sheet: Sheet, rows: list[int], columns: list[Column], timing: Timing, dates: IntArray
) -> list[Column]:
    """Those that the user names; or those that show that they are flows; or else all that may be."""
    if sheet.named_by_user:
        return [column for column in columns if key(column.heading) not in ROLES]
    wanted = {site.casefold() for site in sheet.options.site}
    found = [c for c in _headed(sheet, rows, columns) if _may_be_flow(c, wanted)]
    if not any(column.name.casefold() in wanted for column in found):
        if len(found) > 1:
            bare = [c for c in found if not (c.unit or c.is_named_flow)]
            counts = [c for c in bare if is_count(c.name, sheet.column(c.at, rows), dates)]
            found = [column for column in found if column not in counts] or found
        possible = found
        for is_last_resort in _LAST_RESORTS:
            found = [column for column in found if not is_last_resort(column)] or found
        found = [column for column in found if not strange_unit(column.name)] or found
        found = [column for column in found if not _may_be_stored(column, found, dates)]
        shown_so = [
            c for c in found if c.unit or (c.is_named_flow and not _has_units(sheet, found))
        ]
        shown_so = shown_so or [c for c in found if _VALUE.fullmatch(key(c.name))]
        found = shown_so or _without_evidence(sheet, rows, found, possible, columns, timing)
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
    sheet: Sheet,
    rows: list[int],
    found: list[Column],
    possible: list[Column],
    columns: list[Column],
    timing: Timing,
) -> list[Column]:
    """Bare names are sites, unless another `possible` column is as likely, or one is unlike a flow."""
    # With no heading, rows that open with a station or an hour go on with its level and the like.
    is_headless = len(found) > 1 and not any(column.heading for column in columns)
    if is_headless and any(c.numeric is not None and c.at < found[0].at for c in columns):
        cure = columns_option([*[""] * found[-1].at, "flow"], timing)
        raise sheet.error(
            "its columns have no heading, and may not all be flows. Name each. If the last of them "
            f"is the flow, that is {cure}."
        )
    passed_over = [column for column in possible if column not in found]
    rivals = [column for column in passed_over if _is_volume(column) or is_depth(column.unit)]
    if len(found) == 1:  # a mean or a total is then not of several sites
        rivals += [column for column in passed_over if _DERIVED.fullmatch(key(column.name))]
    has_other_quantities = any(c.numeric and c.is_another_quantity for c in columns)
    has_codes = any(c.varies for c in found) and any(
        is_code(sheet.column(c.at, rows)) for c in found
    )
    is_mixed = len(found) > 1 and (has_other_quantities or has_codes)
    if found and (rivals or is_mixed):
        likeliest = sorted([*rivals, *found], key=lambda column: not column.varies)
        names = [column.heading or f"column {column.at + 1}" for column in likeliest]
        by_name = f"Name those that are, with {flag('site', likeliest[0].name)}. Or: "
        raise sheet.error(
            f"it is not clear which of {listing(map(shown, names))} are flows. "
            f"{by_name if likeliest[0].name else ''}{SAY_WHICH}"
        )
    return found


def _headed(sheet: Sheet, rows: list[int], columns: list[Column]) -> list[Column]:
    """Beside headed columns, one without a heading is an index or a code, or half of a number."""
    headed = [column for column in columns if column.heading]
    if not headed:
        return columns
    for column in columns:
        if column.heading or not column.numeric or column.at == 0:
            continue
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
