"""The months to plan, and the replay through the simulator that every schedule must pass."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.errors import InfeasibleError, InputError
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.result import Forecast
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
from hydrostoch.reservoir.engine.layout import POOL_MARGIN
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import Basis, Timeline, timeline_of, trace_array
from hydrostoch.reservoir.engine.totals import HISTORY

Storages = str | Mapping[str, str] | None
SLACK = 1e-6  # of full storage, or of a month's flows: how nearly a replay must meet a constraint


def unruled(reservoir: Reservoir) -> Reservoir:
    """A schedule takes the place of the rules that choose the release."""
    rule = reservoir.operation.unruled()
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
    warnings: list[str]  # of the forecast

    @classmethod
    def of(cls, scheme: Scheme, inflows: FlowRecord | Forecast, end_storage: Storages) -> "Horizon":
        """Plan every month of the inflows, or of a forecast's mean. By default, end as it starts."""
        basis: Basis | None = None
        warnings = inflows.warnings if isinstance(inflows, Forecast) else []
        if isinstance(inflows, Forecast):
            basis, inflows = "coming", inflows.mean_flows()
        inflows = monthly_record(inflows)
        described = scheme
        if not require_scheme(scheme).has_plant:
            raise InputError("A power schedule needs a plant. Describe one.")
        if isinstance(scheme, System):
            nodes = [node.replace(reservoir=unruled(node.reservoir)) for node in scheme.nodes]
            whole = scheme.operation.replace(start_month=None, shortage="partial")
            system = scheme = scheme.replace(nodes=nodes, operation=whole, step="month")
        else:
            inflows.only_site("One reservoir's schedule")
            scheme = unruled(scheme).replace(step="month")
            system = System(nodes=nodes_of(scheme))
        ordered, time = system.downstream_order(), timeline_of(scheme.operation, inflows, basis)
        local = system.inflow_weights(inflows.sites) @ trace_array(inflows)[0].T * time.to_volume
        finish = starting_from(system, end_storage, "end_storage")
        assert isinstance(finish, System)
        ends = [node.reservoir.initial for node in finish.downstream_order()]
        network = resolve(system, time, inflows.sites, supply=False)
        return cls(
            scheme=scheme,
            described=described,
            nodes=ordered,
            network=network,
            record=inflows,
            local=local,
            ends=np.array(ends),
            warnings=warnings,
        )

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
    def time(self) -> Timeline:
        return self.network.timeline

    @property
    def months(self) -> IntArray:
        return months.months_of_year(self.time.first, len(self.time))

    def below(self, node: Node) -> int:
        """The place of the node that this one flows to."""
        return [other.name for other in self.nodes].index(node.flows_to or "")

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

    def passage(
        self,
        j: int,
        starts: FloatArray,
        ends: FloatArray,
        inflows: FloatArray,
        releases: FloatArray,
        backwaters: FloatArray | float = -np.inf,
        t: int | slice = slice(None),
    ) -> RecordArray:
        """The balance of node `j` in months `t`, over arguments that broadcast together."""
        *floats, place = np.broadcast_arrays(
            starts,
            ends,
            inflows,
            releases,
            backwaters,
            self.time.seconds[t],
            self.network.steps["place"][t],
        )
        start, end, inflow, release, backwater, seconds = (
            np.array(values, dtype=float).ravel() for values in floats
        )
        packed, conditions = self.packed[j : j + 1], self.conditions[j, place.ravel()]
        found = passages(packed, start, end, inflow, release, backwater, seconds, conditions)
        return found.reshape(place.shape)

    def simulate(self, powers: FloatArray, releases: FloatArray | None = None) -> FloatArray:
        """The network's history (node, month, column of HISTORY).

        One reservoir is asked for its `powers`. A system is asked for its `releases` (turbines
        and gates), since each node depends on the water from those above.
        """
        history, orders = np.empty(self.network.history_shape(1)), None
        if isinstance(self.scheme, System):
            turbines, gates = np.zeros((2, *powers.shape)) if releases is None else releases
            minimum = self.conditions["minimum_flow"]
            river = np.where(gates > 0, np.maximum(turbines, minimum) + gates, 0.0)
            orders = np.moveaxis(np.array([turbines, river]), -1, 0)
        # A plan may ask for the very peak of a month's power. A miss there would empty the pool.
        self.network.run(
            self.record.values[None], powers[0] * (1 - 1e-7), history=history, orders=orders
        )
        return np.asarray(np.swapaxes(history[0], 0, 1))

    def _floor_name(self, j: int, t: int, floor: float) -> str:
        r = self.packed[j]
        if floor > self.conditions["lower"][j, t]:
            return "end storage"
        if r["dead"] < floor <= r["power_pool"] + 2 * POOL_MARGIN * r["full"]:
            return "minimum power pool"
        return "lower curve" if floor > r["dead"] else "dead storage"

    def _constraints(
        self, j: int, t: int, row: FloatArray, floor: float
    ) -> list[tuple[str, float, float]]:
        """For one row of a history: each constraint's name, what it got and what it needs."""
        wanted, now = self.conditions[j, t], dict(zip(HISTORY, row, strict=True))
        return [
            ("minimum flow", now["release"] + now["outlet"] + now["spill"], wanted["minimum_flow"]),
            ("withdrawal", now["withdrawal"], wanted["withdrawal"]),
            (self._floor_name(j, t, floor), now["end"], floor),
        ]

    def breach(self, history: FloatArray) -> str | None:
        """The first constraint that a history fails, and its month."""
        floors, slack = self.floors(), SLACK * np.maximum(self.packed["full"], self.local.max())
        for t, j in itertools.product(range(len(self.time)), range(len(self.nodes))):
            for name, got, needed in self._constraints(j, t, history[j, t], floors[j, t]):
                if got < needed - slack[j]:
                    node, when = self.nodes[j], months.label(self.time.first + t)
                    figures = f"{node.reservoir.show(got)} against {node.reservoir.show(needed)}"
                    return f"the {name} of {node.name} fails in {when}: {figures}"
        return None

    def idle(self) -> FloatArray:
        """The history with no generation, which keeps the most water."""
        return self.simulate(np.zeros_like(self.local))

    def require_feasible(self, history: FloatArray) -> None:
        if problem := self.breach(history):
            raise InfeasibleError(
                f"No schedule exists: even with no generation, {problem}. Lower that requirement "
                "(--end-storage, for the end), or start with more water."
            )

    def replay(self, powers: FloatArray, releases: FloatArray | None = None) -> FloatArray:
        """The history of a plan, once the simulator has confirmed it."""
        history = self.simulate(powers, releases)
        problem, got = self.breach(history), history[..., HISTORY.index("power")]
        for _, t in np.argwhere(got < powers - 1e-4 * max(powers.max(), 1.0))[:1]:
            problem = problem or f"the planned power fails in {months.label(self.time.first + t)}"
        if problem:
            self.require_feasible(self.idle())
            raise InfeasibleError(f"No schedule was found that holds in the simulator: {problem}.")
        return history
