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
    """`in_columns` reads a table with a row a date, as which most layouts are first rewritten."""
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
