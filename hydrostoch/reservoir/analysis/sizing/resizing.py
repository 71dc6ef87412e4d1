"""A scheme with one reservoir whose capacity is varied."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.errors import InputError, listing
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, System, require_scheme, with_reservoirs
from hydrostoch.reservoir.description.varying import is_share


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
        return self.holding(self.reservoir.resized(full))

    def holding(self, reservoir: Reservoir) -> Scheme:
        """The scheme, with `reservoir` in the place of that one."""
        return with_reservoirs(
            self.scheme, lambda n: reservoir if self.name in (n.name, None) else n.reservoir
        )

    @property
    def smallest(self) -> float:
        curve, least = self.reservoir.curve, max(self.reservoir.dead, self.reservoir.power_pool)
        upper = self.reservoir.operation.upper_curve
        if upper and is_share(upper) and self.reservoir.power_pool:  # the plant must run under it
            lowest_share = self.reservoir.pool("upper_curve").min() / self.reservoir.full
            least = max(least, self.reservoir.power_pool / lowest_share)
        return max(least, float(curve.table()[0][0]) if curve else 0.0)

    @property
    def largest(self) -> float:
        """The top of the curve; infinite without one."""
        return float(self.reservoir.curve.table()[0][-1]) if self.reservoir.curve else np.inf

    @property
    def where(self) -> str:
        """Words to follow a storage."""
        return f" at {self.name}" if self.name else ""
