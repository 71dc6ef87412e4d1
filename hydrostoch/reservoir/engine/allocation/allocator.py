"""One programme of a step, from its sizes to each node's allocation: this folder's passes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation import layers
from hydrostoch.reservoir.engine.allocation.drawdown import WaterValue
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.order import Order
from hydrostoch.reservoir.engine.allocation.power import MOST_ROUNDS, PowerRounds
from hydrostoch.reservoir.engine.allocation.releases import (
    allotting_flows,
    allotting_offtakes,
    finding_lost,
)
from hydrostoch.reservoir.engine.allocation.revisions import (
    Guard,
    guard_again,
    lifting_guards,
    may_be_misused,
    revising,
    revising_links,
)
from hydrostoch.reservoir.engine.allocation.simplex import Claim, Progress
from hydrostoch.reservoir.engine.allocation.solver import FEW_TO_SOLVE, Solver
from hydrostoch.reservoir.engine.physics.river import River
from hydrostoch.reservoir.engine.physics.side_ways import add_sure_seepage
from hydrostoch.reservoir.engine.physics.site import Aim, Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, all_of, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, repeat
from hydrostoch.reservoir.engine.runtime.states import StateTable, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Volume, copy, fill
from hydrostoch.reservoir.programme import claims, river
from hydrostoch.reservoir.programme.claims import StepLayout
from hydrostoch.reservoir.programme.reduction import reduced

SLACK = 1e4  # times a lane's rounding, by which the river may miss what the programme delivered


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the programmes of a step have in common."""

    sites: Sequence[Site]
    ledger: Ledger
    orders: Sequence[Order]  # of drawdown, by node
    water_values: StateTable[WaterValue]
    best: Sequence[float]  # W for each m3/s at each plant
    kinds: IntArray  # of each step, as `StepLayout.prompt` numbers them
    lanes: int
    step: Step
    work: Workspace


@engine_pass
def _begin_rounds(span: Span, progress: Progress) -> None:
    progress.in_round |= all_of(span)


@engine_pass
def _forgive_rounding(span: Span, step: Step, progress: Progress, claim: Claim, aim: Aim) -> None:
    for j in each(span):
        allotted, got = claim.amount[j] / step.seconds, aim.got[j]
        is_rounding = (allotted - got) * step.seconds <= SLACK * progress.rounding[j]
        aim.got[j] = max(got, allotted) if is_rounding else got


class Allocator:
    """With an `excess`, promised power may exceed its aim by that share."""

    def __init__(self, layout: StepLayout, shared: Shared, excess: float = 0.0) -> None:
        self.layout, self.shared, work = layout, shared, shared.work
        self.numbers = {use: k for k, use in enumerate(layout.uses)}
        solver = self.solver = Solver(reduced(layout), shared.kinds, shared.lanes, work)
        self.power = PowerRounds(solver, layout, shared.sites, shared.best, excess, work)
        for i, place in enumerate(layout.places):
            if i in layout.replayed or (place.is_limited and place.spillway is None):
                solver[claims.stranded(i)].size[:] = np.inf

    def opening(self) -> Call:
        """Once in each step."""
        return self.solver.opening(self.shared.step)

    def posing(
        self,
        aims: Mapping[Use, Aim],
        water: River,
        reserves: Mapping[int, FloatArray],
        senior_reserves: Mapping[int, FloatArray],
    ) -> Passes:
        """Set the sizes of the claims."""
        solver, shared, passes = self.solver, self.shared, []
        bypasses = {use.places[0]: k for use, k in self.numbers.items() if use.way == Way.BYPASS}
        for use, k in self.numbers.items():
            if use.is_water:
                passes.append(
                    layers.ask_for_water(shared.step, aims[use], solver[river.delivered(k)])
                )
            for i in use.places if use.way == Way.SUPPLIED else ():
                passes.append(layers.limit_outlet(shared.sites[i].terms, solver[river.taken(k, i)]))
        fed = {lower for place in self.layout.places for lower in place.lower}
        fed |= {use.returns_to for use in self.numbers if use.returns_to and not use.returns_late}
        for i, (site, place) in enumerate(zip(shared.sites, self.layout.places, strict=True)):
            # At the top of a river, nothing could make a deficit good.
            deficit = solver[claims.made_good(i if i in fed else -1)]
            at_hand, capacity = solver[river.inflow(i)], solver[river.capacity(i)]
            seeping, outside = self._with_seepage(i, water)
            passes += [
                *seeping,
                layers.take_stock(site.terms, site.pool, outside, at_hand, deficit),
            ]
            if site.is_link:
                passes.append(self._sizing_link(i))
            if place.is_limited and place.spillway is None:
                passes.append(layers.limit_outlet(site.terms, capacity))
            elif place.is_limited:
                bypass = solver[river.delivered(bypasses.get(i, -1))]
                passes.append(layers.limit_canal(site.terms, site.house.exists, bypass, capacity))
            if site.stores:
                passes += self._layering(i, reserves.get(i), senior_reserves.get(i))
        if self.power.groups:
            passes += self.power.asking(aims, shared.water_values, shared.step)
        return passes

    def _with_seepage(self, i: int, water: River) -> tuple[Passes, Volume]:
        """What comes to a node whatever is decided."""
        sites, known = self.shared.sites, self.shared.work.new(Volume)
        passes = [
            add_sure_seepage(site.terms, site.pool, water.outside[k], known.m3)
            for k, site in enumerate(sites[:i])
            if site.reach.seeps_to == i
        ]
        return (
            ([copy(known.m3, water.outside[i].m3), *passes], known)
            if passes
            else ([], water.outside[i])
        )

    def _sizing_link(self, i: int) -> Call:
        site, solver = self.shared.sites[i], self.solver
        duties = [k for use, k in self.numbers.items() if use.is_water and use.places == (i,)]
        duty = solver[river.delivered(duties[0] if duties else -1)]
        has_duty = any(use.places == (i,) for use in self.shared.ledger.demands)
        only_duty = has_duty and not site.rules.capped
        return layers.limit_link(
            site.terms, site.house.exists, only_duty, duty, solver[river.carried(i)]
        )

    def _layering(self, i: int, reserve: FloatArray | None, seniors: FloatArray | None) -> Passes:
        solver, terms, order = self.solver, self.shared.sites[i].terms, self.shared.orders[i]
        at_hand, working = solver[river.inflow(i)], solver[claims.working(i)]
        inactive, guarded = claims.inactive(i), claims.guarded(i)
        passes = [layers.open_working(terms, order, working)]
        if inactive in solver:
            passes.append(
                layers.take_out_inactive(terms, order, at_hand, solver[inactive], working)
            )
        if guarded in solver:
            passes.append(layers.guard_inactive(terms, solver[inactive], solver[guarded], working))
        for needed, layer in ((seniors, claims.senior_reserve(i)), (reserve, claims.reserve(i))):
            if needed is not None:
                passes.append(
                    layers.take_out_reserve(terms, needed, at_hand, solver[layer], working)
                )
        return passes

    def allotting(self, water: River) -> Passes:
        """Solve the lanes that are in the round, and set each node's allocation."""
        solver, layout, shared = self.solver, self.layout, self.shared
        guard = shared.work.new(Guard)
        revisions = revising(solver, layout, shared.sites)
        offtakes = allotting_offtakes(solver, layout, shared.ledger) + self.power.allotting()
        if may_be_misused(layout):
            finding, lost = finding_lost(solver, layout, shared.sites, water.prompts, shared.work)
            revisions += offtakes + finding + revising_links(solver, layout, lost)
        revisions += lifting_guards(solver, layout, guard)
        # A node is closed once, and overflows again for each node above it that does.
        most = 2 + len(layout.places) * (1 + len(layout.places))
        passes = [guard_again(guard), *solver.solving(revisions, most), *offtakes]
        return passes + allotting_flows(solver, layout, shared.sites, water.prompts, shared.work)

    def serving(self, aims: Mapping[Use, Aim], water: River, operating: Passes) -> Passes:
        """Once it is posed: allot, and run the river by `operating`, until any power is right."""
        idle = [
            fill(site.allocated.turbined, ZERO)
            for i, site in enumerate(self.shared.sites)
            if site.house.exists and i not in self.power.limits
        ]
        passes = [*idle, _begin_rounds(self.solver.progress)]
        one_round = self.allotting(water) + operating
        if not self.power.groups:
            return passes + one_round
        one_round += self.power.correcting(aims, self.shared.step)
        return [*passes, repeat(MOST_ROUNDS, FEW_TO_SOLVE, one_round)]

    def forgiving_rounding(self, use: Use, aim: Aim) -> Call:
        """Once a delivery has been measured. A small flow is the difference of large storages."""
        claim = self.solver[river.delivered(self.numbers[use])]
        return _forgive_rounding(self.shared.step, self.solver.progress, claim, aim)
