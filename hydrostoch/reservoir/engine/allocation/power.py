"""Correct the step's programme for the heads, round by round.

The programme counts each m3 through a plant at that plant's best head and efficiency. So it is asked
for more energy than is wanted:

    ask = aim x (energy that the programme counted) / (energy that the plants truly gave for it)

The true heads depend on its answer, so the river is run, and the programme is solved again, until
the aim is met exactly. Each plant's greatest release is corrected in the same rounds. With fixed
heads the first round is right.
"""

import math
from collections.abc import Mapping, Sequence

from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.uses import TARGET, Use
from hydrostoch.reservoir.engine.allocation.drawdown import WaterValue
from hydrostoch.reservoir.engine.allocation.simplex import Claim, Progress
from hydrostoch.reservoir.engine.allocation.solver import Solver
from hydrostoch.reservoir.engine.layout import Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.site import (
    Aim,
    Allocation,
    Outflow,
    Output,
    Site,
    share_withheld,
)
from hydrostoch.reservoir.engine.runtime.lanes import (
    Lanes,
    LaneSet,
    Span,
    all_of,
    among,
    each,
    first_of,
    marked,
)
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, fill
from hydrostoch.reservoir.programme import claims, river
from hydrostoch.reservoir.programme.claims import StepLayout

PRECISION = 2e-10  # of the aim; well within MET
SLACK = 100.0  # times a lane's rounding: a smaller volume is none
MOST_ROUNDS = 60  # two or three are usual
FREE_ROUNDS = 6  # after these, a plant's limit moves only to give more power
# After so many rounds, the aim may be exceeded by LEEWAY x (the rounds since) ** LEEWAY_GROWTH. That
# is a tenth by the last round, so a step that has no exact answer still ends with its aim met.
PATIENT_ROUNDS, LEEWAY, LEEWAY_GROWTH = 20, 1e-9, 5
# Of two releases that give the aim, the greater leaves under half the head. A first ask that is no
# more than this many times the aim cannot lie beyond it, and so leads to the lesser.
FIRST_RATIO = 1.5
FIRST_SLOPE = -0.85  # no flatter, for the same reason
STEEPEST, FLATTEST = -3.0, -0.02  # other secants are misled by a corner of some table
HEAD_RISE = 1.03  # since the last step, that a plant's first limit allows for, so as to be too low
LIMIT_PRECISION = 1e-4  # of a plant's greatest release, unless the power is short


class Rounds(State):
    """Sets of lanes, for all the demands for power."""

    count: Lanes
    short: int  # that could not have all that was asked
    scarce: int  # in which some power costs water
    limited: int  # in which some plant's limit changed
    again: int


class PowerCorrection(State):
    """Of one demand. Its ask is in m3 through the river's best plant."""

    ratio: Lanes  # of the last step's ask to its aim
    last_ask: Lanes
    last_gap: Lanes  # from that to the ask that it showed to be needed
    slope: Lanes  # of the gap, as the ask rises
    output: Lanes  # W
    counted: Lanes  # W, truly given by the releases that the programme made for it
    per_energy: float  # m3 for each J
    first_ratio: float
    excess: float  # share by which the aim may be exceeded, to save rounds
    has_equals: bool
    takes_surplus: bool  # all its plants do


class Limit(State):
    """Of one plant."""

    ceiling: Lanes  # m3; zero once it has stopped in this step
    under_peak: Lanes  # releases that are known to lie on each side of its greatest power
    over_peak: Lanes
    water_value: float  # as in the programme
    best: float  # W for each m3/s
    stops_at_peak: bool  # of its power; a plant on its own releases what it can
    serves_one: bool


@engine_pass
def _first_ask(span: Span, step: Step, aim: Aim, own: PowerCorrection, claim: Claim) -> None:
    for j in each(span):
        ratio = min(own.ratio[j], own.first_ratio)
        claim.size[j] = aim.aim[j] * step.seconds * own.per_energy * ratio
        claim.rate[j] = (aim.aim[j] + aim.withheld[j]) * step.seconds * own.per_energy * ratio
        claim.onset[j] = share_withheld(aim, j)
        own.last_ask[j], own.slope[j] = math.nan, min(own.slope[j], FIRST_SLOPE)


@engine_pass
def _first_limit(
    span: Span, terms: Terms, output: Output, limit: Limit, least: Claim, further: Claim
) -> None:
    for j in each(span):
        widest = min(terms.max_discharge[j], terms.flood_release[j]) * terms.seconds
        last = output.per_flow[j]
        per_flow = min(HEAD_RISE * last, limit.best) if last > 0 else limit.best
        further.size[j] = min(terms.capacity[j] * terms.seconds / per_flow, widest)
        least.size[j], limit.ceiling[j] = 0.0, widest
        limit.under_peak[j], limit.over_peak[j] = 0.0, math.inf


@engine_pass
def _tolerate(span: Span, terms: Terms, water_value: WaterValue, tolerated: Claim) -> None:
    """A plant that is too small for its even share of the flow must be passed by sooner or later."""
    for j in each(span):
        tolerated.size[j] = (
            max(water_value.even_flow[j] - water_value.turbines[j], 0.0) * terms.seconds
        )


@engine_pass
def _allot_to_turbines(
    span: Span,
    limit: Limit,
    delivered: Claim,
    excess: Claim,
    generated: Claim,
    part: Claim,
    allocated: Allocation,
) -> None:
    """Where more power is to be had than is asked for, each plant gives the same share of its own."""
    for j in each(span):
        wanted, more = delivered.amount[j], excess.amount[j]
        share = wanted / (wanted + more) if more > 0 else 1.0
        part.amount[j] = generated.amount[j] * share / limit.water_value
        allocated.turbined[j] += part.amount[j]


@engine_pass
def _allot_least_release(span: Span, least: Claim, allocated: Allocation) -> None:
    for j in each(span):
        allocated.turbined[j] = max(allocated.turbined[j], least.amount[j])


@engine_pass
def _count_power(
    span: Span,
    terms: Terms,
    limit: Limit,
    part: Claim,
    allocated: Allocation,
    outflow: Outflow,
    output: Output,
    own: PowerCorrection,
) -> None:
    """A plant that serves one demand gives it all its output, whoever the water was for."""
    for j in each(span):
        power = min(output.power[j], terms.capacity[j])
        release = max(outflow.release[j], allocated.turbined[j])
        counted = power * (part.amount[j] / release) if release > 0 else 0.0
        own.counted[j] += counted
        own.output[j] += power if limit.serves_one else counted


@engine_pass
def _open_round(span: Span, rounds: Rounds) -> None:
    others = ~all_of(span)
    rounds.short, rounds.scarce = rounds.short & others, rounds.scarce & others
    rounds.limited, rounds.again = rounds.limited & others, rounds.again & others


@engine_pass
def _judge_supply(span: Span, delivered: Claim, excess: Claim, rounds: Rounds) -> None:
    short = scarce = 0
    for j in each(span):
        short |= marked(j, delivered.amount[j] < delivered.size[j])
        scarce |= marked(j, excess.amount[j] <= 0)
    rounds.short |= short
    rounds.scarce |= scarce


@inlined
def _at_capacity(
    terms: Terms, limit: Limit, j: int, release: float, per_flow: float, fall: float
) -> float:
    """The release that gives a plant's capacity, by the quadratic of physics/turbines.py."""
    energy, at_zero = terms.capacity[j] * terms.seconds, per_flow + fall * release
    square = at_zero * at_zero - 4 * fall * energy
    if energy < math.inf and square >= 0:
        return float(2 * energy / (at_zero + math.sqrt(square)))
    return at_zero / (2 * fall) if limit.stops_at_peak and fall > 0 else math.inf


@inlined
def _about_peak(limit: Limit, j: int, release: float, most: float, is_rising: bool) -> float:
    """A corner of a table can make the estimates swing about the peak. If so, halve the range."""
    if is_rising:
        limit.under_peak[j] = release
        return most if most < limit.over_peak[j] else float(release + limit.over_peak[j]) / 2
    limit.over_peak[j] = release
    return most if most > limit.under_peak[j] else float(release + limit.under_peak[j]) / 2


@engine_pass
def _correct_limit(
    span: Span,
    terms: Terms,
    house: Powerhouse,
    outflow: Outflow,
    output: Output,
    limit: Limit,
    least: Claim,
    further: Claim,
    progress: Progress,
    rounds: Rounds,
) -> None:
    """A plant that had a trickle is given its least discharge. If it still gives nothing, it stops."""
    at_limit = 0
    for j in each(span):
        held_back = (further.amount[j] >= further.size[j] * MET) & among(j, rounds.scarce)
        past_peak = output.per_flow[j] <= output.fall[j] * outflow.release[j]
        over_capacity = output.power[j] > terms.capacity[j]
        at_limit |= marked(j, held_back | past_peak | over_capacity)
    at_limit &= progress.in_round
    while at_limit:
        j, at_limit = first_of(at_limit), at_limit & (at_limit - 1)
        planned, before = least.amount[j] + further.amount[j], least.size[j] + further.size[j]
        least_release = house.min_discharge * terms.seconds
        if planned <= SLACK * progress.rounding[j]:
            continue
        if output.per_flow[j] > 0:
            per_flow, fall = output.per_flow[j], output.fall[j]
            is_rising, is_short = per_flow > fall * planned, among(j, rounds.short)
            most = _at_capacity(terms, limit, j, outflow.release[j], per_flow, fall)
            if limit.stops_at_peak:
                most = _about_peak(limit, j, planned, most, is_rising)
            most = min(most, limit.ceiling[j])

            # Limits and asks can chase each other. So in time a limit moves only to give more power.
            margin = 1 + (PRECISION if is_short else LIMIT_PRECISION)
            is_early = rounds.count[j] < FREE_ROUNDS
            is_binding = planned >= before * MET and among(j, rounds.scarce)
            must_rise = is_binding and most > before * margin and (is_early or is_short)
            must_fall = planned > most * margin and (is_early or not is_rising)
            if not (must_rise or must_fall):
                continue
        elif planned < least_release * MET and least.size[j] == 0:
            least.size[j], most = least_release, min(max(before, least_release), limit.ceiling[j])
        else:
            most = limit.ceiling[j] = planned / 2 if output.head[j] <= 0 else 0.0
        least.size[j] = min(least.size[j], most)
        further.size[j] = most - least.size[j]
        rounds.limited |= marked(j, True)


@engine_pass
def _correct_ask(
    span: Span,
    step: Step,
    own: PowerCorrection,
    delivered: Claim,
    excess: Claim,
    aim: Aim,
    progress: Progress,
    rounds: Rounds,
) -> None:
    """Secants hasten the correction, while the limits stay as they are."""
    lanes = progress.in_round & all_of(span)
    while lanes:
        j, lanes = first_of(lanes), lanes & (lanes - 1)
        ask, given, wanted = delivered.size[j], delivered.amount[j], aim.aim[j]
        aim.got[j] = own.output[j]
        if own.counted[j] <= 0:
            continue
        overdue = max(rounds.count[j] - PATIENT_ROUNDS, 0.0)
        leeway = max(own.excess, LEEWAY * overdue**LEEWAY_GROWTH) / 2
        ratio = given / own.counted[j]
        gap, is_met = wanted * (1 + leeway) * ratio - ask, given >= ask
        own.ratio[j] = ratio / (step.seconds * own.per_energy)
        if abs(gap) <= (PRECISION + leeway) * ask + SLACK * progress.rounding[j]:
            aim.got[j] = max(aim.got[j], wanted) if is_met else aim.got[j]
            continue
        has_all_it_can = not is_met and gap > 0 and not own.has_equals
        costs_nothing = excess.amount[j] > 0 and own.takes_surplus and aim.got[j] >= wanted
        if has_all_it_can or costs_nothing:
            continue
        secant = (gap - own.last_gap[j]) / (ask - own.last_ask[j])
        if STEEPEST < secant < FLATTEST:
            own.slope[j] = secant
        slope = own.slope[j] if is_met and not overdue else -1.0
        delivered.size[j] = max(ask - gap / slope, ask / 2)
        delivered.rate[j] = delivered.size[j] * (1 + aim.withheld[j] / wanted if wanted else 1.0)
        own.last_ask[j] = ask if is_met and not among(j, rounds.limited) else math.nan
        own.last_gap[j] = gap
        rounds.again |= marked(j, True)


@engine_pass
def _close_round(span: Span, rounds: Rounds, progress: Progress) -> LaneSet:
    going, in_round = (rounds.again | rounds.limited) & all_of(span), progress.in_round
    for j in each(span):
        rounds.count[j] += 1.0 if among(j, in_round) else 0.0
    progress.in_round = in_round & ~all_of(span) | going
    return going


def _is_joint(use: Use) -> bool:
    """Whether a power is asked of a group of plants, or of the whole system."""
    return len(use.places) > 1 or use.name == TARGET


class PowerRounds:
    """The passes for a programme's demands for power. `best` is the W for each m3/s at each plant."""

    def __init__(
        self,
        solver: Solver,
        layout: StepLayout,
        sites: Sequence[Site],
        best: Sequence[float],
        excess: float,
        work: Workspace,
    ) -> None:
        self.solver, self.layout, self.sites = solver, layout, sites
        self.rounds = work.new(Rounds)
        self.groups = {
            k: list(river.plants_of(use, layout.places))
            for k, use in enumerate(layout.uses)
            if not use.is_water
        }
        self.parts = {(k, i): work.new(Claim) for k, plants in self.groups.items() for i in plants}
        self.limits, self.corrections = {}, {}
        for i in sorted({i for _, i in self.parts}):
            served = [layout.uses[k] for k, plants in self.groups.items() if i in plants]
            self.limits[i] = work.new(
                Limit,
                water_value=layout.water_values[i],
                best=best[i],
                serves_one=len(served) == 1,
                stops_at_peak=len(sites) > 1 and any(map(_is_joint, served)),
            )
        for k, plants in self.groups.items():
            use = layout.uses[k]
            self.corrections[k] = work.new(
                PowerCorrection,
                ratio=1.0,
                slope=-1.0,
                per_energy=layout.water_values[plants[0]] / best[plants[0]],
                # From above, a plant with a least head might stop although it need not.
                first_ratio=1.0 if any(sites[i].house.min_head for i in plants) else FIRST_RATIO,
                excess=excess if use.promised else 0.0,
                has_equals=sum(other.rank == use.rank for other in layout.uses) > 1,
                takes_surplus=all(sites[i].takes_surplus for i in plants),
            )

    def _releases(self, i: int) -> tuple[Claim, Claim]:
        return self.solver[claims.least_release(i)], self.solver[claims.further_release(i)]

    def _supply(self, k: int) -> tuple[Claim, Claim]:
        return self.solver[river.delivered(k)], self.solver[river.beyond(k)]

    def asking(
        self, aims: Mapping[Use, Aim], water_values: StateTable[WaterValue], step: Step
    ) -> Passes:
        """Before the first round."""
        passes = [fill(self.rounds.count, ZERO)]
        for k, own in self.corrections.items():
            passes.append(_first_ask(step, aims[self.layout.uses[k]], own, self._supply(k)[0]))
        for i, limit in self.limits.items():
            site = self.sites[i]
            passes.append(_first_limit(site.terms, site.output, limit, *self._releases(i)))
            if claims.tolerated(i) in self.solver:
                passes.append(
                    _tolerate(site.terms, water_values[i], self.solver[claims.tolerated(i)])
                )
        return passes

    def allotting(self) -> Passes:
        passes = [fill(self.sites[i].allocated.turbined, ZERO) for i in self.limits]
        for (k, i), part in self.parts.items():
            generated, allocated = self.solver[river.generated(k, i)], self.sites[i].allocated
            passes.append(
                _allot_to_turbines(self.limits[i], *self._supply(k), generated, part, allocated)
            )
        for i in sorted(self.layout.with_least_discharge):
            passes.append(_allot_least_release(self._releases(i)[0], self.sites[i].allocated))
        return passes

    def correcting(self, aims: Mapping[Use, Aim], step: Step) -> Passes:
        """Once the river has been run. The last pass returns the lanes that need another round."""
        progress, rounds = self.solver.progress, self.rounds
        own_aims = {k: aims[self.layout.uses[k]] for k in self.groups}
        passes = [_open_round(rounds)]
        for k, own in self.corrections.items():
            passes += [fill(own.counted, ZERO), fill(own.output, ZERO)]
            passes.append(_judge_supply(*self._supply(k), rounds))
        for (k, i), part in self.parts.items():
            site = self.sites[i]
            states = site.allocated, site.outflow, site.output, self.corrections[k]
            passes.append(_count_power(site.terms, self.limits[i], part, *states))
        for i, limit in self.limits.items():
            site = self.sites[i]
            plant = site.terms, site.house, site.outflow, site.output
            passes.append(_correct_limit(*plant, limit, *self._releases(i), progress, rounds))
        for k, own in self.corrections.items():
            passes.append(_correct_ask(step, own, *self._supply(k), own_aims[k], progress, rounds))
        return [*passes, _close_round(rounds, progress)]
