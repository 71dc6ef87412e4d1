"""Seepage that goes to another node, and what a link takes from the pools at its ends."""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.layout import Reach
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, water
from hydrostoch.reservoir.engine.physics.site import Aim, Output, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.volumes import Volume, copy

BRIM = 1e-9  # share of a pool's content within which it is full


@inlined
def _seepage(terms: Terms, start: float, end: float, at_hand: float) -> float:
    """An empty pool cannot lose all that it would."""
    whole = terms.seepage + terms.seepage_share * (start + terms.end_weight * (end - start))
    return max(whole - max(terms.empty - at_hand, 0.0), 0.0)


@engine_pass
def add_seepage(span: Span, terms: Terms, pool: Pool, m3: FloatArray) -> None:
    """Once the pool has settled."""
    for j in each(span):
        m3[j] += _seepage(terms, pool.start[j], pool.end[j], pool.water[j])


@engine_pass
def add_sure_seepage(span: Span, terms: Terms, pool: Pool, outside: Volume, m3: FloatArray) -> None:
    """Before anything is decided: the least that can seep, which is if the pool ends empty."""
    for j in each(span):
        at_hand = water(terms, pool.start[j], pool.start_area[j], outside.m3[j])
        m3[j] += _seepage(terms, pool.start[j], 0.0, at_hand)


@engine_pass
def stop_duty(span: Span, terms: Terms, pool: Pool, duty: Aim) -> None:
    """Where the pool that it fills ends full, a duty has asked for no more than it carried."""
    for j in each(span):
        is_full = pool.content[j] >= terms.upper[j] - BRIM * abs(terms.upper[j])
        asked, got = duty.promised[j], duty.got[j]
        is_trace = got * terms.seconds < BRIM * terms.upper[j]
        duty.promised[j] = (0.0 if is_trace else min(asked, got)) if is_full else asked


def following_level(link: Site, start: Site) -> Passes:
    """A link's plant has the level of the pool that it draws on."""
    return [
        copy(link.pool.start_level, start.pool.start_level),
        copy(link.pool.level, start.pool.level),
    ]


@engine_pass
def _pump(
    span: Span, terms: Terms, link: Reach, flow: Volume, low: Pool, high: Pool, output: Output
) -> None:
    """power = 9,810 N/m3 x flow x lift / efficiency. Water that runs downhill needs none."""
    for j in each(span):
        at_start, at_end = high.start_level[j] - low.start_level[j], high.level[j] - low.level[j]
        between = max(at_start + terms.end_weight * (at_end - at_start), 0.0)
        lift = link.fixed_lift if link.fixed_lift else between
        output.pumping[j] = link.pump_weight * lift * flow.m3[j] / terms.seconds


def pumping(sites: Sequence[Site]) -> Passes:
    """Once every pool has settled."""
    return [
        _pump(
            s.terms,
            s.reach,
            s.inflow,
            sites[s.reach.intake].pool,
            sites[s.reach.below].pool,
            s.output,
        )
        for s in sites
        if s.reach.pump_weight
    ]
