"""Many targets and capacities, tried on the same traces."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hydrostoch import plotting
from hydrostoch.reservoir.analysis.simulating.performance import promised_performance
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.risk.result import Risk
from hydrostoch.risk.wording import origin
from hydrostoch.summary import Result, Summary, Table, counted, percent
from hydrostoch.units import unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """`risks` holds each design's full result: by capacity, and within that by target."""

    risks: tuple[Risk, ...]

    def to_frame(self) -> pd.DataFrame:
        first, rows = self.risks[0], []
        for risk in self.risks:
            measures = promised_performance(risk.network, risk.totals)["value"]
            measures = measures.filter(regex="^no_failure|^(time|annual)_rel")
            design = {
                "capacity": risk.reservoir.full / first.reservoir.volume_size,
                "target": describe_target(risk.target),
            }
            promised = risk.promised
            design["promise"] = promised.promise(risk.confidence)[0] * promised.pattern.peak
            rows.append(design | {"firm_share": risk.firm_share(risk.confidence)} | dict(measures))
        frame = pd.DataFrame(rows).set_index(["capacity", "target"])
        frame.attrs["units"] = {
            "capacity": first.reservoir.volume_unit,
            "promise": unit_label(first.unit),
        }
        return frame

    def summary(self) -> Summary:
        first, frame = self.risks[0], self.to_frame()
        units = frame.attrs["units"]
        text = (
            f"{len(self.risks)} designs, each on the same {first.traces:,} traces of "
            f"{counted(first.years, 'year')}. The promise is what {percent(first.confidence)} of "
            f"them deliver {first.standard.say(first.period)}."
        )
        if demand := first.network.demand:
            text += f' Both it and the reliabilities are those of "{demand.name}".'
        if (frame["promise"] <= 0).any():
            text += (
                " Where it is 0, a run of that design alone says why, and tries a weaker standard."
            )
        if any(each.use.promised and each.staged for each in first.network.asked):
            text += " A planned cut counts as met, but the promise has no cut to nothing."
        patterns = [risk.promised.pattern for risk in self.risks]
        if not all(pattern.has_peak for pattern in patterns):
            text += " The promise of a formula with no greatest value is a percentage of it."
        if peaks := sorted({p.peak_month for p in patterns if p.seasonal and p.has_peak}):
            text += (
                " A target that varies keeps its pattern, and its promise is that of its "
                f"{' or '.join(peaks)}."
            )
        table = Table(
            f"By capacity ({units['capacity']}) and target; promise in {units['promise']}", frame
        )
        facts = first.provenance | {"traces": first.traces, "years": first.years}
        facts["standard"] = first.standard.text(first.period)
        warnings = list(dict.fromkeys(text for risk in self.risks for text in risk.warnings))
        return Summary("Sweep", [text, origin(first)], {"designs": table}, facts, warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, frame = plotting.axes(ax), self.to_frame()
        unit, y = frame.attrs["units"]["capacity"], "Futures with no failure (%)"
        chance = 100 * frame.get("no_failure", frame["time_reliability"] == 1)
        if len(chance.index.unique("capacity")) == 1:
            ax.plot(chance.droplevel("capacity"), "o-")
            return plotting.finish(ax, "Reliability by target", "Target", y)
        for (target, line), marker in zip(
            chance.groupby("target", sort=False), "osD^v<>" * 99, strict=False
        ):
            ax.plot(line.droplevel("target"), marker=marker, label=target)
        return plotting.finish(
            ax, "Reliability by capacity and target", f"Full storage ({unit})", y
        )
