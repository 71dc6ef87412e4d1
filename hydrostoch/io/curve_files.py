"""Read a curve: level, storage and area; tailwater; or efficiency."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.io.layouts.curve_tables import CurveTable, Naming, find_curve
from hydrostoch.io.opening import Source, read_table
from hydrostoch.io.tables.sheet import FlowOptions
from hydrostoch.reservoir.description.curves import MAX_ROWS, StorageCurve, TailwaterCurve
from hydrostoch.reservoir.description.fields import KeyProblem
from hydrostoch.units import ACRE, parse_unit

Curve = TypeVar("Curve", StorageCurve, TailwaterCurve)
FOOT_OF_CURVE = 0.01  # share of the greatest storage, under which rounding may repeat a value


def read_curve(
    path: Source,
    *,
    units: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    skip: int | str | Sequence[int] | None = None,
    level: str | int | None = None,
    storage: str | int | None = None,
    area: str | int | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
) -> StorageCurve:
    """Read a reservoir's curve from a table with any two, or all three, of level, storage and area.

    The options are needed only where the file is ambiguous, and the error then names the one to
    give.

    Parameters
    ----------
    path : str, pathlib.Path or file
        A text file or a workbook.
    units : dict, optional
        For headings that lack one, as in {"level": "ft", "storage": "TMC"}.
    sheet : str or int, optional
        Of a workbook, by name or by number from 1.
    encoding : str, optional
        The code page of a text, such as "cp1250".
    decimal : {".", ","}, optional
        The decimal mark.
    skip : int, str or sequence of int, optional
        Lines to pass over: 5 for the first five, or "1-3,40".
    level, storage, area : str or int, optional
        The column of each, by heading or by number from 1. "-" says that there is none.
    where : str, sequence of str or dict, optional
        The rows to keep, such as "dam=Furnas".

    Returns
    -------
    StorageCurve
        In the file's own units.

    Examples
    --------
    >>> table = pd.DataFrame({"Level (m)": [100, 110, 120], "Storage (Mm3)": [0, 10, 40]})
    >>> table.to_csv("curve.csv", index=False)
    >>> curve = hs.read_curve("curve.csv")
    >>> curve.storage.values, curve.storage.unit
    ((0.0, 10.0, 40.0), 'Mm3')
    """
    options = FlowOptions(sheet=sheet, encoding=encoding, decimal=decimal)
    options = options.replace(skip=skip, where=where)
    naming = Naming({"level": level, "storage": storage, "area": area}, units or {})
    return _curve(StorageCurve, path, read_columns(path, "curve", options, naming))


def read_tailwater(
    path: Source,
    *,
    units: Mapping[str, str] | None = None,
    discharge: str | int | None = None,
    level: str | int | None = None,
    **options: Any,
) -> TailwaterCurve:
    """Read a rating curve from a table of tailwater level against discharge.

    Parameters
    ----------
    path : str, pathlib.Path or file
        A text file or a workbook.
    units : dict, optional
        For headings that lack one, as in {"discharge": "cfs", "level": "ft"}.
    discharge, level : str or int, optional
        The column of each, by heading or by number from 1.
    **options
        `sheet`, `encoding`, `decimal`, `skip` and `where`, as for `read_curve`.

    Returns
    -------
    TailwaterCurve
        In the file's own units.

    Examples
    --------
    >>> table = pd.DataFrame({"Discharge (cfs)": [2000, 5000], "Level (ft)": [628.5, 631]})
    >>> table.to_csv("tailwater.csv", index=False)
    >>> hs.read_tailwater("tailwater.csv").level.values
    (628.5, 631.0)
    """
    naming = Naming({"discharge": discharge, "level": level}, units or {})
    keys = read_columns(path, "tailwater", FlowOptions(**options), naming)
    return _curve(TailwaterCurve, path, keys)


def _curve(kind: type[Curve], path: Source, keys: dict[str, Any]) -> Curve:
    try:
        return kind(**keys)
    except KeyProblem as problem:
        name = getattr(path, "name", "the stream") if hasattr(path, "read") else path
        raise KeyProblem("", f"{name}, {problem}") from None


def read_columns(path: Source, kind: str, options: FlowOptions, naming: Naming) -> dict[str, Any]:
    """The keys that describe a curve of this `kind`."""
    return read_table(path, options, lambda sheet: _keys(find_curve(sheet, kind, naming)))


def _keys(table: CurveTable) -> dict[str, Any]:
    values, units = dict(table.values), dict(table.units)
    if "area" in values and len(values) > 1:
        values["area"] = _areas_to_the_top(table)
    for variable, column in values.items():
        if np.isnan(column).any():
            row = table.rows[np.isnan(column).argmax()]
            raise table.sheet.error(f"the {variable} is missing. Give it, or remove the row.", row)
    if values.keys() == {"level", "area"}:
        values["storage"], units["storage"] = _trapezoids(table, values["area"])
    kept = _rows_to_keep(table, values)
    keys = {name: {"unit": unit, "values": values[name][kept]} for name, unit in units.items()}
    return {name: keys.get(name, column[kept]) for name, column in values.items()}


def _si(table: CurveTable, variable: str) -> float:
    return parse_unit(table.units[variable], "length", "volume", "area").size


def _areas_to_the_top(table: CurveTable) -> FloatArray:
    """A survey often goes on above its last area. There the area is dS/dH, or else the last known."""
    area = table.values["area"].copy()
    if "storage" in table.values:
        area[np.isnan(area) & (table.values["storage"] == 0) & (np.arange(len(area)) == 0)] = 0
    known = np.flatnonzero(area > 0)  # a spreadsheet shows a blank at the top as 0
    if not len(known) or known[-1] == len(area) - 1 or "storage" not in table.values:
        return area
    top, implied = known[-1] + 1, np.zeros(len(area) - 1)
    if "level" in table.values:
        rise, gain = (np.diff(table.values[v]) * _si(table, v) for v in ("level", "storage"))
        np.divide(gain / _si(table, "area"), rise, out=implied, where=rise > 0)
    area[top - 1 :] = np.fmax.accumulate(np.r_[area[top - 1], implied[top - 1 :]])
    given = f"{listing(f'{value:.4g}' for value in area[top:])} {table.units['area']}"
    said = f"Its top {len(area) - top} rows have no area. They were given {given}."
    table.sheet.assumptions.append(said)
    return area


def _trapezoids(table: CurveTable, area: FloatArray) -> tuple[FloatArray, str]:
    """S[i] = S[i-1] + (A[i-1] + A[i]) / 2 x (H[i] - H[i-1]), from none at the lowest level."""
    level, unit = table.values["level"], "acre-ft" if _si(table, "area") % ACRE == 0 else "Mm3"
    slices = (area[1:] + area[:-1]) / 2 * np.diff(level) * _si(table, "area") * _si(table, "level")
    unit = "m3" if _si(table, "area") == 1 and slices.sum() < 1e6 else unit  # a pond
    said = f"It has no storage, which was summed from the areas, from none at {level[0]:g}"
    table.sheet.assumptions.append(f"{said} {table.units['level']}.")
    return np.r_[0, np.cumsum(slices)] / parse_unit(unit, "volume").size, unit


def _rows_to_keep(table: CurveTable, values: dict[str, FloatArray]) -> Any:
    """Of the lowest rows that round to one storage, the last. Of a very long table, evenly spaced."""
    kept = np.arange(len(next(iter(values.values()))))
    if "storage" in values:
        at_the_foot = values["storage"] <= FOOT_OF_CURVE * values["storage"].max()
        kept = kept[~(at_the_foot & (np.diff(values["storage"], append=np.inf) == 0))]
    if len(kept) > MAX_ROWS:
        table.sheet.assumptions.append(f"{MAX_ROWS:,} of its {len(kept):,} rows were kept, evenly.")
        kept = kept[np.linspace(0, len(kept) - 1, MAX_ROWS).round().astype(int)]
    return kept
