"""The head and the power of a release in each lane, by power_equation.py."""

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.layout import Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import MET, Terms, line_at
from hydrostoch.reservoir.engine.physics.power_equation import (
    has_head,
    head_loss_slope,
    hill_ratio,
    net_head,
    on_line,
    power_per_flow,
    table_ratio,
    working_level,
)
from hydrostoch.reservoir.engine.physics.site import Offtakes, Outflow, Output, Piece, Pool, Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, each, first_of, marked
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import Volume


@engine_pass
def _follow_tailwater(
    span: Span,
    terms: Terms,
    house: Powerhouse,
    outflow: Outflow,
    offtakes: Offtakes,
    tail: Piece,
    river: FloatArray,
) -> None:
    """Find the m3/s in the tailrace, and its piece of the rating."""
    off_piece, per_second = 0, 1 / terms.seconds
    for j in each(span):
        passed = outflow.outlet[j] + offtakes.bypass[j] + house.spill_share * outflow.spill[j]
        flow = river[j] = (outflow.release[j] + passed) * per_second
        off_piece |= marked(j, (flow < tail.foot[j]) | (flow >= tail.top[j]))
    while off_piece:
        j, off_piece = first_of(off_piece), off_piece & (off_piece - 1)
        line = line_at(river[j], house.tailwater_flow, house.tailwater, house.tailwater_rows)
        tail.foot[j], tail.top[j], tail.value[j], tail.slope[j] = line


@engine_pass
def _find_head(
    span: Span,
    terms: Terms,
    house: Powerhouse,
    pool: Pool,
    outflow: Outflow,
    tail: Piece,
    river: FloatArray,
    backwater: FloatArray,
    output: Output,
) -> None:
    """Find the net head and the power at the best efficiency, and how they fall with more release."""
    per_second, weight, end_weight = 1 / terms.seconds, house.best_weight, terms.end_weight
    for j in each(span):
        flow = min(outflow.release[j] * per_second, terms.max_discharge[j])
        tailwater = on_line(river[j], tail.foot[j], tail.value[j], tail.slope[j])
        level = working_level(pool.start_level[j], pool.level[j], end_weight)
        head = net_head(house, level, tailwater, backwater[j], flow)
        # More release changes the pool and the river only if it does not replace another outflow.
        spill, outlet = outflow.spill[j], outflow.outlet[j]
        pool_fall = end_weight * pool.level_fall[j] if spill + outlet == 0 else 0.0
        rises = (tailwater >= backwater[j]) & (house.spill_share * spill + outlet == 0)
        tail_rise = tail.slope[j] * per_second if rises else 0.0
        fall = house.level_weight * (pool_fall + tail_rise)
        fall += head_loss_slope(house, flow) * per_second
        output.head[j], output.per_flow[j], output.fall[j] = head, weight * head, weight * fall
        output.power[j] = weight * head * flow


@engine_pass
def _apply_efficiency(
    span: Span, terms: Terms, house: Powerhouse, outflow: Outflow, piece: Piece, output: Output
) -> None:
    """For an efficiency that varies: by a hill chart, or with the head."""
    per_second, per_weight = 1 / terms.seconds, 1 / house.best_weight
    for j in each(span):
        head, flow = output.head[j], min(outflow.release[j] * per_second, terms.max_discharge[j])
        if house.units:
            ratio, by_head, by_flow = hill_ratio(house, head, flow)
        else:
            if (head < piece.foot[j]) | (head >= piece.top[j]):
                line = line_at(head, house.efficiency_head, house.efficiency, house.efficiency_rows)
                piece.foot[j], piece.top[j], piece.value[j], piece.slope[j] = line
            ratio, by_head, by_flow = table_ratio(
                head, piece.foot[j], piece.value[j], piece.slope[j]
            )
        per_flow, by_head, by_flow = power_per_flow(head, ratio, by_head, by_flow)
        head_fall = output.fall[j] * per_weight
        output.fall[j] = head_fall * by_head - by_flow * per_second
        output.per_flow[j], output.power[j] = per_flow, per_flow * flow


@engine_pass
def _stop_when_low(
    span: Span, terms: Terms, house: Powerhouse, pool: Pool, outflow: Outflow, output: Output
) -> None:
    """No power from a pool under its least level, or from less than the least discharge."""
    least = house.min_discharge * terms.seconds * MET
    for j in each(span):
        runs = 1.0 if (pool.content[j] >= terms.power_pool) & (outflow.release[j] >= least) else 0.0
        output.power[j] *= runs
        output.per_flow[j] *= runs
        output.fall[j] *= runs


@engine_pass
def stop_under_min_head(span: Span, house: Powerhouse, output: Output) -> None:
    for j in each(span):
        runs = 1.0 if has_head(house, output.head[j]) else 0.0
        output.power[j] *= runs
        output.per_flow[j] *= runs


def running(site: Site, work: Workspace) -> Passes:
    """Find the plant's output, once the pool has settled."""
    terms = site.terms
    house = site.house
    outflow = site.outflow
    output = site.output
    river = work.new(Volume).m3
    passes = []
    if house.tailwater_rows > 1:
        passes.append(_follow_tailwater(terms, house, outflow, site.offtakes, site.tail, river))
    passes.append(
        _find_head(terms, house, site.pool, outflow, site.tail, river, site.backwater, output)
    )
    if house.efficiency_rows > 1:
        passes.append(_apply_efficiency(terms, house, outflow, work.new(Piece), output))
    if site.basin.power_pool or house.min_discharge:
        passes.append(_stop_when_low(terms, house, site.pool, outflow, output))
    return passes
