"""The inputs of a result, as tables that a client can read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.flows.months import MONTH_NAMES, month_index
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.description.curves import Column
from hydrostoch.reservoir.description.demands import Demand
from hydrostoch.reservoir.description.fields import Description, parts_of
from hydrostoch.reservoir.description.formulas.formula import Formula, named_values
from hydrostoch.reservoir.description.links import Link
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.series import Dated, Monthly
from hydrostoch.reservoir.description.stages import Staged, Stages, stages_in
from hydrostoch.reservoir.description.system import ALONE, Node, Scheme, System, nodes_of
from hydrostoch.reservoir.description.yearly import Yearly, date_in_words
from hydrostoch.summary import Result, Summary, Table, percent, short
from hydrostoch.version import __version__

ORIGIN = {
    "target": "Target",
    "unit": "Unit of the answer",
    "standard": "Standard of service",
    "confidence": "Confidence",
    "reliability": "Reliability",
    "method": "Method",
    "options": "Options of the method",
    "parameter_uncertainty": "Parameter uncertainty",
    "mean_scale": "Scale of the mean flow",
    "variability_scale": "Scale of the variability",
    "monthly_factors": "Change factors, January to December",
    "traces": "Traces",
    "years": "Years in each trace",
    "seed": "Seed",
}
_WORDS = {
    "max": "greatest",
    "min": "least",
    "secondary": "surplus water is turbined",
    "head_at": "head is taken at the step's",
    "level": "fixed level",
    "head": "fixed head",
    "curve": "storage curve",
    "shortage": "in a shortage",
    "rule": "own rule",
    "min_level": "minimum power pool",
    "head_loss_at": "head loss holds at",
}
DATES_IN_A_LINE = 12  # more go in a table
CURVE_ROWS = 12  # on the page; the files have every row
_SYSTEM_COLUMNS = (
    ("flows to", "spills to", "inflow", "full storage", "dead storage"),
    ("capacity", "greatest discharge", "efficiency", "tailwater", "head loss"),
)


def _label(key: str) -> str:
    return _WORDS.get(key) or " ".join(
        _WORDS[w] if w in ("max", "min") else w for w in key.split("_")
    )


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{_label(str(key))} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_label(item) if isinstance(item, str) else _text(item) for item in value)
    return short(value, 10) if isinstance(value, float) else str(value)


def _each(texts: Sequence[str]) -> str:
    return "by month" if set(texts) == {"by month"} else "; ".join(texts)


def _sum_of_sites(weights: dict[str, float], names: Sequence[str]) -> str:
    """A study's keys have lost their capitals, which the `names` still have."""
    spelt = {name.lower(): name for name in names}
    weights = {spelt.get(site, site): weight for site, weight in weights.items()}
    terms = []
    for site, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} x "
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{site}")
    return " ".join(terms).removeprefix("+ ")


@dataclass
class _Sorter:
    """Takes a description apart: single values, values by month, and curves."""

    names: Sequence[str]  # of the reservoirs and the sites
    monthly: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)

    def rows(self, part: Description, owner: str, within: str = "") -> Iterator[tuple[str, str]]:
        for key, stated in type(part).model_fields.items():
            value = getattr(part, key)
            if (
                value is None
                or value == stated.default
                or (key == "name" and isinstance(part, Node | Demand | Stages | Link))
            ):
                continue
            label = f"{within}{_label(key)}"
            if isinstance(part, Link) and key in ("plant", "pump"):  # each may have a capacity
                yield from self.rows(value, owner, f"{key}'s ")
            elif key in ("reservoir", "plant", "operation"):
                yield from self.rows(value, owner)
            elif key == "bands":
                for place, band in enumerate(value, 1):
                    yield (
                        f"band {place}",
                        ", ".join(f"{k} {v}" for k, v in self.rows(band, f"{owner}band {place}, ")),
                    )
            elif key not in ("nodes", "demands", "stages", "links"):
                yield label, self.said(key, value, f"{owner}{label}")

    def said(self, key: str, value: Any, name: str) -> str:
        if isinstance(value, Monthly):
            growth = f", changing by {percent(value.growth)} a year" if value.growth else ""
            if not np.ptp(value.monthly):
                return f"{_text(value.monthly[0])} {value.unit}{growth}"
            self.monthly[f"{name} [{value.unit}]"] = value.monthly
            return f"by month{growth}"
        if isinstance(value, Yearly):
            growth = f", changing by {percent(value.growth)} a year" if value.growth else ""
            if len(value.yearly) <= DATES_IN_A_LINE:
                dates = [f"{_text(size)} from {date_in_words(date)}" for date, size in value.yearly]
                return f"{', '.join(dates)} ({value.unit}){growth}"
            table = pd.DataFrame(
                value.yearly, columns=["from (month-day)", f"value [{value.unit}]"]
            )
            self.curves[name] = table.set_index("from (month-day)")
            return f"by day of the year{growth}"
        if isinstance(value, Formula):
            return " ".join(value.formula.split())
        if key == "when":
            return "; ".join(self.said("test", test, name) for test in value)
        if isinstance(value, Staged):
            each = [self.said(key, v, f"{name}, stage {k}") for k, v in enumerate(value.values)]
            return f"by {value.by.name}: {_each(each)}"
        if key == "below" and isinstance(value, tuple):
            return _each([self.said("line", v, f"{name} {k}") for k, v in enumerate(value, 1)])
        if key in ("taken_from", "plants", "storage_of") and not isinstance(value, str):
            return ", ".join(value)
        if isinstance(value, Dated):
            index, meaning = value.to_series().index, f"; on traces, its {value.on_traces}"
            return f"{value.name}, {index[0]} to {index[-1]}, in {value.unit}" + meaning * bool(
                value.on_traces
            )
        if isinstance(value, Description):
            columns = {k: v for k, v in value if isinstance(v, Column)}
            if columns and all(column.values for column in columns.values()):
                table = {f"{k} [{column.unit}]": column.values for k, column in columns.items()}
                table |= {k: v for k, v in value if isinstance(v, tuple)}  # shares, with no unit
                self.curves[name] = pd.DataFrame(table).set_index(next(iter(table)))
                return "table"
            return ", ".join(f"{k} {v}" for k, v in self.rows(value, f"{name}, "))
        if key in ("start_month", "bands_month", "month"):
            return MONTH_NAMES[value - 1]
        if key == "inflow" and isinstance(value, dict):
            return _sum_of_sites(value, self.names)
        return f"the function {value.__name__}" if callable(value) else _text(value)


def _listed(caption: str, rows: dict[str, str]) -> Table:
    index = pd.Index([name[0].upper() + name[1:] for name in rows], name="item")
    return Table(caption, pd.DataFrame({"value": list(rows.values())}, index))


def _exact(caption: str, frame: pd.DataFrame, detail: bool = False) -> Table:
    """With the user's own digits."""
    columns = frame.reset_index().select_dtypes("number")
    texts = {name: [short(float(v), 7) for v in column] for name, column in columns.items()}
    return Table(caption, frame, detail=detail, texts=texts)


def _system_tables(system: System, sorter: _Sorter) -> dict[str, Table]:
    tables = {
        "input_system": _listed(
            "The system", {"nodes": str(len(system.nodes))} | dict(sorter.rows(system, ""))
        )
    }
    nodes = [node for node in nodes_of(system) if not isinstance(node, LinkNode)]
    rows = {node.name: dict(sorter.rows(node, f"{node.name}: ")) for node in nodes}
    frame = pd.DataFrame.from_dict(rows, "index").reindex(list(rows)).rename_axis("reservoir")
    groups = [[name for name in group if name in frame] for group in _SYSTEM_COLUMNS]
    groups.append([name for name in frame if not any(name in group for group in groups)])
    captions = {
        "input_reservoirs": "Reservoirs",
        "input_plants": "Plants",
        "input_rules": "Other details",
    }
    for (key, caption), group in zip(captions.items(), groups, strict=True):
        if group:
            tables[key] = Table(caption, frame[group].dropna(how="all").fillna("-"))
    return tables


def _demand_tables(scheme: Scheme, sorter: _Sorter) -> dict[str, Table]:
    demands = {
        each.name: {"priority": str(each.priority)} | dict(sorter.rows(each, f"{each.name}: "))
        for each in scheme.demands
    }
    stages = {each.name: dict(sorter.rows(each, f"{each.name}: ")) for each in stages_in(scheme)}
    links = {
        node.name: dict(sorter.rows(node.link, f"{node.name}: "))
        for node in nodes_of(scheme)
        if isinstance(node, LinkNode)
    }
    return {
        f"input_{kind}": Table(
            kind.capitalize(), pd.DataFrame.from_dict(rows, "index").fillna("-").rename_axis("name")
        )
        for kind, rows in (("demands", demands), ("stages", stages), ("links", links))
        if rows
    }


def _value_tables(scheme: Scheme, sorter: _Sorter) -> dict[str, Table]:
    """What the formulas call by name."""
    used = [each for formula in parts_of(scheme, Formula) for each in formula.values]
    rows = {
        each.name: "; ".join(f"{_text(x)}: {_text(y)}" for x, y in each.value)
        if isinstance(each.value, tuple)
        else sorter.said("value", each.value, each.name)
        for each in named_values(used, most=None).values()
    }
    frame = pd.DataFrame({"value": list(rows.values())}, pd.Index(list(rows), name="name"))
    return {"input_values": Table("Named values", frame)} if rows else {}


def scheme_tables(scheme: Scheme, sites: Sequence[str] = ()) -> dict[str, Table]:
    """What differs from the defaults. A system's curves are too many for the page."""
    sorter = _Sorter([*(node.name for node in nodes_of(scheme)), *sites])
    alone = len(nodes_of(scheme)) == 1
    if isinstance(scheme, System):
        tables = _system_tables(scheme, sorter)
    else:
        tables = {
            "input_reservoir": _listed(
                f"{ALONE.capitalize()}, its plant and its rules", dict(sorter.rows(scheme, ""))
            )
        }
    tables |= _demand_tables(scheme, sorter) | _value_tables(scheme, sorter)
    if sorter.monthly:
        by_month = pd.DataFrame(sorter.monthly, month_index(0)).T
        tables["input_monthly"] = _exact(
            "Values by month", by_month.rename_axis(index="item", columns=None)
        )
    for place, (name, curve) in enumerate(sorter.curves.items(), 1):
        caption, rows = name[0].upper() + name[1:], np.linspace(0, len(curve) - 1, CURVE_ROWS)
        short_enough = len(curve) <= CURVE_ROWS + 3
        if alone and not short_enough:
            some = f"{caption}: {CURVE_ROWS} of its {len(curve)} rows"
            tables[f"input_curve_{place}_in_short"] = _exact(
                some, curve.iloc[rows.round().astype(int)]
            )
        tables[f"input_curve_{place}"] = _exact(caption, curve, detail=not (alone and short_enough))
    return tables


def run_rows(result: Result, summary: Summary) -> list[tuple[str, str]]:
    """The release, the flows and the settings: with the study, all that it takes to repeat it."""
    rows = [("hydrostoch", __version__)]
    record = getattr(getattr(result, "model", None) or result, "record", None)
    if isinstance(record, FlowRecord):
        rows.append(("Flows", " ".join([f"{record.span}, in {record.unit}.", *record.notes])))
    for name, label in ORIGIN.items():
        aimless = name == "target" and getattr(result, "aimless", False)
        if (value := summary.facts.get(name)) is not None and not aimless:
            rows.append(
                (label, percent(value) if name in ("confidence", "reliability") else _text(value))
            )
    return rows
