"""What the record alone says: its firm output and its critical period."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description import Reservoir
from hydrostoch.reservoir.simulation import firm_output, simulate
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


def baseline(reservoir: Reservoir, record: FlowRecord, unit: Unit) -> Baseline | None:
    """The figures of the longest complete stretch; None if that is under a year."""
    gaps, record = record.gaps(), record.longest_complete()
    caveat = f"The record lacks {listing(gaps)}, so its own figures come from {record.span} alone."
    if len(record) < 12:
        return None
    firm = float(firm_output(reservoir, record, unit)[0])
    run = simulate(reservoir, record, target=f"{firm!r} {unit.name}")
    storage = run["storage"][0]
    # Without storage, the critical month is the one with the least to spare.
    lowest = int(
        (storage + run["spill"][0] + (0 if np.ptp(storage) else run["release"][0])).argmin()
    )
    refills = np.flatnonzero(storage[:lowest] >= storage[: lowest + 1].max() * (1 - 1e-9))
    start = int(refills[-1]) + 1 if len(refills) else 0
    if reservoir.initial > storage[: lowest + 1].max() * reservoir.volume_size * (1 + 1e-9):
        start = 0
    return Baseline(
        record, firm, run.timeline.first, storage, range(start, lowest + 1), (caveat,) * bool(gaps)
    )
