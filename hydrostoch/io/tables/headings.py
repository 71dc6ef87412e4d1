"""What a heading or a title says: a name, a unit, or that its row is a total."""

import re
from collections.abc import Iterable

from hydrostoch.io.tables.dates import folded
from hydrostoch.units import Unit, known_unit

_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_SUMMARY = re.compile(
    r"\b(totals?|sums?|means?|averages?|avg|ave|annual|yearly|min(im\w+)?|max(im\w+)?|median|sd|"
    r"std(ev)?|st\.? ?dev|deviation|cv|skew\w*|count|media|moyenne|summe|mittel\w*|promedio|"
    r"dependable|percentile|normal|lta)\b"
)


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.search(folded(label).replace("_", " ")))


def key(heading: str) -> str:
    """A heading for comparison: lower-case words, without what stands in brackets."""
    return " ".join(re.findall(r"[a-z0-9]+", folded(_BRACKETED.sub(" ", heading))))


def name_and_unit(heading: str) -> tuple[str, Unit | None]:
    """Split "Flow [m3/s]", "Q (cfs)", "inflow in cusecs" or "flow_cfs"."""
    heading = " ".join(heading[:300].split())
    if re.match(r"'[-=+@']", heading):  # how our own files keep a name from being a formula
        heading = heading[1:]
    for match in reversed(list(_BRACKETED.finditer(heading))):
        if unit := known_unit(re.sub(r"(?i)^in\s+", "", (match[1] or match[2] or "").strip())):
            return (heading[: match.start()] + heading[match.end() :]).strip(), unit
    for start in [0, *(match.end() for match in re.finditer(r"[ _,]+", heading))]:
        name, tail = heading[:start].rstrip(" _,"), heading[start:]
        unit = known_unit(tail) or known_unit(tail.replace("_", "/"))
        if unit and _unmistakable(unit, name):
            return re.sub(r"(?i) in$", "", name), Unit(_spelled(tail), unit.kind, unit.size)
    return heading, None


def _spelled(tail: str) -> str:
    return tail if known_unit(tail) else tail.replace("_", "/")


def _unmistakable(unit: Unit, name: str) -> bool:
    """Outside brackets, "Site L" is no litre and "Flow in" no inch."""
    if unit.kind in ("time", "power") or unit.name.lower() in ("l", "in", "ac", "ham", "cum"):
        return False
    return unit.name.lower() != "m" or bool(re.search("level|stage|elev|head|height", name.lower()))


def flow_units_in(texts: Iterable[str]) -> list[Unit]:
    """The distinct flow units that titles state, as "(cfs)", "in cusecs" or "Unit: m3/s".

    A unit after a number, as in "capacity 8.6 MAF", is that number's and is passed over.
    """
    found: dict[tuple[str, float], Unit] = {}
    for text in texts:
        text = text[:500]
        for lead in re.finditer(r"(?i)^#?|[(\[:=,;]|\bin\b|\bunits?\b( are| is)?| - ", text):
            words = re.split(r"[()\[\],;]", text[lead.end() :])[0].split()[:5]
            phrases = (" ".join(words[:n]).rstrip(".:") for n in range(len(words), 0, -1))
            unit = next(filter(None, map(known_unit, phrases)), None)
            if unit and unit.kind in ("rate", "volume") and _unmistakable(unit, ""):
                of_storage = re.search(r"(?i)(storage|capacity)\W*$", text[: lead.start()])
                if not of_storage:
                    found.setdefault((unit.kind, round(unit.size, 9)), unit)
    return list(found.values())
