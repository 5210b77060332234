"""A drive through a town toward a hidden transmitter, whose echoes may be stronger than its direct wave."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Iterator

import numpy as np

from ..arrays.base import SPEED_OF_LIGHT_M_S, Array, wrapped_deg
from ..checks import real_number, whole_number
from ..locating.sphere import Observers, coordinates_deg, place_at, travel
from ..messages import Pose
from .scenes import complex_noise

_BLOCK_M = 150.0
_CORNER_M = 8.0
"""A turn begins this far before a corner."""
_STOP_SHARE, _STOP_S = 0.15, (5.0, 25.0)
_WRONG_TURN_SHARE = 0.3
_ECHOES = (2, 6)
_REFLECTOR_M = (60.0, 300.0)
_USUAL_FREQUENCY_HZ = 433.92e6
_GPS_STD_M, _GPS_DRIFT_S = 3.0, 30.0
_HEADING_STD_DEG, _MOUNTING_STD_DEG = 2.0, 1.0


class Town:
    """A car on a grid of streets. It closes in on the transmitter, with wrong turns and stops, and then circles it.

    Each stretch of road has two to six reflectors of its own, in any direction. All paths carry one waveform, and
    their phases follow from their lengths. Inside, a point is a complex number: metres north plus j metres east of
    the transmitter, so that its argument is a bearing.

    Args:
        direct_db: the power of the direct wave over that of all echoes together.
        start_m: how far from the transmitter the drive starts.
        closest_m: the distance at which the driver stops closing in.
        echo_m: the length of road after which all echoes have changed.
        transmitter_deg: the transmitter's latitude and longitude.
    """

    def __init__(
        self,
        seed: int = 0,
        direct_db: float = 3.0,
        speed_m_s: float = 10.0,
        start_m: float = 1500.0,
        closest_m: float = 400.0,
        echo_m: float = 60.0,
        transmitter_deg: tuple[float, float] = (52.2, 0.12),
    ) -> None:
        self.transmitter_deg = transmitter_deg
        self._seed = whole_number("seed", seed)
        self._echo_power = 10 ** (-real_number("direct_db", direct_db) / 10)
        self._speed_m_s = real_number("speed_m_s", speed_m_s, above=0)
        self._closest_m, self._echo_m = real_number("closest_m", closest_m, 0), real_number("echo_m", echo_m, above=0)
        self._rng = np.random.default_rng([self._seed, 0])
        outward, self._street = np.exp(2j * np.pi * self._rng.random(2))
        self._corners = [real_number("start_m", start_m, above=0) * outward]
        self._times_s, self._odometer_m = [0.0], [0.0]
        self._reflectors = functools.lru_cache(4)(self._new_reflectors)

    def pose(self, time_s: float) -> Pose:
        """Return the car's true pose, at any number of seconds from the start."""
        return self._pose(time_s, *self._car(self._travelled_m(time_s)))

    def paths(self, time_s: float, frequency_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each path's angle in degrees from the car's forward, and its amplitude. The direct one is first."""
        travelled_m = self._travelled_m(time_s)
        point, forward = self._car(travelled_m)
        sources, amplitudes = self._reflectors(int(travelled_m // self._echo_m))
        phases = np.exp(-2j * np.pi * np.abs(sources - point) * frequency_hz / SPEED_OF_LIGHT_M_S)
        return np.angle((sources - point) / forward, deg=True), amplitudes * phases

    def drive(
        self,
        array: Array,
        duration_s: float = 300.0,
        frames_per_s: float = 5.0,
        snr_db: float = 10.0,
        snapshots: int = 100,
        element_error: float = 0.07,
    ) -> Iterator[tuple[np.ndarray, Pose]]:
        """Yield each frame's samples (T, M) with the pose that the car's instruments report.

        The position drifts by 3 m. The heading scatters by 2 degrees, and the array is mounted about a degree askew.
        `snr_db` is that of all paths together at one antenna, and the element errors stay the same for the drive.
        """
        rng = np.random.default_rng([self._seed, 1])
        gains = 1 + element_error * complex_noise(rng, (array.sensors,))
        askew_deg, drift_m = rng.normal(0, _MOUNTING_STD_DEG), _GPS_STD_M * complex_noise(rng, ())
        noise_std = np.sqrt((1 + self._echo_power) * 10 ** (-snr_db / 10))
        kept = np.exp(-1 / (frames_per_s * _GPS_DRIFT_S))
        for time_s in np.arange(0, duration_s, 1 / frames_per_s).tolist():
            angles_deg, amplitudes = self.paths(time_s, array.frequency_hz or _USUAL_FREQUENCY_HZ)
            samples = complex_noise(rng, (snapshots, 1)) * (gains * (array.steering(angles_deg) @ amplitudes))
            drift_m = kept * drift_m + np.sqrt(1 - kept**2) * _GPS_STD_M * complex_noise(rng, ())
            point, forward = self._car(self._travelled_m(time_s))
            forward *= np.exp(1j * np.radians(rng.normal(askew_deg, _HEADING_STD_DEG)))
            yield samples + noise_std * complex_noise(rng, samples.shape), self._pose(time_s, point + drift_m, forward)

    def _pose(self, time_s: float, point: complex, forward: complex) -> Pose:
        points = np.array([point, point + forward])
        here, ahead = travel(place_at(*self.transmitter_deg), np.angle(points, deg=True), np.abs(points))
        latitude_deg, longitude_deg = coordinates_deg(here).tolist()
        return Pose(
            heading_deg=float(wrapped_deg(Observers(here[None]).sight(ahead[None])[0][0, 0])) % 360,
            time_s=time_s,
            latitude_deg=latitude_deg,
            longitude_deg=longitude_deg,
            speed_m_s=(self._travelled_m(time_s + 0.1) - self._travelled_m(time_s)) / 0.1,
        )

    def _travelled_m(self, time_s: float) -> float:
        while self._times_s[-1] <= time_s:
            self._drive_a_block()
        after = bisect.bisect(self._times_s, real_number("time_s", time_s, 0))
        return float(np.interp(time_s, self._times_s[after - 1 : after + 1], self._odometer_m[after - 1 : after + 1]))

    def _drive_a_block(self) -> None:
        streets, corner = self._street * np.array([1, 1j, -1j]), self._corners[-1]
        best = np.argmin(np.abs(np.abs(corner + _BLOCK_M * streets) - self._closest_m))
        self._street = self._rng.choice(streets) if self._rng.random() < _WRONG_TURN_SHARE else streets[best]
        self._corners.append(corner + _BLOCK_M * self._street)
        wait_s = self._rng.uniform(*_STOP_S) * (self._rng.random() < _STOP_SHARE)
        # The car waits just before the next corner.
        for metres, seconds in ((_BLOCK_M - 2 * _CORNER_M, 0.0), (0.0, wait_s), (2 * _CORNER_M, 0.0)):
            self._times_s.append(self._times_s[-1] + seconds + metres / self._speed_m_s)
            self._odometer_m.append(self._odometer_m[-1] + metres)

    def _car(self, travelled_m: float) -> tuple[complex, complex]:
        """The car's point and its forward direction. Both follow two points of the street, so corners are round."""
        behind, ahead = self._on_street(travelled_m), self._on_street(travelled_m + 2 * _CORNER_M)
        return (behind + ahead) / 2, (ahead - behind) / abs(ahead - behind)

    def _on_street(self, travelled_m: float) -> complex:
        block, share = divmod(travelled_m / _BLOCK_M, 1)
        while len(self._corners) < block + 2:
            self._drive_a_block()
        return complex((1 - share) * self._corners[int(block)] + share * self._corners[int(block) + 1])

    def _new_reflectors(self, stretch: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and the amplitudes of the transmitter and of one stretch's reflectors."""
        rng = np.random.default_rng([self._seed, 2, stretch])
        count = rng.integers(*_ECHOES, endpoint=True)
        offsets = rng.uniform(*_REFLECTOR_M, count) * np.exp(2j * np.pi * rng.random(count))
        amplitudes = complex_noise(rng, (count,))
        amplitudes *= np.sqrt(self._echo_power) / np.linalg.norm(amplitudes)
        return np.append(0, self._on_street((stretch + 0.5) * self._echo_m) + offsets), np.append(1, amplitudes)
