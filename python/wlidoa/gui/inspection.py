"""One completion laid open in five plots, which the Completion Inspector and `plot_completion` both paint."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..estimation.completion.admm import singular_values
from ..estimation.completion.tuning import Variant
from ..estimation.completion.weights import SubspaceWeight
from ..estimation.methods import Settings
from ..estimation.pipeline import Filled
from ..estimation.problem import live_mask
from ..messages import OK, STATUS_MEANINGS, Frame
from ..signals.frame import compress
from .history import multiples, round_step
from .shapes import CHARACTER_EM, LINE_EM, Box, Entry, Line, Marks, Shape, Text, Theme, key, wrap

USUAL_SIZE_EM = (72, 44)
LEAST_SIZE_EM = (60, 36)

_SHOWN_SINGULAR_VALUES = 16
_RANGE_DB = 60
_POINTS_A_BEAM = 8
_LEAST_ANGLES, _MOST_ANGLES = 721, 2881
_PLAIN_HANKEL = Variant("hankel", weighted=False)


@dataclass(frozen=True)
class Inspection:
    """A frame, and what the first two stages made of it. Every curve is computed from these."""

    array: Array
    """At the frame's frequency."""
    frame: Frame
    settings: Settings
    filled: Filled

    @cached_property
    def live(self) -> np.ndarray:
        return live_mask(self.frame)

    @cached_property
    def angles_deg(self) -> np.ndarray:
        count = min(max(_POINTS_A_BEAM * self.array.size, _LEAST_ANGLES), _MOST_ANGLES)
        return np.linspace(-self.array.max_angle_deg, self.array.max_angle_deg, count)

    @cached_property
    def true_angles_deg(self) -> np.ndarray:
        """Those that are known and in view."""
        known = np.empty(0) if self.frame.true_angles_deg is None else self.frame.true_angles_deg
        return np.asarray(known[np.abs(known) <= self.array.max_angle_deg])

    @cached_property
    def _grid_steering(self) -> np.ndarray:
        return self.array.steering(self.angles_deg, full=True)

    @cached_property
    def spectra_db(self) -> tuple[np.ndarray, np.ndarray]:
        """The plain beamformer's power at `angles_deg`, from the measured samples and from the completed line.

        A lone source peaks at its own power. The completed line has a Hann taper, which lowers its sidelobes so that
        the completion's errors show. A taper does nothing for a line with gaps.
        """
        count = self.frame.sample_count or len(self.frame.samples)
        measured = np.where(self.live, self.frame.samples, 0) / self.live.sum(axis=1, keepdims=True).clip(1)
        taper = np.hanning(self.array.size + 2)[1:-1]
        completed = self.filled.completion.samples * (taper / taper.sum())
        first, second = (
            _db(np.linalg.norm(compress(rows.astype(complex)) @ steering.conj(), axis=0) / math.sqrt(count))
            for rows, steering in ((measured, self.array.steering(self.angles_deg)), (completed, self._grid_steering))
        )
        return first, second

    @cached_property
    def singular_values_db(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Those of the Hankel matrix with zeros in the gaps, and completed. None if the matrix is too large."""
        variant, completed = self.settings.row.variant or _PLAIN_HANKEL, self.filled.completion.samples
        try:
            before, after = singular_values(self.array, self.frame, variant, self.settings.tuning, completed)
        except ValueError:
            return None
        return _db(before / after[0]), _db(after / after[0])

    @cached_property
    def weight_gain_db(self) -> np.ndarray | None:
        """|W_L a| / |a| for a plane wave a from each of `angles_deg`, if W_L is a full matrix over grid points."""
        left = self.filled.weights[0] if self.filled.weights else None
        if not isinstance(left, SubspaceWeight) or self.settings.tuning.time_pencil > 1:
            return None
        waves = self._grid_steering[: len(left.basis)]
        gains = np.linalg.norm(left.matrix[:, : len(waves)] @ waves, axis=0)
        return _db(gains / gains.max())

    @property
    def headline(self) -> str:
        completion, snapshots = self.filled.completion, self.frame.sample_count or len(self.frame.samples)
        facts = [
            f"{self.live.any(axis=0).sum()} antennas on {self.array.size} grid points",
            f"{snapshots:,} snapshot{'s' * (snapshots != 1)}",
        ]
        if completion.status != OK:
            facts.append(completion.status)
        return f"{self.settings.row.label}: {', '.join(facts)}"

    def shapes(self, width_em: float, height_em: float, theme: Theme) -> list[Shape]:
        """The first line leaves room on its right for a note."""
        completion = self.filled.completion
        colour = theme.text if completion.status == OK else theme.warning
        shapes: list[Shape] = [Text(1 + 1.2j, self.headline, colour, size=1.1, bold=True)]
        if not all(
            part.any() and np.isfinite(part).all() for part in (completion.samples, self.frame.samples[self.live])
        ):
            why = STATUS_MEANINGS[completion.status] if completion.status != OK else "it is all zeros"
            return [*shapes, Text(1 + 3.2j, f"There is no completion to show: {why}.", theme.faint)]
        tops = 2.4 + (height_em - 2.8) * np.array([0, 0.28, 0.65, 1])
        lefts = 1 + (width_em - 1) * np.arange(4) / 3
        boxes = [
            Box(1, tops[0], width_em - 1, tops[1]),
            *(Box(lefts[k], tops[1], lefts[k + 1] - 1, tops[2]) for k in range(3)),
            Box(1, tops[2], width_em - 1, tops[3]),
        ]
        for draw, box in zip((_antennas, _singular_values, _weights, _residuals, _spectrum), boxes, strict=True):
            shapes += draw(self, box, theme)
        return shapes


def _db(amplitudes: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.maximum(amplitudes, 1e-150)))


class _Plot:
    """A title, a key and two axes. Values past the limits of y are drawn on the plot's edge."""

    def __init__(
        self,
        box: Box,
        theme: Theme,
        title: str,
        entries: list[Entry],
        x_label: str,
        x_limits: tuple[float, float],
        y_limits: tuple[float, float],
        least_x_step: float = 1.0,
    ) -> None:
        self._x_limits, self._y_limits = x_limits, y_limits
        title_em = CHARACTER_EM * len(title) + 3
        key_start = complex(box.left + title_em, box.top + 0.9)
        if box.width < 2.5 * title_em:
            key_start = complex(box.left, box.top + 0.9 + LINE_EM)
        self._area = area = Box(box.left + 3, key_start.imag + 1, box.right - 0.5, box.bottom - 1.9 * LINE_EM)
        self.shapes: list[Shape] = [
            Text(complex(box.left, box.top + 0.9), title, theme.text, bold=True),
            *key(key_start, entries, theme.text),
            Line(area.outline, theme.grid),
            Text(complex(area.left + area.width / 2, box.bottom - 0.6), x_label, theme.faint, "center", 0.9),
        ]
        for y in multiples(round_step(1.5 * (y_limits[1] - y_limits[0]) / max(area.height, 3)), *y_limits):
            ends = self.place(x_limits, [y, y])
            self.shapes += [
                Line(ends, theme.grid, opacity=0.5),
                Text(ends[0] - 0.4, f"{y:g}", theme.text, "right", 0.9),
            ]
        for x in multiples(max(round_step(2.8 * (x_limits[1] - x_limits[0]) / area.width), least_x_step), *x_limits):
            foot = complex(self.place(x, y_limits[0]))
            self.shapes += [Line(np.array([foot, foot + 0.3j]), theme.grid)]
            self.shapes += [Text(foot + 0.9j, f"{x:g}", theme.text, "center", 0.9)]

    def place(self, xs: ArrayLike, ys: ArrayLike) -> np.ndarray:
        area = self._area
        across = np.interp(xs, self._x_limits, (area.left, area.right))  # type: ignore[arg-type]
        return np.asarray(across + 1j * np.interp(ys, self._y_limits, (area.bottom, area.top)))  # type: ignore[arg-type]

    def upright_lines(self, xs: np.ndarray, colour: str) -> list[Shape]:
        lines = (self.place([x, x], self._y_limits) for x in xs)
        return [Line(ends, colour, dashed=True, opacity=0.6) for ends in lines]


def _without_a_plot(box: Box, theme: Theme, title: str, why: str) -> list[Shape]:
    corner = complex(box.left, box.top + 0.9)
    lines = enumerate(wrap(why, box.width, 0.9, 4), 1)
    texts = [Text(corner + 1j * LINE_EM * row, line, theme.faint, size=0.9) for row, line in lines]
    return [Text(corner, title, theme.text, bold=True), *texts]


def _antennas(seen: Inspection, box: Box, theme: Theme) -> list[Shape]:
    array, live = seen.array, seen.live[0]
    completed, measured = seen.filled.completion.samples[0].real, seen.frame.samples[0, live].real
    entries: list[Entry] = [("dot", theme.text, "measured"), ("ring", theme.source, "filled in")]
    if isinstance(array, SparseArray):
        points, x_label = array.elements[live], "grid point"
    else:
        points, measured, entries, x_label = np.empty(0, int), measured[:0], entries[1:], "point of the virtual line"
    reach = np.abs(np.concatenate([completed, measured])).max() or 1.0
    limits = (-0.02 * array.size, 1.02 * array.size - 1), (-1.2, 1.2)
    plot = _Plot(box, theme, "Antennas", entries, f"{x_label} (first snapshot, real part, scaled to 1)", *limits)
    line, size = plot.place(np.arange(array.size), completed / reach), min(0.55, max(box.width / array.size, 0.2))
    return [
        *plot.shapes,
        Line(line, theme.source, opacity=0.45),
        Marks(np.delete(line, points), theme.source, "ring", size),
        Marks(plot.place(points, measured / reach), theme.text, "dot", 0.6),
    ]


def _singular_values(seen: Inspection, box: Box, theme: Theme) -> list[Shape]:
    title = "Singular values (dB)"
    if seen.singular_values_db is None:
        return _without_a_plot(box, theme, title, "The Hankel matrix of this frame is too large to take apart.")
    before_db, after_db = (values[:_SHOWN_SINGULAR_VALUES] for values in seen.singular_values_db)
    numbers = 1 + np.arange(len(after_db))
    entries: list[Entry] = [("cross", theme.faint, "gaps at zero"), ("dot", theme.source, "completed")]
    plot = _Plot(box, theme, title, entries, "number, from the largest", (0.3, len(numbers) + 0.7), (-_RANGE_DB - 3, 5))
    return [
        *plot.shapes,
        Marks(plot.place(numbers, before_db), theme.faint, "cross", 0.4),
        Marks(plot.place(numbers, after_db.clip(-_RANGE_DB)), theme.source, "dot", 0.55),
    ]


def _weights(seen: Inspection, box: Box, theme: Theme) -> list[Shape]:
    if seen.filled.weights is None:
        return _without_a_plot(box, theme, "Weights", "Only the paper's methods have weights to show.")
    if (gain_db := seen.weight_gain_db) is not None:
        limits = (seen.angles_deg[0], seen.angles_deg[-1]), (max(min(gain_db.min() - 2, -10), -_RANGE_DB), 2)
        entries: list[Entry] = [("square", theme.dual, "gain on a plane wave")]
        plot = _Plot(box, theme, "Full weights (dB)", entries, "angle (degrees)", *limits)
        truths = plot.upright_lines(seen.true_angles_deg, theme.truth)
        return [*plot.shapes, *truths, Line(plot.place(seen.angles_deg, gain_db), theme.dual, 0.14)]
    # A diagonal is held as its squares, and a full matrix shows the squared length of each row.
    sides = [
        np.sum(np.abs(side.matrix) ** 2, axis=1) if isinstance(side, SubspaceWeight) else side
        for side in seen.filled.weights
    ]
    left, right = (side / side.mean() for side in sides)
    limits = (0, max(len(left), len(right), 2) - 1), (0, max(2, left.max(), right.max()))
    entries = [("square", theme.dual, "left"), ("square", theme.faint, "right")]
    plot = _Plot(box, theme, "Diagonal weights", entries, "row or column", *limits)
    return [
        *plot.shapes,
        Line(plot.place(np.arange(len(left)), left), theme.dual, 0.2),
        Line(plot.place(np.arange(len(right)), right), theme.faint, dashed=True),
    ]


def _residuals(seen: Inspection, box: Box, theme: Theme) -> list[Shape]:
    if seen.filled.history is None or not len(seen.filled.history):
        return _without_a_plot(box, theme, "ADMM residuals", "Only the paper's methods keep the ADMM's history.")
    iterations, *residuals = seen.filled.history.T
    tolerance_db = float(_db(np.array(seen.settings.tuning.tolerance)))
    entries: list[Entry] = [("square", theme.source, "primal"), ("square", theme.warning, "dual")]
    limits = (0, 1.03 * max(iterations[-1], 1)), (min(tolerance_db, -20) - 20, 5)
    plot = _Plot(box, theme, "ADMM residuals (dB)", entries, "iteration (dashed: tolerance)", *limits)
    shapes = [*plot.shapes, Line(plot.place(limits[0], [tolerance_db] * 2), theme.text, dashed=True, opacity=0.6)]
    for values, (_, colour, _) in zip(residuals, entries, strict=True):
        points = plot.place(iterations, _db(values))
        shapes += [Line(points, colour, 0.14), Marks(points[-1:], colour, "dot", 0.45)]
    return shapes


def _spectrum(seen: Inspection, box: Box, theme: Theme) -> list[Shape]:
    angles_deg, truth_deg = seen.angles_deg, seen.true_angles_deg
    measured_db, completed_db = seen.spectra_db
    top_db = 5 * math.ceil(max(measured_db.max(), completed_db.max()) / 5) + 3
    entries: list[Entry] = [("square", theme.beam, "measured antennas"), ("square", theme.source, "completed line")]
    if len(truth_deg):
        entries.append(("diamond", theme.truth, "true angles"))
    limits = (angles_deg[0], angles_deg[-1]), (top_db - _RANGE_DB, top_db)
    plot = _Plot(box, theme, "Spectrum (dB)", entries, "angle (degrees)", *limits)
    return [
        *plot.shapes,
        *plot.upright_lines(truth_deg, theme.truth),
        Line(plot.place(angles_deg, measured_db), theme.beam),
        Line(plot.place(angles_deg, completed_db), theme.source, 0.16),
        Marks(plot.place(truth_deg, np.full(len(truth_deg), top_db)), theme.truth, "diamond", 0.6),
    ]
