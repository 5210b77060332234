"""Learned arrays beside their nominal ones, always on measurements that were not learned from.

Every result is that of `estimate` with default settings and the count unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.antennas import AntennaArray
from ..arrays.base import SPEED_OF_LIGHT_M_S, Array, wrapped_deg
from ..arrays.learning import learn_array
from ..estimation.pipeline import estimate
from ..estimation.results import OK, Estimate
from ..simulation.imperfections import Imperfections, RealArray
from ..simulation.scenes import complex_noise
from .measured import KERBEROS, KERBEROS_SAMPLES, USRP, kerberos_bursts, labelled_samples
from .real_arrays import CIRCLES

Rng = np.random.Generator
_RESOLVED_DEG = 5.0
_COUPLED = Imperfections(element_error=0.05, phase_error_deg=10, position_error=0.01, coupling=True)


def _lone(result: Estimate, true_deg: float) -> list[float]:
    """The error of the best guess; whether it is ok with one source; whether it is ok and three deviations off."""
    off = np.abs(wrapped_deg(result.angles_deg - true_deg)) > 3 * result.std_deg
    ok = result.status == OK
    return [abs(float(wrapped_deg(result.best_guess_deg - true_deg))), ok and len(off) == 1, ok and off.any()]


def _pair(result: Estimate, true_deg: ArrayLike) -> list[bool]:
    """Whether there are two sources, each near a true one; whether they are also ok."""
    near = np.abs(wrapped_deg(np.subtract.outer(true_deg, result.angles_deg))) <= _RESOLVED_DEG
    resolved = near.shape[1] == 2 and bool(near.any(axis=1).all())
    return [resolved, resolved and result.status == OK]


def lone_summary(outcomes: np.ndarray) -> str:
    """Of outcomes whose last two axes are the nominal and the learned array, and the entries of `_lone`."""
    return " -> ".join(
        f"{np.median(errors_deg):.2f} deg, {ok.sum():.0f} of {len(ok)} ok, {wrong.sum():.0f} off"
        for errors_deg, ok, wrong in outcomes.reshape(-1, 2, 3).transpose(1, 2, 0)
    )


def pair_summary(outcomes: np.ndarray) -> str:
    shares = 100 * outcomes.reshape(-1, 2, 2).mean(axis=0)
    return " -> ".join(f"{resolved:.1f}% resolved, {ok:.1f}% ok" for resolved, ok in shares)


def _ring(folder: Path, frequency_hz: int, first: int) -> tuple[Sequence[Array], np.ndarray, np.ndarray]:
    """Both arrays, and the angles and responses that are left when every third is learned from."""
    data = np.load(folder / f"sweep_{frequency_hz}hz.npz")
    angles_deg, responses = data["angles_deg"], data["responses"]
    nominal = AntennaArray(data["positions_wavelengths"], SPEED_OF_LIGHT_M_S)
    taught = np.arange(len(angles_deg)) % 3 == first
    learned = learn_array(nominal, angles_deg[taught], responses[taught])
    return (nominal, learned), angles_deg[~taught], responses[~taught]


def microphone_ring(folder: Path, rng: Rng, frequency_hz: int = 1500) -> np.ndarray:
    """Learned from every third angle, from a random start, and tried on each of the rest. For `lone_summary`."""
    arrays, angles_deg, responses = _ring(folder, frequency_hz, int(rng.integers(3)))
    tried = zip(responses, angles_deg, strict=True)
    return np.array([[_lone(estimate(row, array), angle) for array in arrays] for row, angle in tried])


def microphone_pairs(folder: Path, rng: Rng, frequency_hz: int = 1500) -> np.ndarray:
    """The same for sums of two rows 90 degrees apart, at a random phase, as one snapshot. For `pair_summary`."""
    arrays, angles_deg, responses = _ring(folder, frequency_hz, int(rng.integers(3)))
    outcomes = []
    for one, other in np.argwhere(np.isclose((angles_deg - angles_deg[:, None]) % 360, 90)):
        samples = responses[one] + np.exp(2j * np.pi * rng.random()) * responses[other]
        outcomes.append([_pair(estimate(samples, array), angles_deg[[one, other]]) for array in arrays])
    return np.array(outcomes)


def kerberos(folder: Path, rng: Rng) -> np.ndarray:
    """Learned from a random one of the two bursts at each angle, and tried on the other. For `lone_summary`."""
    rows, angles_deg = kerberos_bursts(folder)
    taught, tried = rng.permuted(np.argsort(angles_deg, kind="stable").reshape(-1, 2), axis=1).T
    learned = learn_array(KERBEROS, angles_deg[taught], rows[taught, 0])
    outcomes = []
    for burst in tried:
        results = (estimate(rows[burst], array, sample_count=KERBEROS_SAMPLES) for array in (KERBEROS, learned))
        outcomes.append([_lone(result, angles_deg[burst]) for result in results])
    return np.array(outcomes)


def usrp(folder: Path, _rng: Rng | None = None) -> np.ndarray:
    """Each angle in turn is tried on an array that was learned from the others. For `lone_summary`."""
    samples, angles_deg = labelled_samples(folder)
    responses = np.array([np.linalg.svd(each)[2][0] for each in samples])
    outcomes = []
    for out, angle_deg in enumerate(angles_deg):
        learned = learn_array(USRP, np.delete(angles_deg, out), np.delete(responses, out, axis=0))
        outcomes.append([_lone(estimate(samples[out], array), angle_deg) for array in (USRP, learned)])
    return np.array(outcomes)


def coupled_circle(rng: Rng, tries: int = 10) -> np.ndarray:
    """Five coupled dipoles, learned every 15 degrees and tried at random angles. For `lone_summary`.

    Every measurement has an echo at -26 dB from anywhere, and every label is off by half a degree rms.
    """
    nominal = CIRCLES[rng.integers(len(CIRCLES))]
    real = RealArray(nominal.positions, _COUPLED, rng)

    def record(angle_deg: float) -> np.ndarray:
        waveforms = complex_noise(rng, (500, 1)) * [1, 0.05 * np.exp(2j * np.pi * rng.random())]
        samples = real.receive(np.array([angle_deg, rng.uniform(-180, 180)]), waveforms, rng)
        return samples + 0.1 * complex_noise(rng, samples.shape)

    labels_deg = np.arange(-180, 180, 15)
    responses = [np.linalg.svd(record(rng.normal(label, 0.5)), full_matrices=False)[2][0] for label in labels_deg]
    arrays = nominal, learn_array(nominal, labels_deg, responses)
    frames = [(record(angle_deg), angle_deg) for angle_deg in rng.uniform(-180, 180, tries)]
    return np.array([[_lone(estimate(samples, array), angle) for array in arrays] for samples, angle in frames])
