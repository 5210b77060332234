"""The response of antennas off the grid, as a linear measurement of a virtual uniform line.

Around the compass any response is a Fourier series in the angle, whose terms are the virtual line's points. This is
known as manifold separation. A straight array's response is a series in the sine of the angle instead.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import native
from .base import MAX_GRID_POINTS, plane_waves, wrapped_deg
from .response import GridResponse, Response, difference

Steering = Callable[[np.ndarray], np.ndarray]
"""From K angles in degrees to the response, shape (M, K)."""

# Smaller terms are lost in single-precision samples.
_NEGLIGIBLE_TERM = 1e-8
# A virtual line that is finer than half a wavelength, and a little longer than the array, can be interpolated between
# its points. The shorter it is, the finer it must be.
_MARGIN_POINTS = 4
_INTERPOLATION_ERROR = 1e-3
_WIDEST_BEAM = 0.3
_SAME_WAVE = 0.995


class SeriesResponse(Response):
    """`series` (M, N) times the virtual line's waves. `positions` are in wavelengths."""

    def __init__(self, series: np.ndarray, positions: np.ndarray, limit: float, beamwidth: float) -> None:
        self._series, self._positions = series, positions
        self._stretch = np.empty((0, 0), complex)
        self.sensors, self.size = series.shape
        self.limit, self.beamwidth = limit, min(beamwidth, _WIDEST_BEAM)

    def waves(self, directions: np.ndarray) -> np.ndarray:
        return np.asarray(self._series @ GridResponse.full(self.size).waves(directions))

    def slopes(self, directions: np.ndarray) -> np.ndarray:
        return np.asarray(self._series @ GridResponse.full(self.size).slopes(directions))

    def from_virtual_line(self) -> np.ndarray:
        return self._series

    def aliases_deg(self, direction: float, margin: float = 0.0) -> np.ndarray:
        wave = self.waves(np.array([direction]))
        peaks = self.beam_peaks(wave, most=16)
        alike = self.beam(wave, peaks) > _SAME_WAVE * np.sum(np.abs(wave) ** 2)
        return self.angles_deg(peaks[alike & (np.abs(difference(peaks, direction)) > self.beamwidth / 2)])

    @property
    def distances(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self._positions[:, None] - self._positions, axis=2))

    def select(self, sensors: np.ndarray | slice) -> SeriesResponse:
        if np.array_equal(np.arange(self.sensors)[sensors], np.arange(self.sensors)):
            return self
        part = copy.copy(self)
        part._series, part._positions = self._series[sensors], self._positions[sensors]
        part._stretch, part.sensors = self._stretch[sensors] if self._stretch.size else self._stretch, len(part._series)
        return part

    def _make_core(self) -> Any:
        return native.Manifold(self._series, self._stretch, np.empty(0), 0, self.beamwidth, 0)

    def scan(self, columns: np.ndarray, points: int) -> np.ndarray:
        if points < self.size:
            return super().scan(columns, points)
        beams, gains = (np.fft.ifft(rows, points) for rows in (columns.T @ self._series.conj(), self._series.conj()))
        return np.asarray(np.sum(np.abs(beams) ** 2, axis=0) / (np.sum(np.abs(gains) ** 2, axis=0) + 1e-300))


class CompassResponse(SeriesResponse):
    """Of an array that tells front from back. A direction is the angle over 360 degrees.

    `steering` may differ from that of ideal antennas at `positions` by `extra_terms` further harmonics.
    """

    def __init__(
        self, positions: np.ndarray, steering: Steering | None = None, least_size: int = 0, extra_terms: int = 0
    ) -> None:
        centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
        phase = 2 * np.pi * np.linalg.norm(positions - centre, axis=1).max()
        # Bessel functions of this argument are negligible past so high an order.
        order = math.ceil(phase + 6.5 * np.cbrt(phase)) + 3 + extra_terms
        _check_size(2 * order + 1, f"{phase / np.pi:.0f} wavelengths across")
        points = 2 * max(order, least_size // 2) + 1
        angles_deg = 360 * np.arange(points) / points
        # About the centre, where the series is shortest.
        ideal = plane_waves(positions - centre, angles_deg)
        waves = ideal if steering is None else steering(angles_deg) / plane_waves(centre[None], angles_deg)
        paths = (positions - centre) @ [np.cos(np.radians(angles_deg)), -np.sin(np.radians(angles_deg))]
        series, stretch = np.fft.fftshift(np.fft.ifft([waves, 1j * paths * waves]), axes=-1)
        needed = np.flatnonzero(np.abs(series).max(axis=0) > _NEGLIGIBLE_TERM * np.abs(waves).max())
        spare = min(needed[0], points - 1 - needed[-1], (points - max(least_size, 3)) // 2)
        kept = slice(spare, points - spare)
        # That of a line whose antennas are spread as widely as these, along their widest axis.
        length = math.sqrt(12 * np.linalg.eigvalsh(np.cov(positions.T, bias=True))[-1])
        super().__init__(series[:, kept], positions, 0.5, 1 / (2 * np.pi * length))
        self._stretch = stretch[:, kept]

    def angles_deg(self, directions: np.ndarray) -> np.ndarray:
        return 360 * difference(directions)

    def directions(self, angles_deg: ArrayLike) -> np.ndarray:
        return difference(np.divide(angles_deg, 360))


class StraightResponse(SeriesResponse):
    """Of antennas on or near a line whose broadside is at `broadside_deg`.

    A direction is the virtual spacing times the sine of the angle from broadside. `steering` may differ from that of
    ideal antennas at `positions` as much as `extra_terms` further points at either end could make it.
    """

    def __init__(
        self,
        positions: np.ndarray,
        broadside_deg: float = 0.0,
        steering: Steering | None = None,
        least_size: int = 0,
        extra_terms: int = 0,
    ) -> None:
        self._broadside_deg = broadside_deg
        turn = np.radians(broadside_deg)
        across, along = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) @ positions.T
        length = np.ptp(along)
        self.limit = _virtual_spacing(length)
        size = max(math.ceil(length / self.limit) + 1 + 2 * (_MARGIN_POINTS + extra_terms) | 1, least_size)
        _check_size(size, f"{length:.0f} wavelengths long")
        self._origin = (size - 1) / 2 - (along.min() + along.max()) / 2 / self.limit
        self._exact = steering is None and np.ptp(across) < _NEGLIGIBLE_TERM

        directions = self.limit * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2 * size + 32))
        angles_deg = self.angles_deg(directions)
        waves = plane_waves(positions, angles_deg) if steering is None else steering(angles_deg)
        waves = waves * np.exp(
            -2j * np.pi * (self._origin * directions + across.mean() * np.cos(np.radians(angles_deg) - turn))
        )
        line = GridResponse.full(size).waves(directions)
        # The ridge keeps the series small in the directions that do not exist.
        series = np.linalg.solve(line @ line.conj().T + 1e-6 * len(directions) * np.eye(size), line @ waves.conj().T)
        super().__init__(series.conj().T, positions, self.limit, self.limit / (length + 0.5))

    @property
    def _points(self) -> np.ndarray:
        """Where the sensors lie on the virtual line."""
        turn = np.radians(self._broadside_deg)
        return np.asarray(self._origin + self._positions @ [np.sin(turn), np.cos(turn)] / self.limit)

    def waves(self, directions: np.ndarray) -> np.ndarray:
        return GridResponse(self._points, self.size).waves(directions) if self._exact else super().waves(directions)

    def slopes(self, directions: np.ndarray) -> np.ndarray:
        return GridResponse(self._points, self.size).slopes(directions) if self._exact else super().slopes(directions)

    def angles_deg(self, directions: np.ndarray) -> np.ndarray:
        return wrapped_deg(self._broadside_deg + np.degrees(np.arcsin(np.clip(directions / self.limit, -1, 1))))

    def directions(self, angles_deg: ArrayLike) -> np.ndarray:
        return self.limit * np.sin(np.radians(np.subtract(angles_deg, self._broadside_deg)))

    def mirror_deg(self, angles_deg: np.ndarray) -> np.ndarray:
        return wrapped_deg(2 * self._broadside_deg + 180 - angles_deg) if self._broadside_deg else angles_deg[:0]

    def _make_core(self) -> Any:
        positions = self._points if self._exact else np.empty(0)
        return native.Manifold(self._series, self._stretch, positions, self.limit, self.beamwidth, self._broadside_deg)


def _virtual_spacing(length: float) -> float:
    """The coarsest, in wavelengths, that interpolates well at the ends of an array so long."""
    spacings = np.arange(0.45, 0.15, -0.01)
    errors = np.exp(-np.pi * (1 - 2 * spacings) * np.sqrt(_MARGIN_POINTS * (length / spacings + _MARGIN_POINTS)))
    return float(spacings[np.argmax(errors <= max(_INTERPOLATION_ERROR, errors.min()))])


def _check_size(points: int, extent: str) -> None:
    if points > MAX_GRID_POINTS:
        raise ValueError(
            f"the array is {extent}, which needs a virtual line of {points} points, and the limit is "
            f"{MAX_GRID_POINTS}; check that the positions are in metres and the frequency in Hz, or use a smaller array"
        )
