"""What every kind of array has, and the limits on all of them."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..checks import LEAST_LIKELY_HZ, hertz, real_number
from .manifold import Manifold, Sector

MAX_GRID_POINTS = 2048
MAX_SENSORS = 256
SPEED_OF_LIGHT_M_S = 299_792_458.0
_LEAST_LIKELY_WAVELENGTHS = 0.01
_NARROWEST_SECTOR_DEG = 0.01
_KEPT_MANIFOLD_VALUES = 1 << 18
_KEPT_MANIFOLDS = 3

Channels = np.ndarray | slice
Same = TypeVar("Same", bound="Array")


class AmbiguityWarning(UserWarning):
    """The array gives the same samples for more than one direction."""


class Array(ABC):
    """Seen from above, x points forward and y to the left. An angle runs clockwise from forward.

    An antenna at (x, y) responds with exp(+j 2 pi (x cos(theta) - y sin(theta)) / wavelength).
    """

    frequency_hz: Any
    """The frequency in Hz that the array is tuned to, or None if it knows only wavelengths."""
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

    @cached_property
    def full_circle(self) -> bool:
        """Whether its angles run all round the compass. Those of a line across the forward direction do not."""
        manifold = manifold_of(self)
        return not manifold.spacing or manifold.broadside_deg != 0

    @property
    def max_angle_deg(self) -> float:
        """The largest angle that it reports: 90 for a line across the forward direction, and otherwise 180."""
        return 180 if self.full_circle else 90

    @property
    def grid_points(self) -> np.ndarray | None:
        """The point of the completed array that each channel measures, shape (M,). It is None off a grid."""
        return None

    def at_frequency(self: Same, frequency_hz: float | None) -> Same:
        """Return the same antennas at another frequency in Hz. A spacing given in wavelengths does not change."""
        if not frequency_hz:
            return self
        return self._tunings(real_number("frequency_hz", frequency_hz, above=0)) or self

    @cached_property
    def _tunings(self) -> Callable[[float], Any]:
        """Every frame asks, and each signal in a band has a frequency of its own."""
        return lru_cache(min(128, 1 + _KEPT_MANIFOLD_VALUES // (self.sensors * self.size)))(self._retuned)

    @cached_property
    def _manifolds(self) -> dict[tuple[int, ...], Manifold]:
        """By their channels. Every frame asks, and a manifold keeps what it has worked out."""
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
        """Return the steering vectors of K angles in degrees, as the columns of a complex (M, K) matrix.

        An ideal antenna at (x, y) wavelengths has exp(+j 2 pi (x cos(angle) - y sin(angle))). With `full` the rows are
        the N points of the completed array.
        """

    @abstractmethod
    def _manifold(self, channels: np.ndarray) -> Manifold: ...

    @abstractmethod
    def _lattice(self, channels: Channels) -> range: ...

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or an array in another process, works out its manifold again."""
        return {name: value for name, value in vars(self).items() if name not in ("_manifolds", "_places", "_tunings")}

    @property
    def _phase_error_deg(self) -> float:
        """The rms error that its own calibration may have left, which no frame can show."""
        return 0.0

    def _doubt(self, angles_deg: np.ndarray) -> str:
        """Why the array's response is not to be trusted at these angles, if it is not."""
        return ""


def manifold_of(array: Array, channels: Channels | tuple[int, ...] = slice(None)) -> Manifold:
    """Return the manifold of these channels, through which the estimators know the array."""
    key = channels if isinstance(channels, tuple) else tuple(np.arange(array.sensors)[channels].tolist())
    if (manifold := array._manifolds.get(key)) is None:
        if len(array._manifolds) >= _KEPT_MANIFOLDS:
            array._manifolds.clear()
        manifold = array._manifolds[key] = array._manifold(np.array(key))
    return manifold


def by_position(array: Array, channels: tuple[int, ...]) -> tuple[int, ...]:
    """In an order that does not depend on the cables'."""
    return tuple(sorted(channels, key=array._places.__getitem__))


def lattice_of(array: Array, channels: Channels = slice(None)) -> range:
    """The points of the completed array that make up that manifold's virtual line. They may reach past its ends."""
    return array._lattice(channels)


def checked_frequency(frequency_hz: float, length_m: float) -> float:
    """Return an array's frequency in Hz. Warn if the array is then so small that a unit must have slipped."""
    frequency_hz = hertz("frequency_hz", frequency_hz)
    length = length_m * frequency_hz / SPEED_OF_LIGHT_M_S
    if frequency_hz >= LEAST_LIKELY_HZ and length < _LEAST_LIKELY_WAVELENGTHS:
        warnings.warn(
            f"at {frequency_hz:g} Hz the array is only {length:.1g} wavelengths across; "
            "give the frequency in Hz, as in 433.92e6, and lengths in metres",
            stacklevel=3,
        )
    return frequency_hz


def checked_array(array: object) -> Array:
    """`array` itself, once it is known to be one."""
    if not isinstance(array, Array):
        raise TypeError(
            f"array must be a SparseArray or an AntennaArray, not {type(array).__name__}; "
            "use wlidoa.SparseArray([0, 1, 2, 4]) or wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)"
        )
    return array


def checked_angles_deg(angles_deg: ArrayLike, array: Array | None = None) -> list[float]:
    """Return the angles, once they are known to be ones that `array` reports. Without it, one turn either way."""
    if hasattr(angles_deg, "angles_deg"):
        raise ValueError(f"give the {type(angles_deg).__name__}'s .angles_deg, not all of it")
    edge_deg = 360 if array is None else array.max_angle_deg
    return [real_number("an angle in degrees", angle, -edge_deg, edge_deg) for angle in np.ravel(angles_deg).tolist()]


def checked_sector(sector_deg: Any, array: Array | None = None, name: str = "sector_deg") -> Sector | None:
    """Return a sector as two numbers, or None if it limits nothing. `array` must report all of it."""
    if sector_deg is None:
        return None
    if not isinstance(sector_deg, tuple | list | np.ndarray) or np.array(sector_deg, object).shape != (2,):
        raise ValueError(f"{name} must be two angles in degrees, such as (20, 80), not {sector_deg!r:.80}")
    low, high = (real_number(f"each angle of {name}", angle, -360, 360) for angle in sector_deg)
    width = high - low if high > low else (high - low) % 360
    if not _NARROWEST_SECTOR_DEG <= width <= 360:
        raise ValueError(
            f"{name} from {low:g} to {high:g} degrees is {width:g} degrees wide; "
            f"it runs clockwise, and must be {_NARROWEST_SECTOR_DEG:g} to 360 degrees wide"
        )
    if width == 360:
        return None
    start = math.remainder(low, 360)
    if array is not None and not array.full_circle and not (start >= -90 and start + width <= 90 + 1e-9):
        raise ValueError(
            f"{name} runs clockwise from {low:g} to {high:g} degrees, which reaches behind this straight array; "
            "give angles from -90 to 90, the lower one first"
        )
    return low, high


def wrapped_deg(angles_deg: ArrayLike) -> np.ndarray:
    """Into -180 to 180."""
    angles = np.asarray(angles_deg, float)
    return angles - 360 * np.rint(angles / 360)


def plane_waves(positions: np.ndarray, angles_deg: ArrayLike) -> np.ndarray:
    """Return the steering vectors (M, K) of ideal antennas at `positions` (M, 2), in wavelengths."""
    angles = np.radians(np.ravel(angles_deg))
    return np.exp(2j * np.pi * (np.outer(positions[:, 0], np.cos(angles)) - np.outer(positions[:, 1], np.sin(angles))))
