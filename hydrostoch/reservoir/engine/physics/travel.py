"""Water that comes to a node: from its catchment, and from the nodes above, at once or later."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.clock import Clock
from hydrostoch.reservoir.engine.layout import Reach
from hydrostoch.reservoir.engine.physics.site import Offtakes, Outflow, Site
from hydrostoch.reservoir.engine.runtime.lanes import Counts, Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace, row
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Factor, Volume, fill


class Traces(State):
    """The batch that is being run."""

    scale: Lanes  # of what is promised
    failed: Lanes  # steps so far; only a search counts them here
    steps: Lanes  # that count; a batch goes on to the end of its longest
    row: Counts  # of each trace among the flows
    start: Counts  # the place in the flows where it begins


@sized(
    rows=lambda clock: clock.traces,
    scales=lambda clock: clock.traces,
    starts=lambda: 1,
    steps=lambda starts: len(starts),
)
@engine_pass
def take_traces(
    span: Span,
    clock: Clock,
    rows: IntArray,
    scales: FloatArray,
    starts: IntArray,
    steps: IntArray,
    traces: Traces,
) -> None:
    """`rows` and `scales` are those of the run. `starts` and `steps` are given by row."""
    clock.steps = 0
    for j in each(span):
        own = traces.row[j] = rows[clock.first + np.int64(j)]
        traces.scale[j] = scales[clock.first + np.int64(j)]
        traces.start[j], traces.steps[j] = starts[own], steps[own]
        clock.steps = max(clock.steps, steps[own])


@sized(flows=lambda step, sites, last: max((step.column + step.columns) * sites, last + 1))
@engine_pass
def read_gauge(
    span: Span,
    step: Step,
    traces: Traces,
    flows: FloatArray,
    site: int,
    sites: int,
    last: int,
    gauged: Volume,
) -> None:
    """`flows` is (trace, month or day, site). A lane that is past its end may run up to the `last`."""
    first = step.column * sites + site
    for j in each(span):
        gauged.m3[j] = flows[np.uint64(min(traces.start[j] + first, last))] * step.to_volume
    for later in range(1, step.columns):
        for j in each(span):
            gauged.m3[j] += flows[traces.start[j] + first + later * sites] * step.to_volume


@engine_pass
def note_prompt_share(_: Span, step: Step, reach: Reach, prompt: Factor) -> None:
    """On a steady river, as much arrives in the first step as leaves in it."""
    steady_start = reach.steady and step.number == 0
    prompt.value = 1.0 if steady_start else max(1 - reach.delay / step.seconds, 0.0)


class Route(State):
    """The share of each part of an outflow that comes to its end."""

    released: float
    spilled: float


WHOLE, CANAL, SPILLWAY = (Route(released=a, spilled=b) for a, b in ((1, 1), (1, 0), (0, 1)))


def routes_of(site: Site) -> list[tuple[int, Route]]:
    """Each node that its outflow goes to."""
    if site.spills_apart:
        return [(site.reach.below, CANAL), (site.reach.spills_to, SPILLWAY)]
    gain = site.reach.gain
    return [(site.reach.below, WHOLE if gain == 1 else Route(released=gain, spilled=gain))]


@inlined
def _sent(route: Route, outflow: Outflow, offtakes: Offtakes, j: int) -> float:
    released = outflow.release[j] + outflow.outlet[j] + offtakes.bypass[j]
    return float(
        route.released * released + route.spilled * (outflow.spill[j] + offtakes.diverted[j])
    )


@engine_pass
def send_down(
    span: Span, route: Route, share: Factor, outflow: Outflow, offtakes: Offtakes, below: Volume
) -> None:
    for j in each(span):
        below.m3[j] += share.value * _sent(route, outflow, offtakes, j)


@engine_pass
def join(
    span: Span,
    route: Route,
    share: Factor,
    outflow: Outflow,
    offtakes: Offtakes,
    outside: Volume,
    inflow: Volume,
) -> None:
    """A node's inflow, with its first tributary."""
    for j in each(span):
        inflow.m3[j] = outside.m3[j] + share.value * _sent(route, outflow, offtakes, j)


@sized(ring=lambda slots: slots)
@engine_pass
def _arrive(
    span: Span, step: Step, ring: StateTable[Volume], slots: int, transit: Volume, below: Volume
) -> None:
    due = row(ring, step.number % slots)
    for j in each(span):
        below.m3[j] += due.m3[j]
        transit.m3[j] -= due.m3[j]
        due.m3[j] = 0.0


@sized(steps=lambda count: count, ring=lambda slots: slots)
@engine_pass
def _depart(
    span: Span,
    step: Step,
    steps: StateTable[Step],
    count: int,
    reach: Reach,
    sent: Volume,
    ring: StateTable[Volume],
    slots: int,
    transit: Volume,
) -> None:
    """Spread the step's outflow, which left evenly, over the later steps that it reaches."""
    seconds, begins, ends = (
        step.seconds,
        step.start + reach.delay,
        step.start + reach.delay + step.seconds,
    )
    on_the_way = min(reach.delay / seconds, 1.0)
    if reach.steady and step.number == 0:  # it had been leaving since long before
        begins, on_the_way = step.start, reach.delay / seconds
    for j in each(span):
        transit.m3[j] += sent.m3[j] * on_the_way
    for number in range(step.number + 1, count):
        later, due = row(steps, number), row(ring, number % slots)
        if later.start >= ends:
            break
        overlap = min(ends, later.start + later.seconds) - max(begins, later.start)
        if overlap > 0:
            for j in each(span):
                due.m3[j] += sent.m3[j] * (overlap / seconds)


def already_on_its_way(reach: Reach, steps: RecordArray) -> FloatArray:
    """The m3 of the initial outflow that arrive in each step."""
    return np.asarray(
        reach.initial_outflow * np.clip(reach.delay - steps["start"], 0, steps["seconds"])
    )


def travelling(
    site: Site,
    route: Route,
    below: Volume,
    transit: Volume,
    steps: StateTable[Step],
    step: Step,
    work: Workspace,
) -> tuple[Passes, Passes]:
    """The passes that open a step and that close it, for a route that takes time."""
    reach, sent = site.reach, work.new(Volume)
    slots = min(int(reach.delay / steps.rows["seconds"].min()), len(steps)) + 3
    ring = work.table(Volume, slots)  # of what arrives in each step
    if route is not SPILLWAY:
        ring.rows["m3"][: len(steps)] = already_on_its_way(reach, steps.rows[:slots])[:, None]
        transit.m3 += reach.initial_outflow * reach.delay
    closing = [
        fill(sent.m3, ZERO),
        send_down(route, ONE, site.outflow, site.offtakes, sent),
        _depart(step, steps, len(steps), reach, sent, ring, slots, transit),
    ]
    return [_arrive(step, ring, slots, transit, below)], closing
