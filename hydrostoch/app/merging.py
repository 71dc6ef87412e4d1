"""Bring what was typed in a form to a study that has changed on disk since the form was shown."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from hydrostoch.app import forms
from hydrostoch.app.folder import ChangedOnDiskError

_ROW = re.compile(r"(\w+)\.\d+\.")
Rows = dict[str, dict[str, str]]  # by a row's place, such as "demands.0.": the texts that it has


@dataclass
class Merged:
    typed: dict[str, str] = field(default_factory=dict)  # by the fields' present names
    theirs: dict[str, str] = field(default_factory=dict)  # the file's, where both changed a field
    homeless: list[str] = field(default_factory=list)  # typed in rows that are gone

    @property
    def notice(self) -> str:
        gone = f" The file has no place left for {'; '.join(self.homeless)}."
        return str(ChangedOnDiskError()) + gone * bool(self.homeless)


def merged(form: Mapping[str, str], now: Mapping[str, str]) -> Merged:
    """`now` has the text of each field, as the file has it."""
    shown, found = forms.as_shown(form), Merged()
    places = _present_places(_rows(shown), _rows(now))
    for name, text in forms.changes(form).items():
        row = match[0] if (match := _ROW.match(name)) else ""
        key = name.removeprefix(row)
        present = places.get(row, "") + key
        if present not in now or (row and row not in places):
            said = f"{shown.get(f'{row}name', '')} {key}".replace("_", " ").replace(".", " ")
            found.homeless.append(f'{said.strip()} "{text}"')
        elif text != now[present]:
            found.typed[present] = text
            if now[present] != shown[name]:
                found.theirs[present] = now[present]
    return found


def _rows(texts: Mapping[str, str]) -> Rows:
    rows: Rows = defaultdict(dict)
    for name, text in texts.items():
        if (row := _ROW.match(name)) and text:
            rows[row[0]][name[row.end() :]] = text
    return rows


def _present_places(before: Rows, after: Rows) -> dict[str, str]:
    """A row may have moved or been renamed. It is the one that it has most in common with."""
    pairs = []
    for old, was in before.items():
        for new, own in after.items():
            same = was.items() & own.items()
            same_name = was.get("name") == own.get("name")
            # Under another name, a row is the same only if most of the rest of it is.
            if old.split(".")[0] == new.split(".")[0] and (same_name or 2 * len(same) >= len(was)):
                pairs.append((len(same) + 1.5 * same_name, old == new, old, new))
    places: dict[str, str] = {}
    for *_, old, new in sorted(pairs, reverse=True):
        if old not in places and new not in places.values():
            places[old] = new
    return places
