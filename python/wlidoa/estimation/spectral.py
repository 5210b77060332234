"""The textbook methods, which read directions off a spectrum: the plain beamformer, Capon's and MUSIC."""

from __future__ import annotations

from typing import Any

import numpy as np

from .adaptive import assess
from .problem import Problem
from .results import Sources, beam_peaks, sources_at

# Finding the roots takes seconds past this many points.
_MAX_ROOT_POINTS = 256


def _count(subspace: Any, sources: int | None) -> int:
    """Neither spectrum tells sources from sidelobes, so the eigenvalues count them."""
    return sources if sources is not None else subspace.rank or int(not subspace.long)


def bartlett(problem: Problem, sources: int | None) -> Sources:
    subspace = problem.subspaces()[0]
    count = _count(subspace, sources)
    return assess(problem, sources_at(problem, beam_peaks(problem, max(count, 1))[:count]), sources)


def bartlett_spectrum(problem: Problem, _sources: int | None, directions: np.ndarray) -> np.ndarray:
    energy = np.sum([group.manifold.beam(group.rows.T, directions) for group in problem.groups], axis=0)
    return np.asarray(energy * problem.scale**2 / problem.values)


def _whitening(problem: Problem) -> np.ndarray:
    """W, with W W^H the inverse of the sum of the snapshots' outer products."""
    [group] = problem.groups
    sensors = len(group.channels)
    if len(group.rows) < sensors:
        raise ValueError(
            f"method capon needs {sensors} snapshots or more, to invert their covariance; use bartlett instead"
        )
    energies, vectors = np.linalg.eigh(group.rows.T @ group.rows.conj())
    return np.asarray(vectors / np.sqrt(np.maximum(energies, 1e-10 * energies[-1])))


def capon_spectrum(problem: Problem, _sources: int | None, directions: np.ndarray) -> np.ndarray:
    return np.asarray(problem.scale**2 / (problem.values * problem.manifold.beam(_whitening(problem), directions)))


def capon(problem: Problem, sources: int | None) -> Sources:
    manifold, whitening = problem.manifold, _whitening(problem)
    count = _count(problem.subspaces()[0], sources)
    directions = manifold.peaks(
        -manifold.scan(whitening, manifold.scan_points(64)),
        lambda trial: -manifold.beam(whitening, trial),
        max(count, 1),
    )
    return assess(problem, sources_at(problem, directions[:count]), sources)


def _subspaces(problem: Problem, sources: int | None) -> tuple[np.ndarray, np.ndarray, int]:
    """Orthonormal bases of the signals and of the noise, and the count."""
    [group] = problem.groups
    subspace = problem.subspaces()[0]
    count = _count(subspace, sources)
    if count >= len(group.channels):
        raise ValueError(f"MUSIC needs more sensors than sources, and has {len(group.channels)} for {count}")
    signals = subspace.columns[:, : max(count, 1)] / subspace.gains[:, None]
    signal, noise = np.hsplit(np.linalg.qr(signals, mode="complete")[0], [signals.shape[1]])
    return signal, noise, count


def music(problem: Problem, sources: int | None) -> Sources:
    signal, _, count = _subspaces(problem, sources)
    # A wave nearest the signal subspace is furthest from the noise subspace.
    directions = problem.manifold.beam_peaks(signal, max(count, 1), points_a_beam=64)
    return assess(problem, sources_at(problem, directions[:count]), sources)


def music_spectrum(problem: Problem, sources: int | None, directions: np.ndarray) -> np.ndarray:
    _, noise, _ = _subspaces(problem, sources)
    distances = np.maximum(problem.manifold.beam(noise, directions), np.finfo(float).eps ** 2)
    return np.asarray(distances.min() / distances)


def root_music(problem: Problem, sources: int | None) -> Sources:
    manifold = problem.manifold
    if manifold.size > _MAX_ROOT_POINTS:
        raise ValueError(
            f"method root-music takes {_MAX_ROOT_POINTS} points at most, not {manifold.size}; use music instead"
        )
    _, noise, count = _subspaces(problem, sources)
    rows = noise.conj().T @ manifold.from_virtual_line()
    polynomial = np.sum([np.correlate(row, row, "full") for row in rows], axis=0)
    # Leading terms that are only rounding would ruin the companion matrix.
    first = np.argmax(np.abs(polynomial) > 1e-12 * np.abs(polynomial).max())
    roots = np.roots(polynomial[first : len(polynomial) - first])
    # They come in pairs at one angle, inside and outside the unit circle.
    inner = roots[np.argsort(np.abs(roots))[: len(roots) // 2]][::-1]
    directions = np.angle(inner) / (2 * np.pi)
    visible = directions[manifold.contains(directions, manifold.beamwidth / 4)]
    return assess(problem, sources_at(problem, manifold.confine(visible[:count])), sources)
