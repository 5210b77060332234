"""What a real array and a real transmitter do to a plane wave."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..arrays.ambient import dipole_coupling, isotropic_correlations
from ..checks import real_number


@dataclass(frozen=True)
class Imperfections:
    """The flaws of a real array and of real sources, for `simulate`. Each is off by default.

    They turn the ideal steering vector a, of shape (M,), into G C a. Here C is the antennas' mutual coupling, and G
    is the diagonal matrix of the channels' complex gains. The gain of channel m is

        G_m = (1 + element_error * z_m) * 10^(gain_error_db * u_m / 20) * exp(j * radians(phase_error_deg) * v_m),

    where z_m is complex Gaussian with unit power, and u_m and v_m are standard Gaussian. The gains and the errors of
    position are drawn anew for each frame.

    Attributes:
        element_error: the relative rms error of each antenna, from 0 to 1. Half its power is in the gain, and half
            in the phase.
        gain_error_db: a further rms error of each channel's gain, in dB.
        phase_error_deg: a further rms error of each channel's phase, in degrees.
        position_error: the rms distance of an antenna from its place, along each axis, in wavelengths.
        coupling: whether the antennas couple as half-wave dipoles side by side do, each loaded with 50 ohms.
        motion_deg: how far each source moves during the frame, in degrees.
        elevation_deg: how far the sources are above the horizon, in degrees.
        bandwidth: each source's bandwidth as a share of its frequency, from 0 to 1.
        ambient_share: the share of the noise power that comes through the antennas, evenly from the whole horizon.
            The rest is the receivers' own.
    """

    element_error: float = 0.0
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    position_error: float = 0.0
    coupling: bool = False
    motion_deg: float = 0.0
    elevation_deg: float = 0.0
    bandwidth: float = 0.0
    ambient_share: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "coupling"):
            real_number(name, getattr(self, name), 0, 360 if name.endswith(("_deg", "_db")) else 1)


class RealArray:
    """One draw of the flaws, for antennas at `positions` (M, 2): forward and to the left, in wavelengths."""

    def __init__(self, positions: np.ndarray, flaws: Imperfections, rng: np.random.Generator) -> None:
        real, imaginary, gains, phases, forward, left = rng.standard_normal((6, len(positions)))
        self._flaws = flaws
        self._positions = positions + flaws.position_error * np.column_stack([forward, left])
        channels = (1 + flaws.element_error * (real + 1j * imaginary) / np.sqrt(2)) * 10 ** (
            flaws.gain_error_db * gains / 20
        )
        channels = channels * np.exp(1j * np.radians(flaws.phase_error_deg) * phases)
        coupling = dipole_coupling(distances(self._positions)) if flaws.coupling else np.eye(len(gains))
        self._mixing = channels[:, None] * coupling

    def receive(self, angles_deg: np.ndarray, waveforms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The samples (T, M) of `waveforms` (T, K). Each snapshot is at a frequency of its own in the band."""
        samples = np.zeros((len(waveforms), len(self._positions)), complex)
        sweep = (np.arange(len(waveforms)) + 0.5) / len(waveforms) - 0.5
        scales = 1 + self._flaws.bandwidth * rng.permutation(sweep)
        for angle_deg, waveform in zip(angles_deg, waveforms.T, strict=True):
            moving = self._flaws.motion_deg or self._flaws.bandwidth
            angles = np.radians(angle_deg + self._flaws.motion_deg * (sweep if moving else np.zeros(1)))
            paths = (
                np.column_stack([np.cos(angles), -np.sin(angles)])
                @ self._positions.T
                * np.cos(np.radians(self._flaws.elevation_deg))
            )
            samples += waveform[:, None] * np.exp(2j * np.pi * (scales[:, None] if moving else 1) * paths)
        return np.asarray(samples @ self._mixing.T)

    def colour(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The noise (T, M) at the outputs, from white noise (T, M) for the receivers and for the surroundings."""
        share = self._flaws.ambient_share
        ambient = self._mixing @ ambient_factor(self._positions)
        return np.asarray(np.sqrt(1 - share) * own + np.sqrt(share) * other @ ambient.T)


def distances(positions: np.ndarray) -> np.ndarray:
    """The distance between every two antennas, shape (M, M), for `positions` of shape (M, 2)."""
    return np.asarray(np.linalg.norm(positions[:, None] - positions, axis=2))


def ambient_factor(positions: np.ndarray) -> np.ndarray:
    """An (M, M) matrix F such that F F^H is the covariance of unit noise from the whole horizon."""
    values, vectors = np.linalg.eigh(isotropic_correlations(distances(positions))[0])
    return np.asarray(vectors * np.sqrt(values.clip(0)))
