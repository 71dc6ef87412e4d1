"""One reservoir's month, by the engine's own balance, for every aim, inflow and storage."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.description.policy import Aims, PolicyRule
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import Varying, all_months
from hydrostoch.reservoir.engine.formulas.conditions import Ruled
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.reservoir.engine.runtime.lanes import LANES
from hydrostoch.scheduling.policies.goal import Goal, Trial

KNOTS = LANES  # storages, evenly from dead to full: one for each of the engine's lanes
CHOICES, INFLOWS = 41, 33  # the aims and the inflows that are simulated at each storage


def rule_of(goal: Goal, aims: Aims | None, drawdown: FloatArray | None = None) -> PolicyRule:
    """`drawdown` holds each reservoir's delay and stretch, as two rows."""
    nodes = nodes_of(goal.scheme)
    pools = [(min(n.reservoir.dead, n.reservoir.full), n.reservoir.full) for n in nodes]
    delays, stretches = np.outer([0.0, 1.0], np.ones(len(nodes))) if drawdown is None else drawdown
    return PolicyRule(
        objective=goal.objective,
        names=tuple(node.name for node in nodes),
        pools=np.array(pools),
        aims=aims,
        delays=delays,
        stretches=stretches,
    )


@dataclass(frozen=True, eq=False)
class Transitions:
    """Arrays are (calendar month, choice, inflow, storage) unless they say otherwise."""

    basis: Varying
    choices: FloatArray  # (choice): multiples of the basis
    inflows: FloatArray  # (calendar month, inflow), m3/s
    storages: FloatArray  # (storage), m3
    time: Timeline  # a usual year, from January
    place: FloatArray  # of the end storage, counted in knots
    deficit: FloatArray  # as a share of the target
    energy: FloatArray  # J
    release: FloatArray  # m3

    @classmethod
    def of(cls, goal: Goal, trial: Trial) -> "Transitions":
        """In the middle year of the trial, where the demand grows or the pool silts up."""
        if Ruled.of(nodes_of(goal.scheme)[0].reservoir).needs_one_lane:
            raise InputError(
                "A policy cannot be worked out for an evaporation whose formula reads the river. "
                "Give it by month."
            )
        flows, rule = trial.inflows(), goal.scheme.operation.replace(start_month=None)
        month = months.months_of_year(trial.time.first, flows.shape[1])
        levels = np.r_[0, special.ndtr(np.linspace(-2.8, 2.8, INFLOWS - 2)), 1]
        inflows = np.array([np.quantile(flows[:, month == m], levels) for m in range(12)])
        inflows += 1e-9 * (np.abs(inflows).max() + 1) * np.arange(INFLOWS)  # dry months tie
        time = Timeline.of(rule, "m3/s", months.serial(1, 1), 12, "usual")
        time = replace(time, elapsed=len(trial.time) // 24 * 12)
        basis, choices = _choices(goal, trial.network, time, flows)
        blank = rule_of(goal, Aims(np.ones((12, 1, 2)), basis, goal.target, np.ones(1)))
        scheme, basin = goal.scheme.operated(policy=blank), trial.network.basins[0]
        network = resolve(scheme, time, trial.sites, goal.target)
        storages = np.linspace(basin["dead"], basin["full"], KNOTS)
        network = replace(network, starts=storages, weights=np.ones((1, 1)))
        rows = np.array([_month(network, m, choices, inflows[m]) for m in range(12)])
        end, release, power, demand, delivered = np.moveaxis(rows, -1, 0)
        deficit = ratio(demand - delivered, demand)
        return cls(
            basis=basis,
            choices=choices,
            inflows=inflows,
            storages=storages,
            time=time,
            place=np.interp(end, storages, np.arange(KNOTS)),
            deficit=np.where(deficit > 1 - MET, deficit, 0.0),
            energy=power * time.seconds.reshape(12, 1, 1, 1),
            release=delivered * time.seconds.reshape(12, 1, 1, 1)
            if network.supplies_a_demand
            else release.copy(),
        )


def _month(network: Network, month: int, choices: FloatArray, inflows: FloatArray) -> FloatArray:
    """(choice, inflow, storage, end and release and power and target and delivered)."""
    step, lookup = network.steps[month : month + 1].copy(), network.lookup
    assert lookup
    step["start"] = step["column"] = 0
    network = replace(network, steps=step, formulas=network.formulas.from_step(month))
    flows, found = np.repeat(inflows, KNOTS)[:, None, None], []
    history = network.new_history(len(flows), ("end", "release", "power", "target", "delivered"))
    for choice in choices:
        chosen = replace(network, lookup=lookup._replace(table=choice * lookup.table))
        chosen.run(flows, network.pattern, history=history)
        found.append(history.nodes.copy())
    return np.reshape(found, (len(choices), len(inflows), KNOTS, -1))


def _choices(
    goal: Goal, network: Network, time: Timeline, flows: FloatArray
) -> tuple[Varying, FloatArray]:
    """What the aims are multiples of, and the multiples to choose from."""
    if goal.objective == "supply":  # small cuts matter most
        return goal.target, 1 - np.linspace(1, 0, CHOICES) ** 1.5
    plant, demand = network.plants[0], time.target(goal.target)
    # A plant with no limit is tried up to a flood's flow.
    most = min(plant["widest_flow"] or np.inf, max(4 * flows.mean(), np.quantile(flows, 0.97)))
    if network.supply:
        most = max(most, demand.max())
    else:
        most = min(plant["capacity"], most * network.best_water_values[0])
    if all_months(goal.target, "power", "rate", "volume")[0].min() <= 0 or not goal.reliability:
        unit = "m3/s" if network.supply else "W"
        return f"{float(most)!r} {unit}", np.linspace(0, 1, CHOICES)
    return goal.target, np.union1d(np.linspace(0, most / demand.min(), CHOICES - 1), [1.0])
