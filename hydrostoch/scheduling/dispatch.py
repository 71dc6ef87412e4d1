"""Part a trajectory's outflows between the turbines and the gates, and replay it in the simulator."""

from dataclasses import replace

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.orders import Orders
from hydrostoch.scheduling.feasibility import confirmed
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.units import MW


def supplies(horizon: Horizon) -> BoolArray:
    """Whether each node releases for a supply target, beside its minimum flow, as (node, 1)."""
    places = [
        i for use in horizon.network.uses.demands if use.way == Way.SUPPLIED for i in use.places
    ]
    return np.isin(np.arange(len(horizon.nodes)), places)[:, None]


def power_of(now: Trajectory, release: FloatArray) -> FloatArray:
    """The W that these m3 through the turbines would give."""
    window = now.window
    turbines = window.conditions["max_discharge"] * window.seconds
    power = replace(now, release=np.minimum(release, turbines)).passages["power"]
    runs = release >= window.network.plants["min_discharge"][:, None] * window.seconds
    return np.asarray(runs * np.minimum(power, window.conditions["capacity"]))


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
    free = now.outflow - np.where(supplies(horizon), now.window.minimum, now.window.bypass)
    most = np.clip(free, 0, horizon.along(now).widest)
    planned = np.minimum(now.release, most)
    best = np.where(power_of(now, planned) > power_of(now, most), planned, most)
    return release_for(now, power_of(now, best), best)


def takes_surplus(horizon: Horizon) -> BoolArray:
    """Whether each plant generates with water that must leave anyway, as (node, 1)."""
    rules = [node.reservoir.operation for node in nodes_of(horizon.described)]
    run_of_river = horizon.network.live == 0
    secondary = [
        by_default if rule.secondary is None else rule.secondary
        for rule, by_default in zip(rules, run_of_river, strict=True)
    ]
    return np.asarray((horizon.network.rules["has_upper"] | secondary)[:, None])


def release_for_load(horizon: Horizon, now: Trajectory, load: FloatArray) -> FloatArray:
    """Plants that take a surplus give all they can. The others share the rest of the `load`."""
    fullest, always = fullest_release(horizon, now), takes_surplus(horizon)
    power = np.maximum(power_of(now, fullest) - now.committed, 0)
    rest, others = load - (power * always).sum(axis=0), (power * ~always).sum(axis=0)
    share = np.clip(rest / np.maximum(others, 1e-9), 0, 1)
    return release_for(now, now.committed + power * np.where(always, 1.0, share), fullest)


def replayed(horizon: Horizon, now: Trajectory, release: FloatArray) -> Operated:
    """The simulator's history, with `release` through the turbines or to supply.

    The turbines take more where a demand for power needs it.
    """
    if now.commitments:
        release = np.maximum(
            release, release_for(now, now.committed, fullest_release(horizon, now))
        )
    window, links = now.window, horizon.network.reaches
    river = np.where(supplies(horizon), release + window.minimum, window.minimum)
    # What a pool that is not full sends towards a demand or a plant was asked for, and so is no spill.
    at_top = now.end >= window.conditions["upper"] - horizon.slack[:, None]
    has_purpose = horizon.network.spills_apart | horizon.network.are_links
    wanted = (links["below"] < len(links))[:, None] & ~at_top | has_purpose[:, None]
    river = np.where(wanted, np.maximum(now.outflow, river), river)
    demands, kept = horizon.network.uses.demands, np.zeros(river.shape)
    takes = {(k, i): now.share(k, i) for k, use in enumerate(demands) for i in use.places}
    for (k, i), share in takes.items():
        kept[i] = np.maximum(kept[i], share * window.by_spillway(demands[k]))
    asked = kept + np.maximum(river, release + window.bypass)
    gates = now.leaving - asked > 1e-9 * np.abs(now.leaving).max()
    orders = Orders(
        release=release,
        outflow=np.where(gates, now.leaving, asked),
        river=river,
        diverted=kept,
        takes=takes,
        powers=now.commitments,
    )
    history = replace(horizon.obeying(orders), committed=now.committed)
    return confirmed(horizon, history, power_of(now, release))


def surplus_column(history: Operated, firm: FloatArray) -> dict[str, tuple[FloatArray, str]]:
    """A schedule's column of the power beyond `firm` W, if there is any."""
    power = history.free_power.sum(axis=0)
    surplus = np.where(power - firm > 1e-5 * history["power"].sum(axis=0).max(), power - firm, 0.0)
    return {"secondary": (surplus / MW, "MW")} if surplus.any() else {}
