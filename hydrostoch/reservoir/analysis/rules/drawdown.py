"""The thesis's seven ways to draw down two reservoirs on different streams (section 2.4).

Drawing down lowers the head on the inflow that passes meanwhile. With head falling in proportion
to the storage drawn, the loss is head drop x inflow x the time-mean of the share drawn.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, share
from hydrostoch.summary import Result, Summary, Table
from hydrostoch.units import GWH, WATER_WEIGHT, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# When the release begins and ends, and its slope: the rate is (1 - slope + 2 slope t) S / T.
_SHAPES = {
    "first half": (0, 0.5, 0),
    "second half": (0.5, 1, 0),
    "uniform": (0, 1, 0),
    "rising": (0, 1, 1),
    "falling": (0, 1, -1),
}
POLICIES = {
    "A": ("first half", "second half"),
    "B": ("uniform", "uniform"),
    "C": ("second half", "second half"),
    "D": ("rising", "rising"),
    "E": ("rising", "falling"),
    "F": ("falling", "rising"),
    "G": ("falling", "falling"),
}


def mean_share_drawn(shape: str) -> float:
    begins, ends, slope = _SHAPES[shape]
    return (ends - begins) * (1 / 2 - slope / 6) + (1 - ends)


@dataclass(frozen=True, eq=False, repr=False)
class Drawdown(Result):
    frame: pd.DataFrame  # by policy, least loss first

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def summary(self) -> Summary:
        text = [f"Policy {self.frame.index[0]} loses least. The later the drawdown, the better."]
        return Summary(
            "Drawdown policies", text, {"policies": Table("Energy lost (GWh)", self.frame)}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        names = [
            f"{p}: {row.first}, {row.second}"
            for p, row in zip(self.frame.index, self.frame.itertuples(), strict=True)
        ]
        ax.barh(names, self.frame["lost"])
        ax.invert_yaxis()
        return plotting.finish(ax, "Drawdown policies", "Energy lost (GWh)", "")


def drawdown_policies(
    head_drops: tuple[str, str], inflows: tuple[str, str], duration: str, efficiency: float = 1.0
) -> Drawdown:
    """Rank seven ways to draw down two reservoirs on different streams, by the energy that each loses.

    Drawing a pool down lowers the head on the inflow that passes meanwhile. The loss is 9,810 N/m3
    x efficiency x head drop x inflow x duration x the mean share of the storage that is drawn.

    Parameters
    ----------
    head_drops : tuple of two str
        How far each pool falls in all, such as ("20 m", "8 m").
    inflows : tuple of two str
        The mean inflow of each, such as ("50 m3/s", "30 m3/s").
    duration : str
        Of the drawdown, such as "180 day".
    efficiency : float, default 1
        Of the plants, from 0 to 1.

    Returns
    -------
    Drawdown
        `to_frame()` has a row for each policy, A to G, with the least loss first. `lost` is in GWh.

    References
    ----------
    G. N. Yoganarasimhan (1976), A Study of the Operation of Rihand Reservoir, section 2.4.

    Examples
    --------
    It is best to keep both pools full for as long as possible, which is policy C:

    >>> ranked = hs.drawdown_policies(("20 m", "8 m"), ("50 m3/s", "30 m3/s"), "180 day")
    >>> ranked.to_frame().index[0]
    'C'
    """
    if not len(head_drops) == len(inflows) == 2:
        raise InputError('Give two head drops and two inflows, as in ("20 m", "8 m").')
    scale = WATER_WEIGHT * share("efficiency", efficiency) * to_si(duration, "time") / GWH
    most = [
        scale * to_si(h, "length") * to_si(q, "rate")
        for h, q in zip(head_drops, inflows, strict=True)
    ]
    if min(most) < 0:
        raise InputError("Head drops, inflows and the duration cannot be negative.")
    rows = [
        (a, b, most[0] * mean_share_drawn(a) + most[1] * mean_share_drawn(b))
        for a, b in POLICIES.values()
    ]
    frame = pd.DataFrame(rows, pd.Index(list(POLICIES), name="policy"), ["first", "second", "lost"])
    frame.attrs["units"] = {"lost": "GWh"}
    return Drawdown(frame.sort_values("lost", kind="stable"))
