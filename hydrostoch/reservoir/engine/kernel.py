"""Run traces through a network of reservoirs: LANES of them together, step by step."""

from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import filling_kernel, merged, subroutine
from hydrostoch.reservoir.engine.aims import apply_bands, apply_own_rule
from hydrostoch.reservoir.engine.balance import receive, settle
from hydrostoch.reservoir.engine.headroom import track_headroom
from hydrostoch.reservoir.engine.hydraulics import terms_of
from hydrostoch.reservoir.engine.lanes import LANES, Pool, Span, Whole, each, span_of
from hydrostoch.reservoir.engine.layout import Packed, Rule
from hydrostoch.reservoir.engine.operation import count_output, operate
from hydrostoch.reservoir.engine.policies import Lookup, choose_aim, within_bands
from hydrostoch.reservoir.engine.routing import prompt_share, send_down
from hydrostoch.reservoir.engine.sharing import share_target
from hydrostoch.reservoir.engine.totals import add_step, close_uses, judge, write_history
from hydrostoch.reservoir.engine.travel import arrive, begin_travel, depart


class Demands(NamedTuple):
    """What is asked in each step: W, or m3/s for supply."""

    whole: FloatArray  # at a scale of one
    ahead: FloatArray  # the greatest of those, until the step's water has arrived
    own: FloatArray  # (reservoir, step)
    orders: FloatArray  # (step, release or river flow, reservoir) in m3; NaN leaves it to the rules
    conditions: RecordArray  # (month, reservoir)
    bands: RecordArray  # (month, reservoir, band)
    own_rules: IntArray  # where each reservoir's is in memory; zero without one
    policy: Lookup


class Batch(NamedTuple):
    """The traces `flows[rows]`, each at its `scales` times the demands, and what is filled for them."""

    flows: FloatArray  # (trace, month, site)
    rows: IntArray
    scales: FloatArray
    totals: RecordArray  # (trace, the whole of a system and then each reservoir)
    history: FloatArray  # (trace, step, reservoir, column), or empty


class Workspace(NamedTuple):
    pools: RecordArray  # each reservoir's lanes, and then the sea's
    whole: RecordArray
    pending: FloatArray  # (reservoir, step of a ring, lane)
    memory: FloatArray  # of `pools` and `whole`
    fresh: FloatArray  # what that holds as every trace begins
    faults: IntArray  # for each reservoir, a step in which its own rule gave no answer; or -1


# A call copies every array's header, so the stages of a step are given only what they use.
@subroutine
def _take_inflows(
    packed: RecordArray,
    weights: FloatArray,
    flows: FloatArray,
    rows: IntArray,
    pools: RecordArray,
    step: Packed,
    span: Span,
) -> None:
    columns, to_volume = span_of(step.column, step.column + step.columns), step.to_volume
    for i in range(len(packed)):
        r, p, below = packed[i], pools[i], pools[packed[i].below]
        steepest, bend = r.steepest, r.bend
        for j in each(span):
            p.local[j] = p.arriving[j] = 0.0
            p.start[j], p.start_level[j], p.start_area[j] = p.end[j], p.level[j], p.area[j]
            p.steepest[j] = min(bend * p.level_fall[j], steepest) if p.level_fall[j] else steepest
        for site in range(weights.shape[1]):
            if weights[i, site]:
                size = weights[i, site] * to_volume
                for column in each(columns):
                    for j in each(span):
                        p.local[j] += size * flows[np.uint64(rows[j]), column, site]
        if r.backwater:
            for j in each(span):
                p.backwater[j] = below.level[j]


@merged
def _set_aims(
    packed: RecordArray, work: Workspace, rule: Rule, demands: Demands, step: Packed, t: int,
    span: Span,
) -> None:  # fmt: skip
    """Take up the month's conditions, and set every target and aim."""
    whole, demand = work.whole[0], demands.whole[t]
    for j in each(span):
        whole.target[j] = whole.scale[j] * demand
    if rule.has_policy:
        now = demands.policy.months[step.place]
        choose_aim(packed, work.pools, whole, demands.policy.table, now, step, span)
        for j in each(span):
            whole.policy_target[j] = now.target
    for i in range(len(packed)):
        r, p, own = packed[i], work.pools[i], demands.own[i, t]
        if step.opens_month:
            p.now = demands.conditions[step.place, i]
        else:  # a month's sediment settles in its first step
            p.now.held_before = p.now.holds
        for j in each(span):
            p.aim[j] = p.target[j] = own if rule.joint else whole.scale[j] * own
            p.local_sum[j] += p.local[j]
        if r.has_aims:
            shared = rule.joint and not r.has_target
            for j in each(span):
                p.aim[j] = p.basis[j] = whole.target[j] if shared else p.target[j]
            if rule.has_policy and (shared or not rule.joint):
                for j in each(span):
                    p.aim[j] = p.basis[j] = whole.policy_target[j]
            apply_bands(r, p, demands.bands[step.place, i], step, span)
            if rule.has_policy and not rule.joint:
                for j in each(span):
                    p.aim[j] = within_bands(whole.chosen[j], p.aim[j], p.basis[j])
        address = demands.own_rules[i]
        if address and not apply_own_rule(address, p, step, span) and work.faults[i] < 0:
            work.faults[i] = t


@subroutine
def _operate_apart(
    packed: RecordArray, pools: RecordArray, whole: Whole, rule: Rule, orders: FloatArray,
    step: Packed, span: Span,
) -> None:  # fmt: skip
    """Each reservoir follows its own target, or else `orders[release or river flow, reservoir]`."""
    for i in range(len(packed)):
        p = pools[i]
        for j in each(span):
            p.inflow[j], whole.got[j] = p.local[j] + p.arriving[j], 0.0
    for i in range(len(packed)):
        r, p = packed[i], pools[i]
        q = terms_of(r, p.now, step.seconds, step.share)
        receive(r, p, q, span)
        if rule.ordered and orders[0, i] >= 0:
            for j in each(span):
                p.asked[j], p.through[j] = orders[0, i], orders[1, i]
            settle(r, p, q, span)
            count_output(r, p, q, span)
        else:
            operate(r, p, q, span, rule.searching)
        for j in each(span):
            whole.got[j] += min(p.got[j], p.target[j])
        if r.below < len(packed):
            send_down(p, pools[r.below], prompt_share(r, q.seconds), span)


@subroutine
def _judge_pool(p: Pool, totals: RecordArray, step: Packed, span: Span) -> None:
    judge(p, totals, step, span)


@subroutine
def _account(
    packed: RecordArray,
    pools: RecordArray,
    whole: Whole,
    totals: RecordArray,
    step: Packed,
    span: Span,
) -> None:
    first = totals.shape[1] - len(packed)
    judge(whole, totals[:, 0], step, span)
    for i in range(len(packed)):
        r, p, own = packed[i], pools[i], totals[:, first + i]
        q = terms_of(r, p.now, step.seconds, step.share)
        add_step(r, p, q, span)
        if first and r.has_target:
            _judge_pool(p, own, step, span)
        if step.closes_period and q.minimum_flow + q.withdrawal > 0:
            close_uses(p, own, span)


@subroutine
def _record(
    packed: RecordArray, pools: RecordArray, whole: Whole, history: FloatArray, step: Packed, t: int
) -> None:
    for i in range(len(packed)):
        r, p = packed[i], pools[i]
        q = terms_of(r, p.now, step.seconds, step.share)
        for j in range(len(history)):
            write_history(history[j, t, i], r, p, q, whole, j)


@merged
def _run_lanes(
    packed: RecordArray,
    weights: FloatArray,
    steps: RecordArray,
    rule: Rule,
    demands: Demands,
    batch: Batch,
    work: Workspace,
    guesses: FloatArray | None,
    first: int,
) -> None:
    span, pools, whole = span_of(0, len(batch.rows)), work.pools, work.whole[0]
    for i in range(len(packed)):
        if packed[i].delay > 0:
            begin_travel(packed[i], pools[i], work.pending[i], steps, span)
    for t in range(len(steps)):
        step = steps[t]
        _take_inflows(packed, weights, batch.flows, batch.rows, pools, step, span)
        for i in range(len(packed)):
            if packed[i].delay > 0:
                arrive(pools[i], pools[packed[i].below], work.pending[i], t, span)
        _set_aims(packed, work, rule, demands, step, t, span)
        if guesses is not None:
            own_guesses = guesses[t if len(guesses) > 1 else 0, first : first + LANES]
            share_target(packed, pools, whole, rule, step, span, demands.ahead[t], own_guesses)
        else:
            _operate_apart(
                packed, pools, whole, rule, demands.orders[t if rule.ordered else 0], step, span
            )
        for i in range(len(packed)):
            if packed[i].delay > 0:
                depart(packed[i], pools[i], work.pending[i], steps, t, span)
        if rule.searching:
            track_headroom(packed, pools, whole, rule, step, span)
        else:
            _account(packed, pools, whole, batch.totals, step, span)
        if len(batch.history):
            _record(packed, pools, whole, batch.history, step, t)


@subroutine
def _close(packed: RecordArray, batch: Batch, work: Workspace) -> None:
    """Enter what the lanes gathered."""
    whole, first = work.whole[0], batch.totals.shape[1] - len(packed)
    for j in range(len(batch.rows)):
        total = batch.totals[j, 0]
        for i in range(len(packed)):
            p, own = work.pools[i], batch.totals[j, first + i]
            own.energy, own.spill, own.spill_energy = p.energy[j], p.spill_sum[j], p.spill_energy[j]
            own.end, own.demanded = p.end[j], p.demanded_sum[j]
            if first:
                total.energy += own.energy
                total.spill += own.spill if packed[i].below == len(packed) else 0.0
                total.spill_energy += own.spill_energy
                total.end += own.end
        total.demanded = whole.demanded_sum[j]
        total.failed_months += whole.failures[j] > 0
        total.headroom = whole.scale[j] / batch.scales[j] * (1 + whole.headroom[j]) - 1


@filling_kernel
def run_traces(
    packed: RecordArray,
    weights: FloatArray,
    steps: RecordArray,
    rule: Rule,
    demands: Demands,
    batch: Batch,
    work: Workspace,
    guesses: FloatArray | None,
) -> None:
    """Simulate a batch of traces, and fill its totals and any history.

    `guesses[step, trace]` are for a joint target; given None, its code is not even compiled.
    """
    for first in range(0, len(batch.rows), LANES):
        stop = first + LANES
        some = Batch(
            batch.flows,
            batch.rows[first:stop],
            batch.scales[first:stop],
            batch.totals[first:stop],
            batch.history[first:stop],
        )
        for place in range(len(work.memory)):
            work.memory[place] = work.fresh[place]
        for j in range(len(some.rows)):
            work.whole[0].scale[j] = some.scales[j]
        _run_lanes(packed, weights, steps, rule, demands, some, work, guesses, first)
        _close(packed, some, work)
