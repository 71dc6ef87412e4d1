"""The firm output that a system would have if every flow were known in advance.

It bounds what any sharing rule can give. Each drought in which the rule fails is a linear programme:
choose every storage, outflow and turbine release, so as to maximise the output of the worst month.
Heads and evaporation are linear about the last answer, and the programme is repeated in ever smaller
steps from the rule's own operation. With varying heads that finds a local optimum.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.engine.hydraulics import MET
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import timeline_of
from hydrostoch.reservoir.engine.totals import HISTORY

MOVES = (
    0.3,
    0.25,
    0.15,
    0.08,
    0.04,
    0.015,
)  # share of live storage, by which each round may move it
REFILLED = 0.999  # of the live storage

History = dict[str, FloatArray]  # each column as (reservoir, month)


def foresight_bound(system: System, record: FlowRecord, pattern: Pattern, firm: float) -> float:
    """The bound in monthly steps, as a multiple of `pattern`. `firm` is the rule's own figure."""
    time = timeline_of(system.operation, record)
    system = system.replace(step="month").operated(shortage="partial")
    network, rates = resolve(system, time, record.sites, pattern.supply), pattern.rates(time)
    local = network.weights @ record.values[time.skip :].T * time.to_volume

    def operated(output: float) -> History:
        history = np.empty(network.history_shape(1))
        network.run(record.values[None], output * rates, history=history)
        return dict(zip(HISTORY, history[0].T, strict=True))

    ruled = operated(firm)
    bound, solved = network.capacity / rates.max(), np.zeros(len(time), dtype=bool)
    trial = min(max(1.001 * firm, 1e-9), bound)
    # A drought that the rule comes through at the bound cannot lower it.
    while True:
        drought = _failing_drought(network, operated(trial), solved)
        if drought is None and trial < bound and not solved.any() and trial < 2 * firm:
            trial = min(
                1.05 * trial, bound
            )  # the rule may do better in months than in its own steps
            continue
        if drought is None:
            return float(max(min(bound, trial), firm))
        solved[drought] = True
        trial = bound = min(bound, _Drought.of(network, local, rates, ruled, drought).best_output())


def _failing_drought(network: Network, run: History, solved: IntArray) -> slice | None:
    """The months from refill to refill about the first failure that is not yet `solved`."""
    failures = np.flatnonzero((run["delivered"][0] < run["target"][0] * MET) & ~solved)
    if not len(failures):
        return None
    upper, lower = (network.packed[name][:, network.steps["month"]] for name in ("upper", "lower"))
    refills = np.flatnonzero((run["end"] - lower >= REFILLED * (upper - lower)).all(axis=0))
    start = refills[refills < failures[0]].max(initial=-1) + 1
    return slice(start, refills[refills >= failures[0]].min(initial=len(solved) - 1) + 1)


@dataclass(frozen=True, eq=False)
class _Drought:
    """Arrays are (reservoir, month) in m3, and hold the operation about which all is linear.

    The other uses get what the rule gave them, and the rule's storages are always allowed.
    """

    network: Network
    steps: RecordArray
    rates: FloatArray
    outside: FloatArray  # inflow that no choice changes, less the withdrawal
    minimum: FloatArray  # outflow
    floor: FloatArray
    ceiling: FloatArray
    initial: FloatArray
    end: FloatArray
    outflow: FloatArray
    release: FloatArray

    @classmethod
    def of(
        cls, network: Network, local: FloatArray, rates: FloatArray, ruled: History, months: slice
    ) -> "_Drought":
        packed, steps = network.packed, network.steps[months]
        run = {name: values[:, months] for name, values in ruled.items()}
        outflow = run["release"] + run["outlet"] + run["spill"]
        asked = packed["use_volume"][:, 0, steps["month"]]
        asked += packed["use_rate"][:, 0, steps["month"]] * steps["seconds"]
        # What was on its way at the start, and what an empty reservoir could not lose, count as inflow.
        routed = (_routing(network, steps) @ outflow.ravel()).reshape(outflow.shape)
        return cls(
            network=network,
            steps=steps,
            rates=rates[months],
            outside=run["inflow"] - routed - run["withdrawal"],
            minimum=np.minimum(asked, outflow - packed["supply"][:, None] * run["release"]),
            floor=np.minimum(packed["lower"][:, steps["month"]], run["end"]),
            ceiling=np.maximum(packed["upper"][:, steps["month"]], run["end"]),
            initial=ruled["end"][:, months.start - 1] if months.start else packed["initial"],
            end=run["end"],
            outflow=outflow,
            release=run["release"],
        )

    def best_output(self) -> float:
        packed, drought, output = self.network.packed, self, 0.0
        moves_head = (packed["mean_slope"] > 0) & (packed["fixed_head"] == 0) & packed["has_plant"]
        varies = moves_head.any() and not self.network.supply
        for move in MOVES if varies else (1.0, 1.0, 0.1):
            last, found = output, drought._improved(move)
            if found is None:
                break
            output, drought = found
            if abs(output - last) < 1e-6 * output:
                break
        return output

    def _passages(self) -> RecordArray:
        """The balance and the power at the present operation, with their derivatives."""
        packed, starts = self.network.packed.copy(), np.c_[self.initial, self.end[:, :-1]]
        packed["use_volume"] = packed["use_rate"] = 0.0
        seconds, months, found = self.steps["seconds"].copy(), self.steps["month"].copy(), []
        inflow = self.outside + (_routing(self.network, self.steps) @ self.outflow.ravel()).reshape(
            starts.shape
        )
        for i, r in enumerate(packed):
            below = np.full(len(months), -np.inf)
            if r["backwater"]:
                pool = packed[r["below"]]
                below = np.interp(
                    starts[r["below"]], *(pool[k][: pool["rows"]] for k in ("storage", "level"))
                )
            given = (
                np.array(each)
                for each in (starts[i], self.end[i], inflow[i], self.release[i], below)
            )
            found.append(passages(packed[i : i + 1], *given, seconds, months))
        return np.concatenate(found)

    def _improved(self, move: float) -> tuple[float, "_Drought"] | None:
        """The best output of the linear programme, and its operation; None if the solver fails.

        Its unknowns are the changes of storage, outflow and release, then each power, and the output.
        """
        packed, (count, months), now = self.network.packed, self.end.shape, self._passages()
        volume = max(float(self.outflow.max()), 1.0)  # units that keep the numbers near one
        power = 1.0 if self.network.supply else max(float(now["power"].max()), 1.0)
        outflow, release, end = self.outflow.ravel(), self.release.ravel(), self.end.ravel()
        seconds, one = np.tile(self.steps["seconds"], count), sparse.eye_array(count * months)
        before = sparse.kron(sparse.eye_array(count), sparse.eye_array(months, k=-1))

        def by(name: str, unit: float = 1.0) -> sparse.sparray:
            return sparse.diags_array(now[name] * unit)

        by_storage = by("outflow_start") @ before + by("outflow_end")
        balance = [-by_storage, one - _routing(self.network, self.steps), None, None, None]
        unit = volume / power
        gain = [by("power_start", unit) @ before + by("power_end", unit)]
        gain += [by("power_outflow", unit), by("power_release", unit)]
        supplies = np.repeat(packed["supply"], months)
        produced, most = now["power"] / power, np.repeat(packed["capacity"], months) / power
        demand = self.rates / self.rates.max()
        size = power / self.rates.max()
        if self.network.supply:
            gain, most = (
                [0 * one, sparse.diags_array(1.0 * supplies), 0 * one],
                np.full(len(end), np.inf),
            )
            produced = supplies * (outflow - self.minimum.ravel()) / volume
            demand, size = (
                demand * self.steps["seconds"] / seconds.max(),
                volume / seconds.max() / self.rates.max(),
            )
        totals = sparse.hstack([sparse.eye_array(months)] * count)
        rows = sparse.block_array(
            [
                balance,
                [None, -one, one, None, None],  # the turbines take no more than the outflow
                [-gain[0], -gain[1], -gain[2], one, None],
                [None, None, None, -totals, sparse.coo_array(demand[:, None])],
            ]
        )
        lacking = (now["outflow"] - outflow) / volume
        upper = np.r_[lacking, (outflow - release) / volume, produced, np.zeros(months)]
        lower = np.r_[lacking, np.full(len(upper) - len(lacking), -np.inf)]
        reach = move * np.repeat(packed["full"] - packed["dead"], months)
        widest = np.repeat(packed["max_discharge"], months) * seconds
        least = [
            np.maximum(self.floor.ravel() - end, -reach),
            self.minimum.ravel() - outflow,
            -release,
        ]
        greatest = [
            np.minimum(self.ceiling.ravel() - end, reach),
            np.inf + outflow,
            widest - release,
        ]
        bounds = optimize.Bounds(
            np.r_[np.concatenate(least) / volume, np.full(len(end), -np.inf), 0.0],
            np.r_[np.concatenate(greatest) / volume, most, np.inf],
        )
        cost = np.r_[np.zeros(4 * len(end)), -1.0]
        answer = optimize.milp(
            cost, constraints=optimize.LinearConstraint(rows, lower, upper), bounds=bounds
        )
        if not answer.success:
            return None
        moved = volume * answer.x[: 3 * len(end)].reshape(3, count, months)
        return float(answer.x[-1] * size), replace(
            self,
            end=self.end + moved[0],
            outflow=self.outflow + moved[1],
            release=np.maximum(self.release + moved[2], 0),
        )


def _routing(network: Network, steps: RecordArray) -> sparse.sparray:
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
