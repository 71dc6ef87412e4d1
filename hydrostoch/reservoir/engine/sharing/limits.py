"""How much each pool may send down, before the plants on its way would waste it.

Water is wasted if it makes a plant spill. But a plant that is too small for its even share of the
flow must be passed by sooner or later, so up to that flow it may spill, or open its gates. Volumes are
m3 in the step, and leave out what is set aside for demands.
"""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State, Table, Workspace
from hydrostoch.reservoir.engine.sharing.drawdown import Worth
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, Volume, copy, fill
from hydrostoch.reservoir.engine.water.hydraulics import Terms
from hydrostoch.reservoir.engine.water.river import River
from hydrostoch.reservoir.engine.water.site import Aside, Pool


class Sending(State):
    """What a pool could send, with only forced flows coming in."""

    surplus: Lanes  # above its upper curve
    forced: Lanes  # by floods and by demands
    spare: Lanes  # that it and the pools above could add
    unwasted: Lanes  # the part of that which its own plant could use
    wish: Lanes  # its weight beside other tributaries


class Above(State):
    """The sums of `Sending` over a node's tributaries."""

    spare: Lanes
    wishes: Lanes


class Room(State):
    """What a node can take beyond its forced inflow; or what a pool may send to it in all."""

    unwasted: Lanes  # with no plant spilling
    usable: Lanes  # that it or some plant below could store or generate with
    at_last: Lanes  # that they could generate with, once it is drawn right down


@engine_pass
def _find_forced(
    span: Span, terms: Terms, pool: Pool, aside: Aside, worth: Worth, above: Above, sending: Sending
) -> None:
    for j in each(span):
        at_hand, turbines = pool.water[j], worth.turbines[j]
        outlets = max(min(turbines, terms.flood_release), terms.gates) * terms.seconds
        flood = max(min(at_hand - terms.upper, outlets), at_hand - terms.full)
        forced = max(flood, aside.river[j])
        spare = max(at_hand - terms.lower - forced + above.spare[j], 0.0)
        unwasted = clip(max(turbines, worth.even_flow[j]) * terms.seconds - forced, 0.0, spare)
        wished = clip(worth.even_flow[j] * terms.seconds - forced, 0.5 * unwasted, unwasted)
        sending.surplus[j] = at_hand - terms.upper
        sending.forced[j] = forced
        sending.spare[j] = spare
        sending.unwasted[j], sending.wish[j] = unwasted, (wished + 1e-9) * (worth.onward[j] + 1e-9)


@inlined
def canal_of(terms: Terms, worth: Worth, j: int) -> float:
    """The m3 that a node with a spill route can send the other way, and not waste."""
    return float((terms.canal or min(worth.turbines[j], terms.max_release)) * terms.seconds)


@engine_pass
def _turn_off_canal(
    span: Span,
    terms: Terms,
    prompt: Factor,
    aside: Aside,
    worth: Worth,
    sending: Sending,
    river: Volume,
) -> None:
    """What the canal cannot carry takes the spill's route."""
    for j in each(span):
        canal = canal_of(terms, worth, j)
        river.m3[j] += prompt.value * (max(sending.forced[j] - canal, 0.0) + aside.diverted[j])
        sending.forced[j] = min(sending.forced[j], canal)
        sending.unwasted[j] = min(sending.unwasted[j], canal - sending.forced[j])


@engine_pass
def _pass_forced(
    span: Span, prompt: Factor, aside: Aside, sending: Sending, inflow: Volume, below: Above
) -> None:
    for j in each(span):
        inflow.m3[j] += prompt.value * (sending.forced[j] + aside.bypass[j])
        below.spare[j] += sending.spare[j]
        below.wishes[j] += sending.wish[j]


@engine_pass
def _allow(span: Span, sending: Sending, beside: Above, below: Room, allowed: Room) -> None:
    """Pools side by side get fixed shares of the room below.

    If one could take another's, the output might fall as more was drawn.
    """
    for j in each(span):
        share = sending.wish[j] / beside.wishes[j]
        last_share = sending.spare[j] / (beside.spare[j] + 1e-9)
        allowed.unwasted[j] = sending.forced[j] + share * below.unwasted[j]
        allowed.usable[j] = sending.forced[j] + share * below.usable[j]
        allowed.at_last[j] = sending.forced[j] + last_share * below.at_last[j]


@engine_pass
def _find_room(
    span: Span, terms: Terms, worth: Worth, sending: Sending, allowed: Room, room: Room,
    possible: FloatArray,
) -> None:  # fmt: skip
    """Also add the plant's part of the W that are `possible` without waste."""
    own, live = terms.widest_flow * terms.seconds, terms.upper - terms.lower
    for j in each(span):
        passes = max(worth.turbines[j], worth.even_flow[j]) * terms.seconds
        surplus = sending.surplus[j]
        flow = min(sending.forced[j] + sending.unwasted[j], allowed.unwasted[j]) * (
            1 / terms.seconds
        )
        possible[j] += worth.own[j] * min(flow, worth.turbines[j])
        room.unwasted[j] = max(min(passes, allowed.unwasted[j]) - surplus, 0.0)
        room.usable[j] = max(max(own, allowed.usable[j]) - surplus, 0.0)
        room.at_last[j] = max(max(own, allowed.at_last[j]) - surplus - live, 0.0)


@engine_pass
def _keep_to_canal(span: Span, terms: Terms, worth: Worth, allowed: Room) -> None:
    for j in each(span):
        canal = canal_of(terms, worth, j)
        allowed.unwasted[j] = min(allowed.unwasted[j], canal)


class Limits:
    """Tables by node, which end with the sea."""

    def __init__(self, count: int, work: Workspace) -> None:
        self.sending, self.above = work.table(Sending, count), work.table(Above, count + 1)
        self.room, self.allowed = work.table(Room, count + 1), work.table(Room, count)
        self.forced_inflow, self.possible = work.table(Volume, count + 1), work.new(Volume).m3
        self.room[count].unwasted[:] = np.inf

    def finding(self, river: River, worths: Table[Worth]) -> Passes:
        """Go down the river with the forced flows, and back up with the room."""
        sites, inflows = river.sites, self.forced_inflow
        passes = [fill(self.possible, ZERO)]
        for below in {site.link.below for site in sites}:
            passes += [fill(self.above[below].spare, ZERO), fill(self.above[below].wishes, ZERO)]
        passes += [copy(inflows[i].m3, outside.m3) for i, outside in enumerate(river.outside)]
        for i, site in enumerate(sites):
            link, prompt, sending = site.link, river.prompts[i], self.sending[i]
            passes += river.receiving(i, inflows[i])
            passes.append(
                _find_forced(site.terms, site.pool, site.aside, worths[i], self.above[i], sending)
            )
            if site.spills_apart:
                passes.append(
                    _turn_off_canal(
                        site.terms, prompt, site.aside, worths[i], sending, inflows[link.spills_to]
                    )
                )
            passes.append(
                _pass_forced(
                    prompt, site.aside, sending, inflows[link.below], self.above[link.below]
                )
            )
        for i, site in reversed(list(enumerate(sites))):
            below, sending, allowed = site.link.below, self.sending[i], self.allowed[i]
            passes.append(_allow(sending, self.above[below], self.room[below], allowed))
            if site.spills_apart:
                passes.append(_keep_to_canal(site.terms, worths[i], allowed))
            passes.append(
                _find_room(site.terms, worths[i], sending, allowed, self.room[i], self.possible)
            )
        return passes
