"""Send one step's water down a system, for a given effort at the joint target."""

import math
from collections.abc import Mapping, Sequence

from hydrostoch.reservoir.engine.layout import Powerhouse
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Workspace
from hydrostoch.reservoir.engine.sharing.drawdown import Worth
from hydrostoch.reservoir.engine.sharing.limits import Limits, Room, canal_of
from hydrostoch.reservoir.engine.sharing.order import Order
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, copy, fill
from hydrostoch.reservoir.engine.water.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.water.operation import without_turbines
from hydrostoch.reservoir.engine.water.peaks import Wanted
from hydrostoch.reservoir.engine.water.river import Goals, River
from hydrostoch.reservoir.engine.water.site import Aim, Aside, Outflow, Output, Pool, Request, Site
from hydrostoch.reservoir.engine.water.turbines import BestHead, Turbines

RUSH = 4.0  # most that is sent beyond a plan, in targets' worth, if all of it would arrive in time


class Effort(State):
    """Three shares, each from 0 to 1. The next is used only once the one before is at 1."""

    spill_used: Lanes  # of the water that would spill at plants that take no surplus of themselves
    drawn: Lanes  # of the storage, in the order of drawdown, so long as no water is wasted
    last_resort: Lanes  # of the water that some plant on its way cannot use, and of the reserves


class Plan(State):
    """What a distant pool would send if water took no time to travel, in m3."""

    release: Lanes
    river: Lanes
    ceiling: Lanes  # of both
    prompt_worth: Lanes  # W that each m3/s gives within the step


@engine_pass
def _ask(
    span: Span, terms: Terms, takes_surplus: int, effort: Effort, order: Order, goals: Goals,
    pool: Pool, aside: Aside, wanted: Wanted, request: Request,
) -> None:  # fmt: skip
    for j in each(span):
        drawn = clip((effort.drawn[j] - order.onset[j]) * order.pace[j], 0.0, 1.0)
        kept = (1.0 if goals.planned else 1 - effort.last_resort[j]) * goals.reserve[j]
        low = max(goals.low[j], min(terms.lower + kept, goals.high[j])) if kept else goals.low[j]
        goal = goals.high[j] + drawn * (low - goals.high[j])
        share = 1.0 if takes_surplus else effort.spill_used[j]
        wanted.most[j] = max(share * (pool.water[j] - goal), aside.river[j])
        wanted.power[j], wanted.least[j], request.river[j] = terms.capacity, 0.0, aside.river[j]


@engine_pass
def _limit(
    span: Span, terms: Terms, house: Powerhouse, effort: Effort, worth: Worth, allowed: Room,
    best: BestHead, pool: Pool, wanted: Wanted, request: Request,
) -> None:  # fmt: skip
    """Cut the release to what is not wasted, and ask the outlet for what the plants below can use."""
    per_head = terms.capacity * terms.seconds / house.best_weight if house.exists else math.inf
    widest = terms.max_discharge * terms.seconds if house.exists else math.inf
    has_outlet = house.spill_share if house.exists else 1.0  # or else all that passes is spill
    for j in each(span):
        asked, resort, owed = wanted.most[j], effort.last_resort[j], request.river[j]
        # At the best head the turbines are sure to take this, so the outlet is not opened for it.
        sure = min(per_head / best.head[j], widest)
        passes = sure + max(worth.even_flow[j] - worth.turbines[j], 0.0) * terms.seconds
        thrifty = min(min(asked, passes), allowed.unwasted[j])
        river, last_river = min(thrifty, allowed.usable[j]), min(asked, allowed.at_last[j])
        river += resort * max(last_river - river, 0.0)
        river *= has_outlet if worth.onward[j] > worth.own[j] else 0.0
        thrifty = max(max(thrifty, owed), min(asked, pool.water[j] - terms.upper))
        wanted.most[j] = thrifty + resort * (asked - thrifty)
        request.river[j] = max(owed, min(river, pool.water[j] - terms.lower))


@engine_pass
def _keep_to_plan(
    span: Span, terms: Terms, plan: Plan, pool: Pool, aside: Aside, wanted: Wanted, request: Request
) -> None:
    for j in each(span):
        ceiling = max(max(plan.ceiling[j], aside.river[j]), pool.water[j] - terms.upper)
        wanted.most[j] = clip(wanted.most[j], plan.release[j], ceiling)
        planned = min(plan.river[j], pool.water[j] - terms.lower)
        request.river[j] = clip(request.river[j], planned, ceiling)


@engine_pass
def _cap(
    span: Span, terms: Terms, pool: Pool, aside: Aside, wanted: Wanted, request: Request
) -> None:
    """Keep to the greatest release; or, above the upper curve, to the flood release."""
    for j in each(span):
        most = max(terms.max_release * terms.seconds, pool.water[j] - terms.upper + aside.bypass[j])
        most = max(min(most, terms.flood_release * terms.seconds) - aside.bypass[j], 0.0)
        wanted.most[j] = min(wanted.most[j], most)
        request.river[j] = min(request.river[j], max(most, aside.river[j]))


@engine_pass
def _open_spillway(
    span: Span,
    terms: Terms,
    effort: Effort,
    worth: Worth,
    on_route: Room,
    pool: Pool,
    request: Request,
) -> None:
    """As a last resort, send what the plants on the spill's own route could use."""
    for j in each(span):
        canal = canal_of(terms, worth, j)
        most = min(canal + on_route.at_last[j], pool.water[j] - terms.lower)
        opened = canal + effort.last_resort[j] * (most - canal)
        flood = request.flood[j] if terms.gates else 0.0
        request.flood[j] = max(flood, opened if opened > canal else 0.0)


@engine_pass
def add_output(span: Span, terms: Terms, output: Output, aim: Aim) -> None:
    for j in each(span):
        aim.got[j] += min(output.power[j], terms.capacity)


@engine_pass
def _fix_plan(
    span: Span, terms: Terms, prompt: Factor, aim: Aim, worth: Worth, outflow: Outflow,
    request: Request, below: Plan, plan: Plan,
) -> None:  # fmt: skip
    """Hold a distant pool to its plan. Solving for the step alone would have it send all or nothing.

    It may add to the plan, in proportion to the worth that its water has within the step.
    """
    for j in each(span):
        plan.prompt_worth[j] = worth.own[j] + prompt.value * below.prompt_worth[j]
        onward = max(worth.onward[j], 1e-9)
        plan.release[j], plan.river[j] = outflow.release[j], request.river[j]
        more = RUSH * plan.prompt_worth[j] / onward * aim.aim[j] * terms.seconds / onward
        plan.ceiling[j] = max(plan.release[j], plan.river[j]) + more


@engine_pass
def _name_spill(
    span: Span, terms: Terms, aim: Aim, pool: Pool, aside: Aside, outflow: Outflow
) -> None:
    """What a full pool with no plant sends beyond the target's need is spill."""
    for j in each(span):
        beyond = (pool.content[j] >= terms.upper * MET) & (aim.got[j] * MET > aim.aim[j])
        asked = max(outflow.release[j] * aim.aim[j] / aim.got[j], aside.river[j])
        unasked = max(outflow.release[j] - asked, 0.0) if beyond else 0.0
        outflow.release[j] -= unasked
        outflow.spill[j] += unasked


class Routing:
    """Tables by node, which end with the sea."""

    def __init__(
        self, sites: Sequence[Site], plants: Mapping[int, Turbines], work: Workspace
    ) -> None:
        count, self.sites, self.plants = len(sites), sites, plants
        self.effort, self.limits = work.new(Effort), Limits(count, work)
        self.worths, self.orders = work.table(Worth, count + 1), work.table(Order, count + 1)
        self.goals, self.plans = work.table(Goals, count), work.table(Plan, count + 1)
        self.no_turbines = work.new(Wanted), work.new(BestHead, head=1.0)

    def _at_node(self, i: int, keeps_to_plan: bool) -> Passes:
        site, plant, effort, worth = self.sites[i], self.plants.get(i), self.effort, self.worths[i]
        terms, pool, aside, request = site.terms, site.pool, site.aside, site.request
        wanted, best = (plant.wanted, plant.best) if plant else self.no_turbines
        freely = site.takes_surplus or not plant
        passes = plant.bounding() if plant else []
        passes.append(
            _ask(terms, freely, effort, self.orders[i], self.goals[i], pool, aside, wanted, request)
        )
        if site.stores or not plant:  # or else it has no choice
            passes.append(
                _limit(
                    terms,
                    site.house,
                    effort,
                    worth,
                    self.limits.allowed[i],
                    best,
                    pool,
                    wanted,
                    request,
                )
            )
        if keeps_to_plan:
            passes.append(_keep_to_plan(terms, self.plans[i], pool, aside, wanted, request))
        if site.rules.capped:
            passes.append(_cap(terms, pool, aside, wanted, request))
        if site.spills_apart and site.stores:
            on_route = self.limits.room[site.link.spills_to]
            passes.append(_open_spillway(terms, effort, worth, on_route, pool, request))
        return passes + (plant.generating() if plant else without_turbines(site))

    def sending(self, river: River, aim: Aim, planned: bool) -> Passes:
        """Settle every node at the effort, from the top down, and sum what the aim got."""
        passes = [fill(aim.got, ZERO)]
        for i, site in enumerate(self.sites):
            passes += river.arriving(i) + self._at_node(i, planned and site.link.distant)
            if site.house.exists:
                passes.append(add_output(site.terms, site.output, aim))
        return passes

    def shutting_down(self, river: River, aim: Aim) -> Passes:
        passes = [fill(aim.got, ZERO)]
        for i, site in enumerate(self.sites):
            passes += [*river.arriving(i), copy(site.request.river, site.aside.river)]
            if plant := self.plants.get(i):
                passes += [fill(site.request.release, ZERO), *plant.settle]
            else:
                passes += without_turbines(site)
        return passes

    def fixing_plan(self, aim: Aim) -> Passes:
        plans = self.plans
        return [
            _fix_plan(
                site.terms, site.prompt, aim, self.worths[i], site.outflow, site.request,
                plans[site.link.below], plans[i],
            )
            for i, site in reversed(list(enumerate(self.sites)))
        ]  # fmt: skip

    def naming_spill(self, aim: Aim) -> Passes:
        return [
            _name_spill(site.terms, aim, site.pool, site.aside, site.outflow)
            for site in self.sites
            if not (site.house.exists or site.spills_apart)
        ]
