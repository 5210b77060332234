"""An array whose response was learned from measurements."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .antennas import SeriesArray
from .base import Array
from .corrections import Axis, Corrections, Uncertainty, unit_columns
from .coverage import Coverage, near_frequency
from .manifold import Manifold
from .series import series_manifold

Nominal = TypeVar("Nominal", bound=Array)

_SPARE_POINTS = range(0, 25, 4)
_CLOSE_ENOUGH = 5e-4


class LearnedArray(SeriesArray):
    """A nominal array with corrections. `learn_array`, `self_calibrate` and `load_array` make one.

    Attributes:
        nominal: the array that it was learned from, at the frequency that this one is tuned to.
        angles_deg: where the measurements were made.
        learned_hz: their frequency, if it is known.
        frequency_hz: what it is tuned to, if that is known.
        uncertainty: what a self-calibration leaves; None for an array that was learned at known angles.
        as_learned: the same array before any retune.
    """

    def __init__(
        self,
        nominal: Array,
        corrections: Corrections,
        angles_deg: np.ndarray,
        learned_hz: float | None,
        expected_error: float,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        self.nominal, self.corrections, self.angles_deg = nominal, corrections, angles_deg
        self.learned_hz = self.frequency_hz = learned_hz
        self._expected_error = expected_error
        self._axis = Axis.of(nominal)
        self.uncertainty = uncertainty
        # A self-calibration has no free pattern, so it holds between and beyond the angles that were heard.
        self.coverage = Coverage(self._axis, self._axis.grid_deg(10) if uncertainty else angles_deg)
        self._whole = self._series(0)
        self._size = self._whole.size
        self.as_learned = self

    @property
    def positions(self) -> np.ndarray:
        return self.nominal.positions

    def _retuned(self, frequency_hz: float) -> LearnedArray | None:
        if frequency_hz == self.frequency_hz:
            return None
        tuned = copy.copy(self)
        tuned.frequency_hz, tuned.nominal = frequency_hz, self.nominal.at_frequency(frequency_hz)
        tuned._whole = tuned._series(self._size)
        return tuned

    def steering(self, angles_deg: ArrayLike, full: bool = False) -> np.ndarray:
        angles = np.ravel(angles_deg).astype(float)
        waves = self.corrections.steering(self.nominal, self._axis, angles, self.coverage.share(angles))
        waves = waves * (self.corrections.gains_at(self._offset_hz) / self.corrections.gains)[:, None]
        return self._completed(angles, waves) if full else waves

    def _series(self, least_size: int) -> Manifold:
        fades = bool(self.corrections.coupling.any() or self.corrections.series.any())
        extra_terms = self._axis.virtual_points(self.corrections.order + fades * self.coverage.order)
        angles_deg = self._axis.grid_deg(1)
        wanted = unit_columns(self.steering(angles_deg))
        # A straight array's virtual line only approximates its response, and must not add to the array's errors.
        for spare in _SPARE_POINTS:
            series = series_manifold(
                self.positions, self._axis.broadside_deg, self.steering, least_size, extra_terms + spare
            )
            fitted = unit_columns(series.steering_vectors(series.directions(angles_deg)))
            alike = np.abs(np.mean(wanted.conj() * fitted, axis=0))
            if np.mean(1 - alike**2) < max(self._expected_error / 4, _CLOSE_ENOUGH) ** 2:
                break
        return series

    @property
    def _offset_hz(self) -> float:
        return self.frequency_hz - self.learned_hz if self.frequency_hz and self.learned_hz else 0.0

    @property
    def _phase_error_deg(self) -> float:
        return self.uncertainty.at(self._offset_hz) if self.uncertainty else 0.0

    def _doubt(self, angles_deg: np.ndarray) -> str:
        reach_hz = self.uncertainty.reach_hz if self.uncertainty else 0.0
        if self.learned_hz and self.frequency_hz and not near_frequency(self.learned_hz, self.frequency_hz, reach_hz):
            return (
                f"the array was learned at {self.learned_hz / 1e6:.6g} MHz and is used at "
                f"{self.frequency_hz / 1e6:.6g} MHz; learn it at this frequency"
            )
        if not self.coverage.holds(angles_deg).all():
            return f"the array was learned only {self.coverage}, and a source lies elsewhere; learn more angles"
        return ""

    def __repr__(self) -> str:
        return f"<{self.nominal!r}, {'self-calibrated' if self.uncertainty else f'learned {self.coverage}'}>"


def nominal_of(array: Array) -> Array:
    """The geometry behind an array, without anything that was learned."""
    return getattr(array, "nominal", array)


def with_antenna_errors(array: Array, coupling: np.ndarray | None, scale: np.ndarray | None) -> Array:
    """The array with the errors that self-calibration has left in a frame's samples, as the frame gives them."""
    if coupling is None:
        return array
    factor = 1 if scale is None else complex(scale[0])
    return _with_antenna_errors(array, np.asarray(coupling, complex).tobytes(), factor)


@lru_cache(4)
def _with_antenna_errors(array: Array, coupling: bytes, scale: complex) -> LearnedArray:
    """Every frame of a self-calibrated stream asks."""
    nominal, plain = nominal_of(array), Corrections.of_gains(np.ones(array.sensors, complex))
    corrections = replace(plain, coupling=np.frombuffer(coupling, complex).reshape(array.sensors, -1), scale=scale)
    return LearnedArray(nominal, corrections, Axis.of(nominal).grid_deg(10), None, 0.0)


def kept(nominal: Nominal) -> Nominal:
    """A copy that gives the same results as `nominal`, and has the attribute `nominal` as a learned array does."""
    array = copy.copy(nominal)
    vars(array).update(nominal=nominal)
    return array
