"""What is a forecast worth? Operate through past years in several ways, and compare."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, confidence_level, share, whole_number
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.links import unscored
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.hindcasting import TRAINING_YEARS
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.methods import checked_method, predict_on
from hydrostoch.forecasting.prediction import Prediction
from hydrostoch.forecasting.predictors import Predictors, PredictorsLike, beside
from hydrostoch.forecasting.seasons import fixed_normals
from hydrostoch.reservoir.description.formulas.names import refuse_formulas
from hydrostoch.reservoir.description.formulas.terms import MEMORIES
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.stages import Staged, stages_in
from hydrostoch.reservoir.description.system import require_reservoir
from hydrostoch.reservoir.description.timeline import timeline_of
from hydrostoch.reservoir.description.uses import refuse_power_demands
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.scheduling.correction import correction, stored_energy
from hydrostoch.scheduling.demand import Thermal
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.scheduling.hydro_thermal import ThermalCosts
from hydrostoch.scheduling.inflows import exceeded
from hydrostoch.scheduling.limits import plan_warnings
from hydrostoch.scheduling.programme import optimal_powers
from hydrostoch.summary import Drawing, Result, Summary, Table, number, percent
from hydrostoch.units import HOUR, MW, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The ways of operating that are compared
FIXED = "fixed plan"
RULE = "corrected by rule"
USUAL = "replanned on climatology"
FORECAST = "replanned on forecasts"
PERFECT = "perfect foresight"
CAUTIOUS = "replanned at {} confidence"
PATHS = 2000  # of each forecast, for its dry inflow


class _Operator:
    """Plans and operates one reservoir through the months of `past`, whose flows are known."""

    def __init__(
        self,
        past: Horizon,
        record: FlowRecord,
        demand: Varying | Thermal | None,
        predictors: Predictors | None,
    ) -> None:
        self.past, self.record, self.predictors = past, record, predictors
        self.reservoir = require_reservoir(past.scheme, "A back-test")
        self.thermal = (
            ThermalCosts(demand, self.reservoir, past) if isinstance(demand, Thermal) else None
        )
        self.load = None if isinstance(demand, Thermal) else demand
        self.predictions: dict[tuple[int, str], Prediction] = {}
        self.useful = lru_cache(maxsize=4)(self._useful)
        self.useful(past)  # a wrong load is refused at once

    def _useful(self, horizon: Horizon) -> FloatArray:
        """The most power that finds a load, in each month."""
        return self.thermal.useful[horizon.months] if self.thermal else horizon.load(self.load)

    def cost(self, horizon: Horizon, t: int, power: FloatArray) -> FloatArray:
        month = (horizon.time.first + t) % 12
        if self.thermal:
            return np.asarray(self.thermal.per_hour(month, power) * horizon.time.seconds[t] / HOUR)
        return np.asarray((np.maximum(self.useful(horizon)[t] - power, 0) / MW) ** 2)

    def horizon(self, t: int, flows: FloatArray, storage: float, end: float) -> Horizon:
        record = self.record.with_values(flows[:, None], self.past.time.first + t)
        time = dataclasses.replace(
            timeline_of(self.reservoir.operation, record, "coming"), elapsed=t
        )
        return dataclasses.replace(
            self.past,
            network=self.past.network.over(time, storage),
            record=record,
            ends=np.array([end]),
        )

    def expected(self, t: int, method: str, confidence: float | None = None) -> FloatArray:
        """The forecast of twelve months from month `t`, from what was known before it."""
        issue = Issue.opening(self.past.time.first + t)
        if (t, method) not in self.predictions:
            self.predictions[t, method] = predict_on(
                issue, self.record, method, 12, self.predictors
            )
        made = self.predictions[t, method]
        if confidence is None:
            return made.mean
        paths = Ensemble(
            made.paths(fixed_normals(PATHS)[:, :12]),
            self.record.unit,
            start_month=issue.first % 12 + 1,
            start_year=issue.first // 12,
        )
        return exceeded(paths, confidence)[:, 0]

    def plan(self, horizon: Horizon, precision: float = 1e-4) -> tuple[FloatArray, FloatArray]:
        """Powers and storages. An end that is out of reach is approached as nearly as can be."""
        powers, path = optimal_powers(horizon, lambda t, p: self.cost(horizon, t, p), precision)
        return np.minimum(powers, self.useful(horizon)), path

    def plan_year(
        self, t: int, method: str, storage: float, end: float, confidence: float | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Plan twelve months from month `t`, on a forecast."""
        return self.plan(self.horizon(t, self.expected(t, method, confidence), storage, end))

    def operate(self, decide: Callable[[int, float], float]) -> FloatArray:
        """(month, end storage and power), with the simulator answering each month's request."""
        storage, rows = self.reservoir.initial, []
        for t, flow in enumerate(self.past.record.values):
            asked = np.clip(decide(t, storage), 0, self.useful(self.past)[t])
            month = self.horizon(t, flow, storage, 0).simulate(np.full(1, asked))
            storage = month["end"][0, 0]
            rows.append([storage, month["power"][0, 0]])
        return np.array(rows)

    def by_yearly_plan(self, method: str, gain: float, lead: int, dead_band: float) -> FloatArray:
        """Plan at the start of each year. With a gain, correct it by Appendix A1."""
        powers, path, changes = np.zeros(12), np.zeros(12), np.zeros(12)
        network, seconds = self.past.network, self.past.time.seconds

        def decide(t: int, storage: float) -> float:
            month = t % 12
            if month == 0:
                powers[:], path[:] = self.plan_year(t, method, storage, self.past.ends[0])
                changes[:] = 0
            elif month + lead < 12:
                actual, planned = (stored_energy(network, s) for s in (storage, path[month - 1]))
                pending = list(changes[month : month + lead])
                changes[month + lead] = correction(
                    actual, planned, pending, gain, dead_band * seconds[t + lead]
                )
            return float(powers[month] + changes[month] / seconds[t])

        return self.operate(decide)

    def by_replanning(self, method: str, confidence: float | None = None) -> FloatArray:
        """Each month, plan twelve. They end where a usual year's plan stands in that month."""
        end = self.past.ends[0]
        usual = np.zeros(12)

        def decide(t: int, storage: float) -> float:
            if t % 12 == 0:
                usual[:] = self.plan_year(t, "climatology", end, end)[1]
            powers, _ = self.plan_year(t, method, storage, usual[(t - 1) % 12], confidence)
            return float(powers[0])

        return self.operate(decide)

    def with_foresight(self, end: float) -> FloatArray:
        """Plan the whole period at once, on its true flows."""
        whole = self.horizon(0, self.past.record.values[:, 0], self.reservoir.initial, end)
        powers, _ = self.plan(whole, precision=1e-6)
        return self.operate(lambda t, _: powers[t])

    def table(self, run: FloatArray) -> pd.DataFrame:
        """The power, storage and cost of each month that was operated."""
        storage, power = run.T
        storage = storage * self.past.conditions["kept"][0]  # the water, without the sediment
        columns = {
            "power": power / MW,
            "storage": storage / self.reservoir.volume_size,
            "cost": [float(self.cost(self.past, t, watts)) for t, watts in enumerate(power)],
        }
        return pd.DataFrame(columns, months.periods(self.past.time.first, len(run)))


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """What each way of planning would have cost, over the same past months."""

    months: pd.DataFrame  # by policy and month: power, storage and cost
    unit: str  # of the cost
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """By policy: the mean cost and power of the whole years, and the storage left at the end."""
        groups, count = self.months.groupby("policy", sort=False), self.months.index.levshape[1]
        years = groups.head(count // 12 * 12 or count).groupby("policy", sort=False).mean()
        columns = {"cost a year": 12 * years["cost"], "mean power": years["power"]}
        frame = pd.DataFrame(columns | {"end storage": groups["storage"].last()})
        frame.attrs["units"] = dict(
            zip(frame, (self.unit, "MW", self.months.attrs["units"]["storage"]), strict=True)
        )
        return frame

    def summary(self) -> Summary:
        frame, index = self.to_frame(), self.months.index.unique("month")
        cost = frame["cost a year"]

        def change(policy: str, against: str) -> str:
            saved = cost[against] - cost[policy]
            return f"{'saves' if saved >= 0 else 'loses'} {number(abs(saved), 3)}"

        text = [
            f"From {index[0]} to {index[-1]}, in {self.unit} a year against the fixed plan: the rule "
            f"{change(RULE, FIXED)}, replanning {change(FORECAST, FIXED)}, and perfect foresight "
            f"{change(PERFECT, FIXED)}. The forecast itself {change(FORECAST, USUAL)} against "
            "replanning on climatology.",
            "Each plan knew only earlier months. Perfect foresight plans the whole period at once, "
            "and ends with as much as the emptiest of the others.",
        ]
        for cautious in cost.index.difference([FIXED, RULE, USUAL, FORECAST, PERFECT]):
            months = self.months.groupby("policy")
            storage, power = months["storage"].min(), months["power"].min()
            text.insert(
                1,
                f"Against replanning for the mean, a plan that is {cautious} "
                f"{change(cautious, FORECAST)}. Its lowest storage is {number(storage[cautious], 3)} "
                f"{frame.attrs['units']['end storage']} against {number(storage[FORECAST], 3)}, and "
                f"its least power {number(power[cautious], 3)} MW against "
                f"{number(power[FORECAST], 3)}.",
            )
        headings = {name: f"{name} [{unit}]" for name, unit in frame.attrs["units"].items()}
        tables = {"policies": Table("Policies", frame.rename(columns=headings))}
        tables["months"] = Table("Month by month", self.months, detail=True)
        return Summary("Back-test", text, tables, {"unit": self.unit}, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, cost = plotting.axes(ax), self.to_frame()["cost a year"].drop(PERFECT)
        ax.barh(cost.index, cost - self.to_frame()["cost a year"][PERFECT])
        ax.invert_yaxis()
        return plotting.finish(
            ax, "The price of not knowing", f"Cost above perfect foresight ({self.unit} a year)", ""
        )

    def plot_storage(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        for policy, storage in self.months["storage"].groupby("policy", sort=False):
            ax.plot(
                plotting.decimal_years(storage.index.get_level_values("month")),
                storage,
                lw=1,
                label=policy,
            )
        return plotting.finish(
            ax, "Storage", "Year", f"Storage ({self.months.attrs['units']['storage']})"
        )

    def figures(self) -> dict[str, Drawing]:
        return {"cost": self.plot, "storage": self.plot_storage}


def _last_years(reservoir: Reservoir, record: FlowRecord, years: int) -> FlowRecord:
    """The last whole operating years that have enough flows before them to forecast from."""
    earliest = timeline_of(reservoir.operation, record).skip + 12 * TRAINING_YEARS
    starts = range(earliest, len(record) - 11, 12)[-whole_number("years", years) :]
    if not starts:
        raise InputError(
            f"A back-test needs {TRAINING_YEARS} years to forecast from, and then a whole year."
        )
    return record.with_values(record.values[starts[0] : starts[-1] + 12], record.first + starts[0])


def _refuse_stages(reservoir: Reservoir, load: Varying | Thermal | None) -> None:
    if isinstance(load, Staged) and not load.by.flow_of:
        raise InputError(
            f'A back-test cannot take a load that goes by the stages "{load.by.name}": each way of '
            "operating would be costed against a load of its own. Give another with --load."
        )
    refuse_formulas(load, "A back-test", "Give another load with --load.")
    refuse_formulas(reservoir, "A back-test", "It plans anew each month, with no past.", MEMORIES)
    for stages in stages_in(reservoir, load):
        if stages.month:
            raise InputError(
                f'A back-test plans anew each month, and cannot hold the stages "{stages.name}" '
                "through a year. Remove their month."
            )


def backtest(
    reservoir: Reservoir,
    record: FlowRecord,
    demand: Varying | Thermal | None = None,
    *,
    end_storage: str | None = None,
    method: str | None = None,
    predictors: PredictorsLike = None,
    gain: float = 0.5,
    lead: int = 1,
    dead_band: str = "0 MW",
    years: int = 20,
    confidence: float | None = None,
) -> Backtest:
    """Operate a record's last years by a fixed plan, by rule, by replanning and with foresight.

    Each plan knows only the months before it.

    Parameters
    ----------
    reservoir : Reservoir
        With a plant.
    record : FlowRecord
        Its first five years serve only to forecast from.
    demand : str, Monthly or Thermal, optional
        A load to follow, or a thermal system. By default, the target.
    end_storage : str, optional
        The storage or level with which each year's plan ends. By default, the initial one.
    method : str, optional
        The forecaster, as for `forecast`.
    predictors : Predictors or pandas.DataFrame, optional
        For the forecasts.
    gain : float
        The share of the error in stored energy that the rule corrects. See `correction`.
    lead : int
        How many months ahead the rule makes its correction.
    dead_band : str
        The power within which the rule makes none.
    years : int
        The most years to operate.
    confidence : float, optional
        Also replan each month for the inflow that is exceeded with this chance.

    Returns
    -------
    Backtest
        Its `to_frame()` has each way's cost a year, mean power (MW) and end storage.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> costs = hs.backtest(study.reservoir, study.record, years=1).to_frame()["cost a year"]
    >>> costs.index[[0, -1]].tolist()
    ['fixed plan', 'perfect foresight']
    """
    left_out = unscored(monthly_record(record).estimated)
    record = monthly_record(record).observed()
    reservoir, given = require_reservoir(reservoir, "A back-test"), beside(record, predictors)
    method = checked_method(method, {}, given)
    rule = (share("gain", gain), whole_number("lead", lead, 0, 11), to_si(dead_band, "power"))
    confidence = None if confidence is None else confidence_level(confidence)
    _refuse_stages(reservoir, demand or reservoir.operation.target)
    refuse_power_demands(reservoir, "A back-test")
    past = Horizon.of(reservoir, _last_years(reservoir, record, years), end_storage)
    operator = _Operator(past, record, demand or reservoir.operation.target, given)
    runs = {
        FIXED: operator.by_yearly_plan(method, 0, 0, 0),
        RULE: operator.by_yearly_plan(method, *rule),
        USUAL: operator.by_replanning("climatology"),
        FORECAST: operator.by_replanning(method),
    }
    if confidence is not None:
        runs[CAUTIOUS.format(percent(confidence))] = operator.by_replanning(method, confidence)
    runs[PERFECT] = operator.with_foresight(end=min(run[-1, 0] for run in runs.values()))
    tables = {policy: operator.table(run) for policy, run in runs.items()}
    unit = (demand.currency or "money") if isinstance(demand, Thermal) else "MW2"
    frame = pd.concat(tables, names=["policy"])
    frame.attrs["units"] = {"power": "MW", "storage": reservoir.volume_unit, "cost": unit}
    highest = np.max([run[:, 0] for run in runs.values()], axis=0)
    warnings = plan_warnings(past, highest[None]) + (given.unused(record) if given else [])
    return Backtest(frame, unit, (*left_out, *warnings))
