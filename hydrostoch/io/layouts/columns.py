"""The flows of a table with a row a date: a column for each site, or one that names it."""

import bisect
import collections
import dataclasses

from hydrostoch.flows.record import site_columns
from hydrostoch.io.layouts import column_roles as roles
from hydrostoch.io.layouts import labels, long_tables
from hydrostoch.io.layouts.column_headings import Heading, names_above
from hydrostoch.io.layouts.dated_table import DatedTable, ValueColumn
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.layouts.timing import DateColumn
from hydrostoch.io.layouts.timing_search import is_written_date
from hydrostoch.io.tables import headings
from hydrostoch.io.tables.headings import is_depth, is_flow_unit, key, unit_of
from hydrostoch.io.tables.numbers import is_number, without_undeclared_codes
from hydrostoch.io.tables.sheet import Sheet, flag, shown, unmerged
from hydrostoch.units import Unit, known_unit


def read_columns(sheet: Sheet) -> Readings:
    """The flows of each site or trace that is wanted, with their names and units."""
    table = DatedTable(sheet, long_tables.flow_rows)
    wanted = [_named(site, table.columns) for site in sheet.options.site]
    sheet.options = sheet.options.replace(site=wanted)
    group = roles.group_column(table)
    flows = roles.flow_columns(table, [column for column in table.columns if column is not group])
    if not flows:
        raise sheet.error('columns names no flow. Call one "flow", or by the name of its site.')
    _check_one_table(table, [column.at for column in flows])
    roles.check_calendar_months(table)
    _check_no_short_line(table, flows[-1].at)

    names, groups = _site_names(sheet, table.heading, flows), _groups(table, group)
    by_trace = bool(group and labels.TRACE_HEADING.fullmatch(key(group.heading)))
    chosen = list(range(len(flows)))
    if wanted and len(names) > 1 and (groups is None or by_trace):
        chosen = site_columns(names, wanted)
    elif groups and set(wanted) & set(names):  # where rows name the sites, it may name a column too
        chosen = [at for at in chosen if names[at] in wanted]
        sheet.options = sheet.options.replace(site=[site for site in wanted if site not in names])
    kind = "a date column" if isinstance(table.timing, DateColumn) else "year and month columns"
    sheet.notes.append(f"Layout: {kind}.")
    readings = table.readings([flows[at] for at in chosen], are_flows=True)
    return dataclasses.replace(
        readings,
        values=without_undeclared_codes(sheet, readings.values),
        names=[names[at] for at in chosen],
        units=_units(table, [flows[at] for at in chosen]),
        groups=groups,
        trace_heading=group.heading if group and by_trace else "",
    )


def _named(site: str, columns: list[ValueColumn]) -> str:
    """A column may be named by its whole heading, in any letter case and spacing."""
    found = headings.columns_named(dict(enumerate(column.heading for column in columns)), site)
    return (columns[found[0]].name or "flow") if len(found) == 1 else site


def _groups(table: DatedTable, group: ValueColumn | None) -> list[str] | None:
    """Each row's site or trace, with its parameter if there are several."""
    parameters = long_tables.parameters_of_rows(table.sheet, table.rows, table.heading.cells)
    if group and parameters:
        return list(map(" ".join, zip(unmerged(group.cells), parameters, strict=True)))
    return group.cells if group else parameters


def _check_one_table(table: DatedTable, flows: list[int]) -> None:
    """Dates between two columns of flows begin a second table, unless they are the same dates."""
    sheet, rows, timing, heading = table.sheet, table.rows, table.timing, table.heading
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
                where = f"in column {max(at, twin) + 1}, with other dates"
                raise labels.second_table(sheet, row, where)


def _check_no_short_line(table: DatedTable, last: int) -> None:
    """Where only spaces part the cells, a blank one lets those after it slip to the left."""
    if table.sheet.delimiter != " ":
        return
    for row in table.rows:
        if max(table.timing.columns) + 1 < len(table.sheet.rows[row]) <= last:
            problem = "a value is absent, and nothing shows which. Write NA in its place."
            raise table.sheet.error(problem, row)


def _site_names(sheet: Sheet, heading: Heading, flows: list[ValueColumn]) -> list[str]:
    """A name of its own for each column: from its heading, the row above that, or its number."""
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
            said = f'Two columns are headed "{name}". The later is "{distinct[-1]}".'
            sheet.assumptions.append(said)
    return distinct


def _common_unit(table: DatedTable) -> Unit | None:
    """That of a column of units, or else one that stands over the dates."""
    sheet, heading = table.sheet, table.heading.cells
    text = long_tables.unit_of_rows(sheet, table.rows, heading)
    if (unit := known_unit(text)) is None:
        labels.check_gallons(sheet, f"[{text}]")
        if text and not sheet.options.unit:
            raise labels.unit_not_known(sheet, text)
    elif not (is_flow_unit(unit) or is_depth(unit)):
        raise sheet.error(f"the values are in {unit.name}, which is not a flow.")
    over_dates = (unit_of(heading[at]) for at in table.timing.columns)
    return unit or next(filter(is_flow_unit, over_dates), None)


def _text_around(sheet: Sheet, rows: list[int], heading: Heading) -> list[str]:
    """The titles and notes. A unit in the heading of another column is that column's alone."""
    own = None if heading.row is None else sheet.rows[heading.row]
    below_heading = range(rows[0] if heading.row is None else heading.row, rows[0])
    others = sorted(set(range(len(sheet.rows))) - {*rows, *below_heading})
    return [labels.text_of(sheet, row) for row in others if sheet.rows[row] != own]


def _units(table: DatedTable, flows: list[ValueColumn]) -> list[Unit]:
    """Each column's own unit. Those that have none share that of the table, or else the user's."""
    sheet, common, given = table.sheet, _common_unit(table), table.sheet.options.unit
    lacking = [column.heading for column in flows if not column.unit]
    for heading in lacking:
        labels.check_gallons(sheet, heading)
        if (text := headings.unknown_unit(heading)) and given:
            sheet.assumptions.append(f"{shown(heading)} was read in {given}.")
        elif text and not common:
            raise labels.unit_not_known(sheet, text)
        elif headings.bracketed(heading) and not (given or common):
            cure = f'Mend it, as in "flow [m3/s]", or name the unit: {flag("unit", "m3/s")}.'
            raise sheet.error(f"{shown(heading)} gives no unit that is known. {cure}")
    if lacking:
        around = _text_around(sheet, table.dated, table.heading)
        if not (common or any(column.is_named_flow for column in flows)):
            long_tables.check_stated_parameter(sheet, around)
        common = labels.settle_unit(sheet, common, around)
    return [labels.settle_unit(sheet, column.unit or common, []) for column in flows]
