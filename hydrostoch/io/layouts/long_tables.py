"""A long table may say in each row what its value is. Keep the rows that are mean flows."""

import re

from hydrostoch.errors import listing
from hydrostoch.io.layouts.quantities import EXTREME, USGS_MEAN, names_flow, names_other, not_means
from hydrostoch.io.tables.headings import headed, is_flow_unit, key
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, Sheet, flag, shown
from hydrostoch.units import known_unit

UNIT_HEADING = re.compile(
    r"units?( (of measure\w*|name|code|symbol))?|uom|\w*einheit|unidade?|unite"
)
PARAMETER_HEADING = re.compile(
    r"(param(eter|etre|etro)?|parm|variable|var|sensor|characteristic|quantity|measure(ment)?|"
    r"observed ?property|data ?type|element)( ?(name|code|cd|id|type|parametre))?"
)
_DOWNLOAD = "Download the discharge."
STATISTIC_HEADING = re.compile(r"stat(istic)?( (id|cd|code|name))?")


def _names_quantities(sheet: Sheet, rows: list[int], at: int) -> bool:
    """Whatever its heading, a column that holds both "flow" and "level" is one of parameters."""
    values = set(sheet.column(at, rows[:20] + rows[:: len(rows) // 97 + 1]))
    words = [value for value in values if value[:1].isalpha()]
    return any(map(names_flow, words)) and any(names_other(word, exactly=True) for word in words)


def check_stated_parameter(sheet: Sheet, around: list[str]) -> None:
    """A preamble may say what the values are, as in "Parameter: water level"."""
    items = (re.split(r"[:,;=][:,;= ]*", text, maxsplit=1) for text in around[:PREAMBLE_ROWS])
    stated = [item[1] for item in items if item[1:] and PARAMETER_HEADING.fullmatch(key(item[0]))]
    if stated and all(names_other(text, exactly=True) for text in stated):
        raise sheet.error(f"it says that it holds {shown(stated[0])}, and no flow. {_DOWNLOAD}")


def flow_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> list[int]:
    """By the table's own columns of parameter, statistic and unit."""
    told = {key(text.partition("=")[0]) for text in sheet.options.where}
    telling = headed(heading, PARAMETER_HEADING, STATISTIC_HEADING, UNIT_HEADING)
    for at, name in enumerate(heading):
        if key(name) in told or not (at in telling or _names_quantities(sheet, rows, at)):
            continue
        values = set(cells := sheet.column(at, rows))
        if not (kept := _of_mean_flows(sheet, name, values)):
            cause = f"its column {shown(name)} says that it holds {listing(sorted(values))}"
            raise sheet.error(f"{cause}, and no flow. {_DOWNLOAD}")
        if others := listing(sorted(values - kept)):
            sheet.notes.append(f"Not read as flows: the rows with {name} = {others}.")
        rows = [row for row, cell in zip(rows, cells, strict=True) if cell in kept]
    return rows


def _of_mean_flows(sheet: Sheet, name: str, values: set[str]) -> set[str]:
    """Which `values` of the column `name` may stand beside a mean flow."""
    if STATISTIC_HEADING.fullmatch(key(name)):
        kept = {v for v in values if v.zfill(5) == USGS_MEAN or key(v) == "mean"} or values
        if extremes := [v for v in kept if EXTREME.fullmatch(key(v)) or v in ("00001", "00002")]:
            sheet.assumptions.append(not_means(f"Its rows with {name} = {listing(extremes)}"))
        return kept
    if UNIT_HEADING.fullmatch(key(name)):
        kept = {v for v in values if is_flow_unit(known_unit(v))}
        return kept | {""} if kept else values
    others = {v for v in values if names_other(v) or re.fullmatch(r"0\d{4}", v)}
    return {v for v in values if names_flow(v)} or values - others


def unit_of_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> str:
    """What a column of units says, whether it is headed so or not; blank without one."""
    opening = {at: sheet.column(at, rows[:20]) for at in range(len(heading))}
    by_content = [at for at, cells in opening.items() if all(map(_is_surely_a_unit, cells))]
    if not (places := headed(heading, UNIT_HEADING) or by_content):
        return ""
    units = {cell: known_unit(cell) for cell in set(sheet.column(places[0], rows)) if cell}
    meanings = {(u.kind, round(u.size, 12)) if u else c.lower(): c for c, u in units.items()}
    if len(stated := sorted(meanings.values())) > 1:
        cure = flag("where", f"{heading[places[0]]}={stated[0]}")
        raise sheet.error(f"its rows differ in unit ({listing(stated)}). Keep to one: {cure}.")
    return "".join(stated)


def _is_surely_a_unit(cell: str) -> bool:
    return is_flow_unit(known_unit(cell)) and len(cell) > 2


def parameters_of_rows(sheet: Sheet, rows: list[int], heading: list[str]) -> list[str] | None:
    """Each row's parameter, where the rows hold several flows, such as inflow and outflow."""
    for at in headed(heading, PARAMETER_HEADING):
        if len(values := sorted(set(cells := sheet.column(at, rows)) - {""})) < 2:
            continue
        if all(map(names_flow, values)):
            return cells
        cause = f"its column {shown(heading[at])} holds {listing(values)}, and it is not clear"
        cure = flag("where", f"{heading[at]}={values[0]}")
        raise sheet.error(f"{cause} which is the flow. Choose one, as in {cure}.")
    return None
