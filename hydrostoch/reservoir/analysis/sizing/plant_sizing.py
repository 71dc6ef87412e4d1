"""The run-of-river question: what does each design discharge give?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord, Record, monthly_record
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.simulating.targets import scheme_target
from hydrostoch.reservoir.analysis.simulating.time_step import step_warnings, stepped
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import require_reservoir
from hydrostoch.reservoir.description.timeline import timeline_for, trace_array
from hydrostoch.reservoir.description.varying import unit_in
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.summary import Drawing, Result, Summary, Table, counted, number, percent
from hydrostoch.units import DAY, GWH, MW, Unit, flow_unit, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXCEEDED = (0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05)  # design discharges to try
_DEPENDABLE = "90% dependable energy"


@dataclass(frozen=True, eq=False, repr=False)
class PlantSizing(Result):
    """Energy and the capacity factor against design discharge, with the flow-duration curve."""

    reservoir: Reservoir
    unit: Unit  # of the discharges
    frame: pd.DataFrame
    own: float | None  # the study's design discharge
    flows: FloatArray  # of the record, in falling order
    period: str
    years: int
    warnings: tuple[str, ...]
    traces: Ensemble | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def flow_duration(self) -> pd.DataFrame:
        shares = np.array([0.01, 0.05, *np.arange(1, 10) / 10, 0.95, 0.99])
        index = pd.Index(shares, name="exceeded")
        return pd.DataFrame({"flow": np.quantile(self.flows, 1 - shares)}, index)

    def summary(self) -> Summary:
        text, facts = [], {"discharge_unit": self.unit.name, "step": self.period}
        if self.own is not None:
            row = self.frame.loc[self.own]
            text.append(
                f"A design discharge of {number(self.own, 3)} {self.unit.name} "
                f"({number(row.capacity, 3)} MW) gives {number(row.energy, 3)} GWh a year on the "
                "record, and at least "
                f"{number(row[_DEPENDABLE], 3)} in 9 years of 10. Its capacity factor is "
                f"{percent(row['capacity factor'])}. The river exceeds that flow in "
                f"{percent(row.exceeded)} of its {self.period}s."
            )
            names = {"mean_energy": "energy", "dependable_energy": _DEPENDABLE}
            facts |= {key: row[name] for key, name in names.items()}
            facts |= {"design_discharge": self.own, "capacity_factor": row["capacity factor"]}  # type: ignore[dict-item]
        text.append(
            f"The figures rest on {counted(self.years, 'whole year')}. The generator, the least "
            "turbine flow and the waterway keep their proportion to the design discharge, so the "
            "head loss at full flow stays the same."
        )
        if (traces := self.traces) is not None:
            source = f", from {traces.method}, seed {traces.seed}" if traces.method else ""
            years = counted(traces.month_count // 12, "year")
            text.append(f"The traces are {traces.traces:,} of {years}{source}.")
            facts |= traces.metadata
        units = self.frame.attrs["units"]
        table = self.frame.rename(
            columns={name: f"{name} [{unit}]" for name, unit in units.items()}
        )
        duration = self.flow_duration().rename(index=percent)
        tables = {
            "design": Table(
                f"By design discharge ({self.unit.name})", table.rename(index=number), 3
            ),
            "flow_duration": Table(f"Flow duration, by {self.period} ({self.unit.name})", duration),
        }
        return Summary("Plant sizing", text, tables, facts, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        for name in self.frame.filter(like="energy"):
            label = "Mean" if name == "energy" else name.replace(" energy", "")
            ax.plot(self.frame[name], "o-", markersize=4, label=label)
        return self._finish(ax, "Annual energy", "Energy (GWh/year)")

    def plot_capacity_factor(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        ax.plot(100 * self.frame["capacity factor"], "o-", markersize=4)
        return self._finish(ax, "Capacity factor", "Capacity factor (%)")

    def _finish(self, ax: Axes, title: str, y: str) -> Axes:
        if self.own is not None:
            ax.axvline(self.own, color=plotting.GREY, linestyle="--", label="The study's plant")
        ax.set_ylim(bottom=0)
        x = f"Design discharge ({self.unit.name})"
        return plotting.finish(ax, f"{title} by design discharge", x, y)

    def plot_flow_duration(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        ax.plot(100 * np.arange(1, len(self.flows) + 1) / (len(self.flows) + 1), self.flows)
        if self.own is not None:
            ax.axhline(self.own, color=plotting.GREY, linestyle="--", label="Design discharge")
        ax.set_ylim(0, max(np.quantile(self.flows, 0.98), 1.2 * (self.own or 0)) or 1)
        x = f"Share of the {self.period}s in which it is exceeded (%)"
        return plotting.finish(ax, "Flow-duration curve", x, f"Flow ({self.unit.name})")

    def figures(self) -> dict[str, Drawing]:
        return {
            "energy": self.plot,
            "capacity_factor": self.plot_capacity_factor,
            "flow_duration": self.plot_flow_duration,
        }


def _network(reservoir: Reservoir, flows: Flows) -> Network:
    target = scheme_target(reservoir, None, None)[0] or "0 MW"
    return resolve(reservoir, timeline_for(reservoir, flows), flows.sites, target)


def _yearly_energy(reservoir: Reservoir, flows: Flows) -> tuple[FloatArray, float]:
    """GWh in each whole operating year of each trace, and the mean power in W over those years."""
    network = _network(reservoir, flows)
    time = network.timeline
    run = network.monthly(trace_array(flows, time), network.pattern)
    energy = run["power"] * time.seconds
    years = energy[:, : len(time) // 12 * 12].reshape(-1, 12).sum(axis=1)
    return years / GWH, float(time.a_year(energy).mean() / time.a_year(time.seconds))


def _rated_power(reservoir: Reservoir, discharge: float) -> float:
    """W from a steady `discharge` in m3/s, at a full pool and with the whole plant in service."""
    plant = reservoir.require_plant("Sizing a plant")
    bare = Reservoir(
        **{key: getattr(reservoir, key) for key in ("full_storage", "curve", "level")},
        plant=plant.replace(
            capacity=None, max_discharge=None, availability=None, min_discharge=None
        ),
        operation={"secondary": True},  # type: ignore[arg-type]
    )
    return _yearly_energy(bare, Ensemble(np.full((1, 1), discharge), "m3/s"))[1]


def _design_discharge(reservoir: Reservoir) -> float | None:
    """The plant's greatest flow in m3/s: its turbines', or that which loads its generator."""
    plant = reservoir.require_plant("Sizing a plant")
    if plant.max_discharge or not plant.capacity:
        return to_si(plant.max_discharge, "rate") if plant.max_discharge else None
    capacity, discharge = to_si(plant.capacity, "power") * (1 - plant.station_use), 1.0
    for _ in range(6):  # the head changes a little with the flow
        discharge *= capacity / _rated_power(reservoir, discharge)
    return discharge


def _built_for(reservoir: Reservoir, discharge: float, own: float | None) -> Reservoir:
    plant = reservoir.require_plant("Sizing a plant")
    changes = {"max_discharge": f"{discharge!r} m3/s"}
    for key in ("capacity", "min_discharge", "head_loss_at"):
        kind, unit = ("power", "W") if key == "capacity" else ("rate", "m3/s")
        if own and (given := getattr(plant, key)):
            changes[key] = f"{to_si(given, kind) * discharge / own!r} {unit}"  # type: ignore[arg-type]
    return reservoir.operated(secondary=True, policy=None).replace(plant=plant.replace(**changes))


def _row(
    built: Reservoir, discharge: float, record: FlowRecord, traces: Flows | None
) -> dict[str, float]:
    plant = built.require_plant("Sizing a plant")
    rated = _rated_power(built, discharge)
    if plant.capacity:
        rated = to_si(plant.capacity, "power") * (1 - plant.station_use)
    years, power = _yearly_energy(built, record)
    row = {
        "capacity": rated / MW,
        "energy": years.mean(),
        _DEPENDABLE: np.quantile(years, 0.1),
    }
    if traces is not None:
        row[f"{_DEPENDABLE} of the traces"] = np.quantile(_yearly_energy(built, traces)[0], 0.1)
    return row | {"capacity factor": power / rated if rated else np.nan}


def discharge_unit(reservoir: Reservoir, record: FlowRecord) -> Unit:
    """That of the plant's greatest discharge, or else of the flows if they are rates."""
    greatest = reservoir.require_plant("Sizing a plant").max_discharge
    unit = unit_in(greatest, "rate") if greatest else flow_unit(record.unit)
    return unit if unit.kind == "rate" else flow_unit("m3/s")


def size_plant(
    reservoir: Reservoir,
    record: Record,
    traces: Ensemble | None = None,
    *,
    discharges: Sequence[str] | None = None,
) -> PlantSizing:
    """Compare design discharges for a plant, by annual energy and capacity factor.

    Water that would spill is always used, as far as the turbines can take it.

    Parameters
    ----------
    reservoir : Reservoir
        With a plant that has an `efficiency`. It is usually a run-of-river plant.
    record : FlowRecord or DailyRecord
        At least a year of inflows. Monthly means hide floods, and so overstate the energy.
    traces : Ensemble, optional
        Synthetic flows, which add their own figure for the energy reached in 9 years of 10.
    discharges : sequence of str, optional
        Those to try, such as ["10 m3/s", "15 m3/s"], beside the plant's own. By default they are
        taken along the flow-duration curve.

    Returns
    -------
    PlantSizing
        `to_frame()` has a row for each design discharge: the share of time that it is exceeded, the
        capacity in MW, the mean energy and that reached in 9 years of 10 in GWh a year, and the
        capacity factor.

    Examples
    --------
    At 100 m and 90%, each m3/s gives 0.883 MW:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> weir = hs.Reservoir(plant=hs.Plant(efficiency=0.9, head="100 m"))
    >>> sizing = hs.size_plant(weir, flows, discharges=["5 m3/s", "20 m3/s"])
    >>> sizing.to_frame()["capacity"].round(1).tolist()
    [4.4, 17.7]
    """
    scheme, _ = stepped(require_reservoir(reservoir, "Sizing a plant"), record)
    reservoir, record = require_reservoir(scheme, ""), monthly_record(record)
    plant, network = reservoir.require_plant("Sizing a plant"), _network(reservoir, record)
    time = network.timeline
    if plant.turbine or len(time) < 12:
        raise InputError(
            "Sizing a plant takes a year of flows, and an efficiency, not a hill chart."
        )
    values = trace_array(record, time)[0, time.skipped_columns :, 0]
    rates = values * (time.day_volume / DAY if time.daily else time.to_volume / time.seconds)
    whole = (
        round(time.seconds[: time.annual_months].sum() / DAY) if time.daily else time.annual_months
    )
    flows = np.sort(rates[:whole])
    unit, own = discharge_unit(reservoir, record), _design_discharge(reservoir)
    given = [
        to_si(text, "rate")
        for text in ([discharges] if isinstance(discharges, str) else discharges or ())
    ]
    if any(discharge <= 0 for discharge in given):
        raise InputError("A design discharge must be above zero.")
    usual = [
        float(f"{q / unit.size:.2g}") * unit.size
        for q in np.quantile(flows, np.subtract(1, EXCEEDED))
    ]
    least = to_si(plant.min_discharge or "0 m3/s", "rate") * (own is None)
    tried = sorted(
        {q for q in given or usual if q > least and abs(q - (own or 0)) > 1e-9 * q} | {own} - {None}
    )  # type: ignore[type-var]
    if not tried:
        raise InputError("The river is dry nearly all the time. Give the design discharges to try.")
    others = None if traces is None else stepped(reservoir, traces)[1]
    rows = {
        q / unit.size: {"exceeded": float(np.mean(flows > q))}
        | _row(_built_for(reservoir, q, own), q, record, others)
        for q in tracked("Sizing the plant", [q for q in tried if q], len(tried))
    }
    frame = pd.DataFrame(rows).T.rename_axis("design discharge")
    frame.attrs["units"] = {"capacity": "MW"} | dict.fromkeys(
        frame.filter(like="energy"), "GWh/year"
    )
    warnings = step_warnings(network, record)
    if reservoir.operation.policy:
        warnings.append("The policy was made for one plant, so it is set aside.")
    if len(time) < 120 and traces is None:
        warnings.append(
            "Under ten years say little of the energy that is reached in 9 years of 10."
        )
    return PlantSizing(
        reservoir=reservoir,
        unit=unit,
        frame=frame,
        own=own and own / unit.size,
        flows=flows[::-1] / unit.size,
        period="day" if time.daily else "month",
        years=len(time) // 12,
        warnings=tuple(warnings),
        traces=traces,
    )
