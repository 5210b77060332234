"""Filters for streams that arrive a run at a time: one that applies a calibration, and one that narrows a channel."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..bindings import native

_HALF_TAPS = 16
_KAISER_BETA = 4.0
"""With these the filter is within 1.5% of a pure delay up to 0.46 of the sample rate."""
_NEGLIGIBLE_SAMPLES = 1e-3
"""This turns the band's edge by 0.2 degrees."""


class Equaliser:
    """Multiplies each channel by its correction at 0 Hz, and takes its delay out.

    Filtered streams come out `latency` samples late, all alike.
    """

    def __init__(self, corrections: np.ndarray, delays_samples: np.ndarray) -> None:
        self._corrections, self._delays = corrections, delays_samples
        longest = float(np.abs(delays_samples).max())
        self.latency = _HALF_TAPS + math.ceil(longest) if longest > _NEGLIGIBLE_SAMPLES else 0
        self._lags = np.arange(-self.latency, self.latency + 1)
        times = self._lags + delays_samples[:, None] * bool(self.latency)
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (times / _HALF_TAPS) ** 2))) / np.i0(_KAISER_BETA)
        self._taps = np.sinc(times) * window * (np.abs(times) < _HALF_TAPS)
        # Each channel's taps without their zeros, and how many samples of history those skip.
        used = [np.flatnonzero(np.abs(taps[::-1]) > 1e-12)[[0, -1]] for taps in self._taps]
        self._filters = [
            (first, taps[::-1][first : last + 1].astype(np.float32))
            for taps, (first, last) in zip(self._taps, used, strict=True)
        ]
        self._history = np.zeros((len(corrections), 2 * self.latency), np.complex64)

    def forget(self) -> None:
        """Keep the samples so far out of the next, as a retune or a gap needs."""
        self._history[:] = 0

    def error_deg(self, cycles: np.ndarray) -> np.ndarray:
        """The rms difference from exact delays, as a phase, at these fractions of the sample rate."""
        made = self._taps @ np.exp(-2j * np.pi * np.outer(self._lags, cycles))
        wanted = np.exp(2j * np.pi * np.outer(self._delays, cycles))
        return np.degrees(np.sqrt(np.mean(np.abs(made - wanted)[1:] ** 2, axis=0)))

    def apply(self, streams: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None:
        for stream, output, history, correction, (skip, taps) in zip(
            streams, outputs, self._history, self._corrections, self._filters, strict=True
        ):
            # Only the first outputs reach back into the history, so the rest of the stream needs no copy.
            if kept := len(history):
                joined = np.concatenate([history, stream[:kept]])
                native.filter_channel(joined[skip:], taps, correction, output[:kept])
                history[:] = (stream if len(stream) > kept else joined)[-kept:]
            native.filter_channel(stream[skip:], taps, correction, output[kept:])


class Narrowing:
    """Filters streams that arrive a run at a time. GNU Radio's own filters cannot grow once their buffers exist."""

    def __init__(self, channels: int, taps: np.ndarray) -> None:
        self.taps = taps
        self._history = np.zeros((channels, len(taps) - 1), np.complex64)

    def apply(self, streams: Sequence[np.ndarray]) -> np.ndarray:
        samples, kept = np.concatenate([self._history, streams], axis=1), len(self.taps) - 1
        self._history, size = samples[:, samples.shape[1] - kept :], scipy.fft.next_fast_len(samples.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            spectra = scipy.fft.fft(samples, size) * scipy.fft.fft(self.taps.astype(np.complex64), size)
        return np.asarray(scipy.fft.ifft(spectra, overwrite_x=True)[:, kept : samples.shape[1]])


def independent_share(taps: np.ndarray, decimation: int) -> float:
    """The share of a decimating filter's output samples that count as independent, given white noise.

    A covariance of n samples with autocorrelation r is as accurate as one of n / sum |r|^2 independent ones.
    """
    correlation = scipy.fft.ifft(np.abs(scipy.fft.fft(taps, 2 * len(taps))) ** 2)[: len(taps) : decimation]
    return float(1 / (2 * np.sum(np.abs(correlation / correlation[0]) ** 2) - 1))
