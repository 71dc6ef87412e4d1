"""A simulation set beside what was observed."""

from __future__ import annotations

import dataclasses
from collections.abc import Container
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, one_of
from hydrostoch.flows import months
from hydrostoch.flows.links import unscored
from hydrostoch.reservoir.analysis.observations.agreement import Agreement, scores
from hydrostoch.reservoir.analysis.observations.observed_months import (
    AnyObserved,
    Observations,
    by_reservoir,
)
from hydrostoch.reservoir.analysis.observations.withdrawals import asked_of_pools
from hydrostoch.reservoir.analysis.simulating.columns import monthly_history
from hydrostoch.reservoir.analysis.simulating.run import Run
from hydrostoch.reservoir.description.observed import STATES, Observed
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, named, named_nodes, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.summary import Drawing, Result, Summary, Table, counted, grouped, number, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BEST_EFFICIENCY = 0.96  # that any plant reaches

MOST_DRAWN_MONTHS = 360


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """A simulation beside observations, as `compare` and `replay` return it.

    Printing it also shows the water that does not balance, and the efficiency that the observations
    imply.

    Attributes
    ----------
    run : Run
        The simulation.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> run = hs.simulate(hs.Reservoir(full_storage="50 Mm3"), flows, target="10 m3/s")
    >>> observed = hs.Observed(storage=hs.Dated(pd.Series(48.0, months), "Mm3"))
    >>> print(f"{hs.compare(run, observed).scores().loc['storage', 'rmse']:.1f}")
    2.0
    """

    run: Run
    reservoir: Scheme
    timeline: Timeline
    agreements: dict[str, Agreement]  # by reservoir
    replayed: bool = False

    @property
    def _by_node(self) -> bool:
        """Whether its tables and facts go by the names of nodes."""
        return bool(named_nodes(self.reservoir))

    def _named(self) -> dict[str, tuple[Agreement, str]]:
        """Each quantity that is compared, under its name in tables and figures."""
        return {
            f"{name} {key}" if self._by_node else key: (agreement, key)
            for name, agreement in self.agreements.items()
            for key in agreement.pairs
        }

    def scores(self) -> pd.DataFrame:
        """How nearly the simulation follows each observed quantity.

        With e = simulated - observed, the bias is mean(e) and the RMSE is sqrt(mean(e^2)). The
        Nash-Sutcliffe efficiency (NSE) is 1 - mean(e^2) / variance(observed).

        Returns
        -------
        pandas.DataFrame
            A row for each quantity: the two means, the bias, the RMSE, the NSE, and their unit.
        """
        rows = {}
        for name, (agreement, key) in self._named().items():
            pair = agreement.pairs[key]
            rows[name] = scores(pair["observed"], pair["simulated"])
            rounding = (
                1e-12 * pair["observed"].abs().max()
            )  # as where a replay repeats what it is told
            rows[name] |= {key: 0.0 for key in ("bias", "rmse") if abs(rows[name][key]) < rounding}
            rows[name] |= {"unit": agreement.unit(key).name}  # type: ignore[dict-item]
        return pd.DataFrame.from_dict(rows, "index").rename_axis("quantity")

    def to_frame(self) -> pd.DataFrame:
        """The run's table. For monthly steps, each monthly pair stands beside it in its own unit."""
        return self._beside(self.run.to_frame())

    def saved_frame(self) -> pd.DataFrame:
        return self._beside(self.run.saved_frame())

    def _beside(self, frame: pd.DataFrame) -> pd.DataFrame:
        pairs = self._months()
        if not isinstance(frame.index, pd.PeriodIndex):
            return frame
        whole = frame.join(pairs)
        whole.attrs["units"] = frame.attrs["units"] | pairs.attrs["units"]
        return whole

    def _months(self) -> pd.DataFrame:
        columns, units = {}, {}
        for name, (agreement, key) in self._named().items():
            for side in () if agreement.seen.is_yearly(key) else ("observed", "simulated"):
                columns[f"{side} {name}"] = agreement.pairs[key][side]
                units[f"{side} {name}"] = agreement.unit(key).name
        frame = pd.DataFrame(columns, months.periods(self.timeline.first, len(self.timeline)))
        frame.attrs["units"] = units
        return frame

    def summary(self) -> Summary:
        own, table = self.run.summary(), self.scores()
        caption = (
            "Against the observations (bias is simulated less observed; an NSE of 1 is perfect)"
        )
        tables = {
            "observed": Table(caption, table, leads=True),
            "observed_months": Table("Observed and simulated", self._months(), detail=True),
        }
        text, warnings, facts = [], list(own.warnings), dict[str, Any]()
        for name, agreement in self.agreements.items():
            facts[name] = agreement.balance() | {
                "implied_efficiency": agreement.implied_efficiency(),
                "outflow_includes_withdrawal": agreement.seen.includes_withdrawal,
            }
            text += _implications(name, agreement, facts[name])
            warnings += _warnings(name, agreement, facts[name], self.replayed)
        implied = {"observed": facts} if self._by_node else facts[name]
        index = months.periods(self.timeline.first, len(self.timeline))
        if not self.replayed:
            text.append(
                "The simulation follows the study's rule, which the operators may not have. To test "
                "the description alone, replay what they released (--replay, or hs.replay)."
            )
            return dataclasses.replace(
                own,
                text=[*own.text, *text],
                tables=tables | dict(own.tables),
                facts={**own.facts, **implied},
                warnings=warnings,
            )
        opening = "The observed releases and spills were run through the model."
        details = {name: table for name, table in own.tables.items() if table.detail}
        return Summary(
            f"Replay, {index[0]} to {index[-1]}",
            [opening, *text],
            tables | details,
            {"months": len(index), **implied},
            warnings,
        )

    def plot(self, ax: Axes | None = None, quantity: str | None = None) -> Axes:
        """Draw one quantity through time, observed and simulated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        quantity : str, optional
            A row of `scores()`. By default, the first.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax, compared = plotting.axes(ax), self._named()
        quantity = one_of("quantity", quantity or next(iter(compared)), compared)
        agreement, key = compared[quantity]
        self._draw(ax, agreement, key, 1.0)
        title = f"{quantity[0].upper()}{quantity[1:]}, observed and {self._other.lower()}"
        if self._blurs(agreement, key):
            title += ", by calendar year"
        return plotting.finish(
            ax, title, "Year", f"{key.capitalize()} ({agreement.unit(key).name})"
        )

    @property
    def _other(self) -> str:
        return "Replayed" if self.replayed else "Simulated"

    def _panels(self, ax: Axes | None, key: str) -> Axes:
        ax = plotting.axes(ax)
        chosen = {name: each for name, each in self.agreements.items() if key in each.pairs}
        title = f"{key.capitalize()}: observed in black, and {self._other.lower()} in orange"
        for panel, each in zip(
            plotting.panels(ax, list(chosen), title), chosen.values(), strict=True
        ):
            self._draw(panel, each, key, 0.55)
            panel.locator_params(axis="x", nbins=4, integer=True)
            plotting.finish_panel(panel, each.unit(key).name)
        return ax

    @staticmethod
    def _blurs(agreement: Agreement, key: str) -> bool:
        """Decades of monthly flows or outputs are drawn by years."""
        many = agreement.pairs[key]["observed"].count() > MOST_DRAWN_MONTHS
        return bool(many) and key not in STATES

    def _draw(self, ax: Axes, agreement: Agreement, key: str, width: float) -> None:
        pair = agreement.pairs[key]
        pair = pair.loc[pair["observed"].first_valid_index() : pair["observed"].last_valid_index()]
        yearly = agreement.seen.is_yearly(key)
        if self._blurs(agreement, key):
            pair, yearly = agreement.by_year(key, pair), True
        x, style = (pair.index.year, ".-") if yearly else (plotting.decimal_years(pair.index), "-")
        ax.plot(x, pair["observed"], style, color=plotting.BLACK, lw=1.8 * width, label="Observed")
        ax.plot(
            x, pair["simulated"], style, color=plotting.ORANGE, lw=1.1 * width, label=self._other
        )

    def figures(self) -> dict[str, Drawing]:
        """One for each kind of quantity. Several reservoirs each get a panel."""
        drawn: dict[str, Drawing] = {}
        for name, (_, key) in self._named().items():
            alike = f"observed_{key}" in drawn
            drawing = partial(self._panels, key=key) if alike else partial(self.plot, quantity=name)
            drawn[f"observed_{key}"] = drawing
        return drawn if self.replayed else drawn | self.run.figures()


def _assumption(name: str, agreement: Agreement) -> list[str]:
    """How the outflow was read, where it matters and the study does not say."""
    seen = agreement.seen
    if not (seen.is_ambiguous and np.nansum(seen.withdrawal())):
        return []
    opening = f"The observed {seen.outflow_key}{named('at', name)} is taken"
    if seen.includes_withdrawal:
        return [
            f"{opening} to include what is withdrawn from the pool, since the water then balances "
            "far better. If it does not, set observed.outflow_includes_withdrawal = false."
        ]
    return [
        f"{opening} as the river's alone. If it includes what is withdrawn from the pool, set "
        "observed.outflow_includes_withdrawal = true."
    ]


def _implications(name: str, agreement: Agreement, facts: dict[str, float]) -> list[str]:
    reservoir, at, text = agreement.seen.reservoir, named("at", name), _assumption(name, agreement)
    if facts.get("unbalanced_worst") == 0:
        text.append(f"The observations{at} balance in every month.")
    elif "unbalanced_a_year" in facts:
        water, unit = facts["unbalanced_a_year"], reservoir.volume_unit
        share = facts["unbalanced_share"]
        text.append(
            f"The observations{at} do not balance by {grouped(abs(water))} {unit} a year"
            + (f" ({percent(abs(share))} of the inflow)" if np.isfinite(share) else "")
            + f": {'more' if water > 0 else 'less'} water comes in than leaves or is stored. In a "
            f"single month the error is typically {grouped(facts['unbalanced_median'])} {unit} (the "
            f"median). The worst, {agreement.worst_month}, is out by "
            f"{grouped(facts['unbalanced_worst'])}."
        )
    if reservoir.plant and np.isfinite(facts["implied_efficiency"]):
        stated = reservoir.plant.efficiency
        text.append(
            f"The output that was observed{at} implies an efficiency of "
            f"{facts['implied_efficiency']:.3f}"
            + (f"; the study has {stated:g}." if isinstance(stated, float) else ".")
        )
    return text


def _warnings(
    name: str, agreement: Agreement, facts: dict[str, float], replayed: bool
) -> list[str]:
    found, reservoir = [], agreement.seen.reservoir
    if facts["implied_efficiency"] > BEST_EFFICIENCY:
        found.append(
            f"No plant has the efficiency that the observations imply{named('at', name)}. Check the "
            "tailwater, the head loss and the units."
        )
    found += agreement.seen.left_out()
    if len(beyond := agreement.seen.beyond_curve()):
        found.append(
            f"The observed {agreement.seen.pool_key}{named('of', name)} lies beyond the curve in "
            f"{counted(len(beyond), 'month')}, first in {beyond[0]}. Those are scored, but left out "
            "of the water balance. Extend the curve to take them in."
        )
    sent = agreement.column("release") + agreement.column("outlet") + agreement.column("spill")
    excess = sent - agreement.seen.outflow()
    for sign, words in ((1, "overflows, and spills {} more"), (-1, "runs dry, and sends {} less")):
        months_off = sign * excess > 1e-6 * reservoir.full + 1e-9 * sent
        if replayed and months_off.any():
            volume = abs(excess[months_off].sum()) / reservoir.volume_size
            found.append(
                f"In {months_off.sum()} of {len(sent)} months, the replayed pool{named('of', name)} "
                f"{words.format(f'{number(volume, 3)} {reservoir.volume_unit}')} in all than was "
                "observed."
            )
    return found


def compare(run: Run, observed: AnyObserved | None) -> Comparison:
    """Set a simulation beside what was observed.

    This tests the description and the operating rule together. `replay` tests the description
    alone.

    Parameters
    ----------
    run : Run
        The simulation of a record.
    observed : Observed or dict
        What was measured. For a system, an `Observed` under each reservoir's name.

    Returns
    -------
    Comparison
        Its `scores()` are in the units of the observations.

    Examples
    --------
    The model releases 10 m3/s, where 9 were measured:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> run = hs.simulate(hs.Reservoir(full_storage="50 Mm3"), flows, target="10 m3/s")
    >>> observed = hs.Observed(outflow=hs.Dated(pd.Series(9.0, months), "m3/s"))
    >>> print(f"{hs.compare(run, observed).scores().loc['outflow', 'bias']:.1f}")
    1.0
    """
    return compare_as_read(run, observed, ())


def compare_as_read(
    run: Run, observed: AnyObserved | None, inclusive: Container[str]
) -> Comparison:
    """As `compare`, where the outflows of the reservoirs `inclusive` include their withdrawals."""
    if not isinstance(run, Run) or run.of_ensemble:
        raise InputError("Only the simulation of a record can be compared with observations.")
    scheme, time = run.network.scheme, run.timeline
    history = monthly_history(run.recorded.nodes, run.steps)[0]
    in_part = np.bincount(run.steps["place"], run.steps["share"]) < 1 - 1e-9
    if run.estimated is not None:
        in_part |= run.estimated
        run = dataclasses.replace(run, warnings=run.warnings + unscored(run.estimated))
    given, agreements = by_reservoir(scheme, observed), {}
    asked = asked_of_pools(run.network)
    for i, node in enumerate(nodes_of(scheme)):
        if own := given.get(node.name):
            _check_simulated(node.name, node.reservoir, own)
            seen = Observations(node.reservoir, own, time, in_part, asked[i])
            agreement = Agreement(seen, history[:, i])
            includes = node.name in inclusive or own.outflow_includes_withdrawal
            if not includes and seen.is_ambiguous:
                includes = agreement.balances_better_with_withdrawal()
            agreements[node.name] = agreement.including_withdrawal() if includes else agreement
    if not any(agreement.pairs for agreement in agreements.values()):
        raise InputError(
            f"Nothing was observed from {months.label(time.first)} to "
            f"{months.label(time.first + len(time) - 1)}, which was simulated. Check the dates."
        )
    return Comparison(run, scheme, time, agreements)


def _check_simulated(name: str, reservoir: Reservoir, observed: Observed) -> None:
    if observed.level and not (reservoir.has_levels or reservoir.level):
        raise InputError(
            f"Levels were observed at {name}, which has no curve with levels. Add one."
        )
    if (observed.power or observed.energy) and not reservoir.plant:
        raise InputError(f"Output was observed at {name}, which has no plant. Describe one.")
