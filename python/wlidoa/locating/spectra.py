"""What a frame says about each bearing, and how the frames of a few metres of road become one spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.ndimage import gaussian_filter1d

from ..arrays.base import Array, wrapped_deg
from ..messages import AMBIGUOUS, OK, POOR_FIT, Result

BINS = 360
BEARINGS_DEG = np.arange(BINS) * (360 / BINS)

_LOADING, _COHERENT_LOADING = 0.015, 0.1
"""The share of the power that no direction need explain: for the array's errors, and for echoes still coherent."""
_WHITE_SHARE = 0.1
_REPORTED_FLOOR = 0.1
"""What a reported angle leaves to all other bearings."""
_NOISE_MARGIN = 1.15
"""An eigenvalue is a signal's if it is this far above the largest that noise alone is expected to have."""
_ANGLES_A_WAVELENGTH = 40
_LEAST_WIDTH_DEG = {OK: 6.0, AMBIGUOUS: 15.0, POOR_FIT: 15.0}
"""Of the peak that a reported angle stands for. Results of any other status say nothing about the direction."""


def signal_covariance(outer_sum: np.ndarray, sample_count: int) -> np.ndarray | None:
    """Return a frame's covariance (M, M) with its noise taken out and a trace of one, or None for noise alone.

    What the noise may have done to the signal's direction is left in, as a multiple of the identity.
    """
    energies, vectors = np.linalg.eigh(outer_sum)
    sensors, rank = len(energies), min(len(energies), sample_count)
    if energies[-1] <= 0:
        return None
    if rank == 1:
        return outer_sum / energies[-1]
    # The eigenvalues of noise fill the Marchenko-Pastur interval, and the smallest tells its level.
    ratio = np.sqrt(rank / max(sensors, sample_count))
    if energies[-1] < _NOISE_MARGIN * (1 + ratio) ** 2 * energies[-rank:-1].mean() and ratio < 0.5:
        return None
    noise = max(energies[-rank], 0.0)
    signals = np.maximum(energies - noise, 0)
    signals += noise * energies[-1] / (signals[-1] * sample_count + 1e-12 * energies[-1]) * sensors
    return (vectors * (signals / signals.sum())) @ vectors.conj().T


def capon_spectrum(array: Array, covariance: np.ndarray, live: np.ndarray, heading_deg: float) -> np.ndarray:
    """Return a^H B^-1 a / a^H (R + loading B)^-1 a for each bearing: how much of R a wave from there could be.

    B is the covariance of echoes from all round, and R is `covariance` scaled so that B^-1 R has a trace of one.
    """
    fineness = int(np.ptp(array.positions, axis=0).max() * _ANGLES_A_WAVELENGTH / BINS) + 1
    angles_deg = (np.arange(BINS * fineness) - (fineness - 1) / 2) * (360 / BINS / fineness) - heading_deg
    steering = array.steering(wrapped_deg(angles_deg))[live]
    echoes = steering @ steering.conj().T
    echoes += _WHITE_SHARE * np.trace(echoes) / len(echoes) * np.eye(len(echoes))
    energies, vectors = scipy.linalg.eigh(covariance, echoes)
    energies = np.maximum(energies, 0) / energies.sum()
    # While one eigenvector holds nearly all, it is a blend of the paths, and is only roughly any one's steering vector.
    loading = _LOADING + _COHERENT_LOADING * energies[-1] ** 8
    parts = np.abs(vectors.conj().T @ steering) ** 2
    shares = parts.sum(axis=0) / ((1 / (energies + loading)) @ parts)
    return shares.reshape(BINS, fineness).max(axis=1)


def reported_spectrum(result: Result, heading_deg: float, mirrored: bool) -> np.ndarray | None:
    """Return the spectrum that a result's angles stand for, for when its samples are not at hand."""
    if result.status not in _LEAST_WIDTH_DEG:
        return None
    angles_deg, std_deg = result.angles_deg, np.nan_to_num(result.std_deg, posinf=180)
    shares = 10 ** ((result.powers_db - result.powers_db.max(initial=-np.inf)) / 10)
    if not len(angles_deg):
        angles_deg, std_deg, shares = np.array([result.best_guess_deg]), np.zeros(1), np.ones(1)
    aliases = len(result.aliases_deg)
    angles_deg = np.append(angles_deg, result.aliases_deg)
    shares, std_deg = np.append(shares, np.ones(aliases)), np.append(std_deg, np.full(aliases, std_deg.max()))
    if not np.isfinite(angles_deg).all():
        return None
    widths_deg = np.hypot(_LEAST_WIDTH_DEG[result.status], 2.5 * std_deg)
    sides_deg = [angles_deg, 180 - angles_deg] if mirrored else [angles_deg]
    offsets_deg = wrapped_deg(BEARINGS_DEG[:, None, None] - heading_deg - np.array(sides_deg))
    return _REPORTED_FLOOR + np.max(shares / (1 + (offsets_deg / widths_deg) ** 2), axis=(1, 2))


def blurred(spectrum: np.ndarray, std_deg: float) -> np.ndarray:
    """Return the logarithm of a spectrum whose heading is uncertain."""
    bins = min(std_deg, 180) * BINS / 360
    return np.log(gaussian_filter1d(spectrum, bins, mode="wrap") if bins > 0.5 else spectrum)


@dataclass
class Stretch:
    """The frames of a few metres of straight road, added up.

    An echo's phase against the direct wave turns as the car moves. So in the sum of the covariances the paths are
    no longer coherent, and Capon's spectrum can tell them apart.
    """

    start: np.ndarray
    """The place of the first frame."""
    start_s: float
    heading_deg: float
    """Of the first frame."""
    frequency_hz: float | None
    live: np.ndarray | None
    """The channels of the covariances. It is None if `total` is a sum of spectra instead."""
    total: np.ndarray
    frames: int = 0
    places: np.ndarray | float = 0.0
    turns_deg: float = 0.0
    heading_variances: float = 0.0
    """This and the two before it are sums over the frames."""

    @property
    def mean_heading_deg(self) -> float:
        return self.heading_deg + self.turns_deg / self.frames

    def log_spectrum(self, array: Array | None) -> np.ndarray:
        spectrum = self.total / self.frames
        if array is not None and self.live is not None:
            spectrum = capon_spectrum(array.at_frequency(self.frequency_hz), spectrum, self.live, self.mean_heading_deg)
        return blurred(spectrum, np.sqrt(self.heading_variances / self.frames))
