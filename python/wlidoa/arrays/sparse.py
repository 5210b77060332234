"""The geometry of a sparse linear array, and the project's angle convention."""

from __future__ import annotations

import copy
import math
import numbers
import warnings
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..checks import real_number, whole_number
from .base import (
    MAX_GRID_POINTS,
    MAX_SENSORS,
    SPEED_OF_LIGHT_M_S,
    AmbiguityWarning,
    Array,
    Channels,
    checked_frequency,
    plane_waves,
)
from .manifold import Manifold, uniform_line


class SparseArray(Array):
    """A sparse linear array: M sensors on some of the N points of a uniform line.

    Grid point n responds with exp(-j 2 pi n spacing sin(theta)). Theta is measured from broadside
    and is positive toward the end with grid point 0.

    Args:
        elements: the zero-based grid index of each channel, in channel order.
        spacing: the distance between grid points, in wavelengths.
        size: the number of grid points; by default the highest element plus one.
    """

    def __init__(self, elements: Iterable[int], spacing: float = 0.5, size: int | None = None) -> None:
        indices = _checked_elements(elements)
        self._size = max(indices) + 1 if size is None else whole_number("size", size, minimum=2)
        if self._size > MAX_GRID_POINTS:
            raise ValueError(
                f"the grid has {self._size} points and the limit is {MAX_GRID_POINTS}; "
                "use a shorter array or a coarser spacing"
            )
        if self._size <= max(indices):
            raise ValueError(
                f"size {self._size} leaves out element {max(indices)}; use a size of {max(indices) + 1} or more"
            )
        self._elements = np.array(indices)
        self._elements.flags.writeable = False
        self._spacing = real_number("spacing (in wavelengths)", spacing, above=0)
        self._spacing_m: float | None = None
        self._warned = False
        self._warn_of_aliases(self)

    def _warn_of_aliases(self, tuned: SparseArray) -> None:
        """Once, since every signal in a band has a frequency of its own."""
        if tuned.unambiguous_deg < 90 and not self._warned:
            self._warned = True
            warnings.warn(
                f"the sensors are multiples of {self.step * tuned.spacing:.3g} wavelengths apart, so directions "
                f"are unambiguous only from -{tuned.unambiguous_deg:.1f} to +{tuned.unambiguous_deg:.1f} degrees; "
                "a source that has an alias is reported as ambiguous, unless a sector rules the alias out",
                AmbiguityWarning,
                stacklevel=3,
            )

    @classmethod
    def from_metres(
        cls, elements: Iterable[int], spacing_m: float, frequency_hz: float, size: int | None = None
    ) -> SparseArray:
        """Make an array whose grid points are `spacing_m` metres apart, so that its spacing follows the radio.

        The spacing in wavelengths is spacing_m frequency_hz / c. `frequency_hz` holds until the radio reports its own.
        """
        spacing_m = real_number("spacing_m", spacing_m, above=0)
        elements = _checked_elements(elements)
        frequency_hz = checked_frequency(frequency_hz, spacing_m * (max(elements) - min(elements)))
        array = cls(elements, spacing_m * frequency_hz / SPEED_OF_LIGHT_M_S, size)
        array._spacing_m = spacing_m
        return array

    @property
    def elements(self) -> np.ndarray:
        """The grid index of each channel, shape (M,)."""
        return self._elements

    @property
    def positions(self) -> np.ndarray:
        return np.outer(self._elements, [0, self._spacing])

    @property
    def grid_points(self) -> np.ndarray:
        return self._elements

    @property
    def size(self) -> int:
        """The number of grid points, N."""
        return self._size

    @property
    def spacing(self) -> float:
        """The distance between grid points, in wavelengths."""
        return self._spacing

    @property
    def spacing_m(self) -> float | None:
        """The distance between grid points in metres, if the array was described that way."""
        return self._spacing_m

    @property
    def frequency_hz(self) -> float | None:
        """The frequency that it is tuned to, if the array was described in metres."""
        return self._spacing_m and self._spacing * SPEED_OF_LIGHT_M_S / self._spacing_m

    @cached_property
    def step(self) -> int:
        """The largest number of grid points that divides every distance between sensors."""
        return common_step(self._elements)

    @property
    def unambiguous_deg(self) -> float:
        """Half the width of the sector around broadside in which no two directions look alike."""
        return unambiguous_sector_deg(self.step * self._spacing)

    def _retuned(self, frequency_hz: float) -> SparseArray | None:
        if self._spacing_m is None:
            return None
        tuned = copy.copy(self)
        tuned._spacing = real_number(
            "spacing (in wavelengths)", self._spacing_m * frequency_hz / SPEED_OF_LIGHT_M_S, above=0
        )
        self._warn_of_aliases(tuned)
        return tuned

    def steering(self, angles_deg: ArrayLike, full: bool = False) -> np.ndarray:
        points = np.arange(self._size) if full else self._elements
        return plane_waves(np.outer(points, [0, self._spacing]), angles_deg)

    def _lattice(self, channels: Channels) -> range:
        """The coarsest run of grid points that holds these channels. Other points add only aliases."""
        elements = self._elements[channels]
        return range(elements.min(), elements.max() + 1, common_step(elements) or 1)

    def _manifold(self, channels: np.ndarray) -> Manifold:
        lattice = self._lattice(channels)
        points = (self._elements[channels] - lattice.start) // lattice.step
        return uniform_line(len(lattice), points, self._spacing * lattice.step)

    def __repr__(self) -> str:
        return f"SparseArray({self._elements.tolist()}, spacing={self._spacing:g}, size={self._size})"


def common_step(elements: np.ndarray) -> int:
    """The greatest common divisor of the distances between `elements`."""
    return int(np.gcd.reduce(elements - elements.min()))


def unambiguous_sector_deg(step_wavelengths: float) -> float:
    """Half the sector in which sensors on a lattice of this step confuse no two directions."""
    return math.degrees(math.asin(min(1.0, 0.5 / step_wavelengths + 1e-12)))


def _checked_elements(elements: Iterable[int]) -> list[int]:
    if isinstance(elements, str | bytes) or not isinstance(elements, Iterable):
        raise ValueError(f"elements must be a list of grid indices such as [0, 2, 7, 8, 11], not {elements!r}")
    indices: list[int] = []
    for element in elements:
        if len(indices) == MAX_SENSORS:
            raise ValueError(f"the array has more sensors than the limit of {MAX_SENSORS}; use fewer")
        if not isinstance(element, numbers.Real) or isinstance(element, bool):
            raise ValueError(f"element {element!r} is not a number; elements are grid indices such as 0, 1, 4")
        if element % 1 != 0:
            raise ValueError(
                f"element {element} is not a whole number; choose a spacing that puts every sensor on the grid"
            )
        if element < 0:
            raise ValueError(f"element {element} is negative; count grid points from 0 at one end of the array")
        if element in indices:
            raise ValueError(f"element {element} is a duplicate; give each channel a grid point of its own")
        indices.append(int(element))
    if len(indices) < 2:
        raise ValueError(f"a direction needs at least 2 elements, and the array has {len(indices)}")
    return indices
