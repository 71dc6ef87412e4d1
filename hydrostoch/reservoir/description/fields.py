"""Building blocks of a description, checked alike in a study file and in Python."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from hydrostoch.errors import InputError, share, suggestion
from hydrostoch.flows import months
from hydrostoch.units import Kind, parse_quantity, to_si

Part = TypeVar("Part")


class KeyProblem(InputError):
    """A fault in one key of a description. Its parents add their own keys in front."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Name this key in front of any fault."""
    try:
        yield
    except KeyProblem as error:
        raise KeyProblem(".".join(filter(None, [key, error.key])), error.problem) from None
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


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
        """None gives any key its default."""
        if not isinstance(keys, dict):
            return keys
        for key in keys:
            if key not in cls.model_fields:
                raise KeyProblem(key, f"unknown key. {suggestion(key, cls.model_fields)}")
        return {
            k: v for k, v in keys.items() if v is not None or cls.model_fields[k].default is None
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. It is checked as a new one would be.

        Parameters
        ----------
        **changes
            New values, by key. None gives a key its default.

        Returns
        -------
        object
            Of the same class.
        """
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)


def _first_problem(error: ValidationError) -> KeyProblem:
    first = error.errors()[0]
    # Pydantic also lists the members of a union that it tried; they are no keys.
    path = [str(part + 1) if isinstance(part, int) else part for part in first["loc"]]
    path = [part for part in path if part.replace("_", "").isalnum()]
    path = [part for part in path if part not in ("str", "float") and not part[0].isupper()]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return KeyProblem(".".join(filter(None, [*path, cause.key])), cause.problem)
    if first["type"] == "missing":
        cause = "this key is missing. Add it."
    elif first["type"] in ("int_type", "float_type", "bool_type") and isinstance(
        first["input"], str
    ):
        cause = f"{first['msg']}, without quotes, not {first['input']!r}."
    elif first["type"] == "model_type":
        cause = f"expected a table of keys, not {first['input']!r}."
        if path[-1:] == ["curve"]:
            cause += " In Python, read a file with read_curve(path)."
    return KeyProblem(".".join(path), str(cause or f"{first['msg']}, not {first['input']!r}."))


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


def as_fraction(value: Any) -> Any:
    """A percentage such as "8%" as 0.08. Anything else is left as it is."""
    return to_si(value, "share") if isinstance(value, str) and value.endswith("%") else value


def _growth(value: Any) -> Any:
    value = as_fraction(value)
    if isinstance(value, int | float) and not -0.5 <= value <= 0.5:
        raise InputError('this is a share a year, from -0.5 to 0.5: for 2% write 0.02 or "2%".')
    return value


def _name(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise InputError("a name cannot be empty.")
    return value


def repeated(names: Iterable[str]) -> str | None:
    """The first name that is used twice, whatever its letter case."""
    seen: set[str] = set()
    for name in names:
        if name.casefold() in seen:
            return name
        seen.add(name.casefold())
    return None


def at_most(most: int, what: str) -> BeforeValidator:
    """Refuse a list that is too long, before any of it is looked at."""

    def check(items: Any) -> Any:
        if isinstance(items, Sized) and len(items) > most:
            raise InputError(f"there are {len(items):,} {what}; the limit is {most:,}. Merge some.")
        return items

    return BeforeValidator(check)


def _month_label(value: Any) -> str:
    months.serial_of(value)
    return str(value)


Numbers = Annotated[Sequence[float], BeforeValidator(_listed), AfterValidator(tuple)]
Share = Annotated[float, BeforeValidator(lambda value: share("this", as_fraction(value)))]
Growth = Annotated[float, BeforeValidator(_growth)]
Month = Annotated[int, BeforeValidator(months.month_number)]
MonthLabel = Annotated[str, BeforeValidator(_month_label)]  # such as 2001-01, or a year
Step = Literal["month", "ten days", "day", "hour"]
Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[
    tuple[Name, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]
Count = Annotated[int, Field(ge=1, strict=True)]


def quantity(*kinds: Kind, signed: bool = False, words: tuple[str, ...] = ()) -> BeforeValidator:
    """Check a number with its unit, such as "632 ft"."""

    def check(value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if parse_quantity(value, *kinds)[0] < 0 and not signed:
            raise InputError(f'"{value}" is negative, which it cannot be.')
        return str(value)

    return BeforeValidator(check)


def table_or(table: type[Description], otherwise: Callable[[Any], Any]) -> BeforeValidator:
    """Check a key that holds either a table of keys or a single value."""

    def check(value: Any) -> Any:
        if isinstance(value, dict):
            return table(**value)
        return value if isinstance(value, Description) else otherwise(value)

    return BeforeValidator(check)


Rate = Annotated[str, quantity("rate")]
SteadyFlow = Annotated[str, quantity("rate", "volume")]  # a volume is that of each month
Length = Annotated[str, quantity("length")]
Level = Annotated[str, quantity("length", signed=True)]
Power = Annotated[str, quantity("power")]
Pool = Annotated[str, quantity("volume", "length", signed=True)]  # a storage or a level


def parts_of(whole: Any, kind: type[Part]) -> list[Part]:
    """Every part of one kind, at any depth in a description or a list of them."""
    if isinstance(whole, kind):
        return [whole]
    if isinstance(whole, Description):
        given = whole.model_fields_set
        whole = [getattr(whole, key) for key in type(whole).model_fields if key in given]
    elif not isinstance(whole, list | tuple) or (whole and type(whole[0]) is float):
        return []  # a long list of numbers is not looked through
    return [part for item in whole for part in parts_of(item, kind)]
