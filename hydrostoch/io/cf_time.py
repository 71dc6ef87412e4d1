"""The time axis of a NetCDF file, by sections 4.4 and 7.1 of the CF conventions."""

import datetime
import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.errors import InputError, import_extra, listing
from hydrostoch.io.layouts.stamps import STAMPED_AT_START
from hydrostoch.io.series import Step, label
from hydrostoch.units import DAY, HOUR

_ZONE = re.compile(r"(\d:\d\d(?::[\d.]+)?)\s*(?:[-+]\d\d?(?::?\d\d)?|Z|UTC)$")


@dataclass(frozen=True, eq=False)
class Periods:
    order: IntArray  # that sorts the file's times
    starts: list[str]
    step: Step
    seconds: float | None  # of a period, if all are alike and shorter than a month
    assumptions: list[str]


def time_name(dataset: Any) -> str:
    """The variable that holds the times."""
    axes = {str(name): v.attrs for name, v in dataset.variables.items() if v.ndim == 1}
    timed = [name for name in axes if " since " in str(axes[name].get("units"))]
    found = [n for n in timed if "time" in (n.lower(), axes[n].get("standard_name"))] or timed
    if len(found) != 1:
        has = f"several ({listing(found)})" if found else "none"
        raise InputError(
            f'it needs one time axis with units such as "days since 2001-01-01", and has {has}. '
            'Store the dates as a coordinate named "time".'
        )
    return found[0]


def _dates(numbers: Any, attributes: dict[str, Any]) -> Any:
    cftime = import_extra("cftime", "netcdf")
    # The zone is dropped so that the times stay local: in UTC, a month may start in the one before.
    units = _ZONE.sub(r"\1", str(attributes["units"]).strip())
    calendar = str(attributes.get("calendar", "standard")).lower()
    if not np.isfinite(numbers).all():
        raise InputError("one of its times is missing. Remove that step.")
    try:
        if not units.lower().startswith("month") or calendar == "360_day":
            dates = cftime.num2date(numbers, units, calendar)
            # Times stored as floats may fall a moment short of midnight.
            later = (dates + datetime.timedelta(seconds=30)).flat
            return np.reshape([at.replace(second=0, microsecond=0) for at in later], dates.shape)
        origin = cftime.num2date(0, "days since " + units.partition(" since ")[2], calendar)
        serials = 12 * origin.year + origin.month - 1 + np.floor(numbers).astype(int)
        firsts = [origin.replace(year=s // 12, month=s % 12 + 1, day=1) for s in serials.flat]
        return np.reshape(firsts, serials.shape)
    except (ValueError, OverflowError) as error:
        cure = "Store them as days since a date."
        raise InputError(f'its times, in "{units}", cannot be read ({error}). {cure}') from error


def _seconds(spans: Any) -> Any:
    return np.array([span.total_seconds() for span in spans])


def _step(seconds: float) -> Step:
    if 27 * DAY <= seconds <= 32 * DAY:
        return "month"
    return "day" if seconds >= 23 * HOUR else "shorter"


def periods(dataset: Any, name: str, stamped: str | None = None) -> Periods:
    """The periods that the values stand for. Bounds decide, since a time may lie anywhere in them."""
    time, assumptions = dataset[name], []
    if not time.size:
        raise InputError("its time axis is empty. Save it again.")
    order = np.argsort(time.values, kind="stable")
    dates = _dates(time.values[order], time.attrs)
    named = (time.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds")
    if bounds := next((n for n in named if n in dataset.variables), None):
        edges = dataset[bounds].transpose(time.dims[0], ...)
        starts, ends = _dates(np.sort(edges.values[order]), time.attrs | edges.attrs).T
        if not ((starts <= dates) & (dates <= ends)).all():
            raise InputError(f"its times lie outside {bounds}. Correct that variable, or drop it.")
        lengths = _seconds(ends - starts)
        step, even = _step(lengths.min()), np.ptp(lengths) == 0 and lengths[0] > 0
        # A day or a month is that of its middle, even if its bounds are local midnights in UTC.
        by_middle = step == "month" or (step == "day" and lengths.max() < 2 * DAY)
        dates = starts + (ends - starts) / 2 if by_middle else starts
        off_centre = step == "month" and any(not 13 < date.day < 18 for date in dates)
        if off_centre or lengths.max() > 32 * DAY:
            raise InputError(f"{bounds} are not calendar months. Store monthly or daily flows.")
    else:
        lengths = _seconds(np.diff(dates)) if len(dates) > 1 else np.array([30 * DAY])
        step = _step(lengths.min())
        even = 0 < lengths.min() <= DAY and not (lengths % lengths.min()).any()
        if step == "month" and all(map(_is_eve_of_month, dates)):
            dates = dates + datetime.timedelta(days=1)
            assumptions.append(
                "Its times, late on each month's last day, are taken as the next month's first "
                "midnight, written in UTC. If they are not, add time_bnds."
            )
        elif stamped == "end":
            dates = dates - datetime.timedelta(seconds=lengths.min() if step == "shorter" else 60)
        elif stamped is None and step == "month" and all(date.day == 1 for date in dates):
            assumptions.append(STAMPED_AT_START)
    starts = [label(date, step) for date in dates]
    if twice := next((a for a, b in itertools.pairwise(starts) if a == b), None):
        cure = "Remove the repeat, or give sites and traces dimensions of their own."
        raise InputError(f"{twice} appears twice on its time axis. {cure}")
    return Periods(order, starts, step, float(lengths.min()) if even else None, assumptions)


def _is_eve_of_month(date: Any) -> bool:
    return bool(date.day == date.daysinmonth and 12 < date.hour + date.minute / 60 <= 23.5)
