"""Water on its way to the pool below. `pending[step, lane]` is a ring of what arrives in each step."""

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.lanes import Pool, Span, each
from hydrostoch.reservoir.engine.layout import Packed


@subroutine
def begin_travel(r: Packed, p: Pool, pending: FloatArray, steps: RecordArray, span: Span) -> None:
    """Send the water that was already on its way."""
    for slot in range(len(pending)):
        arriving = 0.0
        if slot < len(steps):
            arriving = max(min(r.delay - steps[slot].start, steps[slot].seconds), 0.0)
        for j in each(span):
            pending[slot, j] = r.initial_outflow * arriving
    for j in each(span):
        p.transit[j] = r.initial_outflow * r.delay


@subroutine
def arrive(p: Pool, below: Pool, pending: FloatArray, t: int, span: Span) -> None:
    due = pending[t % len(pending)]
    for j in each(span):
        below.arriving[j] += due[j]
        p.transit[j] -= due[j]
        due[j] = 0.0


@subroutine
def depart(r: Packed, p: Pool, pending: FloatArray, steps: RecordArray, t: int, span: Span) -> None:
    """Spread the outflow of step `t`, which left evenly, over the later steps that it reaches."""
    seconds, begins = steps[t].seconds, steps[t].start + r.delay
    for j in each(span):
        p.transit[j] += (p.release[j] + p.outlet[j] + p.spill[j]) * min(r.delay / seconds, 1.0)
    for later in range(t + 1, len(steps)):
        step, due = steps[later], pending[later % len(pending)]
        if step.start >= begins + seconds:
            break
        overlap = min(begins + seconds, step.start + step.seconds) - max(begins, step.start)
        if overlap > 0:
            for j in each(span):
                due[j] += (p.release[j] + p.outlet[j] + p.spill[j]) * (overlap / seconds)
