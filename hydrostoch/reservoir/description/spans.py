"""The spans of a run: the lengths of time through which every value of a description holds.

They are its months. But where the steps are shorter, and some value changes within a month, they are
its days or its ten-day periods. Hours share the span of their day, so that they need no more memory,
unless a series has a value for each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import days, months
from hydrostoch.reservoir.description.formulas.bounds import Foreknown, FormulaBounds, between
from hydrostoch.reservoir.description.formulas.foreknown import as_it_holds, calendar_of, greatest
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import TARGET_KINDS
from hydrostoch.reservoir.description.series import (
    Series,
    changes_by_day,
    changes_by_hour,
    gathering_of,
)
from hydrostoch.reservoir.description.stages import STORAGE_KINDS, Staged
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.units import Kind, Unit


@dataclass(frozen=True, eq=False)
class Course:
    """A storage or a level in each span, on a straight line from its month's start to its end.

    A value that steps by date is level: both are its value in the span.
    """

    start: FloatArray
    end: FloatArray
    kind: Kind


@dataclass(frozen=True, eq=False)
class Spans:
    """Gives any quantity as an array by span, in SI.

    An amount stays one for a whole month: a day that evaporates 4 mm in June has the value 120 mm.
    """

    time: Timeline
    length: str = "month"  # or "ten days", "day" or "hour"
    step: str = "month"  # of the run

    @classmethod
    def of(cls, time: Timeline, step: str, *described: object) -> "Spans":
        """For a run of these descriptions, in steps of `step`."""
        if step == "month" or not changes_by_day(described):
            return cls(time, step=step)
        return cls(time, "day" if step == "hour" and not changes_by_hour(described) else step, step)

    def __len__(self) -> int:
        return len(self.place)

    @property
    def are_months(self) -> bool:
        return self.length == "month"

    @cached_property
    def _month_edges(self) -> IntArray:
        return 24 * days.edges(self.time.first, len(self.time))

    @cached_property
    def edges(self) -> IntArray:
        """The hours from the start of the run to that of each span, and to the end of the last."""
        by_month = self._month_edges
        if self.length == "ten days":
            return np.append(by_month[:-1, None] + [0, 240, 480], by_month[-1])
        if self.are_months:
            return by_month
        return np.arange(0, by_month[-1] + 1, 24 if self.length == "day" else 1)

    @cached_property
    def place(self) -> IntArray:
        """The month of each span, counted from the first of the run."""
        if self.are_months:
            return np.arange(len(self.time))
        return np.asarray(np.searchsorted(self._month_edges, self.edges[:-1], side="right") - 1)

    @property
    def month_seconds(self) -> FloatArray:
        """The length of each span's month."""
        return self.time.whole_seconds[self.place]

    def holding(self, place: IntArray, passed: FloatArray) -> IntArray:
        """The spans in which a share `passed` of the months `place` has gone by."""
        by_month = self._month_edges
        hour = by_month[place] + np.round(passed * np.diff(by_month)[place])
        return np.asarray(np.searchsorted(self.edges, hour, side="right") - 1)

    def on_course(self, start: FloatArray, end: FloatArray, at_end: bool = False) -> FloatArray:
        """Where courses (..., span) stand as each span begins, or `at_end`."""
        if self.are_months:
            return end if at_end else start
        by_month, edges = self._month_edges, self.edges[1:] if at_end else self.edges[:-1]
        passed = (edges - by_month[self.place]) / np.diff(by_month)[self.place]
        return np.asarray(start + passed * (end - start))

    def monthly_means(self, values: FloatArray) -> FloatArray:
        if self.are_months:
            return values
        return np.bincount(self.place, values * np.diff(self.edges)) / np.diff(self._month_edges)

    def dated(self, sizes: FloatArray, unit: Unit) -> pd.Series:
        """Values of months, days or hours as a series in `unit`. An amount becomes its span's own."""
        values, first = sizes / unit.size, self.time.first
        if self.are_months:
            return pd.Series(values, months.periods(first, len(self)))
        if gathering_of(unit) == "total":
            values = values * np.diff(self.edges) / np.diff(self._month_edges)[self.place]
        start = days.periods(first, 1)[0].asfreq("h" if self.length == "hour" else "D", "start")
        return pd.Series(values, pd.period_range(start, periods=len(self)))

    def periods_asking(self, amounts: FloatArray) -> IntArray:
        """How many of each month's periods, that count as met or failed, ask for anything."""
        asking, periods = np.bincount(self.place, amounts > 0), self.time.periods_by_month
        if not self.time.daily:
            return np.asarray(asking > 0, dtype=np.int64)
        return np.asarray(periods * asking // np.bincount(self.place), dtype=np.int64)

    def name(self, span: int) -> str:
        place = int(self.place[span])
        month = self.time.name_month(place)
        if self.are_months:
            return month
        return f"{month}, on day {(self.edges[span] - self._month_edges[place]) // 24 + 1}"

    def refuse_where(self, wrong: BoolArray | bool, problem: str) -> None:
        if np.any(wrong):
            raise InputError(f"In {self.name(int(np.argmax(wrong)))}, {problem}")

    def values(self, value: Varying, *kinds: Kind) -> tuple[FloatArray, Kind]:
        """The mean over each span, and what it measures. Of stages or a formula, the greatest value."""
        if isinstance(value, Formula):
            return greatest(value, self.foreknown, *kinds)
        if isinstance(value, Staged):
            stages = [self.values(each, *kinds) for each in value.values]
            return np.max([sizes for sizes, _ in stages], axis=0), stages[0][1]
        if self.are_months or not self.time.goes_by_day(value):
            sizes, kind = self.time.values(value, *kinds)
            return sizes[self.place], kind
        sizes, kind = self.time.within_months(value, *kinds)
        hours = self.edges[-1] // len(sizes)  # for which each holds
        if self.length == "hour":
            return np.repeat(sizes, hours), kind
        edges = self.edges // hours
        return np.add.reduceat(sizes, edges[:-1]) / np.diff(edges), kind

    @property
    def foreknown(self) -> Foreknown:
        """What a formula can be told of each span."""

        def in_each_span(series: Series, unit: Unit) -> FormulaBounds:
            sizes = self.values(as_it_holds(series), "rate")[0] * unit.size
            return between(sizes, sizes)

        month = (self.time.first + self.place) % 12 + 1
        return Foreknown(calendar_of(month, self.month_seconds, self.step), in_each_span)

    def target(self, target: Varying) -> FloatArray:
        """A power or a flow in W or m3/s."""
        each, kind = self.values(target, *TARGET_KINDS)
        self.refuse_where(each < 0, "a dated flow or power is negative. Mend its series.")
        return each / self.month_seconds if kind == "volume" else each

    def shape(self, target: Varying | None) -> FloatArray:
        """A power or a flow in each span, over the mean of its month."""
        if self.are_months or target is None or not changes_by_day(target):
            return np.ones(len(self))
        means = self.time.target(target)[self.place]
        return np.where(means > 0, ratio(self.target(target), means), 1.0)

    def volumes(self, flow: Varying) -> FloatArray:
        """A flow as m3 in a month."""
        each, kind = self.values(flow, "rate", "volume")
        whole = each if kind == "volume" else each * self.month_seconds
        return whole * self.time.left[self.place]

    def line(self, pool: Varying) -> Course:
        """What the storage is set against as a step begins. By dates, that of the span's first day."""
        # The monthly means of a daily series are those of the months' last days.
        return self._course(pool, self.edges[:-1], later=-1 if changes_by_day(pool) else 0)

    def curve(self, pool: Varying) -> Course:
        """What bounds the storage as a step ends. By dates, that of the span's last day."""
        return self._course(pool, self.edges[1:] - 1, later=-1)

    def _course(self, pool: Varying, hour: IntArray, later: int) -> Course:
        """Each month starts at its own monthly value or, if `later` is -1, at the month before's."""
        if self.time.goes_by_day(pool):
            sizes, kind = self.time.within_months(pool, *STORAGE_KINDS, state=True)
            sizes = sizes[hour // (self.edges[-1] // len(sizes))]
            return Course(sizes, sizes, kind)
        start, kind = self.time.states(pool, *STORAGE_KINDS, later=later)
        end, _ = self.time.states(pool, *STORAGE_KINDS, later=later + 1)
        return Course(start[self.place], end[self.place], kind)
