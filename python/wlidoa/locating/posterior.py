"""The probability of each place on the map, on a grid that is fine only where the probability is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from .sphere import EARTH_RADIUS_M, distance_m, mean_place, travel

COVERAGE = 0.95

_SPOKES, _RINGS = 48, 24
_SPLIT_CELLS = 48
_SPLIT_SPAN = 5.0
"""For choosing the cells to split, the log likelihood is flattened until the best of them differ by this much."""
_LEAST_REACH_M = 100e3
_REACH_IN_EXTENTS = 100
_LEAST_EXTENT_M = 50.0
_WIDE_M, _CLOSE_M = 2000.0, 500.0
"""Observers that extend further than the first get a second grid, whose extent is the second."""
_MISSED_PEAK = 0.1
"""By how much the second grid's best log likelihood must be higher, for that grid to be used."""
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4


@dataclass(frozen=True)
class Posterior:
    """K cells that cover the ground around the observers, out to 100 km or more."""

    places: np.ndarray
    """The middle of each cell, shape (K, 3)."""
    log_prior: np.ndarray
    """Of the whole cell. Beyond the observers, each doubling of the range is equally likely."""
    log_likelihood: np.ndarray
    outermost: np.ndarray
    """Whether the cell lies in the outer two thirds of the grid's reach."""

    @classmethod
    def explore(
        cls, observers: np.ndarray, log_likelihood: Callable[[np.ndarray], np.ndarray], rounds: int
    ) -> Posterior:
        """Lay rings and spokes around `observers` (N, 3), and in each round split the likeliest cells into four.

        `log_likelihood` takes K places, in shape (K, 3), and returns K numbers.
        """
        centre = mean_place(observers, np.ones(len(observers)))
        extent_m = max(float(distance_m(observers, centre).max()), _LEAST_EXTENT_M)
        reach_m = min(max(_LEAST_REACH_M, _REACH_IN_EXTENTS * extent_m), np.pi * EARTH_RADIUS_M)
        whole = cls._around(centre, extent_m, reach_m, log_likelihood, rounds)
        if extent_m < _WIDE_M:
            return whole
        # After a long approach, or one wild position, those cells can be too large to find a peak beside the road.
        likeliest = observers[np.argmax(log_likelihood(observers))]
        close = cls._around(likeliest, _CLOSE_M, reach_m, log_likelihood, rounds)
        return close if close.log_likelihood.max() > whole.log_likelihood.max() + _MISSED_PEAK else whole

    @classmethod
    def _around(
        cls,
        centre: np.ndarray,
        extent_m: float,
        reach_m: float,
        log_likelihood: Callable[[np.ndarray], np.ndarray],
        rounds: int,
    ) -> Posterior:
        # A cell is a bearing and a u, for the range extent * sinh(u): even steps nearby, and growing ones far away.
        step = np.array([360 / _SPOKES, np.arcsinh(reach_m / extent_m) / _RINGS])
        cells = (np.indices((_SPOKES, _RINGS)).reshape(2, -1).T + 0.5) * step
        sides = np.ones(len(cells))

        def places_of(cells: np.ndarray) -> np.ndarray:
            return travel(centre, cells[:, 0], extent_m * np.sinh(cells[:, 1]))

        def log_prior() -> np.ndarray:
            return np.log(np.tanh(cells[:, 1]) * sides**2)

        values = log_likelihood(places_of(cells))
        for _ in range(rounds):
            # A peak may be narrower than the cell that hides it, so large cells near the best get their turn too.
            span = values.max() - np.partition(values, -_SPLIT_CELLS)[-_SPLIT_CELLS]
            merit = log_prior() + values * _SPLIT_SPAN / max(span, _SPLIT_SPAN)
            kept, split = np.split(np.argpartition(merit, -_SPLIT_CELLS), [-_SPLIT_CELLS])
            quarters = (cells[split, None] + sides[split, None, None] * _QUARTERS * step).reshape(-1, 2)
            cells = np.concatenate([cells[kept], quarters])
            sides = np.concatenate([sides[kept], np.repeat(sides[split] / 2, 4)])
            values = np.concatenate([values[kept], log_likelihood(places_of(quarters))])
        priors = log_prior()
        return cls(places_of(cells), priors - logsumexp(priors), values, extent_m * np.sinh(cells[:, 1]) > reach_m / 3)

    def tempered(self, exponent: float) -> Posterior:
        """Return the posterior with its likelihood raised to a power."""
        return replace(self, log_likelihood=exponent * self.log_likelihood)

    @property
    def masses(self) -> np.ndarray:
        return softmax(self.log_prior + self.log_likelihood)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the likelihood's mean under the prior."""
        return float(logsumexp(self.log_prior + self.log_likelihood))

    @property
    def is_bounded(self) -> bool:
        """Whether it is the data that limit the range, and not the edge of the grid."""
        return bool(self.masses[self.outermost].sum() < 1 - COVERAGE)

    @property
    def peak(self) -> np.ndarray:
        """The likeliest place. A narrow spike that holds little of the probability does not count."""
        masses = self.masses
        order = np.argsort(-self.log_likelihood)
        best = order[: np.searchsorted(np.cumsum(masses[order]), 0.3) + 1]
        # The best cell near the middle of the likeliest ones.
        distances_m = distance_m(self.places[best], mean_place(self.places[best], masses[best]))
        return self.places[best[np.argmax(distances_m <= quantile(distances_m, masses[best], 0.5))]]

    def radius_m(self, place: np.ndarray) -> float:
        """Return the radius of the circle around `place` that holds 95% of the probability."""
        return quantile(distance_m(self.places, place), self.masses, COVERAGE)


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """Return the least value that has `share` of the weight at or below it."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, share * below[-1])]])
