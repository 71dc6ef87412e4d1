"""A scheme with one reservoir whose capacity is varied."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.errors import InputError, listing
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, System, require_scheme


@dataclass(frozen=True)
class Resizable:
    scheme: Scheme
    reservoir: Reservoir  # the one that is varied
    name: str | None = None  # of that, in a system

    @classmethod
    def of(cls, scheme: Scheme, name: str | None) -> "Resizable":
        """A system needs the `name`, unless only one of its reservoirs has live storage."""
        if isinstance(scheme, System):
            storing = [n.name for n in scheme.nodes if n.reservoir.full > n.reservoir.dead]
            if name is None and len(storing) != 1:
                names = listing(storing or [node.name for node in scheme.nodes], 20)
                raise InputError(
                    f"Say which reservoir of the system to size, with --vary or vary=: {names}."
                )
            node = scheme.node(storing[0] if name is None else name)
            return cls(scheme, node.reservoir, node.name)
        if name is not None:
            raise InputError(f'There is only one reservoir, so leave out the name "{name}".')
        require_scheme(scheme)
        return cls(scheme, scheme)

    def resized(self, full: float) -> Scheme:
        """The scheme, with a full storage of `full` m3 in that reservoir."""
        sized = self.reservoir.resized(full)
        if not isinstance(self.scheme, System):
            return sized
        nodes = [
            n.replace(reservoir=sized) if n.name == self.name else n for n in self.scheme.nodes
        ]
        return self.scheme.replace(nodes=nodes)

    @property
    def smallest(self) -> float:
        curve = self.reservoir.curve
        return max(self.reservoir.dead, float(curve.table()[0][0]) if curve else 0.0)

    @property
    def largest(self) -> float:
        """The top of the curve; infinite without one."""
        return float(self.reservoir.curve.table()[0][-1]) if self.reservoir.curve else np.inf

    @property
    def where(self) -> str:
        """Words to follow a storage."""
        return f" at {self.name}" if self.name else ""
