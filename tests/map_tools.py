"""The textbook formulas of navigation on a sphere, against which the locating code is checked."""

import numpy as np
from gnuradio import wlidoa

CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
_RADIUS_M = 6_371_000


def turn_deg(angle_deg):
    return (angle_deg + 180) % 360 - 180


def bearing_deg(start, end):
    (a, x), (b, y) = np.radians(start), np.radians(end)
    north = np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(y - x)
    return float(np.degrees(np.arctan2(np.sin(y - x) * np.cos(b), north)) % 360)


def moved(start, bearing_deg, distance_m):
    (a, x), turn, arc = np.radians(start), np.radians(bearing_deg), distance_m / _RADIUS_M
    b = np.arcsin(np.sin(a) * np.cos(arc) + np.cos(a) * np.sin(arc) * np.cos(turn))
    y = x + np.arctan2(np.sin(turn) * np.sin(arc), np.cos(a) * np.cos(arc) - np.sin(a) * np.sin(arc) * np.cos(turn))
    return float(np.degrees(b)), float(turn_deg(np.degrees(y)))


def miss_m(fix, place):
    fix = fix if isinstance(fix, dict) else vars(fix)
    (a, x), (b, y) = np.radians([fix["latitude_deg"], fix["longitude_deg"]]), np.radians(place)
    return (
        2 * _RADIUS_M * np.arcsin(np.sqrt(np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin((y - x) / 2) ** 2))
    )


def add(locator, samples, pose):
    names = ("time_s", "latitude_deg", "longitude_deg", "heading_deg")
    locator.add(samples, **{name: getattr(pose, name) for name in names})
