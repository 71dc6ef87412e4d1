"""The storage that a target needs."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray
from hydrostoch.errors import InfeasibleError, InputError, share, whole_number
from hydrostoch.flows import days
from hydrostoch.flows.droughts import storage_needed
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import Record
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.reservoir.analysis.firm.criteria import Criterion, check_standard, standard_of
from hydrostoch.reservoir.analysis.firm.gaps import (
    DraftGrid,
    Gaps,
    gaps_of,
    grid_for,
    hold_throughout,
    surely_hold,
)
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.simulating.targets import (
    promised_pattern,
    promising,
    required_target,
)
from hydrostoch.reservoir.analysis.simulating.time_step import stepped
from hydrostoch.reservoir.analysis.sizing.bottlenecks import GAIN, bottleneck
from hydrostoch.reservoir.analysis.sizing.resizing import Resizable
from hydrostoch.reservoir.description.formulas.names import refuse_formulas
from hydrostoch.reservoir.description.operation import Operation, target_unit
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.standard import Measure, Standard
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import (
    Basis,
    Timeline,
    name_target,
    timeline_for,
    timeline_of,
    trace_array,
)
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.summary import percent
from hydrostoch.units import parse_unit

SAMPLE = 64  # traces, on which a limit is looked for
PRECISION = 1e-7  # of a capacity
SCAN = 400  # most capacities tried above the first that suffices, where more storage can do worse
FURTHEST = 4  # times that capacity or the study's own, up to which they are tried
STRIDE = 2  # from a capacity that does not suffice to the next, until one does

Test = Callable[[float, IntArray], BoolArray]  # of a capacity (m3), in each of some traces


def sequent_peak(
    flows: Record | Ensemble,
    draft: Varying,
    unit: str = "Mm3",
    *,
    month_length: str | None = None,
    cycles: int = 1,
) -> float | FloatArray:
    """The storage that supplies a draft without failure, by the sequent-peak method.

    The pool starts full and has no losses. Its drawdown is K[t] = max(0, K[t-1] + draft - inflow),
    and the answer is the largest K. `required_capacity` allows for losses and rules too.

    Parameters
    ----------
    flows : FlowRecord, DailyRecord or Ensemble
        The inflows at one site.
    draft : str, Monthly, Yearly or Dated
        A rate such as "4 m3/s", or a volume a month such as "10 Mm3".
    unit : str, default "Mm3"
        The volume in which to give the answer.
    month_length : str, optional
        Fixes the length of every month, as in "30 day". By default the calendar is followed.
    cycles : int, default 1
        With 2, the whole years of the flows are run twice, so that a drought at their end runs on
        into one at their start.

    Returns
    -------
    float or numpy.ndarray
        In `unit`. For an ensemble, one value for each trace.

    Examples
    --------
    Six dry months are each 8 Mm3 short of the draft:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> round(hs.sequent_peak(flows, "18 Mm3"), 1)
    48.0
    """
    store = Reservoir(full_storage="0 m3").operated(month_length=month_length)
    store, flows = stepped(store, flows)  # type: ignore[assignment]
    time = timeline_for(store, flows)
    return sequent_peak_over(time, flows, draft, unit, cycles)


def sequent_peak_over(
    time: Timeline, flows: Flows, draft: Varying, unit: str, cycles: int
) -> float | FloatArray:
    if target_unit(draft).kind == "power" or len(flows.sites) > 1:
        raise InputError('The sequent peak takes one site, and a draft such as "400 Mm3".')
    counts = days.lengths(time.first, len(time)) if time.daily else np.ones(len(time), dtype=int)
    draft = Operation(target=draft).target or ""
    refuse_formulas(draft, "The sequent peak", "Use required_capacity, which simulates.")
    spans = Spans.of(time, "day" if time.daily else "month", draft)
    drafts = spans.target(draft) * spans.month_seconds / counts[spans.place]
    drafts = np.repeat(drafts, counts) if spans.are_months else drafts
    net = drafts - trace_array(flows, time)[:, :, 0] * (time.day_volume or time.to_volume)
    again = [net[:, counts[: len(time) % 12].sum() :]] * (
        whole_number("cycles", cycles, 1, 100) - 1
    )
    needed = storage_needed(np.hstack([net, *again]).T) / parse_unit(unit, "volume").size
    return needed if isinstance(flows, Ensemble) else float(needed[0])


@dataclass(frozen=True, eq=False)
class CapacityTrial:
    """One target on some flows, to be tried at any capacity (m3)."""

    varied: Resizable
    flows: Flows
    target: Varying
    joint: bool
    standard: Standard
    basis: Basis | None = None

    @cached_property
    def pattern(self) -> Pattern:
        return promised_pattern(self.varied.scheme, self.target, self.joint)

    @property
    def draft(self) -> float:
        """The target, as a multiple of the pattern."""
        return self.pattern.of_target(self.target)

    @cached_property
    def time(self) -> Timeline:
        return timeline_for(self.varied.scheme, self.flows, self.basis)

    @cached_property
    def traces(self) -> FloatArray:
        return trace_array(self.flows, self.time)

    def network(self, full: float) -> Network:
        return promising(self.varied.resized(full), self.time, self.flows.sites, self.pattern)

    def grid(self, network: Network) -> DraftGrid:
        return grid_for(network, Criterion(self.standard), not isinstance(self.flows, Ensemble))

    def _tried(self, test: Callable[[Trials], BoolArray], full: float, rows: IntArray) -> BoolArray:
        if not len(rows):
            return np.zeros(0, dtype=bool)
        network, criterion = self.network(full), Criterion(self.standard)
        found = in_threads(
            lambda block: test(Trials(network, self.traces[rows[block]], criterion)),
            even_blocks(len(rows), network.block),
        )
        return np.concatenate(list(found))

    def met(self, full: float, rows: IntArray) -> BoolArray:
        """In which of these traces the target is met to the standard."""
        return self._tried(lambda trials: trials.hold(self.draft), full, rows)

    def firm(self, full: float, rows: IntArray) -> BoolArray:
        """In which every smaller draft is met too."""
        return self._tried(
            lambda trials: hold_throughout(trials, self.draft, self.grid(trials.network)),
            full,
            rows,
        )

    def safe(self, full: float, rows: IntArray) -> BoolArray:
        """In which that is sure, here and at every larger capacity."""
        return self._tried(lambda trials: surely_hold(trials, self.draft), full, rows)

    def largest(self) -> float:
        if np.isfinite(self.varied.largest):
            return self.varied.largest
        time = timeline_of(self.varied.scheme.operation, self.flows)
        volumes = np.abs(trace_array(self.flows, time)[:, time.skip :]).sum(axis=2) @ time.to_volume
        return float(1e3 * (self.varied.scheme.full + volumes.max()))  # beyond all need

    def limit(self) -> str | None:
        """What limits the output at the largest capacity; None if it is still rising there."""
        flows, varied, top = self.flows, self.varied, self.largest()
        if isinstance(flows, Ensemble):
            flows = flows.with_values(flows.values[:SAMPLE])

        def output(scheme: Scheme) -> float:
            found = firm_output(
                scheme, flows, self.pattern, self.standard, GAIN / 10, basis=self.basis
            )
            return float(found.mean())

        lower = varied.resized(top - 0.1 * (top - varied.smallest))
        if output(varied.resized(top)) > output(lower) * (1 + GAIN):
            return None
        return bottleneck(varied, top, output)


def _least(suffices: Callable[[float], bool], low: float, high: float, precision: float) -> float:
    """By bisection, given that `high` suffices."""
    if suffices(low):
        return low
    while high - low > precision * high:
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _remembering(test: Test, rows: IntArray, needed: int) -> Callable[[float], bool]:
    """Whether so many of the traces pass at a capacity, if more storage never makes one fail.

    A trace is run only between the capacities at which it has failed and passed. So in a bisection
    the traces in doubt dwindle with each run.
    """
    failed_at, passed_at = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)

    def suffices(full: float) -> bool:
        doubted = np.flatnonzero((failed_at < full) & (full < passed_at))
        sure = np.count_nonzero(passed_at <= full)
        if sure < needed <= sure + len(doubted):
            passes = test(full, rows[doubted])
            passed_at[doubted[passes]], failed_at[doubted[~passes]] = full, full
        return bool(np.count_nonzero(passed_at <= full) >= needed)

    return suffices


def _least_upwards(
    suffices: Callable[[float], bool], low: float, start: float, largest: float, precision: float
) -> float:
    """From a likely capacity, since the `largest` may be far beyond all need. That, if none will do."""
    high = min(max(start, low), largest) or largest
    while not suffices(high):
        if high >= largest:
            return largest
        low, high = high, min(STRIDE * high, largest)
    return _least(suffices, low, high, precision)


def required_capacity(
    reservoir: Scheme,
    flows: Record | Ensemble,
    target_mw: float | None = None,
    *,
    target: Varying | None = None,
    reliability: float | None = None,
    measure: Measure = "time",
    confidence: float = 0.95,
    vary: str | None = None,
) -> float:
    """The least full storage that meets a target, with the scheme's own losses and rules.

    Every smaller draft must be met too, and every larger capacity must do as well. That matters
    with stages, bands or a shutdown, where more storage can put off a cut and so bring on a
    failure.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme. A capacity cannot exceed the top row of its curve.
    flows : FlowRecord, DailyRecord or Ensemble
        The inflows.
    target_mw : float, optional
        A constant power target in MW, in the place of the scheme's own.
    target : str, Monthly, Yearly, Dated, Staged or Formula, optional
        Or else any target with its unit, such as "400 Mm3" a month.
    reliability : float, optional
        A share such as 0.95, which allows some failures. By default the scheme's
        `operation.standard` applies, and without that no failure is allowed.
    measure : {"time", "annual", "volumetric"}, default "time"
        What `reliability` is a share of: the steps, the operating years, or what is asked for.
    confidence : float, default 0.95
        For an ensemble, the share of its traces in which the target must be met.
    vary : str, optional
        In a system, the name of the reservoir whose capacity changes.

    Returns
    -------
    float
        In the reservoir's unit of storage.

    Raises
    ------
    InfeasibleError
        If no capacity is enough.

    Examples
    --------
    Six dry months are each 8 Mm3 short of the target:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> dam = hs.Reservoir(full_storage="30 Mm3")
    >>> round(hs.required_capacity(dam, flows, target="18 Mm3"), 1)
    48.0
    """
    reservoir, flows = stepped(reservoir, flows)
    varied = Resizable.of(reservoir, vary)
    (target, joint) = required_target(reservoir, target_mw, target)
    standard = standard_of(reservoir, reliability, measure)
    return least_capacity(CapacityTrial(varied, flows, target, joint, standard), confidence)


def least_capacity(
    trial: CapacityTrial, confidence: float = 0.95, precision: float = PRECISION
) -> float:
    """In the reservoir's unit, to a relative `precision`."""
    varied, largest, every = trial.varied, trial.largest(), np.arange(len(trial.traces))
    needed = max(math.ceil(share("confidence", confidence) * len(every) - 1e-9), 1)
    network = trial.network(largest)
    check_standard(network, trial.standard)
    if (reached := trial.firm(largest, every)).sum() < needed:
        raise InfeasibleError(_out_of_reach(trial, float(reached.mean()), confidence))
    first = _remembering(trial.met, every, needed)
    found = _least_upwards(first, varied.smallest, varied.reservoir.full, largest, precision)

    # More storage may yet do worse, but only in the traces that are not safe with this much.
    doubted = every[~trial.safe(found, every)]
    needed -= len(every) - len(doubted)
    if needed <= 0:
        return float(found / varied.reservoir.volume_size)

    def met(full: float) -> bool:
        return bool(trial.met(full, doubted).sum() >= needed)

    if gaps_of(network, Criterion(trial.standard)) not in (Gaps.NOWHERE, Gaps.NEAR_CAPACITY):
        safe, spacing = _remembering(trial.safe, doubted, needed), trial.grid(network).spacing
        furthest = min(FURTHEST * max(found, varied.reservoir.full), largest)
        top = _least(safe, found, furthest, spacing) if safe(furthest) else furthest
        count = min((top - found) / (spacing * top or 1), SCAN)
        for above, full in itertools.pairwise(np.linspace(top, found, int(count) + 2)):
            if not met(full):
                found = _least(met, full, above, precision)
                break
    while found < largest and trial.firm(found, doubted).sum() < needed:
        firm = _remembering(trial.firm, doubted, needed)
        found = _least_upwards(firm, found, found, largest, precision)
    return float(found / varied.reservoir.volume_size)


def _out_of_reach(trial: CapacityTrial, reached: float, confidence: float) -> str:
    reservoir, target = trial.varied.reservoir, name_target(trial.target)
    most, cure = f"any storage{trial.varied.where}", "Lower the target or the reliability."
    if reservoir.curve:
        most = f"{reservoir.show(trial.largest())}{trial.varied.where}, the top of the curve"
    unburdened = Trials(trial.network(trial.largest()), trial.traces, Criterion(trial.standard))
    if not unburdened.hold(0.0).any():
        cure = "The standard is missed even with no draft, so no target can meet it."
    elif limit := trial.limit():
        cure = f"More storage would not help: what limits it is {limit}. {cure}"
    elif reservoir.curve:
        cure = "Extend the curve, or lower the target or the reliability."
    if isinstance(trial.flows, Ensemble) and reached > 0:
        return (
            f"{target} is reached in only {percent(reached)} of the traces, short of "
            f"the {percent(confidence)} required, even with {most}. {cure}"
        )
    where = " in every trace," if isinstance(trial.flows, Ensemble) else ""
    return f"{target} is out of reach{where} even with {most}. {cure}"
