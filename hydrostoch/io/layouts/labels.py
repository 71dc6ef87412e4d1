"""What surrounds the numbers in any layout: titles, units, and the labels of years."""

import re

import numpy as np

from hydrostoch.arrays import IntArray
from hydrostoch.errors import InputError
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.tables.dates import full_years, whole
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
MONTH_HEADING = re.compile(
    r"(calendar )?months?|mon|mo|mnth|mth|mm|mes|mois|monat|mese|mesic|miesiac|месяц|"
    r"month (no|number|name)"
)
WATER_MONTH_HEADING = re.compile(r"(water|wy|hydro\w*)( year)? month|mes hidrologico")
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


def years_of(sheet: Sheet, cells: list[str], by_trace: bool) -> tuple[IntArray, IntArray]:
    """The full year of each label, and whether it is the first of a pair."""
    years, short, paired = np.array([year_label(cell) for cell in cells], dtype=np.int64).T
    are_synthetic = by_trace and years.min() == 1  # such years are counted from 1
    return years if are_synthetic else full_years(sheet, years, short), paired


def is_full_year(cell: str) -> bool:
    label = year_label(cell)
    return label is not None and 1500 < label[0] < 2500


def text_of(sheet: Sheet, row: int, width: int | None = None) -> str:
    """A title or a note, which the delimiter may have cut into cells."""
    return (" " if sheet.delimiter == " " else ", ").join(filter(None, sheet.rows[row][:width]))


def second_table(sheet: Sheet, row: int, where: str = "here") -> InputError:
    return sheet.error(f"a second table starts {where}. Keep each in a file of its own.", row)


def check_same_title(sheet: Sheet, header: int | None, repeat: int) -> None:
    """Under a title that differs from the first in a name, a repeated heading is another site's."""
    above = list(filter(None, sheet.rows[repeat - 1]))
    if not header or sum(map(is_number, above)) > 1 or "".join(above)[:1].isdigit():
        return
    first = {word for row in range(header)[-10:] for word in _title_words(sheet, row)}
    later = _title_words(sheet, repeat - 1)
    if later - first and later & first:
        raise second_table(sheet, repeat - 1)
    if later - first:
        title = shown(text_of(sheet, repeat - 1))
        sheet.assumptions.append(f"The rows under {title} were taken as more of the same record.")


def _title_words(sheet: Sheet, row: int) -> set[str]:
    return set(re.findall(r"\w+", _PAGE_WORDS.sub(" ", text_of(sheet, row).lower())))


def unit_not_known(sheet: Sheet, text: str) -> InputError:
    """No unit is suggested: any but the file's own would scale every flow."""
    return sheet.error(
        f"its unit, {shown(text)}, is not known. Spell out that same unit as a volume over a time, in "
        'the heading or with --unit (unit = "..." in Python or a study).'
    )


def check_gallons(sheet: Sheet, heading: str, given: str | None = None) -> None:
    """The user may say which gallons are meant, but not that they are something else."""
    texts = [*bracketed(heading), *(found[0] for found in _GALLONS.finditer(heading))]
    named = next(filter(None, map(gallons_named, texts)), None)
    unit = known_unit(given or sheet.options.unit or "")
    if named and not (unit and any(unit.is_same(flow_unit(each)) for each in named)):
        cause = "its flows are in gallons, which differ by a fifth between countries."
        raise sheet.error(f"{cause} Say which: {flag('unit', named[0])}, or {named[1]}.")


def settle_unit(sheet: Sheet, stated: Unit | None, around: list[str]) -> Unit:
    """The unit in a heading; or else the user's; or else the one in the titles and notes."""
    given = known_unit(told := sheet.options.unit or "")
    given = given if is_depth(given) or not told else flow_unit(told)  # a depth goes with an area
    found = [] if stated else flow_units_in(around)
    if not (stated or found):
        check_gallons(sheet, next(filter(_GALLONS.search, around), "")[:500])
    if stated and given and not stated.is_same(given):
        raise sheet.error(
            f"the file gives its unit as {stated.name}, but {given.name} was named. Leave the unit "
            "out. Or, if the heading is wrong, give the column its unit, as in "
            f"{flag('columns', f'date,flow [{given.name}]')}."
        )
    if stated:
        return given or stated
    if given:
        if others := [unit.name for unit in found if not given.is_same(unit)]:
            sheet.assumptions.append(f"Read in {given.name}, though it mentions {others[0]}.")
        return given
    if len(found) == 1:
        sheet.notes.append(f"The unit, {found[0].name}, comes from the text around the table.")
        return found[0]
    names = " and ".join(unit.name for unit in found[:2])
    cause = f"mentions both {names}" if found else "does not give its unit"
    cure = f'Put the unit in the heading, as "flow [m3/s]", or name it: {flag("unit", "m3/s")}.'
    raise sheet.error(f"the file {cause}. {cure}")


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
