"""The noise floor, measured afresh in every step, and how far each bin stands above it.

A signal raises only one eigenvalue of the antennas' covariance. So the middle eigenvalue shows the noise even beneath
a wide signal that never stops, and follows the passband and the gain at once.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import gammainccinv

from ...bindings import native
from ..channeliser import CELLS_A_SAMPLE

_FALSE_ALARM = 1e-9
"""For each bin and span of rows that is tested."""
FLOOR_ERROR = 1.04
"""The true noise may be this much stronger than any measurement of it says."""
_QUIET_SHARE = 0.15
"""At least this much of a band is taken to be empty."""
_AMBIENT_SPREAD = 6
"""Noise from the horizon spreads the eigenvalues by less than this. More is a signal that fills the band."""
_DYNAMIC_RANGE = 1e-8
_BURST_ROWS = 4
_FLOOR_ROWS = 29


@dataclass(frozen=True)
class Floor:
    levels: np.ndarray
    """The noise power of a cell in each bin, as a mean over the channels."""
    whitening: np.ndarray
    """This (M, M) matrix makes noise of level 1 white. It is Hermitian, and so changes little from step to step."""
    channels: float
    """How many independent channels the noise is worth."""
    covariances: np.ndarray
    """Of the cells in each group of neighbouring bins, signals included; shape (groups, M, M)."""
    count: int
    """The independent samples that each of those rests on."""

    @classmethod
    def of(cls, cells: np.ndarray) -> Floor:
        """`cells` has the shape (M, rows, bins), and is not all zeros."""
        sensors, rows, size = cells.shape
        width = min(size // 16, 32)
        # Every second bin holds nearly all that there is to know, and a few dozen rows are enough.
        sample = cells[:, :: max(1, rows // _FLOOR_ROWS), ::2]
        count = sample.shape[1] * width // 2
        covariances = native.outer_sums(sample, width // 2) / count
        values = np.linalg.eigvalsh(covariances)
        middles = np.maximum(values[:, -1 - min(sensors, count) // 2], _DYNAMIC_RANGE * values.max() + 1e-36)

        ratios = values.sum(axis=1) / middles
        quiet = ratios <= 1.15 * np.sort(ratios)[int(_QUIET_SHARE * len(ratios))]
        noise = _without_signal((covariances[quiet] / middles[quiet, None, None]).mean(axis=0))
        level = noise.trace().real / sensors
        centres = (np.arange(len(middles)) + 0.5) * width - 1
        levels = np.exp(np.interp(np.arange(size), centres, median_filter(np.log(middles), 3, mode="nearest")))
        channels = (sensors * level) ** 2 / np.vdot(noise, noise).real
        return cls(levels * level, whitening_of(noise / level), channels, covariances, count)

    def heights(self, power: np.ndarray) -> np.ndarray:
        """For each bin of `power` (rows, bins), its excess over the floor. Above 1, it is no noise."""
        relative = power / self.levels.astype(np.float32)
        smooth = relative.copy()
        smooth[:, 1:-1] = (relative[:, :-2] + relative[:, 1:-1] + relative[:, 2:]) / 3
        samples = self.channels * 3 / CELLS_A_SAMPLE
        steady = (smooth.mean(axis=0) - 1) / most_excess(len(smooth) * samples)
        if len(smooth) <= _BURST_ROWS:
            return np.asarray(steady)
        # A change of gain lifts whole rows, and is no burst.
        sparse = smooth[:, :: max(1, smooth.shape[1] // 128)]
        quiet = np.sort(sparse, axis=1)[:, int(_QUIET_SHARE * sparse.shape[1])]
        smooth /= np.maximum(1, quiet * (samples / gammainccinv(samples, 1 - _QUIET_SHARE) / 1.2))[:, None]
        spans = functools.reduce(
            np.add, (smooth[row : row + len(smooth) - _BURST_ROWS + 1] for row in range(_BURST_ROWS))
        )
        return np.asarray(
            np.maximum(steady, (spans.max(axis=0) / _BURST_ROWS - 1) / most_excess(_BURST_ROWS * samples))
        )


def whitening_of(covariance: np.ndarray) -> np.ndarray:
    """The Hermitian matrix W for which W `covariance` W is the identity."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors / np.sqrt(np.maximum(values, _DYNAMIC_RANGE * values[-1]))) @ vectors.conj().T)


def _without_signal(covariance: np.ndarray) -> np.ndarray:
    """The nearest covariance that noise could have, when the middle eigenvalue is about 1."""
    scales = np.sqrt(np.maximum(covariance.diagonal().real, 1e-3))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    middle = max(values[(len(values) - 1) // 2], 1 / (_AMBIENT_SPREAD * scales.max() ** 2))
    values = np.clip(values, middle / _AMBIENT_SPREAD**2, middle * _AMBIENT_SPREAD)
    return np.asarray((vectors * values) @ vectors.conj().T * np.outer(scales, scales))


def most_excess(samples: float) -> float:
    """How far above 1 chance lifts the mean power of so many samples of noise."""
    return _limit(round(samples) or 1) - 1


@functools.lru_cache(maxsize=1024)
def _limit(samples: int) -> float:
    return float(FLOOR_ERROR * gammainccinv(samples, _FALSE_ALARM) / samples)
