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

from hydrostoch.errors import InputError
from hydrostoch.io.layouts.curve_tables import CURVES
from hydrostoch.io.study_text import toml_keys
from hydrostoch.io.tables.dates import month_named
from hydrostoch.reservoir.description.fields import Description, repeated
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.series import Monthly

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_DATE_AND_VALUE = re.compile(rf"(\d\d?-\d\d?)[\s:=]+({_NUMBER.pattern})[\s;,]*")
_FORMULA = re.compile(r"""\w\(|['"]""")  # a call, or a quantity in quotes
_COMMA = re.compile(r"""'[^']*'|"[^"]*"|[(),]""")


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
    def is_curve(self) -> bool:
        return self.key in CURVES

    @property
    def example(self) -> str:
        found = re.search(r'such as "(.*?)"', self.help)
        return self.default or (f"e.g. {found[1]}" if found else "")

    def text(self, value: Any) -> str:
        """A value of the study file, as a user would type it."""
        if (
            isinstance(value, dict)
            and value.keys() == {"unit", "monthly"}
            and isinstance(value["monthly"], list)
        ):
            return " ".join(map(str, [*value["monthly"], value["unit"]]))
        if isinstance(value, dict) and value.keys() == {"unit", "yearly"}:
            dates = value["yearly"]
            if isinstance(dates, dict):
                typed = "; ".join(f"{date} {size}" for date, size in dates.items())
                typed = f"{typed} {value['unit']}"
                with suppress(InputError):  # a faulty value is shown as it stands in the file
                    if _from_dates(typed) == value:
                        return typed
        is_formula = isinstance(value, dict) and value.keys() == {"formula"}
        if is_formula and self._is_formula(text := str(value["formula"])):
            return " ".join(text.splitlines())
        if isinstance(value, list) and all(self._parts(str(v)) == [v] for v in value):
            return ", ".join(value)
        return (
            value if isinstance(value, str) else "" if value is None else inline(value).as_string()
        )

    def _is_formula(self, text: str) -> bool:
        return Formula in self.types and bool(_FORMULA.search(text)) and text[:1] not in "{["

    def _parts(self, text: str) -> list[str]:
        """A comma within a formula's brackets or quotes parts nothing."""
        if Formula not in self.types:
            return [part.strip() for part in text.split(",")]
        depth, edges = 0, [-1]
        for mark in _COMMA.finditer(text):
            depth += {"(": 1, ")": -1}.get(mark[0], 0)
            if mark[0] == "," and not depth:
                edges.append(mark.start())
        return [text[a + 1 : b].strip() for a, b in itertools.pairwise([*edges, len(text)])]

    def value(self, text: str) -> Any:
        """The reverse. None leaves the key out."""
        if not text:
            return None
        if text[0] in "{[":
            text = " ".join(text.splitlines())
            return inline(toml_keys(f"value = {text}", "this")["value"])
        if bool in self.types and text in ("true", "false"):
            return text == "true"
        if self.key == "when":
            return self._parts(text)
        if self._is_formula(text):
            parts = [{"formula": p} if self._is_formula(p) else p for p in self._parts(text)]
            return inline(parts if self.key == "below" else {"formula": text})
        if self.by_month and (calendar := _from_dates(text) or _twelve_months(text)):
            return inline(calendar)
        if self.types & {int, float} and _NUMBER.fullmatch(text):
            return int(text) if text.lstrip("-+").isdigit() else float(text.replace(",", "."))
        if tuple in self.types and self.key != "columns" and ("," in text or self.key == "below"):
            return [part.strip() for part in text.split(",")]
        return text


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


def _from_dates(text: str) -> dict[str, Any] | None:
    """Dates of the year, each with its value, and then a unit: 04-01 10000; 09-15 3500 cfs."""
    pairs, rest = [], text
    while found := _DATE_AND_VALUE.match(rest):
        pairs.append((found[1], found[2]))
        rest = rest[found.end() :]
    if not pairs:
        return None
    if not rest or re.match(r"\d+-\d|\d+$", rest) or ";" in rest:
        raise InputError(
            "give each date with its value, and then the unit: 04-01 100; 09-15 35 cfs."
        )
    if twice := repeated(date for date, _ in pairs):
        raise InputError(f'"{twice}" is given twice. Give one value for it.')
    return {"unit": rest.strip("[]() "), "yearly": {date: _number(size) for date, size in pairs}}


def _number(text: str) -> int | float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f'the comma in "{text}" is ambiguous. Leave it out, or use a point.')
    return int(text) if text.isdigit() else float(text.replace(",", "."))


def _twelve_months(text: str) -> dict[str, Any] | None:
    """A row or a column of a spreadsheet, and a unit. Names of months, if given, set the order."""
    words = re.split(r",?[\s;]+" if len(text.split()) > 11 else r"[\s;,]+", text)
    order = [month for word in words if (month := month_named(word))]
    words = [word for word in words if word and not month_named(word)]
    runs = [list(run) for _, run in itertools.groupby(words, lambda w: bool(_NUMBER.fullmatch(w)))]
    numbers = max((run for run in runs if _NUMBER.fullmatch(run[0])), key=len, default=[])
    if len(numbers) < 3:
        return None
    unit = " ".join(word for run in runs if run is not numbers for word in run).strip("[]()")
    if len(numbers) == 13 and re.fullmatch("10+", numbers[-1]) and unit:  # as 1000 acre-ft
        unit = f"{numbers.pop()} {unit}"
    if len(numbers) == 12 and not unit:
        raise InputError("add the unit after the twelve numbers.")
    if len(numbers) != 12 or (order and sorted(order) != list(range(1, 13))):
        raise InputError(
            f"give twelve numbers from January, and then their unit. Here are {len(numbers)}."
        )
    values = [_number(n) for n in numbers]
    return {
        "unit": unit,
        "monthly": [v for _, v in sorted(zip(order or range(12), values, strict=True))],
    }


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
