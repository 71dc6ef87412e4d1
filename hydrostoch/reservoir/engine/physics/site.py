"""The working states of one node. Volumes are m3 in the step."""

from dataclasses import dataclass

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse, Reach, Rules
from hydrostoch.reservoir.engine.physics.hydraulics import Terms
from hydrostoch.reservoir.engine.runtime.lanes import Lanes
from hydrostoch.reservoir.engine.runtime.states import State, StateTable
from hydrostoch.reservoir.engine.volumes import Factor, Volume


class Pool(State):
    """Storages are those of the surveyed curve."""

    start: Lanes
    start_level: Lanes
    start_area: Lanes
    water: Lanes  # at hand, as in hydraulics.py, less the offtakes
    content: Lanes  # of the end
    end: Lanes
    level: Lanes
    area: Lanes
    level_fall: Lanes  # of the end level, for each m3 more that is released


class Segment(State):
    """The piece of the storage curve that each lane was last on."""

    foot: Lanes
    foot_level: Lanes
    foot_area: Lanes
    top: Lanes
    top_level: Lanes
    top_area: Lanes
    per_content: Lanes  # share of the piece, for each m3 of content
    bucket: Lanes  # of the curve's index (layout.py), in which the next piece is likely to be found


class Piece(State):
    """The straight piece of a plant's table that each lane was last on."""

    foot: Lanes
    top: Lanes
    value: Lanes  # at the foot
    slope: Lanes


class Allocation(State):
    """What the programme has allotted to the demands at a node."""

    withdrawal: Lanes
    flow: Lanes  # towards the node below, with the next three
    turbined: Lanes  # for power
    supply: Lanes
    bypass: Lanes
    diverted: Lanes  # by the spill's own route


class Offtakes(State):
    """What leaves the pool before its turbines and gates are considered."""

    withdrawal: Lanes
    bypass: Lanes
    diverted: Lanes
    river: Lanes  # the rest of the flow that is allocated, which may pass the turbines


class Request(State):
    """What the pool is asked to let out."""

    release: Lanes  # through the turbines
    river: Lanes  # in all, for those below; the outlet makes it up
    flood: Lanes  # in all; the gates make it up, and that is spill


class Outflow(State):
    release: Lanes
    outlet: Lanes
    spill: Lanes


class Output(State):
    head: Lanes  # net
    power: Lanes  # W, before the generator's limit
    per_flow: Lanes  # W for each m3/s through the turbines
    fall: Lanes  # of that, for each m3 more that is released
    pumping: Lanes  # W that a link's pump takes


class Aim(State):
    """Of a demand in m3/s, or of a power target in W."""

    promised: Lanes  # success is judged against this
    got: Lanes
    basis: Lanes  # what its bands and rules are given
    aim: Lanes  # and what they make of it, within any limit
    withheld: Lanes  # by the limit. Equals still share by what they ask.


@inlined
def share_withheld(aim: Aim, j: int) -> float:
    withheld = aim.withheld[j]
    share = withheld / (aim.aim[j] + withheld)
    return float(share) if withheld > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Site:
    """One node, as the passes see it."""

    basin: Basin
    house: Powerhouse
    reach: Reach
    rules: Rules
    conditions: StateTable[Conditions]  # by month
    now: Conditions  # of this step
    terms: Terms
    prompt: Factor  # share of the outflow that arrives below within the step
    local: Volume  # from its own catchment
    outside: Volume  # that, and what left the nodes above in earlier steps
    inflow: Volume  # in all
    pool: Pool
    segment: Segment
    tail: Piece  # of the tailwater's rating
    backwater: FloatArray  # level of the pool below, or -inf
    allocated: Allocation
    offtakes: Offtakes
    request: Request
    outflow: Outflow
    output: Output

    @property
    def stores(self) -> bool:
        return self.basin.full > self.basin.dead

    @property
    def is_link(self) -> bool:
        return self.reach.intake >= 0

    @property
    def spills_apart(self) -> bool:
        return self.reach.spills_to != self.reach.below

    @property
    def has_gates(self) -> bool:
        return bool(self.conditions.rows["gates"].any())

    @property
    def takes_surplus(self) -> bool:
        return self.house.exists and (self.rules.secondary or self.rules.has_upper)
