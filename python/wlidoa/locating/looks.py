"""Spectra from many places, and the posterior that they give the map.

A look is the log spectrum s_i(b) of one stretch of road, over the bearing b. The log likelihood of a place x is

    L(x) = exponent * sum over i of w_i s_i(bearing from look i to x).

Echoes change along the road and the direct wave does not, so only the transmitter's place gains from every look.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from ..messages import Fix
from .posterior import Posterior
from .spectra import BINS
from .sphere import EARTH_RADIUS_M, Observers, coordinates_deg, east_and_north, mean_place, travel

_ECHO_M = 24.0
"""Looks share their weight through a Gaussian of this deviation, which gives each 60 m of road a weight of one."""
_SLOW_ECHO_M = 100.0
"""The same for measuring the scatter, which must also catch echoes that last for several blocks."""
_USUAL_EXPONENT, _MOST_EXPONENT, _PRIOR_BLOCKS = 4.0, 16.0, 3.0
_SLOPE_STEP_DEG = 3.0
_NEAR_M = 15.0
"""Within this range of a look, the errors of its position make its bearings meaningless."""
_LASTING_STD_DEG = np.array([0.6, 0.9, 0.9])
"""Of the errors that last a whole drive: a mounting that is askew, and the cosine and the sine of the angle that
element errors of 7% add to it."""
_POSITION_STD_M = 1.5
_LEAST_LOG_EVIDENCE = 2.0
_MOST_MASS = 4.0
"""For each unit of weight, so that an hour's wait at one place does not silence the looks around it."""
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Looks:
    """N looks, oldest first."""

    places: np.ndarray
    """Shape (N, 3)."""
    log_spectra: np.ndarray
    """Shape (N, BINS)."""
    headings: np.ndarray
    """The mean cosine and sine of the array's heading, shape (N, 2)."""
    times_s: np.ndarray
    masses: np.ndarray
    """How many stretches each stands for."""
    spreads_m: np.ndarray
    """The rms distance of those stretches from its place."""
    shares: np.ndarray
    """How much of each is still remembered, from 0 to 1."""

    @classmethod
    def none(cls) -> Looks:
        return cls(np.empty((0, 3)), np.empty((0, BINS), np.float32), np.empty((0, 2)), *np.empty((4, 0)))

    def __len__(self) -> int:
        return len(self.places)

    def columns(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def plus(self, place: np.ndarray, log_spectrum: np.ndarray, heading_deg: float, time_s: float) -> Looks:
        # Where a look knows nothing it then adds nothing, and the likelihood is one against "no direct wave".
        level = (logsumexp(_USUAL_EXPONENT * log_spectrum) - np.log(BINS)) / _USUAL_EXPONENT
        heading = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
        row = (place, (log_spectrum - level).astype(np.float32), heading, time_s, 1.0, 0.0, 1.0)
        return Looks(*(np.concatenate([old, [new]]) for old, new in zip(self.columns().values(), row, strict=True)))

    def faded(self, factor: float) -> Looks:
        return replace(self, shares=np.maximum(self.shares * factor, 1e-9))

    @cached_property
    def _observers(self) -> Observers:
        return Observers(self.places)

    @cached_property
    def _squared_distances(self) -> np.ndarray:
        return cdist(self.places, self.places, "sqeuclidean") * EARTH_RADIUS_M**2

    @cached_property
    def weights(self) -> np.ndarray:
        """Each look's share of its neighbourhood. So neither a stop, nor the speed, nor the frame rate adds weight."""
        variances = _ECHO_M**2 + self.spreads_m**2 + self.spreads_m[:, None] ** 2
        overlaps = np.exp(-np.minimum(self._squared_distances / (2 * variances), 50)) * _ECHO_M / np.sqrt(variances)
        remembered = self.masses * self.shares
        return self.shares * remembered / (overlaps @ remembered)

    @cached_property
    def _table(self) -> np.ndarray:
        """The spectra from -180 degrees to a little past 180, end to end."""
        return self.log_spectra.take(np.arange(BINS + 2) - BINS // 2, axis=1, mode="wrap").ravel()

    def _values(self, bearings_deg: np.ndarray) -> np.ndarray:
        """Each look's log spectrum at bearings (K, N) from -180 to 180 degrees."""
        bins = (bearings_deg + np.float32(180)) * np.float32(BINS / 360)
        whole = np.trunc(bins)
        index = whole.astype(np.intp) + np.arange(len(self)) * (BINS + 2)
        below = self._table.take(index)
        return below + (bins - whole) * (self._table[1:].take(index) - below)

    def votes(self, places: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the log spectra toward each of K places (K, 3)."""
        bearings_deg, ranges_m = self._observers.sight(places)
        trust = np.minimum(ranges_m / (_NEAR_M + self.spreads_m).astype(np.float32), 1)
        return ((self._values(bearings_deg) * trust) @ self.weights.astype(np.float32)).astype(float)

    @cached_property
    def _explored(self) -> Posterior:
        return Posterior.explore(self.places, lambda places: _USUAL_EXPONENT * self.votes(places), _ROUNDS)

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the downward curvature of each weighted look at the peak, by degrees of bearing."""
        steps_deg = np.array([[-1], [0], [1]]) * _SLOPE_STEP_DEG
        bearings_deg = self._observers.sight(self._explored.peak[None])[0] + steps_deg
        left, middle, right = self.weights * self._values((bearings_deg + 180) % 360 - 180)
        return (right - left) / (2 * _SLOPE_STEP_DEG), (2 * middle - left - right) / _SLOPE_STEP_DEG**2

    @cached_property
    def exponent(self) -> float:
        """The power of the likelihood under which its peak is as wide as the looks scatter around it.

        This is the sandwich estimate: the curvature at the peak over the variance of the slopes. Slopes from nearby
        looks are added before they are squared, since they share their echoes. A short drive leans on the usual value.
        """
        slopes, curvatures = self._derivatives
        together = np.exp(-np.minimum(self._squared_distances / (2 * _SLOW_ECHO_M**2), 50))
        blocks = np.sum(self.shares * self.weights / (together @ self.weights))
        if blocks <= 2:  # two blocks' bearings always meet
            return _USUAL_EXPONENT
        scatter = slopes @ together @ slopes / max(curvatures.sum(), 1e-12)
        pooled = (blocks * scatter + _PRIOR_BLOCKS / _USUAL_EXPONENT) / (blocks - 2 + _PRIOR_BLOCKS)
        return float(np.clip(1 / pooled, 0.1, _MOST_EXPONENT))

    @cached_property
    def posterior(self) -> Posterior:
        return self._explored.tempered(self.exponent / _USUAL_EXPONENT)

    @cached_property
    def _log_evidences(self) -> list[float]:
        """The log odds for a direct wave against none, if the looks are as telling as usual, or half or a quarter."""
        evidences = []
        for share in (1, 0.5, 0.25):
            by_chance = np.log(np.mean(np.exp(share * _USUAL_EXPONENT * self.log_spectra), axis=1))
            evidences.append(self._explored.tempered(share).log_evidence - self.weights @ by_chance)
        return evidences

    @property
    def is_contradictory(self) -> bool:
        """Whether the looks agree on nothing, as those of noise do."""
        return self._explored.log_evidence < -_LEAST_LOG_EVIDENCE and max(self._log_evidences) < _LEAST_LOG_EVIDENCE

    @cached_property
    def fix(self) -> Fix | None:
        """None unless the looks agree on a place better than chance would have them, and also limit its range."""
        if len(self) < 2 or not self.posterior.is_bounded:
            return None
        # Any two bearings cross, so a few stations can show no more than that they do not disagree.
        if max(self._log_evidences) < np.clip(self.weights.sum() - 4, -_LEAST_LOG_EVIDENCE, _LEAST_LOG_EVIDENCE):
            return None
        peak = self._explored.peak
        (east_m, north_m), covariance = self._lasting_errors(peak)
        least, most = np.linalg.eigvalsh(covariance + _POSITION_STD_M**2 * np.eye(2))
        # From the 95% point of chi-squared with one degree of freedom for a thin ellipse, to that with two for a round.
        radius_m = np.sqrt(self.posterior.radius_m(peak) ** 2 + 3.84 * most + 2.15 * least)
        moved = travel(peak, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))
        latitude_deg, longitude_deg = coordinates_deg(moved).tolist()
        return Fix(latitude_deg, longitude_deg, float(radius_m))

    def _lasting_errors(self, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit the array's own errors together with the place, by one Newton step. A route that turns reveals them.

        Returns how far that moves the peak east and north in metres, and the covariance that it adds.
        """
        east_m, north_m = (offsets[0].astype(float) for offsets in self._observers.offsets_m(peak[None]))
        squares = east_m**2 + north_m**2 + (_NEAR_M + self.spreads_m) ** 2
        angles = (north_m + 1j * east_m) / np.sqrt(squares) * (self.headings @ [1, -1j])
        # The east and north of the peak are not quite those of the looks, least of all near a pole.
        axes = self._observers.offsets_m(peak + np.array(east_and_north(peak)) / EARTH_RADIUS_M)
        by_place = np.degrees((north_m * (axes[0] - east_m) - east_m * (axes[1] - north_m)) / squares)
        by_errors = _LASTING_STD_DEG[:, None] * [np.ones(len(self)), angles.real, angles.imag]
        jacobian = np.vstack([by_place, by_errors])
        slopes, curvatures = self.exponent * np.array(self._derivatives)
        rising = np.maximum(curvatures, 0)
        rising *= max(curvatures.sum() / max(rising.sum(), 1e-12), 0.1)
        information = (jacobian * rising) @ jacobian.T + np.diag([1e-12, 1e-12, 1, 1, 1])
        covariance = np.linalg.inv(information)
        # The peak is already the best place without those errors, so only the step in them moves it.
        alone = np.linalg.inv(information[:2, :2])
        step = covariance @ jacobian @ slopes
        return -alone @ information[:2, 2:] @ step[2:], covariance[:2, :2] - alone

    def merged(self, count: int) -> Looks:
        """Return `count` looks, by joining those neighbours that the transmitter sees closest together."""
        ranges_m = self._observers.sight(self._explored.peak[None])[1][0] + _NEAR_M
        weights, looks = self.weights, {name: column.copy() for name, column in self.columns().items()}
        # Ward's criterion, in angles seen from the peak.
        costs = self._squared_distances / np.outer(ranges_m, ranges_m) / (1 / weights + 1 / weights[:, None])
        costs[np.tril_indices(len(self))] = np.inf
        kept = np.ones(len(self), bool)
        for _ in range(len(self) - count):
            pair = list(np.unravel_index(np.argmin(costs), costs.shape))
            costs[pair], costs[:, pair] = np.inf, np.inf
            (older, newer), parts = pair, weights[pair] / weights[pair].sum()
            variance = parts @ self.spreads_m[pair] ** 2 + parts.prod() * self._squared_distances[older, newer]
            looks["places"][newer] = mean_place(self.places[pair], parts)
            looks["log_spectra"][newer] = parts @ self.log_spectra[pair]
            looks["masses"][newer] = min(
                self.masses[pair].sum(), _MOST_MASS * np.sum(weights[pair] / self.shares[pair])
            )
            looks["headings"][newer] = parts @ self.headings[pair]
            looks["spreads_m"][newer] = np.sqrt(variance)
            looks["shares"][newer] = parts @ self.shares[pair]
            kept[older] = False
        return Looks(**{name: column[kept] for name, column in looks.items()})
