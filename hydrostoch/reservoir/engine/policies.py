"""Follow an operating policy: look up each month's aim from the storage and the earlier flows."""

import math
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import inlined, subroutine
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import months
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.policy import MEMORIES, MOST_CLASSES, Aims, PolicyRule
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.engine.lanes import Span, Whole, clip, each
from hydrostoch.reservoir.engine.layout import Packed
from hydrostoch.reservoir.engine.timeline import Timeline

POLICY_MONTH = np.dtype(
    [
        ("row", "i8"),  # of the table
        ("basis", "f8"),  # W or m3/s, as is the next
        ("target", "f8"),
        ("centre", "f8"),
        ("spread", "f8"),
        ("weights", "f8", (len(MEMORIES) + 1,)),
        ("edges", "f8", (MOST_CLASSES - 1,)),
    ]
)


class Lookup(NamedTuple):
    """A policy's `Aims` over the months of a run. Both arrays are empty without any."""

    table: FloatArray
    months: RecordArray


NO_LOOKUP = Lookup(np.empty((0, 0, 0)), np.empty(0, POLICY_MONTH))


def lookup_of(aims: Aims, time: Timeline) -> Lookup:
    found, month = np.zeros(len(time), POLICY_MONTH), months.months_of_year(time.first, len(time))
    found["row"], found["basis"], found["spread"] = month, time.target(aims.basis), 1.0
    found["target"] = time.target(aims.target) if aims.target else 0.0
    synthetic = time.basis == "synthetic"
    if aims.start is not None and (aims.dated_on_traces or not synthetic):
        since = time.first - aims.start
        rows = 12 + (since % 12 if synthetic else since) + np.arange(len(time))
        found["row"] = np.where((rows >= 12) & (rows < len(aims.table)), rows, month)
    if wet := aims.wetness:
        found["centre"], found["spread"] = wet.centre[month], wet.spread[month]
        found["weights"] = wet.weights[month]
        found["edges"][:, : wet.edges.shape[1]] = wet.edges[month]
    return Lookup(np.array(aims.table, dtype=float, order="C"), found)


def enter_policy(packed: RecordArray, policy: PolicyRule, system: System, supply: bool) -> None:
    """Put a policy's numbers into the records of its reservoirs, once it is seen to suit them."""
    names = [node.name for node in system.downstream_order()]
    if len(names) != len(policy.names) or (len(names) > 1 and set(names) != set(policy.names)):
        raise InputError(
            f"The policy was made for {listing(policy.names)}, and here are {listing(names)}. "
            "Optimize this study for a policy of its own."
        )
    order = [policy.names.index(name) for name in names] if len(names) > 1 else [0]
    pools = np.column_stack([packed["dead"], packed["full"]])
    if not np.allclose(pools, policy.pools[order], rtol=1e-6, atol=1):
        raise InputError(
            "The policy was made for another full or dead storage. Optimize again for this one, or "
            "run without the policy."
        )
    packed["draw_delay"], packed["draw_stretch"] = policy.delays[order], policy.stretches[order]
    if not (aims := policy.aims):
        return
    if is_supply(aims.basis) != supply:
        own, asked = ("power", "a flow") if supply else ("a release", "power")
        raise InputError(
            f"The policy chooses {own}, and this asks about {asked}. Optimize again with such a "
            "target, or run without the policy."
        )
    if aims.wetness and aims.wetness.sees_inflow and system.step != "month":
        raise InputError(
            "The policy sees each month's inflow in advance, so it needs a step of a month. Give "
            "--step month, or optimize again without that option."
        )
    packed["fullness_weight"] = aims.weights[order] / np.maximum(pools[:, 1] - pools[:, 0], 1e-9)


@subroutine
def choose_aim(
    packed: RecordArray, pools: RecordArray, whole: Whole, table: FloatArray, now: Packed,
    step: Packed, span: Span,
) -> None:  # fmt: skip
    """Set `whole.chosen` as each month opens, and remember the month's flow as it closes."""
    per_month, centre, per_spread = step.share / step.seconds, now.centre, 1 / now.spread
    for i in range(len(packed)):
        p, kept = pools[i], 0.0 if step.opens_month and i == 0 else 1.0
        for j in each(span):
            whole.month_flow[j] = kept * whole.month_flow[j] + p.local[j] * per_month
    for j in each(span):
        whole.score[j] = (math.sqrt(max(whole.month_flow[j], 0.0)) - centre) * per_spread
    if step.opens_month:
        _look_up(packed, pools, whole, table[now.row], now, span)
    if step.closes_month:
        for k in range(len(MEMORIES)):
            pace = 1 / MEMORIES[k]
            for j in each(span):
                whole.memory[k, j] += (whole.score[j] - whole.memory[k, j]) * pace


@inlined
def _look_up(
    packed: RecordArray,
    pools: RecordArray,
    whole: Whole,
    table: FloatArray,
    now: Packed,
    span: Span,
) -> None:
    classes, knots = table.shape
    own, basis = now.weights[len(MEMORIES)], now.basis
    for j in each(span):
        whole.index[j], whole.wetness[j], whole.fullness[j] = own * whole.score[j], 0.0, 0.0
    for k in range(len(MEMORIES)):
        weight = now.weights[k]
        for j in each(span):
            whole.index[j] += weight * whole.memory[k, j]
    for k in range(classes - 1):
        edge = now.edges[k]
        for j in each(span):
            whole.wetness[j] += 1.0 if whole.index[j] > edge else 0.0
    for i in range(len(packed)):
        p, weight, dead = pools[i], packed[i].fullness_weight, packed[i].dead
        for j in each(span):
            whole.fullness[j] += weight * (p.start[j] - dead)
    for j in each(span):
        place = clip(whole.fullness[j], 0.0, 1.0) * (knots - 1)
        at, wetness = np.uint32(min(place, knots - 2)), np.uint32(whole.wetness[j])
        low, high = table[wetness, at], table[wetness, at + np.uint32(1)]
        whole.chosen[j] = basis * (low + (place - at) * (high - low))


@inlined
def within_bands(chosen: float, banded: float, target: float) -> float:
    """A band that cuts the target is a ceiling to the policy, and one that raises it is a floor."""
    return (
        min(chosen, banded)
        if banded < target
        else max(chosen, banded)
        if banded > target
        else chosen
    )
