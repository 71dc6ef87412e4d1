"""The storage that a target needs."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError, InputError, share, whole_number
from hydrostoch.flows import days
from hydrostoch.flows.droughts import storage_needed
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import Record
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.firm.search import Measure, Seniors, reliable
from hydrostoch.reservoir.analysis.simulating.targets import required_target
from hydrostoch.reservoir.analysis.simulating.time_step import stepped
from hydrostoch.reservoir.analysis.sizing.bottlenecks import GAIN, bottleneck
from hydrostoch.reservoir.analysis.sizing.resizing import Resizable
from hydrostoch.reservoir.description.operation import Operation, target_unit
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.reservoir import Reservoir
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
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.summary import percent
from hydrostoch.units import parse_unit

SAMPLE = 64  # traces, on which a limit is looked for
SCAN = 400  # capacities tried above the first that suffices, where more storage can do worse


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
    drafts = np.repeat(
        time.target(Operation(target=draft).target or "") * time.seconds / counts, counts
    )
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
    reliability: float
    measure: Measure
    basis: Basis | None = None

    def network(self, full: float) -> Network:
        time = timeline_for(self.varied.scheme, self.flows, self.basis)
        return resolve(self.varied.resized(full), time, self.flows.sites, self.target, self.joint)

    def share_met(self, full: float) -> float:
        """The share of traces in which the target is met at the reliability."""
        network = self.network(full)
        flows = trace_array(self.flows, network.timeline)
        totals = network.run(flows, network.pattern)
        if test := reliable(network.pattern, network.timeline, self.reliability, self.measure):
            return float(np.mean(test(totals[:, 0])))
        return float(
            np.mean(
                (totals["failed_months"][:, 0] == 0) & Seniors.of(network, flows).unharmed(totals)
            )
        )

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
            pattern = Pattern.of(self.target)
            standard = self.reliability, self.measure
            found = firm_output(scheme, flows, pattern, *standard, GAIN / 10, basis=self.basis)
            return float(found.mean())

        lower = varied.resized(top - 0.1 * (top - varied.smallest))
        if output(varied.resized(top)) > output(lower) * (1 + GAIN):
            return None
        return bottleneck(varied, top, output)

    def least(self, low: float, high: float, confidence: float) -> float:
        """By bisection, given that `high` suffices."""
        if self.share_met(low) >= confidence:
            return low
        while high - low > 1e-7 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if self.share_met(middle) >= confidence else (middle, high)
        return high


def required_capacity(
    reservoir: Scheme,
    flows: Record | Ensemble,
    target_mw: float | None = None,
    *,
    target: Varying | None = None,
    reliability: float = 1.0,
    measure: Measure = "time",
    confidence: float = 0.95,
    vary: str | None = None,
) -> float:
    """The least full storage, in the reservoir's unit, that meets the target at `reliability`.

    For an ensemble it must do so in a share `confidence` of the traces. Under shutdown or bands
    a larger reservoir can do worse, and the answer is then one above which all that were tried pass.
    In a system, `vary` names the reservoir.
    """
    reservoir, flows = stepped(reservoir, flows)
    varied = Resizable.of(reservoir, vary)
    (target, joint) = required_target(reservoir, target_mw, target)
    return least_capacity(Trial(varied, flows, target, joint, reliability, measure), confidence)


def least_capacity(trial: Trial, confidence: float = 0.95) -> float:
    varied, size = trial.varied, trial.varied.reservoir.volume_size
    needed, largest = max(share("confidence", confidence) - 1e-12, 1e-12), trial.largest()
    if (reached := trial.share_met(largest)) < needed:
        raise InfeasibleError(_out_of_reach(trial, reached, confidence))
    found = trial.least(varied.smallest, largest, needed)
    if trial.reliability < 1 and not trial.network(found).monotone:
        strict = replace(trial, reliability=1.0)
        safe = (
            strict.least(found, largest, needed) if strict.share_met(largest) >= needed else largest
        )
        grid = np.linspace(safe, found, SCAN)
        for above, full in itertools.pairwise(grid):
            if trial.share_met(full) < needed:
                return float(trial.least(full, above, needed) / size)
    return float(found / size)


def _out_of_reach(trial: Trial, reached: float, confidence: float) -> str:
    reservoir, target = trial.varied.reservoir, name_target(trial.target)
    most, cure = f"any storage{trial.varied.where}", "Lower the target or the reliability."
    if reservoir.curve:
        most = f"{reservoir.show(trial.largest())}{trial.varied.where}, the top of the curve"
    if limit := trial.limit():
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
