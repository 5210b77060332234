"""The DOA view saved to a file. Needs no display, Qt or GNU Radio."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays.base import Array, checked_array
from .history import TimeAxis
from .reading import Reading
from .shapes import LIGHT, Area, Line, Marks, Picture, Shape
from .view import USUAL_SIZE_EM, View

_WIDTH_EM, _HEIGHT_EM = USUAL_SIZE_EM
_EM_PT = 11
_MARKERS = {"dot": "o", "ring": "o", "cross": "x", "triangle": "v", "diamond": "D", "square": "s"}


def save_view(path: str | os.PathLike[str], array: Array, results: Sequence[Mapping[str, Any]]) -> None:
    """Save the last of `results`, beside the bearings of all, in the format that the path's ending names.

    Each result has the keys of the DOA Sink's message. Only the last needs `measured`, and its `dual`
    is drawn if it has one.
    """
    if not results:
        raise ValueError("there is no frame to plot; check that the recording holds samples")
    times, axis = _time_axis(results)
    readings = [Reading.of(checked_array(array), result, time) for result, time in zip(results, times, strict=True)]
    good = sum(reading.ok for reading in readings)
    progress = f"the last of {len(readings)} frames, {good} of them ok" if len(readings) > 1 else "one frame"

    figure = Figure(figsize=(_WIDTH_EM * _EM_PT / 72, _HEIGHT_EM * _EM_PT / 72), facecolor=LIGHT.background)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH_EM), ylim=(_HEIGHT_EM, 0))
    axes.set_axis_off()
    for shape in View(array, readings, axis, progress=progress).shapes(_WIDTH_EM, _HEIGHT_EM, LIGHT):
        _paint(axes, shape)
    figure.savefig(path, dpi=110)


def _time_axis(results: Sequence[Mapping[str, Any]]) -> tuple[np.ndarray, TimeAxis]:
    """Seconds if every frame has a time and they rise, and otherwise the frames' numbers."""
    times = np.array([result.get("time_s") for result in results], float)
    if len(times) > 1 and np.all(np.diff(times) > 0):
        times -= times[0]
        return times, TimeAxis(-0.03 * times[-1], 1.03 * times[-1], "seconds from the first frame")
    frames = np.array([result.get("frame", index) for index, result in enumerate(results)], float)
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
