"""The constraints that every schedule must be seen to keep in the simulator."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.optimum.window import uses_served
from hydrostoch.reservoir.description.uses import Way, power_demands
from hydrostoch.reservoir.engine.formulas.conditions import Ruled
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.summary import short
from hydrostoch.units import MW

POWER_TOLERANCE = 1e-4  # of the highest planned power: how nearly the simulator must give each


def _breach(horizon: Horizon, history: Operated) -> str | None:
    """The first constraint that a history fails, and its month.

    The simulator itself lets no plan draw a pool under its lower curve.
    """
    network, scheme, slack, found = horizon.network, horizon.scheme, horizon.slack, []
    for use, whole, got in zip(uses_served(network), history.asked, history.got, strict=True):
        if use.promised:
            continue
        # A shortage by a demand's own limit is no fault of the plan.
        limit = history.watch.limits.get(use, np.inf)
        asked = np.minimum(whole, limit * horizon.time.seconds if use.is_water else limit)
        name = f"{use.key.replace('_', ' ')} of {network.names[use.places[0]]}"
        name = {"demands": f'demand "{use.name}"', "links": f'duty of "{use.name}"'}.get(
            use.key, name
        )
        fails = np.flatnonzero(got < (asked - slack.max() if use.is_water else asked * MET))
        if len(fails):
            first = fails[0]
            found.append((first, name, use.is_water, got[first], asked[first]))
    last, ends, wanted = len(horizon.time) - 1, history["end"][:, -1], horizon.ends
    lacking = (wanted > network.basins["dead"]) & (ends < wanted - slack)
    for j in np.flatnonzero(horizon.must_end & lacking):
        found.append((last, f"end storage of {network.names[j]}", True, ends[j], wanted[j]))
    if not found:
        return None
    t, name, is_water, *amounts = min(found, key=lambda fault: fault[0])
    size, unit = (scheme.volume_size, scheme.volume_unit) if is_water else (MW, "MW")
    got, needed = (f"{short(amount / size, 5)} {unit}" for amount in amounts)
    return f"the {name} fails in {months.label(horizon.time.first + t)}: {got} against {needed}"


def _beyond_a_limit(horizon: Horizon, history: Operated) -> str | None:
    """A formula that reads what the plan has taken or sent may allow less than was provided for."""
    network, seconds, found = horizon.network, horizon.time.seconds, []
    for use, got in zip(uses_served(network), history.got, strict=True):
        if use.limit and use.way == Way.TAKEN:
            excess = got - history.watch.limits[use] * seconds
            found.append((f'the limit of "{use.name}"', excess))
    for i, conditions in history.watch.conditions.items():
        if Ruled.of(horizon.nodes[i].reservoir).max_release:
            key = "capacity" if network.are_links[i] else "max_release"
            sent = history["inflow" if network.are_links[i] else "release"][i]
            excess = sent - conditions["flood_release"] * seconds
            found.append((f"the {key} of {network.names[i]}", excess))
    for name, excess in found:
        if (beyond := excess > horizon.slack.max()).any():
            when = months.label(horizon.time.first + int(beyond.argmax()))
            return f"by its formula, {name} is passed in {when}. Give it by month, or simulate"
    return None


def require_feasible(horizon: Horizon) -> None:
    if problem := _breach(horizon, horizon.idle):
        but = " but for the demands" if power_demands(horizon.scheme) else ""
        raise InfeasibleError(
            f"No schedule exists: even with no generation{but}, {problem}. Lower that requirement "
            "(--end-storage, for the end), widen any capacity in its way, or start with more water."
        )


def confirmed(horizon: Horizon, history: Operated, powers: FloatArray) -> Operated:
    """The history of a plan, once it is seen to keep the constraints and give the planned W."""
    problem = _breach(horizon, history) or _beyond_a_limit(horizon, history)
    _, short_months = np.nonzero(
        history["power"] < powers - POWER_TOLERANCE * max(powers.max(), 1.0)
    )
    if len(short_months) and not problem:
        problem = f"the planned power fails in {months.label(horizon.time.first + short_months[0])}"
    if problem:
        require_feasible(horizon)
        raise InfeasibleError(f"No schedule was found that holds in the simulator: {problem}.")
    return history
