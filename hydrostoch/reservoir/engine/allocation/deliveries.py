"""What each demand got, measured on the water that really moved."""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.allocation.simplex import Claim
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.physics.side_ways import add_seepage
from hydrostoch.reservoir.engine.physics.site import (
    Aim,
    Allocation,
    Offtakes,
    Outflow,
    Output,
    Site,
)
from hydrostoch.reservoir.engine.physics.travel import SPILLWAY, WHOLE, send_down
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Factor, Volume, add, fill, total


@engine_pass
def _add_taken(
    span: Span,
    share: Factor,
    offtake: FloatArray,
    allocated: Allocation,
    offtakes: Offtakes,
    sum_: FloatArray,
) -> None:
    for j in each(span):
        part = (
            offtakes.withdrawal[j] / allocated.withdrawal[j]
            if offtakes.withdrawal[j] < allocated.withdrawal[j]
            else 1.0
        )
        sum_[j] += share.value * part * offtake[j]


def returning(ledger: Ledger, i: int, inflow: Volume, late: bool = False) -> Passes:
    """Add what demands give back at a node, once their places have set it aside.

    That is what comes within the step; or else what comes `late`, in the next.
    """
    sites = ledger.sites
    return [
        _add_taken(
            Factor(value=use.returned),
            ledger.offtakes[use, place],
            sites[place].allocated,
            sites[place].offtakes,
            inflow.m3,
        )
        for use in ledger.demands
        if use.returns_to == i and use.returns_late == late
        for place in use.places
    ]


def seeping(ledger: Ledger, i: int, inflow: Volume, late: bool = False) -> Passes:
    """Likewise, the seepage of other nodes."""
    return [
        add_seepage(site.terms, site.pool, inflow.m3)
        for k, site in enumerate(ledger.sites)
        if site.reach.seeps_to == i and (k > i) == late
    ]


def carrying(ledger: Ledger, link: int, inflow: Volume) -> Passes:
    """Add what a link takes. One that closes a loop is run before its intake, as it was allotted."""
    intake, carried = ledger.sites[link].reach.intake, ledger.carried[link]
    if intake > link:
        return [add(inflow.m3, carried, ONE)]
    return [
        _add_taken(
            ONE, carried, ledger.sites[intake].allocated, ledger.sites[intake].offtakes, inflow.m3
        )
    ]


def joining(ledger: Ledger, i: int, inflow: Volume) -> Passes:
    """Add all that comes to a node within the step, beside the river."""
    passes = returning(ledger, i, inflow) + seeping(ledger, i, inflow)
    return passes + (carrying(ledger, i, inflow) if i in ledger.carried else [])


@engine_pass
def _add_supplied(span: Span, allocated: Allocation, outflow: Outflow, sum_: FloatArray) -> None:
    """A surplus that passes the turbines is there for the supply too."""
    for j in each(span):
        release, for_river = (
            outflow.release[j],
            allocated.flow[j] - allocated.supply[j] - allocated.bypass[j],
        )
        sum_[j] += max(min(allocated.supply[j], release + outflow.outlet[j]), release - for_river)


@engine_pass
def _less_the_supply(span: Span, allocated: Allocation, outflow: Outflow, sum_: FloatArray) -> None:
    for j in each(span):
        sum_[j] -= min(allocated.supply[j], outflow.release[j] + outflow.outlet[j])


@engine_pass
def _deliver(span: Span, step: Step, sum_: Volume, aim: Aim) -> None:
    for j in each(span):
        aim.got[j] = min(sum_.m3[j] * (1 / step.seconds), max(aim.aim[j], aim.promised[j]))


def measuring(ledger: Ledger, use: Use, aim: Aim, step: Step, work: Workspace) -> Passes:
    volume = work.new(Volume)
    passes = [fill(volume.m3, ZERO)]
    for i in use.places:
        site = ledger.sites[i]
        if use.way == Way.TAKEN:
            passes.append(
                _add_taken(ONE, ledger.offtakes[use, i], site.allocated, site.offtakes, volume.m3)
            )
        elif use.way == Way.SUPPLIED:
            passes.append(_add_supplied(site.allocated, site.outflow, volume.m3))
        elif use.way == Way.BYPASS:
            passes.append(add(volume.m3, site.offtakes.bypass, ONE))
        else:
            passes.append(
                send_down(
                    SPILLWAY if site.spills_apart else WHOLE,
                    ONE,
                    site.outflow,
                    site.offtakes,
                    volume,
                )
            )
            if ledger.offtakes_at(i, Way.SUPPLIED) and not site.spills_apart:
                passes.append(_less_the_supply(site.allocated, site.outflow, volume.m3))
    return [*passes, _deliver(step, volume, aim)]


@engine_pass
def stop_slow_duty(span: Span, link: Claim, duty: Aim) -> None:
    """A link with a travel time is held back before its pool is full, for what is on the way."""
    for j in each(span):
        asked, got = duty.promised[j], duty.got[j]
        duty.promised[j] = min(asked, got) if link.bound[j] < link.size[j] else asked


def measuring_release(sites: Sequence[Site], aim: Aim, step: Step, work: Workspace) -> Passes:
    """For a supply target that is only measured."""
    volume = work.new(Volume)
    return [
        *total(volume.m3, [site.outflow.release for site in sites]),
        _deliver(step, volume, aim),
    ]


@engine_pass
def _add_output(span: Span, terms: Terms, output: Output, aim: Aim) -> None:
    for j in each(span):
        aim.got[j] += min(output.power[j], terms.capacity[j])


def measuring_output(sites: Sequence[Site], aim: Aim) -> Passes:
    """For a power that no water is released for."""
    plants = [site for site in sites if site.house.exists]
    return [fill(aim.got, ZERO), *(_add_output(site.terms, site.output, aim) for site in plants)]
