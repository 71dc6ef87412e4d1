"""A network's storages and flows over some months, and the linear programme about them.

Heads and evaporation are taken as linear about the trajectory, so a programme is repeated from its
own answer. Its unknowns are, for each (node, month): the change of end storage, of outflow and of
turbine release, and the output, which is power or the water that is promised. After those come
the shares of `Waterways`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import SolverError
from hydrostoch.parallel import interruptible
from hydrostoch.reservoir.analysis.firm.waterways import Waterways
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.layout import Basin, level_of
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.slopes import passages
from hydrostoch.reservoir.engine.runtime.states import Table

LARGE = 8000  # rows, beyond which an interior point is twice as quick as the simplex method
INFEASIBLE = 2  # SciPy's status


class Constraints(NamedTuple):
    """lower <= rows @ unknowns <= upper"""

    rows: sparse.sparray
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays are (node, month), in m3."""

    ways: Waterways
    conditions: RecordArray
    outside: FloatArray  # inflow that no choice changes
    least: FloatArray  # (demand, month) that each must get
    most: FloatArray
    initial: FloatArray  # by node
    end: FloatArray
    outflow: FloatArray
    release: FloatArray
    diverted: FloatArray  # the part of the outflow that takes the spill's own route
    gained: FloatArray  # what demands give back, less what they take
    shares: FloatArray  # (share, month); zero until a programme has chosen them

    @property
    def network(self) -> Network:
        return self.ways.network

    @property
    def steps(self) -> RecordArray:
        return self.ways.steps

    @property
    def unknowns(self) -> int:
        return 4 * self.end.size + self.shares.size

    @cached_property
    def minimum(self) -> FloatArray:
        """What must be kept on the way to the node below."""
        return self.ways.kept(self.least)

    @cached_property
    def bypass(self) -> FloatArray:
        return self.ways.kept(self.least, (Way.BYPASS,))

    @cached_property
    def passages(self) -> RecordArray:
        """The balance and the power of each (node, month), with their derivatives."""
        network, starts, found = self.network, np.c_[self.initial, self.end[:, :-1]], []
        inflows = self.outside + self.gained + self.ways.routed(self.outflow, self.diverted)
        for i, link in enumerate(network.links):
            backwater: FloatArray | float = -np.inf
            if link["backwater"]:
                backwater = level_of(
                    Table(Basin, network.basins)[link["below"]], starts[link["below"]]
                )
            found.append(
                passages(
                    network.basins,
                    network.plants,
                    i,
                    self.conditions[i],
                    start=starts[i],
                    end=self.end[i],
                    inflow=inflows[i],
                    release=self.release[i],
                    diverted=self.diverted[i],
                    backwater=backwater,
                    seconds=self.steps["seconds"],
                )
            )
        return np.array(found)

    @property
    def output(self) -> FloatArray:
        """Power in W, before the generator's limit; or the m3 that go to what is promised."""
        if self.network.supply:
            return np.asarray(self.ways.promised @ self.shares.ravel()).reshape(self.end.shape)
        return np.asarray(self.passages["power"])

    def constraints(self, volume: float, output: float) -> Constraints:
        """The balance; the turbines take no more than passes them; the water gives the output; and
        the shares fit the flows and the demands.

        The unknowns are in units of `volume` m3, and of `output` W or m3.
        """
        now, ways, (count, months) = self.passages, self.ways, self.end.shape
        one = sparse.eye_array(count * months)
        before = sparse.kron(sparse.eye_array(count), sparse.eye_array(months, k=-1))
        by_storage = _diagonal(now["outflow_start"]) @ before + _diagonal(now["outflow_end"])
        *slopes, by_shares = (-slope * (volume / output) for slope in self._output_slopes(before))
        by_outflow, shares, room = ways.room(self.conditions)
        rows = sparse.block_array(
            [
                [
                    -by_storage,
                    one - ways.main,
                    None,
                    None,
                    -ways.detour @ ways.diverted - ways.gained,
                ],
                [None, -one, one, None, ways.diverted + ways.bypassed],
                [*slopes, one, by_shares],
                [None, by_outflow, None, None, shares],
                [None, None, None, None, ways.delivered],
            ]
        )
        lacking = (
            now["outflow"] - self.outflow - self.gained
        ).ravel() - ways.detour @ self.diverted.ravel()
        given = (
            0 * self.end
            if self.network.supply
            else now["power"] + now["power_outflow"] * self.diverted
        )
        flows = [lacking, (self.outflow - self.release).ravel(), given.ravel() * (volume / output)]
        upper = np.concatenate(
            [*flows, room - by_outflow @ self.outflow.ravel(), self.most.ravel()]
        )
        lower = np.r_[lacking, np.full(2 * lacking.size + len(room), -np.inf), self.least.ravel()]
        return Constraints(rows, lower / volume, upper / volume)

    def _output_slopes(self, before: sparse.sparray) -> list[sparse.sparray]:
        """The derivatives of the output by storage, outflow, release and the shares."""
        now, links = self.passages, self.network.links
        if self.network.supply:
            return [*[sparse.csr_array(before.shape)] * 3, self.ways.promised]
        by_start = _diagonal(now["power_start"])
        for i in np.flatnonzero(links["backwater"]):
            below = links["below"][i]
            link = sparse.coo_array(([1.0], ([i], [below])), shape=(len(links),) * 2)
            slope = now["power_backwater"][i] * now["level_slope"][below]
            by_start += sparse.kron(link, _diagonal(slope))
        by_storage = by_start @ before + _diagonal(now["power_end"])
        by_outflow = _diagonal(now["power_outflow"])
        return [
            by_storage,
            by_outflow,
            _diagonal(now["power_release"]),
            -by_outflow @ self.ways.diverted,
        ]

    def moved(self, unknowns: FloatArray, volume: float) -> "Trajectory":
        """The trajectory of a programme's answer."""
        shape, cells = self.end.shape, self.end.size
        storage, sent, released = volume * unknowns[: 3 * cells].reshape(3, *shape)
        shares = np.maximum(volume * unknowns[4 * cells : self.unknowns], 0)
        return replace(
            self,
            end=self.end + storage,
            outflow=self.outflow + sent,
            release=np.maximum(self.release + released, 0),
            diverted=(self.ways.diverted @ shares).reshape(shape),
            gained=(self.ways.gained @ shares).reshape(shape),
            shares=shares.reshape(self.shares.shape),
        )


def trajectory_of(
    ways: Waterways,
    run: Mapping[str, FloatArray],
    initial: FloatArray,
    least: FloatArray,
    most: FloatArray,
) -> Trajectory:
    """From the columns of a history, as (node, month).

    What was on its way at the start, and what an empty reservoir could not lose, count as inflow.
    """
    outflow, months = run["release"] + run["outlet"] + run["spill"], ways.steps["place"]
    return Trajectory(
        ways=ways,
        conditions=ways.network.conditions[months].T,
        outside=run["inflow"] - run["returned"] - ways.routed(outflow, run["diverted"]),
        least=least,
        most=most,
        initial=initial,
        end=run["end"],
        outflow=outflow,
        release=run["release"],
        diverted=run["diverted"],
        gained=run["returned"] - run["withdrawal"],
        shares=np.zeros((ways.count, len(months))),
    )


def _diagonal(values: FloatArray) -> sparse.sparray:
    return sparse.diags_array(values.ravel())


def solved(
    cost: FloatArray, constraints: Constraints, least: FloatArray, most: FloatArray
) -> FloatArray | None:
    """The unknowns of least cost, by HiGHS; None if the constraints cannot all be kept."""
    if len(constraints.lower) > LARGE:
        answer = interruptible(lambda: _by_interior_point(cost, constraints, np.c_[least, most]))
    else:
        answer = interruptible(
            lambda: optimize.milp(cost, constraints=tuple(constraints), bounds=(least, most))
        )
    if answer.success:
        return np.asarray(answer.x)
    if answer.status == INFEASIBLE:
        return None
    raise SolverError(
        f"The solver of linear programmes gave up ({str(answer.message).strip()}). There may still "
        "be an answer. Look for a size or a unit that is far out of scale, or try fewer months."
    )


def _by_interior_point(
    cost: FloatArray, constraints: Constraints, bounds: FloatArray
) -> optimize.OptimizeResult:
    rows, lower, upper = sparse.csr_array(constraints.rows), constraints.lower, constraints.upper
    equal = lower == upper
    under, over = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    limits = sparse.vstack([rows[under], -rows[over]]), np.r_[upper[under], -lower[over]]
    return optimize.linprog(cost, *limits, rows[equal], upper[equal], bounds, method="highs-ipm")
