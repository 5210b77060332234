"""How a real array's response differs from its nominal one, and the ridge regression that fits the difference.

With the nominal response a and a direction d in cycles, channel m responds with

    gains[m] (a[m] + sum_n coupling[m, n] a[n] + a[m] sum_k series[m, k] exp(j 2 pi k d)),  k = -order to order.

Self-calibration also scales the phases of a about the array's centre, and gives each channel a delay.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .antennas import broadside_of
from .base import Array, wrapped_deg

CABLE_DELAY_S = 5e-9
"""What a channel's delay is taken to be, rms, until it is measured: that of one metre of cable."""
MAX_STRETCH = 2.0
"""No scale lies further than this from one."""

_MOST_ALIGNMENTS = 8
_ALIGNED = 1e-3
# Keeps a row that fits nothing from being scaled without limit.
_RESCALING_COST = 0.01
# Two sines at opposite ends of a straight array are then half a cycle apart, and not neighbours.
_CYCLES_A_SINE = 0.225


@dataclass(frozen=True)
class Axis:
    """The one number that an array's response depends on: the angle, or for a straight array its sine."""

    broadside_deg: float | None

    @classmethod
    def of(cls, array: Array) -> Axis:
        return cls(broadside_of(array.positions) if array.full_circle else 0.0)

    def folded_deg(self, angles_deg: np.ndarray) -> np.ndarray:
        """On the side of a straight array where its results lie."""
        if self.broadside_deg is None:
            return wrapped_deg(angles_deg)
        turn = wrapped_deg(angles_deg - self.broadside_deg)
        return self.broadside_deg + np.where(np.abs(turn) > 90, wrapped_deg(180 - turn), turn)

    def cycles(self, angles_deg: np.ndarray) -> np.ndarray:
        if self.broadside_deg is None:
            return angles_deg / 360
        return np.asarray(_CYCLES_A_SINE * np.sin(np.radians(angles_deg - self.broadside_deg)))

    def harmonics(self, angles_deg: np.ndarray, order: int) -> np.ndarray:
        """Shape (2 order + 1, K)."""
        return np.exp(2j * np.pi * np.outer(np.arange(-order, order + 1), self.cycles(angles_deg)))

    def virtual_points(self, order: int) -> int:
        """How far harmonics of this order lengthen the virtual line at either end."""
        return order if self.broadside_deg is None else (order + 1) // 2

    def grid_deg(self, step_deg: float) -> np.ndarray:
        half = 180 if self.broadside_deg is None else 90
        return np.asarray((self.broadside_deg or 0) + np.linspace(-half, half, round(2 * half / step_deg) + 1))


@dataclass(frozen=True, eq=False)
class Corrections:
    gains: np.ndarray
    """Shape (M,)."""
    coupling: np.ndarray
    """Shape (M, M)."""
    series: np.ndarray
    """Shape (M, 2 order + 1)."""
    delays_s: np.ndarray | None = None
    """Of each channel, shape (M,). The gains hold at the frequency where they were learned."""
    scale: complex = 1
    """The real part is the array's size over its nominal one. The imaginary part shadows the far antennas."""

    @classmethod
    def of_gains(cls, gains: np.ndarray) -> Corrections:
        return cls(gains, np.zeros((len(gains),) * 2, complex), np.zeros((len(gains), 1), complex))

    @property
    def order(self) -> int:
        return self.series.shape[1] // 2

    def gains_at(self, offset_hz: float) -> np.ndarray:
        """The channels' gains at this distance from the frequency where they were learned."""
        return self.gains if self.delays_s is None else self.gains * np.exp(-2j * np.pi * offset_hz * self.delays_s)

    def steering(self, nominal: Array, axis: Axis, angles_deg: np.ndarray, share: np.ndarray | float = 1) -> np.ndarray:
        """Shape (M, K). `share` of the coupling and the series is applied at each angle."""
        waves = nominal.steering(angles_deg)
        if self.scale != 1:
            waves = waves * np.exp(1j * (self.scale - 1) * centred_paths(nominal.positions, angles_deg))
        bend = self.coupling @ waves + waves * (self.series @ axis.harmonics(angles_deg, self.order))
        return np.asarray(self.gains[:, None] * (waves + share * bend))


@dataclass(frozen=True)
class Uncertainty:
    """What a self-calibration leaves, as the independent phase errors that would move a bearing as much."""

    reach_hz: float
    """From the middle of the band that was heard to its edges."""
    phase_errors_deg: tuple[float, ...]
    """The rms at the lower edge, in the middle and at the upper edge."""

    def at(self, offset_hz: float) -> float:
        """The errors of the delays make the variance a parabola. Beyond the band, unknown cables add theirs."""
        lower, middle, upper = (error**2 for error in self.phase_errors_deg)
        x = offset_hz / self.reach_hz if self.reach_hz else 0.0
        variance = middle + x * (upper - lower) / 2 + x**2 * max((upper + lower) / 2 - middle, 0)
        beyond_deg = 360 * CABLE_DELAY_S * max(abs(offset_hz) - self.reach_hz, 0)
        return math.sqrt(max(variance, min(lower, middle, upper)) + beyond_deg**2)


@dataclass(frozen=True)
class Model:
    """What is fitted beside the gains, and how freely."""

    ridge: float
    """The power of the measurements' errors over that expected of the coupling."""
    order: int = 0
    series_power: float = 0.0
    """Expected of the series, over that of the coupling."""


def centred_paths(positions: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """The unwrapped phases (M, K) of ideal antennas at `positions`, in wavelengths, about their centroid."""
    angles = np.radians(angles_deg)
    return np.asarray(2 * np.pi * (positions - positions.mean(axis=0))[:, :2] @ [np.cos(angles), -np.sin(angles)])


def unit_columns(columns: np.ndarray) -> np.ndarray:
    """Scaled to a mean power of one."""
    return np.asarray(columns / np.sqrt(np.mean(np.abs(columns) ** 2, axis=0)))


def shared_column(columns: np.ndarray) -> np.ndarray:
    """The vector that `columns` are most nearly multiples of."""
    return np.asarray(np.linalg.svd(unit_columns(columns), full_matrices=False)[0][:, 0])


def fit_gains(waves: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """`measured` (M, K) has any scale and phase in each column, and `waves` is the nominal response."""
    levels = np.sqrt(np.mean(np.abs(unit_columns(measured)) ** 2, axis=1)) + 1e-9
    phases = np.angle(shared_column(measured / waves / levels[:, None]))
    return np.asarray(levels * np.exp(1j * (phases - phases[0])))


def fit(nominal: Array, axis: Axis, angles_deg: np.ndarray, measured: np.ndarray, model: Model | None) -> Corrections:
    """The corrections that best give `measured` (M, K), up to a factor a column. Without a model, gains alone.

    Each channel is a ridge regression in its dual form, of size K. For given factors the cost is then a quadratic,
    so one Gauss-Newton step moves all factors together. Fitting and aligning in turn would take hundreds of rounds.
    """
    waves = nominal.steering(angles_deg)
    gains = fit_gains(waves, measured)
    if model is None:
        return Corrections.of_gains(gains)
    targets = unit_columns(measured / gains[:, None])
    harmonics = axis.harmonics(angles_deg, model.order)
    coupling_powers, series_powers = _coupling_powers(nominal.positions), _series_powers(model)
    kernels = (waves.T * coupling_powers[:, None]) @ waves.conj()
    kernels += waves[:, :, None] * ((harmonics.T * series_powers) @ harmonics.conj()) * waves.conj()[:, None]
    precisions = np.linalg.inv(kernels + model.ridge * np.eye(len(angles_deg)))

    targets = targets * np.exp(-1j * np.angle(np.sum(waves.conj() * targets, axis=0)))
    duals = (precisions @ (targets - waves)[:, :, None])[:, :, 0]
    for _ in range(_MOST_ALIGNMENTS):
        fitted = targets - model.ridge * duals
        curvature = np.sum(fitted.conj()[:, :, None] * precisions * fitted[:, None], axis=0)
        curvature += _RESCALING_COST * np.eye(len(angles_deg))
        step = np.linalg.solve(curvature, np.sum(fitted.conj() * duals, axis=0))
        targets = targets * np.exp(-step / np.maximum(1, 2 * np.abs(step)))
        duals = (precisions @ (targets - waves)[:, :, None])[:, :, 0]
        if np.abs(step).max() < _ALIGNED:
            break
    # The ridge shrinks the whole response, which would leave it weaker than the gains alone that it fades into.
    scale = 1 / np.sqrt(np.mean(np.abs(targets - model.ridge * duals) ** 2))
    coupling = scale * coupling_powers * (duals @ waves.conj().T) + (scale - 1) * np.eye(len(gains))
    return Corrections(gains, coupling, scale * series_powers * ((duals * waves.conj()) @ harmonics.conj().T))


def _coupling_powers(positions: np.ndarray) -> np.ndarray:
    """A field falls with distance. Each row sums to one, beside the one that lets the channel's own gain move."""
    squares = np.sum((positions[:, None] - positions) ** 2, axis=2)
    np.fill_diagonal(squares, np.inf)
    return np.asarray(1 / squares / np.sum(1 / squares, axis=1, keepdims=True) + np.eye(len(positions)))


def _series_powers(model: Model) -> np.ndarray:
    """Patterns are mostly smooth, and shadows have edges. So the powers fall as a square, by 20 dB at the highest."""
    powers = 1 / (1 + (10 * np.arange(-model.order, model.order + 1) / max(model.order, 1)) ** 2)
    return np.asarray(model.series_power * powers / powers.sum())
