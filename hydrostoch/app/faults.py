"""Check a study whole, and put each fault beside the field that it belongs to."""

import copy
import re
from collections.abc import Mapping

from tomlkit import TOMLDocument

from hydrostoch.app import forms
from hydrostoch.app.folder import Folder
from hydrostoch.errors import HydrostochError
from hydrostoch.io.study import Study
from hydrostoch.reservoir.description.fields import KeyProblem

NO_FLOWS = "There are no flows yet. Choose a file on the first page."
FLOWS = "inflow"
MOST_FAULTS = 12  # each costs another reading of the study
_ALONE = ("demands", "links", "stages")  # the river is still one without any of their rows
_FORM_WORDS = {
    r".* is missing\. Add it.*": "fill this in.",
    r"this key is missing\. ": "",
    r"expected a table of keys, not .*": "this takes several keys in braces, as in its example.",
    r"Input should be": "this must be",
    r", without quotes": "",
    r"Describe them in \[\[stages]]": "Add drought stages first",
    r"describe a system, with \[\[reservoirs]]": "add a node below",
    r"Give it in \[values], or in Python.*": "Add it under Named values.",
    r" In Python, read a file with.*": "",
    r"\b(kept|taken|flows|storage|flow|returns|full|dead)_(at|from|to|of|storage)\b": r"\1 \2",
}


def first_fault(folder: Folder, document: TOMLDocument) -> tuple[Study | None, dict[str, str]]:
    """The study, or its first fault: under its field, under FLOWS, or else under ""."""
    try:
        return folder.study(document), {}
    except KeyProblem as error:
        if error.key.partition(".")[0] == "inflow":
            has_none = forms.value_at(document, ("inflow", "file")) is None
            return None, {FLOWS: NO_FLOWS if has_none else folder.relative(error.problem)}
        key = "reservoir.full_storage" if error.key == "reservoir" else error.key
        name = forms.field_at_fault(key, forms.parts_of(document))
        if name and forms.value_at(document, (*name.split(".", 1),)) == "":  # a new named value
            return None, {name: "fill this in."}
        return None, {name or "": folder.relative(in_a_form(error.problem))}
    except HydrostochError as error:
        return None, {"": folder.relative(str(error))}


def in_a_form(problem: str) -> str:
    """A fault of a study file, for one who sees fields and not keys."""
    for of_the_file, of_the_form in _FORM_WORDS.items():
        problem = re.sub(of_the_file, of_the_form, problem)
    return problem


def every_fault(folder: Folder, document: TOMLDocument) -> dict[str, str]:
    """A study is read only as far as its first fault. So that is left out, to find the next."""
    faults: dict[str, str] = {}
    rest, places = copy.deepcopy(document), {p.id: p.id for p in forms.parts_of(document)}
    for _ in range(MOST_FAULTS):
        found = first_fault(folder, rest)[1]
        name = next(iter(found), "")
        if not found or _follows(found[name], document, places):
            break
        part = next((p for p in forms.parts_of(rest) if name.startswith(f"{p.id}.")), None)
        if part is None:
            return faults | found
        own = places[part.id] + name.removeprefix(part.id)
        if own in faults:
            break
        faults[own] = found[name]
        if part.place[0] in _ALONE:
            places = _without_row(places, part)
            forms.put(rest, part.place, None)
        else:
            forms.put(rest, (*part.place, *name.removeprefix(f"{part.id}.").split(".")), None)
    return faults


def _without_row(places: Mapping[str, str], row: forms.Part) -> dict[str, str]:
    """`places` gives, for each part that is left, where it stands in the whole study."""
    section = f"{row.place[0]}."
    left = [whole for own, whole in places.items() if own.startswith(section) and own != row.id]
    others = {own: whole for own, whole in places.items() if not own.startswith(section)}
    return others | {f"{section}{at}": whole for at, whole in enumerate(left)}


def _follows(problem: str, document: TOMLDocument, places: Mapping[str, str]) -> bool:
    """Whether a fault names a row that was left out."""
    gone = [p for p in forms.parts_of(document) if p.listed and p.id not in places.values()]
    return any(f'"{forms.value_at(document, (*p.place, "name"))}"' in problem for p in gone)


def bad_values(folder: Folder, before: TOMLDocument, typed: Mapping[str, str]) -> dict[str, str]:
    """The faults of what was `typed`. Those of a study that is only unfinished are not among them."""

    def faults_with(texts: Mapping[str, str]) -> dict[str, str]:
        document = copy.deepcopy(before)
        unreadable = forms.apply(folder, document, forms.parts_of(document), texts)
        return every_fault(folder, document) | unreadable

    faults = faults_with(typed) if typed else {}
    if own := {name: text for name, text in faults.items() if name in typed}:
        # A faulty value may hide the next, so the others are tried without it.
        others = {name: text for name, text in typed.items() if name not in own}
        return {name: text for name, text in faults_with(others).items() if name in others} | own
    parts = forms.parts_of(before)
    labels = {part.name(each): each.label for part, each in forms.every_field(parts)}
    unfinished = {
        FLOWS,
        *(name for name, text in forms.texts_of(before, parts).items() if not text),
    }
    # A loop, say, is a fault of the whole. It is put to the change without which there is none.
    for name in list(typed)[:MOST_FAULTS] if faults.keys() - unfinished else ():
        without = faults_with({other: text for other, text in typed.items() if other != name})
        caused = [at for at in faults if at not in without and at not in unfinished]
        if caused and without.keys() <= faults.keys():
            if (at := caused[0]) not in labels:
                return {name: faults[at]}
            others = {each: faults[each] for each in caused}
            return others | {name: f"this does not fit {labels[at]}: {faults[at]}"}
    return {}
