"""A first-order Markov chain over equal-width states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.errors import InputError, listing, whole_number
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _states(values: FloatArray, edges: FloatArray) -> IntArray:
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain(Result):
    """A first-order Markov chain over states of equal width. Make one with `MarkovChain.fit`.

    States count from 0 in code, and from 1 in tables, as the thesis numbers them. A state that the
    series never left borrows the row of the nearest one that it did.

    Parameters
    ----------
    edges : numpy.ndarray
        The bounds of the states, in the unit of the series.
    counts : numpy.ndarray
        How often each state (row) was followed by each state (column).

    Examples
    --------
    >>> chain = hs.MarkovChain.fit([0, 0, 1, 0, 0, 1], states=2)
    >>> chain.transitions.tolist()
    [[0.5, 0.5], [1.0, 0.0]]
    """

    edges: FloatArray
    counts: IntArray

    @classmethod
    def fit(
        cls, series: ArrayLike, states: int = 10, span: tuple[float, float] | None = None
    ) -> MarkovChain:
        """Count the transitions of a series, skipping gaps.

        Parameters
        ----------
        series : array_like
            The values in order, with NaN for a gap.
        states : int
            How many states to use.
        span : (float, float), optional
            The range that the states cover. By default, that of the series.

        Returns
        -------
        MarkovChain
        """
        values, states = np.asarray(series, float).ravel(), whole_number("states", states, 1, 1000)
        pairs = np.isfinite(values[:-1]) & np.isfinite(values[1:])
        if not pairs.any():
            raise InputError("A Markov chain needs at least two values in a row.")
        low, high = span or (np.nanmin(values), np.nanmax(values))
        if not low <= high:
            raise InputError("The span of the states must run from low to high.")
        edges = np.linspace(low, high, states + 1)
        path = _states(values, edges)
        counts = np.bincount((path[:-1] * states + path[1:])[pairs], minlength=states**2)
        return cls(edges, counts.reshape(states, states))

    @property
    def midpoints(self) -> FloatArray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def visited(self) -> IntArray:
        return np.flatnonzero(self.counts.sum(axis=1))

    @property
    def transitions(self) -> FloatArray:
        distances = np.abs(np.arange(len(self.counts))[:, None] - self.visited)
        rows = self.counts[self.visited[distances.argmin(axis=1)]]
        return ratio(rows, rows.sum(axis=1, keepdims=True))

    def state_of(self, value: float) -> int:
        return int(_states(np.asarray(value), self.edges))

    def n_step(self, steps: int) -> FloatArray:
        """The chance of each state (column), `steps` transitions after each state (row)."""
        return np.linalg.matrix_power(self.transitions, whole_number("steps", steps, 0))

    def expected_value(self, state: int, steps: int) -> float:
        """Mean of the state midpoints, `steps` transitions after `state`."""
        state = whole_number("state", state, 0, len(self.counts) - 1)
        return float(self.n_step(steps)[state] @ self.midpoints)

    def stationary(self) -> FloatArray:
        """The long-run share of time in each state, from the observed shares as a start."""
        # Standing still half the time changes no share, and ends any cycle.
        lazy = (self.transitions + np.eye(len(self.counts))) / 2
        shares = self.counts.sum(axis=1) @ np.linalg.matrix_power(lazy, 2**24)
        return np.asarray(shares / shares.sum())

    def likelihood_ratio(self) -> float:
        """Anderson and Goodman's statistic against independence: 2 sum n(i,j) ln(p(i,j) / p(j))."""
        n = self.counts
        independent = np.outer(n.sum(axis=1), n.sum(axis=0)) / n.sum()
        return float(2 * (n[n > 0] * np.log(n[n > 0] / independent[n > 0])).sum())

    def summary(self) -> Summary:
        labels = pd.RangeIndex(1, len(self.counts) + 1, name="state")
        frame = pd.DataFrame(self.transitions, labels, [f"to {state}" for state in labels])
        frame = frame.assign(midpoint=self.midpoints, stationary=self.stationary())
        text = [
            f"{self.counts.sum()} transitions, from {self.edges[0]:.4g} to {self.edges[-1]:.4g}."
        ]
        if len(unseen := np.setdiff1d(labels, self.visited + 1)):
            text.append(
                f"Never left: state {listing(unseen)}. Each takes its nearest neighbour's row."
            )
        return Summary("Markov chain", text, {"chain": Table("Transitions", frame, decimals=3)})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, edges = plotting.axes(ax), np.arange(len(self.counts) + 1) + 0.5
        mesh = ax.pcolormesh(edges, edges, self.transitions, cmap="Blues", vmin=0, vmax=1)
        ax.figure.colorbar(mesh, ax=ax, label="Probability")
        ax.invert_yaxis()
        return plotting.finish(ax, "Transition probabilities", "To state", "From state")
