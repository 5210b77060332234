"""A fix from bearings alone, such as those of a hand-held antenna."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from ..arrays.base import wrapped_deg
from ..messages import Fix
from .hunt import Hunt, Likelihood
from .posterior import Posterior
from .sphere import Observers, coordinates_deg, distance_m, place_at

MOST_BEARINGS = 5000

_FREEDOM = 5
"""Of Student's t, whose tails leave room for a bearing on an echo."""
_WILD_SHARE = 0.02
"""Of bearings that may point anywhere, as one read off the wrong end of the compass does."""
_USUAL_ERROR_DEG, _ERROR_SPREAD = 15.0, 0.8
"""The median and the logarithm's deviation of the prior on an error size that is not given."""
_SIZES_DEG = np.geomspace(0.25, 25, 11)
_BIASES = np.linspace(-2, 2, 9)
"""An error that all bearings share, in deviations. A quarter of all compasses have none."""
_BIAS_PRIOR = 0.75 * softmax(-0.5 * _BIASES**2) + 0.25 * (_BIASES == 0)
_LEAST_BIAS_STD_DEG = 10.0
_FACTORS, _FACTOR_PRIOR = np.array([0.8, 1.2, 2, 3.5, 6, 12]), np.array([0.9, 0.07, 0.02, 0.006, 0.003, 0.001])
"""From a given deviation to the scale of the t, which at 0.8 has that deviation. The rest allow for optimism."""
_POSITION_STD_M = 8.0
_ROUNDS = 18
_VALUES_AT_ONCE = 1 << 16


class Bearings:
    """N bearings with their places, checked, and the likelihood that they give each place on the map."""

    def __init__(
        self, latitudes_deg: ArrayLike, longitudes_deg: ArrayLike, bearings_deg: ArrayLike, std_deg: ArrayLike | None
    ) -> None:
        latitudes, longitudes = _numbers("latitudes_deg", latitudes_deg, 90), _numbers("longitudes_deg", longitudes_deg)
        self.bearings_deg = _numbers("bearings_deg", bearings_deg, 720) % 360
        if not len(latitudes) == len(longitudes) == len(self.bearings_deg):
            raise ValueError(
                f"there are {len(latitudes)} latitudes, {len(longitudes)} longitudes and {len(self.bearings_deg)} "
                "bearings; give one place for each bearing"
            )
        if len(latitudes) > MOST_BEARINGS:
            raise ValueError(f"{len(latitudes)} bearings are more than {MOST_BEARINGS}; average those from one place")
        self.observers = Observers(place_at(latitudes, longitudes))
        # Each hypothesis is a log prior, a scale for each bearing and a common bias.
        if std_deg is None:
            priors = -0.5 * (np.log(_SIZES_DEG / _USUAL_ERROR_DEG) / _ERROR_SPREAD) ** 2
            self._hypotheses = [
                (prior + np.log(share), size_deg, bias * np.hypot(size_deg, _LEAST_BIAS_STD_DEG))
                for prior, size_deg in zip(priors, _SIZES_DEG, strict=True)
                for share, bias in zip(_BIAS_PRIOR, _BIASES, strict=True)
            ]
        else:
            given_deg = _numbers("std_deg", std_deg, 180)
            if len(given_deg) not in (1, len(latitudes)) or (given_deg <= 0).any():
                raise ValueError("std_deg must be above 0, with one value for all bearings or one for each")
            pairs = zip(np.log(_FACTOR_PRIOR), _FACTORS, strict=True)
            self._hypotheses = [(prior, factor * given_deg, 0.0) for prior, factor in pairs]

    def fix(self) -> Fix | None:
        places = self.observers.places
        if len(places) < 2 or distance_m(places, places[0]).max() < _POSITION_STD_M:
            return None
        posterior = Posterior.explore(places, self.log_likelihood, _ROUNDS)
        latitude_deg, longitude_deg = coordinates_deg(posterior.peak).tolist()
        return Fix(latitude_deg, longitude_deg, posterior.radius_m(posterior.peak))

    def hunt(self, picture: bool) -> Hunt:
        """Return the fix and the bearings, to be drawn or exported. Only a `picture` needs the likelihood."""
        fix, places = self.fix(), self.observers.places
        likelihood = Likelihood.around(fix, places, self.log_likelihood, 96) if picture else None
        return Hunt(fix, np.empty((0, 2)), np.column_stack([coordinates_deg(places), self.bearings_deg]), likelihood)

    def log_likelihood(self, places: np.ndarray) -> np.ndarray:
        """Return the log likelihood of K places (K, 3), with the error size and the bias summed out."""
        parts = np.array_split(places, 1 + len(places) * len(self.bearings_deg) // _VALUES_AT_ONCE)
        return np.concatenate([self._log_likelihood(part) for part in parts])

    def _log_likelihood(self, places: np.ndarray) -> np.ndarray:
        expected_deg, ranges_m = self.observers.sight(places)
        errors_deg = wrapped_deg(self.bearings_deg - expected_deg).astype(np.float32)
        blurs = np.degrees(np.arctan2(_POSITION_STD_M, ranges_m)) ** 2
        terms = []
        for prior, scale_deg, bias_deg in self._hypotheses:
            variances = blurs + np.float32(scale_deg) ** 2
            base = 1 + (errors_deg - np.float32(bias_deg)) ** 2 / (_FREEDOM * variances)
            densities = 0.38 / (np.sqrt(variances) * base * base * base)  # Student's t with five degrees of freedom
            terms.append(prior + np.log(densities + _WILD_SHARE / 360).sum(axis=1, dtype=float))
        return logsumexp(terms, axis=0)


def locate(
    latitudes_deg: ArrayLike, longitudes_deg: ArrayLike, bearings_deg: ArrayLike, std_deg: ArrayLike | None = None
) -> Fix | None:
    """Find a transmitter from N bearings that were taken at known places.

    The errors are taken to follow Student's t distribution, so one wild bearing among good ones does little harm.

    Args:
        latitudes_deg, longitudes_deg: where each bearing was taken, in degrees north and east. Shape (N,).
        bearings_deg: toward the transmitter, in degrees clockwise from true north. Shape (N,).
        std_deg: the standard deviation of each bearing, or one for all, in degrees. With None it is inferred from how
            well the bearings agree, and they may also share an error, such as a compass's declination.

    Returns:
        The likeliest place, as `latitude_deg` and `longitude_deg`. The circle of `radius_m` metres around it holds
        the transmitter 95 times in 100. Bearings that do not cross give a radius of many kilometres. The result is
        None unless they come from two places or more.
    """
    return Bearings(latitudes_deg, longitudes_deg, bearings_deg, std_deg).fix()


def _numbers(name: str, values: ArrayLike, limit: float = 360) -> np.ndarray:
    numbers = np.atleast_1d(values)
    if numbers.dtype.kind not in "iuf" or numbers.ndim != 1:
        raise ValueError(f"{name} must be a list of numbers, not {values!r:.80}")
    if (wrong := np.flatnonzero(~(np.abs(numbers) <= limit))).size:
        raise ValueError(f"{name} must lie from {-limit:g} to {limit:g}, and entry {wrong[0]} is {numbers[wrong[0]]:g}")
    return numbers.astype(float)
