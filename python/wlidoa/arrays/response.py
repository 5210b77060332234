"""How an array responds to a plane wave. The estimators know an array through this alone.

A direction is one number, in cycles, on a circle of length one. Every array is a linear measurement of a virtual
uniform line, whose point n responds with exp(-j 2 pi n direction). The C++ class of the same name mirrors this one.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import native

_MOST_ALIASES = 64


def difference(a: ArrayLike, b: ArrayLike = 0.0) -> np.ndarray:
    """The shortest way from direction `b` to direction `a`, from -0.5 to 0.5."""
    apart = np.subtract(a, b)
    return apart - np.rint(apart)


class Response(ABC):
    """Gains may differ with direction."""

    sensors: int
    size: int
    """Points of the virtual line."""
    limit: float
    """Only directions within this of zero exist."""
    beamwidth: float
    """The step in direction that a beamformer resolves."""

    @abstractmethod
    def waves(self, directions: np.ndarray) -> np.ndarray:
        """Shape (sensors, directions)."""

    @abstractmethod
    def slopes(self, directions: np.ndarray) -> np.ndarray:
        """The derivatives of `waves`, each up to a multiple of its wave."""

    @abstractmethod
    def angles_deg(self, directions: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def directions(self, angles_deg: ArrayLike) -> np.ndarray: ...

    @abstractmethod
    def aliases_deg(self, direction: float, margin: float = 0.0) -> np.ndarray:
        """The other angles that give the same samples as `direction`, or as one within `margin` of it."""

    def mirror_deg(self, angles_deg: np.ndarray) -> np.ndarray:
        """The same angles on the other side of a straight array, if the array's angles reach there."""
        return angles_deg[:0]

    @abstractmethod
    def from_virtual_line(self) -> np.ndarray:
        """The sensors' samples are this (sensors, size) matrix times the virtual line's."""

    @property
    @abstractmethod
    def distances(self) -> np.ndarray:
        """Between the sensors, in wavelengths."""

    @cached_property
    def core(self) -> Any:
        """Its twin in the C++ core."""
        return self._make_core()

    @cached_property
    def solver(self) -> Any:
        """The core's default method for these sensors."""
        return native.FrameSolver(self.core, self.distances)

    @abstractmethod
    def select(self, sensors: np.ndarray) -> Response:
        """The response of some of the sensors, with the same directions."""

    @abstractmethod
    def _make_core(self) -> Any: ...

    def __getstate__(self) -> dict[str, Any]:
        """Without what cached properties have worked out, which a copy may not share and pickle cannot store."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def beam(self, columns: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The energy of `columns` (sensors, T) along the wave from each direction."""
        waves = self.waves(directions)
        return np.sum(np.abs(waves.conj().T @ columns) ** 2, axis=1) / np.sum(np.abs(waves) ** 2, axis=0)

    def scan(self, columns: np.ndarray, points: int) -> np.ndarray:
        """`beam` at the directions k / points."""
        return self.beam(columns, difference(np.arange(points) / points))

    def scan_points(self, points_a_beam: int = 16) -> int:
        """A power of two."""
        return 1 << max(8, (round(points_a_beam / self.beamwidth) - 1).bit_length())

    def peaks(self, spectrum: np.ndarray, evaluate: Callable[[np.ndarray], np.ndarray], most: int = 2048) -> np.ndarray:
        """The highest local maxima of a smooth function of direction, highest first.

        `spectrum` samples it at the directions k / len(spectrum), and `evaluate` anywhere.
        """
        step = 1 / len(spectrum)
        grid = difference(np.arange(len(spectrum)) * step)
        spectrum = np.where(np.abs(grid) <= self.limit, spectrum, -np.inf)
        found = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
        if not found.size:
            found = np.zeros(1, int)
        # A few more than asked for, since refining can change the order.
        tops = grid[found[np.argsort(-spectrum[found])[: most + 4]]]
        for width in (step, step / 8, step / 64):
            before, here, after = evaluate(np.concatenate([tops + k * width for k in (-1, 0, 1)])).reshape(3, -1)
            bend = np.minimum(before - 2 * here + after, -1e-200)
            tops = tops + width * np.clip((before - after) / (2 * bend), -1, 1)
        tops = np.clip(difference(tops), -self.limit, self.limit)
        return tops[np.argsort(-evaluate(tops), kind="stable")[:most]]

    def beam_peaks(self, columns: np.ndarray, most: int = 2048, points_a_beam: int = 16) -> np.ndarray:
        spectrum = self.scan(columns, self.scan_points(points_a_beam))
        return self.peaks(spectrum, lambda directions: self.beam(columns, directions), most)


class GridResponse(Response):
    """Sensors on `points` of a uniform line of `size` points. A direction is `spacing` times sin(theta)."""

    def __init__(self, points: np.ndarray, size: int, spacing: float = 0.5) -> None:
        self.points, self.spacing = points, spacing
        self.sensors, self.size, self.limit, self.beamwidth = len(points), size, min(spacing, 0.5), 1 / size

    @classmethod
    def full(cls, size: int, spacing: float = 0.5) -> GridResponse:
        return cls(np.arange(size), size, spacing)

    def waves(self, directions: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.multiply.outer(self.points, directions))

    def slopes(self, directions: np.ndarray) -> np.ndarray:
        return -2j * np.pi * (self.points - self.points.mean())[:, None] * self.waves(directions)

    def angles_deg(self, directions: np.ndarray) -> np.ndarray:
        return np.degrees(np.arcsin(np.minimum(np.maximum(directions / self.spacing, -1), 1)))

    def directions(self, angles_deg: ArrayLike) -> np.ndarray:
        return self.spacing * np.sin(np.radians(angles_deg))

    def aliases_deg(self, direction: float, margin: float = 0.0) -> np.ndarray:
        # A mistyped frequency can give millions.
        reach = min(self.spacing + min(margin, self.beamwidth), _MOST_ALIASES / 2)
        turns = np.arange(math.ceil(-reach - direction), math.floor(reach - direction) + 1)
        return self.angles_deg(direction + turns[turns != 0])

    def from_virtual_line(self) -> np.ndarray:
        return np.asarray(np.equal.outer(self.points, np.arange(self.size)), complex)

    @property
    def distances(self) -> np.ndarray:
        return self.spacing * np.abs(np.subtract.outer(self.points, self.points))

    def select(self, sensors: np.ndarray) -> GridResponse:
        whole = np.array_equal(sensors, np.arange(self.sensors))
        return self if whole else GridResponse(self.points[sensors], self.size, self.spacing)

    def _make_core(self) -> Any:
        return native.Manifold(self.points, self.size, self.spacing)

    def scan(self, columns: np.ndarray, points: int) -> np.ndarray:
        filled = np.zeros((columns.shape[1], points), complex)
        filled[:, self.points] = columns.T
        return np.sum(np.abs(np.fft.ifft(filled, norm="forward")) ** 2, axis=0) / self.sensors
