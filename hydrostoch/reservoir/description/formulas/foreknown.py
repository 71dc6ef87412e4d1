"""What formulas can be told before a run: the calendar, and their named series."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.flows.months import month_seconds
from hydrostoch.reservoir.description.formulas.bounds import (
    Foreknown,
    FormulaBounds,
    between,
    bounds_of,
)
from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.series import Series, known_months
from hydrostoch.units import DAY, HOUR, Kind, Unit

NEUTRAL = "m3/s"
_STEPS = {"hour": (HOUR, HOUR), "day": (DAY, DAY), "ten days": (8 * DAY, 11 * DAY)}


def as_it_holds(series: Series) -> Series:
    """The same numbers in a unit of size one, whose mean is taken over a step.

    Elsewhere a year's volume would be spread over its months. In a formula, a volume is a volume.
    """
    assert not isinstance(series, str)
    return series.model_copy(update={"unit": NEUTRAL})


def calendar_of(month: IntArray, seconds: FloatArray, step: str) -> dict[str, FormulaBounds]:
    """Within months that are numbered from 1, and have these lengths."""
    return {
        "month": between(month.astype(float), month.astype(float)),
        "month length": between(seconds, seconds),
        "step": between(*_STEPS.get(step, (seconds, seconds))),
        "day": between(1, 31),
        "weekday": between(0, 6),
        "hour": between(0, 23),
    }


def bounds_by_month(formula: Formula, known: Foreknown, *kinds: Kind) -> tuple[FormulaBounds, Kind]:
    """For a key that takes amounts by the month, where a formula's amount is that of its step."""
    kind, (least, most) = formula.kind_among(*kinds), bounds_of(formula, known)
    if kind in ("volume", "length"):
        month, step = known.calendar["month length"].most, known.calendar["step"]
        least, most = least * month / step.most, most * month / step.least
    return FormulaBounds(least, most), kind


def _any_year(series: Series, unit: Unit) -> FormulaBounds:
    sizes = known_months(as_it_holds(series), "rate")[0] * unit.size
    return between(sizes, sizes) if hasattr(series, "monthly") else between(min(sizes), max(sizes))


ANY_YEAR = Foreknown(calendar_of(np.arange(1, 13), month_seconds(12, 12), "month"), _any_year)


def greatest(formula: Formula, known: Foreknown, *kinds: Kind) -> tuple[FloatArray, Kind]:
    """The most that a flow or a power can be, and what it measures.

    Where nothing bounds it, one unit stands in. That says only that something may be asked.
    """
    (_, most), kind = bounds_by_month(formula, known, *kinds)
    stand_in = formula.unit_among(*kinds).size
    return np.where(np.isfinite(most), np.maximum(most, 0.0), stand_in), kind


def has_peak(formula: Formula, known: Foreknown = ANY_YEAR) -> bool:
    """Whether its bound tells how much it asks.

    It does not if it is infinite, or is that of what is left of a sum over many steps.
    """
    is_account = formula.measure == DIMENSIONS["volume"] and formula.reads("so_far", "over_last")
    return not is_account and bool(np.isfinite(bounds_of(formula, known).most).all())
