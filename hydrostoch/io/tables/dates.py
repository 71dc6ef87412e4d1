"""Dates as people write them. What one cell leaves open, the whole column decides."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.io.tables.sheet import Sheet, flag, shown
from hydrostoch.units import DAY, HOUR

Date = tuple[int, int, int, bool]  # year, month, day or 0, and whether the year has two digits
NO_YEAR = -1
ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")
_CLEARLY_MORE = 1.5  # times as regular. The wrong order of a real series is many times less so

_MONTHS = (  # English, Spanish, Portuguese, French, German and Italian
    "january enero janeiro janvier januar gennaio",
    "february febrero fevereiro fevrier februar febbraio",
    "march marzo marco mars marz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout",
    "september septiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_PREFIXES = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_EAST_ASIAN = {
    name: number
    for number, numeral in enumerate([*"一二三四五六七八九十", "十一", "十二"], 1)
    for name in (f"{numeral}月", f"{number}月")
}
_FILLERS = re.compile(r"st|nd|rd|th|de|of|m|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
# A time after a date: 12:30, or 1230 after a whole date. Then am or pm, and a zone.
_TIME = re.compile(
    r"(?:[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?<=^\d{8})[t ]?(\d\d)(\d\d)?(\d\d)?"
    r"|(?:(?<=[a-z]{3}\d{4})|(?<=[a-z]{3} \d{4})|(?<=\d\d/\d{4})|(?<=^\d{4}-\d\d-\d\d))"
    r"[ ,]+(\d\d)(\d\d))"
    r" ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?|[a-z]{1,3}[sd]?t)?$"
)
_ISO = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?", re.ASCII)
_DAY_AND_TIME = re.compile(r"([-/.\d]{8,10})([T ]\d\d?:[ -~]{2,30})", re.ASCII)  # of most loggers
_ROMAN = {name: n for n, name in enumerate("i ii iii iv v vi vii viii ix x xi xii".split(), 1)}  # noqa: SIM905
_DEKADS = {
    1: re.compile(r"d?1|i|1st|first|0?1 ?(-|to) ?10"),
    11: re.compile(r"d?2|ii|2nd|second|11 ?(-|to) ?20"),
    21: re.compile(r"d?3|iii|3rd|third|21 ?(-|to) ?(2[89]|3[01]|end)"),
}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def folded(text: str) -> str:
    """Lower case, without accents or stray spaces."""
    letters = unicodedata.normalize("NFKD", text.lower())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@lru_cache(maxsize=4096)
def month_named(cell: str) -> int | None:
    text = folded(cell).rstrip(".")
    return _PREFIXES.get(text) or _EAST_ASIAN.get(text)


@lru_cache(maxsize=4096)
def whole(cell: str) -> int | None:
    """A small whole number, also as a spreadsheet or a statistics package may dress it."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0?\d", cell):
        cell = f"{float(cell):g}"
    match = re.fullmatch(r"([0-9]{1,5})(?:[.,]0{1,2})?|([12])[,.\s]([0-9]{3})", cell)
    return int(match[1] or match[2] + match[3]) if match else None


def month_of(cell: str) -> int | None:
    """1 to 12, from a number, a Roman numeral or a name; else None."""
    number = whole(cell)
    if number is None:
        return month_named(cell) or _ROMAN.get(cell.lower().rstrip("."))
    return number if 1 <= number <= 12 else None


def dekad_start(cell: str) -> int | None:
    """The first day of the third of a month that "II", "2" or "11-20" names."""
    return next((day for day, form in _DEKADS.items() if form.fullmatch(cell.lower())), None)


def _date(year: str, month: int | str, day: str | None = None) -> Date | None:
    if len(year) not in (2, 4) or len(str(month)) > 2 or len(day or "") > 2:
        return None
    y, m, d = int(year), int(month), int(day or 0)
    has_such_a_day = not day or 1 <= d <= 31  # which months have them depends on the calendar
    return (y, m, d, len(year) == 2) if 1 <= m <= 12 and year != "0000" and has_such_a_day else None


@dataclass(frozen=True, eq=False)
class TimesOfDay:
    """The times of day of a column of dates."""

    seconds: FloatArray  # after midnight; NaN where none is given
    utc: bool


def _in_usual_form(cell: str) -> str:
    """Hydstra writes the time first, and East Asian dates mark each part."""
    text = re.sub(r"^(\d\d?:\d\d(?::\d\d)?)[ _](.+)", r"\2 \1", folded(cell[:60]))
    return re.sub("[年月]", "-", text).replace("日", "").rstrip("-") if "年" in text else text


def _seconds(time: re.Match[str]) -> float:
    hour, minute, second = [*(int(part) for part in time.groups()[:8] if part), 0, 0][:3]
    if time[9]:
        hour = hour % 12 + 12 * (time[9] == "pm")
    return HOUR * hour + 60 * minute + second if minute < 60 else math.inf


@lru_cache(maxsize=1 << 17)
def _time_after_day(text: str) -> re.Match[str] | None:
    """A logger's millions of stamps have few days and few times, so each of those is read once."""
    time = _TIME.fullmatch(f"t{folded(text[1:])}")
    return time if time and _seconds(time) <= DAY else None


def _time_in(cell: str) -> re.Match[str] | None:
    parts = _DAY_AND_TIME.fullmatch(cell)
    return (parts and _time_after_day(parts[2])) or _TIME.search(_in_usual_form(cell))


def read_clock(cells: Sequence[str]) -> TimesOfDay | None:
    """None if the dates have no times."""
    stamps = (cell for cell in dict.fromkeys(cells) if len(cell) > 9 and not _ISO.fullmatch(cell))
    times = {cell: time for cell in stamps if (time := _time_in(cell))}
    seconds = {time: _seconds(time) for time in set(times.values())}
    known = {cell: seconds[time] for cell, time in times.items()}
    zones = {time[10] or "" for time in seconds}
    utc = all(re.fullmatch(r"z|utc|gmt|[-+]00:?(00)?", zone) for zone in zones)
    return TimesOfDay(np.array([known.get(cell, np.nan) for cell in cells]), utc) if known else None


def as_dates(cell: str) -> tuple[Date | None, ...]:
    """The cell as a date in each of ORDERS, or None where it cannot be one.

    >>> as_dates("13/02/2001")
    ((2001, 2, 13, False), None, None)
    """
    parts = _DAY_AND_TIME.fullmatch(cell)
    return _as_dates(parts[1] if parts and _time_after_day(parts[2]) else cell)


@lru_cache(maxsize=1 << 16)
def _as_dates(cell: str) -> tuple[Date | None, ...]:
    if iso := _ISO.fullmatch(cell):
        return (_date(iso[1], iso[2], iso[3]),) * 3
    text = _in_usual_form(cell)
    if (time := _TIME.search(text)) and _seconds(time) <= DAY:
        text = text[: time.start()]
    if not re.fullmatch(r"[a-z0-9 ,./'_\u2013-]+", text) or text[0] == "-":
        return (None,) * 3
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall("[a-z]+", text) if not _FILLERS.fullmatch(word)]
    month = month_named(words[0]) if len(words) == 1 else None
    if len(numbers) == 1 and not words and len(numbers[0]) in (6, 8):
        numbers = [part for part in (text[:4], text[4:6], text[6:]) if part.isdigit()]
    first_is_year = bool(numbers) and len(numbers[0]) == 4
    match month, len(words), numbers:
        case int(month), _, [year]:
            return (_date(year, month),) * 3
        case int(month), _, [a, b]:
            year_last, year_first = _date(b, month, a), _date(a, month, b)
        case None, 0, [a, b]:
            year_last, year_first = _date(b, a), _date(a, b)
        case None, 0, [a, b, c] if not first_is_year:
            day_first, month_first = _date(c, b, a), _date(c, a, b)
            return day_first, month_first, None if len(c) == 4 else _date(a, b, c)
        case None, 0, [a, b, c]:
            return (_date(a, b, c),) * 3
        case _:
            return (None,) * 3
    if first_is_year:
        return (year_first,) * 3
    return (year_last, year_last, year_last if len(b) == 4 else year_first)


def day_number(cell: str) -> int | None:
    """A spreadsheet's count of days, without its time of day."""
    match = re.fullmatch(r"([0-9]{2,5})([.,][0-9]+)?", cell)
    return int(match[1]) if match else None


def from_excel(cell: str) -> str:
    """A spreadsheet's day number as an ISO date; anything else as it is."""
    days = day_number(cell)
    if days is None:
        return cell
    minutes = min(round(1440 * (float(cell.replace(",", ".")) - days)), 1439)
    date = str(_EXCEL_EPOCH + datetime.timedelta(days))
    return f"{date} {minutes // 60:02}:{minutes % 60:02}" if minutes else date


def _centuries(years: IntArray, century: int | None) -> IntArray:
    """Two-digit years as one unbroken run: from `century`, or else ending by today."""
    distinct = np.unique(years)
    gaps = np.diff(distinct, prepend=distinct[-1] - 100)
    first = distinct[gaps.argmax()] if gaps.max() > 1 else years[0]
    run = first + (years - first) % 100
    if century is None:
        century = (datetime.date.today().year - int(run.max())) // 100 * 100
    return np.asarray(run + century)


def full_years(sheet: Sheet, years: IntArray, short: IntArray) -> IntArray:
    """`years`, with a century for those that are `short`."""
    if not short.any() or 100 in years:  # synthetic years count on from 99 to 100
        return years
    years, short = years.copy(), short.astype(bool)
    if not short.all():  # the full ones place the rest
        middle = int(np.median(years[~short]))
        years[short] = middle - 50 + (years[short] - middle + 50) % 100
        return years
    years = _centuries(years, sheet.options.century)
    if sheet.options.century is None:
        taken = f"Two-digit years were taken as {years.min()} to {years.max()}."
        cure = f"give the first year's century, as in {flag('century', '1800')}."
        sheet.assumptions.append(f"{taken} If that is wrong, {cure}")
    return years


def _regularity(dates: IntArray) -> float:
    """How fully the dates fill their span, as a monthly, ten-daily or daily series."""
    years = _centuries(dates[:, 0], 0) if dates[:, 3].all() else dates[:, 0]
    months = 12 * years + dates[:, 1]
    count, span = len(np.unique(months * 32 + dates[:, 2])), np.ptp(months) + 1
    each = count / len(np.unique(months))
    if each == 1:
        return float(count / span)
    return float(count / span / (3 if each <= 3 else 30.4))  # the dates in a full month


def read_dates(sheet: Sheet, rows: Sequence[int], cells: Sequence[str]) -> IntArray:
    """(year, month, day or 0) of each cell. One that is to be left out has the year NO_YEAR.

    The order must suit every cell. If two do, it is the one that gives the more regular series: so
    01/02/2001, 01/03/2001 and so on to 01/12/2002 are months, and no twelve days of each January.
    """
    known = {cell: as_dates(cell) for cell in dict.fromkeys(cells)}
    in_doubt = any(len(set(each)) > 1 for each in set(known.values()))
    orders = ORDERS if in_doubt else ORDERS[:1]
    if sheet.options.date_order:
        orders = (sheet.options.date_order,)
    found: dict[str, IntArray] = {}
    misfits: dict[str, list[int]] = {}
    for order in orders:
        dates = [known[cell][ORDERS.index(order)] for cell in cells]
        if None in dates:
            misfits[order] = [at for at, date in enumerate(dates) if date is None]
        elif not any(np.array_equal(dates, other) for other in found.values()):  # type: ignore[arg-type]
            found[order] = np.array(dates, dtype=np.int64)
    if not found:
        order = min(misfits, key=lambda order: len(misfits[order]))
        return _without_mistyped(sheet, rows, cells, order, misfits[order])
    order, *others = sorted(found, key=lambda order: -_regularity(found[order]))
    best = found[order]
    if others and _regularity(best) < _CLEARLY_MORE * _regularity(found[others[0]]):
        at = int((best != found[others[0]]).any(axis=1).argmax())
        doubt = f"{shown(cells[at])} may be in {order} or {others[0]} order"
        cure = f"Say which: {flag('date_order', order)}."
        raise sheet.error(f"{doubt}, and no other date tells. {cure}", rows[at])
    if in_doubt:
        sheet.notes.append(f"Dates are in {order} order.")
    return np.column_stack([full_years(sheet, best[:, 0], best[:, 3]), best[:, 1:3]])


def _without_mistyped(
    sheet: Sheet, rows: Sequence[int], cells: Sequence[str], order: str, wrong: list[int]
) -> IntArray:
    """As `read_dates`, where all but the `wrong` cells are dates in this `order`."""
    problem = f"{shown(cells[wrong[0]])} is not a date in {order} order"
    if len(wrong) > len(rows) / 4:  # then those that fit both orders may be in either
        told = sheet.options.date_order
        cure = "Check date_order, or leave it out." if told else "Write all in one order."
        raise sheet.error(f"{problem}. {cure}", rows[wrong[0]])
    sheet.mistyped(f"{problem}, as the others are", [rows[at] for at in wrong])
    right, read = np.delete(range(len(rows)), wrong), np.tile([NO_YEAR, 1, 1], (len(rows), 1))
    read[right] = read_dates(sheet, [rows[at] for at in right], [cells[at] for at in right])
    return read
