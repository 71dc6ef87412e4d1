"""The plainest state, and arithmetic on any one field of lanes."""

from collections.abc import Sequence

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.runtime.lanes import Lanes, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass
from hydrostoch.reservoir.engine.runtime.states import State


class Volume(State):
    m3: Lanes


class Factor(State):
    """The same in every lane."""

    value: float


@engine_pass
def fill(span: Span, lanes: FloatArray, constant: Factor) -> None:
    for j in each(span):
        lanes[j] = constant.value


@engine_pass
def copy(span: Span, lanes: FloatArray, source: FloatArray) -> None:
    for j in each(span):
        lanes[j] = source[j]


@engine_pass
def add(span: Span, lanes: FloatArray, source: FloatArray, factor: Factor) -> None:
    for j in each(span):
        lanes[j] += factor.value * source[j]


ZERO, ONE = Factor(value=0.0), Factor(value=1.0)


def total(lanes: FloatArray, sources: Sequence[FloatArray]) -> Passes:
    """Set `lanes` to the sum of the sources."""
    if not sources:
        return [fill(lanes, ZERO)]
    return [copy(lanes, sources[0]), *(add(lanes, source, ONE) for source in sources[1:])]
