"""From the sections of a study file to a reservoir or a system."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hydrostoch.errors import InputError, suggestion
from hydrostoch.io.named_files import Keys, with_files, with_series, with_series_in, with_tables
from hydrostoch.io.tables.sheet import FlowOptions
from hydrostoch.reservoir.description.demands import MOST_DEMANDS, Demand
from hydrostoch.reservoir.description.fields import Description, KeyProblem, repeated, under_key
from hydrostoch.reservoir.description.formulas.formula import Formula, NamedValue, named_values
from hydrostoch.reservoir.description.links import MOST_LINKS, Link
from hydrostoch.reservoir.description.observed import KINDS, Observed
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.stages import MOST_STAGES, Stages
from hydrostoch.reservoir.description.system import MOST_NODES, Node, System, check_formulas

Part = TypeVar("Part")
_NODE_KEYS = Node.model_fields.keys() - {"reservoir"}
_SHARED = ("file", "gaps", *FlowOptions.model_fields.keys() - {"unit", "site", "area"})
_LIMITS = {
    "reservoirs": MOST_NODES,
    "demands": MOST_DEMANDS,
    "stages": MOST_STAGES,
    "links": MOST_LINKS,
}


class Sections(Description):
    """Those that describe the scheme."""

    reservoir: Keys | None = None
    plant: Keys | None = None
    operation: Keys | None = None
    reservoirs: list[Keys] | None = None
    demands: list[Keys] | None = None
    stages: list[Keys] | None = None
    values: Keys | None = None
    links: list[Keys] | None = None
    observed: Keys | None = None


def check_lists(keys: Keys) -> None:
    """Before any file is read."""
    for section, most in _LIMITS.items():
        if isinstance(given := keys.get(section), dict):
            raise KeyProblem(section, f"begin each one with [[{section}]], in double brackets.")
        if isinstance(given, list) and len(given) > most:
            raise KeyProblem(section, f"there are {len(given):,}; the limit is {most:,}.")


def _each(kind: Callable[..., Part], section: str, rows: Any, folder: Path) -> list[Part]:
    found = []
    for place, keys in enumerate(rows or (), 1):
        with under_key(f"{section}.{keys.get('name', place)}"):
            found.append(kind(**with_series_in(keys, folder)))
    return found


def _by_stages(stages: Mapping[str, Stages], keys: Keys) -> Keys:
    """From { by = "...", values = [...] }, with those stages in the place of their name."""
    if (name := str(keys["by"])) not in stages:
        cure = suggestion(name, stages) if stages else "Describe them in [[stages]]."
        raise KeyProblem("by", f'there are no stages "{name}". {cure}')
    return keys | {"by": stages[name]}


def _formula(values: Mapping[str, NamedValue], keys: Keys) -> Formula:
    """From { formula = "..." }, with the study's values that it names."""
    if others := keys.keys() - {"formula"}:
        raise KeyProblem(min(others), "a formula has no other key. Its units go in it, in quotes.")
    formula = Formula(keys["formula"], list(values.values()))
    formula.require_names(values)
    return formula


def _named_values(section: Keys | None, folder: Path) -> dict[str, NamedValue]:
    """Each is checked, even if nothing uses it."""
    with under_key("values"):
        given = {}
        for name, value in (section or {}).items():
            with under_key(name):
                given[name] = with_series(value, folder)
        values = named_values(given)
        for name, each in values.items():
            if isinstance(each.value, Formula):
                with under_key(name):
                    _formula(values, {"formula": each.value.formula})
    return values


def _with_formulas(given: Sections, folder: Path) -> Sections:
    read = partial(_formula, _named_values(given.values, folder))
    keys = {name: getattr(given, name) for name in Sections.model_fields if name != "values"}
    for stages in keys["stages"] or ():
        if isinstance(tests := stages.get("when"), str | list):  # they may be bare text
            listed = [tests] if isinstance(tests, str) else tests
            stages["when"] = [{"formula": t} if isinstance(t, str) else t for t in listed]
    for section in ("demands", "stages", "reservoirs", "links"):
        for place, row in enumerate(keys[section] or (), 1):
            if "formula" in row:
                cure = "when = [...]" if section == "stages" else 'flow = { formula = "..." }'
                key = f"{section}.{row.get('name', place)}.formula"
                raise KeyProblem(key, f"a formula is the value of a key, as in {cure}.")
    return Sections(**with_tables(keys, "formula", read))


def scheme_of(
    given: Sections, folder: Path
) -> tuple[Reservoir, Observed | None] | tuple[System, dict[str, Observed] | None]:
    """The scheme, and what was observed of it."""
    given = _with_formulas(given, folder)
    stages = _each(Stages, "stages", given.stages, folder)
    if twice := repeated(each.name for each in stages):
        raise KeyProblem("stages", f'"{twice}" is used twice. Give each a name of its own.')
    keys = {name: getattr(given, name) for name in Sections.model_fields}
    named = {each.name: each for each in stages}
    parts = Sections(**with_tables(keys, "by", partial(_by_stages, named)))
    uses = {"demands": _each(Demand, "demands", parts.demands, folder), "stages": stages}
    uses = {key: listed for key, listed in uses.items() if listed}
    if parts.reservoirs is not None:
        return _system(parts, uses, folder)
    if parts.links:
        raise KeyProblem("links", "a link joins two nodes. Describe them in [[reservoirs]].")
    if parts.reservoir is None and parts.plant is None:
        raise KeyProblem("reservoir", "this section is missing. Add it, with full_storage.")
    alone = _reservoir(parts.reservoir, parts.plant, parts.operation, uses, folder)
    check_formulas(alone)
    return alone, read_observed(parts.observed, folder)


def _reservoir(
    pool: Keys | None, plant: Keys | None, rule: Keys | None, uses: Keys, folder: Path
) -> Reservoir:
    keys = with_files({"full_storage": "0 Mm3"} if pool is None else pool, "reservoir", folder)
    if plant is not None:
        keys["plant"] = with_files(plant, "plant", folder)
    if rule is not None:
        keys["operation"] = with_files(rule, "operation", folder)
        if "step" in rule:
            keys["step"] = keys["operation"].pop("step")
    try:
        return Reservoir(**keys | uses)
    except KeyProblem as error:
        own_section = error.key.split(".")[0] in ("plant", "operation", "demands", "stages")
        key = error.key if own_section else f"reservoir.{error.key}"
        key = "operation.step" if error.key == "step" else key
        raise KeyProblem(key, error.problem) from None


def _node(keys: Keys, folder: Path) -> Node:
    known = [*_NODE_KEYS, *Reservoir.model_fields]
    if unknown := min(keys.keys() - known, default=None):
        raise KeyProblem(unknown, f"unknown key. {suggestion(unknown, known)}")
    links = {key: keys.pop(key) for key in _NODE_KEYS & keys.keys()}
    if not keys:  # a gauge, a weir or an intake
        return Node(**links)
    plant, rule = keys.pop("plant", None), keys.pop("operation", None)
    if isinstance(rule, dict) and "policy" in rule:
        raise KeyProblem("operation.policy", "a system has one policy, in its [operation].")
    if keys.keys() <= {"level"}:  # a run-of-river plant
        keys["full_storage"] = "0 Mm3"
    return Node(reservoir=_reservoir(keys, plant, rule, {}, folder), **links)


def _link(keys: Keys, place: int, folder: Path) -> Link:
    with under_key(f"links.{keys.get('name', place)}"):
        own = with_series_in({key: keys[key] for key in keys if key != "plant"}, folder)
        if (plant := keys.get("plant")) is not None:
            own["plant"] = with_files(plant, "plant", folder) if isinstance(plant, dict) else plant
        return Link(**own)


def _system(parts: Sections, uses: Keys, folder: Path) -> tuple[System, dict[str, Observed] | None]:
    if parts.observed:
        raise KeyProblem("observed", "in a system, put each under its own [reservoirs.observed].")
    if parts.reservoir or parts.plant:
        raise KeyProblem("reservoirs", "with these, remove [reservoir] and [plant].")
    nodes, observed = [], {}
    for place, given in enumerate(parts.reservoirs or (), 1):
        keys: Keys = {"name": f"reservoir {place}"} | given
        try:
            if seen := read_observed(keys.pop("observed", None), folder):
                observed[keys["name"]] = seen
            nodes.append(_node(keys, folder))
        except KeyProblem as error:
            key = f"{given.get('name', place)}.{error.key.removeprefix('reservoir.')}"
            raise KeyProblem(f"reservoirs.{key}", error.problem) from None
    rule = with_files(parts.operation or {}, "operation", folder)
    whole: Keys = {key: rule.pop(key) for key in ("step", "sharing") if key in rule}
    whole["operation"] = rule
    if parts.links:
        whole["links"] = [_link(keys, place, folder) for place, keys in enumerate(parts.links, 1)]
    return System(nodes=nodes, **whole, **uses), observed or None


def read_observed(keys: Any, folder: Path) -> Observed | None:
    """Each quantity names a column of the section's file, or is a table with a file of its own."""
    if keys is None:
        return None
    with under_key("observed"):
        if not isinstance(keys, dict):
            raise InputError(f"expected a table of keys, not {keys!r}.")
        shared = {key: keys[key] for key in _SHARED if key in keys}
        given = {key: value for key, value in keys.items() if key not in shared}
        for key in given.keys() & KINDS.keys():
            own = given[key] if isinstance(given[key], dict) else {"column": given[key]}
            given[key] = own if "file" in own else shared | own
            if "file" not in given[key]:
                raise KeyProblem("file", f"this key is missing. Name the file that has the {key}.")
        return Observed(**with_series(given, folder, by_hours=False))
