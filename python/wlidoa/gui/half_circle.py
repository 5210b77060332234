"""The half-circle plot: broadside is up, and the distance from the centre is power in dB."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .reading import PATTERN_ANGLES_DEG, Reading
from .shapes import LINE_EM, Area, Box, Line, Marker, Marks, Shape, Text, Theme, key

_RANGE_DB = 30
_MIRROR_RADIUS = 0.2
_LEAST_RADIUS = 0.1
"""A source more than the plot's range below the strongest still shows its direction."""
_RIM_EM = 2.2


class HalfCircle:
    def __init__(self, box: Box, theme: Theme) -> None:
        self._box, self._theme = box, theme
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
            *self._sources(reading, top_db, trusted),
            *self._ring_labels(),
            *self._key(reading, trusted),
        ]

    def _at(self, angles_deg: ArrayLike, radius: ArrayLike = 1.0, beyond_em: float = 0.0) -> np.ndarray:
        length = self._radius * np.asarray(radius) + beyond_em
        return self._centre - 1j * length * np.exp(1j * np.radians(angles_deg))

    def _ray(self, angle_deg: float, radius: float = 1.0) -> np.ndarray:
        return self._at(angle_deg, [0, radius])

    def _wedge(self, first_deg: float, last_deg: float, radius: float = 1.0) -> np.ndarray:
        arc = np.linspace(first_deg, last_deg, 2 + int(abs(last_deg - first_deg) / 3))
        return np.append(self._at(arc, radius), self._centre)

    def _grid(self) -> list[Shape]:
        theme, arc = self._theme, np.linspace(-90, 90, 61)
        shapes: list[Shape] = [Line(self._at(arc, radius), theme.grid) for radius in (1 / 3, 2 / 3, 1)]
        shapes.append(Line(self._at(arc + 180, _MIRROR_RADIUS), theme.grid, dashed=True))
        for angle in range(-90, 91, 30):
            label = complex(self._at(angle, beyond_em=1.5 + 0.8 * abs(angle) / 90))
            shapes.append(Line(self._ray(angle), theme.grid))
            shapes.append(Text(label, f"{angle:+d}°" if angle else "0°", theme.text, "center", 0.9))
        shapes += [Line(self._at(angle, [0.97, 1]), theme.grid) for angle in range(-80, 81, 10)]
        corner = self._centre + self._radius * _MIRROR_RADIUS * (0.95 + 0.7j)
        return [*shapes, Text(corner, "mirror, behind", theme.faint, size=0.8)]

    def _ring_labels(self) -> list[Shape]:
        rings = (("0 dB", 1), (f"-{_RANGE_DB // 3}", 2 / 3), (f"-{2 * _RANGE_DB // 3}", 1 / 3))
        return [
            Text(complex(self._at(-90, radius)) + 0.9j, label, self._theme.faint, "center", 0.8)
            for label, radius in rings
        ]

    def _patterns(self, reading: Reading, top_db: float) -> list[Shape]:
        theme = self._theme
        shapes: list[Shape] = []
        if (edge_deg := reading.unambiguous_deg) < 90:
            shapes += [Area(self._wedge(side * edge_deg, side * 90), theme.warning, 0.15) for side in (-1, 1)]
        if reading.beam_db is not None:
            outline = self._at(PATTERN_ANGLES_DEG, _radii(reading.beam_db - top_db))
            shapes.append(Area(np.append(outline, self._centre), theme.beam, 0.4))
        return shapes

    def _dual(self, reading: Reading) -> list[Shape]:
        if reading.dual_polynomial is None:
            return []
        return [Line(self._at(PATTERN_ANGLES_DEG, np.minimum(reading.dual_polynomial, 1.05)), self._theme.dual, 0.12)]

    def _truth(self, reading: Reading) -> list[Shape]:
        if reading.true_angles_deg is None:
            return []
        return [Marks(self._at(reading.true_angles_deg, beyond_em=0.6), self._theme.truth, "diamond")]

    def _sources(self, reading: Reading, top_db: float, trusted: bool) -> list[Shape]:
        colour = self._theme.source if trusted else self._theme.warning
        radii = np.maximum(_radii(reading.powers_db - top_db), _LEAST_RADIUS)
        shapes: list[Shape] = []
        for angle, std, radius in zip(reading.angles_deg, reading.std_deg, radii, strict=True):
            if trusted and std > 0:
                shapes.append(Area(self._wedge(max(angle - 2 * std, -90), min(angle + 2 * std, 90)), colour, 0.3))
            shapes.append(Line(self._ray(angle, radius), colour, 0.16 if trusted else 0.08, dashed=not trusted))
            shapes.append(Line(self._ray(180 - angle, _MIRROR_RADIUS), colour, 0.1, not trusted, opacity=0.4))
        return [*shapes, Marks(self._at(reading.angles_deg, radii), colour, "dot" if trusted else "cross")]

    def _key(self, reading: Reading, trusted: bool) -> list[Shape]:
        theme = self._theme
        entries: list[tuple[Marker, str, str]] = [
            ("dot", theme.source, "source, ±2 std") if trusted else ("cross", theme.warning, "not trusted"),
            ("square", theme.beam, "plain beamformer"),
        ]
        if reading.true_angles_deg is not None:
            entries.append(("diamond", theme.truth, "true"))
        rare: list[tuple[Marker, str, str]] = []
        if reading.dual is not None:
            rare.append(("square", theme.dual, "dual polynomial, rim = 1"))
        if reading.unambiguous_deg < 90:
            rare.append(("square", theme.warning, f"ambiguous past ±{reading.unambiguous_deg:.0f}°"))
        start = complex(self._box.left, self._box.bottom - (1.5 if rare else 0.5) * LINE_EM)
        return key(start, entries, theme.faint) + key(start + 1j * LINE_EM, rare, theme.faint)


def _radii(relative_db: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(1 + relative_db / _RANGE_DB), 0, 1)
