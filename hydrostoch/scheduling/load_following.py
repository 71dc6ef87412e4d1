"""Load following (thesis chapter 3): the least sum of squared gaps between load and output.

The unknowns are each reservoir's end storage and turbine release in each month. The balance then
gives the outflow, and whatever the turbines do not take of it is spill.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, Scheme
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import usable
from hydrostoch.reservoir.engine.slopes import PASSAGE
from hydrostoch.reservoir.engine.totals import HISTORY
from hydrostoch.scheduling.horizon import Horizon, Storages
from hydrostoch.scheduling.programme import optimal_powers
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


def _chain(passage: RecordArray, result: str, **gradients: FloatArray) -> FloatArray:
    """The gradient of a passage's `result`, from those of what it depends on."""
    terms = (passage[f"{result}_{name}"][:, None] * by for name, by in gradients.items())
    return np.asarray(sum(terms))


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

    def usual_power(self) -> float:
        """Roughly the power (W) that the water could sustain, to scale the unknowns by."""
        horizon, packed = self.horizon, self.horizon.packed
        inflow, seconds = np.asarray(horizon.local.sum()), horizon.time.seconds.sum()
        return sum(
            min(float(usable(packed[j], inflow, seconds, False)), packed["capacity"][j])
            for j in np.flatnonzero(packed["has_plant"])
        )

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

    def _storages(self, ends: FloatArray) -> tuple[Graded, Graded]:
        """The storages at the start and at the end of each month."""
        d_end = self.units[0]
        starts = np.c_[self.horizon.packed["initial"], ends[:, :-1]]
        d_start = np.concatenate([np.zeros_like(d_end[:, :1]), d_end[:, :-1]], axis=1)
        return (starts, d_start), (ends, d_end)

    def _backwater(self, node: Node, start: Graded) -> Graded:
        """The level of the pool below at the start of each month; -inf if it has no effect."""
        if not node.backwater:
            return np.full(self.shape[-1], -np.inf), np.zeros_like(start[1][0])
        below = self.horizon.below(node)
        storage, nothing = start[0][below], np.zeros(())
        pool = self.horizon.passage(below, storage, storage, nothing, nothing)
        return pool["start_level"], pool["level_slope"][:, None] * start[1][below]

    def _state(self, key: bytes) -> State:
        """Follow the water down the river, carrying the gradients along by the chain rule."""
        horizon, d_release = self.horizon, self.units[1]
        storages, releases = np.frombuffer(key).reshape(self.shape) * self.scale
        (starts, d_start), (ends, d_end) = self._storages(storages)
        inflow, d_inflow = horizon.local.copy(), np.zeros_like(d_end)
        own = np.empty(inflow.shape, PASSAGE)
        d_outflow, d_power = np.empty_like(d_end), np.empty_like(d_end)
        for j, node in enumerate(horizon.nodes):
            backwater, d_backwater = self._backwater(node, (starts, d_start))
            release = np.maximum(releases[j], 0)
            own[j] = horizon.passage(j, starts[j], ends[j], inflow[j], release, backwater)
            d_storage = {"start": d_start[j], "end": d_end[j]}
            d_outflow[j] = d_inflow[j] + _chain(own[j], "outflow", **d_storage)
            d_flows = {"release": d_release[j], "outflow": d_outflow[j]}
            d_power[j] = _chain(own[j], "power", **d_storage, **d_flows, backwater=d_backwater)
            if node.flows_to:
                below, (shares, earlier) = horizon.below(node), self._routing(node)
                inflow[below] += shares @ own["outflow"][j] + earlier
                d_inflow[below] += shares @ d_outflow[j]
        return State(
            power=(own["power"], d_power),
            outflow=(own["outflow"], d_outflow),
            release=(releases, d_release),
            minimum=own["minimum"],
        )

    def squared_gaps(self, x: FloatArray, load: FloatArray) -> tuple[float, FloatArray]:
        """The objective in MW^2, and its gradient."""
        power, gradient = (values.sum(axis=0) / MW for values in self.at(x).power)
        gap = power - load / MW
        return float(gap @ gap), 2 * gap @ gradient

    def margins(self, x: FloatArray) -> Graded:
        """What must not be negative: spill, flow above the minimum, and spare generator capacity."""
        state, capacity = self.at(x), self.horizon.conditions["capacity"]
        limited, flowing = np.isfinite(capacity) & (capacity > 0), state.minimum > 0
        share = capacity[limited]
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
        high = [np.maximum(packed["full"][:, None], floors), self.horizon.widest]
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
        options = {"maxiter": 300, "ftol": 1e-14}
        search = partial(
            minimize,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraint,
            options=options,
        )
        x = best = start = np.clip(start, *bounds.T)
        least = np.inf
        for _ in range(6):
            found = search(objective, x)
            x = np.clip(found.x, *bounds.T)
            if margins(x)[0].min() <= -1e-7:
                continue
            gain = least - found.fun
            if gain > 0:
                best, least = x, found.fun
            if gain < 1e-8:
                break
        if margins(start)[0].min() > -1e-7 and objective(start)[0] < least:
            return np.asarray(start)
        return np.asarray(best)


def _first_guess(problem: Problem, load: FloatArray) -> FloatArray:
    """Where to search from. A curve's corners make local optima, so for one reservoir this is
    the dynamic programme's coarse, global one. A system starts from no generation.
    """
    horizon = problem.horizon
    history = horizon.idle()
    if isinstance(horizon.scheme, Reservoir):  # in a system, a release from above may mend a breach
        horizon.require_feasible(history)
        powers, _ = optimal_powers(
            horizon,
            lambda t, power: np.maximum(load[t] - power, 0) ** 2,
            history[0, :, HISTORY.index("end")],
            precision=1e-3,
        )
        history = horizon.simulate(np.minimum(powers, load)[None])
    ends, releases = (history[..., HISTORY.index(name)] for name in ("end", "release"))
    return np.asarray(np.ravel([ends, releases]) / problem.scale)


def _follow(problem: Problem, load: FloatArray, start: FloatArray) -> FloatArray:
    weight = len(load) * ((load / MW).max() or 1.0) ** 2 / 10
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
    size = max(load.max(), problem.usual_power()) or MW

    def margins(x: FloatArray) -> Graded:
        values, gradients = problem.margins(x)
        power, d_power = (part.sum(axis=0) / size for part in problem.at(x).power)
        rows = np.block(
            [[gradients, np.zeros((len(values), 1))], [d_power, np.ones((len(load), 1))]]
        )
        return np.r_[values, power - load / size + x[-1]], rows

    def deficit(x: FloatArray) -> float:
        return float((load - problem.at(x).power[0].sum(axis=0)).max())

    start = np.r_[start, deficit(start) / size]
    x = problem.minimise(lambda x: (x[-1], np.eye(len(x))[-1]), start, margins)
    return x[:-1], deficit(x)


def follow_load(
    reservoir: Scheme,
    inflows: FlowRecord | Forecast,
    load: Varying | None = None,
    *,
    end_storage: Storages = None,
    uniform: bool = False,
) -> Schedule:
    """Schedule a reservoir or a system against a load, by default its target.

    It must end with at least `end_storage`, by default what it starts with. With `uniform`, every
    month falls short by the same power: the constant amount to buy or, if negative, to sell.
    """
    horizon = Horizon.of(reservoir, inflows, end_storage)
    load = load or reservoir.operation.target
    watts = horizon.load(load)
    problem = Problem(horizon)
    # A uniform deficit may be a surplus, so its first guess must put all the water to use.
    x = _first_guess(problem, watts + problem.usual_power() if uniform else watts)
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
    return Schedule(
        title, text, horizon, history, watts / MW, float(gaps @ gaps), facts, demand=load
    )
