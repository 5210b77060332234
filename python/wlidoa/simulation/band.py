"""A busy band: bursts, voices and a moving transmitter, and what a real receiver adds to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from ..arrays.base import Array
from .scenes import complex_noise
from .streams import BLOCK, Antennas, Faults, add_receiver_noise

# Each waveform is made once and played in a loop, since making them at a radio's rate would take a whole core.
_LOOP = 16 * BLOCK
USUAL_FREQUENCY_HZ = 433.92e6
_SPEECH_HZ = (300, 3000)
_SYLLABLES_HZ = 20


@dataclass(frozen=True)
class Transmitter:
    kind: str
    """"noise" fills its band evenly, as OFDM does. The others are "fm" (speech), "fsk" and "ook"."""
    offset_hz: float
    bandwidth_hz: float
    angle_deg: float
    snr_db: float
    """Over the noise in its own band, while it is on."""
    start_s: float = 0.0
    duration_s: float = math.inf
    period_s: float = math.inf
    swing_deg: float = 0.0
    swing_s: float = math.inf
    """A moving transmitter goes so far to either side of `angle_deg`, there and back in so long."""

    def angle_at(self, time_s: float) -> float:
        return self.angle_deg + self.swing_deg * math.sin(2 * math.pi * time_s / self.swing_s)

    def is_on(self, times_s: np.ndarray) -> np.ndarray:
        since_s = times_s - self.start_s
        return np.asarray((since_s >= 0) & (np.fmod(since_s, self.period_s) < self.duration_s))


# For a band of 1 MHz or more, with angles for a full compass. It leaves 100 kHz above and below 0 free.
_BUSY = (
    Transmitter("fm", -400e3, 12e3, -110, 25, swing_deg=35, swing_s=30),
    Transmitter("noise", -290e3, 100e3, 150, 18, 0.15, 0.06, 0.7),
    Transmitter("ook", -185e3, 10e3, 75, 30, 0.3, 0.04, 1.3),
    Transmitter("fsk", -45e3, 30e3, -20, 22, 0.05, 0.01, 0.45),
    Transmitter("fm", 175e3, 12e3, -65, 32, 0, 0.6, 6),
    Transmitter("fm", 175e3, 12e3, 115, 20, 0.7, 4, 6),
    Transmitter("noise", 280e3, 6e3, -160, 12),
    Transmitter("fsk", 390e3, 60e3, 0, 30, 0.5, 0.02, 2),
)
STEADY = Transmitter("fm", 100e3, 12e3, 30, 28)
"""A steady voice in the place where the emulator has its own source."""


def busy_band(array: Array, sample_rate: float, others: Sequence[Transmitter] = ()) -> list[Transmitter]:
    """The usual transmitters, and `others`.

    In a band under 1 MHz they move closer together. For a line, the usual ones gather in front of it.
    """
    closer, inward = min(1.0, sample_rate / 1e6), 1.0 if array.full_circle else 0.4
    front = [replace(one, angle_deg=one.angle_deg * inward, swing_deg=one.swing_deg * inward) for one in _BUSY]
    return [
        replace(one, offset_hz=one.offset_hz * closer, bandwidth_hz=one.bandwidth_hz * closer)
        for one in (*front, *others)
    ]


class Transmissions:
    """The noiseless streams of `transmitters`, block after block, for noise of `noise_std` over the whole band."""

    def __init__(
        self, transmitters: Sequence[Transmitter], sample_rate: float, noise_std: float, rng: np.random.Generator
    ) -> None:
        self._transmitters, self._sample_rate, self._sent = transmitters, sample_rate, 0
        self._loops = [np.complex64(noise_std) * _loop(one, sample_rate, rng) for one in transmitters]
        self._responses: dict[int, tuple[object, np.ndarray]] = {}

    def skip(self, blocks: int) -> None:
        self._sent += blocks * BLOCK

    def add_next_block(
        self, block: np.ndarray, respond: Callable[[float, float], np.ndarray], key: object = None
    ) -> None:
        """`block` is (M, BLOCK). `respond` gives the response to an angle and an offset, and changes with `key`."""
        if not self._transmitters:
            return
        times_s = (self._sent + np.arange(BLOCK)) / self._sample_rate
        start, self._sent = self._sent % _LOOP, self._sent + BLOCK
        # No burst or pause is so short that it could hide between these.
        probes_s, responses, waveforms = np.append(times_s[::256], times_s[-1]), [], []
        for index, (one, loop) in enumerate(zip(self._transmitters, self._loops, strict=True)):
            if not (on_at_probes := one.is_on(probes_s)).any():
                continue
            waveform = loop[start : start + BLOCK]
            waveforms.append(waveform if on_at_probes.all() else waveform * one.is_on(times_s))
            state = one.angle_at(times_s[BLOCK // 2]), key
            if self._responses.get(index, (None,))[0] != state:
                self._responses[index] = state, respond(state[0], one.offset_hz).astype(np.complex64)
            responses.append(self._responses[index][1])
        if responses:
            block += np.transpose(responses) @ np.array(waveforms)


class BandReceiver:
    """`transmitters` through antennas with errors, and receivers with a drooping passband, IQ images and DC."""

    noise_std = 0.01

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        frequency_hz: float,
        transmitters: Sequence[Transmitter],
        rng: np.random.Generator,
        element_error: float = 0.03,
        droop_db: float = 6.0,
    ) -> None:
        self._sensors, self._frequency_hz, self._rng = array.sensors, frequency_hz, rng
        self._antennas = Antennas(array, False, element_error, rng)
        self._transmissions = Transmissions(transmitters, sample_rate, self.noise_std, rng)
        # Images 35 dB down that are nearly alike on all channels, so that they look like a source.
        self._images = (0.018 * (1 + 0.05 * complex_noise(rng, (array.sensors, 1)))).astype(np.complex64)
        self._dc = (2 * self.noise_std * (1 + 0.1 * complex_noise(rng, (array.sensors, 1)))).astype(np.complex64)
        edge = 10 ** (-droop_db / 20)
        self._centre_tap, self._side_tap = np.float32((1 + edge) / 2), np.float32((1 - edge) / 4)
        self._last = np.zeros((array.sensors, 2), np.complex64)

    def next_block(self) -> np.ndarray:
        """Shape (M, BLOCK)."""
        block = np.zeros((self._sensors, BLOCK), np.complex64)
        self._transmissions.add_next_block(block, self._respond)
        add_receiver_noise(block, self.noise_std, Faults.checked(self._sensors), self._rng)
        joined, self._last = np.concatenate([self._last, block], axis=1), block[:, -2:]
        block = self._centre_tap * joined[:, 1:-1] + self._side_tap * (joined[:, :-2] + joined[:, 2:])
        return np.asarray(block + self._images * block.conj() + self._dc)

    def record(self, length: int) -> np.ndarray:
        """Shape (length, M)."""
        return np.concatenate([self.next_block() for _ in range(-(-length // BLOCK))], axis=1).T[:length]

    def _respond(self, angle_deg: float, offset_hz: float) -> np.ndarray:
        return self._antennas.response([angle_deg], self._frequency_hz + offset_hz)[:, 0]


def _loop(one: Transmitter, sample_rate: float, rng: np.random.Generator) -> np.ndarray:
    """A waveform whose end joins its start, at its power over noise of power 1."""
    bins_hz, width_hz = np.abs(scipy.fft.fftfreq(_LOOP, 1 / sample_rate)), one.bandwidth_hz

    def noise_between(low_hz: float, high_hz: float) -> np.ndarray:
        inside = (bins_hz >= low_hz) & (bins_hz <= max(high_hz, low_hz + bins_hz[1]))
        spectrum = np.zeros(_LOOP, np.complex64)
        spectrum[inside] = complex_noise(rng, (inside.sum(),))
        values = scipy.fft.ifft(spectrum)
        return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2)))

    def bits(rate_hz: float) -> np.ndarray:
        count = max(2, round(rate_hz * _LOOP / sample_rate))
        return np.asarray(rng.integers(2, size=count)[np.arange(_LOOP) * count // _LOOP])

    def modulated(deviations_hz: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.cumsum(deviations_hz - deviations_hz.mean()) / sample_rate)

    if one.kind == "noise":
        baseband = noise_between(0, width_hz / 2)
    elif one.kind == "fm":
        low_hz, high_hz = np.minimum(_SPEECH_HZ, width_hz / np.array([40, 4]))
        speech = noise_between(low_hz, high_hz).real * np.abs(noise_between(0, _SYLLABLES_HZ))
        baseband = modulated((width_hz / 2 - high_hz) * np.tanh(2 * speech))  # Carson's rule
    elif one.kind == "fsk":
        baseband = modulated(width_hz / 2 * bits(width_hz / 4))
    else:
        baseband = math.sqrt(2) * bits(width_hz / 4)
    carrier = np.exp(2j * np.pi * (round(one.offset_hz / bins_hz[1]) * np.arange(_LOOP) / _LOOP + rng.random()))
    return np.asarray(baseband * carrier * math.sqrt(10 ** (one.snr_db / 10) * width_hz / sample_rate), np.complex64)
