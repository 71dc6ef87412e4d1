"""Where a power target is short, the demands ranked below it give way, just as far as that helps.

Power depends on heads, so it has no place in the graph of paths.py. Instead the step is done again,
for one lane, with a smaller share of those demands allowed.
"""

import math

import numpy as np

from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, each, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, only_where, run, sized
from hydrostoch.reservoir.engine.runtime.states import State, Table, row
from hydrostoch.reservoir.engine.volumes import Volume
from hydrostoch.reservoir.engine.water.hydraulics import MET
from hydrostoch.reservoir.engine.water.site import Aim

NEARLY = 1 - 7e-10  # of a target: under what the search for it gives, and over MET
CLOSE = 1e-8  # in the share that is allowed
MOST_TRIALS = 60


class Junior(State):
    """A demand that does not rank above the target. They are in order of rank."""

    demand: int
    rank_ends: int  # the first junior that ranks lower
    equal: bool  # to the target, with which it shares a shortage


@sized(juniors=lambda count: count)
@engine_pass
def _short_beside_juniors(
    span: Span, power: Aim, juniors: Table[Junior], count: int, wants: Table[Volume]
) -> LaneSet:
    short = asking = 0
    for j in each(span):
        short |= marked(j, power.got[j] < power.aim[j] * MET)
    for m in range(count):
        for j in each(span):
            asking |= marked(j, row(wants, row(juniors, m).demand).m3[j] > 0)
    return short & asking


@subroutine
def _got_with(
    span: Span, share: float, first: int, stop: int, juniors: Table[Junior], allowed: Table[Volume],
    serve: Passes, power: Aim,
) -> float:  # fmt: skip
    for m in range(first, stop):
        row(allowed, row(juniors, m).demand).m3[span >> 8] = share
    run(span, serve)
    return float(power.got[span >> 8])


@subroutine
def _greatest_share(
    span: Span, low: float, floor: float, by_share: float, first: int, stop: int,
    juniors: Table[Junior], allowed: Table[Volume], serve: Passes, power: Aim,
) -> float:  # fmt: skip
    """The most that some juniors may have, while the power keeps to `floor` or to `by_share` x that.

    The power is level where it is met, so secants are drawn through trials that fell short.
    """
    high, high_gap, share, secant = 1.0, math.nan, 1.0, math.nan
    for trial in range(MOST_TRIALS):
        got = _got_with(span, share, first, stop, juniors, allowed, serve, power)
        gap, was_secant = got - min(floor, by_share * share), share == secant
        if gap >= 0:
            low, secant = share, share + CLOSE if was_secant else math.nan
        else:
            secant = max(
                share - gap * (high - share) / (high_gap - gap) - CLOSE / 4, low + CLOSE / 2
            )
            high, high_gap = share, gap
        if high - low <= 1.01 * CLOSE:
            break
        share = secant if low < secant < high and trial % 4 < 3 else (low + high) / 2
    _got_with(span, low, first, stop, juniors, allowed, serve, power)
    return low


@sized(juniors=lambda count: count)
@engine_pass
def _give_way(
    span: Span,
    juniors: Table[Junior],
    count: int,
    allowed: Table[Volume],
    serve: Passes,
    power: Aim,
) -> None:
    j, first = span >> 8, 0
    best = _got_with(span, 0.0, first, count, juniors, allowed, serve, power)
    aim = power.aim[j]
    floor = aim * NEARLY if best >= aim * MET else best * MET
    while first < count:
        stop, equal = row(juniors, first).rank_ends, row(juniors, first).equal
        by_share = aim * NEARLY if equal else 1e300
        share = _greatest_share(
            span, 0.0, floor, by_share, first, stop, juniors, allowed, serve, power
        )
        floor = min(floor, power.got[j] * MET) if equal else floor
        for m in range(first, stop if share < 1 and stop - first > 1 else first):
            _greatest_share(span, share, floor, 1e300, m, m + 1, juniors, allowed, serve, power)
        first = stop


def giving_way(
    ledger: Ledger, rank: float, allowed: Table[Volume], serve: Passes, power: Aim
) -> Passes:
    """`serve` allots the share of each demand that is `allowed`, and then runs the plants."""
    places = [k for k, use in enumerate(ledger.demands) if use.rank >= rank]
    if not places:
        return serve
    ranks, juniors = [ledger.demands[k].rank for k in places], Table(Junior, len(places))
    juniors.rows["demand"], juniors.rows["equal"] = places, np.equal(ranks, rank)
    juniors.rows["rank_ends"] = np.searchsorted(ranks, ranks, side="right")
    short = _short_beside_juniors(power, juniors, len(places), ledger.wants)
    again = _give_way(juniors, len(places), allowed, serve, power)
    return [*serve, only_where([short], [again])]
