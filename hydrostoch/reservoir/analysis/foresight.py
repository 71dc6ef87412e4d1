"""The firm output that a system would have if every flow were known in advance.

It bounds what any sharing rule can give. Each drought in which the rule fails is a linear programme:
choose every storage, outflow and turbine release, so as to maximise the output of the worst month.
Heads and evaporation are linear about the last answer, and the programme is repeated in ever smaller
steps from the rule's own operation. With varying heads that finds a local optimum.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.trajectory import Trajectory, routing_of
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.engine.hydraulics import MET
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.patterns import Pattern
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
        best = _Drought.of(network, rates, ruled, drought).best_output()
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
class _Drought:
    """Arrays are (reservoir, month), in m3.

    The other uses get what the rule gave them, and the rule's storages are always allowed.
    """

    ruled: Trajectory
    rates: FloatArray
    floor: FloatArray
    ceiling: FloatArray

    @classmethod
    def of(cls, network: Network, rates: FloatArray, ruled: History, months: slice) -> "_Drought":
        packed, steps = network.packed, network.steps[months]
        run = {name: values[:, months] for name, values in ruled.items()}
        outflow = run["release"] + run["outlet"] + run["spill"]
        conditions, routing = network.conditions[months].T, routing_of(network, steps)
        asked = conditions["minimum_flow"]
        # What was on its way at the start, and what an empty reservoir could not lose, count as inflow.
        routed = (routing @ outflow.ravel()).reshape(outflow.shape)
        trajectory = Trajectory(
            network=network,
            steps=steps,
            conditions=conditions,
            routing=routing,
            outside=run["inflow"] - routed - run["withdrawal"],
            minimum=np.minimum(asked, outflow - packed["supply"][:, None] * run["release"]),
            initial=ruled["end"][:, months.start - 1] if months.start else packed["initial"],
            end=run["end"],
            outflow=outflow,
            release=run["release"],
        )
        return cls(
            ruled=trajectory,
            rates=rates[months],
            floor=np.minimum(conditions["lower"], run["end"]),
            ceiling=np.maximum(conditions["upper"], run["end"]),
        )

    def best_output(self) -> float:
        packed, now, output = self.ruled.network.packed, self.ruled, np.nan
        moves_head = (packed["mean_slope"] > 0) & (packed["fixed_head"] == 0) & packed["has_plant"]
        varies = moves_head.any() and not now.network.supply
        for move in MOVES if varies else (1.0, 1.0, 0.1):
            last, found = output, self._improved(now, move)
            if found is None:
                break
            output, now = found
            if abs(output - last) < 1e-6 * output:
                break
        return output

    def _improved(self, now: Trajectory, move: float) -> tuple[float, Trajectory] | None:
        """The best output of the linear programme, and its operation; None if the solver fails.

        The firm output is the last unknown. Volumes are in units of the greatest outflow.
        """
        (count, months), volume = now.end.shape, max(float(now.outflow.max()), 1.0)
        if now.network.supply:
            size, demand = volume, self.rates * now.steps["seconds"]
            capacity = np.full(count * months, np.inf)
        else:
            size, demand = max(float(now.output.max()), 1.0), self.rates
            capacity = now.conditions["capacity"].ravel() / size
        water = now.constraints(volume, size)
        totals = sparse.hstack(
            [sparse.coo_array((months, 3 * count * months))] + [sparse.eye_array(months)] * count
        )
        rows = sparse.block_array(
            [[water.rows, None], [-totals, sparse.coo_array(demand[:, None] / demand.max())]]
        )
        least, most = self._changes_allowed(now, move) / volume
        answer = optimize.milp(  # HiGHS; with no integers this is a linear programme
            np.r_[np.zeros(4 * count * months), -1.0],
            constraints=optimize.LinearConstraint(
                rows,
                np.r_[water.lower, np.full(months, -np.inf)],
                np.r_[water.upper, np.zeros(months)],
            ),
            bounds=optimize.Bounds(
                np.r_[least, np.full(count * months, -np.inf), 0], np.r_[most, capacity, np.inf]
            ),
        )
        if not answer.success:
            return None
        return float(answer.x[-1] * size / demand.max()), now.moved(answer.x, volume)

    def _changes_allowed(self, now: Trajectory, move: float) -> FloatArray:
        """The least and the greatest change of each storage, outflow and release."""
        packed = now.network.packed
        reach = move * (packed["full"] - packed["dead"])[:, None]
        widest = now.conditions["max_discharge"] * now.steps["seconds"]
        least = (np.maximum(self.floor - now.end, -reach), now.minimum - now.outflow, -now.release)
        most = (
            np.minimum(self.ceiling - now.end, reach),
            np.inf + now.outflow,
            widest - now.release,
        )
        return np.reshape([least, most], (2, -1))
