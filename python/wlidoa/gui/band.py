"""The whole band as shapes: a spectrum and a waterfall with each signal's direction, and a table of tracks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array
from ..messages import OK, Result
from ..signals.band.waterfall import Spectrum
from ..tracking.track import Channel
from ..tracking.view_model import LIVE_S, Entry, Moment
from .history import multiples, round_step
from .shapes import LINE_EM, Area, Box, Line, Marks, Picture, Shape, Text, Theme, bearing_label, direction_colour

_LEAST_TINT = 0.55
"""So that even a weak emission shows its colour."""

BAND_EM = 17
"""What the band adds to the view's usual height."""
_LABEL_EM = 3.0
_CLICK_EM = 1.5
_LEAST_RANGE_DB = 30
_TABLE_SHARE = 0.42


class BandPicture:
    """Row k covers the time from `times_s[k]` to the next row's. Rows that are still empty have NaN."""

    def __init__(self, first: Spectrum, rows: int, array: Array) -> None:
        self.band, self._array = first, array
        self.times_s = np.full(rows, np.nan)
        self.brightness = np.zeros((rows, len(first.power_db)), np.uint8)
        self._tints = np.zeros((*self.brightness.shape, 3), np.uint8)

    def scroll(self, spectrum: Spectrum) -> None:
        """Drop the first row, and add `spectrum` as the last."""
        for rows, new in ((self.times_s, spectrum.time_s), (self.brightness, spectrum.brightness), (self._tints, 0)):
            rows[:-1], rows[-1] = rows[1:].copy(), new

    def tint(self, result: Result) -> None:
        """Colour an emission that is ok. Two sources share its width."""
        start_s, duration_s, channel = result.time_s, result.duration_s, Channel.of(result)
        if result.status != OK or start_s is None or duration_s is None:
            return
        ends_s = np.append(self.times_s[1:], np.inf)
        rows = (self.times_s <= start_s + duration_s) & (ends_s > start_s)
        columns = self.brightness.shape[1]
        edges = (
            channel.centre_hz + channel.width_hz * np.array([-0.5, 0.5]) - self.band.low_hz
        ) / self.band.sample_rate
        first, last = np.clip(edges * columns, -1, columns).astype(int)
        parts = np.array_split(np.arange(max(first, 0), min(last + 1, columns)), max(1, len(result.angles_deg)))
        for angle_deg, part in zip(result.angles_deg, parts, strict=False):
            self._tints[np.ix_(rows, part)] = list(bytes.fromhex(direction_colour(angle_deg, self._array)[1:]))

    @property
    def pixels(self) -> np.ndarray:
        """The red, green and blue of each pixel, in the shape (rows, columns, 3), with the oldest row first."""
        pixels, tinted = np.repeat(self.brightness[..., None], 3, axis=2), self._tints.any(axis=2)
        strength = np.minimum(_LEAST_TINT + self.brightness[tinted] / 255, 1)
        pixels[tinted] = self._tints[tinted] * strength[:, None]
        return pixels


@dataclass(frozen=True)
class Choice:
    """What a click asks for: the track to follow, or None for the strongest."""

    track_id: int | None = None


@dataclass(frozen=True)
class BandView(Moment):
    array: Array
    waterfall: np.ndarray | None
    """Pixels, with the newest row first."""

    @property
    def others(self) -> list[tuple[int, float]]:
        """The ID and the angle of each track that is on the air and not selected."""
        return [(one.track.id, self.angle_deg(one)) for one in self.live if one is not self.selected]

    def shapes(self, box: Box, theme: Theme) -> list[Shape]:
        plot, table = _split(box)
        return [*self._plot(plot, theme), *self._table(table, theme)]

    def click(self, box: Box, point: complex) -> Choice | None:
        """A click on a signal or on its row selects it. One on the chosen signal, or on none, lets go."""
        plot, table = _split(box)
        if not (box.left <= point.real <= box.right and box.top <= point.imag <= box.bottom):
            return None
        if point.real >= table.left:
            rows, row = self._rows(table), int((point.imag - table.top) / LINE_EM) - 1
            entry = rows[row] if 0 <= row < len(rows) else None
        elif self.spectrum is None:
            return None
        else:

            def distance_em(entry: Entry) -> float:
                left, right = self._edges(plot, entry.channel)
                return max(left - point.real, point.real - right, 0.0)

            near = [entry for entry in self.entries if distance_em(entry) < _CLICK_EM]
            entry = min(near, key=lambda entry: (round(2 * distance_em(entry)), -entry.heard_s), default=None)
        return Choice(None if entry is None or (self.chosen and entry is self.selected) else entry.track.id)

    def _across(self, box: Box, frequencies_hz: ArrayLike) -> np.ndarray:
        assert self.spectrum is not None
        return np.asarray(
            box.left + box.width * (np.asarray(frequencies_hz) - self.spectrum.low_hz) / self.spectrum.sample_rate
        )

    def _edges(self, box: Box, channel: Channel) -> np.ndarray:
        return self._across(box, channel.centre_hz + channel.width_hz * np.array([-0.5, 0.5]))

    def _plot(self, box: Box, theme: Theme) -> list[Shape]:
        if (spectrum := self.spectrum) is None or self.waterfall is None:
            words = "connect the Signal Finder's spectrum port to see the band"
            return [
                Line(box.outline, theme.grid),
                Text(complex(box.left + 1, box.top + box.height / 2), words, theme.faint, size=0.9),
            ]
        curve = Box(box.left, box.top + 2 * LINE_EM, box.right, box.top + 0.45 * box.height)
        fall = Box(box.left, curve.bottom, box.right, box.bottom - LINE_EM)
        low_db = spectrum.floor_db.min() - 3
        heights = np.clip((spectrum.power_db - low_db) / max(spectrum.power_db.max() - low_db, _LEAST_RANGE_DB), 0, 1)
        line = np.linspace(box.left, box.right, len(heights)) + 1j * (curve.bottom - curve.height * heights)
        shapes: list[Shape] = [Picture(fall, self.waterfall), Line(line, theme.faint), *self._axis(fall, theme)]
        if channel := self.chosen or (self.selected and self.selected.channel):
            left, right = np.clip(self._edges(box, channel) + np.array([-0.3, 0.3]), box.left, box.right)
            shapes.append(Area(replace(curve, left=left, right=right).outline, theme.source, 0.3))
        return shapes + self._labels(box, theme)

    def _axis(self, box: Box, theme: Theme) -> list[Shape]:
        assert self.spectrum is not None
        low_hz, width_hz = self.spectrum.low_hz, self.spectrum.sample_rate
        shapes: list[Shape] = [Text(complex(box.right, box.bottom + 0.9), "MHz", theme.faint, "right", 0.85)]
        for frequency_hz in multiples(round_step(4.5 * width_hz / box.width), low_hz, low_hz + width_hz):
            foot = complex(float(self._across(box, frequency_hz)), box.bottom)
            if box.left + 1.5 < foot.real < box.right - 4:
                label = Text(foot + 0.9j, f"{frequency_hz / 1e6:.9g}", theme.text, "center", 0.85)
                shapes += [Line(np.array([foot, foot + 0.3j]), theme.faint), label]
        return shapes

    def _labels(self, box: Box, theme: Theme) -> list[Shape]:
        """Each signal's angle above it, in two rows, the strongest first where there is no room for all."""
        shapes: list[Shape] = []
        taken: list[complex] = []
        for entry in self.live:
            across, angle_deg = float(self._across(box, entry.channel.centre_hz)), self.angle_deg(entry)
            if not box.left <= across <= box.right:
                continue
            tip = complex(across, box.top + 2 * LINE_EM - 0.1)
            shapes.append(Marks(np.array([tip]), direction_colour(angle_deg, self.array), "triangle", 0.6))
            for place in (tip - 0.9j, tip - 2j):
                if all(abs(place.real - other.real) > _LABEL_EM for other in taken if other.imag == place.imag):
                    taken.append(place)
                    shapes.append(
                        Text(place, f"{round(angle_deg):+d}°", theme.text, "center", 0.85, entry is self.selected)
                    )
                    break
        return shapes

    def _rows(self, box: Box) -> list[Entry]:
        """By frequency. If not all fit, the selected one and those heard last."""
        room = max(1, int(box.height / LINE_EM) - 2)
        ranked = sorted(
            self.entries, key=lambda one: (one is not self.selected, max(self.age_s(one), LIVE_S), -one.track.power_db)
        )
        shown = {entry.track.id for entry in ranked[:room]}
        return [entry for entry in self.entries if entry.track.id in shown]

    def _table(self, box: Box, theme: Theme) -> list[Shape]:
        rows, shapes = self._rows(box), list[Shape]()
        heading = ["ID", "MHz", "angle", "std", "°/s" if self.heading_deg is None else "bearing", "heard"]
        for row, entry in enumerate([None, *rows]):
            top = box.top + row * LINE_EM
            if entry is not None and entry is self.selected:
                shapes.append(Area(replace(box, top=top, bottom=top + LINE_EM).outline, theme.source, 0.2))
            colour = theme.text if self.is_live(entry) else theme.faint
            for cell, share in zip(
                self._cells(entry) if entry else heading, (0.08, 0.31, 0.51, 0.64, 0.84, 0.99), strict=True
            ):
                corner = complex(box.left + share * box.width, top + LINE_EM / 2)
                shapes.append(Text(corner, cell, colour, "right", min(0.9, box.width / 29)))
        hidden = len(self.entries) - len(rows)
        hint = (
            f"and {hidden} more"
            if hidden
            else "click it again to let go"
            if self.chosen
            else "click a signal to follow it"
        )
        return [*shapes, Text(complex(box.right, box.bottom - LINE_EM / 2), hint, theme.faint, "right", 0.85)]

    def _cells(self, entry: Entry) -> list[str]:
        bearing_deg = entry.track.bearing_deg
        return [
            str(entry.track.id),
            f"{entry.channel.centre_hz / 1e6:.3f}",
            f"{self.angle_deg(entry):+.1f}°",
            f"{entry.track.std_deg:.1f}°",
            f"{round(entry.track.rate_deg_s, 1) + 0:+.1f}" if bearing_deg is None else bearing_label(bearing_deg),
            "now" if self.is_live(entry) else f"{self.age_s(entry):.0f} s",
        ]


def _split(box: Box) -> tuple[Box, Box]:
    split = box.right - _TABLE_SHARE * box.width
    return replace(box, right=split - 1), replace(box, left=split)
