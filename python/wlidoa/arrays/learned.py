"""An array whose response was learned from measurements."""

from __future__ import annotations

import copy
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .antennas import SeriesArray
from .base import Array
from .corrections import Axis, Corrections, unit_columns
from .coverage import Coverage, near_frequency
from .manifold import Manifold
from .series import series_manifold

Nominal = TypeVar("Nominal", bound=Array)

_SPARE_POINTS = range(0, 25, 4)
_CLOSE_ENOUGH = 5e-4


class LearnedArray(SeriesArray):
    """A nominal array with corrections. `learn_array` and `load_array` make one.

    Attributes:
        nominal: the array that it was learned from, at the frequency that this one is tuned to.
        angles_deg: where the measurements were made.
        learned_hz: their frequency, if it is known.
        frequency_hz: what it is tuned to, if that is known.
        as_learned: the same array before any retune.
    """

    def __init__(
        self,
        nominal: Array,
        corrections: Corrections,
        angles_deg: np.ndarray,
        learned_hz: float | None,
        expected_error: float,
    ) -> None:
        self.nominal, self.corrections, self.angles_deg = nominal, corrections, angles_deg
        self.learned_hz = self.frequency_hz = learned_hz
        self._expected_error = expected_error
        self._axis = Axis.of(nominal)
        self.coverage = Coverage(self._axis, angles_deg)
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

    def _doubt(self, angles_deg: np.ndarray) -> str:
        if self.learned_hz and self.frequency_hz and not near_frequency(self.learned_hz, self.frequency_hz):
            return (
                f"the array was learned at {self.learned_hz / 1e6:.6g} MHz and is used at "
                f"{self.frequency_hz / 1e6:.6g} MHz; learn it at this frequency"
            )
        if not self.coverage.holds(angles_deg).all():
            return f"the array was learned only {self.coverage}, and a source lies elsewhere; learn more angles"
        return ""

    def __repr__(self) -> str:
        return f"<{self.nominal!r}, learned {self.coverage}>"


def nominal_of(array: Array) -> Array:
    """The geometry behind an array, without anything that was learned."""
    return getattr(array, "nominal", array)


def kept(nominal: Nominal) -> Nominal:
    """A copy that gives the same results as `nominal`, and has the attribute `nominal` as a learned array does."""
    array = copy.copy(nominal)
    vars(array).update(nominal=nominal)
    return array
