"""Flows from a file that names its own axes and units, as NetCDF and HEC-DSS do."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.io.tables.sheet import MAX_CELLS, FlowOptions, Sheet, flag
from hydrostoch.units import DAY, known_unit, parse_unit, to_si

Step = Literal["month", "day", "shorter"]

_USUAL = ("m3/s", "cfs", "kcfs", "ML/day", "l/s", "Mm3", "km3", "acre-ft", "TAF", "MAF", "TMC")
_DEPTHS = {"mm/day": "m3/s", "mm/month": "Mm3"}
_PER_TIME = r"(?:\s*/\s*([a-z]+)|[ .]([a-z]+)-1)"


@dataclass(frozen=True)
class Measure:
    """What a file's unit measures: a volume or a depth, in each step or in each second."""

    size: float  # in SI
    depth: bool = False
    rate: bool = False
    monthly: bool = False  # the unit itself says "a month"
    spelling: str | None = None  # if the field has one

    @classmethod
    def of(cls, text: str) -> "Measure | None":
        """From the field's spellings, or from those of UDUNITS such as "kg m-2 s-1"."""
        if (known := known_unit(text)) and known.kind in ("rate", "volume"):
            monthly = "mo" in text.lower()
            return cls(known.size, rate=known.kind == "rate", monthly=monthly, spelling=known.name)
        text, scale = re.sub(r"\*\*|\^(?=-)|(?<=[A-Za-z])\^", "", text.strip()), 1.0
        if lead := re.match(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)\s+(?=[A-Za-z])", text):
            text, scale = text[lead.end() :], float(lead[1])
        text = re.sub(r"^kg(?:[ .]m-2|\s*/\s*m2)", "mm", text).replace(" per ", "/")
        split = re.fullmatch(rf"(.+?){_PER_TIME}", text, re.IGNORECASE)
        amount = known_unit(split[1] if split else text)
        per = (split[2] or split[3]).lower() if split else ""
        if amount is None or amount.kind not in ("volume", "length", "rate"):
            return None
        size, depth = scale * amount.size, amount.kind == "length"
        if amount.kind == "rate":
            return None if per else cls(size, rate=True)
        if per in ("", "month", "mon", "mo"):
            return cls(size, depth, monthly=bool(per))
        time = known_unit(per)
        return cls(size / time.size, depth, True) if time and time.kind == "time" else None

    def named(self, step: Step, seconds: float | None) -> tuple[str, float]:
        """A unit that the table readers know, and the factor that gives flows in it."""
        size, rate = self.size, self.rate
        if not rate and step != "month":
            if self.monthly or seconds is None:
                raise InputError("its amounts do not suit its time step. Store them as rates.")
            size, rate = size / seconds, True
        if self.depth:
            return ("mm/day", size * 1e3 * DAY) if rate else ("mm/month", size * 1e3)
        for unit in (parse_unit(name, "rate", "volume") for name in _USUAL):
            if (unit.kind == "rate") == rate and math.isclose(unit.size, size, rel_tol=1e-9):
                return unit.name, 1.0
        if self.spelling and rate == self.rate:
            return self.spelling, 1.0
        return ("m3/s", size) if rate else ("Mm3", size / 1e6)


def settled_measure(what: str, stated: str, given: str | None) -> Measure:
    """The file's own unit. The user's stands in for a missing or unknown one, never for another."""
    own, users = Measure.of(stated), Measure.of(given) if given else None
    if given and users is None:
        unit = parse_unit(given, "rate", "volume")
        users = Measure(unit.size, rate=unit.kind == "rate")
    if own and users:
        alike = (own.depth, own.rate) == (users.depth, users.rate)
        if not (alike and math.isclose(own.size, users.size, rel_tol=1e-6)):
            raise InputError(f'{what} is in "{stated}", not "{given}". Leave out the unit option.')
    if measure := own or users:
        return measure
    cause = f'is in "{stated}", which is no known unit of flow' if stated else "states no unit"
    raise InputError(f"{what} {cause}. Give it: {flag('unit', 'm3/s')}.")


def check_cells(traces: int, steps: int, sites: int) -> None:
    if traces * steps * sites > MAX_CELLS:
        raise InputError(
            f"it holds {traces * steps * sites:,} flows; the limit is {MAX_CELLS:,}. Choose fewer "
            "sites with --site, or store monthly means."
        )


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

    def over_area(self, area: str | None) -> "FlowSeries":
        """The same, with each depth of runoff as a flow from a catchment of `area`."""
        depths = [unit for unit in self.units if unit in _DEPTHS]
        if not depths:
            return self
        if area is None:
            raise InputError(
                f"its flows are depths ({depths[0]}). Give the catchment's area: "
                '--area "350 km2" (area = "350 km2" in Python or a study).'
            )
        if (square_metres := to_si(area, "area")) <= 0:
            raise InputError(f"the area must be above zero, not {area}.")
        per_mm = {"mm/day": square_metres / 1e3 / DAY, "mm/month": square_metres / 1e9}
        values = self.values * [per_mm.get(unit, 1.0) for unit in self.units]
        return replace(self, values=values, units=[_DEPTHS.get(u, u) for u in self.units])

    def rows(self) -> list[list[str]]:
        """A heading, and a row for each period. Several traces get a column that numbers them."""
        check_cells(*self.values.shape)
        many = len(self.values) > 1
        headings = [f"{site} [{unit}]" for site, unit in zip(self.sites, self.units, strict=True)]
        rows = [["trace"] * many + ["date", *headings]]
        for number, trace in enumerate(self.values):
            for start, flows in zip(self.starts, trace.tolist(), strict=True):
                cells = ["" if math.isnan(flow) else repr(flow) for flow in flows]
                rows.append([str(number)] * many + [start, *cells])
        return rows

    def sheet(self, name: str, options: FlowOptions) -> Sheet:
        rows = self.rows()
        return Sheet(
            name=name,
            rows=rows,
            lines=list(range(len(rows))),
            delimiter="",
            options=settled(options),
            notes=list(self.notes),
            assumptions=list(self.assumptions),
        )


def settled(options: FlowOptions) -> FlowOptions:
    """The options that are left, once a series has its sites and units."""
    done = {"site": (), "unit": None, "decimal": ".", "date_order": None, "encoding": None}
    done["stamped"] = "start"
    return options.model_copy(update=done)
