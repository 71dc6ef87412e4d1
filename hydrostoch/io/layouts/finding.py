"""Find a sheet's layout. Each gives the same dated readings, of flows or of anything else."""

import dataclasses
from collections.abc import Callable

from hydrostoch.io.layouts.agencies import as_plain_table
from hydrostoch.io.layouts.columns import read_columns
from hydrostoch.io.layouts.counted_times import with_counted_dates, with_seasons_as_months
from hydrostoch.io.layouts.day_columns import with_a_row_a_day, with_its_year
from hydrostoch.io.layouts.grid import read_grid
from hydrostoch.io.layouts.readings import DataSheet, Readings
from hydrostoch.io.tables.sheet import NoTableError, Sheet


def find_readings(sheet: Sheet, in_columns: Callable[[Sheet], Readings] = read_columns) -> Readings:
    """The dated values of a sheet, by the first of these layouts that fits it.

    1. An agency's download; or, for what is no flow, overlapping seasons such as DJF.
    2. A column for each day of the month, or a yearbook's page with a row for each.
    3. A grid of years and months.
    4. A row for each date.
    5. Any of those, once a count of days or weeks, or the year in the sheet's name, has given it dates.

    `in_columns` reads the fourth, as which the first two are rewritten. By default it seeks flows.
    """
    if isinstance(sheet, DataSheet):
        return sheet.readings
    flows = in_columns is read_columns
    try:
        plain = as_plain_table(sheet) if flows else with_seasons_as_months(sheet)
        if plain := plain or with_a_row_a_day(sheet):
            return in_columns(dataclasses.replace(plain, is_reshaped=True))
        return read_grid(sheet, flows) or in_columns(sheet)
    except NoTableError:
        if dated := with_counted_dates(sheet) or with_its_year(sheet):
            return find_readings(dated, in_columns)
        raise
