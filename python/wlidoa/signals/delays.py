"""From calibration measurements to the channels' delays, and to how far those can be trusted.

Against channel 0, a channel has a gain, a phase and two delays. The cable's delay turns the phase with the signal's
frequency. The skew of the sampling instants turns it with the offset from the tuned frequency alone:

    change of phase = -2 pi (cable * (change of tuning + change of offset) + skew * change of offset)

Both start from a Gaussian prior about zero, and each measurement updates them as in a Kalman filter. The phase error
that remains travels with the streams as a table across the band, and widens the deviations of angles.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.manifold import Manifold

_CABLE_STD_S = 5e-9
"""A metre of coaxial cable."""
_LONGEST_CABLE_STD_S = 20e-9
"""A measured delay beyond this is more likely the receiver's than a cable's."""
_SKEW_STD_SAMPLES = 0.1
_DRIFT_RAD = math.radians(0.5)
"""Between two measurements."""
_RIPPLE_RAD = math.radians(30)
"""What antennas and filters add to a pure delay, over a change of tuning as large as the frequency itself."""
_UNWRAP_ODDS = 100
_IMPLAUSIBLE_STDS = 10
_MOVED_RAD = math.radians(10)
_TABLE_POINTS = 129


@dataclass(frozen=True, eq=False)
class Measurement:
    """One complex factor a channel, and the conditions under which it was measured, as far as known."""

    corrections: np.ndarray
    """Shape (M,). Multiply the samples by it."""
    frequency_hz: float | None = None
    """What the radio was tuned to."""
    elements: tuple[int, ...] | None = None
    spacing: float | None = None
    """In wavelengths, at the reference's frequency."""
    pilot_deg: float | None = None
    """None if the signal came through a splitter."""
    sample_rate_hz: float | None = None
    """None if the reference's place in the band is unknown. The corrections then serve for every offset."""
    offset_hz: float = 0.0
    """Of the reference, from the tuned frequency."""
    delays_s: np.ndarray | None = None
    """Cable and skew together, if the reference was wide enough to show them."""
    delay_std_s: float = 0.0
    positions: np.ndarray | None = None
    """In place of `elements` and `spacing` for antennas off the grid: x and y in wavelengths, shape (M, 2)."""

    @property
    def gains_db(self) -> np.ndarray:
        """Each channel's own gain, which the correction undoes."""
        return -20 * np.log10(np.abs(self.corrections)) + 0.0

    @property
    def phases_deg(self) -> np.ndarray:
        """Each channel's own phase, which the correction undoes."""
        return -np.angle(self.corrections, deg=True) + 0.0

    @property
    def place(self) -> tuple[float | None, float]:
        return self.frequency_hz, self.offset_hz

    def retune_hz(self, frequency_hz: float | None) -> float:
        """From this measurement's tuning to another; zero if either is unknown."""
        return frequency_hz - self.frequency_hz if frequency_hz and self.frequency_hz else 0.0


class DelayFit:
    """What `measurements` say about one tuning. The nearest of them holds exactly, and the others give the delays."""

    def __init__(self, measurements: Sequence[Measurement], frequency_hz: float | None, offset_hz: float) -> None:
        self.nearest, *others = sorted(
            measurements, key=lambda m: (abs(m.retune_hz(frequency_hz)), abs(m.offset_hz - offset_hz))
        )
        self._frequency_hz = frequency_hz
        rate = self.nearest.sample_rate_hz
        others = [other for other in others if bool(other.sample_rate_hz) == bool(rate)]
        self._delays_s = np.zeros((2, len(self.nearest.corrections)))
        self._covariance = np.diag([_CABLE_STD_S, _SKEW_STD_SAMPLES / rate if rate else 0]) ** 2
        if wide := next((m for m in (self.nearest, *others) if m.delays_s is not None), None):
            self._take_delays(np.asarray(wide.delays_s), wide.delay_std_s)
        in_order = sorted((self.nearest, *others), key=lambda m: (m.frequency_hz or 0, m.offset_hz))
        # Short steps first: each narrows the delays, which lets the turns of a longer one be counted.
        steps = sorted(itertools.pairwise(in_order), key=lambda step: self._expected(*step))
        for step in steps:
            self._take_step(*step)
        # Steps that the delays fail to explain make every prediction less certain.
        misfits = [np.mean(self._surprise_rad(*step)[1:] ** 2) / self._expected(*step) for step in steps]
        self._inflation = max([1.0, *misfits])

    @property
    def delays_s(self) -> np.ndarray:
        """Each channel's delay within the sampled band."""
        return self._delays_s.sum(axis=0) * bool(self.nearest.sample_rate_hz)

    def corrections(self, offset_hz: float) -> np.ndarray:
        return self._carried(self.nearest, self._frequency_hz, offset_hz)

    def error_deg(self, offset_hz: ArrayLike) -> np.ndarray:
        """The rms phase error that carrying the nearest measurement to each offset adds."""
        return np.degrees(np.sqrt(self._inflation * self._variance(self.nearest, self._frequency_hz, offset_hz)))

    def contradicts(self, other: Measurement) -> bool:
        """Whether no plausible delays lead to the phases of `other`."""
        std_rad = math.sqrt(self._variance(self.nearest, *other.place))
        return bool(np.abs(self._surprise_rad(self.nearest, other)).max() > _MOVED_RAD + _IMPLAUSIBLE_STDS * std_rad)

    def _carried(self, start: Measurement, frequency_hz: float | None, offset_hz: float) -> np.ndarray:
        return start.corrections * np.exp(1j * _levers(start, frequency_hz, offset_hz) @ self._delays_s)

    def _surprise_rad(self, start: Measurement, end: Measurement) -> np.ndarray:
        ratios = end.corrections / self._carried(start, *end.place)
        return np.angle(ratios / ratios[0])

    def _variance(self, start: Measurement, frequency_hz: float | None, offset_hz: ArrayLike) -> np.ndarray:
        levers = _levers(start, frequency_hz, offset_hz)
        return np.maximum(np.sum(levers @ self._covariance * levers, axis=-1), 0) + _ripple(start, frequency_hz)

    def _expected(self, start: Measurement, end: Measurement) -> float:
        """The variance of `_surprise_rad`."""
        return float(self._variance(start, *end.place)) + _DRIFT_RAD**2

    def _take_delays(self, delays_s: np.ndarray, std_s: float) -> None:
        # Delays that are larger than expected show that the prior is too narrow for this radio.
        seen = float(np.mean(delays_s[1:] ** 2)) - std_s**2
        self._covariance = np.maximum(self._covariance, np.diag([min(seen, _LONGEST_CABLE_STD_S**2), seen]))
        self._update(np.ones(2), delays_s, std_s**2)

    def _take_step(self, start: Measurement, end: Measurement) -> None:
        """Learn from the change between two measurements, unless its number of whole turns is in doubt."""
        surprise_rad = self._surprise_rad(start, end)
        variance = max(self._expected(start, end), float(np.mean(surprise_rad[1:] ** 2)))
        # The log of the odds of a Gaussian at the surprise against one a turn further on.
        if 2 * np.pi * (np.pi - np.abs(surprise_rad).max()) / variance >= math.log(_UNWRAP_ODDS):
            self._update(_levers(start, *end.place), surprise_rad, _DRIFT_RAD**2 + _ripple(start, end.frequency_hz))

    def _update(self, levers: np.ndarray, surprises: np.ndarray, variance: float) -> None:
        spread = self._covariance @ levers
        gain = spread / (levers @ spread + variance)
        self._delays_s += np.outer(gain, surprises)
        self._covariance -= np.outer(gain, spread)


def _levers(start: Measurement, frequency_hz: float | None, offset_hz: ArrayLike) -> np.ndarray:
    """Radians for a second of cable and for a second of skew, along the last axis."""
    shift_hz = np.subtract(offset_hz, start.offset_hz) * bool(start.sample_rate_hz)
    return 2 * np.pi * np.stack([start.retune_hz(frequency_hz) + shift_hz, shift_hz], axis=-1)


def _ripple(start: Measurement, frequency_hz: float | None) -> float:
    return (_RIPPLE_RAD * start.retune_hz(frequency_hz) / (start.frequency_hz or 1)) ** 2


def table_cycles(points: int = _TABLE_POINTS) -> np.ndarray:
    """The offsets, as fractions of the sample rate, that a table across the sampled band is for."""
    return np.linspace(-0.5, 0.5, points)


def rms_in_band(table: np.ndarray, centre_cycles: float, width_cycles: float) -> float:
    """Of a table across the sampled band, within a part of it."""
    cycles = centre_cycles + width_cycles * table_cycles()
    return float(np.sqrt(np.mean(np.interp(cycles, table_cycles(len(table)), table) ** 2)))


def widened_std_deg(manifold: Manifold, angles_deg: np.ndarray, std_deg: np.ndarray, error_deg: float) -> np.ndarray:
    """`std_deg`, or if that is more, the deviation that independent phase errors of `error_deg` rms cause.

    The part of them that looks like a change of direction leaves no residual, so the data cannot show it.
    """
    directions = manifold.directions(angles_deg).tolist()
    return np.maximum(std_deg, [manifold.core.phase_deviation_deg(direction, error_deg) for direction in directions])
