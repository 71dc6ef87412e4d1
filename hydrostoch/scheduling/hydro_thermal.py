"""Hydro-thermal scheduling (thesis chapter 4): hydro shaves the peak, for the least thermal cost."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import require_reservoir
from hydrostoch.reservoir.description.uses import refuse_power_demands
from hydrostoch.reservoir.engine.accounts.history import HISTORY
from hydrostoch.scheduling.demand import Thermal
from hydrostoch.scheduling.feasibility import confirmed, require_feasible
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.scheduling.inflows import Inflows, planned
from hydrostoch.scheduling.programme import optimal_powers
from hydrostoch.scheduling.result import Schedule
from hydrostoch.units import HOUR, MW, to_si


class ThermalCosts:
    """The thermal cost of each calendar month, by the mean hydro output in W."""

    def __init__(
        self, thermal: Thermal, reservoir: Reservoir, horizon: Horizon | None = None
    ) -> None:
        """Over a `horizon`, only the capacity that is in service can shave the peak."""
        if not isinstance(thermal, Thermal):
            raise InputError("This needs the thermal system. Describe it in [schedule.thermal].")
        limits = (thermal.hydro_capacity, reservoir.require_plant("A schedule").capacity)
        capacity = min((to_si(limit, "power") for limit in limits if limit), default=np.inf)
        capacities = np.full(12, capacity)
        if horizon:
            for month in set(horizon.months):
                in_service = horizon.conditions["capacity"][0, horizon.months == month].max()
                capacities[month] = min(capacity, in_service)
        self.curves = [thermal.month(month, capacities[month] / MW) for month in range(12)]
        bases = [np.linspace(curve.loads[0], 0, 20_001) for curve in self.curves]
        self._tables = [
            (c.hydro(b) * MW, c.hourly_cost(b)) for c, b in zip(self.curves, bases, strict=True)
        ]
        self.useful = np.array(
            [powers[-1] for powers, _ in self._tables]
        )  # more would find no load

    def per_hour(self, month: int, power: FloatArray) -> FloatArray:
        """From a fine table, for the search."""
        return np.asarray(np.interp(power, *self._tables[month]))

    def exact(self, horizon: Horizon, powers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each month's cost, and the thermal output (MW) under the shaved peak."""
        curves = [self.curves[month] for month in horizon.months]
        bases = [curve.base_for(power / MW) for curve, power in zip(curves, powers, strict=True)]
        hourly = [curve.hourly_cost(base) for curve, base in zip(curves, bases, strict=True)]
        return np.array(hourly) * horizon.time.seconds / HOUR, np.array(bases)


def _water_values(
    horizon: Horizon, history: Operated, prices: FloatArray, useful: FloatArray
) -> FloatArray:
    """What one more m3 of inflow in each month would save, given `prices` for a MWh of hydro.

    At the optimum it may as well be released at once. Where the plant is idle or at its limit it
    is worth more in store, unless the pool is full.
    """
    column, basin = {name: history[name][0] for name in HISTORY}, horizon.network.basins[0]
    starts, seconds = np.r_[basin["initial"], column["end"][:-1]], horizon.time.seconds
    passage = horizon.passage(starts, column["end"], column["release"])
    values = prices * (passage["power_release"] + passage["power_outflow"]) / MW * seconds / HOUR
    limit = np.minimum(useful, horizon.conditions["capacity"][0])
    at_limit = (column["power"] >= limit * (1 - 1e-4)) | (
        column["release"] >= horizon.widest[0] * (1 - 1e-4)
    )
    later = 0.0
    for t in reversed(range(len(values))):
        kept = 0.0 if column["end"][t] >= basin["full"] * (1 - 1e-6) else later
        if at_limit[t] or column["spill"][t] > 1e-6 * basin["full"]:
            values[t] = kept
        elif column["power"][t] < 1e-4 * limit[t]:
            values[t] = max(values[t], kept)
        later = values[t]
    return np.asarray(values)


def hydro_thermal(
    reservoir: Reservoir,
    inflows: Inflows,
    thermal: Thermal,
    *,
    end_storage: str | None = None,
    confidence: float | None = None,
) -> Schedule:
    """Schedule one reservoir so that the thermal plants beside it cost least.

    Parameters
    ----------
    reservoir : Reservoir
        It starts from its initial storage.
    inflows : FlowRecord, Forecast or Ensemble
        The inflows of the months to plan: known, or uncertain.
    thermal : Thermal
        The load duration curves, and the cost of thermal power.
    end_storage : str, optional
        The least storage or level to end with. By default, what it starts with.
    confidence : float, optional
        Plan for the inflow whose total, up to each month, is exceeded with this chance. By default,
        a forecast or an ensemble is planned for its mean.

    Returns
    -------
    Schedule
        Its `objective` is the thermal cost, in the currency of `thermal`.

    Examples
    --------
    Two months have the same load, and so share the water equally:

    >>> months = pd.period_range("2001-07", periods=2, freq="M")
    >>> inflows = hs.FlowRecord(pd.Series([10.0, 30.0], months), "m3/s")
    >>> plant = hs.Plant(head="100 m", efficiency=1)
    >>> dam = hs.Reservoir(full_storage="200 Mm3", initial_storage="100 Mm3", plant=plant)
    >>> grid = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 0.5], cost=[0, 10, 0.1])
    >>> hs.hydro_thermal(dam, inflows, grid).power.round().tolist()
    [20.0, 20.0]
    """
    reservoir = require_reservoir(reservoir, "A hydro-thermal schedule")
    refuse_power_demands(reservoir, "A hydro-thermal schedule")
    horizon = Horizon.of(reservoir, planned(inflows, confidence), end_storage)
    costs = ThermalCosts(thermal, reservoir, horizon)
    months, hours = horizon.months, horizon.time.seconds / HOUR
    require_feasible(horizon)

    def solve(each: Horizon) -> tuple[FloatArray, FloatArray]:
        powers, path = optimal_powers(
            each, lambda t, power: hours[t] * costs.per_hour(months[t], power)
        )
        return path[None], np.minimum(powers, costs.useful[months])

    powers = horizon.settled(solve)
    history = confirmed(horizon, horizon.simulate(powers), powers)
    monthly, bases = costs.exact(horizon, history["power"][0])
    cost, alone = monthly.sum(), costs.exact(horizon, 0 * powers)[0].sum()
    prices = thermal.cost[1] + 2 * thermal.cost[2] * bases
    values = _water_values(horizon, history, prices, costs.useful[months]) * reservoir.volume_size
    money, volume = thermal.currency or "money", reservoir.volume_unit
    text = (
        f"Thermal generation costs {cost:,.0f} {money}, which saves {alone - cost:,.0f} on running "
        f"without hydro. One more {volume} in the first month would save {values[0]:,.0f} more."
    )
    return Schedule(
        "Hydro-thermal schedule",
        text,
        horizon,
        history,
        np.array([costs.curves[month].mean_load for month in months]),
        float(cost),
        {
            "cost": cost,
            "saving": alone - cost,
            "water_value": values[0],
            "currency": thermal.currency,
        },
        {"cost": (monthly, money), "water value": (values, f"{money}/{volume}")},
    )
