"""A hunt as it is drawn and exported."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks import whole_number
from ..messages import Fix
from .sphere import EARTH_RADIUS_M, coordinates_deg, distance_m, mean_place, place_at, travel

_LEAST_HALF_WIDTH_M = 2000.0
"""Of the picture while there is no fix."""
_HALF_WIDTH_IN_RADII = 2.5


@dataclass(frozen=True)
class Likelihood:
    """The likelihood on a grid of even steps in latitude and longitude. `east_deg` may lie beyond 180."""

    south_deg: float
    west_deg: float
    north_deg: float
    east_deg: float
    values: np.ndarray
    """At the middle of each cell, from 0 to 1 for the likeliest. Row 0 is the northern one."""

    @classmethod
    def around(
        cls, fix: Fix | None, observers: np.ndarray, log_likelihood: Callable[[np.ndarray], np.ndarray], size: int
    ) -> Likelihood:
        """Evaluate `log_likelihood` around the fix or, without one, around `observers` (N, 3)."""
        size = whole_number("size", size, 2, 1024)
        if fix is None:
            centre = mean_place(observers, np.ones(len(observers)))
            half_m = max(_LEAST_HALF_WIDTH_M, 2 * float(distance_m(observers, centre).max()))
        else:
            centre, half_m = place_at(fix.latitude_deg, fix.longitude_deg), _HALF_WIDTH_IN_RADII * fix.radius_m
        (latitude_deg, longitude_deg), half_deg = coordinates_deg(centre), np.degrees(half_m / EARTH_RADIUS_M)
        south_deg, north_deg = np.clip([latitude_deg - half_deg, latitude_deg + half_deg], -90, 90)
        holds_pole = abs(latitude_deg) + half_deg >= 90
        across_deg = 180 if holds_pole else half_deg / np.cos(np.radians(latitude_deg))
        steps = (np.arange(size) + 0.5) / size
        longitudes_deg = longitude_deg + across_deg * (2 * steps - 1)
        rows = place_at((north_deg + (south_deg - north_deg) * steps)[:, None], longitudes_deg)
        values = np.array([log_likelihood(row) for row in rows])
        edges_deg = south_deg, longitude_deg - across_deg, north_deg, longitude_deg + across_deg
        south, west, north, east = map(float, edges_deg)
        return cls(south, west, north, east, np.exp(values - values.max()))


@dataclass(frozen=True)
class Hunt:
    fix: Fix | None
    route: np.ndarray
    """Latitudes and longitudes in degrees, shape (N, 2)."""
    bearings: np.ndarray
    """The latitude, longitude and bearing of each, in degrees. Shape (K, 3)."""
    likelihood: Likelihood | None
    name: str = "transmitter"

    def region(self) -> np.ndarray:
        """Return the latitudes and longitudes of the fix's circle, anticlockwise and closed, in shape (73, 2)."""
        if self.fix is None:
            return np.empty((0, 2))
        centre = place_at(self.fix.latitude_deg, self.fix.longitude_deg)
        return coordinates_deg(travel(centre, np.arange(360, -1, -5) % 360, self.fix.radius_m))

    def rays(self) -> np.ndarray:
        """Return each bearing as a line that reaches a little past the fix: latitudes and longitudes (K, 2, 2)."""
        starts = place_at(self.bearings[:, 0], self.bearings[:, 1])
        lengths_m = np.full(len(starts), _LEAST_HALF_WIDTH_M)
        if self.fix is not None:
            lengths_m = 1.25 * distance_m(starts, place_at(self.fix.latitude_deg, self.fix.longitude_deg))
        return coordinates_deg(np.stack([starts, travel(starts, self.bearings[:, 2], lengths_m)], axis=1))
