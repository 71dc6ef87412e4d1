"""Read a flow record."""

import io
import re

import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.io.files import PathLike, read_bytes


def read_table(path: PathLike) -> tuple[pd.DataFrame, dict[str, str]]:
    """A clean CSV file, and the unit in brackets of each heading that has one."""
    content = read_bytes(path)
    try:
        table = pd.read_csv(io.BytesIO(content), comment="#")
    except ValueError as error:
        raise InputError(f"{path} is not a CSV table: {error}") from error
    units = {c.split("[")[0].strip(): m[1] for c in table if (m := re.search(r"\[(.+)\]", c))}
    return table.rename(columns=lambda c: c.split("[")[0].strip()), units


def read_flows(path: PathLike, unit: str | None = None, site: str | None = None) -> FlowRecord:
    """Read a CSV file with a month column and a column a site."""
    table, units = read_table(path)
    unit = unit or next(iter(units.values()), None)
    if unit is None:
        raise InputError(f"{path} does not give its unit. Add --unit.")
    record = FlowRecord(table.set_index(table.columns[0]), unit)
    return record.select(site) if site else record
