"""Rule curves from a wet and a dry year, by backward recursion on end-of-month storage.

U[i] = min(full, U[i+1] - (wet inflow - greatest release)[i+1])
L[i] = max(dead, L[i+1] + (least release - dry inflow)[i+1])
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError, InputError, finite_number
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.reservoir.analysis.simulating.diagrams import mark_pools
from hydrostoch.reservoir.analysis.simulating.input_warnings import beyond_capacity
from hydrostoch.reservoir.description.formulas.names import refuse_formulas
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.reservoir.description.stages import stages_in
from hydrostoch.reservoir.description.system import dated_series, require_reservoir
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.uses import promised_demand, refuse_power_demands
from hydrostoch.reservoir.description.varying import Varying, growth_of
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def reserve(needs: ArrayLike) -> FloatArray:
    """What must be in hand before each of `needs`, and after the last, to meet all that follow.

    The lower curve is dead storage plus the reserve for deficits. The upper curve is full storage
    less the reserve, of empty space, for surpluses.
    """
    held = [0.0]
    for need in np.asarray(needs, dtype=float)[::-1]:
        held.append(max(held[-1] + need, 0.0))
    return np.array(held[::-1])


def _design_year(volumes: FloatArray, chance: float) -> FloatArray:
    """Monthly volumes of the year whose total has this `chance` of not being exceeded.

    Totals are taken as gamma. The months are shared out as in the third of years most like it,
    since twelve monthly extremes in a row would be far rarer than any one.
    """
    totals = volumes.sum(axis=1)
    shape = (totals.mean() / max(totals.std(ddof=1), 1e-6 * totals.mean())) ** 2
    total = special.gammaincinv(shape, chance) * totals.mean() / shape
    alike = volumes[np.argsort(np.abs(totals - total))[: max(len(totals) // 3, 2)]].mean(axis=0)
    alike = alike if alike.sum() > 0 else volumes.mean(axis=0)
    return np.asarray(total * alike / alike.sum())


def _outflow(reservoir: Reservoir, time: Timeline, target: Varying, storage: float) -> FloatArray:
    """All that leaves in each month, losses included, for a target at about this storage."""
    rule = reservoir.operation.unruled().replace(lower_curve=None)
    steady = reservoir.replace(operation=rule, sediment=None, step="month").resized(storage)
    steady = steady.replace(initial_storage="full")
    network = resolve(steady, time, ["flow"], target)
    # A flood holds the pool at that storage. What it does not spill is what was drawn.
    network.plants["tailwater_rows"] = 1
    flood = np.full((1, 12, 1), 1e3 * (reservoir.full + 1e9)) / time.to_volume[:, None]
    run = network.monthly(flood, time.target(target))
    drawn = ("evaporation", "seepage", "withdrawal", "release", "outlet")
    return np.asarray(sum(run[name][0] for name in drawn))


def _warnings(reservoir: Reservoir, time: Timeline, least: Varying) -> list[str]:
    """What one design year leaves out."""
    rule = reservoir.operation.unruled().replace(target=least)
    network = resolve(reservoir.replace(operation=rule), time, ["flow"], least)
    found = reservoir.warnings() + beyond_capacity(network, time.target(least))
    given = [*(use.amount for use in network.uses.all), reservoir.evaporation]
    if any(growth_of(value) for value in given if value):
        found.append("The curves are for the first year's demands, before any growth.")
    if dated_series([given, rule.max_release, reservoir.plant]):
        found.append("The curves take the monthly means of each dated series.")
    if reservoir.silting:
        found.append("The curves are for today's storage, before any more sediment.")
    if reservoir.operation.all_bands or reservoir.operation.rule:
        found.append("The curves allow for no change of the release by bands, hedging or a rule.")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class RuleCurves(Result):
    reservoir: Reservoir
    return_period: float
    first: int  # calendar month of the first row, 0 for January
    frame: pd.DataFrame
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def applied(self) -> Reservoir:
        """The reservoir, operated by these curves."""
        unit = self.reservoir.volume_unit
        curves = {
            n: Monthly(unit=unit, monthly=list(np.roll(self.frame[n], self.first)))
            for n in ("upper", "lower")
        }
        return self.reservoir.operated(upper_curve=curves["upper"], lower_curve=curves["lower"])

    def summary(self) -> Summary:
        rule, unit = self.applied().operation, self.reservoir.volume_unit
        text = [
            f"Below the upper curve, the {self.return_period:g}-year wet year does not spill. Above "
            "the lower, the dry year still gives the least release. For the study's [operation]:"
        ]
        for key in ("upper_curve", "lower_curve"):
            inward = np.floor if key == "upper_curve" else np.ceil
            values = inward(np.round(np.multiply(getattr(rule, key).monthly, 1e3), 6)) / 1e3
            text.append(f'{key} = {{ unit = "{unit}", monthly = {values.tolist()} }}')
        table = Table(f"Volumes, and storage at the end of each month ({unit})", self.frame)
        return Summary("Rule curves", text, {"curves": table}, {"unit": unit}, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, size = plotting.axes(ax), self.reservoir.volume_size
        edges = [
            self.reservoir.dead / size,
            self.frame["lower"],
            self.frame["upper"],
            self.reservoir.full / size,
        ]
        pools = {
            "Inactive": plotting.ORANGE,
            "Conservation": plotting.BLUE,
            "Flood": plotting.GREEN,
        }
        for i, (name, colour) in enumerate(pools.items()):
            ax.fill_between(
                self.frame.index, edges[i], edges[i + 1], color=colour, alpha=0.3, lw=0, label=name
            )
        ax.plot(self.frame[["upper", "lower"]], color=plotting.BLACK)
        mark_pools(ax, self.reservoir)
        return plotting.finish(
            ax, "Rule curves and pools", "", f"Storage ({self.reservoir.volume_unit})"
        )


def derive_rule_curves(
    reservoir: Reservoir,
    record: FlowRecord,
    return_period: float = 10,
    *,
    least: Varying | None = None,
    greatest: Varying | None = None,
) -> RuleCurves:
    """Derive upper and lower rule curves, by working backward through a wet year and a dry one.

    The upper curve U leaves room for the wet year, and the lower curve L keeps enough for the dry
    year::

        U[i] = min(full, U[i+1] - (wet inflow - greatest release)[i+1])
        L[i] = max(dead, L[i+1] + (least release - dry inflow)[i+1])

    Power is turned into flow, and losses are taken, with the pool half full.

    Parameters
    ----------
    reservoir : Reservoir
        One reservoir, without stages or formulas.
    record : FlowRecord
        At least five complete years of inflows.
    return_period : float, default 10
        Of the wet year and of the dry one, in years.
    least : str or Monthly, optional
        The release to keep up in the dry year, as a flow or a power. By default, the target.
    greatest : str or Monthly, optional
        The release in the wet year. By default what the plant can pass, or else `max_release` or
        `flood_release`.

    Returns
    -------
    RuleCurves
        `to_frame()` has the storages at the end of each month, in the reservoir's unit.
        `applied()` is the reservoir, operated by those curves.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> curves = hs.derive_rule_curves(study.reservoir, study.record, least="40 MW")
    >>> len(curves.applied().operation.lower_curve.monthly)
    12
    """
    record = monthly_record(record)
    reservoir, rule = require_reservoir(reservoir, "A rule curve"), reservoir.operation
    chance, plant = 1 / finite_number("return_period", return_period, 2, 1e4), reservoir.plant
    if stages := stages_in(reservoir, least, greatest):
        raise InputError(
            f'Rule curves cannot be derived with the stages "{stages[0].name}": a design year has '
            "no one stage. Give each demand the flow that the curves are to keep."
        )
    refuse_power_demands(reservoir, "A rule curve")
    for part in (
        reservoir.operated(upper_curve=None, lower_curve=None, flood_release=None),
        least,
        greatest,
    ):
        refuse_formulas(part, "A rule curve", "A design year has no past: give a value by month.")
    if demand := promised_demand(reservoir):  # the release is then beside every demand
        reservoir = reservoir.operated(
            demand=None, target=rule.target or f"0 {target_unit(demand.amount).name}"
        )
    least = least or reservoir.operation.target
    widest = reservoir.operated(max_release=None) if greatest else reservoir
    greatest = greatest or ((plant.capacity or plant.max_discharge) if plant else None)
    greatest = greatest or rule.max_release or rule.flood_release
    if not (least and greatest):
        raise InputError("Rule curves need a least and a greatest release. Give both, as flows.")
    flows, first = record.only_site("A rule curve"), record.year_start - 1
    whole = Timeline.of(rule.replace(start_month=None), record.unit, record.first, len(record))
    years = stats.by_year(flows * whole.to_volume, (record.first - first) % 12)
    years = years[np.isfinite(years.sum(axis=1))]
    if len(years) < 5 or years.sum() <= 0:
        raise InputError(
            f"Rule curves need 5 complete years with flow; the record has {len(years)}."
        )
    time = Timeline.of(
        rule.replace(start_month=None), record.unit, months.serial(2001, first + 1), 12, "usual"
    )
    floor = max(reservoir.dead, reservoir.power_pool)
    middle = (reservoir.full + floor) / 2
    wet, dry = _design_year(years, 1 - chance), _design_year(years, chance)
    most = _outflow(widest, time, greatest, middle)
    fewest = _outflow(reservoir, time, least, middle)
    for name, inflow, outflow, side in (("wet", wet, most, 1), ("dry", dry, fewest, -1)):
        if side * (inflow - outflow).sum() > 0:
            raise InfeasibleError(
                f"The {return_period:g}-year {name} year brings {reservoir.show(inflow.sum())}, and "
                f"the {'greatest' if side > 0 else 'least'} release with losses takes "
                f"{reservoir.show(outflow.sum())}, so no yearly curve exists. Choose a shorter "
                f"return period, or a {'greater release' if side > 0 else 'lower target'}."
            )
    # With a yearly net of the right sign, two years of recursion reach the steady cycle.
    holds = 1 + reservoir.bank_storage
    upper = reservoir.full - reserve(np.tile(wet - most, 3))[1:13] / holds
    lower = floor + reserve(np.tile(fewest - dry, 3))[1:13] / holds
    if (lower > upper).any():
        at = int(np.argmax(lower > upper))
        raise InfeasibleError(
            f"At the end of {months.MONTH_NAMES[(first + at) % 12]} the dry year needs "
            f"{reservoir.show(lower[at])} in store, but the wet year allows "
            f"{reservoir.show(upper[at])}. Choose a shorter return period, or other releases."
        )
    columns = {"wet inflow": wet, "greatest outflow": most, "upper": upper}
    columns |= {"dry inflow": dry, "least outflow": fewest, "lower": lower}
    frame = pd.DataFrame(columns, months.month_index(first)) / reservoir.volume_size
    frame.attrs["units"] = dict.fromkeys(columns, reservoir.volume_unit)
    return RuleCurves(
        reservoir, return_period, first, frame, tuple(_warnings(reservoir, time, least))
    )
