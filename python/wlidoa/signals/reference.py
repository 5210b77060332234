"""A calibration signal, bin by bin: where in the band it lies, and the delays that it shows if it is wide."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..bindings import native
from .covariance import CHANCE_COHERENCE, BandCovariance, name_channels

_WIDE_BINS = 8
"""A carrier fills two bins of a Hann window."""
_WINDOW_VARIANCE_BINS = 1 / 3
# Of the largest eigenvalue of the coherence, over the second and over the most that noise alone gives.
_CLEAR_RATIO = 3.0


@dataclass(frozen=True)
class Reference:
    offset_hz: float
    """The centre of its power."""
    delays_s: np.ndarray | None = None
    """Against channel 0; None unless it is wide."""
    delay_std_s: float = 0.0


class BinCovariances(BandCovariance):
    """A band's covariance that is kept for each bin, so that delays can be measured and taken out afterwards."""

    def __init__(self, channels: int, sample_rate: float, offset_hz: float, bandwidth_hz: float) -> None:
        super().__init__(channels, sample_rate, offset_hz, bandwidth_hz)
        self.sample_rate, self._centre_hz = sample_rate, offset_hz
        self._sums = np.zeros((len(self._bins_hz), channels, channels), complex)
        self._blocks = 0

    def clear(self) -> None:
        super().clear()
        self._sums[:] = self._blocks = 0

    def _take(self, spectra: np.ndarray) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            self._sums += native.outer_sums(spectra, 1)
        self._blocks += spectra.shape[1]

    @property
    def count(self) -> int:
        return self._blocks * len(self._sums) // 2

    def mean(self, delays_s: np.ndarray | None = None, offset_hz: float = 0.0) -> np.ndarray:
        """With `delays_s`, each bin is first given the phases that it would have at `offset_hz`."""
        delays_s = np.zeros(self._sums.shape[1]) if delays_s is None else delays_s
        turns = np.exp(2j * np.pi * np.outer(self._bins_hz - offset_hz, delays_s))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.einsum("km,kmn,kn->mn", turns, self._sums, turns.conj()) / max(1, self._blocks * len(turns))

    @property
    def power(self) -> float:
        """Of all channels together, in the units of the raw samples."""
        return float(self.mean().trace().real * len(self._sums) / np.mean(self._window**2))

    def reference(self) -> Reference:
        """The signal that the channels share."""
        if not self._blocks or not np.isfinite(self._sums).all():
            return Reference(self._centre_hz)
        order = np.argsort(self._bins_hz)
        bins_hz, cross = self._bins_hz[order], self._sums[order, :, 0]
        powers = np.einsum("kmm->km", self._sums).real[order]
        shared = np.mean(np.abs(cross[:, 1:]) ** 2, axis=1)
        chance = min(0.5, CHANCE_COHERENCE / self._blocks) * powers[:, 0] * powers[:, 1:].mean(axis=1)
        weights = np.sqrt(shared) * (shared > chance)
        if not weights.any():
            return Reference(self._centre_hz)
        weights /= weights.sum()
        offset_hz, step_hz = float(weights @ bins_hz), self.sample_rate / self.block
        apart = (bins_hz - offset_hz) / step_hz
        filled, variance = 1 / np.sum(weights**2), weights @ apart**2
        # Separate signals may come from separate directions, which a delay would join into one. So the bins
        # must also fill half the width of a flat spectrum with the same variance.
        if filled < max(_WIDE_BINS, math.sqrt(12 * variance) / 2):
            return Reference(offset_hz)
        slopes, std = _phase_slopes(cross, apart, weights)
        return Reference(offset_hz, -slopes / (2 * np.pi * step_hz), std / (2 * np.pi * step_hz))


def _phase_slopes(cross: np.ndarray, apart: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Radians a bin for each column of `cross`, by weighted least squares, and their standard deviation."""
    variance = weights @ apart**2
    # Neighbours give a first slope that needs no unwrapping.
    slopes = np.angle(np.sum((cross[1:] * cross[:-1].conj())[np.diff(apart) < 1.5], axis=0))
    for _ in range(3):
        level = cross * np.exp(-1j * np.outer(apart, slopes))
        left = np.angle(level * (weights @ level).conj())
        slopes = slopes + (weights * apart) @ left / variance
    # The window makes neighbours alike. That doubles the slope's variance, and widens the spectrum without a slope.
    std = math.sqrt(2 * (weights * apart) ** 2 @ np.mean(left[:, 1:] ** 2, axis=1)) / variance
    return (slopes - slopes[0]) * variance / (variance - _WINDOW_VARIANCE_BINS), float(std)


def strongest_response(covariance: np.ndarray, count: int | None) -> np.ndarray:
    """Up to a factor, from the covariance of `count` independent snapshots.

    A calibration refuses a weak channel. Here one is expected, since an antenna may have a null at this angle.
    """
    if not np.isfinite(covariance).all():
        raise ValueError("the samples hold NaN or infinity; check their source")
    powers = covariance.diagonal().real
    if (dead := powers <= 0).any():
        raise ValueError(f"no signal on {name_channels(dead)}; check the cable, or add --keep-dc for a signal at DC")
    values = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(powers, powers)))
    chance = (1 + np.sqrt(len(powers) / count)) ** 2 if count else 1
    if values[-1] < _CLEAR_RATIO * chance * values[-2]:
        raise ValueError(
            "no single signal stands out; switch the transmitter on, keep it off the tuned frequency, "
            "and select it with the offset and the bandwidth"
        )
    return np.asarray(np.linalg.eigh(covariance)[1][:, -1])
