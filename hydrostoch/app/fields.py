"""A key of a description as a field of a form: its help, and its value as text and back."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args, get_origin

import tomlkit

from hydrostoch.app.calendars import NUMBER, calendar_of, calendar_text
from hydrostoch.app.changing import changed, is_change
from hydrostoch.app.curves import curve_text
from hydrostoch.errors import InputError
from hydrostoch.io.layouts.curve_tables import CURVES
from hydrostoch.io.study_text import toml_keys
from hydrostoch.reservoir.description.fields import Description
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.series import Monthly

_FORMULA = re.compile(r"""\w\(|['"]|\sif\s.*\selse\s""")  # a call, a quantity in quotes or a choice
_MARK = re.compile(r"""'[^']*'|"[^"]*"|[(){}|]|(?<!\d),|,(?= \D)""")
_BY_STAGES = re.compile(r"(?is)by ([^|]+?):\s(.*)")
_STAGED = {"flow", "power", "limit", "target", "minimum_flow", "withdrawal", "bypass"}
BETWEEN = " | "  # the values of the stages; the page shows them as a table


@dataclass(frozen=True)
class Field:
    key: str
    help: str
    required: bool
    default: str
    choices: tuple[str, ...]
    types: frozenset[Any]  # all that its annotation names

    @property
    def label(self) -> str:
        return self.key.replace("_", " ").capitalize()

    @property
    def by_month(self) -> bool:
        return Monthly in self.types

    @property
    def takes_formula(self) -> bool:
        return Formula in self.types

    @property
    def is_curve(self) -> bool:
        return self.key in CURVES

    @property
    def example(self) -> str:
        found = re.search(r'such as "(.*?)"', self.help)
        return self.default or (f"e.g. {found[1]}" if found else "")

    @property
    def is_list(self) -> bool:
        """Whether it has a value for each stage from the first."""
        return self.key in ("below", "when")

    @property
    def by_stages(self) -> bool:
        return self.key in _STAGED

    def text(self, value: Any) -> str:
        """A value of the study file, as a user would type it, or failing that as the file has it."""
        if value is None or isinstance(value, str):
            return value or ""
        with suppress(InputError, TypeError, KeyError, AttributeError, ValueError):  # a faulty one
            text = self._typed(value)
            if self.is_curve or self._means(text, value):
                return text
        return _toml(value)

    def _means(self, text: str, value: Any) -> bool:
        meant = self._value(text)
        return bool(meant == value or [meant] == value)

    def _typed(self, value: Any) -> str:
        if self.is_curve and isinstance(value, dict):
            return curve_text(value)
        if self.is_list:
            return BETWEEN.join(map(self._one_typed, value))
        if isinstance(value, dict) and value.keys() == {"by", "values"}:
            return f"by {value['by']}: {BETWEEN.join(map(self._one_typed, value['values']))}"
        return ", ".join(value) if isinstance(value, list) else self._one_typed(value)

    def _one_typed(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        with suppress(InputError, TypeError, KeyError, AttributeError):
            text = value["formula"] if "formula" in value else calendar_text(value)
            if self._one_value(text) == value:
                return " ".join(text.splitlines())
        return _toml(value)

    def _is_formula(self, text: str) -> bool:
        return self.takes_formula and bool(_FORMULA.search(text))

    def value(self, text: str) -> Any:
        """The reverse. None leaves the key out."""
        return inline(self._value(text)) if text else None

    def _value(self, text: str) -> Any:
        if self.by_stages and (staged := _BY_STAGES.fullmatch(text)):
            return {"by": staged[1].strip(), "values": self._by_stage(staged[2].split("|"))}
        if self.is_list and text[0] != "[":
            return [self._one_value(part) for part in _listed(text)]
        if bool in self.types and text in ("true", "false"):
            return text == "true"
        has_names = tuple in self.types and not self.by_month and self.key != "columns"
        if has_names and "," in text and text[0] not in "{[":
            return [part.strip() for part in text.split(",")]
        return self._one_value(text)

    def _by_stage(self, texts: list[str]) -> list[Any]:
        """A cut, such as "-10%", is of the first value."""
        values: list[Any] = []
        for stage, text in enumerate(text.strip() for text in texts):
            if not text:
                raise InputError(f"stage {stage} has no value. Give one, or a cut such as -10%.")
            is_cut = stage and is_change(text)
            values.append(changed(values[0], text) if is_cut else self._one_value(text))
        return values

    def _one_value(self, text: str) -> Any:
        if text.startswith(("{", "[")):
            return _from_toml(text)
        if self.key == "when":
            return text
        if self._is_formula(text):
            return {"formula": text}
        if self.by_month and (calendar := calendar_of(text)):
            return calendar
        if self.types & {int, float} and NUMBER.fullmatch(text):
            return int(text) if text.lstrip("-+").isdigit() else float(text.replace(",", "."))
        return text


def _listed(text: str) -> list[str]:
    """Bars part the values. So do commas, but not within a formula, a table or a number."""
    edges, depth = [-1], 0
    for mark in _MARK.finditer(text):
        depth += {"(": 1, "{": 1, ")": -1, "}": -1}.get(mark[0], 0)
        if not depth and (mark[0] == "|" or (mark[0] == "," and "|" not in text)):
            edges.append(mark.start())
    parts = [text[a + 1 : b].strip() for a, b in itertools.pairwise([*edges, len(text)])]
    if not all(parts):
        raise InputError(f"stage {parts.index('') + 1} is empty. Fill it in, or move the rest up.")
    return parts


def _toml(value: Any) -> str:
    return str(inline(value).as_string())


def _from_toml(text: str) -> Any:
    try:
        return toml_keys(f"value = {' '.join(text.splitlines())}", "this")["value"]
    except InputError:
        raise InputError(
            "this opens with a bracket, as in the study file, but is not TOML. Close each bracket, "
            'part the items by commas, and put each quantity in quotes: "3 Mm3".'
        ) from None


def inline(value: Any) -> Any:
    """A value as TOML on one line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(inline, value))
        return array
    return tomlkit.item(value)


def _types(annotation: Any) -> Iterator[Any]:
    yield get_origin(annotation) or annotation
    for part in get_args(annotation):
        yield from _types(part)


def _helps(model: type[Description]) -> dict[str, str]:
    """The docstring under each key."""
    found = {}
    for kind in (kind for kind in reversed(model.__mro__) if issubclass(kind, Description)):
        (defined,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
        for key, below in itertools.pairwise(getattr(defined, "body", ())):
            if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                found[ast.unparse(key.target)] = str(ast.literal_eval(below.value))
    return found


@cache
def fields_of(model: type[Description]) -> dict[str, Field]:
    helps, found = _helps(model), {}
    for key, info in model.model_fields.items():
        parts = list(_types(info.annotation))
        types = frozenset(part for part in parts if isinstance(part, type))
        words = [part for part in parts if isinstance(part, str)] if Literal in parts else []
        default = info.default if isinstance(info.default, str | int | float) else ""
        found[key] = Field(
            key=key,
            help=helps.get(key, ""),
            required=info.is_required(),
            default=str(default).lower() if isinstance(default, bool) else str(default),
            choices=("true", "false") if bool in types else () if tuple in types else tuple(words),
            types=types,
        )
    return found
