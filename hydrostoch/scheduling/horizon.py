"""The months to plan, and the replay through the simulator that every schedule must pass."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.errors import InfeasibleError, InputError
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.analysis.trajectory import Trajectory, routing_of
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    System,
    nodes_of,
    require_scheme,
    starting_from,
)
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.conditions import conditions_of
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import Basis, Timeline, timeline_of, trace_array
from hydrostoch.reservoir.engine.totals import HISTORY

Storages = str | Mapping[str, str] | None
SLACK = 1e-6  # of full storage, or of a month's flows: how nearly a replay must meet a constraint
FLOOD_RULES = ("upper_curve", "flood_release")


def unruled(reservoir: Reservoir, floods: bool = False) -> Reservoir:
    """A schedule takes the place of the rules that choose the release, or of all but `floods`."""
    kept = {key: getattr(reservoir.operation, key) for key in FLOOD_RULES if floods}
    rule = reservoir.operation.unruled().replace(**kept)
    priority = [*(use for use in rule.priority if use != "target"), "target"]
    return reservoir.replace(
        operation=rule.replace(target=None, start_month=None, priority=priority)
    )


@dataclass(frozen=True, eq=False)
class Horizon:
    """Arrays are (node in downstream order, month), in SI."""

    scheme: Scheme
    described: Scheme  # with the rules that a schedule sets aside
    nodes: list[Node]
    network: Network
    record: FlowRecord
    local: FloatArray  # inflow
    ends: FloatArray  # the least storage to finish with
    must_end: BoolArray  # by node: that was asked for, and is not merely the default
    floods: bool  # the upper curve holds
    warnings: list[str]  # of the forecast

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        inflows: FlowRecord | Forecast,
        end_storage: Storages,
        *,
        supply: bool = False,
        floods: bool = False,
    ) -> "Horizon":
        """Plan every month of the inflows, or of a forecast's mean. By default, end as it starts.

        With `supply` the output is water, not power. With `floods` the upper curve holds.
        """
        basis: Basis | None = None
        warnings = inflows.warnings if isinstance(inflows, Forecast) else []
        if isinstance(inflows, Forecast):
            basis, inflows = "coming", inflows.mean_flows()
        inflows = monthly_record(inflows)
        described = scheme
        if not (require_scheme(scheme).has_plant or supply):
            raise InputError(
                "A power schedule needs a plant. Describe one, or plan for a target of water with "
                "the objective supply."
            )
        if isinstance(scheme, System):
            nodes = [n.replace(reservoir=unruled(n.reservoir, floods)) for n in scheme.nodes]
            whole = scheme.operation.replace(start_month=None, shortage="partial", policy=None)
            system = scheme = scheme.replace(nodes=nodes, operation=whole, step="month")
        else:
            inflows.only_site("One reservoir's schedule")
            scheme = unruled(scheme, floods).replace(step="month")
            system = System(nodes=nodes_of(scheme))
        ordered, time = system.downstream_order(), timeline_of(scheme.operation, inflows, basis)
        local = system.inflow_weights(inflows.sites) @ trace_array(inflows)[0].T * time.to_volume
        finish = starting_from(system, end_storage, "end_storage")
        assert isinstance(finish, System)
        ends = np.array([node.reservoir.initial for node in finish.downstream_order()])
        names = end_storage if isinstance(end_storage, Mapping) else [ordered[0].name]
        asked = [] if end_storage is None else [system.node(name).name for name in names]
        must_end = np.isin([node.name for node in ordered], asked)
        joint = bool(described.operation.target) or not supply
        network = resolve(system, time, inflows.sites, supply=supply, joint=joint)
        upper = network.conditions["upper"][-1]
        for j in np.flatnonzero(must_end & (ends > upper * (1 + SLACK)))[:1]:
            raise InfeasibleError(
                f"The end storage of {ordered[j].name} is above its upper curve, which is "
                f"{ordered[j].reservoir.show(upper[j])} then. Lower --end-storage."
            )
        horizon = cls(
            scheme=scheme,
            described=described,
            nodes=ordered,
            network=network,
            record=inflows,
            local=local,
            ends=np.minimum(ends, upper),
            must_end=must_end,
            floods=floods,
            warnings=warnings,
        )
        return horizon if len(ordered) > 1 else horizon._sparing_an_empty_pool()

    def _sparing_an_empty_pool(self) -> "Horizon":
        """What one reservoir cannot lose, being empty even with no release, counts as inflow."""
        idle = self.trajectory(self.idle())
        spared = np.maximum(idle.outflow - idle.passages["outflow"], 0) * (idle.end == 0)
        return replace(self, local=self.local + spared)

    @property
    def packed(self) -> RecordArray:
        return self.network.packed

    @property
    def conditions(self) -> RecordArray:
        return self.network.conditions.T

    @property
    def widest(self) -> FloatArray:
        """The most m3 that may pass the turbines."""
        flows = np.minimum(self.conditions["max_discharge"], self.conditions["max_release"])
        return np.where(self.stopped, 0.0, flows * self.time.seconds)

    @property
    def most_output(self) -> FloatArray:
        """The W in service, or the m3 that the outlets may supply."""
        if self.network.supply:
            return np.asarray(self.conditions["max_release"] * self.time.seconds)
        return np.asarray(self.conditions["capacity"])

    @property
    def time(self) -> Timeline:
        return self.network.timeline

    @property
    def months(self) -> IntArray:
        return months.months_of_year(self.time.first, len(self.time))

    @cached_property
    def stopped(self) -> BoolArray:
        """The months that end under the minimum power pool even with no generation.

        A pool that starts above it, and has a dam upstream to hold it there, is never stopped.
        """
        r = self.packed
        fed = np.isin(np.arange(len(r)), r["below"]) & (r["initial"] >= r["power_pool"])
        if not (exposed := r["keeps_pool"] & ~fed).any():
            return np.zeros(self.local.shape, bool)
        under = self.idle()[..., HISTORY.index("end")] < r["power_pool"][:, None]
        return np.asarray(under & exposed[:, None])

    def floors(self) -> FloatArray:
        """The wanted floors, as far as they can be kept with no generation."""
        return np.asarray(np.minimum(self.wanted_floors(), self.idle()[..., HISTORY.index("end")]))

    def wanted_floors(self) -> FloatArray:
        """The least storage at the end of each month."""
        floors = self.conditions["lower"].copy()
        for j in np.flatnonzero(self.stopped.any(axis=1)):
            free = self.packed[j : j + 1].copy()
            free["keeps_pool"] = False
            lower = conditions_of(self.nodes[j].reservoir, free[0], self.time)["lower"]
            floors[j] = np.where(self.stopped[j], lower, floors[j])
        floors[:, -1] = np.maximum(floors[:, -1], self.ends)
        return np.asarray(floors)

    def load(self, load: Varying | None) -> FloatArray:
        if not isinstance(load, Varying) or target_unit(load).kind != "power":
            raise InputError('A schedule needs a load such as "100 MW": --load, or schedule.load.')
        return self.time.target(load)

    def trajectory(self, history: FloatArray) -> Trajectory:
        """The storages and flows of a history, in the form that linear programmes take."""
        steps, column = self.network.steps, dict(zip(HISTORY, history.T, strict=True))
        outside = self.local - self.conditions["withdrawal"]
        for r in self.packed[self.packed["delay"] > 0]:  # water that is on its way at the start
            arriving = np.clip(r["delay"] - steps["start"], 0, steps["seconds"])
            outside[r["below"]] += r["initial_outflow"] * arriving
        return Trajectory(
            network=self.network,
            steps=steps,
            conditions=self.conditions,
            routing=routing_of(self.network, steps),
            outside=outside,
            minimum=self.conditions["minimum_flow"],
            initial=self.packed["initial"],
            end=column["end"].T,
            outflow=(column["release"] + column["outlet"] + column["spill"]).T,
            release=column["release"].T,
        )

    def passage(
        self,
        j: int,
        starts: FloatArray,
        ends: FloatArray,
        inflows: FloatArray,
        releases: FloatArray,
        t: int | slice = slice(None),
    ) -> RecordArray:
        """The balance of node `j` in months `t`, over arguments that broadcast together."""
        *floats, place = np.broadcast_arrays(
            starts,
            ends,
            inflows,
            releases,
            -np.inf,  # no backwater
            self.time.seconds[t],
            self.network.steps["place"][t],
        )
        start, end, inflow, release, backwater, seconds = (
            np.array(values, dtype=float).ravel() for values in floats
        )
        packed, conditions = self.packed[j : j + 1], self.conditions[j, place.ravel()]
        found = passages(packed, start, end, inflow, release, backwater, seconds, conditions)
        return found.reshape(place.shape)

    def simulate(self, powers: FloatArray, orders: FloatArray | None = None) -> FloatArray:
        """The network's history (node, month, column of HISTORY).

        One reservoir may be asked for its `powers`. Otherwise there are `orders` in m3, as
        (release, or flow down the river; node; month). NaN leaves those to the rules.
        """
        history = np.empty(self.network.history_shape(1))
        if orders is not None:
            orders = np.moveaxis(orders, -1, 0)
        # A plan may ask for the very peak of a month's power. A miss there would empty the pool.
        self.network.run(
            self.record.values[None], powers[0] * (1 - 1e-7), history=history, orders=orders
        )
        return np.asarray(np.swapaxes(history[0], 0, 1))

    def _constraints(self, j: int, t: int, row: FloatArray) -> list[tuple[str, float, float]]:
        """For one row of a history: each constraint's name, what it got and what it needs.

        The simulator itself lets no plan draw a pool under its lower curve.
        """
        wanted, now = self.conditions[j, t], dict(zip(HISTORY, row, strict=True))
        ending = self.must_end[j] and t == len(self.time) - 1
        return [
            ("minimum flow", now["release"] + now["outlet"] + now["spill"], wanted["minimum_flow"]),
            ("withdrawal", now["withdrawal"], wanted["withdrawal"]),
            (
                "end storage",
                now["end"],
                self.ends[j] * (ending and self.ends[j] > self.packed["dead"][j]),
            ),
        ]

    @property
    def slack(self) -> FloatArray:
        """By node, the m3 by which a replay may miss a constraint."""
        return np.asarray(SLACK * np.maximum(self.packed["full"], self.local.max()))

    def breach(self, history: FloatArray) -> str | None:
        """The first constraint that a history fails, and its month."""
        slack = self.slack
        for t, j in itertools.product(range(len(self.time)), range(len(self.nodes))):
            for name, got, needed in self._constraints(j, t, history[j, t]):
                if got < needed - slack[j]:
                    node, when = self.nodes[j], months.label(self.time.first + t)
                    figures = f"{node.reservoir.show(got)} against {node.reservoir.show(needed)}"
                    return f"the {name} of {node.name} fails in {when}: {figures}"
        return None

    def idle(self) -> FloatArray:
        """The history with no generation but for floods, which keeps the most water."""
        return self._idle

    @cached_property
    def _idle(self) -> FloatArray:
        by_rules = np.full((2, *self.local.shape), np.nan)
        return self.simulate(np.zeros_like(self.local), by_rules if len(self.nodes) > 1 else None)

    def require_feasible(self, history: FloatArray) -> None:
        if problem := self.breach(history):
            raise InfeasibleError(
                f"No schedule exists: even with no generation, {problem}. Lower that requirement "
                "(--end-storage, for the end), or start with more water."
            )

    def replay(self, powers: FloatArray, orders: FloatArray | None = None) -> FloatArray:
        """The history of a plan, once the simulator has confirmed it."""
        history = self.simulate(powers, orders)
        problem, got = self.breach(history), history[..., HISTORY.index("power")]
        for _, t in np.argwhere(got < powers - 1e-4 * max(powers.max(), 1.0))[:1]:
            problem = problem or f"the planned power fails in {months.label(self.time.first + t)}"
        if problem:
            self.require_feasible(self.idle())
            raise InfeasibleError(f"No schedule was found that holds in the simulator: {problem}.")
        return history
