"""Read the files that a study names: its curves and its dated series."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hydrostoch.errors import InputError
from hydrostoch.io.curve_files import read_columns
from hydrostoch.io.dated_files import DatedFile, read_dated
from hydrostoch.io.layouts.curve_tables import CURVES, Naming
from hydrostoch.io.tables.sheet import FlowOptions, TableOptions
from hydrostoch.reservoir.description.fields import KeyProblem, under_key

Keys = dict[str, Any]


class _CurveFile(TableOptions):
    file: str
    units: dict[str, str] | None = None
    level: str | int | None = None
    storage: str | int | None = None
    area: str | int | None = None
    discharge: str | int | None = None
    head: str | int | None = None
    efficiency: str | int | None = None


def beside(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def file_keys(given: str | Keys) -> Keys:
    """A file may be named alone, or in a table with its options."""
    return {"file": given} if isinstance(given, str) else given


def with_tables(value: Any, marker: str, read: Callable[[Keys], Any]) -> Any:
    """Keys, with each table that has the key `marker` replaced by what `read` makes of it."""
    if isinstance(value, dict) and marker in value:
        return read(value)
    if not isinstance(value, dict | list):
        return value
    found = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
        listed = isinstance(value, list) and isinstance(item, dict) and marker not in item
        with under_key(str(item.get("name", key) if listed else key)):
            found[key] = with_tables(item, marker, read)
    return found if isinstance(value, dict) else list(found.values())


def with_series(value: Any, folder: Path, by_hours: bool = True) -> Any:
    """Keys, with each table that names a file replaced by that dated series."""

    def read(keys: Keys) -> Any:
        source = DatedFile(**keys)
        return read_dated(beside(folder, source.file), source, by_hours)

    return with_tables(value, "file", read)


def with_series_in(keys: Keys, folder: Path) -> Keys:
    """A key "file" of the section itself is left, to be refused as unknown."""
    return keys if "file" in keys else dict(with_series(keys, folder))


def with_files(keys: Keys | None, section: str, folder: Path) -> Keys:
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
                options = FlowOptions(**source.model_dump(include=set(TableOptions.model_fields)))
                naming = Naming(source.model_dump(include=set(CURVES[key])), source.units or {})
                keys[key] = read_columns(beside(folder, source.file), key, options, naming)
            except InputError as error:
                hint = f' In a study, such options go beside the file: {key} = {{ file = "...", ... }}.'
                problem = f"{error}{hint}" if " = " in str(error) else str(error)
                raise KeyProblem(f"{section}.{key}", problem) from None
    with under_key(section):
        return with_series_in(keys, folder)
