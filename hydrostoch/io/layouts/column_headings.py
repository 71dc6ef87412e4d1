"""The heading of each column, in a table with a row a date."""

import re
from dataclasses import dataclass

from hydrostoch.io.layouts.labels import SITE_HEADING, is_full_year, text_of
from hydrostoch.io.layouts.quantities import names_flow, names_other
from hydrostoch.io.layouts.timing import DateColumn, Timing, beside_date
from hydrostoch.io.layouts.timing_search import names_time
from hydrostoch.io.tables import headings
from hydrostoch.io.tables.cells import split
from hydrostoch.io.tables.dates import as_dates
from hydrostoch.io.tables.headings import is_flow_unit, key, name_and_unit, unit_of
from hydrostoch.io.tables.numbers import as_typed, is_number
from hydrostoch.io.tables.selecting import ROLES
from hydrostoch.io.tables.sheet import Sheet, flag, unmerged
from hydrostoch.units import known_unit

_NEAR_THE_DATA = 4  # rows: a heading, its units, and a rule of dashes or two
_MOST_STACKED = 12  # rows of headings; an export from HEC-DSSVue has seven


@dataclass(frozen=True)
class Heading:
    cells: list[str]  # one a column, joined with any unit below; blank where there is none
    row: int | None = None
    over: list[str] | None = None  # what each measures, by a legend or a merged heading above


def find_heading(sheet: Sheet, rows: list[int], timing: Timing) -> Heading:
    """The nearest row above the data that names its columns, joined with any row of units under it.

    `rows` are the dated ones. Rules of dashes are passed over, and the search ends at a preamble.
    """
    width = max(len(sheet.rows[row]) for row in rows)
    if stacked := _in_a_block(sheet, rows[0], width, timing):
        return stacked
    units = [""] * width
    for row in reversed(range(rows[0])[-_NEAR_THE_DATA:]):
        cells = _cells(sheet, row, width, timing)
        over_values = [cell for cell in beside_date(cells, timing) if cell.strip("-=_ ")]
        if not over_values or any(as_dates(sheet.cell(row, timing.columns[0]))):
            continue
        if len(timing.columns) > 1 and is_full_year(sheet.cell(row, timing.columns[0])):
            continue  # a row of data, with a fault in its month
        if is_label(sheet, row):
            break
        if not any(units) and _is_unit_row(cells, over_values, row):
            units = [_in_brackets(cell) if cell in over_values else "" for cell in cells]
            continue
        cells = _over_its_columns(sheet, rows, cells, timing)
        joined = zip(_padded(cells, width), _padded(units, width), strict=True)
        named = [f"{name} {unit}".strip() for name, unit in joined]
        notes = [*range(row)[-width - 100 :], *range(rows[-1] + 1, len(sheet.rows))[:100]]
        over = _legend(sheet, notes, named, timing) or _quantities_above(sheet, row, width, timing)
        return Heading(named, row, over)
    return Heading(_padded(units, width))


def _in_a_block(sheet: Sheet, first: int, width: int, timing: Timing) -> Heading | None:
    """Loggers and models stack several rows of facts over each column. One has names, and one units.

    The names are beside the heading of the dates, or else in the first row whose cells all differ.
    """
    after_dates = max(timing.columns) + 1
    rows = (row for row in range(first)[-_MOST_STACKED:] if len(sheet.rows[row]) == width)
    block = {row: cells for row in rows if all(cells := sheet.rows[row][after_dates:])}
    units = [row for row, cells in block.items() if any(map(is_flow_unit, map(known_unit, cells)))]
    others = [row for row in block if row not in units]
    names = [row for row in others if names_time(sheet.cell(row, timing.columns[0]))][-1:]
    names = names or [row for row in others if len(set(block[row])) == len(block[row]) > 1]
    if len(units) != 1 or not names or is_label(sheet, units[0]):
        return None
    if units[0] + 1 in (first, names[0]):
        return None  # just over the data or the names, where `find_heading` looks anyway
    cells = list(sheet.rows[names[0]])
    for at in range(after_dates, width):
        cells[at] += f" {_in_brackets(sheet.cell(units[0], at))}"
    return Heading(cells, names[0])


def is_label(sheet: Sheet, row: int) -> bool:
    """Whether the row is an item of a preamble, such as "Unit:", "m3/s"."""
    first, *others = sheet.rows[row]
    is_heading = names_time(first) and any(others)  # as "Date:", "Flow:" is
    return first.endswith(":") and not is_heading and not sheet.is_comment(row)


def _legend(sheet: Sheet, notes: list[int], heading: list[str], timing: Timing) -> list[str] | None:
    """What each column measures, where the rows of `notes` name the columns one by one, with units.

    Under "A1: Upper inflow (ML/day)" and "B2: Lake level (m)", the columns A1 and B2 give
    "flow [ML/day]" and "storage [m]". A line may instead number its column, as in "column 2: ...".
    """
    names = {at: set(key(c).split()) for at, c in enumerate(heading) if at not in timing.columns}
    names = {at: words for at, words in names.items() if words}
    said: dict[int, set[str]] = {}
    for text in (text_of(sheet, row)[:500] for row in notes if len(names) > 1):
        words = set(key(text).split())
        named = sorted((at for at in names if names[at] <= words), key=lambda at: -len(names[at]))
        if number := re.match(r"(?i)\W*col(?:umn)?\.? (\d{1,4})\b", text):
            said.setdefault(int(number[1]) - 1, set()).update(_measure_in(text))
        # A line on "Q max" also has the word "Q". One that names two columns is a title.
        elif named and all(names[at] < names[named[0]] for at in named[1:]):
            said.setdefault(named[0], set()).update(_measure_in(text))
    found = {at: measures.pop() for at, measures in said.items() if len(measures) == 1}
    if len(said) < 2 or not any(is_flow_unit(unit_of(text)) for text in found.values()):
        return None
    sheet.notes.append("The units come from the lines around the table.")
    return [found.get(at, "") for at in range(len(heading))]


def _measure_in(line: str) -> list[str]:
    """As a heading would say it. A volume may be of storage."""
    in_brackets = map(known_unit, headings.bracketed(line))
    units = headings.flow_units_in([line]) or filter(None, in_brackets)
    quantity = "flow" if names_flow(line) else "storage" if names_other(line) else ""
    return [f"{quantity} [{unit.name}]" for unit in units]


def _quantities_above(sheet: Sheet, row: int, width: int, timing: Timing) -> list[str] | None:
    """What each column measures, where a merged heading such as "Flows (m3/s)" spans several."""
    if row == 0 or sheet.delimiter == " " or sheet.is_comment(row - 1):
        return None
    if any(sheet.rows[row - 1][width:]):  # a line of a preamble, whose cells stand over nothing
        return None
    cells = ["" if at in timing.columns else c for at, c in enumerate(sheet.rows[row - 1])]
    telling = [c for c in cells if c and (unit_of(c) or names_flow(c) or names_other(c, True))]
    # Alone it may be a title, unless it starts further right than the first column of values, and
    # names another quantity, as "Levels (m)" does.
    first = next(at for at in range(width + 1) if at not in timing.columns)
    is_indented = len(telling) == 1 and not any(sheet.rows[row - 1][: first + 1])
    is_of_others = is_indented and names_other(name_and_unit(telling[0])[0], exactly=True)
    return unmerged(_padded(cells, width)) if len(telling) > 1 or is_of_others else None


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _in_brackets(unit: str) -> str:
    return f"[{unit.strip('[]()')}]"


def _cells(sheet: Sheet, row: int, width: int, timing: Timing) -> list[str]:
    """The row as one cell a column, or nothing if it cannot be a heading."""
    cells = [as_typed(cell) for cell in sheet.rows[row]]
    if sheet.is_comment(row):  # as NumPy writes its headings
        cells = split(cells[0].lstrip("# "), sheet.delimiter or ",")
        if len(cells) == width - 1 and 0 not in timing.columns:
            cells = ["#", *cells]  # over a column of row numbers
        if len(cells) != width or not any(map(names_time, cells)):
            return []
    if sheet.delimiter != " " or len(cells) == width:
        return cells
    if len(cells) < width:
        return [""] * (width - len(cells)) + cells
    if not any(map(names_time, cells[: max(timing.columns) + 1])):
        return []  # a title
    return _fit_words(sheet, row, cells, width, timing)


def _fit_words(sheet: Sheet, row: int, words: list[str], width: int, timing: Timing) -> list[str]:
    """More words than columns. A unit ends a heading; or the last column may be the only one."""
    first = max(timing.columns) + 1
    if first == width - 1:
        return [*words[:first], " ".join(words[first:])]
    each_word = words[:first]
    for word in words[first:]:
        each_word.append(f"{each_word.pop()} {word}" if known_unit(word) else word)
    for cells in (each_word, [*words[:first], *headings.phrases_of(words[first:])]):
        if len(cells) == width:
            return cells
    cure = "Put a heading of several words in quotes."
    raise sheet.error(f"there are more words here than columns below. {cure}", row)


def _is_unit_row(cells: list[str], over_values: list[str], row: int) -> bool:
    """Whether the cells `over_values` are units. One flow unit will do, under some other heading."""
    units = [known_unit(cell.strip("[]()")) for cell in over_values]
    names_the_dates = any(names_time(cell) for cell in cells if cell not in over_values)
    if any(map(is_flow_unit, units)):
        return all(units) or (row > 0 and not names_the_dates)
    return all(units) and not names_the_dates


def _over_its_columns(sheet: Sheet, rows: list[int], cells: list[str], timing: Timing) -> list[str]:
    """The heading, once it is sure to have a cell over each column of numbers."""
    used = 1 + max(at for row in rows[:500] for at, cell in enumerate(sheet.rows[row]) if cell)
    if len(cells) == used - 1 and timing.columns[0] == 1:
        return ["", *cells]  # R writes no heading over its row names
    for at in (at for at in range(1, used) if at >= len(cells) or not cells[at]):
        filled = [row for row in rows if is_number(sheet.cell(row, at))]
        halves = [row for row in filled if _is_half_a_number(sheet, row, at, timing)]
        is_surplus = sheet.delimiter and filled and at >= len(cells)
        if is_surplus or (any(cells[1:at]) and len(halves) > len(filled) / 2):
            quote = "Put each number that holds a comma in quotes, or save the file with semicolons"
            raise sheet.error(
                "there are more values than headings. "
                f"{quote if halves else 'Give every column a heading'}. Or if column {at + 1} is not "
                f"needed, pass over it: {columns_option(_padded(cells, used), timing)}.",
                (halves or filled)[0],
            )
    return cells


def _is_half_a_number(sheet: Sheet, row: int, at: int, timing: Timing) -> bool:
    """Whether a comma in 12,5 or 1,234.5 may have cut the number in two."""
    whole = ",".join(sheet.rows[row][at - 1 : at + 1])
    is_cut = sheet.delimiter == "," and at - 1 not in timing.columns
    has_the_form = re.fullmatch(r"-?[\d. ]*\d,\d+|-?\d{1,3},\d{3}\.\d*", whole)
    return is_cut and bool(has_the_form) and is_number(whole)


def columns_option(heading: list[str], timing: Timing) -> str:
    """The option that reads the flows under this heading, and passes over the rest."""
    flows = [c for c in heading if names_flow(c) or is_flow_unit(unit_of(c))]
    times = ["date"] if isinstance(timing, DateColumn) else ["year", "month"]
    times, names = [*times, "dekad" if timing.day and timing.day.dekad else "day"], []
    for at, cell in enumerate(heading):
        if key(cell) in ROLES and (at not in timing.columns or len(timing.columns) > 1):
            names.append(key(cell))
        elif at in timing.columns:
            names.append(times[timing.columns.index(at)])
        elif SITE_HEADING.fullmatch(key(cell)):
            names.append("site")
        else:
            names.append(re.sub('[,"]', " ", cell) if cell and cell in (flows or heading) else "-")
    return flag("columns", ",".join(names))


def names_above(sheet: Sheet, heading: Heading, columns: list[int]) -> list[str] | None:
    """Site names in the row over the heading, each of which may span several columns."""
    if not heading.row or sheet.delimiter == " ":
        return None
    spanned = unmerged(_padded(sheet.rows[heading.row - 1], len(heading.cells)))
    names = [spanned[at] for at in columns]
    return names if all(names) and len(set(names)) == len(names) else None
