"""How a KrakenSDR behaves, whichever protocol serves it: a scene, cables, gain, and self-calibration."""

from __future__ import annotations

import enum
import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array
from ..checks import hertz, real_number, whole_number
from ..radios.heimdall_v2 import RING_RADII_M, ring_at
from .band import Transmissions, Transmitter, busy_band
from .scenes import Scene
from .streams import (
    BLOCK,
    Antennas,
    Faults,
    PlaneWaves,
    Signal,
    add_receiver_noise,
    cable_delays_s,
    noise_std_for,
)

_USUAL_GAIN_DB = 29.7
_FULL_SCALE_GAIN_DB = 50.0
"""The gain at which a source of 0 dB just fills the ADC."""
# New samples at a KrakenSDR's rate would take a whole core. So the signals loop, and each channel's noise is
# cut at random from a stock of its own.
_LOOP_BLOCKS = 16
_NOISE_BLOCKS = 64


class Stage(enum.Enum):
    UNCALIBRATED = "antenna samples with the tuners' random phases"
    NOISE_SOURCE = "the internal noise source, which reaches all channels alike"
    ALIGNING = "the noise source, while gains and phases are measured"
    LOCKED = "the noise source, with the corrections already fixed"
    READY = "antenna samples, aligned up to the receiver's inputs"

    @property
    def noise_source(self) -> bool:
        return self not in (Stage.UNCALIBRATED, Stage.READY)


# Each stage of a calibration, and its share of the time.
_CALIBRATION = {Stage.UNCALIBRATED: 0.4, Stage.NOISE_SOURCE: 0.3, Stage.ALIGNING: 0.2, Stage.LOCKED: 0.1}


@dataclass(frozen=True)
class Capture:
    samples: np.ndarray
    """Shape (M, n), clipped to the ADC's range."""
    stage: Stage
    frequency_hz: float
    gain_db: float
    clipped: np.ndarray
    """One boolean a channel."""


class SimulatedKraken:
    """A receiver whose tuners take new phases at every tuning, until it calibrates itself.

    Its calibration cannot see the cables or the antennas.

    Args:
        pilot_deg: the angle of a further transmitter, a carrier of 0 dB at minus `offset_hz`; None for none.
        coupling, element_error, ambient_share: as in `Imperfections`, but drawn once.
        busy: whether to add the bursts, voices and moving transmitter of a busy band, or which transmitters.
        gain_db: the gain at the start. None takes what the server that it is given to starts with.
        wideband: whether it is the model with three rings of five antennas, which then replace `array`.
        calibration_s: how long a self-calibration takes.
    """

    def __init__(
        self,
        array: Array,
        angles_deg: ArrayLike,
        powers_db: ArrayLike | None = None,
        *,
        snr_db: float = 10.0,
        frequency_hz: float = 433.92e6,
        sample_rate: float = 2.4e6,
        offset_hz: float = 100e3,
        bandwidth_hz: float = 20e3,
        coherent: bool = False,
        pilot_deg: float | None = None,
        cable_gains_db: ArrayLike | None = None,
        cable_phases_deg: ArrayLike | None = None,
        cable_lengths_m: ArrayLike | None = None,
        coupling: bool = False,
        element_error: float = 0.0,
        ambient_share: float = 0.0,
        busy: bool | Sequence[Transmitter] = False,
        gain_db: float | None = None,
        wideband: bool = False,
        calibration_s: float = 1.0,
        seed: int = 0,
    ) -> None:
        arrays = [AntennaArray.circle(5, radius_m, frequency_hz) for radius_m in RING_RADII_M] if wideband else [array]
        array, self.wideband = arrays[0], wideband
        self.channels = array.sensors
        self.sample_rate = hertz("the sample rate", sample_rate, 1e4, 1e8)
        self.frequency_hz = hertz("the frequency", frequency_hz)
        self.gain_db = _USUAL_GAIN_DB if gain_db is None else real_number("the gain", gain_db, 0, 50)
        self._gain_is_given = gain_db is not None
        self._rng = np.random.default_rng(whole_number("seed", seed))
        # A generator of their own, so that the antennas' flaws leave a seed's signals as they are.
        self._rings = [Antennas(each, coupling, element_error, np.random.default_rng([seed, 1])) for each in arrays]
        self._delays_s = cable_delays_s(cable_lengths_m, self.channels)
        self._cables = Faults.checked(self.channels, cable_gains_db, cable_phases_deg)
        scene = Scene.checked(angles_deg, powers_db, array)
        share = real_number("the ambient share", ambient_share, 0, 1)
        own_std, self._ambient_std = noise_std_for(scene, snr_db) * np.sqrt([1 - share, share])
        self._own_std = own_std
        self._noise = np.zeros((self.channels, _NOISE_BLOCKS * BLOCK), np.complex64)
        for block in np.split(self._noise, _NOISE_BLOCKS, axis=1):
            add_receiver_noise(block, own_std, self._cables, self._rng)
        self._arrivals: list[tuple[PlaneWaves, np.ndarray]] = []
        self._loop: deque[np.ndarray] = deque()
        self._loop_settings: tuple[bool, float, bytes] | None = None
        signal = Signal(offset_hz, bandwidth_hz, "noise", coherent)
        self._transmitters = [(PlaneWaves(sample_rate, signal, self._rng), scene, offset_hz)]
        if pilot_deg is not None:
            carrier = PlaneWaves(sample_rate, Signal(-offset_hz, bandwidth_hz), self._rng)
            self._transmitters.append((carrier, Scene.checked([pilot_deg], None, array), -offset_hz))
        others = busy_band(array, sample_rate) if busy is True else busy or []
        self._band = Transmissions(others, sample_rate, noise_std_for(scene, snr_db), np.random.default_rng([seed, 2]))
        self._noise_source = PlaneWaves(sample_rate, Signal(0, sample_rate, "noise"), self._rng)
        self._ambient = PlaneWaves(sample_rate, Signal(0, sample_rate, "noise"), self._rng)
        self._calibration_samples = real_number("calibration_s", calibration_s, minimum=0) * sample_rate
        self._stages: list[Stage] = []
        self._stage_samples = 0
        self._tuners = np.ones(self.channels, complex)
        self._lock = threading.Lock()

    @property
    def stage(self) -> Stage:
        return self._stages[0] if self._stages else Stage.READY

    @property
    def ring(self) -> int:
        return ring_at(self.frequency_hz) if self.wideband else 0

    @property
    def _antennas(self) -> Antennas:
        return self._rings[self.ring]

    def start_at(self, gain_db: float) -> None:
        """Take a server's first gain, unless another was given."""
        self.gain_db = self.gain_db if self._gain_is_given else gain_db

    def tune(self, frequency_hz: float, recalibrate: bool = True) -> None:
        with self._lock:
            self.frequency_hz = frequency_hz
            self._disturb(recalibrate)

    def set_gain(self, gain_db: float, recalibrate: bool) -> None:
        with self._lock:
            if gain_db != self.gain_db and recalibrate:
                self._disturb(recalibrate)
            self.gain_db = gain_db

    def _disturb(self, recalibrate: bool) -> None:
        self._tuners = np.exp(2j * np.pi * self._rng.random(self.channels))
        if recalibrate:
            self._stages, self._stage_samples = list(_CALIBRATION), 0

    def skip(self, blocks: int) -> None:
        """Let the time of `blocks` pass with no one listening."""
        with self._lock:
            self._band.skip(blocks)
            self._advance(blocks)

    def _advance(self, blocks: int) -> None:
        self._stage_samples += blocks * BLOCK
        if self._stages and self._stage_samples >= self._calibration_samples * _CALIBRATION[self.stage]:
            self._stages, self._stage_samples = self._stages[1:], 0
            if self.stage is Stage.LOCKED:
                self._tuners = np.ones(self.channels, complex)

    def capture(self, blocks: int, adc_std: float = 0.0) -> Capture:
        """The next `blocks` times BLOCK samples. `adc_std` is noise that the gain does not change."""
        with self._lock:
            stage, gain = self.stage, 10 ** ((self.gain_db - _FULL_SCALE_GAIN_DB) / 20)
            noise_scale = math.hypot(1, adc_std / (gain * self._own_std)) if self._own_std else 1.0
            samples = np.empty((self.channels, blocks * BLOCK), np.complex64)
            for block in np.split(samples, blocks, axis=1):
                starts = self._rng.integers(self._noise.shape[1] - BLOCK, size=self.channels)
                for out, clean, noise, start in zip(block, self._clean_block(stage), self._noise, starts, strict=True):
                    np.multiply(noise[start : start + BLOCK], noise_scale, out=out)
                    out += clean
                if not stage.noise_source:
                    self._band.add_next_block(block, self._respond, self._loop_settings)
            self._advance(blocks)
            parts = samples.view(np.float32)
            parts *= gain
            clipped = (parts.max(axis=1) >= 1) | (parts.min(axis=1) <= -1)
            if clipped.any():
                np.clip(parts, -1, 1, out=parts)
            return Capture(samples, stage, self.frequency_hz, self.gain_db, clipped)

    def _faults(self) -> Faults:
        """The cables' and tuners' faults at this tuning. A cable delays the carrier as well as the samples."""
        gains = self._cables.gains * self._tuners * np.exp(-2j * np.pi * self.frequency_hz * self._delays_s)
        return replace(self._cables, gains=gains, delays_samples=self._delays_s * self.sample_rate)

    def _respond(self, angle_deg: float, offset_hz: float) -> np.ndarray:
        faults = self._faults()
        gains = faults.gains * np.exp(-2j * np.pi * faults.delays_samples * offset_hz / self.sample_rate)
        return np.asarray(gains * self._antennas.response([angle_deg], self.frequency_hz + offset_hz)[:, 0])

    def _clean_block(self, stage: Stage) -> np.ndarray:
        """The next block of a loop that is made as it is first played."""
        if self._loop_settings != (settings := (stage.noise_source, self.frequency_hz, self._tuners.tobytes())):
            self._loop_settings, self._loop, self._arrivals = settings, deque(), self._arriving()
        block = self._loop.popleft() if len(self._loop) == _LOOP_BLOCKS else self._new_block(stage)
        self._loop.append(block)
        return block

    def _arriving(self) -> list[tuple[PlaneWaves, np.ndarray]]:
        """Each kind of waveform, and how the antennas respond to it at this tuning."""
        arrivals = [
            (waves, self._antennas.response(scene.angles_deg, self.frequency_hz + offset_hz) * scene.amplitudes)
            for waves, scene, offset_hz in self._transmitters
        ]
        if self._ambient_std:
            arrivals.append((self._ambient, self._ambient_std * self._antennas.ambient(self.frequency_hz)))
        return arrivals

    def _new_block(self, stage: Stage) -> np.ndarray:
        if stage.noise_source:
            return self._noise_source.next_block(np.ones((self.channels, 1)), Faults.checked(self.channels))
        faults, block = self._faults(), np.zeros((self.channels, BLOCK), np.complex64)
        for waves, response in self._arrivals:
            block += waves.next_block(response, faults)
        return block
