"""Part a trajectory's outflows between the turbines and the gates, and replay it in the simulator."""

from dataclasses import replace

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.trajectory import Trajectory
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.engine.totals import HISTORY
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.units import MW


def power_of(now: Trajectory, release: FloatArray) -> FloatArray:
    """The W that these m3 through the turbines would give."""
    turbines = now.conditions["max_discharge"] * now.steps["seconds"]
    power = replace(now, release=np.minimum(release, turbines)).passages["power"]
    runs = release >= now.network.packed["min_discharge"][:, None] * now.steps["seconds"]
    return np.asarray(runs * np.minimum(power, now.conditions["capacity"]))


def release_for(now: Trajectory, power: FloatArray, enough: FloatArray) -> FloatArray:
    """The least m3 that give `power`, by bisection under a release that is `enough`."""
    low, high = np.zeros(enough.shape), np.where(power > 0, enough, 0.0)
    for _ in range(42):
        middle = (low + high) / 2
        gives = power_of(now, middle) >= power
        low, high = np.where(gives, low, middle), np.where(gives, middle, high)
    return high


def fullest_release(horizon: Horizon, now: Trajectory) -> FloatArray:
    """The m3 of each outflow that give the most power. More flow may cost more than it adds."""
    free = now.outflow - horizon.packed["supply"][:, None] * now.minimum
    most = np.clip(free, 0, horizon.widest)
    planned = np.minimum(now.release, most)
    best = np.where(power_of(now, planned) > power_of(now, most), planned, most)
    return release_for(now, power_of(now, best), best)


def takes_surplus(horizon: Horizon) -> BoolArray:
    """Whether each plant generates with water that must leave anyway, as (node, 1)."""
    rules = [node.reservoir.operation for node in nodes_of(horizon.described)]
    run_of_river = horizon.packed["dead"] == horizon.packed["full"]
    secondary = [
        by_default if rule.secondary is None else rule.secondary
        for rule, by_default in zip(rules, run_of_river, strict=True)
    ]
    return np.asarray((horizon.packed["has_upper"] | secondary)[:, None])


def release_for_load(horizon: Horizon, now: Trajectory, load: FloatArray) -> FloatArray:
    """Plants that take a surplus give all they can. The others share the rest of the `load`."""
    fullest, always = fullest_release(horizon, now), takes_surplus(horizon)
    power = power_of(now, fullest)
    rest, others = load - (power * always).sum(axis=0), (power * ~always).sum(axis=0)
    share = np.clip(rest / np.maximum(others, 1e-9), 0, 1)
    return release_for(now, power * np.where(always, 1.0, share), fullest)


def replayed(horizon: Horizon, now: Trajectory, release: FloatArray) -> FloatArray:
    """The simulator's history, with `release` through the turbines or to supply."""
    supplies = horizon.packed["supply"][:, None]
    sent = np.where(supplies, release + now.minimum, np.maximum(release, now.minimum))
    gates = now.outflow - sent > 1e-9 * np.abs(now.outflow).max()
    orders = np.array([release, np.where(gates, now.outflow, 0.0)])
    return horizon.replay(power_of(now, release), orders)


def surplus_column(history: FloatArray, firm: FloatArray) -> dict[str, tuple[FloatArray, str]]:
    """A schedule's column of the power beyond `firm` W, if there is any."""
    power = history[..., HISTORY.index("power")].sum(axis=0)
    surplus = np.where(power - firm > 1e-5 * power.max(), power - firm, 0.0)
    return {"secondary": (surplus / MW, "MW")} if surplus.any() else {}
