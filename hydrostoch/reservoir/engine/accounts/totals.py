"""What is kept of each trace."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.aims.stages import Stage
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.site import Aim, Outflow, Output, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each, first_of, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.reservoir.engine.volumes import total as sum_of

NEVER = -12  # as the period of the last failure: before any year of the run


class Total(State):
    """Amounts are in J for power and in m3 for water. On daily flows, "months" are steps.

    Energy, spill and all that names years are of the whole years alone.
    """

    demanded: float
    shortfall: float
    demanded_in_years: float
    shortfall_in_years: float
    energy: float  # J
    spill: float  # m3; none at a node that is not a dam
    spill_energy: float  # J that the spill would have given at the same head
    carried: float  # m3 that entered a link
    pumping: float  # J that its pump took
    end: float  # storage, by the surveyed curve
    worst_deficits: float  # sum over events of the worst fractional deficit
    event_worst: float
    asked_months: float  # where a stage may ask for nothing; otherwise NaN
    asked_years: float
    failed_months: Annotated[int, ("i4",)]
    failed_years: Annotated[int, ("i4",)]
    events: Annotated[int, ("i4",)]
    longest: Annotated[int, ("i4",)]  # months
    event_length: Annotated[int, ("i4",)]
    last_failed: Annotated[int, ("i4",)]
    by_month: Annotated[IntArray, ("i4", (12,))]  # failures in each calendar month


class TotalPlace(State):
    """Where in the table of (trace, column) a total stands."""

    column: int
    columns: int


def new_totals(*shape: int) -> RecordArray:
    totals = np.empty(shape, Total.dtype)
    clear_totals(totals)
    return totals


def clear_totals(totals: RecordArray) -> None:
    totals.view(np.uint8)[...] = 0
    totals["last_failed"] = NEVER
    totals["asked_months"] = totals["asked_years"] = np.nan


@inlined
def total_of(totals: StateTable[Total], entry: TotalPlace, clock: Clock, j: int) -> Total:
    return row(totals, (clock.first + np.int64(j)) * entry.columns + entry.column)  # type: ignore[arg-type]


class Tally(State):
    demanded: Lanes  # in this period
    shortfall: Lanes
    demanded_sum: Lanes  # in the trace


@inlined
def _count_failure(total: Total, step: Step, shortfall: float, deficit: float) -> None:
    """Enter a failure of the period that this step closes. Its `deficit` is a share of the demand."""
    if total.last_failed != step.period - 1:
        total.events += 1
        total.event_length, total.event_worst = 0, 0.0
    if step.in_years:
        total.failed_years += total.last_failed < step.year_start
        total.shortfall_in_years += shortfall
    total.last_failed = step.period
    total.failed_months += 1
    total.by_month[step.month] += 1
    total.shortfall += shortfall
    total.event_length += 1
    total.longest = max(total.longest, total.event_length)
    worse = max(deficit - total.event_worst, 0.0)
    total.event_worst += worse
    total.worst_deficits += worse


@sized(totals=lambda clock, entry: clock.traces * entry.columns)
@engine_pass
def _judge(
    span: Span,
    clock: Clock,
    step: Step,
    aim: Aim,
    tally: Tally,
    totals: StateTable[Total],
    entry: TotalPlace,
) -> None:
    """Set what was got against the promise. A period fails if any of its steps does."""
    seconds, failures, kept = step.seconds, 0, 0.0 if step.opens_period else 1.0
    for j in each(span):
        promised, got = aim.promised[j], aim.got[j]
        lacking = (promised - got) * seconds if got < promised * MET else 0.0
        tally.demanded_sum[j] += promised * seconds
        tally.demanded[j] = kept * tally.demanded[j] + promised * seconds
        tally.shortfall[j] = kept * tally.shortfall[j] + lacking
        failures |= marked(j, tally.shortfall[j] > 0)
    while failures and step.closes_period:
        j, failures = first_of(failures), failures & (failures - 1)
        shortfall = tally.shortfall[j]
        _count_failure(
            total_of(totals, entry, clock, j), step, shortfall, shortfall / tally.demanded[j]
        )


@sized(totals=lambda clock, entry: clock.traces * entry.columns)
@engine_pass
def _judge_together(
    span: Span,
    clock: Clock,
    step: Step,
    water: Tally,
    power: Tally,
    totals: StateTable[Total],
    entry: TotalPlace,
) -> None:
    """A period fails if any use does. Its deficit is that of the water or the power, if worse."""
    failures = 0
    for j in each(span):
        failures |= marked(j, (water.shortfall[j] > 0) | (power.shortfall[j] > 0))
    while failures and step.closes_period:
        j, failures = first_of(failures), failures & (failures - 1)
        of_water = water.shortfall[j] / water.demanded[j] if water.shortfall[j] > 0 else 0.0
        of_power = power.shortfall[j] / power.demanded[j] if power.shortfall[j] > 0 else 0.0
        _count_failure(total_of(totals, entry, clock, j), step, 0.0, max(of_water, of_power))


class Chances(State):
    months: Lanes
    years: Lanes
    next_year: Lanes  # no earlier period can begin a year that is still to be counted


@engine_pass
def _count_asked(span: Span, step: Step, demanded: FloatArray, chances: Chances) -> None:
    for j in each(span):
        asked = step.closes_period & (demanded[j] > 0)
        chances.months[j] += 1.0 if asked else 0.0
        chances.years[j] += 1.0 if asked & (step.year_start >= chances.next_year[j]) else 0.0
        chances.next_year[j] = step.year_start + 1 if asked else chances.next_year[j]


@sized(fields=lambda clock, first, stride: first + (clock.traces - 1) * stride + 1)
@engine_pass
def _enter(
    span: Span, clock: Clock, lanes: FloatArray, fields: FloatArray, first: int, stride: int
) -> None:
    for j in each(span):
        fields[first + (clock.first + np.int64(j)) * stride] = lanes[j]


class Sums(State):
    energy: Lanes
    spill: Lanes
    spill_energy: Lanes


@engine_pass
def _add_step(span: Span, terms: Terms, outflow: Outflow, output: Output, sums: Sums) -> None:
    for j in each(span):
        sums.energy[j] += min(output.power[j], terms.capacity[j]) * terms.seconds
        rounding = (1 - MET) * max(terms.full, outflow.release[j])  # of a solver
        spill = outflow.spill[j] if outflow.spill[j] > rounding else 0.0
        sums.spill[j] += spill
        sums.spill_energy[j] += spill * output.per_flow[j]


class LinkSums(State):
    carried: Lanes
    pumping: Lanes


@engine_pass
def _add_link_step(
    span: Span, terms: Terms, inflow: Volume, output: Output, sums: LinkSums
) -> None:
    for j in each(span):
        sums.carried[j] += inflow.m3[j]
        sums.pumping[j] += output.pumping[j] * terms.seconds


@engine_pass
def _above_line(span: Span, stage: Stage, line: int, aim: Aim) -> None:
    for j in each(span):
        aim.promised[j], aim.got[j] = 1.0, 1.0 if stage.number[j] <= line else 0.0


class Books:
    """Gathers the passes that fill `totals[trace, column]`."""

    def __init__(self, totals: RecordArray, clock: Clock, step: Step, work: Workspace) -> None:
        self.totals, self.clock, self.step, self.work = totals, clock, step, work
        self.stepping: Passes = []
        self.annual: Passes = []
        self.closing: Passes = []
        self.tallies: dict[int, Tally] = {}  # of each column that is judged

    def enter(self, column: int, name: str, lanes: FloatArray, annual: bool = False) -> None:
        """Copy some lanes to one field of the totals: at the close, or after the last whole year."""
        size, columns = Total.dtype.itemsize // 8, self.totals.shape[1]
        first = column * size + list(Total.__annotations__).index(name)
        (self.annual if annual else self.closing).append(
            _enter(self.clock, lanes, self.totals.view(float), first, columns * size)
        )

    def judge(self, column: int, aim: Aim, may_lapse: bool = False) -> None:
        """A demand `may_lapse` if one of its stages asks for nothing."""
        tally, entry = self.work.new(Tally), TotalPlace(column=column, columns=self.totals.shape[1])
        self.tallies[column] = tally
        self.stepping.append(
            _judge(self.clock, self.step, aim, tally, StateTable(Total, self.totals), entry)
        )
        self.enter(column, "demanded", tally.demanded_sum)
        self.enter(column, "demanded_in_years", tally.demanded_sum, annual=True)
        if may_lapse:
            self._count_chances(column, tally.demanded)

    def judge_together(
        self, column: int, uses: tuple[Sequence[int], Sequence[int]], may_lapse: bool
    ) -> None:
        """Count the periods in which any use fails, given their columns: of water, and of power.

        Water and power cannot be added, so this column has no amounts: those are in the uses' own.
        """
        water, power = (self._added(columns) for columns in uses)
        entry = TotalPlace(column=column, columns=self.totals.shape[1])
        self.stepping.append(
            _judge_together(
                self.clock, self.step, water, power, StateTable(Total, self.totals), entry
            )
        )
        if may_lapse:
            either = self._added([*uses[0], *uses[1]])  # only to tell whether anything is asked
            self._count_chances(column, either.demanded)

    def _added(self, columns: Sequence[int]) -> Tally:
        """What some columns have demanded and lacked so far in the period."""
        if len(columns) == 1:
            return self.tallies[columns[0]]
        whole, parts = self.work.new(Tally), [self.tallies[column] for column in columns]
        self.stepping += sum_of(whole.demanded, [part.demanded for part in parts])
        self.stepping += sum_of(whole.shortfall, [part.shortfall for part in parts])
        return whole

    def _count_chances(self, column: int, demanded: FloatArray) -> None:
        chances = self.work.new(Chances)
        self.stepping.append(_count_asked(self.step, demanded, chances))
        self.enter(column, "asked_months", chances.months)
        self.enter(column, "asked_years", chances.years, annual=True)

    def count_line(self, column: int, stage: Stage, line: int) -> None:
        """Being under a line is counted as a failure is."""
        aim = self.work.new(Aim)
        self.stepping.append(_above_line(stage, line, aim))
        self.judge(column, aim)

    def sum_up(self, column: int, site: Site, is_dam: bool) -> None:
        """A node's last storage; and of a dam, its energy and spill."""
        self.enter(column, "end", site.pool.end)
        if site.is_link:
            own = self.work.new(LinkSums)
            self.stepping.append(_add_link_step(site.terms, site.inflow, site.output, own))
            for name in LinkSums.__annotations__:
                self.enter(column, name, getattr(own, name), annual=True)
        if is_dam:
            sums = self.work.new(Sums)
            self.stepping.append(_add_step(site.terms, site.outflow, site.output, sums))
            for name in Sums.__annotations__:
                self.enter(column, name, getattr(sums, name), annual=True)
