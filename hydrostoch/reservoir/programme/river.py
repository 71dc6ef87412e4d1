"""The river, written down once: where its water can go.

These constraints hold in every step. claims.py adds who gets the water in one step, and horizon.py
stacks them over many, for plans and for perfect foresight. So a limit that is added here reaches all
three; "A new limit" in docs/architecture.md has the steps.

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
carried = Quantity("carried")  # into a link, from the node where it begins
not_pumped = Quantity("not pumped")  # of the water that stays in a loop, or leaves it
# Of a demand
delivered = Quantity("delivered")
taken = Quantity("taken")  # at one of its nodes
generated = Quantity("generated")  # by one of its plants
beyond = Quantity("beyond")  # what the river carries, or the plants give, beyond what is delivered
# Given, and not chosen. `Allocator.posing` sets each in a step, and optimum/tangents.py over months.
inflow = Quantity("inflow", is_given=True)  # all that comes to a node whatever is decided
capacity = Quantity("capacity", is_given=True)  # of its outlet or canal. A link's bounds `carried`.


@dataclass(frozen=True)
class Place:
    """A node, or a link. Each comes after all that feed it, but for water that closes a loop."""

    below: int | None  # None at an outlet
    spillway: int | None  # where spill goes, if it has a route of its own
    has_turbines: bool  # whose power the programme counts
    is_limited: bool  # its outlet or canal has a capacity; over many months, only a canal counts
    intake: int | None = None  # of a link: the node that it takes from
    gain: float = 1.0  # the share of its outflow that is not lost on the way
    seeps_to: int | None = None

    @property
    def lower(self) -> list[int]:
        return [i for i in (self.below, self.spillway) if i is not None]


class Physics(Protocol):
    """What is not linear, or reaches beyond one step, as straight lines."""

    def retained(self, i: int) -> Linear:
        """The water that a node keeps or loses: its storage, with evaporation and seepage."""

    def arriving(self, i: int, flow: Linear) -> Linear:
        """What comes to the end of a node's route in this step, of a flow that leaves it."""

    def a_step_late(self, flow: Linear) -> Linear:
        """What comes in this step, of a flow that takes one step."""

    def seepage(self, i: int) -> Linear:
        """What a node loses in that way."""

    def energy(self, i: int) -> Linear:
        """What a node's turbines give."""


def river_programme(places: Sequence[Place], uses: Sequence[Use], physics: Physics) -> Programme:
    programme = Programme()
    _divide_outflows(programme, places, uses)
    _meet_demands(programme, places, uses, physics)
    _balance_nodes(programme, places, uses, physics)
    _break_loops(programme, places, uses)
    return programme


def _balance_nodes(
    programme: Programme, places: Sequence[Place], uses: Sequence[Use], physics: Physics
) -> None:
    """retained + outflow + diverted + taken + into links = inflow + arrivals + returns + seepage in"""
    leaving: list[list[Linear]] = [[physics.retained(i), outflow(i)] for i in range(len(places))]
    coming: list[list[Linear]] = [[inflow(i)] for i in range(len(places))]
    for i, place in enumerate(places):
        if place.below is not None:
            coming[place.below].append(physics.arriving(i, outflow(i) * place.gain))
        if place.spillway is not None:
            leaving[i].append(diverted(i))
            coming[place.spillway].append(physics.arriving(i, diverted(i)))
        if place.intake is not None:
            leaving[place.intake].append(carried(i))
            coming[i].append(carried(i))
        if place.seeps_to is not None:
            seepage = physics.seepage(i)
            coming[place.seeps_to].append(
                seepage if place.seeps_to > i else physics.a_step_late(seepage)
            )
    for k, use in enumerate(uses):
        if use.way == Way.TAKEN:
            for i in use.places:
                leaving[i].append(taken(k, i))
        if use.returns_to is not None:
            returned = delivered(k) * use.returned
            coming[use.returns_to].append(
                physics.a_step_late(returned) if use.returns_late else returned
            )
    for i in range(len(places)):
        programme.equate(("balance", i), total(leaving[i]), total(coming[i]))


def _break_loops(programme: Programme, places: Sequence[Place], uses: Sequence[Use]) -> None:
    """What a link carries back up must be stored, or leave the loop, before it is round again.

    Otherwise a river with no water could meet any flow, by passing the same nothing round and round.

        arriving by the link <= the sum, over the loop's other nodes, of storage + taken + ways out

    Links that lift water from the same intake count together, or each could claim the same storage.
    """
    takers = _by_node(uses, Way.TAKEN)
    for link, place in enumerate(places):
        if not (loop := loop_of(link, places)):
            continue
        stays: list[Linear] = []
        for i in sorted(loop - {link, place.intake}):
            own = places[i]
            stays += [storage(i), *(taken(k, i) for k in takers.get(i, ()))]
            stays += [outflow(i)] if own.below not in loop else []
            stays += [diverted(i)] if own.spillway is not None and own.spillway not in loop else []
            stays += [
                carried(k) for k, other in enumerate(places) if other.intake == i and k not in loop
            ]
        arriving = total(carried(k) * places[k].gain for k in lifting_beside(link, places))
        programme.equate(("loop", link), arriving + not_pumped(link), total(stays))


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
            flow = river_flow(i) - (NOTHING if place.spillway is None else bypass)
            programme.at_most(("capacity", i), flow, capacity(i))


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


def _reached(nodes: Iterable[int], places: Sequence[Place], upstream: bool) -> set[int]:
    ways = [(i, lower) for i, place in enumerate(places) for lower in place.lower]
    ways += [(place.intake, i) for i, place in enumerate(places) if place.intake is not None]
    neighbours: list[list[int]] = [[] for _ in places]
    for start, end in ways:
        neighbours[end if upstream else start].append(start if upstream else end)
    found, waiting = set[int](), list(nodes)
    while waiting:
        if (i := waiting.pop()) not in found:
            found.add(i)
            waiting += neighbours[i]
    return found


def upstream_of(nodes: Iterable[int], places: Sequence[Place]) -> set[int]:
    """The nodes whose water could come to any of these, and these themselves."""
    return _reached(nodes, places, upstream=True)


def loop_of(link: int, places: Sequence[Place]) -> set[int]:
    """The nodes of the loop that a link closes; or none."""
    intake = places[link].intake
    if intake is None or intake < link:
        return set()
    return _reached([link], places, upstream=False) & upstream_of([intake], places)


def lifting_beside(link: int, places: Sequence[Place]) -> list[int]:
    """The links that close a loop from the same intake as this one, itself included."""
    intake = places[link].intake
    return [k for k, other in enumerate(places) if other.intake == intake and loop_of(k, places)]


def plants_in_loop(link: int, places: Sequence[Place]) -> set[int]:
    """Those whose water the link could lift again. A dam that releases out of the loop is not one."""
    loop = loop_of(link, places)
    return {i for i in loop if places[i].has_turbines and places[i].below in loop}
