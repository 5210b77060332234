"""What every kind of array has, and the limits on all of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..checks import real_number
from .response import Response

MAX_GRID_POINTS = 2048
MAX_SENSORS = 256
SPEED_OF_LIGHT_M_S = 299_792_458.0
_KEPT_RESPONSE_VALUES = 1 << 18
_KEPT_RESPONSES = 3

Channels = np.ndarray | slice
Same = TypeVar("Same", bound="Array")


class AmbiguityWarning(UserWarning):
    """The array gives the same samples for more than one direction."""


class Array(ABC):
    """Seen from above, x points forward and y to the left. An angle runs clockwise from forward.

    An antenna at (x, y) responds with exp(+j 2 pi (x cos(theta) - y sin(theta)) / wavelength).
    """

    _expected_error = 0.0
    """The relative rms error of the elements, if the array itself knows it."""

    @property
    @abstractmethod
    def positions(self) -> np.ndarray:
        """The x and y of each channel in wavelengths, shape (M, 2)."""

    @cached_property
    def sensors(self) -> int:
        """The number of channels, M."""
        return len(self.positions)

    @property
    @abstractmethod
    def size(self) -> int:
        """The points of the completed array, N. They stay the same at every frequency."""

    @property
    @abstractmethod
    def max_angle_deg(self) -> float:
        """90 for a straight array across the forward direction, and 180 for any other."""

    def at_frequency(self: Same, frequency_hz: float | None) -> Same:
        """The same antennas at another frequency. A spacing given in wavelengths does not change."""
        if not frequency_hz:
            return self
        return self._tunings(real_number("frequency_hz", frequency_hz, above=0)) or self

    @cached_property
    def _tunings(self) -> Callable[[float], Any]:
        """Every frame asks, and each signal in a band has a frequency of its own."""
        return lru_cache(min(128, 1 + _KEPT_RESPONSE_VALUES // (self.sensors * self.size)))(self._retuned)

    @cached_property
    def _responses(self) -> dict[tuple[int, ...], Response]:
        """By their channels. Every frame asks, and a response keeps what it has worked out."""
        return {}

    @cached_property
    def _places(self) -> list[int]:
        """Each channel's place in the order of the positions."""
        return list(np.argsort(np.lexsort(self.positions.T)).tolist())

    @abstractmethod
    def _retuned(self: Same, frequency_hz: float) -> Same | None:
        """None if nothing changes."""

    @abstractmethod
    def steering(self, angles_deg: ArrayLike, full: bool = False) -> np.ndarray:
        """The response to K directions: shape (M, K), or (N, K) for the `full`, completed array."""

    @abstractmethod
    def _response(self, channels: Channels) -> Response: ...

    @abstractmethod
    def _lattice(self, channels: Channels) -> range: ...

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or an array in another process, works out its response again."""
        return {name: value for name, value in vars(self).items() if name not in ("_responses", "_places", "_tunings")}

    def _doubt(self, angles_deg: np.ndarray) -> str:
        """Why the array's response is not to be trusted at these angles, if it is not."""
        return ""


def response_of(array: Array, channels: Channels | tuple[int, ...] = slice(None)) -> Response:
    """How these channels respond, for the estimators."""
    key = channels if isinstance(channels, tuple) else tuple(np.arange(array.sensors)[channels].tolist())
    if (response := array._responses.get(key)) is None:
        if len(array._responses) >= _KEPT_RESPONSES:
            array._responses.clear()
        response = array._responses[key] = array._response(np.array(key))
    return response


def by_position(array: Array, channels: tuple[int, ...]) -> tuple[int, ...]:
    """In an order that does not depend on the cables'."""
    return tuple(sorted(channels, key=array._places.__getitem__))


def lattice_of(array: Array, channels: Channels = slice(None)) -> range:
    """The points of the completed array that make up that response's virtual line. They may reach past its ends."""
    return array._lattice(channels)


def checked_array(array: object) -> Array:
    """`array` itself, once it is known to be one."""
    if not isinstance(array, Array):
        raise TypeError(
            f"array must be a SparseArray or an AntennaArray, not {type(array).__name__}; "
            "use wlidoa.SparseArray([0, 1, 2, 4]) or wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)"
        )
    return array


def checked_angles_deg(angles_deg: ArrayLike, max_angle_deg: float = 90) -> list[float]:
    angles = np.ravel(angles_deg).tolist()
    return [real_number("an angle in degrees", angle, -max_angle_deg, max_angle_deg) for angle in angles]


def wrapped_deg(angles_deg: ArrayLike) -> np.ndarray:
    """Into -180 to 180."""
    angles = np.asarray(angles_deg, float)
    return angles - 360 * np.rint(angles / 360)


def plane_waves(positions: np.ndarray, angles_deg: ArrayLike) -> np.ndarray:
    """The response of ideal antennas at `positions` (M, 2), in wavelengths; shape (M, K)."""
    angles = np.radians(np.ravel(angles_deg))
    return np.exp(2j * np.pi * (np.outer(positions[:, 0], np.cos(angles)) - np.outer(positions[:, 1], np.sin(angles))))
