"""Which of a result's sources are echoes, and which of a transmitter's paths is the direct one.

Two things tell an echo from another transmitter. It carries the same waveform as the direct wave. And along a road it
comes and goes, while the direct wave stays.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..arrays.base import Array, wrapped_deg
from ..messages import Result

_LEAST_SAMPLES = 16
_COHERENT = 0.85
"""The correlation above which two sources carry one waveform."""
_ONE_WAVEFORM = 10.0
_ALIKE = 0.85
"""The same for two covariances, above which the paths have not changed."""
_FADING_RESULTS = 5
_MOVING_M_S, _USUAL_M_S, _STANDING_M_S = 1.0, 10.0, 0.5
_ECHOES_LAST_S = 90.0
_KNOWN_ECHOES = 16

_GRID_DEG = np.arange(0.0, 360.0, 2.0)
_PATH_STD_DEG = 8.0
"""Among echoes, a source is found about this far from its path, whatever the result says."""
_MISSED = 0.1
"""The likelihood of a direction without a source, beside that of a source which has all the power."""
_INDEPENDENT_M, _LONGEST_STEP_M = 15.0, 15.0
_DRIFT_DEG2_M, _JUMPS_M = 0.7, 1e-5
_STRETCH_M, _RIVAL_WITHIN_DEG, _RIVAL_DRIFT_BINS = 40.0, 10.0, 2
_RIVAL_MISSED, _RIVAL_PROVEN = -3.0, 18.0
"""Logarithms of odds. The second takes seven stretches at best, and an echo seldom lasts for three."""


def covariance_of(array: Array, result: Result) -> np.ndarray | None:
    """Return the covariance of a result's samples, with a norm of one, if there are enough of them."""
    if result.measured is None or np.size(result.measured) % array.sensors:
        return None
    rows = np.reshape(result.measured, (-1, array.sensors))
    if len(rows) < array.sensors or (result.sample_count or _LEAST_SAMPLES) < _LEAST_SAMPLES:
        return None
    if not (np.isfinite(rows).all() and rows.any(axis=0).all()):
        return None
    rows = rows / np.abs(rows).max()
    covariance = rows.T @ rows.conj()
    return np.asarray(covariance / np.linalg.norm(covariance))


def by_waveform(array: Array, result: Result, covariance: np.ndarray | None) -> list[list[int]]:
    """Return the numbers of the sources that carry each waveform. Stronger ones come first, in both lists.

    The sources' covariance is A+ (R - s I) A+^H, where A+ is the pseudo-inverse of their steering vectors and s is the
    noise power.
    """
    order, count = np.argsort(-result.powers_db).tolist(), len(result.angles_deg)
    if covariance is None or not 1 < count < array.sensors:
        return [[source] for source in order]
    powers = np.linalg.eigvalsh(covariance)
    noise = powers[: array.sensors - count].mean()
    scatter = (1 + 2 * math.sqrt(array.sensors / (result.sample_count or math.inf))) ** 2
    if powers[-2] < min(scatter * noise, powers[-1] / _ONE_WAVEFORM):  # a second waveform would stand out of the noise
        return [order]
    unmixing = np.linalg.pinv(array.steering(result.angles_deg))
    sources = np.abs(unmixing @ (covariance - noise * np.eye(array.sensors)) @ unmixing.conj().T)
    coherent = sources > _COHERENT * np.sqrt(np.outer(sources.diagonal(), sources.diagonal()))
    groups: list[list[int]] = []
    for source in order:
        if group := next((group for group in groups if coherent[source, group[0]]), None):
            group.append(source)
        else:
            groups.append([source])
    return groups


def _apart_deg(directions_deg: Sequence[float] | np.ndarray) -> np.ndarray:
    """From each of K directions to each of the grid's, in shape (K, grid)."""
    return np.abs(wrapped_deg(np.subtract.outer(directions_deg, _GRID_DEG)))


class Paths:
    """The ways by which one transmitter has been reaching the array. Directions are in degrees, as its track has them.

    The direct path's direction is a hidden Markov model on a grid. It drifts with the distance travelled, and each
    source makes its own direction likelier. Frames from one spot repeat the same echoes, so they count by distance too.
    """

    def __init__(self, time_s: float, speed_m_s: float | None, has_echoes: bool) -> None:
        self._time_s, self._echo_s, self._step_m, self._speed_m_s = time_s, -math.inf, 0.0, speed_m_s or 0.0
        self._fading = float(has_echoes)
        """The share of recent results whose covariance was unlike those before."""
        self._covariances: deque[np.ndarray] = deque(maxlen=2)
        self._echoes_deg: deque[float] = deque(maxlen=_KNOWN_ECHOES)
        self._direct, self._travelled_m = np.full(len(_GRID_DEG), 1 / len(_GRID_DEG)), 0.0
        self._rivals, self._strays, self._stretch_m = np.zeros(len(_GRID_DEG)), np.zeros(len(_GRID_DEG), bool), 0.0
        self.is_unchanged = False
        """Whether the last result's covariance was like those before."""

    @property
    def is_moving(self) -> bool:
        """Whether the array or the transmitter moves, by the pose or by the fading."""
        return self._speed_m_s > _MOVING_M_S or self._fading > 0.5

    @property
    def has_echoes(self) -> bool:
        return self._time_s - self._echo_s < _ECHOES_LAST_S

    @property
    def is_in_town(self) -> bool:
        """Whether it has been moving among echoes, so that no single result can be believed."""
        return self.has_echoes and self._travelled_m >= _INDEPENDENT_M

    def advance(self, time_s: float, speed_m_s: float | None, covariance: np.ndarray | None) -> None:
        """Begin on the next result from the transmitter's channel."""
        self.is_unchanged = False
        if covariance is not None:
            if self._covariances:
                self.is_unchanged = max(np.vdot(one, covariance).real for one in self._covariances) > _ALIKE
                self._fading += ((not self.is_unchanged) - self._fading) / _FADING_RESULTS
            self._covariances.append(covariance)
        self._speed_m_s = speed_m_s or 0.0
        if self._speed_m_s <= _MOVING_M_S:
            speed_m_s = _USUAL_M_S if self.is_moving else _STANDING_M_S
        self._step_m, self._time_s = (speed_m_s or 0.0) * max(time_s - self._time_s, 0), max(time_s, self._time_s)
        self._travelled_m += self._step_m * self.is_moving

    def note_echoes(self, directions_deg: Sequence[float] = ()) -> None:
        """Note that there are echoes, and the directions of those that are known by their waveform."""
        self._echo_s = self._time_s
        self._echoes_deg.extend(directions_deg)

    def is_known_echo(self, direction_deg: float) -> bool:
        return self.has_echoes and any(
            abs(math.remainder(direction_deg - one, 360)) < _PATH_STD_DEG for one in self._echoes_deg
        )

    def vote(self, directions_deg: Sequence[float], powers_db: Sequence[float]) -> None:
        """Take in the sources that this result has for the transmitter."""
        harmonics = np.arange(len(_GRID_DEG) // 2 + 1)
        blur = np.exp(-_DRIFT_DEG2_M * self._step_m * np.radians(harmonics) ** 2 / 2)
        jump = min(_JUMPS_M * self._step_m, 1) + 1e-12
        direct = np.fft.irfft(np.fft.rfft(self._direct) * blur).clip(0) * (1 - jump) + jump / len(_GRID_DEG)
        powers = 10 ** ((np.array(powers_db) - max(powers_db)) / 10)
        likelihood = _MISSED + powers / powers.sum() @ np.exp(-((_apart_deg(directions_deg) / _PATH_STD_DEG) ** 2) / 2)
        direct *= likelihood ** (min(self._step_m, _LONGEST_STEP_M) / _INDEPENDENT_M)
        self._direct = direct / direct.sum()

    def direct_deg(self) -> tuple[float, float] | None:
        """Return the direct path's direction, and half the angle that holds it 95 times in 100.

        It is None without echoes or without movement, since the track's own filter then knows better.
        """
        if not self.is_in_town:
            return None
        direction_deg = float(_GRID_DEG[self._direct.argmax()])
        apart_deg = _apart_deg([direction_deg])[0]
        order = np.argsort(apart_deg)
        return direction_deg, float(np.interp(0.95, self._direct[order].cumsum(), apart_deg[order])) / 2

    def note_strays(self, directions_deg: Sequence[float]) -> None:
        """Take in this result's sources that may be echoes or another transmitter's, even if there are none.

        Each stretch of road raises the odds of a rival where it had a stray, by more if strays were few. This is
        Page's cumulative sum test.
        """
        if len(directions_deg) > (not self.has_echoes):  # two transmitters seldom begin at once
            self.note_echoes()
        self._strays |= (_apart_deg(directions_deg) < _RIVAL_WITHIN_DEG).any(axis=0)
        self._stretch_m += self._step_m
        if self._stretch_m >= _STRETCH_M:
            shifts = range(-_RIVAL_DRIFT_BINS, _RIVAL_DRIFT_BINS + 1)
            rivals = np.max([np.roll(self._rivals, shift) for shift in shifts], axis=0)
            seen = -math.log(self._strays.mean() or 1)
            self._rivals = np.maximum(rivals + np.where(self._strays, seen, _RIVAL_MISSED), 0)
            self._strays[:], self._stretch_m = False, 0.0

    def is_rival(self, direction_deg: float) -> bool:
        """Return whether sources have kept coming from there for longer than an echo would. It says so only once."""
        apart_deg = _apart_deg([direction_deg])[0]
        if self._rivals[apart_deg.argmin()] < _RIVAL_PROVEN:
            return False
        self._rivals[apart_deg < 3 * _RIVAL_WITHIN_DEG] = 0
        return True

    def turn(self, by_deg: float) -> None:
        bins = round(by_deg / _GRID_DEG[1])
        self._direct, self._rivals, self._strays = (
            np.roll(one, bins) for one in (self._direct, self._rivals, self._strays)
        )
        self._echoes_deg.clear()
