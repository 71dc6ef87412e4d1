"""The sum of several reservoirs' own targets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import TARGET_KINDS, Operation, target_unit
from hydrostoch.reservoir.description.series import (
    Dated,
    Monthly,
    Series,
    by_day_of_year,
    changes_by_day,
    gathering_of,
)
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import Varying, all_months, growth_of, usual
from hydrostoch.reservoir.description.yearly import Yearly
from hydrostoch.units import Unit


def _at_most(target: Series | Formula) -> Series:
    """The sum only names the targets: each is still followed and judged by itself."""
    if not isinstance(target, Formula):
        return target
    unit = target_unit(target)
    return Monthly(unit=unit.name, monthly=list(all_months(target, *TARGET_KINDS)[0] / unit.size))


def summed(given: Sequence[Varying]) -> Varying:
    """In the unit of the first. All must measure the same."""
    unit, targets = target_unit(given[0]), [_at_most(usual(target)) for target in given]
    dated = [target for target in targets if isinstance(target, Dated)]
    growths = {growth_of(target) for target in targets}
    if len(growths) > 1 or len({target.on_traces for target in dated}) > 1:
        raise InputError(
            "The reservoirs' targets cannot be added up, since they differ in growth or on_traces. "
            "Give them the same, or give each by date."
        )
    if dated:
        return _summed_by_date(targets, unit, dated[0].on_traces)
    if changes_by_day(targets):
        by_day = [by_day_of_year(t, *TARGET_KINDS)[0] for t in targets if not isinstance(t, Dated)]
        total, name = np.sum(by_day, axis=0) / unit.size, unit.name
        return Yearly.of_days(
            total, f"{name}/month" if gathering_of(unit) == "total" else name, growths.pop()
        )
    total = np.sum([all_months(t, *TARGET_KINDS)[0] for t in targets], axis=0) / unit.size
    return Monthly(unit=unit.name, monthly=list(total), growth=growths.pop())


def _summed_by_date(targets: Sequence[Series], unit: Unit, on_traces: str | None) -> Dated:
    """At the shortest step of any of them, in the months in which all have a value."""
    known = [t.by_months(gathering_of(target_unit(t))) for t in targets if isinstance(t, Dated)]
    shared = pd.concat(known, axis=1).dropna().sort_index().index
    if shared.empty:
        raise InputError("The reservoirs' dated targets share no month. Check their dates.")
    parts = []
    for stretch in np.split(shared.to_numpy(), np.flatnonzero(np.diff(shared) > 1) + 1):
        time = Timeline.of(Operation(), "m3/s", int(stretch[0]), len(stretch))
        spans = Spans.of(time, "hour", list(targets))
        total = np.sum([spans.values(t, *TARGET_KINDS)[0] for t in targets], axis=0)
        parts.append(spans.dated(total, unit))
    return Dated(pd.concat(parts), unit.name, on_traces=on_traces, name="the reservoirs' targets")
