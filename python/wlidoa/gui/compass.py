"""The compass, or its front half for a line, and the array beside it.

Both are seen from above, with forward up and left on the left. On the compass, the distance from the centre is power.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array
from .reading import Reading
from .shapes import LINE_EM, Area, Box, Entry, Line, Marks, Shape, Text, Theme, angle_label, key

_RANGE_DB = 30
_MIRROR_RADIUS = 0.2
_LEAST_RADIUS = 0.1
"""A source more than the plot's range below the strongest still shows its direction."""
_RIM_EM = 2.2
SIDE_EM = 8.0
"""Left of a full compass, for the key and the array."""

_LABEL_ROOM_EM = 0.95
_MOST_LABELS = 16


class Compass:
    def __init__(self, box: Box, theme: Theme, array: Array) -> None:
        self._box, self._theme, self._reach_deg = box, theme, round(array.max_angle_deg)
        self._full = array.full_circle
        if self._full:
            self._radius = max(1.0, min((box.width - SIDE_EM) / 2 - _RIM_EM - 1.5, box.height / 2 - _RIM_EM))
            self._centre = complex(box.left + (box.width + SIDE_EM) / 2 - 0.6, box.top + box.height / 2)
            return
        room = box.height - _RIM_EM - 2 * LINE_EM - 0.4
        self._radius = max(1.0, min(box.width / 2 - _RIM_EM - 1.4, room / (1 + _MIRROR_RADIUS)))
        spare = room - self._radius * (1 + _MIRROR_RADIUS)
        self._centre = complex(box.left + box.width / 2, box.top + spare / 2 + _RIM_EM + self._radius)

    def draw(self, reading: Reading | None, trusted: bool) -> list[Shape]:
        if reading is None:
            return self._grid() + self._ring_labels()
        levels = np.concatenate([reading.powers_db, [] if reading.beam_db is None else reading.beam_db])
        top_db = max(levels[np.isfinite(levels)], default=0.0)
        return [
            *self._patterns(reading, top_db),
            *self._grid(),
            *self._dual(reading),
            *self._truth(reading),
            *self._aliases(reading, top_db),
            *self._sources(reading, top_db, trusted),
            *self._ring_labels(),
            *self._key(reading, trusted),
        ]

    def others(self, tracks: list[tuple[int, float]]) -> list[Shape]:
        """Draw each further track, given as its ID and its angle in degrees, just inside the rim."""
        shapes: list[Shape] = []
        for number, angle_deg in tracks:
            shapes.append(Line(self._at(angle_deg, [0.88, 1]), self._theme.text, 0.16))
            shapes.append(Text(complex(self._at(angle_deg, 0.88, -0.7)), str(number), self._theme.text, "center", 0.8))
        return shapes

    def _at(self, angles_deg: ArrayLike, radius: ArrayLike = 1.0, beyond_em: float = 0.0) -> np.ndarray:
        length = self._radius * np.asarray(radius) + beyond_em
        return self._centre - 1j * length * np.exp(1j * np.radians(angles_deg))

    def _ray(self, angle_deg: float, radius: float = 1.0) -> np.ndarray:
        return self._at(angle_deg, [0, radius])

    def _wedge(self, first_deg: float, last_deg: float, radius: float = 1.0) -> np.ndarray:
        arc = np.linspace(first_deg, last_deg, 2 + int(abs(last_deg - first_deg) / 3))
        return np.append(self._at(arc, radius), self._centre)

    def _grid(self) -> list[Shape]:
        theme, reach = self._theme, self._reach_deg
        arc = np.arange(-reach, reach + 1, 3)
        shapes: list[Shape] = [Line(self._at(arc, radius), theme.grid) for radius in (1 / 3, 2 / 3, 1)]
        for angle in range(30 * self._full - reach, reach + 1, 30):
            label = complex(self._at(angle, beyond_em=1.5 + 0.8 * abs(np.sin(np.radians(angle)))))
            shapes.append(Line(self._ray(angle), theme.grid))
            shapes.append(Text(label, angle_label(angle), theme.text, "center", 0.9))
        shapes += [Line(self._at(angle, [0.97, 1]), theme.grid) for angle in range(10 - reach, reach, 10)]
        if self._full:
            return shapes
        corner = self._centre + self._radius * _MIRROR_RADIUS * (0.95 + 0.7j)
        behind = Line(self._at(arc + 180, _MIRROR_RADIUS), theme.grid, dashed=True)
        return [*shapes, behind, Text(corner, "mirror, behind", theme.faint, size=0.8)]

    def _ring_labels(self) -> list[Shape]:
        rings = (("0 dB", 1), (f"-{_RANGE_DB // 3}", 2 / 3), (f"-{2 * _RANGE_DB // 3}", 1 / 3))
        # Inside its ring on a full compass, where the ring runs on beneath the axis.
        shift = 0.2 + 0.7j if self._full else -0.8 + 0.9j
        return [
            Text(complex(self._at(-90, radius)) + shift, label, self._theme.faint, size=0.8)
            for label, radius in rings[: 3 if self._radius > 6.5 else 2]
        ]

    def _patterns(self, reading: Reading, top_db: float) -> list[Shape]:
        theme = self._theme
        shapes: list[Shape] = []
        if (edge_deg := reading.unambiguous_deg) < self._reach_deg:
            shapes += [Area(self._wedge(side * edge_deg, side * 90), theme.warning, 0.15) for side in (-1, 1)]
        if reading.beam_db is not None:
            outline = self._at(reading.pattern_angles_deg, _radii(reading.beam_db - top_db))
            shapes.append(Area(outline if self._full else np.append(outline, self._centre), theme.beam, 0.4))
        return shapes

    def _dual(self, reading: Reading) -> list[Shape]:
        if reading.dual_polynomial is None:
            return []
        return [
            Line(
                self._at(reading.pattern_angles_deg, np.minimum(reading.dual_polynomial, 1.05)), self._theme.dual, 0.12
            )
        ]

    def _truth(self, reading: Reading) -> list[Shape]:
        if reading.true_angles_deg is None:
            return []
        return [Marks(self._at(reading.true_angles_deg, beyond_em=0.6), self._theme.truth, "diamond")]

    def _aliases(self, reading: Reading, top_db: float) -> list[Shape]:
        """As far out as the strongest source, since they are no less likely."""
        radius = float(np.max(_radii(reading.powers_db - top_db), initial=_LEAST_RADIUS))
        colour, aliases_deg = self._theme.warning, reading.aliases_deg
        rays: list[Shape] = [Line(self._ray(angle, radius), colour, 0.16, dashed=True) for angle in aliases_deg]
        return [*rays, Marks(self._at(aliases_deg, radius), colour, "ring", 1.0)]

    def _sources(self, reading: Reading, top_db: float, trusted: bool) -> list[Shape]:
        colour = self._theme.source if trusted else self._theme.warning
        radii = np.maximum(_radii(reading.powers_db - top_db), _LEAST_RADIUS)
        shapes: list[Shape] = []
        for angle, std, radius in zip(reading.angles_deg, reading.std_deg, radii, strict=True):
            if trusted and std > 0:
                limits = (angle - 180, angle + 180) if self._full else (-90, 90)
                shapes.append(Area(self._wedge(*np.clip([angle - 2 * std, angle + 2 * std], *limits)), colour, 0.3))
            shapes.append(Line(self._ray(angle, radius), colour, 0.2 if trusted else 0.16, dashed=not trusted))
            if not self._full:
                shapes.append(Line(self._ray(180 - angle, _MIRROR_RADIUS), colour, 0.1, not trusted, opacity=0.4))
        return [*shapes, Marks(self._at(reading.angles_deg, radii), colour, "dot" if trusted else "cross", 0.9)]

    def _key(self, reading: Reading, trusted: bool) -> list[Shape]:
        theme = self._theme
        entries: list[Entry] = [
            ("dot", theme.source, "source, ±2 std") if trusted else ("cross", theme.warning, "not trusted"),
            ("square", theme.beam, "beamformer"),
        ]
        if reading.true_angles_deg is not None:
            entries.append(("diamond", theme.truth, "true"))
        rare: list[Entry] = []
        if len(reading.aliases_deg):
            rare.append(("ring", theme.warning, "fits as well"))
        if reading.dual is not None:
            (rare if self._full else entries).append(("square", theme.dual, "dual, rim = 1"))
        if reading.unambiguous_deg < self._reach_deg:
            rare.append(("square", theme.warning, f"ambiguous past ±{reading.unambiguous_deg:.0f}°"))
        if self._full:
            return key(complex(self._box.left, self._box.top + LINE_EM / 2), entries + rare, theme.faint, column=True)
        start = complex(self._box.left, self._box.bottom - (1.5 if rare else 0.5) * LINE_EM)
        return key(start, entries, theme.faint) + key(start + 1j * LINE_EM, rare, theme.faint)


def _radii(relative_db: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(1 + relative_db / _RANGE_DB), 0, 1)


def draw_line(box: Box, theme: Theme, array: Array, live: np.ndarray) -> list[Shape]:
    """Draw a straight array across the forward direction as a strip."""
    right, length = complex(box.right - 1.8, box.top + 1.1), box.width - 4.6
    entries: list[Entry] = [("triangle", theme.source, f"{live.sum()} measured")]
    shapes: list[Shape]
    if array.grid_points is not None:
        grid = right - np.linspace(0, length, array.size)
        points, gaps, pitch = grid[array.grid_points], np.delete(grid, array.grid_points), abs(grid[1] - grid[0])
        entries.append(("ring", theme.faint, f"{len(gaps)} filled in"))
        shapes = [
            # Rings that would overlap become a line.
            Marks(gaps, theme.faint, "ring", min(0.7 * pitch, 0.5))
            if pitch > 0.25
            else Line(grid[[0, -1]], theme.faint),
            Text(grid[0] + 0.9, "0", theme.faint, size=0.8),
            Text(grid[-1] - 0.9, str(array.size - 1), theme.faint, "right", 0.8),
        ]
    else:
        leftward = array.positions[:, 1]
        points = right - length * (leftward - leftward.min()) / np.ptp(leftward)
        pitch = _least_distance(points)
        shapes = [
            Line(np.array([right, right - length]), theme.grid),
            *_channel_numbers(points, np.full((len(points), 1), -1j), theme),
        ]
    return [
        *shapes,
        *_antennas(points, live, pitch, theme),
        *key(complex(box.left, box.bottom - LINE_EM / 2 - 0.1), entries + _dead(live, theme), theme.faint),
    ]


def draw_plan(box: Box, theme: Theme, array: Array, live: np.ndarray) -> list[Shape]:
    """Draw an array of any shape from above, to scale."""
    points = -1j * (array.positions @ [1, -1j])
    points -= complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    side = min(box.width, box.height - LINE_EM)
    frame = Box(box.left, box.bottom - LINE_EM - side, box.left + side, box.bottom - LINE_EM)
    centre = complex(frame.left + side / 2, frame.top + side / 2)
    points *= (side / 2 - 1.6) / np.abs([points.real, points.imag]).max()
    entries = _dead(live, theme) or [("triangle", theme.source, f"{array.sensors} antennas")]
    return [
        Line(frame.outline, theme.grid),
        Text(complex(centre.real, frame.top - 0.7), "↑ forward", theme.faint, "center", 0.8),
        *_antennas(centre + points, live, _least_distance(points), theme),
        # Outward if there is room, and otherwise to one side.
        *_channel_numbers(centre + points, np.outer(np.exp(1j * np.angle(points)), [1, 1j, -1j]), theme),
        *key(complex(box.left, box.bottom - LINE_EM / 2 + 0.2), entries, theme.faint),
    ]


def _antennas(points: np.ndarray, live: np.ndarray, pitch_em: float, theme: Theme) -> list[Shape]:
    return [
        Marks(points[live], theme.source, "triangle", float(np.clip(1.4 * pitch_em, 0.4, 0.9))),
        Marks(points[~live], theme.warning, "cross", 0.8),
    ]


def _channel_numbers(points: np.ndarray, offsets: np.ndarray, theme: Theme) -> list[Shape]:
    """Each at the first of its `offsets` that is clear of the antennas and of the lower numbers, if any is."""
    labels: list[Shape] = []
    taken = list(points)
    for channel, places in enumerate((points[:, None] + offsets)[:_MOST_LABELS]):
        clear = places[np.abs(places[:, None] - taken).min(axis=1) >= _LABEL_ROOM_EM]
        if len(clear):
            taken.append(clear[0])
            labels.append(Text(clear[0], str(channel), theme.faint, "center", 0.8))
    return labels


def _least_distance(points: np.ndarray) -> float:
    return float(np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)].min())


def _dead(live: np.ndarray, theme: Theme) -> list[Entry]:
    dead = np.flatnonzero(~live)
    words = f"channel {dead[0]} dead" if len(dead) == 1 else f"{len(dead)} dead"
    return [("cross", theme.warning, words)] if len(dead) else []
