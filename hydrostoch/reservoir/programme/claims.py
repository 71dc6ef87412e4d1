"""Who gets the water in one step.

All that wants water is a *claim*: each demand, and each layer of each pool's storage. So is all that
is better avoided, such as water that passes a plant by. A claim has a size and a rank, and its
*shortfall* is how far it is from what it wants. The rule, within the constraints of river.py, is:

    Take the ranks from the highest down. Make the deepest shortfall of the rank as shallow as it can
    be, then the next deepest, and so on. What a rank has got, no lower one can take.

        depth = onset + shortfall / rate

For a demand the onset is 0 and the rate is what it asks, so its depth is the share that it lacks, and
equals share in proportion. With a limit, the onset is the share that this withholds. For a pool
they come from the order of drawdown, such as the space rule.

That is a sequence of linear programmes, the lexicographic minimax (Ogryczak, European Journal of
Operational Research 100, 1997). It needs no weights, so any number of ranks are strict. It has
only one answer, so the order in which a study lists things cannot matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.programme.algebra import (
    NOTHING,
    Linear,
    Programme,
    Quantity,
    Variable,
    total,
)
from hydrostoch.reservoir.programme.river import (
    Place,
    beyond,
    carried,
    delivered,
    diverted,
    loop_of,
    outflow,
    passed,
    plants_in_loop,
    plants_of,
    release,
    river_flow,
    river_programme,
    storage,
    taken,
    upstream_of,
)


class Tier(IntEnum):
    """The ranks, from the lowest up: the first of these is the first to give way."""

    FLOW = auto()  # all else being equal, move little water
    DETOUR = auto()  # keep to the turbines' route, and take water as far downstream as possible
    LINK = auto()  # use a link only to some purpose; a link's plant is one
    WORKING = auto()  # storage
    POWER_STORAGE = auto()  # the working storage that a demand for power rests on
    EXCESS_POWER = auto()  # make no more power than is asked for
    WASTE = auto()  # pass no plant by, and send no more on a slow route than was planned
    STRANDED = auto()  # bring a node no water that it cannot pass on
    RESERVE = auto()  # storage for the demands that have fewer pools to turn to
    COVER = auto()  # in a look-ahead, storage that covers for water which is on its way
    INACTIVE = auto()  # storage under the lower curve
    PUMPING_BACK = auto()  # while a plant in the same loop generates, pump only for a demand
    PRECAUTION = auto()  # water that is sent ahead in case a side inflow fails
    DEMAND = auto()  # by priority
    OBSERVED = auto()  # a release that is being replayed
    DEFICIT = auto()  # what a node has lost under dead storage, which any water there makes good


class Rank(NamedTuple):
    """The greater is served first."""

    tier: Tier
    seniority: float = 0.0  # among demands: the priority, with its sign changed
    height: int = 0  # where the river breaks a tie: the most nodes from here to an outlet


# Claims that rank beside a demand stand so far ahead of it, in steps of priority.
GUARD_AHEAD = 0.25  # the storage that a target may not draw
SENT_AHEAD = 0.2  # water that is sent ahead for it
RESERVE_AHEAD = 0.1  # a senior's reserve, which a look-ahead keeps from a power
LEAST_RELEASE_AHEAD = -0.25  # what more a plant needs, to run at all


def rank_of(use: Use, ahead_by: float = 0.0) -> Rank:
    """With `ahead_by`, a rank between this priority and the next."""
    return Rank(Tier.DEMAND, ahead_by - use.rank)


class Preference(NamedTuple):
    rank: Rank
    wants_all: bool  # of its size; or else none of it


# The layers of a pool's storage. Water above the upper curve has no claim, so it is used first.
working = Quantity("working")
reserve = Quantity("reserve")
senior_reserve = Quantity("senior reserve")  # in a look-ahead, which sends none of it for a power
cover = Quantity("cover")
inactive = Quantity("inactive")
guarded = Quantity("guarded")  # the same water as `inactive`, while it is kept from the targets
# What else a node retains
made_good = Quantity("made good")  # of a deficit under dead storage
stranded = Quantity("stranded")  # above the upper curve, behind an outlet that is wide open
# The parts of some flows
least_release = Quantity("least release")  # up to the discharge under which the turbines stop
further_release = Quantity("further release")
tolerated = Quantity("tolerated")  # past a plant that is too small for its share of the flow
wasted = Quantity("wasted")
sent_ahead = Quantity("sent ahead")  # on a slow route, for one look-ahead
unplanned = Quantity("unplanned")
observed = Quantity("observed")
to_keep = Quantity("to keep")  # through a link that closes a loop: for any purpose
for_demands = Quantity("for demands")

Route = tuple[int, int]  # a node; and 0 for the way to the node below, or 1 for its spillway
SlowRoute = tuple[Route, tuple[Rank, ...]]  # with the rank of each look-ahead's water on it
ByKindOfStep = tuple[float, ...]


def flow_on(route: Route) -> Variable:
    i, by_spillway = route
    return diverted(i) if by_spillway else river_flow(i)


@dataclass(frozen=True)
class StepLayout:
    """All that shapes the programme of a step. The sets are of nodes."""

    places: tuple[Place, ...]
    uses: tuple[Use, ...]
    prompt: tuple[ByKindOfStep, ...]  # by node: the share of its outflow that arrives in the step
    water_values: tuple[float, ...]  # of a m3 at each plant's best head, as a share of the greatest
    stores: frozenset[int]
    with_lower_curve: frozenset[int]
    with_least_discharge: frozenset[int]
    with_reserve: frozenset[int] = frozenset()
    with_senior_reserve: frozenset[int] = frozenset()
    with_cover: frozenset[int] = frozenset()
    replayed: frozenset[int] = frozenset()
    generating_links: frozenset[int] = frozenset()  # whose plants take water that passes anyway
    sent: tuple[SlowRoute, ...] = ()
    links_in_turn: tuple[int, ...] = ()  # in which they give way, where several fill one pool

    @property
    def targets(self) -> list[Use]:
        """Those that may not draw a pool under its lower curve."""
        return [use for use in self.uses if use.way in (Way.SUPPLIED, Way.GENERATED)]

    @cached_property
    def heights(self) -> list[int]:
        found = [0] * len(self.places)
        for i, place in reversed(list(enumerate(self.places))):
            found[i] = 1 + max((found[lower] for lower in place.lower), default=0)
        return found

    @property
    def feeding_power(self) -> set[int]:
        plants = [i for i, place in enumerate(self.places) if place.has_turbines]
        return upstream_of(plants, self.places)

    # The physics of one step. Storage is counted with the losses that ending there causes, so the
    # balance is exact (physics/hydraulics.py). Heads are corrected for by allocation/power.py.

    def retained(self, i: int) -> Linear:
        return total([made_good(i), stranded(i), *([storage(i)] if i in self.stores else [])])

    def arriving(self, i: int, flow: Linear) -> Linear:
        return flow * np.array(self.prompt[i])

    def a_step_late(self, flow: Linear) -> Linear:
        return NOTHING  # the last step's is part of the inflow

    def seepage(self, i: int) -> Linear:
        return NOTHING  # so is as much of this as is sure

    def energy(self, i: int) -> Linear:
        return release(i) * self.water_values[i]


# In these, what is further up the river is avoided first. So water that costs nothing comes from the
# nearest place, and none is stranded at one node while it could go on to be stranded further down.
BY_HEIGHT = (Tier.FLOW, Tier.DETOUR, Tier.STRANDED)


@dataclass(eq=False)
class StepProgramme:
    programme: Programme
    layout: StepLayout
    preferences: dict[Variable, Preference] = field(default_factory=dict)

    def want(self, variable: Variable, rank: Rank) -> Variable:
        self.preferences[variable] = Preference(rank, wants_all=True)
        return variable

    def avoid(self, variable: Variable, tier: Tier) -> Variable:
        self.preferences[variable] = self._avoiding(variable, tier)
        return variable

    def preference(self, variable: Variable) -> Preference:
        """One that has been given none is a plain flow."""
        return self.preferences.get(variable) or self._avoiding(variable, Tier.FLOW)

    def _avoiding(self, variable: Variable, tier: Tier) -> Preference:
        if tier not in BY_HEIGHT:
            return Preference(Rank(tier), wants_all=False)
        node = variable.of[-1]
        if variable.name == beyond.name:
            node = self.layout.uses[variable.of[0]].places[0]
        return Preference(Rank(tier, height=self.layout.heights[node]), wants_all=False)

    def split(self, whole: Variable, *parts: Variable) -> None:
        self.programme.equate((f"parts of {whole.name}", *whole.of), whole, total(parts))


def step_programme(layout: StepLayout) -> StepProgramme:
    step = StepProgramme(river_programme(layout.places, layout.uses, layout), layout)
    _rank_demands(step, layout)
    _rank_storage(step, layout)
    _rank_plants(step, layout)
    _rank_routes(step, layout)
    _rank_links(step, layout)
    return step


def _rank_demands(step: StepProgramme, layout: StepLayout) -> None:
    for k, use in enumerate(layout.uses):
        step.want(delivered(k), rank_of(use))
        if use.way == Way.GENERATED:
            step.avoid(beyond(k), Tier.EXCESS_POWER)
        elif use.way == Way.SUPPLIED:
            for i in use.places:
                step.avoid(taken(k, i), Tier.FLOW)  # it is limited by the greatest release
        elif len(use.places) > 1:
            for i in use.places:
                if i in upstream_of(set(use.places) - {i}, layout.places):
                    step.avoid(taken(k, i), Tier.DETOUR)


def _rank_storage(step: StepProgramme, layout: StepLayout) -> None:
    for i in range(len(layout.places)):
        step.want(made_good(i), Rank(Tier.DEFICIT))
        step.avoid(stranded(i), Tier.STRANDED)
    feeding_power, targets = layout.feeding_power, layout.targets
    for i in sorted(layout.stores):
        tier = Tier.POWER_STORAGE if i in feeding_power else Tier.WORKING
        layers = [step.want(working(i), Rank(tier))]
        if i in layout.with_reserve:
            layers.append(step.want(reserve(i), Rank(Tier.RESERVE)))
        if i in layout.with_cover:
            layers.append(step.want(cover(i), Rank(Tier.COVER)))
        if i in layout.with_lower_curve:
            layers.append(step.want(inactive(i), Rank(Tier.INACTIVE)))
        if i in layout.with_lower_curve and targets:
            above_targets = max(rank_of(use, GUARD_AHEAD) for use in targets)
            # No pool goes under its lower curve to bring one further down up to its own.
            layers.append(step.want(guarded(i), above_targets._replace(height=layout.heights[i])))
        if i in layout.with_senior_reserve:
            above_power = min(rank_of(use, RESERVE_AHEAD) for use in targets if not use.is_water)
            layers.append(step.want(senior_reserve(i), above_power))
        step.split(storage(i), *layers)


def _rank_plants(step: StepProgramme, layout: StepLayout) -> None:
    served: Mapping[int, list[Use]] = {
        i: [use for use in layout.uses if not use.is_water and i in use.places]
        for i, place in enumerate(layout.places)
        if place.has_turbines
    }
    for i, uses in served.items():
        releases = [step.avoid(further_release(i), Tier.FLOW)]
        if i in layout.with_least_discharge:
            after_its_demand = max(rank_of(use, LEAST_RELEASE_AHEAD) for use in uses)
            releases.append(step.want(least_release(i), after_its_demand))
        step.split(release(i), *releases)

        others = {plant for use in uses for plant in plants_of(use, layout.places)} - {i}
        passing = [step.avoid(wasted(i), Tier.WASTE)]
        is_above_others = i in upstream_of(others, layout.places)
        if is_above_others or others & upstream_of([i], layout.places):
            passing.append(step.avoid(tolerated(i), Tier.DETOUR))
        step.split(passed(i), *passing)


def _rank_routes(step: StepProgramme, layout: StepLayout) -> None:
    feeding_power = layout.feeding_power
    for i, place in enumerate(layout.places):
        if i in layout.replayed:
            step.split(outflow(i), step.want(observed(i, 0), Rank(Tier.OBSERVED)))
            if place.spillway is not None:
                step.split(diverted(i), step.want(observed(i, 1), Rank(Tier.OBSERVED)))
        elif place.spillway is not None:
            misses_a_plant = place.has_turbines or place.below in feeding_power
            step.avoid(diverted(i), Tier.WASTE if misses_a_plant else Tier.DETOUR)
    for route, ranks in layout.sent:
        sent = [step.want(sent_ahead(*route, look), rank) for look, rank in enumerate(ranks)]
        parts = total([*sent, step.avoid(unplanned(*route), Tier.WASTE)])
        step.programme.equate(("travel", *route), flow_on(route), parts)


def _rank_links(step: StepProgramme, layout: StepLayout) -> None:
    for i, place in enumerate(layout.places):
        if i in layout.generating_links:
            step.want(carried(i), Rank(Tier.LINK))
        elif place.intake is not None:
            step.avoid(carried(i), Tier.LINK)
        if not (loop := loop_of(i, layout.places)):
            continue
        # Water stays in the loop if it makes a deficit good. What lies under a lower curve does not
        # count, or else a target could still be met by going round.
        others, constraints = sorted(loop - {i, place.intake}), step.programme.constraints
        under_curves = total(each for each in map(guarded, others) if each in step.preferences)
        equation = constraints["loop", i] + under_curves - total(map(made_good, others))
        constraints["loop", i] = equation.without(
            [storage(k) for k in others if k not in layout.stores]
        )
        if plants_in_loop(i, layout.places):
            parts = step.avoid(to_keep(i), Tier.FLOW), step.avoid(for_demands(i), Tier.PUMPING_BACK)
            step.split(carried(i), *parts)
