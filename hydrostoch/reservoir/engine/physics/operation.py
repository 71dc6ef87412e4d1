"""How one node is run: for its allocation, or on its own for a power target; and its surplus."""

import math

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.layout import Rules
from hydrostoch.reservoir.engine.physics.balance import fill_canal, settling
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms
from hydrostoch.reservoir.engine.physics.peaks import Wanted
from hydrostoch.reservoir.engine.physics.plant import stop_under_min_head
from hydrostoch.reservoir.engine.physics.site import (
    Aim,
    Offtakes,
    Outflow,
    Output,
    Pool,
    Request,
    Site,
)
from hydrostoch.reservoir.engine.physics.turbines import Turbines
from hydrostoch.reservoir.engine.runtime.lanes import LaneSet, Span, each, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, if_any, only_where
from hydrostoch.reservoir.engine.volumes import ZERO, Volume, copy, fill


@engine_pass
def _aim_at_power(span: Span, terms: Terms, aim: Aim, offtakes: Offtakes, wanted: Wanted) -> None:
    for j in each(span):
        wanted.power[j], wanted.least[j] = min(aim.aim[j], terms.capacity[j]), 0.0
        wanted.most[j] = max(terms.max_release[j] * terms.seconds - offtakes.bypass[j], 0.0)


@engine_pass
def count_power(span: Span, terms: Terms, output: Output, got: FloatArray) -> None:
    """The W that the generator can take."""
    for j in each(span):
        got[j] = min(output.power[j], terms.capacity[j])


@engine_pass
def falls_short(span: Span, aim: Aim) -> LaneSet:
    short = 0
    for j in each(span):
        short |= marked(j, aim.got[j] < min(aim.aim[j], aim.promised[j]) * MET)
    return short


@engine_pass
def _want_surplus(
    span: Span,
    terms: Terms,
    rules: Rules,
    shut: FloatArray,
    pool: Pool,
    outflow: Outflow,
    output: Output,
    wanted: Wanted,
) -> LaneSet:
    """Offer the turbines what goes by the outlet, and any surplus that the rules give them."""
    lanes, takes_surplus = 0, rules.secondary or rules.has_upper
    for j in each(span):
        upper, widest = (
            terms.upper[j],
            min(terms.max_discharge[j], terms.flood_release[j]) * terms.seconds,
        )
        held_to = upper if takes_surplus else math.inf
        release = outflow.release[j]
        limit = min(max(pool.water[j] - held_to, release + outflow.outlet[j]), widest)
        more = (
            (limit > release * (1 + 1e-12))
            & (output.power[j] < terms.capacity[j] * MET)
            & (shut[j] == 0)
        )
        wanted.power[j], wanted.least[j] = terms.capacity[j], release
        wanted.most[j] = limit if more else release
        lanes |= marked(j, more)
    return lanes


def _passing_surplus(turbines: Turbines, shut: FloatArray, exact: bool) -> Passes:
    """If the pool is settled `exact`ly, and no limit applies, settling again changes nothing."""
    site = turbines.site
    offer = _want_surplus(
        site.terms, site.rules, shut, site.pool, site.outflow, site.output, turbines.wanted
    )
    if exact and not turbines.limiting():
        return [if_any([offer], turbines.generating())]
    return [offer, *turbines.generating()]


def for_power(turbines: Turbines, aim: Aim, with_surplus: bool) -> Passes:
    """Release what gives the aim, and set what it got."""
    site, never_shut = turbines.site, turbines.work.new(Volume).m3
    return [
        *turbines.bounding(),
        _aim_at_power(site.terms, aim, site.offtakes, turbines.wanted),
        *turbines.generating(past_peak=True),
        *(_passing_surplus(turbines, never_shut, False) if with_surplus else []),
        count_power(site.terms, site.output, aim.got),
    ]


def shutting_down(turbines: Turbines, aim: Aim) -> Passes:
    """This is judged last, since a flood may give what the greatest release cannot."""
    site = turbines.site
    count = count_power(site.terms, site.output, aim.got)
    stop = [fill(site.request.release, ZERO), *turbines.settle, count]
    return [only_where([falls_short(aim)], stop)]


@engine_pass
def _ask_to_release(span: Span, allocated: FloatArray, request: Request) -> None:
    for j in each(span):
        request.release[j] = min(allocated[j], request.river[j])


def without_turbines(site: Site, supplies: bool = False) -> Passes:
    """The release is the supply, if there is one, or else all that is asked for."""
    request = site.request
    passes = [
        _ask_to_release(site.allocated.supply, request)
        if supplies
        else copy(request.release, request.river)
    ]
    if site.spills_apart and not site.house.exists:
        passes.append(fill_canal(site.terms, site.pool, request))
    return passes + settling(site)


def for_demands(turbines: Turbines, allocated: FloatArray, shut: FloatArray) -> Passes:
    """Release the turbines' allocation. Unless `shut`, they take the rest of the flow too."""
    site = turbines.site
    passes = [_ask_to_release(allocated, site.request), *turbines.bounding(), *turbines.settle]
    passes += _passing_surplus(turbines, shut, True)
    return passes + ([stop_under_min_head(site.house, site.output)] if site.house.min_head else [])
