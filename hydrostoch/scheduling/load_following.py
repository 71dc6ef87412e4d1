"""Load following (thesis chapter 3): the least sum of squared gaps between load and output.

For one reservoir, the unknowns are each month's end storage and turbine release. The balance then
gives the outflow, and whatever the turbines do not take of it is spill. SLSQP finds them. A system,
or a dam with flood gates, goes to the linear programmes of linear.py.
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
from hydrostoch.reservoir.description.system import Scheme, nodes_of, require_scheme
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import usable
from hydrostoch.reservoir.engine.totals import HISTORY
from hydrostoch.scheduling import dispatch
from hydrostoch.scheduling.horizon import Horizon, Storages
from hydrostoch.scheduling.linear import best_trajectory
from hydrostoch.scheduling.objectives import LeastSquares, LeastUniformDeficit, monthly_totals
from hydrostoch.scheduling.programme import optimal_powers
from hydrostoch.scheduling.result import Schedule
from hydrostoch.summary import number
from hydrostoch.units import MW

MAX_UNKNOWNS = 1200
Graded = tuple[FloatArray, FloatArray]  # values, and their gradients along a last axis


@dataclass(frozen=True, eq=False)
class State:
    """Each month, with gradients by the scaled unknowns."""

    power: Graded
    outflow: Graded
    release: Graded
    minimum: FloatArray


def _chain(passage: RecordArray, result: str, **gradients: FloatArray) -> FloatArray:
    """The gradient of a passage's `result`, from those of what it depends on."""
    terms = (passage[f"{result}_{name}"][:, None] * by for name, by in gradients.items())
    return np.asarray(sum(terms))


class Problem:
    """The unknowns are (storage or release, month), flattened, in units of `scale` m3."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.shape = horizon, (2, len(horizon.time))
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
        horizon, r = self.horizon, self.horizon.packed[0]
        inflow, seconds = np.asarray(horizon.local.sum()), horizon.time.seconds.sum()
        return float(min(float(usable(r, inflow, seconds, False)), r["capacity"]))

    def at(self, x: FloatArray) -> State:
        return self.state(x[: self.units.shape[-1]].tobytes())

    def _state(self, key: bytes) -> State:
        """The balance and the power, with their gradients by the chain rule."""
        horizon, (d_end, d_release) = self.horizon, self.units
        ends, releases = np.frombuffer(key).reshape(self.shape) * self.scale
        starts = np.r_[horizon.packed["initial"], ends[:-1]]
        d_start = np.vstack([np.zeros_like(d_end[0]), d_end[:-1]])
        own = horizon.passage(0, starts, ends, horizon.local[0], np.maximum(releases, 0))
        d_outflow = _chain(own, "outflow", start=d_start, end=d_end)
        d_power = _chain(
            own, "power", start=d_start, end=d_end, release=d_release, outflow=d_outflow
        )
        return State(
            power=(own["power"], d_power),
            outflow=(own["outflow"], d_outflow),
            release=(releases, d_release),
            minimum=own["minimum"],
        )

    def squared_gaps(self, x: FloatArray, load: FloatArray) -> tuple[float, FloatArray]:
        """The objective in MW^2, and its gradient."""
        power, gradient = (values / MW for values in self.at(x).power)
        gap = power - load / MW
        return float(gap @ gap), 2 * gap @ gradient

    def margins(self, x: FloatArray) -> Graded:
        """What must not be negative: spill, flow above the minimum, and spare generator capacity."""
        state, capacity = self.at(x), self.horizon.conditions["capacity"][0]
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
        return np.concatenate(values), np.vstack(gradients)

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
    """Where to search from. A curve's corners make local optima, so this is the dynamic
    programme's coarse, global one.
    """
    horizon = problem.horizon
    horizon.require_feasible(horizon.idle())
    powers, _ = optimal_powers(
        horizon,
        lambda t, power: np.maximum(load[t] - power, 0) ** 2,
        horizon.idle()[0, :, HISTORY.index("end")],
        precision=1e-3,
    )
    history = horizon.simulate(np.minimum(powers, load)[None])
    ends, releases = (history[..., HISTORY.index(name)] for name in ("end", "release"))
    return np.asarray(np.ravel([ends, releases]) / problem.scale)


def _follow(problem: Problem, load: FloatArray, start: FloatArray) -> FloatArray:
    weight = len(load) * ((load / MW).max() or 1.0) ** 2 / 10
    # Among equal schedules, prefer the one that keeps its water. The replay sees to that anyway,
    # so it needs only a nudge.
    keep = -1e-9 * (np.arange(len(start)) < len(start) // 2)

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
        power, d_power = (part / size for part in problem.at(x).power)
        rows = np.block(
            [[gradients, np.zeros((len(values), 1))], [d_power, np.ones((len(load), 1))]]
        )
        return np.r_[values, power - load / size + x[-1]], rows

    def deficit(x: FloatArray) -> float:
        return float((load - problem.at(x).power[0]).max())

    start = np.r_[start, deficit(start) / size]
    x = problem.minimise(lambda x: (x[-1], np.eye(len(x))[-1]), start, margins)
    return x[:-1], deficit(x)


def _by_slsqp(horizon: Horizon, load: FloatArray, uniform: bool) -> tuple[FloatArray, float]:
    """The history, and any uniform deficit."""
    problem, deficit = Problem(horizon), 0.0
    if uniform:  # it may be a surplus, so the first guess must put all the water to use
        _, deficit = _least_deficit(
            problem, load, _first_guess(problem, load + problem.usual_power())
        )
        powers = np.maximum(load - deficit, 0)
    else:
        powers = problem.at(_follow(problem, load, _first_guess(problem, load))).power[0]
    history = horizon.replay(powers[None])
    if dispatch.takes_surplus(horizon).any():
        planned = horizon.trajectory(history)
        history = dispatch.replayed(horizon, planned, dispatch.fullest_release(horizon, planned))
    return history, deficit


def _by_linear_programmes(
    horizon: Horizon, load: FloatArray, uniform: bool
) -> tuple[FloatArray, float]:
    """The history, and any uniform deficit."""
    squares = LeastSquares(monthly_totals(*horizon.local.shape), load, relative=False)
    best, deficit = best_trajectory(horizon, LeastUniformDeficit(load) if uniform else squares), 0.0
    if uniform:
        possible = dispatch.power_of(best, dispatch.fullest_release(horizon, best))
        deficit = float((load - possible.sum(axis=0)).max())
    release = dispatch.release_for_load(horizon, best, load - deficit)
    return dispatch.replayed(horizon, best, release), deficit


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
    gated = any(
        node.reservoir.operation.flood_release for node in nodes_of(require_scheme(reservoir))
    )
    horizon = Horizon.of(reservoir, inflows, end_storage, floods=gated)
    load = load or reservoir.operation.target
    watts = horizon.load(load)
    solve = _by_slsqp if isinstance(reservoir, Reservoir) and not gated else _by_linear_programmes
    history, deficit = solve(horizon, watts, uniform)
    facts = {"deficit_mw": deficit / MW} if uniform else {}
    extra = dispatch.surplus_column(history, np.maximum(watts - deficit, 0))
    secondary = extra["secondary"][0] if extra else 0.0
    gaps = (watts - history[..., HISTORY.index("power")].sum(axis=0)) / MW + secondary
    text = f"Output falls short of the load by {gaps.mean():z.2f} MW on average."
    if np.abs(gaps).max() < 0.005:
        text = "The load is met in every month."
    if uniform:
        verb = "Buy" if facts["deficit_mw"] > 0 else "Sell"
        text = f"{verb} a constant {number(abs(facts['deficit_mw']))} MW, and the load is met."
    text += f" The squared gaps sum to {gaps @ gaps:.2f} MW2."
    if extra:
        text += (
            f" Water that would spill gives a further {number(np.mean(secondary))} MW on average."
        )
    title = "Schedule with a uniform deficit" if uniform else "Load-following schedule"
    return Schedule(
        title, text, horizon, history, watts / MW, float(gaps @ gaps), facts, extra, (load,)
    )
