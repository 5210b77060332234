"""Total-variation (atomic-norm) minimisation, over all directions or on a grid of them. The C++ core solves it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import qr, toeplitz

from ...arrays.response import GridResponse
from ...bindings import native

_REACHES_ONE = 1 - 2e-3


@dataclass(frozen=True)
class AtomicSolution:
    norm: float
    signal: np.ndarray
    """At every grid point, shape (N, T)."""
    dual: np.ndarray
    """Shape (N, T)."""
    support: np.ndarray
    """The frequencies at which the dual polynomial reaches one."""
    steps: int
    converged: bool


def _height(dual: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The dual polynomial's squared size. It is a full line's beam, with one exponential a frequency."""
    return np.sum(np.abs(np.vander(np.exp(2j * np.pi * frequencies), len(dual), True) @ dual) ** 2, axis=1)


def gridless(measure: np.ndarray | None, columns: np.ndarray, radius: float) -> AtomicSolution:
    """`columns` (M, T) is `measure` (M, N) times the signal on a uniform line, or without one that signal itself."""
    powers, dual, steps, converged = native.minimise_gridless(
        np.empty((0, 0)) if measure is None else measure, columns, radius
    )
    dual = dual if measure is None else measure.conj().T @ dual
    line = GridResponse.full(size := len(dual))
    heights = size * line.scan(dual, line.scan_points(64))
    tops = line.peaks(np.where(heights > 0.99 * _REACHES_ONE, heights, 0), partial(_height, dual))
    support = tops[_height(dual, tops) > _REACHES_ONE]
    signal = toeplitz(np.fft.fft(powers)[:size]) @ dual
    return AtomicSolution(float(powers.sum()), signal, dual, support, steps, converged)


def on_grid(measure: np.ndarray, columns: np.ndarray, radius: float, frequencies: np.ndarray) -> AtomicSolution:
    """Basis pursuit over the ascending `frequencies`.

    Few of them matter, so it starts from those beside the gridless solution and takes in any at
    which the dual polynomial exceeds one.
    """
    sensors, size = measure.shape
    start = gridless(measure, columns, radius)
    if not start.support.size:
        return start
    atoms = measure @ GridResponse.full(size).waves(frequencies)
    nearest = np.searchsorted(frequencies, start.support[: 2 * size])
    # Some that span every sensor's sample, so that the data can always be met.
    steps, active = start.steps, qr(atoms, mode="r", pivoting=True)[1][:sensors]
    for _ in range(20):
        active = np.union1d(active, (nearest[:, None] + np.arange(-2, 3)) % len(frequencies))
        powers, at_sensors, more, converged = native.minimise_on_grid(atoms[:, active], columns, radius)
        steps += more
        heights = np.sum(np.abs(atoms.conj().T @ at_sensors) ** 2, axis=1)
        tops = (heights > np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
        nearest = np.flatnonzero(tops & (heights > 1 + 1e-3))
        # A solution needs two frequencies a sensor at most. More peaks than that are a flat polynomial's ripple.
        nearest = nearest[np.argsort(-heights[nearest])[: 2 * sensors]]
        if not nearest.size:
            break
    dual = measure.conj().T @ at_sensors
    signal = GridResponse.full(size).waves(frequencies[active]) @ (
        powers[:, None] * (atoms[:, active].conj().T @ at_sensors)
    )
    # A source between two grid points lights both. Report it once, at the stronger.
    spectrum = np.zeros(len(frequencies))
    spectrum[active] = powers * (heights[active] > _REACHES_ONE)
    support = frequencies[(spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))]
    return AtomicSolution(float(powers.sum()), signal, dual, support, steps, converged and not nearest.size)
