"""A simulated KrakenSDR on a car that drives through the town in real time, with the car's GPS receiver."""

from __future__ import annotations

import time

import numpy as np

from ..arrays.base import Array
from ..locating.sphere import coordinates_deg, distance_m, place_at, travel
from ..messages import Pose
from .band import USUAL_FREQUENCY_HZ, Transmissions, Transmitter
from .kraken import Capture, SimulatedKraken, Stage
from .streams import BLOCK
from .town import Town

FOX_HZ = USUAL_FREQUENCY_HZ + 80e3
"""The hidden transmitter stays here, wherever the radio is tuned."""

_SPEED_M_S = 15.0
_FOX_WIDTH_HZ = 12e3
_SNR_AT_A_KILOMETRE_DB = 16.0
_NEAREST_M = 100.0
_ELEMENT_ERROR = 0.07
_GPS_STD_M, _COURSE_STD_DEG = 3.0, 2.0


class Drive:
    """The car sets off when this is made. Times are in seconds since 1970."""

    def __init__(self, seed: int = 0) -> None:
        # The receiver and the GPS are read on different threads, so each has its own copy of the town.
        self._town, self._gps_town = Town(seed, speed_m_s=_SPEED_M_S), Town(seed, speed_m_s=_SPEED_M_S)
        self._start_s, self._rng = time.time(), np.random.default_rng(seed)
        self.transmitter_deg = self._town.transmitter_deg

    def gps_pose(self, time_s: float) -> Pose:
        """Return the position, the speed and, as the heading, the course that a GPS receiver would report."""
        pose = self._gps_town.pose(max(time_s - self._start_s, 0))
        place = travel(_place(pose), self._rng.uniform(0, 360), self._rng.normal(0, _GPS_STD_M))
        latitude_deg, longitude_deg = coordinates_deg(place).tolist()
        return Pose(
            heading_deg=self._rng.normal(pose.heading_deg or 0.0, _COURSE_STD_DEG) % 360,
            time_s=time_s,
            latitude_deg=latitude_deg,
            longitude_deg=longitude_deg,
            speed_m_s=pose.speed_m_s,
        )

    def paths(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each path's angle in degrees and its amplitude. That of the direct wave is 1 at a kilometre."""
        driven_s = max(time_s - self._start_s, 0)
        angles_deg, amplitudes = self._town.paths(driven_s, FOX_HZ)
        range_m = float(distance_m(_place(self._town.pose(driven_s)), place_at(*self.transmitter_deg)))
        return angles_deg, amplitudes * 1e3 / max(range_m, _NEAREST_M)


def _place(pose: Pose) -> np.ndarray:
    assert pose.latitude_deg is not None and pose.longitude_deg is not None
    return place_at(pose.latitude_deg, pose.longitude_deg)


class DrivenKraken(SimulatedKraken):
    """Hears the hidden transmitter and its echoes through antennas with errors of 7%."""

    def __init__(self, array: Array, drive: Drive, frequency_hz: float, sample_rate: float, busy: bool) -> None:
        super().__init__(
            array, [], frequency_hz=frequency_hz, sample_rate=sample_rate, element_error=_ELEMENT_ERROR, busy=busy
        )
        self._drive, self._time_s = drive, 0.0
        self._fox: tuple[float, Transmissions] | None = None
        self._gains = np.zeros((self.channels, 1), np.complex64)

    def capture(self, blocks: int, adc_std: float = 0.0) -> Capture:
        self._time_s = time.time() - blocks * BLOCK / self.sample_rate
        return super().capture(blocks, adc_std)

    def _clean_block(self, stage: Stage) -> np.ndarray:
        block, offset_hz = super()._clean_block(stage), FOX_HZ - self.frequency_hz
        self._time_s += BLOCK / self.sample_rate
        if stage.noise_source or abs(offset_hz) > self.sample_rate / 2:
            return block
        if self._fox is None or self._fox[0] != offset_hz:
            fox = Transmitter("fm", offset_hz, _FOX_WIDTH_HZ, 0, _SNR_AT_A_KILOMETRE_DB)
            self._fox = offset_hz, Transmissions([fox], self.sample_rate, self._own_std, self._rng)
        waveform = np.zeros((1, BLOCK), np.complex64)
        self._fox[1].add_next_block(waveform, lambda _angle_deg, _offset_hz: np.ones(1))
        angles_deg, amplitudes = self._drive.paths(self._time_s)
        gains = self._faults().gains * (self._antennas.response(angles_deg, FOX_HZ) @ amplitudes)
        # The gains glide from block to block, since steps would splatter over the band.
        before, self._gains = self._gains, gains[:, None].astype(np.complex64)
        shares = np.linspace(0, 1, BLOCK, endpoint=False, dtype=np.float32)
        return np.asarray(block + waveform * (before + shares * (self._gains - before)))
