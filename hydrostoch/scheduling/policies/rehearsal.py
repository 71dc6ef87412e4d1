"""Run the same traces under one tuned rule after another.

Binding a large system's passes takes as long as running a hundred traces through them, and only one
thread can do it at a time. So each thread's simulator is built once, and a trial changes only the
numbers of the rule, in the arrays that the passes read.
"""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.flows.ensemble import Flows
from hydrostoch.parallel import in_threads, threads
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.runtime.lanes import LANES, VECTOR
from hydrostoch.scheduling.policies.goal import Goal, Trial


class _Share:
    """One thread's traces."""

    def __init__(self, trial: Trial, rows: IntArray, excess: float) -> None:
        network, self.rows = trial.network, rows
        self.history = network.new_history(LANES, ("target", "delivered", "power", "pumping"))
        self.simulator = Simulator(
            network, trial.flows, network.pattern, Purpose(excess=excess), LANES, self.history
        )

    def run(self) -> FloatArray:
        """What was asked, delivered and generated net of pumping, each as (trace, month)."""
        found = []
        for first in range(0, len(self.rows), LANES):
            rows = self.rows[first : first + LANES]
            self.simulator.run(rows, np.ones(len(rows)))
            run = self.history.part(range(len(rows)))
            power = run["power"].sum(axis=2) - run["pumping"].sum(axis=2)
            found.append(np.array([run["target"][..., 0], run["delivered"][..., 0], power]))
        return np.concatenate(found, axis=1)


class Rehearsal:
    """For rules that differ from `model` only in their table of aims, delays and stretches.

    The `model` must delay each reservoir that any of them delays or stretches. A joint power may
    be exceeded by a share `excess`, which saves attempts at sharing it.
    """

    def __init__(self, goal: Goal, flows: Flows, model: PolicyRule | None, excess: float) -> None:
        self.goal, self.trial = goal, goal.trial(flows, model)
        count = len(self.trial.flows)
        each = -(-count // (threads() * VECTOR)) * VECTOR
        parts = np.split(np.arange(count), range(each, count, each))
        self.shares = [_Share(self.trial, rows, 0.0 if goal.supply else excess) for rows in parts]

    def follow(self, rule: PolicyRule) -> None:
        """From now on, in the place of the model."""
        policy, lookup = self.trial.network.policy, self.trial.network.lookup
        assert policy and lookup and rule.aims
        policy.delays[:], policy.stretches[:] = rule.delays, rule.stretches
        lookup.table[:] = rule.aims.table

    def outcomes(self) -> pd.DataFrame:
        """A row for each trace."""
        runs = np.concatenate(list(in_threads(_Share.run, self.shares)), axis=1)
        return self.goal.measured(self.trial.time, *runs)
