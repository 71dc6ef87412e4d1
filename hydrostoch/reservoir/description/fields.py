"""Building blocks of a description, checked alike in a study file and in Python."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share, suggestion
from hydrostoch.flows.months import month_number
from hydrostoch.units import Kind, parse_quantity, parse_unit


class KeyProblem(InputError):
    """A fault in one key of a description. Its parents add their own keys in front."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class Description(pydantic.BaseModel):
    """An immutable, checked part of a study. `replace` gives a changed copy."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _first_problem(error) from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise KeyProblem(key, f"unknown key. {suggestion(key, cls.model_fields)}")
        return keys

    def replace(self, **changes: Any) -> Self:
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)


def _first_problem(error: ValidationError) -> KeyProblem:
    first = error.errors()[0]
    # Pydantic also lists the members of a union that it tried; they are no keys.
    path = [str(part) for part in first["loc"] if str(part).replace("_", "").isalnum()]
    path = [part for part in path if part not in ("str", "float") and not part[0].isupper()]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return KeyProblem(".".join(filter(None, [*path, cause.key])), cause.problem)
    if first["type"] == "missing":
        cause = "this key is missing. Add it."
    elif first["type"] == "model_type":
        cause = f"expected a table of keys, not {first['input']!r}."
        cause += " In Python, read a file with read_curve(path)." * (path[-1:] == ["curve"])
    return KeyProblem(".".join(path), str(cause or f"{first['msg']}, not {first['input']!r}."))


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


Numbers = Annotated[Sequence[float], BeforeValidator(_listed), AfterValidator(tuple)]
Share = Annotated[float, BeforeValidator(lambda value: share("this", value))]
Month = Annotated[int, BeforeValidator(month_number)]
Count = Annotated[int, Field(ge=1, strict=True)]


class Monthly(Description):
    """A value for each calendar month, January first."""

    unit: str
    monthly: Numbers

    @model_validator(mode="after")
    def _twelve(self) -> Self:
        if len(self.monthly) != 12:
            raise KeyProblem("monthly", f"give 12 values, January first, not {len(self.monthly)}.")
        return self


def by_month(value: str | Monthly, *kinds: Kind) -> tuple[FloatArray, Kind]:
    """Twelve values in SI, and what they measure."""
    if isinstance(value, Monthly):
        unit = parse_unit(value.unit, *kinds)
        return np.array(value.monthly) * unit.size, unit.kind
    size, unit = parse_quantity(value, *kinds)
    return np.full(12, size), unit.kind


def unit_of(value: str | Monthly, *kinds: Kind) -> str:
    return value.unit if isinstance(value, Monthly) else parse_quantity(value, *kinds)[1].name


def quantity(*kinds: Kind, signed: bool = False, words: tuple[str, ...] = ()) -> BeforeValidator:
    """Check a number with its unit, such as "632 ft"."""

    def check(value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if parse_quantity(value, *kinds)[0] < 0 and not signed:
            raise InputError(f'"{value}" is negative, which it cannot be.')
        return str(value)

    return BeforeValidator(check)


def monthly_quantity(*kinds: Kind, signed: bool = False) -> BeforeValidator:
    """Check a quantity that is constant, or given by month."""

    def check(value: Any) -> str | Monthly:
        if isinstance(value, list | tuple):
            raise InputError('a list needs its unit: write { unit = "...", monthly = [...] }.')
        value = Monthly(**value) if isinstance(value, dict) else value
        given = value if isinstance(value, Monthly) else str(value)
        if by_month(given, *kinds)[0].min() < 0 and not signed:
            raise InputError("this cannot be negative.")
        return given

    return BeforeValidator(check)


def table_or(table: type[Description], otherwise: Callable[[Any], Any]) -> BeforeValidator:
    """Check a key that holds either a table of keys or a single value."""

    def check(value: Any) -> Any:
        if isinstance(value, dict):
            return table(**value)
        return value if isinstance(value, Description) else otherwise(value)

    return BeforeValidator(check)


Rate = Annotated[str, quantity("rate")]
Length = Annotated[str, quantity("length")]
Level = Annotated[str, quantity("length", signed=True)]
Power = Annotated[str, quantity("power")]
MonthlyFlow = Annotated[str | Monthly, monthly_quantity("rate", "volume")]
MonthlyPool = Annotated[str | Monthly, monthly_quantity("volume", "length", signed=True)]
