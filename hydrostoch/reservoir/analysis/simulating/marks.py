"""Levels that matter at a dam: its own marks, and those that the user names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, named, node_named, nodes_of
from hydrostoch.reservoir.description.varying import all_months
from hydrostoch.reservoir.engine.layout import POOL_MARGIN
from hydrostoch.units import parse_unit

Levels = str | Sequence[str]
NamedLevels = Levels | Mapping[str, Levels] | None  # for a system, by each reservoir's name


@dataclass(frozen=True)
class Mark:
    name: str  # such as "3490 ft", or "minimum power pool at Furnas"
    node: int  # in downstream order
    storage: float  # m3
    margin: float = 0.0  # m3: a pool that is held at the mark counts as having come down to it

    @property
    def relation(self) -> str:
        """How a pool that has `reached` it stands to it."""
        return "down to" if self.margin > 0 else "under"

    def reached(self, storages: FloatArray) -> BoolArray:
        """For the m3 of each reservoir, on the last axis."""
        return np.asarray(storages[..., self.node] < self.storage + self.margin)


def level_at(reservoir: Reservoir, storage: FloatArray | float) -> FloatArray:
    """In the reservoir's own unit of level, from m3."""
    storages, levels, _ = reservoir.table()
    size = parse_unit(reservoir.level_unit, "length").size
    return np.asarray(np.interp(storage, storages, levels) / size)


def power_pools(scheme: Scheme) -> list[Mark]:
    return [
        Mark(
            name=f"minimum power pool{named('at', node.name)}",
            node=place,
            storage=node.reservoir.power_pool,
            margin=2 * POOL_MARGIN * node.reservoir.full,
        )
        for place, node in enumerate(nodes_of(scheme))
        if node.reservoir.power_pool
    ]


def own_marks(scheme: Scheme) -> list[Mark]:
    """Full, the minimum power pool and dead, of each reservoir that has live storage."""
    found = power_pools(scheme)
    for place, node in enumerate(nodes_of(scheme)):
        reservoir, at = node.reservoir, named("at", node.name)
        if reservoir.full > reservoir.dead:
            hair = POOL_MARGIN * reservoir.full
            found.append(Mark(f"full{at}", place, reservoir.full, -hair))
            found.append(Mark(f"dead storage{at}", place, reservoir.dead, hair))
    return sorted(found, key=lambda mark: (mark.node, -mark.storage))


def named_marks(scheme: Scheme, levels: NamedLevels) -> list[Mark]:
    """Each is a level or a storage."""
    nodes = nodes_of(scheme)
    if not levels:
        return []
    if not isinstance(levels, Mapping):
        if len(nodes) > 1:
            raise InputError(f'Name the reservoir of each level, as {{"{nodes[0].name}": ...}}.')
        levels = {nodes[0].name: levels}
    found = []
    for name, own in levels.items():
        node = node_named(scheme, name)
        for text in [own] if isinstance(own, str) or not isinstance(own, Sequence) else own:
            sizes = all_months(text, "volume", "length", state=True)
            storage = float(node.reservoir.storages("below", *sizes)[0])
            found.append(Mark(f"{text}{named('at', node.name)}", nodes.index(node), storage))
    return found
