"""What is kept of each trace, and of each step when a history is wanted."""

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.reservoir.engine.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.lanes import Pool, Span, Whole, each, marked, take_lane
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW, WITHDRAWAL, Packed

HISTORY = (
    "inflow",  # less negative than given, if the reservoir had no more water to lose
    "evaporation",
    "seepage",
    "withdrawal",
    "release",  # through the turbines, or to supply
    "outlet",  # further flow to keep up the minimum flow
    "spill",
    "bank",  # into the banks; negative when they give it back
    "end",  # storage, by the surveyed curve
    "sediment",  # that part of it which is no longer water
    "level",  # at the end
    "head",  # net
    "power",
    "transit",  # on its way from this reservoir
    "target",  # of the whole
    "delivered",
)

# Amounts of the target are in J for power and in m3 for supply. On daily flows, "months" are steps.
TOTALS = np.dtype(
    [
        ("demanded", "f8"),
        ("shortfall", "f8"),
        ("energy", "f8"),  # J
        ("spill", "f8"),  # m3
        ("spill_energy", "f8"),  # J that the spill would have given at the same head
        ("end", "f8"),  # storage, by the surveyed curve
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
def count_failure(total: Packed, step: Packed, shortfall: float, demanded: float) -> None:
    """Enter a failure of the period that this step closes."""
    t = step.period
    if total.last_failed != t - 1:
        total.events += 1
        total.event_length, total.event_worst = 0, 0.0
    total.failed_years += total.last_failed < step.year_start
    total.last_failed = t
    total.failed_months += 1
    total.by_month[step.month] += 1
    total.shortfall += shortfall
    total.event_length += 1
    total.longest = max(total.longest, total.event_length)
    worse = max(shortfall / demanded - total.event_worst, 0.0)
    total.event_worst += worse
    total.worst_deficits += worse


@subroutine
def add_step(r: Packed, p: Pool, q: Terms, span: Span) -> None:
    """Add a reservoir's step to its sums."""
    capacity, counts = p.now.capacity, 0.0 if r.supply else 1.0
    for j in each(span):
        p.energy[j] += min(p.power[j], capacity) * q.seconds
        p.spill_sum[j] += p.spill[j]
        p.spill_energy[j] += p.spill[j] * p.per_flow[j]
    if q.minimum_flow + q.withdrawal > 0:
        for j in each(span):
            river = p.outlet[j] + p.spill[j] + counts * p.release[j]
            p.short_flow[j] += river < q.minimum_flow * MET
            p.short_withdrawal[j] += p.withdrawal[j] < q.withdrawal * MET


@subroutine
def close_uses(p: Pool, totals: RecordArray, span: Span) -> None:
    """At the end of a period, count the uses that went short in any of its steps."""
    for j in each(span):
        totals[j].use_failures[MINIMUM_FLOW] += p.short_flow[j] > 0
        totals[j].use_failures[WITHDRAWAL] += p.short_withdrawal[j] > 0
        p.short_flow[j] = p.short_withdrawal[j] = 0.0


@inlined
def judge(lanes: Pool | Whole, totals: RecordArray, step: Packed, span: Span) -> None:
    """Set what was got against the target. A period fails if any of its steps does."""
    seconds, failures, kept = step.seconds, 0, 0.0 if step.opens_period else 1.0
    for j in each(span):
        target, got = lanes.target[j], lanes.got[j]
        lacking = (target - got) * seconds if got < target * MET else 0.0
        lanes.demanded_sum[j] += target * seconds
        lanes.demanded[j] = kept * lanes.demanded[j] + target * seconds
        lanes.shortfall[j] = kept * lanes.shortfall[j] + lacking
        failures |= marked(j, lanes.shortfall[j] > 0)
    while failures and step.closes_period:
        j, failures = take_lane(failures)
        count_failure(totals[j], step, lanes.shortfall[j], lanes.demanded[j])


@subroutine
def write_history(row: FloatArray, r: Packed, p: Pool, q: Terms, whole: Whole, j: int) -> None:
    """Fill one row, in the order of HISTORY."""
    w, inflow = q.losses.end_weight, p.inflow[j]
    evaporation = q.losses.depth * (p.start_area[j] + w * (p.area[j] - p.start_area[j]))
    seepage = q.losses.seepage + q.losses.seepage_share * (p.start[j] + w * (p.end[j] - p.start[j]))
    kept, in_banks = p.now.kept, p.now.holds - p.now.kept
    bank = in_banks * (p.end[j] - p.start[j])
    if p.end[j] == 0:  # an empty reservoir cannot lose all that was asked of it
        outflow = p.release[j] + p.outlet[j] + p.withdrawal[j] + p.spill[j]
        at_hand = q.losses.held_before * p.start[j] + inflow
        lacking = max(outflow + evaporation + seepage - at_hand, 0.0)
        from_seepage = min(lacking, seepage)
        from_evaporation = min(lacking - from_seepage, max(evaporation, 0.0))
        seepage, evaporation = seepage - from_seepage, evaporation - from_evaporation
        inflow += lacking - from_seepage - from_evaporation
    power = min(p.power[j], p.now.capacity)  # a supply may pass more than the generator can use
    row[0], row[1], row[2], row[3] = inflow, evaporation, seepage, p.withdrawal[j]
    row[4], row[5], row[6], row[7] = p.release[j], p.outlet[j], p.spill[j], bank
    row[8], row[9] = p.end[j], (1 - kept) * p.end[j]
    row[10], row[11], row[12], row[13] = p.level[j], p.head[j], power, p.transit[j]
    row[14], row[15] = whole.target[j], min(whole.got[j], whole.target[j])


def stored(history: FloatArray) -> FloatArray:
    """The water in the pool at the end of each step of a history."""
    return np.asarray(history[..., HISTORY.index("end")] - history[..., HISTORY.index("sediment")])
