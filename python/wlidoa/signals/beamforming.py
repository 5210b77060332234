"""Each source's waveform from the samples of all antennas. docs/guides/listening.md explains the weights."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_angles_deg, checked_array
from ..checks import hertz, whole_number
from .channeliser import RunningCovariance, Streams, checked_band, live_channels
from .filters import Downconverter
from .frame import check_has_q, outer_sum

_STEERING_VARIANCE = 0.01
"""The relative error, squared, that a steering vector may have from its antennas and its angle together."""
_SIGNAL_OVER_NOISE = 3
_LEAST_SHARE = 0.4
"""Of a source that lies along its steering vector. An echo as strong as the direct wave leaves about a half."""
_POWER_ROUNDS = 3
_ROUNDING = 1e-14
_STEP_S, _MEMORY_S = 0.08, 0.25
_LEAST_STEP = 64


def separate(samples: ArrayLike, array: Array, angles_deg: ArrayLike) -> np.ndarray:
    """Return the waveform that arrives from each of K angles, with the other sources nulled.

    Column k is w_k^H y(t), where y(t) is a snapshot. The weights w_k are those of a minimum-variance (MVDR) beamformer
    that allows for errors in the antennas and in the angle. Sources whose angles are not given are nulled too, unless
    they are far weaker than the wanted one. An echo of the wanted source does not cancel it.

    Args:
        samples: The complex samples of M antennas, in shape (T, M). T should be some hundreds or more.
        array: Where the antennas are.
        angles_deg: The K directions in degrees, clockwise from forward, such as those that `estimate` found. K must
            not exceed M.

    Returns:
        The waveforms in shape (T, K), in the order of `angles_deg`. Each is what an antenna at the array's origin would
        receive from that source alone, in the unit of `samples`.

    Raises:
        ValueError: The samples do not suit the array or are not finite, or an angle is out of range.
    """
    sensors, values = checked_array(array).sensors, np.asarray(samples)
    if values.dtype.kind not in "iufc":
        cure = "; give the frame's .samples" if hasattr(samples, "samples") else ""
        raise ValueError(f"samples must be complex numbers, not {values.dtype}{cure}")
    if values.ndim != 2 or values.shape[1] != sensors or not len(values):
        cure = "; transpose them" if values.ndim == 2 and len(values) == sensors else ""
        raise ValueError(f"samples must have shape (snapshots, {sensors}), not {values.shape}{cure}")
    if not np.isfinite(values).all():
        raise ValueError("the samples hold NaN or infinity; leave those snapshots out")
    check_has_q("the frame", values)
    steering = array.steering(checked_beams(angles_deg, array))
    unit = float(np.abs(values).max()) or 1.0  # or the squares could overflow
    return np.asarray(values @ beam_weights(outer_sum(values / unit), len(values), steering).conj())


def checked_beams(angles_deg: ArrayLike, array: Array) -> list[float]:
    """Return the angles, once it is known that `array` can form a beam toward each."""
    angles = checked_angles_deg(angles_deg, array)
    if len(angles) > array.sensors:
        raise ValueError(f"{array.sensors} antennas can separate at most as many sources, not {len(angles)}")
    return angles


def beam_weights(covariance: np.ndarray, count: float, steering: np.ndarray) -> np.ndarray:
    """The weights (M, K) for the steering vectors (M, K), from the covariance (M, M) of `count` snapshots."""
    weights = np.zeros(steering.shape, complex)
    live = live_channels(covariance, math.ceil(count))
    if not live.any() or not weights.size:
        return weights
    levels, basis = np.linalg.eigh(covariance[np.ix_(live, live)])
    levels = np.maximum(levels / levels[-1], _ROUNDING)
    # From here on the eigenvectors are the coordinates, and each steering vector has unit length.
    lengths = np.linalg.norm(steering[live], axis=0)
    vectors = basis.conj().T @ steering[live] / lengths
    chance = len(levels) / count
    powers = _first_powers(levels, np.abs(vectors.T) ** 2)
    for _ in range(_POWER_ROUNDS):
        beams = np.column_stack([_beam(levels, vectors, powers, k, chance) for k in range(len(powers))])
        powers = levels @ np.abs(beams) ** 2
    weights[live] = basis @ beams / lengths
    return weights


def _first_powers(levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Capon's powers, from the share (K, M) of each steering vector along each eigenvector.

    An echo moves a source far from its steering vector, and Capon's power then misses it. So the steering vectors that
    fit the signal subspace best, one for each signal, count only with their part in it.
    """
    is_signal = levels > _SIGNAL_OVER_NOISE * levels[0]
    inside = shares[:, is_signal].sum(axis=1)
    has_signal = (np.argsort(np.argsort(-inside)) < is_signal.sum()) & (inside > _LEAST_SHARE)
    return np.asarray(1 / ((shares * (is_signal | ~has_signal[:, None])) @ (1 / levels)))


def _beam(levels: np.ndarray, vectors: np.ndarray, powers: np.ndarray, wanted: int, chance: float) -> np.ndarray:
    """MVDR on a covariance that is loaded in two ways.

    MVDR cancels the wanted signal by way of the eigenvectors that are much weaker than it. Loading those confines the
    weights to the signal subspace. That would also spare the weaker sources, so their steering vectors are loaded too.
    """
    power, others = powers[wanted], np.arange(len(powers)) != wanted
    inverse = levels / (levels**2 + (_STEERING_VARIANCE + chance) * power**2)
    loads = power**2 / powers[others] + power * chance / _STEERING_VARIANCE
    beam, nulls = inverse * vectors[:, wanted], inverse[:, None] * vectors[:, others]
    # Woodbury's identity. Least squares, since two angles may be the same.
    overlaps = vectors[:, others].conj().T @ nulls + np.diag(1 / loads)
    if others.any():
        beam = beam - nulls @ np.linalg.lstsq(overlaps, nulls.conj().T @ vectors[:, wanted], rcond=None)[0]
    return np.asarray(beam / np.vdot(vectors[:, wanted], beam))


class ChannelBeams:
    """Separates the sources on one channel of streams that arrive a run at a time.

    Each `step` output samples get their own weights, from themselves and the samples before. So a transmitter is
    nulled from its first sample, and the output does not depend on how the streams were cut into runs.
    """

    def __init__(
        self, sensors: int, sample_rate: float, offset_hz: float, bandwidth_hz: float | None, decimation: int
    ) -> None:
        sample_rate = hertz("sample_rate", sample_rate)
        self.decimation = whole_number("decimation", decimation, 1, 10_000)
        self.output_rate = sample_rate / self.decimation
        if not bandwidth_hz and self.decimation > 1:
            bandwidth_hz = self.output_rate / 2
        self.offset_hz, self.bandwidth_hz = checked_band(sample_rate, offset_hz, bandwidth_hz)
        if self.decimation > 1 and self.bandwidth_hz > 0.8 * self.output_rate:
            raise ValueError(
                f"a bandwidth of {self.bandwidth_hz:g} Hz does not fit an output of {self.output_rate:g} samples a "
                f"second; lower the decimation to {max(1, int(0.8 * sample_rate / self.bandwidth_hz))} or less"
            )
        self.step = max(_LEAST_STEP, 1 << round(math.log2(min(1 + _STEP_S * self.output_rate, 1 << 16))))
        self._channel = Downconverter(
            sensors, self.offset_hz / sample_rate, self.bandwidth_hz / sample_rate, self.decimation
        )
        self._latest, self._covariance, self._count = RunningCovariance(sensors), np.zeros((sensors,) * 2, complex), 0.0
        self._kept = math.exp(-self.step / self.output_rate / _MEMORY_S)

    @property
    def delay(self) -> float:
        """How many input samples late the output is."""
        return self._channel.delay

    def forget(self) -> None:
        """Keep the samples so far out of the next weights, as a retune needs."""
        self._covariance[:] = self._count = 0

    def separate(self, streams: Streams, steering: np.ndarray) -> np.ndarray:
        """The waveforms (K, step) from M streams of step * decimation samples. Samples that are lost give zeros."""
        samples = self._channel.apply(streams)
        self._latest.clear()
        self._latest.add(samples)
        if not np.isfinite(latest := self._latest.mean()).all():
            return np.zeros((steering.shape[1], self.step), np.complex64)
        self._covariance = self._kept * self._covariance + latest
        self._count = self._kept * self._count + self.step * self.bandwidth_hz / self.output_rate
        return beam_weights(self._covariance, self._count, steering).conj().T.astype(np.complex64) @ samples
