"""Stochastic dynamic programming for one reservoir.

The state is the calendar month m, the class of wetness c and the storage s. With r the month's reward,

    V(m, c, s) = max over aims of E[r + V(m + 1, c', s')]

where the inflow and the next class c' follow their joint frequency in the training traces. It is
solved backwards, year after year, until the differences between states settle (relative value
iteration; Stedinger, Sule and Loucks, 1984, for a forecast as the state).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal, sparse, special

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.flows import months
from hydrostoch.reservoir.description.policy import MEMORIES, Wetness

CLASSES, CLASSES_SEEING = 9, 15  # of wetness; more if the month's own inflow is seen
OUTERMOST = 1.75  # normal score, at which the driest and the wettest class begin
# The backward pass stops after so many years, or once its values change by under this share
MOST_YEARS, SETTLED = 80, 1e-4


def coming_roots(inflows: FloatArray, reach: float) -> FloatArray:
    """(trace, month): the root of the inflow from that month on, discounted over `reach` months."""
    coming = signal.lfilter([1], [1, 1 / reach - 1], inflows[:, ::-1])[:, ::-1]
    return np.asarray(np.sqrt(np.maximum(coming, 0)))


def class_edges(index: FloatArray, count: int) -> FloatArray:
    shares = special.ndtr(np.linspace(-OUTERMOST, OUTERMOST, count - 1))
    return np.asarray(np.quantile(index, shares))


def wetness_of(inflows: FloatArray, first: int, reach: float, sees_inflow: bool) -> Wetness:
    """Classes by a regression forecast of the coming flows, discounted over `reach` months."""
    month, roots = months.months_of_year(first, inflows.shape[1]), np.sqrt(np.maximum(inflows, 0))
    centre, spread = (
        np.array([f(roots[:, month == m]) for m in range(12)]) for f in (np.mean, np.std)
    )
    count = CLASSES_SEEING if sees_inflow else CLASSES
    wetness = Wetness(
        centre=centre,
        spread=np.maximum(spread, 0.01 * centre.mean() + 1e-9),
        weights=np.zeros((12, len(MEMORIES) + 1)),
        edges=np.zeros((12, count - 1)),
    )
    terms, used = wetness.terms(inflows, first)[:, :-1], len(MEMORIES) + sees_inflow
    coming = coming_roots(inflows, reach)
    whole = np.arange(len(month)) < max(len(month) - 3 * reach, 12)  # the trace goes on far enough
    for m in range(12):
        x = terms[:, whole & (month == m), :used].reshape(-1, used)
        y = coming[:, whole & (month == m)].ravel()
        weights = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
        wetness.weights[m, :used], wetness.edges[m] = weights, class_edges(x @ weights, count)
    return wetness


def _between(places: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """The knot under each place, and the share of the way to the next."""
    under = np.minimum(places.astype(np.int64), count - 2)
    return under, places - under


def chances_of(
    inflows: FloatArray,
    first: int,
    wetness: Wetness,
    nodes: FloatArray,
    news: FloatArray | float = 0.0,
) -> FloatArray:
    """(calendar month, class, inflow, next class). An inflow is split between its two `nodes`."""
    classes, count = (
        wetness.classes(wetness.terms(inflows, first), first, news),
        wetness.edges.shape[1] + 1,
    )
    chances = np.zeros((12, count, nodes.shape[1], count))
    for m, own in enumerate(chances):
        t = np.arange((m - first) % 12, inflows.shape[1] - 1, 12)
        under, part = _between(
            np.interp(inflows[:, t], nodes[m], np.arange(nodes.shape[1])), nodes.shape[1]
        )
        np.add.at(own, (classes[:, t], under, classes[:, t + 1]), 1 - part)
        np.add.at(own, (classes[:, t], under + 1, classes[:, t + 1]), part)
        own += own.mean(axis=0) / own.sum()  # a class that was never seen is like any other
    return np.asarray(chances / chances.sum(axis=(2, 3), keepdims=True))


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays are (month, class, storage)."""

    choices: IntArray
    values: FloatArray
    penalty: float = 0.0  # on a month that is short, under which it was found


@dataclass(frozen=True, eq=False)
class DynamicProgramme:
    """Rewards are (calendar month, class, choice, storage): what a month is expected to bring."""

    place: FloatArray  # as in Transitions
    chances: FloatArray

    def expected(self, outcome: FloatArray) -> FloatArray:
        """A reward, from what happens at each inflow."""
        return np.asarray(
            np.einsum("mci,mais->mcas", self.chances.sum(axis=3), outcome, optimize=True)
        )

    @cached_property
    def _moves(self) -> list[sparse.csr_array]:
        """For each month, the interpolation from (inflow, end storage) to (choice, storage)."""
        _, choices, inflows, knots = self.place.shape
        starts, found = np.arange(choices * knots + 1) * 2 * inflows, []
        for place in self.place:
            under, part = _between(np.swapaxes(place, 1, 2), knots)
            under = under + knots * np.arange(inflows)
            weights, columns = np.stack([1 - part, part], -1), np.stack([under, under + 1], -1)
            shape = choices * knots, inflows * knots
            found.append(sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape))
        return found

    def step(self, m: int, rewards: FloatArray, after: FloatArray) -> tuple[IntArray, FloatArray]:
        """The best choice and the value as month `m` opens, from the value `after` it."""
        onward = (self.chances[m] @ after).reshape(len(after), -1)
        worth = rewards + (self._moves[m] @ onward.T).T.reshape(rewards.shape)
        return worth.argmax(axis=1), worth.max(axis=1)

    def backwards(self, first: int, rewards: list[FloatArray], after: FloatArray) -> Solution:
        """Over months that begin in calendar month `first`."""
        choices = np.empty((len(rewards), *after.shape), np.int64)
        values = np.empty(choices.shape)
        for t in reversed(range(len(rewards))):
            choices[t], values[t] = self.step((first + t) % 12, rewards[t], after)
            after = values[t]
        return Solution(choices, values)

    def steady(self, rewards: FloatArray, start: Solution | None = None) -> Solution:
        after = np.zeros(rewards[0, :, 0].shape) if start is None else start.values[0]
        for _ in range(MOST_YEARS):
            year = self.backwards(0, list(rewards), after - after.mean())
            change, after = np.ptp(year.values[0] - after), year.values[0]
            if change <= SETTLED * np.ptp(after):
                break
        return year
