"""Which columns hold flows, and which one names the site or the trace.

Flows are found by ruling the others out. Take a table headed
`date, n, Stage (m), Max flow, Inflow, Outflow`:

1. `_may_be_flow` drops what its heading or its unit shows to be something else: "Stage (m)".
2. `_likeliest` drops counts, as "n" is, and then what is read only as a last resort: "Max flow".
3. Of those that are left, it takes the ones with a unit or a name of flow: "Inflow" and "Outflow".
4. If there is none such, `_without_evidence` takes each as a site, or asks.
"""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.errors import InputError, listing
from hydrostoch.io.layouts.column_headings import columns_option
from hydrostoch.io.layouts.column_values import is_code, is_count
from hydrostoch.io.layouts.dated_table import DatedTable, ValueColumn
from hydrostoch.io.layouts.labels import SITE_HEADING, TRACE_HEADING
from hydrostoch.io.layouts.quantities import EXTREME, not_means, usgs_codes
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, strange_unit
from hydrostoch.io.tables.selecting import ROLES
from hydrostoch.io.tables.sheet import Sheet, flag, shown

_LEAST_NUMERIC = 0.25  # of its filled cells. Other texts in a column of flows are then reported
_VALUE = re.compile(r"(value|valor|valeur|valore|wert|waarde|result|resultat)( valeur| obs.*)?")
SAY_WHICH = f"Say what each column is, as in {flag('columns', 'date,-,flow')}."
_DERIVED = re.compile(
    r"((annual|grand|row) )?(total|sum|mean|average|avg|median|std|stdev)|monthly total"
)
_OF_A_FLOW = re.compile(  # a figure that describes a flow, and is none. "Akron SD" is a gauge
    r"((\w*flow|discharge|runoff|q) )?"
    r"(sd|std|stdev|error|uncertainty|anom(aly)?|percentile|cumulative|accumulated)"
    r"( (\w*flow|discharge|runoff|volume))?"
)


def _is_volume(column: ValueColumn) -> bool:
    return bool(re.search(r"\bvol(ume|umen)?\b", key(column.name))) and not column.is_named_flow


# Each kind of column is read only if no other is left.
_LAST_RESORTS: tuple[Callable[[ValueColumn], object], ...] = (
    lambda column: SITE_HEADING.fullmatch(key(column.name)),  # "Gauge"
    lambda column: is_depth(column.unit) or "discharge spec" in key(column.name),
    lambda column: _OF_A_FLOW.fullmatch(key(column.name)),
    lambda column: EXTREME.fullmatch(key(column.name)),
    lambda column: usgs_codes(column.name)[1:] in (["00001"], ["00002"]),  # maxima and minima
    _is_volume,
    lambda column: _DERIVED.fullmatch(key(column.name)),
)


def group_column(table: DatedTable) -> ValueColumn | None:
    """The column that gives each row's trace or site, if there is one."""
    traces = [c for c in table.columns if TRACE_HEADING.fullmatch(key(c.heading)) and not c.unit]
    sites = [c for c in table.columns if SITE_HEADING.fullmatch(key(c.heading)) and _holds_names(c)]
    if traces and sites and len(set(sites[0].cells)) > 1:
        raise table.sheet.error("its rows name both traces and sites. Give each site a column.")
    traces.sort(key=lambda column: -len(set(column.cells)))  # beside "run", say
    return next(iter(traces or sites), None) or _column_parting_repeats(table)


def _holds_names(column: ValueColumn) -> bool:
    """A column headed "Gauge" may instead hold water levels, or flows."""
    if column.unit or (column.numeric or 0) < 1:
        return not column.unit
    names = set(column.cells)
    is_whole = all(re.fullmatch(r"\d*(\.0)?", name) for name in names)
    least_rows_each = 2 if is_whole else 12  # a number with decimals is seldom a name
    return len(names) <= max(len(column.cells) / least_rows_each, 1)


def _column_parting_repeats(table: DatedTable) -> ValueColumn | None:
    """Where most dates repeat, a column of text that tells their rows apart names the sites."""
    sheet, count = table.sheet, len(table.rows)
    texts = [c for c in table.columns if c.numeric == 0 and not (c.unit or c.is_named_otherwise)]
    for column in texts:
        parts = (sheet.column(at, table.rows) for at in table.timing.columns)
        times = list(zip(*parts, strict=True))
        parts_them = len(set(zip(column.cells, times, strict=True))) == count
        dates_repeat = len(set(times)) <= 0.75 * count
        names_repeat = len(set(column.cells)) <= count / 2
        if parts_them and dates_repeat and names_repeat:
            sheet.assumptions.append(f"The column {shown(column.heading)} was taken to name sites.")
            return column
    return None


def flow_columns(table: DatedTable, columns: list[ValueColumn]) -> list[ValueColumn]:
    """Those that the user names; or those that show that they are flows; or else all that may be."""
    sheet = table.sheet
    if not sheet.named_by_user:
        return _judged(table, columns)
    automatic = sheet.automatic
    named = [c for c in columns if c.at not in automatic and key(c.name) not in ROLES]
    if not automatic:
        return named
    if not named:
        return _judged(table, columns)
    # To name a column that would be read anyway leaves the others as they were.
    noted, assumed = len(sheet.notes), len(sheet.assumptions)
    with suppress(InputError):
        if set(found := _judged(table, columns)) >= set(named):
            return found
    del sheet.notes[noted:], sheet.assumptions[assumed:]
    _report(sheet, [column for column in columns if column.heading and column not in named])
    return named


def _judged(table: DatedTable, columns: list[ValueColumn]) -> list[ValueColumn]:
    """The flows, by the rules above. A column that `--site` names is read, whatever they say."""
    sheet = table.sheet
    wanted = {site.casefold() for site in sheet.options.site}
    found = [c for c in _headed(table, columns) if _may_be_flow(c, wanted)]
    if not any(column.name.casefold() in wanted for column in found):
        found = _likeliest(table, found, columns)
    read = {column.at for column in found}
    ignored = [column for column in columns if column.heading and column.at not in read]
    if not found:
        among = f" among {listing(shown(c.heading) for c in ignored)}" if ignored else ""
        cause = f"no column of flows was found{among}. Flows are rates or volumes."
        raise sheet.error(f"{cause} {SAY_WHICH}")
    _report(sheet, ignored)
    if extremes := [shown(c.heading) for c in found if EXTREME.fullmatch(key(c.name))]:
        sheet.assumptions.append(not_means(f"The values under {listing(extremes)}"))
    return found


def _likeliest(
    table: DatedTable, possible: list[ValueColumn], columns: list[ValueColumn]
) -> list[ValueColumn]:
    """Narrow the `possible` columns down, step by step. No step but the last may leave none."""
    if len(possible) > 1:
        bare = [c for c in possible if not (c.unit or c.is_named_flow)]
        counts = [c for c in bare if is_count(c.name, c.cells, table.dates)]
        possible = [column for column in possible if column not in counts] or possible
    found = possible
    for is_last_resort in _LAST_RESORTS:
        found = [column for column in found if not is_last_resort(column)] or found
    found = [column for column in found if not strange_unit(column.name)] or found
    found = [column for column in found if not _may_be_stored(column, found, table.dates)]
    # Beside a column with a unit, one that has only the name of a flow could not be read.
    needs_unit = not table.sheet.options.unit and any(column.unit for column in found)
    shown_so = [c for c in found if c.unit or (c.is_named_flow and not needs_unit)]
    shown_so = shown_so or [c for c in found if _VALUE.fullmatch(key(c.name))]
    return shown_so or _without_evidence(table, found, possible, columns)


def check_calendar_months(table: DatedTable) -> None:
    """A second count of the months, some way ahead of the first: only one is the calendar's."""
    for column in (c for c in table.columns if c.numeric == 1 and not c.heading):
        numbers = np.array([whole(cell) or 0 for cell in column.cells])
        ahead = set((numbers - table.dates[:, 1]) % 12)
        if 0 < numbers.min() < numbers.max() <= 12 and len(ahead) == 1 and ahead != {0}:
            cure = flag("columns", "water year,-,day,flow,month")
            raise table.sheet.error(
                f"column {column.at + 1} also counts months, so one count is of the hydrological "
                f'year. Name each column, with "month" for the calendar\'s, as in {cure}.'
            )


def _may_be_stored(column: ValueColumn, found: list[ValueColumn], dates: IntArray) -> bool:
    """A report gives its flows as rates and its contents as volumes, in whatever language."""
    unit = column.unit
    if not unit or unit.kind != "volume" or "/" in unit.name or column.is_named_flow:
        return False
    rates = [other for other in found if other.unit and other.unit.kind == "rate"]
    is_daily = len(np.unique(dates[:, 2])) > 12 and unit.size > 1e3  # ML is usual for a day's flow
    return any(is_daily or rate.is_named_flow for rate in rates)


def _without_evidence(
    table: DatedTable,
    found: list[ValueColumn],
    possible: list[ValueColumn],
    columns: list[ValueColumn],
) -> list[ValueColumn]:
    """Bare names are sites, unless another `possible` column is as likely, or one is unlike a flow."""
    # With no heading, rows that open with a station or an hour go on with its level and the like.
    is_headless = len(found) > 1 and not any(column.heading for column in columns)
    if is_headless and any(c.numeric is not None and c.at < found[0].at for c in columns):
        cure = columns_option([*[""] * found[-1].at, "flow"], table.timing)
        cause = "its columns have no heading, and may not all be flows. Name each."
        raise table.sheet.error(f"{cause} If the last of them is the flow, that is {cure}.")
    passed_over = [column for column in possible if column not in found]
    rivals = [column for column in passed_over if _is_volume(column) or is_depth(column.unit)]
    if len(found) == 1:  # a mean or a total is then not of several sites
        rivals += [column for column in passed_over if _DERIVED.fullmatch(key(column.name))]
    has_other_quantities = any(c.numeric and c.is_another_quantity for c in columns)
    has_codes = any(c.varies for c in found) and any(is_code(c.cells) for c in found)
    is_mixed = len(found) > 1 and (has_other_quantities or has_codes)
    if found and (rivals or is_mixed):
        likeliest = sorted([*rivals, *found], key=lambda column: not column.varies)
        names = [column.heading or f"column {column.at + 1}" for column in likeliest]
        by_name = f"Name those that are, with {flag('site', likeliest[0].name)}. Or: "
        doubt = f"it is not clear which of {listing(map(shown, names))} are flows."
        raise table.sheet.error(f"{doubt} {by_name if likeliest[0].name else ''}{SAY_WHICH}")
    return found


def _headed(table: DatedTable, columns: list[ValueColumn]) -> list[ValueColumn]:
    """Beside headed columns, one without a heading is an index or a code, or half of a number."""
    headed = [column for column in columns if column.heading]
    if not headed:
        return columns
    for column in (c for c in columns if c.at > 0 and c.numeric and not c.heading):
        if table.sheet.delimiter == " ":
            problem = "a column has no heading. Give it one, or take the spaces out of the numbers."
            raise table.sheet.error(problem, table.rows[0])
        table.sheet.assumptions.append(f"Column {column.at + 1} has no heading, and was not read.")
    return headed


def _may_be_flow(column: ValueColumn, wanted: set[str]) -> bool:
    """Whether it holds numbers, and nothing shows them to be of something else."""
    if column.is_named_otherwise and column.name.casefold() not in wanted:
        return False
    if column.unit:
        return bool(column.numeric) and (is_flow_unit(column.unit) or is_depth(column.unit))
    return (column.numeric or 0) >= _LEAST_NUMERIC


def _report(sheet: Sheet, ignored: list[ValueColumn]) -> None:
    """Warn if numbers were left out for no reason that their heading gives."""
    text = f"Not read as flows: {listing(column.heading for column in ignored)}."
    doubtful = [column for column in ignored if column.numeric and not column.is_named_otherwise]
    unexplained = [c for c in doubtful if not any(is_one(c) for is_one in _LAST_RESORTS)]
    if unexplained:
        sheet.assumptions.append(f"{text} If one is a flow, name it with --site.")
    elif ignored:
        sheet.notes.append(text)
