"""What surrounds the numbers in any layout: units, and the labels of water years."""

import math
from collections.abc import Iterable

from hydrostoch.arrays import IntArray
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.tables.headings import flow_units_in
from hydrostoch.io.tables.sheet import Sheet, flag
from hydrostoch.units import Unit, flow_unit


def settle_unit(sheet: Sheet, stated: Unit | None, other_rows: Iterable[int]) -> Unit:
    """The unit in a heading; or else the user's; or else the one in the titles and notes."""
    given = flow_unit(sheet.options.unit) if sheet.options.unit is not None else None
    if (
        stated
        and given
        and not (stated.kind == given.kind and math.isclose(stated.size, given.size))
    ):
        raise sheet.error(
            f"the file gives its unit as {stated.name}, but {given.name} was named. Leave the unit "
            "out, or mend the heading; to convert, use record.to_frame(unit=...)."
        )
    if unit := given or stated:
        return unit
    join = " " if sheet.delimiter == " " else ", "
    found = flow_units_in(join.join(filter(None, sheet.rows[row])) for row in other_rows)
    if len(found) == 1:
        sheet.notes.append(f"The unit, {found[0].name}, comes from the text around the table.")
        return found[0]
    cause = (
        f"mentions both {found[0].name} and {found[1].name}" if found else "does not give its unit"
    )
    raise sheet.error(
        f'the file {cause}. Put the unit in the heading, as "flow [m3/s]", or name it: '
        f"{flag('unit', 'm3/s')}."
    )


def calendar_years(
    sheet: Sheet, labels: IntArray, months: IntArray, start: int, sure: bool
) -> IntArray:
    """The calendar year of each month, given the label of its water year, which begins in `start`.

    A label such as 1945-46 is `sure` to hold the starting year. A plain 1945 is not.
    """
    if start == 1:
        return labels
    ending = not sure and sheet.options.year_label == "end"
    first, name = int(labels.min()), MONTH_NAMES[start - 1]
    note = f"The year labelled {first} was taken to start in {name} {first - ending}."
    if sure or sheet.options.year_label:
        sheet.notes.append(note)
    else:
        cure = f"If labels give the ending year, as in US water years, use {flag('year_label', 'end')}."
        sheet.assumptions.append(f"{note} {cure}")
    return labels - ending + (months < start)
