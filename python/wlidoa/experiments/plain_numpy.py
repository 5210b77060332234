"""The ADMM and MUSIC in plain NumPy: the benchmark's yardsticks and the tests' references."""

from __future__ import annotations

import numpy as np

RELAXATION = 1.45


def admm(samples: np.ndarray, observed: np.ndarray, weights: np.ndarray, width: int, iterations: int) -> np.ndarray:
    """Exact-data completion of `samples` (N,) with N odd, and the same `weights` on both sides."""
    index = np.add.outer(np.arange(len(weights)), np.arange(len(weights)))
    flat = index.ravel()
    rho = max(1, 5 / np.sqrt(len(weights)))
    entry_weights = np.sqrt(np.outer(weights, weights)) / weights.mean()
    coverage = np.bincount(flat, entry_weights.ravel() ** 2)
    scale = np.sqrt(np.mean(np.abs(samples[observed]) ** 2))
    signal = data = np.where(observed, samples, 0) / scale

    target = entry_weights * data[index]
    u, values, vh = np.linalg.svd(target)
    right = vh[:width].conj().T * np.sqrt(values[:width])
    low_rank = (u[:, :width] * values[:width]) @ vh[:width]
    ridge = np.eye(right.shape[1]) / rho
    for _ in range(iterations):
        terms = (entry_weights * (2 * low_rank - target)).ravel()
        sums = np.bincount(flat, terms.real) + 1j * np.bincount(flat, terms.imag)
        signal = np.where(observed, data, sums / coverage)
        target += RELAXATION * (entry_weights * signal[index] - low_rank)
        left = target @ (right @ np.linalg.inv(ridge + right.conj().T @ right))
        right = target.conj().T @ (left @ np.linalg.inv(ridge + left.conj().T @ left))
        low_rank = left @ right.conj().T
    return np.asarray(signal * scale)


def music(rows: np.ndarray, probes: np.ndarray, sources: int) -> np.ndarray:
    """Which of the `probes` (angles, M), the conjugate waves, have the highest peaks for a folded frame."""
    noise = np.linalg.eigh(rows.T @ rows.conj())[1][:, :-sources]
    parts = (probes @ noise).view(float)
    nulls = np.einsum("ij,ij->i", parts, parts)
    dips = np.flatnonzero((nulls[1:-1] < nulls[:-2]) & (nulls[1:-1] <= nulls[2:])) + 1
    return dips[np.argsort(nulls[dips])[:sources]]
