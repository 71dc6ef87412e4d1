"""Two studies side by side: how they differ, and how their answers do."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import tomlkit

from hydrostoch import plotting
from hydrostoch.app import forms
from hydrostoch.app.fields import inline
from hydrostoch.risk.firm import known_digits
from hydrostoch.summary import number, percent, rounded_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Facts = dict[str, Any]  # a run's summary.json
SIDES = ("The last study", "With the change")
COMPARED = {
    "firm_power": "The promise ({unit})",
    "firm_yield": "The promise ({unit})",
    "firm_share": "The promise, as a share of the target",
    "record_firm_power": "Firm power on the record ({unit})",
    "record_firm_yield": "Firm yield on the record ({unit})",
    "no_failure": "Futures with no failure at the target",
    "time_reliability": "Steps in which the target is met",
    "annual_reliability": "Years in which the target is met",
    "mean_energy": "Mean energy (GWh a year)",
    "pumping_energy": "Energy for pumping (GWh a year)",
}


def _texts(study: str) -> dict[str, str]:
    """Each value as its field has it, and the flows as the file does."""
    document = tomlkit.parse(study)
    parts = forms.parts_of(document)
    texts = forms.texts_of(document, parts)
    flows = inline(forms.value_at(document.unwrap(), ("inflow",))).as_string()
    return {"Flows": flows} | {label: texts[name] for name, label in forms.labels_of(parts).items()}


def differences(before: str, after: str) -> Iterator[tuple[str, str, str]]:
    old, new = _texts(before), _texts(after)
    for label in old | new:
        if old.get(label, "") != new.get(label, ""):
            yield label, _in_short(old.get(label, "")), _in_short(new.get(label, ""))


def _in_short(text: str) -> str:
    """A curve is known by its top row."""
    if "\t" not in text:
        return text or "-"
    headings, *rows = (line.split("\t") for line in text.splitlines())
    top = (f"{name} {float(cell):g}" for name, cell in zip(headings, rows[-1], strict=True))
    return f"{len(rows)} rows, up to {', '.join(top)}"


def figures(before: Facts, after: Facts) -> Iterator[tuple[str, str, str]]:
    def said(key: str, facts: dict[str, Any]) -> str:
        if facts.get(key) is None:
            return "-"
        if key.startswith("firm_"):
            own = next(
                row for row in facts["tables"]["promise_by_years"] if row["years"] == facts["years"]
            )
            value, low, high = (own[k] or 0 for k in ("value", "low", "high"))
            return rounded_down(facts[key], known_digits((value, low, high)))
        return number(facts[key], 3) if "firm" in key or "mean" in key else percent(facts[key])

    for key, label in COMPARED.items():
        if before.get(key) is not None or after.get(key) is not None:
            unit = (
                before["unit"]
                if before["unit"] == after["unit"]
                else f"{before['unit']}; {after['unit']}"
            )
            yield label.format(unit=unit), said(key, before), said(key, after)


def draw_both(before: Facts, after: Facts, ax: "Axes | None" = None) -> "Axes":
    """The promise and the failures of the target, each with its Monte Carlo interval."""
    ax, both = plotting.axes(ax), dict(zip(SIDES, (before, after), strict=True))
    charts = {  # each with its table, the column and the label of its x, and a factor
        f"The promise ({before['unit']})": ("promise_by_years", "years", "Years promised", 1),
        "Failures of the target (%)": ("failure_by_month", "month", "Month", 100),
    }
    shared = before["tables"].keys() & after["tables"].keys()
    if before["unit"] != after["unit"]:
        shared.discard("promise_by_years")
    charts = {title: chart for title, chart in charts.items() if chart[0] in shared}
    if not charts:  # a plant without storage is judged by its energy
        energies = [facts.get("mean_energy") or 0 for facts in both.values()]
        ax.bar(SIDES, energies, color=plotting.COLOURS)
        return plotting.finish(ax, "Mean energy", "", "GWh a year")
    panels = plotting.panels(ax, list(charts), "")
    for panel, (table, key, across, factor) in zip(panels, charts.values(), strict=True):
        for side, facts in both.items():
            rows = facts["tables"][table]
            x = [row[key] for row in rows]
            value, low, high = (
                factor * np.array([row[name] for row in rows], dtype=float)
                for name in ("value", "low", "high")
            )
            (line,) = panel.plot(x, value, marker="o", markersize=3, label=side)
            panel.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        panel.set_ylim(bottom=0)
        panel.set_xlabel(across, fontsize=8)
        plotting.finish_panel(panel, "")
    panels[0].legend(fontsize=8, frameon=False)
    return ax
