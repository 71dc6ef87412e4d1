"""What is kept of each trace, and of each step when a history is wanted."""

from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.balance import MET, Outcome, Step, demand
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW, WITHDRAWAL, Packed

HISTORY = (*Outcome._fields, "target", "delivered")

# Amounts of the target are in J for power and in m3 for supply.
TOTALS = np.dtype(
    [
        ("demanded", "f8"),
        ("shortfall", "f8"),
        ("energy", "f8"),  # J
        ("spill", "f8"),  # m3
        ("spill_energy", "f8"),  # J that the spill would have given at the same head
        ("end", "f8"),  # storage
        ("headroom", "f8"),  # estimated share by which the target could rise without a failure
        ("worst_deficits", "f8"),  # sum over events of the worst fractional deficit
        ("event_worst", "f8"),
        ("failed_months", "i4"),
        ("failed_years", "i4"),
        ("events", "i4"),
        ("longest", "i4"),  # months
        ("event_length", "i4"),
        ("last_failed", "i4"),
        ("use_failures", "i4", (2,)),  # months short of the minimum flow, and of the withdrawal
        ("by_month", "i4", (12,)),  # failures in each calendar month
    ],
    align=True,
)


def new_totals(*shape: int) -> RecordArray:
    totals = np.zeros(shape, TOTALS)
    totals["last_failed"] = -12
    totals["headroom"] = np.nan
    return totals


@inlined
def count_failure(total: Any, t: int, month: int, shortfall: float, demanded: float) -> None:
    """Enter a failure in month `t` of the trace."""
    if total.last_failed != t - 1:
        total.events += 1
        total.event_length, total.event_worst = 0, 0.0
    total.failed_years += total.last_failed < t - t % 12
    total.last_failed = t
    total.failed_months += 1
    total.by_month[month] += 1
    total.shortfall += shortfall
    total.event_length += 1
    total.longest = max(total.longest, total.event_length)
    worse = max(shortfall / demanded - total.event_worst, 0.0)
    total.event_worst += worse
    total.worst_deficits += worse


@inlined
def uses_short(r: Packed, step: Step, now: Outcome) -> tuple[bool, bool]:
    """Whether the minimum flow, and the withdrawal, went short."""
    river = now.outlet + now.spill + (0.0 if r.supply else now.release)
    return (
        river < demand(r, step, MINIMUM_FLOW) * MET,
        now.withdrawal < demand(r, step, WITHDRAWAL) * MET,
    )


@subroutine
def write_history(row: FloatArray, r: Packed, now: Outcome, target: float, got: float) -> None:
    """Fill one row, in the order of HISTORY."""
    for column, value in enumerate(now):
        row[column] = value
    # A supply release may pass more water than the generator can use.
    row[len(now) - 1] = min(now.power, r.capacity)
    row[len(now)], row[len(now) + 1] = target, got
