"""The months of a run, over which every quantity becomes an array in SI."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray
from hydrostoch.errors import InputError, finite_number, flag, listing
from hydrostoch.flows import days, months
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.formulas.bounds import Foreknown, FormulaBounds, between
from hydrostoch.reservoir.description.formulas.foreknown import as_it_holds, calendar_of, greatest
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import TARGET_KINDS, Operation, target_unit
from hydrostoch.reservoir.description.series import (
    Dated,
    Gathering,
    Monthly,
    Series,
    by_month,
    changes_by_day,
    gathering_of,
)
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import Scheme, dated_series, require_scheme
from hydrostoch.reservoir.description.varying import Varying, all_months, growth_of, unit_in
from hydrostoch.reservoir.description.yearly import Yearly, days_of_year
from hydrostoch.summary import percent, short
from hydrostoch.units import DAY, HOUR, Kind, Unit, flow_unit, to_si, unit_label

# What the months are, which decides what a dated series means in them:
#   "past": its own dates. "coming": those, and its monthly means where it has none, if it allows.
#   "synthetic": what it states. "usual": its monthly means.
Basis = Literal["past", "coming", "synthetic", "usual"]
SYNTHETIC_BEFORE = 36  # serial month: traces begin in year 1


class MissingDateError(InputError):
    """A dated series does not cover the run."""


@dataclass(frozen=True)
class Timeline:
    """The months that are simulated: those of the flows, from the first start month on."""

    skip: int  # months of the flows before the start
    first: int  # serial number of the first month simulated
    seconds: FloatArray
    to_volume: FloatArray  # m3 for each unit of flow
    basis: Basis = "past"
    elapsed: int = 0  # months of growth and of sediment before the first
    # Where the flows are by day: the m3 in a unit of them, and the step by which failures are counted
    day_volume: float = 0.0
    counted_step: str = "month"
    # A run may begin within its first month. `seconds` and `to_volume` are then those of the rest.
    passed_days: int = 0

    @classmethod
    def of(
        cls, rule: Operation, unit: str, first: int, count: int, basis: Basis = "past"
    ) -> "Timeline":
        skip = 0 if rule.start_month is None else (rule.start_month - 1 - first) % 12
        if skip >= count:
            name = months.MONTH_NAMES[(first + skip) % 12]
            raise InputError(
                f"The flows end before their first {name}, when operation starts. Give more "
                "flows, or change operation.start_month."
            )
        seconds = months.month_seconds(first + skip, count - skip)
        if rule.month_length:
            seconds = np.full_like(seconds, to_si(rule.month_length, "time"))
        to_volume = months.volume_factors(flow_unit(unit), seconds)
        return cls(skip, first + skip, seconds, to_volume, basis)

    def __len__(self) -> int:
        return len(self.seconds)

    def after_days(self, passed_days: int) -> "Timeline":
        """The same months, less the first days."""
        if not passed_days:
            return self
        later = replace(self, passed_days=passed_days)
        seconds = self.seconds.copy()
        seconds[0] = round(seconds[0] * later.left[0])
        return replace(later, seconds=seconds, to_volume=self.to_volume * later.left)

    @property
    def left(self) -> FloatArray:
        """The share of each month that lies within the run."""
        shares = np.ones(len(self))
        shares[0] -= self.passed_days / days.lengths(self.first, 1)[0]
        return shares

    @property
    def whole_seconds(self) -> FloatArray:
        """Of the whole months, over which an amount "a month" is spread."""
        if not self.passed_days:
            return self.seconds
        return np.concatenate([[round(self.seconds[0] / self.left[0])], self.seconds[1:]])

    @property
    def dated_months(self) -> int:
        """How many of the first months open on a real day, whose readings may be known."""
        return {"coming": 1, "synthetic": 0}.get(self.basis, len(self))

    @property
    def daily(self) -> bool:
        return self.day_volume > 0

    @property
    def annual_months(self) -> int:
        """Those that annual figures are made of: the whole operating years, if there is one."""
        return len(self) // 12 * 12 or len(self)

    @property
    def years(self) -> float:
        return self.annual_months / 12

    def a_year(self, amounts: FloatArray) -> FloatArray:
        """The annual mean of (..., month)."""
        return np.asarray(amounts[..., : self.annual_months].sum(axis=-1) / self.years)

    @property
    def skipped_columns(self) -> int:
        return int(days.edges(self.first - self.skip, self.skip)[-1]) if self.daily else self.skip

    @property
    def period(self) -> str:
        """The word for what counts as met or failed."""
        return "ten-day period" if self.counted_step == "ten days" else self.counted_step

    @property
    def periods_by_month(self) -> IntArray:
        length = {"day": DAY, "hour": HOUR}.get(self.counted_step)
        fixed = 3 if self.counted_step == "ten days" else 1
        return np.round(self.seconds / length if length else fixed + 0 * self.seconds).astype(
            np.int64
        )

    def by_months(self) -> "Timeline":
        return replace(self, day_volume=0.0, counted_step="month")

    @property
    def beginning(self) -> str:
        """The first month, or its first day if the run begins within it."""
        day = f"-{self.passed_days + 1:02}" if self.passed_days else ""
        return f"{months.label(self.first)}{day}"

    def name_month(self, place: int) -> str:
        if self.first >= SYNTHETIC_BEFORE:
            return months.label(self.first + place)
        return f"{months.MONTH_NAMES[(self.first + place) % 12]} of year {place // 12 + 1}"

    def refuse_where(self, wrong: BoolArray | bool, problem: str) -> None:
        if np.any(wrong):
            raise InputError(f"In {self.name_month(int(np.argmax(wrong)))}, {problem}")

    def rates(self, unit: Unit) -> FloatArray:
        """W or m3/s in each month, for one `unit` of power, rate or volume per month."""
        return unit.size / (self.whole_seconds if unit.kind == "volume" else np.ones(len(self)))

    def values(self, value: Varying, *kinds: Kind, state: bool = False) -> tuple[FloatArray, Kind]:
        """A quantity in each month, in SI, and what it measures. A `state` is at the month's end.

        Of a quantity that goes by stages or by a formula, this is the greatest value.
        """
        if isinstance(value, Formula):
            return greatest(value, self.foreknown, *kinds)
        if isinstance(value, Staged):
            stages = [self.values(each, *kinds) for each in value.values]
            return np.max([sizes for sizes, _ in stages], axis=0), stages[0][1]
        if isinstance(value, Dated):
            unit = unit_in(value, *kinds)
            return self._dated(value, gathering_of(unit, state)) * unit.size, unit.kind
        if isinstance(value, Yearly):
            sizes, kind = self.within_months(value, *kinds)
            edges = days.edges(self.first, len(self))
            means = np.add.reduceat(sizes, edges[:-1]) / np.diff(edges)
            # Rounding must not part a steady month from its value.
            is_steady = np.maximum.reduceat(sizes, edges[:-1]) == np.minimum.reduceat(
                sizes, edges[:-1]
            )
            return np.where(state | is_steady, sizes[edges[1:] - 1], means), kind
        sizes, kind = by_month(value, *kinds)
        return sizes[months.months_of_year(self.first, len(self))] * self._grown(value), kind

    @property
    def foreknown(self) -> Foreknown:
        """What a formula can be told of each month."""

        def in_each_month(series: Series, unit: Unit) -> FormulaBounds:
            sizes = self.values(as_it_holds(series), "rate")[0] * unit.size
            return between(sizes, sizes)

        month = months.months_of_year(self.first, len(self)) + 1
        return Foreknown(calendar_of(month, self.whole_seconds, "month"), in_each_month)

    def _grown(self, value: Varying) -> FloatArray:
        """The factor of growth in each month."""
        return np.asarray((1 + growth_of(value)) ** ((self.elapsed + np.arange(len(self))) // 12))

    def goes_by_day(self, value: Varying) -> bool:
        """Whether a quantity has days of its own in this run. Monthly means have none."""
        if isinstance(value, Dated) and self._by_means(value):
            return False
        return not isinstance(value, Staged | Formula) and changes_by_day(value)

    def within_months(
        self, value: Varying, *kinds: Kind, state: bool = False
    ) -> tuple[FloatArray, Kind]:
        """As `values`, for a quantity that `goes_by_day`: each day, or each hour if it has hours.

        An amount is that of a month of such days. A day that a series lacks has its month's value.
        """
        unit, lengths = unit_in(value, *kinds), days.lengths(self.first, len(self))
        if isinstance(value, Yearly):
            sizes = value.on_days()[days_of_year(self.first, len(self))]
            return sizes * unit.size * np.repeat(self._grown(value), lengths), unit.kind
        assert isinstance(value, Dated)
        gathering = gathering_of(unit, state)
        first = self._first_in(value)
        sizes = value.within_months(first, lengths, gathering)
        lengths = lengths * (24 if value.step == "hour" else 1)
        monthly = np.repeat(self._dated(value, gathering), lengths)
        if state:  # what stayed as it was must not run on into a month that the series lacks
            lacks = value.by_months(gathering).reindex(first + np.arange(len(self))).isna()
            sizes = np.where(np.repeat(lacks.to_numpy(), lengths), np.nan, sizes)
        return np.where(np.isnan(sizes), monthly, sizes) * unit.size, unit.kind

    def states(self, value: Varying, *kinds: Kind, later: int = 0) -> tuple[FloatArray, Kind]:
        """A storage or a level, so many months `later` than each. A dated one stays within the run."""
        if not isinstance(value, Dated):
            return replace(self, first=self.first + later).values(value, *kinds, state=True)
        sizes, kind = self.values(value, *kinds, state=True)
        return sizes.take(np.arange(len(self)) + later, mode="clip"), kind

    def target(self, target: Varying) -> FloatArray:
        """A power or a flow in W or m3/s, in each month."""
        each, kind = self.values(target, *TARGET_KINDS)
        return each / self.whole_seconds if kind == "volume" else each

    def volumes(self, flow: Varying) -> FloatArray:
        """A flow as m3 in each month."""
        each, kind = self.values(flow, "rate", "volume")
        return each * (self.left if kind == "volume" else self.seconds)

    def _by_means(self, dated: Dated) -> bool:
        """Whether its monthly means stand for a series throughout."""
        on_traces = self.basis == "synthetic" and dated.on_traces == "monthly means"
        return self.basis == "usual" or on_traces

    def _first_in(self, dated: Dated) -> int:
        """The serial month of a series in which the run begins. Traces follow it from its start."""
        if self.basis == "synthetic":
            return dated.first + (self.first - dated.first) % 12
        return self.first

    def _dated(self, dated: Dated, gathering: Gathering) -> FloatArray:
        known, first = dated.by_months(gathering), self._first_in(dated)
        synthetic = self.basis == "synthetic"
        if synthetic and dated.on_traces is None:
            raise InputError(
                f"Synthetic traces have no dates, so say what stands for {dated.name} there: add "
                'on_traces = "monthly means" to it, or on_traces = "horizon" to plan from its first '
                "date."
            )
        by_date = known.reindex(first + np.arange(len(self))).to_numpy()
        missing = np.flatnonzero(np.isnan(by_date))
        fills_in = self.basis == "coming" and len(missing) and dated.on_traces == "monthly means"
        if self._by_means(dated) or fills_in:
            means = known.groupby(known.index % 12).mean().reindex(range(12))
            if means.isna().any():
                month = means.isna().idxmax()
                raise InputError(
                    f"There is no {months.MONTH_NAMES[month]} in {dated.name}, so it has no monthly "
                    "means. Give a whole year."
                )
            usual = means.to_numpy()[months.months_of_year(first, len(self))]
            by_date = np.where(np.isnan(by_date) | (self.basis != "coming"), usual, by_date)
            return np.asarray(by_date)
        for place in missing[:1]:
            fill = f"{dated.cure}, " if first + place in dated.lacking(gathering) else ""
            cure = {
                "past": f"{fill}or shorten the run with --from and --until (inflow.start and "
                "inflow.end)",
                "coming": 'or add on_traces = "monthly means" to it',
                "synthetic": f"or run no more than {place // 12} years",
            }[self.basis]
            raise MissingDateError(
                f"There is no value for {dated.first_gap(first + int(place), gathering)} in "
                f"{dated.name}. The run needs {months.label(first)} to "
                f"{months.label(first + len(self) - 1)}. Complete the series, {cure}."
            )
        return np.asarray(by_date)


def prices_by_month(price: Varying, time: Timeline) -> FloatArray:
    """Money for each J."""
    return time.values(price, "price")[0]


def horizon_month(*parts: object) -> int | None:
    """The calendar month in which the planning horizon of these descriptions begins, if any."""
    horizons = [dated for dated in dated_series(parts) if dated.on_traces == "horizon"]
    if len({dated.first for dated in horizons}) > 1:
        starts = listing(f"{dated.name} in {months.label(dated.first)}" for dated in horizons)
        raise InputError(
            f"A planning horizon has one first month, but these begin apart: {starts}."
        )
    return horizons[0].first % 12 + 1 if horizons else None


def chosen_target(
    rule: Operation, target_mw: float | None, target: Varying | None
) -> Varying | None:
    """The caller's target if there is one, or else the study's."""
    if target_mw is not None and target is not None:
        raise InputError("Give target_mw or target, not both.")
    if target_mw is not None:
        return f"{finite_number('target_mw', target_mw)!r} MW"
    return rule.target if target is None else Operation(target=target).target


def describe_target(target: Varying) -> str:
    if isinstance(target, Staged):
        return f'{describe_target(target.values[0])}, by the stages of "{target.by.name}"'
    if isinstance(target, Formula):
        return f'the formula "{target.brief}"'
    unit = target_unit(target)
    name = unit_label(unit)
    sizes = all_months(target, *TARGET_KINDS)[0] / unit.size
    text = f"{short(sizes[0], 6)} {name}"
    if sizes.min() < sizes.max():
        by = "date" if isinstance(target, Dated | Yearly) else "month"
        text = f"{short(sizes.min(), 6)} to {short(sizes.max(), 6)} {name}, by {by}"
    if isinstance(target, Monthly | Yearly) and target.growth:
        text += (
            f", {'grow' if target.growth > 0 else 'fall'}ing {percent(abs(target.growth))} a year"
        )
    return text


def name_target(target: Varying, joint: bool = True) -> str:
    """The subject of a sentence about the target."""
    amount = describe_target(target)
    bare = amount.replace(", by month", "").replace(", by date", "")
    if not joint:
        return f"The set of the reservoirs' own targets ({bare} in all)"
    if isinstance(target, Formula):
        return f"The target ({amount})"
    if bare != amount and not isinstance(target, Staged):
        return f"The {'dated' if isinstance(target, Dated) else 'seasonal'} target ({bare})"
    return f"The target ({amount})" if "," in amount else f"The target of {amount}"


def timeline_of(rule: Operation, flows: Flows, basis: Basis | None = None) -> Timeline:
    if not isinstance(flows, FlowRecord | Ensemble):
        raise InputError(
            f"Flows must be a FlowRecord or an Ensemble, not {type(flows).__name__}. "
            "Wrap a Series as FlowRecord(series, unit=...)."
        )
    count = flows.month_count if isinstance(flows, Ensemble) else len(flows)
    if basis is None:
        paths: Basis = "coming" if isinstance(flows, Ensemble) else "past"
        basis = "synthetic" if flows.first < SYNTHETIC_BEFORE else paths
    time = Timeline.of(rule, flows.unit, flows.first, count, basis)
    passed_days = flows.passed_days if isinstance(flows, Ensemble) and not time.skip else 0
    return time.after_days(passed_days)


def timeline_for(scheme: Scheme, flows: Flows, basis: Basis | None = None) -> Timeline:
    """As `timeline_of`, but on the days of the flows, if they have any and the steps are short."""
    time = timeline_of(require_scheme(scheme).operation, flows, basis)
    has_days = flows.step == "day" if isinstance(flows, Ensemble) else flows.days is not None
    if scheme.step == "month" or not has_days:
        return time
    return replace(time, day_volume=days.to_volume(flow_unit(flows.unit)), counted_step=scheme.step)


def trace_array(flows: Flows, time: Timeline | None = None) -> FloatArray:
    """The flows as (trace, month or day, site), for a timeline. A gap within that is refused."""
    daily = time is not None and time.daily
    if isinstance(flows, Ensemble):
        return (flows if daily else flows.monthly()).values
    if np.isnan(flows.values[time.skip if time else 0 :]).any():
        whole = np.isfinite(flows.values).all(axis=1).any()
        stretch = f" ({flows.longest_complete().span})" if whole else ""
        hint = " If only a few days are missing, allow them with --max-missing-days."
        raise InputError(
            f"A reservoir cannot be simulated across a gap, and the record lacks "
            f"{listing(flows.gaps())}. Use the longest complete stretch{stretch} with "
            f"{flag('gaps', 'longest', 'record.longest_complete()')}; or fill the gaps with "
            f"{flag('gaps', 'mean', 'record.filled()')} or {flag('gaps', 'interpolate')}."
            + (hint if daily else "")
        )
    return (flows.whole_days() if daily else flows.values)[None]
