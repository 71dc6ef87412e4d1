"""The linear programme of a window, with its physics as straight lines about one trajectory.

Evaporation and power are not linear in the storages and the flows. Each is replaced by its tangent,

    f(x) = f(x0) + slope x (x - x0)

where x0 is the trajectory, and the values and slopes are the engine's own (physics/slopes.py).
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hydrostoch.reservoir.analysis.optimum.window import Trajectory, Window
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import Linear, Quantity, total
from hydrostoch.reservoir.programme.horizon import MONTH_BEFORE, ONE, HorizonProgramme, value_of

power = Quantity("power")  # of a plant: its mean W in the month


@dataclass(frozen=True, eq=False)
class Tangents:
    """The `Physics` of programme/river.py."""

    now: Trajectory

    def _end_change(self, i: int) -> Linear:
        return total([river.storage(i), ONE * -self.now.end[i]])

    def _start_change(self, i: int) -> Linear:
        return self._end_change(i) * MONTH_BEFORE

    def _by_storage(self, name: str, i: int, pool: int) -> Linear:
        """The tangent of a field of node i's passages, as the storage of a pool moves."""
        at = self.now.passages[i]
        changes = (
            self._start_change(pool) * at[f"{name}_start"],
            self._end_change(pool) * at[f"{name}_end"],
        )
        return total([ONE * at[name], *changes])

    def retained(self, i: int) -> Linear:
        """What a node keeps or loses is the outflow that it would have with no inflow, reversed."""
        return self._by_storage("outflow", i, i) * -1.0

    def arriving(self, i: int, flow: Linear) -> Linear:
        return flow * self.now.window.routes[i]

    def a_step_late(self, flow: Linear) -> Linear:
        return flow * MONTH_BEFORE

    def seepage(self, i: int) -> Linear:
        return self._by_storage("seepage", i, i)

    def energy(self, i: int) -> Linear:
        return power(i)

    def hydraulic_power(self, i: int) -> Linear:
        """The W that the water could give, whatever the generator's capacity."""
        now, at = self.now, self.now.passages[i]
        parts = [
            self._by_storage("power", i, now.window.pool_of(i)),
            (river.release(i) - ONE * now.release[i]) * at["power_release"],
            (river.outflow(i) - ONE * now.outflow[i]) * at["power_outflow"],  # by the tailwater
        ]
        link = now.window.network.reaches[i]
        if link["backwater"]:
            below = int(link["below"])
            slope = at["power_backwater"] * now.passages[below]["level_slope"]
            parts.append(self._start_change(below) * slope)
        return total(parts)

    def pumping(self, i: int) -> Linear:
        """The W of a link's pump: 9,810 N/m3 x flow x lift / efficiency."""
        now, network = self.now, self.now.window.network
        link, weight = network.reaches[i], network.basins["end_weight"][i]
        per_metre = link["pump_weight"] / now.window.seconds
        if link["fixed_lift"]:
            return total([river.carried(i) * (per_metre * link["fixed_lift"])])
        lift, rises = np.zeros(len(per_metre)), []
        for pool, sign in ((int(link["below"]), 1.0), (int(link["intake"]), -1.0)):
            at = now.passages[pool]
            lift += sign * ((1 - weight) * at["start_level"] + weight * at["end_level"])
            rises.append(self._start_change(pool) * (sign * (1 - weight) * at["level_slope"]))
            rises.append(self._end_change(pool) * (sign * weight * at["end_level_slope"]))
        per_metre = per_metre * (lift > 0)  # water that runs downhill needs none
        return total(
            [river.carried(i) * (per_metre * lift), total(rises) * (per_metre * now.outflow[i])]
        )

    def hold_at(self, other: Trajectory, volume: float) -> bool:
        """Whether they give the true losses of an answer to within `volume` m3, and its true power."""
        true = other.passages
        for i in range(len(true)):
            if np.abs(value_of(self.retained(i), other.chosen) + true["outflow"][i]).max() > volume:
                return False
        return all(
            (other.chosen[power(i)] <= true["power"][i] + volume * true["power_release"][i]).all()
            for i in np.flatnonzero(other.window.turbines).tolist()
        )


def programme_about(now: Trajectory, volume: float, watts: float) -> HorizonProgramme:
    """With no cost yet, and no limits on storage. `volume` and `watts` are a usual month's m3 and W."""
    window, physics = now.window, Tangents(now)
    programme = HorizonProgramme(window.places, window.uses, physics, len(window.steps), volume)
    _bound_nodes(programme, window)
    _bound_uses(programme, window, watts)
    for i in np.flatnonzero(window.turbines).tolist():
        programme.require(("head", i), physics.hydraulic_power(i) - power(i), least=0.0)
        programme.bound(power(i), -np.inf, window.conditions["capacity"][i])
        programme.units[power(i)] = watts
    return programme


def _bound_nodes(programme: HorizonProgramme, window: Window) -> None:
    conditions, has_plant = window.conditions, window.network.plants["exists"]
    turbines = np.where(has_plant[:, None], conditions["widest_flow"], np.inf)
    canals = np.minimum(conditions["max_release"], turbines) * window.seconds
    for i, place in enumerate(window.places):
        programme.bound(river.inflow(i), window.outside[i], window.outside[i])
        if place.is_limited:
            programme.bound(river.capacity(i), canals[i], canals[i])
        if place.intake is not None:
            duties = [
                most
                for use, most in zip(window.uses, window.most, strict=True)
                if use.is_water and use.places == (i,)
            ]
            only_duty = duties and not window.network.rules["capped"][i]
            programme.bound(
                river.carried(i), most=np.minimum(canals[i], duties[0] if only_duty else np.inf)
            )


def _bound_uses(programme: HorizonProgramme, window: Window, watts: float) -> None:
    """Far from its point, a tangent may put a plant's power under zero. That must not force a release.

    So power may be negative, unless the plant has several demands, of which one would gain by it.
    """
    powers = [use for use in window.uses if not use.is_water]
    served = Counter(i for use in powers for i in use.places)
    for k, use in enumerate(window.uses):
        least = -np.inf if use.promised and not use.is_water else window.least[k]
        programme.bound(river.delivered(k), least, window.most[k])
        if use.way == Way.SUPPLIED:
            for i in use.places:
                widest = window.conditions["max_release"][i] * window.seconds
                programme.bound(river.taken(k, i), most=widest)
        elif use.way == Way.GENERATED:
            programme.units[river.delivered(k)] = programme.units[river.beyond(k)] = watts
            for i in river.plants_of(use, window.places):
                programme.bound(river.generated(k, i), -np.inf if served[i] == 1 else 0.0)
                programme.units[river.generated(k, i)] = watts


def outputs(window: Window) -> list[Linear]:
    """What each node gives to what is promised, in m3 or W."""
    shares = window.shares(promised=True)
    return [
        total(window.share_of(k, i) for k, i in shares if i == node)
        for node in range(len(window.places))
    ]
