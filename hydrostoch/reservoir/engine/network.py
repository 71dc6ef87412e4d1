"""A reservoir or a system, resolved and ready to run traces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.parallel import blocks
from hydrostoch.reservoir.description.formulas.bounds import bounds_of
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import Scheme, inflow_weights, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline, horizon_month
from hydrostoch.reservoir.description.uses import uses_of
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.accounts.history import HISTORY, History
from hydrostoch.reservoir.engine.aims.policies import lookup_of, suited
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.assembly.watching import Watch
from hydrostoch.reservoir.engine.conditions import conditions_of
from hydrostoch.reservoir.engine.formulas.resolving import formulas_over
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse
from hydrostoch.reservoir.engine.orders import Orders
from hydrostoch.reservoir.engine.resolved import (
    Resolved,
    asked_over,
    conditions_by_span,
    nodes_over,
    refuse_flows_beyond_outlets,
    refuse_supply_held_by_a_junior,
    stages_over,
)
from hydrostoch.reservoir.engine.runtime.lanes import LANES
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.reservoir.engine.steps import in_spans, steps_of

HISTORY_VALUES = 20_000_000  # that are held at once; an hourly history is long
RIVER_WORKLOAD = 6  # of each node and demand in a step, where a programme shares out the water
# Of each lane: a few seconds. Setting up a run then costs little, and a block has enough weak traces
# to fill some lanes of their search.
BLOCK_WORKLOAD = 2_000_000
MOST_OF_A_FORMULA = (
    1000.0  # times over. One that never asks in a trace would have no first failure.
)
_SUMMED = ("evaporation", "seepage", "withdrawal", "outlet", "bank")


@dataclass(frozen=True, eq=False)
class Network(Resolved):
    """Runs blocks of traces, `flows[trace, month or day, site]`, over one timeline.

    What is promised is `scales[trace] * pattern[month]`, in W or, for `supply`, in m3/s. That is the
    month's mean: see `spread`.
    """

    @cached_property
    def pattern(self) -> FloatArray:
        """That of its own target."""
        return self.timeline.target(self.target)

    @cached_property
    def capacities(self) -> FloatArray:
        """The most that the plants in service, or the outlets, allow to be promised in each span."""
        if self.supplies_a_demand:
            return np.full(len(self.spans), np.inf)
        name = "max_release" if self.supply else "capacity"
        plants = self.demand.places if self.demand else range(len(self.names))
        nodes = self.outlets.tolist() if self.supply else plants
        return np.asarray(sum(self.condition_by_span(name, i) for i in nodes))

    def ceiling(self, pattern: FloatArray) -> float:
        """The greatest multiple of `pattern` that they allow."""
        by_span = self.spread(pattern)
        asks = by_span > 0
        most = MOST_OF_A_FORMULA if has_formula(self.target) else np.inf
        for value in self.target.values if isinstance(self.target, Staged) else [self.target]:
            if isinstance(value, Formula):  # the pattern is its bound, which it may not reach
                asks &= np.equal(*bounds_of(value, self.spans.foreknown))
        return float((self.capacities[asks] / by_span[asks]).min(initial=most))

    @property
    def workload(self) -> int:
        """Roughly the work of one trace, in steps of a lone reservoir."""
        if len(self.names) == 1:
            return len(self.steps)
        return RIVER_WORKLOAD * (len(self.names) + len(self.uses.demands)) * len(self.steps)

    @property
    def block(self) -> int:
        """The most traces that are a fair piece of work for one thread."""
        return LANES * int(np.clip(BLOCK_WORKLOAD // self.workload, 1, 64))

    def asking(self, target: Varying, joint: bool = True) -> "Network":
        """The same river, for another target of the same kind."""
        return replace(
            self, **_questions(self.scheme, self.timeline, self.steps, self.sites, target, joint)
        )

    def over(self, time: Timeline, initial: float) -> "Network":
        """One reservoir's network again, for other months and from another storage."""
        basins, reservoir = self.basins.copy(), nodes_of(self.scheme)[0].reservoir
        basins["initial"] = initial
        basin, house = StateTable(Basin, basins)[0], StateTable(Powerhouse, self.plants)[0]
        keeps_pool, steps = self.rules["keeps_pool"][0], steps_of(time, self.scheme.step)
        network = replace(
            self,
            timeline=time,
            basins=basins,
            conditions=conditions_of(reservoir, basin, house, Spans(time), keeps_pool)[:, None],
            **_questions(self.scheme, time, steps, self.sites, self.target, self.joint),
        )
        return replace(network, span_conditions=conditions_by_span(network))

    def history_size(self, traces: int, columns: Sequence[str] = HISTORY) -> int:
        in_a_step = len(self.names) * len(columns) + 2 * len(self.asked) + len(self.stages)
        return traces * len(self.steps) * in_a_step

    def new_history(self, traces: int, columns: Sequence[str] | None = None) -> History:
        """For `run` to fill with every step. With `columns`, it has those of the nodes and no more."""
        shape, whole = (traces, len(self.steps)), columns is None
        return History(
            nodes=np.empty((*shape, len(self.names), len(columns or HISTORY))),
            uses=np.empty((*shape, whole * len(self.asked), 2)),
            stages=np.empty((*shape, whole * len(self.stages), 1)),
            columns=tuple(columns or HISTORY),
        )

    def simulator(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        purpose: Purpose,
        excused: IntArray | None = None,
        most: int | None = None,
    ) -> Simulator:
        """For a search, which runs the same traces again and again.

        By default a run has each trace once. Given the `most` traces of a run, any may come again.
        """
        return Simulator(self, flows, pattern, purpose, most or len(flows), excused=excused)

    def run(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        *,
        history: History | None = None,
        orders: Orders | None = None,
        watch: Watch | None = None,
    ) -> RecordArray:
        """Totals as (trace of `rows`, column)."""
        rows = np.arange(len(flows)) if rows is None else rows
        simulator = Simulator(
            self, flows, pattern, Purpose(orders=orders), len(rows), history, watch=watch
        )
        return simulator.run(rows, np.ones(len(rows)) if scales is None else scales)

    def watched(self, flows: FloatArray, watch: Watch) -> Watch:
        """Fill a watch, from one trace."""
        self.run(flows, self.pattern, watch=watch)
        return watch

    def totals(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
    ) -> RecordArray:
        """Totals of the whole."""
        return self.run(flows, pattern, scales, rows)[:, 0]

    def history(
        self, flows: FloatArray, pattern: FloatArray, orders: Orders | None = None
    ) -> History:
        history = self.new_history(len(flows))
        self.run(flows, pattern, history=history, orders=orders)
        return history

    def _in_parts(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None,
        columns: Sequence[str] | None,
        gather: Callable[[History], dict[str, FloatArray]],
    ) -> dict[str, FloatArray]:
        scales, parts = np.ones(len(flows)) if scales is None else scales, []
        at_once = int(np.clip(HISTORY_VALUES // self.history_size(1, columns or HISTORY), 1, LANES))
        at_once = min(at_once, len(flows))
        history = self.new_history(at_once, columns)
        simulator = Simulator(self, flows, pattern, Purpose(), at_once, history)
        for block in blocks(len(flows), at_once):
            simulator.run(np.array(block), scales[block])
            parts.append(gather(history.part(range(len(block)))))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _summed(self, values: FloatArray) -> FloatArray:
        """From (trace, step, ...) to (trace, month, ...)."""
        if len(self.steps) == len(self.timeline):
            return values.copy()
        return np.add.reduceat(values, np.flatnonzero(self.steps["opens_month"]), axis=1)

    def pools(self, flows: FloatArray, pattern: FloatArray) -> dict[str, FloatArray]:
        """As (trace, month, node): the surveyed storage at the month's "ends", the "lowest" that it
        falls to or ends at, and the mean "powers".
        """

        def gather(history: History) -> dict[str, FloatArray]:
            steps, storage = self.steps, history["end"]
            ends = lowest = storage[:, steps["closes_month"]]
            if len(steps) > len(self.timeline):
                first = np.broadcast_to(self.basins["initial"], storage[:, :1].shape)
                counts = (np.diff(storage, axis=1, prepend=first) < 0) | steps["closes_month"][
                    :, None
                ]
                lowest = np.minimum.reduceat(
                    np.where(counts, storage, np.inf), np.flatnonzero(steps["opens_month"]), axis=1
                )
            return {
                "ends": ends,
                "lowest": lowest,
                "powers": self._summed(history["power"] * self.steps["share"][:, None]),
            }

        return self._in_parts(flows, pattern, None, ("end", "power"), gather)

    def monthly(
        self, flows: FloatArray, pattern: FloatArray, scales: FloatArray | None = None
    ) -> dict[str, FloatArray]:
        """The whole's history but for inflow, level, head and transit, as (trace, month) in SI.

        Here "stored" is the water, and "surveyed" includes the sediment. "release" and "spill" are
        what leaves the system, asked for or not, and "dam_spill" is the spill of its last dams.
        """
        share, sea = self.steps["share"], len(self.names)

        def gather(history: History) -> dict[str, FloatArray]:
            sums = {name: history[name].sum(axis=2) for name in _SUMMED}
            sums["release"] = history["release"][..., self.outlets].sum(axis=2)
            sums["spill"] = history["spill"][..., self.reaches["spills_to"] == sea].sum(axis=2)
            sums["dam_spill"] = history["spill"][..., self.last_dams].sum(axis=2)
            sums |= {name: history[name].sum(axis=2) * share for name in ("power", "pumping")}
            sums |= {name: history[name][..., 0] * share for name in ("target", "delivered")}
            surveyed, sediment = (
                history[name][:, self.steps["closes_month"]].sum(axis=2)
                for name in ("end", "sediment")
            )
            months = {name: self._summed(values) for name, values in sums.items()}
            return months | {"stored": surveyed - sediment, "surveyed": surveyed}

        columns = (
            *_SUMMED,
            "release",
            "spill",
            "power",
            "pumping",
            "target",
            "delivered",
            "end",
            "sediment",
        )
        return self._in_parts(flows, pattern, scales, columns, gather)

    def sustainable(self, flows: FloatArray) -> FloatArray:
        """A first guess at the constant target of each trace: its mean flow and storage, used up."""
        time, total = self.timeline, np.zeros(len(flows))
        by_day = np.full(flows.shape[1] - time.skipped_columns, time.day_volume)
        volumes = np.einsum(
            "tms,m->ts", flows[:, time.skipped_columns :], by_day if time.daily else time.to_volume
        )
        natural = np.einsum("ts,js->jt", volumes, np.r_[self.weights, 0 * self.weights[:1]])
        places = {i for use in self.uses.promised for i in use.places}
        every_drop = np.maximum(natural, 0).sum(axis=0) + self.live.sum()
        for i, (reach, live) in enumerate(zip(self.reaches, self.live, strict=True)):
            if reach["intake"] >= 0:  # it may have as much as it can carry
                capacity = self.conditions["max_release"][:, i].mean() * time.seconds.sum()
                natural[i] = np.minimum(every_drop, capacity)
            if i in places:
                flow = (np.maximum(natural[i], 0) + live) / time.seconds.sum()
                total += flow if self.supply else flow * self.best_water_values[i]
            if not (self.supply and i in places):
                natural[
                    reach["spills_to" if reach["spills_to"] in places and self.supply else "below"]
                ] += natural[i] + live
        side_ways = (self.reaches["seeps_to"] >= 0).any() or any(
            use.returned for use in self.uses.demands
        )
        if side_ways:  # a place may have no other water
            water_value = 1.0 if self.supply else self.best_water_values.max()
            total = np.where(total > 0, total, water_value * every_drop / time.seconds.sum())
        return total


def _questions(
    scheme: Scheme,
    time: Timeline,
    steps: RecordArray,
    sites: Sequence[str],
    target: Varying,
    joint: bool,
) -> dict[str, Any]:
    """The fields of a network that depend on what is asked of it."""
    spans = Spans.of(time, scheme.step, scheme, target)
    uses, stages = uses_of(scheme, target, joint), stages_over(scheme, target, spans, sites)
    steps = in_spans(steps, spans)
    return {
        "target": target,
        "joint": joint,
        "spans": spans,
        "steps": steps,
        "uses": uses,
        "stages": stages,
        "asked": asked_over(scheme, uses, spans, stages, is_supply(target)),
        "formulas": formulas_over(scheme, target, uses, stages, spans, steps, sites),
    }


def resolve(
    scheme: Scheme,
    time: Timeline,
    sites: Sequence[str],
    target: Varying,
    joint: bool = True,
    steps: RecordArray | None = None,
) -> Network:
    """The network of a description, for a run that asks about `target`: a power or a flow.

    Unless `joint`, that is the sum of the nodes' own targets.
    """
    weights, nodes = inflow_weights(scheme, sites), nodes_of(scheme)
    if not (is_supply(target) or scheme.has_plant):
        raise InputError("A power target needs a plant, and there is none. Describe one.")
    if time.basis == "synthetic":
        horizon_month(scheme)  # refuses horizons that disagree
    steps = steps_of(time, scheme.step) if steps is None else steps
    questions = _questions(scheme, time, steps, sites, target, joint)
    policy = scheme.operation.policy and suited(scheme.operation.policy, scheme)
    uses = questions["uses"]
    network = Network(
        scheme=scheme,
        names=tuple(node.name for node in nodes),
        timeline=time,
        span_conditions={},
        sites=tuple(sites),
        weights=weights,
        sharing=getattr(scheme, "sharing", None) or "balanced",
        policy=policy,
        lookup=lookup_of(policy, time) if policy else None,
        **nodes_over(nodes, time, steps, (*uses.demands, *uses.powers), scheme.step) | questions,
    )
    network = replace(network, span_conditions=conditions_by_span(network))
    refuse_flows_beyond_outlets(network)
    refuse_supply_held_by_a_junior(network)
    return network
