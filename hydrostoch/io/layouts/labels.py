"""What surrounds the numbers in any layout: titles, units, and the labels of years."""

import math
import re
from collections.abc import Iterable

from hydrostoch.arrays import IntArray
from hydrostoch.errors import InputError
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.tables.dates import whole
from hydrostoch.io.tables.headings import bracketed, flow_units_in, is_depth
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import Sheet, flag, shown
from hydrostoch.units import Unit, flow_unit, gallons_named, known_unit

SITE_HEADING = re.compile(
    r"(site|station|stn|gauge|gage|monitoring location|location(?= ))( ?(no|id|name|number|code))?"
    r"|((cod|code|codigo|id|nombre|nome) ?(de |da )?)?(estacion|estacao|posto|stazione|station)"
    r"|messstelle|stations(name|nummer)"
)
TRACE_HEADING = re.compile(
    r"(trace|reali[sz]ation|(ensemble )?member|scenario|replicate|run|simulation)( id| no| number)?"
)
WATER_YEAR_HEADING = re.compile(r"(water|wy|hydro).*")
YEAR_HEADING = re.compile(
    r"(calendar |water |hydrological )?(years?|yr|yy|yyyy)|wy|"
    r"ano|annee|jahr|anno|rok|\u0433\u043e\u0434"
)
_YEAR = re.compile(
    r"(?i)(?:wy ?)?'?(\d{4}|\d\d)(?: ?[-/\u2013] ?(\d{4}|\d\d?))?(?:\.0|\s?\*+| ?\([a-z]\))?"
)
_GALLONS = re.compile(  # "Gal Oya" is a river, and "5 MGD" an amount
    r"(?i)(?<![a-z])(?<!\d )((thousand|[mb]illion) gallons|(?<!on )gallons|[kmb]gals?|gal(?= ?/)|"
    r"mg(?= ?/ ?d)|mgp?d|gp[mhd])(( ?/ ?| per )[a-z]+)?(?![a-z])"
)
_PAGE_WORDS = re.compile(r"page \d+( of \d+)?|\bcont(inued|d)?\b|\b(18|19|20)\d\d(-\d\d)?\b")


def year_label(cell: str) -> tuple[int, bool, bool] | None:
    """The year, whether it has two digits, and whether it is the first of a pair like 1945-46."""
    if match := _YEAR.fullmatch(cell):
        if match[2] and (int(match[2]) - int(match[1])) % 10 ** min(len(match[2]), 2) != 1:
            return None  # a span of many years heads a row of means
        return int(match[1]), len(match[1]) == 2, bool(match[2])
    number = whole(cell)
    return None if number is None or number > 9999 else (number, number < 100, False)


def is_full_year(cell: str) -> bool:
    label = year_label(cell)
    return label is not None and 1500 < label[0] < 2500


def text_of(sheet: Sheet, row: int, width: int | None = None) -> str:
    """A title or a note, which the delimiter may have cut into cells."""
    if sheet.delimiter == " ":
        return " ".join(filter(None, sheet.rows[row][:width]))
    return ", ".join(filter(None, sheet.rows[row][:width]))


def unmerged(cells: list[str]) -> list[str]:
    """Each blank repeats the cell before it, as where cells were merged."""
    before = ""
    return [before := cell or before for cell in cells]


def second_table(sheet: Sheet, row: int, where: str = "here") -> InputError:
    return sheet.error(f"a second table starts {where}. Keep each in a file of its own.", row)


def check_same_title(sheet: Sheet, header: int | None, repeat: int) -> None:
    """Under a title that differs from the first in a name, a repeated heading is another site's."""
    if not header or sum(map(is_number, sheet.rows[repeat - 1])) > 1 or _is_data(sheet, repeat - 1):
        return
    first = {word for row in range(header)[-10:] for word in _title_words(sheet, row)}
    later = _title_words(sheet, repeat - 1)
    if later - first and later & first:
        raise second_table(sheet, repeat - 1)
    if later - first:
        title = shown(text_of(sheet, repeat - 1))
        sheet.assumptions.append(f"The rows under {title} were taken as more of the same record.")


def _is_data(sheet: Sheet, row: int) -> bool:
    return next(filter(None, sheet.rows[row]), "")[:1].isdigit()


def _title_words(sheet: Sheet, row: int) -> set[str]:
    return set(re.findall(r"\w+", _PAGE_WORDS.sub(" ", text_of(sheet, row).lower())))


def _same(one: Unit, other: Unit) -> bool:
    return one.kind == other.kind and math.isclose(one.size, other.size)


def given_unit(sheet: Sheet) -> Unit | None:
    """The user's: a flow, or with a catchment's area a depth."""
    if sheet.options.unit is None:
        return None
    unit = known_unit(sheet.options.unit)
    return unit if is_depth(unit) else flow_unit(sheet.options.unit)


def unit_not_known(sheet: Sheet, text: str) -> InputError:
    """No unit is suggested: any but the file's own would scale every flow."""
    return sheet.error(
        f"its unit, {shown(text)}, is not known. Spell out that same unit as a volume over a time, in "
        'the heading or with --unit (unit = "..." in Python or a study).'
    )


def check_gallons(sheet: Sheet, heading: str, given: str | None = None) -> None:
    """The user may say which gallons are meant, but not that they are something else."""
    texts = [*bracketed(heading), *(found[0] for found in _GALLONS.finditer(heading))]
    named, unit = (
        next(filter(None, map(gallons_named, texts)), None),
        known_unit(given or sheet.options.unit or ""),
    )
    if named and not (unit and any(_same(unit, flow_unit(each)) for each in named)):
        raise sheet.error(
            "its flows are in gallons, which differ by a fifth between countries. Say which: "
            f"{flag('unit', named[0])}, or {named[1]}."
        )


def settle_unit(sheet: Sheet, stated: Unit | None, around: Iterable[str]) -> Unit:
    """The unit in a heading; or else the user's; or else the one in the titles and notes."""
    given, around = given_unit(sheet), list(around)
    if not (stated or flow_units_in(around)):
        check_gallons(sheet, next(filter(_GALLONS.search, around), "")[:500])
    if stated and given and not _same(stated, given):
        raise sheet.error(
            f"the file gives its unit as {stated.name}, but {given.name} was named. Leave the unit "
            "out. Or, if the heading is wrong, give the column its unit, as in "
            f"{flag('columns', f'date,flow [{given.name}]')}."
        )
    if stated:
        return given or stated
    found = flow_units_in(around)
    if given:
        if found and not any(_same(given, unit) for unit in found):
            sheet.assumptions.append(f"Read in {given.name}, though it mentions {found[0].name}.")
        return given
    if len(found) == 1:
        sheet.notes.append(f"The unit, {found[0].name}, comes from the text around the table.")
        return found[0]
    cause = (
        f"mentions both {found[0].name} and {found[1].name}" if found else "does not give its unit"
    )
    raise sheet.error(
        f'the file {cause}. Put the unit in the heading, as "flow [m3/s]", or name it: '
        f"{flag('unit', 'm3/s')}."
    )


def calendar_years(
    sheet: Sheet, labels: IntArray, months: IntArray, start: int, sure: bool
) -> IntArray:
    """The calendar year of each month, given the label of its water year, which begins in `start`.

    A label such as 1945-46 is `sure` to hold the starting year. A plain 1945 is not.
    """
    if start == 1:
        return labels
    ending = not sure and sheet.options.year_label == "end"
    first, name = int(labels.min()), MONTH_NAMES[start - 1]
    note = f"The year labelled {first} was taken to start in {name} {first - ending}."
    if sure or sheet.options.year_label:
        sheet.notes.append(note)
    else:
        cure = f"If labels give the ending year, as in US water years, use {flag('year_label', 'end')}."
        sheet.assumptions.append(f"{note} {cure}")
    return labels - ending + (months < start)
