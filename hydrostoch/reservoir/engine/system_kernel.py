"""Run one trace through a system, at any step."""

from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import kernel, subroutine
from hydrostoch.reservoir.engine.balance import MET, spill_energy
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.sharing import (
    AS_ORDERED,
    OWN_TARGET,
    Moment,
    outcome_of,
    route,
    share_target,
    step_of,
)
from hydrostoch.reservoir.engine.totals import count_failure, uses_short, write_history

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


class Rule(NamedTuple):
    joint: bool  # the nodes share a target, rather than follow their own
    supply: bool
    by_effectiveness: bool
    shutdown: bool
    stop_at_failure: bool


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


@subroutine
def _begin_trace(
    packed: RecordArray, nodes: RecordArray, steps: RecordArray, pending: FloatArray
) -> None:
    """Set the storages, and send the water that was already on its way."""
    for j, node in enumerate(nodes):
        node.start, node.transit = packed[j].initial, 0.0
        if node.below >= 0:
            node.transit = node.initial_outflow * node.delay
            _send(pending[j], steps, 0, 0.0, node.delay, node.initial_outflow)


@subroutine
def _receive(
    nodes: RecordArray, weights: FloatArray, flows: FloatArray, to_volume: float, due: FloatArray
) -> None:
    """Give each node its share of the sites' `flows`, and what is `due` from the nodes above."""
    for j, node in enumerate(nodes):
        node.local = node.arriving = 0.0
        for site in range(len(flows)):
            node.local += weights[j, site] * flows[site] * to_volume
    for j, node in enumerate(nodes):
        if node.below >= 0:
            nodes[node.below].arriving += due[j]


@subroutine
def _operate(
    packed: RecordArray, nodes: RecordArray, now: Moment, rule: Rule, target: float, ordered: bool
) -> float:
    """Settle every node, and return what the whole's target received."""
    if rule.joint:
        return share_target(packed, nodes, now, target, rule.by_effectiveness, rule.shutdown)
    route(packed, nodes, now, AS_ORDERED if ordered else OWN_TARGET, 1.0)
    got = 0.0
    for node in nodes:
        got += min(node.got, node.target)
    return got


@subroutine
def _account(
    packed: RecordArray, nodes: RecordArray, now: Moment, totals: RecordArray, months: FloatArray
) -> None:
    """Add each node's step to its own totals and month, and to the whole's totals."""
    whole = totals[0]
    for j, node in enumerate(nodes):
        r, result, total = packed[j], outcome_of(node), totals[j + 1]
        given = step_of(packed, nodes, j, result.inflow, now)
        energy, wasted = min(result.power, r.capacity) * now.seconds, spill_energy(r, given, result)
        total.energy += energy
        whole.energy += energy
        total.spill_energy += wasted
        whole.spill_energy += wasted
        total.spill += result.spill
        if node.below < 0:
            whole.spill += result.spill
        total.end = result.end
        _gather(months[j + 1], node.target, node.got, now.seconds)
        for use, short in enumerate(uses_short(r, given, result)):
            months[j + 1, _MINIMUM_FLOW + use] += short


@subroutine
def _end_step(nodes: RecordArray, steps: RecordArray, t: int, pending: FloatArray) -> None:
    """Carry the storages on, and send the outflow that arrives in later steps."""
    step = steps[t]
    for j, node in enumerate(nodes):
        result = outcome_of(node)
        node.start = result.end
        if node.below >= 0 and node.delay > 0:
            rate = (result.release + result.outlet + result.spill) / step.seconds
            begins = step.start + node.delay
            _send(pending[j], steps, t + 1, begins, begins + step.seconds, rate)
            node.transit += rate * min(node.delay, step.seconds) - pending[j, t]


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
    rule: Rule,
    totals: RecordArray,
    history: FloatArray,
) -> None:
    """Fill `totals[trace, whole and then each node]`, and any `history[trace, step, node]`.

    A history row is a reservoir's, followed by the water in transit from that node.
    `orders[release or gates, node, step]`, unless empty, replace the nodes' own targets.
    """
    count, nodes = len(layout), layout.copy()
    for n in range(len(rows)):
        trace, whole = flows[rows[n]], totals[n, 0]
        pending, months = np.zeros((count, len(steps))), np.zeros((count + 1, 4))
        _expect(nodes, weights, steps, trace)
        _begin_trace(packed, nodes, steps, pending)
        for t, step in enumerate(steps):
            now = Moment(step.seconds, step.month, step.share, rule.supply)
            _receive(nodes, weights, trace[step.column], step.to_volume, pending[:, t])
            for j, node in enumerate(nodes):
                node.target = own_targets[j, step.place]
                if orders.size:
                    node.order[0], node.order[1] = orders[0, j, t], orders[1, j, t]
            target = scales[n] * pattern[step.place]
            got = _operate(packed, nodes, now, rule, target, orders.size > 0)
            _gather(months[0], target, got, step.seconds)
            _account(packed, nodes, now, totals[n], months)
            _end_step(nodes, steps, t, pending)
            if history.size:
                for j, node in enumerate(nodes):
                    write_history(history[n, t, j], packed[j], outcome_of(node), target, got)
                    history[n, t, j, -1] = node.transit
            if t + 1 == len(steps) or steps[t + 1].place != step.place:
                for j in range(count + 1):
                    _close_month(totals[n, j], months[j], step)
                if rule.stop_at_failure and whole.failed_months:
                    break
        for node in nodes:
            whole.end += node.start
