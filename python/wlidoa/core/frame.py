"""A frame: the snapshots that make one estimate, and what is known about them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_CORRELATION_SNAPSHOTS = 16384


@dataclass(frozen=True)
class Frame:
    """The input of the pipeline. In a flowgraph each field but `samples` is a stream tag of its name."""

    samples: np.ndarray
    """Shape (T, M), in channel order."""
    sample_count: int | None = None
    """How many independent raw snapshots the rows stand for, if they were folded."""
    live: np.ndarray | None = None
    """Which channels hold data: booleans of shape (M,) or (T, M). None means all."""
    noise_std: float | None = None
    """Of one raw complex sample, if known."""
    frequency_hz: float | None = None
    """The signal's radio frequency, which sets the spacing of an array given in metres."""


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


def fold(samples: np.ndarray) -> np.ndarray:
    """At most M snapshots with the same sum of outer products, which is all that directions depend on."""
    return samples if len(samples) <= samples.shape[1] else covariance_rows(outer_sum(samples))


def estimated_independence(samples: np.ndarray) -> float:
    """The share of the snapshots in `samples` (T, M) that count as independent.

    Noise that was filtered to part of the band is correlated from one snapshot to the next. The
    weakest eigenvector's output holds noise alone, and its autocorrelation tells by how much.
    """
    samples = samples[:_CORRELATION_SNAPSHOTS]
    lags = min(len(samples) // 16, 256)
    if lags < max(8, samples.shape[1]) or not np.isfinite(samples).all():
        return 1.0
    energies, vectors = np.linalg.eigh(outer_sum(samples))
    if energies[0] <= 1e-12 * energies[-1]:
        return 1.0
    spectrum = np.fft.fft(samples @ vectors[:, 0].conj(), 2 * len(samples))
    correlation = np.abs(np.fft.ifft(np.abs(spectrum) ** 2)[: lags + 1]) ** 2
    correlation = correlation[1:] / correlation[0]
    # White noise gives each lag 1 / T by chance.
    return float(1 / (1 + 2 * correlation[correlation > 12 / len(samples)].sum()))
