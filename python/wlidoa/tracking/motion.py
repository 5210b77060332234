"""A direction that stands still, turns steadily or manoeuvres: three Kalman filters, mixed by how well each predicts.

This is the interacting multiple model filter of Blom and Bar-Shalom. One filter would either lag behind a moving
source or average too few frames of a still one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.base import wrapped_deg

# One entry for each kind of motion.
_ODDS = np.array([0.6, 0.3, 0.1])
_MOVES = np.array([0.0, 1.0, 1.0])
_FIRST_RATE_STD_DEG_S = np.array([0.0, 3.0, 20.0])
_ACCELERATION_DEG2_S3 = np.array([0.0, 0.5, 200.0])
_KIND_LASTS_S = 20.0
_LONGEST_COAST_S = 10.0
"""A silent source is not taken to keep up its turn for longer."""


@dataclass(frozen=True)
class Motion:
    """For each kind of motion: its probability, its angle and rate, and their covariance."""

    weights: np.ndarray
    states: np.ndarray
    covariances: np.ndarray

    @classmethod
    def starting(cls, angle_deg: float, variance: float) -> Motion:
        covariances = np.zeros((len(_ODDS), 2, 2))
        covariances[:, 0, 0], covariances[:, 1, 1] = variance, _FIRST_RATE_STD_DEG_S**2
        return cls(_ODDS, np.tile([angle_deg, 0.0], (len(_ODDS), 1)), covariances)

    @property
    def angle_deg(self) -> float:
        """Not wrapped."""
        return float(self.weights @ self.states[:, 0])

    @property
    def rate_deg_s(self) -> float:
        return float(self.weights @ self.states[:, 1])

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.covariances[:, 0, 0] + (self.states[:, 0] - self.angle_deg) ** 2))

    def turned(self, by_deg: float) -> Motion:
        return Motion(self.weights, self.states + np.array([by_deg, 0]), self.covariances)

    def after(self, time_s: float) -> Motion:
        stays = math.exp(-time_s / _KIND_LASTS_S)
        flows = self.weights * (stays * np.eye(len(_ODDS)) + (1 - stays) * _ODDS[:, None]) + 1e-300
        weights = flows.sum(axis=1)
        shares = flows / weights[:, None]
        states = shares @ self.states
        apart = self.states - states[:, None]
        covariances = np.einsum("ij,ijab->iab", shares, self.covariances + apart[..., None] * apart[..., None, :])

        steps = np.zeros_like(covariances)
        steps[:, 0, 0], steps[:, 0, 1], steps[:, 1, 1] = 1, _MOVES * min(time_s, _LONGEST_COAST_S), _MOVES
        drift = np.array([[time_s**3 / 3, time_s**2 / 2], [time_s**2 / 2, time_s]])
        covariances = steps @ covariances @ steps.transpose(0, 2, 1) + _ACCELERATION_DEG2_S3[:, None, None] * drift
        return Motion(weights, (steps @ states[..., None])[..., 0], covariances)

    def _compared(self, angle_deg: float, variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        surprises, spreads = wrapped_deg(angle_deg - self.states[:, 0]), self.covariances[:, 0, 0] + variance
        densities = self.weights * np.exp(-(surprises**2) / (2 * spreads)) / np.sqrt(2 * np.pi * spreads)
        return surprises, spreads, densities + 1e-300

    def density(self, angle_deg: float, variance: float) -> float:
        """Of a measurement, for each degree."""
        return float(self._compared(angle_deg, variance)[2].sum())

    def given(self, angle_deg: float, variance: float) -> Motion:
        surprises, spreads, densities = self._compared(angle_deg, variance)
        gains = self.covariances[:, 0] / spreads[:, None]
        covariances = self.covariances - spreads[:, None, None] * gains[..., None] * gains[:, None]
        return Motion(densities / densities.sum(), self.states + gains * surprises[:, None], covariances)
