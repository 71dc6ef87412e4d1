"""When a node, link, demand or set of stages is renamed, rename it wherever the study refers to it.

All the renames of one save are made together, so two rows may swap their names.
"""

import re
from collections.abc import Mapping
from typing import Any

Renames = Mapping[str, Mapping[str, str]]  # by section: each old name, and its new one

_NODES = ("reservoirs",)
_NAMED_BY_KEYS = {  # the sections whose rows a key may name, at any depth
    **dict.fromkeys(("flows_to", "spills_to", "seeps_to", "returns_to", "storage_of"), _NODES),
    **dict.fromkeys(("kept_at", "taken_from", "plants"), ("reservoirs", "links")),
    "demand": ("demands", "links"),
    "by": ("stages",),
}
_NAMED_BY_FUNCTIONS = {
    **dict.fromkeys(("storage", "level", "outflow"), _NODES),
    "carried": ("links",),
    "delivered": ("demands", "links"),
    "stage": ("stages",),
}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_CALL = re.compile(rf"\b({'|'.join(_NAMED_BY_FUNCTIONS)})\s*\((?:{_QUOTED.pattern}|[\s,])*\)")
_USE_AT_A_NODE = re.compile(r"(?i)((?:target|minimum flow|withdrawal|bypass) at )(.*)")
_STAGE_OF_A_STANDARD = re.compile(r"""[^'"\s].*?(?=\s+\d+['"]?\s+at most)""", re.IGNORECASE)


def rename(part: Any, renames: Renames, under: str = "") -> None:
    """`part` is a study's document, or what stands in it `under` some key."""
    if under == "end_storage" and isinstance(part, dict):
        names = {old: _new(old, _NODES, renames) for old in part}
        part.update({new: part.pop(old) for old, new in names.items() if new != old})
    for key, item in list(part.items() if isinstance(part, Mapping) else enumerate(part)):
        own = under if isinstance(key, int) else key.strip().lower()
        if isinstance(item, Mapping | list):
            rename(item, renames, own)
        elif isinstance(item, str) and (text := _renamed(item, own, renames)) != item:
            part[key] = text


def _renamed(text: str, key: str, renames: Renames) -> str:
    if key in ("formula", "when"):
        return _CALL.sub(lambda call: _in_call(call, renames), text)
    if key == "standard":
        return _STAGE_OF_A_STANDARD.sub(lambda name: _new(name[0], ("stages",), renames), text, 1)
    return _new(text, _NAMED_BY_KEYS.get(key, ()), renames)


def _in_call(call: re.Match[str], renames: Renames) -> str:
    def quoted(name: re.Match[str]) -> str:
        new = _new(name[0][1:-1], _NAMED_BY_FUNCTIONS[call[1]], renames)
        return name[0] if new == name[0][1:-1] else repr(new)

    return _QUOTED.sub(quoted, call[0])


def _new(name: str, sections: tuple[str, ...], renames: Renames) -> str:
    for section in sections:
        for old, new in renames.get(section, {}).items():
            if old.strip().casefold() == name.strip().casefold():
                return new
    # A node's own use is a demand, such as "minimum flow at Weir".
    if "demands" in sections and (use := _USE_AT_A_NODE.fullmatch(name)):
        return use[1] + _new(use[2], _NODES, renames)
    return name
