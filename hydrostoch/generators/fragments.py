"""Split monthly traces into days, by the method of fragments. Each month keeps its total.

A fragment is a month's worth of the record's days, that starts within 15 days of the season. One is
drawn from those nearest in three logarithms: the month's mean, yesterday's flow and the next month's
mean. Every site takes the same one. Its first days are bent to join yesterday's flow, and then it is
scaled to the month.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import inlined, kernel
from hydrostoch.errors import InputError
from hydrostoch.flows import days, months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.flows.seeds import stream
from hydrostoch.generators.base import GROUP
from hydrostoch.units import flow_unit

LEAST_YEARS = 5
SEASON = 15  # days to either side
FLOOR = 0.01  # of a site's mean flow, added before a logarithm
NEAREST = 0.1  # share of the fragments, nearest in their mean, that are in the draw
TRIED = 24  # of those, at random; the closest wins
FOLLOWING = 0.3  # weight of the next month in the distance, beside 1 for each of the others
FADE = 6  # days over which the join dies away
GOLDEN_STEP = 0.6180339887498949  # steps of the golden ratio spread evenly
_LONGEST = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_STREAMS = 2**40  # apart from those of the months


class Fragments(NamedTuple):
    """Flows are shares of each site's mean. A month's fragments are in order of their mean."""

    flows: FloatArray  # (site, day)
    first: IntArray  # where each calendar month's fragments begin, and last their count
    starts: IntArray  # of each fragment, in `flows`
    features: FloatArray  # (mean, yesterday or following; fragment)
    means: FloatArray  # of each site's days, in the record's unit

    @classmethod
    def of(cls, record: FlowRecord) -> "Fragments":
        if record.days is None:
            raise InputError(
                "Daily traces need daily flows, and this record has none. Read a daily file, or add "
                "one beside the monthly flows (inflow.days, or record.with_days)."
            )
        _check_length(record, record.days)
        positive = np.maximum(record.days, 0)
        means = np.maximum(np.nanmean(positive, axis=0), 1e-300)
        gap = np.full((62, len(means)), np.nan)
        flows = np.r_[gap, positive / means, gap]
        opens = len(gap) + days.edges(record.first, len(record))
        starts, features = [], []
        for month, length in enumerate(_LONGEST):
            own = opens[:-1][months.months_of_year(record.first, len(record)) == month]
            at = (own[:, None] + np.arange(-SEASON, SEASON + 1)).ravel()
            spans = sliding_window_view(flows, length, axis=0)
            mean, following = (_wetness(spans[place].mean(axis=-1)) for place in (at, at + length))
            yesterday = _wetness(np.where(np.isnan(flows[at - 1]), flows[at], flows[at - 1]))
            order = np.argsort(mean, kind="stable")[: np.isfinite(mean).sum()]
            starts.append(at[order])
            following = np.where(np.isnan(following), mean, following)
            features.append(np.array([mean, yesterday, following])[:, order])
        return cls(
            flows=np.ascontiguousarray(flows.T),
            first=np.cumsum([0, *map(len, starts)]),
            starts=np.concatenate(starts),
            features=np.ascontiguousarray(np.hstack(features)),
            means=means,
        )


def _wetness(shares: FloatArray) -> FloatArray:
    """One number for all sites, which are the last axis."""
    return np.asarray(np.log(np.maximum(shares, 0).mean(axis=-1) + FLOOR))


def _check_length(record: FlowRecord, daily: FloatArray) -> None:
    whole = days.gathered(daily, flow_unit(record.unit), record.first, len(record)).sum(axis=1)
    counts = stats.count(stats.by_year(whole[:, None], record.first % 12))[:, 0]
    if counts.min() < LEAST_YEARS:
        raise InputError(
            f"Daily traces need {LEAST_YEARS} years of days at every site, and the record has "
            f"{counts.min()} whole {months.MONTH_NAMES[counts.argmin()]}s. Give more days, or work "
            "by month."
        )


@dataclass(frozen=True, eq=False)
class Splitter:
    """Splits any range of traces, always alike for one seed."""

    fragments: Fragments
    seed: int
    first: int  # serial number of the first month
    totals: bool  # a month's flow is the sum of its days', rather than their mean

    def split(self, first_trace: int, monthly: FloatArray, daily: FloatArray) -> None:
        """Fill `daily[trace, day, site]` from `monthly`, whose traces begin at `first_trace`."""
        count, lengths = monthly.shape[1], days.lengths(self.first, monthly.shape[1])
        groups = range(first_trace // GROUP, (first_trace + len(monthly) - 1) // GROUP + 1)
        drawn = [stream(self.seed, _STREAMS + group).random((count, GROUP)).T for group in groups]
        chances = np.vstack(drawn)[first_trace % GROUP :][: len(monthly)]
        means = np.ascontiguousarray(monthly / lengths[:, None] if self.totals else monthly)
        wetness, chances = _wetness(means / self.fragments.means), np.ascontiguousarray(chances)
        _split(self.fragments, means, wetness, chances, lengths, self.first % 12, daily)


@inlined
def _choose(parts: Fragments, month: int, wanted: tuple[float, float, float], chance: float) -> int:
    """The start of the closest of some fragments, which are spread over those nearest in mean."""
    first, stop = parts.first[month], parts.first[month + 1]
    low, high = first, stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if parts.features[0, middle] < wanted[0] else (low, middle)
    width = min(max(int(NEAREST * (stop - first)), 3 * TRIED), stop - first)
    low, best, least = min(max(low - width // 2, first), stop - width), low, math.inf
    for _ in range(TRIED):
        chance += GOLDEN_STEP
        chance -= chance >= 1
        at = low + int(chance * width)
        distance = (parts.features[0, at] - wanted[0]) ** 2
        distance += (parts.features[1, at] - wanted[1]) ** 2
        distance += FOLLOWING * (parts.features[2, at] - wanted[2]) ** 2
        best, least = (at, distance) if distance < least else (best, least)
    return int(parts.starts[best])


@inlined
def _lay(flows: FloatArray, start: int, mean: float, yesterday: float, laid: FloatArray) -> None:
    """Scale one site's fragment to `mean`, and join it to `yesterday` (NaN for none)."""
    length, total = len(laid), 0.0
    for day in range(length):
        total += flows[start + day]
    if not (mean > 0 and total > 0):
        laid[:] = mean
        return
    scale, before = mean * length / total, flows[start - 1]
    step = (yesterday + FLOOR) / (scale * before + FLOOR)
    bend = step ** (1 / FADE) if step > 0 else 1.0
    factor, total = 1.0, 0.0
    for day in range(length - 1, -1, -1):
        factor *= bend if day < FADE else 1.0
        laid[day] = factor * flows[start + day]
        total += laid[day]
    for day in range(length):
        laid[day] *= mean * length / total


@kernel
def _split(
    parts: Fragments,
    means: FloatArray,
    wetness: FloatArray,
    chances: FloatArray,
    lengths: IntArray,
    first_month: int,
    daily: FloatArray,
) -> None:
    traces, count, sites = means.shape
    for trace in range(traces):
        day, yesterday = 0, wetness[trace, 0]
        for t in range(count):
            wanted = wetness[trace, t], yesterday, wetness[trace, min(t + 1, count - 1)]
            start = _choose(parts, (first_month + t) % 12, wanted, chances[trace, t])
            last = 0.0
            for site in range(sites):
                laid, usual = daily[trace, day : day + lengths[t], site], parts.means[site]
                before = daily[trace, day - 1, site] / usual if day else math.nan
                _lay(
                    parts.flows[site],
                    start,
                    means[trace, t, site] / usual,
                    before,
                    laid,
                )
                last += max(laid[-1], 0.0)
                for at in range(len(laid)):
                    laid[at] *= usual
            day, yesterday = day + lengths[t], math.log(last / sites + FLOOR)
