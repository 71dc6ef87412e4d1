"""Study files: a record and a reservoir, described in TOML."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydrostoch.errors import InputError, listing
from hydrostoch.flows.record import FlowRecord
from hydrostoch.io.curve_files import read_columns
from hydrostoch.io.datasets import bundled_studies
from hydrostoch.io.files import PathLike, read_bytes
from hydrostoch.io.flow_files import read_flows
from hydrostoch.reservoir.description import Reservoir
from hydrostoch.reservoir.fields import Description, KeyProblem

FORMAT = 1
Keys = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Study:
    """A named flow record and reservoir."""

    name: str
    record: FlowRecord
    reservoir: Reservoir


class _Inflow(Description):
    file: str
    unit: str | None = None
    site: str | None = None


class _StudyFile(Description):
    format: int
    name: str | None = None
    inflow: _Inflow
    reservoir: Keys | None = None
    plant: Keys | None = None
    operation: Keys | None = None


def load_study(study: PathLike) -> Study:
    """Load a bundled study by name, or a TOML file by path."""
    path = study_path(study)
    try:
        keys = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is not a study file in TOML: {error}. Text and quantities go in double "
            "quotes, and paths use forward slashes. `hydrostoch init` writes an example."
        ) from error
    try:
        if keys.get("format") != FORMAT:
            found = f"is {keys['format']!r}" if "format" in keys else "is missing"
            raise KeyProblem(
                "format",
                f"{found}. This release reads format = {FORMAT}; a later one may read more.",
            )
        parts = _StudyFile(**keys)
        reservoir = _reservoir(parts.reservoir, parts.plant, parts.operation, path.parent)
        record = _record(parts.inflow, path.parent)
    except KeyProblem as error:
        raise InputError(f"{path}, {error}") from None
    return Study(parts.name or path.stem, record, reservoir)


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
    options = inflow.model_dump(exclude_none=True, exclude={"file"})
    try:
        return read_flows(folder / inflow.file, **options)
    except InputError as error:
        raise KeyProblem("inflow", str(error)) from None


def _with_files(keys: Keys | None, section: str, folder: Path) -> Keys:
    """The keys of a section, with each curve that names a file replaced by its columns."""
    keys = dict(keys or {})
    for key in ("curve", "tailwater", "efficiency"):
        value = keys.get(key)
        if isinstance(value, str) and (key == "curve" or re.search(r"\.[A-Za-z]{3,4}$", value)):
            try:
                keys[key] = read_columns(folder / value, key)
            except InputError as error:
                raise KeyProblem(f"{section}.{key}", str(error)) from None
    return keys


def _reservoir(pool: Keys | None, plant: Keys | None, rule: Keys | None, folder: Path) -> Reservoir:
    if pool is None and plant is None:
        raise KeyProblem("reservoir", "this section is missing. Add it, with full_storage.")
    keys = _with_files({"full_storage": "0 Mm3"} if pool is None else pool, "reservoir", folder)
    if plant is not None:
        keys["plant"] = _with_files(plant, "plant", folder)
    if rule is not None:
        keys["operation"] = rule
    try:
        return Reservoir(**keys)
    except KeyProblem as error:
        own_section = error.key.split(".")[0] in ("plant", "operation")
        key = error.key if own_section else f"reservoir.{error.key}"
        raise KeyProblem(key, error.problem) from None
