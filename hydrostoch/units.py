"""Units as this field writes them, resolved to SI.

A unit has up to three parts: a multiple, an amount, and a time that the amount is spread over.

==================== ======== ============ ===== =============
Text                 Multiple Amount       Time  In SI
==================== ======== ============ ===== =============
``ML/day``                    megalitre    day   0.01157 m3/s
``1000 acre-ft``     1000     acre-foot          1.233e6 m3
``ft3 s-1``                   foot, cubed  s     0.02832 m3/s
==================== ======== ============ ===== =============

The names are the field's own, whatever their letter case: `Mm3` is a million cubic metres here, and no
cubic megametre. A volume "per month" stays a volume, since months differ in length. Gallons must name
their country.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from hydrostoch.errors import InputError

Kind = Literal[
    "volume", "rate", "length", "area", "power", "energy", "time", "share", "depth rate", "price"
]

WATER_WEIGHT = 9810.0  # N/m3
HOUR = 3600.0  # s
DAY = 24 * HOUR
YEAR = 365.25 * DAY
MW = 1e6  # W
GWH = 1e9 * HOUR  # J
FOOT = 0.3048  # m
ACRE = 43_560 * FOOT**2  # m2

EXAMPLES: dict[Kind, str] = {
    "volume": "Mm3, MAF, acre-ft, TMC, GL",
    "rate": "m3/s, cfs, ML/day",
    "length": "m, ft, mm, in",
    "area": "km2, ha, acre",
    "power": "MW, kW",
    "energy": "GWh, MWh",
    "time": "h, day",
    "share": "%",
    "depth rate": "mm/day",
    "price": "USD/MWh, Rs/kWh",
}
_SPELLINGS: list[tuple[Kind, float, str]] = [
    ("volume", 1e-3, "l litre liter litro litri lt ltr"),
    ("volume", 1.0, "kl kilolitre kiloliter cbm"),
    ("volume", 1e3, "ml megalitre megaliter"),
    ("volume", 1e4, "ham hectaremetre"),
    ("volume", 1e6, "mm3 mcm gl mcum gigalitre gigaliter"),
    ("volume", 1e9, "bcm teralitre teraliter"),
    ("volume", FOOT**3, "cf"),
    ("volume", 1e6 * FOOT**3, "mcft"),
    ("volume", 1e9 * FOOT**3, "tmc tmcft"),
    ("volume", ACRE * FOOT, "af acft acreft acrefeet acrefoot"),
    ("volume", ACRE * FOOT / 12, "acreinch acreinches"),
    ("volume", 1e3 * ACRE * FOOT, "taf kaf"),
    ("volume", 1e6 * ACRE * FOOT, "maf"),
    ("rate", 1.0, "cumec cms m3s1"),
    ("rate", FOOT**3, "cfs cusec"),
    ("rate", 1e3 * FOOT**3, "kcfs"),
    ("rate", 1e3 / DAY, "mld"),
    ("length", 1.0, "m metre meter metro metri masl"),
    ("length", 1e3, "km kilometre kilometer"),
    ("length", 0.1, "dm decimetre decimeter"),
    ("length", 1e-2, "cm centimetre centimeter"),
    ("length", 1e-3, "mm millimetre millimeter"),
    ("length", FOOT, "ft foot feet"),
    ("length", FOOT / 12, "in inch inches"),
    ("length", 3 * FOOT, "yd yard"),
    ("length", 5280 * FOOT, "mi mile"),
    ("area", 1e4, "ha hectare"),
    ("area", ACRE, "acre ac"),
    ("power", 1.0, "w watt"),
    ("power", 745.69987158227, "hp horsepower"),
    ("power", 1e3, "kw kilowatt"),
    ("power", MW, "mw megawatt"),
    ("power", 1e9, "gw gigawatt"),
    ("energy", GWH / 1e6, "kwh"),
    ("energy", GWH / 1e3, "mwh"),
    ("energy", GWH, "gwh"),
    ("energy", 1e3 * GWH, "twh"),
    ("time", 1.0, "s sec second seg segundo sek sekunde seconde secondo"),
    ("time", 60.0, "min minute"),
    ("time", HOUR, "h hr hour hora heure"),
    ("time", DAY, "d day dia j jour tag giorno"),
    ("time", 7 * DAY, "week"),
    ("time", YEAR / 12, "month"),
    ("time", YEAR, "yr year ano jahr"),
]
_KNOWN = {name: (kind, size) for kind, size, names in _SPELLINGS for name in names.split()}
_GALLON = {"us": 3.785411784e-3} | dict.fromkeys(("uk", "imp", "imperial"), 4.54609e-3)  # m3
_IN_GALLONS: list[tuple[Kind, float, str]] = [
    ("volume", 1.0, "gal gallon"),
    ("volume", 1e3, "kgal thousandgallon"),
    ("volume", 1e6, "mg mgal milliongallon"),
    ("volume", 1e9, "bg bgal billiongallon"),
    ("rate", 1 / 60, "gpm"),
    ("rate", 1 / HOUR, "gph"),
    ("rate", 1 / DAY, "gpd"),
    ("rate", 1e6 / DAY, "mgd mgpd"),
]
_KNOWN |= {
    country + name: (kind, gallons * size)
    for country, size in _GALLON.items()
    for kind, gallons, names in _IN_GALLONS
    for name in names.split()
}
_KNOWN["imgd"] = _KNOWN["migd"] = _KNOWN["ukmgd"]  # the I is for imperial
# Lengths that are met only squared or cubed. Alone, "dam" is a dam.
_SIDES = {"dam": 10.0, "hm": 100.0, "hectometro": 100.0, "hectometre": 100.0, "hectometer": 100.0}
_POWER = re.compile(r"(?:(cubic|cu)|(square|sq))(.+)|(.+?)(?:(3|cubicos?|cubes?|cubi)|(2))")
_MONTH = ("month", "mo", "mon", "mes", "mois", "monat")
_CYRILLIC = {0x43C: "m", 0x441: "s"}  # as m3/s is written in Russian
_MULTIPLES = {"thousand": 1e3, "lakh": 1e5, "million": 1e6, "billion": 1e9}
_MULTIPLE = re.compile(r"x? ?(10\^\d\d?|1e\d\d?|10{1,12}|thousand|lakh|million|billion)s?[\s_*x]*")
_INVERSE_TIME = re.compile(  # the "s-1" of "m3 s-1"
    r"[ .*]?(sec(?:ond)?|s|min|day|d|hour|hr|h|mon(?:th)?|year|yr)(\^|\*\*)?-1$"
)
_WITHOUT_SLASH = re.compile(r"(.+3|l(?=p))(?:p|per)?(s|sec|seg|d|day)")  # as m3s, m3ps or lps
_CURRENCY = re.compile(r"[^\d,]{1,8}")  # any short word or sign, as in a price per MWh
# A kilogram of water on a square metre is a millimetre deep.
_MASS_OF_WATER = re.compile(r"^kg(?:[ .]m(\^|\*\*)?-2|\s*/\s*m(\^|\*\*)?2)")
_CF_BASE = {
    "volume": "m3",
    "rate": "m3 s-1",
    "length": "m",
    "area": "m2",
    "power": "W",
    "time": "s",
}
_CF_NAMED = {("rate", FOOT**3): "ft3 s-1", ("length", FOOT): "ft", ("power", MW): "MW"}
_NUMBER = r"[-+]?(?:\d{1,3}(?:,\d{3})+(?:\.\d*)?(?!\d)|\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Unit:
    """A unit as the user wrote it, and its size in SI.

    Attributes
    ----------
    name : str
        The user's own spelling, such as "cusec", which results keep.
    kind : str
        What it measures: "volume", "rate", "length" and so on.
    size : float
        One of it, in m3, m3/s, m, m2, W, J or s. A depth rate is in m/s, and a price is per J.
    """

    name: str
    kind: Kind
    size: float

    def is_same(self, other: "Unit") -> bool:
        """Whether two spellings are of one unit, as "cusec" and "ft3/s" are."""
        return self.kind == other.kind and math.isclose(self.size, other.size, rel_tol=1e-6)


@lru_cache(maxsize=4096)
def known_unit(text: str) -> Unit | None:
    """The unit that `text` spells, or None. A speed, such as "m/s", is not taken for a depth rate.

    >>> known_unit("1000 m3").size
    1000.0
    """
    unit = _parsed(text)
    if unit and unit.kind == "depth rate":
        _, depth, time = _parts(text)
        is_speed = depth in ("m", "ft") or _size_of(time, "time") < DAY
        return None if is_speed else unit
    return unit


def _parsed(text: str) -> Unit | None:
    multiple, amount, per = _parts(text)
    if (found := _look_up(amount)) is None:
        energy = _size_of(per, "energy") if _CURRENCY.fullmatch(amount) else 0.0
        return Unit(text.strip(), "price", multiple / energy) if energy else None
    kind, size = found
    is_monthly = per in _MONTH and kind in ("volume", "length", "energy")
    if per is None or is_monthly:
        return Unit(text.strip(), kind, size * multiple)
    if kind not in ("volume", "length") or not (seconds := _size_of(per, "time")):
        return None
    return Unit(
        text.strip(), "rate" if kind == "volume" else "depth rate", size / seconds * multiple
    )


def _plain(text: str) -> str:
    """In lower case, with "10^6" for a raised power and a slash for each way of writing "per"."""
    text = re.sub("10([\u00b2\u00b3\u2074-\u2079])", r"10^\1 ", text).replace(",000", "000")
    text = re.sub(r"^\s*['\u2019]?000", "1000", text).translate(_CYRILLIC)
    letters = unicodedata.normalize("NFKD", text).lower().strip().replace("\N{MINUS SIGN}", "-")
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = re.sub(r"[\s_]+(per|por|par|pro|al)[\s_]+", "/", text.replace("\u00b7", " "))
    return _INVERSE_TIME.sub(r"/\1", text)


def _parts(text: str) -> tuple[float, str, str | None]:
    """The multiple, the amount, and what it is per: "1000 acre-ft/day" gives 1000, "acreft", "day"."""
    text, multiple = _plain(text), 1.0
    if lead := _MULTIPLE.match(text):
        multiple = _MULTIPLES.get(lead[1]) or float(lead[1].replace("10^", "1e"))
        text = text[lead.end() :]
    amount, slash, per = re.sub(r"[\s_.^*\-]", "", text).partition("/")
    if not slash and (joined := _WITHOUT_SLASH.fullmatch(amount)):
        return multiple, joined[1], joined[2]
    return multiple, amount, per if slash else None


def _size_of(name: str | None, kind: Kind) -> float:
    """In SI; 0 if it is no unit of this kind."""
    found = _look_up(name or "")
    return found[1] if found and found[0] == kind else 0.0


def _look_up(name: str) -> tuple[Kind, float] | None:
    """A name, its plural, or the square or cube of a length."""
    found = _KNOWN.get(name) or (_KNOWN.get(name.removesuffix("s")) if len(name) > 3 else None)
    if found or not (power := _POWER.fullmatch(name)):
        return found
    side, cubed = power[3] or power[4], bool(power[1] or power[5])
    kind, size = _KNOWN.get(side) or _KNOWN.get(side.removesuffix("s")) or ("", 0.0)
    size = size if kind == "length" and size >= 0.1 else _SIDES.get(side.removesuffix("s"), 0.0)
    if not size:
        return None
    return ("volume", size**3) if cubed else ("area", size**2)


def gallons_named(text: str) -> list[str]:
    """The US and the UK spelling of a unit in gallons that names no country; or else nothing."""
    text = re.sub(r"(?i)\bmgd\b", "MGD", text)
    first, _, rest = text.strip().partition(" ")  # a multiple may have to stand in front
    for form in ("{0} {1} {2}", "{1} {0} {2}"):
        spellings = [form.format(country, first, rest).strip() for country in ("US", "UK")]
        us, uk = map(known_unit, spellings)
        if us and uk and us.size != uk.size:
            return spellings
    return []


def country_of_gallons(text: str) -> str | None:
    """The one whose gallons a quantity or a unit names, as "700 US MGD" does."""
    unit = _unit_part(text)
    for country, pattern in (("US", r"(?i)\bus"), ("UK", r"(?i)\b(uk|imperial|imp)")):
        if known_unit(unit) and gallons_named(re.sub(pattern, "", unit)):
            return country
    return None


def with_country(text: str, country: str) -> str:
    """A quantity or a unit, with this country if it is in gallons and names none."""
    unit = _unit_part(text)
    named = gallons_named(unit)
    return text.removesuffix(unit) + named[country == "UK"] if named else text


def _unit_part(text: str) -> str:
    """ "MGD" of "700 MGD". A long text is a name or a formula, and has none."""
    return re.sub(rf"^{_NUMBER}\s*", "", text) if len(text) < 100 else ""


def parse_unit(text: str, *kinds: Kind) -> Unit:
    """The unit that a user named, or an error that gives examples of the kind that is wanted.

    Parameters
    ----------
    text : str
        Such as "ML/day".
    *kinds : str
        What it may measure, such as "rate" and "volume".

    Examples
    --------
    >>> parse_unit("GL", "volume")
    Unit(name='GL', kind='volume', size=1000000.0)
    """
    if text == "%" and "share" in kinds:
        return Unit("%", "share", 0.01)
    examples = ", ".join(EXAMPLES[kind] for kind in kinds)
    unit = known_unit(text) if isinstance(text, str) else None
    if unit is None and (named := gallons_named(str(text))):
        raise InputError(
            f'Gallons differ by a fifth between countries. Write "{named[0]}" or "{named[1]}".'
        )
    if unit is None:
        raise InputError(f'"{text}" is not a known unit. Use one such as {examples}.')
    if unit.kind not in kinds:
        raise InputError(f'"{text}" is a unit of {unit.kind}. Use one such as {examples}.')
    return unit


def flow_unit(text: str) -> Unit:
    """A rate, or a volume per month."""
    return parse_unit(text, "rate", "volume")


def parse_quantity(text: object, *kinds: Kind) -> tuple[float, Unit]:
    """Split a quantity into its value in SI and its unit, which must measure one of `kinds`.

    A comma may be a decimal mark or part thousands. "1,500" could be either, and is refused.

    >>> parse_quantity("2,5 km", "length")
    (2500.0, Unit(name='km', kind='length', size=1000.0))
    """
    match = re.fullmatch(rf"\s*({_NUMBER})\s*(.*?)\s*", str(text))
    example = EXAMPLES[kinds[0]].split(",")[0]
    if match and not match[2]:
        raise InputError(f'{text} has no unit. Write it as "{match[1]} {example}", say.')
    if not match or match[2].startswith((",", ".")):
        raise InputError(f'"{text}" is not a number and a unit, such as "12.5 {example}".')
    digits = match[1]
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        readings = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
        raise InputError(f'the comma in "{text}" is ambiguous. Write {readings}.')
    decimal_comma = digits.count(",") == 1 and "." not in digits
    unit = parse_unit(match[2], *kinds)
    value = float(digits.replace(",", "." if decimal_comma else "")) * unit.size
    if not math.isfinite(value):
        raise InputError(f'"{text}" is too large to be real.')
    return value, unit


def cf_unit(name: str) -> str:
    """A unit as NetCDF's CF conventions spell it. They would take "Mm3" for a cubic megametre.

    >>> cf_unit("Mm3"), cf_unit("cusec")
    ('1000000 m3', 'ft3 s-1')
    """
    unit = known_unit(name)
    if unit is None or unit.kind not in _CF_BASE:
        return name
    multiple = "" if unit.size == 1 else f"{unit.size:.15g} "
    return _CF_NAMED.get((unit.kind, unit.size), multiple + _CF_BASE[unit.kind])


def unit_from_cf(text: str) -> Unit | None:
    """The volume, depth or rate that a data file's `units` attribute spells, or None.

    CF allows more than a heading does: any number as the multiple, a mass of water on an area, and a
    depth in each second.

    >>> unit_from_cf("kg m-2 s-1")
    Unit(name='kg m-2 s-1', kind='depth rate', size=0.001)
    """
    text, multiple = text.strip(), 1.0
    rest = text
    if lead := re.match(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)\s+(?=[A-Za-z])", text):
        rest, multiple = text[lead.end() :], float(lead[1])
    unit = _parsed(_MASS_OF_WATER.sub("mm", rest))
    if unit is None or unit.kind not in ("volume", "rate", "length", "depth rate"):
        return None
    return Unit(text, unit.kind, unit.size * multiple)


def to_si(text: str, *kinds: Kind) -> float:
    """A quantity such as "8.598 MAF" in SI. Its unit must measure one of `kinds`."""
    return parse_quantity(text, *kinds)[0]


def unit_label(unit: Unit) -> str:
    """A flow's unit as a table heads it: "Mm3/month" for "Mm3", and a rate as it is."""
    return f"{unit.name}/month" if unit.kind == "volume" and "/" not in unit.name else unit.name
