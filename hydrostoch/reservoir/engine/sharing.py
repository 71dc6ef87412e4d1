"""One step of a system: route the water downstream, and share a joint target.

Water that would spill is used first. Then the reservoirs are drawn on in order, each as far as
it can go before the next begins. Those of equal rank go down together, keeping their empty space
in proportion to their inflows: the space rule.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.balance import (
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
    settle,
    sloping_segment,
    surface,
)
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW, WITHDRAWAL, Packed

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
        ("transit", "f8"),  # on its way from this node
        ("passed", "f8"),  # from above, within this step
        ("target", "f8"),  # its own
        ("order", "f8", (2,)),  # of a schedule: release, and spill through the gates
        ("distant", "?"),  # its water cannot help the joint target within the step
        ("planned", "f8"),  # release, if distant
        ("most", "f8"),  # m3/s to release, if it has no plant
        ("rank", "f8"),
        ("goal", "f8"),  # storage to draw down to
        ("got", "f8"),  # towards the target, W or m3/s
        ("outcome", "f8", (len(Outcome._fields),)),
    ],
    align=True,
)
_RELEASE, _END = Outcome._fields.index("release"), Outcome._fields.index("end")
# What each node does in a pass down the river.
# They are NumPy integers, since Numba would compile every function anew for each Python constant.
OWN_TARGET, SHARE, PLAN, AS_ORDERED, SHUT = cast("list[int]", np.arange(5))
_SURPLUS = -1.0  # in place of a rank: the water that would spill
_ENOUGH = 1 - 3e-10  # share of the aim at which no more is drawn; well within MET


class Moment(NamedTuple):
    seconds: float
    month: int
    share: float
    supply: bool  # the target is the release at the outlet, not power


class Point(NamedTuple):
    """A setting of one rank, and the joint output that it gives.

    The setting is a depth of drawdown or, for _SURPLUS, the share of it that is used.
    """

    setting: float
    output: float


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
        now = settle(r, step, min(limit, node.most * step.seconds), 0.0)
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
        elif mode == SHARE and node.distant:
            result = pass_surplus(r, step, settle(r, step, node.planned, 0.0))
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
        node.most = node.useful_flow
        if by_effectiveness:
            level = surface(r, node.start)[0]
            slope = r.level_slope[sloping_segment(r, node.start)]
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
def _try(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float, setting: float
) -> Point:
    """Settle the river with one rank at this setting."""
    _draw(packed, nodes, now.month, rank, setting)
    return Point(setting, route(packed, nodes, now, mode, setting if rank == _SURPLUS else 1.0))


@subroutine
def _trim(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float,
    low: Point, high: Point,
) -> float:  # fmt: skip
    """Keep the output of `high` with the least water: plants at their limits cannot use more.

    The output may be level near `high`, so the secants run through points below it.
    """
    aim, top = high.output * (1 - 2e-11), high.setting
    if low.output >= aim:
        return _try(packed, nodes, now, mode, rank, low.setting).output
    lower = low
    for _ in range(100):
        run, rise = low.setting - lower.setting, low.output - lower.output
        setting = low.setting + (aim - low.output) * run / rise
        if not low.setting < setting < top:
            setting = (low.setting + top) / 2
        trial = _try(packed, nodes, now, mode, rank, setting)
        if abs(trial.output - aim) <= 1e-11 * aim:
            return trial.output
        if trial.output > aim:
            top = setting
        else:
            lower, low = low, trial
    return _try(packed, nodes, now, mode, rank, top).output


@subroutine
def _solve(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float, aim: float,
    low: Point, high: Point,
) -> float:  # fmt: skip
    """Meet `aim` between two settings of a rank, by the Illinois method."""
    if high.output * _ENOUGH <= aim:
        return _trim(packed, nodes, now, mode, rank, low, high)
    a, short, b, over = low.setting, low.output - aim, high.setting, high.output - aim
    side, got = 0, 0.0
    for _ in range(100):
        x, got = _try(packed, nodes, now, mode, rank, b - over * (b - a) / (over - short))
        if abs(got - aim) <= 1e-12 * aim:
            break
        if got > aim:
            b, over, short = x, got - aim, short / 2 if side > 0 else short
        else:
            a, short, over = x, got - aim, over / 2 if side < 0 else over
        side = 1 if got > aim else -1
    return got


@subroutine
def _rank_after(nodes: RecordArray, rank: float) -> float:
    """The next rank to draw on; infinite if there is none."""
    following = math.inf
    for node in nodes:
        if rank < node.rank < following:
            following = node.rank
    return following


@subroutine
def _feeds_plants(packed: RecordArray, nodes: RecordArray, rank: float) -> bool:
    """Whether a rank has storage without a plant, which may send more than those below can use."""
    found = False
    for j in range(len(nodes)):
        found |= nodes[j].rank == rank and not packed[j].has_plant and nodes[j].useful_flow > 0
    return found


@subroutine
def _draw_on(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float, aim: float,
    got: float,
) -> float:  # fmt: skip
    """Raise the output from `got` towards `aim`, with a rank that has not yet been drawn."""
    low = Point(_depths(packed, nodes, now, rank)[0], got)
    got = _try(packed, nodes, now, mode, rank, 1e15).output
    high = Point(_depths(packed, nodes, now, rank)[1], got)
    if got >= aim * _ENOUGH:
        return _solve(packed, nodes, now, mode, rank, aim, low, high)
    if got * _ENOUGH <= low.output:  # no use: keep the water
        return _try(packed, nodes, now, mode, rank, 0.0).output
    if not now.supply and _feeds_plants(packed, nodes, rank):
        return _trim(packed, nodes, now, mode, rank, low, high)
    return got


@subroutine
def _draw_again(
    packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, rank: float, aim: float
) -> float:
    """Water that a pool below would only have stored may be of use, now that it is drawn too."""
    for node in nodes:
        if node.rank == rank:
            node.most = 2 * node.useful_flow  # which allows nothing for losses on the way
    got = _try(packed, nodes, now, mode, rank, 0.0).output
    return got if got >= aim * _ENOUGH else _draw_on(packed, nodes, now, mode, rank, aim, got)


@subroutine
def _meet(packed: RecordArray, nodes: RecordArray, now: Moment, mode: int, aim: float) -> float:
    """Use the surplus, and then each rank in turn, until the output reaches `aim`."""
    enough, surplus = aim * _ENOUGH, _try(packed, nodes, now, mode, _SURPLUS, 1.0)
    if surplus.output >= enough:
        least = _try(packed, nodes, now, mode, _SURPLUS, 0.0)
        if least.output >= enough:
            return least.output
        return _solve(packed, nodes, now, mode, _SURPLUS, aim, least, surplus)
    got, rank = surplus.output, _rank_after(nodes, _SURPLUS)
    while got < enough and rank < math.inf:
        got = _draw_on(packed, nodes, now, mode, rank, aim, got)
        rank = _rank_after(nodes, rank)
    rank = _rank_after(nodes, _SURPLUS)
    while got < enough and rank < math.inf:
        got = _draw_again(packed, nodes, now, mode, rank, aim)
        rank = _rank_after(nodes, rank)
    return got


@subroutine
def _mark_distant(packed: RecordArray, nodes: RecordArray, now: Moment) -> bool:
    """Mark the nodes whose water takes over half a step to reach the outlet, or any plant."""
    found = False
    for j in range(len(nodes) - 1, -1, -1):
        node = nodes[j]
        node.distant = False
        if node.below >= 0 and (now.supply or not packed[j].has_plant):
            node.distant = node.delay > now.seconds / 2 or nodes[node.below].distant
        found |= node.distant
    return found


@subroutine
def share_target(
    packed: RecordArray, nodes: RecordArray, now: Moment, target: float, by_effectiveness: bool,
    shutdown: bool,
) -> float:  # fmt: skip
    """Operate every node for a joint target, and return what the target received."""
    aim = target
    for j in range(len(nodes)):
        if nodes[j].start < packed[j].trigger[now.month]:
            aim = min(aim, target * packed[j].hedge)
    # Water sent from afar cannot help in this step. Planning as if it could sends just what is
    # lacking, where solving exactly would send all or nothing. The near nodes then do the rest.
    if _mark_distant(packed, nodes, now):
        _rank(packed, nodes, now, by_effectiveness)
        _meet(packed, nodes, now, PLAN, aim)
        for node in nodes:
            node.planned = node.outcome[_RELEASE]
    _rank(packed, nodes, now, by_effectiveness)
    got = _meet(packed, nodes, now, SHARE, aim)
    if shutdown and got < aim * MET:
        return route(packed, nodes, now, SHUT, 0.0)
    return min(got, target)
