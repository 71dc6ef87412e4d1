"""Plans for the most energy, the most revenue or the least deficit of supply."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, one_of
from hydrostoch.reservoir.description.operation import Operation, is_supply
from hydrostoch.reservoir.description.prices import currency_of
from hydrostoch.reservoir.description.system import Scheme, nodes_of, require_scheme
from hydrostoch.reservoir.description.timeline import prices_by_month
from hydrostoch.reservoir.description.uses import promised_demand
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.scheduling import dispatch
from hydrostoch.scheduling.horizon import Horizon, Operated, Storages
from hydrostoch.scheduling.inflows import Inflows, Planned, planned
from hydrostoch.scheduling.linear import best_trajectory
from hydrostoch.scheduling.objectives import LeastSquares, MostValue
from hydrostoch.scheduling.programme import coarse_optimum
from hydrostoch.scheduling.result import Schedule
from hydrostoch.summary import counted, number, percent
from hydrostoch.units import HOUR, MW

OBJECTIVES = ("energy", "revenue", "supply")
MWH = MW * HOUR
SHORT = 1e-5  # of a target: a smaller deficit is the solver's rounding


def plan(
    reservoir: Scheme,
    inflows: Inflows,
    objective: str | None = None,
    *,
    prices: Varying | None = None,
    end_storage: Storages = None,
    confidence: float | None = None,
) -> Schedule:
    """Find the best release for each coming month, of a reservoir or a system.

    Parameters
    ----------
    reservoir : Reservoir or System
        It starts from its initial storage.
    inflows : FlowRecord, Forecast or Ensemble
        The inflows of the months to plan: known, or uncertain.
    objective : str, optional
        "energy", "revenue" or "supply": the least sum of squared relative deficits of the target,
        be it water or power. By default, supply if there is a target, or else revenue if there are
        prices.
    prices : str, Monthly or Dated, optional
        Of energy, such as "45 USD/MWh". By default, `operation.price`.
    end_storage : str or dict, optional
        The least storage or level to end with; for a system, by reservoir. By default, what it
        starts with.
    confidence : float, optional
        Plan for the inflow whose total, up to each month, is exceeded with this chance. By default,
        a forecast or an ensemble is planned for its mean.

    Returns
    -------
    Schedule

    Examples
    --------
    Two months ask for 30 Mm3 each, and bring 40 between them. The plan shares the shortage:

    >>> months = pd.period_range("2001-07", periods=2, freq="M")
    >>> inflows = hs.FlowRecord(pd.Series([35.0, 5.0], months), "Mm3")
    >>> dam = hs.Reservoir(full_storage="200 Mm3", initial_storage="100 Mm3")
    >>> hs.plan(dam.operated(target="30 Mm3"), inflows).to_frame()["release"].round().tolist()
    [20.0, 20.0]
    """
    scheme, flows = require_scheme(reservoir), planned(inflows, confidence)
    if objective is None:
        objective = usual_objective(scheme) if prices is None else "revenue"
    if one_of("objective", objective, OBJECTIVES) != "revenue" and prices is not None:
        raise InputError(f'Prices do not change a plan for {objective}. Ask for "revenue".')
    if objective == "supply":
        return plan_for_supply(scheme, flows, end_storage)
    horizon = Horizon.of(scheme, flows, end_storage, floods=True)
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


def most_valuable(horizon: Horizon, prices: FloatArray) -> Operated:
    """The history of the best plan at `prices` for a J: by month, or by (node, month)."""
    values, histories = prices * horizon.time.seconds, []
    worth = np.maximum(values.ravel(), 0)
    for guess in dict.fromkeys([None, coarse_optimum(horizon, lambda t, power: -worth[t] * power)]):
        best = best_trajectory(horizon, lambda _: MostValue(values), guess)
        release = dispatch.fullest_release(horizon, best) * (prices >= 0)
        histories.append(dispatch.replayed(horizon, best, release))
    return max(histories, key=lambda history: (values * history.net_power).sum())


def _megawatt_hours(horizon: Horizon, history: Operated) -> FloatArray:
    return np.asarray(history.net_power.sum(axis=0) * horizon.time.seconds / MWH)


def _net(horizon: Horizon) -> str:
    return ", net of pumping" if horizon.window.pumps else ""


def _for_energy(horizon: Horizon) -> Schedule:
    history = most_valuable(horizon, np.ones(len(horizon.time)))
    energy = _megawatt_hours(horizon, history) / 1e3
    mean = energy.sum() * 1e3 * HOUR / horizon.time.seconds.sum()
    return Schedule(
        title="Schedule for the most energy",
        text=f"The plan gives {number(energy.sum())} GWh, a mean of {number(mean)} MW{_net(horizon)}.",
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
        text=f"The plan earns {revenue.sum():,.0f} {money} from {number(total)} GWh{_net(horizon)}.",
        horizon=horizon,
        history=history,
        load=None,
        objective=float(revenue.sum()),
        facts={"revenue": revenue.sum(), "currency": money, "energy_gwh": total},
        extra={"price": (prices * MWH, f"{money}/MWh"), "revenue": (revenue, money)},
        demands=(price,),
    )


def _targets(scheme: Scheme) -> dict[int | None, Varying]:
    """The promised demand or the whole's target, under None; or else each node's own, by its place."""
    if demand := promised_demand(scheme):
        return {None: demand.amount}
    if scheme.operation.target:
        return {None: scheme.operation.target}
    own = (node.reservoir.operation.target for node in nodes_of(scheme))
    return {j: target for j, target in enumerate(own) if target}


@dataclass(frozen=True, eq=False)
class _SupplyTargets:
    """The targets of a plan for supply: W, or m3 in the month."""

    members: FloatArray  # (target, node): one where the node's output counts
    amounts: FloatArray  # (target, month)

    @classmethod
    def of(cls, horizon: Horizon, targets: dict[int | None, Varying]) -> "_SupplyTargets":
        water, places = horizon.network.supply, np.arange(len(horizon.nodes))
        whole = np.isin(places, horizon.network.uses.promised[0].places)
        return cls(
            members=np.array([whole if j is None else places == j for j in targets], float),
            amounts=np.array([horizon.amounts(target) for target in targets.values()])
            * horizon.time.seconds**water,
        )

    def objective(self) -> LeastSquares:
        return LeastSquares(self.members, self.amounts, relative=True)

    def shares(self, possible: FloatArray) -> FloatArray:
        """What each (node, month) gives of its `possible` output, so as just to meet its target."""
        needed = np.minimum(self.amounts / np.maximum(self.members @ possible, 1e-9), 1)
        return np.asarray(possible * (self.members.T @ needed))


def _supply_history(horizon: Horizon, targets: dict[int | None, Varying]) -> Operated:
    best = best_trajectory(
        horizon, lambda each: _SupplyTargets.of(each, targets).objective(), None, *targets.values()
    )
    demand = _SupplyTargets.of(horizon.along(best.end), targets)
    network = horizon.network
    if not (network.supply or network.demand) and horizon.described.operation.target:
        release = dispatch.release_for_load(horizon, best, demand.amounts[0])
        return dispatch.replayed(horizon, best, release)
    fullest = dispatch.fullest_release(horizon, best)
    if network.supplies_a_demand:  # what is released for the demands passes the turbines
        return dispatch.replayed(horizon, best, fullest)
    if network.supply:
        needed = demand.shares(np.clip(best.output, 0, horizon.most_output))
    else:
        free = np.maximum(dispatch.power_of(best, fullest) - best.committed, 0)
        needed = dispatch.release_for(best, best.committed + demand.shares(free), fullest)
    generates = dispatch.takes_surplus(horizon) | (demand.members.sum(axis=0) == 0)[:, None]
    return dispatch.replayed(horizon, best, np.maximum(needed, generates * fullest))


def plan_for_supply(
    scheme: Scheme, inflows: Inflows | Planned, end_storage: Storages, elapsed: int = 0
) -> Schedule:
    """As `plan`. Growth and sediment have gone on for the months that have `elapsed`."""
    targets = _targets(scheme)
    kinds = {is_supply(target) for target in targets.values()}
    if len(kinds) != 1:
        problem = "targets that are all water or all power" if kinds else "a target"
        raise InputError(f"A plan for supply needs {problem}. Set operation.target.")
    water = kinds.pop()
    horizon = Horizon.of(
        scheme,
        inflows,
        end_storage,
        supply=water,
        floods=True,
        for_demand=bool(promised_demand(scheme)),
        elapsed=elapsed,
    )
    history, promised = _supply_history(horizon, targets), horizon.network.demand
    demand = _SupplyTargets.of(horizon.along(history["end"]), targets)
    given = demand.members @ (history["release"] if water else history.free_power)
    if promised:
        given = history.got[[horizon.window.uses.index(promised)]]
    deficits = np.maximum(demand.amounts - given, 0)
    deficits[deficits < SHORT * demand.amounts] = 0.0
    shares = deficits / np.where(demand.amounts > 0, demand.amounts, 1.0)
    short, squares = int(shares.any(axis=0).sum()), float((shares**2).sum())
    what = f'The demand "{promised.name}"' if promised else "The target"
    text = f"{what} is met in every month."
    if short:
        text = (
            f"{what} is short in {short} of {counted(len(horizon.time), 'month')}, by "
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
