"""Plans for the most energy, the most revenue or the least deficit of supply."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, one_of
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.description.operation import Operation, is_supply
from hydrostoch.reservoir.description.prices import currency_of
from hydrostoch.reservoir.description.system import Scheme, nodes_of, require_scheme
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.timeline import prices_by_month
from hydrostoch.reservoir.engine.totals import HISTORY
from hydrostoch.scheduling import dispatch
from hydrostoch.scheduling.horizon import Horizon, Storages
from hydrostoch.scheduling.linear import best_trajectory
from hydrostoch.scheduling.objectives import LeastSquares, MostValue, monthly_totals
from hydrostoch.scheduling.programme import optimal_powers
from hydrostoch.scheduling.result import Schedule
from hydrostoch.summary import counted, number, percent
from hydrostoch.units import HOUR, MW

OBJECTIVES = ("energy", "revenue", "supply")
MWH = MW * HOUR
SHORT = 1e-5  # of a target: a smaller deficit is the solver's rounding
_POWER, _RELEASE = HISTORY.index("power"), HISTORY.index("release")


def plan(
    reservoir: Scheme,
    inflows: FlowRecord | Forecast,
    objective: str | None = None,
    *,
    prices: Varying | None = None,
    end_storage: Storages = None,
) -> Schedule:
    """The best schedule of a reservoir or a system, for known inflows or a forecast's mean.

    `objective` is "energy", "revenue" (at `prices`, by default operation.price) or "supply": the
    least sum of squared relative deficits of the target, be it water or power. The default is
    supply if there is a target, or else revenue if there are prices. The plan must end with at
    least `end_storage`, by default what it starts with.
    """
    scheme = require_scheme(reservoir)
    if objective is None:
        objective = usual_objective(scheme) if prices is None else "revenue"
    if one_of("objective", objective, OBJECTIVES) != "revenue" and prices is not None:
        raise InputError(f'Prices do not change a plan for {objective}. Ask for "revenue".')
    if objective == "supply":
        return _for_supply(scheme, inflows, end_storage)
    horizon = Horizon.of(scheme, inflows, end_storage, floods=True)
    if objective == "energy":
        return _for_energy(horizon)
    price = scheme.operation.price if prices is None else Operation(price=prices).price
    if price is None:
        raise InputError('A plan for revenue needs a price such as "45 USD/MWh": operation.price.')
    return _for_revenue(horizon, price)


def usual_objective(scheme: Scheme) -> str:
    if _targets(scheme):
        return "supply"
    return "revenue" if scheme.operation.price else "energy"


def most_valuable(horizon: Horizon, prices: FloatArray) -> FloatArray:
    """The history of the best plan at `prices` for a J: by month, or by (node, month)."""
    values, histories = prices * horizon.time.seconds, []
    for guess in (None, *_coarse_optima(horizon, values)):
        best = best_trajectory(horizon, MostValue(values), guess)
        release = dispatch.fullest_release(horizon, best) * (prices >= 0)
        histories.append(dispatch.replayed(horizon, best, release))
    return max(histories, key=lambda history: (values * history[..., _POWER]).sum())


def _coarse_optima(horizon: Horizon, values: FloatArray) -> list[FloatArray]:
    """A varying head makes local optima. For one reservoir, a grid of storages finds the best."""
    if len(horizon.nodes) > 1 or horizon.packed["fixed_head"][0]:
        return []
    worth, highest = np.maximum(values.ravel(), 0), horizon.idle()[0, :, HISTORY.index("end")]
    powers, _ = optimal_powers(horizon, lambda t, power: -worth[t] * power, highest, precision=1e-3)
    return [horizon.simulate(powers[None])]


def _megawatt_hours(horizon: Horizon, history: FloatArray) -> FloatArray:
    return np.asarray(history[..., _POWER].sum(axis=0) * horizon.time.seconds / MWH)


def _for_energy(horizon: Horizon) -> Schedule:
    history = most_valuable(horizon, np.ones(len(horizon.time)))
    energy = _megawatt_hours(horizon, history) / 1e3
    mean = energy.sum() * 1e3 * HOUR / horizon.time.seconds.sum()
    return Schedule(
        title="Schedule for the most energy",
        text=f"The plan gives {number(energy.sum())} GWh, a mean of {number(mean)} MW.",
        horizon=horizon,
        history=history,
        load=None,
        objective=float(energy.sum()),
        facts={"energy_gwh": energy.sum()},
        extra={"energy": (energy, "GWh")},
    )


def _for_revenue(horizon: Horizon, price: Varying) -> Schedule:
    prices, money = prices_by_month(price, horizon.time), currency_of(price)
    history = most_valuable(horizon, prices)
    energy = _megawatt_hours(horizon, history)
    revenue, total = energy * prices * MWH, energy.sum() / 1e3
    return Schedule(
        title="Schedule for the most revenue",
        text=f"The plan earns {revenue.sum():,.0f} {money} from {number(total)} GWh.",
        horizon=horizon,
        history=history,
        load=None,
        objective=float(revenue.sum()),
        facts={"revenue": revenue.sum(), "currency": money, "energy_gwh": total},
        extra={"price": (prices * MWH, f"{money}/MWh"), "revenue": (revenue, money)},
        demands=(price,),
    )


def _targets(scheme: Scheme) -> dict[int | None, Varying]:
    """The whole's target, under None; or else each reservoir's own, by its place."""
    if scheme.operation.target:
        return {None: scheme.operation.target}
    own = (node.reservoir.operation.target for node in nodes_of(scheme))
    return {j: target for j, target in enumerate(own) if target}


@dataclass(frozen=True, eq=False)
class _Demand:
    """The targets of a plan for supply: W, or m3 in the month."""

    members: FloatArray  # (target, node): one where the node's output counts
    amounts: FloatArray  # (target, month)

    @classmethod
    def of(cls, horizon: Horizon, targets: dict[int | None, Varying]) -> "_Demand":
        water, places = horizon.network.supply, np.arange(len(horizon.nodes))
        whole = horizon.packed["supply" if water else "has_plant"]
        amount = horizon.time.volumes if water else horizon.time.target
        return cls(
            members=np.array([whole if j is None else places == j for j in targets], float),
            amounts=np.array([amount(target) for target in targets.values()]),
        )

    def objective(self) -> LeastSquares:
        totals = sparse.kron(self.members, monthly_totals(1, self.amounts.shape[1]))
        return LeastSquares(totals, self.amounts.ravel(), relative=True)

    def shares(self, possible: FloatArray) -> FloatArray:
        """What each (node, month) gives of its `possible` output, so as just to meet its target."""
        needed = np.minimum(self.amounts / np.maximum(self.members @ possible, 1e-9), 1)
        return np.asarray(possible * (self.members.T @ needed))


def _supply_history(horizon: Horizon, demand: _Demand) -> FloatArray:
    best = best_trajectory(horizon, demand.objective())
    if not horizon.network.supply and horizon.described.operation.target:
        release = dispatch.release_for_load(horizon, best, demand.amounts[0])
        return dispatch.replayed(horizon, best, release)
    fullest = dispatch.fullest_release(horizon, best)
    if horizon.network.supply:
        needed = demand.shares(np.clip(best.output, 0, horizon.most_output))
    else:
        needed = dispatch.release_for(
            best, demand.shares(dispatch.power_of(best, fullest)), fullest
        )
    generates = dispatch.takes_surplus(horizon) | (demand.members.sum(axis=0) == 0)[:, None]
    return dispatch.replayed(horizon, best, np.maximum(needed, generates * fullest))


def _for_supply(scheme: Scheme, inflows: FlowRecord | Forecast, end_storage: Storages) -> Schedule:
    targets = _targets(scheme)
    kinds = {is_supply(target) for target in targets.values()}
    if len(kinds) != 1:
        problem = "targets that are all water or all power" if kinds else "a target"
        raise InputError(f"A plan for supply needs {problem}. Set operation.target.")
    water = kinds.pop()
    horizon = Horizon.of(scheme, inflows, end_storage, supply=water, floods=True)
    demand = _Demand.of(horizon, targets)
    history = _supply_history(horizon, demand)
    given = demand.members @ history[..., _RELEASE if water else _POWER]
    deficits = np.maximum(demand.amounts - given, 0)
    deficits[deficits < SHORT * demand.amounts] = 0.0
    shares = deficits / np.where(demand.amounts > 0, demand.amounts, 1.0)
    short, squares = int(shares.any(axis=0).sum()), float((shares**2).sum())
    text = "The target is met in every month."
    if short:
        text = (
            f"The target is short in {short} of {counted(len(horizon.time), 'month')}, by "
            f"{percent(shares.max())} at worst. The squared relative deficits sum to "
            f"{number(squares)}."
        )
        if (horizon.ends > horizon.conditions["lower"][:, -1]).any():
            end = number(horizon.ends.sum() / scheme.volume_size)
            text += f" It aims to end with {end} {scheme.volume_unit}: less may ease the deficits."
    wanted, lacking = demand.amounts.sum(axis=0), deficits.sum(axis=0)
    if water:
        size, unit = scheme.volume_size, scheme.volume_unit
        columns = {"target": wanted, "supplied": wanted - lacking, "deficit": lacking}
        extra = {name: (values / size, unit) for name, values in columns.items()}
    else:
        extra = dispatch.surplus_column(history, wanted - lacking)
    return Schedule(
        title="Schedule for the least deficit of supply",
        text=text,
        horizon=horizon,
        history=history,
        load=None if water else wanted / MW,
        objective=squares,
        facts={"months_short": short, "worst_deficit": shares.max()},
        extra=extra,
        demands=tuple(targets.values()),
    )
