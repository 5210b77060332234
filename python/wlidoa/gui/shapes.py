"""The shapes and colours that a view is made of. The live widget and the saved figure both paint these.

Lengths are in ems, the size of the font, from the top left corner, so that the layout follows the font.
"""

from __future__ import annotations

import colorsys
import textwrap
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays.base import Array

Marker = Literal["dot", "ring", "cross", "triangle", "diamond", "square"]
Entry = tuple[Marker, str, str]
"""Of a key: marker, colour and meaning."""
CHARACTER_EM = 0.58
"""The mean width of a character, with room to spare."""
LINE_EM = 1.4


@dataclass(frozen=True)
class Theme:
    """Okabe and Ito's colours, which colour-blind readers tell apart. Shapes repeat what colours say."""

    background: str
    text: str
    faint: str
    grid: str
    beam: str
    source: str
    truth: str
    warning: str
    dual: str


LIGHT = Theme("#ffffff", "#1a1a1a", "#666666", "#c4c4c4", "#8d99a6", "#0072b2", "#1a1a1a", "#b84a00", "#009e73")
DARK = Theme("#1e2124", "#eeeeee", "#a8adb3", "#666c73", "#8d99a6", "#56b4e9", "#eeeeee", "#e69f00", "#2fc79c")


@dataclass(frozen=True)
class Line:
    points: np.ndarray
    """Complex: x + jy."""
    colour: str
    width: float = 0.08
    dashed: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Area:
    points: np.ndarray
    colour: str
    opacity: float = 1.0


@dataclass(frozen=True)
class Marks:
    points: np.ndarray
    colour: str
    marker: Marker = "dot"
    size: float = 0.7


@dataclass(frozen=True)
class Text:
    """Plain text, centred on `point` in height."""

    point: complex
    text: str
    colour: str
    align: Literal["left", "center", "right"] = "left"
    size: float = 1.0
    bold: bool = False


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def outline(self) -> np.ndarray:
        xs = np.array([self.left, self.right, self.right, self.left, self.left])
        return xs + 1j * np.array([self.top, self.top, self.bottom, self.bottom, self.top])


@dataclass(frozen=True)
class Picture:
    """Pixels (rows, columns, 3) of 8 bits, stretched over `box`."""

    box: Box
    pixels: np.ndarray


Shape = Line | Area | Marks | Text | Picture


def direction_colour(angle_deg: float, array: Array) -> str:
    """Return a hue for the direction, bright enough for a dark waterfall. A line's two ends do not meet."""
    turn = angle_deg / 360 if array.full_circle else angle_deg / 230
    return "#{:02x}{:02x}{:02x}".format(*(round(255 * part) for part in colorsys.hsv_to_rgb((turn + 0.4) % 1, 0.65, 1)))


def key(start: complex, entries: list[Entry], text_colour: str, column: bool = False) -> list[Shape]:
    shapes: list[Shape] = []
    for marker, colour, meaning in entries:
        shapes += [Marks(np.array([start + 0.35]), colour, marker), Text(start + 1, meaning, text_colour, size=0.9)]
        start += 1j * LINE_EM if column else 2.2 + 0.9 * CHARACTER_EM * len(meaning)
    return shapes


def wrap(text: str, width_em: float, size: float, most_lines: int) -> list[str]:
    return textwrap.wrap(text, int(width_em / (size * CHARACTER_EM)), max_lines=most_lines, placeholder=" ...")


def angle_label(angle_deg: float) -> str:
    """Write the angle from -180 to 180 degrees, with a sign wherever there are two sides to tell apart."""
    angle_deg = 180 - (180 - angle_deg) % 360
    return f"{angle_deg:+g}°" if angle_deg % 180 else f"{angle_deg:g}°"


def bearing_label(bearing_deg: float) -> str:
    """Write the bearing with three digits and no sign, so that it cannot be taken for an angle."""
    return f"{round(bearing_deg, 1) % 360:05.1f}°"
