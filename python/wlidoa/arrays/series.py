"""The manifold of antennas off the grid, as a linear measurement of a virtual uniform line.

Around the compass any response is a Fourier series in the angle, whose terms are the virtual line's points. This is
known as manifold separation. A straight array's response is a series in the sine of the angle instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..bindings import native
from .base import MAX_GRID_POINTS, plane_waves
from .manifold import Manifold, uniform_line

Steering = Callable[[np.ndarray], np.ndarray]
"""From K angles in degrees to their steering vectors, shape (M, K)."""

# Smaller terms are lost in single-precision samples.
_NEGLIGIBLE_TERM = 1e-8
# A virtual line that is finer than half a wavelength, and a little longer than the array, can be interpolated between
# its points. The shorter it is, the finer it must be.
_MARGIN_POINTS = 4
_INTERPOLATION_ERROR = 1e-3
_WIDEST_BEAM = 0.3


def series_manifold(
    positions: np.ndarray,
    broadside_deg: float | None,
    steering: Steering | None = None,
    least_size: int = 0,
    extra_terms: int = 0,
) -> Manifold:
    """Fit the series of antennas at `positions` (M, 2), in wavelengths, with `least_size` terms or more.

    `broadside_deg` is None unless they lie on or near a line. `steering` may differ from that of ideal antennas as much
    as `extra_terms` further terms at either end could make it.
    """
    if broadside_deg is None:
        return _around_the_compass(positions, steering, least_size, extra_terms)
    return _along_a_line(positions, broadside_deg, steering, least_size, extra_terms)


def _around_the_compass(
    positions: np.ndarray, steering: Steering | None, least_size: int, extra_terms: int
) -> Manifold:
    centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
    phase = 2 * np.pi * np.linalg.norm(positions - centre, axis=1).max()
    # Bessel functions of this argument are negligible past so high an order.
    order = math.ceil(phase + 6.5 * np.cbrt(phase)) + 3 + extra_terms
    _check_size(2 * order + 1, f"{phase / np.pi:.0f} wavelengths across")
    points = 2 * max(order, least_size // 2) + 1
    angles_deg = 360 * np.arange(points) / points
    # About the centre, where the series is shortest.
    ideal = plane_waves(positions - centre, angles_deg)
    vectors = ideal if steering is None else steering(angles_deg) / plane_waves(centre[None], angles_deg)
    paths = (positions - centre) @ [np.cos(np.radians(angles_deg)), -np.sin(np.radians(angles_deg))]
    series, stretch = np.fft.fftshift(np.fft.ifft([vectors, 1j * paths * vectors]), axes=-1)
    needed = np.flatnonzero(np.abs(series).max(axis=0) > _NEGLIGIBLE_TERM * np.abs(vectors).max())
    spare = min(needed[0], points - 1 - needed[-1], (points - max(least_size, 3)) // 2)
    kept = slice(spare, points - spare)
    # That of a line whose antennas are spread as widely as these, along their widest axis.
    length = math.sqrt(12 * np.linalg.eigvalsh(np.cov(positions.T, bias=True))[-1])
    beamwidth = min(1 / (2 * np.pi * length), _WIDEST_BEAM)
    return Manifold(points - 2 * int(spare), beamwidth, positions, series=series[:, kept], stretch=stretch[:, kept])


def _along_a_line(
    positions: np.ndarray, broadside_deg: float, steering: Steering | None, least_size: int, extra_terms: int
) -> Manifold:
    turn = np.radians(broadside_deg)
    across, along = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) @ positions.T
    length = np.ptp(along)
    spacing = _virtual_spacing(length)
    size = max(math.ceil(length / spacing) + 1 + 2 * (_MARGIN_POINTS + extra_terms) | 1, least_size)
    _check_size(size, f"{length:.0f} wavelengths long")
    origin = (size - 1) / 2 - (along.min() + along.max()) / 2 / spacing

    directions = spacing * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2 * size + 32))
    angles_deg = native.FieldOfView.line(spacing, broadside_deg).angles_deg(directions)
    vectors = plane_waves(positions, angles_deg) if steering is None else steering(angles_deg)
    vectors = vectors * np.exp(
        -2j * np.pi * (origin * directions + across.mean() * np.cos(np.radians(angles_deg) - turn))
    )
    line = uniform_line(size).steering_vectors(directions)
    # The ridge keeps the series small in the directions that do not exist.
    series = np.linalg.solve(line @ line.conj().T + 1e-6 * len(directions) * np.eye(size), line @ vectors.conj().T)
    points = origin + along / spacing if steering is None and np.ptp(across) < _NEGLIGIBLE_TERM else None
    beamwidth = min(spacing / (length + 0.5), _WIDEST_BEAM)
    return Manifold(size, beamwidth, positions, spacing, broadside_deg, points, series.conj().T)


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
