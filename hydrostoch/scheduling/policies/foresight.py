"""Operate one reservoir with its inflows known in advance: the bound that no policy can pass."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import kernel
from hydrostoch.parallel import in_threads
from hydrostoch.scheduling.policies.goal import Goal, Trial
from hydrostoch.scheduling.policies.transitions import Transitions


@kernel
def best_choices(
    place: FloatArray,
    reward: FloatArray,
    nodes: FloatArray,
    inflows: FloatArray,
    weights: FloatArray,
    first: int,
    last: FloatArray,
) -> IntArray:
    """(month, storage), by dynamic programming backwards from the value `last` of each storage.

    `place` and `reward` are as in Transitions, at the inflows `nodes`; each month's reward counts
    `weights` times.
    """
    knots, after = len(last), last.copy()
    choices = np.zeros((len(inflows), knots), np.int64)
    for t in range(len(inflows) - 1, -1, -1):
        m = (first + t) % 12
        i = min(max(int(np.searchsorted(nodes[m], inflows[t])) - 1, 0), nodes.shape[1] - 2)
        up = min(max((inflows[t] - nodes[m, i]) / (nodes[m, i + 1] - nodes[m, i]), 0.0), 1.0)
        best, chosen, weight = np.full(knots, -np.inf), choices[t], weights[t]
        for a in range(place.shape[1]):
            ends, rewards = place[m, a, i : i + 2], reward[m, a, i : i + 2]
            for s in range(knots):
                end = ends[0, s] * (1 - up) + ends[1, s] * up
                now = rewards[0, s] * (1 - up) + rewards[1, s] * up
                k = min(int(end), knots - 2)
                under, over = after[np.uint64(k)], after[np.uint64(k + 1)]  # no test of the sign
                worth = weight * now + under + (end - k) * (over - under)
                chosen[s] = a if worth > best[s] else chosen[s]
                best[s] = max(best[s], worth)
        after = best
    return choices


def with_foresight(
    goal: Goal, trial: Trial, moves: Transitions, reward: FloatArray, last: FloatArray
) -> pd.DataFrame:
    """The outcomes of each trace. The trial must be under a policy, whose table is replaced."""
    time, lookup, inflows = trial.time, trial.network.lookup, trial.inflows()
    assert lookup
    weights = goal.prices(time) if goal.objective == "revenue" else np.ones(len(time))
    rows = lookup.months.copy()
    rows["row"] = np.arange(len(time))

    def operated(k: int) -> pd.DataFrame:
        flows = np.ascontiguousarray(inflows[k])
        best = best_choices(
            moves.place, reward, moves.inflows, flows, weights, time.first % 12, last
        )
        known = lookup._replace(table=np.array(moves.choices[best][:, None]), months=rows)
        one = trial.part(range(k, k + 1))
        return goal.outcomes(replace(one, network=replace(trial.network, lookup=known)))

    return pd.concat(in_threads(operated, range(len(inflows))), ignore_index=True)
