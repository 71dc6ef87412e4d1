"""What the record alone says: its firm output, its critical period, and how far to trust them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch import progress
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.foresight import foresight_bound, foresight_sentence
from hydrostoch.reservoir.analysis.input_warnings import above_upper_curve
from hydrostoch.reservoir.analysis.search import TOLERANCE, firm_targets
from hydrostoch.reservoir.analysis.time_step import step_warnings
from hydrostoch.reservoir.description.system import Scheme, System
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.timeline import Basis, timeline_for, trace_array
from hydrostoch.summary import number

RECOVERED = 0.5  # share of a drawdown that must be made good for its drought to count as over


@dataclass(frozen=True, eq=False)
class Baseline:
    """The critical period runs from the last refill to the lowest storage, at the firm output."""

    scheme: Scheme
    pattern: Pattern
    record: FlowRecord
    network: Network
    firm: float
    first: int  # serial number of the first month simulated
    storage: FloatArray  # in the reservoir's unit
    critical: range  # months of the simulation
    warnings: tuple[str, ...]

    @cached_property
    def with_foresight(self) -> float | None:
        """The bound on a system's firm output. One reservoir has nothing to share."""
        if not isinstance(self.scheme, System) or len(self.scheme.nodes) == 1:
            return None
        progress.report("Finding the bound of perfect foresight")
        return foresight_bound(
            self.scheme, self.record, self.network.timeline.by_months(), self.pattern, self.firm
        )

    def foresight(self) -> tuple[list[str], dict[str, float]]:
        """That bound as sentences and as facts."""
        if (bound := self.with_foresight) is None:
            return [], {}
        name = "share" if self.pattern.seasonal else self.pattern.output
        return [foresight_sentence(self.pattern, self.firm, bound)], {
            f"foresight_firm_{name}": bound
        }

    @property
    def scheme_warnings(self) -> list[str]:
        """What is odd about the description, or about its operation at the firm output."""
        network, when = self.network, f", at the firm {self.pattern.output}"
        demand = self.firm * self.pattern.rates(network.timeline)
        floods = above_upper_curve(network, demand, self.record, when)
        return (
            self.scheme.warnings()
            + floods
            + step_warnings(network, self.pattern.at(self.firm), self.record)
        )

    @property
    def critical_period(self) -> tuple[str, str]:
        start, end = (months.label(self.first + self.critical[i]) for i in (0, -1))
        return start, end


def baseline(
    scheme: Scheme,
    whole: FlowRecord,
    pattern: Pattern,
    firm: float | None = None,
    basis: Basis | None = None,
) -> Baseline | None:
    """The figures of the longest complete stretch; None if that is under a year.

    `firm` saves the search, if it is already known. The `basis` says what dated series mean.
    """
    record = whole.longest_complete()
    if len(record) < 12:
        return None
    time = timeline_for(scheme, record, basis)
    flows = trace_array(record, time)
    network, pattern = resolve(scheme, time, record.sites, pattern.supply), pattern.over(time)
    rates = pattern.rates(time)
    if firm is None:
        firm = float(firm_targets(network, flows, rates)[0])
    run = {k: v[0] for k, v in network.monthly(flows, rates, np.array([firm])).items()}
    storage = run["surveyed"]
    # Without storage, the critical month is the one with the least water for its demand.
    to_spare = np.divide(
        run["release"] + run["spill"], rates, out=np.full(len(rates), np.inf), where=rates > 0
    )
    lowest = int((storage if np.ptp(storage) else to_spare).argmin())
    if time.daily:  # months hide the worst days, so find where a little more first fails
        more = network.monthly(flows, rates, np.array([max(firm * (1 + 10 * TOLERANCE), 1e-6)]))
        failing = np.flatnonzero(more["delivered"][0] < more["target"][0] * (1 - 1e-7))
        lowest = int(failing[0]) if len(failing) else lowest
    starts = np.r_[scheme.initial, storage[:lowest]]
    refilled = np.minimum(
        np.r_[np.inf, network.conditions["upper"][:lowest].sum(axis=1)], starts.max()
    )
    start = int(np.flatnonzero(starts >= refilled * (1 - 1e-9))[-1])

    warnings = []
    if gaps := whole.gaps():
        warnings.append(
            f"The record lacks {listing(gaps)}, so its own figures are of {record.span}."
        )
    regained = storage[lowest:].max() - storage[lowest]
    if firm > 0 and regained < RECOVERED * (starts[start] - storage[lowest]):
        warnings.append(
            f"The critical drought, which began in {months.label(time.first + start)}, has not "
            "ended as the record does: storage has not recovered. If the drought goes on, the "
            f"record's firm {pattern.output} of {pattern.say(firm)} is too high."
        )
    warnings += beyond_inflow(network, flows, pattern, firm, "The record's firm yield")
    return Baseline(
        scheme=scheme,
        pattern=pattern,
        record=record,
        network=network,
        firm=firm,
        first=time.first,
        storage=run["end"] / scheme.volume_size,
        critical=range(start, lowest + 1),
        warnings=tuple(warnings),
    )


def beyond_inflow(
    network: Network, flows: FloatArray, pattern: Pattern, output: float, name: str
) -> list[str]:
    """A warning if a yield exceeds the mean inflow, net of losses and other uses."""
    if not (pattern.supply and output > 0):
        return []
    time, scheme = network.timeline, network.scheme
    rates = pattern.rates(time)
    run = network.monthly(flows, rates, np.full(len(flows), output))
    kept = run["end"][:, -1] - scheme.initial + run["bank"].sum(axis=1)
    net_inflow = ((run["release"] + run["spill"]).sum(axis=1) + kept).mean()
    draft = output * (rates @ time.seconds)
    if draft <= net_inflow * (1 + 1e-6):
        return []
    a_year = 12 / len(time) / scheme.volume_size
    return [
        f"{name} takes {number(draft * a_year)} {scheme.volume_unit} a year, which exceeds the mean "
        f"net inflow of {number(net_inflow * a_year)}. It lives on the water stored at the start, "
        "and is not sustainable."
    ]
