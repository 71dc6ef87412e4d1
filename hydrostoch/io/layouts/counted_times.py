"""Tables that tell the time by a year and a day, a week or a season of it, given dates."""

import calendar
import datetime
import re

from hydrostoch.io.layouts.labels import YEAR_HEADING, is_full_year
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import key
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import Sheet

_DAY_OF_YEAR = re.compile(r"doy|(julian|j|y) ?day|julian|day of (the )?year")
_WEEK = re.compile(r"(iso )?(week|wk|semana|semaine|woche|kw|uke|vecka)( (no|number|of year))?")
_INITIALS = "JFMAMJJASOND" * 2
# Each run of two to five months, by its initials: its first month from 0, and its length.
_SEASONS = {_INITIALS[at : at + n]: (at, n) for n in (2, 3, 4, 5) for at in range(12)}


def with_counted_dates(sheet: Sheet) -> Sheet | None:
    """A calendar year and a day or a week of it, rewritten as a date."""
    for header, heading in enumerate(sheet.rows[:200]):
        keys = [key(cell) for cell in heading]
        years = [at for at, k in enumerate(keys) if YEAR_HEADING.fullmatch(k) and k[0] not in "wh"]
        counts = [
            at for at, k in enumerate(keys) if _DAY_OF_YEAR.fullmatch(k) or _WEEK.fullmatch(k)
        ]
        if years and counts:
            return _dated(
                sheet, header, years[0], counts[0], weekly=bool(_WEEK.fullmatch(keys[counts[0]]))
            )
    return None


def _dated(sheet: Sheet, header: int, year_at: int, count_at: int, weekly: bool) -> Sheet:
    rows, below = [list(cells) for cells in sheet.rows], range(header + 1, len(sheet.rows))
    counted = {r: (whole(sheet.cell(r, year_at)), whole(sheet.cell(r, count_at))) for r in below}
    known = {row: (year, n) for row, (year, n) in counted.items() if year and n and year <= 9999}
    long_years = {year for year, number in known.values() if number == 53}
    iso = weekly and bool(long_years) and all(_has_week_53(year) for year in long_years)
    for row, (year, number) in known.items():
        day = 7 * (number - 1) if weekly else number - 1
        if day < 365 + calendar.isleap(year):
            opening = (
                datetime.date.fromisocalendar(year, 1, 1) if iso else datetime.date(year, 1, 1)
            )
            rows[row][count_at] = str(opening + datetime.timedelta(day))
    rows[header] = _with_names_from_above(sheet, header, max(year_at, count_at) + 1)
    rows[header][count_at] = "date"
    if weekly:
        kind = (
            "ISO weeks, from Monday"
            if iso
            else "seven days each from 1 January, and the last longer"
        )
        sheet.assumptions.append(f"Its weeks were taken as {kind}. If they are not, give dates.")
    dated = sheet.rewritten(rows, range(len(rows)))
    dated.options = sheet.options.model_copy(update={"stamped": "start"})
    return dated


def _has_week_53(year: int) -> bool:
    return datetime.date(year, 12, 28).isocalendar().week == 53


def _with_names_from_above(sheet: Sheet, header: int, first: int) -> list[str]:
    """Where only the times are headed, the sites are named in the first full row above."""
    heading, width = sheet.rows[header], max(map(len, sheet.rows[header:][:5]))
    full = [cells for cells in sheet.rows[:header] if len(cells) == width and all(cells[first:])]
    return [*heading[:first], *full[0][first:]] if full and not any(heading[first:]) else [*heading]


def with_seasons_as_months(sheet: Sheet) -> Sheet | None:
    """Overlapping seasons such as DJF, in a column or across, each dated by its last month.

    It is known only then. The year that labels it is that of its middle.
    """
    for header, heading in enumerate(sheet.rows[:200]):
        seasons = {at: cell for at, cell in enumerate(heading) if cell in _SEASONS}
        if len(seasons) == 12:
            years = [
                row for row in range(header, len(sheet.rows)) if is_full_year(sheet.cell(row, 0))
            ]
            made = [
                (r, _last_month(sheet.cell(r, 0), seasons[at]), at) for r in years for at in seasons
            ]
            rows = [["date", "value"], *([date, sheet.cell(r, at)] for r, date, at in made)]
            return _noted(sheet, rows, [header, *(row for row, _, _ in made)])
    for season_at, year_at in ((0, 1), (1, 0)):
        dated = [
            row
            for row in range(len(sheet.rows))
            if sheet.cell(row, season_at) in _SEASONS and is_full_year(sheet.cell(row, year_at))
        ]
        if len(dated) > len(sheet.rows) / 2 and not any(map(is_number, sheet.rows[dated[0] - 1])):
            rows = [["date", *sheet.rows[dated[0] - 1][2:]]]
            rows += [
                [
                    _last_month(sheet.cell(row, year_at), sheet.cell(row, season_at)),
                    *sheet.rows[row][2:],
                ]
                for row in dated
            ]
            return _noted(sheet, rows, [dated[0] - 1, *dated])
    return None


def _last_month(year: str, season: str) -> str:
    first, length = _SEASONS[season]
    serial = 12 * int(year[:4]) + (first + length // 2) % 12 + (length - 1) // 2
    return f"{serial // 12:04}-{serial % 12 + 1:02}"


def _noted(sheet: Sheet, rows: list[list[str]], origins: list[int]) -> Sheet:
    sheet.notes.append("Each season is dated by its last month.")
    return sheet.settled(rows, origins)
