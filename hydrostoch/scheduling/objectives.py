"""What a plan's linear programme seeks, as a function of each (reservoir, month)'s output."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hydrostoch.arrays import FloatArray

# The corners of a square's straight pieces, about the present deficit and as shares of the demand
_HALVINGS = 0.5 ** np.arange(22)
CORNERS = np.r_[-_HALVINGS, 0, _HALVINGS[::-1]]
LEAST_SLOPE = 1e-4  # a square is level at zero, where a wish to keep water must not cause a deficit


class Terms(NamedTuple):
    """Minimise `cost` @ x, where x is the outputs and then the objective's own unknowns.

    `rows` @ x is at least `needed`, and the own unknowns lie between `least` and `most`. A usual
    unit of output is worth about one.
    """

    cost: FloatArray
    rows: sparse.sparray
    needed: FloatArray
    least: FloatArray
    most: FloatArray


class Objective(Protocol):
    def terms(self, output: FloatArray, size: float) -> Terms:
        """About the present `output`, for unknowns in units of `size` W or m3."""


def monthly_totals(count: int, months: int) -> sparse.sparray:
    """The matrix that sums the outputs of `count` reservoirs in each month."""
    return sparse.hstack([sparse.eye_array(months)] * count, format="csr")


@dataclass(frozen=True, eq=False)
class MostValue:
    """The greatest sum of `values` x output."""

    values: FloatArray

    def terms(self, output: FloatArray, size: float) -> Terms:
        values, none = np.broadcast_to(np.maximum(self.values, 0), output.shape), np.empty(0)
        return Terms(
            cost=-values.ravel() / (values.max() or 1.0),
            rows=sparse.coo_array((0, output.size)),
            needed=none,
            least=none,
            most=none,
        )


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The least sum of squared deficits of `totals` @ output under `demand`.

    Each square is a chain of straight pieces, which are shortest at the present deficit. So
    repeating the programme closes in on the optimum of the true squares.
    """

    totals: sparse.sparray
    demand: FloatArray
    relative: bool  # each deficit counts as a share of its demand

    def terms(self, output: FloatArray, size: float) -> Terms:
        demand = self.demand[:, None] / size
        deficit = np.clip(demand - (self.totals @ output.ravel())[:, None] / size, 0, demand)
        corners = np.clip(deficit + CORNERS * demand, 0, demand)
        usual = demand[demand > 0].mean() if demand.any() else 1.0
        weight = (usual / np.where(demand > 0, demand, usual)) ** 2 if self.relative else 1.0
        slopes = weight * (corners[:, :-1] + corners[:, 1:]) / (2 * usual) + LEAST_SLOPE
        widths = np.diff(corners)
        widths[:, -1] = np.inf  # a straight line may put the power under zero
        pieces = sparse.kron(sparse.eye_array(len(demand)), np.ones((1, widths.shape[1])))
        return Terms(
            cost=np.r_[np.zeros(output.size), slopes.ravel()],
            rows=sparse.hstack([self.totals, pieces]),
            needed=demand.ravel(),
            least=np.zeros(widths.size),
            most=widths.ravel(),
        )


@dataclass(frozen=True, eq=False)
class LeastUniformDeficit:
    """The least d for which every month gives its `load` less d."""

    load: FloatArray

    def terms(self, output: FloatArray, size: float) -> Terms:
        every_month = sparse.coo_array(np.ones((len(self.load), 1)))
        return Terms(
            cost=np.r_[np.zeros(output.size), len(self.load)],
            rows=sparse.hstack([monthly_totals(*output.shape), every_month]),
            needed=self.load / size,
            least=np.array([-np.inf]),
            most=np.array([np.inf]),
        )
