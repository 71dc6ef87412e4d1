"""Load following (thesis chapter 3): the least sum of squared gaps between load and output."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.system import Scheme, nodes_of, require_scheme
from hydrostoch.reservoir.description.uses import power_demands
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.scheduling import dispatch
from hydrostoch.scheduling.feasibility import require_feasible
from hydrostoch.scheduling.horizon import Horizon, Operated, Storages
from hydrostoch.scheduling.inflows import Inflows, planned
from hydrostoch.scheduling.linear import best_trajectory
from hydrostoch.scheduling.objectives import (
    LeastSquares,
    LeastUniformDeficit,
    Objective,
)
from hydrostoch.scheduling.programme import coarse_optimum
from hydrostoch.scheduling.result import Schedule
from hydrostoch.summary import number
from hydrostoch.units import MW


def _first_guess(horizon: Horizon, load: FloatArray, uniform: bool) -> Operated | None:
    if horizon.floods:  # the grid of storages knows nothing of gates
        return None
    if power_demands(horizon.scheme):  # nor of these
        return None
    require_feasible(horizon)
    if uniform:  # it may be a surplus, so the first guess must put all the water to use
        load = load + min(
            horizon.network.sustainable(horizon.record.values[None])[0], horizon.most_output.max()
        )
    return coarse_optimum(horizon, lambda t, power: np.maximum(load[t] - power, 0) ** 2, load)


def _following(horizon: Horizon, load: Varying | None, uniform: bool) -> tuple[Operated, float]:
    """The history, and any uniform deficit."""

    def objective(each: Horizon) -> Objective:
        if uniform:
            return LeastUniformDeficit(each.load(load))
        return LeastSquares(np.ones((1, len(each.nodes))), each.load(load)[None], relative=False)

    guess = _first_guess(horizon, horizon.load(load), uniform) if len(horizon.nodes) == 1 else None
    best, deficit = best_trajectory(horizon, objective, guess, load), 0.0
    watts = horizon.along(best.end).load(load)
    if uniform:
        possible = dispatch.power_of(best, dispatch.fullest_release(horizon, best))
        deficit = float((watts - (possible - best.committed).sum(axis=0)).max())
    release = dispatch.release_for_load(horizon, best, watts - deficit)
    return dispatch.replayed(horizon, best, release), deficit


def follow_load(
    reservoir: Scheme,
    inflows: Inflows,
    load: Varying | None = None,
    *,
    end_storage: Storages = None,
    uniform: bool = False,
    confidence: float | None = None,
) -> Schedule:
    """Schedule a reservoir or a system so that the sum of (load - output)^2 is least.

    Parameters
    ----------
    reservoir : Reservoir or System
        It starts from its initial storage.
    inflows : FlowRecord, Forecast or Ensemble
        The inflows of the months to plan: known, or uncertain.
    load : str, Monthly or Dated, optional
        The power that is asked for. By default, the target.
    end_storage : str or dict, optional
        The least storage or level to end with; for a system, by reservoir. By default, what it
        starts with.
    uniform : bool
        Let every month fall short by the same power: the constant amount to buy or, if negative,
        to sell.
    confidence : float, optional
        Plan for the inflow whose total, up to each month, is exceeded with this chance. By default,
        a forecast or an ensemble is planned for its mean.

    Returns
    -------
    Schedule

    Examples
    --------
    A mean flow of 20 m3/s through 100 m gives 19.6 MW, which the plan spreads evenly:

    >>> months = pd.period_range("2001-07", periods=2, freq="M")
    >>> inflows = hs.FlowRecord(pd.Series([10.0, 30.0], months), "m3/s")
    >>> plant = hs.Plant(head="100 m", efficiency=1)
    >>> dam = hs.Reservoir(full_storage="200 Mm3", initial_storage="100 Mm3", plant=plant)
    >>> hs.follow_load(dam, inflows, "25 MW").power.round(1).tolist()
    [19.6, 19.6]
    """
    gated = any(
        node.reservoir.operation.flood_release for node in nodes_of(require_scheme(reservoir))
    )
    horizon = Horizon.of(reservoir, planned(inflows, confidence), end_storage, floods=gated)
    load = load or reservoir.operation.target
    history, deficit = _following(horizon, load, uniform)
    watts = horizon.along(history["end"]).load(load)
    facts = {"deficit_mw": deficit / MW} if uniform else {}
    extra = dispatch.surplus_column(history, np.maximum(watts - deficit, 0))
    secondary = extra["secondary"][0] if extra else 0.0
    gaps = (watts - history.free_power.sum(axis=0)) / MW + secondary
    text = f"Output falls short of the load by {gaps.mean():z.2f} MW on average."
    if np.abs(gaps).max() < 0.005:
        text = "The load is met in every month."
    if uniform:
        verb = "Buy" if facts["deficit_mw"] > 0 else "Sell"
        text = f"{verb} a constant {number(abs(facts['deficit_mw']))} MW, and the load is met."
    text += f" The squared gaps sum to {gaps @ gaps:.2f} MW2."
    if extra:
        text += (
            f" Water that would spill gives a further {number(np.mean(secondary))} MW on average."
        )
    title = "Schedule with a uniform deficit" if uniform else "Load-following schedule"
    return Schedule(
        title, text, horizon, history, watts / MW, float(gaps @ gaps), facts, extra, (load,)
    )
