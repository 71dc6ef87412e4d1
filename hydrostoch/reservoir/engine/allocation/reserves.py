"""The storage that is kept for demands with fewer pools to turn to.

Say that a town can draw only on one dam, and a city on that and on another. The city then leaves
half a year of the town's need in the first, until the second is empty.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.runtime.lanes import Span, each
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes, engine_pass, sized
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, add, fill
from hydrostoch.reservoir.programme.river import Place, plants_of, upstream_of
from hydrostoch.units import YEAR

RESERVE_TIME = YEAR / 2
Shares = Mapping[Use, Mapping[int, float]]  # of each demand's reserve, in each of its pools


def reserve_shares(uses: Sequence[Use], places: Sequence[Place], live: FloatArray) -> Shares:
    """A demand for water has a reserve if another could draw on its pools, and on others too.

    That other may be one that is still to be added at an outlet, so that adding it changes nothing.
    """

    def pools_of(nodes: Iterable[int]) -> frozenset[int]:
        return frozenset(i for i in upstream_of(nodes, places) if live[i])

    pools = {use: pools_of(use.places if use.is_water else plants_of(use, places)) for use in uses}
    outlets = [pools_of([i]) for i, place in enumerate(places) if place.below is None]
    rivals = {*pools.values(), *outlets}
    return {
        use: {i: float(live[i] / live[list(own)].sum()) for i in sorted(own)}
        for use, own in pools.items()
        if use.is_water and any(own & other and other - own for other in rivals)
    }


@sized(volumes=lambda step: step.place + 1)
@engine_pass
def _size_reserve(
    span: Span,
    step: Step,
    volumes: FloatArray,
    scale: FloatArray,
    relies: FloatArray,
    m3: FloatArray,
) -> None:
    for j in each(span):
        m3[j] = volumes[step.place] * scale[j] * relies[j]


def sizing_reserve(
    rates: FloatArray, scale: FloatArray, relies: FloatArray, m3: FloatArray, step: Step
) -> Call:
    """From a demand's m3/s in each month, by the mean of each year."""
    year = np.arange(len(rates)) // 12
    usual = (np.bincount(year, rates) / np.bincount(year))[year]
    return _size_reserve(step, RESERVE_TIME * usual, scale, relies, m3)


@engine_pass
def size_by_the_past(
    span: Span, step: Step, aim: Aim, asked: FloatArray, relies: FloatArray, m3: FloatArray
) -> None:
    """For a formula whose needs cannot be foreseen: by the mean of what it has `asked` so far."""
    share = RESERVE_TIME / (step.start + step.seconds)
    for j in each(span):
        asked[j] += aim.promised[j] * step.seconds
        m3[j] = asked[j] * share * relies[j]


def adding_reserves(
    in_pool: Mapping[int, FloatArray], shares: Shares, of_use: Mapping[Use, FloatArray]
) -> Passes:
    """Sum in each pool its shares of some demands' reserves."""
    passes = [fill(lanes, ZERO) for lanes in in_pool.values()]
    for use, m3 in of_use.items():
        passes += [add(in_pool[i], m3, Factor(value=share)) for i, share in shares[use].items()]
    return passes
