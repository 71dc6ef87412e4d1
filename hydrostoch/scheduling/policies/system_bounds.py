"""What a system could do with perfect foresight."""

import pandas as pd

from hydrostoch.flows.ensemble import Flows
from hydrostoch.scheduling.policies.goal import Goal


def bound_of(goal: Goal, flows: Flows) -> pd.Series:
    return pd.Series(dtype=float)
