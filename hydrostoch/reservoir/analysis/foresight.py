"""The firm output that a system would have if every flow were known in advance.

It bounds what any sharing rule can give. Each drought in which the rule fails is a linear programme:
choose every storage, outflow and turbine release, so as to maximise the output of the worst month.
Heads and evaporation are linear about the last answer, and the programme is repeated in ever smaller
steps from the rule's own operation. With varying heads that finds a local optimum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from hydrostoch.arrays import BoolArray, FloatArray, RecordArray
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.engine.hydraulics import MET
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.slopes import passages
from hydrostoch.reservoir.engine.timeline import Timeline
from hydrostoch.reservoir.engine.totals import HISTORY
from hydrostoch.summary import percent

MOVES = (0.3, 0.25, 0.15, 0.08, 0.04, 0.015)  # most that each round may move the live storage
REFILLED = 0.999  # of the live storage

History = dict[str, FloatArray]  # each column as (reservoir, month)


def foresight_bound(
    system: System, record: FlowRecord, time: Timeline, pattern: Pattern, firm: float
) -> float:
    """The bound in monthly steps, as a multiple of `pattern`. `firm` is the rule's own figure.

    It is NaN if the solver fails.
    """
    system = system.replace(step="month").operated(shortage="partial")
    network, rates = resolve(system, time, record.sites, pattern.supply), pattern.rates(time)
    local = network.weights @ record.values[time.skip :].T * time.to_volume

    def operated(output: float) -> History:
        history = np.empty(network.history_shape(1))
        network.run(record.values[None], output * rates, history=history)
        return dict(zip(HISTORY, history[0].T, strict=True))

    ruled = operated(firm)
    bound, solved = network.ceiling(rates), np.zeros(len(time), dtype=bool)
    trial = min(max(1.001 * firm, 1e-9), bound)
    # In months the rule may carry more than in its own steps.
    while (
        trial < min(bound, 2 * firm) and _failing_drought(network, operated(trial), solved) is None
    ):
        trial = min(1.05 * trial, bound)
    # A drought that the rule comes through at the bound cannot lower it.
    while drought := _failing_drought(network, operated(trial), solved):
        solved[drought] = True
        best = _Drought.of(network, local, rates, ruled, drought).best_output()
        if np.isnan(best):
            return best
        trial = bound = min(bound, best)
    return float(max(trial, firm))


def foresight_sentence(pattern: Pattern, firm: float, bound: float) -> str:
    if not bound > 0:
        return "" if bound == 0 else "The bound that perfect foresight gives could not be found."
    share = math.floor(1e3 * firm / bound) / 1e3
    return (
        f"With perfect foresight of the record, the system could give about {pattern.say(bound, 4)}. "
        f"Its sharing rule, which knows only the past, reaches {percent(share)} of that."
    )


def _failing_drought(network: Network, run: History, solved: BoolArray) -> slice | None:
    """The months from refill to refill about the first failure that is not yet `solved`."""
    failures = np.flatnonzero((run["delivered"][0] < run["target"][0] * MET) & ~solved)
    if not len(failures):
        return None
    upper, lower = (network.conditions[name].T for name in ("upper", "lower"))
    refills = np.flatnonzero((run["end"] - lower >= REFILLED * (upper - lower)).all(axis=0))
    start = refills[refills < failures[0]].max(initial=-1) + 1
    return slice(start, refills[refills >= failures[0]].min(initial=len(solved) - 1) + 1)


@dataclass(frozen=True, eq=False)
class _Output:
    """Each (reservoir, month)'s power or supply, in units that keep the numbers near one."""

    now: FloatArray
    by_storage: sparse.sparray  # its derivatives
    by_outflow: sparse.sparray
    by_release: sparse.sparray
    most: FloatArray
    demand: FloatArray  # in each month, for a firm output of one
    size: float  # of that firm output, as a multiple of the pattern


@dataclass(frozen=True, eq=False)
class _Drought:
    """Arrays are (reservoir, month) in m3, and hold the operation about which all is linear.

    The other uses get what the rule gave them, and the rule's storages are always allowed.
    """

    network: Network
    steps: RecordArray
    conditions: RecordArray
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
        conditions = network.conditions[months].T
        asked = conditions["minimum_flow"]
        # What was on its way at the start, and what an empty reservoir could not lose, count as inflow.
        routed = (_routing(network, steps) @ outflow.ravel()).reshape(outflow.shape)
        return cls(
            network=network,
            steps=steps,
            conditions=conditions,
            rates=rates[months],
            outside=run["inflow"] - routed - run["withdrawal"],
            minimum=np.minimum(asked, outflow - packed["supply"][:, None] * run["release"]),
            floor=np.minimum(conditions["lower"], run["end"]),
            ceiling=np.maximum(conditions["upper"], run["end"]),
            initial=ruled["end"][:, months.start - 1] if months.start else packed["initial"],
            end=run["end"],
            outflow=outflow,
            release=run["release"],
        )

    def best_output(self) -> float:
        packed, drought, output = self.network.packed, self, np.nan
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
        packed, starts = self.network.packed, np.c_[self.initial, self.end[:, :-1]]
        seconds, conditions, found = self.steps["seconds"].copy(), self.conditions.copy(), []
        conditions["withdrawal"] = 0.0  # it is in `outside`
        routed = _routing(self.network, self.steps) @ self.outflow.ravel()
        inflows = self.outside + routed.reshape(starts.shape)
        for i, r in enumerate(packed):
            backwater = np.full(len(seconds), -np.inf)
            if r["backwater"]:
                pool = packed[r["below"]]
                storages, levels = pool["storage"][: pool["rows"]], pool["level"][: pool["rows"]]
                backwater = np.interp(starts[r["below"]], storages, levels)
            start, end, inflow, release = np.array(
                [starts[i], self.end[i], inflows[i], self.release[i]]
            )
            found.append(
                passages(
                    packed[i : i + 1],
                    start,
                    end,
                    inflow,
                    release,
                    backwater,
                    seconds,
                    conditions[i],
                )
            )
        return np.concatenate(found)

    def _improved(self, move: float) -> tuple[float, "_Drought"] | None:
        """The best output of the linear programme, and its operation; None if the solver fails.

        The unknowns are the changes of storage, outflow and release, then each reservoir's output,
        and last the firm output. Volumes are in units of the greatest outflow.
        """
        now, (count, months) = self._passages(), self.end.shape
        volume, outflow = max(float(self.outflow.max()), 1.0), self.outflow.ravel()
        one = sparse.eye_array(count * months)
        before = sparse.kron(sparse.eye_array(count), sparse.eye_array(months, k=-1))
        by_storage = sparse.diags_array(now["outflow_start"]) @ before + sparse.diags_array(
            now["outflow_end"]
        )
        output = self._supply(volume) if self.network.supply else self._power(now, before, volume)
        totals = sparse.hstack([sparse.eye_array(months)] * count)
        rows = sparse.block_array(
            [
                [
                    -by_storage,
                    one - _routing(self.network, self.steps),
                    None,
                    None,
                    None,
                ],  # balance
                [None, -one, one, None, None],  # the turbines take no more than the outflow
                [-output.by_storage, -output.by_outflow, -output.by_release, one, None],
                [None, None, None, -totals, sparse.coo_array(output.demand[:, None])],
            ]
        )
        lacking, spilled = (
            (now["outflow"] - outflow) / volume,
            (outflow - self.release.ravel()) / volume,
        )
        upper = np.r_[lacking, spilled, output.now, np.zeros(months)]
        lower = np.r_[lacking, np.full(len(upper) - len(lacking), -np.inf)]
        least, most = self._changes_allowed(move) / volume
        answer = optimize.milp(  # HiGHS; with no integers this is a linear programme
            np.r_[np.zeros(4 * len(outflow)), -1.0],
            constraints=optimize.LinearConstraint(rows, lower, upper),
            bounds=optimize.Bounds(
                np.r_[least, -np.inf + outflow, 0], np.r_[most, output.most, np.inf]
            ),
        )
        if not answer.success:
            return None
        storage, sent, released = volume * answer.x[: 3 * len(outflow)].reshape(3, count, months)
        release = np.maximum(self.release + released, 0)
        moved = replace(self, end=self.end + storage, outflow=self.outflow + sent, release=release)
        return float(answer.x[-1] * output.size), moved

    def _changes_allowed(self, move: float) -> FloatArray:
        """The least and the greatest change of each storage, outflow and release."""
        packed = self.network.packed
        reach = move * (packed["full"] - packed["dead"])[:, None]
        widest = self.conditions["max_discharge"] * self.steps["seconds"]
        least = (
            np.maximum(self.floor - self.end, -reach),
            self.minimum - self.outflow,
            -self.release,
        )
        most = (
            np.minimum(self.ceiling - self.end, reach),
            np.inf + self.outflow,
            widest - self.release,
        )
        return np.reshape([least, most], (2, -1))

    def _power(self, now: RecordArray, before: sparse.sparray, volume: float) -> _Output:
        power = max(float(now["power"].max()), 1.0)
        by = {
            k: sparse.diags_array(now[f"power_{k}"] * volume / power)
            for k in ("start", "end", "outflow", "release")
        }
        return _Output(
            now=now["power"] / power,
            by_storage=by["start"] @ before + by["end"],
            by_outflow=by["outflow"],
            by_release=by["release"],
            most=self.conditions["capacity"].ravel() / power,
            demand=self.rates / self.rates.max(),
            size=power / self.rates.max(),
        )

    def _supply(self, volume: float) -> _Output:
        at_outlet = np.repeat(self.network.packed["supply"], len(self.steps)).astype(float)
        demand = self.rates * self.steps["seconds"]
        return _Output(
            now=at_outlet * (self.outflow - self.minimum).ravel() / volume,
            by_storage=sparse.diags_array(0 * at_outlet),
            by_outflow=sparse.diags_array(at_outlet),
            by_release=sparse.diags_array(0 * at_outlet),
            most=np.inf + at_outlet,
            demand=demand / demand.max(),
            size=volume / demand.max(),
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
