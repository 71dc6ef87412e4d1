"""The volume of a span of months, such as the snowmelt season."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.methods import LEAST_YEARS, MAX_HORIZON
from hydrostoch.forecasting.prediction import Prediction
from hydrostoch.units import FOOT, Unit, flow_unit, parse_unit

EXCEEDANCE = (0.1, 0.3, 0.5, 0.7, 0.9)  # the chances that water-supply agencies publish
PATHS = 20_000  # enough to give a quantile within about 1% of the spread
_DATE = r"\d{4}-\d\d?"


@dataclass(frozen=True)
class Season:
    first: int  # serial number of its first month
    length: int

    @classmethod
    def of(cls, text: str, now: int) -> "Season":
        """From dates, or from months such as "Apr-Jul": the first to end in or after `now`."""
        if dates := re.fullmatch(
            rf"({_DATE})(?:\s*(?:to|[-:/\u2013])\s*({_DATE}))?", str(text).strip()
        ):
            first, last = months.serial_of(dates[1]), months.serial_of(dates[2] or dates[1])
            if not max(first, now) <= last < now + MAX_HORIZON:
                raise InputError(
                    f'The season "{text}" must run forward, and end from {months.label(now)} to '
                    f"{months.label(now + MAX_HORIZON - 1)}."
                )
            return cls(first, last - first + 1)
        names = re.split(r"\s*(?:\bto\b|[-:/\u2013])\s*", str(text).strip())
        if len(names) == 1:  # a season of one month
            names *= 2
        try:
            start, end = (months.month_number(name) - 1 for name in names)
        except ValueError:
            raise InputError(
                f'"{text}" is not a season. Write it as Apr-Jul, or as "2021-04 to 2021-07".'
            ) from None
        length = (end - start) % 12 + 1
        return cls(now + (end - now) % 12 - length + 1, length)

    @property
    def stop(self) -> int:
        return self.first + self.length

    @property
    def span(self) -> str:
        first, last = months.label(self.first), months.label(self.stop - 1)
        return first if first == last else f"{first} to {last}"

    @property
    def name(self) -> str:
        first, last = (months.MONTH_NAMES[month % 12] for month in (self.first, self.stop - 1))
        return first if self.length == 1 else f"{first} to {last}"

    def earlier(self, years: int) -> "Season":
        return Season(self.first - 12 * years, self.length)

    def _factors(self, record: FlowRecord) -> FloatArray:
        """The m3 that one unit of the record's flow brings in each month."""
        seconds = months.month_seconds(self.first, self.length)
        return months.volume_factors(flow_unit(record.unit), seconds)

    def observed(self, record: FlowRecord) -> FloatArray:
        """The m3 at each site in those of its months that are not after the record."""
        start = self.first - record.first
        if start < 0:
            return np.full(len(record.sites), np.nan)
        flows = record.values[start : start + self.length]
        return np.asarray(self._factors(record)[: len(flows)] @ flows)

    def past(self, record: FlowRecord) -> FloatArray:
        """(year, site): the m3 of this season in each earlier year, NaN where a month is missing."""
        seasons = (self.earlier(years) for years in range(1, (self.first - record.first) // 12 + 1))
        whole = [
            each.observed(record) for each in seasons if each.stop <= record.first + len(record)
        ]
        return np.reshape(whole, (-1, len(record.sites)))

    def dry_years(self, record: FlowRecord) -> int:
        """How many times the record has the whole season, if it never had any flow; or else 0."""
        volumes = self.past(record)
        known = volumes[np.isfinite(volumes).all(axis=1)]
        return 0 if known.any() else len(known)

    def volumes(self, record: FlowRecord, prediction: Prediction, paths: int = PATHS) -> FloatArray:
        """The m3 on many paths after a record of one site, with what has been observed so far."""
        now = record.first + len(record)
        if self.stop > now + len(prediction.grid):
            raise InputError(
                f"The season {self.span} ends after the forecast. Forecast with a horizon of "
                f"{self.stop - now} months."
            )
        so_far = self.observed(record)[0]
        if np.isnan(so_far):
            raise InputError(
                f"The season {self.span} has begun, and the record lacks some of its flows. Ask "
                f"for the months from {months.label(now)}."
            )
        if lacking := [m for m in prediction.ungauged(now) if self.first <= m < self.stop]:
            raise InputError(f"{ungauged_sentence(lacking)} Ask for a season without them.")
        flows = prediction.leads(0, self.stop - now).paths(
            fixed_normals(paths)[:, : self.stop - now]
        )
        coming = min(self.length, self.stop - now)
        return np.asarray(so_far + flows[:, -coming:] @ self._factors(record)[-coming:])


def ungauged_sentence(lacking: Sequence[int]) -> str:
    names = listing(dict.fromkeys(months.MONTH_NAMES[month % 12] for month in lacking), 12)
    return f"These months have under {LEAST_YEARS} years of flows, and so no forecast: {names}."


def named_seasons(given: str | Sequence[str] | None) -> tuple[str, ...]:
    """None, one or several."""
    if given is None:
        return ()
    return tuple(dict.fromkeys(given)) if isinstance(given, list | tuple) else (str(given),)


@cache
def fixed_normals(count: int) -> FloatArray:
    """Always the same draws, in mirrored pairs, so that a volume needs no seed."""
    half = np.random.default_rng(0).standard_normal((count // 2, MAX_HORIZON))
    return np.concatenate([half, -half])


def volume_unit(record: FlowRecord, unit: str | None = None) -> Unit:
    """`unit`, or else the one that goes with the record's."""
    own = flow_unit(record.unit)
    if unit or own.kind == "volume":
        return parse_unit(unit, "volume") if unit else own
    in_feet = np.isclose(own.size, [FOOT**3, 1e3 * FOOT**3]).any()
    return parse_unit("TAF" if in_feet else "Mm3", "volume")
