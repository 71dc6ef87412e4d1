"""Serve the step's aims: allot water to the demands, and then run each node from the top down."""

from functools import cached_property
from typing import NamedTuple

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.aims.targets import together
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.assembly.duties import Duties
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.demands.deliveries import measuring, measuring_release
from hydrostoch.reservoir.engine.demands.giving_way import giving_way
from hydrostoch.reservoir.engine.demands.stocks import reach_of
from hydrostoch.reservoir.engine.orders import (
    Orders,
    obey,
)
from hydrostoch.reservoir.engine.runtime.passes import Passes, only_where
from hydrostoch.reservoir.engine.sharing.joint import JointTarget
from hydrostoch.reservoir.engine.sharing.order import (
    Catchment,
    tallying,
)
from hydrostoch.reservoir.engine.sharing.routing import Routing, add_output
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Volume, copy, fill
from hydrostoch.reservoir.engine.water.balance import settling
from hydrostoch.reservoir.engine.water.operation import (
    count_power,
    falls_short,
    for_demands,
    for_power,
    without_turbines,
)
from hydrostoch.reservoir.engine.water.plant import stop_under_min_head
from hydrostoch.reservoir.engine.water.site import Aim, Site
from hydrostoch.reservoir.engine.water.turbines import Turbines


class Purpose(NamedTuple):
    """Why a river is run, which decides what may be left out."""

    searching: bool = False  # only to learn whether what is promised fails, and its headroom
    excess: float = 0.0  # share by which a joint target may be exceeded, to save attempts
    guesses: FloatArray | None = None  # (step, trace, 2): the sharing of a search's last run
    orders: Orders | None = None  # that take the place of the rules
    late_cuts: bool = False  # and no shutdowns, to leave the least water: aims/late_cuts.py
    excusing: bool = False  # to find the steps in which a senior is short with nothing promised


class Serving:
    def __init__(self, setup: Setup, aiming: Aiming, purpose: Purpose) -> None:
        self.setup, self.aiming, self.purpose = setup, aiming, purpose
        self.sites, self.work, self.uses = setup.sites, setup.work, setup.river.uses
        self.ordered = purpose.orders.tables if purpose.orders else {}
        self.plants = {
            i: Turbines(site, self.work)
            for i, site in enumerate(self.sites)
            if self._runs_turbines(site)
        }
        self.shut = self.work.table(Volume, len(self.sites))  # one where a supply is shut down
        self.catchments = self.work.table(Catchment, len(self.sites) + 1)
        duties = self.duties = Duties(setup, aiming, purpose.orders, self.plants)
        self.ledger, self.plans = duties.ledger, duties.plans
        self.joint = self._joint_target()
        self.river = duties.river([s.outside for s in self.sites], [s.prompt for s in self.sites])

    def passes(self) -> Passes:
        """All of them, in their order."""
        duties, policy = self.duties, None if self.joint else self.setup.river.policy
        passes = [call for plant in self.plants.values() for call in plant.opening()]
        if self.joint or duties.pools_compete:
            passes += tallying(self.sites, self.catchments, self.setup.step)
        if self._juniors:
            passes += duties.allotting.allowing_all()
        if duties.pools_compete:
            passes += duties.ordering_pools(self.catchments, policy)
        if self.plans and (self.joint or duties.ahead.aims):
            passes += self._planning()
        if self.joint:
            passes += self.joint.ordering(self.river, self._power)
        serve = self._serving()
        shutting = [] if self.purpose.late_cuts else self._shutting_down(serve)
        return passes + serve + shutting + self._measuring()

    @property
    def _power(self) -> Aim:
        return self.aiming.aims[self.uses.powers[0]]

    @cached_property
    def _juniors(self) -> bool:
        """Whether some demand must give way to a power target."""
        powers = () if self.duties.as_ordered else self.uses.powers[:1]
        return any(use.rank >= power.rank for power in powers for use in self.uses.demands)

    def _runs_turbines(self, site: Site) -> bool:
        """A search for water skips those that cannot change where it goes."""
        ruled = any(use.ruled_by for use in self.uses.demands)
        matter = self.uses.powers or ruled or site.rules.has_upper or site.spills_apart
        return site.house.exists and bool(matter or not self.purpose.searching)

    def _is_served_by_every_store(self, power: Use) -> bool:
        """Whether a plant's own target is all that the river's stores have to work for.

        It is then a joint target in all but name.
        """
        plants = {i for i, site in enumerate(self.sites) if site.house.exists}
        stores = {i for i, site in enumerate(self.sites) if site.stores} - plants
        own_targets = [use for use in self.uses.all if use.is_own_target]
        upstream = stores <= reach_of(power.places, self.sites)
        return bool(stores) and upstream and plants == set(power.places) and len(own_targets) == 1

    def _joint_target(self) -> JointTarget | None:
        river, purpose, powers = self.setup.river, self.purpose, self.uses.powers
        if len(self.sites) == 1 or not powers or purpose.orders:
            return None
        if powers[0].is_own_target and not self._is_served_by_every_store(powers[0]):
            return None
        sparing = purpose.searching and powers[0].promised and not (self.plans or river.has_policy)
        sparing &= not (self._juniors or any(site.spills_apart for site in self.sites))
        return JointTarget(
            routing=Routing(self.sites, self.plants, self.work),
            catchments=self.catchments,
            sharing=river.sharing,
            policy=river.policy,
            step=self.setup.step,
            traces=self.setup.traces,
            work=self.work,
            excess=0.0 if self.plans or self._juniors or not powers[0].promised else purpose.excess,
            guesses=None if self.plans or self._juniors else purpose.guesses,
            reserves=self.duties.reserves_against(powers[0]),
            parts_spill=not sparing,
        )

    def _planning(self) -> Passes:
        """Find what each distant pool would release if water took no time to travel."""
        outside = [self.work.new(Volume) for _ in self.sites]
        river = self.duties.river(outside, [ONE] * len(self.sites), planning=True)
        passes = [
            copy(own.m3, site.local.m3) for own, site in zip(outside, self.sites, strict=True)
        ]
        if self.uses.demands:
            passes += self.duties.planning(river)
        if self.joint:
            aim = self.work.new(Aim)
            passes.append(self.aiming.looking_ahead(self.uses.powers[0], aim))
            passes += self.joint.ordering(river, aim) + self.joint.meeting(river, aim)
            passes += self.joint.routing.fixing_plan(aim)
        return passes

    def _serving(self) -> Passes:
        if self.joint:
            operating = self.joint.meeting(self.river, self._power, self.plans)
        else:
            operating = [
                call
                for i in range(len(self.sites))
                for call in self.river.arriving(i) + self._operating(i)
            ]
        serve = self.duties.now(self.river) + operating
        if self.duties.counts_releases:
            serve += self.duties.again(self.river) + operating
        if not self._juniors:
            return serve
        power, summing = together(
            [self.aiming.aims[use] for use in self.uses.powers], self.work, to_aim=True
        )
        return giving_way(
            self.ledger,
            self.uses.powers[0].rank,
            self.duties.allotting.allowed,
            serve + summing,
            power,
        )

    def _operating(self, i: int) -> Passes:
        """Run one node for its orders, its own power target, or the demands."""
        site, plant, searching = self.sites[i], self.plants.get(i), self.purpose.searching
        power = next((use for use in self.uses.powers if use.places == (i,)), None)
        if i in self.ordered:
            obeying = obey(
                self.setup.step, site.terms, self.ordered[i], site.pool, site.aside, site.request
            )
            passes = [obeying, *(plant.settle if plant else settling(site))]
            passes += [stop_under_min_head(site.house, site.output)] if site.house.min_head else []
            return passes + (
                [count_power(site.terms, site.output, self.aiming.aims[power].got)] if power else []
            )
        if plant and power:
            exact = not (searching and power.promised) or self._juniors
            can_pass = site.takes_surplus or i in self.ledger.owing
            matters = site.rules.has_upper or bool(power.ruled_by) or self.setup.river.has_policy
            return for_power(
                plant,
                self.aiming.aims[power],
                exact and power.shuts_down and not self.purpose.late_cuts,
                can_pass and (exact or matters),
            )
        if plant:
            return for_demands(plant, self.shut[i].m3)
        return without_turbines(site, bool(self.ledger.offtakes_at(i, Way.SUPPLIED)))

    def _shutting_down(self, serve: Passes) -> Passes:
        """Where a step cannot meet an aim that is all or nothing, do it again without."""
        passes, searching = [], self.purpose.searching
        for use in self.uses.demands:
            if use.shuts_down and not (searching and use.promised):
                aim, shut = self.aiming.aims[use], [self.shut[i].m3 for i in use.places]
                test = [
                    *measuring(self.ledger, use, aim, self.setup.step, self.work),
                    falls_short(aim),
                ]
                stop = [fill(aim.aim, ZERO), *(fill(lanes, ONE) for lanes in shut), *serve]
                passes += [only_where(test, stop), *(fill(lanes, ZERO) for lanes in shut)]
        if self.joint and not (searching and self.uses.powers[0].promised):
            routing, aim = self.joint.routing, self._power
            if self.uses.powers[0].shuts_down:
                stop = (
                    self.duties.allotting.allowing_all()
                    + self.duties.now(self.river)
                    + routing.shutting_down(self.river, aim)
                )
                passes.append(only_where([falls_short(aim)], stop))
            passes += routing.naming_spill(aim)
        return passes

    def _measuring(self) -> Passes:
        """What each use got. A search looks only at what is promised, and at those ranked above it."""
        aims, step, searching = self.aiming.aims, self.setup.step, self.purpose.searching
        passes, wanted = [], {*self.uses.promised, *self.uses.seniors}
        for use in self.uses.demands:
            passes += (
                measuring(self.ledger, use, aims[use], step, self.work)
                if use in wanted or not searching
                else []
            )
        for use in () if searching else self.uses.measured:
            site = self.sites[use.places[0]]
            if use.is_water:
                passes += measuring_release([site], aims[use], step, self.work)
            else:
                passes.append(count_power(site.terms, site.output, aims[use].got))
        if self.purpose.orders and self.uses.powers and len(self.uses.powers[0].places) > 1:
            passes += [
                fill(self._power.got, ZERO),
                *(add_output(s.terms, s.output, self._power) for s in self.sites),
            ]
        return passes
