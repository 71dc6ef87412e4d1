"""Tables without years, whose values hold in every year: by month, or by day of the year.

Each reader gives one series under its heading, or None if the table is not of its kind. Months are
labelled from 0 to 11, and days as "09-15".
"""

import re

import numpy as np
import pandas as pd

from hydrostoch.errors import listing
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.layouts.any_quantity import chosen
from hydrostoch.io.layouts.counted_times import with_counted_dates
from hydrostoch.io.layouts.day_columns import with_its_year
from hydrostoch.io.layouts.labels import MONTH_HEADING, YEAR_HEADING, is_full_year, year_label
from hydrostoch.io.layouts.month_headings import month_heading
from hydrostoch.io.layouts.timing_search import find_timing, is_written_date
from hydrostoch.io.tables.dates import month_named, month_of, whole
from hydrostoch.io.tables.headings import bracketed, headed, key, unit_of
from hydrostoch.io.tables.numbers import is_number, read_coded_numbers
from hydrostoch.io.tables.sheet import Sheet, flag
from hydrostoch.reservoir.description.yearly import DATES, date_in_words

Name = str | None  # of the series that the user wants
_HEADING_ROWS = 50  # in which the heading is sought
_DAY_OF_YEAR = re.compile(r"day ?(of|in) ?(the )?year|doy|yday|julian( day)?")
_DAY = re.compile(r"days?|dd|day (no|number)|dia|jour|tag")
_DATE = re.compile(r"date|from( date)?|start( date)?|month day|day month|mm dd|dd mm")
_SUMMARY = re.compile(r"(grand |annual )?(total|sum|mean|average|min(imum)?|max(imum)?)")
_COMMON_YEAR = tuple(date for date in DATES if date != "02-29")


def _names_a_year(cells: list[str]) -> bool:
    return bool(headed(cells, YEAR_HEADING)) or any(map(is_full_year, cells))


def _series(sheet: Sheet, top: int, times: list[int], rows: list[int], name: Name) -> pd.DataFrame:
    """The chosen column under the heading `top`, beside those of the `times`. Remarks are no choice."""
    headings = {at: cell for at, cell in enumerate(sheet.rows[top]) if cell and at not in times}
    numeric = {at: h for at, h in headings.items() if any(map(is_number, sheet.column(at, rows)))}
    at = chosen(sheet, numeric or headings, name)
    if (gaps := np.isnan(values := read_coded_numbers(sheet, rows, [at]))).any():
        raise sheet.error(
            f'"{headings[at]}" has no value. Give one in each row.', rows[gaps.argmax()]
        )
    return pd.DataFrame(values, columns=[headings[at]])


def _check_once_each(sheet: Sheet, rows: list[int], names: list[str]) -> None:
    if (again := pd.Index(names).duplicated()).any():
        at = again.argmax()
        raise sheet.error(f"{names[at]} appears twice. Remove one of the rows.", rows[at])


def months_down(sheet: Sheet, column: str | None) -> pd.DataFrame | None:
    """A row for each of the twelve months, in a column "month" that has no years."""
    for top, cells in enumerate(sheet.rows[:_HEADING_ROWS]):
        if places := [at for at in headed(cells, MONTH_HEADING) if key(cells[at]) != "mm"]:
            below = range(top + 1, len(sheet.rows))
            found = {row: month for row in below if (month := month_of(sheet.cell(row, places[0])))}
            break
    else:
        return None
    if _names_a_year(cells) or headed(cells, _DAY) or not 0 < len(found) < 24 or find_timing(sheet):
        return None
    _check_once_each(sheet, list(found), names := [MONTH_NAMES[m - 1] for m in found.values()])
    if lacking := [name for name in MONTH_NAMES if name not in names]:
        raise sheet.error(f"it lacks {listing(lacking)}. Give a row for each month.")
    return _series(sheet, top, places[:1], sorted(found, key=found.__getitem__), column)


def months_across(sheet: Sheet, user: str | None) -> pd.DataFrame | None:
    """A column for each month, and a row for each user, with its name."""
    tops = enumerate(map(month_heading, sheet.rows[:_HEADING_ROWS]))
    top, heading = next(((top, own) for top, own in tops if own), (0, None))
    if heading is None or len(heading.columns) != 12:
        return None
    cells, lead = sheet.rows[top], range(min(heading.columns))
    below = range(top + 1, len(sheet.rows))
    rows = [row for row in below if any(is_number(sheet.cell(row, at)) for at in heading.columns)]
    named_in = [at for at in lead if key(cells[at]) not in ("no", "id") and cells[at] != "#"]
    if not lead:  # the names may follow the months
        after = range(max(heading.columns) + 1, len(cells))
        named_in = [at for at in after if key(cells[at]) not in ("unit", "units", "total")]
    # A number beside the months may be a year or a day.
    labels = [text for at in named_in for text in sheet.column(at, rows)]
    has_dates = any(year_label(text) or is_written_date(text) for text in labels)
    is_dated = has_dates or _names_a_year(cells[: len(lead)])
    if not rows or is_dated or (len(rows) > 1 and not named_in):
        return None
    names = {row: sheet.cell(row, named_in[0]) if named_in else "value" for row in rows}
    row = chosen(sheet, names, user)
    values = np.roll(read_coded_numbers(sheet, [row], heading.columns)[0], heading.start - 1)
    if np.isnan(values).any():
        month = MONTH_NAMES[np.isnan(values).argmax()]
        raise sheet.error(f'"{names[row]}" has no value for {month}. Give one for each month.', row)
    units = [sheet.cell(row, at) for at, cell in enumerate(cells) if key(cell) in ("unit", "units")]
    units += [text for at in (*named_in[:1], heading.columns[0]) for text in bracketed(cells[at])]
    has_own_unit = unit_of(names[row]) or bracketed(names[row])
    unit = "" if has_own_unit else next((f" [{text}]" for text in units if text), "")
    return pd.DataFrame(values, columns=[names[row] + unit])


def days_down(sheet: Sheet, column: str | None) -> pd.DataFrame | None:
    """A row for each day of the year on which the value changes, or for all of them.

    A day is a number from 1, a date such as "09-15" or "15 Sep", or a month and a day side by side.
    """
    for top, cells in enumerate(sheet.rows[:_HEADING_ROWS]):
        if (places := headed(cells, _DAY_OF_YEAR, _DAY, _DATE)) and len(cells) > 1:
            rows = [r for r in range(top + 1, len(sheet.rows)) if _is_entry(sheet, r, places[0])]
            break
    else:
        return None
    if _names_a_year(cells) or month_heading(cells) or not 0 < len(rows) <= len(DATES):
        return None
    month_at = [at for at in headed(cells, MONTH_HEADING) if "[" not in cells[at]]
    texts, timing = sheet.column(places[0], rows), find_timing(sheet)
    has_other_dates = timing and not set(timing.columns) <= {places[0], *month_at}
    if has_other_dates or with_counted_dates(sheet) or with_its_year(sheet):
        return None
    if month_at:
        in_months = map(month_of, sheet.column(month_at[0], rows))
        dates = _dates(sheet, rows, list(zip(in_months, map(whole, texts), strict=True)))
    elif all(whole(text) is not None for text in texts):
        dates = _numbered(sheet, rows, texts, key(cells[places[0]]))
    else:
        dates = _written(sheet, rows, texts, key(cells[places[0]]))
    if dates is None:
        return None
    _check_once_each(sheet, rows, list(map(date_in_words, dates)))
    return _series(sheet, top, places + month_at, rows, column).set_axis(dates)


def _is_entry(sheet: Sheet, row: int, date_at: int) -> bool:
    """Notes and totals are not, but a number with a mistyped date is, so that it is refused."""
    date, cells = sheet.cell(row, date_at), sheet.rows[row]
    if sheet.is_comment(row) or headed(cells[: date_at + 1], _SUMMARY):
        return False
    return date[:1].isdecimal() or any(map(is_number, cells))


def _numbered(sheet: Sheet, rows: list[int], texts: list[str], heading: str) -> list[str] | None:
    """Days are those of a leap year if there is a 366th, and else of a common one."""
    numbers = [whole(text) or 0 for text in texts]
    may_be_of_a_month = max(numbers) <= 31 and not _DAY_OF_YEAR.fullmatch(heading)
    if may_be_of_a_month or max(numbers) > len(DATES):
        return None
    if min(numbers) == 0 or sheet.options.year_start not in (None, 1):
        raise sheet.error('number the days from 1 on 1 January, or write them as "09-15".', rows[0])
    year = DATES if max(numbers) == len(DATES) else _COMMON_YEAR
    return [year[number - 1] for number in numbers]


def _written(sheet: Sheet, rows: list[int], texts: list[str], heading: str) -> list[str] | None:
    pairs = [_two_parts(text) for text in texts]
    sound = [pair for pair in pairs if pair]
    if 2 * len(sound) <= len(pairs) or (heading == "date" and _are_months_of_years(sound)):
        return None
    numeric = [(int(a), int(b)) for a, b in sound if a.isdecimal() and b.isdecimal()]
    day_first = bool(numeric) and _has_day_first(sheet, texts[-1], numeric, heading)
    found = []
    for first, second in (pair or ["", ""] for pair in pairs):
        is_turned = month_named(second) or (day_first and first.isdecimal())
        month, day = (second, first) if is_turned else (first, second)
        found.append((month_of(month), whole(day)))
    return _dates(sheet, rows, found)


def _two_parts(text: str) -> list[str] | None:
    """Of a date with no year, as "09-15" and "15th Sep" are."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    has_year = any(part.isdecimal() and len(part) > 2 for part in parts)
    return parts if len(parts) == 2 and not has_year else None


def _are_months_of_years(pairs: list[list[str]]) -> bool:
    """Jan-01, Feb-01 and so on are months of 2001; and Jan-01, Jan-02 alone are years."""
    for order in (1, -1):
        read = [(month_of(month), whole(year)) for month, year in (pair[::order] for pair in pairs)]
        serials = [12 * year + month for month, year in read if month and year is not None]
        if len(serials) == len(pairs):
            steps = np.abs(np.diff(serials))
            # 04-01, 05-01, 06-01, 09-15 go once round a year, and do not leap fourteen years.
            leaps = (steps >= 12).any() and (np.diff(serials) % 12).sum() <= 12
            if (steps == 12).all() or ((steps <= 1).mean() > 0.5 and not leaps):
                return True
    return False


def _has_day_first(sheet: Sheet, last: str, pairs: list[tuple[int, int]], heading: str) -> bool:
    if sheet.options.date_order:
        return sheet.options.date_order == "dmy"
    first, second = np.max(pairs, axis=0)
    if max(first, second) > 12:
        return bool(first > 12 and second <= 12)
    if heading in ("month day", "mm dd", "day month", "dd mm"):
        return heading.startswith("d")
    if first == 1 or second == 1:  # the firsts of months, rather than the first days of January
        return bool(first == 1 and second > 1)
    cure = f'Say which: {flag("date_order", "dmy")}, or "mdy".'
    raise sheet.error(f'"{last}" may have its day or its month first. {cure}')


def _dates(
    sheet: Sheet, rows: list[int], pairs: list[tuple[int | None, int | None]]
) -> list[str] | None:
    """From months and days. None if most are no dates."""
    dates = [f"{month or 0:02}-{day or 0:02}" for month, day in pairs]
    wrong = [row for row, date in zip(rows, dates, strict=True) if date not in DATES]
    if 2 * len(wrong) > len(rows):
        return None
    if wrong:
        raise sheet.error('this is no day of the year. Write it as "09-15" or "15 Sep".', wrong[0])
    return dates
