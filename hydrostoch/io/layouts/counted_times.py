"""Tables that tell the time by a year and a day, a week or a season of it, given dates."""

import calendar
import datetime
import re

from hydrostoch.flows import months
from hydrostoch.io.layouts.labels import YEAR_HEADING, is_full_year
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import headed, key
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import PREAMBLE_ROWS, Sheet

_DAY_OF_YEAR = re.compile(r"doy|(julian|j|y) ?day|julian|day of (the )?year")
_WEEK = re.compile(r"(iso )?(week|wk|semana|semaine|woche|kw|uke|vecka)( (no|number|of year))?")
_INITIALS = "JFMAMJJASOND" * 2
# Each run of two to five months, by its initials: its first month from 0, and its length.
_SEASONS = {_INITIALS[at : at + n]: (at, n) for n in (2, 3, 4, 5) for at in range(12)}


def with_counted_dates(sheet: Sheet) -> Sheet | None:
    """A calendar year and a day or a week of it, rewritten as a date."""
    for header, heading in enumerate(sheet.rows[:PREAMBLE_ROWS]):
        years = [at for at in headed(heading, YEAR_HEADING) if key(heading[at])[0] not in "wh"]
        if years and (counts := headed(heading, _DAY_OF_YEAR, _WEEK)):  # and no water years
            return _dated(sheet, header, years[0], min(counts))
    return None


def _dated(sheet: Sheet, header: int, year_at: int, count_at: int) -> Sheet:
    weekly = count_at in headed(sheet.rows[header], _WEEK)
    rows, below = [list(cells) for cells in sheet.rows], range(header + 1, len(sheet.rows))
    counted = {r: (whole(sheet.cell(r, year_at)), whole(sheet.cell(r, count_at))) for r in below}
    known = {row: (year, n) for row, (year, n) in counted.items() if year and n and year <= 9999}
    long_years = {year for year, number in known.values() if number == 53}
    last_weeks = {datetime.date(year, 12, 28).isocalendar().week for year in long_years}
    iso = weekly and last_weeks == {53}  # just the years that ISO 8601 gives a 53rd week have one
    for row, (year, number) in known.items():
        day = 7 * (number - 1) if weekly else number - 1
        if day < 365 + calendar.isleap(year):
            calendar_of = datetime.date.fromisocalendar if iso else datetime.date
            rows[row][count_at] = str(calendar_of(year, 1, 1) + datetime.timedelta(day))
    rows[header] = _with_names_from_above(sheet, header, max(year_at, count_at) + 1)
    rows[header][count_at] = "date"
    if weekly:
        kind = "ISO weeks, from Monday" if iso else "seven days each from 1 January"
        sheet.assumptions.append(f"Its weeks were taken as {kind}. If they are not, give dates.")
    dated = sheet.rewritten(rows)
    dated.options = sheet.options.model_copy(update={"stamped": "start"})
    return dated


def _with_names_from_above(sheet: Sheet, header: int, first: int) -> list[str]:
    """Where only the times are headed, the sites are named in the first full row above."""
    heading, width = sheet.rows[header], max(map(len, sheet.rows[header:][:5]))
    full = [cells for cells in sheet.rows[:header] if len(cells) == width and all(cells[first:])]
    return [*heading[:first], *full[0][first:]] if full and not any(heading[first:]) else [*heading]


def with_seasons_as_months(sheet: Sheet) -> Sheet | None:
    """Overlapping seasons such as DJF, in a column or across, each dated by its last month.

    It is known only then. The year that labels it is that of its middle.
    """
    table = _seasons_across(sheet) or _seasons_down(sheet, 0, 1) or _seasons_down(sheet, 1, 0)
    if table:
        sheet.notes.append("Each season is dated by its last month.")
    return table


def _seasons_across(sheet: Sheet) -> Sheet | None:
    for header, heading in enumerate(sheet.rows[:PREAMBLE_ROWS]):
        if len(seasons := [at for at, cell in enumerate(heading) if cell in _SEASONS]) == 12:
            years = [r for r in range(header, len(sheet.rows)) if is_full_year(sheet.cell(r, 0))]
            cells = [(row, at, sheet.cell(row, 0)) for row in years for at in seasons]
            rows = [[_last_month(year, heading[at]), sheet.cell(r, at)] for r, at, year in cells]
            return sheet.settled([["date", "value"], *rows], [header, *(c[0] for c in cells)])
    return None


def _seasons_down(sheet: Sheet, season_at: int, year_at: int) -> Sheet | None:
    times = {r: (sheet.cell(r, year_at), sheet.cell(r, season_at)) for r in range(len(sheet.rows))}
    dated = [r for r, (year, season) in times.items() if season in _SEASONS and is_full_year(year)]
    if len(dated) <= len(sheet.rows) / 2 or any(map(is_number, sheet.rows[dated[0] - 1])):
        return None
    rows = [[_last_month(*times[row]), *sheet.rows[row][2:]] for row in dated]
    return sheet.settled([["date", *sheet.rows[dated[0] - 1][2:]], *rows], [dated[0] - 1, *dated])


def _last_month(year: str, season: str) -> str:
    first, length = _SEASONS[season]
    return months.label(12 * int(year[:4]) + (first + length // 2) % 12 + (length - 1) // 2)
