"""A curve of the study as a table of text and back, as a figure, and carried further up."""

import io
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrostoch import plotting
from hydrostoch.io.curve_files import read_columns
from hydrostoch.io.layouts.curve_tables import Naming
from hydrostoch.io.tables.sheet import FlowOptions
from hydrostoch.reservoir.description.curves import EfficiencyCurve, StorageCurve, TailwaterCurve
from hydrostoch.reservoir.description.fields import Description
from hydrostoch.reservoir.description.system import Scheme, System
from hydrostoch.units import Kind, parse_quantity, parse_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 40  # that are written in the study itself; a longer table is a file
_ORDER = ("discharge", "head", "level", "storage", "area", "efficiency")
MOST_EDITED_ROWS = 300
_KINDS: dict[str, Kind] = {"storage": "volume", "level": "length", "area": "area"}


def curve_text(keys: dict[str, Any]) -> str:
    """Columns under their headings, parted by tabs. A fitted curve or a file is an error."""
    columns = []
    for name, own in sorted(keys.items(), key=lambda column: _ORDER.index(column[0])):
        if isinstance(own, list):
            columns.append([name.capitalize(), *map(_cell, own)])
        else:
            columns.append([f"{name.capitalize()} ({own['unit']})", *map(_cell, own["values"])])
    return "\n".join(map("\t".join, zip(*columns, strict=True)))


def _cell(number: float) -> str:
    """1.234 alone could be taken for a thousand and more, so it gets a fourth decimal."""
    text = np.format_float_positional(number, trim="-")
    return text + "0" if len(text.partition(".")[2]) == 3 else text


def curve_keys(text: str, kind: str) -> dict[str, Any]:
    """The reverse, for a table in any layout that a file of this `kind` may have."""
    stream = io.BytesIO(text.encode())
    stream.name = "the table"
    return {
        name: own | {"values": own["values"].tolist()} if isinstance(own, dict) else own.tolist()
        for name, own in read_columns(stream, kind, FlowOptions(), Naming({}, {})).items()
    }


def curves_of(scheme: Scheme) -> dict[str, Description]:
    """By their fields."""
    found: dict[str, object] = {}
    pools = [node.reservoir for node in scheme.nodes] if isinstance(scheme, System) else [scheme]
    for at, pool in enumerate(pools):
        node = f"reservoirs.{at}." if isinstance(scheme, System) else ""
        found[f"{node or 'reservoir.'}curve"] = pool.curve
        for key in ("tailwater", "efficiency"):
            found[f"{node}plant.{key}"] = getattr(pool.plant, key, None)
    return {name: curve for name, curve in found.items() if isinstance(curve, Description)}


def tables_of(scheme: Scheme) -> dict[str, str]:
    """Each curve as text, though it be in a file. One that is fitted, or too long to edit, has none."""
    tables = dict.fromkeys(curves := curves_of(scheme), "")
    for name, curve in curves.items():
        with suppress(KeyError):
            text = curve_text(curve.model_dump(mode="json", exclude_none=True))
            tables[name] = text if text.count("\n") <= MOST_EDITED_ROWS else ""
    return tables


def _columns(curve: StorageCurve) -> dict[str, tuple[Any, str]]:
    """Each that is given, in its own unit."""
    found = {}
    for (name, kind), sizes in zip(_KINDS.items(), curve.table(), strict=True):
        if column := getattr(curve, name):
            found[name] = sizes / parse_unit(column.unit, kind).size, column.unit
    return found


def extended(curve: StorageCurve, pool: str) -> str | None:
    """The table with one more row, at this storage or level, straight on from its last two.

    None if it reaches so far already.
    """
    columns, (size, unit) = _columns(curve), parse_quantity(pool, "volume", "length")
    storage, level, _ = curve.table()
    below, top = (storage if unit.kind == "volume" else level)[-2:]
    if size <= top or top == below:
        return None
    share = (size - top) / (top - below)
    keys = {}
    for name, (sizes, own) in columns.items():
        sizes = np.append(sizes, sizes[-1] + share * (sizes[-1] - sizes[-2]))
        keys[name] = {"unit": own, "values": [float(f"{each:.14g}") for each in sizes]}
    return curve_text(keys)


def draw_curve(curve: Description, ax: "Axes | None" = None) -> "Axes":
    ax, lines = plotting.axes(ax), []
    if isinstance(curve, StorageCurve):
        columns = _columns(curve)
        x, unit = columns.pop("storage")
        across = f"Storage ({unit})"
        lines = [(f"{name.capitalize()} ({own})", y) for name, (y, own) in columns.items()]
    elif isinstance(curve, TailwaterCurve):
        flow, level = curve.table()
        x = flow / parse_unit(curve.discharge.unit, "rate").size
        across = f"Discharge ({curve.discharge.unit})"
        size = parse_unit(curve.level.unit, "length").size
        lines = [(f"Tailwater ({curve.level.unit})", level / size)]
    else:
        assert isinstance(curve, EfficiencyCurve)
        head, efficiency = curve.table()
        x = head / parse_unit(curve.head.unit, "length").size
        across, lines = f"Net head ({curve.head.unit})", [("Efficiency", efficiency)]
    panels = plotting.panels(ax, [name for name, _ in lines], "")
    for panel, (_, y) in zip(panels, lines, strict=True):
        panel.plot(x, y, marker="o" if len(x) <= MOST_ROWS else "", markersize=3)
        panel.set_xlabel(across, fontsize=8, parse_math=False)
        plotting.finish_panel(panel, "")
    return ax
