"""One step of a system: route the water downstream, and share a joint target.

Water that would spill is used first. Then the reservoirs are drawn on in order, each as far as
it can go before the next begins. Those of equal rank go down together, keeping their empty space
in proportion to their inflows: the space rule.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.balance import (
    MET,
    Outcome,
    Step,
    begin,
    demand,
    generate_most,
    operate,
    outflow_to,
    output,
    pass_surplus,
    segment,
    settle,
    surface,
)
from hydrostoch.reservoir.layout import MINIMUM_FLOW, WITHDRAWAL, Packed

NODE = np.dtype(
    [
        ("below", "i8"),  # -1 at the system's outlet
        ("delay", "f8"),  # s
        ("initial_outflow", "f8"),  # m3/s
        ("backwater", "?"),
        ("links", "i8"),  # between it and the outlet
        ("useful_flow", "f8"),  # m3/s that the plants below can take, if it has none itself
        ("expected", "f8"),  # mean natural flow that reaches it, m3/s
        # The step in hand
        ("start", "f8"),
        ("local", "f8"),
        ("arriving", "f8"),  # sent from above in earlier steps
        ("passed", "f8"),  # from above, within this step
        ("target", "f8"),  # its own
        ("order", "f8", (2,)),  # of a schedule: release, and spill through the gates
        ("rank", "f8"),
        ("goal", "f8"),  # storage to draw down to
        ("got", "f8"),  # towards the target, W or m3/s
        ("outcome", "f8", (len(Outcome._fields),)),
    ],
    align=True,
)
_RELEASE, _END = Outcome._fields.index("release"), Outcome._fields.index("end")
# What each node does in a pass down the river.
OWN_TARGET, SHARE, PLAN, AS_PLANNED, AS_ORDERED, SHUT = range(6)


class Moment(NamedTuple):
    seconds: float
    month: int
    share: float
    supply: bool  # the target is the release at the outlet, not power


@subroutine
def outcome_of(node: Packed) -> Outcome:
    o = node.outcome
    return Outcome(o[0], o[1], o[2], o[3], o[4], o[5], o[6], o[7], o[8], o[9], o[10])


@subroutine
def step_of(packed: RecordArray, nodes: RecordArray, j: int, inflow: float, now: Moment) -> Step:
    node, below = nodes[j], -math.inf
    if node.backwater:
        below = surface(packed[node.below], nodes[node.below].start)[0]
    return begin(packed[j], node.start, inflow, now.seconds, now.month, now.share, below)


@subroutine
def _released_towards(r: Packed, node: Packed, step: Step, use: float, supply: bool) -> Outcome:
    """Release `use` of the water that stands above the node's goal."""
    floor, minimum = r.lower[step.month], demand(r, step, MINIMUM_FLOW)
    # A goal under the floor claims the water of uses that rank below the target.
    above = outflow_to(r, step, max(node.goal, floor)) + max(floor - node.goal, 0.0)
    above -= demand(r, step, WITHDRAWAL)
    limit = use * max(above - minimum if r.supply else max(above, minimum), 0.0)
    if supply or not r.has_plant:
        now = settle(r, step, min(limit, node.useful_flow * step.seconds), 0.0)
    else:
        now = generate_most(r, step, limit)
    return pass_surplus(r, step, now)


@subroutine
def route(packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, use: float) -> float:
    """Settle every node, from the top of the river down. Returns the joint output."""
    total = 0.0
    for node in nodes:
        node.passed = 0.0
    for j in range(len(nodes)):
        r, node = packed[j], nodes[j]
        inflow = node.local + node.passed + (0.0 if mode == PLAN else node.arriving)
        step = step_of(packed, nodes, j, inflow, now)
        if mode == OWN_TARGET:
            result = operate(r, step, node.target)[0]
        elif mode == AS_PLANNED:
            result = pass_surplus(r, step, settle(r, step, node.outcome[_RELEASE], 0.0))
        elif mode == AS_ORDERED:
            result = settle(r, step, node.order[0], node.order[1])
        elif mode == SHUT:
            result = settle(r, step, 0.0, 0.0)
        else:
            result = _released_towards(r, node, step, use, now.supply)
        for place, value in enumerate(result):
            node.outcome[place] = value
        node.got = result.release / now.seconds if now.supply else min(result.power, r.capacity)
        if node.below < 0 or not now.supply:
            total += node.got
        if node.below >= 0:
            prompt = 1.0 if mode == PLAN else max(1 - node.delay / now.seconds, 0.0)
            nodes[node.below].passed += prompt * (result.release + result.outlet + result.spill)
    return total


@subroutine
def _rank(packed: RecordArray, nodes: RecordArray, now: Moment, by_effectiveness: bool) -> None:
    """Low ranks are drawn first, and so filled last.

    Storage effectiveness is the power that a unit of storage adds: dH/dS x efficiency x inflow.
    """
    for j in range(len(nodes)):
        r, node = packed[j], nodes[j]
        node.goal, node.rank = r.upper[now.month], float(node.links)
        if by_effectiveness:
            level = surface(r, node.start)[0]
            slope = r.level_slope[max(min(segment(r, node.start), r.rows - 2), 0)]
            power, head = output(r, level, 1.0, 1.0, -math.inf)
            moves = r.has_plant and r.fixed_head == 0 and head > 0
            node.rank = slope * power / head * node.expected if moves else 0.0


@subroutine
def _draw(packed: RecordArray, nodes: RecordArray, month: int, rank: float, depth: float) -> None:
    """Set the goals of one rank, `depth` seconds of their mean flow below the top."""
    for j in range(len(nodes)):
        if nodes[j].rank == rank:
            nodes[j].goal = packed[j].upper[month] - depth * nodes[j].expected


@subroutine
def _depths(
    packed: RecordArray, nodes: RecordArray, now: Moment, rank: float
) -> tuple[float, float]:
    """The least and greatest depth at which the nodes of one rank have just ended."""
    least, most = math.inf, 0.0
    for j in range(len(nodes)):
        r, node = packed[j], nodes[j]
        if node.rank == rank:
            space = max(r.upper[now.month] - node.outcome[_END], 0.0)
            step = Step(0.0, 0.0, 0.0, 0.0, now.seconds, now.month, now.share, 0.0)
            others = demand(r, step, WITHDRAWAL) + demand(r, step, MINIMUM_FLOW)
            least = min(least, space / node.expected)
            most = max(most, (space + others) / node.expected)
    return least, most


@subroutine
def _solve(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float, aim: float,
    bracket: FloatArray,
) -> float:  # fmt: skip
    """Meet `aim` by the Illinois method. `bracket` holds the ends: x and output, low then high.

    x is the depth of one rank or, for a negative rank, the share of the surplus that is used.
    """
    a, short, b, over = bracket[0], bracket[1] - aim, bracket[2], bracket[3] - aim
    side, got = 0, 0.0
    for _ in range(100):
        x = b - over * (b - a) / (over - short)
        _draw(packed, nodes, now.month, rank, x)
        got = route(packed, nodes, now, mode, x if rank < 0 else 1.0)
        if abs(got - aim) <= 1e-12 * aim:
            break
        if got > aim:
            b, over, short = x, got - aim, short / 2 if side > 0 else short
        else:
            a, short, over = x, got - aim, over / 2 if side < 0 else over
        side = 1 if got > aim else -1
    return got


@subroutine
def _meet(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, aim: float, bracket: FloatArray
) -> float:
    got, rank = route(packed, nodes, now, mode, 1.0), -1.0
    if got >= aim:
        least = route(packed, nodes, now, mode, 0.0)
        if least >= aim:
            return least
        bracket[0], bracket[1], bracket[2], bracket[3] = 0.0, least, 1.0, got
        return _solve(packed, nodes, now, mode, rank, aim, bracket)
    while True:
        following = math.inf
        for node in nodes:
            if rank < node.rank < following:
                following = node.rank
        if following == math.inf:
            return got
        rank = following
        bracket[0], bracket[1] = _depths(packed, nodes, now, rank)[0], got
        _draw(packed, nodes, now.month, rank, 1e15)
        got = route(packed, nodes, now, mode, 1.0)
        if got >= aim:
            bracket[2], bracket[3] = _depths(packed, nodes, now, rank)[1], got
            return _solve(packed, nodes, now, mode, rank, aim, bracket)
        if got <= bracket[1]:  # no use: keep the water
            _draw(packed, nodes, now.month, rank, 0.0)
            got = route(packed, nodes, now, mode, 1.0)


@subroutine
def share_target(
    packed: RecordArray, nodes: RecordArray, now: Moment, target: float, by_effectiveness: bool,
    shutdown: bool, scratch: FloatArray,
) -> float:  # fmt: skip
    """Operate every node for a joint target, and return what the target received."""
    aim, slow = target, False
    for j in range(len(nodes)):
        if nodes[j].start < packed[j].trigger[now.month]:
            aim = min(aim, target * packed[j].hedge)
        slow |= nodes[j].below >= 0 and nodes[j].delay > now.seconds / 2
    _rank(packed, nodes, now, by_effectiveness)
    # Water sent from afar cannot help this step's supply. Solving as if it could sends just
    # what is lacking, where solving exactly would empty the reservoir to no effect.
    mode = PLAN if slow and now.supply else SHARE
    got = _meet(packed, nodes, now, mode, aim, scratch)
    if mode == PLAN:
        got = route(packed, nodes, now, AS_PLANNED, 1.0)
    if shutdown and got < aim * MET:
        return route(packed, nodes, now, SHUT, 0.0)
    return min(got, target)
