"""Study files: a record and a reservoir, described in TOML."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from hydrostoch.errors import InputError, listing, one_of, suggestion, warn
from hydrostoch.files import PathLike, read_bytes
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.io.curve_files import read_columns
from hydrostoch.io.datasets import bundled_studies
from hydrostoch.io.dated_files import DatedFile, DatedOptions, read_dated
from hydrostoch.io.ensemble_files import read_ensemble
from hydrostoch.io.flow_files import read_flows
from hydrostoch.io.tables.sheet import FlowOptions, TableOptions
from hydrostoch.io.tables.text import decode
from hydrostoch.reservoir.analysis.observations import AnyObserved
from hydrostoch.reservoir.description.fields import Description, KeyProblem, Month, MonthLabel
from hydrostoch.reservoir.description.observed import KINDS, Observed
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, Scheme, System
from hydrostoch.scheduling.demand import Demand

FORMAT = 1
Keys = dict[str, Any]
_NODE_KEYS = Node.model_fields.keys() - {"reservoir"}
_WORD_KEYS = (
    "shortage",
    "head_at",
    "priority",
    "gaps",
    "date_order",
    "year_label",
    "step",
    "sharing",
    "on_traces",
    "of",
)


@dataclass(frozen=True, eq=False)
class Study:
    """A named flow record, and a reservoir or a system of them."""

    name: str
    record: FlowRecord
    reservoir: Scheme
    schedule: Demand = field(default_factory=Demand)
    observed: AnyObserved | None = None  # for a system, by each reservoir's name

    def between(self, start: str | None, end: str | None) -> "Study":
        """The study with only these months of its record and of its observations."""
        limits = {key: month for key, month in (("start", start), ("end", end)) if month}
        observed = self.observed
        if isinstance(observed, Observed):
            observed = observed.replace(**limits)
        elif observed:
            observed = {name: each.replace(**limits) for name, each in observed.items()}
        return replace(self, record=self.record.between(start, end), observed=observed)

    def record_to_start_month(self) -> FlowRecord:
        """The record up to the eve of its last operating year."""
        record = self.record
        start = self.reservoir.operation.start_month or record.start_month
        return record.between(
            end=str(record.index[-1] - (record.first + len(record) - start + 1) % 12)
        )

    def traces_from(self, path: PathLike, **options: Any) -> Ensemble:
        """An ensemble file, cut to the study's sites if it has more."""
        ensemble = read_ensemble(path, **options)
        return ensemble if len(ensemble.sites) == 1 else ensemble.select(*self.record.sites)


class _Inflow(FlowOptions):
    file: str
    year_start: Month | None = None
    gaps: Literal["longest", "mean", "interpolate"] | None = None
    start: MonthLabel | None = None
    end: MonthLabel | None = None


class _CurveFile(TableOptions):
    file: str
    units: dict[str, str] | None = None


class _StudyFile(Description):
    format: int
    name: str | None = None
    inflow: _Inflow
    reservoir: Keys | None = None
    plant: Keys | None = None
    operation: Keys | None = None
    reservoirs: list[Keys] | None = None
    observed: Keys | None = None
    schedule: Keys | None = None


def load_study(study: PathLike, **inflow: Any) -> Study:
    """Load a bundled study by name, or a TOML file by path. `inflow` overrides keys of [inflow]."""
    path = study_path(study)
    try:
        keys = _tidy(tomllib.loads(_straightened(decode(read_bytes(path), str(path)))), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a study file in TOML: {error}. Text and quantities go in double "
            "quotes, and paths use forward slashes. `hydrostoch init` writes an example."
        ) from error
    try:
        if str(keys.get("format")) != str(FORMAT):
            found = f"is {keys['format']!r}" if "format" in keys else "is missing"
            raise KeyProblem(
                "format",
                f"{found}. This release reads format = {FORMAT}; a later one may read more.",
            )
        parts = _StudyFile(**keys)
        reservoir: Scheme
        observed: AnyObserved | None
        if parts.reservoirs is None:
            reservoir = _reservoir(parts.reservoir, parts.plant, parts.operation, path.parent)
            observed = _observed(parts.observed, path.parent)
        else:
            reservoir, observed = _system(parts, path.parent)
        with _under("schedule"):
            schedule = Demand(**_with_series(parts.schedule or {}, path.parent))
        record = _record(parts.inflow.replace(**inflow), path.parent)
    except KeyProblem as error:
        raise InputError(f"{path}, {error}") from None
    for warning in reservoir.warnings():
        warn(warning)
    return Study(parts.name or path.stem, record, reservoir, schedule, observed)


def _straightened(text: str) -> str:
    """Undo what word processors and old editors do to a text."""
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")
    return re.sub(r'(?m)^([^"\n]*)[\u201c\u201e]([^"\n]*?)[\u201d\u201c]', r'\1"\2"', text)


def _tidy(value: Any, path: Path, key: str = "") -> Any:
    """Keys, and words from a fixed list, may have any letter case. Stray spaces are dropped."""
    if isinstance(value, dict):
        keys = [name.strip().lower() for name in value]
        if len(set(keys)) < len(keys):
            raise InputError(f'{path}: "{max(keys, key=keys.count)}" is given twice. Keep one.')
        return {k: _tidy(item, path, k) for k, item in zip(keys, value.values(), strict=True)}
    if isinstance(value, list):
        return [_tidy(item, path, key) for item in value]
    if isinstance(value, str):
        return value.strip().lower() if key in _WORD_KEYS else value.strip()
    return value


def _beside(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def without_gaps(record: FlowRecord, gaps: str | None) -> FlowRecord:
    """The record as the option `gaps` has it: its longest stretch, filled, or as it is."""
    if gaps is not None:
        one_of("treatment of gaps", gaps, ("longest", "mean", "interpolate"))
    if gaps is None or not record.gaps():
        return record
    whole = record.longest_complete() if gaps == "longest" else record.filled(gaps)
    how = f"only {whole.span} is used" if gaps == "longest" else f'they are filled by "{gaps}"'
    warn(f"The record lacks {listing(record.gaps())}: {how}.")
    return whole


def study_path(study: PathLike) -> Path:
    path, bundled = Path(study).expanduser(), bundled_studies()
    if path.is_file():
        return path
    if str(study) in bundled:
        return bundled[str(study)]
    if (path / "study.toml").is_file():
        return path / "study.toml"
    raise InputError(
        f'"{study}" is neither a study file nor a bundled study ({listing(bundled)}). '
        "`hydrostoch init` writes a study to edit."
    )


def _record(inflow: _Inflow, folder: Path) -> FlowRecord:
    options = inflow.model_dump(exclude={"file", "gaps", "start", "end"})
    try:
        record = read_flows(_beside(folder, inflow.file), **options)
        return without_gaps(record.between(inflow.start, inflow.end), inflow.gaps)
    except InputError as error:
        raise KeyProblem("inflow", str(error)) from None


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Name this key in front of any fault."""
    try:
        yield
    except KeyProblem as error:
        raise KeyProblem(".".join(filter(None, [key, error.key])), error.problem) from None
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


def _with_series(value: Any, folder: Path) -> Any:
    """Keys, with each table that names a file replaced by that dated series."""
    if isinstance(value, dict) and "file" in value:
        source = DatedFile(**value)
        return read_dated(_beside(folder, source.file), source)
    if not isinstance(value, dict | list):
        return value
    found = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
        with _under(str(key)):
            found[key] = _with_series(item, folder) if isinstance(item, dict | list) else item
    return found if isinstance(value, dict) else list(found.values())


def _observed(keys: Any, folder: Path) -> Observed | None:
    """Each quantity names a column of the section's file, or is a table with a file of its own."""
    if keys is None:
        return None
    with _under("observed"):
        if not isinstance(keys, dict):
            raise InputError(f"expected a table of keys, not {keys!r}.")
        shared = {key: keys[key] for key in ("file", *DatedOptions.model_fields) if key in keys}
        given = {key: value for key, value in keys.items() if key not in shared}
        for key in given.keys() & KINDS.keys():
            own = given[key] if isinstance(given[key], dict) else {"column": given[key]}
            given[key] = own if "file" in own else shared | own
            if "file" not in given[key]:
                raise KeyProblem("file", f"this key is missing. Name the file that has the {key}.")
        return Observed(**_with_series(given, folder))


def _with_files(keys: Keys | None, section: str, folder: Path) -> Keys:
    """The keys of a section, with each curve or dated series that names a file read from it."""
    if not isinstance(keys, dict):
        raise KeyProblem(section, f"expected a table of keys, not {keys!r}.")
    keys = dict(keys)
    for key in ("curve", "tailwater", "efficiency"):
        value = keys.get(key)
        if isinstance(value, str) and (key == "curve" or re.search(r"\.[A-Za-z]{3,4}$", value)):
            value = {"file": value}
        if isinstance(value, dict) and "file" in value:
            try:
                source = _CurveFile(**value)
                options = FlowOptions(**source.model_dump(exclude={"file", "units"}))
                keys[key] = read_columns(
                    _beside(folder, source.file), key, options, source.units or {}
                )
            except InputError as error:
                hint = f' For a curve, write: {key} = {{ file = "...", decimal = "." }}.'
                raise KeyProblem(
                    f"{section}.{key}", str(error) + hint * ("--" in str(error))
                ) from None
    with _under(section):
        return dict(_with_series(keys, folder)) if "file" not in keys else keys


def _reservoir(pool: Keys | None, plant: Keys | None, rule: Keys | None, folder: Path) -> Reservoir:
    if pool is None and plant is None:
        raise KeyProblem("reservoir", "this section is missing. Add it, with full_storage.")
    keys = _with_files({"full_storage": "0 Mm3"} if pool is None else pool, "reservoir", folder)
    if plant is not None:
        keys["plant"] = _with_files(plant, "plant", folder)
    if rule is not None:
        keys["operation"] = _with_files(rule, "operation", folder)
    try:
        return Reservoir(**keys)
    except KeyProblem as error:
        own_section = error.key.split(".")[0] in ("plant", "operation")
        key = error.key if own_section else f"reservoir.{error.key}"
        raise KeyProblem(key, error.problem) from None


def _system(parts: _StudyFile, folder: Path) -> tuple[System, dict[str, Observed] | None]:
    if parts.observed:
        raise KeyProblem("observed", "in a system, put each under its own [reservoirs.observed].")
    if parts.reservoir or parts.plant:
        raise KeyProblem(
            "reservoirs", "with these, [reservoir] and [plant] have no place. Remove them."
        )
    nodes, observed = [], {}
    for place, given in enumerate(parts.reservoirs or (), 1):
        keys: Keys = {"name": f"reservoir {place}"} | given
        try:
            if seen := _observed(keys.pop("observed", None), folder):
                observed[keys["name"]] = seen
            for key in keys.keys() - _NODE_KEYS - Reservoir.model_fields.keys():
                raise KeyProblem(
                    key, f"unknown key. {suggestion(key, [*_NODE_KEYS, *Reservoir.model_fields])}"
                )
            links = {key: keys.pop(key) for key in _NODE_KEYS & keys.keys()}
            plant, rule = keys.pop("plant", None), keys.pop("operation", None)
            if keys.keys() <= {"level"}:  # a run-of-river plant, or a junction
                keys["full_storage"] = "0 Mm3"
            reservoir = _reservoir(keys, plant, rule, folder)
            nodes.append(Node(reservoir=reservoir, **links))
        except KeyProblem as error:
            key = error.key.removeprefix("reservoir.")
            raise KeyProblem(
                f"reservoirs.{given.get('name', place)}.{key}", error.problem
            ) from None
    rule = _with_files(parts.operation or {}, "operation", folder)
    whole: Keys = {key: rule.pop(key) for key in ("step", "sharing") if key in rule}
    whole["operation"] = rule
    return System(nodes=nodes, **whole), observed or None
