"""Any quantity that varies: by month, by date or by stage."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share
from hydrostoch.reservoir.description.fields import as_fraction
from hydrostoch.reservoir.description.series import (
    Dated,
    Monthly,
    Series,
    checked,
    is_staged,
    known_months,
)
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.units import Kind, Unit, parse_quantity, parse_unit

Varying = str | Monthly | Dated | Staged
NEXT_TO_NOTHING = 0.02  # of the stage above: a cut to so little counts as one to nothing


def usual(value: Varying) -> Series:
    """The value itself, or that of its first stage."""
    return value.values[0] if isinstance(value, Staged) else value


def unit_in(value: Varying, *kinds: Kind) -> Unit:
    value = usual(value)
    if isinstance(value, str):
        return parse_quantity(value, *kinds)[1]
    return parse_unit(value.unit, *kinds)


def growth_of(value: Varying) -> float:
    value = usual(value)
    return value.growth if isinstance(value, Monthly) else 0.0


def all_months(value: Varying, *kinds: Kind, state: bool = False) -> tuple[FloatArray, Kind]:
    """Every value that is given, in SI, and what they measure. Growth is left out."""
    if not isinstance(value, Staged):
        return known_months(value, *kinds, state=state)
    parts = [known_months(each, *kinds) for each in value.values]
    return np.concatenate([sizes for sizes, _ in parts]), parts[0][1]


def times(value: Varying, factor: float) -> Varying:
    if isinstance(value, Staged):
        return value.replace(values=[times(each, factor) for each in value.values])
    if isinstance(value, Monthly):
        return value.replace(monthly=np.multiply(value.monthly, factor))
    if isinstance(value, Dated):
        return value.replace(values=[each and each * factor for each in value.values])
    size, unit = parse_quantity(value, "power", "rate", "volume")
    return f"{float(size / unit.size * factor)!r} {unit.name}"


def without_lapses(value: Varying) -> Varying:
    """A cut to nothing is no delivery, so such a stage takes the value of the one above it."""
    if not isinstance(value, Staged):
        return value
    kept = [value.values[0]]
    for own in value.values[1:]:
        kept.append(_or_else(own, kept[-1]))
    if all(own == kept[0] for own in kept):
        return kept[0]
    return value.replace(values=kept)


def _or_else(own: Series, above: Series) -> Series:
    """`own`, but `above` in the months in which it asks for nothing."""
    kinds: tuple[Kind, ...] = ("power", "rate", "volume")
    sizes, instead = known_months(own, *kinds)[0], known_months(above, *kinds)[0]
    if sizes.max() <= NEXT_TO_NOTHING * instead.max():
        return above
    if not isinstance(own, Monthly) or isinstance(above, Dated):
        return own
    lapses = sizes < NEXT_TO_NOTHING * instead
    in_own_unit = instead / unit_in(own, *kinds).size
    return own.replace(monthly=np.where(lapses, in_own_unit, own.monthly)) if lapses.any() else own


def quantity(*kinds: Kind, signed: bool = False, state: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: checked(value, *kinds, signed=signed, state=state))


def staged_quantity(*kinds: Kind) -> BeforeValidator:
    """As `quantity`, but it may also have a value for each stage."""

    def check(value: Any) -> Varying:
        if not is_staged(value):
            return checked(value, *kinds)
        staged = Staged(**value) if isinstance(value, dict) else value
        unit_in(staged, *kinds)
        return staged

    return BeforeValidator(check)


def _checked_share(value: Any) -> Varying:
    """Bare numbers are shares of one."""
    if isinstance(value, list | tuple | np.ndarray):
        value = Monthly(unit="%", monthly=[100 * share("this", as_fraction(v)) for v in value])
    elif isinstance(value, int | float):
        value = f"{100 * share('this', value):.15g}%"
    given = checked(value, "share")
    if all_months(given, "share")[0].max() > 1 or growth_of(given) > 0:
        raise InputError("this cannot exceed 100%.")
    return given


StagedFlow = Annotated[Varying, staged_quantity("rate", "volume")]
VaryingFlow = Annotated[Varying, quantity("rate", "volume")]
VaryingPool = Annotated[Varying, quantity("volume", "length", signed=True, state=True)]
VaryingShare = Annotated[Varying, BeforeValidator(_checked_share)]
