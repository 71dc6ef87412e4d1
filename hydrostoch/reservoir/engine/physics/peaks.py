"""Find the release of greatest power, lane by lane, where more water may cost too much head.

With p(r) = p0 - k r as in turbines.py, the energy r p(r) peaks at r = p0 / 2k: where half the head is
gone. Only a low dam or a steep tailwater comes near that, so this is seldom run.
"""

import numpy as np

from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.physics.site import Outflow, Output, Request, Site
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, all_of, alone, clip, first_of
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, run
from hydrostoch.reservoir.engine.runtime.states import State

MOST_TANGENTS = 40  # each finds another piece of the storage curve
PRECISION = 1e-12  # of the release at the peak
SCAN_INTERVALS = 16  # between the least release and the most; a narrower peak can be missed
HALVINGS = 48  # of one interval, which leave it at the rounding of a float
PEAK_HALVINGS = 24  # the power is flat at a peak, so half the digits of its release give them all


class Wanted(State):
    """A power in W, from a release between two bounds in m3."""

    power: Lanes
    least: Lanes
    most: Lanes


class ReleaseSearch(State):
    root: Lanes  # m3; the next release to try
    going: int  # the lanes that need another attempt
    near_peak: int  # and those whose last water may cost more in head than it adds in flow
    leaking: int  # those of this attempt in which water leaves past the turbines


def has_one_peak(site: Site) -> bool:
    """Whether the head falls ever faster as more is released, and the efficiency is constant."""
    house, rows = site.house, site.house.tailwater_rows
    slopes = site.basin.level_slope[: site.basin.rows - 1]
    falls_faster = (np.diff(slopes) <= 1e-9 * slopes[1:]).all()
    return bool(falls_faster and rows == 1 and house.efficiency_rows == 1)


@subroutine
def _power_at(j: int, release: float, request: Request, settle: Passes, output: Output) -> float:
    request.release[j] = release
    run(alone(j), settle)
    return float(output.power[j])


@engine_pass
def climb(
    span: Span,
    search: ReleaseSearch,
    wanted: Wanted,
    request: Request,
    settle: Passes,
    outflow: Outflow,
    output: Output,
) -> None:
    """Find the peak of a plant that has only one, where the attempts found its power too low.

    The power of each m3/s lies under its tangents. So try the peak that the nearest two allow.
    """
    unsolved = search.near_peak & all_of(span)
    search.near_peak &= ~unsolved
    while unsolved:
        j, unsolved = first_of(unsolved), unsolved & (unsolved - 1)
        low, high = wanted.least[j], outflow.release[j]
        low_top, low_fall, high_top, high_fall = np.inf, 0.0, 0.0, 0.0
        for _ in range(MOST_TANGENTS):
            release, fall = outflow.release[j], output.fall[j]
            top = output.per_flow[j] + fall * release  # the tangent, at no release
            if top > 2 * fall * release:
                low, low_top, low_fall = release, top, fall
            else:
                high, high_top, high_fall = release, top, fall
            corner = (high_top - low_top) / (high_fall - low_fall)
            peak = clip(corner, high_top / (2 * high_fall), low_top / (2 * low_fall))
            peak = clip(peak, low, high)
            if not abs(peak - release) > PRECISION * high:
                break
            _power_at(j, peak, request, settle, output)


@engine_pass
def scan(
    span: Span,
    search: ReleaseSearch,
    wanted: Wanted,
    request: Request,
    settle: Passes,
    outflow: Outflow,
    output: Output,
    past_peak: int,
) -> None:
    """Solve the lanes that are left. Corners in the tables can make several peaks of power."""
    unsolved = (search.going | search.near_peak) & all_of(span)
    while unsolved:
        j, unsolved = first_of(unsolved), unsolved & (unsolved - 1)
        at_most = _power_at(j, wanted.most[j], request, settle, output)
        power, least, most = wanted.power[j], wanted.least[j], outflow.release[j]
        spacing = (most - least) / SCAN_INTERVALS

        # Go up through a grid of releases, until one gives the power.
        best, greatest = least, -1.0
        for point in range(SCAN_INTERVALS + 1):
            release = least + point * spacing if point < SCAN_INTERVALS else most
            found = _power_at(j, release, request, settle, output)
            if found > greatest:
                best, greatest = release, found
            if found >= power:
                break

        # If none does, close in on the best: try each side of it, ever nearer.
        distance = spacing
        for _ in range(PEAK_HALVINGS if greatest < power else 0):
            centre, distance = best, distance / 2
            for side in (-1.0, 1.0):
                release = clip(centre + side * distance, least, most)
                found = _power_at(j, release, request, settle, output)
                if found > greatest:
                    best, greatest = release, found

        # If some release gives the power, bisect for the least that does.
        low = max(best - spacing, least)
        for _ in range(HALVINGS if greatest >= power else 0):
            middle = (low + best) / 2
            enough = _power_at(j, middle, request, settle, output) >= power
            low, best = (low, middle) if enough else (middle, best)

        passes_all = past_peak and greatest < power and at_most > 0
        _power_at(j, most if passes_all else best, request, settle, output)
