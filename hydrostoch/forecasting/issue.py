"""The day on which a forecast is issued, and so what it may know."""

from dataclasses import dataclass, replace

import pandas as pd

from hydrostoch.flows import days, months


@dataclass(frozen=True)
class Issue:
    """Months are serial numbers.

    With flows to 12 April and snow to 14 April, `first` and `month` are both April, `flow_days` is
    12 and `day` is 14. With flows to February and snow to 31 March, `first` is March, `month` is
    April, and both counts of days are 0.
    """

    first: int  # the month after the last whole one of the flows
    month: int  # in which the forecast is issued
    day: int = 0  # days of that month that have passed
    flow_days: int = 0  # days of the month `first` whose flows are known

    @classmethod
    def opening(cls, month: int) -> "Issue":
        """On the first day of a month, with all the flows before it."""
        return cls(month, month)

    def earlier(self, years: int) -> "Issue":
        """The same date in an earlier year."""
        return replace(self, first=self.first - 12 * years, month=self.month - 12 * years)

    @property
    def date(self) -> pd.Period:
        """The first day of which nothing is known."""
        return days.periods(self.month, self.day + 1)[-1]

    @property
    def gauged_share(self) -> float:
        """Of the month `first`."""
        return self.flow_days / int(days.lengths(self.first, 1)[0])

    def __str__(self) -> str:
        return f"{self.day + 1} {months.MONTH_NAMES[self.month % 12]} {self.month // 12}"
