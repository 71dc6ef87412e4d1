"""What the record alone says: its firm output and its critical period."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.search import firm_targets
from hydrostoch.reservoir.system import Scheme
from hydrostoch.reservoir.system_simulator import simulator_for
from hydrostoch.reservoir.timeline import timeline_of
from hydrostoch.units import Unit


@dataclass(frozen=True, eq=False)
class Baseline:
    """The critical period runs from the last refill to the lowest storage, at the firm output."""

    record: FlowRecord
    firm: float
    first: int  # serial number of the first month simulated
    storage: FloatArray  # in the reservoir's unit
    critical: range  # months of the simulation
    warnings: tuple[str, ...]

    @property
    def critical_period(self) -> tuple[str, str]:
        start, end = (months.label(self.first + self.critical[i]) for i in (0, -1))
        return start, end


def baseline(scheme: Scheme, whole: FlowRecord, unit: Unit) -> Baseline | None:
    """The figures of the longest complete stretch; None if that is under a year."""
    record = whole.longest_complete()
    if len(record) < 12:
        return None
    time, flows = timeline_of(scheme.operation, record), record.values[None]
    simulator = simulator_for(scheme, time, record.sites, unit.kind != "power")
    firm = firm_targets(simulator, flows, time.rates(unit))
    run = {k: v[0] for k, v in simulator.monthly(flows, time.rates(unit), firm).items()}
    # Without storage, the critical month is the one with the least water.
    lowest = int(
        (run["end"] + (0 if np.ptp(run["end"]) else run["release"] + run["spill"])).argmin()
    )
    starts = np.r_[scheme.initial, run["end"][:lowest]]
    start = int(np.flatnonzero(starts >= starts.max() * (1 - 1e-9))[-1])
    caveat = f"The record lacks {listing(whole.gaps())}, so its own figures are of {record.span}."
    warnings = (caveat,) if whole.gaps() else ()
    storage = run["end"] / scheme.volume_size
    return Baseline(record, float(firm[0]), time.first, storage, range(start, lowest + 1), warnings)
