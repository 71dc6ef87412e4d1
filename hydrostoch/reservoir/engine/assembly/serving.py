"""Serve the step's aims: allot the water, and then run each node from the top down."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation.deliveries import (
    joining,
    measuring,
    measuring_output,
    measuring_release,
    stop_slow_duty,
)
from hydrostoch.reservoir.engine.allocation.late_arrivals import LateArrivals
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.one_pool import allotting_one_pool, has_turns
from hydrostoch.reservoir.engine.allocation.pumped_pool import allotting_pumped_pool, is_pumped_pool
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.assembly.allocating import Allocating
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.orders import (
    Orders,
    allot_as_ordered,
    allot_bypass,
    leave_to_others,
    obey,
    read_step,
)
from hydrostoch.reservoir.engine.physics.balance import settling
from hydrostoch.reservoir.engine.physics.high_dam import is_high_dam, releasing
from hydrostoch.reservoir.engine.physics.operation import (
    falls_short,
    for_demands,
    for_power,
    shutting_down,
    without_turbines,
)
from hydrostoch.reservoir.engine.physics.plant import stop_under_min_head
from hydrostoch.reservoir.engine.physics.river import River
from hydrostoch.reservoir.engine.physics.side_ways import following_level, pumping, stop_duty
from hydrostoch.reservoir.engine.physics.site import Site
from hydrostoch.reservoir.engine.physics.turbines import Turbines
from hydrostoch.reservoir.engine.runtime.passes import Passes, only_where
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Factor, Volume, add, fill
from hydrostoch.reservoir.programme.river import carried


class Purpose(NamedTuple):
    """Why a river is run, which decides what may be left out."""

    searching: bool = False  # only to learn whether what is promised fails, and its headroom
    excess: float = 0.0  # share by which a promised power may be exceeded, to save rounds
    orders: Orders | None = None  # that take the place of the rules
    late_cuts: bool = False  # and no shutdowns, to leave the least water: aims/late_cuts.py
    excusing: bool = False  # to find the steps in which a senior is short with nothing promised


class Serving:
    """The water is allotted by the programme, by a shortcut for one pool, or as a plan orders."""

    def __init__(self, setup: Setup, aiming: Aiming, purpose: Purpose) -> None:
        self.setup, self.aiming, self.purpose = setup, aiming, purpose
        self.sites, self.work, self.uses = setup.sites, setup.work, setup.river.uses
        self.ordered = purpose.orders.tables if purpose.orders else {}
        self.as_planned = bool(purpose.orders and purpose.orders.takes is not None)
        self.plants = {
            i: Turbines(site, self.work)
            for i, site in enumerate(self.sites)
            if self._runs_turbines(site)
        }
        self.shut = self.work.table(Volume, len(self.sites))  # one where the turbines are shut down
        self.ledger = Ledger(self.uses.demands, self.sites, self.work)
        self.late = LateArrivals(self.ledger, self.work)
        self.powers = [use for use in self.uses.powers if self._is_served(use)]
        self.allocating = None
        if self._needs_programme():
            uses = [*self.uses.demands, *self.powers]
            self.allocating = Allocating(
                setup, aiming, self.ledger, uses, self.ordered, purpose.excess
            )

    def _runs_turbines(self, site: Site) -> bool:
        """A search for water skips those that cannot change where it goes."""
        ruled = any(use.ruled_by for use in self.uses.demands)
        ruled |= bool(self.setup.river.formulas.read("delivered"))
        matter = self.uses.powers or ruled or site.rules.has_upper or site.spills_apart
        return site.house.exists and bool(matter or not self.purpose.searching)

    def _is_served(self, power: Use) -> bool:
        """Whether water is released for it. If not, its plants' output is only measured."""
        plants = self.plants.keys() & power.places
        if not plants or plants & self.ordered.keys():
            return False
        by_rule = power.ruled_by or power is self.setup.river.policy_use
        return bool(len(self.sites) == 1 or by_rule or self.aiming.amounts(power).any())

    def _needs_programme(self) -> bool:
        if self.as_planned or not (self.uses.demands or self.powers or self.ledger.carried):
            return False
        if not (self.ordered or self.powers) and is_pumped_pool(self.sites, self.uses.demands):
            return False
        return bool(
            len(self.sites) > 1 or self.ordered or not has_turns(self.uses.demands, self.powers)
        )

    @cached_property
    def _is_high_dam(self) -> bool:
        """Whether a lone plant has only to meet its power, and can take the shortcut to it."""
        site = self.sites[0]
        if self.allocating or self.ordered or self.uses.demands or not self.powers:
            return False
        longest = float(self.setup.river.steps["seconds"].max())
        return len(self.sites) == 1 and not site.takes_surplus and is_high_dam(site, longest)

    def passes(self) -> Passes:
        """All of them, in their order."""
        passes = list(self.late.opening)
        for i, plant in self.plants.items():
            site = self.sites[i]
            passes += following_level(site, self.sites[site.reach.intake]) if site.is_link else []
            passes += [] if self._is_high_dam else plant.opening()
        river = self._river(
            [site.outside for site in self.sites], [site.prompt for site in self.sites]
        )
        operating = self._running(river)
        if self.allocating:
            passes += self.allocating.preparing(self._without_travel)
            serve = self.allocating.serving(river, operating)
        elif self.as_planned:
            serve = self._allotting_as_planned() + operating
        elif self.ledger.carried:
            serve = allotting_pumped_pool(self.ledger, self.aiming.aims, self.work) + operating
        else:
            serve = (
                allotting_one_pool(self.sites[0], self.ledger, self.aiming.aims, self.work)
                + operating
            )
        passes += serve + self._shutting_down(serve) + self._measuring()
        return passes + ([] if self.purpose.searching else pumping(self.sites))

    def _river(self, outside: Sequence[Volume], prompts: Sequence[Factor]) -> River:
        returns = [partial(joining, self.ledger, i) for i in range(len(self.sites))]
        return River(
            self.sites,
            outside,
            prompts,
            returns,
            bool(self.uses.demands or self.ledger.carried or self.allocating),
        )

    def _without_travel(self, inflows: Sequence[Volume]) -> tuple[River, Passes]:
        river = self._river(inflows, [ONE] * len(self.sites))
        return river, self._running(river)

    def _running(self, river: River) -> Passes:
        return [
            call for i in range(len(self.sites)) for call in river.arriving(i) + self._operating(i)
        ]

    def _operating(self, i: int) -> Passes:
        """Run one node: for its orders, for its allocation, or on its own for a power target."""
        site, plant, purpose = self.sites[i], self.plants.get(i), self.purpose
        if i in self.ordered:
            order = self.ordered[i]
            passes = [
                obey(self.setup.step, site.terms, order, site.pool, site.offtakes, site.request)
            ]
            passes += plant.settle if plant else settling(site)
            return passes + (
                [stop_under_min_head(site.house, site.output)] if site.house.min_head else []
            )
        if not plant:
            return without_turbines(site, bool(self.ledger.offtakes_at(i, Way.SUPPLIED)))
        power = next((use for use in self.powers if i in use.places), None)
        if self.allocating or not power:
            return for_demands(
                plant, site.allocated.turbined if power else site.allocated.supply, self.shut[i].m3
            )
        exact = not (purpose.searching and power.promised)
        can_pass = site.takes_surplus or bool(self.uses.demands)
        matters = site.rules.has_upper or bool(power.ruled_by) or self.setup.river.has_policy
        shuts_down = exact and power.shuts_down and not purpose.late_cuts
        aim = self.aiming.aims[power]
        if self._is_high_dam:
            passes = releasing(site, aim)
        else:
            passes = for_power(plant, aim, can_pass and (exact or matters))
        return passes + (shutting_down(plant, aim) if shuts_down else [])

    def _allotting_as_planned(self) -> Passes:
        step, orders, demands = self.setup.step, self.purpose.orders, self.uses.demands
        assert orders and orders.takes is not None
        passes = [
            read_step(step, np.array(orders.takes[demands.index(use), i]), lanes)
            for (use, i), lanes in self.ledger.offtakes.items()
        ]
        passes += [
            allot_as_ordered(step, self.ordered[i], site.allocated)
            for i, site in enumerate(self.sites)
        ]
        passes += [
            read_step(step, np.array(orders.outflow[i]), lanes)
            for i, lanes in self.ledger.carried.items()
        ]
        for use in demands:
            if use.way == Way.BYPASS:
                passes.append(
                    allot_bypass(step, self.aiming.aims[use], self.sites[use.places[0]].allocated)
                )
        supplying = [
            site.allocated
            for i, site in enumerate(self.sites)
            if self.ledger.offtakes_at(i, Way.SUPPLIED)
        ]
        return (
            passes
            + self.ledger.summing()
            + [add(allocated.flow, allocated.supply, ONE) for allocated in supplying]
        )

    def _shutting_down(self, serve: Passes) -> Passes:
        """Where a step cannot meet an aim that is all or nothing, do it again without.

        Of equals, those further up the river are judged first.
        """
        purpose, reaches, names = self.purpose, self.setup.river.reaches, self.setup.river.names
        heights = np.zeros(len(reaches) + 1)
        for i in reversed(range(len(reaches))):
            heights[i] = 1 + max(heights[reaches["below"][i]], heights[reaches["spills_to"][i]])
        uses = [*self.uses.demands, *(self.powers if self.allocating else ())]
        uses.sort(key=lambda use: (use.rank, -heights[use.places[0]], names[use.places[0]]))
        passes, reopening = [], []
        for use in uses:
            if use.shuts_down and not (purpose.late_cuts or (purpose.searching and use.promised)):
                aim, shut = self.aiming.aims[use], [self.shut[i].m3 for i in use.places]
                stop = [fill(aim.aim, ZERO), *(fill(lanes, ONE) for lanes in shut), *serve]
                passes.append(only_where([*self._measuring_one(use), falls_short(aim)], stop))
                reopening += [fill(lanes, ZERO) for lanes in shut]
        return passes + reopening

    def _measuring_one(self, use: Use) -> Passes:
        aim = self.aiming.aims[use]
        if use in self.powers:  # the passes that serve it measure it
            return []
        if not use.is_water:
            passes, orders = (
                measuring_output([self.sites[i] for i in use.places], aim),
                self.purpose.orders,
            )
            if orders and orders.powers:
                passes.append(leave_to_others(self.setup.step, orders.power_of_others(use), aim))
            return passes
        passes = measuring(self.ledger, use, aim, self.setup.step, self.work)
        if self.allocating:
            passes.append(self.allocating.allocator.forgiving_rounding(use, aim))
        return passes

    def _stopping(self, use: Use) -> Passes:
        """A duty that stops at a full pool has not failed.

        But that excuses it in a search: it is no harm if a draft makes room that it cannot fill.
        """
        if not self.setup.river.of(use).stops_when_full or self.purpose.excusing:
            return []
        reach, aim = self.sites[use.places[0]].reach, self.aiming.aims[use]
        passes = [stop_duty(self.sites[reach.below].terms, self.sites[reach.below].pool, aim)]
        if reach.delay and self.allocating:
            passes.append(
                stop_slow_duty(self.allocating.allocator.solver[carried(use.places[0])], aim)
            )
        return passes

    def _measuring(self) -> Passes:
        """What each use got. A search needs only the promised, its seniors, and what formulas read."""
        aims, searching = self.aiming.aims, self.purpose.searching
        read = [self.uses.all[k] for k in self.setup.river.formulas.read("delivered")]
        passes, wanted = [], {*self.uses.promised, *self.setup.river.exposed_seniors, *read}
        for use in (*self.uses.demands, *self.uses.powers):
            if use in wanted or not searching:
                passes += self._measuring_one(use) + self._stopping(use)
        for use in (use for use in self.uses.measured if use in wanted or not searching):
            sites = [self.sites[i] for i in use.places]
            if use.is_water:
                passes += measuring_release(sites, aims[use], self.setup.step, self.work)
            else:
                passes += measuring_output(sites, aims[use])
        return passes
