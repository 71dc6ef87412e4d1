"""The river, written down once: where its water can go.

These constraints hold in every step. claims.py adds who gets the water in one step, and horizon.py
stacks them over many, for plans and for perfect foresight. So a limit that is added here reaches all
three.

Each variable is a volume in the step, or for power an energy, and is never negative. In the
equations, i is a node and k is a demand.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.programme.algebra import NOTHING, Linear, Programme, Quantity, total

# At a node
storage = Quantity("storage")  # at the end of the step
outflow = Quantity("outflow")  # to the node below
diverted = Quantity("diverted")  # by the spill's own route, where it has one
release = Quantity("release")  # the part of the outflow that goes through the turbines
passed = Quantity("passed")  # the part that passes them by, beyond any bypass flow
river_flow = Quantity("river flow")  # the outflow, without a supply that is released beside it
unused = Quantity("unused")  # of the outlet's capacity
# Of a demand
delivered = Quantity("delivered")
taken = Quantity("taken")  # at one of its nodes
generated = Quantity("generated")  # by one of its plants
beyond = Quantity("beyond")  # what the river carries, or the plants give, beyond what is delivered
# Given, and not chosen
inflow = Quantity("inflow")  # all that comes to a node whatever is decided
capacity = Quantity("capacity")  # of its outlet or canal
GIVEN = (inflow.name, capacity.name)


@dataclass(frozen=True)
class Place:
    """A node. They are numbered so that each comes after all those that feed it."""

    below: int | None  # None at an outlet
    spillway: int | None  # where spill goes, if it has a route of its own
    has_turbines: bool  # whose power the programme counts
    is_limited: bool  # its outlet or canal has a capacity

    @property
    def lower(self) -> list[int]:
        return [i for i in (self.below, self.spillway) if i is not None]


class Physics(Protocol):
    """What is not linear, or reaches beyond one step, as straight lines."""

    def retained(self, i: int) -> Linear:
        """The water that a node keeps or loses: its storage, with evaporation and seepage."""

    def arriving(self, i: int, flow: Linear) -> Linear:
        """What comes to the end of a node's route in this step, of a flow that leaves it."""

    def energy(self, i: int) -> Linear:
        """What a node's turbines give."""


def river_programme(places: Sequence[Place], uses: Sequence[Use], physics: Physics) -> Programme:
    programme = Programme()
    _divide_outflows(programme, places, uses)
    _meet_demands(programme, places, uses, physics)
    _balance_nodes(programme, places, uses, physics)
    return programme


def _balance_nodes(
    programme: Programme, places: Sequence[Place], uses: Sequence[Use], physics: Physics
) -> None:
    """retained + outflow + diverted + taken = inflow + arrivals from above + returns"""
    leaving: list[list[Linear]] = [[physics.retained(i), outflow(i)] for i in range(len(places))]
    coming: list[list[Linear]] = [[inflow(i)] for i in range(len(places))]
    for i, place in enumerate(places):
        if place.below is not None:
            coming[place.below].append(physics.arriving(i, outflow(i)))
        if place.spillway is not None:
            leaving[i].append(diverted(i))
            coming[place.spillway].append(physics.arriving(i, diverted(i)))
    for k, use in enumerate(uses):
        if use.way == Way.TAKEN:
            for i in use.places:
                leaving[i].append(taken(k, i))
        if use.returns_to is not None:
            coming[use.returns_to].append(delivered(k) * use.returned)
    for i in range(len(places)):
        programme.equate(("balance", i), total(leaving[i]), total(coming[i]))


def _divide_outflows(programme: Programme, places: Sequence[Place], uses: Sequence[Use]) -> None:
    supplies, bypasses = _by_node(uses, Way.SUPPLIED), _by_node(uses, Way.BYPASS)
    for i, place in enumerate(places):
        supply = total(taken(k, i) for k in supplies.get(i, ()))
        bypass = total(delivered(k) for k in bypasses.get(i, ()))

        # A supply is released beside the river's own flow.
        programme.equate(("supply", i), outflow(i), supply + river_flow(i))

        if place.has_turbines:
            programme.equate(("turbines", i), outflow(i), release(i) + bypass + passed(i))

        if place.is_limited:  # a bypass does not use the canal
            carried = river_flow(i) - (NOTHING if place.spillway is None else bypass)
            programme.equate(("capacity", i), carried + unused(i), capacity(i))


def _meet_demands(
    programme: Programme, places: Sequence[Place], uses: Sequence[Use], physics: Physics
) -> None:
    for k, use in enumerate(uses):
        if use.stays_in_river:  # flows that are kept at one node share the same water
            programme.equate(("kept", k), kept_in(use, places), delivered(k) + beyond(k))
        elif use.is_water:
            programme.equate(("intakes", k), total(taken(k, i) for i in use.places), delivered(k))
        else:
            output = total(generated(k, i) for i in plants_of(use, places))
            programme.equate(("power", k), output, delivered(k) + beyond(k))

    # A plant that serves several demands divides its output among them.
    for i, served in _by_node(uses, Way.GENERATED).items():
        if places[i].has_turbines:
            output = total(generated(k, i) for k in served)
            programme.equate(("output", i), output, physics.energy(i))


def kept_in(use: Use, places: Sequence[Place]) -> Linear:
    """Where spill has a route of its own, that is the river."""
    i = use.places[0]
    by_spillway = use.way == Way.KEPT and places[i].spillway is not None
    return diverted(i) if by_spillway else river_flow(i)


def plants_of(use: Use, places: Sequence[Place]) -> Iterator[int]:
    return (i for i in use.places if places[i].has_turbines)


def _by_node(uses: Sequence[Use], way: Way) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    for k, use in enumerate(uses):
        for i in use.places if use.way == way else ():
            found.setdefault(i, []).append(k)
    return found


def upstream_of(nodes: Iterable[int], places: Sequence[Place]) -> set[int]:
    """The nodes whose water could come to any of these, and these themselves."""
    found = set(nodes)
    for i in reversed(range(len(places))):
        if not found.isdisjoint(places[i].lower):
            found.add(i)
    return found
