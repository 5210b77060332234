"""An array's layout as a recording stores it, and the SigMF spatial extension's coordinates.

SigMF has x along boresight, y to the left and azimuth clockwise, as our arrays do, so its azimuth is our angle.
On a line, that puts grid point 0 at the lowest y.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ..arrays.antennas import AntennaArray
from ..arrays.base import MAX_GRID_POINTS, SPEED_OF_LIGHT_M_S, Array
from ..arrays.learned import nominal_of
from ..arrays.sparse import SparseArray

# How far a sensor may lie from its grid point, in wavelengths: under 4 degrees of phase.
_POSITION_TOLERANCE = 0.01
# Any line fits a grid that is fine enough. A grid was meant if its step reaches either of these.
_LEAST_STEP_WAVELENGTHS = 0.2
_LEAST_STEP_OF_CLOSEST_PAIR = 0.3


@dataclass(frozen=True)
class Grid:
    """A grid index for each channel, and the spacing in either wavelengths or metres."""

    elements: tuple[int, ...]
    spacing: float | None = None
    spacing_m: float | None = None
    size: int | None = None

    def array(self, frequency_hz: float | None) -> SparseArray:
        if self.spacing_m is None:
            return SparseArray(self.elements, 0.5 if self.spacing is None else self.spacing, self.size)
        if not frequency_hz:
            raise ValueError("a spacing in metres needs the radio frequency; give --frequency in Hz")
        return SparseArray.from_metres(self.elements, self.spacing_m, frequency_hz, self.size)

    def matches(self, array: Array, frequency_hz: float | None) -> bool:
        """Whether `array` would give the same angles, as far as that can be told without a frequency."""
        points = np.outer(self.elements, [0, self.spacing_m or self.spacing or 0.5])
        return _matches(points, self.spacing_m is not None, array, frequency_hz)

    def mirrored(self) -> Grid:
        return replace(self, elements=tuple(-element for element in self.elements))

    def __str__(self) -> str:
        spacing = f"{self.spacing_m:.4g} m" if self.spacing_m else f"{self.spacing or 0.5:.4g} wavelengths"
        return f"elements {list(self.elements)} at a spacing of {spacing}"


@dataclass(frozen=True, eq=False)
class Positions:
    """The x and y of each channel, shape (M, 2)."""

    positions_m: np.ndarray
    frequency_hz: float | None = None
    """For samples whose own frequency is unknown."""

    def array(self, frequency_hz: float | None) -> AntennaArray:
        if not (frequency_hz := frequency_hz or self.frequency_hz):
            raise ValueError("antenna positions in metres need the radio frequency; give --frequency in Hz")
        return AntennaArray(self.positions_m, frequency_hz)

    def matches(self, array: Array, frequency_hz: float | None) -> bool:
        """As for a `Grid`."""
        return _matches(self.positions_m, True, array, frequency_hz or self.frequency_hz)

    def mirrored(self) -> Positions:
        return replace(self, positions_m=self.positions_m * [1, -1])

    def __str__(self) -> str:
        places = self.positions_m @ [1, 1j]
        places = places - places.mean()
        radius_m, turns = np.abs(places).mean(), np.arange(len(places)) / len(places)
        if len(places) > 2 and np.allclose(places, radius_m * np.exp(-2j * np.pi * turns), rtol=0.01, atol=0):
            return f"a circle of {len(places)} antennas with a radius of {radius_m:.4g} m"
        return f"antennas at {(self.positions_m.round(4) + 0.0).tolist()} m"


Geometry = Grid | Positions


def stored_geometry(array: Array) -> Geometry:
    """Where the antennas of `array` are. What has been learned about them is left out."""
    nominal = nominal_of(array)
    if isinstance(nominal, SparseArray):
        spacing = None if nominal.spacing_m else nominal.spacing
        return Grid(tuple(nominal.elements.tolist()), spacing, nominal.spacing_m, nominal.size)
    assert isinstance(nominal, AntennaArray)
    return Positions(nominal.positions_m, nominal.frequency_hz)


def geometry_fields(array: Array) -> dict[str, Any]:
    """The same as the fields of a JSON object, as array files and our SigMF recordings hold it."""
    geometry = stored_geometry(array)
    if isinstance(geometry, Positions):
        return {"positions_m": geometry.positions_m.tolist(), "frequency_hz": geometry.frequency_hz}
    spacing = {"spacing_m": geometry.spacing_m} if geometry.spacing_m else {"spacing": geometry.spacing}
    return {"elements": list(geometry.elements), **spacing, "size": geometry.size}


def _positions_m(array: Array, frequency_hz: float | None) -> np.ndarray | None:
    geometry = stored_geometry(array)
    if isinstance(geometry, Positions):
        return geometry.positions_m
    if geometry.spacing_m:
        return np.outer(geometry.elements, [0, geometry.spacing_m])
    return array.positions * SPEED_OF_LIGHT_M_S / frequency_hz if frequency_hz else None


def _matches(points: np.ndarray, in_metres: bool, array: Array, frequency_hz: float | None) -> bool:
    stated = array.at_frequency(frequency_hz).positions
    if in_metres:
        stated_m = _positions_m(array, frequency_hz)
        # Without a size in metres, only the shapes can be compared.
        points = points * np.ptp(stated, axis=0).max() / np.ptp(points if stated_m is None else stated_m, axis=0).max()
    return bool(np.allclose(points - points[0], stated - stated[0], rtol=0.01, atol=2 * _POSITION_TOLERANCE))


def points_m(array: Array, frequency_hz: float | None) -> list[list[float]] | None:
    """Each channel's SigMF x, y and z; None if the size of a wavelength is needed and unknown."""
    positions_m = _positions_m(array, frequency_hz)
    return None if positions_m is None else [[x + 0.0, y + 0.0, 0.0] for x, y in positions_m.tolist()]


def tolerance_m(positions_m: np.ndarray, frequency_hz: float | None) -> float:
    """How far an antenna may be from a line, a plane or a grid, and still count as on it."""
    return min(
        _POSITION_TOLERANCE * SPEED_OF_LIGHT_M_S / (frequency_hz or 1.0), pdist(positions_m).min(initial=np.inf) / 25
    )


def from_positions(positions_m: np.ndarray, frequency_hz: float | None) -> Geometry:
    """The coarsest grid along y that holds antennas at different places (M, 2), or else the places themselves."""
    allowed_m = tolerance_m(positions_m, frequency_hz)
    if np.ptp(positions_m[:, 0]) > 2 * allowed_m:
        return Positions(positions_m)
    along_m = positions_m[:, 1] - positions_m[:, 1].min()
    least_step_m = min(
        _LEAST_STEP_WAVELENGTHS * SPEED_OF_LIGHT_M_S / (frequency_hz or 1.0),
        _LEAST_STEP_OF_CLOSEST_PAIR * pdist(positions_m).min(initial=np.inf),
    )
    for steps in range(1, int(min(along_m.max() / least_step_m + 1.5, MAX_GRID_POINTS))):
        elements = np.round(along_m * steps / along_m.max())
        spacing_m, origin_m = np.polyfit(elements, along_m, 1)
        error_m = np.abs(origin_m + elements * spacing_m - along_m).max()
        if error_m <= allowed_m and len(set(elements)) == len(elements):
            return Grid(tuple(int(element) for element in elements), spacing_m=float(spacing_m))
    return Positions(positions_m)
