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

    def retained(self, i: int) -> Linear:
        """What a node keeps or loses is the outflow that it would have with no inflow, reversed."""
        at = self.now.passages[i]
        parts = [
            ONE * at["outflow"],
            self._start_change(i) * at["outflow_start"],
            self._end_change(i) * at["outflow_end"],
        ]
        return total(parts) * -1.0

    def arriving(self, i: int, flow: Linear) -> Linear:
        return flow * self.now.window.routes[i]

    def a_step_late(self, flow: Linear) -> Linear:
        return flow * MONTH_BEFORE

    def seepage(self, i: int) -> Linear:
        return total([ONE * self.now.passages[i]["seepage"]])

    def energy(self, i: int) -> Linear:
        return power(i)

    def hydraulic_power(self, i: int) -> Linear:
        """The W that the water could give, whatever the generator's capacity."""
        now, at = self.now, self.now.passages[i]
        parts = [
            ONE * at["power"],
            (river.release(i) - ONE * now.release[i]) * at["power_release"],
            (river.outflow(i) - ONE * now.outflow[i]) * at["power_outflow"],  # by the tailwater
            self._start_change(i) * at["power_start"],
            self._end_change(i) * at["power_end"],
        ]
        link = now.window.network.links[i]
        if link["backwater"]:
            below = int(link["below"])
            slope = at["power_backwater"] * now.passages[below]["level_slope"]
            parts.append(self._start_change(below) * slope)
        return total(parts)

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
