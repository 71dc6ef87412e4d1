"""What a heading or a title says: a name, a unit, or that its row is a total."""

import re
from collections.abc import Iterable, Mapping, Sequence

from hydrostoch.io.frames import from_text
from hydrostoch.io.tables.dates import folded
from hydrostoch.units import Unit, known_unit

_BRACKETED = re.compile(r"\[([^\[\]]*)\]|[(\uff08]([^()\uff08\uff09]*)[)\uff09]")  # or full width
_SUMMARY = re.compile(
    r"\b(totals?|sums?|means?|averages?|avg|ave|annual|yearly|min(im\w+)?|max(im\w+)?|median|sd|"
    r"std(ev)?|st\.? ?dev|deviation|cv|skew\w*|count|media|moyenne|summe|mittel\w*|promedio|"
    r"dependable|percentile|normal|lta|variance|s\.d|c\.v)\b|平均|最大|最小|合[计計]"
)
# A multiplier that stands apart from its unit, as in "Flow (cfs) x 1000".
_SCALE = re.compile(
    r"(?i)(\b(hundred|thousand|million|billion|lakh|crore)s?( of)?\W*$)"
    r"|((\bx|[*\u00d7]) ?10|'000|\b000'?s\b|\b10 ?\^)"
)
# A level's datum, which follows its unit: m AHD, msnm, m ü. NN, feet above NAVD 88.
_DATUM = (
    r"(?:(?<=\bm)|(?<=\bft)|(?<=_m)|(?<=_ft)|(?<=feet)|(?<=met[er][er]s))[ ,._]*(?:above )?"
    r"(?:(?:ngvd|navd)[ _]?(?:of )?(?:19)?(?:29|88)?|a?\.?m\.?s\.?l|a\.? ?s\.? ?l|ahd|a?od|ngf|"
    r"s\.? ?[nl]\.? ?m|n\.? ?p\.? ?m|(?:ü|ue|\+)\.? ?(?:nh?n|m|a)|nh?n|o\.?h)\.?$"
)
_AROUND_A_UNIT = re.compile(rf"(?i)^(?:in|en|em)\s+|{_DATUM}")
_MILLION = re.compile(r"^(?:[Mm]io\.? ?|[Mm]ill\. ?|M\.? ?(?=[Ss]q))")
_ALSO_A_WORD = re.compile(r"(?i)l|in|ac|ham|cum|cf|lt|kl|km|dm|metro|mi|miles?|yd|yards?")
_OPENS_WITH_NUMBER = re.compile(r"[\d,]+[ _]")
_LIKE_A_UNIT = re.compile(r"[/%\u00b0^]|[a-zA-Z]-?\d|^[a-z]{1,4}$")
_LIKE_A_RATE = re.compile(r"[a-z]\d?/[a-z]|(s|d|h|day|yr)-1$|^gp[mdh]$")
_NAMES_A_QUANTITY = re.compile(r"(?i)(^|\b(in|x|q)|flow|discharge|runoff|volume|storage|area)$")


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.search(folded(label).replace("_", " ")))


def key(heading: str) -> str:
    """A heading for comparison: lower-case words, without accents or what stands in brackets.

    >>> key("Vazão_Média (m3/s)")
    'vazao media'
    """
    return " ".join(re.findall(r"[^\W_]+", folded(_BRACKETED.sub(" ", heading))))


def headed(cells: Sequence[str], *patterns: re.Pattern[str]) -> list[int]:
    """The places of the headings whose words fit a pattern: those of the first pattern first."""
    keys = list(map(key, cells))
    return [at for pattern in patterns for at, words in enumerate(keys) if pattern.fullmatch(words)]


def is_flow_unit(unit: Unit | None) -> bool:
    return unit is not None and unit.kind in ("rate", "volume")


def is_depth(unit: Unit | None) -> bool:
    """Such as mm, or mm/day. Metres and feet are for levels."""
    is_short = unit is not None and unit.kind == "length" and unit.size < 0.1
    return is_short or (unit is not None and unit.kind == "depth rate")


def bracketed(heading: str) -> list[str]:
    return [(square or round_).strip() for square, round_ in _BRACKETED.findall(heading)]


def strange_unit(heading: str) -> str:
    """What stands in brackets and looks like a unit, as "t/day" does, whether or not it is known."""
    return next((text for text in bracketed(heading) if re.search("[/%\u00b0]", text)), "")


def unknown_unit(heading: str) -> str:
    """What is surely meant as a unit, in a heading with none that is known: "gpm" or "t d-1"."""
    last = re.split(r"[ _,]+", heading)[-1]
    at_end = last if _LIKE_A_RATE.search(last.lower()) else ""
    return next(filter(_LIKE_A_UNIT.search, bracketed(heading)), at_end)


def unit_of(heading: str) -> Unit | None:
    return name_and_unit(heading)[1]


def name_of(heading: str) -> str:
    """Without its unit, unless that is all that there is."""
    return name_and_unit(heading)[0] or heading


def with_unit(heading: str, unit: Unit | None) -> str:
    """A heading that states no unit, with this one."""
    return f"{heading} [{unit.name}]" if unit and not unit_of(heading) else heading


def is_scaled(heading: str) -> bool:
    return bool(_SCALE.search(_BRACKETED.sub(" ", heading)))


def name_and_unit(heading: str) -> tuple[str, Unit | None]:
    """Split "Flow [m3/s]", "Q (cfs)", "inflow in cusecs" or "flow_cfs"."""
    heading = " ".join(from_text(heading[:300]).split())
    found = _unit_in_brackets(heading) or _unit_at_end(heading)
    return found if found and not _SCALE.search(found[0]) else (heading, None)


def columns_named(headings: Mapping[int, str], name: str) -> list[int]:
    """By a whole heading or without its unit: in any letter case and spacing, or else by its words."""
    for form in (lambda text: "".join(text.casefold().split()), key):
        forms = {at: (form(text), form(name_and_unit(text)[0])) for at, text in headings.items()}
        if found := [at for at in headings if form(name) and form(name) in forms[at]]:
            return found
    return []


def phrases_of(words: list[str]) -> list[str]:
    """Headings parted by single spaces, each of which ends in its unit."""
    phrases = [""]
    for word in words:
        phrases[-1] = f"{phrases[-1]} {word}".strip()
        if word != "in" and (known_unit(word) or word.endswith((")", "]"))):
            phrases.append("")
    return list(filter(None, phrases))


def _unit_in_brackets(heading: str) -> tuple[str, Unit] | None:
    for match in reversed(list(_BRACKETED.finditer(heading))):
        text = _AROUND_A_UNIT.sub("", (match[1] or match[2] or "").strip())
        if unit := known_unit(_MILLION.sub("million ", text)):
            return (heading[: match.start()] + heading[match.end() :]).strip(), unit
    return None


def _unit_at_end(heading: str) -> tuple[str, Unit] | None:
    heading = re.sub(_DATUM, "", heading, flags=re.IGNORECASE)
    for start in [0, *(match.end() for match in re.finditer(r"[ _,]+", heading))]:
        name, tail = heading[:start].rstrip(" _,"), heading[start:]
        if _OPENS_WITH_NUMBER.match(tail) and not _NAMES_A_QUANTITY.search(name):
            continue  # "Site 10 cfs" is not in tens
        unit = known_unit(tail) or known_unit(tail.replace("_", "/"))
        if unit and _unmistakable(unit, name):
            return re.sub(r"(?i)(^| )in$", "", name), unit
    return None


def _unmistakable(unit: Unit, name: str) -> bool:
    """Outside brackets, "Site L" is no litre, "Flow in" no inch and "Afon Taf" a river."""
    if unit.kind in ("time", "power", "energy") or _ALSO_A_WORD.fullmatch(unit.name):
        return False
    if unit.name in ("Taf", "Kaf") and not _NAMES_A_QUANTITY.search(name):
        return False
    return unit.name.lower() != "m" or bool(re.search("level|stage|elev|head|height", name.lower()))


def flow_units_in(texts: Iterable[str]) -> list[Unit]:
    """The distinct flow units that titles state, as "(cfs)", "in cusecs" or "Unit: m3/s".

    A unit after a number, as in "capacity 8.6 MAF", is that number's and is passed over.
    """
    found: dict[tuple[str, float], Unit] = {}
    for text in dict.fromkeys(text[:500] for text in texts):
        for lead in re.finditer(r"(?i)^#?|[(\[:=,;]|\bin\b|\bunits?\b( are| is)?| - ", text):
            if unit := _unit_between(text[: lead.end()], text[lead.end() :]):
                found.setdefault((unit.kind, round(unit.size, 9)), unit)
    return list(found.values())


def _unit_between(before: str, after: str) -> Unit | None:
    """The flow unit that opens `after`, unless it is a storage's, an amount's or scaled."""
    words = re.split(r"[()\[\],;]", after)[0].split()[:5]
    phrases = (" ".join(words[:n]).rstrip(".:") for n in range(len(words), 0, -1))
    unit = next(filter(None, map(known_unit, phrases)), None)
    if unit is None or not is_flow_unit(unit) or not _unmistakable(unit, ""):
        return None
    of_storage = re.search(r"(?i)(storage|capacity)\W*(in)?$", before)
    is_announced = re.search(r"(?i)(in|units?\W*|[(\[])$", before)
    is_amount = _OPENS_WITH_NUMBER.match(unit.name) and not is_announced
    is_scaled = _SCALE.search(before + after.replace(unit.name, "", 1))
    return None if of_storage or is_amount or is_scaled else unit
