"""Find a curve's columns and rows in a sheet, and lose none of them."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.io.tables import headings
from hydrostoch.io.tables.cells import split
from hydrostoch.io.tables.headings import bracketed, is_summary, key, name_and_unit, unit_of
from hydrostoch.io.tables.numbers import is_number, read_numbers
from hydrostoch.io.tables.sheet import (
    PREAMBLE_ROWS,
    NoTableError,
    Sheet,
    flag,
    is_comment,
    shown,
    unmerged,
)
from hydrostoch.units import parse_unit

_LEVEL = "level|elev|stage|height|tailwater|tailrace|cot[ae]|nivel|niveau|kote|hohe|quota"
# For each variable: what its unit measures, and the words of its heading.
_VARIABLES = {
    "level": ("length", f"{_LEVEL}|^(rl|el|wl|h|z)$"),
    "storage": ("volume", "storage|volume|capacity|content|inhalt|^(vol|cap|s|v)$"),
    "area": ("area", "area|surface$|spread|superficie|flache|^a$"),
    "discharge": ("rate", "discharge|flow|release|^q$"),
    "head": ("length", "head"),
    "efficiency": ("", "eff|^eta$"),
}
# The variables of each kind of curve. Rows are sorted by the first that is there.
CURVES = {
    "curve": ("level", "storage", "area"),
    "tailwater": ("discharge", "level"),
    "efficiency": ("head", "efficiency"),
}
_SLICE = re.compile(r"increment|between|interval|partial|parcial")  # no storage up to a level
Places = dict[str, list[int]]  # the columns that each variable might be
_LOWEST = -1e5  # of any real level, in any unit
_MISSING_CODES = (-999, -9999)
_LISTED_COLUMN = re.compile(r"#\s*Column:\s*\[\d+\]\s*(.*)")  # as RiverWare writes a table


@dataclass(frozen=True)
class Naming:
    """What the user says of each variable: its column, and its unit."""

    columns: Mapping[str, str | int | None]
    units: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class CurveTable:
    """Distinct rows in rising order. A value that is missing is NaN."""

    sheet: Sheet
    rows: list[int]
    values: dict[str, FloatArray]
    units: dict[str, str]


def find_curve(sheet: Sheet, kind: str, naming: Naming) -> CurveTable:
    """The columns of a curve of this `kind`, which is a key of CURVES.

    Each variable is found by the user's `naming`, or else by its heading or the kind of its unit.
    If two columns might be one variable, the user is asked.
    """
    first, heading, found = _heading(sheet, kind, naming)
    if stacked := _blocks_stacked(sheet, first, heading, found):
        return find_curve(stacked, kind, naming)
    for variable, places in found.items():
        if len(places) > 1:
            first_name, *others = (name_and_unit(heading[at])[0] for at in places)
            name = first_name if first_name not in ("", *others) else places[0] + 1
            doubt = f"{listing(shown(heading[at]) for at in places)} might each be the {variable}."
            raise sheet.error(f'{doubt} Name one, as in {variable} = "{name}".')
    columns = [places[0] for places in found.values()]
    rows = _data_rows(sheet, first, heading, columns)
    if kind == "curve":
        _check_unread(sheet, rows, heading, found, naming)
    values = read_numbers(sheet, rows, columns, "Mend the table, or leave out that line with skip.")
    values[np.isin(values, _MISSING_CODES)] = np.nan
    if len(unreal := np.argwhere(values < _LOWEST)):
        value, row = values[tuple(unreal[0])], rows[unreal[0, 0]]
        cure = flag("skip", f"{sheet.lines[row]},")
        raise sheet.error(f"{value:g} is no real value. Pass over the line: {cure}.", row)
    if kind == "curve" and "level" in found and "depth" in key(heading[found["level"][0]]):
        _turn_depths(sheet, values)
    _check_one_curve(sheet, rows, heading, values)
    _, order = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_index=True)
    by_name, units = dict(zip(found, values[order].T, strict=True)), {}
    for variable, at in zip(found, columns, strict=True):
        if variable != "efficiency":
            units[variable] = _unit(sheet, variable, heading[at], naming.units.get(variable))
        elif "%" in heading[at]:
            by_name[variable] = by_name[variable] / 100
    return CurveTable(sheet, [rows[at] for at in order], by_name, units)


def _turn_depths(sheet: Sheet, values: FloatArray) -> None:
    """A lake's survey goes down from its surface, and its area and volume shrink."""
    known = values[np.isfinite(values).all(axis=1)]
    if len(known) and (known[known[:, 0].argmax(), 1:] < known[known[:, 0].argmin(), 1:]).all():
        values[:, 0] = np.nanmax(values[:, 0]) - values[:, 0]
        sheet.assumptions.append("Its depths go down from the surface. Levels are from the bed.")


def _check_one_curve(sheet: Sheet, rows: list[int], heading: list[str], values: FloatArray) -> None:
    """A column of names may part rows that rise alone, but not together."""

    def rises(part: FloatArray) -> bool:
        ordered = part[np.lexsort(part.T[::-1])]
        return not (np.diff(ordered[:, 1]) < 0).any() and len(set(part[:, 0])) > len(part) / 1.5

    if rises(values):
        return
    for at, name in enumerate(heading):
        names = np.array(unmerged(sheet.column(at, rows)))
        kinds = list(dict.fromkeys(names.tolist()))
        are_few = 1 < len(kinds) <= len(rows) / 2
        if name and are_few and all(rises(values[names == kind]) for kind in kinds):
            cause = f"its column {shown(name)} parts several curves ({listing(kinds)})."
            raise sheet.error(f'{cause} Choose one, as in where = "{name}={kinds[0]}".')


def _blocks_stacked(sheet: Sheet, first: int, heading: list[str], found: Places) -> Sheet | None:
    """A printed table goes on in blocks side by side, under the same headings."""
    counts = {len(places) for places in found.values()}
    are_alike = all(len({heading[at] for at in places}) == 1 for places in found.values())
    if len(counts) > 1 or counts == {1} or not are_alike:
        return None
    blocks, below = list(zip(*found.values(), strict=True)), range(first, len(sheet.rows))
    cut = [(row, [sheet.cell(row, at) for at in block]) for block in blocks for row in below]
    origins, rows = zip(*((row, cells) for row, cells in cut if any(cells)), strict=True)
    return sheet.rewritten([[heading[at] for at in blocks[0]], *rows], [first, *origins])


def _named(heading: list[str], name: str | int) -> list[int]:
    """The columns that the user's word or number stands for."""
    text = str(name).strip()
    found = headings.columns_named(dict(enumerate(heading)), text)
    return found or ([int(text) - 1] if text.isdecimal() and 0 < int(text) <= len(heading) else [])


def _variables(heading: list[str], wanted: tuple[str, ...], naming: Naming) -> Places:
    """The columns that each variable might be: as told, by name, or else by the kind of their unit."""
    told = {v: _named(heading, name) for v in wanted if (name := naming.columns.get(v)) is not None}
    taken = {at for places in told.values() for at in places}
    taken |= {at for at, cell in enumerate(heading) if _SLICE.search(key(cell))}
    parts = {at: name_and_unit(cell) for at, cell in enumerate(heading) if at not in taken}
    found = {}
    for variable in wanted:
        kind, words = _VARIABLES[variable]
        by_kind = [at for at, (_, unit) in parts.items() if unit and unit.kind == kind]
        by_name = [at for at, (name, _) in parts.items() if re.search(words, key(name))]
        by_name = [at for at in by_name if kind == "" or "%" not in heading[at]]
        fitting = [at for at in by_name if at in by_kind or not parts[at][1]]
        if columns := told.get(variable, fitting or by_kind or by_name):
            found[variable] = columns
    return found


def _heading(sheet: Sheet, kind: str, naming: Naming) -> tuple[int, list[str], Places]:
    """The first row of numbers, the heading above it, and the variables in that."""
    wanted, seen = CURVES[kind], list[str]()
    told = {variable for variable, name in naming.columns.items() if name not in (None, "-")}
    for first in range(len(sheet.rows))[:PREAMBLE_ROWS]:
        if any(map(is_number, sheet.rows[first])):
            heading = _heading_above(sheet, first)
            whole = heading + [""] * (len(sheet.rows[first]) - len(heading))
            found = _variables(whole, wanted, naming)
            if len({columns[0] for columns in found.values()}) >= 2 and told <= found.keys():
                return first, whole if told else heading, found
            seen = heading if sum(map(bool, heading)) > len(seen) else seen
    for variable in told:
        if not _named(seen, name := naming.columns[variable] or ""):
            cure = suggestion(name, filter(None, seen)) if any(seen) else "Number it from 1."
            cause = f'there is no column "{name}" for the {variable}.'
            raise NoTableError(f"{sheet.name}: {cause} {cure}")
    if kind == "curve" and len(_variables(seen, CURVES["tailwater"], Naming({}, {}))) == 2:
        raise NoTableError(
            f"{sheet.name} is a tailwater rating, of level against discharge. Read it with "
            "read_tailwater(path), or in a study name it as the plant's tailwater."
        )
    raise NoTableError(
        f"{sheet.name}: no curve was found. Head its columns {listing(wanted)}, each with its unit, "
        f'as in "level [m]". Or number them, as in {wanted[0]} = 1, {wanted[1]} = 2, and give units.'
    )


def _heading_above(sheet: Sheet, first: int) -> list[str]:
    """The nearest row of words, joined with any row of units under it."""
    listed = [match[1] for row in sheet.rows[:first] if (match := _LISTED_COLUMN.match(row[0]))]
    if listed:
        return [cell.replace("[1 ", "[") for cell in listed]
    above = [
        split(row[0].lstrip("# "), sheet.delimiter or ",") if row[0].startswith("#") else row
        for row in sheet.rows[max(first - 3, 0) : first]
        if any(cell.strip("-=_") for cell in row)
    ]
    heading = above[-1] if above else []
    over_numbers = [c for at, c in enumerate(heading) if c and is_number(sheet.cell(first, at))]
    are_units = [cell in "-%" or bool(unit_of(f"[{cell.strip('[]()')}]")) for cell in over_numbers]
    if len(above) > 1 and sum(are_units) >= len(are_units) / 2 > 0:
        units = [cell and f"[{cell.strip('[]()')}]" for cell in heading]
        pairs = itertools.zip_longest(above[-2], units, fillvalue="")
        return [f"{name} {unit}".strip() for name, unit in pairs]
    if sheet.delimiter == " " and len(heading) > len(sheet.rows[first]):
        return headings.phrases_of(heading)
    return heading


def _data_rows(sheet: Sheet, first: int, heading: list[str], columns: list[int]) -> list[int]:
    """The points of the curve. A remark beside one, such as "Normal pool", does not hide it."""
    rows, other_units, doubtful = [], None, None
    for row in range(first, len(sheet.rows)):
        cells = [sheet.cell(row, at) for at in columns]
        if _is_point(sheet.rows[row][0], sheet.cell(row, min(columns)), cells):
            if other_units is not None:
                problem = "a second table starts here. Keep each in a file of its own, or use skip."
                raise sheet.error(problem, other_units)
            if any(map(is_number, sheet.rows[row][len(heading) :])):
                problem = "there are more values than headings. Quote a comma in a number."
                raise sheet.error(problem, row)
            rows += [row] if doubtful is None else [doubtful, row]  # inside the table it is refused
            doubtful = None
        elif any(map(_states_another_unit, cells, (heading[at] for at in columns))):
            other_units = row
        elif any(map(is_number, cells)) and not is_summary(sheet.rows[row][0]):
            doubtful = row
    if doubtful is not None:
        sheet.assumptions.append(f"{sheet.place(doubtful).capitalize()} was taken as a note.")
    return rows


def _is_point(remark: str, label: str, cells: list[str]) -> bool:
    """Whether a row is meant as data, mistyped or not, and is no note or total."""
    numbers = sum(map(is_number, cells))
    is_words = bool(re.search(r"[^\W\d]{3}", label)) and not re.search(r"\d|^#", label)
    is_error = label.startswith("#") and not is_comment(label)
    return is_number(label) or is_error or (numbers > 0 and not is_words and not is_summary(remark))


def _states_another_unit(cell: str, heading: str) -> bool:
    unit, first = unit_of(cell), unit_of(heading)
    return bool(unit and first and not unit.is_same(first))


def _check_unread(
    sheet: Sheet, rows: list[int], heading: list[str], found: Places, naming: Naming
) -> None:
    """A column of numbers that is not understood may be the very one that is lacking."""
    lacking = [v for v in CURVES["curve"] if v not in found and naming.columns.get(v) != "-"]
    if not lacking:
        return
    for at, text in enumerate(heading):
        cells = sheet.column(at, rows)
        is_count = cells == [str(number) for number in range(1, len(rows) + 1)]
        is_known = [at] in found.values() or unit_of(text) or "%" in text
        is_unknown_quantity = all(map(is_number, cells)) and len(set(cells)) >= len(rows) / 2
        if is_known or is_count or not is_unknown_quantity:
            continue
        said = (
            f"column {at + 1}{f', {shown(text)},' if text else ''} was not understood, and the curve "
            f"has no {lacking[0]}. If it is that, say {lacking[0]} = {at + 1}; if there is none, "
            f'{lacking[0]} = "-".'
        )
        if lacking[0] != "area":
            raise sheet.error(said)
        sheet.assumptions.append(f"Its {said}")


def _unit(sheet: Sheet, variable: str, heading: str, given: str | None) -> str:
    """The unit of a variable: the one in its heading, or the one `given`. They must agree."""
    stated = unit_of(heading)
    written = bracketed(heading)[-1:] or [part.strip() for part in heading.split(",")[1:][-1:]]
    text = given or ("" if headings.is_scaled(heading) else "".join(written))
    if stated and not given:
        return stated.name
    in_feet = any(re.search(r"\b(ft|feet)\b", " ".join(cells)) for cells in sheet.rows[:20])
    if not given and re.fullmatch(r"(?i)gal(lons?)?", text) and in_feet:  # as in a USGS survey
        sheet.assumptions.append('Beside feet, gallons were taken as "US gal", and not "UK gal".')
        return "US gal"
    cure = f'units = {{ {variable} = "..." }}'
    if not text:
        add = "Add it in brackets, as in [m] or [1000 acre-ft]"
        raise sheet.error(f'"{heading or variable}" has no unit. {add}, or give {cure}.')
    try:
        unit = parse_unit(text, "length", "volume", "area", "rate")
    except InputError as error:
        advice = "" if given else f" Give it as {cure}."
        raise sheet.error(f"for the {variable}, {error}{advice}") from None
    if stated and not stated.is_same(unit):
        raise sheet.error(f'"{heading}" gives its unit, but {unit.name} was named. Drop one.')
    return (stated or unit).name
