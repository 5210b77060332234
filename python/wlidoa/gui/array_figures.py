"""The plots of an array: its layouts beside their beam patterns, and its errors before and after learning.

A layout is seen from above, with forward up and left on the left. So grid point 0 of a line is on the right.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays.base import Array
from ..arrays.learned import LearnedArray
from ..arrays.learning import NOMINAL, Learning
from ..planning.rating import Rating, facing_deg, pattern_db

_LAYOUT_COLOUR, _UNIFORM_COLOUR, _SIDELOBE_COLOUR = "#0072b2", "#d0d0d0", "#d55e00"
_FLOOR_DB = -25
_MOST_LABELS = 9
_LINE_INCHES, _PLANE_INCHES = 1.3, 2.3

_STYLES = (("o", "#d55e00"), ("s", "#0072b2"))
_UNCOVERED_COLOUR = "#e8e8e8"


def save_layouts(
    path: Path, layouts: Mapping[str, Array], ratings: Mapping[str, Rating], wavelength_m: float | None
) -> None:
    draw_layouts(layouts, ratings, wavelength_m).savefig(path, dpi=110)


def draw_layouts(layouts: Mapping[str, Array], ratings: Mapping[str, Rating], wavelength_m: float | None) -> Figure:
    """One row a layout. The pattern of the one named "uniform" is drawn behind those of the other lines."""
    scale, unit = (100 * wavelength_m, "cm") if wavelength_m else (1.0, "wavelengths")
    lines = [name for name, array in layouts.items() if not array.full_circle]
    heights = [_LINE_INCHES if name in lines else _PLANE_INCHES for name in layouts]
    figure = Figure(figsize=(11, 0.9 + sum(heights)), constrained_layout=True)
    rows = figure.subplots(len(layouts), 2, squeeze=False, gridspec_kw={"height_ratios": heights})
    first_ruler = None
    for (plan, beam), (name, array) in zip(rows, layouts.items(), strict=True):
        plan.set_title(name, loc="left", fontsize=10, fontweight="bold")
        if name in lines:
            if first_ruler:
                plan.sharex(first_ruler)
            first_ruler = first_ruler or plan
            _draw_line(plan, np.sort(array.positions[:, 1]) * scale, "{:.1f}" if wavelength_m else "{:.3g}")
        else:
            _draw_plane(plan, array.positions * scale)
            plan.set_ylabel(f"Forward ({unit})")
        plan.xaxis.set_inverted(True)
        _draw_beam(beam, array, ratings[name], layouts.get("uniform") if name in lines else None)
    rows[-1][0].set_xlabel(f"To the left ({unit}). Seen from above, with forward up.")
    grey = " Grey: the uniform line." if "uniform" in layouts else ""
    rows[-1][1].set_xlabel(f"Angle (degrees).{grey} Dashed: the highest sidelobe.")
    return figure


def _draw_line(axes: Axes, positions: np.ndarray, form: str) -> None:
    axes.plot(positions, np.zeros(len(positions)), "^-", color=_LAYOUT_COLOUR, markersize=8, linewidth=1)
    for index, position in enumerate(positions if len(positions) <= _MOST_LABELS else []):
        # Neighbours go above and below in turn, so that close ones stay apart.
        offset = (0, -17 if index % 2 else 9)
        axes.annotate(form.format(position), (position, 0), offset, textcoords="offset points", ha="center", fontsize=8)
    axes.set_yticks([])
    axes.spines[["left", "right", "top"]].set_visible(False)


def _draw_plane(axes: Axes, positions: np.ndarray) -> None:
    axes.plot(positions[:, 1], positions[:, 0], "^", color=_LAYOUT_COLOUR, markersize=8)
    for channel, (x, y) in enumerate(positions if len(positions) <= 2 * _MOST_LABELS else positions[:1]):
        axes.annotate(str(channel), (y, x), (7, -3), textcoords="offset points", fontsize=8)
    # The equal scale would cut a plain margin off again.
    axes.update_datalim(1.3 * positions[:, ::-1] - 0.3 * positions[:, ::-1].mean(axis=0))
    axes.set_aspect("equal", adjustable="datalim")
    axes.spines[["right", "top"]].set_visible(False)


def _draw_beam(axes: Axes, array: Array, rating: Rating, behind: Array | None) -> None:
    edge_deg = round(array.max_angle_deg)
    angles_deg = np.linspace(-edge_deg, edge_deg, 7201)
    if behind:
        axes.fill_between(angles_deg, pattern_db(behind, angles_deg), _FLOOR_DB, color=_UNIFORM_COLOUR, linewidth=0)
    axes.plot(angles_deg, pattern_db(array, angles_deg), color=_LAYOUT_COLOUR, linewidth=1.2)
    axes.axhline(rating.sidelobe_db, color=_SIDELOBE_COLOUR, linestyle="--", linewidth=1)
    figures = (
        ("beam {:.1f}°", rating.beam_width_deg),
        ("sidelobe {:.1f} dB", rating.sidelobe_db),
        ("accuracy {:.2g}°", rating.std_deg),
        ("mismatch {:.0%}" + " (fails)" * rating.imitation.fails, rating.imitation.mismatch),
        ("source at {:.0f}°", facing_deg(array) or math.nan),
    )
    words = [form.format(value) for form, value in figures if not math.isnan(value)]
    axes.set_title(", ".join(words), loc="left", fontsize=9)
    ticks_deg = range(-edge_deg, edge_deg + 1, edge_deg // 3)
    axes.set(xlim=(-edge_deg, edge_deg), ylim=(_FLOOR_DB, 1), xticks=ticks_deg, ylabel="dB")


def save_learning(path: Path, learning: Learning) -> None:
    """If the nominal array was kept, the model that came nearest is drawn beside it."""
    scores, array = learning.scores, learning.array
    rival = min((name for name in scores if name != NOMINAL), key=lambda name: np.median(scores[name].misfits))
    figure = Figure(figsize=(9, 5.5), constrained_layout=True)
    errors, misfits = figure.subplots(2, sharex=True)
    for name, (marker, colour) in zip(
        (NOMINAL, rival if learning.model == NOMINAL else learning.model), _STYLES, strict=True
    ):
        score = scores[name]
        label = (
            f"{name}{' (chosen)' if name == learning.model else ''}: median {np.median(np.abs(score.errors_deg)):.2f}°"
        )
        errors.plot(learning.angles_deg, score.errors_deg, marker, color=colour, markersize=5, label=label)
        misfits.plot(learning.angles_deg, 100 * score.misfits, marker, color=colour, markersize=5)
    limit = int(array.max_angle_deg)
    grid_deg = np.linspace(-limit, limit, 721)
    if isinstance(array, LearnedArray) and not (held := array.coverage.holds(grid_deg)).all():
        for axes in (errors, misfits):
            where = {"where": ~held, "transform": axes.get_xaxis_transform()}
            axes.fill_between(grid_deg, 0, 1, color=_UNCOVERED_COLOUR, linewidth=0, label="not covered", **where)
    errors.axhline(0, color="grey", linewidth=0.8, zorder=1)
    errors.set_ylabel("Error of the angle (degrees)")
    errors.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False, fontsize=9)
    misfits.set(xlim=(-1.03 * limit, 1.03 * limit), xticks=range(-limit, limit + 1, 30), ylabel="Misfit (%)")
    misfits.set(ylim=(0, None), xlabel="Angle of the transmitter (degrees)")
    figure.suptitle("Each recording under a model that was learned without its angle", fontsize=11)
    figure.savefig(path, dpi=110)
