"""Endless raw streams of a simulated scene, as antennas, cables and a receiver with faults would deliver them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..arrays.antennas import dipole_coupling
from ..arrays.base import SPEED_OF_LIGHT_M_S, Array
from ..checks import one_of, real_number
from .scenes import SIGNALS, Scene, ambient_factor, complex_noise

BLOCK = 16384
"""Samples a channel that are made at a time."""
_CABLE_SPEED_M_S = 0.66 * SPEED_OF_LIGHT_M_S
"""In solid polyethylene, as in RG-58 and RG-174."""
_LONGEST_CABLE_M = 1000


@dataclass(frozen=True)
class Faults:
    """What each channel of a receiver does wrong. Every field has shape (M,)."""

    gains: np.ndarray
    """Complex; they act on the signal, as a cable does, and leave the noise alone."""
    delays_samples: np.ndarray
    noise_scales: np.ndarray
    dc_offsets: np.ndarray

    @classmethod
    def checked(
        cls,
        channels: int,
        gains_db: ArrayLike | None = None,
        phases_deg: ArrayLike | None = None,
        delays_samples: ArrayLike | None = None,
        noise_db: ArrayLike | None = None,
        dc_offsets: ArrayLike | None = None,
    ) -> Faults:
        """Faults from what a user typed: for each kind nothing, one value for all channels, or one a channel."""
        gains = 10 ** (per_channel("gains_db", gains_db, channels, 300) / 20)
        return cls(
            gains * np.exp(1j * np.radians(per_channel("phases_deg", phases_deg, channels, 36_000))),
            per_channel("delays_samples", delays_samples, channels, 1000),
            10 ** (per_channel("noise_db", noise_db, channels, 300) / 20),
            per_channel("dc_offsets", dc_offsets, channels, 1e6, kinds="iufc"),
        )


def per_channel(name: str, values: ArrayLike | None, channels: int, limit: float, kinds: str = "iuf") -> np.ndarray:
    given = np.ravel([] if values is None else values)
    if given.dtype.kind not in kinds or not (np.abs(given) <= limit).all():
        raise ValueError(f"{name} must be numbers from {-limit:g} to {limit:g}, not {values!r}")
    if given.size not in (0, 1, channels):
        raise ValueError(f"{name} has {given.size} values for {channels} channels; give one, or one a channel")
    return np.zeros(channels) + (given if given.size else 0)


@dataclass(frozen=True)
class Signal:
    """What the sources transmit, and where in the sampled band."""

    offset_hz: float
    bandwidth_hz: float
    kind: str = "tone"
    """With "tone" each source has a carrier of its own in the band; with "noise" all fill it."""
    coherent: bool = False
    """Whether all sources carry one waveform, as the paths of one transmitter do."""

    def checked(self, sample_rate: float) -> Signal:
        offset_hz = real_number("offset_hz", self.offset_hz, -sample_rate / 2, sample_rate / 2)
        bandwidth_hz = real_number("bandwidth_hz", self.bandwidth_hz, sample_rate / 4000, sample_rate)
        return Signal(offset_hz, bandwidth_hz, one_of("signal", self.kind, SIGNALS), bool(self.coherent))


class PlaneWaves:
    """The noiseless part of the streams, block after block. The scene may change between blocks."""

    def __init__(self, sample_rate: float, signal: Signal, rng: np.random.Generator) -> None:
        self._signal = signal.checked(sample_rate)
        self._centre = self._signal.offset_hz / sample_rate
        self._width = self._signal.bandwidth_hz / sample_rate
        self._rng = rng
        self._phases = np.empty(0)
        self._tones = np.empty((0, BLOCK), np.complex64)

    def next_block(self, steering: np.ndarray, faults: Faults) -> np.ndarray:
        """The next samples (M, BLOCK). `steering` (M, K) has each source's steering vector times its amplitude."""
        sources = steering.shape[1]
        if len(self._phases) != sources:
            self._phases = np.exp(2j * np.pi * self._rng.random(sources))
        mixing = faults.gains[:, None] * steering * self._phases
        if self._signal.coherent:
            mixing = mixing.sum(axis=1, keepdims=True)
        if self._signal.kind == "tone":
            return self._mixed_tones(mixing, faults.delays_samples)
        return self._mixed_noise(mixing, faults.delays_samples)

    def _mixed_tones(self, mixing: np.ndarray, delays: np.ndarray) -> np.ndarray:
        count = mixing.shape[1]
        # The middle half of the band, where a channel filter of the same width is flat.
        cycles = self._centre + self._width / 2 * ((np.arange(count) + 0.5) / max(count, 1) - 0.5)
        if len(self._tones) != count:
            self._tones = np.exp(2j * np.pi * np.outer(cycles, np.arange(BLOCK))).astype(np.complex64)
        self._phases = self._phases * np.exp(2j * np.pi * cycles * BLOCK)
        mixing = (mixing * np.exp(-2j * np.pi * np.outer(delays, cycles))).astype(np.complex64)
        # Not a matrix product, for which BLAS would start threads.
        block = np.zeros((len(mixing), BLOCK), np.complex64)
        for column, tone in zip(mixing.T, self._tones, strict=True):
            block += column[:, None] * tone
        return block

    def _mixed_noise(self, mixing: np.ndarray, delays: np.ndarray) -> np.ndarray:
        width = round(self._width * BLOCK)
        bins = round(self._centre * BLOCK) - width // 2 + np.arange(width)
        waveforms = complex_noise(self._rng, (mixing.shape[1], width)) / np.sqrt(width)
        spectra = np.zeros((len(mixing), BLOCK), np.complex64)
        turns = np.exp(-2j * np.pi * np.outer(delays, bins / BLOCK))
        spectra[:, bins % BLOCK] = np.einsum("mk,kb->mb", mixing, waveforms) * turns
        return scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)


def noise_std_for(scene: Scene, snr_db: float | None) -> float:
    """The noise level that puts the sources' total power `snr_db` above the noise of the whole sampled band."""
    if snr_db is None or snr_db == np.inf:
        return 0.0
    amplitude = np.linalg.norm(scene.amplitudes) if scene.angles_deg else 1.0
    return float(amplitude * 10 ** (-real_number("snr_db", snr_db, -300, 300) / 20))


@functools.cache
def _noise_values() -> np.ndarray:
    """Gaussian values to draw from, which is several times faster than making new ones at a radio's rate."""
    quarter = complex_noise(np.random.default_rng(0), (1 << 14,))
    quarter /= np.sqrt(np.mean(np.abs(quarter) ** 2))
    # With every value in all four quadrants, the mean is exactly zero and the noise exactly circular.
    return np.outer([1, 1j, -1, -1j], quarter).ravel().astype(np.complex64)


def add_receiver_noise(block: np.ndarray, noise_std: float, faults: Faults, rng: np.random.Generator) -> None:
    """Add each channel's noise and DC offset to `block`, of shape (M, BLOCK), in place."""
    if noise_std:
        for channel, scale in zip(block, noise_std * faults.noise_scales, strict=True):
            picks = rng.bit_generator.random_raw(BLOCK // 4).view(np.uint16)
            noise = _noise_values().take(picks, mode="wrap").view(np.float32)
            noise *= np.float32(scale)
            channel += noise.view(np.complex64)
    if faults.dc_offsets.any():
        block += faults.dc_offsets[:, None].astype(np.complex64)


class Antennas:
    """Antennas whose flaws stay the same from one tuning to the next. `Imperfections` explains the two flaws."""

    def __init__(self, array: Array, coupling: bool, element_error: float, rng: np.random.Generator) -> None:
        self._array, self._coupling = array, bool(coupling)
        self._gains = 1 + real_number("the element error", element_error, 0, 1) * complex_noise(rng, (array.sensors,))

    def response(self, angles_deg: ArrayLike, frequency_hz: float) -> np.ndarray:
        """The steering vectors of K directions, with the flaws, of shape (M, K)."""
        return np.asarray(self._mixing(frequency_hz) @ self._array.at_frequency(frequency_hz).steering(angles_deg))

    def ambient(self, frequency_hz: float) -> np.ndarray:
        """The (M, M) response to M independent waveforms that together stand for noise from the whole horizon."""
        return np.asarray(self._mixing(frequency_hz) @ ambient_factor(self._array.at_frequency(frequency_hz).positions))

    def _mixing(self, frequency_hz: float) -> np.ndarray:
        gains = np.diag(self._gains)
        if not self._coupling:
            return gains
        positions = self._array.at_frequency(frequency_hz).positions
        return np.asarray(gains @ dipole_coupling(cdist(positions, positions)))


def cable_delays_s(lengths_m: ArrayLike | None, channels: int) -> np.ndarray:
    lengths = per_channel("the cables' lengths in metres", lengths_m, channels, _LONGEST_CABLE_M)
    if (lengths < 0).any():
        raise ValueError(f"a cable cannot be {lengths.min():g} m long; give lengths of 0 or more")
    return lengths / _CABLE_SPEED_M_S
