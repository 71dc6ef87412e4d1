"""The months to plan: their inflows, limits and needs, and their run in the simulator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.errors import InfeasibleError, InputError
from hydrostoch.flows import months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.optimum.window import Trajectory, Window, uses_served
from hydrostoch.reservoir.analysis.simulating.formula_warnings import require_monthly_formulas
from hydrostoch.reservoir.analysis.simulating.targets import required_target
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    by_node,
    nodes_of,
    require_scheme,
    starting_from,
    with_reservoirs,
)
from hydrostoch.reservoir.description.timeline import Timeline, timeline_of, trace_array
from hydrostoch.reservoir.description.uses import TARGET, Use, Way, promised_demand
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.accounts.history import HISTORY
from hydrostoch.reservoir.engine.assembly.watching import Watch
from hydrostoch.reservoir.engine.conditions import conditions_of
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse, Reach
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.orders import Orders
from hydrostoch.reservoir.engine.physics.slopes import passages
from hydrostoch.reservoir.engine.physics.travel import already_on_its_way
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.scheduling.inflows import Inflows, Planned, planned
from hydrostoch.scheduling.paths import CEILINGS, FLOORS, Path, strictest_conditions

Storages = str | Mapping[str, str] | None
SLACK = 1e-6  # of full storage, or of a month's flows: how nearly a replay must meet a constraint
NO_POWER = "0 MW"
FLOOD_RULES = ("upper_curve", "flood_release")
# Turns of planning again: for what the last plan met, which a formula nears only by degrees; and then
# for all that any plan has met
FREE_TURNS, FORMULA_TURNS, STRICT_TURNS = 3, 15, 9
SETTLED = 1e-7  # share by which a formula may still differ from turn to turn
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Operated:
    """The history of a horizon. `operated["end"]` is one column, as (node, month)."""

    nodes: FloatArray  # (node, month, column of HISTORY)
    asked: FloatArray  # (use, month) in m3 or W
    got: FloatArray
    totals: RecordArray
    watch: Watch
    committed: FloatArray | float = 0.0  # W of each plant, to demands that the plan meets in full

    def __getitem__(self, name: str) -> FloatArray:
        return self.nodes[..., HISTORY.index(name)]

    @property
    def net_power(self) -> FloatArray:
        """The W of each plant, and against them those of each pump."""
        return self["power"] - self["pumping"]

    @property
    def free_power(self) -> FloatArray:
        """The W of each plant that are left for a load, or for what is promised."""
        return self["power"] - self.committed


def _unruled(scheme: Scheme, supply: bool, floods: bool, for_demand: bool) -> Scheme:
    """A schedule takes the place of the rules that choose the release, or of all but `floods`.

    Every demand then ranks above its output. The only targets that stay are those of a supply.
    A plan for power has a target of nothing, so that no demand is promised in its place.
    """
    demand = promised_demand(scheme, supply) if supply or for_demand else None
    whole = None if demand else scheme.operation.target if supply else NO_POWER

    def bare(node: Node) -> Reservoir:
        rule = node.reservoir.operation
        kept = {key: getattr(rule, key) for key in FLOOD_RULES if floods}
        kept["target"] = rule.target if supply and not (whole or demand) else None
        order = [*(key for key in rule.order if key != TARGET), TARGET]
        return node.reservoir.replace(
            operation=rule.unruled().replace(start_month=None, priority=order, **kept), step="month"
        )

    changes = {"start_month": None, "shortage": "partial", "policy": None, "step": "month"}
    changes |= {"priority": None} if isinstance(scheme.operation.priority, int) else {}
    return with_reservoirs(scheme, bare).operated(
        target=whole, demand=demand and demand.name, **changes
    )


def _with_known_start(network: Network, inflows: FlowRecord) -> Network:
    """What is already on its way is what the first month sends with no plan.

    A plan cannot change it: if it followed the plan's own first month, it would be water for free.
    """
    reaches = network.reaches.copy()
    if not reaches["steady"].any():
        return network
    run = network.history(inflows.values[None], network.pattern)
    sent = (run["release"] + run["outlet"] + run["spill"] - run["diverted"])[0, 0] * reaches["gain"]
    rates = np.where(reaches["below"] < len(reaches), sent / network.steps["seconds"][0], 0.0)
    reaches["initial_outflow"] = np.where(reaches["steady"], rates, reaches["initial_outflow"])
    reaches["steady"] = False
    return replace(network, reaches=reaches)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Arrays are (node in downstream order, month), in SI."""

    described: Scheme  # with the rules that a schedule sets aside
    network: Network
    record: FlowRecord
    ends: FloatArray  # the least storage to finish with
    must_end: BoolArray  # by node: that was asked for, and is not merely the default
    floods: bool  # the upper curve holds
    inflows: Planned  # where the record came from
    paths: tuple[Path, ...] = ()  # whose stages and formulas it provides for

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        inflows: Inflows | Planned,
        end_storage: Storages,
        *,
        supply: bool = False,
        floods: bool = False,
        for_demand: bool = False,
        elapsed: int = 0,
    ) -> "Horizon":
        """Plan every month of the inflows, or of a forecast's mean. By default, end as it starts.

        With `supply` the output is water, not power. With `floods` the upper curve holds.
        With `for_demand` the power is that of the demand which is promised. Growth and sediment
        have gone on for the months that have `elapsed`.
        """
        given = planned(inflows)
        record = given.record
        if not (require_scheme(scheme).has_plant or supply):
            raise InputError(
                "A power schedule needs a plant. Describe one, or plan for a target of water with "
                "the objective supply."
            )
        bare = _unruled(scheme, supply, floods, for_demand)
        require_monthly_formulas(bare, scheme.step, "A plan")
        time = replace(timeline_of(bare.operation, record, given.basis), elapsed=elapsed)
        time, nodes = time.after_days(given.passed_days), nodes_of(bare)
        trace_array(record)  # refuses a gap
        target, joint = required_target(bare, None, None)
        network = resolve(bare, time, record.sites, target, joint)
        network = _with_known_start(network, record)
        ends = np.array(
            [
                node.reservoir.initial
                for node in nodes_of(starting_from(bare, end_storage, "end_storage"))
            ]
        )
        must_end = np.full(len(nodes), end_storage is not None)
        if isinstance(end_storage, Mapping):
            must_end = np.isin(network.names, list(by_node(bare, end_storage)))
        horizon = cls(scheme, network, record, ends, must_end, floods, given)
        if network.formulas.listed:
            horizon = horizon.along(horizon.idle["end"])
        upper = horizon.conditions["upper"][:, -1]
        too_high = must_end & (ends > upper * (1 + SLACK))
        if too_high.any():
            j = int(too_high.argmax())
            raise InfeasibleError(
                f"The end storage of {nodes[j].name} is above its upper curve, which is "
                f"{nodes[j].reservoir.show(upper[j])} then. Lower --end-storage."
            )
        return replace(horizon, ends=np.minimum(ends, upper))

    @property
    def scheme(self) -> Scheme:
        return self.network.scheme

    @cached_property
    def nodes(self) -> list[Node]:
        return nodes_of(self.scheme)

    @property
    def conditions(self) -> RecordArray:
        return self.network.conditions.T

    @property
    def time(self) -> Timeline:
        return self.network.timeline

    @property
    def months(self) -> IntArray:
        return months.months_of_year(self.time.first, len(self.time))

    @cached_property
    def local(self) -> FloatArray:
        """The inflow. What one reservoir cannot lose, being empty even with no release, counts too."""
        network = self.network
        local = np.asarray(network.weights @ self.record.values.T * self.time.to_volume)
        if len(network.names) > 1:
            return local
        idle = self.idle
        starts = np.r_[network.basins["initial"], idle["end"][0, :-1]]
        balance = passages(
            network.basins,
            network.plants,
            0,
            self.conditions[0],
            start=starts,
            end=idle["end"][0],
            inflow=local[0],
            seconds=self.time.seconds,
        )
        return np.asarray(local + np.maximum(-balance["outflow"], 0) * (idle["end"] == 0))

    @property
    def widest(self) -> FloatArray:
        """The most m3 that may pass the turbines."""
        flows = np.minimum(self.conditions["max_discharge"], self.conditions["max_release"])
        return np.where(self.stopped, 0.0, flows * self.time.seconds)

    @property
    def most_output(self) -> FloatArray:
        """The W in service, or the m3 that the outlets may supply."""
        if self.network.supplies_a_demand:
            return np.full(self.conditions.shape, np.inf)
        if self.network.supply:
            return np.asarray(self.conditions["max_release"] * self.time.seconds)
        return np.asarray(self.conditions["capacity"])

    @cached_property
    def stopped(self) -> BoolArray:
        """The months that end under the minimum power pool even with no generation.

        A pool that starts above it, and has a dam upstream to hold it there, is never stopped.
        """
        basins, reaches = self.network.basins, self.network.reaches
        fed = np.isin(np.arange(len(reaches)), reaches["below"]) & (
            basins["initial"] >= basins["power_pool"]
        )
        exposed = self.network.rules["keeps_pool"] & ~fed
        return np.asarray((self.idle["end"] < basins["power_pool"][:, None]) & exposed[:, None])

    def floors(self) -> FloatArray:
        """The wanted floors, as far as they can be kept with no generation."""
        return np.asarray(np.minimum(self.wanted_floors(), self.idle["end"]))

    def wanted_floors(self) -> FloatArray:
        """The least storage at the end of each month."""
        floors, network = self.conditions["lower"].copy(), self.network
        for j in np.flatnonzero(self.stopped.any(axis=1)).tolist():
            basin, house = (
                StateTable(Basin, network.basins)[j],
                StateTable(Powerhouse, network.plants)[j],
            )
            lower = conditions_of(self.nodes[j].reservoir, basin, house, Spans(self.time))["lower"]
            floors[j] = np.where(self.stopped[j], lower, floors[j])
        floors[:, -1] = np.maximum(floors[:, -1], self.ends)
        return np.asarray(floors)

    @cached_property
    def _paths(self) -> tuple[Path, ...]:
        return self.paths or (self._path(self.idle["end"]),)

    def _path(self, plan: Trajectory | FloatArray) -> Path:
        network = self.paths[0].network if self.paths else self.network
        taken = (plan.end, plan.leaving) if isinstance(plan, Trajectory) else (plan, None)
        return Path(network, self.record.values[None], *taken)

    def amounts(self, value: Varying) -> FloatArray:
        """W or m3/s in each month. By stages or a formula, it is the most on any of the `paths`."""
        if not isinstance(value, Staged | Formula):
            return self.time.target(value)
        require_monthly_formulas(value, self.described.step, "A plan")
        return np.asarray(np.max([path.amounts(value) for path in self._paths], axis=0))

    def allowed(self, use: Use) -> FloatArray:
        """What it asks for, within the least limit on any of the `paths`."""
        limits = [path.limit(use) for path in self._paths] if use.limit else []
        return np.asarray(np.min([self.amounts(use.amount), *limits], axis=0))

    def along(self, plan: Trajectory | FloatArray, *others: Path) -> "Horizon":
        """The horizon that provides for a plan, or its end storages, and for any other paths."""
        paths, network = (self._path(plan), *others), self.network
        if network.formulas.listed and paths[0].conditions:
            network = replace(network, conditions=strictest_conditions(paths))
        return replace(self, network=network, paths=paths)

    def _provided(self, others: Sequence[Varying | None]) -> FloatArray:
        """All that may differ from path to path, as (row, month). The greater is the stricter."""
        uses = uses_served(self.network)
        values = [*(use.amount for use in uses), *others]
        rows = [self.amounts(value) for value in values if isinstance(value, Staged | Formula)]
        rows += [-np.min([p.limit(use) for p in self._paths], axis=0) for use in uses if use.limit]
        for i in self._paths[0].conditions if self.network.formulas.listed else ():
            own = self.conditions[i]
            rows += [own[name] for name in FLOORS] + [-own[name] for name in CEILINGS]
        return np.nan_to_num(np.reshape(rows, (len(rows), len(self.time))), neginf=0.0)

    def settled(
        self,
        solve: Callable[["Horizon"], tuple[Trajectory | FloatArray, Answer]],
        *others: Varying | None,
    ) -> Answer:
        """Plan again until the plan provides for what its own path brings.

        That is by stages and formulas: for the demands, for the nodes' limits, and for `others`.
        If those swing to and fro, it provides for both.
        """
        has_formulas = self.network.formulas.listed or any(map(has_formula, others))
        free_turns, horizon = FORMULA_TURNS if has_formulas else FREE_TURNS, self
        for turn in range(free_turns + STRICT_TURNS):
            plan, answer = solve(horizon)
            provided, needed = horizon._provided(others), self.along(plan)._provided(others)
            rounding = SETTLED * np.abs(needed).max(axis=1, keepdims=True)
            lacks, has_spare = provided < needed - rounding, provided > needed + rounding
            if not (lacks.any() or (has_spare.any() and turn < free_turns)):
                break
            horizon = self.along(plan, *horizon.paths * (turn >= free_turns - 1))
        return answer

    def load(self, load: Varying | None) -> FloatArray:
        if not isinstance(load, Varying) or target_unit(load).kind != "power":
            raise InputError('A schedule needs a load such as "100 MW": --load, or schedule.load.')
        return self.amounts(load)

    @cached_property
    def window(self) -> Window:
        """The months as a linear programme takes them. Only what is promised may go short."""
        network, uses, outside = self.network, uses_served(self.network), self.local.copy()
        for i, link in enumerate(network.reaches):
            if link["initial_outflow"]:
                outside[link["below"]] += already_on_its_way(
                    StateTable(Reach, network.reaches)[i], network.steps
                )
        most = np.array([self.allowed(use) * self.time.seconds**use.is_water for use in uses])
        least = most * np.array([not use.promised for use in uses])[:, None]
        return Window(network, network.steps, network.basins["initial"], outside, least, most)

    def trajectory(self, history: Operated) -> Trajectory:
        return Trajectory.of_history(self.window, {name: history[name] for name in HISTORY})

    @cached_property
    def duties(self) -> FloatArray:
        """For one reservoir: the m3 that are taken, kept in the river, and of that bypassed."""
        window = self.window
        taken = window.least[[use.way == Way.TAKEN for use in window.uses]].sum(axis=0)
        return np.array([taken, window.minimum[0], window.bypass[0]])

    def passage(
        self,
        starts: FloatArray,
        ends: FloatArray,
        releases: FloatArray | float,
        t: slice = slice(None),
    ) -> RecordArray:
        """The balance of one reservoir in months `t`, over arguments that broadcast together."""
        network, (taken, _, bypass) = self.network, self.duties[:, t]
        return passages(
            network.basins,
            network.plants,
            0,
            self.conditions[0, t],
            start=starts,
            end=ends,
            inflow=self.local[0, t] - taken,
            release=releases,
            bypass=bypass,
            seconds=self.time.seconds[t],
        )

    def _run(self, pattern: FloatArray, scale: float, orders: Orders | None) -> Operated:
        network, history = self.network, self.network.new_history(1)
        flows, scales, watch = self.record.values[None], np.array([scale]), Watch()
        totals = network.run(flows, pattern, scales, history=history, orders=orders, watch=watch)
        uses = uses_served(network)
        per_rate = np.array([self.time.seconds**use.is_water for use in uses])
        asked, got = history.uses[0, :, : len(uses)].T * per_rate
        return Operated(np.swapaxes(history.nodes[0], 0, 1), asked, got, totals, watch)

    def simulate(self, powers: FloatArray) -> Operated:
        """Ask the scheme, by its own rules, for so many W in each month."""
        # A plan may ask for the very peak of a month's power. A miss there would empty the pool.
        return self._run(powers * (1 - 1e-7), 1.0, None)

    def obeying(self, orders: Orders) -> Operated:
        return self._run(self.network.pattern, 1.0, orders)

    @cached_property
    def idle(self) -> Operated:
        """The history with no output but for demands and from floods, which keeps the most water."""
        by_rules = np.full(self.conditions.shape, np.nan)
        return self._run(self.network.pattern, 0.0, Orders(by_rules, by_rules))

    @property
    def slack(self) -> FloatArray:
        """By node, the m3 by which a replay may miss a constraint."""
        return np.asarray(SLACK * np.maximum(self.network.basins["full"], self.local.max()))
