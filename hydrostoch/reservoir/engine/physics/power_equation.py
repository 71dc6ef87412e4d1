"""The power of a release, for single numbers. The simulator and the optimisers both use these.

    power = power ratio x net head x flow
    net head = pool level - tailwater - head loss factor x flow^2

The power ratio is 9,810 N/m3 x efficiency. Flows are in m3/s, levels in m, power in W.
"""

from hydrostoch.compiled import inlined
from hydrostoch.reservoir.engine.layout import Powerhouse
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.units import WATER_WEIGHT


@inlined
def on_line(x: float, foot: float, value: float, slope: float) -> float:
    """A table's value at x, on the piece that begins at `foot`."""
    return value + slope * (x - foot)


@inlined
def working_level(start: float, end: float, end_weight: float) -> float:
    """The pool level that sets a step's head."""
    return start + end_weight * (end - start)


@inlined
def net_head(
    house: Powerhouse, level: float, tailwater: float, backwater: float, flow: float
) -> float:
    """The pool below may stand above the tailwater. A fixed head is all in the offset."""
    gross = house.level_weight * (level - max(tailwater, backwater))
    return max(gross + house.head_offset - house.head_loss_factor * flow * flow, 0.0)


@inlined
def head_loss_slope(house: Powerhouse, flow: float) -> float:
    """The m of head that one more m3/s loses in the conduits."""
    return 2 * house.head_loss_factor * flow


@inlined
def has_head(house: Powerhouse, head: float) -> bool:
    """Whether the turbines can run."""
    return head >= house.min_head * MET


@inlined
def table_ratio(head: float, foot: float, value: float, slope: float) -> tuple[float, float, float]:
    """The power ratio on one piece of a table of efficiency, and its derivatives by head and flow."""
    return WATER_WEIGHT * on_line(head, foot, value, slope), WATER_WEIGHT * slope, 0.0


@inlined
def hill_ratio(house: Powerhouse, head: float, flow: float) -> tuple[float, float, float]:
    """The same by the hill chart. Outside the chart it is that of the nearest point on it."""
    a, ends, per_unit = house.hill, house.hill_range, flow / house.units
    h, u = min(max(head, ends[0]), ends[1]), min(max(per_unit, ends[2]), ends[3])
    ratio = (a[0] * h * h + a[1] * u * u + a[2] * h * u + a[3] * h + a[4] * u + a[5]) / (h * u)
    by_head = ((2 * a[0] * h + a[2] * u + a[3]) / u - ratio) / h if h == head else 0.0
    by_flow = ((2 * a[1] * u + a[2] * h + a[4]) / h - ratio) / flow if u == per_unit else 0.0
    return ratio, by_head, by_flow


@inlined
def power_per_flow(
    head: float, ratio: float, by_head: float, by_flow: float
) -> tuple[float, float, float]:
    """The W that each m3/s gives, and its derivatives by head and by flow, from those of the ratio."""
    return ratio * head, ratio + head * by_head, head * by_flow
