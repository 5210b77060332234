"""From raw streams to covariances: time-frequency cells, the sums of their products, and which channels are alive."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..bindings import native
from ..checks import hertz, hertz_within, real_number

CELLS_A_SAMPLE = 1.94
"""A Hann window makes neighbouring bins alike, so that this many cells are worth one independent sample."""
DC_BINS = 1
"""On either side of 0 Hz. A periodic Hann window confines a DC offset to these."""
CHANCE_COHERENCE = 12.0
"""Over the count of snapshots. The squared coherence of unrelated channels is exponential with mean 1 / count."""

REMOVED_AT_DC = (
    "a steady signal on the tuned frequency was removed with the receiver's DC offset; "
    "if it is a transmitter, tune 20 kHz or more beside it"
)

_EVEN_POWER_RATIO = 5
_COMMON_OFFSET_SHARE = 0.95
_STRONGEST_COMMON_OFFSET = 50
"""Over the noise of the whole band."""
_CLEAR_OFFSET = 30
"""Over the variance that noise gives a frame's mean."""
_DEAD_POWER_RATIO = 1e-3
_CROSSTALK_COHERENCE = 0.01
_SEARCH_BIN_HZ = 1200
"""Fine enough to part channels 12.5 kHz apart, and rows of under a millisecond still time a short burst."""
_BINS_ACROSS_A_BAND = 16
"""So many or more keep a selected band's edges sharp."""
_ROUNDING = 1e-12
_SCRATCH_VALUES = 1 << 18

Streams = Sequence[np.ndarray] | np.ndarray
"""One run of samples for each channel, all of one length."""


class Channeliser:
    """A short-time Fourier transform with a Hann window and no overlap.

    Each `size` samples become one row of `size` bins, with 0 Hz in the middle. A cell is one bin of one row. The
    default size is the one at which a band is searched for signals.
    """

    def __init__(self, sample_rate: float, size: int | None = None) -> None:
        self.sample_rate = hertz("sample_rate", sample_rate)
        self.size = size or 1 << min(15, max(6, round(math.log2(self.sample_rate / _SEARCH_BIN_HZ))))
        self.bin_hz, self.row_s = self.sample_rate / self.size, self.size / self.sample_rate

    @cached_property
    def window(self) -> np.ndarray:
        """Scaled so that a row's bins add up to its power. The alternating sign puts 0 Hz in the middle bin."""
        hann = np.hanning(self.size + 1)[:-1]
        return np.asarray(hann * (-1) ** np.arange(self.size) / math.sqrt(self.size * hann @ hann), np.float32)

    def offsets_hz(self, bins: ArrayLike) -> np.ndarray:
        return (np.asarray(bins) - self.size // 2) * self.bin_hz

    def cells(self, streams: np.ndarray) -> np.ndarray:
        """The cells of the whole rows in `streams` (M, T), in shape (M, rows, bins) and in single precision."""
        rows = streams.shape[1] // self.size
        blocks = streams[:, : rows * self.size].reshape(len(streams), rows, self.size)
        with np.errstate(invalid="ignore", over="ignore"):
            windowed = np.multiply(blocks, self.window, dtype=np.complex64, order="C")
        return np.asarray(scipy.fft.fft(windowed, overwrite_x=True))


class Band:
    """The bins of a channeliser that lie within `bandwidth_hz` about `offset_hz`, less those of DC."""

    def __init__(self, sample_rate: float, offset_hz: float, bandwidth_hz: float) -> None:
        size = 1 << max(8, math.ceil(math.log2(_BINS_ACROSS_A_BAND * sample_rate / bandwidth_hz)))
        self.channeliser, self.offset_hz = Channeliser(sample_rate, size), offset_hz
        offsets_hz = self.channeliser.offsets_hz(np.arange(size))
        inside = np.abs((offsets_hz - offset_hz + sample_rate / 2) % sample_rate - sample_rate / 2) <= bandwidth_hz / 2
        inside[size // 2 - DC_BINS : size // 2 + DC_BINS + 1] = False
        self.covers_dc = abs(offset_hz) <= bandwidth_hz / 2
        self.bins, self.bins_hz = np.flatnonzero(inside), offsets_hz[inside]


def checked_band(sample_rate: float, offset_hz: float, bandwidth_hz: float | None) -> tuple[float, float]:
    """The offset and the width of a band inside the sampled one. A width of None or 0 selects all of it."""
    try:
        offset_hz = real_number("offset_hz", offset_hz, -sample_rate / 2, sample_rate / 2)
    except ValueError as error:
        raise ValueError(f"{error}; it is the signal's distance from the tuned frequency, in Hz") from None
    bandwidth_hz = hertz_within("bandwidth_hz", bandwidth_hz or sample_rate, sample_rate / 10_000, sample_rate)
    if offset_hz and bandwidth_hz == sample_rate:
        raise ValueError(f"an offset of {offset_hz:g} Hz selects nothing by itself; give the signal's bandwidth too")
    return offset_hz, bandwidth_hz


class RunningCovariance:
    """The sum of x x^H, in double precision, over streams that arrive a run at a time.

    Args:
        band: x is each cell of this band. Without one, x is each raw sample.
        by_bin: keep a sum for each bin of the band, so that delays can be measured and taken out afterwards.
    """

    def __init__(self, channels: int, band: Band | None = None, by_bin: bool = False) -> None:
        self.band = band
        self.sums = np.zeros((len(band.bins) if band and by_bin else 1, channels, channels), complex)
        self.rows = 0
        """How many rows of cells, or raw samples, the sums hold."""
        self._total = np.zeros(channels, complex)
        self._unfinished_row = np.empty((channels, 0), np.complex64)

    def clear(self) -> None:
        self.sums[:] = self._total[:] = self.rows = 0
        self._unfinished_row = self._unfinished_row[:, :0]

    def add(self, streams: Streams) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            if self.band is None:
                self._total += self._add_terms(streams)
                self.rows += len(streams[0])
                return
            # A part at a time, which then stays in the processor's cache.
            step = max(self.band.channeliser.size, _SCRATCH_VALUES // 4 // len(streams))
            for start in range(0, len(streams[0]), step):
                self._add_cells(self.band, [stream[start : start + step] for stream in streams])

    def _add_cells(self, band: Band, streams: Streams) -> None:
        samples = np.concatenate([self._unfinished_row, streams], axis=1)
        cells = band.channeliser.cells(samples)
        self._unfinished_row = samples[:, cells[0].size :]
        cells = cells.take(band.bins, axis=2)
        if len(self.sums) == 1:
            self._add_terms(cells.reshape(len(cells), -1))
        elif cells.size:
            self.sums += native.outer_sums(cells, 1)
        self.rows += cells.shape[1]

    def _add_terms(self, streams: Streams) -> np.ndarray:
        """Add to the one sum, and return the sum of the x themselves."""
        # Rows of real parts, of imaginary parts and of ones: one symmetric real product then gives every
        # sum, three times as fast as a complex product and without BLAS starting threads.
        length, step = len(streams[0]), self._scratch.shape[1]
        real, imag = slice(len(streams)), slice(len(streams), -1)
        products = np.zeros((len(self._scratch),) * 2)
        for start in range(0, length, step):
            parts, run = self._scratch[:, : min(step, length - start)], slice(start, start + step)
            if isinstance(streams, np.ndarray):
                parts[real], parts[imag] = streams.real[:, run], streams.imag[:, run]
            else:
                for real_part, imag_part, stream in zip(parts[real], parts[imag], streams, strict=True):
                    real_part[:], imag_part[:] = stream.real[run], stream.imag[run]
            products += parts @ parts.T
        with_each_part = products[real] + 1j * products[imag]
        self.sums += with_each_part[:, real] - 1j * with_each_part[:, imag]
        return with_each_part[:, -1]

    @cached_property
    def _scratch(self) -> np.ndarray:
        parts = 2 * len(self._total) + 1
        scratch = np.empty((parts, max(1024, _SCRATCH_VALUES // parts)))
        scratch[-1] = 1
        return scratch

    @property
    def samples(self) -> int:
        """How many raw samples of each channel have been taken in."""
        return self.rows * self.band.channeliser.size + self._unfinished_row.shape[1] if self.band else self.rows

    @property
    def count(self) -> int:
        """How many independent snapshots of white noise the sums are worth."""
        return self.rows * len(self.band.bins) // round(CELLS_A_SAMPLE) if self.band else self.rows

    @property
    def dc(self) -> np.ndarray:
        """Each channel's mean. A band has none."""
        return self._total / max(1, self.rows)

    def mean(self, remove_dc: bool = False) -> np.ndarray:
        """The covariance (M, M), in the units of the raw samples. It is all NaN if any sample was not finite.

        A DC offset is coherent across channels, so left in it would count as a source.
        """
        if not np.isfinite(self.sums).all():
            return np.full(self.sums.shape[1:], np.nan, complex)
        covariance = self.sums.sum(axis=0) / max(1, self.rows)
        if not remove_dc:
            return np.asarray(covariance)
        dc = self.dc
        centred = covariance - dc[:, None] * dc.conj()
        # Of a constant channel only rounding is left, and even that would have a direction.
        varies = centred.diagonal().real > _ROUNDING * covariance.diagonal().real
        return np.asarray(centred * (varies[:, None] & varies))

    def aligned(self, delays_s: np.ndarray, offset_hz: float) -> np.ndarray:
        """A band's covariance with the channels' delays taken out: each bin has the phases of `offset_hz`."""
        assert self.band and len(self.sums) == len(self.band.bins)
        turns = np.exp(2j * np.pi * np.outer(self.band.bins_hz - offset_hz, delays_s))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.einsum("km,kmn,kn->mn", turns, self.sums, turns.conj()) / max(1, self.rows))


def power_of(cells: np.ndarray) -> np.ndarray:
    """The mean of |x|^2 over the channels, which are the first axis."""
    parts = np.ascontiguousarray(cells).view(cells.real.dtype)
    squares = np.einsum("m...,m...->...", parts, parts)
    return np.asarray((squares[..., ::2] + squares[..., 1::2]) / len(cells))


def live_channels(covariance: np.ndarray, count: int) -> np.ndarray:
    """False for each channel that is 30 dB below the others, or that lacks a signal which most others share."""
    if not np.isfinite(covariance).all():
        return np.ones(len(covariance), bool)
    powers = covariance.diagonal().real
    # The second strongest is the measure, so that one overloaded channel does not condemn the rest.
    live = powers > _DEAD_POWER_RATIO * np.sort(powers)[-2 if len(powers) > 2 else -1]
    if live.sum() > 2:
        coherence = np.abs(covariance[np.ix_(live, live)]) ** 2 / np.outer(powers[live], powers[live])
        np.fill_diagonal(coherence, 0)
        best = coherence.max(axis=1)
        typical, chance = np.median(best), CHANCE_COHERENCE / count
        if typical > 10 * chance:
            live[live] = best > max(chance, _CROSSTALK_COHERENCE * typical)
    return live


def may_be_carrier(offsets: np.ndarray, noise_power: float) -> bool:
    """Whether the channels' DC `offsets` could be a transmitter. `noise_power` is that of the whole band.

    A wave reaches all antennas about equally strongly. Receivers' offsets are unrelated, or else one and the same.
    """
    powers = np.abs(offsets) ** 2
    is_common = abs(offsets.mean()) ** 2 > _COMMON_OFFSET_SHARE * powers.mean()
    is_even = powers.max() < _EVEN_POWER_RATIO * powers.min()
    return bool(is_even and (not is_common or powers.mean() > _STRONGEST_COMMON_OFFSET * noise_power))


def removes_carrier(removed: np.ndarray, covariance: np.ndarray, count: float, noise_gain: float = 1.0) -> bool:
    """Whether the `removed` means could be a transmitter that is stronger than any signal left in `covariance`.

    The means rest on `count` independent samples of a channel that passes `noise_gain` of white noise.
    """
    power = np.mean(np.abs(removed) ** 2)
    if not (power > 0 and np.isfinite(covariance).all()):
        return False
    values = np.linalg.eigvalsh(covariance)
    noise = values[(len(values) - 1) // 2]
    stands_out = power > max(_CLEAR_OFFSET * noise / count, (values[-1] - noise) / len(values))
    return bool(stands_out and may_be_carrier(removed, noise / noise_gain))


def name_channels(which: np.ndarray) -> str:
    """A boolean mask in words, such as "channel 2" or "channels 2, 4"."""
    numbers = np.flatnonzero(which)
    return f"channel{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"
