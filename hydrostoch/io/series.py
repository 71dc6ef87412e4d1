"""Flows from a file that names its own axes and units, as NetCDF and HEC-DSS do."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError
from hydrostoch.files import placed
from hydrostoch.flows import months
from hydrostoch.io.layouts.readings import DataSheet, Readings
from hydrostoch.io.tables.dates import TimesOfDay
from hydrostoch.io.tables.numbers import without_codes, without_undeclared_codes
from hydrostoch.io.tables.sheet import FlowOptions, Sheet, check_cells, flag
from hydrostoch.units import DAY, HOUR, Unit, flow_unit, known_unit, unit_from_cf

Step = Literal["month", "day", "shorter"]

_USUAL = ("m3/s", "cfs", "kcfs", "ML/day", "l/s", "Mm3", "km3", "acre-ft", "TAF", "MAF", "TMC")


def usual_unit(unit: Unit, step: Step, seconds: float | None) -> tuple[str, float]:
    """A unit that the field knows, and the factor that gives the file's flows in it.

    An amount in a step of some `seconds`, shorter than a month, becomes a rate.
    """
    size, is_rate = unit.size, unit.kind in ("rate", "depth rate")
    if not is_rate and step != "month":
        if "mo" in unit.name.lower() or seconds is None:
            raise InputError("its amounts do not suit its time step. Store them as rates.")
        size, is_rate = size / seconds, True
    if unit.kind in ("length", "depth rate"):
        return ("mm/day", size * 1e3 * DAY) if is_rate else ("mm/month", size * 1e3)
    for known in filter(None, map(known_unit, [*_USUAL, unit.name])):
        if (known.kind == "rate") == is_rate and math.isclose(known.size, size, rel_tol=1e-9):
            return known.name, 1.0
    return ("m3/s", size) if is_rate else ("Mm3", size / 1e6)


def file_unit(what: str, stated: str, given: str | None) -> Unit:
    """The file's own unit. The user's stands in for a missing or unknown one, never for another."""
    own, users = unit_from_cf(stated), given and (unit_from_cf(given) or flow_unit(given))
    if own and users and not own.is_same(users):
        raise InputError(f'{what} is in "{stated}", not "{given}". Leave out the unit option.')
    if unit := own or users:
        return unit
    cause = f'is in "{stated}", which is no known unit of flow' if stated else "states no unit"
    raise InputError(f"{what} {cause}. Give it: {flag('unit', 'm3/s')}.")


def label(time: Any, step: Step) -> str:
    """The start of a period, from a date of any calendar."""
    text = f"{time.year:04}-{time.month:02}-{time.day:02} {time.hour:02}:{time.minute:02}"
    return text[: {"month": -9, "day": -6, "shorter": None}[step]]


@dataclass(frozen=True, eq=False)
class FlowSeries:
    """Flows as `values[trace, period, site]`, with NaN where one is missing."""

    values: FloatArray
    step: Step
    starts: Sequence[str]  # of each period, as `label` writes them
    sites: Sequence[str]
    units: Sequence[str]  # of each site
    stamp: dict[str, Any] | None = None  # if hydrostoch wrote the file
    notes: Sequence[str] = field(default_factory=list)
    assumptions: Sequence[str] = field(default_factory=list)

    @property
    def serials(self) -> IntArray:
        """The month of each period, counted from January of the year 0."""
        return np.array([months.serial(*map(int, start.split("-")[:2])) for start in self.starts])

    def sheet(self, name: str, options: FlowOptions) -> DataSheet:
        """The same as dated readings, to which the rules of tables then apply."""
        traces, count, _ = self.values.shape
        check_cells(name, self.values.size)
        with placed(name):
            numbers = _chosen_traces(traces, options)
        left = options.replace(site=(), unit=None, where=(), stamped="start")
        lines = list(range(1, count + 1))
        sheet = Sheet(name, [], lines, "", left, [*self.notes], [*self.assumptions])
        parts = [[*map(int, re.findall(r"\d+", start)), 0, 0, 0][:5] for start in self.starts]
        times = np.tile(parts, (len(numbers), 1))
        values = without_codes(sheet, self.values[numbers].reshape(len(times), -1))
        readings = Readings(
            sheet=sheet,
            rows=np.tile(range(count), len(numbers)),
            dates=times[:, :3],
            values=without_undeclared_codes(sheet, values),
            names=list(self.sites),
            units=list(filter(None, map(known_unit, self.units))),
            groups=[str(number) for number in numbers for _ in range(count)],
            trace_heading="trace",
            clock=TimesOfDay(times[:, 3:] @ [HOUR, 60.0], utc=False),
        )
        return DataSheet(**vars(sheet), readings=readings)


def _chosen_traces(count: int, options: FlowOptions) -> list[int]:
    known = {f"trace={number}": number for number in range(count)}
    wanted = [text.replace(" ", "").lower() for text in options.where]
    if options.columns or options.skip or not set(wanted) <= known.keys():
        raise InputError(
            "it names its own axes, so columns and skip do not apply, and where can only choose a "
            f"trace, from trace=0 to trace={count - 1}. Choose sites with --site."
        )
    return sorted({known[text] for text in wanted or known})
