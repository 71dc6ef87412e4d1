"""What the record alone says: its firm output, its critical period, and how far to trust them."""

import math
from dataclasses import dataclass

import numpy as np

from hydrostoch import progress
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import Criterion
from hydrostoch.reservoir.analysis.firm.search import firm_targets
from hydrostoch.reservoir.analysis.simulating.input_warnings import above_upper_curve
from hydrostoch.reservoir.analysis.simulating.targets import promising
from hydrostoch.reservoir.analysis.simulating.time_step import step_warnings
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.standard import NO_FAILURE, Standard
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.timeline import Basis, timeline_for, trace_array
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.reservoir.engine.formulas.conditions import Ruled
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.summary import number, percent

RECOVERED = 0.5  # share of a drawdown that must be made good for its drought to count as over
FEW_TRACES = 16  # that settle it, if every one brings more water than a yield takes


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

    @property
    def critical_period(self) -> tuple[str, str]:
        start, end = (months.label(self.first + self.critical[i]) for i in (0, -1))
        return start, end


def with_foresight(past: Baseline) -> float | None:
    """The bound on a system's firm output. One reservoir has nothing to share, nor do own targets.

    There is none where the promise has a limit, or where it or a node's rules go by a formula.
    """
    if len(past.network.names) == 1 or not past.pattern.joint:
        return None
    if any(any(Ruled.of(node.reservoir)) for node in nodes_of(past.scheme)):
        return None
    if any(use.limit or has_formula(use.amount) for use in past.network.uses.promised):
        return None
    from hydrostoch.reservoir.analysis.firm.foresight import foresight_bound  # it loads HiGHS

    progress.report("Finding the bound of perfect foresight")
    return foresight_bound(
        past.scheme, past.record, past.network.timeline.by_months(), past.pattern, past.firm
    )


def _foresight_sentence(pattern: Pattern, firm: float, bound: float) -> str:
    if not bound > 0:
        return "" if bound == 0 else "The bound that perfect foresight gives could not be found."
    share = math.floor(1e3 * firm / bound) / 1e3
    return (
        f"With perfect foresight of the record, the system could give about {pattern.say(bound, 4)}. "
        f"Its sharing rule, which knows only the past, reaches {percent(share)} of that."
    )


def foresight_words(past: Baseline, bound: float | None) -> tuple[list[str], dict[str, float]]:
    """That bound as sentences and as facts."""
    if bound is None:
        return [], {}
    name = "share" if past.pattern.seasonal else past.pattern.output
    return [_foresight_sentence(past.pattern, past.firm, bound)], {f"foresight_firm_{name}": bound}


def scheme_warnings(past: Baseline) -> list[str]:
    """What is odd about the description, or about its operation at the firm output."""
    network = past.network
    if past.pattern.joint:
        network, at = (
            network.asking(past.pattern.at(past.firm)),
            f", at the firm {past.pattern.output}",
        )
    else:
        at = ""
    floods = above_upper_curve(network, network.pattern, past.record, at)
    return past.scheme.warnings() + floods + step_warnings(network, past.record)


def baseline(
    scheme: Scheme,
    whole: FlowRecord,
    pattern: Pattern,
    firm: float | None = None,
    basis: Basis | None = None,
    standard: Standard = NO_FAILURE,
) -> Baseline | None:
    """The figures of the longest complete stretch; None if that is under a year.

    `firm` saves the search, if it is already known. The `basis` says what dated series mean.
    """
    record = whole.longest_complete()
    if len(record) < 12:
        return None
    time = timeline_for(scheme, record, basis)
    flows = trace_array(record, time)
    network, pattern = promising(scheme, time, record.sites, pattern), pattern.over(time)
    rates = pattern.rates(time)
    if firm is None:
        firm = float(firm_targets(network, flows, Criterion(standard), one_record=True)[0])
    run = {k: v[0] for k, v in network.monthly(flows, rates, np.array([firm])).items()}
    storage = run["surveyed"]
    # Without storage, the critical month is the one with the least water for its demand.
    to_spare = np.divide(
        run["spill"] if network.supplies_a_demand else run["release"] + run["spill"],
        rates,
        out=np.full(len(rates), np.inf),
        where=rates > 0,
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
    if standard.strict and firm > 0 and regained < RECOVERED * (starts[start] - storage[lowest]):
        warnings.append(
            f"The critical drought, which began in {months.label(time.first + start)}, has not "
            "ended as the record does: storage has not recovered. If the drought goes on, the "
            f"record's firm {pattern.output} of {pattern.say(firm)} is too high."
        )
    if standard.strict:
        warnings += beyond_inflow(network, flows, pattern, firm, "The record's firm yield")
    return Baseline(
        scheme=scheme,
        pattern=pattern,
        record=record,
        network=network,
        firm=firm,
        first=time.first,
        storage=run["stored"] / scheme.volume_size,
        critical=range(start, lowest + 1),
        warnings=tuple(warnings),
    )


def _yearly_balance(
    network: Network, flows: FloatArray, pattern: Pattern, output: float
) -> tuple[FloatArray, FloatArray]:
    """Each trace's net inflow and its draft, a year, in the unit of storage."""
    time, scheme = network.timeline, network.scheme
    run = network.monthly(flows, pattern.rates(time), np.full(len(flows), output))
    kept = np.diff(run["stored"], axis=1, prepend=scheme.initial) + run["bank"]
    drawn = run["delivered"] * time.seconds if network.supplies_a_demand else run["release"]
    net_inflows = time.a_year(drawn + run["spill"] + kept) / scheme.volume_size
    return net_inflows, time.a_year(run["target"] * time.seconds) / scheme.volume_size


def beyond_inflow(
    network: Network, flows: FloatArray, pattern: Pattern, output: float, name: str
) -> list[str]:
    """A warning if a yield exceeds the mean inflow, net of losses and other uses."""
    if not (pattern.supply and output > 0):
        return []
    scheme = network.scheme
    for some in (flows[:FEW_TRACES], flows):
        net_inflows, drafts = _yearly_balance(network, some, pattern, output)
        if (drafts <= net_inflows).all():  # then there is no need to run the others
            return []
        if len(some) == len(flows):
            break
    net_inflow, draft = net_inflows.mean(), drafts.mean()
    if draft <= net_inflow * (1 + 1e-6):
        return []
    return [
        f"{name} takes {number(draft)} {scheme.volume_unit} a year, which exceeds the mean "
        f"net inflow of {number(net_inflow)}. It lives on the water stored at the start, "
        "and is not sustainable."
    ]
