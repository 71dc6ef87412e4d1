"""What a system could do on the record with perfect foresight, by linear programmes."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.parallel import in_threads
from hydrostoch.reservoir.analysis.firm.foresight import failing_drought, foresight_bound
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import starting_from
from hydrostoch.reservoir.description.uses import with_target
from hydrostoch.reservoir.engine.accounts.history import History
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.programme.river import plants_in_loop
from hydrostoch.scheduling.linear import LONG
from hydrostoch.scheduling.planning import plan, plan_for_supply
from hydrostoch.scheduling.policies.goal import Goal, Trial
from hydrostoch.scheduling.result import Schedule

APART = 36  # months, by which two droughts must be parted to be planned each alone
SOLVER_TOLERANCE = 1e-4  # of the target


def bound_of(goal: Goal, record: FlowRecord, firm: float) -> pd.Series:
    """The outcomes, as far as they can be found. The pools may end empty.

    `firm` is the rule's own firm output, in the target's unit in its peak month.
    """
    trial = goal.trial(record)
    if trial.network.formulas.listed or any(use.limit for use in trial.network.uses.promised):
        return pd.Series(dtype=float)  # a policy could gain by steering what they read
    time, pattern = trial.time, Pattern.of(goal.target).over(trial.time)
    if goal.objective == "firm":
        bound = foresight_bound(goal.scheme, record, time, pattern, firm / pattern.peak)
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
        demand, output, power = _best_months(goal, trial, record)
    except InfeasibleError:
        return pd.Series(dtype=float)
    output = np.where(np.isclose(output, demand, rtol=SOLVER_TOLERANCE), demand, output)
    return goal.measured(time, demand[None], output[None], power[None]).iloc[0]


def _best_months(goal: Goal, trial: Trial, record: FlowRecord) -> FloatArray:
    """What is asked, delivered and generated net of pumping, each by month in SI."""
    system, time, network = with_target(goal.scheme, goal.target), trial.time, trial.network
    empty = dict.fromkeys(network.names, "dead")

    def flows_of(months: slice) -> FlowRecord:
        return record.with_values(record.values[time.skip :][months], time.first + months.start)

    if goal.objective != "supply" or len(time) <= LONG or _has_water_on_its_way(network):
        prices = goal.price if goal.objective == "revenue" else None
        whole = flows_of(slice(0, len(time)))
        best = plan(system, whole, goal.objective, prices=prices, end_storage=empty)
        return _months_of(best, goal, network)

    # No plan does better than a rule that meets the target and refills. That leaves its droughts.
    ruled = network.history(trial.flows, network.pattern)
    power = (ruled["power"] - ruled["pumping"])[0].sum(axis=1)
    found = np.array([ruled["target"][0, :, 0], ruled["delivered"][0, :, 0], power])

    def planned(months: slice) -> FloatArray:
        ends = zip(network.names, ruled["end"][0, months.start - 1].tolist(), strict=True)
        storages = {name: f"{end!r} m3" for name, end in ends} if months.start else None
        begun = starting_from(system, storages, "storage")
        return _months_of(
            plan_for_supply(begun, flows_of(months), empty, months.start), goal, network
        )

    droughts = _droughts(network, ruled)
    for months, best_months in zip(droughts, in_threads(planned, droughts), strict=True):
        found[:, months] = best_months
    return found


def _has_water_on_its_way(network: Network) -> bool:
    """Whether any is between two nodes as a month ends, so that storages do not tell the state."""
    seeps_to = network.reaches["seeps_to"]
    seeps_late = (seeps_to >= 0) & (seeps_to < np.arange(len(seeps_to)))
    returns_late = any(use.returns_late for use in network.uses.demands)
    return bool(network.reaches["delay"].any() or seeps_late.any() or returns_late)


def _droughts(network: Network, ruled: History) -> list[slice]:
    """From refill to refill, about each failure. Near ones are joined, to save setting up a plan."""
    found, done = list[slice](), np.zeros(len(network.timeline), dtype=bool)
    while drought := failing_drought(network, ruled, ruled, done):
        done[drought] = True
        if found and drought.start - found[-1].stop < APART:
            drought = slice(found.pop().start, drought.stop)
        found.append(slice(int(drought.start), int(drought.stop)))
    return found


def _months_of(best: Schedule, goal: Goal, ruled: Network) -> FloatArray:
    network, seconds = best.horizon.network, best.horizon.time.seconds
    output = best.history.free_power.sum(axis=0)
    demand = best.horizon.along(best.history["end"]).amounts(goal.target)
    if goal.supply:
        output = best.history["release"][network.outlets].sum(axis=0) / seconds
    if promised := ruled.demand:
        place = [use.name for use in best.horizon.window.uses].index(promised.name)
        output = best.history.got[place] / seconds**promised.is_water
    return np.array([demand, output, best.history.net_power.sum(axis=0)])
