"""Places on a round Earth. Each is a unit vector, so the poles and the date line are places like any other."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_M = 6_371_008.8


def place_at(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> np.ndarray:
    """Return the unit vectors of places, in shape (..., 3)."""
    latitude, longitude = np.broadcast_arrays(np.radians(latitude_deg), np.radians(longitude_deg))
    return np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)


def coordinates_deg(places: np.ndarray) -> np.ndarray:
    """Return the latitude and longitude of vectors (..., 3) of any length, in shape (..., 2)."""
    x, y, z = np.moveaxis(places, -1, 0)
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], -1))


def east_and_north(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two directions along the ground at each place."""
    longitude = np.arctan2(places[..., 1], places[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], -1)
    return east, np.cross(places, east)


def mean_place(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted centre of `places` (N, 3), or the first if they balance around the Earth."""
    total = weights @ places
    length = np.linalg.norm(total)
    return total / length if length > 1e-9 * weights.sum() else places[0]


def distance_m(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the distance along the ground between places whose shapes broadcast."""
    return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(np.linalg.norm(one - other, axis=-1) / 2, 1))


def travel(place: np.ndarray, bearings_deg: ArrayLike, distances_m: ArrayLike) -> np.ndarray:
    """Return the places that lie at these bearings and distances from one place, in shape (..., 3)."""
    east, north = east_and_north(place)
    bearings, arcs = np.radians(bearings_deg)[..., None], np.divide(distances_m, EARTH_RADIUS_M)[..., None]
    return np.cos(arcs) * place + np.sin(arcs) * (np.sin(bearings) * east + np.cos(bearings) * north)


class Observers:
    """N places from which others are seen."""

    def __init__(self, places: np.ndarray) -> None:
        self.places = places
        self._east, self._north = east_and_north(places)

    def offsets_m(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far east and north each of K targets lies from each observer, seen from above: twice (K, N)."""
        targets_m = EARTH_RADIUS_M * targets
        # Single precision makes what follows quicker, and is ample once the Earth's radius has cancelled.
        return (targets_m @ self._east.T).astype(np.float32), (targets_m @ self._north.T).astype(np.float32)

    def sight(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bearing in degrees, from -180 to 180, and the range in metres of each target: twice (K, N)."""
        east_m, north_m = self.offsets_m(targets)
        return np.arctan2(east_m, north_m) * np.float32(180 / np.pi), np.sqrt(east_m * east_m + north_m * north_m)
