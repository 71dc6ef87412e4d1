"""Give a policy that reads predictors their latest readings. `informed.py` trains such a policy."""

from dataclasses import replace

import numpy as np

from hydrostoch.flows import months
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.reservoir.description.policy import Informed, PolicyRule
from hydrostoch.reservoir.description.system import Scheme


def reading(informed: Informed, predictors: Predictors) -> Informed:
    """The same policy, with the news of these predictors for each month that follows one of theirs."""
    known = predictors.month_ends(informed.names)
    month = months.months_of_year(predictors.first + 1, len(known))
    weights = informed.weights[month]
    news = informed.constants[month] + np.where(weights == 0, 0.0, weights * known).sum(axis=(1, 2))
    return replace(informed, first=predictors.first + 1, news=news)


def told(scheme: Scheme, predictors: Predictors | None) -> Scheme:
    """The scheme, with its policy reading these predictors, if it was made to read any."""
    rule: PolicyRule | None = scheme.operation.policy
    if not (predictors and rule and rule.informed):
        return scheme
    return scheme.operated(policy=replace(rule, informed=reading(rule.informed, predictors)))
