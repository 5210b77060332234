"""The latest result in figures: the main angle, large, and a table of all."""

from __future__ import annotations

import math

import numpy as np

from ..arrays.base import wrapped_deg
from .reading import Reading
from .shapes import LINE_EM, Box, Shape, Text, Theme, angle_label, bearing_label, wrap

# Of the widest text, "-179.9°" in bold, in its own size.
_MAIN_WIDTH = 4.6
_MOST_ALIASES = 3


def draw_main(box: Box, theme: Theme, reading: Reading | None, trusted: bool) -> list[Shape]:
    """The main source's angle, with the frequency that it was taken at and the angles that fit as well."""
    if reading is None:
        return []
    words, colour, notes = "\N{EM DASH}", theme.faint, []
    if (angle_deg := reading.main_deg) is not None:
        words = f"{round(angle_deg, 1) + 0:+.1f}°" if trusted else f"{angle_label(round(angle_deg))}?"
        colour = theme.source if trusted else theme.warning
    if aliases := [angle_label(round(alias)) for alias in reading.aliases_deg]:
        more = f" or {len(aliases) - _MOST_ALIASES} more" if len(aliases) > _MOST_ALIASES else ""
        notes.append((f"or {', '.join(aliases[:_MOST_ALIASES])}{more}", theme.warning))
    if angle_deg is not None and trusted and reading.heading_deg is not None:
        mirror = (
            f", or {bearing_label(reading.heading_deg + 180 - angle_deg)}" if reading.array.max_angle_deg == 90 else ""
        )
        notes.append((f"bearing {bearing_label(reading.heading_deg + angle_deg)}{mirror}", theme.text))
    if reading.frequency_hz:
        # Heimdall v2 reports it in single precision.
        notes.append((f"at {reading.frequency_hz / 1e6:.7g} MHz", theme.text))
    height = box.height - 1.6 * max(1, len(notes))
    middle, size = box.left + box.width / 2, min(height, box.width / _MAIN_WIDTH)
    shapes: list[Shape] = [Text(complex(middle, box.top + height / 2), words, colour, "center", size, bold=True)]
    for row, (note, ink) in enumerate(notes):
        place = complex(middle, box.top + height + 1.6 * row + 0.6)
        size = 1.25 if len(wrap(note, box.width, 1.4, 2)) == 1 else 0.9
        shapes.append(Text(place, note, ink, "center", size, bold=ink == theme.warning))
    return shapes


def draw_table(box: Box, theme: Theme, reading: Reading | None, trusted: bool) -> list[Shape]:
    if reading is None or not (count := len(reading.angles_deg)):
        return []
    room = max(2, int(box.height / LINE_EM + 1e-6) - 1)
    shown = np.sort(np.argsort(-reading.powers_db)[: count if count <= room else room - 1])
    rows = [["angle", "std", "power", *([] if reading.true_angles_deg is None else ["true"])]]
    rows += [_cells(reading, index, trusted) for index in shown]
    shapes: list[Shape] = []
    for row, cells in enumerate(rows):
        colour = theme.text if row and trusted else theme.faint
        for column, cell in enumerate(cells):
            corner = complex(box.left + box.width * (column + 1) / len(cells) - 0.6, box.top + (row + 0.5) * LINE_EM)
            size = min(0.95, box.width / 22)
            shapes.append(Text(corner, cell, colour, "right", size, trusted and row > 0 and column == 0))
    if len(shown) < count:
        corner = complex(box.left + 1, box.top + (len(rows) + 0.5) * LINE_EM)
        shapes.append(Text(corner, f"and {count - len(shown)} weaker", theme.faint, size=0.9))
    return shapes


def _cells(reading: Reading, index: int, trusted: bool) -> list[str]:
    angle, std, truth = reading.angles_deg[index], reading.std_deg[index], reading.true_angles_deg
    rest = [f"{round(reading.powers_db[index], 1) + 0:.1f} dB"]  # adding 0 drops the sign of -0.0
    if truth is not None:
        rest.append(f"{truth[np.argmin(np.abs(wrapped_deg(truth - angle)))]:+.2f}°" if len(truth) else "")
    if not trusted:
        return [f"{angle:+.0f}° ?", "", *rest]
    return [f"{angle:+.2f}°", "" if math.isnan(std) else f"{std:.{3 if std < 0.1 else 2}f}°", *rest]
