"""A scanned recording as a picture: its spectrogram coloured by direction, and the directions over time."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from ..arrays.base import Array
from ..estimation.results import OK
from ..signals.band.tiling import Tiling
from ..signals.band.waterfall import Spectrum, columns_of
from .band_picture import BandPicture
from .shapes import LIGHT, direction_colour

_ROWS = 600
_MOST_POINTS = 5000
_MOST_LABELS = 30


class ScanFigure:
    """Its memory does not grow with the recording. After a retune the axis is the offset from the tuned frequency."""

    def __init__(self, array: Array, duration_s: float) -> None:
        self._limit_deg, self._duration_s = array.max_angle_deg, duration_s
        self._picture: BandPicture | None = None
        self._tunings_hz: set[float | None] = set()
        self._points: list[tuple[float, float, bool]] = []
        self._results, self._stride = 0, 1
        self._labels: dict[int, tuple[float, float]] = {}

    def add_spectrum(
        self,
        tiling: Tiling,
        first_s: float,
        tuned_hz: float | None,
        first_row: int,
        power: np.ndarray,
        floor: np.ndarray,
    ) -> None:
        """`power` has the shape (rows, bins)."""
        self._tunings_hz.add(tuned_hz)
        edges = np.minimum(
            (first_s + (first_row + np.arange(len(power) + 1)) * tiling.row_s) / self._duration_s * _ROWS, _ROWS
        ).astype(int)
        for start in np.flatnonzero(np.diff(edges[:-1], prepend=-1)):
            rows = edges[:-1] == edges[start]
            spectrum = Spectrum(columns_of(power[rows].mean(axis=0)), columns_of(floor), tiling.sample_rate, 0.0)
            if self._picture is None:
                self._picture = BandPicture(spectrum, _ROWS, self._limit_deg)
                self._picture.times_s = np.arange(_ROWS) * (self._duration_s / _ROWS)
            if self._picture.band.same_band(spectrum):
                shown = self._picture.brightness[edges[start] : max(edges[start + rows.sum()], edges[start] + 1)]
                np.maximum(shown, spectrum.brightness, out=shown)

    def add_result(self, result: Mapping[str, Any]) -> None:
        if self._picture:
            self._picture.tint({**result, "time_s": result["start_s"], "frequency_hz": None})
        self._results += 1
        time_s = (result["start_s"] + result["end_s"]) / 2
        if self._results % self._stride == 0:
            self._points += [(angle_deg, time_s, result["status"] == OK) for angle_deg in result["angles_deg"]]
        if len(self._points) > _MOST_POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride + 1
        for track in result.get("tracks", [])[: _MOST_LABELS - len(self._labels)]:
            self._labels.setdefault(track["id"], (track["angle_deg"], time_s))

    def save(self, path: str | os.PathLike[str]) -> None:
        figure, limit = Figure(figsize=(11, 6), constrained_layout=True), self._limit_deg
        band, directions = figure.subplots(1, 2, sharey=True, gridspec_kw={"width_ratios": (2, 1)})
        tuned_hz = next(iter(self._tunings_hz)) if len(self._tunings_hz) == 1 else None
        if self._picture:
            edges_mhz = ((tuned_hz or 0) + self._picture.band.sample_rate * np.array([-0.5, 0.5])) / 1e6
            band.imshow(
                self._picture.pixels, aspect="auto", extent=(*edges_mhz, self._duration_s, 0), interpolation="nearest"
            )
        band.ticklabel_format(useOffset=False)
        band.set(
            xlabel="Frequency (MHz)" if tuned_hz else "Offset (MHz)", ylabel="Time (s)", ylim=(self._duration_s, 0)
        )
        band.set_title("Coloured where the direction is ok", fontsize="medium")

        colours = ListedColormap([direction_colour(angle, limit) for angle in np.linspace(-limit, limit, 181)])
        scale, ticks = Normalize(-limit, limit), np.linspace(-limit, limit, 5)
        angles_deg, times_s, ok = np.array(self._points).reshape(-1, 3).T
        good = ok > 0
        directions.scatter(
            angles_deg[good],
            times_s[good],
            22,
            angles_deg[good],
            cmap=colours,
            norm=scale,
            edgecolors=LIGHT.faint,
            linewidths=0.4,
        )
        if not good.all():
            directions.plot(angles_deg[~good], times_s[~good], "x", color=LIGHT.faint, markersize=4, label="not ok")
            directions.legend(loc="lower right")
        for number, place in self._labels.items():
            directions.annotate(str(number), place, xytext=(4, 2), textcoords="offset points", fontsize="small")
        directions.set(xlim=(-limit, limit), xticks=ticks, xlabel="Angle (degrees)")
        directions.set_title("Directions, with the tracks' IDs" if self._labels else "Directions", fontsize="medium")
        directions.grid(color=LIGHT.grid, linewidth=0.5)
        figure.colorbar(ScalarMappable(scale, colours), ax=directions, ticks=ticks, label="Angle (degrees)")
        figure.savefig(path, dpi=110)
