"""How a band is cut into cells: a row is one windowed FFT, and a bin one of its frequencies."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...checks import real_number

# Fine enough to part channels 12.5 kHz apart, and rows of under a millisecond still time a short burst.
_BIN_HZ = 1200
CELLS_A_SAMPLE = 1.94
"""A Hann window makes neighbouring bins alike, so that this many cells are worth one independent sample."""


class Tiling:
    def __init__(self, sample_rate: float, size: int | None = None) -> None:
        self.sample_rate = real_number("sample_rate", sample_rate, above=0)
        self.size = size or 1 << min(15, max(6, round(math.log2(self.sample_rate / _BIN_HZ))))
        self.bin_hz, self.row_s = self.sample_rate / self.size, self.size / self.sample_rate

    @cached_property
    def window(self) -> np.ndarray:
        """Scaled so that a row's bins add up to its power. The alternating sign puts 0 Hz in the middle bin."""
        hann = np.hanning(self.size + 1)[:-1]
        return np.asarray(hann * (-1) ** np.arange(self.size) / math.sqrt(self.size * hann @ hann), np.float32)

    def offsets_hz(self, bins: ArrayLike) -> np.ndarray:
        return (np.asarray(bins) - self.size // 2) * self.bin_hz

    def cells(self, samples: np.ndarray) -> np.ndarray:
        """Of the whole rows in `samples` (T, M), in shape (M, rows, bins)."""
        rows = len(samples) // self.size
        with np.errstate(invalid="ignore", over="ignore"):
            blocks = np.array(samples[: rows * self.size].T, np.complex64, order="C")
            blocks = blocks.reshape(samples.shape[1], rows, self.size)
            blocks *= self.window
        return np.asarray(scipy.fft.fft(blocks, overwrite_x=True))


def power_of(values: np.ndarray) -> np.ndarray:
    """The mean of |values|^2 over the first axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("m...,m...->...", parts, parts)
    return np.asarray((squares[..., ::2] + squares[..., 1::2]) / len(values))
