"""The phase error that a calibration may leave at each offset, and what it does to an angle's deviation."""

from __future__ import annotations

import numpy as np

from ..arrays.response import Response

_TABLE_POINTS = 129


def table_cycles(points: int = _TABLE_POINTS) -> np.ndarray:
    """The offsets, as fractions of the sample rate, that a table across the sampled band is for."""
    return np.linspace(-0.5, 0.5, points)


def rms_in_band(table: np.ndarray, centre_cycles: float, width_cycles: float) -> float:
    """Of a table across the sampled band, within a part of it."""
    cycles = centre_cycles + width_cycles * table_cycles()
    return float(np.sqrt(np.mean(np.interp(cycles, table_cycles(len(table)), table) ** 2)))


def widened_std_deg(response: Response, angles_deg: np.ndarray, std_deg: np.ndarray, error_deg: float) -> np.ndarray:
    """`std_deg`, or if that is more, the deviation that independent phase errors of `error_deg` rms cause.

    The part of them that looks like a change of direction leaves no residual, so the data cannot show it.
    """
    directions = response.directions(angles_deg).tolist()
    return np.maximum(std_deg, [response.core.phase_deviation_deg(direction, error_deg) for direction in directions])
