"""Meet a joint power target, as an operator would.

1. Put the reservoirs in order of drawdown, and see how much each may send without waste.
2. Run the plants on all that would spill, and draw on storage as far as the target needs.
3. If the spill alone gives too much, let part of it go past the plants that take no surplus.
4. If all the storage gives too little, send also water that some plant on its way cannot use, and
   the reserves of the demands that have fewer pools to turn to.
"""

import math
from dataclasses import dataclass

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, LaneSet, Span, clip, each, marked
from hydrostoch.reservoir.engine.runtime.passes import (
    Call,
    Passes,
    engine_pass,
    if_any,
    repeat,
    sized,
)
from hydrostoch.reservoir.engine.runtime.states import State, Table, Workspace
from hydrostoch.reservoir.engine.sharing.drawdown import (
    Extent,
    Fleet,
    Worth,
    balanced,
    from_zero_to_one,
    valuing,
)
from hydrostoch.reservoir.engine.sharing.order import (
    Catchment,
    as_tuned,
    by_effectiveness,
    by_space,
)
from hydrostoch.reservoir.engine.sharing.routing import Effort, Routing
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Factor, Volume
from hydrostoch.reservoir.engine.water.river import Goals, River, allow_for_delay, keep_to_curves
from hydrostoch.reservoir.engine.water.site import Aim
from hydrostoch.reservoir.engine.water.travel import Traces

PRECISION = 2e-10  # well within MET
AMPLE = 1.2  # times the target
ATTEMPTS = 200  # more than halving alone needs


class Bracket(State):
    """The search for one share of the effort. An end that is not yet known lies outside 0 to 1."""

    low: Lanes
    high: Lanes
    last: Lanes  # share that was tried; NaN before any
    last_gap: Lanes  # W beyond the aim that it gave
    slope: Lanes  # W for the whole of the share
    open: Lanes  # one while the lane searches


@inlined
def _gap(aim: Aim, excess: float, j: int) -> float:
    """A hair under, so that where the output levels off at the target, the least share is taken."""
    return float(aim.got[j] - aim.aim[j] * (1 - 2 * PRECISION + excess / 2))


@engine_pass
def _next_share(
    span: Span, excess: Factor, aim: Aim, bracket: Bracket, share: FloatArray
) -> LaneSet:
    """A secant step, kept inside what is known of the answer. Returns the lanes that go on."""
    going, precision = 0, PRECISION + excess.value / 2
    for j in each(span):
        x, gap, last_gap = share[j], _gap(aim, excess.value, j), bracket.last_gap[j]
        low, high = (bracket.low[j], x) if gap > 0 else (x, bracket.high[j])
        closed, moved = high - low < 1e-15, x - bracket.last[j]
        done = (abs(gap) <= precision * aim.aim[j]) | (bracket.open[j] == 0)
        done |= ((gap > 0) & ((x <= 0) | closed)) | ((gap < 0) & (x >= 1))
        tried = moved == moved
        slope = (gap - last_gap) / moved if tried else bracket.slope[j]
        secant = x - gap / slope
        if (low >= 0) & (high <= 1):
            gaining = abs(gap) < 0.5 * abs(last_gap)
            following = secant if (low < secant) & (secant < high) & gaining else (low + high) / 2
        else:  # where the output is level, stride on
            stride = max(8 * abs(moved), 0.25) if tried else 0.5
            along = min(abs(secant - x), stride) if slope > 0 else stride
            following = clip(x - along if gap > 0 else x + along, 0.0, 1.0)
        share[j] = x if done else high if closed else following
        bracket.slope[j] = slope if (slope > 0) & (bracket.open[j] > 0) else bracket.slope[j]
        bracket.low[j], bracket.high[j], bracket.last[j], bracket.last_gap[j] = low, high, x, gap
        bracket.open[j] = 0.0 if done else 1.0
        going |= marked(j, not done)
    return going


@engine_pass
def _begin_drawing(
    span: Span, step: Step, aim: Aim, extent: Extent, effort: Effort, bracket: Bracket
) -> None:
    """The search starts where the last step's ended."""
    for j in each(span):
        effort.spill_used[j], effort.last_resort[j] = 1.0, 0.0
        effort.drawn[j] = effort.drawn[j] if aim.aim[j] > 0 else 0.0
        bracket.low[j], bracket.high[j], bracket.last[j], bracket.open[j] = -1.0, 2.0, math.nan, 1.0
        bracket.slope[j] = extent.energy[j] / step.seconds


@engine_pass
def _gives_too_much(
    span: Span, excess: Factor, aim: Aim, effort: Effort, bracket: Bracket
) -> LaneSet:
    lanes = 0
    for j in each(span):
        gap = _gap(aim, excess.value, j)
        over = (effort.drawn[j] <= 0) & (gap > (PRECISION + excess.value / 2) * aim.aim[j])
        bracket.low[j], bracket.high[j], bracket.last[j], bracket.last_gap[j] = -1.0, 1.0, 1.0, gap
        bracket.open[j], effort.spill_used[j] = (1.0, 0.0) if over else (0.0, 1.0)
        lanes |= marked(j, over)
    return lanes


@engine_pass
def _gives_too_little(
    span: Span, excess: Factor, aim: Aim, effort: Effort, bracket: Bracket
) -> LaneSet:
    lanes = 0
    for j in each(span):
        gap = _gap(aim, excess.value, j)
        short = (effort.drawn[j] >= 1) & (-gap > (PRECISION + excess.value / 2) * aim.aim[j])
        bracket.low[j], bracket.high[j], bracket.last[j], bracket.last_gap[j] = 0.0, 2.0, 0.0, gap
        bracket.open[j] = effort.last_resort[j] = 1.0 if short else 0.0
        lanes |= marked(j, short)
    return lanes


@sized(guesses=lambda step, count: 2 * (step.number + 1) * count)
@engine_pass
def _recall(
    span: Span, step: Step, traces: Traces, guesses: FloatArray, count: int, aim: Aim,
    possible: FloatArray, shift: FloatArray, effort: Effort, bracket: Bracket,
) -> None:  # fmt: skip
    """Start from the answer of a search's last run, in `guesses[step, trace, share and slope]`.

    With little to spare several shares may do, and every run must come to the same one.
    """
    for j in each(span):
        at = 2 * (step.number * count + traces.row[j])
        if guesses[at + 1] > 0 and (possible[j] > AMPLE * aim.aim[j] or traces.failed[j]):
            effort.drawn[j] = clip(guesses[at] + shift[j], 0.0, 1.0)
            bracket.slope[j] = guesses[at + 1]


@sized(guesses=lambda step, count: 2 * (step.number + 1) * count)
@engine_pass
def _note_answer(
    span: Span, step: Step, traces: Traces, guesses: FloatArray, count: int, effort: Effort,
    bracket: Bracket, shift: FloatArray,
) -> None:  # fmt: skip
    for j in each(span):
        at = 2 * (step.number * count + traces.row[j])
        # What this run has drawn beyond the last, it will still have drawn in the next step.
        drawing = 0 < effort.drawn[j] < 1 and 0 < guesses[at] < 1
        shift[j] = effort.drawn[j] - guesses[at] if drawing else 0.0
    for j in each(span):
        at = 2 * (step.number * count + traces.row[j])
        guesses[at], guesses[at + 1] = effort.drawn[j], bracket.slope[j]


@engine_pass
def _water_for_aim(span: Span, step: Step, aim: Aim, worth: Worth, need: Volume) -> None:
    for j in each(span):
        need.m3[j] = aim.aim[j] * step.seconds / max(worth.onward[j], 1e-9)


@sized(reserves=lambda step: 2 * (step.place + 1))
@engine_pass
def _keep_reserve(
    span: Span, step: Step, reserves: FloatArray, scale: FloatArray, planned: int, goals: Goals
) -> None:
    """`reserves` has two m3 for each month: one that is fixed, and one that goes with the `scale`."""
    fixed, scaled = reserves[2 * step.place], reserves[2 * step.place + 1]
    goals.planned = planned > 0
    for j in each(span):
        goals.reserve[j] = fixed + scale[j] * scaled


@dataclass(eq=False)
class JointTarget:
    """`excess` is a share by which the target may be exceeded, to save attempts."""

    routing: Routing
    catchments: Table[Catchment]
    sharing: str
    policy: PolicyRule | None
    step: Step
    traces: Traces
    work: Workspace
    excess: float
    guesses: FloatArray | None
    reserves: FloatArray  # (node, month, fixed and scaled) in m3
    parts_spill: bool  # or else nothing rests on how spill and release are parted

    def __post_init__(self) -> None:
        self.extent = self.work.new(Extent)

    def ordering(self, river: River, aim: Aim) -> Passes:
        """The order of drawdown, and each pool's goals."""
        routing = self.routing
        sites = river.sites
        catchments = self.catchments
        fleet = self.work.new(Fleet)
        worths, orders = routing.worths, routing.orders
        passes = valuing(sites, catchments, aim, worths, fleet)
        if self.sharing == "balanced":
            passes += balanced(sites, catchments, aim, worths, fleet, orders)
        else:
            passes += (by_space if self.sharing == "space" else by_effectiveness)(
                sites, catchments, orders
            )
        passes += as_tuned(self.policy, orders) + from_zero_to_one(
            sites, worths, orders, self.extent
        )
        for i, site in enumerate(sites):
            if self.reserves[i].any():
                reserves, scale = self.reserves[i], self.traces.scale
                passes.append(
                    _keep_reserve(self.step, reserves, scale, river.planning, routing.goals[i])
                )
            if river.planning and site.link.lead > 0:
                need, none_sure, goals = (
                    self.work.new(Volume),
                    self.work.new(Volume),
                    routing.goals[i],
                )
                passes += [
                    _water_for_aim(self.step, aim, worths[i], need),
                    allow_for_delay(
                        site.terms,
                        site.link,
                        site.pool,
                        site.local,
                        none_sure,
                        need,
                        river.outside[i],
                        goals,
                    ),
                ]
            else:
                passes.append(keep_to_curves(site.terms, routing.goals[i]))
        return passes

    def meeting(self, river: River, aim: Aim, planned: bool = False) -> Passes:
        """Operate every node for the aim, once they are in order and the demands are allotted."""
        routing, effort, excess = self.routing, self.routing.effort, Factor(value=self.excess)
        sending = routing.sending(river, aim, planned)
        drawing = self.work.new(Bracket)
        other = self.work.new(Bracket)

        def search(share: FloatArray, bracket: Bracket) -> Call:
            return repeat(ATTEMPTS, [*sending, _next_share(excess, aim, bracket, share)])

        passes = routing.limits.finding(river, routing.worths)
        passes.append(_begin_drawing(self.step, aim, self.extent, effort, drawing))
        passes += self._remembering(search(effort.drawn, drawing), aim, drawing)
        if self.parts_spill and not all(
            plant.site.takes_surplus for plant in routing.plants.values()
        ):
            passes.append(
                if_any(
                    [_gives_too_much(excess, aim, effort, other)],
                    [search(effort.spill_used, other)],
                )
            )
        passes.append(
            if_any(
                [_gives_too_little(excess, aim, effort, other)], [search(effort.last_resort, other)]
            )
        )
        return passes

    def _remembering(self, search: Call, aim: Aim, bracket: Bracket) -> Passes:
        if self.guesses is None:
            return [search]
        where = self.step, self.traces, self.guesses, self.guesses.shape[1]
        effort, shift = self.routing.effort, self.work.new(Volume).m3
        return [
            _recall(*where, aim, self.routing.limits.possible, shift, effort, bracket),
            search,
            _note_answer(*where, effort, bracket, shift),
        ]
