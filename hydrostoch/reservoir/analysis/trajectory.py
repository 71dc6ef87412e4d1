"""A network's storages and flows over some months, and the linear programme about them.

Heads and evaporation are taken as linear about the trajectory, so a programme is repeated from its
own answer. Its first unknowns are, for each (reservoir, month): the change of end storage, of outflow
and of turbine release, and then the output, which is power or water supplied.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.slopes import passages


class Constraints(NamedTuple):
    """lower <= rows @ unknowns <= upper"""

    rows: sparse.sparray
    lower: FloatArray
    upper: FloatArray


def routing_of(network: Network, steps: RecordArray) -> sparse.sparray:
    """The matrix that turns each (reservoir, month)'s outflow into inflows below."""
    count, starts = len(network.packed), steps["start"]
    ends = starts + steps["seconds"]
    matrix = sparse.csr_array((count * len(steps),) * 2)
    for i, r in enumerate(network.packed):
        if r["below"] < count:
            overlap = np.minimum.outer(ends, ends + r["delay"]) - np.maximum.outer(
                starts, starts + r["delay"]
            )
            link = sparse.coo_array(([1.0], ([r["below"]], [i])), shape=(count, count))
            matrix += sparse.kron(link, sparse.coo_array(np.maximum(overlap, 0) / steps["seconds"]))
    return matrix


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays are (reservoir, month), in m3."""

    network: Network
    steps: RecordArray
    conditions: RecordArray
    routing: sparse.sparray
    outside: FloatArray  # inflow that no choice changes, less the withdrawal
    minimum: FloatArray  # outflow
    initial: FloatArray  # by reservoir
    end: FloatArray
    outflow: FloatArray
    release: FloatArray

    @cached_property
    def passages(self) -> RecordArray:
        """The balance and the power of each (reservoir, month), with their derivatives."""
        packed, starts = self.network.packed, np.c_[self.initial, self.end[:, :-1]]
        seconds, conditions, found = self.steps["seconds"].copy(), self.conditions.copy(), []
        conditions["withdrawal"] = 0.0  # it is in `outside`
        inflows = self.outside + (self.routing @ self.outflow.ravel()).reshape(starts.shape)
        for i, r in enumerate(packed):
            backwater = np.full(len(seconds), -np.inf)
            if r["backwater"]:
                pool = packed[r["below"]]
                storages, levels = pool["storage"][: pool["rows"]], pool["level"][: pool["rows"]]
                backwater = np.interp(starts[r["below"]], storages, levels)
            start, end, inflow, release = np.array(
                [starts[i], self.end[i], inflows[i], self.release[i]]
            )
            own = packed[i : i + 1]
            found.append(
                passages(own, start, end, inflow, release, backwater, seconds, conditions[i])
            )
        return np.array(found)

    @property
    def output(self) -> FloatArray:
        """Power in W, before the generator's limit; or the m3 that are free for supply."""
        if self.network.supply:
            return np.asarray(self._supplies * (self.outflow - self.minimum))
        return np.asarray(self.passages["power"])

    @property
    def _supplies(self) -> FloatArray:
        return np.asarray(self.network.packed["supply"][:, None] * np.ones(self.end.shape))

    def constraints(self, volume: float, output: float) -> Constraints:
        """The balance; the turbines take no more than the outflow; and the water gives the output.

        The unknowns are in units of `volume` m3, and of `output` W or m3.
        """
        now, (count, months) = self.passages, self.end.shape
        one = sparse.eye_array(count * months)
        before = sparse.kron(sparse.eye_array(count), sparse.eye_array(months, k=-1))
        by_storage = _diagonal(now["outflow_start"]) @ before + _diagonal(now["outflow_end"])
        slopes = [-slope * (volume / output) for slope in self._output_slopes(before)]
        rows = sparse.block_array(
            [[-by_storage, one - self.routing, None, None], [None, -one, one, None], [*slopes, one]]
        )
        lacking, spilled = now["outflow"] - self.outflow, self.outflow - self.release
        upper = np.ravel([lacking / volume, spilled / volume, self.output / output])
        lower = np.r_[upper[: lacking.size], np.full(2 * lacking.size, -np.inf)]
        return Constraints(rows, lower, upper)

    def _output_slopes(self, before: sparse.sparray) -> list[sparse.sparray]:
        """The derivatives of the output by storage, outflow and release."""
        now, packed = self.passages, self.network.packed
        if self.network.supply:
            nothing = sparse.csr_array(before.shape)
            return [nothing, _diagonal(self._supplies), nothing]
        by_start = _diagonal(now["power_start"])
        for i in np.flatnonzero(packed["backwater"]):
            below = packed["below"][i]
            link = sparse.coo_array(([1.0], ([i], [below])), shape=(len(packed),) * 2)
            slope = now["power_backwater"][i] * now["level_slope"][below]
            by_start += sparse.kron(link, _diagonal(slope))
        by_storage = by_start @ before + _diagonal(now["power_end"])
        return [by_storage, _diagonal(now["power_outflow"]), _diagonal(now["power_release"])]

    def moved(self, unknowns: FloatArray, volume: float) -> "Trajectory":
        """The trajectory of a programme's answer."""
        storage, sent, released = volume * unknowns[: 3 * self.end.size].reshape(3, *self.end.shape)
        release = np.maximum(self.release + released, 0)
        return replace(self, end=self.end + storage, outflow=self.outflow + sent, release=release)


def _diagonal(values: FloatArray) -> sparse.sparray:
    return sparse.diags_array(values.ravel())
