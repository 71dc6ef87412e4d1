"""The sum of several reservoirs' own targets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.description.operation import TARGET_KINDS, target_unit
from hydrostoch.reservoir.description.series import Dated, Monthly, gathering_of
from hydrostoch.reservoir.description.varying import Varying, all_months, growth_of, usual


def summed(targets: Sequence[Varying]) -> Varying:
    """In the unit of the first. All must measure the same."""
    unit, targets = target_unit(targets[0]), [usual(target) for target in targets]
    dated = [target for target in targets if isinstance(target, Dated)]
    growths = {growth_of(target) for target in targets}
    if len(growths) > 1 or len({target.on_traces for target in dated}) > 1:
        raise InputError(
            "The reservoirs' targets cannot be added up, since they differ in growth or on_traces. "
            "Give them the same, or give each by date."
        )
    calendar = [all_months(t, *TARGET_KINDS)[0] for t in targets if not isinstance(t, Dated)]
    total = np.sum([np.zeros(12), *calendar], axis=0) / unit.size
    if not dated:
        return Monthly(unit=unit.name, monthly=list(total), growth=growths.pop())
    units = [target_unit(target) for target in dated]
    parts = [
        t.by_months(gathering_of(own)) * own.size / unit.size
        for t, own in zip(dated, units, strict=True)
    ]
    whole = pd.concat(parts, axis=1).sort_index().sum(axis=1, skipna=False).dropna()
    if whole.empty:
        raise InputError("The reservoirs' dated targets share no month. Check their dates.")
    index = pd.PeriodIndex.from_ordinals(whole.index - months.serial(1970, 1), freq="M")
    series = pd.Series(whole.to_numpy() + total[whole.index % 12], index)
    return Dated(series, unit.name, on_traces=dated[0].on_traces, name="the reservoirs' targets")
