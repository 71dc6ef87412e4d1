"""Load following (thesis chapter 3): the least sum of squared gaps between load and output.

The unknowns are each reservoir's end storage and turbine release in each month. The balance then
gives the outflow, and whatever the turbines do not take of it is spill.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.description import Reservoir
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.system import Node, Scheme
from hydrostoch.reservoir.totals import HISTORY
from hydrostoch.scheduling.horizon import Horizon, Storages
from hydrostoch.scheduling.result import Schedule
from hydrostoch.summary import number
from hydrostoch.units import MW, to_si

MAX_UNKNOWNS = 1200
Graded = tuple[FloatArray, FloatArray]  # values, and their gradients along a last axis


@dataclass(frozen=True, eq=False)
class State:
    """Each (node, month), with gradients by the scaled unknowns."""

    power: Graded
    outflow: Graded
    release: Graded
    minimum: FloatArray

    def orders(self) -> FloatArray:
        """What each node sends through its turbines, and what through its gates."""
        release = np.maximum(self.release[0], 0)
        return np.array(
            [release, np.maximum(self.outflow[0] - np.maximum(release, self.minimum), 0)]
        )


class Problem:
    """The unknowns are (storage or release, node, month), flattened, in units of `scale` m3."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.shape = horizon, (2, *horizon.local.shape)
        if (size := 2 * horizon.local.size) > MAX_UNKNOWNS:
            raise InputError(
                f"The plan has {size} unknowns; the limit is {MAX_UNKNOWNS}. Plan fewer months."
            )
        live = (horizon.packed["full"] - horizon.packed["dead"]).sum()
        self.scale = max(np.abs(horizon.local).sum(axis=0).mean(), live / 24, 1.0)
        self.units = self.scale * np.eye(size).reshape(*self.shape, size)
        self.state = lru_cache(maxsize=2)(self._state)

    def at(self, x: FloatArray) -> State:
        return self.state(x[: self.units.shape[-1]].tobytes())

    def _routing(self, node: Node) -> Graded:
        """The share of each month's outflow (column) that arrives in each (row); and earlier water."""
        seconds, delay = self.horizon.time.seconds, to_si(node.travel_time, "time")
        ends = np.cumsum(seconds)
        starts = ends - seconds
        overlap = np.minimum(ends[:, None], ends + delay) - np.maximum(
            starts[:, None], starts + delay
        )
        earlier = to_si(node.initial_outflow, "rate") * np.clip(delay - starts, 0, seconds)
        return np.maximum(overlap, 0) / seconds, earlier

    def _state(self, key: bytes) -> State:
        horizon, names = self.horizon, [node.name for node in self.horizon.nodes]
        (ends, releases), (d_end, d_release) = (
            np.frombuffer(key).reshape(self.shape) * self.scale,
            self.units,
        )
        starts = np.c_[horizon.packed["initial"], ends[:, :-1]]
        d_start = np.concatenate([0 * d_end[:, :1], d_end[:, :-1]], axis=1)
        inflow, d_inflow = horizon.local.copy(), 0 * d_end
        rows = []
        for j, node in enumerate(horizon.nodes):
            below = names.index(node.flows_to) if node.flows_to else j
            pool = horizon.passage(
                below, starts[below], ends[below], inflow[below], releases[below]
            )
            backwater = pool["start_level"] if node.backwater else -np.inf
            own = horizon.passage(
                j, starts[j], ends[j], inflow[j], np.maximum(releases[j], 0), backwater
            )
            by = {name: own[name][:, None] for name in own.dtype.names or ()}
            d_outflow = (
                d_inflow[j] + by["outflow_start"] * d_start[j] + by["outflow_end"] * d_end[j]
            )
            d_power = by["power_start"] * d_start[j] + by["power_end"] * d_end[j]
            d_power += by["power_release"] * d_release[j] + by["power_outflow"] * d_outflow
            d_power += by["power_backwater"] * pool["level_slope"][:, None] * d_start[below]
            if node.flows_to:
                shares, earlier = self._routing(node)
                inflow[below] += shares @ own["outflow"] + earlier
                d_inflow[below] += shares @ d_outflow
            rows.append((own["power"], d_power, own["outflow"], d_outflow, own["minimum"]))
        power, d_power, outflow, d_outflow, minimum = map(np.array, zip(*rows, strict=True))
        return State((power, d_power), (outflow, d_outflow), (releases, d_release), minimum)

    def squared_gaps(self, x: FloatArray, load: FloatArray) -> tuple[float, FloatArray]:
        """The objective in MW^2, and its gradient."""
        power, gradient = (values.sum(axis=0) / MW for values in self.at(x).power)
        gap = power - load / MW
        return float(gap @ gap), 2 * gap @ gradient

    def margins(self, x: FloatArray) -> Graded:
        """What must not be negative: spill, flow above the minimum, and spare generator capacity."""
        state, capacity = self.at(x), self.horizon.packed["capacity"]
        limited, flowing = np.isfinite(capacity) & (capacity > 0), state.minimum > 0
        share = capacity[limited, None]
        values = [
            (state.outflow[0] - state.release[0]) / self.scale,
            (state.outflow[0] - state.minimum)[flowing] / self.scale,
            1 - state.power[0][limited] / share,
        ]
        gradients = [
            (state.outflow[1] - state.release[1]) / self.scale,
            state.outflow[1][flowing] / self.scale,
            -state.power[1][limited] / share[..., None],
        ]
        size = self.units.shape[-1]
        return np.concatenate([v.ravel() for v in values]), np.vstack(
            [g.reshape(-1, size) for g in gradients]
        )

    def bounds(self) -> FloatArray:
        packed, floors = self.horizon.packed, self.horizon.floors()
        most = np.outer(packed["max_discharge"], self.horizon.time.seconds)
        high = [np.maximum(packed["full"][:, None], floors), most]
        return np.array(
            [np.ravel([floors, 0 * floors]) / self.scale, np.ravel(high) / self.scale]
        ).T

    def minimise(
        self,
        objective: Callable[[FloatArray], tuple[float, FloatArray]],
        start: FloatArray,
        margins: Callable[[FloatArray], Graded] | None = None,
    ) -> FloatArray:
        """SLSQP, restarted until it gains no more: the tables' corners can stall it."""
        from scipy.optimize import minimize

        margins = margins or self.margins
        bounds = np.r_[
            self.bounds(), np.tile([-np.inf, np.inf], (len(start) - self.units.shape[-1], 1))
        ]
        constraint = {
            "type": "ineq",
            "fun": lambda x: margins(x)[0],
            "jac": lambda x: margins(x)[1],
        }
        best, least = np.clip(start, *bounds.T), np.inf
        x = best
        for _ in range(6):
            options = {"maxiter": 300, "ftol": 1e-14}
            found = minimize(
                objective,
                x,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraint,
                options=options,
            )
            x = np.clip(found.x, *bounds.T)
            if margins(x)[0].min() > -1e-7:
                gain, best, least = (
                    least - found.fun,
                    x if found.fun < least else best,
                    min(found.fun, least),
                )
                if gain < 1e-8:
                    break
        return np.asarray(best)


def _follow(problem: Problem, load: FloatArray, start: FloatArray) -> FloatArray:
    weight = len(load) * max((load / MW).max(), 1.0) ** 2 / 10
    # Among equal schedules, prefer the one that keeps its water. One reservoir's replay sees to
    # that anyway, so it needs only a nudge.
    keep = (-1e-9 if len(problem.horizon.nodes) == 1 else -1e-6) * (
        np.arange(len(start)) < len(start) // 2
    )

    def objective(x: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = problem.squared_gaps(x, load)
        return value / weight + float(keep @ x), gradient / weight + keep

    return problem.minimise(objective, start)


def _least_deficit(
    problem: Problem, load: FloatArray, start: FloatArray
) -> tuple[FloatArray, float]:
    """The least d for which every month can give its load less d. It is the last unknown."""
    size = max(load.max(), MW)

    def margins(x: FloatArray) -> Graded:
        values, gradients = problem.margins(x)
        power, d_power = (part.sum(axis=0) / size for part in problem.at(x).power)
        rows = np.block(
            [[gradients, np.zeros((len(values), 1))], [d_power, np.ones((len(load), 1))]]
        )
        return np.r_[values, power - load / size + x[-1]], rows

    x = problem.minimise(lambda x: (x[-1], np.eye(len(x))[-1]), np.r_[start, 1.0], margins)
    return x[:-1], float((load - problem.at(x).power[0].sum(axis=0)).max())


def follow_load(
    reservoir: Scheme,
    inflows: FlowRecord | Forecast,
    load: str | Monthly | None = None,
    *,
    end_storage: Storages = None,
    uniform: bool = False,
) -> Schedule:
    """Schedule a reservoir or a system against a load, by default its target.

    It must end with at least `end_storage`, by default what it starts with. With `uniform`, every
    month falls short by the same power: the constant amount to buy or, if negative, to sell.
    """
    horizon = Horizon.of(reservoir, inflows, end_storage)
    watts, problem, idle = (
        horizon.load(load or reservoir.operation.target),
        Problem(horizon),
        horizon.idle(),
    )
    if isinstance(reservoir, Reservoir):  # in a system, a release from above may yet mend a breach
        horizon.require_feasible(idle)
    x = np.ravel([idle[..., HISTORY.index("end")], 0 * horizon.local]) / problem.scale
    aim, facts = watts, {}
    if uniform:
        x, deficit = _least_deficit(problem, watts, x)
        aim, facts = np.maximum(watts - deficit, 0), {"deficit_mw": deficit / MW}
    if uniform and isinstance(reservoir, Reservoir):
        history = horizon.replay(aim[None])
    else:
        state = problem.at(_follow(problem, aim, x))
        history = horizon.replay(state.power[0], state.orders())
    gaps = (watts - history[..., HISTORY.index("power")].sum(axis=0)) / MW
    text = f"Output falls short of the load by {gaps.mean():z.2f} MW on average."
    if uniform:
        verb = "Buy" if facts["deficit_mw"] > 0 else "Sell"
        text = f"{verb} a constant {number(abs(facts['deficit_mw']))} MW, and the load is met."
    text += f" The squared gaps sum to {gaps @ gaps:.2f} MW2."
    title = "Schedule with a uniform deficit" if uniform else "Load-following schedule"
    return Schedule(title, text, horizon, history, watts / MW, float(gaps @ gaps), facts)
