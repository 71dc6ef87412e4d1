"""Follow an operating policy: look up each month's aim from the storage and the earlier flows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import months
from hydrostoch.reservoir.description.policy import MEMORIES, MOST_CLASSES, PolicyRule
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.physics.site import Aim, Site
from hydrostoch.reservoir.engine.runtime.lanes import LANES, Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Factor, Volume, add, fill, total


class PolicyMonth(State):
    weights: Annotated[FloatArray, ("f8", (len(MEMORIES) + 1,))]
    edges: Annotated[FloatArray, ("f8", (MOST_CLASSES - 1,))]
    row: int  # of the table
    basis: float  # W or m3/s, as is the next
    target: float
    centre: float
    spread: float


class Lookup(NamedTuple):
    """A policy's `Aims` over the months of a run."""

    table: FloatArray
    months: RecordArray
    weights: FloatArray  # of each node's m3, in the fullness
    memory: FloatArray | float = 0.0  # of the flows before the run


def lookup_of(policy: PolicyRule, time: Timeline) -> Lookup | None:
    if not (aims := policy.aims):
        return None
    found = np.zeros(len(time), PolicyMonth.dtype)
    month = months.months_of_year(time.first, len(time))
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
    weights = aims.weights / np.maximum(np.diff(policy.pools)[:, 0], 1e-9)
    table = np.array(aims.table, dtype=float, order="C")
    if (informed := policy.informed) and (wet := informed.aims.wetness):
        news = informed.news_of(time.first, len(time))
        read = np.flatnonzero(np.isfinite(news[: time.dated_months]))
        found["row"][read] += len(table)
        found["weights"][read] = wet.weights[month[read]]
        # To raise the index by the news is to lower the edges of its classes.
        found["edges"][read, : wet.edges.shape[1]] = wet.edges[month[read]] - news[read, None]
        table = np.concatenate([table, informed.aims.table])
    return Lookup(table, found, weights)


def suited(policy: PolicyRule, scheme: Scheme) -> PolicyRule:
    """The policy in the scheme's order of nodes, once it is seen to suit them."""
    nodes = nodes_of(scheme)
    names = [node.name for node in nodes]
    if len(names) != len(policy.names) or (len(names) > 1 and set(names) != set(policy.names)):
        raise InputError(
            f"The policy was made for {listing(policy.names)}, and here are {listing(names)}. "
            "Optimize this study for a policy of its own."
        )
    order = [policy.names.index(name) for name in names] if len(names) > 1 else [0]
    pools = [(min(n.reservoir.dead, n.reservoir.full), n.reservoir.full) for n in nodes]
    if not np.allclose(pools, policy.pools[order], rtol=1e-6, atol=1):
        raise InputError(
            "The policy was made for another full or dead storage than one that is tried here. "
            "Optimize again if the storage has changed. To try other storages, as `size` does, "
            "give --policy none."
        )
    aims = policy.aims
    if aims and aims.wetness and aims.wetness.sees_inflow and scheme.step != "month":
        raise InputError(
            "The policy sees each month's inflow in advance, so it needs a step of a month. Give "
            "--step month, or optimize again without that option."
        )
    return replace(
        policy,
        names=tuple(names),
        pools=np.array(pools),
        aims=aims and replace(aims, weights=aims.weights[order]),
        delays=policy.delays[order].astype(float),
        stretches=policy.stretches[order].astype(float),
    )


class Weather(State):
    """How wet it has been, as `Wetness` scores it."""

    memory: Annotated[FloatArray, ("f8", (len(MEMORIES), LANES))]
    month_flow: Lanes  # m3/s, so far
    score: Lanes  # of this month


class Choice(State):
    index: Lanes  # of wetness
    wetness: Lanes  # its class
    chosen: Lanes  # W or m3/s, for this month


@sized(months=lambda step: step.place + 1)
@engine_pass
def _score_month(
    span: Span, step: Step, months: StateTable[PolicyMonth], inflow: Volume, weather: Weather
) -> None:
    now = row(months, step.place)
    per_month = step.share / step.seconds
    kept = 0.0 if step.opens_month else 1.0
    for j in each(span):
        flow = weather.month_flow[j] = kept * weather.month_flow[j] + inflow.m3[j] * per_month
        weather.score[j] = (math.sqrt(max(flow, 0.0)) - now.centre) * (1 / now.spread)


@sized(
    months=lambda step: step.place + 1,
    table=lambda months, classes, knots: (months.rows["row"].max() + 1) * classes * knots,
)
@engine_pass
def _look_up(
    span: Span,
    step: Step,
    months: StateTable[PolicyMonth],
    table: FloatArray,
    classes: int,
    knots: int,
    weather: Weather,
    fullness: FloatArray,
    choice: Choice,
) -> None:
    if not step.opens_month:
        return
    now = row(months, step.place)
    for j in each(span):
        choice.index[j], choice.wetness[j] = now.weights[len(MEMORIES)] * weather.score[j], 0.0
    for k in range(len(MEMORIES)):
        for j in each(span):
            choice.index[j] += now.weights[k] * weather.memory[k, j]
    for k in range(classes - 1):
        for j in each(span):
            choice.wetness[j] += 1.0 if choice.index[j] > now.edges[k] else 0.0
    for j in each(span):
        place = clip(fullness[j], 0.0, 1.0) * (knots - 1)
        knot = int(min(place, knots - 2))
        at = (now.row * classes + int(choice.wetness[j])) * knots + knot
        choice.chosen[j] = now.basis * (table[at] + (place - knot) * (table[at + 1] - table[at]))


@engine_pass
def _remember_month(span: Span, step: Step, weather: Weather) -> None:
    for k in range(len(MEMORIES) if step.closes_month else 0):
        pace = 1 / MEMORIES[k]
        for j in each(span):
            weather.memory[k, j] += (weather.score[j] - weather.memory[k, j]) * pace


@sized(months=lambda step: step.place + 1, shape=lambda step: step.span + 1)
@engine_pass
def take_policys_target(
    span: Span, step: Step, months: StateTable[PolicyMonth], shape: FloatArray, aim: Aim
) -> None:
    """A policy operates for the target that it was made for. The run's target only judges it."""
    for j in each(span):
        aim.basis[j] = aim.aim[j] = row(months, step.place).target * shape[step.span]


@sized(shape=lambda step: step.span + 1)
@engine_pass
def _within_bands(span: Span, step: Step, shape: FloatArray, choice: Choice, aim: Aim) -> None:
    """A band that cuts the target is a ceiling to the policy, and one that raises it is a floor."""
    for j in each(span):
        banded, chosen = aim.aim[j], choice.chosen[j] * shape[step.span]
        floored = max(chosen, banded) if banded > aim.basis[j] else chosen
        aim.aim[j] = min(chosen, banded) if banded < aim.basis[j] else floored


def following(
    lookup: Lookup, shape: FloatArray, sites: Sequence[Site], aim: Aim, step: Step, work: Workspace
) -> Passes:
    """Choose the aim as each month opens, within what the bands have made of it.

    Through the month it varies by the `shape` of the policy's basis, which has a mean of one.
    """
    months, table = StateTable(PolicyMonth, lookup.months), np.ascontiguousarray(lookup.table)
    inflow, fullness, choice = work.new(Volume), work.new(Volume).m3, work.new(Choice)
    weather = work.new(Weather, memory=np.reshape(lookup.memory, (-1, 1)))
    empty = Factor(value=-lookup.weights @ [site.basin.dead for site in sites])
    stores = [(site, weight) for site, weight in zip(sites, lookup.weights, strict=True) if weight]
    return [
        *total(inflow.m3, [site.local.m3 for site in sites]),
        _score_month(step, months, inflow, weather),
        fill(fullness, empty),
        *(add(fullness, site.pool.start, Factor(value=weight)) for site, weight in stores),
        _look_up(step, months, table, table.shape[1], table.shape[2], weather, fullness, choice),
        _remember_month(step, weather),
        _within_bands(step, shape, choice, aim),
    ]
