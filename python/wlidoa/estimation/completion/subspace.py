"""The signal subspace of a completion, from which `wli` learns its weights and reads its directions.

Reversing and conjugating a line of plane waves keeps their directions. Each subspace here is taken from the line and
that copy together, which is called forward-backward averaging.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...bindings import native
from ...signals.frame import compress
from ..adaptive import assess
from ..problem import Problem
from ..results import Sources, sources_at
from .lifting import Shape
from .weights import SubspaceWeight, Weights

# The threshold of each round of reweighting, as a share of the largest singular value. If it falls faster, more first
# completions settle on wrong directions.
_ROUND_EPSILONS = np.geomspace(0.3, 0.005, 14)
# Singular vectors stronger than this share of the largest are weighted down, the strongest to 0.1.
_EPSILON = 0.01
# ESPRIT tries every count up to the number of singular values above this.
_STRONG = 0.05
# Singular values below this are the rounding errors of a stream's 32-bit samples.
_LEAST_READ = 1e-6


def _leading_vectors(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors whose values exceed `floor` times the largest, and those values over the largest."""
    energies, vectors = native.eigh(matrix @ matrix.conj().T)
    kept = np.flatnonzero(energies > floor**2 * energies[-1])[::-1]
    return vectors[:, kept], np.sqrt(energies[kept] / energies[-1])


def _blocks(lines: np.ndarray, shape: Shape) -> np.ndarray:
    """The Hankel blocks of `lines` (T, N) and of their reversed conjugates, in shape (2 T, rows, columns)."""
    return np.vstack([lines, lines[:, ::-1].conj()])[:, shape.block()[:, : shape.block_cols]]


def _signal_samples(problem: Problem) -> list[Any]:
    """Each group's columns. Of a long record only the signals' eigenvectors are kept, since the rest is noise."""
    samples = []
    for group, subspace in zip(problem.groups, problem.subspaces(), strict=True):
        columns = group.rows.T
        if subspace.long and subspace.rank:
            columns = subspace.columns[:, : subspace.rank] / subspace.gains[:, None]
        samples.append(native.Samples(group.channels, columns))
    return samples


def learn_weights(problem: Problem, measure: np.ndarray, shape: Shape) -> Weights:
    """Full weights for one Hankel block, which make the signal subspace of a first completion cheap.

    `measure` (M, N) takes the line to the channels. With the completion's singular vectors V and its singular values s
    scaled to a largest of 1, each side is W = V diag(sqrt(epsilon / max(s, epsilon))) V^H.
    """
    first = native.complete_by_reweighting(measure, _signal_samples(problem), _ROUND_EPSILONS)
    blocks = _blocks(compress(first.T), shape)

    def weight(matrices: np.ndarray) -> SubspaceWeight:
        basis, values = _leading_vectors(np.hstack(list(matrices)), _EPSILON)
        return SubspaceWeight(basis, np.sqrt(_EPSILON / values), 1.0)

    left = weight(blocks)
    if np.array_equal(blocks, transposed := blocks.transpose(0, 2, 1)):
        return left, replace(left, basis=left.basis.conj())
    return left, weight(transposed.conj())


def directions_in(problem: Problem, full: np.ndarray, sources: int | None = None) -> np.ndarray:
    """The directions that ESPRIT finds in a completion (T, N), polished on the measured samples."""
    lattice = problem.lattice
    lines = compress(full[:, lattice.start % lattice.step :: lattice.step])
    size = lines.shape[1]
    # ESPRIT needs a row more than there are sources, and as many columns. Each line and its reverse add columns.
    most_rows = 2 * len(lines) * (size + 1) // (2 * len(lines) + 1)
    pencil = max(size // 2 + 1, min(problem.manifold.sensors, size, most_rows))
    basis, values = _leading_vectors(np.hstack(list(_blocks(lines, Shape("hankel", size, pencil)))), _LEAST_READ)
    given = -1 if sources is None else min(sources, 2**31)
    return np.asarray(problem.manifold.solver.read_out(problem.core, given, basis, np.sum(values > _STRONG)))


def on_completion(problem: Problem, full: np.ndarray, noise_power: float, sources: int | None) -> Sources:
    """The last stage of `wli`. The model checks the directions that the completion (T, N) shows, and adds none."""
    found = replace(sources_at(problem, directions_in(problem, full, sources)), noise_power=noise_power)
    return assess(problem, found, sources, needs_all=True)
