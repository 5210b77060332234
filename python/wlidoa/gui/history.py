"""The plot of bearings against time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, wrapped_deg
from .reading import Reading
from .shapes import LINE_EM, Box, Line, Marks, Shape, Text, Theme, angle_label

_MARGIN_DEG = 1.0
_Angles = Sequence[tuple[float, np.ndarray]]
"""Times, each with its angles."""


@dataclass(frozen=True)
class TimeAxis:
    first: float
    last: float
    label: str
    origin: float = 0.0
    """The time that is labelled 0."""
    least_step: float = 0.0


def draw_history(box: Box, theme: Theme, readings: Sequence[Reading], axis: TimeAxis, array: Array) -> list[Shape]:
    plot = Box(box.left + 3.2, box.top + 0.5, box.right - 0.6, box.bottom - 2 * LINE_EM)
    readings = [reading for reading in readings if reading.time >= axis.first]
    trusted = _points([(reading.time, reading.angles_deg) for reading in readings if reading.ok])
    doubtful = _points([(reading.time, reading.angles_deg) for reading in readings if not reading.ok])
    aliases = _points([(reading.time, reading.aliases_deg) for reading in readings if len(reading.aliases_deg)])
    known = [(reading.time, reading.true_angles_deg) for reading in readings if reading.true_angles_deg is not None]
    angles_deg = np.concatenate([trusted, doubtful, aliases, _points(known)]).imag
    middle_deg = _middle_deg(angles_deg) if array.full_circle else 0.0

    def unwrapped(angles_deg: np.ndarray) -> np.ndarray:
        return middle_deg + wrapped_deg(angles_deg - middle_deg)

    trusted, doubtful, aliases = (points.real + 1j * unwrapped(points.imag) for points in (trusted, doubtful, aliases))
    truths = _true_tracks([(time, np.sort(unwrapped(angles))) for time, angles in known])
    low, high, step_deg = _angle_range(unwrapped(angles_deg), plot.height, middle_deg, array.max_angle_deg)

    def place(points: ArrayLike) -> np.ndarray:
        across = (np.real(points) - axis.first) / (axis.last - axis.first)
        return plot.left + plot.width * across + 1j * (plot.top + plot.height * (high - np.imag(points)) / (high - low))

    shapes: list[Shape] = [Line(plot.outline, theme.grid)]
    for angle in multiples(step_deg, low, high):
        ends = place([axis.first + 1j * angle, axis.last + 1j * angle])
        label = angle_label(angle)
        shapes += [Line(ends, theme.grid, opacity=0.5), Text(ends[0] - 0.4, label, theme.text, "right", 0.9)]
    step = max(round_step(5 * (axis.last - axis.first) / plot.width), axis.least_step)
    for time in multiples(step, axis.first - axis.origin, axis.last - axis.origin):
        foot = complex(place(time + axis.origin + 1j * low))
        shapes.append(Line(np.array([foot, foot + 0.3j]), theme.grid))
        shapes.append(Text(foot + 1j, f"{time:g}", theme.text, "center", 0.9))
    caption = complex(plot.left + plot.width / 2, box.bottom - LINE_EM / 2)
    return [
        *shapes,
        Text(caption, axis.label, theme.faint, "center", 0.9),
        Marks(place(aliases), theme.faint, "ring", 0.35),
        Marks(place(doubtful), theme.warning, "cross", 0.4),
        Marks(place(trusted), theme.source, "dot", 0.3 if len(readings) > 20 else 0.5),
        *(Line(place(track), theme.truth, dashed=True, opacity=0.7) for track in truths),
    ]


def _points(entries: _Angles) -> np.ndarray:
    """As time + j angle."""
    times = np.repeat([time for time, _ in entries], [len(angles) for _, angles in entries] or 0)
    return times + 1j * np.concatenate([np.empty(0), *(angles for _, angles in entries)])


def _middle_deg(angles_deg: np.ndarray) -> float:
    """Where to centre a compass's axis: forward, unless the angles are huddled on both sides of 180."""
    if not len(angles_deg) or np.ptp(angles_deg) <= 180:
        return 0.0
    ordered = np.sort(angles_deg)
    gaps = np.diff(ordered)
    return float(ordered[gaps.argmax()] + gaps.max() / 2 + 180) if gaps.max() > 180 else 0.0


def _true_tracks(known: _Angles) -> list[np.ndarray]:
    """One track for each source, for as long as their number stays the same and none crosses the plot's edge."""
    tracks = []
    for _, run in itertools.groupby(known, lambda entry: len(entry[1])):
        all_times, all_angles = map(np.array, zip(*run, strict=True))
        crossings = 1 + np.flatnonzero(np.abs(np.diff(all_angles.sum(axis=1))) > 180)
        for times, angles in zip(np.split(all_times, crossings), np.split(all_angles, crossings), strict=True):
            # Only the corners: a dashed line of many short pieces is slow to paint.
            moved = np.any(np.diff(angles, axis=0) != 0, axis=1)
            corners = np.append(True, moved) | np.append(moved, True)
            tracks += list(times[corners] + 1j * angles[corners].T)
    return tracks


def _angle_range(
    angles_deg: np.ndarray, height_em: float, middle_deg: float, reach_deg: float
) -> tuple[float, float, float]:
    """Limits and tick step that hold all the angles, so that a close pair fills the plot."""
    least, most = middle_deg - reach_deg, middle_deg + reach_deg
    low, high = (angles_deg.min() - _MARGIN_DEG, angles_deg.max() + _MARGIN_DEG) if len(angles_deg) else (least, most)
    wanted = 2 * (high - low) / max(height_em, 4)
    step = next((step for step in (1, 2, 5, 10, 15, 30, 45, 90) if step >= wanted), reach_deg)
    return max(step * math.floor(low / step), least), min(step * math.ceil(high / step), most), step


def round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= least)


def multiples(step: float, low: float, high: float) -> list[float]:
    return [step * index for index in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]
