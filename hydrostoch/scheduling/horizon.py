"""The months to plan, and the replay through the simulator that every schedule must pass."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.errors import InfeasibleError, InputError
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord, require_record
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.description.fields import Monthly
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    System,
    require_scheme,
    starting_from,
)
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW, WITHDRAWAL
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import Timeline, target_unit, timeline_of, trace_array
from hydrostoch.reservoir.engine.totals import HISTORY

Storages = str | Mapping[str, str] | None
SLACK = 1e-6  # of full storage, or of a month's flows: how nearly a replay must meet a constraint


def unruled(reservoir: Reservoir) -> Reservoir:
    """A schedule takes the place of the rules that choose the release."""
    changes = {"upper_curve": None, "hedging": None, "target": None, "start_month": None}
    rule = reservoir.operation
    priority = [*(use for use in rule.priority if use != "target"), "target"]
    return reservoir.operated(**changes, secondary=False, shortage="partial", priority=priority)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Arrays are (node in downstream order, month), in SI."""

    scheme: Scheme
    nodes: list[Node]
    network: Network
    record: FlowRecord
    local: FloatArray  # inflow
    ends: FloatArray  # the least storage to finish with

    @classmethod
    def of(cls, scheme: Scheme, inflows: FlowRecord | Forecast, end_storage: Storages) -> "Horizon":
        """Plan every month of the inflows, or of a forecast's mean. By default, end as it starts."""
        if isinstance(inflows, Forecast):
            inflows = inflows.record.with_values(inflows.prediction.mean[:, None], inflows.first)
        require_record(inflows)
        if not require_scheme(scheme).has_plant:
            raise InputError("A power schedule needs a plant. Describe one.")
        if isinstance(scheme, System):
            nodes = [node.replace(reservoir=unruled(node.reservoir)) for node in scheme.nodes]
            whole = scheme.operation.replace(start_month=None, shortage="partial")
            system = scheme = scheme.replace(nodes=nodes, operation=whole, step="month")
        else:
            inflows.only_site("One reservoir's schedule")
            scheme = unruled(scheme)
            system = System(nodes=[Node(name="the reservoir", reservoir=scheme)])
        ordered, time = system.downstream_order(), timeline_of(scheme.operation, inflows)
        local = system.inflow_weights(inflows.sites) @ trace_array(inflows, 0)[0].T * time.to_volume
        finish = starting_from(system, end_storage, "end_storage")
        assert isinstance(finish, System)
        ends = [node.reservoir.initial for node in finish.downstream_order()]
        network = resolve(system, time, inflows.sites, supply=False)
        return cls(
            scheme=scheme,
            nodes=ordered,
            network=network,
            record=inflows,
            local=local,
            ends=np.array(ends),
        )

    @property
    def packed(self) -> RecordArray:
        return self.network.packed

    @property
    def time(self) -> Timeline:
        return self.network.timeline

    @property
    def months(self) -> IntArray:
        return months.months_of_year(self.time.first, len(self.time))

    def below(self, node: Node) -> int:
        """The place of the node that this one flows to."""
        return [other.name for other in self.nodes].index(node.flows_to or "")

    def floors(self) -> FloatArray:
        """The least storage at the end of each month."""
        floors = self.packed["lower"][:, self.months]
        floors[:, -1] = np.maximum(floors[:, -1], self.ends)
        return np.asarray(floors)

    def load(self, load: str | Monthly | None) -> FloatArray:
        if not isinstance(load, str | Monthly) or target_unit(load).kind != "power":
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
        *floats, month = np.broadcast_arrays(
            starts, ends, inflows, releases, backwaters, self.time.seconds[t], self.months[t]
        )
        start, end, inflow, release, backwater, seconds = (
            np.array(values, dtype=float).ravel() for values in floats
        )
        packed = self.packed[j : j + 1]
        found = passages(packed, start, end, inflow, release, backwater, seconds, month.flatten())
        return found.reshape(month.shape)

    def simulate(self, powers: FloatArray, releases: FloatArray | None = None) -> FloatArray:
        """The network's history (node, month, column of HISTORY).

        One reservoir is asked for its `powers`. A system is asked for its `releases` (turbines
        and gates), since each node depends on the water from those above.
        """
        history, orders = np.empty(self.network.history_shape(1)), None
        if isinstance(self.scheme, System):
            turbines, gates = np.zeros((2, *powers.shape)) if releases is None else releases
            minimum = self.packed["use_volume"][:, MINIMUM_FLOW, self.months]
            minimum += self.packed["use_rate"][:, MINIMUM_FLOW, self.months] * self.time.seconds
            river = np.where(gates > 0, np.maximum(turbines, minimum) + gates, 0.0)
            orders = np.moveaxis(np.array([turbines, river]), -1, 0)
        # A plan may ask for the very peak of a month's power. A miss there would empty the pool.
        self.network.run(
            self.record.values[None], powers[0] * (1 - 1e-7), history=history, orders=orders
        )
        return np.asarray(np.swapaxes(history[0], 0, 1))

    def _floor_name(self, j: int, t: int, floor: float) -> str:
        r = self.packed[j]
        if floor > r["lower"][self.months[t]]:
            return "end storage"
        return "lower curve" if floor > r["dead"] else "dead storage"

    def _constraints(
        self, j: int, t: int, row: FloatArray, floor: float
    ) -> list[tuple[str, float, float]]:
        """For one row of a history: each constraint's name, what it got and what it needs."""
        r, month, now = self.packed[j], self.months[t], dict(zip(HISTORY, row, strict=True))
        wanted = r["use_volume"][:, month] + r["use_rate"][:, month] * self.time.seconds[t]
        return [
            ("minimum flow", now["release"] + now["outlet"] + now["spill"], wanted[MINIMUM_FLOW]),
            ("withdrawal", now["withdrawal"], wanted[WITHDRAWAL]),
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
