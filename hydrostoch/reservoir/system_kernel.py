"""Run one trace through a system, at any step."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import kernel, subroutine
from hydrostoch.reservoir.balance import MET, spill_energy
from hydrostoch.reservoir.layout import Packed
from hydrostoch.reservoir.sharing import (
    AS_ORDERED,
    OWN_TARGET,
    Moment,
    outcome_of,
    route,
    share_target,
    step_of,
)
from hydrostoch.reservoir.totals import count_failure, uses_short, write_history

STEP = np.dtype(
    [
        ("column", "i8"),  # of the flows
        ("to_volume", "f8"),
        ("start", "f8"),  # s from the beginning
        ("seconds", "f8"),
        ("share", "f8"),  # of its month
        ("place", "i8"),  # months from the beginning
        ("month", "i8"),
    ]
)
# What a month has gathered so far, for the whole and for each node.
_DEMANDED, _SHORTFALL, _MINIMUM_FLOW, _WITHDRAWAL = range(4)


@subroutine
def _send(
    pending: FloatArray, steps: RecordArray, t: int, begins: float, ends: float, rate: float
) -> None:
    """Spread a flow that arrives from `begins` to `ends` over the steps from `t` on."""
    for later in range(t, len(steps)):
        step = steps[later]
        if step.start >= ends:
            break
        overlap = min(ends, step.start + step.seconds) - max(begins, step.start)
        pending[later] += rate * max(overlap, 0.0)


@subroutine
def _gather(month: FloatArray, target: float, got: float, seconds: float) -> None:
    month[_DEMANDED] += target * seconds
    if got < target * MET:
        month[_SHORTFALL] += (target - got) * seconds


@subroutine
def _close_month(total: Packed, month: FloatArray, step: Packed) -> None:
    """A month fails if any of its steps does."""
    total.demanded += month[_DEMANDED]
    if month[_SHORTFALL] > 0:
        count_failure(total, step.place, step.month, month[_SHORTFALL], month[_DEMANDED])
    for use in range(2):
        total.use_failures[use] += month[_MINIMUM_FLOW + use] > 0
    month[:] = 0.0


@kernel
def run_system(
    packed: RecordArray,
    layout: RecordArray,
    weights: FloatArray,
    steps: RecordArray,
    flows: FloatArray,
    rows: IntArray,
    pattern: FloatArray,
    scales: FloatArray,
    own_targets: FloatArray,
    orders: FloatArray,
    rule: tuple[bool, bool, bool, bool, bool],
    totals: RecordArray,
    history: FloatArray,
) -> None:
    """Fill `totals[trace, whole and then each node]`, and any `history[trace, step, node]`.

    A history row is a reservoir's, followed by the water in transit from that node.
    `orders[release or gates, node, step]`, unless empty, replace the nodes' own targets.
    """
    joint, supply, by_effectiveness, shutdown, stop_at_failure = rule
    count, nodes, scratch = len(layout), layout.copy(), np.empty(4)
    for n in range(len(rows)):
        trace, whole = flows[rows[n]], totals[n, 0]
        pending, months = np.zeros((count, len(steps))), np.zeros((count + 1, 4))
        transit = np.zeros(count)
        _expect(nodes, weights, steps, trace)
        for j, node in enumerate(nodes):
            node.start = packed[j].initial
            if node.below >= 0:
                transit[j] = node.initial_outflow * node.delay
                _send(pending[j], steps, 0, 0.0, node.delay, node.initial_outflow)
        for t, step in enumerate(steps):
            now = Moment(step.seconds, step.month, step.share, supply)
            for j, node in enumerate(nodes):
                node.local = node.arriving = 0.0
                for site in range(weights.shape[1]):
                    node.local += weights[j, site] * trace[step.column, site] * step.to_volume
                node.target = own_targets[j, step.place]
                if orders.size:
                    node.order[0], node.order[1] = orders[0, j, t], orders[1, j, t]
            for j, node in enumerate(nodes):
                if node.below >= 0:
                    nodes[node.below].arriving += pending[j, t]

            target, got = scales[n] * pattern[step.place], 0.0
            if joint:
                got = share_target(packed, nodes, now, target, by_effectiveness, shutdown, scratch)
            else:
                route(packed, nodes, now, AS_ORDERED if orders.size else OWN_TARGET, 1.0)
                for node in nodes:
                    got += min(node.got, node.target)
            _gather(months[0], target, got, step.seconds)

            for j, node in enumerate(nodes):
                r, result, total = packed[j], outcome_of(node), totals[n, j + 1]
                given = step_of(packed, nodes, j, result.inflow, now)
                energy = min(result.power, r.capacity) * step.seconds
                wasted = spill_energy(r, given, result)
                total.energy, whole.energy = total.energy + energy, whole.energy + energy
                total.spill_energy += wasted
                whole.spill_energy += wasted
                total.spill += result.spill
                _gather(months[j + 1], node.target, node.got, step.seconds)
                for use, short in enumerate(uses_short(r, given, result)):
                    months[j + 1, _MINIMUM_FLOW + use] += short
                if node.below < 0:
                    whole.spill += result.spill
                elif node.delay > 0:
                    rate = (result.release + result.outlet + result.spill) / step.seconds
                    begins = step.start + node.delay
                    _send(pending[j], steps, t + 1, begins, begins + step.seconds, rate)
                    transit[j] += rate * min(node.delay, step.seconds) - pending[j, t]
                if history.size:
                    write_history(history[n, t, j], r, result, target, got)
                    history[n, t, j, -1] = transit[j]
            for j, node in enumerate(nodes):
                node.start = totals[n, j + 1].end = outcome_of(node).end
            if t + 1 == len(steps) or steps[t + 1].place != step.place:
                for j in range(count + 1):
                    _close_month(totals[n, j], months[j], step)
                if stop_at_failure and whole.failed_months:
                    break
        for node in nodes:
            whole.end += node.start


@subroutine
def _expect(nodes: RecordArray, weights: FloatArray, steps: RecordArray, trace: FloatArray) -> None:
    """Each node's mean natural flow over the trace. Only their ratios guide the sharing."""
    duration = steps[-1].start + steps[-1].seconds
    for node in nodes:
        node.expected = 1e-6
    for j, node in enumerate(nodes):
        volume = 0.0
        for site in range(weights.shape[1]):
            for step in steps:
                volume += weights[j, site] * trace[step.column, site] * step.to_volume
        node.expected += max(volume, 0.0) / duration
        if node.below >= 0:
            nodes[node.below].expected += node.expected
