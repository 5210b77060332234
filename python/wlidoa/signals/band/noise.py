"""What a stream remembers of its noise, which it learns from the band's empty cells.

One frame cannot tell a weak source from noise that is unequal or correlated between the antennas. The empty parts
of the band have the same noise and no source, so they can. docs/reference/method.md has the steps.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv

from ...arrays.base import Array, manifold_of
from ..channeliser import Channeliser, Streams
from ..frame import covariance_rows
from .floor import FLOOR_ERROR, Floor, whitening_of

MEMORY_S = 10.0
"""What was learned fades with this time constant."""

_CHANCE = 1e-4
"""That a group of empty bins is taken for an occupied one."""
_SURE_STDS = 5
UNEVENNESS = 0.02
"""By this share the noise may differ between neighbouring groups, or from step to step, without being other noise."""
_NEIGHBOURS = 8
_LEAST_NEIGHBOURS = 4
_LEVEL_NEIGHBOURS = 3
"""On either side."""
_MOST_RESCALING = 1.5
_LOOK_ROWS = 32
_LONGEST_PAUSE_S = 0.3


@dataclass(frozen=True)
class Noise:
    """The covariance (M, M) of the noise in one channel of the band, and the independent samples that it rests on."""

    covariance: np.ndarray
    count: float

    @cached_property
    def whitening(self) -> np.ndarray:
        return whitening_of(self.covariance)

    def fitted_to(self, measured: np.ndarray, count: float) -> Noise | None:
        """At the nearest level that a covariance of `count` samples allows; None if that is far from this one."""
        values = self.eigenvalues(measured)
        scale = np.clip(1, values[:-1].mean(), values.mean() * (1 + _SURE_STDS / math.sqrt(len(values) * count)))
        return Noise(scale * self.covariance, self.count) if 1 / _MOST_RESCALING < scale < _MOST_RESCALING else None

    def eigenvalues(self, measured: np.ndarray) -> np.ndarray:
        """Those of `measured` over the noise, in rising order. Noise alone gives about 1."""
        return np.linalg.eigvalsh(self.whitening @ measured @ self.whitening)

    def made_white(self, measured: np.ndarray, array: Array) -> tuple[np.ndarray, float]:
        """R - Q + q I and the root of q: the same signals, in white noise as strong as Q is in any beam of `array`."""
        manifold = manifold_of(array)
        power = float(manifold.scan(covariance_rows(self.covariance).T, manifold.scan_points()).max())
        return measured - self.covariance + power * np.eye(len(measured)), math.sqrt(power)


class LearnedNoise:
    """The noise that a stream has learned: the mean of x x^H over the time-frequency cells x that held no signal.

    It is kept for each group of neighbouring frequencies, and fades with a time constant of 10 s. It is forgotten
    at a retune, a gap, a new calibration or a change of gain. Any thread may look at it or reset it.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.reset()

    def reset(self) -> None:
        """Forget the noise. It is then learned afresh from the samples that follow."""
        with self._lock:
            self._sums, self._counts = np.zeros((0, 0, 0), complex), np.zeros(0)
            self._bins, self._duration_s = 0, 0.0

    @property
    def duration_s(self) -> float:
        """How many seconds of the stream have passed since the noise was last forgotten."""
        return self._duration_s

    @property
    def covariance(self) -> np.ndarray | None:
        """The noise's covariance over the whole band, in shape (M, M) and the samples' units; None until learned."""
        with self._lock:
            return self._sums.sum(axis=0) * (self._bins / count) if (count := self._counts.sum()) else None

    @property
    def powers_db(self) -> np.ndarray | None:
        """The noise power of each channel over the whole band, where 0 dB is an amplitude of one."""
        return None if (covariance := self.covariance) is None else 10 * np.log10(covariance.diagonal().real)

    def learn(self, floor: Floor, elapsed_s: float) -> None:
        """Take in the groups of one step that hold nothing but noise."""
        empty = _agree(floor.covariances, floor.count, floor.whitening)
        empty[len(empty) // 2] = False  # it holds the DC offset
        with self._lock:
            if len(self._counts) != len(empty) or self._gain_has_changed(floor, empty):
                self.reset()
                self._sums, self._counts = np.zeros_like(floor.covariances), np.zeros(len(empty))
            kept, counts = math.exp(-elapsed_s / MEMORY_S), floor.count * empty
            self._sums = kept * self._sums + counts[:, None, None] * floor.covariances
            self._counts = kept * self._counts + counts
            self._bins, self._duration_s = len(floor.levels), self._duration_s + elapsed_s

    def _gain_has_changed(self, floor: Floor, empty: np.ndarray) -> bool:
        if not (both := empty & (self._counts > floor.count / 2)).any():
            return False
        now, before = (np.einsum("gmm->gm", each[both]).real for each in (floor.covariances, self._sums))
        changes = np.log(now * self._counts[both, None] / before).mean(axis=0)
        std = math.sqrt(np.sum(1 / floor.count + 1 / self._counts[both])) / both.sum()
        return bool(np.abs(changes).max() > UNEVENNESS + _SURE_STDS * std)

    def around(self, low_bin: float, high_bin: float) -> Noise | None:
        """The noise of one cell between two bins, from the empty groups on either side; None if there are too few.

        The groups between those bins are never used, since a weak signal in them would be learned as noise.
        """
        with self._lock:
            sums, counts, width = self._sums, self._counts, self._bins / max(1, len(self._counts))
        starts = np.arange(len(counts)) * width
        groups = np.flatnonzero((counts >= 1) & ((starts + width < low_bin) | (starts > high_bin + 1)))
        # The floor takes every second bin, so a group's middle is one bin low.
        apart = (starts + width / 2 - 1 - (low_bin + high_bin) / 2) / max(width, 1)
        groups = groups[np.argsort(np.abs(apart[groups]))[:_NEIGHBOURS]]
        if len(groups) < _LEAST_NEIGHBOURS:
            return None
        sums, counts, apart, sensors = sums[groups], counts[groups], apart[groups], sums.shape[1]
        levels = sums.trace(axis1=1, axis2=2).real / (sensors * counts)
        shapes = sums / (levels * counts)[:, None, None]

        # A steady signal may be too weak for one step, and yet stand out here.
        usual = np.median(shapes.real, axis=0) + 1j * np.median(shapes.imag, axis=0)
        if (empty := _agree(shapes, counts, whitening_of(usual))).sum() < _LEAST_NEIGHBOURS:
            return None
        shape = np.average(shapes[empty], axis=0, weights=counts[empty])
        # The level follows the receiver's passband, which a polynomial in dB fits between the nearest groups.
        near = np.concatenate([np.flatnonzero(empty & side)[:_LEVEL_NEIGHBOURS] for side in (apart < 0, apart >= 0)])
        degree, weights = min(3, len(near) - 2), np.sqrt(sensors * counts[near])
        terms, variances = np.polyfit(apart[near], np.log(levels[near]), degree, w=weights, cov="unscaled")
        return Noise(shape * math.exp(terms[-1]), float(min(counts[empty].sum(), 1 / variances[-1, -1])))


def _agree(covariances: np.ndarray, counts: np.ndarray | int, whitening: np.ndarray) -> np.ndarray:
    """Which of `covariances` (groups, M, M) are white after `whitening`, but for chance and at any level."""
    sensors, white = len(whitening), whitening @ covariances @ whitening
    levels = white.trace(axis1=1, axis2=2).real / sensors
    # For white noise, the count times this distance is chi-square with M^2 - 1 degrees of freedom.
    distances = np.sum(np.abs(white / (levels[:, None, None] + 1e-300) - np.eye(sensors)) ** 2, axis=(1, 2))
    limit = 2 * FLOOR_ERROR * gammainccinv((sensors**2 - 1) / 2, _CHANCE) / counts + sensors * UNEVENNESS**2
    return np.asarray((distances < limit) & (np.einsum("gmm->gm", covariances).real.min(axis=1) > 0))


class NoiseSampler:
    """Teaches `noise` from raw streams, for a block that has no spectrogram of its own.

    It looks at a few rows at a time, and less often as the memory fills, so its cost hardly grows with the rate.
    The streams that it is given hold only the last `row` samples of each `period`, which is `stride` rows long.
    """

    def __init__(self, noise: LearnedNoise, channeliser: Channeliser, sensors: int, stride: int = 1) -> None:
        self._noise, self._channeliser = noise, channeliser
        self.row, self.period = channeliser.size, stride * channeliser.size
        self._rate = channeliser.sample_rate / stride
        self._samples = np.empty((sensors, _LOOK_ROWS * channeliser.size), np.complex64)
        self.restart()

    def restart(self) -> None:
        """Forget the noise, as a retune or a gap needs."""
        self._noise.reset()
        self._filled, self._pause_s = 0, 0.0
        """A negative `_filled` counts the samples that are still to be skipped."""

    def kept_of(self, samples: int) -> int:
        """How long the streams are that it is given of the radio's first `samples`."""
        return samples // self.period * self.row

    def add(self, streams: Streams) -> None:
        done, size, rate = 0, self._samples.shape[1], self._rate
        while done < len(streams[0]):
            count = min(len(streams[0]) - done, size - self._filled if self._filled >= 0 else -self._filled)
            if self._filled >= 0:
                self._samples[:, self._filled : self._filled + count] = [each[done : done + count] for each in streams]
            self._filled, done = self._filled + count, done + count
            if self._filled == size:
                cells = self._channeliser.cells(self._samples)
                # NaN reaches every bin of its row, and rows of zeros would lower the level.
                if (np.abs(cells[:, :, 1]) < 1e15).all() and cells[:, :, 1].any(axis=0).all():
                    self._noise.learn(Floor.of(cells), self._pause_s + size / rate)
                self._pause_s = min(_LONGEST_PAUSE_S, self._noise.duration_s / 16)
                self._filled = -round(self._pause_s * rate)

    def in_channel(self, offset_hz: float, reach_hz: float, power_gain: float) -> Noise | None:
        """The noise behind a filter that stops `reach_hz` from `offset_hz`, and passes `power_gain` of white noise."""
        size, bin_hz = self._channeliser.size, self._channeliser.bin_hz
        noise = self._noise.around(*(size // 2 + (offset_hz + side * reach_hz) / bin_hz for side in (-1, 1)))
        return noise and Noise(noise.covariance * size * power_gain, noise.count)
