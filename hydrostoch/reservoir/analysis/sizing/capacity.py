"""The storage that a target needs."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError, InputError, share, whole_number
from hydrostoch.flows import days
from hydrostoch.flows.droughts import storage_needed
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import Record
from hydrostoch.reservoir.analysis.firm.criteria import Criterion, check_standard, standard_of
from hydrostoch.reservoir.analysis.firm.gaps import (
    Gaps,
    Grid,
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
from hydrostoch.summary import percent
from hydrostoch.units import parse_unit

SAMPLE = 64  # traces, on which a limit is looked for
PRECISION = 1e-7  # of a capacity
SCAN = 400  # most capacities tried above the first that suffices, where more storage can do worse
FURTHEST = 4  # times that capacity or the study's own, up to which they are tried


def sequent_peak(
    flows: Record | Ensemble,
    draft: Varying,
    unit: str = "Mm3",
    *,
    month_length: str | None = None,
    cycles: int = 1,
) -> float | FloatArray:
    """The storage, in `unit`, that supplies `draft` without failure, starting full and lossless.

    With `cycles=2` the flows are run twice, so that a drought at their end runs into one at their
    start. The flows that are repeated are their whole years, which keeps the seasons in order.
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
class Trial:
    """One target on some flows, to be tried at any capacity (m3)."""

    varied: Resizable
    flows: Flows
    target: Varying
    joint: bool
    standard: Standard
    basis: Basis | None = None

    @property
    def pattern(self) -> Pattern:
        return promised_pattern(self.varied.scheme, self.target, self.joint)

    @property
    def draft(self) -> float:
        """The target, as a multiple of the pattern."""
        return self.pattern.of_target(self.target)

    def at(self, full: float) -> Trials:
        time = timeline_for(self.varied.scheme, self.flows, self.basis)
        network = promising(self.varied.resized(full), time, self.flows.sites, self.pattern)
        return Trials(network, trace_array(self.flows, time), Criterion(self.standard))

    def grid(self, trials: Trials) -> Grid:
        return grid_for(trials.network, trials.criterion, not isinstance(self.flows, Ensemble))

    def share_met(self, full: float) -> float:
        """The share of traces in which the target is met to the standard."""
        return float(self.at(full).hold(self.draft).mean())

    def share_firm(self, full: float) -> float:
        """The share in which every smaller draft is met too."""
        trials = self.at(full)
        return float(hold_throughout(trials, self.draft, self.grid(trials)).mean())

    def share_safe(self, full: float) -> float:
        """The share in which that is sure, here and at every larger capacity."""
        return float(surely_hold(self.at(full), self.draft).mean())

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


def _least(suffices: Callable[[float], bool], low: float, high: float) -> float:
    """By bisection, given that `high` suffices."""
    if suffices(low):
        return low
    while high - low > PRECISION * high:
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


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
    """The least full storage, in the reservoir's unit, that meets the target at `reliability`.

    Every smaller draft must be met too, and every larger capacity must do as well: with stages,
    bands or a shutdown, more storage can put off a cut. Without a `reliability`, the study's
    standard applies. For an ensemble it must hold in a share `confidence` of the traces.
    In a system, `vary` names the reservoir.
    """
    reservoir, flows = stepped(reservoir, flows)
    varied = Resizable.of(reservoir, vary)
    (target, joint) = required_target(reservoir, target_mw, target)
    standard = standard_of(reservoir, reliability, measure)
    return least_capacity(Trial(varied, flows, target, joint, standard), confidence)


def least_capacity(trial: Trial, confidence: float = 0.95) -> float:
    varied, size = trial.varied, trial.varied.reservoir.volume_size
    needed, largest = max(share("confidence", confidence) - 1e-12, 1e-12), trial.largest()
    trials = trial.at(largest)
    check_standard(trials.network, trial.standard)
    if (reached := trial.share_firm(largest)) < needed:
        raise InfeasibleError(_out_of_reach(trial, reached, confidence))

    def met(full: float) -> bool:
        return trial.share_met(full) >= needed

    def firm(full: float) -> bool:
        return trial.share_firm(full) >= needed

    def safe(full: float) -> bool:
        return trial.share_safe(full) >= needed

    found = _least(met, varied.smallest, largest)
    if gaps_of(trials.network, trials.criterion) not in (Gaps.NOWHERE, Gaps.NEAR_CAPACITY):
        top = _least(safe, found, largest) if safe(largest) else largest
        top = min(top, FURTHEST * max(found, varied.reservoir.full))
        count = min((top - found) / (trial.grid(trials).spacing * top or 1), SCAN)
        for above, full in itertools.pairwise(np.linspace(top, found, int(count) + 2)):
            if not met(full):
                found = _least(met, full, above)
                break
    return float(_least(firm, found, largest) / size)


def _out_of_reach(trial: Trial, reached: float, confidence: float) -> str:
    reservoir, target = trial.varied.reservoir, name_target(trial.target)
    most, cure = f"any storage{trial.varied.where}", "Lower the target or the reliability."
    if reservoir.curve:
        most = f"{reservoir.show(trial.largest())}{trial.varied.where}, the top of the curve"
    if not trial.at(trial.largest()).hold(0.0).any():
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
