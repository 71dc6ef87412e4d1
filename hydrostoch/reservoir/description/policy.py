"""The numbers of an operating policy, as `optimize` finds them and the engine follows them."""

import hashlib
import os
from dataclasses import astuple, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.varying import Varying

MEMORIES = (1.0, 3.0, 12.0, 48.0)  # months, over which earlier flows are averaged
MOST_CLASSES = 16


def _require(sound: bool, *arrays: FloatArray) -> None:
    if not (sound and all(np.isfinite(array).all() for array in arrays)):
        raise ValueError("the numbers of the policy do not fit together")


@dataclass(frozen=True, eq=False)
class Wetness:
    """Sorts a month into a class, from dry to wet, by the flows before it.

    A month's score is (sqrt(inflow) - centre) / spread, with the inflow in m3/s. Each of MEMORIES
    moves 1 / its length of the way to every new score. The index is `weights` times those memories
    and, last, the month's own score. Arrays are by calendar month.
    """

    centre: FloatArray
    spread: FloatArray
    weights: FloatArray  # (month, memory and then the month's own)
    edges: FloatArray  # (month, class less one), of the index

    @property
    def sees_inflow(self) -> bool:
        return bool(self.weights[:, -1].any())

    def terms(self, inflows: FloatArray, first: int) -> FloatArray:
        """(trace, month and one more, term), for `inflows[trace, month]` from serial month `first`.

        Before the first, and in a gap, flows are taken as usual.
        """
        month = (first + np.arange(inflows.shape[1])) % 12
        scores = (np.sqrt(np.maximum(inflows, 0)) - self.centre[month]) / self.spread[month]
        found = np.zeros((len(inflows), len(month) + 1, len(MEMORIES) + 1))
        found[:, :-1, -1] = np.nan_to_num(scores)
        for t in range(len(month)):
            before = found[:, t, :-1]
            found[:, t + 1, :-1] = before + (found[:, t, -1:] - before) / MEMORIES
        return found

    def classes(self, terms: FloatArray, first: int, news: FloatArray | float = 0.0) -> IntArray:
        """`news` is what predictors add to the index."""
        month = (first + np.arange(terms.shape[1])) % 12
        index = (terms * self.weights[month]).sum(axis=2) + news
        return np.asarray((index[..., None] > self.edges[month]).sum(axis=2))


@dataclass(frozen=True, eq=False)
class Aims:
    """What to aim at, as a multiple of `basis`: `table[month, class, fullness]`.

    Its first twelve rows are January to December. Any further ones are the months from `start`, for
    dated prices. Fullness runs evenly from 0 to 1, and is the sum over the reservoirs of `weights`
    times the share of the live storage that is full.
    """

    table: FloatArray
    basis: Varying
    target: Varying | None  # that it was made for
    weights: FloatArray
    wetness: Wetness | None = None
    start: int | None = None  # serial month
    dated_on_traces: bool = False

    def __post_init__(self) -> None:
        """The compiled loops trust these shapes."""
        rows, classes, knots = self.table.shape
        _require(
            rows >= 12 and knots >= 2 and 1 <= classes <= MOST_CLASSES, self.table, self.weights
        )
        _require(self.table.min() >= 0 and (classes == 1 or self.wetness is not None))
        if wet := self.wetness:
            shapes = (12,), (12,), (12, len(MEMORIES) + 1), (12, classes - 1)
            _require(tuple(part.shape for part in astuple(wet)) == shapes, *astuple(wet))
            _require(wet.spread.min() > 0)


@dataclass(frozen=True, eq=False)
class Informed:
    """The aims of a month that opens with a reading of the predictors, whose news moves its index.

    news = constant + weights . (terms of the predictors at the end of the month before)
    """

    aims: Aims
    names: tuple[str, ...]  # of the predictors
    weights: FloatArray  # (calendar month, predictor, term)
    constants: FloatArray
    first: int  # the serial month of the first news
    news: FloatArray  # by month, from the latest readings given; NaN where one is missing

    def __post_init__(self) -> None:
        fits = self.weights.shape[:2] == (12, len(self.names)) and self.constants.shape == (12,)
        _require(fits and self.news.ndim == 1 and self.aims.wetness is not None, self.weights)

    def news_of(self, first: int, count: int) -> FloatArray:
        """In these months. A month that reads no predictor needs none."""
        places = first - self.first + np.arange(count)
        given = (places >= 0) & (places < len(self.news))
        news = np.full(count, np.nan)
        news[given] = self.news[places[given]]
        reads = self.weights[(first + np.arange(count)) % 12].any(axis=(1, 2))
        return np.where(reads, news, 0.0)


@dataclass(frozen=True, eq=False)
class PolicyRule:
    """Arrays are by reservoir, in downstream order."""

    objective: str
    names: tuple[str, ...]
    pools: FloatArray  # (reservoir, dead and full storage in m3)
    aims: Aims | None  # without them, the target is followed as usual
    # Of a system's drawdown: how much later each begins, and how much longer it takes
    delays: FloatArray
    stretches: FloatArray
    informed: Informed | None = None  # for the months whose predictors are known

    def __post_init__(self) -> None:
        each = self.delays, self.stretches, self.aims.weights if self.aims else self.delays
        _require(all(part.shape == (len(self.names),) for part in each), *each, self.pools)
        _require(self.pools.shape == (len(self.names), 2) and self.stretches.min() > 0)
        if self.informed:
            _require(
                self.aims is not None and self.aims.table.shape == self.informed.aims.table.shape
            )

    def __repr__(self) -> str:
        with np.printoptions(threshold=2**62, floatmode="unique"):
            parts = astuple(self) if self.informed else astuple(self)[:-1]
            mark = hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
        return f"a policy for {self.objective} ({mark})"


def _rule_of(value: Any) -> PolicyRule | None:
    if value is None:
        return None
    if isinstance(value, str | os.PathLike):
        raise InputError("in Python, read the file first, with load_policy(path).")
    if not isinstance(rule := getattr(value, "rule", value), PolicyRule):
        raise InputError("this takes what optimize or load_policy returns.")
    return rule


AnyPolicy = Annotated[Any, BeforeValidator(_rule_of), PlainSerializer(repr)]
