"""How each demand fared, and how often each stage was reached."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import RecordArray
from hydrostoch.errors import listing
from hydrostoch.reservoir.analysis.simulating.performance import (
    chances_of,
    demanding,
    reliability_estimate,
    time_reliability,
)
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.timeline import describe_target, name_target
from hydrostoch.reservoir.description.uses import TARGET, names_nothing, power_demands, takers
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.resolved import Asked
from hydrostoch.summary import Table, percent
from hydrostoch.units import Unit, unit_label


def shown_uses(network: Network) -> list[Asked]:
    """In order of priority. A target that is all that a scheme serves has a table of its own."""
    served = network.served
    if all(each.use.key == TARGET and each.use.promised for each in served):
        return []
    return sorted(served, key=lambda each: each.use.rank)


def subject(network: Network) -> str:
    """What is promised, as the subject of a sentence."""
    if demand := network.demand:
        return f'The demand "{demand.name}" ({describe_target(network.target)})'
    return name_target(network.target, network.joint)


def _in_whole_years(network: Network, unit: Unit) -> float:
    """The m3 or J of one `unit`, kept up through the run's whole years."""
    time = network.timeline
    lengths = time.left if unit.kind == "volume" else time.seconds
    return float(unit.size * lengths[: time.annual_months].sum())


def mean_delivery(network: Network, own: RecordArray, unit: Unit) -> float:
    """In `unit`, from one column of the totals."""
    delivered = own["demanded_in_years"] - own["shortfall_in_years"]
    return float(delivered.mean() / _in_whole_years(network, unit))


def demand_frame(network: Network, totals: RecordArray) -> pd.DataFrame:
    """A row for each demand: its means over the whole years, in its own unit, and its reliabilities."""
    time, rows = network.timeline, {}
    for asked in shown_uses(network):
        own, unit = totals[:, asked.column], target_unit(asked.use.amount)
        months, years = chances_of(own, asked.amounts, time)
        rows[asked.use.name] = {
            "priority": asked.use.rank,
            "asked": own["demanded_in_years"].mean() / _in_whole_years(network, unit),
            "delivered": mean_delivery(network, own, unit),
            "unit": unit_label(unit),
            "time_reliability": reliability_estimate(own["failed_months"], months)[0],
            "annual_reliability": reliability_estimate(own["failed_years"], years)[0],
            "volumetric_reliability": reliability_estimate(own["shortfall"], own["demanded"])[0],
            "no_failure": (own["failed_months"] == 0).mean(),
        }
    frame = pd.DataFrame.from_dict(rows, "index").rename_axis("demand")
    return frame.drop(columns="no_failure", errors="ignore") if len(totals) == 1 else frame


def stage_frame(network: Network, totals: RecordArray) -> pd.DataFrame:
    """A row for each line: how long a trace is under it, on average, and in how many years."""
    time, rows = network.timeline, {}
    periods, years = demanding(np.ones(len(time)), time)
    for lines, columns in zip(network.stages, network.line_columns, strict=True):
        for number, own in enumerate(totals.T[columns], 1):
            rows[f"{lines.name} {number}"] = {
                f"{time.period}s": own["failed_months"].mean(),
                "operating years": own["failed_years"].mean(),
                f"of {time.period}s [%]": 100 * own["failed_months"].mean() / periods,
                "of years [%]": 100 * own["failed_years"].mean() / years,
            } | (
                {"of futures [%]": 100 * (own["failed_months"] > 0).mean()}
                if len(totals) > 1
                else {}
            )
    return pd.DataFrame.from_dict(rows, "index").rename_axis("stage")


def demand_table(caption: str, demands: pd.DataFrame, detail: bool = False) -> Table:
    """Of a `demand_frame`, with headings that fit a page."""
    shown = demands.rename(columns=lambda name: name.removesuffix("_reliability").replace("_", " "))
    return Table(caption, demands, shown=shown, detail=detail)


def demand_tables(
    network: Network, totals: RecordArray, stages: pd.DataFrame | None = None
) -> dict[str, Table]:
    tables, stages = {}, stage_frame(network, totals) if stages is None else stages
    if len(demands := demand_frame(network, totals)):
        what = "mean" if power_demands(network.scheme) else "mean flow"
        caption = f"Each demand, in order of priority: its {what}, and how reliably it is met"
        tables["demands"] = demand_table(caption, demands)
    if len(stages):
        each = ", in one future on average" if len(totals) > 1 else ""
        tables["stages"] = Table(f"How often each stage is reached or passed{each}", stages)
    return tables


def singles_out(network: Network) -> bool:
    """Whether the run is about one target or demand, and not about several demands alike."""
    scheme = network.scheme
    if network.demand and names_nothing(scheme) and len(takers(scheme)) > 1:
        own = {use.name: use.amount for use in takers(scheme)}
        return network.target != own[network.demand.name]
    return bool(network.pattern.any())


def demands_sentence(network: Network, totals: RecordArray) -> str:
    """Of those that the run does not single out."""
    apart = singles_out(network)
    others = [each for each in shown_uses(network) if not (apart and each.use.promised)]
    met = {each.use.name: time_reliability(network, totals, each)[0] for each in others}
    short = [f"{name} in {percent(1 - share)}" for name, share in met.items() if share < 1]
    other, period = "other " if apart else "", network.timeline.period
    if not others:
        return ""
    if not short:
        return f"Every {other}demand is met in every {period}."
    rest = " The rest are always met." if len(short) < len(others) else ""
    return (
        f"These {other}demands go short, in a share of their {period}s: {listing(short, 8)}.{rest}"
    )
