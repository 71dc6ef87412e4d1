"""What every forecaster returns: a distribution for each lead, and how the leads move together."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.forecasting.evidence import Help

# Quantiles are held at these standard normal scores, from 0.01% to 99.99%.
SCORES = np.linspace(-3.75, 3.75, 151)
LEVELS = special.ndtr(SCORES)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
SPREAD_PENALTY = 20.0  # cases of an even spread, that are added to those which show an uneven one
MOST_LOG_SPREAD = 0.5  # the spread changes by a factor of 1.65 at most


@dataclass(frozen=True, eq=False)
class Prediction:
    grid: FloatArray  # (lead, score): the flow at each of SCORES
    correlation: FloatArray  # (lead, lead), of normal scores
    helps: dict[str, Help] = field(default_factory=dict)  # by predictor

    @property
    def mean(self) -> FloatArray:
        return np.asarray(self.grid @ WEIGHTS)

    def ungauged(self, first: int) -> list[int]:
        """The serial months that have no forecast, where the first lead is the month `first`."""
        return [first + int(lead) for lead in np.flatnonzero(np.isnan(self.grid[:, 0]))]

    def at_scores(self, scores: FloatArray) -> FloatArray:
        """Flows (lead, n) for normal `scores` of shape (n,) or (lead, n)."""
        rows = np.broadcast_to(scores, (len(self.grid), scores.shape[-1]))
        return np.array([np.interp(z, SCORES, q) for z, q in zip(rows, self.grid, strict=True)])

    def quantiles(self, levels: FloatArray) -> FloatArray:
        return self.at_scores(special.ndtri(levels))

    def paths(self, normals: FloatArray) -> FloatArray:
        """Flows (path, lead), from independent standard normals of that shape."""
        # A trace of independence keeps a matrix from few years positive definite.
        root = np.linalg.cholesky((self.correlation + 1e-6 * np.eye(len(self.grid))) / 1.000001)
        return self.at_scores(np.einsum("ij,kj->ik", root, normals)).T

    def with_mean(self, mean: FloatArray) -> Self:
        """Rescaled to have this mean; shifted instead, where flows may be negative."""
        scalable = (self.grid[:, :1] >= 0) & (self.mean[:, None] > 0)
        scaled = self.grid * ratio(np.maximum(mean, 0), self.mean)[:, None]
        shifted = self.grid + (mean - self.mean)[:, None]
        return replace(self, grid=np.where(scalable, scaled, shifted))

    def blended(self, other: "Prediction", weights: FloatArray) -> Self:
        """Each lead's quantiles move `weights` of the way to the other's, and so do its errors."""
        grid = self.grid + weights[:, None] * (other.grid - self.grid)
        # One weight for all pairs of leads keeps it a correlation matrix. The widest leads count most.
        variances = (grid - (grid @ WEIGHTS)[:, None]) ** 2 @ WEIGHTS
        weight = ratio(weights @ variances, variances.sum())
        correlation = self.correlation + weight * (other.correlation - self.correlation)
        return replace(self, grid=grid, correlation=correlation)

    def leads(self, start: int, stop: int | None = None) -> Self:
        kept = slice(start, stop)
        helps = {name: Help(own.evidence[kept], own.gain[kept]) for name, own in self.helps.items()}
        return type(self)(self.grid[kept], self.correlation[kept, kept], helps)


def error_correlation(errors: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Correlation between leads of past `errors[origin, lead]`, where NaN counts as no error."""
    known = np.nan_to_num(errors)
    products = known.T @ (known if weights is None else known * weights[:, None])
    spread = np.sqrt(np.diag(products))
    correlation = ratio(products, np.outer(spread, spread))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def spread_factor(fitted: FloatArray, errors: FloatArray, weights: FloatArray) -> float:
    """How much wider than usual the error of the last `fitted` value is.

    Errors may be larger in wet spells than in dry ones, or the reverse. So their sizes are regressed
    on the fitted values, which are in standard deviations of what is forecast.
    """
    size = ratio(np.abs(errors) * weights.sum(), weights @ np.abs(errors), 1.0)
    slope = weights @ (fitted * (size - 1)) / (weights @ fitted**2 + SPREAD_PENALTY)
    return float(np.exp(np.clip(slope * fitted[-1], -MOST_LOG_SPREAD, MOST_LOG_SPREAD)))


def ahead(values: FloatArray, horizon: int) -> FloatArray:
    """`result[t, h]` is the value h + 1 months after t, or NaN beyond the end."""
    padded = np.r_[values[1:], np.full(horizon, np.nan)]
    return np.lib.stride_tricks.sliding_window_view(padded, horizon)


def season_weights(count: int, width: float = 1.0, floor: float = 0.02) -> FloatArray:
    """Weight of each past month, by how near it lies in the year to the last one."""
    apart = np.abs((np.arange(count) - (count - 1) + 6) % 12 - 6)
    return np.asarray(np.maximum(np.exp(-0.5 * (apart / width) ** 2), floor))
