"""The sections of a study as forms, and what was typed in them put back into its file."""

import io
import itertools
import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import tomlkit
from tomlkit import TOMLDocument
from tomlkit.items import AoT, InlineTable, Table

from hydrostoch.app.curves import MOST_ROWS, curve_keys
from hydrostoch.app.fields import Field, fields_of, inline
from hydrostoch.app.folder import Folder
from hydrostoch.app.renaming import rename
from hydrostoch.errors import InputError
from hydrostoch.io.predictor_files import ForecastKeys
from hydrostoch.io.study_text import texts_in
from hydrostoch.reservoir.description.demands import Demand
from hydrostoch.reservoir.description.fields import Description
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.links import Link, Pump
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.reservoir.description.stages import Stages
from hydrostoch.reservoir.description.system import SHARED_KEYS, Node, System

Place = tuple[str | int, ...]  # the keys that lead to a table
# These have sections of their own, or only Python can give them.
_ELSEWHERE = {
    "reservoir",
    "plant",
    "operation",
    "nodes",
    "demands",
    "stages",
    "links",
    "pump",
    "rule",
    "step",
}
_OF_THE_WHOLE = {"start_month", "month_length", "policy", "price", "demand"}
_NAMING_A_NODE = ("taken_from", "kept_at", "storage_of", "plants")
_ROUTES = ("flows_to", "spills_to")
_FLOW_OF = re.compile(r"""\bflow\(\s*['"](.*?)['"]""")
_VALUE_HELP = "A number, a quantity or a formula, which other formulas read as value('{}')."
FIRST = {  # shown before they have a value
    "name",
    "full_storage",
    "dead_storage",
    "curve",
    "evaporation",
    "efficiency",
    "tailwater",
    "head",
    "capacity",
    "max_discharge",
    "target",
    "start_month",
    "inflow",
    "flows_to",
    "flow",
    "kept_at",
    "taken_from",
    "power",
    "plants",
    "below",
    "storage_of",
    "season",
    "unit",
    "site",
}


class _Title(Description):
    name: str | None = None
    """The title of its reports."""


@dataclass
class Part:
    """One table of the study."""

    title: str
    place: Place
    fields: Sequence[Field]
    faults_under: str  # how a fault's key begins
    parts: list["Part"] = field(default_factory=list)

    @property
    def id(self) -> str:
        return ".".join(map(str, self.place))

    @property
    def listed(self) -> bool:
        return bool(self.place) and isinstance(self.place[-1], int)

    def name(self, own: Field) -> str:
        return f"{self.id}.{own.key}".lstrip(".")


_HELPS: dict[tuple[type, str], str] = {  # where the form differs from the file
    (Stages, "name"): "A demand's flow, or the target, can then be set to go by them.",
    (
        Stages,
        "below",
    ): 'The line under which each stage begins, such as "60%", from the highest down.',
    (Stages, "when"): "Or else a test for each stage, such as storage('Lake') < '40 Mm3'.",
}


def _fields(*models: type[Description]) -> list[Field]:
    return [
        replace(own, help=_HELPS.get((model, key), own.help))
        for model in models
        for key, own in fields_of(model).items()
        if key not in _ELSEWHERE
    ]


def parts_of(document: TOMLDocument) -> list[Part]:
    keys, parts = document.unwrap(), [Part("Study", (), _fields(_Title), "")]
    if nodes := list(_listed(keys, "reservoirs")):
        whole = [f for f in _fields(Operation) if f.key in SHARED_KEYS]
        whole += [fields_of(System)[key] for key in ("step", "sharing")]
        parts.append(Part("Operation of the whole", ("operation",), whole, "operation"))
        own = [f for f in _fields(Operation) if f.key not in _OF_THE_WHOLE]
        for place, name in nodes:
            under = f"reservoirs.{name}"
            plant = Part("Its plant", (*place, "plant"), _fields(Plant), f"{under}.plant")
            rules = Part("Its rules", (*place, "operation"), own, f"{under}.operation")
            parts.append(
                Part(f"Node: {name}", place, _fields(Node, Reservoir), under, [plant, rules])
            )
    else:
        rules_alone = [*_fields(Operation), fields_of(Reservoir)["step"]]
        parts += [
            Part("Reservoir", ("reservoir",), _fields(Reservoir), "reservoir"),
            Part("Plant (leave it empty for water supply)", ("plant",), _fields(Plant), "plant"),
            Part("Operation", ("operation",), rules_alone, "operation"),
        ]
    for section, title, model in (("demands", "Demand", Demand), ("stages", "Stages", Stages)):
        for place, name in _listed(keys, section):
            parts.append(Part(f"{title}: {name}", place, _fields(model), f"{section}.{name}"))
    for place, name in _listed(keys, "links"):
        machines = [
            Part(title, (*place, key), _fields(model), f"links.{name}.{key}")
            for title, key, model in (("Pump", "pump", Pump), ("Plant", "plant", Plant))
        ]
        parts.append(Part(f"Link: {name}", place, _fields(Link), f"links.{name}", machines))
    values, kinds = value_at(keys, ("values",)), frozenset({Formula, Monthly, float})
    names = [name.strip().lower() for name in values] if isinstance(values, Mapping) else []
    named = [Field(name, _VALUE_HELP.format(name), False, "", (), kinds) for name in names]
    parts.append(Part("Named values", ("values",), named, "values"))
    return [*parts, Part("Forecast", ("forecast",), _fields(ForecastKeys), "forecast")]


def _listed(keys: Mapping[str, Any], section: str) -> Iterator[tuple[Place, str]]:
    rows = value_at(keys, (section,))
    for at, row in enumerate(rows if isinstance(rows, list) else ()):
        yield (section, at), str(value_at(row, ("name",)) or at + 1)


def every_field(parts: Sequence[Part]) -> Iterator[tuple[Part, Field]]:
    for part in parts:
        yield from ((part, own) for own in part.fields)
        yield from every_field(part.parts)


def labels_of(parts: Sequence[Part], above: str = "") -> dict[str, str]:
    """For each field, words that say where it is, such as "Node: Weir, its plant, head"."""
    found: dict[str, str] = {}
    for part in parts:
        title = f"{above}, {part.title.lower()}" if above else part.title.partition(" (")[0]
        found |= {part.name(own): f"{title}, {own.label.lower()}" for own in part.fields}
        found |= labels_of(part.parts, title)
    return found


def _key(table: Mapping[str, Any], key: str) -> str:
    """As the file spells it: a study's keys may have any letter case."""
    return next((own for own in table if own.strip().lower() == key), key)


def value_at(table: Any, place: Place) -> Any:
    for key in place:
        if isinstance(key, int):
            table = table[key] if isinstance(table, list) and key < len(table) else None
        else:
            table = table.get(_key(table, key)) if isinstance(table, Mapping) else None
    return table


def texts_of(document: TOMLDocument, parts: Sequence[Part]) -> dict[str, str]:
    keys = document.unwrap()
    return {p.name(f): f.text(value_at(keys, (*p.place, f.key))) for p, f in every_field(parts)}


def put(document: TOMLDocument, place: Place, value: Any) -> None:
    """Set a key, or with None remove it and any table that this leaves empty."""
    *above, last = place
    table = value_at(document, tuple(above))
    if value is None:
        if isinstance(table, list):
            del table[int(last)]
        elif table is not None:
            table.pop(_key(table, str(last)), None)
        if above and table is not None and not table and isinstance(above[-1], str):
            put(document, tuple(above), None)
        return
    if table is None:
        put(document, tuple(above), tomlkit.table() if len(above) == 1 else tomlkit.inline_table())
        table = value_at(document, tuple(above))
    key = _key(table, str(last))
    if (
        isinstance(value, InlineTable)
        and isinstance(own := table.get(key), MutableMapping)
        and own.keys() == value.keys()
    ):
        for name in value:  # in place, so that its comments stay
            if own[name] != value[name]:
                own[name] = value[name]
    else:
        table[key] = value


def _tidy(text: str) -> str:
    return text.replace("\r\n", "\n").strip()


def as_shown(form: Mapping[str, str]) -> dict[str, str]:
    """The text that each field had before anything was typed."""
    return {name[4:]: _tidy(text) for name, text in form.items() if name.startswith("was:")}


def changes(form: Mapping[str, str]) -> dict[str, str]:
    """The fields whose text is no longer what the page showed."""
    shown = as_shown(form)
    now = {name: _tidy(form[name]) for name in shown if name in form}
    return {name: text for name, text in now.items() if text != shown[name]}


def remove_row(document: TOMLDocument, place: Place) -> None:
    """What flowed to a node flows on to where it did."""
    rows, at = value_at(document, place[:1]), int(place[1])
    name, below = (value_at(rows[at], (key,)) for key in ("name", "flows_to"))
    for section in ("reservoirs", "links") if name and place[0] == "reservoirs" else ():
        for (other, _), route in itertools.product(_listed(document, section), _ROUTES):
            if value_at(document, (*other, route)) == name:
                put(document, (*other, route), below)
    if isinstance(rows, AoT) and at:
        # TOML Kit keeps the comments over a row at the end of the row before.
        before, own = _last_body(rows[at - 1]), _last_body(rows[at])
        before[_trailing(before) :] = own[_trailing(own) :]
    put(document, place, None)


def _last_body(table: Table) -> list[Any]:
    body: list[Any] = table.value.body
    return _last_body(body[-1][1]) if body and isinstance(body[-1][1], Table) else body


def _trailing(body: list[Any]) -> int:
    return max((at + 1 for at, (key, _) in enumerate(body) if key is not None), default=0)


def apply(
    folder: Folder, document: TOMLDocument, parts: Sequence[Part], typed: Mapping[str, str]
) -> dict[str, str]:
    """Put the `typed` texts into the document. Returns what is wrong, by field."""
    faults, rows = {}, [part for part in parts if part.listed]
    names = {row.id: str(value_at(document, (*row.place, "name")) or "") for row in rows}
    renames: dict[str, dict[str, str]] = {}
    for row in rows:
        if new := typed.get(f"{row.id}.name"):
            others = (other for other in rows if other.place[0] == row.place[0] and other != row)
            taken = {typed.get(f"{each.id}.name", names[each.id]).casefold() for each in others}
            if new.casefold() in taken:
                faults[f"{row.id}.name"] = f'"{new}" is the name of another. Give each its own.'
            elif names[row.id]:
                renames.setdefault(str(row.place[0]), {})[names[row.id]] = new
        elif new == "" and names[row.id]:
            faults[f"{row.id}.name"] = "fill this in."
    rename(document, renames)
    # What was typed may use the old name of a row, as the page showed it, unless another now has it.
    in_use = {new.casefold() for own in renames.values() for new in own.values()}
    freed = {
        section: {old: new for old, new in own.items() if old.casefold() not in in_use}
        for section, own in renames.items()
    }
    for part, own in every_field(parts):
        if (name := part.name(own)) in typed:
            try:
                pasted = own.is_curve and "\n" in typed[name] and typed[name][0] not in "{["
                value = _curve(folder, own.key, typed[name]) if pasted else own.value(typed[name])
                put(document, (*part.place, own.key), value)
            except InputError as error:
                ambiguous = "thousands separator" in str(error)
                faults[name] = (
                    "its commas are ambiguous. Leave them out." if ambiguous else str(error)
                )
    rename(document, freed)
    if value_at(document, ("inflow", "site")) and not any(n.startswith("inflow.") for n in typed):
        _admit_sites(document, folder.sites(document))
    return faults


def _curve(folder: Folder, kind: str, text: str) -> Any:
    """A pasted table is read as a file would be. One that is long is kept as a file."""
    with folder.working() as assumed:
        keys = curve_keys(text, kind)
    if assumed or text.count("\n") > MOST_ROWS:
        return folder.keep(f"{kind}.csv", io.BytesIO(text.encode()))
    return inline(keys)


def _admit_sites(document: TOMLDocument, sites: Sequence[str]) -> None:
    """Where only some `sites` of the file are read, read also those that the scheme now names."""
    keys = document.unwrap()
    chosen = value_at(keys, ("inflow", "site"))
    if not chosen or value_at(keys, ("reservoirs",)) is None:
        return
    chosen = chosen if isinstance(chosen, list) else [chosen]
    named = [name for text in texts_in(keys) for name in _FLOW_OF.findall(text)]
    for section, key in (("reservoirs", "inflow"), ("stages", "flow_of")):
        for place, _ in _listed(keys, section):
            own = value_at(keys, (*place, key))
            named += own if isinstance(own, dict) else [own]
    lacking = {str(name).casefold() for name in named} - {str(name).casefold() for name in chosen}
    if more := [site for site in sites if site.casefold() in lacking]:
        put(document, ("inflow", "site"), inline([*chosen, *more]))


def field_at_fault(key: str, parts: Sequence[Part]) -> str | None:
    """The field that a fault's key, such as "reservoirs.Upper.plant.head", belongs to."""
    found = [
        (len(start), part.name(own))
        for part, own in every_field(parts)
        for start in [f"{part.faults_under}.{own.key}.".lstrip(".").lower()]
        for said in (key, f"reservoirs.{key}", f"operation.{key}")
        if f"{said}.".lower().startswith(start)
    ]
    return max(found)[1] if found else None


def add_row(document: TOMLDocument, section: str, site: str | None) -> Place:
    """A new row. The first node or link makes a river of one reservoir."""
    if section in ("reservoirs", "links") and value_at(document, ("reservoirs",)) is None:
        _as_a_river(document, site)
    if value_at(document, (section,)) is None:
        document[section] = tomlkit.aot()
    rows = value_at(document, (section,))
    row = tomlkit.table() if isinstance(rows, AoT) else tomlkit.inline_table()
    kind = "node" if section == "reservoirs" else section.rstrip("s")
    taken = {name.casefold() for _, name in _listed(document, section)}
    names = (f"{kind} {number}" for number in itertools.count(len(rows) + 1))
    row["name"] = name = next(name for name in names if name not in taken)
    if section == "reservoirs" and value_at(rows[-1], ("flows_to",)) is None:
        rows[-1]["flows_to"] = name
    rows.append(row)
    return section, len(rows) - 1


def add_value(document: TOMLDocument, name: str) -> None:
    """A named value, yet to be filled in."""
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError("give it a name of letters and digits, such as licence.")
    if value_at(document, ("values", name.lower())) is not None:
        raise InputError(f'"{name}" is the name of another. Give each its own.')
    put(document, ("values", name.lower()), "")


def _as_a_river(document: TOMLDocument, site: str | None) -> None:
    first = tomlkit.table()
    # What names the lone reservoir may call it anything, so the node takes that name.
    rows = [place for section in ("demands", "stages") for place, _ in _listed(document, section)]
    said = [value_at(document.unwrap(), (*row, key)) for row in rows for key in _NAMING_A_NODE]
    name = next(iter(texts_in(said)), "reservoir")
    first.update({"name": name} | ({"inflow": site} if site else {}))
    for key, item in document.pop(_key(document, "reservoir"), tomlkit.table()).value.body:
        first.append(key, item)  # with its comments
    rules = value_at(document, ("operation",)) or {}
    own = {k: rules.pop(k) for k in list(rules) if k.lower() not in {*SHARED_KEYS, "step"}}
    if isinstance(value_at(rules, ("priority",)), list):  # the order of its own uses
        own["priority"] = rules.pop(_key(rules, "priority"))
    for key in ("plant", "observed"):
        if (table := document.pop(_key(document, key), None)) is not None:
            first[key] = table
    if own:
        first["operation"] = own
    document["reservoirs"] = tomlkit.aot()
    value_at(document, ("reservoirs",)).append(first)
