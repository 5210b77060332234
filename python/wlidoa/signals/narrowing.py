"""A second channel filter, for a bandwidth that is narrowed while a flowgraph runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft


class Narrowing:
    """Filters streams that arrive in pieces. GNU Radio's own filters cannot grow once their buffers exist."""

    def __init__(self, channels: int, taps: np.ndarray) -> None:
        self.taps = taps
        self._history = np.zeros((channels, len(taps) - 1), np.complex64)

    def apply(self, streams: Sequence[np.ndarray]) -> np.ndarray:
        samples, kept = np.concatenate([self._history, streams], axis=1), len(self.taps) - 1
        self._history, size = samples[:, samples.shape[1] - kept :], scipy.fft.next_fast_len(samples.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            spectra = scipy.fft.fft(samples, size) * scipy.fft.fft(self.taps.astype(np.complex64), size)
        return np.asarray(scipy.fft.ifft(spectra, overwrite_x=True)[:, kept : samples.shape[1]])
