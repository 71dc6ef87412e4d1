"""What a system could do on the record with perfect foresight, by linear programmes."""

import numpy as np
import pandas as pd

from hydrostoch.errors import InfeasibleError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.firm.foresight import foresight_bound
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.uses import with_target
from hydrostoch.reservoir.programme.river import plants_in_loop
from hydrostoch.scheduling.planning import plan
from hydrostoch.scheduling.policies.goal import Goal


def bound_of(goal: Goal, record: FlowRecord, firm: float) -> pd.Series:
    """The outcomes, as far as they can be found. The pools may end empty.

    `firm` is the rule's own firm output, in the target's unit in its peak month.
    """
    system, trial = goal.scheme, goal.trial(record)
    if trial.network.formulas.listed or any(use.limit for use in trial.network.uses.promised):
        return pd.Series(dtype=float)  # a policy could gain by steering what they read
    time, pattern = trial.time, Pattern.of(goal.target).over(trial.time)
    if goal.objective == "firm":
        bound = foresight_bound(system, record, time, pattern, firm / pattern.peak)
        return pd.Series({goal.measure: pattern.peak * bound})
    # A plan needs every date. Nor is it a bound if a policy could gain by choosing its stages.
    if time.basis != "past" or any(lines.nodes for lines in trial.network.stages):
        return pd.Series(dtype=float)
    # Nor if a loop generates: a policy refills it in any month in which its plants happen to rest.
    places = trial.network.places(trial.network.plants["exists"])
    is_pumped_back = any(plants_in_loop(i, places) for i in range(len(places)))
    if goal.objective == "supply" and is_pumped_back:
        return pd.Series(dtype=float)
    try:
        best = plan(
            with_target(system, goal.target),
            record.with_values(record.values[time.skip :], time.first),
            goal.objective,
            prices=goal.price if goal.objective == "revenue" else None,
            end_storage={node.name: "dead" for node in nodes_of(system)},
        )
    except InfeasibleError:
        return pd.Series(dtype=float)
    network, power = best.horizon.network, best.history.net_power.sum(axis=0)
    output = best.history.free_power.sum(axis=0)
    demand = best.horizon.along(best.history["end"]).amounts(goal.target)
    if goal.supply:
        output = best.history["release"][network.outlets].sum(axis=0) / time.seconds
    if promised := trial.network.demand:
        place = [use.name for use in best.horizon.window.uses].index(promised.name)
        output = best.history.got[place] / time.seconds**promised.is_water
    output = np.where(
        np.isclose(output, demand, rtol=1e-4), demand, output
    )  # the solver's tolerance
    return goal.measured(time, demand[None], output[None], power[None]).iloc[0]
