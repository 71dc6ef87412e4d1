"""A river over the months that are optimised, and one way to operate it through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, RecordArray, ratio
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.layout import Basin, level_of
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.slopes import Passage, passages
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import Variable
from hydrostoch.reservoir.programme.horizon import Answer, Lags, travel
from hydrostoch.reservoir.programme.river import Place

POWER_FIELDS = ["head", *(name for name in Passage.__annotations__ if name.startswith("power"))]


def uses_served(network: Network) -> tuple[Use, ...]:
    """In the order in which a programme numbers them."""
    return *network.uses.demands, *network.uses.powers


@dataclass(frozen=True, eq=False)
class Window:
    """All that is given. Arrays are (node, month), in m3."""

    network: Network
    steps: RecordArray  # one for each month
    initial: FloatArray  # by node
    outside: FloatArray  # inflow that no choice changes
    least: FloatArray  # (use, month) that each must get, in m3 or W
    most: FloatArray

    @property
    def uses(self) -> tuple[Use, ...]:
        return uses_served(self.network)

    @property
    def seconds(self) -> FloatArray:
        return np.asarray(self.steps["seconds"])

    @cached_property
    def conditions(self) -> RecordArray:
        return np.transpose(self.network.conditions[self.steps["place"]])

    @cached_property
    def turbines(self) -> BoolArray:
        """The nodes whose power counts: the plants of some demand or target."""
        serving = [i for use in self.network.uses.powers for i in use.places]
        exists = self.network.plants["exists"]
        return np.asarray(exists & np.isin(np.arange(len(exists)), serving))

    @cached_property
    def places(self) -> tuple[Place, ...]:
        """Only a canal limits the flow. Any other outlet may be passed by spill over the dam."""
        return tuple(
            replace(place, is_limited=place.is_limited and place.spillway is not None)
            for place in self.network.places(self.turbines)
        )

    @cached_property
    def routes(self) -> list[Lags]:
        """How the outflow of each node is spread by its travel time."""
        delays = self.network.reaches["delay"]
        return [travel(delay, self.steps["start"], self.seconds) for delay in delays]

    def pool_of(self, i: int) -> int:
        """The node whose level a plant has: its own, or for a link the one that it takes from."""
        intake = self.places[i].intake
        return i if intake is None else intake

    @property
    def pumps(self) -> list[int]:
        return np.flatnonzero(self.network.reaches["pump_weight"]).tolist()

    def by_spillway(self, use: Use) -> bool:
        return use.way == Way.KEPT and bool(self.network.spills_apart[use.places[0]])

    def _kept(self, ways: Sequence[Way]) -> FloatArray:
        found = np.zeros(self.outside.shape)
        for use, least in zip(self.uses, self.least, strict=True):
            if use.way in ways and not self.by_spillway(use):
                found[use.places[0]] = np.maximum(found[use.places[0]], least)
        return found

    @cached_property
    def minimum(self) -> FloatArray:
        """What must be kept on the way to the node below."""
        return self._kept((Way.KEPT, Way.BYPASS))

    @cached_property
    def bypass(self) -> FloatArray:
        """The part of that which may not go through the turbines."""
        return self._kept((Way.BYPASS,))

    def share_of(self, k: int, i: int) -> Variable:
        """What use k gets at node i."""
        use = self.uses[k]
        if use.stays_in_river:
            return river.delivered(k)
        return river.taken(k, i) if use.is_water else river.generated(k, i)

    def shares(self, promised: bool) -> list[tuple[int, int]]:
        """Each (use, node) at which something is got: of the uses that are promised, or the others."""
        return [
            (k, i)
            for k, use in enumerate(self.uses)
            if use.promised == promised
            for i in (use.places if use.is_water else river.plants_of(use, self.places))
        ]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Storages and flows, as (node, month) in m3. They are named as in programme/river.py."""

    window: Window
    end: FloatArray
    outflow: FloatArray
    diverted: FloatArray
    release: FloatArray
    chosen: Mapping[Variable, FloatArray] = field(default_factory=dict)  # by a programme
    cost: float = np.nan  # of that programme

    @classmethod
    def of_history(cls, window: Window, run: Mapping[str, FloatArray]) -> "Trajectory":
        """From the simulator's columns, as (node, month)."""
        outflow = run["release"] + run["outlet"] + run["spill"] - run["diverted"]
        release = run["release"] * window.turbines[:, None]
        return cls(window, run["end"], outflow, run["diverted"], release)

    @classmethod
    def of_answer(cls, window: Window, answer: Answer) -> "Trajectory":
        nothing, nodes = np.zeros(len(window.steps)), range(len(window.places))
        end, outflow, diverted, release = (
            np.array([answer.values.get(quantity(i), nothing) for i in nodes])
            for quantity in (river.storage, river.outflow, river.diverted, river.release)
        )
        return cls(window, end, outflow, diverted, release, answer.values, answer.cost)

    @property
    def leaving(self) -> FloatArray:
        """By both routes."""
        return self.outflow + self.diverted

    @cached_property
    def passages(self) -> RecordArray:
        """The balance with no inflow, and the power, of each (node, month), with their derivatives.

        The power of a link goes by the storage of the pool that it takes from.
        """
        window = self.window
        found = np.array([self._passage(i, i) for i in range(len(self.end))])
        for i in np.flatnonzero(
            window.network.are_links & window.network.plants["exists"]
        ).tolist():
            at_intake = self._passage(i, window.pool_of(i))
            for name in POWER_FIELDS:
                found[name][i] = at_intake[name]
        return found

    def _passage(self, i: int, pool: int) -> RecordArray:
        """Of node i's plant, on a node's pool."""
        window, network = self.window, self.window.network
        starts, link = np.c_[window.initial, self.end[:, :-1]], network.reaches[i]
        basin = network.basins[[pool]]
        basin["power_pool"] = network.basins["power_pool"][i]
        backwater: FloatArray | float = -np.inf
        if link["backwater"]:
            backwater = level_of(
                StateTable(Basin, network.basins)[link["below"]], starts[link["below"]]
            )
        return passages(
            basin,
            network.plants[i : i + 1],
            0,
            window.conditions[i],
            start=starts[pool],
            end=self.end[pool],
            release=self.release[i],
            tailrace=np.maximum(self.outflow[i], 0),
            backwater=backwater,
            seconds=window.seconds,
        )

    def share(self, k: int, i: int) -> FloatArray:
        """What use k gets at node i; nothing until a programme has chosen it."""
        return self.chosen.get(self.window.share_of(k, i), np.zeros(len(self.window.steps)))

    @cached_property
    def commitments(self) -> dict[tuple[Use, int], FloatArray]:
        """The W that each plant must give to each demand for power, other than the promised one."""
        window, found = self.window, {}
        for k, i in window.shares(promised=False):
            if not (use := window.uses[k]).is_water:
                given = sum(np.maximum(self.share(k, j), 0) for j in use.places)
                found[use, i] = ratio(np.maximum(self.share(k, i), 0), given) * window.least[k]
        return found

    @cached_property
    def committed(self) -> FloatArray:
        """Their sum at each plant."""
        found = np.zeros(self.end.shape)
        for (_, i), watts in self.commitments.items():
            found[i] += watts
        return found

    @property
    def output(self) -> FloatArray:
        """What each node can give to what is promised, in m3 or W."""
        if not self.window.network.supply:
            power = np.minimum(self.passages["power"], self.window.conditions["capacity"])
            return np.asarray(power - self.committed)
        found = np.zeros(self.end.shape)
        for k, i in self.window.shares(promised=True):
            found[i] += self.share(k, i)
        return found
