"""Lower bounds on the error of an angle, for known waveforms' powers in white noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..arrays.base import Array, checked_angles_deg, checked_array, manifold_of
from ..arrays.manifold import Manifold, difference, pseudo_inverse, variances
from ..checks import real_number


def _checked(
    array: Array, angles_deg: ArrayLike, waveforms: ArrayLike, noise_std: float
) -> tuple[np.ndarray, np.ndarray, float]:
    angles = np.array(checked_angles_deg(angles_deg, checked_array(array)))
    signals = np.atleast_2d(np.asarray(waveforms, complex))
    if signals.ndim != 2 or signals.shape[1] != len(angles):
        raise ValueError(f"waveforms must have shape (snapshots, {len(angles)}), not {signals.shape}")
    return angles, signals, real_number("noise_std", noise_std, minimum=0) ** 2


def _degrees(manifold: Manifold, deviations: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Deviations of directions as those of angles, by the slope at each."""
    step_deg = 1e-4
    slopes = difference(manifold.directions(angles_deg + step_deg), manifold.directions(angles_deg - step_deg))
    return deviations * 2 * step_deg / np.maximum(np.abs(slopes), 1e-300)


def cramer_rao_bound_deg(array: Array, angles_deg: ArrayLike, waveforms: ArrayLike, noise_std: float) -> np.ndarray:
    """Return the least standard deviation of each angle that an unbiased estimator can have.

    This is the deterministic Cramér-Rao bound: the waveforms S and the other angles are unknown to the estimator. With
    the steering vectors A, their derivatives D and the projection P = I - A (A^H A)^-1 A^H, it is the square root of
    the diagonal of (noise_std^2 / 2) Re[(D^H P D) * (S^H S)]^-1, where * multiplies entry by entry.

    Args:
        array: where the sensors are.
        angles_deg: the directions of K sources.
        waveforms: each source's complex signal, shape (T, K).
        noise_std: the standard deviation of one complex noise sample.

    Returns:
        The bounds in degrees, shape (K,).
    """
    angles, signals, noise_power = _checked(array, angles_deg, waveforms, noise_std)
    manifold = manifold_of(array)
    directions = manifold.directions(angles)
    steering = array.steering(angles)
    # The manifold has a phase centre of its own, which turns each steering vector.
    own = manifold.steering_vectors(directions)
    turns = np.sum(own.conj() * steering, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
    derivatives, inverse = manifold.derivatives(directions) * turns, pseudo_inverse(steering)
    amplitudes = inverse @ (steering @ signals.T)
    derivatives -= steering @ (inverse @ derivatives)
    fisher = 2 * ((derivatives.conj().T @ derivatives) * (amplitudes.conj() @ amplitudes.T)).real
    return _degrees(manifold, np.sqrt(noise_power * variances(fisher)), angles)


def ziv_zakai_bound_deg(
    array: Array, angles_deg: ArrayLike, waveforms: ArrayLike, noise_std: float, sector_deg: float = 60.0
) -> np.ndarray:
    """Return the least rms error of each angle that any estimator can have, with its jumps to a sidelobe.

    The Ziv-Zakai bound takes the direction as uniform over a width W, the source's phase as uniform, and all else as
    known. Its square is the integral over h from 0 to W of h max_{g >= h} (1 - g / W) p(g), where p(g) is the chance of
    mistaking a direction for one that is g away. It ignores the other sources, so it lies under the Cramér-Rao bound
    when they are close. On a line the direction is sin(angle), whose error becomes degrees by the slope at each angle.

    Args:
        array, angles_deg, waveforms, noise_std: as for `cramer_rao_bound_deg`.
        sector_deg: how far to either side of forward a source may lie.

    Returns:
        The bounds in degrees, shape (K,).
    """
    angles, signals, noise_power = _checked(array, angles_deg, waveforms, noise_std)
    manifold = manifold_of(array)
    edge_deg = real_number("sector_deg", sector_deg, above=0, maximum=array.max_angle_deg)
    width = 2 * float(np.abs(manifold.directions(np.linspace(0, edge_deg, 181))).max())
    # Fine near zero for high SNR, and several points a sidelobe throughout.
    even = np.linspace(0, width, int(16 * width / manifold.beamwidth) + 2000)
    offsets = np.union1d(np.geomspace(1e-12, width, 4000), even)
    # A line's steering vectors differ by the offset alone. Other arrays' are compared about each source.
    centres = manifold.directions(angles) * array.full_circle
    errors = []
    for centre, energy in zip(centres, np.sum(np.abs(signals) ** 2, axis=0), strict=True):
        distances = np.concatenate(
            [_distances(manifold, centre, part) for part in np.array_split(offsets, array.sensors)]
        )
        # The chance of mistaking a direction for one that is `offsets` away, at its worst phase.
        mistake = ndtr(-np.sqrt(distances * energy / max(noise_power, 1e-200)))
        filled = np.maximum.accumulate(((1 - offsets / width) * mistake)[::-1])[::-1]
        integrand = offsets * filled
        errors.append(np.sqrt(np.sum((integrand[1:] + integrand[:-1]) / 2 * np.diff(offsets))))
    return _degrees(manifold, np.array(errors), angles)


def _distances(manifold: Manifold, centre: float, offsets: np.ndarray) -> np.ndarray:
    """Half the least squared distance between two steering vectors that are `offsets` apart, over their phases."""
    one, other = (manifold.steering_vectors(centre + side * offsets / 2) for side in (-1, 1))
    energies = np.sum(np.abs(one) ** 2 + np.abs(other) ** 2, axis=0) / 2
    return np.maximum(energies - np.abs(np.sum(one.conj() * other, axis=0)), 0)
