"""The figures of `plot_completion` and of the commands. They need no display, Qt or GNU Radio."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_angles_deg, checked_array
from ..estimation.completion.tuning import DEFAULT_TUNING, Tuning
from ..estimation.methods import Settings
from ..estimation.pipeline import checked_frame, fill
from ..messages import OK, Frame, Result
from ..signals.band.waterfall import Spectrum, columns_of
from ..signals.channeliser import Channeliser
from . import inspection
from .band import BandPicture
from .history import TimeAxis
from .reading import Reading
from .shapes import LIGHT, Area, Line, Marks, Picture, Shape, direction_colour
from .view import USUAL_SIZE_EM, View

_EM_PT = 11
_MARKERS = {"dot": "o", "ring": "o", "cross": "x", "triangle": "v", "diamond": "D", "square": "s"}

_ROWS = 600
_MOST_POINTS = 5000
_MOST_LABELS = 30


def save_view(path: str | os.PathLike[str], array: Array, results: Sequence[Result]) -> None:
    """Save the last of `results`, beside the bearings of all, in the format that the path's ending names.

    Only the last result needs `measured`, and its `dual` is drawn if it has one.
    """
    if not results:
        raise ValueError("there is no frame to plot; check that the recording holds samples")
    times, axis = _time_axis(results)
    readings = [Reading.of(checked_array(array), result, time) for result, time in zip(results, times, strict=True)]
    good = sum(reading.ok for reading in readings)
    progress = f"the last of {len(readings)} frames, {good} of them ok" if len(readings) > 1 else "one frame"

    _figure(View(array, readings, axis, progress=progress), *USUAL_SIZE_EM).savefig(path)


def plot_completion(
    samples: ArrayLike,
    array: Array,
    method: str = "wli",
    noise_std: float | None = None,
    *,
    true_angles_deg: ArrayLike | None = None,
    live: ArrayLike | None = None,
    sample_count: int | None = None,
    tuning: Tuning | None = None,
) -> Figure:
    """Complete one frame, and draw what the Completion Inspector would show of it.

    The five plots are the measured and the filled-in antennas, the singular values of the Hankel matrix before and
    after, the weights, the ADMM's residuals, and the beamformer's spectrum.

    Args:
        true_angles_deg: The directions to mark in the plots, in degrees, if they are known. The other arguments mean
            what they do for `complete`, so `samples` has shape (M,) or (T, M).

    Returns:
        A matplotlib Figure. Its `savefig` method writes it to a file, and a notebook shows it.
    """
    frame = checked_frame(samples, array, live, sample_count)
    if true_angles_deg is not None:
        frame = replace(frame, true_angles_deg=np.array(checked_angles_deg(true_angles_deg, array)))
    return completion_figure(array, frame, Settings(method, None, noise_std, tuning=tuning or DEFAULT_TUNING))


def completion_figure(array: Array, frame: Frame, settings: Settings) -> Figure:
    seen = inspection.Inspection(array.at_frequency(frame.frequency_hz), frame, settings, fill(array, frame, settings))
    return _figure(seen, *inspection.USUAL_SIZE_EM)


def _figure(drawing: View | inspection.Inspection, width_em: float, height_em: float) -> Figure:
    figure = Figure(figsize=(width_em * _EM_PT / 72, height_em * _EM_PT / 72), dpi=110, facecolor=LIGHT.background)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width_em), ylim=(height_em, 0))
    axes.set_axis_off()
    for shape in drawing.shapes(width_em, height_em, LIGHT):
        _paint(axes, shape)
    return figure


def _time_axis(results: Sequence[Result]) -> tuple[np.ndarray, TimeAxis]:
    """Seconds if every frame has a time and they rise, and otherwise the frames' numbers."""
    times = np.array([result.time_s for result in results], float)
    if len(times) > 1 and np.all(np.diff(times) > 0):
        times -= times[0]
        return times, TimeAxis(-0.03 * times[-1], 1.03 * times[-1], "seconds from the first frame")
    frames = np.array([index if result.frame is None else result.frame for index, result in enumerate(results)], float)
    margin = 0.5 + 0.02 * np.ptp(frames)
    return frames, TimeAxis(frames.min() - margin, frames.max() + margin, "frame", least_step=1)


def _paint(axes: Axes, shape: Shape) -> None:
    assert not isinstance(shape, Picture), "only the live view has a waterfall"
    # One zorder for all, so that shapes stack in the order of the list.
    common = {"color": shape.colour, "zorder": 1}
    if isinstance(shape, Line):
        style = {"linewidth": shape.width * _EM_PT, "linestyle": "--" if shape.dashed else "-"}
        axes.plot(shape.points.real, shape.points.imag, alpha=shape.opacity, **style, **common)
    elif isinstance(shape, Area):
        axes.fill(shape.points.real, shape.points.imag, alpha=shape.opacity, linewidth=0, **common)
    elif isinstance(shape, Marks):
        size_pt = shape.size * _EM_PT * (0.7 if shape.marker == "diamond" else 1)
        hollow = shape.marker in ("ring", "cross", "diamond")
        style = {
            "markersize": size_pt,
            "fillstyle": "none" if hollow else "full",
            "markeredgewidth": hollow * max(1, size_pt / 6),
        }
        axes.plot(shape.points.real, shape.points.imag, _MARKERS[shape.marker], **style, **common)
    else:
        style = {"fontsize": shape.size * _EM_PT, "fontweight": "bold" if shape.bold else "normal", "usetex": False}
        # Between two dollar signs matplotlib would see a formula.
        text = shape.text.replace("$", r"\$")
        axes.text(shape.point.real, shape.point.imag, text, ha=shape.align, va="center", **style, **common)


class ScanFigure:
    """Its memory does not grow with the recording. After a retune the axis is the offset from the tuned frequency."""

    def __init__(self, array: Array, duration_s: float) -> None:
        self._array, self._duration_s = array, duration_s
        self._picture: BandPicture | None = None
        self._tunings_hz: set[float | None] = set()
        self._points: list[tuple[float, float, bool]] = []
        self._results, self._stride = 0, 1
        self._labels: dict[int, tuple[float, float]] = {}

    def add_spectrum(
        self,
        channeliser: Channeliser,
        first_s: float,
        tuned_hz: float | None,
        first_row: int,
        power: np.ndarray,
        floor: np.ndarray,
    ) -> None:
        """`power` has the shape (rows, bins)."""
        self._tunings_hz.add(tuned_hz)
        edges = np.minimum(
            (first_s + (first_row + np.arange(len(power) + 1)) * channeliser.row_s) / self._duration_s * _ROWS, _ROWS
        ).astype(int)
        for start in np.flatnonzero(np.diff(edges[:-1], prepend=-1)):
            rows = edges[:-1] == edges[start]
            spectrum = Spectrum(columns_of(power[rows].mean(axis=0)), columns_of(floor), channeliser.sample_rate, 0.0)
            if self._picture is None:
                self._picture = BandPicture(spectrum, _ROWS, self._array)
                self._picture.times_s = np.arange(_ROWS) * (self._duration_s / _ROWS)
            if self._picture.band.same_band(spectrum):
                shown = self._picture.brightness[edges[start] : max(edges[start + rows.sum()], edges[start] + 1)]
                np.maximum(shown, spectrum.brightness, out=shown)

    def add_result(self, result: Result) -> None:
        """Add an emission whose `time_s` counts from the start of the recording."""
        if self._picture:
            self._picture.tint(replace(result, frequency_hz=None))
        self._results += 1
        time_s = (result.time_s or 0) + (result.duration_s or 0) / 2
        if self._results % self._stride == 0:
            self._points += [(angle_deg, time_s, result.status == OK) for angle_deg in result.angles_deg]
        if len(self._points) > _MOST_POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride + 1
        for track in (result.tracks or ())[: _MOST_LABELS - len(self._labels)]:
            self._labels.setdefault(track.id, (track.angle_deg, time_s))

    def save(self, path: str | os.PathLike[str]) -> None:
        figure, limit = Figure(figsize=(11, 6), constrained_layout=True), self._array.max_angle_deg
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

        colours = ListedColormap([direction_colour(angle, self._array) for angle in np.linspace(-limit, limit, 181)])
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
