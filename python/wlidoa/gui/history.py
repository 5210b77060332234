"""The plot of bearings against time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .reading import Reading
from .shapes import LINE_EM, Box, Line, Marks, Shape, Text, Theme

_MARGIN_DEG = 1.0


@dataclass(frozen=True)
class TimeAxis:
    first: float
    last: float
    label: str
    origin: float = 0.0
    """The time that is labelled 0."""
    least_step: float = 0.0


def draw_history(box: Box, theme: Theme, readings: Sequence[Reading], axis: TimeAxis) -> list[Shape]:
    plot = Box(box.left + 3, box.top + 0.5, box.right - 0.6, box.bottom - 2 * LINE_EM)
    readings = [reading for reading in readings if reading.time >= axis.first]
    trusted = _bearings([reading for reading in readings if reading.ok])
    doubtful = _bearings([reading for reading in readings if not reading.ok])
    truths = _true_tracks(readings)
    low, high, step_deg = _angle_range(np.concatenate([trusted, doubtful, *truths]).imag, plot.height)

    def place(points: ArrayLike) -> np.ndarray:
        across = (np.real(points) - axis.first) / (axis.last - axis.first)
        return plot.left + plot.width * across + 1j * (plot.top + plot.height * (high - np.imag(points)) / (high - low))

    shapes: list[Shape] = [Line(plot.outline, theme.grid)]
    for angle in _multiples(step_deg, low, high):
        ends = place([axis.first + 1j * angle, axis.last + 1j * angle])
        label = f"{angle:+g}°" if angle else "0°"
        shapes += [Line(ends, theme.grid, opacity=0.5), Text(ends[0] - 0.4, label, theme.text, "right", 0.9)]
    step = max(_round_step(5 * (axis.last - axis.first) / plot.width), axis.least_step)
    for time in _multiples(step, axis.first - axis.origin, axis.last - axis.origin):
        foot = complex(place(time + axis.origin + 1j * low))
        shapes.append(Line(np.array([foot, foot + 0.3j]), theme.grid))
        shapes.append(Text(foot + 1j, f"{time:g}", theme.text, "center", 0.9))
    caption = complex(plot.left + plot.width / 2, box.bottom - LINE_EM / 2)
    return [
        *shapes,
        Text(caption, axis.label, theme.faint, "center", 0.9),
        Marks(place(doubtful), theme.warning, "cross", 0.4),
        Marks(place(trusted), theme.source, "dot", 0.3 if len(readings) > 20 else 0.5),
        *(Line(place(track), theme.truth, dashed=True, opacity=0.7) for track in truths),
    ]


def _bearings(readings: Sequence[Reading]) -> np.ndarray:
    """As time + j angle."""
    times = np.repeat([reading.time for reading in readings], [len(reading.angles_deg) for reading in readings] or 0)
    return times + 1j * np.concatenate([np.empty(0), *(reading.angles_deg for reading in readings)])


def _true_tracks(readings: Sequence[Reading]) -> list[np.ndarray]:
    """One track for each source, for as long as the number of sources stays the same."""
    known = ((reading.time, reading.true_angles_deg) for reading in readings if reading.true_angles_deg is not None)
    tracks = []
    for _, run in itertools.groupby(known, lambda entry: len(entry[1])):
        times, angles = map(np.array, zip(*run, strict=True))
        # Only the corners: a dashed line of many short pieces is slow to paint.
        moved = np.any(np.diff(angles, axis=0) != 0, axis=1)
        corners = np.append(True, moved) | np.append(moved, True)
        tracks += list(times[corners] + 1j * angles[corners].T)
    return tracks


def _angle_range(angles_deg: np.ndarray, height_em: float) -> tuple[float, float, float]:
    """Limits and tick step that hold all the angles, so that a close pair fills the plot."""
    low, high = (angles_deg.min() - _MARGIN_DEG, angles_deg.max() + _MARGIN_DEG) if len(angles_deg) else (-90, 90)
    wanted = 2 * (high - low) / max(height_em, 4)
    step = next((step for step in (1, 2, 5, 10, 15, 30) if step >= wanted), 45)
    return max(step * math.floor(low / step), -90), min(step * math.ceil(high / step), 90), step


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= least)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [step * index for index in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]
