"""A table with a row a date, and a column for each site or one that names the site."""

import re

import numpy as np

from hydrostoch.errors import listing
from hydrostoch.flows.record import site_columns
from hydrostoch.io.layouts.grid import SITE_KEYS
from hydrostoch.io.layouts.labels import settle_unit
from hydrostoch.io.layouts.readings import Readings
from hydrostoch.io.layouts.timing import DateColumn, Timing, find_timing
from hydrostoch.io.tables.dates import month_named, readings
from hydrostoch.io.tables.headings import is_summary, key, name_and_unit
from hydrostoch.io.tables.numbers import is_missing, is_number, read_flow_numbers
from hydrostoch.io.tables.opening import NoTableError
from hydrostoch.io.tables.sheet import Sheet, shown
from hydrostoch.io.tables.text import split
from hydrostoch.units import Unit, known_unit

_TRACE_KEYS = ("trace", "realization", "realisation", "member", "scenario", "replicate", "trace id")
_NOT_FLOWS = re.compile(
    r"(.* )?(flags?|quality|qual|q?code|cd|status|remarks?|notes?|comments?|symbol|sym|grade)|"
    r"id|no|s no|sl no|sr no|serial|index|row|unnamed \d+|source|units?|time|hour|hh mm|"
    r"(water |calendar )?year|wy|month|day|(n |no of )?days( .*)?|doy|lat(itude)?|lon(gitude)?|"
    r"rain(fall)?|precip(itation)?|prcp|(air |water )?temp(erature)?|evap(oration)?|pet|"
    r"(water )?level|stage|gage height|storage"
)
_DERIVED = re.compile(r"((annual|grand|row) )?(total|sum|mean|average|avg|min(imum)?|max(imum)?)")


def read_columns(sheet: Sheet) -> Readings:
    timing = find_timing(sheet)
    dated = [] if timing is None else timing.dated(sheet)
    rows = [row for row, has_date in enumerate(dated) if has_date and not sheet.is_comment(row)]
    # A dated title, such as "Retrieved, 2020-03-16", stands above the heading.
    while len(rows) > 1 and _is_title(sheet, rows[0], rows[1], timing):
        del rows[0]
    if timing is None or not rows:
        raise NoTableError(
            f"{sheet.name}: no dated flows were found. Give a date column (or year and month "
            "columns) beside the flows, or a grid of years under the names of the months."
        )
    heading = _heading(sheet, rows, timing)
    keys = [key(cell) for cell in heading]
    group = next(
        (at for names in (_TRACE_KEYS, SITE_KEYS) for at, k in enumerate(keys) if k in names), None
    )
    others = [at for at in range(len(heading)) if at not in (*timing.columns, group)]
    columns = _flow_columns(sheet, rows, heading, others)
    rest = sorted(set(range(len(sheet.rows))) - set(rows))
    _check_other_rows(sheet, rows, rest, timing, heading, list(columns))
    names = _distinct(sheet, [name for name, _ in columns.values()])
    by_trace = group is not None and keys[group] in _TRACE_KEYS
    if sheet.options.site and (group is None or by_trace) and any(heading):
        chosen = site_columns(names, sheet.options.site) if len(names) > 1 else [0]
        columns, names = dict([[*columns.items()][i] for i in chosen]), [names[i] for i in chosen]
    kind = "a date column" if isinstance(timing, DateColumn) else "year and month columns"
    sheet.notes.append(f"Layout: {kind}.")
    around = settle_unit(sheet, None, rest) if any(not u for _, u in columns.values()) else None
    return Readings(
        sheet,
        np.array(rows),
        timing.read(sheet, rows, heading),
        read_flow_numbers(sheet, rows, list(columns)),
        names,
        [settle_unit(sheet, unit or around, []) for _, unit in columns.values()],
        None if group is None else sheet.column(group, rows),
        by_trace,
    )


def _is_title(sheet: Sheet, row: int, following: int, timing: Timing | None) -> bool:
    others = [c for at, c in enumerate(sheet.rows[row]) if timing and at not in timing.columns]
    return following > row + 1 and not any(map(is_number, others))


def _heading(sheet: Sheet, rows: list[int], timing: Timing) -> list[str]:
    """The heading of each column, joined with any row of units under it; blank if there is none."""
    width = max(len(sheet.rows[row]) for row in rows)
    used = (
        max(max((at for at, c in enumerate(sheet.rows[r]) if c), default=0) for r in rows[:500]) + 1
    )
    units = [""] * width
    for row in range(rows[0] - 1, max(rows[0] - 5, -1), -1):
        cells = sheet.rows[row]
        if sheet.is_comment(row):  # as NumPy writes its headings
            cells = split(cells[0].lstrip("# "), sheet.delimiter or ",")
            if len(cells) != width or not re.search("date|month|year|time", key(" ".join(cells))):
                continue
        if sheet.delimiter == " " and cells and len(cells) != width:
            cells = _fit_words(cells, width)
        over_values = [
            c for at, c in enumerate(cells) if at not in timing.columns and c.strip("-=_ ")
        ]
        if not over_values or any(any(readings(sheet.cell(row, at))) for at in timing.columns[:1]):
            continue
        if all(known_unit(cell.strip("[]()")) for cell in over_values) and not any(units):
            units = [f" [{c.strip('[]()')}]" if c in over_values else "" for c in cells] + units
            continue
        if len(cells) == used - 1 and timing.columns[0] == 1:
            cells = ["", *cells]  # R writes no heading over its row names
        if len(cells) < used and sheet.delimiter:
            _refuse_surplus(sheet, rows, len(cells))
        return [
            (cell + unit).strip()
            for cell, unit in zip(cells + [""] * width, units[:width], strict=False)
        ]
    return [unit.strip() for unit in units[:width]]


def _fit_words(words: list[str], width: int) -> list[str]:
    """Headings in text with single spaces: surplus words belong to the last column."""
    if len(words) < width:
        return [""] * (width - len(words)) + words
    return [*words[: width - 1], " ".join(words[width - 1 :])]


def _refuse_surplus(sheet: Sheet, rows: list[int], width: int) -> None:
    for row in rows:
        if any(map(is_number, sheet.rows[row][width:])):
            raise sheet.error(
                "there are more values than headings. If a number holds a comma, put it in quotes "
                "or save the file with semicolons; otherwise give every column a heading.",
                row,
            )


def _flow_columns(
    sheet: Sheet, rows: list[int], heading: list[str], candidates: list[int]
) -> dict[int, tuple[str, Unit | None]]:
    """The name and stated unit of each column that holds flows."""
    found: dict[int, tuple[str, Unit | None]] = {}
    wanted = {site.casefold() for site in sheet.options.site}
    named = {at: name_and_unit(heading[at]) for at in candidates}
    for at, (name, unit) in named.items():
        cells = sheet.column(at, rows[:: len(rows) // 300 + 1])
        filled = [cell for cell in cells if not is_missing(cell)]
        filled = filled or [cell for cell in sheet.column(at, rows) if not is_missing(cell)]
        numeric = filled and sum(map(is_number, filled)) * 2 >= len(filled)
        if unit:
            is_flow = unit.kind in ("rate", "volume") and key(name) != "storage"
        else:
            is_flow = not _NOT_FLOWS.fullmatch(key(name)) or name.casefold() in wanted
        if not name and not unit and any(heading):
            if numeric and at > candidates[0] - 1 and found and sheet.delimiter == ",":
                _refuse_surplus(sheet, rows, at)
            is_flow = len(candidates) == 1
        if is_flow and (numeric or (unit and filled)):
            found[at] = (name, unit)
    if not wanted:
        for keep in (
            lambda name, unit: not _DERIVED.fullmatch(key(name)),
            lambda name, unit: unit or sheet.options.unit,
        ):
            found = {at: column for at, column in found.items() if keep(*column)} or found
    ignored = [heading[at] for at in candidates if at not in found and heading[at]]
    if not found:
        among = f" among {listing(map(shown, ignored))}" if ignored else ""
        raise sheet.error(f"no column of flows was found{among}. Flows are rates or volumes.")
    if ignored:
        doubtful = any(named[at][1] is None and not _NOT_FLOWS.fullmatch(key(heading[at])) and
                       not _DERIVED.fullmatch(key(heading[at])) and is_number(sheet.cell(rows[0], at))
                       for at in candidates if at not in found and heading[at])  # fmt: skip
        (sheet.assumptions if doubtful else sheet.notes).append(
            f"Not read as flows: {listing(ignored)}." + " A flow column needs a unit." * doubtful
        )
    return found


def _distinct(sheet: Sheet, names: list[str]) -> list[str]:
    names = [n or ("flow" if len(names) == 1 else f"site {i + 1}") for i, n in enumerate(names)]
    seen: dict[str, int] = {}
    for at, name in enumerate(list(names)):
        seen[name] = seen.get(name, 0) + 1
        if seen[name] > 1:
            names[at] = f"{name} ({seen[name]})"
            sheet.assumptions.append(
                f'Two columns are headed "{name}". The later is "{names[at]}".'
            )
    return names


def _check_other_rows(
    sheet: Sheet,
    rows: list[int],
    rest: list[int],
    timing: Timing,
    heading: list[str],
    flows: list[int],
) -> None:
    """A row without a date may be a note, a total or a repeated heading, but not lost data."""
    names = [key(name_and_unit(cell)[0]) for cell in heading]
    for row in rest:
        cells, inside = sheet.rows[row], rows[0] < row < rows[-1]
        label = " ".join(sheet.cell(row, at) for at in timing.columns).strip()
        if sheet.is_comment(row) or any(is_summary(cell) for cell in cells[: min(flows) or None]):
            continue
        own = [name_and_unit(sheet.cell(row, at)) for at in flows]
        if (
            inside
            and label
            and key(cells[timing.columns[0]] if len(cells) > timing.columns[0] else "")
            == names[timing.columns[0]]
        ):
            stated = [name_and_unit(heading[at]) for at in flows]
            if any(
                key(a[0]) != key(b[0]) or (a[1] and a[1] != b[1])
                for a, b in zip(own, stated, strict=True)
            ):
                raise sheet.error(
                    "a second table starts here. Keep each in a file of its own.", row
                )
            continue
        has_flow = any(is_number(sheet.cell(row, at)) for at in flows)
        words = re.findall(r"[^\W\d]{2,}", label)
        like_date = bool(re.search(r"\d", label)) and all(
            len(w) < 4 or month_named(w[:3]) for w in words
        )
        run_together = (
            len(cells) == 1 and any(readings(re.split(r"[\s,;|]", cells[0])[0])) and not words
        )
        if (has_flow and (inside or like_date)) or (run_together and inside):
            what = f"{shown(label)} is not a date" if label else "this flow has no date"
            raise sheet.error(f"{what}. Mend it, or remove the row.", row)
