"""The array manifold: the steering vector of each direction. The estimators know an array through this alone.

The C++ core evaluates it (lib/manifold). This module holds the numbers that describe it, and the spectra of the
textbook methods.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import native

# Steering vectors that share this much of their energy give the same samples.
_ALIAS_SHARE = 0.995
# The search for a sector's aliases. With so many points a beam, a peak between two of them stays above that share.
_ALIAS_POINTS_A_BEAM, _MOST_ALIAS_POINTS = 32, 8192
_ROWS_AT_ONCE = 256
# A source at the sector's edge may be placed this many beams outside it, and must be rid of its aliases too.
_EDGE_BEAMS = 0.25

Sector = tuple[float, float]
"""The angles in degrees that run clockwise from the first number to the second."""


def difference(a: ArrayLike, b: ArrayLike = 0.0) -> np.ndarray:
    """Return the shortest way from direction `b` to direction `a`, from -0.5 to 0.5 cycles."""
    return native.FieldOfView.difference(a, b)


@dataclass(frozen=True, eq=False)
class Manifold:
    """The steering vectors a(d) of M sensors. Their gains may differ with direction.

    A direction d is one number, in cycles. Around the compass it is the angle over 360 degrees. On a line it is
    `spacing` times the sine of the angle from `broadside_deg`. Every array is a linear measurement of a virtual uniform
    line of N points: a_m(d) = sum_n G[m, n] exp(-j 2 pi n d).
    """

    size: int
    """N."""
    beamwidth: float
    """The step in direction that a beamformer resolves."""
    positions: np.ndarray
    """Of the sensors in wavelengths, shape (M, 2)."""
    spacing: float = 0.0
    """Of a line's virtual points in wavelengths, and 0 around the compass."""
    broadside_deg: float = 0.0
    points: np.ndarray | None = None
    """Where ideal antennas lie on the virtual line, shape (M,). Then a_m(d) = exp(-j 2 pi points[m] d)."""
    series: np.ndarray | None = None
    """G, shape (M, N). On a grid it only picks the `points`, and is left out."""
    stretch: np.ndarray | None = None
    """The same for the derivative of a(d) by the array's size. A line has none."""
    sector_deg: Sector | None = None
    """Where the sources of interest are. `within` sets it."""
    gaps: tuple[tuple[float, float], ...] = ()
    """The centre and half width of each run of directions that the sector rules out, because they are its aliases."""

    @cached_property
    def field_of_view(self) -> Any:
        """The core's rules for what a direction means, and for which directions exist."""
        kinds = native.FieldOfView
        whole = kinds.line(self.spacing, self.broadside_deg) if self.spacing else kinds.compass()
        return whole.with_sector(*self.sector_deg, self.gaps) if self.sector_deg else whole

    @cached_property
    def core(self) -> Any:
        if self.on_grid:
            return native.Manifold(self.points, self.size, self.field_of_view)
        return native.Manifold(self.series, self.stretch, self.points, self.field_of_view, self.beamwidth)

    @cached_property
    def solver(self) -> Any:
        """The core's default method for these sensors."""
        return native.FrameSolver(self.core, np.linalg.norm(self.positions[:, None] - self.positions, axis=2))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the core's objects, which pickle cannot store."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def sensors(self) -> int:
        return len(self.positions)

    @property
    def on_grid(self) -> bool:
        return self.series is None

    @property
    def limit(self) -> float:
        """Only directions within this of zero exist."""
        return self.field_of_view.limit

    def select(self, sensors: np.ndarray) -> Manifold:
        """Return the manifold of some of the sensors, over the same directions."""
        if np.array_equal(np.arange(self.sensors)[sensors], np.arange(self.sensors)):
            return self
        rows = {name: getattr(self, name) for name in ("positions", "points", "series", "stretch")}
        return replace(self, **{name: values[sensors] for name, values in rows.items() if values is not None})

    def within(self, sector_deg: Sector | None) -> Manifold:
        """Return the same manifold with a sector in its field of view."""
        if sector_deg is None:
            return self
        # Every frame asks, and nearly always for the last one's sector.
        limited = vars(self).get("_limited")
        if limited is None or limited.sector_deg != sector_deg:
            limited = replace(self, sector_deg=sector_deg, gaps=())
            # A grid's aliases are one and the same direction, which the field of view names by its angle in the sector.
            if not self.on_grid:
                limited = replace(limited, gaps=limited._aliases_of_sector())
            vars(self)["_limited"] = limited
        return limited

    def _aliases_of_sector(self) -> tuple[tuple[float, float], ...]:
        """The runs of directions that give the same samples as another, which is in the sector or nearer its edge."""
        points = min(self.scan_points(_ALIAS_POINTS_A_BEAM), _MOST_ALIAS_POINTS)
        grid, edge = difference(np.arange(points) / points), _EDGE_BEAMS * self.beamwidth
        away, exists = self.distance_to_sector(grid), self.contains(grid)
        units = self.steering_vectors(grid).astype(np.complex64)
        units /= np.linalg.norm(units, axis=0) + 1e-30
        near, outside = np.flatnonzero(exists & (away < edge + 2 / points)), np.flatnonzero(exists & (away > 0))
        ruled_out = ~exists
        for rows in np.array_split(outside, len(outside) // _ROWS_AT_ONCE + 1):
            shares = np.abs(units[:, rows].conj().T @ units[:, near]) ** 2
            # Peaks only, since a direction is no alias of its neighbours.
            peaks = (shares >= np.roll(shares, 1, axis=1)) & (shares >= np.roll(shares, -1, axis=1))
            nearer = away[near] < np.minimum(away[rows, None] - 1 / points, edge).clip(1e-12)
            others = np.abs(difference(grid[near], grid[rows, None])) > edge
            ruled_out[rows] = (peaks & nearer & others & (shares > _ALIAS_SHARE)).any(axis=1)
        starts, ends = (np.flatnonzero(ruled_out & ~np.roll(ruled_out, step)) for step in (1, -1))
        halves = (ends[np.searchsorted(ends, starts) % max(len(ends), 1)] - starts) % points / (2 * points)
        return tuple(zip((grid[starts] + halves).tolist(), halves.tolist(), strict=True))

    def steering_vectors(self, directions: np.ndarray) -> np.ndarray:
        """Return a(d) for K directions, in shape (M, K)."""
        return self.core.steering_vectors(directions)

    def derivatives(self, directions: np.ndarray) -> np.ndarray:
        """Return da/dd for K directions, in shape (M, K). Each column is right up to a multiple of a(d)."""
        return self.core.derivatives(directions)

    def from_virtual_line(self) -> np.ndarray:
        """Return G, in shape (M, N)."""
        return self.core.from_virtual_line()

    def angles_deg(self, directions: ArrayLike) -> np.ndarray:
        return self.field_of_view.angles_deg(directions)

    def directions(self, angles_deg: ArrayLike) -> np.ndarray:
        return self.field_of_view.directions(angles_deg)

    def contains(self, directions: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Tell for each direction whether it exists, or lies within `margin` of one that does."""
        return self.field_of_view.contains(directions, margin)

    def distance_to_sector(self, directions: np.ndarray) -> np.ndarray:
        """Return how far each direction lies outside the sector. That is 0 inside it, and without one."""
        return self.field_of_view.distance_to_sector(directions)

    def confine(self, directions: np.ndarray) -> np.ndarray:
        """Return the nearest directions that exist."""
        return self.field_of_view.confine(directions)

    def mirror_deg(self, angles_deg: np.ndarray) -> np.ndarray:
        """Return the same angles on the other side of a straight array, if the array's angles reach there."""
        return np.array(self.field_of_view.mirrors_deg(angles_deg.tolist()))

    def aliases_deg(self, direction: float, margin: float = 0.0) -> np.ndarray:
        """Return the other angles that give the same samples as `direction`, or as one within `margin` of it."""
        known_deg = np.array(self.core.aliases_deg(direction, margin))
        if self.on_grid:
            return known_deg
        steering = self.steering_vectors(np.array([direction]))
        peaks = self.beam_peaks(steering, most=16)
        alike = self.beam(steering, peaks) > _ALIAS_SHARE * np.sum(np.abs(steering) ** 2)
        apart = np.abs(difference(peaks, direction)) > self.beamwidth / 2
        return np.append(known_deg, self.angles_deg(peaks[alike & apart & (self.distance_to_sector(peaks) <= margin)]))

    def beam(self, columns: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the beamformer's output |Y^H a(d)|^2 / |a(d)|^2 at each direction, for Y = `columns` (M, T)."""
        steering = self.steering_vectors(directions)
        return np.sum(np.abs(steering.conj().T @ columns) ** 2, axis=1) / np.sum(np.abs(steering) ** 2, axis=0)

    def scan(self, columns: np.ndarray, points: int) -> np.ndarray:
        """Return `beam` at the directions k / points, by an FFT along the virtual line."""
        if self.series is None:
            filled = np.zeros((columns.shape[1], points), complex)
            filled[:, self.points] = columns.T
            return np.sum(np.abs(np.fft.ifft(filled, norm="forward")) ** 2, axis=0) / self.sensors
        if points < self.size:
            return self.beam(columns, difference(np.arange(points) / points))
        beams, gains = (np.fft.ifft(rows, points) for rows in (columns.T @ self.series.conj(), self.series.conj()))
        return np.sum(np.abs(beams) ** 2, axis=0) / (np.sum(np.abs(gains) ** 2, axis=0) + 1e-300)

    def scan_points(self, points_a_beam: int = 16) -> int:
        """Return a power of two that gives a scan at least so many points a beam."""
        return 1 << max(8, (round(points_a_beam / self.beamwidth) - 1).bit_length())

    def peaks(self, spectrum: np.ndarray, evaluate: Callable[[np.ndarray], np.ndarray], most: int = 2048) -> np.ndarray:
        """Return the highest local maxima of a smooth function of direction, highest first.

        `spectrum` samples it at the directions k / len(spectrum), and `evaluate` anywhere.
        """
        step = 1 / len(spectrum)
        grid = difference(np.arange(len(spectrum)) * step)
        spectrum = np.where(self.contains(grid), spectrum, -np.inf)
        found = np.flatnonzero((spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)))
        if not found.size:
            found = np.zeros(1, int)
        # A few more than asked for, since refining can change the order.
        tops = grid[found[np.argsort(-spectrum[found])[: most + 4]]]
        for width in (step, step / 8, step / 64):
            before, here, after = evaluate(np.concatenate([tops + k * width for k in (-1, 0, 1)])).reshape(3, -1)
            bend = np.minimum(before - 2 * here + after, -1e-200)
            tops = tops + width * np.clip((before - after) / (2 * bend), -1, 1)
        tops = self.confine(tops)
        return tops[np.argsort(-evaluate(tops), kind="stable")[:most]]

    def beam_peaks(self, columns: np.ndarray, most: int = 2048, points_a_beam: int = 16) -> np.ndarray:
        """Return the directions of the highest peaks of `beam`, highest first."""
        spectrum = self.scan(columns, self.scan_points(points_a_beam))
        return self.peaks(spectrum, lambda directions: self.beam(columns, directions), most)


def uniform_line(size: int, points: np.ndarray | None = None, spacing: float = 0.5) -> Manifold:
    """Return the manifold of sensors on `points` of a uniform line of `size` points, by default on all of them."""
    points = np.arange(size) if points is None else points
    return Manifold(size, 1 / size, np.multiply.outer(points, (0, spacing)), spacing, points=points)


def pseudo_inverse(steering: np.ndarray, ridge: float | np.ndarray = 0.0) -> np.ndarray:
    """Return (A^H A + diag(ridge))^-1 A^H. At a frame's sizes it takes a tenth of the time of np.linalg.pinv."""
    adjoint = steering.conj().T
    gram = adjoint @ steering
    # The least ridge makes sense of coinciding waves, and of more waves than sensors.
    gram.flat[:: len(gram) + 1] += ridge + 1e-12 * len(steering)
    return np.linalg.solve(gram, adjoint)


def variances(information_matrix: np.ndarray) -> np.ndarray:
    """Return the diagonal of the inverse of a Fisher information. It is huge where there is no information."""
    scale = np.sqrt(np.maximum(information_matrix.diagonal(), 1e-100))
    values, vectors = np.linalg.eigh(information_matrix / (scale[:, None] * scale))
    return (vectors**2 / np.maximum(values, 1e-14)).sum(axis=1) / scale**2
