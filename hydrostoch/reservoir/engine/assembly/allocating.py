"""Lay out a river's programme, and order the passes that come before it is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.reservoir.engine.aims.targets import looking_ahead
from hydrostoch.reservoir.engine.allocation.ahead import Ahead, Reserves, RiverOf
from hydrostoch.reservoir.engine.allocation.allocator import Allocator, Shared
from hydrostoch.reservoir.engine.allocation.drawdown import Fleet, WaterValue, balanced, valuing
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.order import (
    Catchment,
    Order,
    as_tuned,
    by_effectiveness,
    by_space,
    tallying,
)
from hydrostoch.reservoir.engine.allocation.reserves import (
    adding_reserves,
    reserve_shares,
    size_by_the_past,
    sizing_reserve,
)
from hydrostoch.reservoir.engine.allocation.side_inflows import noting_reliance
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.layout import Powerhouse
from hydrostoch.reservoir.engine.orders import Given, claim_as_ordered
from hydrostoch.reservoir.engine.physics.river import River
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.resolved import Resolved
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.reservoir.engine.volumes import Volume, copy, total
from hydrostoch.reservoir.programme import claims
from hydrostoch.reservoir.programme.claims import StepLayout
from hydrostoch.reservoir.programme.river import Place, loop_of

LIMITS = ("capacity", "max_discharge", "widest_flow", "max_release", "flood_release")  # of `Terms`


def _prompt_shares(river: Resolved) -> tuple[FloatArray, IntArray]:
    """(node, kind of step): the share of an outflow that arrives within it. And each step's kind."""
    reaches, seconds = river.reaches, river.steps["seconds"]
    if not reaches["delay"].any():
        return np.ones((len(reaches), 1)), np.zeros(len(seconds), np.int64)
    lengths, kinds = np.unique(seconds, return_inverse=True)
    shares = np.maximum(1 - reaches["delay"][:, None] / lengths, 0.0)
    at_first = np.where(reaches["steady"], 1.0, shares[:, kinds[0]])
    kinds[0] = len(lengths)
    return np.c_[shares, at_first], kinds.astype(np.int64)


def _nodes(chosen: BoolArray) -> frozenset[int]:
    return frozenset(np.flatnonzero(chosen).tolist())


def _generating_links(river: Resolved, places: Sequence[Place]) -> frozenset[int]:
    """Those with a plant of some size. In a loop, the water would only be pumped round for it."""
    in_loops = {i for link in range(len(places)) for i in loop_of(link, places)}
    months = river.conditions
    has_size = np.isfinite(np.minimum(months["max_release"], months["widest_flow"])).all(axis=0)
    return _nodes(river.are_links & river.plants["exists"] & has_size) - in_loops


def _links_in_turn(river: Resolved) -> tuple[int, ...]:
    """The slowest first, and then the one that loses most. Names part only exact twins."""
    delay, gain = river.reaches["delay"], river.reaches["gain"]
    links = np.flatnonzero(river.are_links).tolist()
    return tuple(sorted(links, key=lambda i: (-delay[i], gain[i], river.names[i])))


def _layout(river: Resolved, uses: Sequence[Use], replayed: frozenset[int]) -> StepLayout:
    counted = np.zeros(len(river.names), bool)
    counted[[i for use in uses if not use.is_water for i in use.places]] = True
    counted &= river.plants["exists"]
    stores, best = river.live > 0, river.best_water_values * counted
    conditions = map(river.conditions_at, range(len(river.names)))
    lowest = np.array([max(own["lower"].max(), own["lower_before"].max()) for own in conditions])
    places = river.places(counted)
    return StepLayout(
        places=tuple(
            replace(p, is_limited=p.is_limited and i not in replayed) for i, p in enumerate(places)
        ),
        uses=tuple(uses),
        prompt=tuple(map(tuple, _prompt_shares(river)[0].tolist())),
        water_values=tuple((best / (best.max() or 1.0)).tolist()),
        stores=_nodes(stores),
        with_lower_curve=_nodes(stores & (lowest > river.basins["dead"])),
        with_least_discharge=_nodes(counted & (river.plants["min_discharge"] > 0)),
        replayed=replayed,
        generating_links=_generating_links(river, places),
        links_in_turn=_links_in_turn(river),
    )


class Allocating:
    """For the `uses` that the programme serves. Some nodes' releases may be `ordered`."""

    def __init__(
        self,
        setup: Setup,
        aiming: Aiming,
        ledger: Ledger,
        uses: Sequence[Use],
        ordered: Mapping[int, StateTable[Given]],
        excess: float,
    ) -> None:
        self.setup, self.aiming, self.ordered = setup, aiming, ordered
        river, work, count = setup.river, setup.work, len(setup.sites)
        layout = _layout(river, uses, frozenset(ordered))
        shares = reserve_shares(uses, layout.places, river.live)
        pools = sorted({i for own in shares.values() for i in own})
        self.reserves = Reserves(
            shares,
            {use: work.new(Volume).m3 for use in shares},
            {i: work.new(Volume).m3 for i in pools},
        )
        layout = replace(layout, with_reserve=frozenset(pools))
        self.for_water, self.for_power = (work.table(Order, count + 1) for _ in range(2))
        self.for_water.rows["pace"] = self.for_power.rows["pace"] = 1.0
        self.by_balance = layout.feeding_power if river.sharing == "balanced" else set()
        shared = self.shared = Shared(
            sites=setup.sites,
            ledger=ledger,
            orders=[
                (self.for_power if i in self.by_balance else self.for_water)[i]
                for i in range(count)
            ],
            water_values=work.table(WaterValue, count + 1),
            best=river.best_water_values.tolist(),
            kinds=_prompt_shares(river)[1],
            lanes=setup.clock.lanes,
            step=setup.step,
            work=work,
        )
        self.ahead = Ahead(layout, shared)
        self.allocator = Allocator(replace(layout, sent=self.ahead.claims_sent()), shared, excess)

    def preparing(self, river_of: RiverOf) -> Passes:
        """Once in a step: the order of drawdown, the reserves, and the look-aheads for travel times."""
        setup, ahead, aims = self.setup, self.ahead, self.aiming.aims
        uses, passes = self.allocator.layout.uses, ahead.judging()
        coming = {use: setup.work.new(Aim) if ahead.routes else aims[use] for use in uses}
        if ahead.routes:
            for use in uses:
                passes += self.aiming.looking_ahead(use, coming[use])
        passes += self._ordering([coming[use] for use in uses if not use.is_water])

        # One with no senior can harm none by relying on storage from the start.
        juniors = [use for use in uses if use.is_water and ahead.has_seniors(use)]
        relies = {use: setup.work.new(Volume, m3=use not in juniors).m3 for use in uses}
        watched = {
            use: relies[use] for use in juniors if use in self.reserves.shares or ahead.routes
        }
        inflows = [ahead.likely.get(i, site.local) for i, site in enumerate(setup.sites)]
        passes += noting_reliance(watched, coming, setup.sites, inflows, setup.step, setup.work)
        for use, m3 in self.reserves.of_use.items():
            passes.append(self._sizing_reserve(use, relies[use], m3))
        passes += adding_reserves(self.reserves.in_pool, self.reserves.shares, self.reserves.of_use)

        if ahead.routes:
            widening, restoring = self._coming_limits()
            looking = ahead.looking_ahead(coming, relies, self.reserves, river_of)
            passes += widening + looking + restoring
        return [*passes, self.allocator.opening()]

    def _coming_limits(self) -> tuple[Passes, Passes]:
        """Give outlets, links and plants the widest limits that they will have when water that
        leaves now reaches them; and then give them back their own.

        So water is sent today for a canal, two days below, that opens in two days.
        """
        setup, steps = self.setup, self.setup.river.steps
        widening: Passes = []
        restoring: Passes = []
        for (i, site), name in product(enumerate(setup.sites), LIMITS):
            by_step = setup.river.condition_by_span(name, i)[steps["span"]]
            if site.reach.lead and (by_step != by_step[0]).any():
                limit, now = getattr(site.terms, name), setup.work.new(Volume).m3
                leads = 0.0, site.reach.lead
                widening += [
                    copy(now, limit),
                    looking_ahead(now, limit, by_step, setup.ones, leads, steps, setup.step),
                ]
                restoring.append(copy(limit, now))
        return widening, restoring

    def _sizing_reserve(self, use: Use, relies: FloatArray, m3: FloatArray) -> Call:
        setup, aiming, steps = self.setup, self.aiming, self.setup.river.steps
        if not has_formula(use.amount):
            rates = setup.river.spans.monthly_means(aiming.amounts(use))
        elif (most := aiming.foreseen(use)) is not None:
            rates = np.bincount(steps["place"], most * steps["share"]).astype(float)
        else:
            asked = setup.work.new(Volume).m3
            return size_by_the_past(setup.step, aiming.aims[use], asked, relies, m3)
        return sizing_reserve(rates, aiming.scale(use), relies, m3, setup.step)

    def _ordering(self, powers: Sequence[Aim]) -> Passes:
        setup, layout, work = self.setup, self.allocator.layout, self.setup.work
        sites, river, water_values = setup.sites, setup.river, self.shared.water_values
        if len(layout.stores) < 2 and not (powers and len(sites) > 1):
            return []
        catchments = work.table(Catchment, len(sites) + 1)
        passes = tallying(sites, catchments, setup.step)
        if layout.stores - self.by_balance:
            order = by_effectiveness if river.sharing == "effectiveness" else by_space
            passes += order(sites, catchments, self.for_water) + as_tuned(
                river.policy, self.for_water
            )
        if powers:
            whole, fleet = work.new(Aim), work.new(Fleet)
            # A plant that no demand for power counts on is of no worth.
            sites = [
                site if place.has_turbines else replace(site, house=Powerhouse())
                for site, place in zip(sites, layout.places, strict=True)
            ]
            passes += total(whole.aim, [aim.aim for aim in powers])
            passes += valuing(sites, catchments, whole, water_values, fleet)
            if self.by_balance:
                passes += balanced(sites, catchments, whole, water_values, fleet, self.for_power)
                passes += as_tuned(river.policy, self.for_power)
        return passes

    def serving(self, river: River, operating: Passes) -> Passes:
        """Solve the programme, and run the river by `operating`."""
        allocator, aims, step = self.allocator, self.aiming.aims, self.setup.step
        passes = allocator.posing(aims, river, self.reserves.in_pool, {}) + self.ahead.claiming(
            allocator
        )
        for i, orders in self.ordered.items():
            flows = (allocator.solver[claims.observed(i, way)] for way in (0, 1))
            passes.append(claim_as_ordered(step, orders, self.setup.sites[i].spills_apart, *flows))
        return passes + allocator.serving(aims, river, operating)
