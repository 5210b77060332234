"""What is read off a frame's snapshots: their covariance, how independent they are, and whether they clipped."""

from __future__ import annotations

import numpy as np

_SPECTRUM_SNAPSHOTS = 16384
_BINS_A_BAND = 48
# By chance the bands of white noise differ enough to give about 0.94.
_WHITE_SHARE = 0.8


def covariance_rows(outer_sum: np.ndarray) -> np.ndarray:
    """M snapshots whose outer products add up to `outer_sum`, the (M, M) sum of y y^H; strongest first."""
    if not np.isfinite(outer_sum).all():
        return np.full(outer_sum.shape, np.nan, complex)
    energies, vectors = np.linalg.eigh(outer_sum)
    return (vectors * np.sqrt(np.maximum(energies, 0))).T[::-1]


def outer_sum(samples: np.ndarray) -> np.ndarray:
    """The sum of y y^H over the rows y of `samples`, in double precision."""
    samples = samples.astype(complex, copy=False)
    return samples.T @ samples.conj()


def compress(samples: np.ndarray) -> np.ndarray:
    """At most M snapshots with the same sum of outer products, which is all that directions depend on."""
    return samples if len(samples) <= samples.shape[1] else covariance_rows(outer_sum(samples))


def estimated_independence(samples: np.ndarray) -> float:
    """The share of the snapshots in `samples` (T, M) that count as independent.

    Noise that was filtered to part of the band is correlated from one snapshot to the next. The
    weakest eigenvector's output is the nearest to noise alone, and its spectrum tells by how much.
    """
    samples = samples[:_SPECTRUM_SNAPSHOTS]
    bands = len(samples) // _BINS_A_BAND
    if bands < max(4, samples.shape[1] // 4) or not np.isfinite(samples).all():
        return 1.0
    energies, vectors = np.linalg.eigh(outer_sum(samples))
    if energies[0] <= 1e-12 * energies[-1]:
        return 1.0
    noise = samples[: bands * _BINS_A_BAND] @ vectors[:, 0].conj()
    power = np.abs(np.fft.fft(noise * np.hanning(len(noise)))) ** 2
    # Medians, so that a carrier among the noise does not count as a narrow band.
    levels = np.median(power.reshape(bands, -1), axis=1)
    share = float(levels.sum() ** 2 / (bands * levels @ levels)) if levels.any() else 1.0
    return 1.0 if share > _WHITE_SHARE else share


def is_clipped(samples: np.ndarray) -> bool:
    """Whether raw `samples` (T, M) pile up at their greatest value, as an overdriven ADC's do."""
    sizes = np.abs([samples.real[:_SPECTRUM_SNAPSHOTS], samples.imag[:_SPECTRUM_SNAPSHOTS]]).astype(float)
    if len(samples) < _BINS_A_BAND:
        return False
    # A tone's values gather near the top too, but not on it, and a keyed signal has none just below it.
    top = np.nanmax(sizes)
    on_it, below = (np.sum(where, axis=(0, 1)) for where in (sizes == top, (sizes < top) & (sizes > 0.9 * top)))
    return bool(np.mean((on_it > np.maximum(below, len(samples) / 50)) & (below > 0)) >= 0.5)
