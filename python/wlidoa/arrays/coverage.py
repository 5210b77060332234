"""The angles and frequencies at which a learned response holds."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .base import wrapped_deg
from .corrections import Axis

# Just off a whole number, so that the rounding in a file moves no edge.
_MARGIN_DEG = 5.001
# Cross-validation bridges twice the usual step, and so tells nothing of a much wider gap.
_BRIDGED_STEPS = 2.5
_BRIDGED_DEG = (20.0, 60.0)
# In cycles: 12 degrees around the compass. A sharper edge would need a longer virtual line.
_FADE = 1 / 30
_FADE_ORDER = 18
_FADE_POINTS = 720
# Cables that differ by a metre turn a phase by 5 degrees over this step, as for a calibration.
_RETUNE_HZ = 2.8e6
_RETUNE_SHARES = (0.001, 0.01)


def near_frequency(learned_hz: float, tuned_hz: float, reach_hz: float = 0.0) -> bool:
    """`reach_hz` is how far to either side of `learned_hz` the measurements went."""
    return bool(abs(tuned_hz - learned_hz) - reach_hz <= np.clip(_RETUNE_HZ, *np.multiply(_RETUNE_SHARES, learned_hz)))


class Coverage:
    """`sectors_deg` (S, 2) run clockwise between measured angles, and end where a gap is too wide to bridge."""

    def __init__(self, axis: Axis, angles_deg: np.ndarray) -> None:
        self._axis = axis
        angles = np.unique(axis.folded_deg(angles_deg))
        gaps = np.diff(angles, append=angles[0] + 360)
        wide = gaps > np.clip(_BRIDGED_STEPS * np.median(gaps), *_BRIDGED_DEG) + 1e-6
        self.is_whole = not wide.any()
        ends = np.flatnonzero(wide)
        starts = (np.roll(ends, 1) + 1) % len(angles)
        self.sectors_deg = np.array([[-180.0, 180.0]]) if self.is_whole else angles[np.column_stack([starts, ends])]
        self._fade = self._fade_series()

    def holds(self, angles_deg: np.ndarray) -> np.ndarray:
        starts, ends = self.sectors_deg.T
        past_start = (self._axis.folded_deg(angles_deg)[:, None] - starts + _MARGIN_DEG) % 360
        return np.asarray(self.is_whole | (past_start <= (ends - starts) % 360 + 2 * _MARGIN_DEG).any(axis=1))

    @property
    def order(self) -> int:
        """The highest harmonic of `share`."""
        return len(self._fade) // 2

    def share(self, angles_deg: np.ndarray) -> np.ndarray:
        """One where measurements hold, and falling smoothly to zero away from them."""
        return np.asarray((self._fade @ self._axis.harmonics(angles_deg, self.order)).real)

    def _fade_series(self) -> np.ndarray:
        grid_deg, cycles = self._axis.grid_deg(1), np.arange(_FADE_POINTS) / _FADE_POINTS
        exist, held = self._axis.cycles(grid_deg), self.holds(grid_deg)

        def near(places: np.ndarray) -> np.ndarray:
            return np.asarray(np.abs((places[:, None] - exist[held] + 0.5) % 1 - 0.5).min(axis=1) <= 2.5 * _FADE)

        if near(exist).all():
            return np.ones(1)
        smooth = gaussian_filter1d(near(cycles).astype(float), _FADE * _FADE_POINTS, mode="wrap")
        return np.asarray(np.fft.fft(smooth)[np.arange(-_FADE_ORDER, _FADE_ORDER + 1)] / _FADE_POINTS)

    def __str__(self) -> str:
        if self.is_whole:
            return "all round the compass"
        spans = [f"{a:+.0f}" if a == b else f"{a:+.0f} to {b:+.0f}" for a, b in wrapped_deg(self.sectors_deg)]
        return f"at {', '.join(spans)} degrees"
