"""What a plan's linear programme seeks. Each is a cost, of about one for a usual month's output."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.optimum.tangents import Tangents, outputs, power
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.programme.algebra import Linear, Quantity, Variable, total
from hydrostoch.reservoir.programme.horizon import HorizonProgramme

# The corners of a square's straight pieces, about the present deficit and as shares of the demand
_HALVINGS = 0.5 ** np.arange(22)
CORNERS = np.r_[-_HALVINGS, 0, _HALVINGS[::-1]]
LEAST_SLOPE = 1e-4  # a square is level at zero, where a wish to keep water must not cause a deficit

piece = Quantity("piece")  # of a target's deficit, between two corners
UNIFORM_DEFICIT = Variable("uniform deficit", ())


class Objective(Protocol):
    def asks(self, months: int) -> FloatArray:
        """The set output that it asks for in each month, in all."""

    def dearest(self, now: Trajectory) -> float:
        """The most that the loss of a usual month's output could add to the cost."""

    def cost(self, programme: HorizonProgramme, now: Trajectory, size: float) -> Linear:
        """It adds what variables and constraints it needs. `size` is a usual month's W or m3."""


@dataclass(frozen=True, eq=False)
class MostValue:
    """The greatest sum of `values` x (power - pumping). They are by month, or by (node, month)."""

    values: FloatArray

    def asks(self, months: int) -> FloatArray:
        return np.zeros(months)

    def dearest(self, now: Trajectory) -> float:
        return 1.0

    def cost(self, programme: HorizonProgramme, now: Trajectory, size: float) -> Linear:
        values = np.broadcast_to(self.values, now.end.shape)
        values = values / (size * (max(values.max(), 0) or 1.0))
        plants = np.flatnonzero(now.window.turbines).tolist()
        # At a negative price a plant lets its water pass, and a pump is paid to run.
        earned = total(power(i) * np.maximum(values[i], 0) for i in plants)
        return total(Tangents(now).pumping(i) * values[i] for i in now.window.pumps) - earned


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The least sum of squared deficits of output under `demand`.

    Each square is a chain of straight pieces, which are shortest at the present deficit. So
    repeating the programme closes in on the optimum of the true squares.
    """

    members: FloatArray  # (target, node): one where the node's output counts
    demand: FloatArray  # (target, month)
    relative: bool  # each deficit counts as a share of its demand

    def asks(self, months: int) -> FloatArray:
        return np.asarray(self.demand.sum(axis=0))

    def dearest(self, now: Trajectory) -> float:
        return float(self.pieces(now.output)[1].max())

    def pieces(self, output: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The width and the slope of each (target, month, piece), about the present `output`."""
        demand = self.demand[..., None]
        deficit = np.clip(demand - (self.members @ output)[..., None], 0, demand)
        corners = np.clip(deficit + CORNERS * demand, 0, demand)
        usual = demand[demand > 0].mean() if demand.any() else 1.0
        weight = (usual / np.where(demand > 0, demand, usual)) ** 2 if self.relative else 1.0
        slopes = weight * (corners[..., :-1] + corners[..., 1:]) / (2 * usual) + LEAST_SLOPE
        widths = np.diff(corners)
        widths[..., -1] = np.inf  # a straight line may put the power under zero
        return widths, slopes

    def cost(self, programme: HorizonProgramme, now: Trajectory, size: float) -> Linear:
        (widths, slopes), by_node, costs = self.pieces(now.output), outputs(now.window), []
        for target, members in enumerate(self.members):
            deficit = [piece(target, n) for n in range(widths.shape[2])]
            for n, variable in enumerate(deficit):
                programme.bound(variable, most=widths[target, :, n])
                programme.units[variable] = size
                costs.append(variable * (slopes[target, :, n] / size))
            output = [by_node[i] for i in np.flatnonzero(members)]
            programme.require(("target", target), total(output + deficit), self.demand[target])
        return total(costs)


@dataclass(frozen=True, eq=False)
class LeastUniformDeficit:
    """The least d for which every month gives its `load` less d."""

    load: FloatArray

    def asks(self, months: int) -> FloatArray:
        return np.maximum(self.load, 1.0)  # a surplus is sold in every month

    def dearest(self, now: Trajectory) -> float:
        return 1.0

    def cost(self, programme: HorizonProgramme, now: Trajectory, size: float) -> Linear:
        deficit = programme.bound(UNIFORM_DEFICIT, least=-np.inf)
        programme.steady.add(deficit)
        programme.units[deficit] = size
        programme.require(("load",), total([*outputs(now.window), deficit]), least=self.load)
        return deficit * (1 / size)
