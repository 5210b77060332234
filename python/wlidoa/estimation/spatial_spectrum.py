"""The spatial spectrum of a frame: one value for each angle, which peaks where the sources are."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_angles_deg
from ..checks import one_of
from ..messages import STATUS_MEANINGS, Frame
from ..signals.frame import compress
from . import pipeline, spectral
from .methods import PAPER_METHODS, Settings
from .problem import Problem, UnsolvableFrame

DIRECT_SPECTRA = {
    "bartlett": spectral.bartlett_spectrum,
    "capon": spectral.capon_spectrum,
    "music": spectral.music_spectrum,
}
"""Those that need no completion. Each takes a Problem, the count if it is given, and K directions."""
_SPECTRA = {**DIRECT_SPECTRA, "root-music": spectral.music_spectrum}
_COMPLETING = (*PAPER_METHODS, "anm", "bp")
_LEAST_POWER = 1e-300
_POINTS_A_BEAM = 8


def spectrum(
    samples: ArrayLike,
    array: Array,
    method: str = "bartlett",
    sources: int | None = None,
    *,
    angles_deg: ArrayLike | None = None,
    live: ArrayLike | None = None,
    sample_count: int | None = None,
    covariance: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the spatial spectrum of one frame.

    Let R be the covariance of the M antennas, and a the steering vector of an angle, scaled to |a|^2 = M.

    - "bartlett" is the plain beamformer's power, a^H R a / M^2.
    - "capon" is the minimum-variance beamformer's power, 1 / (a^H R^-1 a).
    - "music" and "root-music" give 1 / |E^H a|^2, where the columns of E span the noise subspace.
    - The paper's methods, "anm" and "bp" give Bartlett's spectrum of the array that they have completed.

    A spectrum has peaks even when there is no source, and it carries no status. `estimate` says what can be trusted.
    The other arguments mean what they do there.

    Args:
        sources: How many sources MUSIC is to assume. With None, the eigenvalues of R count them.
        angles_deg: Where to evaluate it. The default is all of the array's angles, at most 0.1 degrees apart.

    Returns:
        The angles in degrees and the spectrum in dB, each of shape (K,). A power of 0 dB is an amplitude of one at
        each antenna. MUSIC's spectrum is not a power, so its highest value is set to 0 dB.

    Raises:
        ValueError: The method has no spectrum, an argument does not suit it, or the frame holds NaN or only zeros.
    """
    frame = pipeline.checked_frame(samples, array, live, sample_count, covariance)
    method = one_of("spectrum method", method, [*_SPECTRA, *_COMPLETING], any_case=True)
    angles = _all_angles_deg(array) if angles_deg is None else np.array(checked_angles_deg(angles_deg, array))
    if not angles.size:
        raise ValueError("angles_deg is empty; give at least one angle, or None for all")
    try:
        return angles, spectrum_db(array, frame, Settings(method, sources), angles)
    except UnsolvableFrame as error:
        raise ValueError(f"there is no spectrum, because {STATUS_MEANINGS[error.args[0].status]}") from None


def spectrum_db(array: Array, frame: Frame, settings: Settings, angles_deg: np.ndarray) -> np.ndarray:
    """The spectrum of a checked frame. Raises UnsolvableFrame for one of NaN or of zeros."""
    problem = pipeline.checked_problem(array, frame, settings)
    directions = np.ravel(problem.manifold.directions(angles_deg))
    if settings.method in _SPECTRA:
        power = _SPECTRA[settings.method](problem, settings.sources, directions)
    else:
        power = _of_completion(problem, pipeline.fill(array, frame, settings).completion.samples, directions)
    return np.asarray(10 * np.log10(np.maximum(power, _LEAST_POWER)))


def _of_completion(problem: Problem, completed: np.ndarray, directions: np.ndarray) -> np.ndarray:
    beams = compress(completed) @ problem.completed_steering(directions).conj() / problem.array.size
    return np.asarray(np.sum(np.abs(beams) ** 2, axis=0) / (problem.count * problem.oversampling))


def _all_angles_deg(array: Array) -> np.ndarray:
    beam_deg = math.degrees(1 / np.hypot(*np.ptp(array.positions, axis=0)))
    per_degree = 10 * math.ceil(_POINTS_A_BEAM / (10 * beam_deg))
    edge = round(array.max_angle_deg * per_degree)
    # Round the compass, -180 and 180 degrees are one angle.
    return np.arange(-edge, edge + (not array.full_circle)) / per_degree
