"""Any quantity that varies: by month, by day of the year, by date, by stage or by a formula."""

import zlib
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, share
from hydrostoch.reservoir.description.fields import as_fraction
from hydrostoch.reservoir.description.formulas.foreknown import (
    ANY_YEAR,
    bounds_by_month,
    greatest,
    has_peak,
)
from hydrostoch.reservoir.description.formulas.formula import (
    Formula,
    checked_formula,
    is_formula,
    series_or_formula,
)
from hydrostoch.reservoir.description.series import (
    Dated,
    Monthly,
    Series,
    by_day_of_year,
    checked,
    is_staged,
    known_months,
)
from hydrostoch.reservoir.description.stages import STORAGE_KINDS, Staged
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.units import Kind, Unit, parse_quantity, parse_unit

Varying = str | Monthly | Yearly | Dated | Staged | Formula
NEXT_TO_NOTHING = 0.02  # of the stage above: a cut to so little counts as one to nothing
_UNCUT = "uncut target"


def usual(value: Varying) -> Series | Formula:
    """The value itself, or that of its first stage."""
    return value.values[0] if isinstance(value, Staged) else value


def has_formula(value: Varying | None) -> bool:
    """Whether it is one, or has one for some stage."""
    values = value.values if isinstance(value, Staged) else [value]
    return any(isinstance(each, Formula) for each in values)


def unit_in(value: Varying, *kinds: Kind) -> Unit:
    value = usual(value)
    if isinstance(value, Formula):
        return value.unit_among(*kinds)
    if isinstance(value, str):
        return parse_quantity(value, *kinds)[1]
    return parse_unit(value.unit, *kinds)


def growth_of(value: Varying) -> float:
    value = usual(value)
    return value.growth if isinstance(value, Monthly | Yearly) else 0.0


def all_months(value: Varying, *kinds: Kind, state: bool = False) -> tuple[FloatArray, Kind]:
    """Every value that is given, in SI, and what they measure. Growth is left out.

    Of a formula, that is the most that it can give in each calendar month.
    """
    if isinstance(value, Formula):
        return greatest(value, ANY_YEAR, *kinds)
    if not isinstance(value, Staged):
        return known_months(value, *kinds, state=state)
    parts = [all_months(each, *kinds) for each in value.values]
    return np.concatenate([sizes for sizes, _ in parts]), parts[0][1]


def times(value: Varying, factor: float) -> Varying:
    if isinstance(value, Staged):
        return value.replace(values=[times(each, factor) for each in value.values])
    if isinstance(value, Formula):
        return value.times(factor)
    if isinstance(value, Monthly):
        return value.replace(monthly=np.multiply(value.monthly, factor))
    if isinstance(value, Yearly):
        return value.replace(yearly={date: each * factor for date, each in value.yearly})
    if isinstance(value, Dated):
        return value.replace(values=[each and each * factor for each in value.values])
    size, unit = parse_quantity(value, "power", "rate", "volume")
    return f"{float(size / unit.size * factor)!r} {unit.name}"


def without_lapses(value: Varying) -> Varying:
    """A cut to nothing is no delivery, so such a stage takes the value of the one above it."""
    if isinstance(value, Formula):
        return _never_nothing(value)
    if not isinstance(value, Staged):
        return value
    first, *lower = (_never_nothing(v) if isinstance(v, Formula) else v for v in value.values)
    kept = [first]
    for own in lower:
        kept.append(_or_else(own, kept[-1]))
    if all(own == kept[0] for own in kept):
        return kept[0]
    return value.replace(values=kept)


def _never_nothing(formula: Formula) -> Formula:
    """Where the pools or a stage cut a formula to nothing, it gives the most that it can."""
    kinds: tuple[Kind, ...] = ("power", "rate", "volume")
    (least, most), kind = bounds_by_month(formula, ANY_YEAR, *kinds)
    is_cut = formula.reads("storage", "level", "stage") and (least < NEXT_TO_NOTHING * most).any()
    if not (is_cut and has_peak(formula)) or any(n.startswith(_UNCUT) for n in formula.named):
        return formula
    unit, own = formula.unit_among(*kinds), zlib.crc32(formula.formula.encode())
    name = f"{unit.name}/month" if kind == "volume" and "/" not in unit.name else unit.name
    uncut = Monthly(unit=name, monthly=list(np.maximum(most, 0) / unit.size))
    asked, instead = f"value('asked {own}')", f"value('{_UNCUT} {own}')"
    if kind == "volume":
        instead += " * step"
    return Formula(
        f"{asked} if {asked} >= {NEXT_TO_NOTHING} * {instead} else {instead}",
        {f"asked {own}": formula, f"{_UNCUT} {own}": uncut},
    )


def _or_else(own: Series | Formula, above: Series | Formula) -> Series | Formula:
    """`own`, but `above` in the months in which it asks for nothing."""
    kinds: tuple[Kind, ...] = ("power", "rate", "volume")
    sizes, instead = all_months(own, *kinds)[0], all_months(above, *kinds)[0]
    if sizes.max() <= NEXT_TO_NOTHING * instead.max():
        return above
    if isinstance(own, str | Dated | Formula) or isinstance(above, Dated | Formula):
        return own
    by_day = isinstance(own, Yearly) or isinstance(above, Yearly)
    if by_day:
        sizes, instead = by_day_of_year(own, *kinds)[0], by_day_of_year(above, *kinds)[0]
    lapses = sizes < NEXT_TO_NOTHING * instead
    if not lapses.any():
        return own
    values = np.where(lapses, instead, sizes) / unit_in(own, *kinds).size
    return Yearly.of_days(values, own.unit, own.growth) if by_day else own.replace(monthly=values)


def quantity(*kinds: Kind, signed: bool = False, state: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: checked(value, *kinds, signed=signed, state=state))


def quantity_or_formula(*kinds: Kind, signed: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: series_or_formula(value, *kinds, signed=signed))


def staged_quantity(*kinds: Kind) -> BeforeValidator:
    """As `quantity`, but it may also be a formula, or have a value for each stage."""

    def check(value: Any) -> Varying:
        if not is_staged(value):
            return series_or_formula(value, *kinds)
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
    if is_formula(value):
        return checked_formula(value, "share")
    given = checked(value, "share")
    if all_months(given, "share")[0].max() > 1 or growth_of(given) > 0:
        raise InputError("this cannot exceed 100%.")
    return given


def _checked_pool(value: Any) -> Varying:
    given = checked(value, *STORAGE_KINDS, signed=True, state=True)
    sizes, kind = all_months(given, *STORAGE_KINDS, state=True)
    if kind == "share" and not 0 <= sizes.min() <= sizes.max() <= 1:
        raise InputError("a share of full storage is from 0 to 100%.")
    return given


def _checked_curve(value: Any) -> Varying:
    return checked_formula(value, *STORAGE_KINDS) if is_formula(value) else _checked_pool(value)


def is_share(pool: Varying) -> bool:
    """Whether a storage is given as a percentage of full storage."""
    return unit_in(pool, *STORAGE_KINDS).kind == "share"


StagedFlow = Annotated[Varying, staged_quantity("rate", "volume")]
StagedPower = Annotated[Varying, staged_quantity("power")]
StagedLimit = Annotated[Varying, staged_quantity("rate", "volume", "power")]
VaryingFlow = Annotated[Varying, quantity_or_formula("rate", "volume")]
VaryingPool = Annotated[Varying, BeforeValidator(_checked_pool)]
RuleCurve = Annotated[Varying, BeforeValidator(_checked_curve)]
VaryingShare = Annotated[Varying, BeforeValidator(_checked_share)]
