"""Antennas anywhere in the horizontal plane."""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sici

from ..checks import real_number, whole_number
from .base import MAX_SENSORS, SPEED_OF_LIGHT_M_S, Array, Channels, checked_frequency, plane_waves
from .manifold import Manifold, uniform_line
from .series import series_manifold

# An array that is thinner than this, in wavelengths rms, cannot tell front from back through a real array's errors.
_STRAIGHT = 0.04
_DIPOLE_OHMS, _LOAD_OHMS = 73.0, 50.0


class SeriesArray(Array):
    """An array that is a linear measurement of a virtual line, which is then its completed array."""

    _whole: Manifold
    _size: int

    @property
    def size(self) -> int:
        return self._size

    def _manifold(self, channels: np.ndarray) -> Manifold:
        return self._whole.select(channels)

    def _lattice(self, channels: Channels = slice(None)) -> range:
        # After a retune the virtual line may be longer than the completed array, which is then its middle.
        start = -((self._whole.size - self._size) // 2)
        return range(start, start + self._whole.size)

    def _completed(self, angles_deg: ArrayLike, waves: np.ndarray) -> np.ndarray:
        """The completed array's signal when the sensors' is `waves` (M, K), from `angles_deg`."""
        directions = np.ravel(self._whole.directions(angles_deg))
        own = self._whole.steering_vectors(directions)
        factors = np.sum(own.conj() * waves, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
        points = np.arange(self._size) - self._lattice().start
        return uniform_line(self._whole.size, points).steering_vectors(directions) * factors


class AntennaArray(SeriesArray):
    """Antennas at any positions in the horizontal plane: a circle, a line off the grid, or anything else.

    Seen from above, x points forward and y to the left, and an angle runs clockwise from forward. A straight array
    across the forward direction gives angles from -90 to 90 degrees, and any other from -180 to 180. An antenna at
    (x, y) responds with exp(+j 2 pi (x cos(angle) - y sin(angle)) / wavelength).

    Args:
        positions_m: the x and y of each channel in metres, shape (M, 2).
        frequency_hz: the carrier frequency, which holds until the radio reports its own.
    """

    def __init__(self, positions_m: ArrayLike, frequency_hz: float) -> None:
        self._positions_m = _checked_positions(positions_m)
        self._frequency_hz = checked_frequency(frequency_hz, float(np.ptp(self._positions_m, axis=0).max()))
        self._broadside_deg = broadside_of(self.positions)
        self._whole = series_manifold(self.positions, self._broadside_deg)
        self._size = self._whole.size

    @classmethod
    def circle(cls, sensors: int, radius_m: float, frequency_hz: float) -> AntennaArray:
        """Make a uniform circular array of radius `radius_m` metres, as on a KrakenSDR.

        Channel m stands at 360 m / sensors degrees, clockwise from forward.
        """
        sensors = whole_number("the sensors of a circle", sensors, 3, MAX_SENSORS)
        turns = 2 * np.pi * np.arange(sensors) / sensors
        radius_m = real_number("radius_m", radius_m, above=0)
        return cls(radius_m * np.column_stack([np.cos(turns), -np.sin(turns)]), frequency_hz)

    @property
    def positions_m(self) -> np.ndarray:
        """The x and y of each channel in metres, shape (M, 2)."""
        return self._positions_m

    @property
    def frequency_hz(self) -> float:
        """The frequency in Hz that the array is tuned to."""
        return self._frequency_hz

    @property
    def positions(self) -> np.ndarray:
        return self._positions_m * (self._frequency_hz / SPEED_OF_LIGHT_M_S)

    def _retuned(self, frequency_hz: float) -> AntennaArray | None:
        if frequency_hz == self._frequency_hz:
            return None
        tuned = copy.copy(self)
        tuned._frequency_hz = frequency_hz
        tuned._whole = series_manifold(tuned.positions, self._broadside_deg, least_size=self._size)
        return tuned

    def steering(self, angles_deg: ArrayLike, full: bool = False) -> np.ndarray:
        waves = plane_waves(self.positions, angles_deg)
        return self._completed(angles_deg, waves) if full else waves

    def __repr__(self) -> str:
        return f"AntennaArray({(self._positions_m.round(6) + 0.0).tolist()}, {self._frequency_hz:g})"


def broadside_of(positions: np.ndarray) -> float | None:
    """The angle across a straight array, or None if the array is not straight."""
    variances, axes = np.linalg.eigh(np.cov(positions.T, bias=True))
    # A small circle is as thin as that too, but no longer than it is thin.
    thin = min(_STRAIGHT, math.sqrt(variances[1]) / 8)
    if positions[:, 0].std() < thin:
        return 0.0
    if math.sqrt(max(variances[0], 0)) >= thin:
        return None
    return 90 - (90 + math.degrees(math.atan2(axes[1, 0], axes[0, 0]))) % 180


def dipole_coupling(distances: np.ndarray) -> np.ndarray:
    """Return the coupling (M, M) of half-wave dipoles that stand `distances` (M, M) wavelengths apart.

    It is (Z_A + Z_L) (Z + Z_L I)^-1, with the mutual impedances Z, and turns open-circuit voltages into those at the
    loads. The core's own version is rougher and quicker; the simulator does not share it.
    """
    apart = distances + np.eye(len(distances))
    across = np.hypot(apart, 0.5)
    sines, cosines = sici(2 * np.pi * np.array([apart, across + 0.5, across - 0.5]))
    impedances = 30 * np.tensordot([2, -1, -1], cosines - 1j * sines, 1)
    np.fill_diagonal(impedances, _DIPOLE_OHMS)
    return np.asarray((_DIPOLE_OHMS + _LOAD_OHMS) * np.linalg.inv(impedances + _LOAD_OHMS * np.eye(len(distances))))


def _checked_positions(positions_m: ArrayLike) -> np.ndarray:
    example = "such as [[0, 0], [0.1, 0.3], [-0.2, 0.1]]"
    try:
        given = np.asarray(positions_m)
    except ValueError:
        raise ValueError(f"positions_m must hold an x and a y for every antenna, {example}") from None
    if given.dtype.kind not in "iuf" or given.ndim != 2 or given.shape[1] != 2 or not np.isfinite(given).all():
        raise ValueError(
            f"positions_m must be finite numbers in shape (antennas, 2), {example}; not {positions_m!r:.80}"
        )
    if not 2 <= len(given) <= MAX_SENSORS:
        raise ValueError(f"an array needs 2 to {MAX_SENSORS} antennas, and this one has {len(given)}")
    positions = given.astype(float)
    same = np.argwhere(np.triu((positions[:, None] == positions).all(axis=2), 1))
    if same.size:
        raise ValueError(f"antennas {same[0, 0]} and {same[0, 1]} are in the same place; give each a place of its own")
    positions.flags.writeable = False
    return positions
