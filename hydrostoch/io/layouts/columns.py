"""A table with a row a date, and a column for each site or one that names the site."""

import bisect
import collections

import numpy as np

from hydrostoch.flows.record import site_columns
from hydrostoch.io.layouts.column_headings import Heading, find_heading, is_label, names_above
from hydrostoch.io.layouts.column_roles import (
    Column,
    check_calendar_months,
    describe,
    flow_columns,
    group_column,
    qualifying,
)
from hydrostoch.io.layouts.labels import (
    TRACE_HEADING,
    check_gallons,
    require_area,
    second_table,
    settle_unit,
    text_of,
    unit_not_known,
    unmerged,
)
from hydrostoch.io.layouts.long_tables import (
    check_stated_parameter,
    flow_rows,
    parameters_of_rows,
    unit_of_rows,
)
from hydrostoch.io.layouts.other_rows import check_other_rows
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.layouts.timing import DateColumn, Timing, read_times
from hydrostoch.io.layouts.timing_search import find_timing, is_written_date, names_time
from hydrostoch.io.tables.headings import (
    bracketed,
    is_depth,
    is_flow_unit,
    key,
    name_and_unit,
    unknown_unit,
)
from hydrostoch.io.tables.numbers import (
    is_number,
    read_coded_numbers,
    with_dry_as_zero,
    without_stray_codes,
)
from hydrostoch.io.tables.sheet import NoTableError, Sheet, flag, shown
from hydrostoch.units import Unit, known_unit


def read_columns(sheet: Sheet) -> Readings:
    timing = find_timing(sheet)
    dated = data_rows(sheet, timing) if timing else []
    if timing is None or not dated:
        check_has_values(sheet)
        raise NoTableError(
            f"{sheet.name}: no dated flows were found. Give a date column (or year and month "
            "columns) beside the flows, or a grid of years under the names of the months. If it has "
            f"those, say what each column is, as in {flag('columns', 'site,day,month,year,flow')}."
        )
    heading = find_heading(sheet, dated, timing)
    rows = flow_rows(sheet, dated, heading.cells)
    dates = timing.read(sheet, rows, heading.cells)
    columns = describe(sheet, rows, heading, timing, dates)
    sheet.options = sheet.options.replace(
        site=[_named(site, columns) for site in sheet.options.site]
    )
    group = group_column(sheet, rows, columns, timing)
    by_trace = bool(group and TRACE_HEADING.fullmatch(key(group.heading)))
    flows = flow_columns(
        sheet, rows, [column for column in columns if column is not group], timing, dates
    )
    if not flows:
        raise sheet.error('columns names no flow. Call one "flow", or by the name of its site.')
    places = [column.at for column in flows]
    _check_one_table(sheet, rows, timing, heading, places)
    check_calendar_months(sheet, rows, columns, dates)
    _check_no_short_line(sheet, rows, timing, places)
    check_other_rows(sheet, dated, timing, heading, places)

    names, groups = _site_names(sheet, heading, flows), _groups(sheet, rows, heading, group)
    if sheet.options.site and len(names) > 1 and (groups is None or by_trace):
        chosen = site_columns(names, sheet.options.site)
        flows, names = [flows[at] for at in chosen], [names[at] for at in chosen]
    elif groups and (own := [at for at, name in enumerate(names) if name in sheet.options.site]):
        # Of a table whose rows name the sites, `site` may choose the column too.
        sheet.options = sheet.options.replace(
            site=[s for s in sheet.options.site if s not in names]
        )
        flows, names = [flows[at] for at in own], [names[at] for at in own]
    kind = "a date column" if isinstance(timing, DateColumn) else "year and month columns"
    sheet.notes.append(f"Layout: {kind}.")
    common = _unit_in_a_column(sheet, rows, heading) or _unit_over_dates(heading, timing)
    values = read_coded_numbers(sheet, rows, [column.at for column in flows])
    values = with_dry_as_zero(sheet, rows, values, [qualifying(columns, flow) for flow in flows])
    return Readings(
        sheet=sheet,
        rows=np.array(rows),
        dates=dates,
        values=without_stray_codes(sheet, values),
        names=names,
        units=_units(sheet, flows, common, _text_around(sheet, dated, heading)),
        groups=groups,
        grouped_by_trace=by_trace,
        clock=read_times(sheet, rows, timing, heading.cells),
        group_heading=group.heading if group else "",
    )


def _named(site: str, columns: list[Column]) -> str:
    """A column may be named by its whole heading, in any letter case and spacing."""

    def is_meant(text: str) -> bool:
        return "".join(text.casefold().split()) == "".join(site.casefold().split())

    found = [c.name for c in columns if is_meant(c.name)]
    found = found or [c.name or "flow" for c in columns if is_meant(c.heading)]
    return found[0] if len(found) == 1 else site


def check_has_values(sheet: Sheet) -> None:
    """Where no naming of columns could help."""
    if not any(map(is_number, (cell for cells in sheet.rows for cell in cells[1:]))):
        raise NoTableError(
            f"{sheet.name}: no dated flows or other values were found, since no line has a plain "
            "number beside a date. Save it with a date and a value on each line."
        )


def _groups(
    sheet: Sheet, rows: list[int], heading: Heading, group: Column | None
) -> list[str] | None:
    """Each row's site or trace, with its parameter if there are several."""
    sites = sheet.column(group.at, rows) if group else None
    parameters = parameters_of_rows(sheet, rows, heading.cells)
    if sites and parameters:
        return [" ".join(pair) for pair in zip(unmerged(sites), parameters, strict=True)]
    return sites or parameters


def data_rows(sheet: Sheet, timing: Timing) -> list[int]:
    """The dated rows, less a dated title above the heading and a dated note at the foot."""
    dated = (row for row, has_date in enumerate(timing.dated(sheet)) if has_date)
    rows = collections.deque(row for row in dated if not sheet.is_comment(row))
    labels = [row for row in range(min(len(sheet.rows), 200)) if is_label(sheet, row)]
    for label in labels[-1:]:  # a preamble may list dates, such as those of each gauge datum
        before = bisect.bisect(rows, label)
        if before < min(len(rows) / 3, 40) and labels[0] < rows[0]:
            rows = collections.deque(list(rows)[before:])
    while len(rows) > 1 and _is_title(sheet, rows[0], rows[1], timing):
        rows.popleft()
    while len(rows) > 1 and _is_note(sheet, rows[-1], timing):
        rows.pop()
    return list(rows)


def _beside_date(sheet: Sheet, row: int, timing: Timing) -> list[str]:
    return [cell for at, cell in enumerate(sheet.rows[row]) if cell and at not in timing.columns]


def _is_title(sheet: Sheet, row: int, following: int, timing: Timing) -> bool:
    def has_heading(rows: range) -> bool:
        return any(map(names_time, sheet.column(timing.columns[0], rows)))

    if following == row + 1:
        return False
    if not any(map(is_number, _beside_date(sheet, row, timing))):
        return not has_heading(range(max(row - 1, 0), row)) or has_heading(range(row, following))
    return row < 20 and has_heading(range(row, following)) and not has_heading(range(row))


def _is_note(sheet: Sheet, row: int, timing: Timing) -> bool:
    cells = _beside_date(sheet, row, timing)
    return len(cells) == 1 and len(cells[0].split()) > 1 and not any(map(str.isdigit, cells[0]))


def _check_one_table(
    sheet: Sheet, rows: list[int], timing: Timing, heading: Heading, flows: list[int]
) -> None:
    """Dates between two columns of flows begin a second table, unless they are the same dates."""
    own = {key(heading.cells[at]): at for at in timing.columns if heading.cells[at]}
    for at in sorted(set(range(flows[-1])) - {*flows, *timing.columns}):
        twin = own.get(key(heading.cells[at]))
        if twin is None and any(map(is_written_date, sheet.column(at, rows[:5]))):
            twin = timing.columns[0]
        if twin is None or bisect.bisect(flows, at) == bisect.bisect(flows, twin):
            continue
        for row in range(rows[0], len(sheet.rows)):
            differs = sheet.cell(row, at) not in ("", sheet.cell(row, twin))
            if differs and any(is_number(sheet.cell(row, flow)) for flow in flows):
                raise second_table(sheet, row, f"in column {max(at, twin) + 1}, with other dates")


def _check_no_short_line(sheet: Sheet, rows: list[int], timing: Timing, flows: list[int]) -> None:
    if sheet.delimiter == " ":
        for row in rows:
            if max(timing.columns) + 1 < len(sheet.rows[row]) <= flows[-1]:
                problem = "a value is absent, and nothing shows which. Write NA in its place."
                raise sheet.error(problem, row)


def _site_names(sheet: Sheet, heading: Heading, flows: list[Column]) -> list[str]:
    names = [column.name for column in flows]
    if len(names) == 1:
        return [names[0] or "flow"]
    if len(set(names)) < len(names):
        names = names_above(sheet, heading, [column.at for column in flows]) or names
    seen: collections.Counter[str] = collections.Counter()
    distinct = []
    for number, name in enumerate(names, 1):
        name = name or f"site {number}"
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        if seen[name] > 1:
            sheet.assumptions.append(
                f'Two columns are headed "{name}". The later is "{distinct[-1]}".'
            )
    return distinct


def _unit_in_a_column(sheet: Sheet, rows: list[int], heading: Heading) -> Unit | None:
    text = unit_of_rows(sheet, rows, heading.cells)
    unit = known_unit(text)
    if unit is None:
        check_gallons(sheet, f"[{text}]")
        if text and not sheet.options.unit:
            raise unit_not_known(sheet, text)
    elif not (is_flow_unit(unit) or is_depth(unit)):
        raise sheet.error(f"the values are in {unit.name}, which is not a flow.")
    return unit


def _unit_over_dates(heading: Heading, timing: Timing) -> Unit | None:
    units = (name_and_unit(heading.cells[at])[1] for at in timing.columns)
    return next(filter(is_flow_unit, units), None)


def _text_around(sheet: Sheet, rows: list[int], heading: Heading) -> list[str]:
    """The titles and notes. A unit in the heading of another column is that column's alone."""
    headings = [] if heading.row is None else [sheet.rows[heading.row]]
    below_heading = range(rows[0] if heading.row is None else heading.row, rows[0])
    others = sorted(set(range(len(sheet.rows))) - {*rows, *below_heading})
    return [text_of(sheet, row) for row in others if sheet.rows[row] not in headings]


def _units(sheet: Sheet, flows: list[Column], common: Unit | None, around: list[str]) -> list[Unit]:
    lacking = [column for column in flows if not column.unit]
    for column in lacking:
        check_gallons(sheet, column.heading)
        if unknown_unit(column.heading) and sheet.options.unit:
            sheet.assumptions.append(f"{shown(column.heading)} was read in {sheet.options.unit}.")
        if (text := unknown_unit(column.heading)) and not (sheet.options.unit or common):
            raise unit_not_known(sheet, text)
        if bracketed(column.heading) and not (sheet.options.unit or common):
            raise sheet.error(
                f"{shown(column.heading)} gives no unit that is known. Mend it, as in "
                f'"flow [m3/s]", or name the unit: {flag("unit", "m3/s")}.'
            )
    if lacking:
        if not (common or any(column.is_named_flow for column in flows)):
            check_stated_parameter(sheet, around)
        common = settle_unit(sheet, common, around)
    units = [settle_unit(sheet, column.unit or common, []) for column in flows]
    for unit in filter(is_depth, units):
        require_area(sheet, unit)
    return units
