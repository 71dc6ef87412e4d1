"""Values by month or by date of the year, as they are typed or pasted from a spreadsheet."""

import itertools
import re
from typing import Any

from hydrostoch.errors import InputError
from hydrostoch.io.tables.dates import month_named
from hydrostoch.io.tables.headings import name_and_unit
from hydrostoch.reservoir.description.fields import repeated
from hydrostoch.units import known_unit

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_DATE_AND_VALUE = re.compile(rf"(\d\d?-\d\d?)[\s:=]+({NUMBER.pattern})[\s;,]*")
_JOINED_UNIT = re.compile(r"(?<![\w/^(\[])(\d+[.,]?\d*)(?![eE][-+]?\d)(?=[^\W\d]|%)")  # 120mm
_MONTHS = list(range(1, 13))


def calendar_text(value: dict[str, Any]) -> str:
    if "monthly" in value:
        return " ".join(map(str, [*value["monthly"], value["unit"]]))
    dates = "; ".join(f"{date} {size}" for date, size in value["yearly"].items())
    return f"{dates} {value['unit']}"


def calendar_of(text: str) -> dict[str, Any] | None:
    """The reverse. None if the text is no such table."""
    return _from_dates(text) or _twelve_months(text)


def _from_dates(text: str) -> dict[str, Any] | None:
    """Dates of the year, each with its value, and then a unit: 04-01 10000; 09-15 3500 cfs."""
    pairs, rest = [], text
    while found := _DATE_AND_VALUE.match(rest):
        pairs.append((found[1], found[2]))
        rest = rest[found.end() :]
    if not pairs:
        return None
    if not rest or re.match(r"\d+-\d|\d+$", rest) or ";" in rest:
        raise InputError(
            "give each date with its value, and then the unit: 04-01 100; 09-15 35 cfs."
        )
    if twice := repeated(date for date, _ in pairs):
        raise InputError(f'"{twice}" is given twice. Give one value for it.')
    return {"unit": rest.strip("[]() "), "yearly": {date: _number(size) for date, size in pairs}}


def _number(text: str) -> int | float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f'the comma in "{text}" is ambiguous. Leave it out, or use a point.')
    return int(text) if text.isdigit() else float(text.replace(",", "."))


def _is_number(word: str) -> bool:
    return bool(NUMBER.fullmatch(word))


def _twelve_months(text: str) -> dict[str, Any] | None:
    """A row or a column of a spreadsheet. Names or numbers of months, if given, set the order."""
    text = _JOINED_UNIT.sub(r"\1 ", text)
    words = re.split(r",?[\s;]+" if len(text.split()) > 11 else r"[\s;,]+", text)
    order = [month for word in words if (month := month_named(word))]
    words = [word for word in words if word and not month_named(word)]
    if sum(map(_is_number, words)) < 3:
        return None
    numbers, unit = _numbers_and_unit(words)
    if len(numbers) == 13 and re.fullmatch("10+", numbers[-1]) and unit:  # as 1000 acre-ft
        unit = f"{numbers.pop()} {unit}"
    values = [_number(each) for each in numbers]
    if len(values) == 24 and not order:  # the months are a column beside them, or a row above
        for months, sizes in ((values[::2], values[1::2]), (values[:12], values[12:])):
            if all((month - months[0] - at) % 12 == 0 for at, month in enumerate(months)):
                order, values = [int(month) for month in months], sizes
                break
    if len(values) != 12 or (order and sorted(order) != _MONTHS):
        raise InputError(
            f"give twelve numbers from January, and then their unit. Here are {len(numbers)}."
        )
    if not unit:
        raise InputError("add the unit after the twelve numbers.")
    return {
        "unit": unit,
        "monthly": [v for _, v in sorted(zip(order or _MONTHS, values, strict=True))],
    }


def _numbers_and_unit(words: list[str]) -> tuple[list[str], str]:
    """The unit may follow each number or the last, or stand in a heading before the first."""
    runs = [list(run) for _, run in itertools.groupby(words, _is_number)]
    counted = [at for at, run in enumerate(runs) if _is_number(run[0])]
    if len(counted) > 4:  # more than a heading might hold
        units = {" ".join(word for run in runs[at + 1 : at + 2] for word in run) for at in counted}
        if len(units) > 1:
            raise InputError("the months differ in their unit. Give them all in one.")
        return [word for at in counted for word in runs[at]], units.pop()
    longest = max(counted, key=lambda at: len(runs[at]))
    heading, after = (
        " ".join(itertools.chain(*part)) for part in (runs[:longest], runs[longest + 1 :])
    )
    after, headed = after.strip("[]()"), name_and_unit(heading)[1] or known_unit(heading)
    if (
        headed
        and (typed := known_unit(after))
        and (typed.kind, typed.size) != (headed.kind, headed.size)
    ):
        raise InputError(f"the heading has {headed.name}, but {after} follows. Keep one of them.")
    return runs[longest], after or (headed.name if headed else "")
