"""A long table may say in each row what its value is. Keep the rows that are mean flows."""

import re

from hydrostoch.errors import listing
from hydrostoch.io.layouts.quantities import EXTREME, USGS_MEAN, names_flow, names_other, not_means
from hydrostoch.io.tables.headings import is_flow_unit, key
from hydrostoch.io.tables.sheet import Sheet, flag, shown
from hydrostoch.units import Unit, known_unit

UNIT_HEADING = re.compile(
    r"units?( (of measure\w*|name|code|symbol))?|uom|\w*einheit|unidade?|unite"
)
PARAMETER_HEADING = re.compile(
    r"(param(eter|etre|etro)?|parm|variable|var|sensor|characteristic|quantity|measure(ment)?|"
    r"observed ?property|data ?type|element)( ?(name|code|cd|id|type|parametre))?"
)
STATISTIC_HEADING = re.compile(r"stat(istic)?( (id|cd|code|name))?")


def _cells(
    sheet: Sheet, rows: list[int], heading: list[str], pattern: re.Pattern[str]
) -> list[tuple[str, list[str]]]:
    places = [at for at, cell in enumerate(heading) if pattern.fullmatch(key(cell))]
    return [(heading[at], sheet.column(at, rows)) for at in places]


def _keeping(
    sheet: Sheet, rows: list[int], name: str, cells: list[str], kept: set[str]
) -> list[int]:
    if others := set(cells) - kept:
        sheet.notes.append(f"Not read as flows: the rows with {name} = {listing(sorted(others))}.")
    return [row for row, cell in zip(rows, cells, strict=True) if cell in kept]


def _names_quantities(sheet: Sheet, rows: list[int], at: int) -> bool:
    """Whatever its heading, a column that holds both "flow" and "level" is one of parameters."""
    values = set(sheet.column(at, rows[:20] + rows[:: len(rows) // 97 + 1]))
    words = [value for value in values if value[:1].isalpha()]
    return any(map(names_flow, words)) and any(names_other(word, exactly=True) for word in words)


def check_stated_parameter(sheet: Sheet, around: list[str]) -> None:
    """A preamble may say what the values are, as in "Parameter: water level"."""
    items = (re.split(r"[:,;=][:,;= ]*", text, maxsplit=1) for text in around[:200])
    stated = [item[1] for item in items if item[1:] and PARAMETER_HEADING.fullmatch(key(item[0]))]
    if stated and all(names_other(text, exactly=True) for text in stated):
        raise sheet.error(
            f"it says that it holds {shown(stated[0])}, and no flow. Download the discharge."
        )


def flow_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> list[int]:
    """By the table's own columns of parameter, statistic and unit."""
    told = {key(text.partition("=")[0]) for text in sheet.options.where}
    for at in (at for at, cell in enumerate(heading) if key(cell) not in told):
        name, words = heading[at], key(heading[at])
        patterns = (PARAMETER_HEADING, STATISTIC_HEADING, UNIT_HEADING)
        if not (any(p.fullmatch(words) for p in patterns) or _names_quantities(sheet, rows, at)):
            continue
        cells = sheet.column(at, rows)
        values = set(cells)
        if STATISTIC_HEADING.fullmatch(words):
            kept = {v for v in values if v.zfill(5) == USGS_MEAN or key(v) == "mean"} or values
            if extremes := [
                v for v in kept if EXTREME.fullmatch(key(v)) or v in ("00001", "00002")
            ]:
                sheet.assumptions.append(not_means(f"Its rows with {name} = {listing(extremes)}"))
        elif UNIT_HEADING.fullmatch(words):
            kept = {v for v in values if is_flow_unit(known_unit(v))}
            kept = kept | {""} if kept else values
        else:
            others = {v for v in values if names_other(v) or re.fullmatch(r"0\d{4}", v)}
            kept = {v for v in values if names_flow(v)} or values - others
        if not kept:
            raise sheet.error(
                f"its column {shown(name)} says that it holds {listing(sorted(values))}, and no flow. "
                "Download the discharge."
            )
        rows = _keeping(sheet, rows, name, cells, kept)
    return rows


def unit_of_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> str:
    """What a column of units says; blank without one."""
    by_content = [
        (name, sheet.column(at, rows))
        for at, name in enumerate(heading)
        if all(is_flow_unit(known_unit(c)) and len(c) > 2 for c in sheet.column(at, rows[:20]))
    ]
    for name, cells in (_cells(sheet, rows, heading, UNIT_HEADING) or by_content)[:1]:
        stated = {_meaning(cell): cell for cell in set(cells) if cell}
        if len(stated) > 1:
            cure = flag("where", f"{name}={min(stated.values())}")
            raise sheet.error(
                f"its rows differ in unit ({listing(sorted(stated.values()))}). Keep to one: {cure}."
            )
        return next(iter(stated.values()), "")
    return ""


def _meaning(cell: str) -> tuple[str, float] | str:
    unit: Unit | None = known_unit(cell)
    return (unit.kind, round(unit.size, 12)) if unit else cell.lower()


def parameters_of_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> list[str] | None:
    """Each row's parameter, where the rows hold several flows, such as inflow and outflow."""
    for name, cells in _cells(sheet, rows, heading, PARAMETER_HEADING):
        if len(values := sorted(set(cells) - {""})) < 2:
            continue
        if all(map(names_flow, values)):
            return cells
        raise sheet.error(
            f"its column {shown(name)} holds {listing(values)}, and it is not clear which is the "
            f"flow. Choose one, as in {flag('where', f'{name}={values[0]}')}."
        )
    return None
