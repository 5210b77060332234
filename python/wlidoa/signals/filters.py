"""Filters for streams that arrive a run at a time: one applies a calibration, and the others select a channel."""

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
_BETA_FOR_60_DB, _KAISER_SPAN = 5.65, 3.63
"""Kaiser's formulas. The second is a filter's length times the width of its edge, as a fraction of the sample rate."""
_EDGE_SHARE = 0.2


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

    def apply(self, streams: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        samples, kept = np.concatenate([self._history, streams], axis=1), len(self.taps) - 1
        self._history, size = samples[:, samples.shape[1] - kept :], scipy.fft.next_fast_len(samples.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            spectra = scipy.fft.fft(samples, size) * scipy.fft.fft(self.taps.astype(np.complex64), size)
        return np.asarray(scipy.fft.ifft(spectra, overwrite_x=True)[:, kept : samples.shape[1]])


class Downconverter:
    """Moves one channel of each stream to 0 Hz, and keeps one sample in `decimation`.

    `centre` and `width` are fractions of the sample rate, and the width is that at -6 dB. A short filter first keeps
    the aliases out of the channel, so that the long one, which gives it its edges, runs at the low rate.
    """

    def __init__(self, channels: int, centre: float, width: float, decimation: int) -> None:
        self._turns_an_output, self._turns = centre * decimation, 0.0
        self._oscillator = np.empty(0, np.complex64)
        low_width = width * decimation
        spans = math.ceil(_KAISER_SPAN / (1 - low_width)) if decimation > 1 else 1
        taps = _low_pass(spans * decimation, 1 / decimation) * np.exp(
            -2j * np.pi * centre * np.arange(spans * decimation)
        )
        self._phases = taps.reshape(spans, decimation).T.astype(np.complex64)
        self._products = np.zeros((channels, spans - 1, spans), np.complex64)
        length = math.ceil(_KAISER_SPAN / (_EDGE_SHARE * low_width)) | 1 if width < 1 else 1
        self._edges = Narrowing(channels, _low_pass(length, low_width)) if width < 1 else None
        self.delay = (len(taps) - 1) / 2 - (decimation - 1) + decimation * (length - 1) / 2
        """In input samples."""

    def apply(self, streams: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The channel (M, T / decimation) of M streams whose length T is a multiple of the decimation."""
        decimation, spans = self._phases.shape
        count = len(streams[0]) // decimation
        products = np.empty((len(streams), spans - 1 + count, spans), np.complex64)
        products[:, : spans - 1] = self._products
        if len(self._oscillator) != count:
            self._oscillator = np.exp(-2j * np.pi * self._turns_an_output * np.arange(count)).astype(np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):
            # A polyphase filter as one matrix product, which reads each sample once.
            for stream, latest in zip(streams, products[:, spans - 1 :], strict=True):
                np.matmul(stream.reshape(count, decimation), self._phases, out=latest)
            samples = sum(products[:, span : span + count, span] for span in range(spans))
            samples *= self._oscillator * np.complex64(np.exp(-2j * np.pi * self._turns))
        self._products, self._turns = products[:, count:], (self._turns + self._turns_an_output * count) % 1
        return self._edges.apply(samples) if self._edges else np.asarray(samples)


def _low_pass(length: int, width: float) -> np.ndarray:
    """Taps that pass a band of this fraction of the sample rate about 0 Hz, and are 60 dB down beyond its edges."""
    taps = np.sinc(width * (np.arange(length) - (length - 1) / 2)) * np.kaiser(length, _BETA_FOR_60_DB)
    return np.asarray(taps / taps.sum())


def independent_share(taps: np.ndarray, decimation: int) -> float:
    """The share of a decimating filter's output samples that count as independent, given white noise.

    A covariance of n samples with autocorrelation r is as accurate as one of n / sum |r|^2 independent ones.
    """
    correlation = scipy.fft.ifft(np.abs(scipy.fft.fft(taps, 2 * len(taps))) ** 2)[: len(taps) : decimation]
    return float(1 / (2 * np.sum(np.abs(correlation / correlation[0]) ** 2) - 1))
