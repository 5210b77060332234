"""The model of an array's errors.

A transmitter at the angle theta and the frequency f has the signature, up to a factor,

    diag(gains exp(-j 2 pi (f - f0) delays)) (I + Z)^-1 exp(j scale paths(theta, f)).

`paths` are the phases of ideal antennas. The real part of `scale` is the array's size over its nominal one, and the
imaginary part is the shadow of a body between the antennas. Z holds the mutual impedances, a function of distance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays.antennas import dipole_coupling
from ...arrays.base import Array
from ...arrays.corrections import CABLE_DELAY_S, Axis, centred_paths
from ...arrays.learned import LearnedArray, nominal_of

# The priors, as standard deviations.
# A Gaussian of this width has at its peak the density of a phase or an angle that may be anything.
ANY_PHASE = math.sqrt(2 * math.pi)
_LOG_GAIN = 0.35
_SCALE = 0.15
# Of the mutual impedances: their size against those of dipoles, and each departure from the dipoles' shape.
_DIPOLE_SHARE, _OTHER_COUPLING = 0.7, 0.2
_COUPLING_SHAPES = 4

_NUDGE = 1e-5


@dataclass(frozen=True)
class Model:
    """Which errors are allowed beside the gains."""

    coupling: bool = False
    scale: bool = False
    delay_s: float = CABLE_DELAY_S
    """The standard deviation of a channel's delay."""
    phase: float = ANY_PHASE
    """That of its phase, in radians."""
    log_odds: float = 0.0


@dataclass(frozen=True, eq=False)
class Errors:
    """The model's parameters. Each part of `values` is a view that can be written to."""

    values: np.ndarray
    sensors: int

    @property
    def log_gains(self) -> np.ndarray:
        return self.values[: self.sensors]

    @property
    def phases(self) -> np.ndarray:
        return self.values[self.sensors : 2 * self.sensors]

    @property
    def delays_s(self) -> np.ndarray:
        return self.values[2 * self.sensors : 3 * self.sensors]

    @property
    def stretch(self) -> np.ndarray:
        """The scale less one, as one complex number."""
        return self.values[3 * self.sensors : 3 * self.sensors + 2].view(complex)

    @property
    def impedances(self) -> np.ndarray:
        """The complex weight of each shape of coupling. The first is that of dipoles."""
        return self.values[3 * self.sensors + 2 :].view(complex)


class Geometry:
    """The response of an array with errors. `array` is tuned to `frequency_hz`, from which offsets count.

    If `array` is a learned one, the errors are those on top of what it has learned.
    """

    def __init__(self, array: Array, frequency_hz: float | None) -> None:
        self.array, self.frequency_hz, self.sensors, self.axis = array, frequency_hz, array.sensors, Axis.of(array)
        self._positions = array.positions[:, :2]
        # A spacing that was given in wavelengths does not follow the frequency.
        follows = nominal_of(array).frequency_hz is not None
        self._growth_per_hz = 1 / frequency_hz if frequency_hz and follows else 0.0

    def no_errors(self) -> Errors:
        return Errors(np.zeros(3 * self.sensors + 2 + 2 * len(self._shapes)), self.sensors)

    def prior_deviations(self, model: Model) -> np.ndarray:
        prior = self.no_errors()
        prior.log_gains[:], prior.phases[:], prior.delays_s[:] = _LOG_GAIN, model.phase, model.delay_s
        # A line has no inside to cast a shadow.
        prior.stretch[:] = model.scale * _SCALE * (1 + 1j * (self.axis.broadside_deg is None))
        prior.impedances[:] = model.coupling * _OTHER_COUPLING * (1 + 1j)
        prior.impedances[0] *= _DIPOLE_SHARE / _OTHER_COUPLING
        return prior.values

    def coupling(self, errors: Errors) -> np.ndarray:
        """The matrix (I + Z)^-1."""
        return np.linalg.inv(np.eye(self.sensors) + np.tensordot(errors.impedances, self._shapes, 1))

    def channels(self, errors: Errors, offsets_hz: np.ndarray) -> np.ndarray:
        """The complex gains at K offsets, shape (K, M)."""
        return np.exp(errors.log_gains + 1j * (errors.phases - 2 * np.pi * np.outer(offsets_hz, errors.delays_s)))

    def antennas(self, errors: Errors, angles: np.ndarray, offsets_hz: np.ndarray | float = 0.0) -> np.ndarray:
        """The response before the channels' gains to K angles in radians, shape (K, M)."""
        ideal = np.exp(1j * (1 + errors.stretch) * self._paths(angles, offsets_hz))
        return np.asarray(ideal @ self.coupling(errors).T * self._learned(angles))

    def linearised(
        self, errors: Errors, angles: np.ndarray, offsets_hz: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The response (K, M), and the derivatives of its logarithm by the angle (K, M) and the errors (K, M, P)."""
        coupling, scale, paths = self.coupling(errors).T, 1 + errors.stretch, self._paths(angles, offsets_hz)
        ideal = np.exp(1j * scale * paths)
        coupled = ideal @ coupling
        by_angle = (1j * scale * self._paths(angles + np.pi / 2, offsets_hz) * ideal) @ coupling
        by_complex = np.concatenate([[1j * paths * ideal], -coupled @ self._shapes]) @ coupling / coupled
        by_errors = np.zeros((*paths.shape, len(errors.values)), complex)
        own = np.arange(self.sensors)
        by_errors[:, own, own], by_errors[:, own, self.sensors + own] = 1, 1j
        by_errors[:, own, 2 * self.sensors + own] = -2j * np.pi * offsets_hz[:, None]
        by_errors[:, :, 3 * self.sensors :: 2] = by_complex.transpose(1, 2, 0)
        by_errors[:, :, 3 * self.sensors + 1 :: 2] = 1j * by_complex.transpose(1, 2, 0)
        learned = self._learned(angles)
        by_angle = by_angle / coupled + (self._learned(angles + _NUDGE) / learned - 1) / _NUDGE
        return self.channels(errors, offsets_hz) * coupled * learned, by_angle, by_errors

    @cached_property
    def phase_per_radian(self) -> float:
        """The most that the phases move, rms, when a source turns by one radian."""
        return float(2 * np.pi * np.sqrt(np.linalg.eigvalsh(np.cov(self._positions.T, bias=True))[-1]))

    def is_narrow(self, offsets_hz: np.ndarray) -> bool:
        """Whether one response of the antennas serves a coarse scan at all these offsets."""
        return bool(self.phase_per_radian * self._growth_per_hz * np.abs(offsets_hz).max() < 0.05)

    def grid(self, phase_step: float) -> np.ndarray:
        """Angles in radians, between which the phases move by `phase_step` rms at most."""
        return np.radians(self.axis.grid_deg(min(10.0, math.degrees(phase_step / self.phase_per_radian))))

    def _learned(self, angles: np.ndarray) -> np.ndarray | float:
        """The array's own response over the nominal one."""
        if not isinstance(self.array, LearnedArray):
            return 1.0
        return np.asarray(self.array.steering(np.degrees(angles)) / self.array.nominal.steering(np.degrees(angles))).T

    def _paths(self, angles: np.ndarray, offsets_hz: np.ndarray | float) -> np.ndarray:
        return np.asarray(
            (centred_paths(self._positions, np.degrees(angles)) * (1 + self._growth_per_hz * offsets_hz)).T
        )

    @cached_property
    def _shapes(self) -> np.ndarray:
        """Symmetric matrices (B, M, M): the dipoles' impedances, and those times smooth functions of the distance.

        A free matrix could turn or mirror a circle unnoticed. One that depends on distance alone cannot.
        """
        distances = np.linalg.norm(self._positions[:, None] - self._positions, axis=2)
        dipoles = np.linalg.inv(dipole_coupling(distances)) - np.eye(self.sensors)
        np.fill_diagonal(dipoles, 0)
        nearest = distances[distances > 0].min()
        nearness = np.divide(nearest, distances, out=np.zeros_like(distances), where=distances > 0)
        count = min(_COUPLING_SHAPES, len(np.unique(nearness.round(2))) - 1)
        lowest = nearness[nearness > 0].min()
        along = np.pi * (1 - nearness) / max(1 - lowest, 1e-9)
        return np.array([dipoles, *(dipoles * np.cos(order * along) for order in range(1, count))])
