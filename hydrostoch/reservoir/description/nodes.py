"""A place on the river; and a link, written out as one."""

from typing import Annotated

import numpy as np

from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.links import Link
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.units import parse_unit, to_si

NO_POOL = Reservoir(full_storage="0 Mm3")


class Node(Description):
    """A place on the river of a `System`: a reservoir, a plant, a gauge, a weir or an intake.

    Parameters
    ----------
    name : str
        Its name in results.
    reservoir : Reservoir, optional
        Its storage, plant and rules. A gauge, a weir or an intake has none.
    inflow : str or dict, optional
        Its local inflow: the name of a site of the flows, or sites with weights.
        {"Lower": 1, "Upper": -1} is what the river gains between two gauges.
    flows_to : str, optional
        The name of the node below. An outlet has none.
    spills_to : str, optional
        Where its spill goes, if not there too. `flows_to` is then a canal, which carries no more
        than `max_release` or than the turbines pass.
    seeps_to : str, optional
        The node that its seepage reaches. By default, seepage is lost.
    travel_time : str, default "0 h"
        The delay to the node below, such as "2 day".
    initial_outflow : str, optional
        The flow that is already on the way at the start, such as "30 m3/s". By default, what the
        node sends in the first step.
    backwater : bool, default False
        Whether the pool below raises this plant's tailwater.

    Examples
    --------
    A side stream adds half as much again above the intake:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> gauge = hs.Node(name="Gauge", inflow="river", flows_to="Intake")
    >>> intake = hs.Node(name="Intake", inflow={"river": 0.5})
    >>> round(hs.firm_yield(hs.System(nodes=[gauge, intake]), flows, "m3/s"), 1)
    15.0
    """

    name: fields.Name
    """Its name in results."""
    reservoir: Reservoir = NO_POOL
    inflow: str | dict[str, float] | None = None
    """A site of the flows, or sites with weights, as in { Lower = 1, Upper = -1 }."""
    flows_to: str | None = None
    """The name of the node below. An outlet has none."""
    spills_to: str | None = None
    """Where spill goes, if not there too."""
    seeps_to: str | None = None
    """Where its seepage goes. By default it is lost."""
    travel_time: Annotated[str, fields.quantity("time")] = "0 h"
    """The delay to the node below, such as "2 day"."""
    initial_outflow: fields.Rate | None = None
    """The flow that is on the way at the start. By default, that of the first step."""
    backwater: bool = False
    """Whether the pool below raises this plant's tailwater."""

    @property
    def routes(self) -> dict[str, str]:
        """The nodes just below, by key."""
        both = {"flows_to": self.flows_to, "spills_to": self.spills_to}
        return {key: name for key, name in both.items() if name is not None}

    @property
    def spills_apart(self) -> bool:
        return self.spills_to not in (None, self.flows_to)


class LinkNode(Node):
    """A link is a node without storage, which takes its water from another node's pool."""

    link: Link


def _has_level(reservoir: Reservoir) -> bool:
    return reservoir.has_levels or reservoir.level is not None


def _levels(reservoir: Reservoir, unit: str) -> list[str]:
    """At dead and at full storage."""
    storage, level, _ = reservoir.table()
    levels = np.interp([reservoir.dead, reservoir.full], storage, level)
    return [f"{float(each) / parse_unit(unit, 'length').size!r} {unit}" for each in levels]


def _require_levels(key: str, ends: list[Node]) -> None:
    for end in ends:
        if not _has_level(end.reservoir):
            raise KeyProblem(
                f"{key}.head", f'give this, or else give "{end.name}" a level or a curve of levels.'
            )


def node_of_link(link: Link, start: Node, end: Node, volume_unit: str) -> LinkNode:
    """Its plant is given the highest level at the `start`, which the engine then follows."""
    plant, level, backwater = link.plant, None, False
    if link.pump and not link.pump.head:
        _require_levels("pump", [start, end])
    if plant and not plant.head:
        _require_levels("plant", [start] if plant.tailwater else [start, end])
        unit = start.reservoir.level_unit
        level, backwater = _levels(start.reservoir, unit)[1], not plant.tailwater
        plant = plant.replace(tailwater=plant.tailwater or _levels(end.reservoir, unit)[0])
        if backwater and plant.tailwater_table()[1][0] >= to_si(level, "length"):
            raise KeyProblem(
                "plant",
                f'it has no head, since "{end.name}" is never under "{start.name}". Check their '
                "levels, and that the link runs the right way.",
            )
    rule = Operation(max_release=link.capacity, head_at=start.reservoir.operation.head_at)
    return LinkNode(
        name=link.name,
        reservoir=Reservoir(
            full_storage=f"0 {volume_unit}", level=level, plant=plant, operation=rule
        ),
        flows_to=link.flows_to,
        travel_time=link.travel_time,
        backwater=backwater,
        link=link,
    )
